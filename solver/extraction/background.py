"""Measure the scattered light and the noise in the gaps between the orders."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..detector.image import Image
from ..numerics.robust import MAD_TO_SIGMA

# A gap is measured in stretches of this many pixels, on up to this many of its rows, this far clear of the apertures.
STRETCH_PX, MOST_ROWS, CLEAR_PX = 96, 5, 1.0
# Pixels that are this many σ from their stretch's median are left out.
CLIP_SIGMA = 3.5
# The gaps on the two sides of an order, and this many stretches along it, are taken to be alike unless they differ by
# this many σ.
ALIKE_STRETCHES, UNLIKE_SIGMA = 5, 3.0


@dataclass(frozen=True, eq=False)
class Background:
    """The scattered light and the noise under each order. Both arrays are (rows, pixels), in counts and counts²."""

    level: np.ndarray
    variance: np.ndarray
    """The variance of one pixel that has the usual dark current and no light from the order."""


def between_orders(image: Image, centre: np.ndarray, half_width: np.ndarray) -> Background:
    """Return the background under each order. `centre` is of (rows, pixels), with the rows rising."""
    left, right = image.lit[2:]
    count = max((right - left) // STRETCH_PX, 1)
    x = np.linspace(left, right - 2, count * min(STRETCH_PX, right - left - 1)).astype(int)
    # Beyond each outermost order lies the mirror image of the gap inside it.
    middles = np.r_[[2 * centre[0, x] - centre[1, x]], centre[:, x], [2 * centre[-1, x] - centre[-2, x]]]
    reach = np.r_[half_width[1], half_width, half_width[-2]][:, None] + CLEAR_PX
    gaps = zip((middles + reach)[:-1], (middles - reach)[1:], strict=True)
    level, error, variance = np.stack([_gap(image, low, high, x, count) for low, high in gaps], axis=1)
    # Light of an order's own, or of a fibre beside it, can only raise a gap. So of two unlike gaps the lower is right.
    apart, noise = abs(np.diff(level, axis=0)), np.hypot(error[1:], error[:-1])
    level = (level[1:] + level[:-1] - _beyond(apart, noise)) / 2
    # An error of the level is shared by a whole stretch, so a faint order's profile would take it for light.
    smooth = uniform_filter1d(level, ALIKE_STRETCHES, axis=1)
    level = smooth + _beyond(level - smooth, noise / 2)
    variance = uniform_filter1d((variance[1:] + variance[:-1]) / 2, 3, axis=1)
    variance = np.maximum(variance, max(0.1 * np.median(variance), (1e-6 * abs(level).max()) ** 2, 1e-30))
    places, every = x.reshape(count, -1).mean(axis=1), np.arange(centre.shape[1])
    spread = (np.array([np.interp(every, places, row) for row in each], np.float32) for each in (level, variance))
    return Background(*spread)


def _beyond(difference: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return what is left of a difference once the part that noise can explain is taken out."""
    return np.asarray(np.sign(difference) * np.sqrt(np.maximum(difference**2 - (UNLIKE_SIGMA * noise) ** 2, 0)))


def _gap(image: Image, low: np.ndarray, high: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
    """Return the level of each stretch of one gap, its error, and the variance of a pixel there."""
    rows = int(np.clip(np.median(high - low), 1, MOST_ROWS))
    y = np.rint((low + high - rows + 1) / 2).astype(int) + np.arange(rows)[:, None]
    index = np.clip(y, image.lit[0], image.lit[1] - 1) * image.data.shape[1] + x
    index = index.reshape(rows, count, -1).swapaxes(0, 1).reshape(count, -1)
    seen = image.data.take(index)
    # The noise is in the change from one pixel to the next, which the light's slow changes hardly touch.
    change = abs(image.data.take(index + 1) - seen) / np.sqrt(np.float32(2))
    good = (image.mask.take(index) | image.mask.take(index + 1)) == 0
    good |= ~good.any(axis=1, keepdims=True)
    middle = good.sum(axis=1, keepdims=True) // 2

    def median(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.sort(np.where(good, values, np.inf), axis=1), middle, 1)

    def mean(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        return np.asarray((values * kept).sum(axis=1) / kept.sum(axis=1))

    rough = np.where((typical := median(change)) > 0, MAD_TO_SIGMA * typical, mean(change, good)[:, None])
    variance = mean(change**2, good & (change <= (CLIP_SIGMA + 1) * rough))
    kept = good & (abs(seen - median(seen)) <= CLIP_SIGMA * rough)
    return np.array([mean(seen, kept), np.sqrt(variance / kept.sum(axis=1)), variance])
