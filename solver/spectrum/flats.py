"""Combine extracted flats into one, from those that agree, each where it is well exposed.

Two flats may differ by a smooth surface over the detector, since a lamp's colour and the blaze itself drift. Whatever
else they differ by, such as the bands of a room's light, is in one of them only: the one that is rougher there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander2d
from scipy.ndimage import binary_dilation, binary_opening, median_filter

from ..numerics.robust import quantile, tail_weight
from .smooth import in_blocks, spline

# A row is compared in this many blocks.
BLOCKS = 40
# The degrees of the smooth surface, across the orders and along them.
DEGREES = (4, 2)
# Its terms are expected to be this large, less by this factor for each degree along and for two degrees across.
LIKELY_CHANGE, FALLING = 0.3, 0.15
# No block's level is surer than the first share of itself, nor than the second share of its row's peak.
OWN_ERROR, BACKGROUND_ERROR = 0.004, 0.002
# Flats disagree where two blocks side by side differ by this many σ. A block with a larger error is not compared.
FAR_SIGMA, MOST_ERROR = 5.0, 0.05
# One is at fault if it is this many times as rough there. Otherwise the later in the list gives way.
ROUGHER = 1.3
# A flat shows a star's lines if this share more of its pixels lie far under its smooth curve than far over it. Far is
# this share of the curve and `FAR_SIGMA` times the noise.
LINED_SHARE, LINE_DEPTH = 0.01, 0.1
HAS_LINES, DISAGREES = "it shows absorption lines, as the sky or a star does", "it disagrees with the other flats"


@dataclass(frozen=True, eq=False)
class Combined:
    """The mean of the flats that agree, on the scale of the first of them. Its arrays are of (rows, pixels)."""

    flux: np.ndarray
    error: np.ndarray
    left_out: dict[int, str]
    """Why each of the others was left out, by its place in the list."""


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The logarithm of a flat's level in each of (rows, blocks), and its error."""

    level: np.ndarray
    error: np.ndarray


