"""Measure a fixed pattern: the error that every exposure shares, and that `ERROR` therefore leaves out.

Where two orders overlap, one wavelength falls on two sets of pixels. Beyond their noise, the two spectra differ by
those pixels' response, by a fibre's speckles, and by the orders' unequal focus.
"""

import numpy as np
from scipy.ndimage import map_coordinates

from ..numerics.robust import scatter
from .smooth import spline

# A pixel counts if it has this S/N in both orders, and it takes this many.
LEAST_SNR, FEWEST = 15.0, 300
# The ratio of two orders' blazes is smooth over this many pixels.
BLAZE_PX = 40


def fixed_pattern(flux: np.ndarray, error: np.ndarray, wavelengths: np.ndarray, orders: np.ndarray) -> float | None:
    """Return the pattern's rms in one pixel, as a share of the flux; or None if the overlaps have too little light."""
    rows = np.flatnonzero(np.isfinite(wavelengths + flux).sum(axis=1) > 1)
    pairs = [(red, blue) for red in rows for blue in rows if orders[blue] == orders[red] + 1]
    found = [_compared(flux[[*pair]], error[[*pair]], wavelengths[[*pair]]) for pair in pairs]
    miss, variance = np.hstack([np.zeros((2, 0)), *found])
    if len(miss) < FEWEST:
        return None
    shares = np.r_[0, np.geomspace(1e-3, 0.5, 80)]
    return next((float(e) for e in shares if scatter(miss / np.sqrt(variance + 2 * e**2)) <= 1), float(shares[-1]))


def _compared(flux: np.ndarray, error: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """Return the relative differences between two rows, and the variance that their noise gives those."""
    x = np.flatnonzero(np.isfinite(wavelengths[1]))
    x = x[np.argsort(wavelengths[1, x])]
    place = np.interp(wavelengths[0], wavelengths[1, x], x, left=np.nan, right=np.nan)
    # Between two pixels, interpolation would smooth the noise and the star's lines alike.
    near = np.flatnonzero(abs(place - np.rint(place)) < 0.2)
    relative = np.divide(error, flux, np.full(flux.shape, np.nan), where=flux > LEAST_SNR * error)
    variance = relative[0, near] ** 2 + relative[1, np.rint(place[near]).astype(int)] ** 2
    near, variance = near[np.isfinite(variance)], variance[np.isfinite(variance)]
    if len(near) < FEWEST / 10:
        return np.zeros((2, 0))
    ratio, weight = np.zeros((2, len(place)))
    other = map_coordinates(np.nan_to_num(flux[1]), [place[near]], mode="nearest")
    ratio[near], weight[near] = np.log(flux[0, near] / np.maximum(other, 1e-30)), 1
    # The curve takes up as many of the differences as it has knots among them.
    left = max(1 - (np.ptp(near) / BLAZE_PX + 2) / len(near), 0.3)
    return np.array([(ratio - spline(ratio, weight, BLAZE_PX))[near] / np.sqrt(left), variance])
