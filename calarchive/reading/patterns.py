"""Expand file patterns such as night/*.fits, which a shell on Windows passes on as they are."""

import glob
import os
import re
from pathlib import Path, PurePath


def is_pattern(path: PurePath) -> bool:
    """Return whether a path has wildcards, and is not the name of something that exists."""
    return bool(re.search(r"[*?]|\[.+\]", "/".join(_names(path)))) and not os.path.lexists(Path(*path.parts))


def matching(pattern: PurePath) -> list[Path]:
    """Return the paths that match a pattern, in order of name.

    As in a Unix shell, `*` leaves out hidden names, and `**/` is any depth of folders.
    """
    found, names = [Path(pattern.anchor)], _names(pattern)
    for depth, name in enumerate(names, 1):
        found = [each for folder in found for each in _entries(folder, name, is_last=depth == len(names))]
    return sorted(set(found))


def _names(path: PurePath) -> tuple[str, ...]:
    r"""Return a path's parts without its root or drive, which on Windows may be \\?\C:."""
    return path.parts[1:] if path.anchor else path.parts


def _entries(folder: Path, name: str, is_last: bool) -> list[Path]:
    """Return the paths in a folder that match one part of a pattern.

    Parts are matched one at a time, so that the brackets of a folder such as night[2] are not read as a pattern.
    """
    if os.path.lexists(folder / name):
        return [folder / name]
    if name == "**" and not is_last:
        return [folder, *(folder / each for each in glob.glob("**/", root_dir=folder, recursive=True))]
    found = glob.glob(name, root_dir=folder) or glob.glob(name.replace("[", "[[]"), root_dir=folder)
    return [folder / each for each in found]
