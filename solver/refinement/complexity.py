"""Choose the polynomial degrees and the row terms by leave-one-out cross-validation: the paper's section 3.6."""

from dataclasses import dataclass

import numpy as np

from ..model.regression import MAX_ORDER_DEGREE, MAX_PIXEL_DEGREE, RESAMPLED, SHIFTED, SMOOTH, Fit, Points, Prior
from ..numerics.robust import MAD_TO_SIGMA, TAILS, median

# A richer model must predict left-out lines better by this much in ln likelihood: for each degree, and for row terms.
DEGREE_COST, ROW_TERMS_COST = 1.0, 6.0
# A model that costs this much more than a richer one has too few terms, so none with still fewer is tried.
HOPELESS = 15.0
# Trial sizes of the row terms, in units of a good line's error.
ROW_SIGMAS = np.array([0.25, 0.6, 1.5, 4, 10, 30, 100])


@dataclass(frozen=True, eq=False)
class Sample(Points):
    """The lines to fit: arrays of (rows, places), with a weight of zero where there is none."""

    sigma: np.ndarray
    per_px: np.ndarray

    def cross_validate(self, prior: Prior, row_sigma: np.ndarray) -> tuple[float, float]:
        """Predict each line by a fit without it. Return −ln likelihood of the misses, and their scatter in pixels."""
        used = self.weight > 0
        miss = (self.fit(prior, row_sigma).left_out(self.basis, self.value, self.weight)[0] - self.value)[used]
        loss = (TAILS + 1) / 2 * np.log1p((miss / self.sigma[used]) ** 2 / TAILS).sum()
        return float(loss), float(MAD_TO_SIGMA * median(abs(miss / self.per_px[used])))


def packed(data: Sample) -> Sample:
    """Return the sample with each row's fitted lines first and the unused places cut off, for speed."""
    place = np.argsort(data.weight == 0, axis=1, kind="stable")[:, : (data.weight > 0).sum(axis=1).max()]
    row = np.arange(len(place))[:, None]
    return Sample(data.orders, *(a[row, place] for a in (data.basis, data.value, data.weight, data.sigma, data.per_px)))


def choose_row_sigma(data: Sample, prior: Prior, error_px: float, per_px: float) -> np.ndarray:
    """Return the prior σ in Å of a row's own term of each degree; all zero unless such terms predict better.

    `error_px` is a good line's error, and `per_px` is the change of m·λ over one pixel.
    """
    best, lowest = SMOOTH, data.cross_validate(prior, SMOOTH)[0] - ROW_TERMS_COST
    for shape in (SHIFTED, RESAMPLED):
        previous = np.inf
        for sigma in ROW_SIGMAS * error_px * per_px:
            loss = data.cross_validate(prior, sigma * shape)[0]
            if loss < lowest:
                best, lowest = sigma * shape, loss
            if loss > previous:
                break
            previous = loss
    return best


def final_model(
    data: Sample, prior: Prior, row_sigma: np.ndarray, degrees: tuple[int, int] | None
) -> tuple[Fit, dict[tuple[int, int], float]]:
    """Return the final fit, and the left-out scatter in pixels for each (pixel degree, order degree) tried.

    Cross-validation chooses the degrees, unless `degrees` gives them or the prior is a known surface, which keeps its
    own. No degrees are then tried.
    """
    if degrees is not None:
        return data.fit(prior.resized((degrees[1] + 1, degrees[0] + 1), looseness=30), row_sigma), {}
    if prior.informed:
        return data.fit(prior, row_sigma), {}
    terms, scatters = _choose_degrees(data, prior, row_sigma)
    return data.fit(prior.resized(terms), row_sigma), scatters


def _choose_degrees(
    data: Sample, prior: Prior, row_sigma: np.ndarray
) -> tuple[tuple[int, int], dict[tuple[int, int], float]]:
    """Return the best numbers of (order, pixel) terms, and the scatter for each (pixel, order) degree tried.

    The search walks one axis at a time, from the richest model down.
    """
    tried: dict[tuple[int, int], tuple[float, float]] = {}

    def cost(terms: tuple[int, int]) -> float:
        if terms not in tried:
            tried[terms] = data.cross_validate(prior.resized(terms), row_sigma)
        return tried[terms][0] + DEGREE_COST * sum(terms)

    def cheapest(models: list[tuple[int, int]]) -> tuple[int, int]:
        best = models[-1]
        for terms in reversed(models):
            if cost(terms) > cost(best) + HOPELESS:
                break
            best = min(terms, best, key=cost)
        return best

    terms = cheapest([(MAX_ORDER_DEGREE + 1, across) for across in range(3, MAX_PIXEL_DEGREE + 2)])
    terms = cheapest([(along, terms[1]) for along in range(2, MAX_ORDER_DEGREE + 2)])
    terms = cheapest([(terms[0], across) for across in range(3, MAX_PIXEL_DEGREE + 2)])
    return terms, {(across - 1, along - 1): scatter for (along, across), (_, scatter) in tried.items()}
