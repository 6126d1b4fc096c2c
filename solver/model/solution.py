"""A wavelength solution, apart from how it was found."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legder, legvander
from numpy.typing import ArrayLike

from .medium import Medium, from_vacuum, to_vacuum
from .regression import order_basis, scaled_pixel


@dataclass(frozen=True, eq=False)
class Surface:
    """m·λ = Σ a_qc P_q(m) P_c(x) over some rows, with m and x scaled to ±1 and P the Legendre polynomials."""

    rows: np.ndarray
    order_domain: tuple[float, float]
    """The order numbers that are scaled to −1 and +1."""
    coefficients: np.ndarray
    """a_qc in vacuum Å."""
    covariance: np.ndarray
    """Of the flattened a_qc."""
    row_terms: np.ndarray | None = None
    """What each of `rows` adds to its Legendre series in x, where one surface was not enough."""
    row_covariance: np.ndarray | None = None
    """With `row_terms`, the covariance of each row's whole series."""

    @property
    def degrees(self) -> tuple[int, int]:
        """In the pixel and in the order."""
        return self.coefficients.shape[1] - 1, self.coefficients.shape[0] - 1


@dataclass(frozen=True, eq=False)
class Solution:
    """Maps pixel to wavelength and back. Rows and pixels count from 0, in the file's own orientation.

    Wherever the lines do not vouch for it, the answer is NaN.
    """

    shape: tuple[int, int]
    orders: np.ndarray
    """The physical order number of each row; 0 for a row that is no order, or cannot be told."""
    pixel_range: np.ndarray
    """For each row, the first and last calibrated pixel; NaN if there are none."""
    surfaces: tuple[Surface, ...]
    """More than one if chips or fibres in the array are offset from each other, or an order is missing."""

    @property
    def m0(self) -> int:
        """The order number of the reddest row."""
        return int(self.orders[self.orders > 0].min())

    @property
    def red_row_first(self) -> bool:
        known = self.orders[self.orders > 0]
        return bool(known[0] <= known[-1])

    @property
    def wavelength_rises(self) -> bool:
        """With the pixel."""
        return bool(self.surfaces[0].coefficients[0, 1] > 0)

    @property
    def calibrated(self) -> np.ndarray:
        """Which rows have wavelengths."""
        return np.isfinite(self.pixel_range[:, 0])

    def wavelength(self, row: ArrayLike, pixel: ArrayLike, *, medium: Medium = "vacuum") -> np.ndarray:
        """In Å. `row` and `pixel` broadcast together."""
        return from_vacuum(self._evaluate(self._series[0], row, pixel), medium)

    def wavelengths(self, *, medium: Medium = "vacuum") -> np.ndarray:
        """At every pixel of every row."""
        return self.wavelength(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]), medium=medium)

    def dispersion(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """dλ/dx in vacuum Å per pixel."""
        return self._evaluate(legder(self._series[0], axis=1) * 2 / (self.shape[1] - 1), row, pixel)

    def uncertainty(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """1σ of the wavelength in Å, from the fit's covariance. Errors common to the whole list are not in it."""
        rows, basis, inside = self._locate(row, pixel, self._series[0].shape[1])
        variance = np.einsum("...c,...cd,...d->...", basis, self._series[1][rows], basis)
        return np.where(inside, np.sqrt(np.maximum(variance, 0)), np.nan)

    def pixel(self, row: ArrayLike, wavelength: ArrayLike, *, medium: Medium = "vacuum") -> np.ndarray:
        """Where a wavelength falls in a row."""
        rows, wanted = np.broadcast_arrays(np.asarray(row), to_vacuum(wavelength, medium))
        first, last = self.pixel_range[self._checked(rows), 0] - 0.5, self.pixel_range[rows, 1] + 0.5
        pixel = (first + last) / 2
        for _ in range(8):
            miss = (wanted - self.wavelength(rows, pixel)) / self.dispersion(rows, pixel)
            pixel = np.clip(pixel + miss, first, last)
        return np.where(abs(miss) < 1e-6, pixel, np.nan)

    @cached_property
    def _series(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, λ as a Legendre series in the scaled pixel, and that series' covariance."""
        terms = max(surface.coefficients.shape[1] for surface in self.surfaces)
        series, covariance = np.zeros((self.shape[0], terms)), np.zeros((self.shape[0], terms, terms))
        for surface in self.surfaces:
            (order_terms, used), orders = surface.coefficients.shape, self.orders[surface.rows, None]
            along = order_basis(orders[:, 0], surface.order_domain, order_terms)
            own = 0 if surface.row_terms is None else surface.row_terms
            series[surface.rows, :used] = (along @ surface.coefficients + own) / orders
            spread = surface.row_covariance
            if spread is None:
                blocks = surface.covariance.reshape(order_terms, used, order_terms, used)
                spread = np.einsum("rq,qcpd,rp->rcd", along, blocks, along, optimize=True)
            covariance[surface.rows, :used, :used] = spread / orders[:, None] ** 2
        return series, covariance

    def _checked(self, rows: np.ndarray) -> np.ndarray:
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= self.shape[0]):
            raise IndexError(f"rows must be integers from 0 to {self.shape[0] - 1}; a row is not an order number")
        return rows.astype(int)

    def _locate(self, row: ArrayLike, pixel: ArrayLike, terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, pixels = self._checked(np.asarray(row)), np.asarray(pixel, float)
        inside = (pixels >= self.pixel_range[rows, 0] - 0.5) & (pixels <= self.pixel_range[rows, 1] + 0.5)
        basis = legvander(scaled_pixel(pixels, self.shape[1]), terms - 1).reshape(*pixels.shape, terms)
        return rows, basis, inside

    def _evaluate(self, series: np.ndarray, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        rows, basis, inside = self._locate(row, pixel, series.shape[1])
        return np.where(inside, np.einsum("...c,...c->...", basis, series[rows]), np.nan)
