"""Describe files for the backend, by their bytes and a name. The backend never opens a path."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath

# The folder in the place of a frame that was handed over in memory.
IN_MEMORY = "(in memory)"


@dataclass(frozen=True)
class File:
    """A file's content, with the name that it came under."""

    path: Path
    """As the user wrote it. Messages show it, and a profile may match its last part."""
    place: str
    """Its absolute path on the caller's host, which the archive keeps as a note."""
    sha256: str
    content: bytes | None = field(default=None, repr=False)
    """The file's bytes, or None if it is sent by its hash alone."""

    @classmethod
    def of(cls, path: Path, place: str, content: bytes) -> File:
        """Return the file with this content, and compute its hash."""
        return cls(path, place, hashlib.sha256(content).hexdigest(), content)

    def by_hash(self) -> File:
        """Return the same file without its content."""
        return replace(self, content=None)


@dataclass(frozen=True)
class Mention:
    """A file that the user has named, and that may be gone."""

    given: str
    """As the user wrote it: a path, or the start of a hash."""
    place: str
    hashes: tuple[str, ...] = ()
    """The SHA-256 of the bytes on the disk, and of the content if those are gzipped. Empty if there is no such file."""
    uid: str | None = None
    """The value of its card CALUID, if it has one."""


@dataclass(frozen=True)
class Named:
    """The frames that a decision is about: solutions by their IDs, and files."""

    ids: tuple[int, ...] = ()
    files: tuple[Mention, ...] = ()


@dataclass(frozen=True)
class Place:
    """A path on a host."""

    host: str
    path: str


def is_in_memory(place: str) -> bool:
    """Return whether a recorded path stands for a frame that was handed over in memory."""
    return place.startswith(IN_MEMORY)


def is_relative(note: str) -> bool:
    """Return whether a recorded path is relative to the archive's folder. It may be a POSIX or a Windows path."""
    return bool(note) and not (is_in_memory(note) or note.startswith("/") or PureWindowsPath(note).is_absolute())
