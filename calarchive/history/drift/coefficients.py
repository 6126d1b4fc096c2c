"""Express each solution's change from its reference as Legendre coefficients, on one basis for the setup.

Solutions are fitted with degrees and order ranges of their own, so their own coefficients cannot be compared. The
change is instead fitted to the lines: c·ln(λ / λ of the reference) = Σ c_ij P_i(pixel) P_j(order), at a fixed pixel.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander2d

from ...light import COMB, LAMP, LightSource
from ...solver import Solution
from ...solver.model.medium import C_M_S
from ...solver.model.regression import scaled_pixel
from ...solver.numerics.indexing import nearest
from ...store.database import Transaction
from ...store.solutions.listing import Filter
from ...store.solutions.load import load_solution
from ...store.solutions.query import solution_row
from ...store.solutions.timeline import Timeline
from .shift import LISTS_M_S, Reference, Seen, fit_velocities, load_seen
from .table import drift_table

if TYPE_CHECKING:
    import pandas as pd

# In the pixel and in the order.
DEGREES = (3, 2)
TERMS = [(i, j) for i in range(DEGREES[0] + 1) for j in range(DEGREES[1] + 1)]
VALUES, ERRORS = ([f"c{i}{j}{end}" for i, j in TERMS] for end in ("_m_s", "_err_m_s"))
# The errors come from the residuals, which say little unless there are several lines to each term.
MIN_LINES = 5 * len(TERMS)
# Lines on only a part of the detector leave some sum of the terms to extrapolation. It may be this many times less
# sure than with the same lines spread evenly. That allows about half of the orders, or 60% of the pixels.
MOST_INFLATION = 30.0
_ABOUT = ["id", "file", "setup", "observed_at", "status", "epoch", "reference_id", "source"]
_BASIS = ["order_low", "order_high", "n_pixels"]


@dataclass(frozen=True)
class Basis:
    """The orders and the pixels that are scaled to run from −1 to 1."""

    order_low: int
    order_high: int
    n_pixels: int
    orders_withheld: bool = False

    @classmethod
    def of(cls, solution: Solution) -> Basis:
        """Make the basis that spans a solution's calibrated orders, and the whole length of its rows."""
        orders = solution.as_presumed().orders[solution.calibrated]
        return cls(int(orders.min()), int(orders.max()), solution.shape[1], solution.orders_withheld)

    def design(self, order: np.ndarray, pixel: np.ndarray) -> np.ndarray:
        """Evaluate the `TERMS` at each line, as an array of (lines, terms)."""
        along = (2 * order - self.order_low - self.order_high) / max(self.order_high - self.order_low, 1)
        return legvander2d(scaled_pixel(pixel, self.n_pixels), along, DEGREES)

    def shown(self) -> tuple[int, int, int]:
        """Return the first order, the last order and the number of pixels. Withheld order numbers are given as 0."""
        return (0, 0, self.n_pixels) if self.orders_withheld else (self.order_low, self.order_high, self.n_pixels)


class Change(NamedTuple):
    """One frame's coefficients and their errors in m/s, in the order of `TERMS`; NaN if they are not determined."""

    n_shared: int
    values: np.ndarray
    errors: np.ndarray


def coefficients_table(tx: Transaction, which: Filter, reference: int | None) -> pd.DataFrame:
    """Return each solution's change from its reference as coefficients in m/s, with a row for each of `drift_table`.

    `cij_m_s` multiplies P_i of the scaled pixel and P_j of the scaled order. As in `drift_table`, a named lamp's own
    offset is taken out, and combs and etalons are put on the lamps' scale through their first frame. The error of that
    link is the same for all of them, and is not in their errors.
    """
    import pandas as pd

    drift = drift_table(tx, which, reference, by_order=False)
    names = ["n_shared", *_BASIS, *VALUES, *ERRORS]
    found = np.full((len(drift), len(names)), np.nan)
    for reference_id, rows in drift.groupby("reference_id"):
        found[rows.index] = _against(tx, rows, int(reference_id), reference)
    measured = pd.DataFrame(found, columns=names).astype(dict.fromkeys(["n_shared", *_BASIS], "Int64"))
    pairs = [name for pair in zip(VALUES, ERRORS, strict=True) for name in pair]
    return pd.concat([drift[_ABOUT], measured[["n_shared", *_BASIS, *pairs]]], axis=1)


