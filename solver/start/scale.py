"""Find the global scale and the order number, by cross-correlation with the list: the paper's section 3.3.

With λ = K / (m + ψ), a change of K is a shift in ln λ and a change of m is a stretch. One correlation tries every K.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..lamps.blending import at_resolution
from ..lamps.linelist import LineList
from ..lines.by_row import PeaksByRow
from ..model.regression import MAX_ORDER
from .seed import ANCHOR_U, Seed
from .unscaled import Unscaled

# The overlaps give m to 15%, as the camera's magnification changes a little from row to row.
ORDER_TOLERANCE = 0.22
# ln of the odds at which the search stops early: chance reaches about 15.
CONVINCING = 30.0
# It then looks this far each way for a better fit.
NEAR_BINS, NEAR_STRETCHES = 100, 16
# Past this the overlaps have said nothing of m, and the trials would be too many.
MAX_TOLERANCE = 0.45
# A row's own free spectral range reaches 0.5 of an order each way; a little more allows for the fit's error.
HALF_RANGE = 0.55
# Fewer peaks match the list somewhere by chance.
MIN_PEAKS = 10
# ψ/m stays under this on any grating that has several orders on one detector.
MAX_STRETCH = 0.6
# The list is thinned to this many lines for each peak; and a step under this many line widths would gain nothing.
LINES_PER_PEAK, FINEST_STEP_FWHM = 1.4, 0.3
# ln of the twins that a run of rows must have in hand for each row that it lies off the middle.
OFF_MIDDLE_COST = 0.15
# The evidence is kept for a plot at this many scales.
CURVE_POINTS = 400


@dataclass(frozen=True)
class Effort:
    """The size of a search for the scale: how many rows and peaks it uses, and how many bins of ln λ they span."""

    rows: int
    peaks: int
    bins: int
    listed_share: float
    """The share of the peaks that is expected to be in the thinned list."""
    points: float
    """The most template points to score over all stretches, which bounds the time. The likeliest stretches are kept."""


# A few rows of bright lines serve a real lamp. A frame with few lines that the list knows needs more of both.
QUICK, THOROUGH = Effort(3, 60, 900, 0.5, 2e7), Effort(8, 360, 2600, 0.2, 5e7)
# Frames with few peaks in a row: as many peaks as the quick search, from more rows.
SPARSE = Effort(7, 70, 1400, 0.4, 1.5e7)


@dataclass(frozen=True, eq=False)
class Scale:
    """The outcome of a search for the scale K: the best seed, its evidence, and the evidence against K for a plot."""

    seed: Seed
    evidence: float
    scale_angstrom: np.ndarray
    curve: np.ndarray
    """The evidence for each of `scale_angstrom`, at the best m."""


class Correlator:
    """A cross-correlator of peaks with a template, which adds up shifted copies of the template.

    In 16-bit integers, that is quicker than an FFT for a few hundred peaks.
    """

    # Steps to one unit of evidence. The thorough search's sums stay under 2**16.
    STEPS = 32

    def __init__(self, template: np.ndarray) -> None:
        self.size, self.floor = len(template), float(template.min())
        self.twice = np.tile(np.rint((template - self.floor) * self.STEPS).astype(np.uint16), 2)

    def sums(self, offsets: np.ndarray) -> np.ndarray:
        """Return, at each place k, the sum of the template at k less each offset. Peaks in one bin count once."""
        total = np.zeros(self.size, np.uint16)
        for start in set((-offsets % self.size).tolist()):
            total += self.twice[start : start + self.size]
        return total

    def best_near(self, offsets: np.ndarray, place: int) -> int:
        """Return the index of the row of `offsets` whose `sums` reach highest within `NEAR_BINS` of `place`."""
        starts = np.sort((place - NEAR_BINS - offsets) % self.size, axis=1)
        pieces = sliding_window_view(self.twice, min(2 * NEAR_BINS + 1, self.size))[starts]
        pieces[np.diff(starts, axis=1, prepend=-1) == 0] = 0
        return int(pieces.sum(axis=1, dtype=np.uint16).max(axis=1).argmax())

    def search(self, offsets: np.ndarray) -> tuple[int, np.ndarray]:
        """Return the index of the best row of `offsets`, and that row's evidence at each place.

        `offsets` has a row for each stretch in turn. The search works out from the middle, at first skipping every
        other stretch, since a clear scale shows in its neighbours too. Once a scale is convincing, only the stretches
        and places near it are tried.
        """
        from_middle = abs(np.arange(len(offsets)) - len(offsets) // 2)
        best, winner = -np.inf, 0
        for trial in np.lexsort((from_middle, from_middle % 2)):
            sums = self.sums(offsets[trial])
            if (evidence := self.as_evidence(sums.max(), offsets[trial])) > best:
                best, winner = float(evidence), int(trial)
            if best > CONVINCING:
                first = max(winner - NEAR_STRETCHES, 0)
                winner = first + self.best_near(offsets[first : winner + NEAR_STRETCHES + 1], int(sums.argmax()))
                break
        return winner, self.as_evidence(self.sums(offsets[winner]), offsets[winner])

    def as_evidence(self, sums: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Convert the integer `sums` for these offsets to ln of the odds."""
        return sums / np.float32(self.STEPS) + np.float32(self.floor * len(set((offsets % self.size).tolist())))


