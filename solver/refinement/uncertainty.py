"""Estimate a solution's error beyond its covariance, which knows only the terms that were kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.regression import Fit, Prior, pixel_basis

# The error is kept at this many evenly spaced pixels of each row.
PLACES = 65
# The sizes that the dropped terms may have, as shares of their prior's. Each is as likely as the next.
DROPPED_SCALES = (1, 0.2, 0.04, 0.008)
# A gap between a row's lines is wide if it is over this much in u, and this many times their mean spacing.
WIDE_GAP, RARE_GAP = 0.3, 5
# A row's lines cannot check each other if there are only this many. All are then wrong together this often, by about
# this many line widths: they are blends, or saturated, or of a shape that misleads the fit.
LONE_LINES, WRONG_TOGETHER, WRONG_FWHM = 3, 0.02, 0.5


def extra_variance(model: Fit, prior: Prior, fit: Callable[[Prior], Fit], fitted_u: np.ndarray) -> np.ndarray:
    """Return the variance of m·λ, for (rows, places), from the terms of `prior` that `model` has dropped.

    Those are not known to be zero. Their prior is wide enough for any spectrograph, and among the lines it also stands
    for what no polynomial follows. Far from any line it would swamp the error, so narrower ones are tried there too,
    and each counts by how well it predicts the lines. `fit` fits the lines under a prior, and `fitted_u` has their
    places, for (rows, peaks), with NaN for any other peak.
    """
    basis, kept = pixel_basis(np.linspace(-1, 1, PLACES))[None], tuple(map(slice, model.coefficients.shape))
    mean, is_dropped = np.zeros(prior.mean.shape), np.ones(prior.mean.shape, bool)
    mean[kept], is_dropped[kept] = model.coefficients[tuple(map(slice, mean.shape))], False
    is_bare, evidence, variances = _is_bare(fitted_u), [], []
    for scale in DROPPED_SCALES if is_dropped.any() and is_bare.any() else (1,):
        narrowing = np.where(is_dropped, scale, 1).ravel()
        richer = fit(replace(prior, mean=mean, precision=prior.precision / np.outer(narrowing, narrowing)))
        sigma = np.sqrt(richer.covariance.diagonal())
        correlation, moved = richer.covariance / np.outer(sigma, sigma), (richer.coefficients - mean).ravel() / sigma
        fitness = moved @ np.linalg.solve(correlation, moved) + np.linalg.slogdet(correlation)[1]
        evidence.append(fitness / 2 + np.log(sigma / narrowing).sum())
        apart = richer.value(basis) - model.value(basis)
        variances.append(np.maximum(richer.variance(basis) - model.variance(basis), 0) + apart**2)
    weighed = np.average(variances, axis=0, weights=np.exp(np.array(evidence) - max(evidence)))
    return np.where(is_bare, weighed, variances[0]).astype(np.float32)


def _is_bare(fitted_u: np.ndarray) -> np.ndarray:
    """Return which (rows, places) lie in a row of very few lines, or in a wide gap between a row's lines."""
    places, count = np.linspace(-1, 1, PLACES), np.isfinite(fitted_u).sum(axis=1)
    is_bare = np.repeat(count[:, None] <= LONE_LINES, PLACES, axis=1)
    rising = np.sort(fitted_u, axis=1)
    gaps = np.diff(rising, axis=1)
    for row, place in np.argwhere(gaps > np.maximum(WIDE_GAP, RARE_GAP * 2 / np.maximum(count, 1))[:, None]):
        is_bare[row] |= (places > rising[row, place]) & (places < rising[row, place + 1])
    return is_bare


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
