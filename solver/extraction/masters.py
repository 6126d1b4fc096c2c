"""Combine biases, darks or flats into a master; and test a dark on the pixels of the frame that it is for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.traces import Traces
from ..numerics.robust import scatter

# A value this many σ above the other frames' is a cosmic ray.
CLIP_SIGMA = 5.0
# A dark is tested on its pixels that stand this far above its noise, the brightest this many.
HOT_SIGMA, MOST_PROBES = 10.0, 2000
# With fewer of them it says nothing. Some are cosmic rays, so only this share need be in the science frame.
FEWEST_PROBES, PRESENT_SHARE = 100, 0.3


def master(frames: Sequence[np.ndarray], by_light: bool = False) -> np.ndarray:
    """The mean, less cosmic rays. With `by_light`, as for flats, each is first scaled to the first one's light."""
    stack = [np.asarray(each, np.float32) for each in frames]
    if len(stack) == 1:
        return stack[0]
    levels = [np.nanquantile(each[::5, ::5], [0.1, 0.9] if by_light else [0.5, 0.5]) for each in stack]
    scales = [np.ptp(levels[0]) / np.ptp(each) if np.ptp(each) > 0 else 1.0 for each in levels]
    stack = [
        (each - low) * np.float32(scale) + levels[0][0]
        for each, (low, _), scale in zip(stack, levels, scales, strict=True)
    ]
    # With two frames the lower is the safer, since a cosmic ray only adds.
    middle = np.minimum(*stack) if len(stack) == 2 else np.median(stack, axis=0)
    noise = scatter(np.nan_to_num(stack[0][::5, ::5] - stack[1][::5, ::5]))
    limit = middle + CLIP_SIGMA * noise + 0.3 * abs(middle - levels[0][0])
    kept = [~(each > limit) for each in stack]
    total = sum(each * own for each, own in zip(stack, kept, strict=True))
    return np.asarray(total / sum(kept), np.float32)


@dataclass(frozen=True)
class HotPixels:
    """How a dark's hot pixels show in a science frame."""

    present: bool
    scale: float
    """Their height there, over that in the dark."""
    spread: float
    """How much that ratio varies among them, as a share of it."""


def compare_hot_pixels(dark: np.ndarray, science: np.ndarray, usable: np.ndarray) -> HotPixels | None:
    """None if the dark has too few to tell. Only the `usable` pixels count."""
    sample = dark[::5, ::5][np.isfinite(dark[::5, ::5])]
    level, noise = np.median(sample), scatter(sample)
    y, x = np.nonzero(((dark > level + HOT_SIGMA * noise) & usable)[1:-1, 1:-1])
    brightest = np.argsort(dark[y + 1, x + 1])[-MOST_PROBES:]
    y, x = y[brightest] + 1, x[brightest] + 1
    (own, _), (seen, unevenness) = _above_neighbours(dark, y, x), _above_neighbours(science, y, x)
    isolated = own > HOT_SIGMA * noise / 2
    if isolated.sum() < FEWEST_PROBES:
        return None
    there = isolated & (seen > 3 * unevenness)
    if there.sum() < PRESENT_SHARE * isolated.sum():
        return HotPixels(False, 0.0, 0.0)
    ratios = seen[there] / own[there]
    return HotPixels(True, scale := float(np.median(ratios)), scatter(ratios) / scale)


def _above_neighbours(image: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel less the median of the eight around it; and their scatter."""
    around = np.array([image[y + dy, x + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx], float)
    middle = np.median(around, axis=0)
    return image[y, x] - middle, 1.5 * np.median(abs(around - middle), axis=0)


def light_on_orders(image: np.ndarray, traces: Traces) -> tuple[float, float]:
    """How much brighter an order is than the gaps beside it, on average; and the error of that. `image` is as the
    file has it. Medians of 3 × 3 pixels leave out the hot ones, and keep a lamp's lines."""
    image = np.delete(image, slice(*traces.cut[1:]), traces.cut[0]) if traces.cut else image
    image, centre = image if traces.axis == 1 else image.T, traces.on_chip()[:, 1:-1:3]
    row, column = np.nonzero(np.isfinite(centre[2:] + centre[1:-1] + centre[:-2]))
    x, (below, on, above) = 3 * column + 1, (centre[row + step, column] for step in range(3))

    def around(y: np.ndarray) -> np.ndarray:
        y = np.clip(np.rint(y).astype(int), 1, len(image) - 2)
        return np.median([image[y + dy, x + dx] for dy in (-1, 0, 1) for dx in (-1, 0, 1)], axis=0)

    excess = around(on) - (around((on + below) / 2) + around((on + above) / 2)) / 2
    excess = excess[np.isfinite(excess)]
    return (float(excess.mean()), float(excess.std() / np.sqrt(len(excess)))) if len(excess) else (0.0, np.inf)
