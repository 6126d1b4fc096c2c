"""Merge the orders of a frame into one spectrum, by a weighted mean that can make no feature of its own.

Each order, divided by its blaze, is the spectrum times a factor near 1 that changes slowly. Where orders overlap, their
factors are measured against each other and taken out, so a hole in one order leaves no step. The level that they are
brought to is their mean by the same weights, so a noisy end of one cannot bend a clean one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter1d, label

from ..numerics.robust import quantile
from .resampling import Order, Resampled, resample
from .smooth import in_blocks

# Factors are measured in blocks of this share of an order, and smoothed over one block on either side.
BLOCK_SHARE = 0.02
# A factor is expected within this of 1, and is never taken to be more than this many times larger or smaller.
LIKELY_MISMATCH, MOST_FACTOR = 0.2, 1.5
# At its ends, an order's weight fades over the first share of its row, since the last pixels are often spoilt. Its say
# in the common level fades over the second, so that the change from one order to the next looks like no line.
WEIGHT_FADE, LEVEL_FADE = 0.03, 0.12
# Two orders are compared where each has this share of the weight, and noise leaves their ratio this certain.
LEAST_SAY, RATIO_NOISE = 0.1, 0.02
# A value that is this many σ and this share from the mean of the orders is not taken in its place.
SPOILT_SIGMA, SPOILT_SHARE = 5.0, 0.05
ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A spectrum on an even grid. Its start and its step are in the unit of the orders' wavelengths."""

    start: float
    step: float
    flux: np.ndarray
    error: np.ndarray
    """1σ of each sample. Where the step is finer than a pixel, neighbours share their noise."""
    mismatch: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """A row for each place where overlapping orders could be compared: the wavelength, and the share by which their
    levels differed."""

    @property
    def wavelengths(self) -> np.ndarray:
        """The wavelength of each sample."""
        return self.start + self.step * np.arange(len(self.flux))

    def gaps(self, wider_than: float = 0.0) -> list[tuple[float, float]]:
        """Return the first and the last wavelength of each stretch that has no flux."""
        ends = (self.start + self.step * np.array([e.start, e.stop - 1]) for (e,) in _stretches(np.isnan(self.flux)))
        return [(float(low), float(high)) for low, high in ends if high - low >= wider_than]


def _stretches(chosen: np.ndarray) -> list[tuple[slice]]:
    """Return each run of true values in a 1-D mask, as a tuple of one slice."""
    return list(find_objects(label(chosen)[0]))


def merge(orders: Sequence[Order], grid: np.ndarray) -> Spectrum:
    """Return the weighted mean of the orders on the grid. A sample that no good pixel covers is NaN."""
    laid = [each for each in (resample(order, grid) for order in orders) if each.weight.any()]
    factors, mismatch = _factors(laid, len(grid)) if laid else ([], np.zeros((0, 2)))
    mismatch[:, 0] = np.interp(mismatch[:, 0], np.arange(len(grid)), grid)
    flux, variance = _mean(laid, factors, len(grid))
    return Spectrum(float(grid[0]), float(f"{grid[1] - grid[0]:.6g}"), flux, np.sqrt(variance), mismatch)


def _mean(laid: Sequence[Resampled], factors: Sequence[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the orders, each divided by its factor, and the variance of that mean."""
    total, variance, weights = np.zeros((3, length))
    best = np.full((3, length), np.inf)
    for each, factor in zip(laid, factors, strict=True):
        own = np.array([each.flux / factor, each.variance / factor**2, each.pixel_variance / factor**2])
        # An order that is too bright gains no weight by that, since junk often is.
        weight = each.weight * np.minimum(factor, 1) ** 2 * np.minimum(each.from_end / WEIGHT_FADE, 1) ** 2
        total[each.place] += np.nan_to_num(weight * own[0])
        variance[each.place] += np.nan_to_num(weight**2 * own[1])
        weights[each.place] += weight
        np.copyto(best[:, each.place], own, where=(own[2] < best[2, each.place]) & (weight > 0))
    weights[weights <= 0] = np.nan
    mean, variance = total / weights, variance / weights**2
    # The weights are smoothed and faded, so at a few samples one order alone is the better: unless it is spoilt there.
    is_worse = (variance > best[2]) & (
        abs(best[0] - mean) < SPOILT_SIGMA * np.sqrt(variance) + SPOILT_SHARE * abs(mean)
    )
    return np.where(is_worse, best[0], mean), np.where(is_worse, best[1], variance)


def _factors(laid: Sequence[Resampled], length: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each order's factor at each of its samples; and the mismatches, with samples for wavelengths."""
    size = max(round(BLOCK_SHARE * np.median([len(each.flux) for each in laid])), 8)
    middles = (np.arange(-(-length // size)) + 0.5) * size - 0.5
    # Of (orders, blocks): the inverse variance of a block's mean, and each order's say in the common level.
    weight, say = np.zeros((2, len(laid), len(middles)))
    for n, each in enumerate(laid):
        blocks, (own, from_end) = _blocks_of(each, size), _cut(each, size, each.weight, each.from_end)
        weight[n, blocks] = np.nansum(own, axis=1) / max(each.samples_per_pixel, 1)
        say[n, blocks] = np.minimum(np.nan_to_num(quantile(from_end)) / LEVEL_FADE, 1) ** 2
    say = say * gaussian_filter1d(weight, 1) + 1e-300
    say /= say.sum(axis=0)
    factor, information = np.ones(weight.shape), np.zeros(weight.shape)

    def at_samples() -> list[np.ndarray]:
        samples = (np.arange(each.place.start, each.place.stop) for each in laid)
        return [np.interp(x, middles, own) for x, own in zip(samples, factor, strict=True)]

    for _ in range(ROUNDS):
        mean, measured = _mean(laid, factors := at_samples(), length)[0], np.zeros(weight.shape)
        for n, each in enumerate(laid):
            # Sample by sample the star's lines cancel, and a median is not moved by a spike.
            shared = np.where(each.weight > 0, mean[each.place], np.nan)
            cut = _cut(each, size, shared, each.flux / factors[n] - shared)
            level, excess = np.nan_to_num(quantile(cut, fewest=size / 3))
            blocks, level = _blocks_of(each, size), np.maximum(level, 0)
            information[n, blocks] = weight[n, blocks] * level**2
            measured[n, blocks] = weight[n, blocks] * level * (factor[n, blocks] * (level + excess) - level)
        factor = 1 + gaussian_filter1d(measured, 1) / (gaussian_filter1d(information, 1) + LIKELY_MISMATCH**-2)
        factor = np.clip(factor, 1 / MOST_FACTOR, MOST_FACTOR)
        factor /= (say * factor).sum(axis=0)
    is_sure = (say > LEAST_SAY) & (information > RATIO_NOISE**-2)
    spread = np.where(is_sure, factor, 0).max(axis=0) - np.where(is_sure, factor, np.inf).min(axis=0)
    return at_samples(), np.c_[middles, spread][is_sure.sum(axis=0) > 1]


def _blocks_of(order: Resampled, size: int) -> slice:
    """Return the slice of the grid's blocks, of `size` samples each, that an order covers."""
    return slice(order.place.start // size, -(-order.place.stop // size))


def _cut(order: Resampled, size: int, *values: np.ndarray) -> np.ndarray:
    """Return arrays along an order as (arrays, blocks, samples), in the blocks of the whole grid."""
    return in_blocks(np.pad(values, ((0, 0), (order.place.start % size, 0)), constant_values=np.nan), size)
