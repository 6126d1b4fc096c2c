"""Find how many rows there are to an order: one, or one for each fibre or slice."""

import numpy as np

from .by_row import PeaksByRow

PEAKS, FEWEST_SHARED = 14, 3
# Fibres lie within this fraction of a half row of each other.
MAX_SHIFT = 0.12
# A row is dark with this many times fewer peaks than the good rows, or with fewer than this.
DARK_RATIO, LIT_PEAKS = 8, 4
# With two fibres, half of the rows are like the next; spilled light makes up to a quarter look so.
LEAST_ALIKE, MAX_FIBRES = 0.3, 5
# So many rows are all even or all odd by chance once in 128 frames.
PAIRS_IN_STEP = 8
# Shifts that differ by less than this many line widths are one.
SAME_SHIFT_FWHM = 0.7


def rows_per_order(by_row: PeaksByRow) -> int:
    """Return the number of rows from one order to the next (the stride), such as 2 where two fibres alternate."""
    count = by_row.present.sum(axis=1)
    lit = np.flatnonzero(count >= max(np.quantile(count, 0.9) / DARK_RATIO, LIT_PEAKS))
    if len(lit) < 4:
        return 1
    spacing = int(np.median(np.diff(lit)))
    if spacing > 1:
        return spacing
    same = _same_order_as_next(by_row.brightest(PEAKS))[lit[:-1]]
    # Spilled light falls on any row. If only even rows or only odd ones are like the next, they are pairs.
    if same.sum() >= PAIRS_IN_STEP and len(set(lit[:-1][same] % 2)) == 1:
        return 2
    alike = same.mean()
    return min(round(1 / (1 - alike)), MAX_FIBRES) if LEAST_ALIKE < alike < 1 else 1


def _same_order_as_next(by_row: PeaksByRow) -> np.ndarray:
    """Return which rows share half of their brightest peaks with the next, and at least three, at one small shift."""
    shift = by_row.u[1:, :, None] - by_row.u[:-1, None, :]
    near = by_row.present[1:, :, None] & by_row.present[:-1, None, :] & (abs(shift) < MAX_SHIFT)
    shift = np.sort(np.where(near, shift, np.nan).reshape(len(shift), -1), axis=1)
    count = by_row.present.sum(axis=1)
    run = np.maximum(-(-np.minimum(count[1:], count[:-1]) // 2), FEWEST_SHARED)[:, None] - 1
    last = np.take_along_axis(
        np.pad(shift, ((0, 0), (0, PEAKS)), constant_values=np.nan), np.arange(shift.shape[1]) + run, 1
    )
    return (last - shift < SAME_SHIFT_FWHM * by_row.fwhm_px * by_row.px).any(axis=1)
