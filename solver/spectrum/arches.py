"""Measure the orders' arches on a star's own continuum, where no flat gives the blaze.

The blaze has much the same shape in neighbouring orders, and a line of the star lies in only one or two of them. So an
order takes its shape from its neighbours, and keeps its broad lines.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve
from scipy.ndimage import binary_propagation

from ..numerics.robust import quantile, regress, scatter
from .continuum import LEAST_SNR, block_levels, through_blocks
from .resampling import Order
from .smooth import in_blocks, spline

# A row is measured in this many blocks, and its arch may bend over this many of them.
BLOCKS, BLOCKS_PER_KNOT = 48, 4
# A bend is looked for in this many blocks.
BEND_BLOCKS = 16
# An order's shape is that of this share of the orders around it, and of at least this many.
NEIGHBOUR_SHARE, NEIGHBOURS = 0.2, 7
# An arch is not trusted under this share of its peak, where an error in the background matters most.
LEAST_SHARE = 0.04
# An order's own height is trusted to this share, against what its overlaps say. No level is surer than the second.
OWN_HEIGHT, LEAST_ERROR = 0.1, 0.01
# The orders share a bend if their median is this many times their scatter over the root of their number.
SURE_SIGMA = 4.0
# Orders are level if their usual shape keeps within this share. Any blaze must be over the second share of its peak.
LEVEL, WELL_LIT = 0.2, 0.2


def arch_depth(orders: Sequence[Order]) -> float:
    """Return the share by which the usual order falls below its highest part, once it is divided by any blaze.

    The orders are those of one fibre on one chip. The result is NaN if they show no continuum.
    """
    flux, error = _well_lit(orders)
    level, noise = (
        quantile(in_blocks(each, size := -(-flux.shape[1] // 8)), fewest=size / 4) for each in (flux, error)
    )
    level = level[quantile(level / noise) > LEAST_SNR]
    if not len(level):
        return np.nan
    usual = quantile((level / quantile(level)[:, None]).T, fewest=len(level) / 2)
    return float(1 - np.nanmin(usual) / np.nanmax(usual)) if np.isfinite(usual).any() else np.nan


def shared_bends(orders: Sequence[Order]) -> np.ndarray:
    """Return for each order how deep a bend it clearly shares with its neighbours, once it is divided by any blaze.

    It shows a blaze that is wrong in only some orders, as when a flat is saturated in the red.
    """
    bends = _bends(orders)
    count, rows = min(NEIGHBOURS, len(orders)), np.arange(len(orders))
    near = bends[np.clip(rows - count // 2, 0, len(orders) - count)[:, None] + np.arange(count)].swapaxes(1, 2)
    shared = quantile(near, fewest=NEIGHBOURS - 2)
    depth, spread = (
        quantile(shared, 1) - quantile(shared, 0),
        quantile(abs(near - shared[..., None]).reshape(len(rows), -1)),
    )
    return np.where(depth > SURE_SIGMA * spread, -np.expm1(-depth), 0)


def _bends(orders: Sequence[Order]) -> np.ndarray:
    """Return ln of each order's level in a few blocks, less its slope. It is NaN where an order is poorly lit."""
    flux, error = _well_lit(orders)
    size = -(-flux.shape[1] // BEND_BLOCKS)
    level, noise = (quantile(in_blocks(each, size), fewest=0.8 * size) for each in (flux, error))
    bends = np.log(np.where(level > 3 * noise, level, np.nan))
    for own in bends:
        x = np.flatnonzero(np.isfinite(own))
        own[x] -= np.polyval(np.polyfit(x, own[x], 1), x) if len(x) > 3 else np.nan
    return bends


def _well_lit(orders: Sequence[Order]) -> tuple[np.ndarray, np.ndarray]:
    """Return the orders' flux and error over their blaze, with NaN for the flux wherever that blaze is low."""
    flux, error = np.array([each.divided() for each in orders]).swapaxes(0, 1)
    for row, each in enumerate(orders):
        if each.blaze is not None:
            flux[row, each.blaze < WELL_LIT * np.nanmax(each.blaze)] = np.nan
    return flux, error


def bent_to_the_star(orders: Sequence[Order]) -> tuple[list[Order], float]:
    """Return the orders with their blaze raised to the power that leaves the usual order no arch, and that power.

    A flat's arches are often a little shallower than a star's, for its scattered light or its other illumination. Two
    orders then still agree where they cross, but the spectrum dips there. No star has the same bend in every order, so
    a bend that they share is the blaze's. The power is 1 unless the orders show that clearly.
    """
    flux, error = np.array([each.divided() for each in orders]).swapaxes(0, 1)
    blaze, size = np.array([each.blaze for each in orders], float), max(-(-flux.shape[1] // BLOCKS), 4)
    blaze = np.where(blaze > 0, blaze, np.nan)
    shape = blaze / quantile(blaze, 1)[:, None]
    level, noise, share = (quantile(in_blocks(each, size), fewest=size / 2) for each in (flux, error, shape))
    use, bends = (level > 3 * noise) & (share > WELL_LIT / 2), []
    for row in np.flatnonzero(use.sum(axis=1) > BLOCKS / 3):
        x = np.flatnonzero(use[row])
        terms = np.c_[np.ones(len(x)), x / BLOCKS, np.log(share[row, x])]
        if np.ptp(terms[:, 2]) > -np.log(1 - LEVEL):
            bends.append(regress(terms, np.log(level[row, x]))[2])
    if (
        len(bends) < NEIGHBOURS
        or abs(bend := np.median(bends)) < SURE_SIGMA * scatter(np.array(bends)) / len(bends) ** 0.5
    ):
        return list(orders), 1.0
    return [replace(each, blaze=own) for each, own in zip(orders, blaze * shape**bend, strict=True)], float(1 + bend)


def with_arches(orders: Sequence[Order]) -> list[Order]:
    """Return the orders with their arches as their blaze, so that their continuum is near 1 once they are divided.

    The orders are those of one fibre on one chip. The blaze is NaN where they show no continuum.
    """
    orders = sorted(orders, key=lambda each: np.nanmin(each.wavelengths))
    flux, error = np.array([each.divided() for each in orders]).swapaxes(0, 1)
    size, arches = max(-(-flux.shape[1] // BLOCKS), 4), np.ones(flux.shape)
    is_lit = quantile(in_blocks(flux / error, size)) > LEAST_SNR
    for _ in range(2):  # a slope across a block lifts its level, so the second round measures about the first's arches
        level, noise = block_levels(flux / arches, error / arches, size)
        level = np.where(is_lit & (level > 0), level, np.nan)
        doubt = np.hypot(LEAST_ERROR, noise / level / np.sqrt(size))
        arches = _arches(np.log(level) + quantile(in_blocks(np.log(arches), size)), doubt, size, flux.shape[1])
    arches *= _heights([each.wavelengths for each in orders], flux, error, arches)[:, None]
    return [replace(e, blaze=own if e.blaze is None else own * e.blaze) for e, own in zip(orders, arches, strict=True)]


def _arches(levels: np.ndarray, doubt: np.ndarray, size: int, pixels: int) -> np.ndarray:
    """Return smooth arches of (orders, pixels), from the logarithms of the blocks' levels and their errors."""
    heights = quantile(levels, 0.8)[:, None]
    for _ in range(3):
        shapes = _across_orders(levels - heights)
        heights = quantile(np.where(shapes > quantile(shapes, 0.4)[:, None], levels - shapes, np.nan))[:, None]
    arches = np.full((len(levels), pixels), np.nan)
    for row, (shape, error) in enumerate(zip(shapes + heights, doubt, strict=True)):
        if len(known := np.flatnonzero(np.isfinite(shape))) > BLOCKS_PER_KNOT and np.isfinite(error).any():
            weight = np.isfinite(shape) / np.nan_to_num(error, nan=np.nanmax(error)) ** 2
            curve = np.exp(through_blocks(spline(shape, weight, BLOCKS_PER_KNOT), size, pixels))
            pixel, top = np.arange(pixels), int(np.nanargmax(shape))
            inside = (pixel >= (known[0] - 1) * size) & (pixel < (known[-1] + 2) * size)
            inside = binary_propagation(pixel // size == top, mask=inside & (curve > LEAST_SHARE * np.exp(shape[top])))
            arches[row, inside] = curve[inside]
    return arches


def _across_orders(values: np.ndarray) -> np.ndarray:
    """Replace each value of (orders, blocks) by a robust straight line through its neighbours in the same block."""
    count, rows = min(max(NEIGHBOURS, round(NEIGHBOUR_SHARE * len(values))), len(values)), np.arange(len(values))
    around = np.clip(rows - count // 2, 0, len(values) - count)[:, None] + np.arange(count)
    near, (first, second) = values[around].swapaxes(1, 2), np.triu_indices(count, 1)
    slope = np.zeros(values.shape)
    if count > 3:  # a line through fewer points would follow any one of them
        slope = np.nan_to_num(quantile((near[..., second] - near[..., first]) / (second - first), fewest=6))
    return quantile(near - slope[..., None] * (around - rows[:, None])[:, None])


def _heights(wavelengths: Sequence[np.ndarray], flux: np.ndarray, error: np.ndarray, arches: np.ndarray) -> np.ndarray:
    """Return a factor for each order's arch that makes the order agree with the next where they overlap.

    A line that is as wide as an order lowers all of that order's arch, and only its overlaps show that.
    """
    rows = np.array([flux / arches, error / arches, arches / quantile(arches, 1)[:, None]]).swapaxes(0, 1)
    ratios, weights = np.zeros((2, len(flux) - 1))
    for n, own in enumerate(rows[:-1]):
        x = np.flatnonzero(np.isfinite(wavelengths[n + 1]))
        x = x[np.argsort(wavelengths[n + 1][x])]
        other = np.array([np.interp(wavelengths[n], wavelengths[n + 1][x], e[x], np.nan, np.nan) for e in rows[n + 1]])
        lit = np.where(np.isfinite(own[0] + other[0]), np.minimum(own[2], other[2]), 0)
        if (use := lit > lit.max() / 2).any() and min(levels := np.median([own[0, use], other[0, use]], axis=1)) > 0:
            noise = np.median(np.hypot(own[1], other[1])[use]) / min(levels) / np.sqrt(use.sum())
            ratios[n], weights[n] = np.log(levels[1] / levels[0]), np.hypot(LEAST_ERROR / lit.max(), noise) ** -2
    step = np.diff(np.eye(len(flux)), axis=0)
    normal = step.T * weights @ step + np.eye(len(flux)) / OWN_HEIGHT**2
    return np.asarray(np.exp(solve(normal, step.T * weights @ ratios)))


def under_one_envelope(orders: Sequence[Order]) -> list[Order]:
    """Return orders that have no blaze on one scale, which keeps their arches and their counts.

    Where two overlap, that scale passes smoothly from the one's to the other's, and is nearer that of the brighter.
    """
    arched = with_arches(orders)
    shapes = np.array([each.blaze for each in arched], float)
    if not np.isfinite(peaks := quantile(shapes, 1)).any():
        return list(orders)
    shapes = np.fmax(shapes, LEAST_SHARE * np.nan_to_num(peaks, nan=np.nanmin(peaks))[:, None])
    wavelengths = np.array([each.wavelengths for each in arched])
    total, weights = np.zeros((2, *shapes.shape))
    for each, shape in zip(arched, shapes, strict=True):
        x = np.flatnonzero(np.isfinite(each.wavelengths + each.flux))
        x = x[np.argsort(each.wavelengths[x])]
        weight = (shape[x] * np.sin(np.pi * (abs(x - x[0]) + 0.5) / (np.ptp(x) + 1))) ** 2
        near = (wavelengths >= each.wavelengths[x[0]]) & (wavelengths <= each.wavelengths[x[-1]])
        total[near] += np.interp(wavelengths[near], each.wavelengths[x], weight * shape[x])
        weights[near] += np.interp(wavelengths[near], each.wavelengths[x], weight)
    scales = shapes * weights / np.where(total > 0, total, np.nan)
    return [replace(each, blaze=own) for each, own in zip(arched, scales, strict=True)]
