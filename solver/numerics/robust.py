"""Statistics and fits that outliers do not move."""

from typing import Any

import numpy as np

MAD_TO_SIGMA = 1.4826
# Degrees of freedom of the Student's t that the residuals are taken to follow: blends give them long tails.
TAILS = 4.0
# Fewer values are quicker to sort than to partition.
SORTED_BELOW = 700


def scatter(values: np.ndarray) -> float:
    """Return a robust standard deviation: that of the Gaussian with the same median absolute deviation.

    It is NaN if there are no values.
    """
    if not values.size:
        return float("nan")
    return float(MAD_TO_SIGMA * median(abs(values - median(values))))


def median(values: np.ndarray) -> Any:
    """Return the median of all the values, as `np.median` does, but several times quicker."""
    if not values.size or values.dtype.kind != "f":
        return np.median(values)
    upper = values.size // 2
    if values.size < SORTED_BELOW:
        ordered = np.sort(values, axis=None)
        lower, last = ordered[(values.size - 1) // 2], ordered[-1]
    else:
        ordered = np.partition(values, upper, axis=None)
        lower, last = ordered[: (values.size + 1) // 2].max(), ordered[upper:].max()
    return last if np.isnan(last) else (ordered[upper] + lower) / 2


def quantile(values: np.ndarray, share: float = 0.5, fewest: float = 1) -> np.ndarray:
    """Return a quantile along the last axis, leaving out NaN. It is NaN where under `fewest` values are left."""
    rising, count = np.sort(values, axis=-1), np.isfinite(values).sum(axis=-1)
    place = share * np.maximum(count - 1, 0)[..., None]
    low, high = (np.take_along_axis(rising, each(place).astype(int), -1) for each in (np.floor, np.ceil))
    return np.where(count >= fewest, (low + (high - low) * (place % 1))[..., 0], np.nan)


def regress(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the coefficients of a robust linear fit of `design`, (points, terms), to `values`, by Cauchy weights."""
    weight = np.ones(len(values))
    for _ in range(5):
        weighted = design.T * weight
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-10)[0]
        residual = values - design @ coefficients
        weight = 1 / (1 + (residual / (2 * scatter(residual) + 1e-30)) ** 2)
    return coefficients


def tail_weight(chi2: np.ndarray) -> np.ndarray:
    """Return the weight of each point in a Student's t fit, given `chi2`, its squared residual over its variance."""
    return (TAILS + 1) / (TAILS + chi2)


def tail_slope(chi2: np.ndarray) -> np.ndarray:
    """Return the derivative of `tail_weight` × residual by the residual: how a point's influence on the fit grows."""
    return tail_weight(chi2) * (TAILS - chi2) / (TAILS + chi2)


def efficiency(chi2: np.ndarray) -> float:
    """Return the factor on `tail_weight` that makes a least-squares covariance the true one of the robust fit."""
    weight = tail_weight(chi2)
    return float(np.clip(tail_slope(chi2).mean() ** 2 / ((weight**2 * chi2).mean() * weight.mean() + 1e-30), 0.3, 1))


def learn_errors(
    scales: np.ndarray, causes: np.ndarray, miss: np.ndarray, model_variance: np.ndarray | float, least_floor: float
) -> np.ndarray:
    """Return the factor on each cause of variance that best explains the residuals `miss`, by maximum likelihood.

    `causes` holds the variances, as (causes, points), and `scales` the factors to start from. `model_variance` is
    added unscaled. The last cause is a floor, which is kept to at least `least_floor` of the median variance.
    """
    squares = miss**2
    for _ in range(6):
        weight = 1 / (scales @ causes + model_variance)
        chi2 = squares * weight
        gain = (causes @ (tail_weight(chi2) * chi2 * weight) + 1e-30) / (causes @ weight + 1e-30)
        scales = scales * gain.clip(0.3, 3)
        least = least_floor * (scales @ causes)
        binds = 2 * np.count_nonzero(least > scales[-1]) >= len(least)  # counting is quicker than a median
        scales[-1] = max(median(least) if binds else 0, scales[-1], 1e-14)
    return scales
