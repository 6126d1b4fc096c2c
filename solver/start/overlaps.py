"""Find the overlaps, by one vote over many rows: the paper's section 3.1 and appendix A.

A line at u in one row comes again at u′ in the next, where (u′ − u)(1 + c(u′ + u)) ≈ D. The curvature c belongs to the
camera, and D falls as 1/m. So three numbers fix every overlap in a run of rows, and each pair of lines votes for them.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..lines.by_row import PeaksByRow
from ..model.regression import MAX_ORDER

CURVATURES = np.linspace(-0.26, 0.26, 41)
# Coarse enough that the cubic term of a real camera stays within a bin.
BIN = 1 / 96
# D of 2 is no overlap at all; below 0.35 a row would hold six free spectral ranges.
MIN_SHIFT, MAX_SHIFT = 0.35, 2.1
# The blaze is only roughly taken out, so twins differ in ln flux by about this much.
BRIGHTNESS_TOLERANCE = 1.2
# Pairs closer than this in u are too close at any curvature, and those more unlike in ln flux would count for little.
LEAST_APART, MOST_UNLIKE = 0.7 * MIN_SHIFT, 2.2 * BRIGHTNESS_TOLERANCE
# A vote counts this much in the bins beside its own, since the truth may lie at a bin's edge.
NEIGHBOUR_SHARE = 0.6
# Chance is the mean over this many bins, far more than a true peak fills.
CHANCE_BINS = 25
# Under the root, this keeps the noise of a nearly empty bin like that of a full one.
ROOT_OFFSET = 0.6
# For speed, the votes are summed as 16-bit integers of this many steps to one, and for as many guesses at a time as
# the processor's cache holds.
EXCESS_STEPS, CACHED_GUESSES = 128, 2000


@dataclass(frozen=True, eq=False)
class Pairs:
    """Possible twins: a peak at `u` in the overlap's first row, and one at `u_next` in its second."""

    overlap: np.ndarray
    u: np.ndarray
    u_next: np.ndarray
    likeness: np.ndarray

    def shift(self, curvature: np.ndarray | float) -> np.ndarray:
        """Return each pair's D = (u′ − u)(1 + c(u′ + u)), for the curvature c."""
        return (self.u_next - self.u) * (1 + curvature * (self.u_next + self.u))


@dataclass(frozen=True, eq=False)
class Vote:
    """The curvature c, the shift D and the 1/m that best describe the overlaps of a run of rows."""

    rows: np.ndarray
    curvature: float
    shift: float
    """D for the middle of `rows`."""
    inverse_order: float
    """About 1/m for the middle of `rows`; negative if m falls from row to row."""


def pair_up(by_row: PeaksByRow, rows: np.ndarray) -> Pairs:
    """Return the pairs of peaks in successive `rows` that could be twins: far apart in u, and alike in brightness."""
    first, second = rows[:-1], rows[1:]
    difference = by_row.brightness[first, :, None] - by_row.brightness[second, None, :]
    apart = abs(by_row.u[first, :, None] - by_row.u[second, None, :]) > LEAST_APART
    both = by_row.present[first, :, None] & by_row.present[second, None, :]
    overlap, a, b = np.nonzero(both & apart & (abs(difference) < MOST_UNLIKE))
    likeness = np.exp(-((difference[overlap, a, b] / BRIGHTNESS_TOLERANCE) ** 2) / 2)
    return Pairs(overlap, by_row.u[first[overlap], a], by_row.u[second[overlap], b], likeness)


def vote(by_row: PeaksByRow, rows: np.ndarray, lowest_order: float) -> Vote:
    """Return the c, D and 1/m that most pairs of peaks support, taking `rows` to be consecutive orders.

    Order numbers below `lowest_order` are not tried for the middle row.
    """
    excess = np.rint(_excess(pair_up(by_row, rows), len(rows) - 1) * EXCESS_STEPS).astype(np.int16)
    slope, shift, bins = _guesses(len(rows), max(lowest_order, len(rows) / 2 + 2))
    score = np.zeros((len(shift), len(CURVATURES)), np.int16)
    for start in range(0, len(shift), CACHED_GUESSES):
        part = score[start : start + CACHED_GUESSES]
        for one_overlap, where in zip(excess, bins[:, start : start + CACHED_GUESSES], strict=True):
            part += one_overlap.take(where, axis=0)
    best, curvature = np.unravel_index(score.argmax(), score.shape)
    return Vote(rows, CURVATURES[curvature], shift[best], slope[best])


@lru_cache(4)
def _guesses(rows: int, lowest_order: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each trial's 1/m, its D, and the bins of D that it expects, of shape (overlaps, trials)."""
    offset = np.arange(rows - 1) - (rows - 2) / 2
    slopes = np.arange(1 / MAX_ORDER, 1 / lowest_order, BIN / (1.2 * max(offset[-1], 1)))
    shifts = np.arange(MIN_SHIFT, MAX_SHIFT, BIN)
    slopes, shifts = np.r_[-slopes, slopes], np.r_[-shifts, shifts]
    bins = np.array([_bin(shifts[:, None] / (1 + slopes * each)).ravel() for each in offset])
    return np.tile(slopes, len(shifts)), np.repeat(shifts, len(slopes)), bins


def _bin(shift: np.ndarray) -> np.ndarray:
    edge = MAX_SHIFT + 3 * BIN
    return ((np.clip(shift, -edge, edge) + edge) / BIN + 0.5).astype(np.intp)


def _excess(pairs: Pairs, overlaps: int) -> np.ndarray:
    """Return how far the votes stand above chance, of shape (overlaps, bins of D, curvatures)."""
    shape = (overlaps, int(_bin(np.array(np.inf))) + 1, len(CURVATURES))
    cell = (pairs.overlap * shape[1] + _bin(pairs.shift(CURVATURES[:, None]))) * shape[2] + np.arange(shape[2])[:, None]
    weight = np.broadcast_to(pairs.likeness, cell.shape)
    votes = np.bincount(cell.ravel(), weight.ravel(), np.prod(shape)).reshape(shape).astype(np.float32)
    votes[:, 1:-1] += NEIGHBOUR_SHARE * (votes[:, :-2] + votes[:, 2:])
    chance = np.maximum(uniform_filter1d(votes, CHANCE_BINS, axis=1), 0)
    # The square root steadies Poisson noise, and stops one crowded overlap from outvoting the rest.
    return np.sqrt(votes + ROOT_OFFSET) - np.sqrt(chance + ROOT_OFFSET)
