"""Measure patterns in the residuals, and the size of the brightness term."""

import numpy as np

from ..model.result import MatchedLines
from ..model.solution import Solution
from ..numerics.robust import median, scatter

# Lines that are taken together; and how many σ their median must be off, which chance does in one frame of 200.
GROUP, CLEAR_SIGMA = 80, 4.0


def grouped_medians(place: np.ndarray, miss: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort lines by `place` into groups, and return each group's median place, median miss, and that miss's error."""
    groups, usual = np.array_split(np.argsort(place), max(len(place) // GROUP, 1)), scatter(miss)
    each = [(median(place[g]), median(miss[g]), 1.25 * max(scatter(miss[g]), usual) / np.sqrt(len(g))) for g in groups]
    middle, usual_miss, error = np.array(each).T
    return middle, usual_miss, error


def pattern_px(lines: MatchedLines, miss_px: np.ndarray) -> float:
    """Return the largest significant miss, in pixels, shared by lines of similar pixel or flux; or 0 if none is."""
    if len(lines) < GROUP:
        return 0.0
    found = [grouped_medians(place, np.nan_to_num(miss_px))[1:] for place in (lines.pixel, lines.flux)]
    return max(float((abs(miss) * (abs(miss) > CLEAR_SIGMA * error)).max()) for miss, error in found)


def brightness_px(solution: Solution, lines: MatchedLines) -> float:
    """Return how far the brightness term moves a line between the 10th and 90th percentiles of flux, in pixels."""
    if not len(lines) or all(each.brightness is None for each in solution.surfaces):
        return 0.0
    faint, bright = (
        solution.wavelength(lines.row, lines.pixel, flux=each) for each in np.quantile(lines.flux, [0.1, 0.9])
    )
    return float(np.nanmedian(abs((faint - bright) / solution.dispersion(lines.row, lines.pixel))))
