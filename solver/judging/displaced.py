"""Find a stretch of one row that was displaced, as by a bad trace: its peaks miss, but all match at one other shift.

A few misses alone say little, since many peaks are not listed. That they agree on where else they belong says more.
"""

import numpy as np

from ..growth.grow import PEAKS_PER_ROW, RowGroup
from ..growth.matching import tiers
from ..lines.by_row import PeaksByRow
from ..refinement.refine import Refined

# A displaced peak lies this many line widths from its line, as a σ: a bend is not one shift. A right one lies closer.
LOOSE_FWHM, TIGHT_FWHM = 0.16, 0.07
# Shifts from this many pixels, below which the wavelengths are still usable, up to this share of a row.
LEAST_SHIFT_PX, LARGEST_SHIFT = 1.2, 0.08
# ln of the odds, from its misses alone, at which a row is searched; and at which a stretch is given up, with a small
# shift. A larger one needs more, by ln of the shifts that are tried on the way, and one at a row's end needs less.
SUSPICIOUS, DISPLACED, END_CREDIT = 1.5, 9.0, 3.0
# Each row's ends are two more chances for a few unlisted peaks to line up, so beyond this many rows that credit falls.
FEW_ROWS = 12
# A peak is taken to be listed at most this often, whatever its rank, so that no one miss decides.
MOST_LISTED = 0.65
# A frame whose rows have under this many peaks shows only strong lines, of which this many may be listed. A bend holds
# too few of those for most to share one shift: only this share does. They are looked for in a fuller list.
SPARSE_PEAKS, MOST_LISTED_SPARSE, AT_ONE_SHIFT = 15, 0.85, 0.4
# In u. A trace does not go astray for less than this, while spilled light and blooms do.
NARROWEST = 0.16
# Where under this share of the peaks are listed, long runs of misses are common, and one needs this much more.
CROWDED, CROWDED_COST = 0.3, 1.5
# ln of the odds at which a peak is a sound match.
SOUND = 1.0
# Peaks on either side of a run of misses that may belong to it; and the shifts that are tried in full.
MARGIN, SHORTLIST = 4, 12


def displaced_stretches(
    by_row: PeaksByRow, group: RowGroup, refined: Refined, use: np.ndarray
) -> list[tuple[int, float, float]]:
    """Return (row, start, stop) for each displaced stretch among the peaks that `use` marks, at most one to a row.

    The ends are in u, at the last sound matches on either side; or −2 and +2 where it reaches a row's end.
    """
    found, width, stretches = refined.found, by_row.fwhm_px, []
    is_sparse = bool(np.median(by_row.present[group.member].sum(axis=1)) < SPARSE_PEAKS)
    share = np.minimum(refined.share, MOST_LISTED_SPARSE if is_sparse else MOST_LISTED)
    own = np.sqrt(refined.variance + np.minimum(found.model_variance, 0.3**2))
    spread = np.hypot(own, TIGHT_FWHM * width)
    # A match within the peak's own error says more than one that is only near.
    right = np.logaddexp(*(_evidence(found.miss, each, found.density, share) for each in (own, spread))) - np.log(2)
    steps = np.arange(LEAST_SHIFT_PX, max(LARGEST_SHIFT * by_row.n_pixels, 2), LOOSE_FWHM * width)
    shifts, cost = np.r_[steps, -steps], np.tile(np.log(steps / LEAST_SHIFT_PX) * 1.3, 2)
    needed = DISPLACED + CROWDED_COST * (share[:PEAKS_PER_ROW].mean() < CROWDED)

    end_credit = max(END_CREDIT - np.log(max(use.any(axis=1).sum() / FEW_ROWS, 1)), 0)

    def gain(row: int, place: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Return ln of the odds that a peak is displaced by a shift rather than right, of shape (shifts, peaks)."""
        per_px = found.per_px[row, place] / found.predicted[row, place]
        moved = np.log(found.predicted[row, place] / group.orders[row]) + shifts[:, None] * per_px
        line = group.matcher.match_in(moved, tiers(PEAKS_PER_ROW)[place] + is_sparse)
        miss, density = (group.matcher.blended.position[line] - moved) / per_px, group.matcher.density[line] * per_px
        loose, at_one_shift = np.hypot(spread[row, place], LOOSE_FWHM * width), AT_ONE_SHIFT if is_sparse else 1
        return _evidence(miss, loose, density, at_one_shift * share[place]) - right[row, place]

    for row in np.flatnonzero(use.any(axis=1)).tolist():
        place = np.flatnonzero(use[row, :PEAKS_PER_ROW])
        place = place[np.argsort(by_row.u[row, place])]
        size, first, last = _best_runs(-right[row, place][None], 0)
        if size[0] < SUSPICIOUS:
            continue
        # The run of misses alone picks the few shifts that are then tried on the whole row.
        run = place[max(first[0] - MARGIN, 0) : last[0] + 1 + MARGIN]
        likely = np.argsort(cost - _best_runs(gain(row, run[right[row, run] < SOUND], shifts), 0)[0])[:SHORTLIST]
        total, first, last = _best_runs(gain(row, place, shifts[likely]), end_credit)
        best = (total - cost[likely]).argmax()
        if total[best] - cost[likely[best]] > needed:
            u, sound = by_row.u[row, place], right[row, place] > SOUND
            before, after = u[: first[best]][sound[: first[best]]], u[last[best] + 1 :][sound[last[best] + 1 :]]
            start, stop = before[-1] if len(before) > 1 else -2.0, after[0] if len(after) > 1 else 2.0
            if stop - start > NARROWEST:
                stretches.append((row, start, stop))
    return stretches


def _evidence(miss: np.ndarray, spread: np.ndarray, density: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return ln of the odds that each peak lies where the model says, over chance."""
    odds = np.exp(-np.minimum((miss / spread) ** 2 / 2, 50)) / np.minimum(np.sqrt(2 * np.pi) * spread * density, 1)
    return np.log1p(share * (odds - 1))


def _best_runs(values: np.ndarray, end_credit: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each row of `values`, the greatest sum of consecutive entries, and their first and last index.

    A run gains `end_credit` for each end of the row that it reaches.
    """
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    sums[:, 0] -= end_credit
    sums[:, -1] += end_credit
    rise = sums[:, 1:] - np.minimum.accumulate(sums[:, :-1], axis=1)
    last = rise.argmax(axis=1)
    first = np.where(np.arange(values.shape[1]) <= last[:, None], sums[:, :-1], np.inf).argmin(axis=1)
    return rise.max(axis=1), first, last
