"""The pixels of the darks, biases and flats that were selected for a frame."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..errors import FileError
from ..ingest.content import pixels_in
from ..store.database import Database
from ..store.files import load_packed
from ..store.rows import NightFrameRow

NO_COPY = "the archive has no copy of it; ingest it again"


@dataclass(frozen=True)
class StoredPixels:
    """Fetches each file when it is needed, since all of them together may not fit in memory.

    A file never changes, so each fetch is a short transaction of its own.
    """

    database: Database
    lacking: Collection[str]
    """The files that the archive had no copy of when they were selected."""

    def of(self, row: NightFrameRow) -> np.ndarray | None:
        if row.sha256 in self.lacking:
            return None
        with self.database.reading() as tx:
            packed = load_packed(tx, row.sha256)
        if packed is None:
            raise FileError(f"{row.path}: it was pruned while it was being used; run the command again")
        return pixels_in(packed, row)
