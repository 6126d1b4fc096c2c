"""Stage 4: grow a seed across the orders, going only where the predicted error allows.

Each peak is judged by a fit that leaves it out, so a false match cannot vouch for itself. It then counts for as much
as it narrows that prediction, allowing for the chance that it is false (expectation propagation).
"""

from dataclasses import dataclass, replace

import numpy as np

from . import matching
from .indexing import nearest_true
from .ladder import Ladder
from .linelist import LineList
from .matching import Matcher, Matches
from .reference import at_resolution
from .regression import SHIFTED, Fit, Prior, fit, inverse, pixel_basis
from .seed import ANCHOR_U, Seed

PEAKS_PER_ROW = 60
TERMS = (8, 7)
# A peak is used once its error bar would hold this many lines of the list by chance, or fewer.
MAX_CHANCE = 0.1
# ln of the odds that a row must reach before its lines enter the fit, and that the seed must reach to grow at all.
ROW_EVIDENCE, SEED_EVIDENCE = 6.0, 14.0
SETTLING_STEPS, MAX_STEPS = 7, 80
# While growing, each row may stand this far off the surface, so that one odd row does not bend it.
ROW_SIGMA_PX = 0.06
# How well a row with a shift of its own is known once that shift is found, in line widths.
LINED_UP_FWHM = 0.15
# Predictions are taken to be less sure than the fit says: it cannot know what the model lacks.
CAUTION = 2.0


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows that share one smooth surface."""

    member: np.ndarray
    orders: np.ndarray
    """For every row of the frame; a presumption outside the members."""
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
        """The sheet as a start for growing it again."""
        rows = np.flatnonzero(self.member)
        value = self.fit.value(pixel_basis(ANCHOR_U)[None])[rows]
        return Seed(rows, self.orders[rows], value / self.orders[rows, None], 1.5, self.direction)


def blind_prior(seed: Seed, n_rows: int, stride: int) -> Prior:
    ends = seed.orders[0] + seed.direction * (np.array([0, n_rows - 1]) - seed.rows[0]) / stride
    mean = np.zeros(TERMS)
    mean[0, 1::-1] = np.polyfit(ANCHOR_U, (seed.wavelength * seed.orders[:, None]).mean(axis=0), 1)
    return Prior.around(mean, (max(float(ends.min()), 2.0) - 0.5, float(ends.max()) + 0.5))


def grow(
    ladder: Ladder,
    lines: LineList,
    seed: Seed,
    prior: Prior,
    stride: int,
    row_sigma_px: float = ROW_SIGMA_PX,
    free: np.ndarray | bool = True,
) -> Sheet | None:
    """Grow over the `free` rows, where every `stride`-th row is the next order. None if the seed proves false."""
    ladder = ladder.brightest(PEAKS_PER_ROW)
    basis = pixel_basis(ladder.u)
    member, orders = np.zeros(ladder.n_rows, bool), np.zeros(ladder.n_rows, int)
    member[seed.rows], orders[seed.rows] = True, seed.orders
    half_span = abs(prior.mean[0, 1])
    per_px, span = half_span * ladder.px, 2 * half_span / prior.mean[0, 0]
    # With neither widths nor strengths there is nothing to say how lines blend.
    fwhm = ladder.fwhm_px * span / ladder.n_pixels if ladder.widths_known or lines.has_strengths else 0.0
    matcher = Matcher.of(at_resolution(lines, fwhm), span)
    anchored, row_sigma = _anchor(prior, seed, seed.error_px * per_px), row_sigma_px * per_px * SHIFTED

    target, weight = np.zeros(ladder.u.shape), np.zeros(ladder.u.shape)
    share, floor_px, progress = np.full(ladder.u.shape[1], 0.4), 0.5 * seed.error_px, []
    for step in range(MAX_STEPS):
        orders, in_step = presume_orders(member, orders, seed.direction, stride)
        model = fit(anchored if step < SETTLING_STEPS else prior, orders, basis, target, weight, row_sigma)
        value, doubt = model.left_out(basis, target, weight)
        found = matching.match(ladder, matcher, orders, value, CAUTION * doubt, model.slope(basis))
        if row_sigma_px > ROW_SIGMA_PX:
            shift, lined_up = _common_miss(ladder, found)
            lined_up &= ~member[:, None]
            value = np.where(lined_up, value + shift * found.per_px, value)
            doubt = np.where(lined_up, (LINED_UP_FWHM * ladder.fwhm_px * found.per_px) ** 2, CAUTION * doubt)
            found = matching.match(ladder, matcher, orders, value, doubt, model.slope(basis))
        variance = found.variances.sum(axis=0) + floor_px**2
        odds = found.odds(variance)
        sharp = (found.model_variance + variance) * found.density**2 < MAX_CHANCE**2 * (4 if step < 3 else 1)
        usable = ladder.present & sharp & (free & in_step)[:, None]
        evidence = matching.row_evidence(odds, usable, weight * model.variance(basis))
        needed = matching.needed_evidence(evidence, usable, member, ROW_EVIDENCE)
        if step >= SETTLING_STEPS or (step >= 2 and evidence[member].sum() > 6 * SEED_EVIDENCE):
            if evidence[member].sum() < SEED_EVIDENCE:
                return None
            member = (member & (evidence > needed - ROW_EVIDENCE - 1)) | (evidence > needed)
            member |= bracketed(member, orders, seed.direction, stride) & in_step & free & (evidence > 0)
        use = usable & member[:, None]
        real = matching.probability(odds, share) * use
        share = matching.listed_share(real, use)
        real *= matching.neighbours_evidence(ladder, odds, share, use, stride) > -1.5
        target, weight = found.target, _site_precision(found, variance, real) / found.per_px**2
        floor_px = _floor(found, variance, real, floor_px, ladder.fwhm_px)
        progress.append(real.sum() + 10 * member.sum())
        if step > SETTLING_STEPS + 1 and max(progress[-3:]) < max(progress[:-3]) * 1.002 + 0.5:
            break
    orders = presume_orders(member, orders, seed.direction, stride)[0]
    total = float(evidence[member].sum())
    if total < SEED_EVIDENCE:
        return None
    return Sheet(member, orders, seed.direction, stride, lines, prior, model, matcher, floor_px, row_sigma_px, total)


def presume_orders(
    member: np.ndarray, orders: np.ndarray, direction: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """Count on from the nearest member. Also says which rows are a whole number of strides from it."""
    closest = nearest_true(member)
    steps, rest = np.divmod(np.arange(len(member)) - closest, stride)
    presumed = orders[closest] + direction * steps
    return np.maximum(presumed, 1), (rest == 0) & (presumed >= 1)


def bracketed(member: np.ndarray, orders: np.ndarray, direction: int, stride: int) -> np.ndarray:
    """Rows between two members whose order numbers leave room for just the rows between them."""
    known, row = np.flatnonzero(member), np.arange(len(member))
    after = np.searchsorted(known, row)
    inside = (after > 0) & (after < len(known))
    low, high = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    return inside & ((orders[high] - orders[low]) * direction * stride == high - low) & ((row - low) % stride == 0)


def _anchor(prior: Prior, seed: Seed, error: float) -> Prior:
    value = seed.wavelength * seed.orders[:, None]
    basis = np.broadcast_to(pixel_basis(ANCHOR_U), (*value.shape, pixel_basis(ANCHOR_U).shape[1]))
    # The anchors' errors are shared, not independent, so together they weigh as about one row's would.
    posterior = fit(prior, seed.orders, basis, value, np.full(value.shape, min(2 / len(value), 1) / error**2))
    return replace(prior, mean=posterior.coefficients, precision=inverse(posterior.covariance))


def _common_miss(ladder: Ladder, found: Matches) -> tuple[np.ndarray, np.ndarray]:
    """For rows with shifts of their own: the miss that most of a row's brightest peaks share, and whether they do."""
    miss = np.where(ladder.present, found.miss, np.nan)[:, : matching.TIER_RANKS[0].astype(int)]
    agree = (abs(miss[:, :, None] - miss[:, None, :]) < 1.5 * LINED_UP_FWHM * ladder.fwhm_px).sum(axis=2)
    return np.take_along_axis(miss, agree.argmax(axis=1)[:, None], 1), agree.max(axis=1, keepdims=True) >= 7


def _site_precision(found: Matches, variance: np.ndarray, real: np.ndarray) -> np.ndarray:
    total = found.model_variance + variance
    narrowing = real * np.maximum(1 - (1 - real) * found.miss**2 / total, 0) / total
    return narrowing / (1 - narrowing * found.model_variance)


def _floor(found: Matches, variance: np.ndarray, real: np.ndarray, floor_px: float, fwhm_px: float) -> float:
    """One step toward the scatter that the stated errors leave unexplained."""
    total = found.model_variance + variance
    trust = real / total**2
    surplus = (trust * (found.miss**2 - total)).sum() / (trust.sum() + 1e-30)
    wanted = np.sqrt(max(floor_px**2 + surplus, 0))
    return float(max(np.clip(wanted, 0.55 * floor_px, 1.2 * floor_px), 0.02 * fwhm_px))
