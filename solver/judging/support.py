"""Find the rows, and the pixels of each, that the lines confirm (not in the paper). Everything else will be NaN."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..growth import matching
from ..growth.grow import MAX_CHANCE, PEAKS_PER_ROW, ROW_EVIDENCE, RowGroup, bracketed, presume_orders
from ..lines.by_row import PeaksByRow
from ..lines.twins import find_twins
from ..model.regression import Fit, pixel_basis
from ..numerics.robust import quantile
from ..refinement.refine import Refined
from .displaced import displaced_stretches
from .mismatch import matching_columns, matching_in_all_rows

# The largest predicted error that is still an answer, in pixels or, for wide lines, in line widths.
MAX_ERROR_PX, MAX_ERROR_FWHM = 0.45, 0.08
# ln of the odds, against the model being right there, at which a row is given up.
ROW_CONTRADICTED = -7.0
# The next row is almost always the next order, so a row beside a calibrated one needs this much less.
ADJACENT_CREDIT = 4.5
# A row is judged in this many columns. A good run under a tenth of them may be a few chance matches.
COLUMNS = 128
SHORTEST_RUN = COLUMNS / 10
# ln of the odds that a run other than a row's longest needs: three sound matches, and more if peaks there miss.
RUN_EVIDENCE = 6.0
# The question here is whether the model is right to this many line widths, not to the lines' errors.
SLACK_FWHM = 0.04
# The share of an overlap's peaks that have a twin among the other row's brightest, at the least.
TWIN_SHARE = 0.25
# A peak above this is no noise, so it counts against the model if it matches nothing.
REAL_SNR = 7.0
# Lines in a run whose median miss is looked at. By chance all but two miss the same way in under 1% of runs.
EDGE_LINES = 15
# The outermost lines' joint miss at which an edge is given up, in a frame of so many lines that this costs it little.
CURL_SIGMA, CURL_PX, CURL_FRAME_LINES = 3.0, 0.05, 40 * EDGE_LINES


@dataclass(frozen=True, eq=False)
class Support:
    """The pixels where one group of rows may give wavelengths, and the evidence for that.

    Its grids have a row for each row of the frame, and a point at each edge of `COLUMNS` columns.
    """

    n_pixels: int
    good: np.ndarray
    """A grid that is true where the wavelengths can be trusted."""
    counts: np.ndarray
    """Three grids, which count the peaks, their matches, and the matches expected by chance."""
    contradicted: np.ndarray
    """Rows whose peaks are not the order that the numbering presumes."""

    evidence: np.ndarray
    """A grid of ln of the odds that the model is right there, from the row's own peaks."""
    doubted: np.ndarray
    """A grid that is true where the peaks speak against the model. Elsewhere, `good` fails only for lack of lines."""
    confirmed: np.ndarray
    """The rows whose own lines, or whose neighbours on both sides, bear out their order."""
    rigid: bool
    """True if no part of a row can be displaced, so that a run needs no lines of its own."""

    @cached_property
    def ranges(self) -> list[np.ndarray]:
        """The first and last pixel of each calibrated stretch: an array of shape (stretches, 2) for each row.

        They are the row's longest good run, and any other that its own lines confirm. Very short runs are left out.
        """
        ranges = []
        for good, evidence in zip(self.good, self.evidence, strict=True):
            if good.all():
                ranges.append(np.array([[0.0, self.n_pixels - 1]]))
                continue
            start, stop = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2).T
            total, length = evidence.cumsum(), stop - start
            keep = total[stop - 1] - total[start] + evidence[start] > (-np.inf if self.rigid else RUN_EVIDENCE)
            keep[length.argmax() if len(length) else slice(0)] = True
            runs = np.array([start, stop - 1]).T[keep & (length > SHORTEST_RUN)]
            ranges.append(np.rint(runs * (self.n_pixels - 1) / COLUMNS))
        return ranges

    @cached_property
    def pixel_range(self) -> np.ndarray:
        """The outer ends of each row's ranges; NaN where this group does not calibrate the row."""
        return np.array([(each[0, 0], each[-1, 1]) if len(each) else (np.nan, np.nan) for each in self.ranges])


