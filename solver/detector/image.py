"""A raw frame with its noise and its flaws. Every step of the reduction takes one of these and returns another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.mask import NO_VALUE, SATURATED
from ..model.traces import Box, Cut
from .saturation import at_full_scale, saturated

# A statistic of a whole image is taken on about this many of its pixels.
SAMPLE = 30_000


@dataclass(frozen=True, eq=False)
class Image:
    """A raw frame with its variance and its bad-pixel mask.

    The three arrays have one shape, and no step changes them in place.
    """

    data: np.ndarray
    """The counts, as float32. A masked pixel has some finite value."""
    variance: np.ndarray
    """The shot noise of the warm pixels, in the frame and in the dark that was subtracted, for one count an electron.
    The extraction measures the noise that all pixels share, and the gain."""
    mask: np.ndarray
    """Why a pixel cannot be trusted, as the bits of `model.mask`."""
    lit: Box
    """The part that light can reach."""
    cut: Cut | None = None
    """An overscan between two amplifiers, which is no longer in the arrays."""

    @classmethod
    def of(cls, counts: np.ndarray, ceiling: float | None = None, lit: Box | None = None, unlit: bool = False) -> Image:
        """Make an image from raw counts, and mask the pixels that are saturated or have no value.

        `ceiling` and `lit` are the header's saturation level and lit part. NaN is a pixel without a value, and +inf one
        that is known to be saturated. An `unlit` frame, a dark or a bias, has no light whose values could pile up.
        """
        data = np.array(counts, np.float32, order="C")
        mask = np.zeros(data.shape, np.uint8)
        # A readout that broke off leaves whole rows or columns of zeros.
        mask[~data.any(axis=1)] = mask[:, ~data.any(axis=0)] = NO_VALUE
        if counts.dtype.kind == "f" and not (is_finite := np.isfinite(data)).all():
            mask[~is_finite] = np.where(data[~is_finite] > 0, SATURATED, NO_VALUE)
        if mask.any():
            data[mask > 0] = 0 if mask.all() else np.median(sampled(data[mask == 0]))
        mask[at_full_scale(data, ceiling) if unlit else saturated(data, ceiling)] |= SATURATED
        return cls(data, np.broadcast_to(np.float32(0), data.shape), mask, lit or (0, len(data), 0, data.shape[1]))

    @cached_property
    def bad(self) -> np.ndarray:
        """A boolean array that is true for each masked pixel."""
        return self.mask > 0

    @property
    def window(self) -> tuple[slice, slice]:
        """The pair of slices that selects the lit part of the arrays."""
        return slice(*self.lit[:2]), slice(*self.lit[2:])

    @property
    def has_variance(self) -> bool:
        """True if `variance` is given pixel by pixel, because some may be noisier than the others."""
        return any(self.variance.strides)

    def sample(self) -> np.ndarray:
        """Return the values of some good pixels, from all over the image."""
        return np.asarray(sampled(self.data)[sampled(self.mask) == 0])

    def along(self, axis: int) -> Image:
        """Return the image, transposed if need be, so that FITS axis `axis` (1 or 2) is the arrays' second axis."""
        if axis == 1:
            return self
        data, mask = (np.ascontiguousarray(each.T) for each in (self.data, self.mask))
        variance = np.ascontiguousarray(self.variance.T) if self.has_variance else self.variance.T
        return replace(self, data=data, variance=variance, mask=mask, lit=(*self.lit[2:], *self.lit[:2]))


def sampled(values: np.ndarray) -> np.ndarray:
    """Return about `SAMPLE` of an array's values. They are at the same places in any array of that shape."""
    step = values.size // SAMPLE + 1
    while np.gcd(step, values.shape[-1]) > 1:  # or the same few columns would be all that is seen
        step += 1
    return values.flat[::step]
