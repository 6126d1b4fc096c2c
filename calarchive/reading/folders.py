"""The files in a folder."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path


def files_below(folder: Path, unlistable: Callable[[OSError], None] | None = None) -> Iterator[Path]:
    """In depth and in order of name, less those that are hidden."""
    for here, below, names in os.walk(folder, onerror=unlistable):
        below[:] = sorted(name for name in below if not name.startswith("."))
        yield from (Path(here, name) for name in sorted(names) if not name.startswith("."))
