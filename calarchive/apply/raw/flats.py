"""Extract a raw flat along an arc's traces, as a science frame is."""

import numpy as np

from ...masters.blazes import UnusableFlat
from ...masters.pixels import StoredPixels
from ...solver.detector.defects import with_bad_columns
from ...solver.extraction.rows import extract
from ...solver.model.traces import Traces
from ...solver.tracing.offset import find_movement
from ...store.rows import NightFrameRow
from .extract import as_traced


def extract_flat(
    stored: StoredPixels, traces: Traces, fwhm_px: float, flat: NightFrameRow
) -> tuple[np.ndarray, np.ndarray]:
    """Extract a raw flat along an arc's traces, and return its flux and its error, each of shape (rows, pixels).

    Raise `UnusableFlat` if it does not fit the traces.
    """
    if (raw := stored.of(flat)) is None or raw.pixels.shape != traces.file_shape:
        raise UnusableFlat("it has other chips than the arc")
    frame = as_traced(raw.counts, traces)
    if (movement := find_movement(frame, traces)) is None or abs(movement.shift_px) > traces.gap_px / 2:
        raise UnusableFlat("its orders are not where the arc's are")
    found = extract(with_bad_columns(frame, traces.gap_px), movement.applied_to(traces), movement.shift_px, fwhm_px)
    return found.flux, found.error
