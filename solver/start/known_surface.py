"""Make seeds from a known surface (not in the paper): another chip, fibre or run of orders, or an earlier frame."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legval
from scipy.ndimage import uniform_filter1d

from ..lamps.blending import BlendedList
from ..lines.by_row import PeaksByRow
from ..model.regression import order_basis
from ..model.solution import Solution
from .seed import ANCHOR_U, Seed

PEAKS = 25
# How far a chip, a fibre or a realigned spectrograph may be displaced, in u: an eighth of the detector.
MAX_SHIFT = 0.25
# ln of the odds that a match must reach: chance gets to about 10 over all shifts and orders.
MIN_EVIDENCE = 13.0
# The bins of the shift: wide enough to hold a row whose shape has changed a little.
STEP_FWHM, LEAST_STEP_PX = 0.6, 2.0
# Lines of the thinned list for each peak, as lamps rank them differently.
LINES_PER_PEAK = 1.5


@dataclass(frozen=True, eq=False)
class KnownSurface:
    """A surface to start from, and the list at its resolution."""

    coefficients: np.ndarray
    order_domain: tuple[float, float]
    blended: BlendedList

    def wavelength(self, orders: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the surface's wavelengths in Å, of shape (orders, u)."""
        # The polynomial is not to be trusted past its domain, where m·λ is better held level.
        along = order_basis(np.clip(orders, *self.order_domain), self.order_domain, len(self.coefficients))
        return legval(u, (along @ self.coefficients).T) / orders[:, None]


def seed_from_surface(
    by_row: PeaksByRow, known: KnownSurface, rows: np.ndarray, numberings: np.ndarray, direction: int
) -> tuple[Seed, float] | None:
    """Return the seed that best matches `rows` to a known surface, and its evidence; or None if that is too low.

    Each of `numberings`, which are order numbers of shape (guesses, rows), is tried at every shift along the rows.
    """
    by_row = by_row.brightest(PEAKS)
    step = max(STEP_FWHM * by_row.fwhm_px, LEAST_STEP_PX) * by_row.px
    bins = 2 * int(MAX_SHIFT / step) + 1
    if bins < 9:  # a row of a few dozen pixels
        return None
    orders, which = np.unique(numberings, return_inverse=True)
    listed = _listed_positions(known, np.maximum(orders, 1))
    guess, place = np.nonzero(numberings >= 1)
    shift = by_row.u[rows[place], :, None] - listed[which.reshape(numberings.shape)[guess, place]][:, None, :]
    near = (abs(shift) < MAX_SHIFT - step) & by_row.present[rows[place], :, None]
    cell = np.broadcast_to(guess[:, None, None] * bins, near.shape)[near] + np.rint(shift[near] / step).astype(int)
    votes = np.bincount(cell + bins // 2, minlength=len(numberings) * bins).reshape(-1, bins).astype(float)
    votes = votes[:, 1:] + votes[:, :-1]
    chance = uniform_filter1d(votes, bins // 2, axis=1) + 0.2
    evidence = np.where(votes > chance, votes * np.log(np.maximum(votes / chance, 1)) - votes + chance, 0)
    best, where = np.unravel_index(evidence.argmax(), evidence.shape)
    if evidence[best, where] < MIN_EVIDENCE:
        return None
    valid = numberings[best] >= 1
    wavelength = known.wavelength(numberings[best, valid], ANCHOR_U - (where + 0.5 - bins // 2) * step)
    return Seed(rows[valid], numberings[best, valid], wavelength, step / by_row.px, direction), evidence[best, where]


def seed_from_twins(
    by_row: PeaksByRow, known: KnownSurface, rows: np.ndarray, offset: int, orders: np.ndarray, direction: int
) -> Seed | None:
    """Return a seed for the rows that lie `offset` from these, if they show the same peaks at one shift.

    `known` is the surface of `rows`, whose order numbers are `orders`. No line list is needed.
    """
    by_row, step = by_row.brightest(PEAKS), max(STEP_FWHM * by_row.fwhm_px, LEAST_STEP_PX) * by_row.px
    shift = by_row.u[rows + offset, :, None] - by_row.u[rows, None, :]
    shift = np.sort(
        shift[by_row.present[rows + offset, :, None] & by_row.present[rows, None, :] & (abs(shift) < MAX_SHIFT)]
    )
    if not len(shift):
        return None
    votes, chance = (
        np.searchsorted(shift, shift + step) - np.arange(len(shift)),
        len(shift) * step / MAX_SHIFT / 2 + 0.2,
    )
    if (most := votes.max()) < chance or most * np.log(most / chance) - most + chance < MIN_EVIDENCE:
        return None
    wavelength = known.wavelength(orders, ANCHOR_U - np.median(shift[votes.argmax() :][:most]))
    return Seed(rows + offset, orders, wavelength, step / by_row.px / 2, direction)


def seed_from_solution(solution: Solution) -> Seed:
    """Return a solution's largest surface as a seed, to grow the same frame again, as with another line list."""
    surface = max(solution.surfaces, key=lambda each: len(each.rows))
    orders, known = solution.orders[surface.rows], 0.0 if surface.row_terms is None else surface.row_terms
    series = order_basis(orders, surface.order_domain, len(surface.coefficients)) @ surface.coefficients + known
    return Seed(
        surface.rows, orders, legval(ANCHOR_U, series.T) / orders[:, None], 1.0, 1 if solution.red_row_first else -1
    )


def _listed_positions(known: KnownSurface, orders: np.ndarray) -> np.ndarray:
    """Return the u of the stronger listed lines in each order, of shape (orders, lines), padded with a far value."""
    u = np.linspace(-1, 1, 65)
    grids = np.log(np.maximum(known.wavelength(orders, u), 1))
    blended = known.blended.strongest(LINES_PER_PEAK * PEAKS / np.median(np.ptp(grids, axis=1)))
    rising = slice(None, None, 1 if grids[0, -1] > grids[0, 0] else -1)
    grids, u = grids[:, rising], u[rising]
    first, last = np.searchsorted(blended.position, grids[:, 0]), np.searchsorted(blended.position, grids[:, -1])
    positions = np.full((len(orders), np.clip((last - first).max(), 1, 8 * PEAKS)), 9.0)
    for row, grid, start, stop in zip(positions, grids, first, last, strict=True):
        found = np.interp(blended.position[start:stop], grid, u)[: len(row)]
        row[: len(found)] = found
    return positions
