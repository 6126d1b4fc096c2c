"""Fit a continuum: a smooth curve along the top of a spectrum's narrow lines, and past its broad ones."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_dilation, binary_propagation, find_objects, label

from ..numerics.robust import MAD_TO_SIGMA, quantile
from .merging import Spectrum
from .smooth import in_blocks, running_median, spline

# The continuum may bend over this share of the wavelength, which is wider than a Balmer line.
SPACING_SHARE = 0.025
# A block's level is this quantile of its flux, less the σ by which noise alone would lift that.
QUANTILE, NOISE_SIGMA = 0.85, 1.04
# For noise alone, this higher quantile lies this many σ further up. The σ so found is kept within these multiples of
# the stated noise.
TOP_QUANTILE, TOP_SIGMA, SCATTER_OVER_NOISE = 0.96, 0.71, (0.5, 4.0)
BLOCKS_PER_KNOT, ROUNDS = 10, 6
# A block that is this many σ off the curve lies in a broad line or a band. The line's wings reach as far as the blocks
# are the second many σ off. No σ is less than this share of the level.
FAR_SIGMA, WING_SIGMA, LEAST_SHARE = 3.5, 1.0, 0.004
# No line is wider than this many blocks; and none at an end of the spectrum than the second many.
WIDEST_LINE, WIDEST_END_LINE = 2 * BLOCKS_PER_KNOT, 5
# There is a continuum where the median flux is over this many times the noise of one sample.
LEAST_SNR = 0.5


def block_levels(flux: np.ndarray, error: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the level of the continuum in each block of `size` along the last axis, and the noise of one sample."""
    noise = quantile(in_blocks(error, size))
    return quantile(in_blocks(flux, size), QUANTILE, fewest=size / 3) - NOISE_SIGMA * noise, noise


def through_blocks(levels: np.ndarray, size: int, length: int) -> np.ndarray:
    """Interpolate values at the middles of blocks to each of `length` samples."""
    middles = (np.arange(len(levels)) + 0.5) * size - 0.5
    return (
        np.asarray(CubicSpline(middles, levels)(np.arange(length))) if len(levels) > 1 else np.full(length, levels[0])
    )


def continuum(spectrum: Spectrum) -> np.ndarray:
    """Return the continuum at each sample of a spectrum that has no blaze. It is NaN where the spectrum shows none."""
    length, spacing = len(spectrum.flux), SPACING_SHARE * np.median(spectrum.wavelengths)
    size = max(round(spacing / spectrum.step / BLOCKS_PER_KNOT), 8)
    level, noise = block_levels(spectrum.flux, spectrum.error, size)
    if not (known := np.isfinite(level)).any():
        return np.full(length, np.nan)
    # A median cannot be drawn into a line, as a spline that started from all blocks would be.
    curve = np.interp(np.arange(len(level)), np.flatnonzero(known), running_median(level, BLOCKS_PER_KNOT)[known])
    for end in (slice(None), slice(None, None, -1)):
        _follow_the_slope(curve[end], level[end])
    for _ in range(ROUNDS):
        # The levels are taken about the curve so far, since a slope across a block would lift its quantile too.
        rest = in_blocks(spectrum.flux - through_blocks(curve, size, length), size)
        high, middle = (quantile(rest, each, fewest=size / 3) for each in (QUANTILE, 0.5))
        above = np.maximum(high - NOISE_SIGMA * _scatter(rest, high, noise), middle)
        least = np.hypot(LEAST_SHARE * curve, noise / np.sqrt(size))
        usual = least * np.fmax(MAD_TO_SIGMA * running_median(abs(above) / least, 3 * BLOCKS_PER_KNOT), 1)
        is_clear = known & ~_in_lines(above / usual, known)
        curve = spline(curve + above, np.where(is_clear, usual**-2, 0), BLOCKS_PER_KNOT)
    snr = running_median(quantile(in_blocks(spectrum.flux / spectrum.error, size)), BLOCKS_PER_KNOT)
    whole = through_blocks(curve, size, length)
    return np.where((whole > 0) & np.repeat(snr > LEAST_SNR, size)[:length], whole, np.nan)


def _follow_the_slope(curve: np.ndarray, level: np.ndarray) -> None:
    """Replace the start of a running median, which lags on a slope, by a robust line through the first blocks."""
    if len(known := np.flatnonzero(np.isfinite(level))[:BLOCKS_PER_KNOT]) < BLOCKS_PER_KNOT:
        return
    first, second = known[np.array(np.triu_indices(len(known), 1))]
    slope, near = np.median((level[second] - level[first]) / (second - first)), known[: BLOCKS_PER_KNOT // 2]
    curve[near] = np.median(level[known] - slope * known) + slope * near


def _scatter(blocks: np.ndarray, high: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return each block's scatter, from its values above the quantile `high`, which absorption lines do not reach.

    The stated noise may be wrong, and leaves out any fixed pattern.
    """
    ratio = running_median((quantile(blocks, TOP_QUANTILE) - high) / TOP_SIGMA / noise, BLOCKS_PER_KNOT)
    return np.asarray(noise * np.clip(ratio, *SCATTER_OVER_NOISE))


def _in_lines(miss: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the blocks that lie in a broad line or its wings, given how many σ each is above the curve."""
    bright, dark = (binary_propagation(each > FAR_SIGMA, mask=each > WING_SIGMA) for each in (miss, -miss))
    found = binary_dilation(bright) | dark
    # With no continuum beyond it, nothing holds the curve to the spectrum, so a line at an end must be narrow.
    for (stretch,) in find_objects(label(found | ~known)[0]):
        is_at_end = stretch.start == 0 or stretch.stop == len(miss)
        if stretch.stop - stretch.start > (WIDEST_END_LINE if is_at_end else WIDEST_LINE):
            found[stretch] = False
    return np.asarray(found & (found < known).any())
