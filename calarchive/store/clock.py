"""The archive's clock. It is the database's, and it never runs backward, so what `--as-of` answers stays true."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import func, select, type_coerce, update

from .. import times
from .database import STAMP, Transaction
from .schema import models as m
from .schema.columns import UtcTime

_LAST: Any = select(m.State.written_at)
_SERVER: Any = select(type_coerce(func.timezone("UTC", func.clock_timestamp()), UtcTime()))
_TICK = update(m.State.__table__)  # type: ignore[arg-type]


def stamp(tx: Transaction) -> datetime:
    """Return the time of this write transaction, which is later than that of every one before it."""
    if STAMP not in tx.info:
        tx.info[STAMP] = max(_reading(tx), last_write(tx) + timedelta.resolution)
        tx.execute(_TICK, {"written_at": tx.info[STAMP]})
    time: datetime = tx.info[STAMP]
    return time


def last_write(tx: Transaction) -> datetime:
    """Return the time of the last write that this transaction can see. As `--as-of`, it gives the same view."""
    time: datetime = tx.execute(_LAST).scalar_one()
    return time


def present(tx: Transaction) -> datetime:
    """Return the time now, for a transaction that only reads."""
    return max(_reading(tx), last_write(tx))


def _reading(tx: Transaction) -> datetime:
    """Return the time on the database's clock. SQLite runs in this process, so its clock is this host's."""
    return times.now() if tx.dialect.name == "sqlite" else tx.execute(_SERVER).scalar_one()
