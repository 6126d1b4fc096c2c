"""The frames that have no solution: biases, darks and flats. Each has a row for every state that it has had."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from sqlalchemy import Select, bindparam, exists, func, or_, select, update

from ..reading.headers.station import Station
from ..times import as_time
from .clock import stamp
from .database import Transaction
from .rows import ACCEPTED, UNSOLVED, WITHDRAWN, NightFrameRow
from .schema import models as m
from .solutions.listing import Filter, as_table
from .statements import chunks, columns, new_row

if TYPE_CHECKING:
    import pandas as pd

n = m.NightFrame
# For a camera of several chips, whose frames are filed under the size of the first.
ANY_SIZE = (0, 0)
_ROWS: Any = select(*columns(n, NightFrameRow))
_CURRENT = _ROWS.where(n.sha256 == bindparam("file"), n.superseded_at.is_(None))


def night_frame(tx: Transaction, sha256: str, as_of: datetime | None = None) -> NightFrameRow | None:
    """Return the state of a bias, dark or flat, now or as of that time, whatever its status; or None if unknown."""
    query = _CURRENT if as_of is None else _standing(_ROWS.where(n.sha256 == bindparam("file")), as_of)
    row = tx.execute(query, {"file": sha256}).first()
    return NightFrameRow._make(row) if row else None


def put_night_frame(tx: Transaction, row: NightFrameRow) -> None:
    """Add a frame's new state. The one before it stays, for `--as-of`."""
    tx.execute(update(n).where(n.sha256 == row.sha256, n.superseded_at.is_(None)).values(superseded_at=stamp(tx)))
    new_row(tx, n, **row._asdict(), filed_at=stamp(tx))


def night_frames(
    tx: Transaction,
    kind: str,
    setup: str,
    shape: tuple[int, int],
    time: datetime,
    reach: timedelta,
    as_of: datetime | None = None,
) -> list[NightFrameRow]:
    """Return the accepted frames of one kind, setup and shape within `reach` of a time, the nearest first.

    The hash settles a tie.
    """
    query = _usable(kind, setup, shape, as_of).where(n.observed_at.between(time - reach, time + reach))
    return _by_distance(tx.execute(query), time)


def nearest_frames(
    tx: Transaction, kind: str, setup: str, shape: tuple[int, int], time: datetime, count: int, as_of: datetime | None
) -> list[NightFrameRow]:
    """Return up to `count` accepted frames of one kind, setup and shape on either side of a time.

    They may be any distance away. The nearest comes first.
    """
    query, at = _usable(kind, setup, shape, as_of).limit(count), n.observed_at
    sides = (query.where(at <= time).order_by(at.desc(), n.sha256), query.where(at > time).order_by(at, n.sha256))
    return _by_distance((row for each in sides for row in tx.execute(each)), time)


def _usable(kind: str, setup: str, shape: tuple[int, int], as_of: datetime | None) -> Select[Any]:
    query = _ROWS.where(n.kind == kind, n.status == ACCEPTED, n.setup == setup.casefold())
    return _standing(
        query if tuple(shape) == ANY_SIZE else query.where(n.height == shape[0], n.width == shape[1]), as_of
    )


def _by_distance(rows: Iterable[Any], time: datetime) -> list[NightFrameRow]:
    return sorted(map(NightFrameRow._make, rows), key=lambda row: (abs(row.observed_at - time), row.sha256))


def neighbours_in_time(tx: Transaction, row: NightFrameRow, beyond: timedelta) -> list[datetime | None]:
    """Return the times of the nearest usable frames like this one, before and after it, that are over `beyond` away."""
    alike = [getattr(n, name) == getattr(row, name) for name in ("kind", "setup", "height", "width", "station")]
    alike += [n.status == ACCEPTED, n.superseded_at.is_(None)]
    sides = ((func.max, n.observed_at < row.observed_at - beyond), (func.min, n.observed_at > row.observed_at + beyond))
    return [tx.scalar(select(nearest(n.observed_at)).where(*alike, side)) for nearest, side in sides]


def own_among(rows: list[NightFrameRow], station: Station | None) -> list[NightFrameRow]:
    """Return the frames of a station's own telescope; or if it has none, of its site; or else all of them."""
    if station is None:
        return rows
    stations = {text: Station.from_text(text) for text in {row.station for row in rows} if text}
    away = {text for text, each in stations.items() if station.is_elsewhere(each)}
    others = away | {text for text, each in stations.items() if station.is_other_telescope(each)}
    return (
        [row for row in rows if row.station not in others] or [row for row in rows if row.station not in away] or rows
    )


def unsolved_among(tx: Transaction, sha256s: Iterable[str]) -> list[NightFrameRow]:
    """Return those of these files that are now filed as unsolved raw frames, and not flagged or withdrawn."""
    query = _standing(_ROWS, None).where(n.kind == UNSOLVED, n.status == ACCEPTED)
    return [
        NightFrameRow._make(row) for chunk in chunks(sha256s) for row in tx.execute(query.where(n.sha256.in_(chunk)))
    ]


def all_night_frames(tx: Transaction, setup: str | None = None) -> list[NightFrameRow]:
    """Return the current state of every frame of a camera, or of all cameras, in order of time."""
    query = _standing(_ROWS if setup is None else _ROWS.where(n.setup == setup.casefold()), None)
    return [NightFrameRow._make(row) for row in tx.execute(query.order_by(n.observed_at, n.sha256))]


def camera_names(tx: Transaction) -> list[tuple[str, str]]:
    """Return each distinct (instrument, setup) among the biases, darks, flats and other frames with no solution."""
    return [(instrument, setup) for instrument, setup in tx.execute(select(n.instrument, n.setup).distinct())]


def night_table(tx: Transaction, kind: str, setups: Iterable[str], which: Filter) -> pd.DataFrame:
    """Return a table of the frames of one kind, in order of time."""
    query = _listing().where(n.kind == kind, n.setup.in_(list(setups)))
    if which.since is not None:
        query = query.where(n.observed_at >= as_time(which.since))
    if which.until is not None:
        query = query.where(n.observed_at <= as_time(which.until, end_of_day=True))
    if which.status is not None:
        query = query.where(n.status == which.status)
    return as_table(tx, query if which.superseded else _standing(query, None).where(n.status != WITHDRAWN))


def night_table_of(tx: Transaction, sha256s: Iterable[str]) -> pd.DataFrame:
    """Return a table of the current states of the frames with these hashes, with the columns of `night_table`."""
    import pandas as pd

    tables = [
        as_table(tx, _standing(_listing(), None).where(n.sha256.in_(each))) for each in [*chunks(sha256s)] or [[]]
    ]
    return pd.concat(tables, ignore_index=True)


def _listing() -> Select[Any]:
    kept = exists().where(m.StoredFile.sha256 == n.sha256, m.StoredFile.pruned_at.is_(None)).label("kept")
    about = (n.sha256, n.path.label("file"), n.kind, n.setup, n.observed_at, n.status, n.exposure_s)
    more = (n.chip_temperature_c, n.height, n.width, kept, n.superseded_at.is_not(None).label("superseded"), n.reason)
    query: Any = select(*about, *more)
    return query.order_by(n.observed_at, n.id)


def _standing(query: Select[Any], as_of: datetime | None) -> Select[Any]:
    """Restrict a query to each frame's current state, or to its state as of that time."""
    if as_of is None:
        return query.where(n.superseded_at.is_(None))
    is_filed = or_(n.filed_at.is_(None), n.filed_at <= as_of)
    return query.where(is_filed, or_(n.superseded_at.is_(None), n.superseded_at > as_of))
