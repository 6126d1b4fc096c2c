"""Fit what the smooth surface leaves: a function of the pixel that the rows share, and one of a line's brightness.

Each is built from simple shapes (bumps of several widths, steps, hinges), and a shape is taken only where the lines
call for it. The terms are kept if they predict left-out lines better, so a smooth frame gets none. Not in the paper.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.linear import inverse
from ..numerics.robust import TAILS

# Lines are pooled in at most this many bins along the rows; bumps have half-widths of these shares of a row.
BINS, BUMPS = 512, (1 / 10, 1 / 20, 1 / 40, 1 / 80)
# CCDs are made in blocks of this many pixels, or a multiple.
BLOCK_PX = 512
# The fall in χ² that a shape must bring: about 2 ln of the number like it that are tried, and 2 more. One beside a
# shape that was taken, or at a block's edge, is likelier to be real.
BUMP_COST, STEP_COST, BESIDE_COST, BLOCK_COST, NAMED_COST, BRIGHTNESS_COST = 15.0, 18.0, 5.0, 9.0, 1.0, 9.0
MOST_SHAPES = 40
# In −ln likelihood, what left-out lines must gain for the terms to be kept.
TERMS_COST = 5.0
# The lines place a step only somewhere between two of them, and the pixels there may be off by all of it. So a frame
# with larger steps than a CCD's blocks make gets no terms, unless they are named; one side then gets NaN.
LARGEST_STEP_PX, ALL_STEPS_PX = 0.3, 0.8
# Fewer lines cannot show a pattern; and it takes this many on each side to place a step, or under a bump to size it.
LEAST_LINES, LEAST_UNDER = 150, 8
# Charge-transfer loss falls as such a power of the flux. Other effects bend at these quantiles of it.
POWERS, HINGES = (0.5, 0.75), (0.15, 0.35, 0.55, 0.7, 0.82, 0.92, 0.98)


@dataclass(frozen=True, eq=False)
class Known:
    """What is known of the detector beforehand. Tables are as in `Terms`, but their values are shifts in pixels."""

    steps: tuple[float, ...] = ()
    """The first pixel of each block."""
    detector: np.ndarray | None = None
    brightness: np.ndarray | None = None
    shared: bool = True
    """False if a pixel is not the same place in every row."""
    rigid: bool = False
    """True if the rows were extracted along one family of curves, so that no part of one is displaced on its own."""


@dataclass(frozen=True, eq=False)
class Lines:
    """The fitted lines with their residuals from the smooth fit, and that fit's design matrix and prior."""

    pixel: np.ndarray
    log_flux: np.ndarray
    miss: np.ndarray
    """The line's value minus the smooth fit's."""
    weight: np.ndarray
    design: np.ndarray
    """The design matrix of the smooth fit, of shape (lines, terms)."""
    precision: np.ndarray
    """The precision matrix of the smooth fit's prior, of shape (terms, terms)."""
    leverage: np.ndarray
    """Each line's leverage on the smooth fit."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The fitted detector and brightness terms, in the unit of the misses.

    A table has two rows, places and values, and is interpolated linearly.
    """

    detector: np.ndarray | None
    """A table of the detector term against the pixel."""
    brightness: np.ndarray | None
    """A table of the brightness term against ln flux. It is zero for the brightest lines."""
    variance: np.ndarray
    """A table of the terms' variance against the pixel."""
    leverage: np.ndarray
    """Each line's leverage on these terms."""


def find_terms(lines: Lines, n_pixels: int, known: Known, per_px: float = 1.0) -> Terms | None:
    """Fit detector and brightness terms to the lines' misses. `per_px` is one pixel in the unit of the misses.

    Return None if there are too few lines, if the terms do not predict left-out lines better, or if they need large
    steps that `known` does not list.
    """
    if len(lines.pixel) < LEAST_LINES:
        return None
    shapes = _Shapes(lines, n_pixels, known)
    rooted = lines.design * np.sqrt(lines.weight)[:, None]
    smooth = inverse(rooted.T @ rooted + lines.precision)
    taken = _select(lines, shapes, smooth)
    if not taken:
        return None
    values = shapes.at_lines(taken)
    absorbed = smooth @ (lines.design.T @ (lines.weight[:, None] * values))
    own = values - lines.design @ absorbed  # what the surface cannot do as well
    covariance = inverse((own.T * lines.weight) @ values)
    sizes = covariance @ (values.T @ (lines.weight * lines.miss))
    steps_px = abs(sizes[shapes.are_found_steps(taken)] / per_px)
    if steps_px.max(initial=0) > LARGEST_STEP_PX or steps_px.sum() > ALL_STEPS_PX:
        return None
    leverage = lines.weight * ((own @ covariance) * own).sum(axis=1)
    rest = 1 - lines.leverage
    before, after = lines.miss / rest, (lines.miss - own @ sizes) / np.maximum(rest - leverage, 0.05)
    if _loss(before, lines) - _loss(after, lines) < TERMS_COST:
        return None
    return shapes.tables(taken, sizes, covariance, leverage, lines)


