"""The blaze of a raw science frame, from the flats of its arc."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...solver.extraction.defects import with_bad_columns
from ...solver.extraction.offset import find_movement
from ...solver.extraction.pedestal import level
from ...solver.extraction.sums import Rows, extract
from ...solver.model.peaks import TYPICAL_FWHM_PX
from ...solver.model.traces import Traces
from ...solver.sky.zero_point import measure_sky
from ...store.blazes import BlazeRow, load_blaze
from ...store.database import Transaction
from ...store.rows import NightFrameRow, SolutionRow
from ..pixels import StoredPixels

NO_FLAT = "no flat was ingested from within 16 hours of its arc"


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
    tried = {row.sha256: _extracted(stored, row, traces, wavelengths, arc.fwhm_px or TYPICAL_FWHM_PX) for row in rows}
    if not (found := {sha256: each for sha256, each in tried.items() if not isinstance(each, str)}):
        return str(next(iter(tried.values())))
    counts = measure_blaze([each.flux for each in found.values()], [each.error for each in found.values()])
    return BlazeRow(key, arc.id, list(found), counts.astype(np.float32))


def _extracted(
    stored: StoredPixels, row: NightFrameRow, traces: Traces, wavelengths: np.ndarray, fwhm_px: float
) -> Rows | str:
    pixels = stored.of(row)
    assert pixels is not None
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
