"""Measure the gain, in counts per photon, from the noise of the pixels. The gains in headers cannot be trusted.

Whatever is not photon noise can only add to either estimate, so the lower of the two is the better.
"""

import numpy as np

from ..numerics.robust import MAD_TO_SIGMA, scatter

# It is measured on at least and at most this many values, whose light is this many times the noise without light.
FEWEST, MOST, BRIGHT = 50, 50_000, 10.0
# Two flats are compared in runs of this many pixels of a row, over which the lamp's change is one factor.
RUN_PX = 32


def gain_from_orders(flux: np.ndarray, split: np.ndarray, floor: np.ndarray) -> float | None:
    """Estimate the gain in counts per photon from the noise in bright orders. Return None if there is too little light.

    An order's even and odd detector rows see one spectrum, so their difference, `split`, is noise. The pixels' response
    and a fibre's speckles add to it. `flux` is their sum, and `floor` the variance with no light. All are (rows,
    pixels).
    """
    flux = np.where(flux > BRIGHT * np.sqrt(floor), flux, np.nan)

    def combined(values: np.ndarray, middle: int) -> np.ndarray:
        return np.ravel(values[:, 2:] + middle * values[:, 1:-1] + values[:, :-2])

    return _gain(combined(split / flux, -2), combined(1 / flux, 4), combined(floor / flux**2, 4))


def gain_from_flats(first: np.ndarray, second: np.ndarray) -> float | None:
    """Estimate the gain in counts per photon from two raw flats, by photon transfer. Return None if they cannot tell.

    The flats must be of one series and as they were read, so that they differ only by noise.
    """
    rows, width = slice(None, None, first.size // (20 * MOST) + 1), first.shape[1] // RUN_PX * RUN_PX
    one, other = (each[rows, :width].reshape(-1, RUN_PX).astype(float) for each in (first, second))
    unlit = one + other <= np.quantile(one + other, 0.3)
    noise = scatter((one - other)[unlit])
    one, other = (each - np.median(each[unlit]) for each in (one, other))
    # The brightest may be saturated, which lessens their noise.
    lit = (one.mean(axis=1) > BRIGHT * noise) & (other.mean(axis=1) > 0) & (one.max(axis=1) < 0.7 * one.max())
    one, other = one[lit], other[lit]
    ratio = one.sum(axis=1, keepdims=True) / other.sum(axis=1, keepdims=True)
    difference = np.where(one > BRIGHT * noise, one - ratio * other, np.nan) / np.sqrt(1 - 1 / RUN_PX)
    read = np.broadcast_to(noise**2 * (1 + ratio**2) / 2, one.shape)
    return _gain(difference.ravel(), (one * (1 + ratio)).ravel(), read.ravel()) or None


def _gain(noise: np.ndarray, photons: np.ndarray, read: np.ndarray) -> float | None:
    """Return the gain for which `noise` has a variance of gain × `photons` + `read`, or None if too few are finite."""
    known = np.flatnonzero(np.isfinite(noise))
    if len(known) < FEWEST:
        return None
    known = known[:: len(known) // MOST + 1]
    return max(float(np.median(((noise[known] * MAD_TO_SIGMA) ** 2 - read[known]) / photons[known])), 0.0)
