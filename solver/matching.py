"""Which listed line each peak is, and the odds that this is no accident."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import correlate1d

from .indexing import nearest
from .ladder import Ladder
from .reference import Reference

# A row's brightest peaks are the list's strongest lines. Peaks up to each of these ranks get a list thinned to suit.
TIER_RANKS = np.array([15, 40, 100, np.inf])
# Lines in the thinned list for each peak: room for lamps, and blazes, that rank the lines differently.
LINES_PER_PEAK = 2.5
# About ln of the number of distinct values that a free term could have taken.
FREEDOM_COST = 2.5
# A peak counts as matched within this many line widths: fixed in advance, so that a tight fit cannot flatter itself.
MATCH_FWHM = 0.15
# Keeps the tiers apart when they are laid end to end in ln λ.
_TIER_OFFSET = 100.0


@dataclass(frozen=True, eq=False)
class Matcher:
    reference: Reference
    key: np.ndarray
    density: np.ndarray

    @classmethod
    def of(cls, reference: Reference, row_span: float) -> Self:
        """`row_span` is the length of a row in ln λ."""
        limits = np.maximum(LINES_PER_PEAK * TIER_RANKS / row_span, np.partition(reference.rarity, 1)[1])
        tier, entry = np.nonzero(reference.rarity <= limits[:, None])
        density = np.concatenate([reference[entry[tier == each]].density() for each in range(len(limits))])
        return cls(reference[entry], reference.position[entry] + _TIER_OFFSET * tier, density)

    def match(self, log_wavelength: np.ndarray) -> np.ndarray:
        """For peaks laid out as in a ladder, the index into `reference` of the nearest line that each could be."""
        return nearest(self.key, log_wavelength + _TIER_OFFSET * tiers(log_wavelength.shape[1]))


def tiers(places: int) -> np.ndarray:
    return np.searchsorted(TIER_RANKS, np.arange(places), "right")


@dataclass(frozen=True, eq=False)
class Matches:
    """For each peak of a ladder. Distances are in pixels, and positive where the line is redder than predicted."""

    line: np.ndarray
    target: np.ndarray
    """m·λ of the line."""
    per_px: np.ndarray
    """|d(m·λ)/dx|."""
    miss: np.ndarray
    model_variance: np.ndarray
    variances: np.ndarray
    """The measurement's, by cause: noise, the peak's shape, the list, blends in the list."""
    density: np.ndarray
    """Lines per pixel that the peak could have matched by chance."""

    @property
    def predicted(self) -> np.ndarray:
        """m·λ of the peak."""
        return np.maximum(self.target - self.miss * self.per_px, 1)

    def hits(self, fwhm_px: float) -> tuple[np.ndarray, np.ndarray]:
        """Which peaks count as matched, and the chance of that for each if the model were wrong."""
        reach = MATCH_FWHM * fwhm_px
        return abs(self.miss) < reach, -np.expm1(-2 * reach * self.density)

    def odds(self, variance: np.ndarray) -> np.ndarray:
        """The likelihood of the miss if the match is real, over that if it is chance."""
        total = variance + self.model_variance
        width = np.sqrt(2 * np.pi * total) * self.density
        return np.exp(-np.minimum(self.miss**2 / (2 * total), 50)) / np.minimum(width, 1)


def match(
    ladder: Ladder, matcher: Matcher, orders: np.ndarray, value: np.ndarray, variance: np.ndarray, slope: np.ndarray
) -> Matches:
    """Match peaks whose m·λ is predicted to be `value`, with that `variance` and `slope` against u."""
    value = np.maximum(value, 1.0)
    line = matcher.match(np.log(value / orders[:, None]))
    target = orders[:, None] * np.exp(matcher.reference.position[line])
    per_px = np.maximum(abs(slope) * ladder.px, 1e-9 * value)
    px_per_ln = value / per_px
    errors = (
        ladder.pixel_err,
        ladder.shape_err,
        matcher.reference.error[line] * px_per_ln,
        matcher.reference.blend_error[line] * px_per_ln,
    )
    miss, density = (target - value) / per_px, matcher.density[line] / px_per_ln
    return Matches(line, target, per_px, miss, variance / per_px**2, np.stack(errors) ** 2, density)


def row_evidence(odds: np.ndarray, use: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """For each row, ln of the odds that some fair share of its matches is real.

    A row that sets several of the model's terms by itself can line up false matches, so each such term costs it.
    """
    shares = np.array([0.1, 0.35, 0.7])[:, None, None]
    each = np.log1p(shares * np.where(use, odds - 1, 0)).sum(axis=2)
    freedom = np.maximum(leverage.sum(axis=1) - 1.5, 0)
    return np.logaddexp.reduce(each, axis=0) - np.log(len(shares)) - FREEDOM_COST * freedom


def needed_evidence(evidence: np.ndarray, use: np.ndarray, member: np.ndarray, least: float) -> np.ndarray:
    """A true row shows at least a tenth of what as many peaks show in the other rows."""
    peaks = use.sum(axis=1)
    return np.maximum(least, 0.1 * peaks * evidence[member].sum() / max(peaks[member].sum(), 1))


def local_evidence(odds: np.ndarray, share: np.ndarray, use: np.ndarray) -> np.ndarray:
    """What each peak says of the model around it. No one match can outweigh many misses; and where few peaks are
    listed, a run of misses is common, so each counts for less."""
    return np.minimum(np.log1p(share * (0.35 + 0.4 * share) * np.where(use, odds - 1, 0)), 2.5)


def neighbours_evidence(
    ladder: Ladder, odds: np.ndarray, share: np.ndarray, use: np.ndarray, stride: int
) -> np.ndarray:
    """For each peak, ln of the odds that the model is right where it lies, from the peaks around it alone.

    A patch that a few false matches have pinned to a wrong value shows as many peaks that miss.
    """
    columns = 24
    own = local_evidence(odds, share, use)
    column = np.clip(((ladder.u + 1) / 2 * columns).astype(int), 0, columns - 1)
    cell = np.arange(ladder.n_rows)[:, None] * columns + column
    grid = np.bincount(cell.ravel(), own.ravel(), ladder.n_rows * columns).reshape(-1, columns)
    around = correlate1d(over_orders(grid, (0.4, 0.8, 1, 0.8, 0.4), stride), [0.7, 1, 0.7], axis=1, mode="constant")
    # A row can also go wrong by itself, between sound ones. That takes more misses to show.
    same_row = correlate1d(grid, np.ones(7), axis=1, mode="constant") + 2
    return np.minimum(around, same_row).ravel()[cell] - own


def over_orders(values: np.ndarray, weights: tuple[float, ...], stride: int) -> np.ndarray:
    """For each row, the weighted sum over the orders around it, which lie `stride` rows apart."""
    kernel = np.zeros((len(weights) - 1) * stride + 1)
    kernel[::stride] = weights
    return correlate1d(values.astype(float), kernel, axis=0, mode="constant")


def listed_share(probability: np.ndarray, use: np.ndarray) -> np.ndarray:
    """For each place in a row, the share of such peaks that the list holds."""
    tier = tiers(use.shape[1])
    share = (np.bincount(tier, (probability * use).sum(axis=0)) + 1) / (np.bincount(tier, use.sum(axis=0)) + 3)
    return np.clip(share, 0.03, 0.9)[tier]


def probability(odds: np.ndarray, share: np.ndarray) -> np.ndarray:
    return share * odds / (share * odds + 1 - share)
