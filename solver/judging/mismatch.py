"""Find the stretches of the rows where the peaks stop matching, at an end or between two that do.

A polynomial can reach across a step or a sharp bend and be right on both sides, or be pinned at one end by a few false
matches. Such a stretch may still match above chance. What gives it away is that it matches far less than the rest.
"""

import numpy as np
from scipy.ndimage import label, uniform_filter1d

from ..growth.matching import over_orders

# The rate of matches where the model is right and where it is wrong, as shares of the rate in the rows' best third.
RIGHT, WRONG = 0.75, 0.08
# ln of the odds that each boundary of a wrong stretch costs. One is likeliest at the end of a row, so it pays back.
BOUNDARY_COST, END_CREDIT = 7.0, 3.0
# The most that one column may say against the model: a bad column or a bloom puts false peaks in every row.
COLUMN_LIMIT = 4.0
# A column is kept only if it is this much likelier to be right, so that a stretch ends at lines that do match.
MARGIN = 2.0
# Weights over the orders that are judged together. The widest gives the rate.
NEIGHBOURHOODS = ((1,), (1, 1, 1), (0.5, 1, 1, 1, 0.5))
ALONG_ROWS = ((0, 0, 0), (1, 1, 1), (0, 0, 0))


def matching_columns(counts: np.ndarray, stride: int, against: np.ndarray | None = None) -> np.ndarray:
    """Return a mask of shape (rows, columns) that is false in the stretches where the peaks stop matching.

    `counts` has shape (3, rows, columns), and counts the peaks, their matches, and the matches expected by chance.
    `against` is other evidence, of shape (rows, columns): ln of the odds that the model is wrong there.

    Each row is judged alone, then with its neighbours, and then all rows are judged as one.
    """
    wrong = ~matching_in_all_rows(counts)
    # The more rows are judged, the likelier it is that one has a run of misses by chance.
    credit = END_CREDIT - np.log(max(counts[0].any(axis=1).sum(), 1))
    near = [np.stack([over_orders(each, weights, stride) for each in counts]) for weights in NEIGHBOURHOODS]
    rate = _best_rate(near[-1])
    kinds = [_evidence_against(pooled, rate) for pooled in near]
    kinds += [] if against is None else [over_orders(against, weights, stride) for weights in NEIGHBOURHOODS[::2]]
    wrong = wrong | _wrong_stretches(np.concatenate(kinds), credit).reshape(len(kinds), *counts.shape[1:]).any(axis=0)
    return ~_spread(wrong, _evidence_against(counts, rate), stride)


def matching_in_all_rows(counts: np.ndarray) -> np.ndarray:
    """Return the columns where the peaks of all rows together match, as an array of (1, columns)."""
    every = counts.sum(axis=1, keepdims=True)
    return ~_wrong_stretches(_evidence_against(every, _best_rate(every)), END_CREDIT)


def _best_rate(counts: np.ndarray) -> np.ndarray:
    """Return the rate of matches beyond chance in the best third of each row, of shape (rows, 1)."""
    (peaks, hits, chance), third = counts, counts.shape[2] // 3
    beyond, possible = (third * uniform_filter1d(a, third, mode="constant") for a in (hits - chance, peaks - chance))
    # With few matches the best third is also the luckiest, so each is taken at the low end of its error.
    return np.maximum((beyond - np.sqrt(abs(beyond))) / (possible + 1), 0).max(axis=1, keepdims=True)


def _evidence_against(counts: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return ln of the odds that the model is wrong in each (row, column), given the best `rate` of matches."""
    peaks, hits, chance = counts
    by_chance = np.clip(chance / np.maximum(peaks, 1e-9), 1e-3, 0.9)
    right, wrong = (by_chance + (1 - by_chance) * share * rate for share in (RIGHT, WRONG))
    evidence = hits * np.log(wrong / right) + (peaks - hits) * np.log((1 - wrong) / (1 - right))
    return np.minimum(evidence, COLUMN_LIMIT)


def _spread(wrong: np.ndarray, evidence: np.ndarray, stride: int) -> np.ndarray:
    """Extend each wrong stretch to the neighbouring orders, where their own peaks also speak against the model."""
    for _ in range(3 if wrong.any() else 0):
        stretch = label(over_orders(wrong, (1, 0, 1), stride) > 0, ALONG_ROWS)[0]
        wrong = wrong | ((stretch > 0) & (np.bincount(stretch.ravel(), evidence.ravel())[stretch] > 0))
    return wrong


def _wrong_stretches(evidence: np.ndarray, end_credit: float) -> np.ndarray:
    """Return a mask of the wrong columns, by the likeliest division of each row into right and wrong stretches.

    `evidence` has shape (rows, columns), and is ln of the odds that the model is wrong there.
    """
    both_ways = np.stack([evidence.T, evidence.T[::-1]], axis=1)
    carried = np.full(both_ways.shape, end_credit)
    for column in range(1, len(both_ways)):
        total = np.maximum(carried[column - 1] + both_ways[column - 1], -BOUNDARY_COST)
        np.minimum(total, BOUNDARY_COST, out=carried[column])
    odds = evidence + carried[:, 0].T + carried[::-1, 1].T
    stretch = label(odds > -MARGIN, ALONG_ROWS)[0]
    # The credits alone must not give up a row that has too few matches to tell.
    against = np.bincount(stretch.ravel(), (evidence * (odds > 0)).ravel())
    return against[stretch] > BOUNDARY_COST - end_credit
