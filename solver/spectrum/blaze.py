"""Measure the blaze, the response along each order, from an extracted flat."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_opening

from ..numerics.robust import scatter
from .smooth import spline

# The knots are as close as leaves the curve this relative noise, within these shares of a row.
NOISE, SPACINGS = 0.001, (1 / 24, 1 / 4)
# The blaze is not used where it is under this share of its order's peak, or under this many times its own noise.
LEAST_SHARE, LEAST_SNR = 0.02, 100.0
# The curve is trusted across a gap, such as a bad column, of up to this share of a row. A wider one is saturation.
WIDEST_GAP = 1 / 24
# A pixel of the flat that is this many σ off the curve is a speck of dust, or a cosmic ray.
CLIP_SIGMA = 4.0


def measure_blaze(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return the smooth response of an extracted flat of (rows, pixels), in its counts; NaN where that is faint."""
    return np.array([_row(*each) for each in zip(flux, error, strict=True)])


def _row(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return a smooth curve through one row of a flat, with NaN where the row is faint or has a wide gap."""
    known = np.isfinite(flux) & (error > 0)
    if known.sum() < len(flux) / 8 or (level := np.quantile(flux[known], 0.7)) <= 0:
        return np.full(len(flux), np.nan)
    spacing = np.clip((np.median(error[known]) / level / NOISE) ** 2, *np.multiply(SPACINGS, len(flux)))
    # Weights from the measured errors would favour the pixels that happen to be low.
    noise = np.maximum(spline(error, known * 1.0, SPACINGS[1] * len(flux)), error[known].min())
    use = known
    for _ in range(3):
        curve = spline(flux, use / noise**2, spacing)
        miss = (flux - curve) / noise
        use = known & (abs(miss) <= CLIP_SIGMA * max(scatter(miss[known]), 1))
    inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    inside &= ~binary_opening(~known, np.ones(int(WIDEST_GAP * len(flux)) + 1))
    if not inside.any():
        return np.full(len(flux), np.nan)
    bright = (curve > LEAST_SHARE * curve[inside].max()) & (curve > LEAST_SNR * noise / np.sqrt(spacing))
    return np.where(inside & bright, curve, np.nan)


def without_colour(blaze: np.ndarray, wavelengths: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return the blaze, (rows, pixels), with the flat lamp's colour divided out, so that each order peaks near 1.

    The colour is one smooth function of the wavelength, so overlaps still agree. It passes through every order, since a
    lamp with an LED in it changes much from one to the next. `orders` is each row's order number.
    """
    usable = np.where(np.isfinite(wavelengths), blaze, np.nan)
    rows = np.flatnonzero(np.isfinite(usable).any(axis=1))
    if not len(rows):
        return usable
    column = int(np.nansum(usable[rows] / np.nanmax(usable[rows], axis=1, keepdims=True), axis=0).argmax())
    rows = np.flatnonzero(np.isfinite(usable[:, column]))
    # Of an order's fibres, the brightest.
    rows = rows[np.argsort(-usable[rows, column])]
    rows = rows[np.unique(orders[rows], return_index=True)[1]][::-1]
    place, height = np.log(wavelengths[rows, column]), np.log(usable[rows, column])
    if len(rows) < 2 or (np.diff(place) <= 0).any():
        return np.asarray(usable / np.nanmax(usable))
    colour, position = CubicSpline(place, height, bc_type="natural"), np.log(wavelengths)
    inside = np.clip(position, place[0], place[-1])  # past the outermost orders it runs on straight
    return np.asarray(usable / np.exp(colour(inside) + colour(inside, 1) * (position - inside)))
