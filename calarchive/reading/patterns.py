"""Patterns such as night/*.fits, which a shell on Windows passes on as they are."""

import glob
import os
import re
from pathlib import Path, PurePath


def is_pattern(path: PurePath) -> bool:
    """A file whose name really has such a character is no pattern."""
    return bool(re.search(r"[*?]|\[.+\]", "/".join(_names(path)))) and not os.path.lexists(Path(*path.parts))


def matching(pattern: PurePath) -> list[Path]:
    """In order of name. As in a Unix shell, `*` leaves out hidden names, and `**/` is any depth of folders."""
    found, names = [Path(pattern.anchor)], _names(pattern)
    for depth, name in enumerate(names, 1):
        found = [each for folder in found for each in _entries(folder, name, is_last=depth == len(names))]
    return sorted(set(found))


def _names(path: PurePath) -> tuple[str, ...]:
    r"""Less the drive, which on Windows may be \\?\C:."""
    return path.parts[1:] if path.anchor else path.parts


def _entries(folder: Path, name: str, is_last: bool) -> list[Path]:
    """One name at a time, so that the brackets of a folder such as night[2] are not read as a pattern."""
    if os.path.lexists(folder / name):
        return [folder / name]
    if name == "**" and not is_last:
        return [folder, *(folder / each for each in glob.glob("**/", root_dir=folder, recursive=True))]
    found = glob.glob(name, root_dir=folder) or glob.glob(name.replace("[", "[[]"), root_dir=folder)
    return [folder / each for each in found]
