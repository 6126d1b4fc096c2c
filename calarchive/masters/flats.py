"""Find the flats for a raw arc, and combine them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from ..reading.frame import Frame, RawImage
from ..reading.headers.station import Station
from ..solver.model.traces import Traces
from ..store.database import Transaction
from ..store.frames import traces_as_json, traces_from_json
from ..store.night import night_frames, own_among
from ..store.rows import Camera, NightFrameRow
from .darks import is_same_exposure
from .pixels import StoredPixels
from .prepared import traces_by_chip

if TYPE_CHECKING:
    from ..solver.detector.image import Image

# The frames of one night lie within this time of each other, dusk to dawn.
ONE_NIGHT = timedelta(hours=16)
# A flat of any age may serve. It is looked for within these times in turn, so that a long history is seldom read.
REACHES = (ONE_NIGHT, timedelta(days=8), timedelta(days=100), timedelta(days=365 * 300))
# Up to this many flats, from within this time of the nearest, make a master.
MOST_FLATS, ONE_SERIES = 9, timedelta(minutes=30)
# By the chip: the flats that were last combined, and the traces found on them.
_LAST_TRACED: dict[str, tuple[tuple[str, ...], Traces | None]] = {}


def flats_for(tx: Transaction, camera: Camera, time: datetime, station: Station | None) -> list[NightFrameRow]:
    """Return the nearest flat, and then those that were taken with it and can be combined with it.

    Within a night, those of the arc's own `station` come first. One that names another site is never used.
    """
    where, near = ("flat", camera.setup, (camera.height, camera.width)), []
    for reach in REACHES:
        near = own_among(night_frames(tx, *where, time, reach), station)
        if near := [row for row in near if not is_of_another_site(row, station)]:
            break
    if not near or not _can_be_combined(near[0]):
        return near[:1]
    series = night_frames(tx, *where, near[0].observed_at, ONE_SERIES)
    series = own_among(series, Station.from_text(near[0].station) if near[0].station else station)
    others = (each for each in series if each.sha256 != near[0].sha256 and _can_be_combined(each))
    return [near[0], *(each for each in others if is_same_exposure(near[0], each))][:MOST_FLATS]


def is_of_another_site(flat: NightFrameRow, station: Station | None) -> bool:
    """Return whether a flat's header names another site than the station's."""
    return bool(station and flat.station and station.names_another_site(Station.from_text(flat.station)))


def _can_be_combined(flat: NightFrameRow) -> bool:
    return flat.readout is not None and not flat.readout.get("master")


def master_flat(
    stored: StoredPixels, rows: Sequence[NightFrameRow]
) -> tuple[Image, RawImage, list[NightFrameRow]] | None:
    """Combine the flats into a master, or return None if none of them can be read.

    The result is the master image, one of the flats as it was read, and the rows of the flats that agreed and were
    used.
    """
    from ..solver.detector.masters import Series

    added, first = [], None
    with Series(by_light=True) as series:
        for row in sorted(rows, key=lambda row: row.sha256):
            if (raw := stored.of(row)) and raw.pixels.shape == (first := first or raw).pixels.shape:
                series.add(raw.counts)
                added.append(row)
        if first is None:
            return None
        master = series.master()
    return master.image, first, [added[each] for each in master.used]


def flats_traces(stored: StoredPixels, rows: Sequence[NightFrameRow]) -> Traces | None:
    """Return the order traces that are found on the master of these flats. The last result is cached.

    If they have been pruned, the traces are those that were found on the nearest alone.
    """
    from ..solver.raw import trace_flat

    if not rows or not (found := rows[0].traces) or not (own := found.get("chips", {"": found}).get(stored.chip)):
        return None
    alone, key = traces_from_json(own), tuple(sorted(row.sha256 for row in rows if row.sha256 not in stored.lacking))
    if len(key) < 2:
        return alone
    if (last := _LAST_TRACED.get(stored.chip)) is None or last[0] != key:
        made = master_flat(stored, rows)
        last = _LAST_TRACED[stored.chip] = key, made and trace_flat(made[0], alone.cut, made[1].seams)
    return last[1] or alone


def traced(flat: Frame) -> dict[str, Any] | None:
    """Return the traces of a flat that has just been read, as they are stored; or None if it shows no orders."""
    stored = {name: traces_as_json(each) for name, each in traces_by_chip(flat).items() if each}
    return stored.get("", {"chips": stored}) if stored else None
