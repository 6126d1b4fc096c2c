"""Classify a raw frame by the shapes of its brightest features: spots, stripes, or nothing."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, label, maximum_filter

from ..detector.image import Image
from ..numerics.robust import scatter

SPOTS, FLAT, STAR, LONG_SLIT, DARK, BIAS = "spots", "flat", "star", "long-slit spectrum", "dark", "bias"
# The brightest feature of each of this many tiles a side is examined, out to this many pixels: twice the longest slit.
TILES, LARGEST_TILE, REACH = 10, 160, 56
# A feature must stand this far above the noise, and it takes this many to judge by.
CLEAR_SNR, LEAST_FEATURES = 9.0, 8
# A feature is a stripe if, above this share of its height, it runs for this many pixels. A star's lines break few.
STRIPE_LEVEL, STRIPE_PX = 0.3, 80
# Over this share of stripes, it is no arc. A frame with more than the second has both a star and a lamp in it.
MOST_STRIPES, SOME_STRIPES = 0.55, 0.15
# Stripes too faint to see singly still repeat from one strip of this many pixels to the next, with this correlation.
STRIP_PX, COHERENT = 12, 0.3
# Échelle orders are several, and their gaps change by under this in ln from one to the next.
LEAST_ORDERS, REGULAR = 3, 0.25
# A star's lines, or its noise, dent a stripe by over this share. A flat is bright, and its fringes are smooth.
DENTED = 0.02
# Hot pixels make up over this share of a dark, and not of a bias.
HOT_SHARE = 2e-3


@dataclass(frozen=True)
class Appearance:
    """The kind of frame that an image seems to be, with the size and the direction of its features."""

    kind: str
    """"spots" may be an arc, which only tracing can tell from a picture of the sky."""
    size: tuple[float, float] = (3.0, 3.0)
    """A feature's full extent at half maximum, along each axis of the array."""
    axis: int | None = None
    """The FITS axis of the dispersion, if the shapes tell it."""
    with_stripes: bool = False
    """True if a frame of spots also has stripes, as when it holds both a lamp and a star."""


@dataclass(frozen=True)
class _Feature:
    """The shape of one bright spot or stripe."""

    size: tuple[float, float]
    run: tuple[int, int]
    """The feature's extent in pixels along each axis, at `STRIPE_LEVEL` of its height."""
    dents: float


def appearance(frame: Image) -> Appearance:
    """Return what a frame seems to be."""
    stripes, spots = _features(frame)
    features = stripes + spots
    if len(features) >= LEAST_FEATURES and len(stripes) <= MOST_STRIPES * len(features):
        high, wide = np.median([each.size for each in spots], axis=0).tolist()
        axis = 1 if high > 2 * wide else 2 if wide > 2 * high else None
        return Appearance(SPOTS, (high, wide), axis, len(stripes) > SOME_STRIPES * len(features))
    return _without_spots(frame.data[frame.window], stripes)


def stripes_of(frame: Image) -> Appearance:
    """Return what a frame seems to be if its spots are passed over, as for one that is said to be a flat."""
    return _without_spots(frame.data[frame.window], _features(frame)[0])


def _features(frame: Image) -> tuple[list[_Feature], list[_Feature]]:
    """Return the brightest features: the stripes, and the spots."""
    image, bad = frame.data[frame.window], frame.bad[frame.window]
    longest, stripes, spots = min(STRIPE_PX, 0.7 * min(image.shape)), list[_Feature](), list[_Feature]()
    for third in range(3):
        for feature in filter(None, (_feature(image, bad, *place) for place in _brightest(image, bad, third))):
            (stripes if max(feature.run) >= longest else spots).append(feature)
        if len(stripes) >= 3 * LEAST_FEATURES and not spots:  # the other tiles would say the same
            break
    return stripes, spots


def _without_spots(image: np.ndarray, stripes: list[_Feature]) -> Appearance:
    """Classify an image that has no spots as a bias, a dark, a long-slit spectrum, a flat or a star."""
    coherence = [_coherence(each) for each in (image, image.T)]
    if max(coherence) < COHERENT and len(stripes) < LEAST_FEATURES:
        sample = image[::3, ::3]
        return Appearance(DARK if np.mean(sample > np.median(sample) + 8 * scatter(sample)) > HOT_SHARE else BIAS)
    axis = 1 + int(
        np.median([each.run[0] > each.run[1] for each in stripes]) > 0.5 if stripes else np.argmax(coherence)
    )
    width = float(np.median([min(each.size) for each in stripes])) if stripes else 4.0
    if not _are_orders(image if axis == 1 else image.T, width):
        return Appearance(LONG_SLIT)
    smooth = len(stripes) >= LEAST_FEATURES and np.quantile([each.dents for each in stripes], 0.6) < DENTED
    return Appearance(FLAT if smooth else STAR, (width, width), axis)


def without_spikes(image: np.ndarray) -> np.ndarray:
    """Return the image with hot pixels, bad columns and thin tracks suppressed. It loses one pixel at each edge.

    Such a pixel has no bright neighbour in some direction, and is lowered to the level of its neighbours there.
    """
    beside = np.maximum(image[1:-1, 2:], image[1:-1, :-2])
    return np.minimum(image[1:-1, 1:-1], np.minimum(beside, np.maximum(image[2:, 1:-1], image[:-2, 1:-1])))