def find_scale(by_row: PeaksByRow, unscaled: Unscaled, lines: LineList, effort: Effort) -> Scale | None:
    """Return the scale and order number at which an unscaled solution best matches the list, however poorly.

    Return None if there are too few peaks, or the overlaps give an implausible order number.
    """
    places = _best_tied(unscaled.twins, effort.rows)
    rows, middle = unscaled.rows[places], places[len(places) // 2]
    phi = unscaled.phi(by_row.u[rows], places[:, None])
    # One copy of each wavelength: the one nearer to the middle of its row.
    use = by_row.present[rows] & (abs(phi) < HALF_RANGE)
    rank = np.broadcast_to(np.arange(phi.shape[1]), phi.shape)[use]
    psi = (phi + (places - middle)[:, None])[use][np.argsort(rank, kind="stable")[: effort.peaks]]
    guess = unscaled.inverse_order / (1 + unscaled.inverse_order * (middle - (len(unscaled.rows) - 1) / 2))
    if len(psi) < MIN_PEAKS or not 1 / MAX_ORDER < abs(guess) < MAX_STRETCH / abs(psi).max():
        return None

    span = np.ptp(np.log1p(guess * psi))
    per_px = abs(guess / unscaled.vote.shift) * by_row.px
    step = max(span / effort.bins, FINEST_STEP_FWHM * by_row.fwhm_px * per_px)
    blended = at_resolution(lines, by_row.fwhm_px * per_px).strongest(LINES_PER_PEAK * len(psi) / span)
    start, template = blended.template(step, span, effort.listed_share)

    tolerance = min(ORDER_TOLERANCE + 2 * unscaled.inverse_order_err / abs(guess), MAX_TOLERANCE)
    stretch = np.arange(-tolerance, tolerance, 2 * step / span)
    slopes = guess * np.exp(np.sort(stretch[np.argsort(abs(stretch))][: int(effort.points / len(template)) + 1]))
    winner, curve = Correlator(template).search(np.rint(np.log1p(slopes[:, None] * psi) / step).astype(int))
    best, slope = float(curve.max()), slopes[winner]

    centre, order = start + step * curve.argmax(), round(1 / abs(slope))
    anchors = unscaled.phi(ANCHOR_U, places[:, None]) + (places - middle)[:, None]
    orders = order + int(np.sign(slope)) * (places - middle)
    seed = Seed(rows, orders, np.exp(centre - np.log1p(slope * anchors)), step / per_px, int(np.sign(slope)))
    coarse = np.arange(0, len(curve), len(curve) // CURVE_POINTS + 1)
    return Scale(seed, best, order * np.exp(start + step * coarse), np.maximum.reduceat(curve, coarse))


def _best_tied(twins: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the run of `count` rows with the most twins between them.

    The middle is favoured, since the fit is surest there.
    """
    count = min(count, len(twins) + 1)
    strength = np.convolve(np.log(twins + 0.3), np.ones(count - 1), "valid")
    return np.arange(count) + np.argmax(
        strength - OFF_MIDDLE_COST * abs(np.arange(len(strength)) - (len(strength) - 1) / 2)
    )
