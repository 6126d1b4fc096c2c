"""Find seeds without overlaps, by matching a row's brightest peaks to the list's strongest lines.

Three peaks put on three lines fix a row's wavelength, dispersion and curvature. The other peaks then pick out the few
such guesses worth keeping, and the two neighbouring rows, which differ only by the factor m / (m ± 1), decide. This is
not in the paper.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ..lamps.blending import BlendedList, at_resolution
from ..lamps.linelist import LineList
from ..lines.by_row import PeaksByRow
from ..model.regression import MAX_ORDER, MIN_ORDER
from ..numerics.indexing import expand_ranges
from .overlaps import CURVATURES
from .scale import FINEST_STEP_FWHM
from .seed import ANCHOR_U, Seed

# A row's length in ln λ lies in one of the octaves that start here.
SPANS = 0.003 * 2.0 ** np.arange(8)
PEAKS, TRIPLES, SHORTLIST = 26, 8, 12
# The guesses are first cut to one in this many, by this many of the brightest peaks.
FIRST_CUT, FIRST_PEAKS = 8, 11
# Guesses for one triple, octave and direction. A dense list without strengths would give millions.
MAX_GUESSES = 60_000
# The typical length in an octave, and the bins of a row: about what a quadratic can follow a real camera to.
MID_OCTAVE, BINS = 1.4, 550
# Triples come from a row's few brightest peaks and are put on slightly more lines, as lamps rank them differently.
ANCHOR_PEAKS, ANCHOR_LINES = 8, 11
# Lines in a row that a guess is scored against, and the share of the peaks that a true guess puts on them.
SCORED_LINES, LISTED_SHARE = 1.3 * PEAKS, 0.5
# In u. Three peaks that lie closer together than this do not fix the rest of the row.
LEAST_SPREAD, LEAST_GAP = 0.8, 0.2
# From this length in ln λ the orders are low: λ follows a quadratic better than ln λ does, the blaze lights only a
# part of a row, and the next row's dispersion differs by a share that has to be looked for.
WIDE_SPAN, WIDE_SPREAD, STRETCHES = 0.15, 0.5, np.linspace(-0.024, 0.024, 9)


@dataclass(frozen=True, eq=False)
class Octave:
    """A line list prepared for rows whose length in ln λ is between `span` and twice that.

    `template` holds ln of the odds that a peak is a listed line, on a grid in ln λ with that `start` and `step`.
    """

    span: float
    strongest: BlendedList
    start: float
    step: float
    template: np.ndarray

    @property
    def is_wide(self) -> bool:
        """True for the long rows of low orders, where a guess is a quadratic for λ instead of ln λ."""
        return self.span > WIDE_SPAN

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.searchsorted(self.strongest.position, self.start + self.step * (np.arange(len(self.template)) + 0.5))

    def lines_below(self, position: np.ndarray) -> np.ndarray:
        """Return how many of the strongest lines lie below each ln λ, to within half a step.

        It uses a table, which is several times quicker than a search.
        """
        return self._counts.take(((position - self.start) * (1 / self.step)).astype(np.intp), mode="clip")

    def curves(self, guesses: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return ln λ for each guess at each u, of shape (guesses, u)."""
        values = guesses @ np.vander(u, 3).T
        return np.log(np.maximum(values, 1)) if self.is_wide else values

    def bins(self, guesses: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return where each guess puts each peak in the template, not yet rounded down, of shape (peaks, guesses)."""
        if self.is_wide:
            return ((self.curves(guesses, u).T - self.start) / self.step + 0.5).astype(np.float32, order="C")
        scaled = (guesses - [0, 0, self.start - self.step / 2]) / self.step
        return np.asarray(np.vander(u, 3).astype(np.float32) @ scaled.T.astype(np.float32))

    def score(self, bins: Iterable[np.ndarray]) -> np.ndarray:
        """Return each guess's score: the sum of the template at its peaks' bins.

        The peaks come one at a time, since that stays in the processor's cache.
        """
        return np.asarray(sum(self.template.take(each.astype(np.intp), mode="clip") for each in bins))


def octaves(by_row: PeaksByRow, lines: LineList, spans: np.ndarray) -> list[Octave]:
    """Prepare the line list for each of `spans`, which are row lengths in ln λ."""
    made = []
    for span in spans:
        typical = MID_OCTAVE * span
        fwhm = typical * by_row.fwhm_px / by_row.n_pixels
        blended, step = at_resolution(lines, fwhm), max(typical / BINS, FINEST_STEP_FWHM * fwhm)
        start, template = blended.strongest(SCORED_LINES / typical).template(step, typical, LISTED_SHARE)
        made.append(Octave(span, blended.strongest(ANCHOR_LINES / typical), start, step, template))
    return made


def search_row(by_row: PeaksByRow, row: int, stride: int, tables: list[Octave]) -> tuple[Seed, float] | None:
    """Return the best seed for `row` and its two neighbours, and ln of its odds; or None if there is no guess.

    Chance reaches about 22.
    """
    rows = np.array([row - stride, row, row + stride])
    peaks = [by_row.u[r, :PEAKS][by_row.present[r, :PEAKS]] for r in rows]
    every = [np.sort(peaks[1][list(each)]) for each in _by_rank(min(len(peaks[1]), ANCHOR_PEAKS))]
    found = []
    for octave in tables:
        triples = [each for each in every if _is_spread(each, WIDE_SPREAD if octave.is_wide else LEAST_SPREAD)]
        guesses = [_guesses(octave, triple, sign) for triple in triples[:TRIPLES] for sign in (1, -1)]
        if sum(map(len, guesses)):
            found.append(_best_guess(octave, np.concatenate(guesses), rows, peaks, by_row.px))
    return max(found, key=lambda each: each[1], default=None)


def _best_guess(
    octave: Octave, guesses: np.ndarray, rows: np.ndarray, peaks: list[np.ndarray], px: float
) -> tuple[Seed, float]:
    """Score the guesses on three rows at every order number. Return the best as a seed, and ln of its odds."""
    guesses = _likeliest(octave, guesses, peaks[1][:FIRST_PEAKS], max(len(guesses) // FIRST_CUT, 20 * SHORTLIST))[0]
    guesses, score = _likeliest(octave, guesses, peaks[1], SHORTLIST)
    # A row holds between a fifth of a free spectral range and five of them.
    inverse_order = np.arange(max(octave.span / 3, 1 / MAX_ORDER), min(6 * octave.span, 1 / MIN_ORDER), octave.step)
    inverse_order, stretches = np.r_[-inverse_order, inverse_order], STRETCHES if octave.is_wide else np.zeros(1)
    total = score[:, None] + np.zeros((len(stretches), 1, len(inverse_order))) - np.log(len(stretches))
    for side in (-1, 1):
        same_order = np.stack([octave.bins(guesses, peaks[1 + side] * (1 + side * each)) for each in stretches], axis=1)
        offsets = (np.log1p(side * inverse_order) / octave.step).astype(np.float32)
        total += octave.score(each[..., None] - offsets for each in same_order)
    stretch, guess, slope = np.unravel_index(total.argmax(), total.shape)
    curve, s, steps = guesses[guess, None], inverse_order[slope], np.array([-1, 0, 1])
    anchors = np.vstack([octave.curves(curve, ANCHOR_U * (1 + side * stretches[stretch])) for side in steps])
    error_px = 1.2 * octave.step / abs(np.diff(octave.curves(curve, np.array([-0.5, 0.5]))).item()) / px
    orders, wavelength = round(1 / abs(s)) + int(np.sign(s)) * steps, np.exp(anchors) / (1 + s * steps[:, None])
    return Seed(rows, orders, wavelength, error_px, int(np.sign(s))), float(total.max())


def _likeliest(octave: Octave, guesses: np.ndarray, u: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` guesses that score best on the peaks at `u`, and their scores."""
    score = octave.score(octave.bins(guesses, u))
    keep = np.argpartition(score, -min(count, len(score)))[-count:]
    return guesses[keep], score[keep]


def _by_rank(count: int) -> list[tuple[int, int, int]]:
    """Return every triple of ranks below `count`, the brightest first."""
    return sorted(combinations(range(count), 3), key=sum)


def _is_spread(triple: np.ndarray, least: float) -> bool:
    return bool(triple[2] - triple[0] > least and np.diff(triple).min() > LEAST_GAP * least / LEAST_SPREAD)


def _guesses(octave: Octave, triple: np.ndarray, sign: int) -> np.ndarray:
    """Return the quadratics in u, highest power first, that put the three peaks on listed lines.

    `sign` is +1 if the wavelength rises with u, else −1. `Octave.curves` evaluates them.
    """
    position = octave.strongest.position
    a, b, c = triple[::sign]
    width = abs(c - a) / 2 * octave.span
    first, last = _within(octave, position + 0.9 * width, position + 2.1 * width)
    gap = position[last] - position[first]
    straight = position[first] + gap * (b - a) / (c - a)
    bow = 0.8 * CURVATURES[-1] * gap * abs((b - a) * (b - c) / (c - a))
    pair, middle = _within(octave, straight - bow, straight + bow)
    on_lines = position[np.stack([first[pair], middle, last[pair]], axis=1)]
    return (np.exp(on_lines) if octave.is_wide else on_lines) @ np.linalg.inv(np.vander([a, b, c], 3)).T


def _within(octave: Octave, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each interval of ln λ with each of the strongest lines in it, and return the two arrays of indices.

    They are empty if there are too many pairs to try.
    """
    start = octave.lines_below(low)
    count = octave.lines_below(high) - start
    return expand_ranges(start, count * (count.sum() <= MAX_GUESSES))
