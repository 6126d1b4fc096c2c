"""The blaze of a raw science frame, from the flats of its arc."""

import hashlib
from dataclasses import replace

import numpy as np

from ...ingest.night import night_pixels
from ...solver.extraction.defects import with_bad_columns
from ...solver.extraction.offset import find_movement
from ...solver.extraction.pedestal import level
from ...solver.extraction.sums import Rows, extract
from ...solver.model.peaks import TYPICAL_FWHM_PX
from ...solver.model.traces import Traces
from ...solver.sky.zero_point import measure_sky
from ...store.blazes import BlazeRow, load_blaze
from ...store.database import Transaction
from ...store.night import night_frame
from ...store.rows import NightFrameRow, SolutionRow

NO_FLAT = "no flat was ingested from within 16 hours of its arc"


def blaze_for(tx: Transaction, arc: SolutionRow, traces: Traces, wavelengths: np.ndarray) -> BlazeRow | str:
    """Or why there is none. `wavelengths` are those along the traces."""
    from ...solver.spectrum.blaze import measure_blaze

    if not (flats := sorted(filter(None, (arc.recipe.flat, *arc.recipe.other_flats)))):
        return NO_FLAT
    key = hashlib.sha256("".join(flats).encode() + traces.centre.tobytes() + traces.half_width.tobytes()).hexdigest()
    if stored := load_blaze(tx, key):
        return stored
    rows = [row for each in flats if (row := night_frame(tx, each))]
    # A hot star with no name passes for a flat, which does the traces no harm. Its lines must stay out of the blaze.
    rows = [row for row in rows if (row.readout or {}).get("named_flat")] or rows
    tried = {row.sha256: _extracted(tx, row, traces, wavelengths, arc.fwhm_px or TYPICAL_FWHM_PX) for row in rows}
    if not (found := {sha256: each for sha256, each in tried.items() if not isinstance(each, str)}):
        return str(next(iter(tried.values()), NO_FLAT))
    counts = measure_blaze([each.flux for each in found.values()], [each.error for each in found.values()])
    return BlazeRow(key, arc.id, list(found), counts.astype(np.float32))


def _extracted(
    tx: Transaction, row: NightFrameRow, traces: Traces, wavelengths: np.ndarray, fwhm_px: float
) -> Rows | str:
    if (pixels := night_pixels(tx, row)) is None:
        return f"an earlier release kept no copy of the flat {row.path}; ingest it again"
    frame = replace(level(pixels, None, None, traces.cut or False, None).along(traces.axis), lit=traces.lit)
    gap_px = float(np.quantile(np.diff(traces.centre[:, 0]), 0.75))
    if (movement := find_movement(frame, traces)) is None or abs(movement.shift_px) > gap_px / 2:
        return f"the orders of the flat {row.path} are not where the arc's are"
    rows = extract(with_bad_columns(frame, gap_px), movement.applied_to(traces), movement.shift_px, line_px=fwhm_px)
    if measure_sky(wavelengths, rows.flux, fwhm_px=fwhm_px):
        return (
            f"{row.path} was taken for a flat, but shows the air's lines; if it is a star, ingest it with --as science"
        )
    return rows
