"""Smooth curves through noisy values with gaps."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from ..numerics.robust import quantile

# Relative to the values' own weight. It only matters in gaps, which the curve then crosses straight.
STIFFNESS = 1e-5


def spline(values: np.ndarray, weight: np.ndarray, spacing: float) -> np.ndarray:
    """Return the least-squares cubic spline with knots about `spacing` samples apart. Some `weight` must be over 0."""
    count = max(round(len(values) / spacing), 1)
    knots = np.arange(-3, count + 4) * len(values) / count
    basis = BSpline.design_matrix(np.arange(len(values), dtype=float), knots, 3)
    weighted = basis.multiply((weight / weight[weight > 0].mean())[:, None]).T.tocsr()
    bend = np.diff(np.eye(count + 3), 2, axis=0)
    normal = (weighted @ basis).toarray() + STIFFNESS * spacing * (bend.T @ bend + 1e-6 * np.eye(count + 3))
    bands = [np.r_[np.diag(normal, -below), np.zeros(below)] for below in range(4)]
    return np.asarray(basis @ solveh_banded(bands, weighted @ np.where(weight > 0, values, 0), lower=True))


def local_mean(values: np.ndarray, sigma: float) -> np.ndarray:
    """Return a running mean with Gaussian weights, leaving out NaN. It is NaN only far from any value."""
    known, offset = np.isfinite(values), np.arange(-(reach := int(4 * sigma) + 1), reach + 1)
    kernel = np.exp(-((offset / sigma) ** 2) / 2)
    length = next_fast_len(len(values) + len(kernel), real=True)
    product = rfft([np.where(known, values, 0), known], length) * rfft(kernel / kernel.sum(), length)
    total, share = irfft(product, length)[:, reach : reach + len(values)]
    return np.asarray(total / np.where(share > 1e-3, share, np.nan))


def in_blocks(values: np.ndarray, size: int) -> np.ndarray:
    """Cut the last axis into blocks of `size`, which make a new last axis. The last block is filled up with NaN."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % size)]
    return np.pad(values, padding, constant_values=np.nan).reshape(*values.shape[:-1], -1, size)


def running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the median of each value and the `reach` on either side of it, leaving out NaN."""
    padded = np.pad(values, reach, constant_values=np.nan)
    return quantile(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1))
