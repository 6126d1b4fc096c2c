"""Number a comb's or an etalon's lines from a start, as the paper's section 6 proposes.

A line's phase is how far the start puts it from a whole mode. A slip of one mode fits as well as the truth, so the
phases must show that the start is good enough to rule that out.
"""

import numpy as np

from ..lamps.modes import GHZ_ANGSTROM, Cavity, Comb
from ..model.peaks import Peaks
from ..model.result import SolveError
from ..numerics.robust import regress

# Each row is judged in this many parts, of at least this many lines, whose phases must be this concentrated.
PARTS, LEAST_LINES, COHERENT = 3, 8, 0.6
# This share of the lines must be in such parts. In none may the start be off by more than this share of a mode.
LEAST_SHARE, LARGEST_PHASE = 0.7, 0.3
# A start's error is a velocity, so its phase grows with the frequency, from zero. A slip or a wrong offset adds to
# that everywhere alike, and may add no more than this.
LARGEST_INTERCEPT = 0.12
# From one row to the next an etalon's count must come within this of a whole number, in the median.
USUAL_LINK = 0.1
# An etalon's spacing in a row is looked for within this share of the median gap's.
SPACING_RANGE = 0.02
CLOSER = "give a start that is good to a tenth of the lines' spacing"


def number_modes(peaks: Peaks, start: np.ndarray, source: Comb | Cavity) -> np.ndarray:
    """Return each peak's mode number, or NaN where it is unsure. `start` is each peak's rough wavelength in Å.

    Raise `SolveError` if the start is too poor to rule out a miscount.
    """
    mode = source.mode(start)
    part = peaks.row * PARTS + np.clip(peaks.pixel * PARTS // peaks.shape[1], 0, PARTS - 1).astype(int)
    turn, count = np.exp(2j * np.pi * mode), np.bincount(part)
    mean = (np.bincount(part, turn.real) + 1j * np.bincount(part, turn.imag)) / np.maximum(count, 1)
    coherent, phase = (abs(mean) > COHERENT) & (count >= LEAST_LINES), np.angle(mean) / (2 * np.pi)
    either = f"{CLOSER}, and the comb's true frequencies" if isinstance(source, Comb) else CLOSER
    if coherent[part].mean() < LEAST_SHARE:
        raise SolveError("modes", "by the start, the lines do not lie on evenly spaced modes", either, peaks)
    if (worst := abs(phase[coherent]).max()) > LARGEST_PHASE:
        raise SolveError("modes", f"the start is {worst:.2f} of a mode off, so they could be miscounted", either, peaks)
    middle = (np.bincount(part, mode) / np.maximum(count, 1))[coherent]
    intercept = regress(np.c_[np.ones(len(middle)), middle / middle.mean()], phase[coherent])[0]
    if abs(intercept) > LARGEST_INTERCEPT:
        cause = f"the phases change with frequency as if the modes were miscounted by {abs(intercept):.1f}"
        raise SolveError("modes", cause, either, peaks)
    whole = np.rint(mode - phase[part])
    return np.where(coherent[part] & (abs(mode - phase[part] - whole) < LARGEST_PHASE), whole, np.nan)


def find_cavity(peaks: Peaks, start: np.ndarray) -> Cavity:
    """Measure an etalon's cavity by counting its modes along each row, and from row to row.

    `start` is each peak's rough wavelength in Å, and sets the cavity's scale. Raise `SolveError` if the lines are not
    evenly spaced, or could be miscounted.
    """
    frequency, rows = GHZ_ANGSTROM / start, np.flatnonzero(np.bincount(peaks.row) >= PARTS * LEAST_LINES)
    found = [(row, *each) for row in rows if (each := _spacing(frequency[peaks.row == row]))]
    if len(found) < 2:
        raise SolveError("modes", "by the start, the lines are not evenly spaced in frequency", CLOSER, peaks)
    row, middle, spacing = (np.array(each) for each in zip(*sorted(found, key=lambda each: each[1]), strict=True))
    basis = np.vander((middle - middle.mean()) / np.ptp(middle), min(3, len(row) // 4 + 1))
    smooth = basis @ regress(basis, spacing)
    steps = np.diff(middle) / ((smooth[1:] + smooth[:-1]) / 2)
    worst = abs(steps - steps.round()).max()
    if worst > LARGEST_PHASE or np.median(abs(steps - steps.round())) > USUAL_LINK:
        cause = f"from one row to the next the start is {worst:.2f} of a mode off, so they could be miscounted"
        raise SolveError("modes", cause, CLOSER, peaks)
    numbers = np.r_[0, steps.round().cumsum()]
    numbers += np.round(np.mean(middle / smooth - numbers))
    place = np.full(peaks.shape[0], -1)
    place[row] = np.arange(len(row))
    use = place[peaks.row] >= 0
    own = place[peaks.row[use]]
    mode = numbers[own] + (frequency[use] - middle[own]) / spacing[own]
    sure = abs(mode - mode.round()) < LARGEST_PHASE
    u = 2 * peaks.pixel[use] / peaks.shape[1] - 1
    return Cavity.through(mode.round()[sure], start[use][sure], u[sure], len(row))


def _spacing(frequency: np.ndarray) -> tuple[float, float] | None:
    """Return the frequency of a mode near the middle of a row's lines, and their spacing, by a periodogram.

    Return None if they are not evenly spaced.
    """
    frequency = np.sort(frequency)
    away, gap = frequency - np.median(frequency), np.quantile(np.diff(frequency), 0.4)
    trials = gap * (1 + np.arange(-SPACING_RANGE, SPACING_RANGE, min(gap / np.ptp(away) / 4, SPACING_RANGE / 4)))
    sums = np.exp(2j * np.pi * away / trials[:, None]).mean(axis=1)
    best = abs(sums).argmax()
    if not abs(sums[best]) > COHERENT:
        return None
    mode = np.rint(away / trials[best] - np.angle(sums[best]) / (2 * np.pi))
    offset, spacing = regress(np.c_[np.ones(len(mode)), mode], away)
    return float(np.median(frequency) + offset), float(spacing)
