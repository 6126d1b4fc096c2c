"""Write a file whole or not at all, and never over a file of the user's unless told to."""

import gzip
import hashlib
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import FileError

_DRAFT = re.compile(r"\..{1,40}\.[0-9a-f]{8}\.part", re.DOTALL)
# Where a file system has no locks, a draft of this age is taken to be abandoned.
ABANDONED_S = 86400


def path_text(path: Path) -> str:
    """Return the absolute path as text that is valid Unicode, even if the file system's name is not."""
    return str(path.absolute()).encode("utf-8", "backslashreplace").decode()


def real_path(path: Path) -> str:
    """Return the absolute path as text, with the symbolic links in its folder resolved, but not one in its name."""
    return path_text(Path(os.path.realpath(path.parent), path.name))


def file_sha256(path: Path) -> str | None:
    """Return the SHA-256 of a file's bytes as they lie on the disk, or None if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    """Raise `FileError` if the output `path` is the same file as one of the inputs."""
    if os.path.exists(path) and any(os.path.exists(each) and path.samefile(each) for each in inputs):
        raise FileError(f"{path}: is also the input, which is never altered; name another output")


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path] = (), ours: Collection[str] = ()) -> None:
    """Raise `FileError` if `path` may not be written. Call this before long work, so that the work is not wasted.

    An existing file may be replaced with `overwrite`, or if its hash is among `ours`. An input is never replaced.
    """
    check_not_input(path, inputs)
    if os.path.lexists(path) and not overwrite and not (ours and file_sha256(path) in ours):
        cause = "has been changed since calarchive wrote it" if ours else "already exists"
        raise FileError(f"{path}: {cause}; give --overwrite to replace it")
    if os.path.exists(path) and not os.path.isfile(path):
        raise FileError(f"{path}: is not a regular file, so it will not be replaced")
    if not os.path.isdir(path.parent):
        raise FileError(f"{path}: its folder does not exist")


@contextmanager
def staged(path: Path, overwrite: bool = False, ours: Collection[str] = (), sweep: bool = True) -> Iterator[Path]:
    """Yield a hidden path at which to write a file or a folder, and rename it to `path` if the block succeeds.

    `overwrite` and `ours` are as for `check_target`. With `sweep`, the drafts that killed commands have left beside the
    target are removed first.
    """
    check_target(path, overwrite, ours=ours)
    if sweep:
        remove_stale_drafts(path.parent)
    try:
        with _draft_folder(path) as folder:
            yield folder / "draft"
            check_target(path, overwrite, ours=ours)
            os.replace(folder / "draft", path)
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {(error.strerror or str(error)).lower()}") from error


@contextmanager
def _draft_folder(path: Path) -> Iterator[Path]:
    """Make a hidden folder beside the path. It is locked while it is in use, so that no sweep removes it."""
    while True:
        with ExitStack() as held:
            (folder := path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")).mkdir()
            held.callback(shutil.rmtree, folder, ignore_errors=True)
            if _lock(folder, held) is not False and folder.is_dir():  # or else a sweep came between the two steps
                yield folder
                return


def _lock(path: Path, held: ExitStack) -> bool | None:
    """Lock a path until `held` closes, or the process dies.

    Return True if it is now locked, False if another holds the lock, and None if it cannot be locked at all.
    """
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        held.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError) else None
    return True


def remove_stale_drafts(folder: Path) -> None:
    """Remove the drafts that killed commands have left in a folder."""
    drafts = []
    with suppress(OSError):
        drafts = [folder / name for name in os.listdir(folder) if _DRAFT.fullmatch(name)]
    for draft in drafts:
        with suppress(OSError), ExitStack() as held:
            is_free = _lock(draft, held)
            if is_free or (is_free is None and time.time() - draft.stat().st_mtime > ABANDONED_S):
                (shutil.rmtree if draft.is_dir() else os.unlink)(draft)


def write_file(path: Path, content: bytes | str, overwrite: bool = False) -> None:
    """Write a file whole or not at all, gzipped if its name ends in .gz. Raise `FileError` if that fails."""
    with staged(path, overwrite) as draft:
        draft.write_bytes(as_named(path, content.encode() if isinstance(content, str) else content))


def as_named(path: Path, content: bytes) -> bytes:
    """Return the content gzipped if the path ends in .gz, and otherwise unchanged."""
    return gzip.compress(content, 6, mtime=0) if path.suffix.lower() == ".gz" else content
