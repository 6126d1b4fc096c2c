"""The store of calibration files, by the SHA-256 of their content."""

import hashlib
import zlib
from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import bindparam, delete, exists, func, or_, select, update

from .clock import stamp
from .database import Transaction
from .schema import models as m
from .statements import chunks, columns, into

f = m.StoredFile


class Packed(NamedTuple):
    """A file in the compressed form in which it is stored.

    `content` is every `stride`-th byte from the first, then from the second, and so on, compressed with zlib. That puts
    the high bytes of its values together, and they hardly vary.
    """

    sha256: str
    stride: int
    pixel_type: str | None
    """Set if an earlier release kept only the frame's pixels, which are of this NumPy type."""
    content: bytes


class Damaged(Exception):
    """A stored file no longer unpacks to what was stored."""


_PACKED: Any = select(*columns(f, Packed)).where(f.sha256 == bindparam("file"), f.content.is_not(None))
_KNOWN: Any = select(f.pruned_at).where(f.sha256 == bindparam("file"))


def pack(sha256: str, content: bytes) -> Packed:
    """Compress a file's content for storing."""
    stride = _value_size(content)
    planes = np.frombuffer(content, np.uint8).reshape(-1, stride).T.tobytes()
    # Noise has no repeats to search for, and without the search zlib is faster and no larger.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE if stride > 1 else zlib.Z_DEFAULT_STRATEGY)
    return Packed(sha256, stride, None, packer.compress(planes) + packer.flush())


def _value_size(content: bytes) -> int:
    """Return the size of the values that most of a FITS file consists of, judged by how its bytes vary."""
    if len(content) % 8 or not content.startswith(b"SIMPLE"):
        return 1
    sample = np.frombuffer(content, np.uint8).reshape(-1, 8)[:: len(content) // 40_000 + 1]

    def entropy(size: int) -> float:
        shares = np.array([np.bincount(plane, minlength=256) / len(plane) for plane in sample.reshape(-1, size).T])
        return float(-(shares * np.log2(shares + 1e-12)).sum() / size)

    return min((2, 4, 8), key=entropy)


def unpack(packed: Packed) -> bytes:
    """Return the file's content, or the bytes of its pixels. Raises `Damaged`."""
    try:
        content = np.frombuffer(zlib.decompress(packed.content), np.uint8).reshape(packed.stride, -1).T.tobytes()
    except (zlib.error, ValueError):
        raise Damaged from None
    if packed.pixel_type is None and hashlib.sha256(content).hexdigest() != packed.sha256:
        raise Damaged
    return content


def keep_file(tx: Transaction, packed: Packed) -> None:
    """Store a file, in place of any copy that is pruned, damaged or only its pixels."""
    if known := tx.execute(_KNOWN, {"file": packed.sha256}).first():
        if known.pruned_at:
            tx.execute(into(m.FileGap), {"sha256": packed.sha256, "since": known.pruned_at, "until": stamp(tx)})
        tx.execute(update(f).where(f.sha256 == packed.sha256).values(packed._asdict() | {"pruned_at": None}))
    else:
        tx.execute(into(f), packed._asdict() | {"stored_at": stamp(tx)})


def backdate(tx: Transaction, sha256: str) -> None:
    """Count a file as kept from the start, since an earlier release read it from its path."""
    tx.execute(update(f).where(f.sha256 == sha256).values(stored_at=None))


def load_packed(tx: Transaction, sha256: str) -> Packed | None:
    """Return the compressed copy of a file, or None if it was never stored or is pruned."""
    row = tx.execute(_PACKED, {"file": sha256}).first()
    return Packed(*row) if row else None


def kept_among(tx: Transaction, sha256s: Iterable[str], as_of: datetime | None = None) -> set[str]:
    """Return those of the files that the archive has, and already had at that time."""
    query = select(f.sha256).where(f.pruned_at.is_(None))
    if as_of:
        gap = exists().where(m.FileGap.sha256 == f.sha256, m.FileGap.since <= as_of, m.FileGap.until > as_of)
        query = query.where(or_(f.stored_at.is_(None), f.stored_at <= as_of), ~gap)
    return {each for chunk in chunks(sha256s) for each in tx.scalars(query.where(f.sha256.in_(chunk)))}


def pruning_times(tx: Transaction, sha256s: Iterable[str]) -> dict[str, datetime]:
    """Return when each of these files was pruned, for those that were."""
    query: Any = select(f.sha256, f.pruned_at).where(f.pruned_at.is_not(None))
    return {row[0]: row[1] for chunk in chunks(sha256s) for row in tx.execute(query.where(f.sha256.in_(chunk)))}


def kept_sizes(tx: Transaction) -> dict[str, int]:
    """Return the stored size in bytes of every file that is kept."""
    query = select(f.sha256, func.length(f.content)).where(f.pruned_at.is_(None))
    return {sha256: size or 0 for sha256, size in tx.execute(query)}


def whole_files(tx: Transaction) -> set[str]:
    """Return the hashes of the files that were ever stored whole, and not only as pixels."""
    return set(tx.scalars(select(f.sha256).where(f.pixel_type.is_(None))))


def prune_files(tx: Transaction, sha256s: Iterable[str]) -> None:
    """Delete the stored content of these files. Their rows stay, with the time of pruning."""
    for chunk in chunks(sha256s):
        tx.execute(update(f).where(f.sha256.in_(chunk)).values(content=None, pruned_at=stamp(tx)))


def drop_file(tx: Transaction, sha256: str) -> None:
    """Remove a file that was kept on trial, and that nothing refers to."""
    tx.execute(delete(f).where(f.sha256 == sha256))
