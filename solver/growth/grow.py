"""Grow a seed across the orders, going only where the predicted error allows: step 1 of the paper's section 3.4.

Each peak is judged by a fit that leaves it out, so a false match cannot vouch for itself. It then counts for as much
as it narrows that prediction, allowing for the chance that it is false (expectation propagation).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..lamps.blending import at_resolution
from ..lamps.catalogue import up_to
from ..lamps.linelist import LineList
from ..lines.by_row import PeaksByRow
from ..model.regression import SHIFTED, Fit, Prior, fit, pixel_basis
from ..numerics.indexing import nearest_true
from ..numerics.linear import inverse
from ..start.seed import ANCHOR_U, Seed
from . import matching
from .matching import Matcher, Matches

# A row's brightest peaks are enough to grow on, and the likeliest to be listed.
PEAKS_PER_ROW = 60
# Terms in the order and in the pixel: enough for any real camera to within a line width.
TERMS = (8, 7)
# A peak is used once its error bar would hold this many lines of the list by chance, or fewer. In the first steps
# twice as many are allowed, or a rough seed would have no peak to start on.
MAX_CHANCE, FIRST_STEPS = 0.1, 3
# ln of the odds that a row must reach before its lines enter the fit, and that the seed must reach to grow at all.
ROW_EVIDENCE, SEED_EVIDENCE = 6.0, 14.0
# A row that is in may fall this far below what it needed to enter, so that none flickers in and out.
STAYING_CREDIT = ROW_EVIDENCE + 1
# The seed's rows settle for this many steps before others may join; or for two, if their evidence is already plain.
SETTLING_STEPS, LEAST_SETTLING_STEPS, PLAIN_EVIDENCE = 7, 2, 6 * SEED_EVIDENCE
# Growth ends when some steps have added under this share of lines, a row counting as several; and in any case.
PATIENCE_STEPS, LEAST_GAIN, LINES_PER_ROW, MAX_STEPS = 3, 0.002, 10, 80
# The share of the peaks that is taken to be in the list until it is measured. Real lamps have 0.3 to 0.8.
FIRST_LISTED_SHARE = 0.4
# A match is dropped if the peaks around it give ln odds below this that the model is right there.
DOUBTED_BY_NEIGHBOURS = -1.5
# While growing, each row may stand this far off the surface, so that one odd row does not bend it.
ROW_SIGMA_PX = 0.06
# A row's own shift is found once this many of its 15 brightest peaks share it. It is then known to this many widths.
LINED_UP_PEAKS, LINED_UP_FWHM = 7, 0.15
# Predictions are taken to be less sure than the fit says: it cannot know what the model lacks.
CAUTION = 2.0
# The unexplained scatter may change by these factors in a step, so that a few matches cannot collapse it; and no
# centroid is taken to be better than this many line widths.
FLOOR_STEP, LEAST_FLOOR_FWHM = (0.55, 1.2), 0.02
# A seed whose rows bend by less than this may be of a resampled frame.
STRAIGHT_SEED = 0.012
# Further groups use this one's list, and may lie this many orders beyond the frame as it numbers it.
BEYOND_ORDERS = 8
# How far a grown group is trusted when it is grown again under other order numbers.
REGROWN_ERROR_PX = 1.5


@dataclass(frozen=True, eq=False)
class RowGroup:
    """Rows that share one smooth surface."""

    member: np.ndarray
    """Which rows of the frame belong to it."""
    orders: np.ndarray
    """The order number of every row of the frame. Outside the members it is only presumed."""
    direction: int
    stride: int
    lines: LineList
    prior: Prior
    fit: Fit
    matcher: Matcher
    floor_px: float
    row_sigma_px: float
    evidence: float

    def seed(self) -> Seed:
        """Return the group's wavelengths as a seed, to grow it again."""
        rows = np.flatnonzero(self.member)
        value = self.fit.value(pixel_basis(ANCHOR_U)[None])[rows]
        return Seed(rows, self.orders[rows], value / self.orders[rows, None], REGROWN_ERROR_PX, self.direction)


