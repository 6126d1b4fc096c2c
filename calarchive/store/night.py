"""A night's biases, darks and flats."""

import zlib
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import insert, or_, select, update

from .database import Transaction
from .rows import NightFrameRow, PackedPixels
from .schema import models as m
from .statements import columns

n = m.NightFrame


def night_frame(tx: Transaction, sha256: str) -> NightFrameRow | None:
    row = tx.execute(select(*columns(n, NightFrameRow)).where(n.sha256 == sha256)).first()
    return NightFrameRow(*row) if row else None


def put_night_frame(tx: Transaction, row: NightFrameRow, now: datetime) -> None:
    if not tx.execute(update(n).where(n.sha256 == row.sha256).values(row._asdict())).rowcount:
        tx.execute(insert(n), row._asdict() | {"ingested_at": now})


def set_kind(tx: Transaction, sha256: str, kind: str) -> None:
    tx.execute(update(n).where(n.sha256 == sha256).values(kind=kind))


def packed(pixels: np.ndarray) -> PackedPixels:
    """Counts keep every bit, and other values have single precision."""
    kind = pixels.dtype.newbyteorder("<") if pixels.dtype.kind in "iu" else np.dtype("<f4")
    planes = np.ascontiguousarray(pixels, kind).view(np.uint8).reshape(-1, kind.itemsize).T
    return PackedPixels(kind.str, zlib.compress(planes.tobytes(), 1))


def add_pixels(tx: Transaction, sha256: str, pixels: PackedPixels) -> None:
    p = m.NightPixels
    if not tx.scalar(select(p.dtype).where(p.sha256 == sha256)):
        tx.execute(insert(p), pixels._asdict() | {"sha256": sha256})


def load_pixels(tx: Transaction, row: NightFrameRow) -> np.ndarray | None:
    p = m.NightPixels
    if (stored := tx.execute(select(p.dtype, p.content).where(p.sha256 == row.sha256)).first()) is None:
        return None
    planes = np.frombuffer(zlib.decompress(stored.content), np.uint8).reshape(np.dtype(stored.dtype).itemsize, -1)
    return np.ascontiguousarray(planes.T).view(stored.dtype).reshape(row.height, row.width)


def night_frames(
    tx: Transaction,
    kind: str,
    setup: str,
    shape: tuple[int, int],
    time: datetime,
    reach: timedelta,
    as_of: datetime | None = None,
) -> list[NightFrameRow]:
    """Of one camera and size, the nearest in time first. The content's hash settles a tie."""
    query = select(*columns(n, NightFrameRow)).where(n.kind == kind, n.height == shape[0], n.width == shape[1])
    query = query.where(n.setup == setup.casefold(), n.observed_at.between(time - reach, time + reach))
    query = query if as_of is None else query.where(or_(n.ingested_at.is_(None), n.ingested_at <= as_of))
    rows = (NightFrameRow(*row) for row in tx.execute(query))
    return sorted(rows, key=lambda row: (abs(row.observed_at - time), row.sha256))
