"""Match each peak to a line of the list, and give the odds that the match is real and not chance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import correlate1d

from ..lamps.blending import BlendedList
from ..lines.by_row import PeaksByRow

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
# The shares of a row's peaks that may be listed: a foreign lamp's, a faint row's, a good row's.
ROW_SHARES = np.array([0.1, 0.35, 0.7])
# Or the list may hold little but a row's brightest peaks: this many of them, and a falling share of the rest.
ONLY_BRIGHTEST, BRIGHTEST_SHARE = 2.5, 0.8
# Any row sets about this many terms by itself, at no cost.
FREE_TERMS = 1.5
# A true row shows at least this share of the evidence that as many peaks show in the other rows.
LEAST_ROW_SHARE = 0.1
# In ln odds: no one match outweighs many misses, and a row needs more misses than a patch to be doubted alone.
MOST_FROM_ONE_PEAK, LONE_ROW_CREDIT = 2.5, 2
# A patch is three of these columns by five orders: a dozen bright peaks or more.
PATCH_COLUMNS = 24
# Bounds on the listed share, so that a match is never certain or impossible.
LISTED_SHARES = (0.03, 0.9)


@dataclass(frozen=True, eq=False)
class Matcher:
    """A line list arranged for finding the line nearest to a peak.

    It holds one copy of the list for each tier of peak brightness, thinned so that bright peaks match strong lines.
    """

    blended: BlendedList
    borders: np.ndarray
    """The points midway between the entries of `blended`, in ln λ with the tiers laid end to end."""
    density: np.ndarray

    @classmethod
    def of(cls, blended: BlendedList, row_span: float) -> Self:
        """Build the matcher for a list. `row_span` is the length of a row in ln λ."""
        limits = np.maximum(LINES_PER_PEAK * TIER_RANKS / row_span, np.partition(blended.rarity, 1)[1])
        tier, entry = np.nonzero(blended.rarity <= limits[:, None])
        density = np.concatenate([blended[entry[tier == each]].density() for each in range(len(limits))])
        key = blended.position[entry] + _TIER_OFFSET * tier
        return cls(blended[entry], (key[1:] + key[:-1]) / 2, density)

    def match(self, log_wavelength: np.ndarray) -> np.ndarray:
        """Return the index into `blended` of each peak's nearest line. Peaks are laid out as in `PeaksByRow`."""
        return self.match_in(log_wavelength, tiers(log_wavelength.shape[1]))

    def match_in(self, log_wavelength: np.ndarray, tier: np.ndarray) -> np.ndarray:
        """Return the index into `blended` of the line nearest to each ln λ, among the lines of the given tier."""
        return self.borders.searchsorted(log_wavelength + _TIER_OFFSET * tier)


def tiers(places: int) -> np.ndarray:
    """Return the brightness tier of each of a row's first `places` peaks. The brightest are in tier 0."""
    return np.searchsorted(TIER_RANKS, np.arange(places), "right")


@dataclass(frozen=True, eq=False)
class Matches:
    """The nearest line to each peak of `PeaksByRow`, in arrays of shape (rows, peaks).

    Distances are in pixels, and positive where the line is redder than predicted.
    """

    line: np.ndarray
    target: np.ndarray
    """m·λ of the line."""
    per_px: np.ndarray
    """|d(m·λ)/dx|."""
    miss: np.ndarray
    model_variance: np.ndarray
    variances: np.ndarray
    """The measurement's variance in px², of shape (4, rows, peaks): from noise, peak shape, the list and its blends."""
    density: np.ndarray
    """Lines per pixel that the peak could have matched by chance."""

    @property
    def predicted(self) -> np.ndarray:
        """The predicted m·λ of each peak, in Å."""
        return np.maximum(self.target - self.miss * self.per_px, 1)

    def hits(self, fwhm_px: float) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the peaks that count as matched, and each one's chance of that if the model were wrong."""
        reach = MATCH_FWHM * fwhm_px
        return abs(self.miss) < reach, -np.expm1(-2 * reach * self.density)

    def odds(self, variance: np.ndarray) -> np.ndarray:
        """Return the likelihood of each miss if the match is real, over that if it is chance.

        `variance` is the measurement's, in px². The model's own is added to it.
        """
        total = variance + self.model_variance
        width = np.sqrt(2 * np.pi * total) * self.density
        return np.exp(-np.minimum(self.miss**2 / (2 * total), 50)) / np.minimum(width, 1)


