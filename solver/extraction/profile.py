"""An order's profile: the share of a column's light that falls on each of its pixels.

It starts as a shape of the aperture's width, and is corrected by what the fit leaves: first for the whole order, and
then for each stretch of it. A correction counts as far as the light measures it, so a faint order keeps a smooth one.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

# The profile is tabulated in this many steps to a pixel, and in stretches of this many columns.
STEPS, STRETCH_PX = 8, 192
# By this share of its peak a profile may be expected to differ from a first guess, and from one that was measured.
ROUGH, CLOSE = 0.3, 0.05


def usual_shape(across: np.ndarray, half_width: float) -> np.ndarray:
    """Return the shape that suits such an aperture: a Gaussian if it is narrow, and flatter the wider it is."""
    width = max(min(half_width / 0.8, 2 * half_width - 3), 2 * half_width - 5, half_width)
    return np.asarray(np.exp2(-(abs(2 * across / np.float32(width)) ** np.float32(np.clip(width / 2, 2, 8)))))


def corrected(
    profile: np.ndarray,
    across: np.ndarray,
    miss: np.ndarray,
    flux: np.ndarray,
    vote: np.ndarray,
    variance: np.ndarray,
    is_rough: bool,
) -> np.ndarray:
    """Return the profile, corrected by the fit's residuals `miss`. All but `flux` are of (across, along).

    `vote` is each pixel's weight times an estimate of its column's flux. That estimate must come from other columns:
    with the column's own noise in it, a faint order's profile would come out too broad. `is_rough` says that the
    profile is only a first guess.
    """
    count = STEPS * (len(across) + 1)
    stretch = np.arange(len(flux)) * max(round(len(flux) / STRETCH_PX), 1) // len(flux)
    place = ((across + (len(across) + 1) / 2) * STEPS).astype(np.intp) + count * stretch

    def summed(values: np.ndarray) -> np.ndarray:
        table = np.bincount(place.ravel(), values.ravel(), count * (stretch[-1] + 1)).reshape(-1, count)
        return np.asarray(3 * uniform_filter1d(table, 3, axis=1))

    pull, light, noise = summed(vote * miss), summed(vote * flux), summed(vote**2 * variance)
    peak = float(profile.max())
    whole = _shrunk(pull.sum(axis=0), light.sum(axis=0), noise.sum(axis=0), (ROUGH if is_rough else CLOSE) * peak)
    table = whole + _shrunk(pull - whole * light, light, noise, CLOSE * peak)
    return np.asarray(profile + table.astype(np.float32).take(place))


def _shrunk(pull: np.ndarray, light: np.ndarray, noise: np.ndarray, spread: float) -> np.ndarray:
    """Return pull / light, drawn toward zero by as much as its error exceeds the expected `spread`."""
    light = np.maximum(light, 0)
    return np.asarray(pull * light / (light**2 + np.maximum(noise, 1e-9 * noise.max()) / spread**2 + 1e-300))
