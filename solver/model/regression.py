"""Fit the paper's model, m·λ = Σ a_qc P_q(m) P_c(u), with a prior that keeps unconstrained terms small."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legder, legvander

from ..numerics.linear import inverse

MIN_ORDER, MAX_ORDER = 3, 400
MAX_PIXEL_DEGREE, MAX_ORDER_DEGREE = 8, 9
# Prior σ of a_qc as a fraction of a row's half span: two to three times the largest that real spectrographs show.
_ACROSS = np.array([1, 1, 0.15, 0.008, 1.5e-3, 4e-4, 1.2e-4, 5e-5, 2e-5])
_ALONG_CENTRE = np.array([3, 0.15, 0.05, 0.015, 5e-3, 1.5e-3, 6e-4, 2.5e-4, 1e-4, 5e-5])
_ALONG = np.array([1, 0.3, 0.15, 0.07, 0.03, 0.015, 8e-3, 4e-3, 2e-3, 1e-3])
_ACROSS_MIXED = np.array([0, 0.06, 0.012, 3e-3, 1e-3, 3e-4, 1e-4, 4e-5, 2e-5])
PRIOR_SIGMA = np.outer(_ALONG, _ACROSS_MIXED)
PRIOR_SIGMA[0], PRIOR_SIGMA[:, 0] = _ACROSS, _ALONG_CENTRE
# Rows that reach over this share of their wavelength each way are of low orders. Those differ this much more in shape.
WIDE_ROW, WIDE_ROW_FREEDOM = 0.1, 3.0
# How a row's own terms fall off with their degree: if it is only shifted along, and if it was resampled as well.
SHIFTED = np.array([1, 0.25, 0.03, 0.01, 0, 0, 0, 0, 0])
RESAMPLED = np.array([1, 0.8, 0.5, 0.3, 0, 0, 0, 0, 0])
# Rows whose second term is within this share of their first of an even grid's were resampled. A grating's is further.
RESAMPLED_BEND = 0.002
SMOOTH = np.zeros(MAX_PIXEL_DEGREE + 1)
_DERIVATIVE = legder(np.eye(MAX_PIXEL_DEGREE + 1), axis=1)


def check_hints(m0: int | None, degrees: tuple[int, int] | None) -> None:
    """Raise ValueError if `m0` or `degrees`, (in pixel, in order), is out of range. Either may be None."""
    if degrees is not None and not (1 <= degrees[0] <= MAX_PIXEL_DEGREE and 0 <= degrees[1] <= MAX_ORDER_DEGREE):
        raise ValueError(f"degrees must be 1 to {MAX_PIXEL_DEGREE} in pixel and 0 to {MAX_ORDER_DEGREE} in order")
    if m0 is not None and not 1 <= m0 <= MAX_ORDER:
        raise ValueError(f"m0 must be 1 to {MAX_ORDER}, not {m0}")


def is_resampled(series: np.ndarray) -> bool:
    """Return whether the rows' Legendre series, (rows, terms), are those of an even grid in λ or in ln λ."""
    bend = np.median(series[:, 2] / series[:, 1]) if series.shape[1] > 2 else 1.0
    return bool(min(abs(bend), abs(bend - np.median(series[:, 1] / series[:, 0]) / 3)) < RESAMPLED_BEND)


def scaled_pixel(pixel: np.ndarray, n_pixels: int) -> np.ndarray:
    """Return the scaled pixel u, which is −1 at the first pixel of a row and +1 at the last."""
    return 2 * pixel / (n_pixels - 1) - 1


def order_basis(orders: np.ndarray, domain: tuple[float, float], terms: int) -> np.ndarray:
    """Return the Legendre polynomials at each order number, as (orders, terms), with `domain` scaled to ±1."""
    return legvander((2 * orders - domain[0] - domain[1]) / (domain[1] - domain[0]), terms - 1)


