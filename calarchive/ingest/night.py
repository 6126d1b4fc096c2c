"""Keep a night's biases, darks and flats, and find the flat for an arc."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from ..errors import FileError
from ..files import path_text
from ..reading.fits.file import FitsFile
from ..reading.fits.raw import find_raw
from ..reading.frame import RawImage
from ..reading.headers.metadata import chip_temperature_c, stated_light
from ..reading.headers.readout import readout, unlike_readout
from ..solver.model.traces import Traces
from ..store import pending
from ..store.database import Transaction
from ..store.frames import add_path, traces_as_json, traces_from_json
from ..store.night import add_pixels, load_pixels, night_frame, night_frames, put_night_frame
from ..store.rows import Camera, NightFrameRow, Recipe
from ..store.setups import all_setups
from ..store.solutions.timeline import Only, Timeline
from .content import find_content

if TYPE_CHECKING:
    from .raw_arc import Flat
    from .task import Sorted

# A flat serves the arcs of its night, dusk to dawn.
FLAT_REACH = timedelta(hours=16)
# Up to this many flats, from within this time of the nearest, make a master.
MOST_FLATS, ONE_SERIES = 9, timedelta(minutes=30)
_LAST_MASTER: dict[tuple[str, ...], Traces | None] = {}
USES = {
    "flat": "it is used to find the orders of the night's arcs",
    "dark": "it is kept to subtract from science frames",
    "bias": "it is kept to scale darks to other exposure times",
}


def keep_night_frame(tx: Transaction, found: Sorted, told: bool, now: datetime) -> str:
    """Gives a line for the user. A known file stays under its instrument and time, unless this ingest was `told`."""
    frame, channel = found.frame, found.frame.channels[0]
    said = f"{frame.path}: taken for a {channel.light} ({channel.light_evidence}); "
    if channel.light == "flat" and found.traces is None:
        return said + "no orders can be traced on it, so it is not used"
    add_path(tx, frame.sha256, frame.path)
    row = NightFrameRow(
        frame.sha256,
        path_text(frame.path),
        channel.light,
        frame.setup(channel).casefold(),
        *channel.array.shape,
        frame.identified(),
        frame.exposure_s,
        chip_temperature_c(frame.header),
        traces_as_json(found.traces) if found.traces else None,
        readout(frame.header) | {"named_flat": stated_light(frame.header)[0] == "flat"},
    )
    known = night_frame(tx, frame.sha256)
    row = row._replace(setup=known.setup, observed_at=known.observed_at) if known and not told else row
    if known is None or told or known.readout is None or known.kind != row.kind:
        assert found.pixels is not None
        put_night_frame(tx, row, now)
        add_pixels(tx, row.sha256, found.pixels)
        _mark_arcs(tx, row)
    return said + USES[channel.light]


def _mark_arcs(tx: Transaction, flat: NightFrameRow) -> None:
    """Those that this flat may now serve, and those that it served before."""
    pending.mark_dependents(tx, flat.sha256)
    setups = (each for each in all_setups(tx).values() if flat.kind == "flat" and each.name.casefold() == flat.setup)
    reach = FLAT_REACH + ONE_SERIES
    for each in (each for setup in setups for each in Timeline(tx, setup.id).family):
        Timeline(tx, each).mark(Only(since=flat.observed_at - reach, until=flat.observed_at + reach))


def flats_for(tx: Transaction, setup: str, shape: tuple[int, int], time: datetime) -> list[NightFrameRow]:
    """The nearest, and then those that were taken with it and can be combined with it."""
    if not (near := night_frames(tx, "flat", setup, shape, time, FLAT_REACH)) or not _can_be_combined(near[0]):
        return near[:1]
    series = night_frames(tx, "flat", setup, shape, near[0].observed_at, ONE_SERIES)
    others = (each for each in series if each.sha256 != near[0].sha256 and _can_be_combined(each))
    return [near[0], *(each for each in others if each.exposure_s == near[0].exposure_s)][:MOST_FLATS]


def _can_be_combined(flat: NightFrameRow) -> bool:
    return flat.readout is not None and not flat.readout.get("master")


def master_flat(tx: Transaction, rows: Sequence[NightFrameRow]) -> Flat | None:
    """Its traces. The last that were made are kept, since a night's arcs share them."""
    from ..solver.extraction.masters import master
    from ..solver.raw import trace_flat
    from .raw_arc import Flat

    if not rows or not rows[0].traces:
        return None
    key, traces = tuple(sorted(each.sha256 for each in rows)), traces_from_json(rows[0].traces)
    if len(rows) > 1 and (key not in _LAST_MASTER):
        frames = [
            pixels for each in sorted(rows, key=lambda row: row.sha256) if (pixels := load_pixels(tx, each)) is not None
        ]
        raw = RawImage("", master(frames, by_light=True), None, traces.cut)
        _LAST_MASTER.clear()
        _LAST_MASTER[key] = trace_flat(raw.levelled, raw.looks)
    return Flat(rows[0].sha256, _LAST_MASTER.get(key) or traces, tuple(each.sha256 for each in rows[1:]))


def flats_gain(tx: Transaction, arc: Recipe, camera: Camera) -> float | None:
    """In counts for each photon, from two of an arc's flats, if they were read as that camera's frame was."""
    from ..solver.extraction.gain import gain_from_flats

    rows = [row for each in (arc.flat, *arc.other_flats[:1]) if each and (row := night_frame(tx, each))]
    if len(rows) < 2 or any(unlike_readout(row.readout or {}, camera.readout or {}) for row in rows):
        return None
    pair = [pixels for row in rows if (pixels := load_pixels(tx, row)) is not None and pixels.dtype.kind in "iu"]
    return gain_from_flats(*pair) if len(pair) == 2 else None


def night_pixels(tx: Transaction, row: NightFrameRow) -> np.ndarray | None:
    """Before schema 0010 they were not kept. Then it is None if the file is gone or has changed."""
    if (pixels := load_pixels(tx, row)) is not None:
        return pixels
    try:
        raw = find_raw(FitsFile(*find_content(tx, row.sha256, row.path)), None)
    except FileError:
        return None
    return raw.pixels if raw else None
