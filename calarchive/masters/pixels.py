"""Load the pixels of the darks, biases and flats that were selected for a frame."""

from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..reading.fits.file import FitsFile, Location
from ..reading.fits.raw import find_raw
from ..reading.frame import RawImage
from ..store.database import Database, Transaction
from ..store.files import load_packed
from ..store.rows import NightFrameRow
from .content import unpacked

NO_COPY = "the archive has no copy of it; ingest it again"


@dataclass(frozen=True)
class StoredPixels:
    """A loader for the pixels of stored darks, biases and flats.

    It fetches each file when it is needed, since all of them together may not fit in memory. A file never changes, so
    with a database each fetch is a short transaction of its own.
    """

    archive: Database | Transaction
    lacking: Collection[str]
    """The files that the archive had no copy of when they were selected."""
    chip: str = ""
    """The chip's name, for a camera that has several."""

    def of(self, row: NightFrameRow) -> RawImage | None:
        """Return a frame's chip; or None if the archive has no copy of the frame, or the frame has no such chip."""
        if row.sha256 in self.lacking:
            return None
        with self.archive.reading() if isinstance(self.archive, Database) else nullcontext(self.archive) as tx:
            packed = load_packed(tx, row.sha256)
        if packed is None:
            raise FileError(f"{row.path}: it was pruned while it was being used; run the command again")
        content = unpacked(packed, row.path)
        if packed.pixel_type:
            return RawImage("", np.frombuffer(content, packed.pixel_type).reshape(row.height, row.width), None)
        chips = find_raw(FitsFile(Path(row.path), content), None if row.hdu is None else Location.parse(row.hdu))
        if not chips or chips[0].pixels.shape != (row.height, row.width):
            raise FileError(f"{row.path}: it no longer reads as it did; ingest it again, with any --hdu that it needs")
        return next((each for each in chips if self.chip in ("", each.location)), None)
