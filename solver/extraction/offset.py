"""How far a science frame's orders lie from its arc's, across the dispersion."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..model.traces import Traces
from ..numerics.robust import scatter
from .pedestal import Levelled

# Shifts of up to this many gaps between orders are tried, in steps of this many pixels, at this many columns.
MOST_GAPS, STEP_PX, COLUMNS = 4, 0.5, 160
# The orders must stand out by this many σ to be seen at all.
SEEN_SIGMA = 7.0
# Evenly spaced orders, or fibres, fit nearly as well one place along. Of shifts this good, the smallest is taken.
NEARLY = 0.8


def find_offset(frame: Levelled, traces: Traces) -> float | None:
    """The shift in pixels; None if no orders show along these curves."""
    top, bottom, left, right = frame.lit
    x = np.linspace(left, right - 1, COLUMNS).astype(int)
    centre, width = traces.along_rows(traces.centre)[:, x], float(np.median(traces.half_width))
    gap = float(np.quantile(np.diff(centre[:, COLUMNS // 2]), 0.75))
    shifts = STEP_PX * np.arange(-(reach := int(MOST_GAPS * gap / STEP_PX)), reach + 1)
    cuts = frame.image[top:bottom, x]
    cuts = np.median(
        [cuts, frame.image[top:bottom, np.maximum(x - 1, left)], frame.image[top:bottom, np.minimum(x + 1, right - 1)]],
        axis=0,
    )
    sharp = max(min(width / 3, gap / 6), 0.7)
    relief = gaussian_filter1d(cuts, sharp, axis=0) - gaussian_filter1d(cuts, max(gap / 2, 2 * sharp), axis=0)
    relief = np.arcsinh(relief / max(10 * scatter(relief), 1e-30))  # so that a few bright lines do not decide
    every = np.arange(top, bottom)
    light = np.array(
        [np.interp(centre[:, n, None] + shifts, every, cut, 0, 0).sum(axis=0) for n, cut in enumerate(relief.T)]
    )
    score = light.sum(axis=0)
    noise = scatter(light[::2].sum(axis=0) - light[1::2].sum(axis=0))
    tops = (
        np.flatnonzero((score[1:-1] > score[2:]) & (score[1:-1] >= score[:-2]) & (score[1:-1] > NEARLY * score.max()))
        + 1
    )
    if not len(tops) or score.max() <= SEEN_SIGMA * noise:
        return None
    best = tops[abs(shifts[tops]).argmin()]
    before, peak, after = score[best - 1 : best + 2]
    return float(shifts[best] + STEP_PX * (after - before) / (2 * (2 * peak - before - after)))
