"""Estimate how much a setup usually changes over a gap of a given length."""

import numpy as np

# Gaps within this factor of each other count as alike.
ALIKE = 2.5
MIN_PAIRS = 8
# Shorter gaps are all the same to a spectrograph.
SHORTEST_DAYS = 10 / 1440


def changes_over(gap_days: float, lags_days: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return the `changes` that were seen over lags similar to the gap, sorted along their last axis.

    `lags_days` has shape (pairs,), and `changes` (..., pairs). If there are few such lags, the nearest stand in;
    changes over lags that are too short are scaled up as a random walk would be.
    """
    ratio = np.log(max(gap_days, SHORTEST_DAYS) / np.maximum(lags_days, SHORTEST_DAYS))
    reach = max(np.log(ALIKE), np.sort(abs(ratio))[:MIN_PAIRS][-1])
    if ratio.min() > np.log(ALIKE):  # the very longest lags all share their two ends, so they are too few to go by
        reach = max(reach, ratio.min() + np.log(ALIKE))
    near = abs(ratio) <= reach
    return np.sort(changes[..., near] * np.exp(np.maximum(ratio[near] - np.log(ALIKE) / 2, 0) / 2), axis=-1)


def quantile(ordered: np.ndarray, fraction: float) -> np.ndarray:
    """Return a quantile of values that are already sorted along their last axis, without interpolation."""
    return ordered[..., min(int(fraction * ordered.shape[-1]), ordered.shape[-1] - 1)]
