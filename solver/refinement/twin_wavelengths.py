"""Give unlisted lines their twins' wavelengths, where a corner has too few listed ones (the paper's equation 3)."""

import numpy as np

from ..growth.grow import PEAKS_PER_ROW, RowGroup, presume_orders
from ..growth.matching import Matches
from ..lines.by_row import PeaksByRow
from ..lines.twins import find_twins

# A peak takes its twin's wavelength if its predicted error is this many times its centroid's and its twin's.
SURER = 3.0
# A row does so only if this many of its peaks have twins, and most of those that could.
MIN_TWINS, LEAST_SHARE = 3, 0.6
# Two peaks are twins if they meet within this many σ, where another would do so this seldom by chance.
MAX_SIGMA, MAX_CHANCE = 3, 0.01
# A peak that is predicted worse than this could be anyone's twin.
MAX_DOUBT_PX = 1.5
# The twins' errors are shared, not independent, so each is counted this many times over.
SHARED_ERRORS = 4


def twin_wavelengths(
    by_row: PeaksByRow, group: RowGroup, found: Matches, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the m·λ that each peak takes from its twin, and the weight of that, each of shape (rows, peaks).

    Both are zero where a peak has no twin or needs none. `variance` is that of each peak's measurement, in px².
    """
    target, weight = np.zeros(by_row.u.shape), np.zeros(by_row.u.shape)
    in_step = presume_orders(group.member, group.orders, group.direction, group.stride)[1]
    row, place = np.nonzero(
        (by_row.present & in_step[:, None] & (found.model_variance < MAX_DOUBT_PX**2))[:, :PEAKS_PER_ROW]
    )
    doubt, lender = found.model_variance[row, place], np.flatnonzero(group.member[row])
    measured = variance[row, place]
    if not (doubt > SURER**2 * measured).any():
        return target, weight
    order, value = group.orders[row], found.predicted[row, place]
    position, px = np.log(value / order), found.per_px[row, place] / value
    for step in (-1, 1):
        twins = find_twins(order, position, order[lender], position[lender], step)
        own, other = twins.peak, lender[twins.other]
        lent = measured[own] + measured[other] + SHARED_ERRORS * doubt[other]
        real = (twins.miss / px[own]) ** 2 < MAX_SIGMA**2 * (doubt[own] + lent)
        hits, tries = (np.bincount(row[own], counted, by_row.n_rows)[row[own]] for counted in (real, None))
        rare = twins.density * px[own] * np.sqrt(doubt[own] + lent) < MAX_CHANCE
        needy = doubt[own] > SURER**2 * np.maximum(measured[own], doubt[other])
        take = real & rare & needy & (hits >= np.maximum(MIN_TWINS, LEAST_SHARE * tries))
        where = row[own[take]], place[own[take]]
        target[where] = value[own[take]] * np.exp(twins.miss[take])
        weight[where] = 1 / (lent[take] * found.per_px[where] ** 2)
    return target, weight
