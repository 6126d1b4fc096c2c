"""Extract a raw science frame as its arc was."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ..reading.frame import Channel, Extraction, FluxArray, Frame, RawImage
from ..solver.extraction.following import follow
from ..solver.extraction.pedestal import Levelled, level
from ..solver.extraction.sums import extract
from ..solver.model.traces import Traces
from ..witnesses.geometry import CURE
from ..witnesses.testimony import AGREES, CONTRADICTS, DOUBTS, Testimony
from .night import dark_for

# Orders that have moved across by more than this have probably moved along as well, which only a new arc can show.
NOTABLE_PX = 1.5


def extracted_along(
    channel: Channel, frame: Levelled, traces: Traces, shift_px: float = 0.0, arc: bool = False
) -> Channel:
    rows, how = extract(frame, traces, shift_px, arc), Extraction(traces, shift_px=shift_px)
    array = FluxArray(channel.array.source, (len(traces), traces.shape[1]), rows.flux, rows.error, extraction=how)
    return replace(channel, array=array, rows=np.arange(len(traces)))


def extracted_like_arc(
    connection: Connection, frame: Frame, channel: Channel, raw: RawImage, traces: Traces | None
) -> tuple[Channel | None, Testimony, str | None]:
    """The channel, if it can be extracted so; what its orders' places say of the arc; and the dark that was used."""
    if traces is None or traces.file_shape != raw.pixels.shape:
        sizes = [" x ".join(map(str, shape[::-1])) for shape in (raw.pixels.shape, traces.file_shape if traces else ())]
        detail = f"it is a raw frame of {sizes[0]} pixels, and the arc {f'of {sizes[1]}' if traces else 'was not raw'}"
        return None, Testimony("geometry", CONTRADICTS, detail, CURE), None
    dark, dark_path = dark_for(connection, frame) or (None, None)
    levelled = raw.levelled if dark is None else level(raw.pixels, raw.lit, dark)
    levelled = replace(levelled.along(traces.axis), lit=traces.lit)
    shift = follow(levelled, traces)
    return extracted_along(channel, levelled, traces, shift or 0.0), _testimony(shift, raw, traces), dark_path


def _testimony(shift: float | None, raw: RawImage, traces: Traces) -> Testimony:
    moved = "ingest an arc that was taken with the orders where this frame has them"
    if shift is None:
        if raw.looks.axis is not None:
            return Testimony("traces", CONTRADICTS, "its orders do not follow the arc's traces", moved)
        return Testimony("traces", DOUBTS, "no orders show on it, so it was extracted where the arc's are")
    detail, gap = f"its orders lie {shift:+.2f} px from the arc's", np.quantile(np.diff(traces.centre[:, 0]), 0.75)
    room = float(np.median(traces.half_width)) * traces.slit  # for a star within the slit
    if abs(shift) > max(gap / 2, room):
        return Testimony("traces", CONTRADICTS, f"{detail}, which is over half the way to the next", moved)
    if abs(shift) > NOTABLE_PX + room:
        return Testimony("traces", DOUBTS, f"{detail}; they may have moved as far along the dispersion")
    return Testimony("traces", AGREES, detail)
