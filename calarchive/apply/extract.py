"""Extract a raw science frame as its arc was."""

from dataclasses import replace

import numpy as np

from ..reading.frame import Channel, Extraction, FluxArray, RawImage
from ..solver.extraction.offset import find_offset
from ..solver.extraction.pedestal import level
from ..solver.extraction.sums import extract
from ..solver.model.traces import Traces
from .checks.geometry import CURE
from .checks.result import AGREES, CONTRADICTS, DOUBTS, CheckResult

# Orders that have moved across by more than this have probably moved along as well, which only a new arc can show.
NOTABLE_PX = 1.5


def extracted_like_arc(
    channel: Channel, raw: RawImage, traces: Traces | None, dark: np.ndarray | None
) -> tuple[Channel | None, CheckResult]:
    """The channel, if it can be extracted so; and what its orders' places say of the arc."""
    if traces is None or traces.file_shape != raw.pixels.shape:
        sizes = [" x ".join(map(str, shape[::-1])) for shape in (raw.pixels.shape, traces.file_shape if traces else ())]
        detail = f"it is a raw frame of {sizes[0]} pixels, and the arc {f'of {sizes[1]}' if traces else 'was not raw'}"
        return None, CheckResult("geometry", CONTRADICTS, detail, CURE)
    levelled = raw.levelled if dark is None else level(raw.pixels, raw.lit, dark)
    levelled = replace(levelled.along(traces.axis), lit=traces.lit)
    shift = find_offset(levelled, traces)
    rows, how = extract(levelled, traces, shift or 0.0, False), Extraction(traces, shift_px=shift or 0.0)
    array = FluxArray(channel.array.source, (len(traces), traces.shape[1]), rows.flux, rows.error, extraction=how)
    return replace(channel, array=array, rows=np.arange(len(traces))), _check_traces(shift, raw, traces)


def _check_traces(shift: float | None, raw: RawImage, traces: Traces) -> CheckResult:
    moved = "ingest an arc that was taken with the orders where this frame has them"
    if shift is None:
        if raw.looks.axis is not None:
            return CheckResult("traces", CONTRADICTS, "its orders do not follow the arc's traces", moved)
        return CheckResult("traces", DOUBTS, "no orders show on it, so it was extracted where the arc's are")
    detail, gap = f"its orders lie {shift:+.2f} px from the arc's", np.quantile(np.diff(traces.centre[:, 0]), 0.75)
    room = float(np.median(traces.half_width)) * traces.slit  # for a star within the slit
    if abs(shift) > max(gap / 2, room):
        return CheckResult("traces", CONTRADICTS, f"{detail}, which is over half the way to the next", moved)
    if abs(shift) > NOTABLE_PX + room:
        return CheckResult("traces", DOUBTS, f"{detail}; they may have moved as far along the dispersion")
    return CheckResult("traces", AGREES, detail)
