"""How many rows there are to an order: one, or one for each fibre or slice."""

import numpy as np

from .ladder import Ladder

PEAKS = 14
# Fibres lie within this fraction of a half row of each other.
MAX_SHIFT = 0.12


def rows_per_order(ladder: Ladder) -> int:
    count = ladder.present.sum(axis=1)
    lit = np.flatnonzero(count >= max(np.quantile(count, 0.9) / 8, 4))
    if len(lit) < 4:
        return 1
    spacing = int(np.median(np.diff(lit)))
    if spacing > 1:
        return spacing
    alike = _same_order_as_next(ladder.brightest(PEAKS))[lit[:-1]].mean()
    return min(round(1 / (1 - alike)), 5) if 0.3 < alike < 1 else 1


def _same_order_as_next(ladder: Ladder) -> np.ndarray:
    """Rows that share half of their brightest peaks with the next, at one small shift."""
    shift = ladder.u[1:, :, None] - ladder.u[:-1, None, :]
    near = ladder.present[1:, :, None] & ladder.present[:-1, None, :] & (abs(shift) < MAX_SHIFT)
    shift = np.sort(np.where(near, shift, np.nan).reshape(len(shift), -1), axis=1)
    run = PEAKS // 2 - 1
    return (shift[:, run:] - shift[:, :-run] < 0.7 * ladder.fwhm_px * ladder.px).any(axis=1)
