"""A night's biases, darks and flats: keeping track of them, and finding the ones for a frame."""

from __future__ import annotations

import hashlib
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, Row, insert, select, update

from ..errors import FileError
from ..reading.content import read_content
from ..reading.fitsfile import FitsFile
from ..reading.frame import Frame
from ..reading.rawfile import find_raw
from ..solver.model.traces import Traces
from ..store import models as m
from ..store.listing import setup_named
from ..store.night import night_frames, traces_as_json, traces_from_json
from ..store.write import path_text

if TYPE_CHECKING:
    from .raw_arc import Flat

# A flat serves the arcs of its night, dusk to dawn. Dark current keeps its pattern for weeks.
FLAT_REACH, DARK_REACH = timedelta(hours=16), timedelta(days=30)
# A dark is scaled by at most this factor; and it is of no use if the chip was warmer or colder by over this many °C.
MOST_SCALED, SAME_TEMPERATURE_C = 3.0, 2.0
CHIP_TEMPERATURE_CARDS = ("CCD-TEMP", "CCDTEMP", "CCD_TEMP", "TEMPCCD", "DETTEMP")
USES = {
    "flat": "the night's arcs are traced on it",
    "dark": "it serves science frames",
    "bias": "it serves to scale darks",
}


def keep_night_frame(connection: Connection, frame: Frame, traces: Traces | None) -> str:
    """Only a flat's traces are stored, and the others' paths. Gives a line for the user."""
    channel, n = frame.channels[0], m.NightFrame
    said = f"{frame.path}: taken for a {channel.light} ({channel.light_evidence}); "
    if channel.light == "flat" and traces is None:
        return said + "no orders can be traced on it, so it is not used"
    values = {
        "path": path_text(frame.path),
        "kind": channel.light,
        "setup": frame.setup(channel).casefold(),
        "height": channel.array.shape[0],
        "width": channel.array.shape[1],
        "observed_at": frame.observed_at,
        "exposure_s": frame.exposure_s,
        "chip_temperature_c": _chip_temperature(frame),
        "traces": traces_as_json(traces) if traces else None,
    }
    if not connection.execute(update(n).where(n.sha256 == frame.sha256).values(values)).rowcount:
        connection.execute(insert(n), values | {"sha256": frame.sha256})
    return said + USES[channel.light]


def flat_for(connection: Connection, setup: str, shape: tuple[int, int], time: datetime) -> Flat | None:
    from .raw_arc import Flat

    flats = night_frames(connection, "flat", setup, shape, time, FLAT_REACH)
    return Flat(flats[0].sha256, traces_from_json(flats[0].traces)) if flats else None


def traced_without(connection: Connection, flat: Frame) -> list[Row[Any]]:
    """The stored arcs whose flat this would have been, had it come first: a solution's `id`, and the `profile`."""
    setup, shape, time = flat.setup(flat.channels[0]), flat.channels[0].array.shape, flat.identified()
    s, e = m.Solution, m.Extraction
    query = select(s.id, s.observed_at, e.traces, e.flat_sha256, m.Frame.profile).join(
        m.Channel, s.channel_id == m.Channel.id
    )
    query = query.join(e).join(m.Frame, s.frame_id == m.Frame.id).join(m.Setup, m.Channel.setup_id == m.Setup.id)
    query = query.where(
        m.Setup.id == (known.id if (known := setup_named(connection, setup)) else 0),
        s.superseded_at.is_(None),
        e.flat_sha256.is_distinct_from(flat.sha256),
    )
    return [
        row
        for row in connection.execute(query.where(s.observed_at.between(time - FLAT_REACH, time + FLAT_REACH))).all()
        if traces_from_json(row.traces).file_shape == shape
        and night_frames(connection, "flat", setup, shape, row.observed_at, FLAT_REACH)[0].sha256 == flat.sha256
    ]


def dark_for(connection: Connection, frame: Frame) -> tuple[np.ndarray, str] | None:
    """What the chip gathers in this frame's exposure with no light, and the file that says so."""
    if not frame.exposure_s:
        return None
    channel, exposure_s, temperature = frame.channels[0], frame.exposure_s, _chip_temperature(frame)
    where = (frame.setup(channel), channel.array.shape, frame.identified(), DARK_REACH)
    darks = [
        row
        for row in night_frames(connection, "dark", *where)
        if row.sha256 != frame.sha256
        and 1 / MOST_SCALED <= (row.exposure_s or 0) / exposure_s <= MOST_SCALED
        and abs(np.nan_to_num(np.subtract(row.chip_temperature_c or np.nan, temperature or np.nan)))
        <= SAME_TEMPERATURE_C
    ]
    for row in sorted(darks, key=lambda row: round(abs(np.log(row.exposure_s / exposure_s)), 1)):
        if (dark := _pixels(row)) is not None:
            scale = exposure_s / row.exposure_s
            biases = map(_pixels, night_frames(connection, "bias", *where) if abs(scale - 1) > 0.01 else ())
            # With no bias frame the pedestal is scaled too, which the background between the orders takes out.
            bias = next((each for each in biases if each is not None), np.float32(0))
            return bias + np.float32(scale) * (dark - bias), row.path
    return None


def _pixels(row: Row[Any]) -> np.ndarray | None:
    """None if the file is gone or has changed."""
    try:
        content = read_content(Path(row.path))
        raw = hashlib.sha256(content).hexdigest() == row.sha256 and find_raw(FitsFile(Path(row.path), content), None)
    except FileError:
        return None
    return raw.pixels.astype(np.float32) if raw else None


def _chip_temperature(frame: Frame) -> float | None:
    readings = (frame.header.get(name) for name in CHIP_TEMPERATURE_CARDS)
    return next((float(each) for each in readings if isinstance(each, float | int)), None)
