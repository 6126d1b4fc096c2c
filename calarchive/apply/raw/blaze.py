"""The blaze of a raw science frame, from the flats of its arc."""

import hashlib
from collections.abc import Collection, Sequence

import numpy as np

from ...masters.flats import master_flat
from ...masters.pixels import StoredPixels
from ...solver.detector.defects import with_bad_columns
from ...solver.extraction.rows import extract
from ...solver.model.peaks import TYPICAL_FWHM_PX
from ...solver.model.traces import Traces
from ...solver.sky.zero_point import measure_sky
from ...solver.tracing.offset import find_movement
from ...store.blazes import BlazeRow, load_blaze
from ...store.database import Transaction
from ...store.rows import NightFrameRow, SolutionRow
from .extract import as_traced

NO_FLAT = "no flat of its camera was ingested"


def stored_blaze(
    tx: Transaction, flats: Sequence[NightFrameRow], lacking: Collection[str], traces: Traces
) -> BlazeRow | None:
    """Return the blaze that was measured from these flats before, even if they have been pruned since."""
    keys = dict.fromkeys((_key(flats, traces), _key(_kept(flats, lacking), traces)))
    return next(filter(None, (load_blaze(tx, each) for each in keys)), None)


def _kept(flats: Sequence[NightFrameRow], lacking: Collection[str]) -> list[NightFrameRow]:
    return sorted((row for row in flats if row.sha256 not in lacking), key=lambda row: row.sha256)


def _key(flats: Sequence[NightFrameRow], traces: Traces) -> str:
    hashes = "".join(sorted(row.sha256 for row in flats))
    return hashlib.sha256(hashes.encode() + traces.centre.tobytes() + traces.half_width.tobytes()).hexdigest()


def blaze_for(
    stored: StoredPixels, flats: Sequence[NightFrameRow], arc: SolutionRow, traces: Traces, wavelengths: np.ndarray
) -> BlazeRow | str:
    """Return the blaze measured from an arc's flats, or the reason why there is none.

    `wavelengths` are those along the traces.
    """
    from ...solver.spectrum.blaze import measure_blaze

    if not (rows := _kept(flats, stored.lacking)):
        return f"the archive has no copy of the flat {flats[0].path}; ingest it again" if flats else NO_FLAT
    key = _key(rows, traces)
    # A hot star with no name passes for a flat, which does the traces no harm. Its lines must stay out of the blaze.
    rows = [row for row in rows if (row.readout or {}).get("named_flat")] or rows
    if (made := master_flat(stored, rows)) is None or made[0].data.shape != traces.file_shape:
        return f"the flat {rows[0].path} has other chips than the arc"
    frame, name = as_traced(made[0], traces), made[2][0].path
    if (movement := find_movement(frame, traces)) is None or abs(movement.shift_px) > traces.gap_px / 2:
        return f"the orders of the flat {name} are not where the arc's are"
    fwhm_px = arc.fwhm_px or TYPICAL_FWHM_PX
    found = extract(with_bad_columns(frame, traces.gap_px), movement.applied_to(traces), movement.shift_px, fwhm_px)
    if measure_sky(wavelengths, found.flux, fwhm_px=fwhm_px):
        return f"{name} was taken for a flat, but shows the air's lines; if it is a star, ingest it with --as science"
    counts = measure_blaze(found.flux, found.error)
    return BlazeRow(key, arc.id, [row.sha256 for row in made[2]], counts.astype(np.float32))
