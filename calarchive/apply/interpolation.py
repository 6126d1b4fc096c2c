"""Interpolate in time between the wavelengths of two arcs."""

import numpy as np


def interpolated(first: np.ndarray, second: np.ndarray, second_weight: float) -> np.ndarray:
    """Return the weighted mean of two arcs' wavelengths, which are arrays of one shape.

    Where only one arc has a wavelength, it gives that, moved by its share of the drift between the two.
    """
    ratio = (second / first)[np.isfinite(first + second)]
    drift = float(np.median(ratio)) if ratio.size else 1.0
    first, second = np.where(np.isnan(first), second / drift, first), np.where(np.isnan(second), first * drift, second)
    return np.asarray(first + second_weight * (second - first))
