"""The wavelength solution and its polynomial surfaces, without any record of how they were found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legder, legvander
from numpy.typing import ArrayLike

from ..numerics.tables import looked_up
from .medium import Medium, from_vacuum, to_vacuum, vacuum_range
from .regression import order_basis, scaled_pixel


@dataclass(frozen=True, eq=False)
class Surface:
    """A polynomial that gives m·λ from the order number m and the pixel x, for some rows of a solution.

    m·λ = Σ a_qc P_q(m) P_c(x), where m and x are scaled to ±1 and P are the Legendre polynomials.
    """

    rows: np.ndarray
    """The indices of the solution's rows that the surface covers."""
    order_domain: tuple[float, float]
    """The order numbers that are scaled to −1 and +1."""
    coefficients: np.ndarray
    """The a_qc in vacuum Å, of shape (order terms, pixel terms)."""
    covariance: np.ndarray
    """The covariance of the flattened a_qc, in Å²."""
    row_terms: np.ndarray | None = None
    """What each of `rows` adds to its Legendre series in x, where one surface was not enough."""
    row_covariance: np.ndarray | None = None
    """With `row_terms`, the covariance of each row's whole series."""
    detector: np.ndarray | None = None
    """The detector's correction to m·λ in every row: a table of (2, points), pixels and Å, interpolated linearly."""
    brightness: np.ndarray | None = None
    """The correction to m·λ for a line's brightness: a table of ln flux and Å. It is zero for the brightest."""
    extra_variance: np.ndarray | None = None
    """The variance of m·λ beyond `covariance`, for each of `rows`, at evenly spaced pixels from first to last."""

    def __repr__(self) -> str:
        # The order domain is left out, since a surface does not know whether its order numbers are withheld.
        parts = [f"{len(self.rows)} rows", "degree {} in pixel and {} in order".format(*self.degrees)]
        terms = {"row": self.row_terms, "detector": self.detector, "brightness": self.brightness}
        parts += [f"{name} terms" for name, values in terms.items() if values is not None]
        return f"<Surface: {', '.join(parts)}>"

    @property
    def degrees(self) -> tuple[int, int]:
        """The degrees of the polynomial, as (degree in pixel, degree in order)."""
        return self.coefficients.shape[1] - 1, self.coefficients.shape[0] - 1

    def series_covariance(self, orders: np.ndarray) -> np.ndarray:
        """Return the covariance of each row's Legendre series for m·λ.

        Args:
            orders: The order number of each of `rows`, of shape (rows,).

        Returns:
            Covariances in Å², of shape (rows, pixel terms, pixel terms).
        """
        if self.row_covariance is not None:
            return self.row_covariance
        along, blocks = order_basis(orders, self.order_domain, len(self.coefficients)), self.coefficients.shape * 2
        return np.einsum("rq,qcpd,rp->rcd", along, self.covariance.reshape(blocks), along, optimize=True)


