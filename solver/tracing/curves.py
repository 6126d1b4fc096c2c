"""Fit the family of curves that the orders follow, from points on them.

Each point has a height t = y − Q(x, y): where its curve crosses the middle column. With the right Q the heights pile
up, one pile for each order. Q is found by a search in a small patch, and then grown outward.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import gaussian_filter1d

from ..model.regression import scaled_pixel
from ..model.traces import CENTRE_TERMS
from .spots import Spots

# (power of x, power of y, prior σ as a share of half the frame's length): a few times what real formats show.
TERMS = (
    *((1, 0, 0.3), (2, 0, 0.2), (1, 1, 0.03), (2, 1, 0.03), (3, 0, 0.01), (1, 2, 0.01), (2, 2, 0.005), (3, 1, 0.002)),
    *(
        (4, 0, 0.004),
        (1, 3, 0.003),
        (4, 1, 0.001),
        (3, 2, 5e-4),
        (2, 3, 0.001),
        (1, 4, 0.001),
        (5, 0, 2e-4),
        (6, 0, 2e-4),
    ),
)
_ALONG, _ACROSS, _PRIOR = (np.array(each) for each in zip(*TERMS, strict=True))
# The steepest slope that is searched; and the most that an order sags, as a share of half the frame's length.
STEEPEST, DEEPEST = 0.35, 0.3
# The first patch: its points, how much wider than high it is in shares of the frame, and the most trials in it.
PATCH_POINTS, PATCH_ASPECT, MOST_TRIALS = 130, 1.6, 6000
# Each stage takes in this many times the points, which keeps the new ones within reach of their piles.
GROWTH, STEPS_PER_STAGE = 1.3, 3


@dataclass(frozen=True, eq=False)
class Curves:
    """The family of curves y = height + Q(x, y) that the orders follow on a frame of `shape`, (y, x).

    Q is a polynomial, with one coefficient in pixels for each of `TERMS`.
    """

    shape: tuple[int, int]
    coefficients: np.ndarray
    tolerance: float
    """How far a point may lie from its curve, as a σ in pixels."""

    def design(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the design matrix of the polynomial Q at these points, as (points, terms)."""
        u, v = scaled_pixel(x, self.shape[1]), np.clip(scaled_pixel(y, self.shape[0]), -1.1, 1.1)
        return np.vander(u, 7, increasing=True)[:, _ALONG] * np.vander(v, 5, increasing=True)[:, _ACROSS]

    def heights(self, spots: Spots) -> np.ndarray:
        """Return each point's height: the y at which the curve through it crosses the middle column."""
        return spots.y - self.design(spots.x, spots.y) @ self.coefficients

    @property
    def precision(self) -> np.ndarray:
        """The prior precision matrix of the coefficients."""
        return np.diag((_PRIOR * self.shape[1] / 2) ** -2.0)

    def series(self, heights: np.ndarray) -> np.ndarray:
        """Return y along the curve of each height, as Legendre series in the scaled x, of shape (heights, terms)."""
        x = np.linspace(0, self.shape[1] - 1, 41)
        start = np.repeat(heights, len(x))
        y: np.ndarray = start
        for _ in range(12):
            y = start + self.design(np.tile(x, len(heights)), y) @ self.coefficients
        y = y.reshape(len(heights), -1)
        # What lies off the chip is an extrapolation, and must not bend the rest.
        weights = np.where(abs(scaled_pixel(y, self.shape[0])) < 1.05, 1, 1e-3)
        basis = legvander(scaled_pixel(x, self.shape[1]), CENTRE_TERMS - 1)
        return np.array([np.linalg.lstsq(basis * w[:, None], row * w)[0] for row, w in zip(y, weights, strict=True)])

    def piling(self, spots: Spots) -> float:
        """Return how tightly the points' heights cluster into orders, from 0 for chance to 1.

        It is the share of each point's neighbours in height that are in its own cluster, beyond chance.
        """
        heights = self.heights(spots)
        near, far = (
            _around(heights, np.ones((len(spots), 1)), width * self.tolerance)[:, 0] - 1 for width in (0.7, 2.5)
        )
        return float(np.clip((np.mean(near / np.maximum(far, 3)) - 0.28) / 0.72, 0, 1))