def _loss(miss: np.ndarray, lines: Lines) -> float:
    """Return −ln likelihood of the misses under Student's t, up to a constant."""
    return float((TAILS + 1) / 2 * np.log1p(miss**2 * lines.weight / TAILS).sum())


class _Shapes:
    """The candidate shapes, by index: first bumps and then steps, as values in pixel bins; then functions of flux."""

    def __init__(self, lines: Lines, n_pixels: int, known: Known) -> None:
        width = 2 ** max(int(np.ceil(np.log2(n_pixels / BINS))), 2)
        named = np.array([each for each in known.steps if 0 < each < n_pixels]) - 0.5
        self.edges = np.union1d(np.r_[np.arange(0, n_pixels, width), n_pixels] - 0.5, named)
        self.bin = np.clip(np.searchsorted(self.edges, lines.pixel) - 1, 0, len(self.edges) - 2)
        halves = [np.full(int(2 / share) + 1, share * n_pixels) for share in BUMPS]
        self.centres = np.concatenate([np.linspace(0, n_pixels - 1, len(each)) for each in halves])
        self.halves, self.steps = np.concatenate(halves), self.edges[1:-1]
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        self.bumps = self._bumps(self.middles, slice(None))
        self.by_bin = np.argsort(self.bin, kind="stable")
        self.filled, self.firsts = np.unique(self.bin[self.by_bin], return_index=True)
        from_block = np.minimum(
            *(
                abs((x + BLOCK_PX / 2) % BLOCK_PX - BLOCK_PX / 2)
                for x in (self.steps + 0.5, n_pixels - 0.5 - self.steps)
            )
        )
        self.named = np.isin(self.steps, named)
        step_costs = np.select([self.named, from_block < width / 2], [NAMED_COST, BLOCK_COST], STEP_COST)
        under = self.over_bins(self.pooled(np.ones(len(self.bin))), self.bumps > 0.3)
        possible = known.shared & (under >= LEAST_UNDER) & (under <= len(lines.pixel) - LEAST_UNDER)
        costs = np.where(possible, np.r_[np.full(len(self.centres), BUMP_COST), step_costs], np.inf)
        self.knots, self.faint = np.quantile(lines.log_flux, HINGES), np.quantile(lines.log_flux, 0.01)
        self.by_flux = self._of_flux(lines.log_flux)
        varied = self.by_flux.std(axis=0) > 1e-6
        self.costs, self.n_of_pixel = np.r_[costs, np.where(varied, BRIGHTNESS_COST, np.inf)], len(costs)

    def _bumps(self, x: np.ndarray, which: slice | list[int]) -> np.ndarray:
        return np.asarray(np.maximum(1 - ((x[:, None] - self.centres[which]) / self.halves[which]) ** 2, 0) ** 2)

    def _of_pixel(self, x: np.ndarray, shape: int) -> np.ndarray:
        """Return the value of one bump or step at the pixels `x`."""
        step = shape - len(self.centres)
        return self._bumps(x, [shape])[:, 0] if step < 0 else (x > self.steps[step]) * 1.0

    def _of_flux(self, log_flux: np.ndarray) -> np.ndarray:
        """Return the value of every brightness shape at each ln flux, of shape (fluxes, shapes)."""
        held = np.maximum(log_flux, self.faint)[:, None]
        return np.c_[np.exp(-(held - self.faint) * np.array(POWERS)), np.maximum(self.knots - held, 0)]

    def are_found_steps(self, taken: list[int]) -> np.ndarray:
        """Return a mask of the taken shapes that are steps which were not known beforehand."""
        return np.isin(taken, len(self.centres) + np.flatnonzero(~self.named))

    def column(self, shape: int) -> np.ndarray:
        """Return the value of one shape at each line."""
        if shape < self.n_of_pixel:
            return self._of_pixel(self.middles, shape)[self.bin]
        return self.by_flux[:, shape - self.n_of_pixel]

    def at_lines(self, taken: list[int]) -> np.ndarray:
        """Return the values of the taken shapes at the lines, of shape (lines, taken)."""
        return np.stack([self.column(each) for each in taken], axis=1)

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of `values` over the lines in each bin."""
        sums = np.zeros((len(self.middles), *values.shape[1:]))
        sums[self.filled] = np.add.reduceat(values[self.by_bin], self.firsts)
        return sums

    def over_bins(self, pooled: np.ndarray, bumps: np.ndarray) -> np.ndarray:
        """Return the sum of the binned values under each of these bumps, and then beyond each step."""
        return np.concatenate([bumps.T @ pooled, pooled[:0:-1].cumsum(axis=0)[::-1]])

    def times(self, values: np.ndarray) -> np.ndarray:
        """Return every shape's dot product over the lines with `values`, or with each of its columns."""
        return np.concatenate([self.over_bins(self.pooled(values), self.bumps), self.by_flux.T @ values])

    def encourage(self, shape: int) -> None:
        """Mark a shape as taken, and lower the cost of similar ones, which are now likelier to be needed."""
        bumps, costs = len(self.centres), self.costs
        if shape < bumps:
            alike = np.flatnonzero(abs(self.centres - self.centres[shape]) < self.halves[shape] + self.halves)
        else:
            alike = np.flatnonzero(costs == (BRIGHTNESS_COST if shape >= self.n_of_pixel else BLOCK_COST))
            alike = alike[(alike >= self.n_of_pixel) == (shape >= self.n_of_pixel)]
        costs[alike] = np.where(np.isfinite(costs[alike]), np.minimum(costs[alike], BESIDE_COST), np.inf)
        costs[shape] = np.inf

    def tables(
        self, taken: list[int], sizes: np.ndarray, covariance: np.ndarray, leverage: np.ndarray, lines: Lines
    ) -> Terms:
        """Return the taken shapes, at their fitted `sizes`, as tables against the pixel and ln flux."""
        shapes = np.array(taken)
        of_pixel = shapes < self.n_of_pixel
        steps = self.steps[shapes[of_pixel & (shapes >= len(self.centres))] - len(self.centres)]
        x = np.union1d(np.setdiff1d(self.edges[::2], steps), np.r_[steps - 1e-3, steps + 1e-3, self.edges[-1]])
        levels = np.union1d(self.knots, np.linspace(self.faint, lines.log_flux.max() + 8, 40))
        along, by_flux = (
            np.reshape([self._of_pixel(x, each) for each in shapes[of_pixel]], (-1, len(x))).T,
            self._of_flux(levels)[:, shapes[~of_pixel] - self.n_of_pixel],
        )
        # The surface takes up each shape's broad outline, and a brightness term's mean over the lines.
        whole = np.zeros((len(x), len(shapes)))
        outline = np.vander(x / x[-1] * 2 - 1, 6)
        whole[:, of_pixel] = along - outline @ np.linalg.lstsq(outline, along)[0]
        whole[:, ~of_pixel] = -np.average(
            self.by_flux[:, shapes[~of_pixel] - self.n_of_pixel], axis=0, weights=lines.weight
        )
        detector = np.stack([x, along @ sizes[of_pixel]]) if of_pixel.any() else None
        brightness = None if of_pixel.all() else np.stack([levels, by_flux @ sizes[~of_pixel]])
        variance = ((whole @ covariance) * whole).sum(axis=1) + self._unseen(x, along @ sizes[of_pixel], lines)
        return Terms(detector, brightness, np.stack([x, variance]), leverage)

    def _unseen(self, x: np.ndarray, detector: np.ndarray, lines: Lines) -> np.ndarray:
        """Return the variance at the pixels `x` that allows for ripples which were not detected.

        A detector that ripples at one place may do so nearby, by as much as the lines there would not have shown.
        """
        finest = self.halves.min()
        slope = np.minimum(abs(np.gradient(detector, x)) * finest, np.ptp(detector) / 2) * (np.gradient(x) > 1)
        ripple = (_gaussian(x, x, 5 * finest) * slope**2).max(axis=1)
        seen = _gaussian(x, self.edges[1:], finest) @ self.pooled(lines.weight)
        return ripple / (1 + ripple * seen / BESIDE_COST * 2)