def _brightest(image: np.ndarray, bad: np.ndarray, third: int) -> set[tuple[int, int]]:
    """Return the brightest place in each of a third of the tiles."""
    high, wide = (min(max(length // TILES, 8), LARGEST_TILE) for length in image.shape)
    places = set()
    for row, top in enumerate(np.linspace(0, image.shape[0] - high, TILES).astype(int)):
        for left in np.linspace(0, image.shape[1] - wide, TILES).astype(int)[(row + third) % 3 :: 3]:
            tile = slice(top, top + high), slice(left, left + wide)
            light = without_spikes(image[tile])
            if bad[tile].any():  # what surrounds a saturated line is bright too
                light = np.where(maximum_filter(bad[tile], 15)[1:-1, 1:-1], -np.inf, light)
            y, x = np.unravel_index(light.argmax(), light.shape)
            places.add((int(top + y + 1), int(left + x + 1)))
    return places


def _feature(image: np.ndarray, bad: np.ndarray, y: int, x: int) -> _Feature | None:
    """Measure the feature at (y, x). Return None if it is faint, is a spike, or touches a bad pixel."""
    top, left = max(y - REACH, 0), max(x - REACH, 0)
    cut = image[top : y + REACH + 1, left : x + REACH + 1]
    cut, y, x = cut - np.quantile(cut[::3, ::3], 0.15), y - top, x - left
    noise = min(scatter(np.diff(cut[::5], axis=1)), scatter(np.diff(cut[:, ::5], axis=0))) / np.sqrt(2)
    around = np.sort(cut[y - 1 : y + 2, x - 1 : x + 2], axis=None)
    height = around[-2]
    if around[-4] < CLEAR_SNR * noise / 2 or height <= CLEAR_SNR * noise or around[-1] > 3 * around[-3]:
        return None
    core, whole = ((regions := label(cut > share * height)[0]) == regions[y, x] for share in (0.5, STRIPE_LEVEL))
    if not cut[y, x] > height / 2 or bad[top : top + len(cut), left : left + cut.shape[1]][whole].any():
        return None
    run = int(whole.any(axis=1).sum()), int(whole.any(axis=0).sum())
    if max(run) < STRIPE_PX:
        return _Feature((float(core.any(axis=1).sum()), float(core.any(axis=0).sum())), run, 0.0)
    across = int(run[0] > run[1])
    width = float(np.median(core.sum(axis=across)[core.any(axis=across)]))
    return _Feature((width, width), run, _dents(*((cut, whole) if across == 0 else (cut.T, whole.T)), width))


def _dents(cut: np.ndarray, stripe: np.ndarray, width: float) -> float:
    """Return the RMS of the fine structure along a stripe, including noise, as a share of its light.

    `stripe` is a mask of `cut`, and runs along the second axis.
    """
    x, y = np.flatnonzero(stripe.any(axis=0)), np.arange(len(cut))[:, None]
    light = (cut * stripe)[:, x]
    centre = np.polyval(np.polyfit(x, (light * y).sum(axis=0) / light.sum(axis=0), 2), x)
    light = (cut[:, x] * np.exp(-(((y - centre) / width) ** 2))).sum(axis=0)
    return float(np.std((light / np.maximum(gaussian_filter1d(light, 5), 1e-30))[8:-8]))


def _strips(image: np.ndarray, places: np.ndarray, width: int = STRIP_PX) -> np.ndarray:
    """Return the median of the `width` columns that begin at each of `places`, as (places, rows)."""
    return np.array([np.median(image[:, place : place + width], axis=1) for place in places])


def _coherence(image: np.ndarray) -> float:
    """Return the correlation between cuts along the first axis at neighbouring places on the second.

    It is high if stripes run along the second axis. Single bad lines do not count.
    """
    places = np.linspace(0.3, 0.7, 7) * (image.shape[1] - 2 * STRIP_PX)
    pair = [_strips(image, places.astype(int) + shift) for shift in (0, STRIP_PX)]
    pair = [np.median([each[:, 2:], each[:, 1:-1], each[:, :-2]], axis=0) for each in pair]
    first, second = (gaussian_filter1d(each, 1) - gaussian_filter1d(each, 6) for each in pair)
    return float((first * second).sum() / (np.sqrt((first**2).sum() * (second**2).sum()) + 1e-30))


def _are_orders(image: np.ndarray, width: float) -> bool:
    """Return whether the stripes along the second axis are as many and as regularly spaced as échelle orders."""
    cut = _strips(image, np.array([image.shape[1] // 2]))[0]
    relief = gaussian_filter1d(cut, max(width / 3, 1)) - gaussian_filter1d(cut, max(width, 3))
    least = max(0.02 * relief.max(), 2 * scatter(np.diff(cut)) / np.sqrt(max(width, 3)) / 2)
    tops = np.flatnonzero((relief[1:-1] > relief[2:]) & (relief[1:-1] >= relief[:-2]) & (relief[1:-1] > least))
    gaps = np.log(np.diff(tops))
    # With several fibres the pattern repeats after as many gaps.
    changes = [np.median(abs(gaps[lag:] - gaps[:-lag])) for lag in range(1, 8) if len(gaps) > 2 * lag - 1]
    return bool(len(tops) >= LEAST_ORDERS and min(changes, default=np.inf) < REGULAR)
