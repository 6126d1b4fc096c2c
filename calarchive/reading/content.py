"""Read a file's bytes, with limits on their size."""

import gzip
import io
import zlib
from pathlib import Path

from ..errors import FileError, TooLarge
from .patterns import is_pattern, matching

# Each is several times the largest real one: an ESPRESSO S2D file is 70 MB, with 170 rows of 9111 pixels.
MAX_FILE_BYTES = 512 * 2**20
MAX_TEXT_BYTES = 32 * 2**20
MAX_ROWS, MAX_PIXELS, MAX_LINES = 400, 65536, 300_000
MAX_VALUES = 16_000_000


def read_content(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, unzipped if it is gzipped."""
    return unzipped(path, read_bytes(path, limit), limit)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's bytes as they lie on the disk."""
    try:
        if path.exists() and not path.is_file():
            cure = "; it is a folder, so name a file in it" if path.is_dir() else ""
            raise FileError(f"{path}: is not a regular file{cure}")
        if path.stat().st_size > limit:
            raise _too_large(path, limit)
        return path.read_bytes()
    except OSError as error:
        if is_pattern(path) and not matching(path):
            raise FileError(f"{path}: no such file, and no file matches it as a pattern") from error
        raise FileError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from error


def unzipped(path: Path, content: bytes, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's bytes, unzipped if they are gzipped. `path` is used only in messages."""
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise FileError(f"{path}: the gzip stream is truncated or damaged") from error
    if len(content) > limit:
        raise _too_large(path, limit)
    if not content:
        raise FileError(f"{path}: the file is empty")
    return content


def _too_large(path: Path, limit: int) -> FileError:
    return TooLarge(f"{path}: larger than the limit of {limit // 2**20} MB")