def match(
    by_row: PeaksByRow, matcher: Matcher, orders: np.ndarray, value: np.ndarray, variance: np.ndarray, slope: np.ndarray
) -> Matches:
    """Match peaks whose m·λ is predicted to be `value`, with that `variance` and `slope` against u."""
    value = np.maximum(value, 1.0)
    line = matcher.match(np.log(value / orders[:, None]))
    target = orders[:, None] * np.exp(matcher.blended.position[line])
    per_px = np.maximum(abs(slope) * by_row.px, 1e-9 * value)
    px_per_ln = value / per_px
    errors = (
        by_row.pixel_err,
        by_row.shape_err,
        matcher.blended.error[line] * px_per_ln,
        matcher.blended.blend_error[line] * px_per_ln,
    )
    miss, density = (target - value) / per_px, matcher.density[line] / px_per_ln
    return Matches(line, target, per_px, miss, variance / per_px**2, np.stack(errors) ** 2, density)


def row_evidence(odds: np.ndarray, use: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Return, for each row, ln of the odds that a fair share of its matches is real.

    A row that sets several of the model's terms by itself can line up false matches, so each such term costs it.
    """
    falling = np.minimum(ONLY_BRIGHTEST / np.arange(1, odds.shape[1] + 1), BRIGHTEST_SHARE)
    shares = np.vstack([np.outer(ROW_SHARES, np.ones(len(falling))), falling])[:, None]
    each = np.log1p(shares * np.where(use, odds - 1, 0)).sum(axis=2)
    freedom = np.maximum(leverage.sum(axis=1) - FREE_TERMS, 0)
    return np.logaddexp.reduce(each, axis=0) - np.log(len(shares)) - FREEDOM_COST * freedom


def needed_evidence(evidence: np.ndarray, use: np.ndarray, member: np.ndarray, least: float) -> np.ndarray:
    """Return the evidence that each row needs to be believed, which is never under `least`.

    A true row shows at least a tenth of what as many peaks show in the member rows.
    """
    peaks = use.sum(axis=1)
    return np.maximum(least, LEAST_ROW_SHARE * peaks * evidence[member].sum() / max(peaks[member].sum(), 1))


def local_evidence(odds: np.ndarray, share: np.ndarray, use: np.ndarray) -> np.ndarray:
    """Return, for each peak, ln of the odds that the model is right around it, from that peak alone.

    It is capped, so that no one match outweighs many misses. Where few peaks are listed, a run of misses is common, so
    each counts for less.
    """
    return np.minimum(np.log1p(share * (0.35 + 0.4 * share) * np.where(use, odds - 1, 0)), MOST_FROM_ONE_PEAK)


def neighbours_evidence(
    by_row: PeaksByRow, odds: np.ndarray, share: np.ndarray, use: np.ndarray, stride: int
) -> np.ndarray:
    """Return, for each peak, ln of the odds that the model is right where it lies, from the peaks around it alone.

    A patch that a few false matches have pinned to a wrong value shows as many peaks that miss.
    """
    columns = PATCH_COLUMNS
    own = local_evidence(odds, share, use)
    column = np.clip(((by_row.u + 1) / 2 * columns).astype(int), 0, columns - 1)
    cell = np.arange(by_row.n_rows)[:, None] * columns + column
    grid = np.bincount(cell.ravel(), own.ravel(), by_row.n_rows * columns).reshape(-1, columns)
    around = correlate1d(over_orders(grid, (0.4, 0.8, 1, 0.8, 0.4), stride), [0.7, 1, 0.7], axis=1, mode="constant")
    # A row can also go wrong by itself, between sound ones. That takes more misses to show.
    same_row = correlate1d(grid, np.ones(7), axis=1, mode="constant") + LONE_ROW_CREDIT
    return np.minimum(around, same_row).ravel()[cell] - own


def over_orders(values: np.ndarray, weights: tuple[float, ...], stride: int) -> np.ndarray:
    """Return, for each row, the weighted sum of `values` over the orders around it, which lie `stride` rows apart."""
    kernel = np.zeros((len(weights) - 1) * stride + 1)
    kernel[::stride] = weights
    return correlate1d(values.astype(float), kernel, axis=0, mode="constant")


def listed_share(probability: np.ndarray, use: np.ndarray) -> np.ndarray:
    """Estimate, for each brightness rank in a row, the share of such peaks that are in the line list."""
    tier = tiers(use.shape[1])
    share = (np.bincount(tier, (probability * use).sum(axis=0)) + 1) / (np.bincount(tier, use.sum(axis=0)) + 3)
    return np.clip(share, *LISTED_SHARES)[tier]


def probability(odds: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the probability that each match is real, from its odds and the share of such peaks that are listed."""
    return share * odds / (share * odds + 1 - share)
