"""Find the orders as clusters of points along the curves, and add those that a first solution says must be there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..model.traces import Traces
from ..numerics.indexing import nearest
from ..numerics.robust import scatter
from .curves import TERMS, Curves, fitted, grow_curves, start_in_patch
from .spots import Spots

# A point lies within this share of the orders' width of its curve, as a σ, and never better than this many pixels.
TOLERANCE, LEAST_TOLERANCE_PX = 0.16, 0.5
LEAST_POINTS, LEAST_ORDERS = 40, 3
# Patches that are tried, by their place among the points; and how many of the best are grown.
PATCHES, MOST_GROWN = (0.5, 0.25, 0.75), 4
# Piling that ends the search, and that orders must reach. Random points give under 0.1.
PLAIN_PILING, LEAST_PILING = 0.6, 0.25
# An order has this many points, and this share of what the orders around it have; ghosts and stray points have less.
LEAST_IN_ORDER, LEAST_SHARE = 3.5, 0.15
# Orders lie at least this many of their widths apart.
CLOSEST = 0.75
# Above this S/N a point is no surer: blends and the optics take over.
SURE_SNR = 25.0
# The cross-disperser's law is followed past the last known order until this many in a row show no light.
MOST_DARK = 2
# A flat fits an arc if this many σ more of the arc's points lie on its orders than chance would put there.
FIT_SIGMA = 6.0
# The shares of the points at each end that are left out in turn; and how many more must then lie on the orders.
ENDS_LEFT_OUT, LEAST_GAINED = (0.2, 0.1, 0.0), 8


@dataclass(frozen=True, eq=False)
class Orders:
    """The orders found on a frame: their family of curves, the height of each, and the points on them.

    `axis` is the FITS axis of the dispersion, and `width` an order's FWHM across it, in pixels.
    """

    axis: int
    curves: Curves
    heights: np.ndarray
    """The y at which each order crosses the middle column, rising."""
    spots: Spots
    """The points on the orders, with x along the dispersion."""
    width: float

    def nearest(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each point, the index of its nearest order and how many pixels above that order it lies."""
        heights = self.curves.heights(self.spots)
        row = nearest(self.heights, heights)
        return row, heights - self.heights[row]


def trace_orders(
    spots: Spots, shape: tuple[int, int], size: tuple[float, float], axes: tuple[int, ...]
) -> Orders | None:
    """Find the orders that the spots lie on. Return None if the spots show no orders.

    `spots`, the frame's `shape` and a spot's `size` are in the file's orientation. `axes` are the FITS axes that the
    dispersion may run along.
    """
    starts = []
    for place in PATCHES if len(spots) >= LEAST_POINTS else ():
        for axis in axes:
            turned = (shape, size[0]) if axis == 1 else (shape[::-1], size[1])
            starts.append(
                (*start_in_patch(spots.along(axis), turned[0], _tolerance(turned[1]), place), axis, turned[1])
            )
    best: tuple[float, Orders] | None = None
    for _, curves, distance, axis, width in sorted(starts, key=lambda each: -each[0])[:MOST_GROWN]:
        curves = grow_curves(curves, spots.along(axis), distance)
        piling = curves.piling(spots.along(axis))
        if piling > (best[0] if best else LEAST_PILING):
            best = piling, Orders(axis, curves, np.zeros(0), spots.along(axis), width)
        if piling > PLAIN_PILING:
            break
    return best and _with_piles(best[1])


