"""Lay the orders on one even grid of wavelengths, and average them by weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, median_filter

from ..numerics.robust import MAD_TO_SIGMA
from .smooth import local_mean

# Pixels that a value is interpolated from. With fewer, a line of 2.5 pixels would be moved by a hundredth of one.
STENCIL = 6
# Weights and levels are smoothed over this share of a row, or noise would bias the mean. An order's weight fades over
# as much at its ends, so that no step shows there.
SMOOTH_SHARE = 0.03
# A pixel with over this many times the usual variance counts less.
NOISY = 9.0
# An order's level is believed where it is this many times its own noise. Its say in the common level fades this many
# times more slowly than its weight, so that the change from one order to the next looks like no line.
LEVEL_SNR, LEVEL_FADE = 5.0, 4.0
# The noise of a row that comes with no errors is the median over this many pixels.
NOISE_PX = 61


@dataclass(frozen=True, eq=False)
class Order:
    """Arrays along one row, with NaN wherever there is no value."""

    wavelengths: np.ndarray
    flux: np.ndarray
    error: np.ndarray
    blaze: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Spectrum:
    start: float
    step: float
    """Both in the unit of the orders' wavelengths."""
    flux: np.ndarray
    error: np.ndarray
    """1σ of each sample. Where the step is finer than a pixel, neighbours share their noise."""

    @property
    def wavelengths(self) -> np.ndarray:
        return self.start + self.step * np.arange(len(self.flux))


@dataclass(frozen=True, eq=False)
class _Laid:
    """An order on its part of the grid, less its blaze."""

    place: slice
    flux: np.ndarray
    variance: np.ndarray
    weight: np.ndarray
    level: np.ndarray
    level_variance: np.ndarray
    """The smoothed flux, and what noise leaves in it."""
    level_weight: np.ndarray


def error_from_scatter(flux: np.ndarray) -> np.ndarray:
    """For one row. Pixels two apart are compared, since extraction often leaves neighbours alike."""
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


def is_usable(order: Order) -> bool:
    return bool(_good(order).sum() > 4 * STENCIL)


def _good(order: Order) -> np.ndarray:
    blaze = 1.0 if order.blaze is None else order.blaze
    return np.asarray(np.isfinite(order.wavelengths + order.flux + order.error) & (order.error > 0) & (blaze > 0))


def merge(orders: Sequence[Order], grid: np.ndarray, level: bool) -> Spectrum:
    """With `level`, orders are first brought to one level where they overlap: for want of a blaze.

    A sample that no good pixel covers is NaN.
    """
    laid = [_laid(each, grid) for each in orders]
    total, variance, weights = np.zeros((3, len(grid)))
    for each, scale in zip(laid, _scales(laid, len(grid)) if level else [np.ones(1)] * len(laid), strict=True):
        weight = np.where(np.isfinite(each.flux * scale), each.weight * scale**2, 0)
        total[each.place] += np.nan_to_num(weight * each.flux / scale)
        variance[each.place] += np.nan_to_num(weight**2 * each.variance / scale**2)
        weights[each.place] += weight
    weights[weights <= 0] = np.nan
    return Spectrum(float(grid[0]), float(f"{grid[1] - grid[0]:.6g}"), total / weights, np.sqrt(variance) / weights)


def _laid(order: Order, grid: np.ndarray) -> _Laid:
    good, pixel = _good(order), np.arange(len(order.flux))
    known = np.flatnonzero(np.isfinite(order.wavelengths))
    known = known[np.argsort(order.wavelengths[known])]
    place = slice(*np.searchsorted(grid, order.wavelengths[known[[0, -1]]]))
    x = np.interp(grid[place], order.wavelengths[known], known)
    blaze = 1.0 if order.blaze is None else np.where(order.blaze > 0, order.blaze, np.nan)
    reach = SMOOTH_SHARE * len(pixel)
    flux, variance = (np.where(good, each, np.nan) for each in (order.flux / blaze, (order.error / blaze) ** 2))
    # The counts' variance changes slowly even where the blaze falls fast.
    usual = np.exp(local_mean(np.log(np.where(good, order.error, np.nan)), reach / 2)) ** 2 / blaze**2
    inside = np.maximum.accumulate(good) & np.maximum.accumulate(good[::-1])[::-1]
    from_end = distance_transform_edt(np.pad(inside, 1))[1:-1] / reach
    smooth = (np.interp(x, pixel, each) for each in (usual, from_end, local_mean(flux, reach / 2)))
    (usual, from_end, level), (flux, variance) = smooth, _interpolated(flux, variance, x)
    # A hot pixel has an error of its own, far over its neighbours'.
    weight = np.minimum(from_end, 1) ** 2 / np.fmax(usual, variance / NOISY)
    level_variance, level_weight = usual / reach, np.minimum(from_end / LEVEL_FADE, 1) ** 2 / usual
    return _Laid(place, flux, variance, np.nan_to_num(weight), level, level_variance, level_weight)


def _interpolated(flux: np.ndarray, variance: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By Lagrange's polynomial through as many of the nearest pixels as are all good, and at least two."""
    left, found = np.floor(x).astype(int), np.full((2, len(x)), np.nan)
    padded = np.pad([flux, variance], ((0, 0), (STENCIL, STENCIL)), constant_values=np.nan)
    for width in range(STENCIL, 0, -2):
        todo, nodes = np.flatnonzero(np.isnan(found[0])), np.arange(width) - width // 2 + 1
        offset = (x - left)[todo]
        weights = np.array([np.prod([(offset - k) / (node - k) for k in nodes if k != node], axis=0) for node in nodes])
        values, variances = padded[:, left[todo] + nodes[:, None] + STENCIL]
        found[:, todo] = (weights * values).sum(axis=0), (weights**2 * variances).sum(axis=0)
    return found[0], found[1]


def _scales(laid: Sequence[_Laid], size: int) -> list[np.ndarray]:
    """Each order's level over that of all orders there, in which the one with the best S/N counts most. It tends to 1
    where there is too little light to tell."""
    total, weights = np.zeros((2, size))
    for each in laid:
        weight = np.nan_to_num(each.level_weight * (each.level**2 + LEVEL_SNR**2 * each.level_variance))
        total[each.place] += np.nan_to_num(weight * each.level)
        weights[each.place] += weight
    common, scales = total / np.where(weights > 0, weights, np.nan), []
    for each in laid:
        doubt = LEVEL_SNR**2 * each.level_variance
        scale = (each.level * common[each.place] + doubt) / (common[each.place] ** 2 + doubt)
        scales.append(np.where(scale > 0, scale, np.nan))
    return scales