def _gaussian(x: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """Return exp(−((x − centre) / width)²), of shape (x, centres).

    It is in single precision, and held clear of underflow: both are several times quicker.
    """
    apart = np.subtract.outer(*((each / width).astype(np.float32) for each in (x, centres)))
    return np.asarray(np.exp(-np.minimum(apart * apart, 60)))


def _select(lines: Lines, shapes: _Shapes, smooth: np.ndarray) -> list[int]:
    """Choose shapes one at a time while any gains more in χ² than it costs, and return their indices.

    The one that gains most is taken first, and each is judged on what the others leave. `smooth` is the covariance of
    the smooth fit.
    """
    weight, taken = lines.weight, []
    directions: list[np.ndarray] = []
    with_smooth = shapes.times(lines.design * weight[:, None])
    squares = np.r_[shapes.over_bins(shapes.pooled(weight), shapes.bumps**2), weight @ shapes.by_flux**2]
    room, pull = (
        squares - ((with_smooth @ smooth) * with_smooth).sum(axis=1),
        shapes.times(weight * lines.miss),
    )
    for _ in range(MOST_SHAPES):
        gain = np.where(room > 1e-4 * squares, pull**2 / np.maximum(room, 1e-4 * squares + 1e-300), 0) - shapes.costs
        if gain[best := int(gain.argmax())] <= 0:
            break
        shared = shapes.times(weight * shapes.column(best)) - with_smooth @ (smooth @ with_smooth[best])
        for earlier in directions:
            shared -= earlier * earlier[best]
        directions.append(shared / np.sqrt(room[best]))
        pull, room = pull - shared * pull[best] / room[best], room - directions[-1] ** 2
        taken.append(best)
        shapes.encourage(best)
    return taken
