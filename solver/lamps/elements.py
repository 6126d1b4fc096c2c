"""Identify the elements in a discharge lamp, from a solution that some of its lines gave."""

import numpy as np

from ..model.result import Result
from ..numerics.indexing import nearest
from .catalogue import CATHODES, MIXABLE, built_in
from .linelist import LineList

# An element is there if this share of its strongest lines in range are matched, and at least this many.
STRONGEST, LEAST_SHARE, LEAST_LINES = 12, 0.4, 3
# A cathode's lines are looked for among all peaks, to this many line widths. So more are tried, against chance.
CATHODE_LINES, SAME_FWHM = 40, 0.15


def elements_in(result: Result) -> str:
    """Return the elements that a solved arc clearly shows, as a name for `built_in`, or "" if there are none.

    Cathode metals are looked for with the built-in lists, and gases only with the result's own list. A gas is named
    twice if its atom and its ion both show.
    """
    lines, found = result.line_list, ""
    matched, in_range = np.isin(lines.wavelength, result.lines.wavelength), _in_range(result, lines)
    for element in MIXABLE:
        # A gas shows its ions in a hollow cathode, and hardly in a low-pressure tube.
        for species in (f"{element}I", f"{element}II"):
            hits = matched[_strongest(lines, in_range & (lines.species == species), STRONGEST)]
            if hits.sum() >= max(LEAST_LINES, LEAST_SHARE * len(hits)):
                found += element
    return "".join(each for each in CATHODES if _shows(result, built_in(each))) + found


def _shows(result: Result, cathode: LineList) -> bool:
    """Return whether peaks lie at a cathode's strongest lines clearly more often than by chance."""
    peaks, solution = result.peaks, result.solution
    seen = solution.wavelength(peaks.row, peaks.pixel)
    reach = SAME_FWHM * peaks.typical_fwhm_px * abs(solution.dispersion(peaks.row, peaks.pixel))
    order = np.argsort(seen)[: np.isfinite(seen).sum()]
    listed = cathode.wavelength[_strongest(cathode, _in_range(result, cathode), CATHODE_LINES)]
    if len(order) < 2 or len(listed) < STRONGEST:
        return False

    def share(moved: float) -> float:
        near = order[nearest(seen[order], listed)]
        near = order[nearest(seen[order], wanted := listed + moved * reach[near])]
        return float(np.mean(abs(seen[near] - wanted) < reach[near]))

    chance = np.mean([share(moved) for moved in (-30, -20, 20, 30)])
    return bool(share(0) - chance > LEAST_SHARE * (1 - chance))


def _in_range(result: Result, lines: LineList) -> np.ndarray:
    """Return a mask of the listed lines that lie within the wavelength range of a calibrated row."""
    solution = result.solution
    rows = np.flatnonzero(solution.calibrated)
    ends = np.sort(solution.wavelength(rows[:, None], solution.pixel_range[rows]), axis=1)
    return np.asarray(((lines.wavelength[:, None] > ends[:, 0]) & (lines.wavelength[:, None] < ends[:, 1])).any(axis=1))


def _strongest(lines: LineList, among: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the `count` strongest lines of those that the mask `among` selects."""
    own = np.flatnonzero(among)
    return own[np.argsort(-lines.strength[own])[:count]]
