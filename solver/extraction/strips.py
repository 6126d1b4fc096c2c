"""Cut one order out of an image, as a strip in which each column holds one wavelength."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..detector.image import Image
from ..model.mask import OFF_CHIP, SATURATED

# The lobes of the Lanczos kernel that slides a tilted line's pixels. A shorter one would blur the lines.
LOBES = 3


@dataclass(frozen=True, eq=False)
class Strip:
    """The pixels of one order. Arrays are of (across, along) unless they say otherwise."""

    index: np.ndarray
    """The index of each pixel in the flattened image."""
    across: np.ndarray
    """Each pixel's signed distance from the trace, in pixels."""
    aperture: np.ndarray
    """The share of each pixel that is inside the aperture."""
    mask: np.ndarray
    lost: np.ndarray
    """For each column, why it cannot be used whatever its other pixels hold."""
    kernel: np.ndarray | None
    """The weights that stand tilted lines upright, for the pixels from `LOBES` before each to `LOBES` after."""

    def values(self, data: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return an image's values in these columns of the strip."""
        index = self.index[:, columns]
        if self.kernel is None:
            return data.take(index)
        taps = enumerate(self.kernel[..., columns], -LOBES)
        return np.asarray(sum(weight * data.take(index + step, mode="clip") for step, weight in taps))


def cut_strip(image: Image, centre: np.ndarray, tilt: np.ndarray, half_width: float, pivot_px: float) -> Strip:
    """Return the strip around a trace. Its lines turn about a point that lies `pivot_px` below the trace."""
    top, bottom, left, right = image.lit
    reach = int(np.ceil(half_width))
    y = np.rint(centre).astype(np.intp) + np.arange(-reach, reach + 1)[:, None]
    across = (y - centre).astype(np.float32)
    aperture = np.clip(np.float32(half_width + 0.5) - abs(across), 0, 1)
    slide = tilt.astype(np.float32) * (across + np.float32(pivot_px)) if tilt.any() else np.float32(0)
    x = np.arange(len(centre)) + np.rint(slide).astype(np.intp)
    index = np.clip(y, top, bottom - 1) * len(centre) + np.clip(x, left, right - 1)
    margin = LOBES * tilt.any()
    is_off = (y < top) | (y >= bottom) | (x < left + margin) | (x >= right - margin)
    mask = (image.mask.take(index) | is_off * np.uint8(OFF_CHIP)) * (aperture > 0)
    # Charge that is about to bloom already leaks into the next pixel.
    lost = maximum_filter1d((mask & SATURATED).max(axis=0), 3)
    lost |= (is_off & (abs(across) < half_width - 1)).any(axis=0) * np.uint8(OFF_CHIP)
    return Strip(index, across, aperture, mask, lost, _lanczos(slide - np.rint(slide)) if tilt.any() else None)


def _lanczos(fraction: np.ndarray) -> np.ndarray:
    """Return the Lanczos weights that shift by each `fraction` of a pixel, with the taps along a new first axis."""
    distance = np.arange(-LOBES, LOBES + 1)[:, None] - np.linspace(-0.5, 0.5, 257)
    table = np.sinc(distance) * np.sinc(distance / LOBES) * (abs(distance) < LOBES)
    return (table / table.sum(axis=0)).astype(np.float32)[:, np.rint(256 * fraction + 128).astype(np.intp)]
