"""What a solution's error is beyond its covariance, which knows only the terms that were kept."""

from collections.abc import Callable

import numpy as np

from ..model.regression import Fit, pixel_basis
from ..numerics.tables import looked_up

# The error is kept at this many evenly spaced pixels of each row.
PLACES = 65
# A row's lines cannot check each other if there are only this many. All are then wrong together this often, by about
# this many line widths: they are blends, or saturated, or of a shape that misleads the fit.
LONE_LINES, WRONG_TOGETHER, WRONG_FWHM = 3, 0.02, 0.5


def extra_variance(model: Fit, flexible: Fit, of_terms: np.ndarray | None, n_pixels: int) -> np.ndarray:
    """Of m·λ, for (rows, places). The terms that were dropped are not known to be zero: `flexible` has them free."""
    basis = pixel_basis(np.linspace(-1, 1, PLACES))[None]
    dropped = (
        np.maximum(flexible.variance(basis) - model.variance(basis), 0)
        + (flexible.value(basis) - model.value(basis)) ** 2
    )
    return (dropped + looked_up(of_terms, np.linspace(0, n_pixels - 1, PLACES))).astype(np.float32)


def lone_lines_variance(
    model: Fit,
    without: Callable[[np.ndarray], Fit],
    fitted: np.ndarray,
    basis: np.ndarray,
    per_px: np.ndarray,
    fwhm_px: float,
) -> np.ndarray:
    """Return the variance of m·λ, for (rows, places), that comes of trusting the rows which have very few lines.

    It is how far each such row's lines have moved the surface, squared, times the chance that they are wrong. That
    chance is large if the other rows say otherwise. `fitted`, `basis` and `per_px` are of (rows, peaks), and `without`
    gives the model less some of those.
    """
    places, count = pixel_basis(np.linspace(-1, 1, PLACES))[None], fitted.sum(axis=1)
    variance = np.zeros((len(fitted), PLACES), np.float32)
    for row in np.flatnonzero((count > 0) & (count <= LONE_LINES)):
        rest, own = without(fitted & (np.arange(len(fitted)) == row)[:, None]), fitted[row]
        moved = np.mean((model.value(basis) - rest.value(basis))[row, own] / per_px[row, own])
        before, after = (np.mean(each.variance(basis)[row, own] / per_px[row, own] ** 2) for each in (rest, model))
        # The share of the lines' miss that the surface has followed, and what that would be for right and wrong lines.
        followed = max(1 - after / before, 1e-6)
        right, wrong = followed * before, followed * before + (followed * WRONG_FWHM * fwhm_px) ** 2
        odds = WRONG_TOGETHER * np.sqrt(right / wrong) * np.exp(min(moved**2 * (1 / right - 1 / wrong) / 2, 50))
        variance += odds / (1 + odds) * (model.value(places) - rest.value(places)) ** 2
    return variance
