"""Find the flats for a raw arc, and combine them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from ..reading.frame import RawImage
from ..reading.headers.station import Station
from ..solver.model.traces import Traces
from ..store.database import Transaction
from ..store.files import kept_among
from ..store.frames import traces_from_json
from ..store.night import night_frames, own_among
from ..store.rows import NightFrameRow
from .content import night_pixels

if TYPE_CHECKING:
    from .raw_arc import Flat

# A flat serves the arcs of its night, dusk to dawn.
FLAT_REACH = timedelta(hours=16)
# Up to this many flats, from within this time of the nearest, make a master.
MOST_FLATS, ONE_SERIES = 9, timedelta(minutes=30)
_LAST_MASTER: dict[tuple[str, ...], Traces | None] = {}


def flats_for(
    tx: Transaction, setup: str, shape: tuple[int, int], time: datetime, station: Station | str | None
) -> list[NightFrameRow]:
    """Return the nearest flat, and then those that were taken with it and can be combined with it.

    Those of the arc's own `station` come first, and one that names another site is never used.
    """
    own = Station.from_text(station) if isinstance(station, str) else station
    near = own_among(night_frames(tx, "flat", setup, shape, time, FLAT_REACH), own)
    near = [row for row in near if not (own and row.station and own.names_another_site(Station.from_text(row.station)))]
    if not near or not _can_be_combined(near[0]):
        return near[:1]
    series = night_frames(tx, "flat", setup, shape, near[0].observed_at, ONE_SERIES)
    series = own_among(series, Station.from_text(near[0].station) if near[0].station else own)
    others = (each for each in series if each.sha256 != near[0].sha256 and _can_be_combined(each))
    return [near[0], *(each for each in others if each.exposure_s == near[0].exposure_s)][:MOST_FLATS]


def _can_be_combined(flat: NightFrameRow) -> bool:
    return flat.readout is not None and not flat.readout.get("master")


def master_flat(tx: Transaction, rows: Sequence[NightFrameRow]) -> Flat | None:
    """Combine the flats, and return the order traces found on them. The last result is cached.

    If they have been pruned, the traces are those that were found on the nearest alone.
    """
    from ..solver.extraction.masters import master
    from ..solver.raw import trace_flat
    from .raw_arc import Flat

    if not rows or not rows[0].traces:
        return None
    key, traces = tuple(sorted(kept_among(tx, (each.sha256 for each in rows)))), traces_from_json(rows[0].traces)
    combined = _LAST_MASTER.get(key)
    if len(key) > 1 and combined is None:
        frames = [night_pixels(tx, each) for each in sorted(rows, key=lambda row: row.sha256)]
        raw = RawImage("", master([each for each in frames if each is not None], by_light=True), None, traces.cut)
        combined = trace_flat(raw.levelled, raw.looks)
        _LAST_MASTER.clear()
        _LAST_MASTER[key] = combined
    return Flat(rows[0].sha256, combined or traces, tuple(each.sha256 for each in rows[1:]))
