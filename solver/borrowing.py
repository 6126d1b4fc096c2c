"""Where a corner has too few listed lines, its unlisted ones can borrow wavelengths from their twins."""

import numpy as np

from .growth import PEAKS_PER_ROW, Sheet, presume_orders
from .ladder import Ladder
from .matching import Matches
from .twins import find_twins

# A peak borrows if its predicted error is this many times both its own centroid's and its twin's predicted one.
SURER = 3.0
# A row borrows only if this many of its peaks have twins, and most of those that could.
MIN_TWINS = 3


def borrow(ladder: Ladder, sheet: Sheet, found: Matches, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each peak, its twin's m·λ and the weight of that; zero where it has none or needs none."""
    target, weight = np.zeros(ladder.u.shape), np.zeros(ladder.u.shape)
    in_step = presume_orders(sheet.member, sheet.orders, sheet.direction, sheet.stride)[1]
    row, place = np.nonzero((ladder.present & in_step[:, None] & (found.model_variance < 1.5**2))[:, :PEAKS_PER_ROW])
    doubt, lender = found.model_variance[row, place], np.flatnonzero(sheet.member[row])
    measured = variance[row, place]
    if not (doubt > SURER**2 * measured).any():
        return target, weight
    order, value = sheet.orders[row], found.predicted[row, place]
    position, px = np.log(value / order), found.per_px[row, place] / value
    for step in (-1, 1):
        twins = find_twins(order, position, order[lender], position[lender], step)
        own, other = twins.peak, lender[twins.other]
        # The lenders' errors are shared, not independent, so each is counted several times over.
        lent = measured[own] + measured[other] + 4 * doubt[other]
        real = (twins.miss / px[own]) ** 2 < 9 * (doubt[own] + lent)
        hits, tries = (np.bincount(row[own], counted, ladder.n_rows)[row[own]] for counted in (real, None))
        rare = twins.density * px[own] * np.sqrt(doubt[own] + lent) < 0.01
        needy = doubt[own] > SURER**2 * np.maximum(measured[own], doubt[other])
        take = real & rare & needy & (hits >= np.maximum(MIN_TWINS, 0.6 * tries))
        where = row[own[take]], place[own[take]]
        target[where] = value[own[take]] * np.exp(twins.miss[take])
        weight[where] = 1 / (lent[take] * found.per_px[where] ** 2)
    return target, weight
