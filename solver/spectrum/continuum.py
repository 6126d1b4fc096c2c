"""A smooth curve along the top of a spectrum's absorption lines, and under its emission lines."""

import numpy as np
from scipy.interpolate import CubicSpline

from ..numerics.robust import scatter
from .merging import Spectrum
from .smooth import spline

# A block's level is this quantile of its flux, less the σ by which noise alone would lift that.
QUANTILE, NOISE_SIGMA = 0.85, 1.04
BLOCKS_PER_KNOT, ROUNDS = 6, 8
# A block that is this many σ off the curve, and at least this share, lies in a broad line or a band.
FAR_SIGMA, FAR_SHARE = 2.5, 0.01


def continuum(spectrum: Spectrum, spacing: float) -> np.ndarray:
    """It follows what is wider than `spacing`, in the unit of the wavelengths. It is NaN where it is not over zero."""
    size, sample = max(round(spacing / spectrum.step / BLOCKS_PER_KNOT), 8), np.arange(len(spectrum.flux))
    flux, error = (
        np.pad(each, (0, -len(each) % size), constant_values=np.nan).reshape(-1, size)
        for each in (spectrum.flux, spectrum.error)
    )
    known = np.isfinite(flux).mean(axis=1) > 0.5 * np.isfinite(flux).mean(axis=1).max()
    middles, noise = (np.arange(len(flux)) + 0.5) * size - 0.5, np.ones(len(flux))
    noise[known] = np.nanmedian(error[known], axis=1)
    curve, level, trust = np.zeros(len(flux)), np.zeros(len(flux)), known * 1.0
    for _ in range(ROUNDS):
        # About the curve so far, since a slope across a block would lift its quantile too.
        above = flux - _at(np.arange(flux.size), middles, curve).reshape(flux.shape)
        level[known] = (curve - NOISE_SIGMA * noise)[known] + np.nanquantile(above[known], QUANTILE, axis=1)
        usual = np.hypot(FAR_SHARE * (curve if curve.any() else np.median(level[known])), noise / np.sqrt(size))
        if curve.any():
            miss = (level - curve) / usual
            trust = known / (1 + (miss / (FAR_SIGMA * max(scatter(miss[known]), 0.4))) ** 4)
        curve = spline(level, trust / usual**2, BLOCKS_PER_KNOT)
    whole = _at(sample, middles, curve)
    return np.where(whole > 0, whole, np.nan)


def _at(sample: np.ndarray, middles: np.ndarray, curve: np.ndarray) -> np.ndarray:
    return np.asarray(CubicSpline(middles, curve)(sample)) if len(curve) > 1 else np.full(len(sample), curve[0])
