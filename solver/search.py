"""The blind search: seeds, the likeliest and cheapest first. Its length is bounded by counts, never by a clock."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import direct
from .diagnostics import scale_search
from .interleaving import rows_per_order
from .ladder import Ladder
from .linelist import LineList
from .overlaps import vote
from .regression import MIN_ORDER
from .scale import QUICK, THOROUGH, Effort, find_scale
from .seed import Seed
from .unscaled import Unscaled, fit_overlaps

WINDOW_ROWS = 11
# ln of the odds at which a step's result is worth following up. Each is a little above what chance gives.
OVERLAP_EVIDENCE, SCALE_EVIDENCE, DIRECT_EVIDENCE = 16.0, 15.0, 22.0
CERTAIN_OVERLAPS = 40.0
DIRECT_ROWS = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    seed: Seed
    stride: int
    lines: LineList
    diagnostics: dict[str, Any] = field(default_factory=dict)


@dataclass
class Search:
    ladder: Ladder
    lines: LineList
    m0: int | None = None
    tied: list[tuple[Unscaled, int]] = field(default_factory=list)
    """The runs of rows whose overlaps were found so far, with their stride."""

    def candidates(self) -> Iterator[Candidate]:
        stride = rows_per_order(self.ladder)
        yield from self._by_overlaps(stride, peaks=30, windows=5 if stride == 1 else 3)
        yield from self._by_scale(THOROUGH, self.lines, self._best_tied(1))
        yield from self._directly(stride)
        # The rows between may be lit by something else, such as an etalon; or only look alike, from spilled light.
        yield from self._by_overlaps(2 if stride == 1 else 1, peaks=30, windows=2)
        if not self.overlaps_found:
            yield from self._by_overlaps(stride, peaks=60, windows=3, rows=2 * WINDOW_ROWS)
            yield from self._by_scale(THOROUGH, self.lines, self._best_tied(3))
        else:
            yield from self._by_scale(THOROUGH, self.lines, self._best_tied(4)[1:])
        gas = self.lines.gas_only()
        if gas is not None:
            yield from self._by_scale(THOROUGH, gas, self._best_tied(2))

    @property
    def overlaps_found(self) -> bool:
        return any(unscaled.evidence > CERTAIN_OVERLAPS for unscaled, _ in self.tied)

    def _best_tied(self, count: int) -> list[tuple[Unscaled, int]]:
        return sorted(self.tied, key=lambda entry: -entry[0].evidence)[:count]

    def _by_overlaps(self, stride: int, peaks: int, windows: int, rows: int = WINDOW_ROWS) -> Iterator[Candidate]:
        lit = np.flatnonzero(self.ladder.present.sum(axis=1) >= 4)
        for phase in range(stride if len(lit) else 0):
            run = np.arange(lit[0] + phase, lit[-1] + 1, stride)
            for start in _window_starts(len(run), rows, windows) if len(run) >= 3 else ():
                window = run[start : start + rows]
                # Whichever end is red, the rows toward it need order numbers too.
                lowest = max(MIN_ORDER + min(start, len(run) - start - len(window)) / 2, 0.7 * (self.m0 or 0))
                unscaled = fit_overlaps(self.ladder.brightest(60), vote(self.ladder.brightest(peaks), window, lowest))
                if unscaled.evidence > OVERLAP_EVIDENCE:
                    self.tied.append((unscaled, stride))
                    yield from self._by_scale(
                        QUICK if self.lines.has_strengths else THOROUGH, self.lines, self.tied[-1:]
                    )

    def _by_scale(self, effort: Effort, lines: LineList, tied: list[tuple[Unscaled, int]]) -> Iterator[Candidate]:
        for unscaled, stride in tied:
            scale = find_scale(self.ladder, unscaled, lines, effort)
            if scale and scale.evidence > SCALE_EVIDENCE:
                curve = {"scale_search": scale_search(scale.scale_angstrom, scale.curve)}
                yield Candidate(scale.seed, stride, lines, curve)

    def _directly(self, stride: int) -> Iterator[Candidate]:
        count = np.minimum(self.ladder.present.sum(axis=1), direct.PEAKS)
        usable = (
            np.flatnonzero((count[stride:-stride] >= 10) & (count[: -2 * stride] + count[2 * stride :] >= 12)) + stride
        )
        if not len(usable):
            return
        tables = direct.octaves(self.ladder, self.lines)
        for row in usable[_window_starts(len(usable), 1, DIRECT_ROWS)]:
            found = direct.search_row(self.ladder, row, stride, tables)
            if found and found[1] > DIRECT_EVIDENCE:
                yield Candidate(found[0], stride, self.lines)


def _window_starts(length: int, size: int, count: int) -> list[int]:
    """The middle first, then toward the ends, leaving out windows that nearly repeat an earlier one."""
    starts: list[int] = []
    for fraction in (0.5, 0.85, 0.15, 1, 0, 0.68, 0.32):
        start = round(max(length - size, 0) * fraction)
        if all(abs(start - earlier) >= max(size // 4, 1) for earlier in starts):
            starts.append(start)
    return starts[:count]