def blind_prior(seed: Seed, n_rows: int, stride: int) -> Prior:
    """Return a wide prior for the whole frame's surface, centred on a straight line through the seed's m·λ."""
    ends = seed.orders[0] + seed.direction * (np.array([0, n_rows - 1]) - seed.rows[0]) / stride
    mean = np.zeros(TERMS)
    mean[0, 1::-1] = np.polyfit(ANCHOR_U, (seed.wavelength * seed.orders[:, None]).mean(axis=0), 1)
    domain = max(float(ends.min()), 2.0) - 0.5, float(ends.max()) + 0.5
    bend, slope, _ = np.polyfit(ANCHOR_U, seed.wavelength[len(seed.rows) // 2], 2)
    return Prior.around(mean, domain, resampled=abs(bend / slope) < STRAIGHT_SEED)


def grow(
    by_row: PeaksByRow,
    lines: LineList,
    seed: Seed,
    prior: Prior,
    stride: int,
    row_sigma_px: float = ROW_SIGMA_PX,
    free: np.ndarray | bool = True,
) -> RowGroup | None:
    """Grow a seed over the `free` rows, and return the group of rows that it reaches; or None if it proves false.

    Every `stride`-th row is the next order. Each step fits the lines matched so far, matches every peak to the list by
    that fit, admits the rows whose matches stand above chance, and weighs each match by the chance that it is real.
    """
    growth = _Growth(by_row.brightest(PEAKS_PER_ROW), lines, seed, prior, stride, row_sigma_px, free)
    for step in range(MAX_STEPS):
        model = growth.fit(held_to_seed=step < SETTLING_STEPS)
        trial = growth.match(model, max_chance=MAX_CHANCE * (2 if step < FIRST_STEPS else 1))
        evidence = growth.evidence(trial)
        if step >= SETTLING_STEPS or (step >= LEAST_SETTLING_STEPS and evidence > PLAIN_EVIDENCE):
            if evidence < SEED_EVIDENCE:
                return None
            growth.admit_rows(trial)
        growth.reweigh(trial)
        if step > SETTLING_STEPS + 1 and growth.has_stalled():
            break
    return growth.finished(model, trial) if growth.evidence(trial) >= SEED_EVIDENCE else None


@dataclass(frozen=True, eq=False)
class _Trial:
    """The matches of one step of growth. Arrays have shape (rows, peaks)."""

    found: Matches
    variance: np.ndarray
    """The variance of each peak about its line, in px²."""
    odds: np.ndarray
    """The odds that the match is real and not chance."""
    usable: np.ndarray
    """Peaks that are predicted well enough for a match to mean something."""
    row_evidence: np.ndarray
    """For each row, ln of the odds that its matches are no accident."""


class _Growth:
    """The state of a growing solution: the member rows and their orders, and each peak's line and weight."""

    def __init__(
        self,
        by_row: PeaksByRow,
        lines: LineList,
        seed: Seed,
        prior: Prior,
        stride: int,
        row_sigma_px: float,
        free: np.ndarray | bool,
    ) -> None:
        self.by_row, self.lines, self.prior, self.free = by_row, lines, prior, free
        self.direction, self.stride, self.row_sigma_px = seed.direction, stride, row_sigma_px
        self.basis = pixel_basis(by_row.u)
        half_span = abs(prior.mean[0, 1])
        per_px, span = half_span * by_row.px, 2 * half_span / prior.mean[0, 0]
        # With neither widths nor strengths there is nothing to say how lines blend.
        fwhm = by_row.fwhm_px * span / by_row.n_pixels if by_row.widths_known or lines.has_strengths else 0.0
        reddest = prior.mean[0, 0] / max(prior.order_domain[0] - BEYOND_ORDERS, 1)
        self.matcher = Matcher.of(at_resolution(up_to(lines, reddest), fwhm), span)
        self.anchored, self.row_sigma = _anchor(prior, seed, seed.error_px * per_px), row_sigma_px * per_px * SHIFTED

        self.member, self.orders = np.zeros(by_row.n_rows, bool), np.zeros(by_row.n_rows, int)
        self.member[seed.rows], self.orders[seed.rows] = True, seed.orders
        self._renumber()
        self.target, self.weight = np.zeros(by_row.u.shape), np.zeros(by_row.u.shape)
        self.listed_share = np.full(by_row.u.shape[1], FIRST_LISTED_SHARE)
        self.floor_px = seed.error_px / 2
        self.sizes: list[float] = []

    def fit(self, held_to_seed: bool) -> Fit:
        """Fit the surface of m·λ to the lines so far, and to the seed's wavelengths too if `held_to_seed`."""
        prior = self.anchored if held_to_seed else self.prior
        return fit(prior, self.orders, self.basis, self.target, self.weight, self.row_sigma)

    def match(self, model: Fit, max_chance: float) -> _Trial:
        """Predict each peak's wavelength without its own line, and take the nearest line of the list."""
        value, doubt = model.left_out(self.basis, self.target, self.weight)
        found = self._nearest_lines(model, value, CAUTION * doubt)
        if self.row_sigma_px > ROW_SIGMA_PX:  # each row may have a shift of its own, which its peaks then share
            shift, lined_up = _common_miss(self.by_row, found)
            lined_up &= ~self.member[:, None]
            value = np.where(lined_up, value + shift * found.per_px, value)
            doubt = np.where(lined_up, (LINED_UP_FWHM * self.by_row.fwhm_px * found.per_px) ** 2, CAUTION * doubt)
            found = self._nearest_lines(model, value, doubt)
        variance = found.variances.sum(axis=0) + self.floor_px**2
        odds = found.odds(variance)
        sharp = (found.model_variance + variance) * found.density**2 < max_chance**2
        usable = self.by_row.present & sharp & self.open_rows[:, None]
        leverage = self.weight * model.variance(self.basis)
        return _Trial(found, variance, odds, usable, matching.row_evidence(odds, usable, leverage))

    def evidence(self, trial: _Trial) -> float:
        """Return ln of the odds that the member rows' matches are real."""
        return float(trial.row_evidence[self.member].sum())

    def admit_rows(self, trial: _Trial) -> None:
        """Admit the rows whose matches stand above chance, and drop the members that have fallen well below.

        A row needs little evidence if the order numbers of the members on both sides leave room for just it.
        """
        evidence = trial.row_evidence
        needed = matching.needed_evidence(evidence, trial.usable, self.member, ROW_EVIDENCE)
        self.member = (self.member & (evidence > needed - STAYING_CREDIT)) | (evidence > needed)
        self.member |= (
            bracketed(self.member, self.orders, self.direction, self.stride) & self.open_rows & (evidence > 0)
        )
        self._renumber()

    def reweigh(self, trial: _Trial) -> None:
        """Give the members' matches their weights, and learn the share that is listed and the unexplained scatter."""
        found, use = trial.found, trial.usable & self.member[:, None]
        real = matching.probability(trial.odds, self.listed_share) * use
        self.listed_share = matching.listed_share(real, use)
        around = matching.neighbours_evidence(self.by_row, trial.odds, self.listed_share, use, self.stride)
        real *= around > DOUBTED_BY_NEIGHBOURS
        self.target, self.weight = found.target, _match_weight(found, trial.variance, real) / found.per_px**2
        self.floor_px = _floor(found, trial.variance, real, self.floor_px, self.by_row.fwhm_px)
        self.sizes.append(real.sum() + LINES_PER_ROW * self.member.sum())

    def has_stalled(self) -> bool:
        """Return whether the last few steps have added almost no lines or rows."""
        return max(self.sizes[-PATIENCE_STEPS:]) < max(self.sizes[:-PATIENCE_STEPS]) * (1 + LEAST_GAIN) + 0.5

    def finished(self, model: Fit, trial: _Trial) -> RowGroup:
        """Return the member rows as a group, with `model` as its fit."""
        layout = (self.member, self.orders, self.direction, self.stride)
        errors = (self.floor_px, self.row_sigma_px)
        return RowGroup(*layout, self.lines, self.prior, model, self.matcher, *errors, self.evidence(trial))

    def _renumber(self) -> None:
        """Number every row from the nearest member, and update which rows may join."""
        self.orders, in_step = presume_orders(self.member, self.orders, self.direction, self.stride)
        self.open_rows = self.free & in_step

    def _nearest_lines(self, model: Fit, value: np.ndarray, variance: np.ndarray) -> Matches:
        return matching.match(self.by_row, self.matcher, self.orders, value, variance, model.slope(self.basis))


def presume_orders(
    member: np.ndarray, orders: np.ndarray, direction: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number every row by counting on from the nearest member row.

    Return the order numbers, which are at least 1, and a mask of the rows for which they hold: those a whole number of
    strides from that member, where the count has not fallen below 1.
    """
    closest = nearest_true(member)
    steps, rest = np.divmod(np.arange(len(member)) - closest, stride)
    presumed = orders[closest] + direction * steps
    return np.maximum(presumed, 1), (rest == 0) & (presumed >= 1)


def bracketed(member: np.ndarray, orders: np.ndarray, direction: int, stride: int) -> np.ndarray:
    """Return a mask of the rows between two members whose order numbers leave room for just the rows between them."""
    known, row = np.flatnonzero(member), np.arange(len(member))
    after = np.searchsorted(known, row)
    inside = (after > 0) & (after < len(known))
    low, high = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    return inside & ((orders[high] - orders[low]) * direction * stride == high - low) & ((row - low) % stride == 0)


def _anchor(prior: Prior, seed: Seed, error: float) -> Prior:
    """Return the prior updated with the seed's wavelengths. `error` is their error in m·λ, in Å."""
    value = seed.wavelength * seed.orders[:, None]
    basis = np.broadcast_to(pixel_basis(ANCHOR_U), (*value.shape, pixel_basis(ANCHOR_U).shape[1]))
    # The anchors' errors are shared, not independent, so together they weigh as about one row's would.
    posterior = fit(prior, seed.orders, basis, value, np.full(value.shape, min(2 / len(value), 1) / error**2))
    return replace(prior, mean=posterior.coefficients, precision=inverse(posterior.covariance))


def _common_miss(by_row: PeaksByRow, found: Matches) -> tuple[np.ndarray, np.ndarray]:
    """Return the miss in pixels that most of each row's brightest peaks share, and whether enough of them do.

    Both have shape (rows, 1). This is for rows that have shifts of their own.
    """
    miss = np.where(by_row.present, found.miss, np.nan)[:, : matching.TIER_RANKS[0].astype(int)]
    agree = (abs(miss[:, :, None] - miss[:, None, :]) < 1.5 * LINED_UP_FWHM * by_row.fwhm_px).sum(axis=2)
    return np.take_along_axis(miss, agree.argmax(axis=1)[:, None], 1), agree.max(
        axis=1, keepdims=True
    ) >= LINED_UP_PEAKS


def _match_weight(found: Matches, variance: np.ndarray, real: np.ndarray) -> np.ndarray:
    """Return the weight, per px², by which each match narrows the prediction. `real` is its chance of being true."""
    total = found.model_variance + variance
    narrowing = real * np.maximum(1 - (1 - real) * found.miss**2 / total, 0) / total
    return narrowing / (1 - narrowing * found.model_variance)


def _floor(found: Matches, variance: np.ndarray, real: np.ndarray, floor_px: float, fwhm_px: float) -> float:
    """Return `floor_px` moved one bounded step toward the scatter that the stated errors leave unexplained."""
    total = found.model_variance + variance
    trust = real / total**2
    surplus = (trust * (found.miss**2 - total)).sum() / (trust.sum() + 1e-30)
    wanted = np.sqrt(max(floor_px**2 + surplus, 0))
    return float(max(np.clip(wanted, FLOOR_STEP[0] * floor_px, FLOOR_STEP[1] * floor_px), LEAST_FLOOR_FWHM * fwhm_px))