def fitted(curves: Curves, spots: Spots, pile: np.ndarray, weight: np.ndarray) -> tuple[Curves, np.ndarray]:
    """Fit the curves to the points by weighted least squares. Return the new curves, and the height of each order.

    `pile` is the index of each point's order.
    """
    columns = np.c_[curves.design(spots.x, spots.y), spots.y]
    total = np.maximum(np.bincount(pile, weight), 1e-30)
    means = np.stack([np.bincount(pile, weight * each) / total for each in columns.T], axis=1)
    about = columns - means[pile]
    normal = (about[:, :-1].T * weight) @ about
    coefficients = np.linalg.solve(normal[:, :-1] + curves.precision, normal[:, -1])
    return replace(curves, coefficients=coefficients), means[:, -1] - means[:, :-1] @ coefficients


def start_in_patch(
    spots: Spots, shape: tuple[int, int], tolerance: float, place: float
) -> tuple[float, Curves, np.ndarray]:
    """Search a small patch of the frame for the slope and the curvature that best align its points into orders.

    Return the score of the best alignment, its curves, and every point's relative distance from the patch's centre. The
    patch is at the quantile `place` of the points' y.
    """
    spread = np.maximum(np.ptp(np.quantile([spots.x, spots.y], [0.05, 0.95], axis=1), axis=0), 1)
    x, y = spots.x - np.median(spots.x), spots.y - np.quantile(spots.y, place)
    distance = np.maximum(abs(x) / spread[0], PATCH_ASPECT * abs(y) / spread[1])
    own = np.argsort(distance)[:PATCH_POINTS]
    x, y, half = x[own], y[own], (shape[1] - 1) / 2
    reach = max(abs(x).max(), 1)
    rise, sag = STEEPEST * reach, DEEPEST * reach**2 / half
    step = max(1.5 * tolerance, np.sqrt(2 * rise * sag / MOST_TRIALS))
    slopes, bends = (
        each.ravel() for each in np.meshgrid(np.arange(-rise, rise, step), np.r_[0, np.arange(-sag, sag, 2 * step)])
    )
    heights = (y - slopes[:, None] * (x / reach) - bends[:, None] * (x / reach) ** 2) / step
    cell = (heights - heights.min(axis=1, keepdims=True)).astype(np.intp)
    cells = int(cell.max()) + 4
    counts: np.ndarray = np.bincount(
        (cell + cells * np.arange(len(cell))[:, None]).ravel(), minlength=cells * len(cell)
    )
    counts = counts.astype(np.int16).reshape(-1, cells)
    counts = counts[:, 1:] + counts[:, :-1]
    sharpness = np.einsum("ij,ij->i", *2 * [(counts[:, 2:] - counts[:, :-2]).astype(np.float32)])
    best, off_middle = sharpness.argmax(), np.median(spots.x) - half
    coefficients, curvature = np.zeros(len(TERMS)), bends[best] / reach**2
    coefficients[:2] = (slopes[best] / reach - 2 * curvature * off_middle) * half, curvature * half**2
    return float(sharpness[best] / max(np.median(sharpness), 1)), Curves(shape, coefficients, tolerance), distance


def grow_curves(curves: Curves, spots: Spots, distance: np.ndarray) -> Curves:
    """Return the curves refitted outward from the starting patch to all the points.

    Points are taken in by their `distance` from the patch. Each stage draws together those of similar height.
    """
    spots = spots[np.argsort(distance)]
    design, coefficients, count = curves.design(spots.x, spots.y), curves.coefficients, PATCH_POINTS / GROWTH
    while count < len(spots) * GROWTH:
        columns = np.c_[design, spots.y, np.ones(len(spots))][: int(count := count * GROWTH)]
        for _ in range(STEPS_PER_STAGE):
            heights = columns[:, -2] - columns[:, :-2] @ coefficients
            around = _around(heights, columns, 1.4 * curves.tolerance)
            # The sum over pairs of their squared difference in height, with each pile's weight held to its points.
            weight = 1 / np.sqrt(around[:, -1:])
            around = _around(heights, columns * weight, 1.4 * curves.tolerance)
            normal = (columns * weight * around[:, -1:]).T @ columns - (columns * weight).T @ around
            normal /= curves.tolerance**2
            coefficients = np.linalg.solve(normal[:-2, :-2] + curves.precision, normal[:-2, -2])
    return replace(curves, coefficients=coefficients)


def _around(heights: np.ndarray, values: np.ndarray, width: float) -> np.ndarray:
    """Return, for each point, the sum of all points' `values`, weighted by a Gaussian in the difference of height.

    `values` and the result are (points, columns). `width` is the Gaussian's σ.
    """
    cell = np.rint((heights - heights.min()) / width * 3).astype(np.intp)
    cell = np.minimum(cell, 100_000)
    sums = np.stack([np.bincount(cell, each) for each in values.T])
    return (gaussian_filter1d(sums, 3, mode="constant", truncate=3) * 3 * np.sqrt(2 * np.pi))[:, cell].T
