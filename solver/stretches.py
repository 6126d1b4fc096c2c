"""Find the stretches of the rows where the peaks stop matching, at an end or between two that do.

A polynomial can reach across a step or a sharp bend and be right on both sides, or be pinned at one end by a few false
matches. Such a stretch may still match above chance. What gives it away is that it matches far less than the rest.
"""

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from .matching import over_orders

# The rate of matches where the model is right and where it is wrong, as shares of the rate in the rows' best third.
RIGHT, WRONG = 0.75, 0.08
# ln of the odds that each boundary of a wrong stretch costs. One is likeliest at the end of a row, so it pays back.
BOUNDARY_COST, END_CREDIT = 7.0, 3.0
# The most that one column may say against the model: a bad column or a bloom puts false peaks in every row.
COLUMN_LIMIT = 4.0
# A column is kept only if it is this much likelier to be right, so that a stretch ends at lines that do match.
MARGIN = 2.0


def matching_columns(counts: np.ndarray, stride: int) -> np.ndarray:
    """`counts` are of the peaks, their matches, and the matches expected by chance: an array of (3, rows, columns).

    Each row is judged together with its neighbours, and then all rows are judged as one.
    """
    near = _evidence_against(*(over_orders(each, (0.5, 1, 1, 1, 0.5), stride) for each in counts))
    every = _evidence_against(*counts.sum(axis=1, keepdims=True))
    # The more rows are judged, the likelier it is that one has a run of misses by chance.
    rows = max(counts[0].any(axis=1).sum(), 1)
    return ~(_wrong_stretches(near, END_CREDIT - np.log(rows)) | _wrong_stretches(every, END_CREDIT))


def _evidence_against(peaks: np.ndarray, hits: np.ndarray, chance: np.ndarray) -> np.ndarray:
    third = peaks.shape[1] // 3
    beyond, possible = (third * uniform_filter1d(a, third, mode="constant") for a in (hits - chance, peaks - chance))
    # With few matches the best third is also the luckiest, so each is taken at the low end of its error.
    rate = np.maximum((beyond - np.sqrt(abs(beyond))) / (possible + 1), 0).max(axis=1, keepdims=True)
    by_chance = np.clip(chance / np.maximum(peaks, 1e-9), 1e-3, 0.9)
    right, wrong = (by_chance + (1 - by_chance) * share * rate for share in (RIGHT, WRONG))
    evidence = hits * np.log(wrong / right) + (peaks - hits) * np.log((1 - wrong) / (1 - right))
    return np.minimum(evidence, COLUMN_LIMIT)


def _wrong_stretches(evidence: np.ndarray, end_credit: float) -> np.ndarray:
    """By the likeliest division of each row into right and wrong stretches."""
    both_ways = np.stack([evidence.T, evidence.T[::-1]], axis=1)
    carried = np.full(both_ways.shape, end_credit)
    for column in range(1, len(both_ways)):
        carried[column] = np.clip(carried[column - 1] + both_ways[column - 1], -BOUNDARY_COST, BOUNDARY_COST)
    odds = evidence + carried[:, 0].T + carried[::-1, 1].T
    stretch = label(odds > -MARGIN, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])[0]
    # The credits alone must not give up a row that has too few matches to tell.
    against = np.bincount(stretch.ravel(), (evidence * (odds > 0)).ravel())
    return against[stretch] > BOUNDARY_COST - end_credit
