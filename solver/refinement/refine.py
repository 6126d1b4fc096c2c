"""Bring in every peak, and learn how far each can be trusted: step 2 of the paper's section 3.4."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..growth import matching
from ..growth.grow import RowGroup
from ..growth.matching import Matches
from ..lines.by_row import PeaksByRow
from ..model.regression import (
    MAX_ORDER_DEGREE,
    MAX_PIXEL_DEGREE,
    SHIFTED,
    SMOOTH,
    Fit,
    Points,
    line_design,
    pixel_basis,
)
from ..numerics.robust import efficiency, learn_errors, tail_weight
from ..numerics.tables import added, looked_up
from .complexity import Sample, choose_row_sigma, final_model, packed
from .detector import Known, Lines, Terms, find_terms
from .twin_wavelengths import twin_wavelengths
from .uncertainty import PLACES, extra_variance, lone_lines_variance

# Lines below this S/N are kept out of the fit to test it, unless that would leave too few.
WEAK_SNR = 10.0
# Against a list, no line may claim a variance under this share of the typical one: its weight would rest on luck.
LEAST_FLOOR = 0.03
# With fewer lines, the model's own doubt hides their errors, which would then shrink without end. So none of the
# stated variances is scaled by less than this.
FEW_LINES, LEAST_SCALE = 100, 0.3
# With less evidence than this, about 150 lines' worth, a group that started from a known surface goes on leaning on it.
SELF_SUFFICIENT = 400
# At least this share of the peaks counts as strong, however faint the frame; and at least this many.
LEAST_STRONG_SHARE, LEAST_STRONG = 0.4, 100
# A peak is matched only if its prediction's error bar would hold this many lines by chance, or fewer.
MAX_CHANCE = 0.05
# A match is not fitted if the peaks around it give ln odds below this that the model is right there.
DOUBTED_BY_NEIGHBOURS = -2.0
# Fewer lines cannot fix even the lowest terms.
MIN_LINES = 8
# The errors shrink as the model improves. They have settled once a step leaves over this share of them.
SETTLED, MIN_STEPS, MAX_STEPS = 0.9, 3, 14
# The first terms bring in lines that the bare surface had missed, so they are found once more.
TERM_ROUNDS = 2
# With this many lines the rows' own terms take too little from a shared one to be worth their time.
MANY_LINES = 3000
# Blends that the list does not know put this share of the lines off by this many times their variance.
TAIL_SHARE, TAIL_VARIANCE = 0.15, 6


@dataclass(frozen=True, eq=False)
class Refined:
    """A group's final fit, with every peak's match and variance, and the detector and brightness terms."""

    model: Fit
    row_sigma: np.ndarray
    flexible: Fit
    """The fit with every term free. Its errors show where the lines constrain nothing, which a low degree hides."""
    found: Matches
    """Each peak's match, as `model` predicts it with that peak left out."""
    variance: np.ndarray
    share: np.ndarray
    matched: np.ndarray
    fitted: np.ndarray
    leverage: np.ndarray
    degree_scatter: dict[tuple[int, int], float]
    """Left-out scatter in pixels for each (pixel degree, order degree) that was tried."""
    detector: np.ndarray | None
    brightness: np.ndarray | None
    """A table of what is added to m·λ against ln flux, as `detector` is against the pixel."""
    extra_variance: np.ndarray
    without: Callable[[np.ndarray], Fit]
    """A function that returns `flexible` refitted without the lines that a mask of shape (rows, peaks) marks."""


def refine(by_row: PeaksByRow, group: RowGroup, degrees: tuple[int, int] | None, known: Known) -> Refined | None:
    """Fit a group's final model to all its peaks, or return None if too few lines are left.

    `degrees`, in the pixel and the order, are chosen by cross-validation unless given.

    Each step matches every peak, learns the lines' errors from their misses, weighs them by those, and fits again with
    every term free. Once the errors have settled, the detector's terms are looked for, and if there are any the steps
    are repeated with them. Last, corners with few lines take wavelengths from their twins, and the model is cut down to
    the terms that the lines call for.
    """
    state = _Refinement(by_row, group, known)
    if not _settle(state, MIN_STEPS):
        return None
    for _ in range(TERM_ROUNDS if degrees is None else 0):
        if not state.find_terms():
            break
        if not _settle(state, 1):
            return None
    state.add_twins()
    return state.finished(degrees)


def _settle(state: "_Refinement", least_steps: int) -> bool:
    """Match, reweigh and fit until the errors stop shrinking. Return False if too few lines are left."""
    for step in range(MAX_STEPS):
        previous_px = state.error_px
        real, trusted = state.match()
        if trusted.sum() < MIN_LINES:
            return False
        state.learn_errors(trusted)
        state.reweigh(real, trusted)
        if step:  # the first errors are still those of what came before
            state.choose_row_terms(trusted)
        state.fit()
        if step + 1 >= least_steps and state.error_px > SETTLED * previous_px:
            break
    return True