def guided(flat: Traces, spots: Spots, size: tuple[float, float]) -> Orders | None:
    """Return a flat's orders, moved onto an arc's spots, with any that only the arc shows; or None if they do not fit.

    `spots` and a spot's `size` are in the file's orientation.
    """
    spots, width, y = spots.along(flat.axis), size[flat.axis - 1], flat.on_chip()[:, :: flat.shape[1] // 40 + 1]
    row, column = np.nonzero(np.isfinite(y))
    on_flat = Spots(column * (flat.shape[1] // 40 + 1.0), y[row, column], np.ones(len(row)))
    curves, heights = fitted(
        Curves(flat.shape, np.zeros(len(TERMS)), _tolerance(width)), on_flat, row, on_flat.snr * 100
    )
    if len(spots) < LEAST_POINTS:
        return None
    heights = np.sort(heights[np.unique(row)])
    own = (
        _with_piles(Orders(flat.axis, curves, heights, spots, width)) if curves.piling(spots) >= LEAST_PILING else None
    )
    if own is None or len(own.heights) < len(heights) / 2:
        return _moved_onto_spots(Orders(flat.axis, curves, heights, spots, width))
    heights += np.median(own.heights - heights[nearest(heights, own.heights)])
    lacking = abs(own.heights[nearest(own.heights, heights)] - heights) > max(CLOSEST * width, 3)
    return replace(own, heights=np.sort(np.r_[own.heights, heights[lacking]]))


def _moved_onto_spots(flat: Orders) -> Orders | None:
    """Return a flat's orders, shifted onto an arc whose lines are too few among its hot pixels to show them alone.

    Only the points on the orders are kept. It is None unless those are clearly more than chance puts there.
    """
    miss, near, gap = flat.nearest()[1], 2 * flat.curves.tolerance, float(np.diff(flat.heights).min())
    shifts = np.arange(-gap / 2, gap / 2, near / 4)
    shift = float(shifts[(abs(miss - shifts[:, None]) < near).sum(axis=1).argmax()])
    on = abs(miss - shift) < near
    by_chance = len(miss) * 2 * near * len(flat.heights) / flat.curves.shape[0]
    if on.sum() < max(LEAST_POINTS, by_chance + FIT_SIGMA * np.sqrt(by_chance)):
        return None
    return replace(flat, heights=flat.heights + np.median(miss[on]), spots=flat.spots[on])


def _tolerance(width: float) -> float:
    """Return how far a point may lie from its curve, as a σ in pixels, for orders of this width."""
    return max(TOLERANCE * width, LEAST_TOLERANCE_PX)


def _piles(orders: Orders) -> tuple[np.ndarray, np.ndarray]:
    """Return the height of each peak in the histogram of the points' heights, and about how many points it has."""
    heights, step = orders.curves.heights(orders.spots), orders.curves.tolerance / 3
    start = heights.min() - 20 * step
    counts = np.bincount(np.rint((heights - start) / step).astype(int), minlength=int(np.ptp(heights) / step) + 40)
    density = gaussian_filter1d(counts.astype(float), 3.5) * 3.5 * np.sqrt(2 * np.pi)
    apart = max(CLOSEST * orders.width, 2.5) / step
    tops = np.flatnonzero((density == maximum_filter1d(density, 2 * int(apart) + 1)) & (density > 0.5))
    tops = tops[np.diff(tops, prepend=-apart) >= apart]
    return start + step * tops, density[tops]


def _with_piles(orders: Orders) -> Orders | None:
    """Return the orders with one at each clear peak of the points' heights, or None if there are too few peaks."""
    for _ in range(2):
        heights, counts = _piles(orders)
        real = counts > np.maximum(LEAST_IN_ORDER, LEAST_SHARE * maximum_filter1d(counts, 5))
        if real.sum() < LEAST_ORDERS:
            return None
        orders = settled(replace(orders, heights=heights[real]))
    return _with_sound_ends(orders)


def _with_sound_ends(orders: Orders) -> Orders:
    """Refit the curves outward from the middle columns, and keep that fit if clearly more points then lie on them.

    A few points of the next order can hold the curves' ends in the wrong place, and this frees them.
    """
    x, again = orders.spots.x, orders
    for left_out in ENDS_LEFT_OUT:
        first, last = np.quantile(x, [left_out, 1 - left_out])
        again = settled(replace(again, spots=orders.spots[(x >= first) & (x <= last)]))
    before, after = ((abs(each.nearest()[1]) < each.curves.tolerance).sum() for each in (orders, again))
    return again if after >= before + LEAST_GAINED else orders


def settled(orders: Orders) -> Orders:
    """Return the orders with their curves and heights refitted to the points near them.

    An order with too few points keeps its height.
    """
    for _ in range(3):
        row, miss = orders.nearest()
        near = abs(miss) < 3 * orders.curves.tolerance
        spread, snr = max(scatter(miss[near]), 0.02), orders.spots.snr
        weight = near * snr**2 / (snr**2 + SURE_SNR**2) / (spread**2 + miss**2 / 4)
        curves, heights = fitted(orders.curves, orders.spots, row, weight)
        enough = np.flatnonzero(np.bincount(row, near) >= 3)
        moved = orders.heights.copy()
        moved[enough] = heights[enough]
        orders = replace(orders, curves=curves, heights=np.sort(moved))
    return orders


def completed(orders: Orders, numbers: np.ndarray) -> Orders:
    """Return the orders with those added that tracing missed, and without the rows that are not orders.

    `numbers` is each row's order number by a first solution, or 0. Height is a smooth function of 1/m, for each fibre.
    """
    found, count = np.unique(numbers[numbers > 0], return_counts=True)
    fibres = int(np.bincount(count).argmax())
    whole = found[count == fibres]
    if len(whole) < LEAST_ORDERS:
        return orders
    known = np.array([orders.heights[numbers == each] for each in whole])
    piles = _piles(orders)
    heights = np.sort(np.concatenate([_one_fibre(orders, whole, own, *piles) for own in known.T]))
    return settled(replace(orders, heights=heights[np.diff(heights, prepend=-np.inf) > 1.5]))


def _one_fibre(
    orders: Orders, numbers: np.ndarray, heights: np.ndarray, piles: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the heights of all of one fibre's orders, given the `heights` of those with these order `numbers`.

    Missing orders are interpolated. More are added beyond each end as far as the peaks from `_piles` confirm them.
    """
    seen = dict(zip(numbers.tolist(), heights.tolist(), strict=True))

    def law(number: int) -> tuple[float, float]:
        """Predict an order's height, and its gap to the next order, from the nearest orders that are known."""
        near = np.array(sorted(seen, key=lambda each: abs(each - number))[:12])
        curve = np.polyfit(number / near - 1, [seen[each] for each in near], min(2, len(near) - 2))
        return float(curve[-1]), abs(float(curve[-2])) / number

    def sighted(height: float, gap: float) -> float | None:
        pile = nearest(piles, np.array(height))
        close = abs(piles[pile] - height) < min(0.25 * gap, 4 * orders.curves.tolerance)
        return float(piles[pile]) if close and counts[pile] > 1.2 else None

    every = {each: seen.get(each) or law(each)[0] for each in range(numbers.min(), numbers.max() + 1)}
    for number, step in ((int(numbers.min()), -1), (int(numbers.max()), 1)):
        dark: dict[int, float] = {}
        while len(dark) <= MOST_DARK and (number := number + step) > 1:
            height, gap = law(number)
            if gap < max(CLOSEST * orders.width, 2.5):
                break
            dark[number] = height
            if (sure := sighted(height, gap)) is not None:
                seen[number] = sure
                every, dark = every | dark | {number: sure}, {}
    return np.array(list(every.values()))
