"""The files in a folder, and which of them may be frames."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .read import FITS_NAME, TABLE_NAME


@dataclass(frozen=True)
class Found:
    path: Path
    skipped: bool = False
    """It was found in a folder, and is not named like a frame."""
    error: str | None = None
    """For a folder that cannot be listed: a message that names it."""


def files_below(folder: Path, unlistable: Callable[[OSError], None] | None = None) -> Iterator[Path]:
    """In depth and in order of name, less those that are hidden."""
    for here, below, names in os.walk(folder, onerror=unlistable):
        below[:] = sorted(name for name in below if not name.startswith("."))
        yield from (Path(here, name) for name in sorted(names) if not name.startswith("."))


def is_fits_name(path: Path) -> bool:
    return bool(FITS_NAME.fullmatch(path.name))


def is_table_name(path: Path) -> bool:
    return bool(TABLE_NAME.fullmatch(path.name))


def search(paths: Iterable[str | Path]) -> list[Found]:
    """The files that are named, whatever their names, and the files below the folders that are named."""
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
