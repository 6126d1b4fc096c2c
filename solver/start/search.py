"""Search blindly for seeds, the likeliest and cheapest first. The search is bounded by counts, never by a clock."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from ..lamps.catalogue import for_starting
from ..lamps.linelist import LineList
from ..lines.by_row import PeaksByRow
from ..lines.interleaving import rows_per_order
from ..model.regression import MIN_ORDER
from ..model.result import rounded
from . import bright_lines
from .overlaps import vote
from .scale import QUICK, SPARSE, THOROUGH, Effort, find_scale
from .seed import Seed
from .unscaled import Unscaled, fit_overlaps

# Rows that vote together: enough overlaps to outvote chance, and few enough for one curvature to serve.
WINDOW_ROWS = 11
# ln of the odds at which a step's result is worth following up. Each is a little above what chance gives.
OVERLAP_EVIDENCE, SCALE_EVIDENCE, DIRECT_EVIDENCE = 16.0, 15.0, 22.0
# Overlaps this sure are not looked for again: if nothing comes of them, the list is at fault.
CERTAIN_OVERLAPS = 40.0
# Rows in which a start is tried without overlaps.
DIRECT_ROWS = 6
# The peaks of each row that vote at first, and when those fail: more, or where most are noise, fewer.
BRIGHT_PEAKS, ALL_PEAKS, FEW_PEAKS = 30, 60, 10
# A row with fewer peaks than the first is dark. A start without overlaps needs the others, in a row and beside it.
LIT_PEAKS, ROW_PEAKS, NEIGHBOURS_PEAKS = 4, 10, 12
# Peaks in a crowded row. The clearest 1% of a real arc's have over 30 times the median S/N, and a star's under 3.
CROWDED_PEAKS, LEAST_CONTRAST = 80, 4.0
# The overlaps give m only roughly, so orders down to this share of a given m0 are searched.
HINT_SLACK = 0.7
# Rows with less curvature than this may have been resampled.
STRAIGHT = 0.03
# The rows' lengths in ln λ add up to less than this, overlaps and all; and overlaps give one to within this in ln.
WIDEST_FORMAT, SPAN_TOLERANCE = 3.0, 0.9


@dataclass(frozen=True, eq=False)
class Candidate:
    """A seed that is worth growing, with the stride and the line list that it was found with."""

    seed: Seed
    stride: int
    lines: LineList
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass
class Search:
    """The blind search of one frame, with a record of what it has found and tried so far."""

    by_row: PeaksByRow
    lamps: Sequence[Callable[[], LineList]]
    """A loader for each line list, the likeliest first. Each list is loaded when it is first tried."""
    m0: int | None = None
    tied: list[tuple[Unscaled, int]] = field(default_factory=list)
    """The runs of rows whose overlaps were found so far, with their stride."""
    scaled: list[tuple[Effort, str, Unscaled]] = field(default_factory=list)
    """The searches for a scale that were made. For a list with no strengths, several steps ask for the same one."""

    def candidates(self) -> Iterator[Candidate]:
        """Yield seeds from each way of starting in turn, the likeliest and cheapest first."""
        stride = rows_per_order(self.by_row)
        yield from self._by_overlaps(stride, BRIGHT_PEAKS, windows=5 if stride == 1 else 3)
        yield from self._by_scale(THOROUGH, slice(1), self._best_tied(1))
        yield from self._by_scale(SPARSE, slice(None), self._best_tied(1) if self.overlaps_found else [])
        yield from self._by_scale(QUICK, slice(3), self._as_resampled())
        yield from self._directly(stride, slice(1), DIRECT_ROWS)
        # The rows between may be lit by something else, such as an etalon; or only look alike, from spilled light.
        yield from self._by_overlaps(2 if stride == 1 else 1, BRIGHT_PEAKS, windows=2)
        if not self.overlaps_found:
            yield from self._by_overlaps(stride, ALL_PEAKS, windows=3, rows=2 * WINDOW_ROWS)
            yield from self._by_overlaps(stride, FEW_PEAKS, windows=3, rows=2 * WINDOW_ROWS)
            yield from self._by_overlaps(stride, BRIGHT_PEAKS, windows=3, rows=WINDOW_ROWS // 2)
            yield from self._by_scale(THOROUGH, slice(1), self._best_tied(2))
            yield from self._by_scale(SPARSE, slice(3), self._best_tied(1))
        else:
            yield from self._by_scale(THOROUGH, slice(1), self._best_tied(3)[1:])
            yield from self._by_scale(SPARSE, slice(3), self._best_tied(3)[1:])
        if (gas := for_starting(self.lamps[0]())[0].gas_only()) is not None:
            yield from self._scaled(THOROUGH, gas, self._best_tied(1))
        yield from self._directly(stride, slice(1, 4), DIRECT_ROWS // 2)
        yield from self._directly(stride, slice(4, 6), DIRECT_ROWS // 3)
        yield from self._far_infrared(stride)

    def _far_infrared(self, stride: int) -> Iterator[Candidate]:
        """Yield seeds from the far infrared part of the first line list, if it has one."""
        lines = self.lamps[0]()
        if (far := for_starting(lines)[1]) is not None:
            found = chain(self._scaled(SPARSE, far, self._best_tied(1)), self._in_rows(far, stride, DIRECT_ROWS // 2))
            yield from (replace(each, lines=lines) for each in found)

    def _as_resampled(self) -> list[tuple[Unscaled, int]]:
        """Return the best runs of overlaps that have little curvature, with m doubled as for resampled rows.

        On one step for all rows, the shift between twins falls as 1/m², so the overlaps give half of the true m.
        """
        straight = [each for each in self._best_tied(2) if abs(each[0].vote.curvature) < STRAIGHT]
        return [(replace(each, inverse_order=each.inverse_order / 2), stride) for each, stride in straight]

    @property
    def overlaps_found(self) -> bool:
        """True once some run of rows has overlaps that are beyond doubt."""
        return any(unscaled.evidence > CERTAIN_OVERLAPS for unscaled, _ in self.tied)

    def _best_tied(self, count: int) -> list[tuple[Unscaled, int]]:
        """Return the `count` entries of `tied` that have the most evidence."""
        return sorted(self.tied, key=lambda entry: -entry[0].evidence)[:count]

    def _by_overlaps(self, stride: int, peaks: int, windows: int, rows: int = WINDOW_ROWS) -> Iterator[Candidate]:
        """Look for overlaps in a few windows of rows, add them to `tied`, and yield seeds from a quick scale search."""
        lit = np.flatnonzero(self.by_row.present.sum(axis=1) >= LIT_PEAKS)
        for phase in range(stride if len(lit) else 0):
            run = np.arange(lit[0] + phase, lit[-1] + 1, stride)
            for start in _window_starts(len(run), rows, windows) if len(run) >= 3 else ():
                window = run[start : start + rows]
                # Whichever end is red, the rows toward it need order numbers too.
                lowest = max(MIN_ORDER + min(start, len(run) - start - len(window)) / 2, HINT_SLACK * (self.m0 or 0))
                unscaled = fit_overlaps(
                    self.by_row.brightest(ALL_PEAKS), vote(self.by_row.brightest(peaks), window, lowest)
                )
                if unscaled.evidence > OVERLAP_EVIDENCE:
                    self.tied.append((unscaled, stride))
                    # Other lamps wait for sure overlaps, so that a ThAr frame does not pay for them at a false start.
                    sure = unscaled.evidence > CERTAIN_OVERLAPS
                    yield from self._by_scale(QUICK, slice(3 if sure else 1), self.tied[-1:])

    def _by_scale(self, effort: Effort, lamps: slice, tied: list[tuple[Unscaled, int]]) -> Iterator[Candidate]:
        """Yield seeds from a search for the scale of each of `tied`, with each line list in the slice `lamps`."""
        for lamp in self.lamps[lamps] if tied else ():
            if lamp in self.lamps:  # the caller narrows them down once one has proved right
                yield from self._scaled(effort if lamp().has_strengths else THOROUGH, lamp(), tied)

    def _scaled(self, effort: Effort, lines: LineList, tied: list[tuple[Unscaled, int]]) -> Iterator[Candidate]:
        """Yield seeds from a search for the scale of each of `tied` with one list, skipping searches already made."""
        for unscaled, stride in tied:
            if (asked := (effort, f"{lines.name} {len(lines)}", unscaled)) in self.scaled:
                continue
            self.scaled.append(asked)
            scale = find_scale(self.by_row, unscaled, for_starting(lines)[0], effort)
            if scale and scale.evidence > SCALE_EVIDENCE:
                curve = {"scale_angstrom": rounded(scale.scale_angstrom), "evidence": rounded(scale.curve.round(1))}
                yield Candidate(scale.seed, stride, lines, {"scale_search": curve})

    def _directly(self, stride: int, lamps: slice, rows: int) -> Iterator[Candidate]:
        """Yield seeds from the brightest peaks alone, with each line list in the slice `lamps`."""
        for lamp in self.lamps[lamps]:
            if lamp in self.lamps:
                yield from self._in_rows(lamp(), stride, rows)

    def _in_rows(self, lines: LineList, stride: int, rows: int) -> Iterator[Candidate]:
        """Yield seeds from matching the brightest peaks to one list, in up to `rows` well-lit rows."""
        count = np.minimum(self.by_row.present.sum(axis=1), bright_lines.PEAKS)
        own, beside = count[stride:-stride], count[: -2 * stride] + count[2 * stride :]
        usable = np.flatnonzero((own >= ROW_PEAKS) & (beside >= NEIGHBOURS_PEAKS)) + stride
        spans = bright_lines.SPANS[bright_lines.SPANS * len(usable) / stride < WIDEST_FORMAT]
        if self.overlaps_found:
            best = self._best_tied(1)[0][0]
            spans = spans[abs(np.log(spans * abs(best.vote.shift / best.inverse_order))) < SPAN_TOLERANCE]
        if not len(usable) or _is_featureless(self.by_row):
            return
        tables = bright_lines.octaves(self.by_row, for_starting(lines)[0], spans)
        for row in usable[_window_starts(len(usable), 1, rows)]:
            found = bright_lines.search_row(self.by_row, row, stride, tables)
            if found and found[1] > DIRECT_EVIDENCE:
                yield Candidate(found[0], stride, lines)


def _is_featureless(by_row: PeaksByRow) -> bool:
    """Return whether the rows are crowded with peaks of which none stands out, as between a star's lines.

    The brightest peaks are then so only by chance.
    """
    snr = by_row.snr[by_row.present]
    if np.median(by_row.present.sum(axis=1)) < CROWDED_PEAKS or not np.isfinite(snr).all():  # a table has no S/N
        return False
    return bool(np.quantile(snr, 0.99) < LEAST_CONTRAST * np.median(snr))


def _window_starts(length: int, size: int, count: int) -> list[int]:
    """Return the first index of up to `count` windows of `size` in a run of `length`.

    The middle comes first, then those toward the ends. Windows that nearly repeat an earlier one are left out.
    """
    starts: list[int] = []
    for fraction in (0.5, 0.85, 0.15, 1, 0, 0.68, 0.32):
        start = round(max(length - size, 0) * fraction)
        if all(abs(start - earlier) >= max(size // 4, 1) for earlier in starts):
            starts.append(start)
    return starts[:count]