def find_support(
    by_row: PeaksByRow, group: RowGroup, refined: Refined, free: np.ndarray, rigid: bool = False
) -> Support:
    """Return the rows and columns where a group's lines bear out its surface well enough to give wavelengths.

    Only the `free` rows are considered. If `rigid`, no part of a row can be displaced on its own, so a stretch whose
    peaks do not match is kept where the lines outside it fix the surface.
    """
    found = refined.found
    in_step = presume_orders(group.member, group.orders, group.direction, group.stride)[1] & free
    use = by_row.present & in_step[:, None] & (np.arange(by_row.u.shape[1]) < PEAKS_PER_ROW)
    use &= found.model_variance * found.density**2 < MAX_CHANCE**2
    odds = found.odds(refined.variance + (SLACK_FWHM * by_row.fwhm_px) ** 2)
    listed = matching.row_evidence((odds + found.odds(refined.variance)) / 2, use, refined.leverage)
    needed = matching.needed_evidence(listed, use, group.member, ROW_EVIDENCE)
    rows, evidence = listed > needed, listed
    for _ in range(4):
        if not rows.any() or rows.sum() == use.any(axis=1).sum():
            break
        evidence = listed + np.maximum(_twin_evidence(by_row, group, refined, use, rows), 0)
        near = matching.over_orders(rows, (1, 1, 1, 1, 1), group.stride) > 0
        rows = evidence > needed - ADJACENT_CREDIT * near
    against = np.log1p(refined.share / 2 * np.where(use, odds - 1, 0)).sum(axis=1)
    contradicted = in_step & (against < ROW_CONTRADICTED) & (evidence < needed)

    if rows.any():
        rows |= bracketed(rows, group.orders, group.direction, group.stride) & in_step
    rows &= ~contradicted
    use &= rows[:, None]

    enough = rows[:, None] & _precise(by_row, refined.model, refined.flexible)
    good = (in_step & ~contradicted)[:, None] & _followed(by_row, refined, rows)
    good &= _inside_curled_edges(by_row, refined, rows)
    columns = np.linspace(-1, 1, COLUMNS + 1)
    for row, first, last in (
        () if rigid else displaced_stretches(by_row, group, refined, by_row.present & rows[:, None])
    ):
        good[row] &= (columns <= first) | (columns >= last)
    counted = (np.ones(use.shape), *found.hits(by_row.fwhm_px))
    counts = np.stack([_by_column(by_row, each, use & (by_row.snr > REAL_SNR)) for each in counted])
    # By each peak's own error, this sees misses that are too small for the counts.
    against = -_by_column(by_row, matching.local_evidence(odds, refined.share, use), use)
    matches = matching_columns(counts, group.stride, against)
    if rigid and (enough & good & ~matches).any():
        # Only the surface itself can be wrong there, so the lines outside the doubted stretches decide.
        doubted = ~np.take_along_axis(matches, _column_of(by_row), 1)
        matches |= _precise(by_row, refined.model, refined.without(doubted)) & matching_in_all_rows(counts)
    return Support(
        by_row.n_pixels, enough & good & matches, counts, contradicted, -against, ~(good & matches), rows, rigid
    )


def jointly(supports: list[Support], stride: int) -> list[Support]:
    """Return the supports without the stretches where the peaks of all groups, counted together, do not match.

    A group of a row or two has too few peaks to show a wrong stretch, but it shares the detector with the others.
    """
    counts = np.sum([each.counts for each in supports], axis=0)
    kept = matching_in_all_rows(counts) if supports[0].rigid else matching_columns(counts, stride)
    return [replace(each, good=each.good & kept) for each in supports]


def with_other_fibre(
    by_row: PeaksByRow, own: tuple[RowGroup, Refined, Support], other: tuple[RowGroup, Refined, Support]
) -> Support:
    """Return the support of one fibre, with the stretches that only the other has lines enough to vouch for.

    There, the two surfaces must lie as far apart as they do in the orders that both vouch for.
    """
    (group, refined, support), (its_group, its, its_support) = own, other
    offset = int(np.flatnonzero(its_group.member)[0] - np.flatnonzero(group.member)[0]) % group.stride
    rows, basis = np.flatnonzero(~support.doubted.all(axis=1)), pixel_basis(np.linspace(-1, 1, COLUMNS + 1))[None]
    beside = rows[:, None] + np.array([offset, offset - group.stride])
    is_twin = (
        (beside >= 0)
        & (beside < by_row.n_rows)
        & (its_group.orders.take(beside, mode="clip") == group.orders[rows, None])
    )
    rows, beside = rows[is_twin.any(axis=1)], beside[is_twin.any(axis=1), is_twin.argmax(axis=1)[is_twin.any(axis=1)]]
    if not offset or not (shared := support.good[rows] & its_support.good[beside]).any():
        return support
    apart = (refined.model.value(basis)[rows] - its.model.value(basis)[beside]) / abs(
        refined.model.slope(basis)[rows] * by_row.px
    )
    agrees = abs(apart - quantile(np.where(shared, apart, np.nan).T)) < _limit_px(by_row)
    good = support.good.copy()
    # An extracted row may be displaced on its own, which the other fibre cannot show.
    agrees &= (support.confirmed[rows, None] | support.rigid) & _precise(by_row, refined.model, refined.model)[rows]
    good[rows] |= agrees & its_support.good[beside] & ~support.doubted[rows]
    return replace(support, good=good)


