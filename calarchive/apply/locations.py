"""Convert between the paths of products and frames, and the form in which the archive stores them.

A path under a SQLite archive's folder is stored relative to it, so that a project can be moved or copied whole.
"""

import socket
from dataclasses import dataclass
from pathlib import Path, PurePath

from ..named import Place, is_relative
from ..store.rows import ProductRow


@dataclass(frozen=True)
class Locations:
    """A converter between absolute paths and their stored form (notes), for one archive."""

    folder: Path | None
    """The archive's folder, if the archive is a SQLite file."""

    def note(self, host: str, path: str) -> str:
        """Return a path as it is stored: relative if it is under the archive's folder on this host, else unchanged."""
        is_under = self.folder and host == socket.gethostname() and PurePath(path).is_relative_to(self.folder)
        return PurePath(path).relative_to(self.folder).as_posix() if self.folder and is_under else path

    def path(self, note: str) -> str:
        """Return the absolute path that a stored path (a note) stands for now."""
        return str(self.folder / note) if self.folder and is_relative(note) else note

    def place_of(self, product: ProductRow) -> Place | None:
        """Return where a product was put, or None if it is a use of arrays. An earlier release noted no host."""
        if product.place is None:
            return None
        return Place(
            socket.gethostname() if is_relative(product.place) else product.host or "", self.path(product.place)
        )

    def output_of(self, product: ProductRow) -> str:
        """Return the path at which a product now lies, or the recorded description if it is a use of arrays."""
        return product.output_path if product.place is None else self.path(product.place)

    def other_archive(self, product: ProductRow) -> str | None:
        """Return the SQLite file that recorded a product, if this archive has since been moved or copied elsewhere."""
        first = product.recipe.archive
        return first if first and self.folder and Path(first).parent != self.folder else None
