"""Stage 5: bring in every peak, learn how far each can be trusted, and grow the model by cross-validation."""

from dataclasses import dataclass

import numpy as np

from . import matching
from .borrowing import borrow
from .complexity import Sample, choose_row_sigma, final_model, packed
from .growth import Sheet
from .ladder import Ladder
from .matching import Matches
from .regression import MAX_ORDER_DEGREE, MAX_PIXEL_DEGREE, SHIFTED, SMOOTH, Fit, pixel_basis
from .robust import efficiency, learn_errors, tail_weight

# Lines below this S/N are kept out of the fit to test it, unless that would leave too few.
WEAK_SNR = 10.0
# Against a list, no line may claim a variance under this share of the typical one: its weight would rest on luck.
LEAST_FLOOR = 0.03
# With less evidence than this, about 150 lines' worth, a sheet that started from a known surface goes on leaning on it.
SELF_SUFFICIENT = 400


@dataclass(frozen=True, eq=False)
class Refined:
    model: Fit
    row_sigma: np.ndarray
    flexible: Fit
    """With every term free. Its errors show where the lines constrain nothing, which a low degree would hide."""
    found: Matches
    """By `model`, with each peak left out."""
    variance: np.ndarray
    share: np.ndarray
    matched: np.ndarray
    fitted: np.ndarray
    leverage: np.ndarray
    degree_scatter: dict[tuple[int, int], float]
    """Left-out scatter in pixels for each (pixel degree, order degree) that was tried."""


def refine(ladder: Ladder, sheet: Sheet, degrees: tuple[int, int] | None) -> Refined | None:
    """`degrees`, in the pixel and the order, are chosen by cross-validation unless given. None if no lines are left."""
    basis, rows = pixel_basis(ladder.u), ladder.present & sheet.member[:, None]
    strong = ladder.snr >= min(WEAK_SNR, np.quantile(np.minimum(ladder.snr[rows], WEAK_SNR), 0.6))
    prior = sheet.prior
    if not prior.informed or sheet.evidence > SELF_SUFFICIENT:
        prior = prior.resized((MAX_ORDER_DEGREE + 1, MAX_PIXEL_DEGREE + 1))
    model, target, weight = sheet.fit, np.zeros(rows.shape), np.zeros(rows.shape)
    scales, share = np.array([1, 1, 1, 1, sheet.floor_px**2]), np.full(rows.shape[1], 0.5)
    row_sigma, error_px = sheet.row_sigma_px * abs(prior.mean[0, 1]) * ladder.px * SHIFTED, np.inf

    def rematch(model: Fit) -> Matches:
        value, doubt = model.left_out(basis, target, weight)
        return matching.match(ladder, sheet.matcher, sheet.orders, value, doubt, model.slope(basis))

    for step in range(14):
        found = rematch(model)
        causes = np.concatenate([found.variances, np.ones((1, *rows.shape))])
        variance = np.tensordot(scales, causes, 1)
        odds = _long_tailed_odds(found, variance)
        real = matching.probability(odds, share) * rows * (found.model_variance * found.density**2 < 0.05**2)
        share = matching.listed_share(real, rows)
        trusted = strong & (real > 0.5) & (matching.neighbours_evidence(ladder, odds, share, rows, sheet.stride) > -2)
        if trusted.sum() < 8:
            return None
        scales = learn_errors(
            scales, causes[:, trusted], found.miss[trusted], found.model_variance[trusted], LEAST_FLOOR
        )
        variance = np.tensordot(scales, causes, 1)
        chi2 = found.miss**2 / (variance + found.model_variance)
        robust = tail_weight(chi2) * efficiency(chi2[trusted])
        target, weight = found.target, trusted * real * robust / (variance * found.per_px**2)
        data = packed(Sample(sheet.orders, basis, target, weight, np.sqrt(variance) * found.per_px, found.per_px))
        previous, error_px = error_px, float(np.sqrt(np.quantile(variance[trusted], 0.25)))
        if step:
            row_sigma = choose_row_sigma(data, prior, error_px, np.median(found.per_px[trusted]))
        model = data.fit(prior, row_sigma)
        if step >= 2 and error_px > 0.9 * previous:
            break

    listed = weight > 0
    lent, lent_weight = borrow(ladder, sheet, rematch(model), variance)
    if lent_weight.any():
        target, weight = np.where(listed, target, lent), np.where(listed, weight, lent_weight)
        data = packed(Sample(sheet.orders, basis, target, weight, np.sqrt(variance) * found.per_px, found.per_px))
        model = data.fit(prior, row_sigma)
    flexible, row_sigma = model, row_sigma if degrees is None else SMOOTH
    model, scatters = final_model(data, prior, row_sigma, degrees)
    found = rematch(model)
    real = matching.probability(_long_tailed_odds(found, variance), share)
    fitted = listed & (found.target == target)
    matched, leverage = fitted | (rows & (real > 0.5)), listed * weight * model.variance(basis)
    return Refined(model, row_sigma, flexible, found, variance, share, matched, fitted, leverage, scatters)


def _long_tailed_odds(found: Matches, variance: np.ndarray) -> np.ndarray:
    return 0.85 * found.odds(variance) + 0.15 * found.odds(6 * variance)