@lru_cache(64)
def _order_products(
    orders: tuple[float, ...], domain: tuple[float, float], terms: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return `order_basis`, and the products of each pair of its terms as (orders, terms²).

    The result is cached, since a frame is fitted some fifty times with the same orders.
    """
    along = order_basis(np.array(orders), domain, terms)
    return along, (along[:, :, None] * along[:, None, :]).reshape(len(orders), -1)


def pixel_basis(u: np.ndarray) -> np.ndarray:
    """Return the Legendre polynomials up to `MAX_PIXEL_DEGREE` at the scaled pixels `u`, along a new last axis."""
    return np.ascontiguousarray(legvander(u, MAX_PIXEL_DEGREE))


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian prior on the coefficients a_qc of the model."""

    order_domain: tuple[float, float]
    mean: np.ndarray
    """The mean of the a_qc in Å, of shape (order terms, pixel terms)."""
    precision: np.ndarray
    """The inverse covariance of the flattened a_qc."""
    informed: bool
    """True if the mean is a known surface, not a rough start."""
    resampled: bool = False
    """True if the rows may share one step in λ, so that their span in m·λ grows with m."""

    @classmethod
    def around(
        cls, mean: np.ndarray, order_domain: tuple[float, float], looseness: float = 1.0, resampled: bool = False
    ) -> Self:
        """Return a prior centred on the coefficients `mean`, with the widths of a blind search times `looseness`.

        A `looseness` under 1 marks the prior as `informed`.
        """
        sigma = PRIOR_SIGMA[: mean.shape[0], : mean.shape[1]] * abs(mean[0, 1]) * looseness
        sigma[1:2, :2] *= np.array([2, 15]) if resampled else 1
        sigma[1:, 1:] *= WIDE_ROW_FREEDOM if abs(mean[0, 1]) > WIDE_ROW * mean[0, 0] and not resampled else 1
        return cls(order_domain, mean, np.diag(sigma.ravel() ** -2.0), looseness < 1, resampled)

    def resized(self, terms: tuple[int, int], looseness: float = 1.0) -> Self:
        """Return a prior with the mean padded or cut to `terms`, (order terms, pixel terms).

        Its widths are those of a blind search, times `looseness`.
        """
        mean = np.zeros(PRIOR_SIGMA.shape)
        mean[: self.mean.shape[0], : self.mean.shape[1]] = self.mean
        return self.around(mean[: terms[0], : terms[1]], self.order_domain, looseness, self.resampled)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model of m·λ: the coefficients a_qc, each row's Legendre series, and their covariances.

    The methods take a `basis` of (rows, points, terms) from `pixel_basis`, and return arrays of (rows, points).
    """

    order_domain: tuple[float, float]
    coefficients: np.ndarray
    covariance: np.ndarray
    series: np.ndarray
    """For each row, m·λ as a Legendre series in u, with the row's own terms in."""
    series_covariance: np.ndarray

    def value(self, basis: np.ndarray) -> np.ndarray:
        """Return the fitted m·λ, in Å, at the points whose `pixel_basis` is given."""
        return (basis[..., : self.series.shape[1]] @ self.series[..., None])[..., 0]

    def variance(self, basis: np.ndarray) -> np.ndarray:
        """Return the variance of the fitted m·λ, in Å², at the points whose `pixel_basis` is given."""
        basis = basis[..., : self.series.shape[1]]
        return np.maximum(np.einsum("...c,...c->...", basis @ self.series_covariance, basis), 0)

    def slope(self, basis: np.ndarray) -> np.ndarray:
        """Return the derivative d(m·λ)/du, in Å, at the points whose `pixel_basis` is given."""
        terms = self.series.shape[1]
        return (basis[..., : terms - 1] @ (self.series @ _DERIVATIVE[:terms, : terms - 1])[..., None])[..., 0]

    def left_out(self, basis: np.ndarray, value: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the leave-one-out prediction of m·λ at each point, and the variance of that prediction.

        `value` and `weight` are those with which the points were fitted.
        """
        fitted, variance = self.value(basis), self.variance(basis)
        rest = np.maximum(1 - weight * variance, 1e-9)
        return value - (value - fitted) / rest, variance / rest


@dataclass(frozen=True, eq=False)
class Points:
    """The measurements of m·λ that are to be fitted.

    `value`, in Å, and its inverse variance `weight` are (rows, points). `orders` is (rows,), and `basis` is the points'
    `pixel_basis`. The points of a row share their order, so they enter a fit only through that row's small matrix of
    moments.
    """

    orders: np.ndarray
    basis: np.ndarray
    value: np.ndarray
    weight: np.ndarray

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's matrix of moments, its weighted mean value, and the weighted sums of basis × (value − mean).

        Subtracting the mean keeps the sums precise.
        """
        weighted = (self.basis * self.weight[..., None]).transpose(0, 2, 1)
        level = (self.weight * self.value).sum(axis=1, keepdims=True) / (
            self.weight.sum(axis=1, keepdims=True) + 1e-300
        )
        return weighted @ self.basis, level, weighted @ (self.value - level)[..., None]

    def fit(self, prior: Prior, row_sigma: np.ndarray = SMOOTH) -> Fit:
        """Fit the model to the points by weighted least squares, under the prior.

        `row_sigma` is the prior σ, in Å, of each Legendre term that a row may add to the surface. By default it adds
        none.
        """
        (order_terms, terms), rows = prior.mean.shape, len(self.orders)
        along, outer = _order_products(tuple(self.orders.tolist()), tuple(prior.order_domain), order_terms)
        (moments, level, pull), expected = self._sums, along @ prior.mean
        moments, about_level = moments[:, :terms, :terms], expected - level * (np.arange(terms) == 0)
        pull, own = pull[:, :terms] - moments @ about_level[..., None], row_sigma[:terms, None] ** 2
        if has_own := row_sigma.any():
            # The share of a row's evidence that its own terms leave to the surface.
            passed = np.linalg.inv(np.eye(terms) + moments * own.T)
            moments, pull = passed @ moments, passed @ pull
        blocks = (order_terms, order_terms, terms, terms)
        normal = (outer.T @ moments.reshape(rows, -1)).reshape(blocks).transpose(0, 2, 1, 3)
        covariance = inverse(normal.reshape(prior.precision.shape) + prior.precision)
        change = (covariance @ (along.T @ pull[..., 0]).ravel()).reshape(order_terms, terms)
        by_order = covariance.reshape(order_terms, terms, order_terms, terms).transpose(0, 2, 1, 3)
        moved, unsure = along @ change, (outer @ by_order.reshape(order_terms**2, -1)).reshape(-1, terms, terms)
        if has_own:
            back = passed.transpose(0, 2, 1)
            moved, unsure = (back @ moved[..., None] + own * pull)[..., 0], back @ unsure @ passed + own * passed
        return Fit(prior.order_domain, prior.mean + change, covariance, expected + moved, unsure)


def fit(
    prior: Prior,
    orders: np.ndarray,
    basis: np.ndarray,
    value: np.ndarray,
    weight: np.ndarray,
    row_sigma: np.ndarray = SMOOTH,
) -> Fit:
    """Fit the model to measurements of m·λ by weighted least squares, under the prior.

    `Points` and `Points.fit` describe the arguments.
    """
    return Points(orders, basis, value, weight).fit(prior, row_sigma)


def line_design(
    prior: Prior, orders: np.ndarray, basis: np.ndarray, used: np.ndarray, row_sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the design matrix of `fit` at the `used` points, as (points, terms), and the terms' prior precision.

    The a_qc come first, and then the own terms of each row that has a used point.
    """
    row, (order_terms, terms), own = np.nonzero(used)[0], prior.mean.shape, np.flatnonzero(row_sigma)
    along, across = order_basis(orders, prior.order_domain, order_terms)[row], basis[used]
    design = (along[:, :, None] * across[:, None, :terms]).reshape(len(row), -1)
    rows, place = np.unique(row, return_inverse=True)
    by_row = np.zeros((len(row), len(rows), len(own)))
    by_row[np.arange(len(row)), place] = across[:, own]
    precision = np.diag(np.r_[np.zeros(design.shape[1]), np.tile(row_sigma[own] ** -2.0, len(rows))])
    precision[: design.shape[1], : design.shape[1]] = prior.precision
    return np.c_[design, by_row.reshape(len(row), -1)], precision
