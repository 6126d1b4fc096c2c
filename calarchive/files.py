"""Write a file whole or not at all, and never over a file of the user's unless told to."""

import gzip
import hashlib
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import FileError


def path_text(path: Path) -> str:
    """Absolute, and valid Unicode even if the file system's name is not."""
    return str(path.absolute()).encode("utf-8", "backslashreplace").decode()


def real_path(path: Path) -> str:
    """The same however its folder is spelled or linked."""
    return path_text(Path(os.path.realpath(path.parent), path.name))


def file_sha256(path: Path) -> str | None:
    """Of its bytes as they lie on the disk. None if it is no file that can be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path] = (), ours: Collection[str] = ()) -> None:
    """Call it before long work, so that the work is not wasted. A file whose hash is among `ours` may be replaced."""
    if os.path.exists(path) and any(os.path.exists(each) and path.samefile(each) for each in inputs):
        raise FileError(f"{path}: is also the input, which is never altered; name another output")
    if os.path.lexists(path) and not overwrite and not (ours and file_sha256(path) in ours):
        cause = "has been changed since calarchive wrote it" if ours else "already exists"
        raise FileError(f"{path}: {cause}; give --overwrite to replace it")
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(f"{path}: is not a regular file, so it will not be replaced")
    if not os.path.isdir(path.parent):
        raise FileError(f"{path}: its folder does not exist")


@contextmanager
def staged(path: Path, overwrite: bool = False, ours: Collection[str] = ()) -> Iterator[Path]:
    """A hidden path beside the target, for a file or a folder. It takes the target's name if the block succeeds."""
    check_target(path, overwrite, ours=ours)
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        yield draft
        check_target(path, overwrite, ours=ours)
        os.replace(draft, path)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {(error.strerror or str(error)).lower()}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()


def write_file(path: Path, content: bytes | str, overwrite: bool = False) -> None:
    with staged(path, overwrite) as draft:
        draft.write_bytes(as_named(path, content.encode() if isinstance(content, str) else content))


def as_named(path: Path, content: bytes) -> bytes:
    """Gzipped if the name says so."""
    return gzip.compress(content, 6, mtime=0) if path.suffix.lower() == ".gz" else content