def _twin_evidence(
    by_row: PeaksByRow, group: RowGroup, refined: Refined, use: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Return, for each row, ln of the odds that its peaks are the twins of those in the `known` rows beside it."""
    found, row = refined.found, np.nonzero(use)[0]
    value = found.predicted[use]
    order, px = group.orders[row], found.per_px[use] / value
    position, member = np.log(value / order), known[row]
    variance = (2 * (refined.variance + found.model_variance)[use] + (SLACK_FWHM * by_row.fwhm_px) ** 2) * px**2
    evidence = np.zeros(by_row.n_rows)
    for step in (-1, 1):
        twins = find_twins(order, position, order[member], position[member], step)
        spread = variance[twins.peak]
        odds = np.exp(-np.minimum(twins.miss**2 / (2 * spread), 50))
        odds /= np.minimum(np.sqrt(2 * np.pi * spread) * twins.density, 1)
        evidence += np.bincount(row[twins.peak], np.log1p(TWIN_SHARE * (odds - 1)), by_row.n_rows)
    return evidence


def _limit_px(by_row: PeaksByRow) -> float:
    """Return the largest predicted error, in pixels, at which a wavelength is still given."""
    return max(MAX_ERROR_PX, MAX_ERROR_FWHM * by_row.fwhm_px)


def _followed(by_row: PeaksByRow, refined: Refined, rows: np.ndarray) -> np.ndarray:
    """Return a mask of the column edges that is false at either end, where the model stops following the lines.

    All rows are judged together. A detector's edge can bend more sharply than any of the polynomials, and then the
    lines there all miss one way.
    """
    close = refined.matched & rows[:, None]
    by_pixel = np.argsort(by_row.u[close])
    u, miss = by_row.u[close][by_pixel], refined.found.miss[close][by_pixel]
    columns, good = np.linspace(-1, 1, COLUMNS + 1), np.ones(COLUMNS + 1, bool)
    for side in (1, -1) if len(u) >= 10 * EDGE_LINES else ():
        runs = sliding_window_view(miss[::side][: len(u) // 10], EDGE_LINES)
        one_way = abs(np.sign(runs).sum(axis=1)) >= EDGE_LINES - 4
        astray = np.flatnonzero(one_way & (abs(np.median(runs, axis=1)) > _limit_px(by_row) * 2 / 3))
        if len(astray) and astray[0] < EDGE_LINES:
            unbroken = astray[: np.argmax(np.diff(astray, append=len(u)) > EDGE_LINES // 3) + 1]
            good &= side * (columns - u[::side][unbroken[-1] + EDGE_LINES // 2]) > 0
    return good


def _inside_curled_edges(by_row: PeaksByRow, refined: Refined, rows: np.ndarray) -> np.ndarray:
    """Return a mask of the column edges that is false at either end, where the outermost lines all miss one way.

    Those lines are too few for a detector term to follow.
    """
    close = refined.fitted & rows[:, None]
    by_pixel = np.argsort(by_row.u[close])
    u, miss, variance = (each[close][by_pixel] for each in (by_row.u, refined.found.miss, refined.variance))
    pull, count = np.clip(miss / np.sqrt(variance), -3, 3), np.arange(1, EDGE_LINES + 1)
    columns, good = np.linspace(-1, 1, COLUMNS + 1), np.ones(COLUMNS + 1, bool)
    for side in (1, -1) if len(u) >= CURL_FRAME_LINES else ():
        sigma = abs(pull[::side][:EDGE_LINES].cumsum()) / np.sqrt(count)
        if sigma.max() > CURL_SIGMA and abs(miss[::side][: sigma.argmax() + 1].mean()) > CURL_PX:
            good &= side * (columns - u[::side][sigma.argmax()]) > 0
    return good


def _precise(by_row: PeaksByRow, model: Fit, flexible: Fit) -> np.ndarray:
    """Return, at the edges of `COLUMNS` columns, whether the richest model's error is small and `model` agrees."""
    basis = pixel_basis(np.linspace(-1, 1, COLUMNS + 1))[None]
    error = np.sqrt(flexible.variance(basis) + (flexible.value(basis) - model.value(basis)) ** 2)
    return error < _limit_px(by_row) * abs(model.slope(basis)) * by_row.px


def _column_of(by_row: PeaksByRow) -> np.ndarray:
    """Return the index of the column edge nearest to each peak."""
    return np.rint((by_row.u + 1) / 2 * COLUMNS).astype(int).clip(0, COLUMNS)


def _by_column(by_row: PeaksByRow, values: np.ndarray, use: np.ndarray) -> np.ndarray:
    """Sum `values` over the used peaks nearest to each column edge, into an array of shape (rows, `COLUMNS` + 1)."""
    cell = np.arange(by_row.n_rows)[:, None] * (COLUMNS + 1) + _column_of(by_row)
    return np.bincount(cell[use], values[use], by_row.n_rows * (COLUMNS + 1)).reshape(-1, COLUMNS + 1).astype(float)
