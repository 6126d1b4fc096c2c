"""Fit a dark to a frame, as frame = a·dark + b, and subtract it.

Only the hot pixels can give a: elsewhere the dark's own noise is as large as its pattern. The background between the
orders takes out b.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..model.mask import BAD_DARK, SATURATED
from ..model.traces import Traces
from ..numerics.robust import scatter
from .image import Image

# A dark is fitted on its pixels that stand this far above its noise, the brightest this many.
HOT_SIGMA, MOST_PROBES = 10.0, 2000
# A pixel counts as noisier than the others if its dark current is this many σ above theirs.
WARM_SIGMA = 4.0
# With fewer hot pixels than this, a dark says nothing. Some are cosmic rays, so only this share need be in the frame.
FEWEST_PROBES, PRESENT_SHARE = 100, 0.3


@dataclass(frozen=True)
class DarkFit:
    """The fit of a dark's hot pixels to a frame. `present` says whether they show in the frame at all."""

    present: bool
    scale: float
    """The hot pixels' height in the frame, over their height in the dark."""
    spread: float
    """The scatter of that ratio among the hot pixels, as a share of `scale`."""


def fit_dark(dark: Image, frame: Image) -> DarkFit | None:
    """Measure how high a dark's hot pixels stand in a frame. Return None if the dark has too few of them."""
    if not (sample := dark.sample()).size:
        return None
    level, noise = np.median(sample), scatter(sample)
    y, x = np.divmod(np.flatnonzero(dark.data > level + HOT_SIGMA * noise), dark.data.shape[1])
    usable = (y > 0) & (y < len(dark.data) - 1) & (x > 0) & (x < dark.data.shape[1] - 1)
    usable &= (dark.mask[y, x] | frame.mask[y, x]) == 0
    brightest = np.argsort(np.where(usable, dark.data[y, x], -np.inf))[len(y) - min(MOST_PROBES, usable.sum()) :]
    y, x = y[brightest], x[brightest]
    (own, _), (seen, unevenness) = _above_neighbours(dark.data, y, x), _above_neighbours(frame.data, y, x)
    isolated = own > HOT_SIGMA * noise / 2
    if isolated.sum() < FEWEST_PROBES:
        return None
    there = isolated & (seen > 3 * unevenness)
    if there.sum() < PRESENT_SHARE * isolated.sum():
        return DarkFit(False, 0.0, 0.0)
    ratios = seen[there] / own[there]
    return DarkFit(True, scale := float(np.median(ratios)), scatter(ratios) / scale)


def has_hot_pixels(dark: Image) -> bool:
    """Return whether a dark has enough hot pixels to be fitted by."""
    return fit_dark(dark, dark) is not None


def less_dark(frame: Image, dark: Image, noise_share: float) -> Image:
    """Return the frame less a dark of its own exposure.

    `noise_share` is the variance of the dark's current over that of the frame's, such as 1/5 for a master of five.
    """
    variance = dark.data - np.median(sample := dark.sample())
    # Weights that followed the dark's own noise would favour the pixels from which too little is subtracted.
    variance *= (variance > WARM_SIGMA * scatter(sample)) * np.float32(1 + noise_share)
    # A pixel that its own dark current fills has spilt no light into its neighbours.
    mask = np.where(dark.bad, frame.mask & ~np.uint8(SATURATED) | np.uint8(BAD_DARK), frame.mask)
    return replace(frame, data=frame.data - dark.data, variance=variance, mask=mask)


def _above_neighbours(data: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel less the median of the eight around it, and the scatter of those."""
    around = np.array([data[y + dy, x + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx], float)
    middle = np.median(around, axis=0)
    return data[y, x] - middle, 1.5 * np.median(abs(around - middle), axis=0)


def light_on_orders(image: Image, traces: Traces) -> tuple[float, float]:
    """Return how much brighter an order is than the gaps beside it, on average; and the error of that.

    The image is as the file has it. Medians of 3 × 3 pixels leave out the hot ones, and keep a lamp's lines.
    """
    step = 3 * (traces.shape[1] * len(traces) // 100_000 + 1)
    centre = traces.on_chip()[:, 1:-1:step]
    row, column = np.nonzero(np.isfinite(centre[2:] + centre[1:-1] + centre[:-2]))
    x, (below, on, above) = step * column + 1, (centre[row + each, column] for each in range(3))
    data = np.delete(image.data, slice(*traces.cut[1:]), traces.cut[0]) if traces.cut else image.data
    data = data if traces.axis == 1 else data.T

    def around(y: np.ndarray) -> np.ndarray:
        y = np.clip(np.rint(y).astype(int), 1, len(data) - 2)
        return np.sort([data[y + dy, x + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1)], axis=0)[4]

    excess = around(on) - (around((on + below) / 2) + around((on + above) / 2)) / 2
    return (float(excess.mean()), float(excess.std() / np.sqrt(len(excess)))) if len(excess) else (0.0, np.inf)
