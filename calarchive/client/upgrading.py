"""Upgrade an archive, and give it the files that an earlier release knew only by their paths."""

from __future__ import annotations

import hashlib
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import FileError
from ..files import real_path
from ..named import File
from ..reading.content import read_bytes, unzipped
from ..reading.profiles.profile import host_profiles
from .frames import mention

if TYPE_CHECKING:
    from ..backend.local import Backend
    from ..store.upkeep.maintenance import Upgrade


def upgrade(backend: Backend) -> Upgrade:
    """Upgrade the schema if need be, and fetch the files that are still lacking. It can be run again, on any host."""
    done, lacking = backend.upgrade(host_profiles()), 0
    for each in backend.lacking_files():
        if file := _find(backend, each.sha256, each.places):
            backend.supply(file)
        elif each.is_needed:
            lacking += 1
    for product, science, sha256 in backend.unplaced_products() if backend.database.folder else ():
        output = _in_project(backend, product.place.path, product.hashes) if product.place else None
        if (frame := _in_project(backend, science, [sha256])) or output:
            backend.note_places(product.uid, socket.gethostname(), output, frame)
    for uid, witnesses in backend.products_without_station().items():
        if file := next(filter(None, (_find(backend, each.sha256, each.places) for each in witnesses)), None):
            with suppress(FileError):
                backend.note_station(uid, file)
    backend.finish_upgrade()
    return replace(done, files_lacking=lacking)


def _find(backend: Backend, sha256: str, places: Sequence[str]) -> File | None:
    """Return the file with this hash from one of the paths, or from where it would be if the project has moved.

    Return None if it is not found.
    """
    for path in (own for place in map(Path, places) for own in (place, *(new for _, new in _if_moved(backend, place)))):
        with suppress(FileError):
            on_disk = read_bytes(path)
            for content in (unzipped(path, on_disk), on_disk):  # a start is known by its bytes on the disk
                if hashlib.sha256(content).hexdigest() == sha256:
                    return File(path, str(path), sha256, content)
    return None


def _if_moved(backend: Backend, path: Path) -> Iterator[tuple[Path, Path]]:
    """Yield each folder above a path, with where the file would be if that folder has become the archive's."""
    for old in path.parents[::-1] if backend.database.folder else ():
        with suppress(OSError):
            if (new := Path(backend.database.folder or "", path.relative_to(old))).is_file():
                yield old, new


def _in_project(backend: Backend, noted: str, hashes: Sequence[str]) -> str | None:
    """Return a file's path under the archive's folder, or None. The project may have been moved or copied."""
    folder, path = backend.database.folder or Path(), Path(noted)
    if Path(real_path(path)).is_relative_to(folder):
        return real_path(path)
    for old, new in _if_moved(backend, path):
        was_copied = (old / backend.own_files[0].name).is_file()
        if was_copied or (not path.exists() and (not hashes or not set(hashes).isdisjoint(mention(new).hashes))):
            return str(new)
    return None