def _against(tx: Transaction, rows: pd.DataFrame, reference_id: int, named: int | None) -> np.ndarray:
    """Fit the coefficients for the rows of a drift table that share one reference.

    Return an array with a row for each: n_shared, the three numbers of the basis, the values, and their errors.
    """
    first = solution_row(tx, reference_id)
    timeline = Timeline(tx, first.setup_id)
    first_lamp = timeline.of(LAMP).first_accepted()
    # Neither the filter nor a named reference changes the basis, so that tables can be compared.
    basis = Basis.of(load_solution(tx, first_lamp or timeline.first_accepted() or named or reference_id))
    reference, link = Reference.load(tx, reference_id), np.zeros(len(TERMS))
    if (zero := named or first_lamp or reference_id) != reference_id:
        link = _through_wavelengths(Reference.load(tx, zero), reference.seen, basis, 0).values
    found = []
    for row in rows.itertuples():
        seen, lights = load_seen(tx, int(row.id)), (first.light, solution_row(tx, int(row.id)).light)
        n_shared, values, errors = measure_change(reference, seen, basis, lights)
        if row.lamp_offset_m_s:
            # The table of drift has added the offset's variance to that of the shift.
            variance = row.drift_err_m_s**2 - (reference.shift(seen).drift_err_m_s or 0) ** 2
            values[0] -= row.lamp_offset_m_s
            errors[0] = np.sqrt(errors[0] ** 2 + np.maximum(variance, 0))
        values = values + link
        found.append(np.r_[n_shared, basis.shown(), values, np.where(np.isnan(values), np.nan, errors)])
    return np.array(found)


def measure_change(
    reference: Reference, other: Seen, basis: Basis, lights: tuple[LightSource, LightSource] = (LAMP, LAMP)
) -> Change:
    """Fit a frame's change from the reference, by the lines that they share or else by their wavelengths.

    `lights` are the sources of the two frames.
    """
    if lights[0] != lights[1]:  # a comb's and an etalon's lines are so dense that many coincide by chance
        return _through_wavelengths(reference, other, basis, 0)
    mine, theirs, _, variance = reference.shared(other)
    if not reference.shares_enough(other, len(mine)):
        return _through_wavelengths(reference, other, basis, len(mine))
    own, pixel = reference.seen, other.pixel[theirs]
    design = basis.design(other.order[theirs], pixel)
    if not _determines(design):
        return _undetermined(len(mine))
    # The dispersion halfway along a line's path keeps a shift of many pixels from bending the other terms.
    halfway = _m_s_per_px(reference.solution, own.row[mine], (own.pixel[mine] + pixel) / 2)
    velocity = (own.pixel[mine] - pixel) * halfway
    if _misnumbered(velocity, other.order[theirs]):
        return _undetermined(len(mine))
    if lights[0] == COMB:  # its wavelengths are exact, so if they differ, the comb was tuned and its lines moved
        velocity += C_M_S * np.log(other.true_wavelength[theirs] / own.true_wavelength[mine])
    dimming = reference.dimming(design, velocity, variance, own.flux[mine], other.flux[theirs])
    values, covariance = fit_velocities(np.c_[design, dimming], velocity, variance)
    return Change(len(mine), values[: len(TERMS)], np.sqrt(np.diag(covariance)[: len(TERMS)]))


def _through_wavelengths(reference: Reference, other: Seen, basis: Basis, n_shared: int) -> Change:
    """Fit another source's lines against the reference's solution. The two lists' errors no longer cancel."""
    own = reference.seen
    match = nearest(own.trace, other.trace)
    wavelength = reference.solution.wavelength(own.row[match], other.pixel)
    use = (own.trace[match] == other.trace) & np.isfinite(wavelength) & (own.wavelength_rises == other.wavelength_rises)
    design = basis.design(other.order, other.pixel)[use]
    if not _determines(design):
        return _undetermined(n_shared)
    velocity = C_M_S * np.log(other.true_wavelength / wavelength)[use]
    if _misnumbered(velocity, other.order[use]):
        return _undetermined(n_shared)
    values, covariance = fit_velocities(design, velocity, other.error_m_s[use] ** 2)
    # The reference's solution is only as sure as its own lines.
    weighted = basis.design(own.order, own.pixel) / own.error_m_s[:, None]
    variance = np.diag(covariance + np.linalg.pinv(weighted.T @ weighted)).copy()
    variance[0] += LISTS_M_S**2
    return Change(n_shared, values, np.sqrt(variance))


def _m_s_per_px(solution: Solution, row: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """Return the dispersion as a velocity, also just past the calibrated pixels, where a line may have moved to."""
    whole = replace(solution.across_gaps(), pixel_range=np.tile([-np.inf, np.inf], (solution.shape[0], 1)))
    return C_M_S * whole.dispersion(row, pixel) / whole.wavelength(row, pixel)


def _determines(design: np.ndarray) -> bool:
    """Tell whether there are enough lines, spread widely enough, to fit all the terms."""
    if len(design) < MIN_LINES:
        return False
    # Scaled so, the terms are orthonormal over lines that are spread evenly.
    scaled = design * np.sqrt([(2 * i + 1) * (2 * j + 1) for i, j in TERMS])
    return bool(np.linalg.eigvalsh(scaled.T @ scaled / len(design))[0] > MOST_INFLATION**-2)


def _misnumbered(velocity: np.ndarray, order: np.ndarray) -> bool:
    """Tell whether the change is over half an order, which means that the frames number their orders differently."""
    return bool(np.median(abs(velocity) * order) > C_M_S / 2)


def _undetermined(n_shared: int) -> Change:
    return Change(n_shared, np.full(len(TERMS), np.nan), np.full(len(TERMS), np.nan))
