"""Measure on a flat how the gains of a chip's amplifiers differ.

Light is smooth across the seam between two amplifiers, so a step there is one of the gain.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..model.traces import Amplifier
from ..numerics.robust import scatter
from .image import Image

# The noise of a step is measured at the other places within this many pixels of the seam.
REACH_PX = 72
# A place needs this many pixels that have this share of the brightest ones' light.
FEWEST_LIT, LIT_SHARE = 20, 0.1
# A step counts if it is this many times that noise, and changes the light by over the first share. Over the second,
# it is the edge of the lit part.
STEP_SIGMA, LEAST_STEP, MOST_STEP = 6.0, 0.003, 0.7
# The rows and the columns at which a new amplifier begins.
Seams = tuple[Sequence[int], Sequence[int]]


def unequal_amplifiers(flat: Image, seams: Seams | None = None) -> tuple[Amplifier, ...]:
    """Return the amplifiers whose gains differ from the first one's. Without `seams`, the middle is tried each way."""
    middles = [(flat.lit[2 * axis] + flat.lit[2 * axis + 1]) // 2 for axis in (0, 1)]
    rows, columns = (
        [0, *map(int, own), size] for own, size in zip(seams or np.c_[middles], flat.data.shape, strict=True)
    )
    data, factors = flat.data, np.ones((len(rows) - 1, len(columns) - 1))
    for band, (top, bottom) in enumerate(pairwise(rows)):
        lit = slice(max(top, flat.lit[0]), min(bottom, flat.lit[1]))
        factors[band, 1:] = np.cumprod([_step([(1.0, data[lit])], seam) for seam in columns[1:-1]])
    for band, seam in enumerate(rows[1:-1], 1):
        parts = [data[:, max(left, flat.lit[2]) : min(right, flat.lit[3])].T for left, right in pairwise(columns)]
        weights = [np.where(np.arange(len(data)) < seam, a, b) for a, b in factors[band - 1 : band + 1].T]
        factors[band] *= _step(list(zip(weights, parts, strict=True)), seam)
    cells = ((a, b) for a in range(len(rows) - 1) for b in range(len(columns) - 1) if factors[a, b] != 1)
    return tuple(Amplifier(rows[a], rows[a + 1], columns[b], columns[b + 1], float(factors[a, b])) for a, b in cells)


def _step(parts: Sequence[tuple[np.ndarray | float, np.ndarray]], seam: int) -> float:
    """Return the factor that brings the columns from `seam` on to the gain of those before; 1 if there is no step.

    The columns run through all the `parts`, each of which has a weight for its columns.
    """
    width, x = parts[0][1].shape[1], np.arange(seam - REACH_PX, seam + REACH_PX)
    if x[0] < 0 or x[-1] >= width or not all(len(part) for _, part in parts):
        return 1.0
    light = np.vstack([np.broadcast_to(weight, width)[x] * _light(part[:, x]) for weight, part in parts])
    # Each way gives the step at every place, so the other places show how good it is here.
    measures = [_at_seam(steps) for steps in (_steps_in_sums(light), _steps_in_pixels(light))]
    noise, step = min(measures)
    return float(np.exp(-step)) if max(STEP_SIGMA * noise, LEAST_STEP) < abs(step) < MOST_STEP else 1.0


def _steps_in_sums(light: np.ndarray) -> np.ndarray:
    """Return the steps in the columns' sums, beside a slope. This is the better way where orders cross the seam."""
    sums, place = light.sum(axis=0, dtype=float), np.arange(6) - 2.5
    windows = np.lib.stride_tricks.sliding_window_view(np.log(np.where(sums > 0, sums, np.nan)), len(place))
    return np.asarray(windows @ np.linalg.pinv(np.c_[place > 0, np.ones(len(place)), place])[0])


def _steps_in_pixels(light: np.ndarray) -> np.ndarray:
    """Return the steps by the lit pixels alone. Over four of them, the logarithm of a profile is a parabola."""
    is_lit = light > max(LIT_SHARE * np.quantile(light, 0.97), 0)
    steps = np.sort(np.diff(np.log(np.where(is_lit, light, np.nan)), 3, axis=1) / -2, axis=0)  # NaN comes last
    count = np.isfinite(steps).sum(axis=0)
    return np.where(count >= FEWEST_LIT, steps[count // 2, np.arange(len(count))], np.nan)


def _at_seam(steps: np.ndarray) -> tuple[float, float]:
    """Return the noise of these steps, and the one in the middle."""
    middle = len(steps) // 2
    others = np.delete(steps, range(middle - 2, middle + 3))
    if np.isfinite(others).sum() < FEWEST_LIT or np.isnan(steps[middle]):
        return np.inf, 0.0
    return scatter(others[np.isfinite(others)]), float(steps[middle])


def _light(columns: np.ndarray) -> np.ndarray:
    """Return each half of the columns above its own darkest pixels, which takes out its amplifier's pedestal."""
    return np.hstack([half - np.quantile(half, 0.1) for half in np.hsplit(columns, 2)])