def combine_flats(flats: Sequence[tuple[np.ndarray, np.ndarray]]) -> Combined:
    """Combine flats of one shape, each given as its flux and its error. The one nearest in time comes first."""
    shape = flats[0][0].shape
    size = max(shape[1] // BLOCKS, 1)
    blocks = [_in_blocks(*each, size) for each in flats]
    left_out = {n: HAS_LINES for n, each in enumerate(flats) if _has_lines(*each, size)}
    pairs = combinations((n for n in range(len(flats)) if n not in left_out), 2)
    verdicts = [(pair, fault) for pair in pairs if (fault := _at_fault(blocks[pair[0]], blocks[pair[1]]))]
    # A flat that is known to be at fault must not push out another, so the plain cases are settled first.
    for pair, (which, _) in sorted(verdicts, key=lambda each: not each[1][1]):
        if not left_out.keys() & set(pair):
            left_out[pair[which]] = DISAGREES
    total, variance, weights = np.zeros((3, *shape))
    used = [n for n in range(len(flats)) if n not in left_out]
    for n in used:
        scale = np.exp(_surface(blocks[used[0]], blocks[n], size, shape[1])) if n != used[0] else 1
        flux, error = flats[n][0] * scale, flats[n][1] * scale
        # Weights from each pixel's own error would favour those that happen to be low.
        usual = np.repeat(quantile(in_blocks(error, size)), size, axis=1)[:, : shape[1]]
        weight = np.where(np.isfinite(flux + error) & (usual > 0), usual, np.inf) ** -2
        total, variance = total + np.nan_to_num(weight * flux), variance + np.nan_to_num((weight * error) ** 2)
        weights += weight
    weights[weights <= 0] = np.nan
    return Combined(total / weights, np.sqrt(variance) / weights, left_out)


def _in_blocks(flux: np.ndarray, error: np.ndarray, size: int) -> _Blocks:
    """Return ln of a flat's median level in each block of `size` pixels, with its error. A noisy level is NaN."""
    # With a part of a sloping block missing, its median would be that of another place.
    level, noise = (quantile(in_blocks(each, size), fewest=0.9 * size) for each in (flux, error))
    level = np.where(level > 0, level, np.nan)
    floor = np.hypot(OWN_ERROR * level, BACKGROUND_ERROR * quantile(level, 1)[:, None])
    share = np.hypot(1.25 * noise / np.sqrt(size), floor) / level
    return _Blocks(np.where(share < MOST_ERROR, np.log(level), np.nan), share)


def _has_lines(flux: np.ndarray, error: np.ndarray, size: int) -> bool:
    """Return whether a flat shows absorption lines, as the sky or a star does."""
    under = over = count = 0
    for own, noise in zip(flux[::2], error[::2], strict=True):
        if (known := np.isfinite(own + noise)).sum() > 4 * size:
            own, noise = own[known], noise[known]
            # Lines are measured from the blaze's rough shape, since a median does not see them on a steep slope.
            rough = np.maximum(spline(own, np.ones(len(own)), 6 * size), noise)
            curve = rough * median_filter(own / rough, 2 * size + 1)
            is_lit = LINE_DEPTH * curve > FAR_SIGMA * noise / 2
            miss = ((own - curve) / np.maximum(LINE_DEPTH * curve, FAR_SIGMA * noise + 1e-300))[is_lit]
            under, over, count = under + (miss < -1).sum(), over + (miss > 1).sum(), count + is_lit.sum()
    return bool(under - over > LINED_SHARE * count and under > 2 * over)


def _surface(first: _Blocks, second: _Blocks, size: int = 1, pixels: int | None = None) -> np.ndarray:
    """Return the smooth part of the logarithm of two flats' ratio: in each block, or in each of `pixels`."""
    rows, blocks = first.level.shape

    def design(x: np.ndarray) -> np.ndarray:
        row, pixel = np.broadcast_arrays(np.linspace(-1, 1, rows)[:, None], 2 * x / blocks - 1)
        return np.asarray(legvander2d(row, pixel, DEGREES))

    known = np.isfinite(ratio := first.level - second.level)
    terms, error = design(np.arange(blocks) + 0.5)[known], np.hypot(first.error, second.error)[known]
    if not known.any():
        return np.full((rows, pixels or blocks), np.nan)
    across, along = np.indices([each + 1 for each in DEGREES]).reshape(2, -1)
    level, prior = np.median(ratio[known]), np.diag((LIKELY_CHANGE * FALLING ** (across / 2 + along)) ** -2)
    miss = ratio[known] - level
    for _ in range(6):
        weighted = terms.T * tail_weight((miss / error) ** 2) / error**2
        coefficients = np.linalg.solve(weighted @ terms + prior, weighted @ (ratio[known] - level))
        miss = ratio[known] - level - terms @ coefficients
    return np.asarray(level + design((np.arange(pixels or blocks) + 0.5) / size) @ coefficients)


def _at_fault(first: _Blocks, second: _Blocks) -> tuple[int, bool] | None:
    """Return which of two flats gives way, 0 or 1, and whether that is plain from its roughness; None if they agree."""
    miss = (first.level - second.level - _surface(first, second)) / np.hypot(first.error, second.error)
    if not (differs := binary_opening(abs(miss) > FAR_SIGMA, np.ones((1, 2)))).any():
        return None
    # A band shows against its own order, unless it is as wide as that. Then it shows against the orders beside it.
    around, roughness = binary_dilation(differs, np.ones((3, 5))), np.zeros(2)
    for axis in (0, 1):
        bends = np.array([np.diff(each.level, 2, axis) for each in (first, second)])
        use = np.isfinite(bends).all(axis=0) & np.delete(around, [0, -1], axis)
        roughness += (bends[:, use] ** 2).sum(axis=1)
    is_plain = roughness.max() > ROUGHER**2 * roughness.min()
    return (int(roughness.argmax()) if is_plain else 1), bool(is_plain)
