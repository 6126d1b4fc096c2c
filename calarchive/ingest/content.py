"""Keep calibration files in the archive, and get their content and their pixels back."""

from pathlib import Path

import numpy as np

from ..errors import FileError
from ..reading.fits.file import FitsFile, Location
from ..reading.fits.raw import find_raw
from ..store.database import Transaction
from ..store.files import Damaged, Packed, load_packed, pruning_times, unpack
from ..store.rows import NightFrameRow
from ..times import iso


def stored_content(tx: Transaction, sha256: str, name: str) -> bytes:
    """Return the content of a file that the archive keeps. The error, if it has none, calls the file `name`."""
    if (packed := load_packed(tx, sha256)) is None or packed.pixel_type:
        raise FileError(f"{name}: {why_not_kept(tx, sha256)}; ingest it again")
    return _unpacked(packed, name)


def why_not_kept(tx: Transaction, sha256: str) -> str:
    if pruned_at := pruning_times(tx, [sha256]).get(sha256):
        return f"the archive's copy was pruned on {iso(pruned_at)[:10]}"
    return "an earlier release kept no copy of it"


def sound_content(tx: Transaction, sha256: str) -> bytes | None:
    """Return a file's content, or None unless the archive has it whole and undamaged."""
    packed = load_packed(tx, sha256)
    try:
        return unpack(packed) if packed and not packed.pixel_type else None
    except Damaged:
        return None


def night_pixels(tx: Transaction, row: NightFrameRow) -> np.ndarray | None:
    """Return the pixels of a bias, a dark or a flat, or None if the archive has no copy of it."""
    packed = load_packed(tx, row.sha256)
    return pixels_in(packed, row) if packed else None


def pixels_in(packed: Packed, row: NightFrameRow) -> np.ndarray:
    """Return a stored frame's pixels. Counts keep every bit, and other values have single precision."""
    content = _unpacked(packed, row.path)
    if packed.pixel_type:
        return np.frombuffer(content, packed.pixel_type).reshape(row.height, row.width).copy()
    raw = find_raw(FitsFile(Path(row.path), content), None if row.hdu is None else Location.parse(row.hdu))
    if raw is None or raw.pixels.shape != (row.height, row.width):
        raise FileError(f"{row.path}: it no longer reads as it did; ingest it again, with any --hdu that it needs")
    return np.array(raw.pixels, raw.pixels.dtype.newbyteorder("<") if raw.pixels.dtype.kind in "iu" else "<f4")


def _unpacked(packed: Packed, name: str) -> bytes:
    try:
        return unpack(packed)
    except Damaged:
        raise FileError(f"{name}: the archive's copy is damaged; ingest the file again") from None
