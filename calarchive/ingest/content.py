"""Find a known file again by its content."""

import hashlib
from pathlib import Path

from ..errors import FileError
from ..reading.content import read_content
from ..store.database import Transaction
from ..store.frames import paths_of


def find_content(tx: Transaction, sha256: str, name: str) -> tuple[Path, bytes]:
    """From any place where the file has been seen, so long as it is still the same. `name` is where to look first."""
    problem = None
    for path in dict.fromkeys([Path(name), *paths_of(tx, sha256)]):
        try:
            if hashlib.sha256(content := read_content(path)).hexdigest() == sha256:
                return path, content
            raise FileError(f"{path}: its content has changed since the archive read it")
        except FileError as error:
            problem = problem or error
    raise problem or FileError(name)
