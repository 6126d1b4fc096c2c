"""Which elements a discharge lamp holds, from the lines that a solution with all of them has matched."""

import numpy as np

from ..model.result import Result
from .catalogue import ELEMENTS

# An element is there if this share of its strongest lines in range are matched, and at least this many.
STRONGEST, LEAST_SHARE, LEAST_LINES = 12, 0.4, 3


def elements_in(result: Result) -> str:
    """As a lamp's name; empty if none is clear."""
    lines, solution = result.line_list, result.solution
    rows = np.flatnonzero(solution.calibrated)
    ends = np.sort(solution.wavelength(rows[:, None], solution.pixel_range[rows]), axis=1)
    in_range = ((lines.wavelength[:, None] > ends[:, 0]) & (lines.wavelength[:, None] < ends[:, 1])).any(axis=1)
    found, matched = "", np.isin(lines.wavelength, result.lines.wavelength)
    for element in ELEMENTS:
        own = np.flatnonzero(in_range & (lines.species.astype("U2") == element))
        hits = matched[own[np.argsort(-lines.strength[own])[:STRONGEST]]]
        found += element * bool(hits.sum() >= max(LEAST_LINES, LEAST_SHARE * len(hits)))
    return found