@dataclass(frozen=True, eq=False)
class Solution:
    """A wavelength solution, which maps pixel to wavelength and back.

    Rows and pixels count from 0, in the file's own orientation. The answer is NaN wherever the matched lines do not
    support the solution.

    The methods share these arguments. Arrays broadcast together, and the result has their broadcast shape.

    - `row`: integer row indices. A row is not an order number.
    - `pixel`: positions along the row, which may be fractional.
    - `medium`: "vacuum" or "air", for the wavelengths that are given or returned.
    """

    shape: tuple[int, int]
    """The (rows, pixels) of the spectra."""
    orders: np.ndarray
    """The physical order number of each row; 0 for a row that is no order, or cannot be told."""
    pixel_range: np.ndarray
    """For each row, the first and last calibrated pixel; NaN if there are none."""
    surfaces: tuple[Surface, ...]
    """The polynomials. There are several if chips or fibres are offset from each other, or an order is missing."""
    gaps: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """Stretches with no wavelengths inside a row's range: the row, and the last and next pixel that have them."""
    presumed_orders: np.ndarray | None = None
    """Where the order numbers are in doubt, `orders` is all 0, and these are the numbers that the surfaces use."""

    def __repr__(self) -> str:
        rows = np.flatnonzero(self.calibrated)
        size = f"{len(rows)} of {self.shape[0]} rows calibrated, {self.shape[1]} pixels"
        ends = self.wavelength(rows[:, None], self.pixel_range[rows]) if len(rows) else np.zeros(0)
        return f"<Solution: {self.describe_orders()}, {size}, {vacuum_range(ends)}>"

    def describe_orders(self) -> str:
        """Return the range of the order numbers as text, such as "orders 52-118", or say that they are withheld."""
        if self.orders_withheld:
            return "order numbers withheld"
        known = self.orders[self.orders > 0]
        return f"orders {known.min()}-{known.max()}" if known.size else "no orders"

    @property
    def m0(self) -> int:
        """The order number of the reddest row; 0 if the numbers are withheld."""
        return 0 if self.orders_withheld else int(self.orders[self.orders > 0].min())

    @property
    def orders_withheld(self) -> bool:
        """True if the order numbers are in doubt, so that `orders` is all 0."""
        return self.presumed_orders is not None

    def as_presumed(self) -> Solution:
        """Return the solution with its presumed order numbers in `orders`, or itself if none are withheld.

        Presumed numbers are right relative to each other, but may all be off by the same amount.
        """
        return self if self.presumed_orders is None else replace(self, orders=self._orders, presumed_orders=None)

    def without_orders(self) -> Solution:
        """Return a copy whose order numbers are withheld: they move to `presumed_orders`, and `orders` is all 0."""
        return replace(self, orders=0 * self.orders, presumed_orders=self._orders)

    @property
    def _orders(self) -> np.ndarray:
        """The order numbers that the surfaces use, even if they are withheld."""
        return self.orders if self.presumed_orders is None else self.presumed_orders

    @property
    def red_row_first(self) -> bool:
        """True if the rows run from red to blue, so that the order number rises with the row."""
        known = self._orders[self._orders > 0]
        return bool(known[0] <= known[-1])

    @property
    def wavelength_rises(self) -> bool:
        """True if the wavelength increases with the pixel along a row."""
        return bool(self.surfaces[0].coefficients[0, 1] > 0)

    @property
    def calibrated(self) -> np.ndarray:
        """A boolean array of shape (rows,) that is true for each row that has wavelengths."""
        return np.isfinite(self.pixel_range[:, 0])

    def ranges(self, row: int) -> np.ndarray:
        """Return the pixel ranges in which one row has wavelengths.

        Args:
            row: The index of one row.

        Returns:
            The first and last pixel of each range, rising, of shape (ranges, 2). It is empty for an uncalibrated row.

        Raises:
            IndexError: If there is no such row.
        """
        row = range(self.shape[0])[row]
        ends = np.append(self.pixel_range[row], self.gaps[self.gaps[:, 0] == row, 1:])
        return np.sort(ends[np.isfinite(ends)]).reshape(-1, 2)

    def covers(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """Return whether the solution has a wavelength at each row and pixel.

        Args:
            row: Row indices.
            pixel: Positions along the row. A calibrated range reaches half a pixel beyond its first and last pixel.

        Returns:
            Booleans, in the broadcast shape of the arguments.

        Raises:
            IndexError: If `row` is not an integer index of a row.
        """
        rows, pixels = self._checked(np.asarray(row)), np.asarray(pixel, float)
        inside = (pixels >= self.pixel_range[rows, 0] - 0.5) & (pixels <= self.pixel_range[rows, 1] + 0.5)
        for its_row, last, following in self.gaps:
            inside = inside & ~((rows == its_row) & (pixels > last + 0.5) & (pixels < following - 0.5))
        return inside

    def within(self, pixel_range: np.ndarray) -> Solution:
        """Return a copy that has wavelengths only inside the given pixel range of each row.

        Args:
            pixel_range: The first and last pixel to keep, of shape (rows, 2). NaN leaves a row without wavelengths.
        """
        first, last = np.maximum(self.pixel_range, pixel_range)[:, 0], np.minimum(self.pixel_range, pixel_range)[:, 1]
        stretches = (np.clip(self.ranges(row), first[row], last[row]) for row in range(self.shape[0]))
        return self.with_ranges([each[each[:, 1] > each[:, 0]] for each in stretches])

    def with_ranges(self, ranges: Sequence[np.ndarray]) -> Solution:
        """Return a copy whose calibrated pixel ranges are replaced by `ranges`.

        Args:
            ranges: For each row, first and last pixels of shape (ranges, 2), as `Solution.ranges` returns them.
        """
        ends = [(each[0, 0], each[-1, 1]) if len(each) else (np.nan, np.nan) for each in ranges]
        gaps = [(row, *gap) for row, each in enumerate(ranges) for gap in each.ravel()[1:-1].reshape(-1, 2)]
        return replace(self, pixel_range=np.array(ends, float), gaps=np.array(gaps, float).reshape(-1, 3))

    def across_gaps(self) -> Solution:
        """Return the solution with wavelengths in its `gaps` too, taken from the surfaces.

        The matched lines do not support those wavelengths.
        """
        return replace(self, gaps=self.gaps[:0]) if len(self.gaps) else self

    def wavelength(
        self, row: ArrayLike, pixel: ArrayLike, *, medium: Medium = "vacuum", flux: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the wavelength in Å at each row and pixel.

        Args:
            row: Row indices.
            pixel: Positions along the row.
            medium: "vacuum" or "air".
            flux: The total flux of a line at each position, as in `Peaks.flux`. It corrects for a shift that depends on
                brightness, if the solution has one. By default the wavelength is that for the brightest lines.

        Returns:
            Wavelengths in the broadcast shape of the arguments, with NaN outside the calibrated ranges.

        Raises:
            IndexError: If `row` is not an integer index of a row.
            ValueError: If `medium` is neither "vacuum" nor "air".
        """
        vacuum = self._evaluate(self._series[0], row, pixel)
        for surface in self.surfaces:
            if surface.detector is not None or (flux is not None and surface.brightness is not None):
                extra = looked_up(surface.detector, np.asarray(pixel, float))
                extra = (
                    extra if flux is None else extra + looked_up(surface.brightness, np.log(np.maximum(flux, 1e-300)))
                )
                vacuum = vacuum + extra * np.isin(row, surface.rows) / np.maximum(self._orders[np.asarray(row, int)], 1)
        return from_vacuum(vacuum, medium)

    def wavelengths(self, *, medium: Medium = "vacuum") -> np.ndarray:
        """Return the wavelength in Å at every pixel of every row.

        Args:
            medium: "vacuum" or "air".

        Returns:
            Wavelengths of shape (rows, pixels), with NaN outside the calibrated ranges.

        Raises:
            ValueError: If `medium` is neither "vacuum" nor "air".
        """
        return self.wavelength(np.arange(self.shape[0])[:, None], np.arange(self.shape[1]), medium=medium)

    def dispersion(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """Return the dispersion dλ/dx, in vacuum Å per pixel, at each row and pixel.

        Args:
            row: Row indices.
            pixel: Positions along the row.

        Returns:
            Dispersions in the broadcast shape of the arguments, with NaN outside the calibrated ranges. They are
                negative if the wavelength falls with the pixel, and leave out `Surface.detector`.

        Raises:
            IndexError: If `row` is not an integer index of a row.
        """
        return self._evaluate(legder(self._series[0], axis=1) * 2 / (self.shape[1] - 1), row, pixel)

    def uncertainty(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """Return the 1σ error of the wavelength, in Å, at each row and pixel.

        It includes an allowance for what the model may lack. It leaves out errors common to the whole line list.

        Args:
            row: Row indices.
            pixel: Positions along the row.

        Returns:
            Errors in the broadcast shape of the arguments, with NaN outside the calibrated ranges.

        Raises:
            IndexError: If `row` is not an integer index of a row.
        """
        rows, basis, inside = self._locate(row, pixel, self._series[0].shape[1])
        variance = ((basis[..., None, :] @ self._series[1][rows])[..., 0, :] * basis).sum(axis=-1)
        for surface in self.surfaces:
            if (grid := surface.extra_variance) is not None:
                own = np.zeros((self.shape[0], grid.shape[1]))
                own[surface.rows] = grid / self._orders[surface.rows, None] ** 2
                place = np.clip(np.nan_to_num(np.asarray(pixel, float)) / (self.shape[1] - 1), 0, 1 - 1e-9) * (
                    grid.shape[1] - 1
                )
                left = place.astype(int)
                variance = variance + own[rows, left] + (place - left) * np.diff(own)[rows, left]
        return np.where(inside, np.sqrt(np.maximum(variance, 0)), np.nan)

    def with_rows(self, place: np.ndarray, n_rows: int) -> Solution:
        """Return a copy whose rows are moved to new indices, in an array of `n_rows` rows.

        Args:
            place: The new index of each present row, of shape (rows,). −1 drops the row.
            n_rows: The number of rows in the copy. Those that no row moves to are uncalibrated.
        """
        kept, orders, pixel_range = place >= 0, np.zeros(n_rows, int), np.full((n_rows, 2), np.nan)
        orders[place[kept]], pixel_range[place[kept]] = self._orders[kept], self.pixel_range[kept]
        surfaces = []
        for surface in self.surfaces:
            keep = kept[surface.rows]
            by_row = {name: getattr(surface, name) for name in ("row_terms", "row_covariance", "extra_variance")}
            by_row = {name: values[keep] for name, values in by_row.items() if values is not None}
            if keep.any():
                surfaces.append(replace(surface, rows=place[surface.rows[keep]], **by_row))
        gaps = np.c_[place[self.gaps[:, 0].astype(int)], self.gaps[:, 1:]]
        moved = Solution((n_rows, self.shape[1]), orders, pixel_range, tuple(surfaces), gaps[gaps[:, 0] >= 0])
        return moved.without_orders() if self.orders_withheld else moved

    def uncertainties(self) -> np.ndarray:
        """Return the 1σ error of the wavelength, in Å, at every pixel of every row.

        Returns:
            Errors of shape (rows, pixels), with NaN outside the calibrated ranges. They are interpolated from
                `uncertainty` at 257 places in each row.
        """
        coarse, every = np.linspace(0, self.shape[1] - 1, 257), np.arange(self.shape[1])
        ends = np.where(self.calibrated[:, None], [0, self.shape[1] - 1], np.nan)
        whole = replace(self.across_gaps(), pixel_range=ends)
        errors = np.array(
            [np.interp(every, coarse, row) for row in whole.uncertainty(np.arange(self.shape[0])[:, None], coarse)]
        )
        return np.where(self.covers(np.arange(self.shape[0])[:, None], every), errors, np.nan)

    def pixel(self, row: ArrayLike, wavelength: ArrayLike, *, medium: Medium = "vacuum") -> np.ndarray:
        """Return the pixel at which each wavelength falls in a row.

        Args:
            row: Row indices.
            wavelength: Wavelengths in Å.
            medium: Whether `wavelength` is in "vacuum" or in "air".

        Returns:
            Fractional pixels in the broadcast shape of the arguments, with NaN where the wavelength is outside the
                row's calibrated ranges.

        Raises:
            IndexError: If `row` is not an integer index of a row.
            ValueError: If `medium` is neither "vacuum" nor "air".
        """
        rows, wanted = np.broadcast_arrays(np.asarray(row), to_vacuum(wavelength, medium))
        first, last = self.pixel_range[self._checked(rows), 0] - 0.5, self.pixel_range[rows, 1] + 0.5
        pixel, whole = (first + last) / 2, self.across_gaps()
        for _ in range(8):
            miss = (wanted - whole.wavelength(rows, pixel)) / whole.dispersion(rows, pixel)
            pixel = np.clip(pixel + miss, first, last)
        # A wavelength that a step of the detector skips is given that step's pixel.
        stepped = any(each.detector is not None for each in self.surfaces) & (pixel > first) & (pixel < last)
        return np.where((abs(miss) < np.where(stepped, 0.5, 1e-6)) & self.covers(rows, pixel), pixel, np.nan)

    @cached_property
    def _series(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's λ as a Legendre series in the scaled pixel, (rows, terms), and the covariance of each series."""
        terms = max(surface.coefficients.shape[1] for surface in self.surfaces)
        series, covariance = np.zeros((self.shape[0], terms)), np.zeros((self.shape[0], terms, terms))
        for surface in self.surfaces:
            (order_terms, used), orders = surface.coefficients.shape, self._orders[surface.rows, None]
            along = order_basis(orders[:, 0], surface.order_domain, order_terms)
            own = 0 if surface.row_terms is None else surface.row_terms
            series[surface.rows, :used] = (along @ surface.coefficients + own) / orders
            covariance[surface.rows, :used, :used] = surface.series_covariance(orders[:, 0]) / orders[:, None] ** 2
        return series, covariance

    def _checked(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows as integers. Raise IndexError unless all are integer indices of rows."""
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= self.shape[0]):
            raise IndexError(f"rows must be integers from 0 to {self.shape[0] - 1}; a row is not an order number")
        return rows.astype(int)

    def _locate(self, row: ArrayLike, pixel: ArrayLike, terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the checked rows, the Legendre basis at the pixels, and whether each position is calibrated."""
        rows, pixels = self._checked(np.asarray(row)), np.asarray(pixel, float)
        basis = legvander(scaled_pixel(pixels, self.shape[1]), terms - 1).reshape(*pixels.shape, terms)
        return rows, basis, self.covers(rows, pixels)

    def _evaluate(self, series: np.ndarray, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """Evaluate each row's Legendre series at the pixels, with NaN outside the calibrated ranges."""
        rows, basis, inside = self._locate(row, pixel, series.shape[1])
        return np.where(inside, np.einsum("...c,...c->...", basis, series[rows]), np.nan)