class _Refinement:
    """The model so far, and each peak's line, variance and weight: arrays of (rows, peaks)."""

    def __init__(self, by_row: PeaksByRow, group: RowGroup, known: Known) -> None:
        self.by_row, self.group, self.basis = by_row, group, pixel_basis(by_row.u)
        self.own = by_row.present & group.member[:, None]
        strong_share = min(max(LEAST_STRONG_SHARE, LEAST_STRONG / max(self.own.sum(), 1)), 1)
        faintest = np.quantile(np.minimum(by_row.snr[self.own], WEAK_SNR), 1 - strong_share)
        self.strong = by_row.snr >= min(WEAK_SNR, faintest)
        self.prior = group.prior
        if not self.prior.informed or group.evidence > SELF_SUFFICIENT:
            self.prior = self.prior.resized((MAX_ORDER_DEGREE + 1, MAX_PIXEL_DEGREE + 1))
        self.model, self.target, self.weight = group.fit, np.zeros(self.own.shape), np.zeros(self.own.shape)
        self.listed = self.weight > 0
        self.error_scales = np.array([1, 1, 1, 1, group.floor_px**2])
        self.listed_share = np.full(self.own.shape[1], 0.5)
        self.row_sigma = group.row_sigma_px * abs(self.prior.mean[0, 1]) * by_row.px * SHIFTED
        self.error_px = np.inf
        self.known, self.pixel = known, (by_row.u + 1) / by_row.px
        per_px = np.array([[1], [self.prior.mean[0, 1] * by_row.px]])
        self.given = [None if each is None else each * per_px for each in (known.detector, known.brightness)]
        self._use_terms(None)

    def match(self) -> tuple[np.ndarray, np.ndarray]:
        """Match every peak again. Return the probability that each match is real, and a mask of those to fit."""
        found = self.found = self._left_out(self.model)
        self.causes = np.concatenate([found.variances, np.ones((1, *self.own.shape))])
        odds = _long_tailed_odds(found, self.variance)
        sharp = found.model_variance * found.density**2 < MAX_CHANCE**2
        real = matching.probability(odds, self.listed_share) * self.own * sharp
        self.listed_share = matching.listed_share(real, self.own)
        around = matching.neighbours_evidence(self.by_row, odds, self.listed_share, self.own, self.group.stride)
        return real, _once(found, odds, self.strong & (real > 0.5) & (around > DOUBTED_BY_NEIGHBOURS))

    @property
    def variance(self) -> np.ndarray:
        """Each peak's variance in px², from noise, its shape, the list, the list's blends, and a floor."""
        return np.tensordot(self.error_scales, self.causes, 1)

    def learn_errors(self, trusted: np.ndarray) -> None:
        """Rescale each cause of variance to fit the misses of the trusted lines."""
        miss, doubt = self.found.miss[trusted], self.found.model_variance[trusted]
        self.error_scales = learn_errors(self.error_scales, self.causes[:, trusted], miss, doubt, LEAST_FLOOR)
        if trusted.sum() < FEW_LINES:
            self.error_scales[:-1] = np.maximum(self.error_scales[:-1], LEAST_SCALE)
        self.error_px = float(np.sqrt(np.quantile(self.variance[trusted], 0.25)))  # of a good line

    def reweigh(self, real: np.ndarray, trusted: np.ndarray) -> None:
        """Weight each trusted match by its variance and its chance of being real, and give outliers less."""
        found, variance = self.found, self.variance
        chi2 = found.miss**2 / (variance + found.model_variance)
        robust = tail_weight(chi2) * efficiency(chi2[trusted])
        self._take(found.target, trusted * real * robust / (variance * found.per_px**2))
        self.listed = self.weight > 0

    def choose_row_terms(self, trusted: np.ndarray) -> None:
        """Choose the size of each row's own terms by cross-validation."""
        self.row_sigma = choose_row_sigma(self.sample, self.prior, self.error_px, np.median(self.found.per_px[trusted]))

    def fit(self) -> None:
        """Fit the model again, with the current weights."""
        self.model = self.sample.fit(self.prior, self.row_sigma)

    def find_terms(self) -> bool:
        """Find the detector and brightness terms and refit. Return False if there are none, now or before.

        They are found afresh each time, from the misses of a surface that has only the given terms.
        """
        given = looked_up(self.given[0], self.pixel) + looked_up(self.given[1], self.by_row.log_flux)
        target, used = self.target - given, self.weight > 0
        points = Points(self.group.orders, self.basis, target, self.weight)
        model, row_sigma = points.fit(self.prior, self.row_sigma), self.row_sigma if used.sum() < MANY_LINES else SMOOTH
        design, precision = line_design(self.prior, self.group.orders, self.basis, used, row_sigma)
        smooth = model if row_sigma is self.row_sigma else points.fit(self.prior, row_sigma)
        leverage = (self.weight * smooth.variance(self.basis))[used]
        miss = (target - model.value(self.basis))[used]
        lines = Lines(
            self.pixel[used], self.by_row.log_flux[used], miss, self.weight[used], design, precision, leverage
        )
        terms = find_terms(lines, self.by_row.n_pixels, self.known, self.prior.mean[0, 1] * self.by_row.px)
        if terms is None and self.terms is None:
            return False
        self._use_terms(terms)
        self.term_leverage[used] = 0 if terms is None else np.minimum(terms.leverage, 0.9)
        self._take(self.target, self.weight)
        self.fit()
        return True

    def _use_terms(self, terms: Terms | None) -> None:
        self.terms, self.term_leverage = terms, np.zeros(self.own.shape)
        self.detector = added(self.given[0], terms.detector if terms else None)
        self.brightness = added(self.given[1], terms.brightness if terms else None)
        self.extra = looked_up(self.detector, self.pixel) + looked_up(self.brightness, self.by_row.log_flux)

    def add_twins(self) -> None:
        """Give poorly predicted, unlisted peaks their twins' wavelengths, and refit if there are any."""
        target, weight = twin_wavelengths(self.by_row, self.group, self._left_out(self.model), self.variance)
        if weight.any():
            self._take(np.where(self.listed, self.target, target), np.where(self.listed, self.weight, weight))
            self.fit()

    def finished(self, degrees: tuple[int, int] | None) -> Refined:
        """Fit the final model with the given or the best degrees, and return it with its matches and errors."""
        row_sigma, variance = self.row_sigma if degrees is None else SMOOTH, self.variance
        model, scatters = final_model(self.sample, self.prior, row_sigma, degrees)
        found = self._left_out(model)
        real = matching.probability(_long_tailed_odds(found, variance), self.listed_share)
        fitted = self.listed & (found.target == self.target)
        matched = _once(found, np.where(fitted, np.inf, real), fitted | (self.own & (real > 0.5)))
        leverage = self.listed * self.weight * model.variance(self.basis)
        refit = partial(self.sample.fit, row_sigma=self.row_sigma)
        unsure = extra_variance(model, self.prior, refit, np.where(self.weight > 0, self.by_row.u, np.nan))
        unsure += looked_up(
            self.terms.variance if self.terms else None, np.linspace(0, self.by_row.n_pixels - 1, PLACES)
        )
        unsure += lone_lines_variance(
            self.model, self._without, self.weight > 0, self.basis, found.per_px, self.by_row.fwhm_px
        )
        judged = (found, variance, self.listed_share, matched, fitted, leverage, scatters)
        return Refined(model, row_sigma, self.model, *judged, self.detector, self.brightness, unsure, self._without)

    def _without(self, left_out: np.ndarray) -> Fit:
        """Return the fit without the peaks that `left_out` marks."""
        points = Points(self.group.orders, self.basis, self.target - self.extra, self.weight * ~left_out)
        return points.fit(self.prior, self.row_sigma)

    def _take(self, target: np.ndarray, weight: np.ndarray) -> None:
        """Store each peak's m·λ and weight, and rebuild the sample that is fitted."""
        self.target, self.weight, per_px = target, weight, self.found.per_px
        sigma = np.sqrt(self.variance) * per_px
        self.sample = packed(Sample(self.group.orders, self.basis, target - self.extra, weight, sigma, per_px))

    def _left_out(self, model: Fit) -> Matches:
        """Match each peak by the wavelength that `model` would predict had that peak not been fitted."""
        value, doubt = model.left_out(self.basis, self.target - self.extra, self.weight)
        # The detector's terms have seen the line too.
        value += self.extra + (value + self.extra - self.target) * (self.weight > 0) * self.term_leverage / (
            1 - self.term_leverage
        )
        return matching.match(self.by_row, self.group.matcher, self.group.orders, value, doubt, model.slope(self.basis))


def _once(found: Matches, merit: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the chosen peaks, less any whose line a peak of greater merit in the same row has too."""
    row, place = np.nonzero(chosen)
    by_line = np.lexsort((-merit[chosen], found.target[chosen], row))
    row, place = row[by_line], place[by_line]
    again = np.flatnonzero((np.diff(row) == 0) & (np.diff(found.target[row, place]) == 0)) + 1
    kept = chosen.copy()
    kept[row[again], place[again]] = False
    return kept


def _long_tailed_odds(found: Matches, variance: np.ndarray) -> np.ndarray:
    return (1 - TAIL_SHARE) * found.odds(variance) + TAIL_SHARE * found.odds(TAIL_VARIANCE * variance)
