"""Lay the orders of a frame on one even grid of wavelengths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, median_filter

from ..numerics.robust import MAD_TO_SIGMA, quantile
from .smooth import local_mean

# Pixels that a value is interpolated from. With fewer, a line of 2.5 pixels would be moved by a hundredth of one.
STENCIL = 6
# Weights are smoothed over this share of a row, or noise would bias the mean.
SMOOTH_SHARE = 0.015
# A pixel with over this many times the usual variance counts less.
NOISY = 9.0
# The noise of a row that comes with no errors is the median over this many pixels.
NOISE_PX = 61
# Flux is no measurement where it bends by under this share of what noise bends the rest of its row.
STRAIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Order:
    """One row of a frame. Its arrays are of (pixels,), with NaN wherever there is no value."""

    wavelengths: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    blaze: np.ndarray | None = None
    """What the flux is divided by, to put it on the scale of the other orders."""

    @property
    def good(self) -> np.ndarray:
        """True for each pixel that can be merged."""
        blaze = 1.0 if self.blaze is None else self.blaze
        return np.asarray(np.isfinite(self.wavelengths + self.flux + self.error) & (self.error > 0) & (blaze > 0))

    @property
    def is_usable(self) -> bool:
        """True if the order has enough good pixels to be merged."""
        return bool(self.good.sum() > 4 * STENCIL)

    def divided(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the flux and its error, divided by the blaze. They are NaN for each pixel that is not good."""
        blaze = np.where(self.good, 1.0 if self.blaze is None else self.blaze, np.nan)
        return self.flux / blaze, self.error / blaze


@dataclass(frozen=True, eq=False)
class Resampled:
    """An order on its part of the grid, divided by its blaze."""

    place: slice
    flux: np.ndarray
    variance: np.ndarray
    pixel_variance: np.ndarray
    """The variance of the pixels at each sample, or of those around them if that is larger."""
    weight: np.ndarray
    """The inverse of the smoothed variance. It is 0 where there is no flux."""
    from_end: np.ndarray
    """The distance from the nearer end of the order, as a share of the row."""
    samples_per_pixel: float


def without_padding(flux: np.ndarray) -> np.ndarray:
    """Return rows of flux with NaN wherever a pipeline wrote something in place of a measurement.

    That is two or more zeros side by side, since a single one may be a count; and any constant or straight line that
    a row begins or ends with.
    """
    is_zero = (flux == 0) & ((np.roll(flux, 1, axis=-1) == 0) | (np.roll(flux, -1, axis=-1) == 0))
    flux = np.where(is_zero | ~np.isfinite(flux), np.nan, flux)
    is_straight = (bend := abs(np.diff(flux, 2))) < STRAIGHT * quantile(bend)[..., None]
    before, after = (
        np.cumprod(each, axis=-1).sum(axis=-1)[..., None] for each in (is_straight, is_straight[..., ::-1])
    )
    pixel = np.arange(flux.shape[-1])
    is_padding = (pixel <= before) & (before >= STENCIL) | (pixel[::-1] <= after) & (after >= STENCIL)
    return np.where(is_padding, np.nan, flux)


def error_from_scatter(flux: np.ndarray) -> np.ndarray:
    """Estimate the noise of each pixel of one row.

    Pixels two apart are compared, since extraction often leaves neighbours alike.
    """
    bend, error = abs(2 * flux[2:-2] - flux[:-4] - flux[4:]), np.full(len(flux), np.nan)
    if len(known := np.flatnonzero(bend > 0)) > NOISE_PX:
        noise = MAD_TO_SIGMA / np.sqrt(6) * median_filter(bend[known], NOISE_PX, mode="reflect")
        error = np.interp(np.arange(len(flux)), known + 2, noise)
    return error


def grid_for(orders: Sequence[Order]) -> np.ndarray:
    """Return a grid as fine as the finest pixels. It is rounded, so that the spectra of one setup share samples."""
    finest = min(float(np.nanquantile(abs(np.diff(each.wavelengths)), 0.02)) for each in orders)
    unit = 10 ** (np.floor(np.log10(finest)) - 1)
    step = float(f"{np.floor(finest / unit) * unit:.2g}")
    low, high = min(np.nanmin(each.wavelengths) for each in orders), max(np.nanmax(each.wavelengths) for each in orders)
    return np.asarray(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1))


def resample(order: Order, grid: np.ndarray) -> Resampled:
    """Interpolate an order at the wavelengths of the grid that it covers."""
    good, pixel = order.good, np.arange(len(order.flux))
    known = np.flatnonzero(np.isfinite(order.wavelengths))
    known = known[np.argsort(order.wavelengths[known])]
    place = slice(*np.searchsorted(grid, order.wavelengths[known[[0, -1]]]))
    x = np.interp(grid[place], order.wavelengths[known], known)
    flux, error = order.divided()
    # The counts' variance changes slowly even where the blaze falls fast.
    counts = np.where(good, order.error, np.nan)
    usual = (np.exp(local_mean(np.log(counts), SMOOTH_SHARE * len(pixel))) * error / counts) ** 2
    inside = np.maximum.accumulate(good) & np.maximum.accumulate(good[::-1])[::-1]
    from_end = distance_transform_edt(np.pad(inside, 1))[1:-1] / len(pixel)
    usual, own, from_end = (np.interp(x, pixel, each) for each in (usual, np.maximum(usual, error**2), from_end))
    flux, variance = _interpolated(flux, error**2, x)
    # A hot pixel has an error of its own, far over its neighbours'.
    weight = np.where(np.isfinite(flux), 1 / np.fmax(usual, variance / NOISY), 0)
    return Resampled(place, flux, variance, own, weight, from_end, len(x) / len(known))


def _interpolated(flux: np.ndarray, variance: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate by Lagrange's polynomial through as many of the nearest pixels as are all good, and at least two."""
    left, found = np.floor(x).astype(int), np.full((2, len(x)), np.nan)
    padded = np.pad([flux, variance], ((0, 0), (STENCIL, STENCIL)), constant_values=np.nan)
    for width in range(STENCIL, 0, -2):
        todo, nodes = np.flatnonzero(np.isnan(found[0])), np.arange(width) - width // 2 + 1
        offset = (x - left)[todo]
        weights = np.array([np.prod([(offset - k) / (node - k) for k in nodes if k != node], axis=0) for node in nodes])
        values, variances = padded[:, left[todo] + nodes[:, None] + STENCIL]
        found[:, todo] = (weights * values).sum(axis=0), (weights**2 * variances).sum(axis=0)
    nearest, variances = padded[:, left + np.arange(-2, 4)[:, None] + STENCIL]
    return _without_ringing(found[0], nearest, np.sqrt(variances[2:4].min(axis=0))), found[1]


def _without_ringing(values: np.ndarray, nearest: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Keep each value between the two pixels beside it, give or take their noise. `nearest` is of (6, values).

    A polynomial swings the other way beside a spike. Only the top or the bottom of a line may lie beyond both pixels,
    and there the flux bends the same way at both.
    """
    pair = nearest[2:4]
    # The median leaves a line's flank as it is, but takes out a spike.
    outer = np.median([nearest[:3], nearest[3:]], axis=1)
    bends = np.nan_to_num(np.where(np.isnan(outer), nearest[[1, 4]], outer) - 2 * pair + pair[::-1])
    low = pair.min(axis=0) - np.maximum(bends.min(axis=0), 0) / 5 - noise
    high = pair.max(axis=0) - np.minimum(bends.max(axis=0), 0) / 5 + noise
    return np.asarray(np.clip(values, low, high))
