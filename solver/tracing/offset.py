"""Measure how far a science frame's orders are shifted across the dispersion from its arc's, and how far rotated."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..detector.image import Image
from ..model.traces import Traces
from ..numerics.robust import scatter

# Shifts of up to this many gaps between orders are tried, in steps of this many pixels, at this many columns.
MOST_GAPS, STEP_PX, COLUMNS = 4, 0.5, 160
# The orders must stand out by this many σ to be seen at all.
SEEN_SIGMA = 7.0
# Evenly spaced orders, or fibres, fit nearly as well one place along. Of shifts this good, the smallest is taken.
NEARLY = 0.8
# Turns of up to this many radians are tried. One is believed if it moves the rows' ends by this many pixels, and if it
# gains this many σ.
MOST_TURN, LEAST_TURN_PX, TURN_SIGMA = 0.02, 0.15, 1.0


@dataclass(frozen=True)
class Movement:
    """The shift and the rotation of a frame's orders, relative to the traces of another frame."""

    shift_px: float
    """The shift across the dispersion, at the middle of the rows."""
    turn_rad: float
    strength: float
    """How far the orders then stand out. It serves to compare two ways of laying one frame on the traces."""

    def applied_to(self, traces: Traces) -> Traces:
        """Return the traces rotated by `turn_rad`, but not shifted.

        `extract` takes the shift separately, since a star may have moved within its slit.
        """
        centre = traces.centre.copy()
        centre[:, 1] += self.turn_rad * (traces.shape[1] - 1) / 2
        return replace(traces, centre=centre)


def find_movement(frame: Image, traces: Traces) -> Movement | None:
    """Measure the shift and the rotation of a frame's orders from the traces. Return None if no orders show there.

    `frame` has the dispersion along its second axis.
    """
    top, bottom, left, right = frame.lit
    # Each cut is three columns wide, and cuts that shared pixels would hide their noise.
    x = np.linspace(left, right - 1, np.clip((right - left) // 3, 2, COLUMNS)).astype(int)
    centre, width = traces.along_rows(traces.centre)[:, x], float(np.median(traces.half_width))
    gap = traces.gap_px
    shifts = STEP_PX * np.arange(-(reach := int(MOST_GAPS * gap / STEP_PX)), reach + 1)
    cuts = frame.data[top:bottom, x]
    cuts = np.median(
        [cuts, frame.data[top:bottom, np.maximum(x - 1, left)], frame.data[top:bottom, np.minimum(x + 1, right - 1)]],
        axis=0,
    )
    sharp = max(min(width / 3, gap / 6), 0.7)
    relief = gaussian_filter1d(cuts, sharp, axis=0) - gaussian_filter1d(cuts, max(gap / 2, 2 * sharp), axis=0)
    relief = np.arcsinh(relief / max(10 * scatter(relief), 1e-30))  # so that a few bright lines do not decide
    every = np.arange(top, bottom)
    light = np.array(
        [np.interp(centre[:, n, None] + shifts, every, cut, 0, 0).sum(axis=0) for n, cut in enumerate(relief.T)]
    )
    turn, light = _straightened(light, x - (traces.shape[1] - 1) / 2)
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
    shift_px = shifts[best] + STEP_PX * (after - before) / (2 * (2 * peak - before - after))
    return Movement(float(shift_px), turn, float(peak))


def _straightened(light: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the rotation in radians that best aligns the columns of `light`, and `light` with them aligned.

    `light` is (columns, shifts), and `x` is each column's distance from the middle. The rotation is 0 unless it is
    significant.
    """
    count, column = light.shape[1], np.arange(len(x))[:, None]

    def turned(turn: float) -> np.ndarray:
        place = np.clip(np.arange(count) + turn * x[:, None] / STEP_PX, 0, count - 1.001)
        left = place.astype(int)
        return light[column, left] + (place - left) * (light[column, left + 1] - light[column, left])

    step = STEP_PX / abs(x).max()
    turns = step * np.arange(-(reach := int(MOST_TURN / step) + 1), reach + 1)
    sharpness = np.array([(turned(each).sum(axis=0) ** 2).sum() for each in turns])
    best = int(np.clip(sharpness.argmax(), 1, len(turns) - 2))
    before, peak, after = sharpness[best - 1 : best + 2]
    turn = float(turns[best] + step * np.clip((after - before) / max(2 * (2 * peak - before - after), 1e-30), -1, 1))
    lined_up = turned(turn)
    noise = scatter(lined_up[::2].sum(axis=0) - lined_up[1::2].sum(axis=0))
    gain = lined_up.sum(axis=0).max() - light.sum(axis=0).max()
    return (turn, lined_up) if abs(turn * x).max() > LEAST_TURN_PX and gain > TURN_SIGMA * noise else (0.0, light)
