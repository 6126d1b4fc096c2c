"""List the files in folders, and tell by their names which may be frames."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .read import FITS_NAME, TABLE_NAME


@dataclass(frozen=True)
class Found:
    """A file that a search found, or a folder that it could not list."""

    path: Path
    skipped: bool = False
    """True if the file was found in a folder, and is not named like a frame."""
    error: str | None = None
    """For a folder that cannot be listed: a message that names it."""


def files_below(folder: Path, unlistable: Callable[[OSError], None] | None = None) -> Iterator[Path]:
    """Yield the files in a folder and its subfolders, in order of name, leaving out hidden ones.

    `unlistable` is called with the error for each folder that cannot be listed.
    """
    for here, below, names in os.walk(folder, onerror=unlistable):
        below[:] = sorted(name for name in below if not name.startswith("."))
        yield from (Path(here, name) for name in sorted(names) if not name.startswith("."))


def is_fits_name(path: Path) -> bool:
    """Return whether a file's name ends like that of a FITS file, compressed or not."""
    return bool(FITS_NAME.fullmatch(path.name))


def is_table_name(path: Path) -> bool:
    """Return whether a file's name ends in .csv or .tsv, with or without .gz."""
    return bool(TABLE_NAME.fullmatch(path.name))


def search(paths: Iterable[str | Path]) -> list[Found]:
    """Return the files given, whatever their names, and the files below the folders given."""
    found: list[Found] = []

    def unlistable(error: OSError) -> None:
        found.append(Found(Path(error.filename), error=f"{error.filename}: {(error.strerror or 'unreadable').lower()}"))

    for path in map(Path, paths):
        if not os.path.isdir(path):
            found.append(Found(path))
            continue
        for file in files_below(path, unlistable):
            found.append(Found(file, skipped=not (is_fits_name(file) or is_table_name(file))))
    return found
