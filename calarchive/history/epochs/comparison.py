"""Judge each solution of a setup against its neighbours in time.

A verdict depends only on the `REACH` solutions on either side, never on when they arrived. So the order of ingestion
cannot matter, and one more frame costs the same in an archive of any size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cache

import numpy as np

from ...solver.numerics.robust import scatter
from ...store.rows import SolutionRow
from ...store.solutions.fingerprint import distances
from ...times import iso
from ..exposures import simultaneous
from ..lamps import LAMP_M_S, another_lamp
from ..variogram import changes_over, quantile

HISTORY = 16  # solutions on either side that set the limits
SUPPORT = 5  # how far to look for a solution that vouches for this one
BRIDGE = 6  # suspect solutions in a row that an epoch survives
DOUBT_REACH = HISTORY + SUPPORT + 1  # how far away a solution can be that makes this one suspect
REACH = DOUBT_REACH + BRIDGE
# A change passes its limit at this many times the upper quartile of like changes: 6σ if they were Gaussian.
TOLERANCE = 5.0
# With no history, any spectrograph may move this far. The floor falls as the history grows, to 0.013 px.
FLOOR_PX = 3.0
# One jump can make up most of a history shorter than this, which may therefore tighten the limits but not widen them.
TRUSTED_STEPS = 8
# Scatter may always double, and the lines fall by as much, as they do with a shorter exposure.
QUALITY_FACTOR = 2.2
# Two extractions of one exposure agree to this; otherwise one is wrong, or they are of two fibres.
SAME_EXPOSURE_PX = 0.3
# Solving the same pixels again, from their stored peaks, changes the wavelengths by far less than this.
SAME_PIXELS_M_S = 0.003


@dataclass(frozen=True, eq=False)
class Entry:
    """The figures of one solution by which it is compared with its neighbours."""

    id: int
    observed_at: datetime
    stretch: int
    """How many declared breaks come before it."""
    fingerprint: bytes
    m0: int
    n_rows: int
    red_row_first: bool
    wavelength_rises: bool
    n_lines: int
    scatter_m_s: float
    precision_m_s: float
    pixel_m_s: float
    exposure_s: float | None = None
    lamp: str | None = None
    source: str | None = None
    raw: bool = False
    """Whether the frame is raw. Its rows are then those traced on that night, and their count says nothing."""

    @classmethod
    def of(cls, row: SolutionRow, stretch: int) -> "Entry":
        """Make an entry from a solution's row, which must have been loaded with its fingerprint and its channel."""
        return cls(stretch=stretch, **{f.name: getattr(row, f.name) for f in fields(cls) if f.name != "stretch"})


@dataclass(frozen=True)
class Judgement:
    """The result of comparing one solution with its neighbours."""

    doubt: str | None
    """Why the solution is suspect, or None if it is not."""
    jump: str | None = None
    """How the solution differs from the epoch before, if it starts a new one."""


class Exposures:
    """A setup's solutions, grouped by exposure for judging, so that no copy of an exposure confirms another.

    The entries are in order of time, without the rejected and the flagged.
    """

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        first = list(range(len(entries)))
        for index, entry in enumerate(entries):
            earlier = range(max(index - SUPPORT - 1, 0), index)
            first[index] = first[next((other for other in earlier if _one_exposure(entries[other], entry)), index)]
        standing = {each: self._most_typical(each, first) for each in set(first)}
        self.original = [standing[each] for each in first]
        """For each entry, the index of the entry that represents its exposure."""
        self.kept = sorted(standing.values())
        self.series = Series([entries[index] for index in self.kept])

    def _most_typical(self, exposure: int, first: list[int]) -> int:
        """Return the index of the file of an exposure whose solution is nearest to the exposures beside it.

        `first` has, for each entry, the index of the first file of its exposure.
        """
        files = [index for index, each in enumerate(first) if each == exposure]
        beside = [index for index in (files[0] - 1, files[-1] + 1) if 0 <= index < len(first)]
        if len(files) == 1 or not beside:
            return exposure
        apart = distances([self.entries[index].fingerprint for index in files + beside]).total[
            : len(files), len(files) :
        ]
        # Files that agree are all equally typical, and then the first stands.
        steps = np.nan_to_num(apart, nan=1e12).min(axis=1) / (SAME_EXPOSURE_PX * self.entries[exposure].pixel_m_s)
        return files[int(np.argmax(steps < steps.min() + 1))]

    def judge(self, index: int) -> Judgement:
        """Judge the entry at `index` against its neighbours, and against any other file of the same exposure."""
        original = self.original[index]
        judgement = self.series.judge(self.kept.index(original))
        if original == index:
            return judgement
        first, copy = self.entries[original], self.entries[index]
        apart = distances([first.fingerprint, copy.fingerprint]).total[0, 1]
        alike = apart <= max(SAME_EXPOSURE_PX * first.pixel_m_s, 30 * max(first.precision_m_s, copy.precision_m_s))
        if not alike:
            how = "shares no order with" if np.isnan(apart) else f"differs by {apart:.0f} m/s rms from"
            return Judgement(f"{how} another file of the same exposure")
        if judgement.doubt or (simultaneous(first, copy) and first.stretch == copy.stretch):
            return Judgement(judgement.doubt)
        # The same pixels under another time: it is judged as if it alone had come.
        kept = sorted({*self.kept, index} - {original})
        return Series([self.entries[each] for each in kept]).judge(kept.index(index))


def _one_exposure(first: Entry, second: Entry) -> bool:
    """Return whether two entries are of the same exposure, by their times or by identical results.

    Noise never repeats, so the same solution and the same scatter mean the same pixels, whatever the times say.
    """
    if simultaneous(first, second):
        return True
    alike = math.isclose(first.scatter_m_s, second.scatter_m_s, rel_tol=1e-4) and first.n_lines == second.n_lines
    return alike and distances([first.fingerprint, second.fingerprint]).total[0, 1] < SAME_PIXELS_M_S


class Series:
    """A setup's solutions in order of time, each of a different exposure, with the rules that judge them."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.entries = entries
        self.days = np.array([entry.observed_at.timestamp() / 86400 for entry in entries])
        self.stretch = np.array([entry.stretch for entry in entries])
        self.lamp = np.array([entry.lamp or "" for entry in entries])
        apart = distances([entry.fingerprint for entry in entries])
        self.changes = np.stack([apart.shift, apart.shape])
        self.quality = np.log([[entry.scatter_m_s + 1e-9, 1 / entry.n_lines] for entry in entries])
        self._moved: dict[tuple[int, int], str | None] = {}
        self._doubts: dict[int, str | None] = {}

    def judge(self, index: int) -> Judgement:
        """Judge whether the entry at `index` is suspect, and if not, whether it starts a new epoch."""
        if doubt := self.doubt(index):
            return Judgement(doubt)
        earlier = self.beside(index, -1, BRIDGE + 1)
        last_good = next((other for other in earlier if not self.doubt(other)), None)
        if last_good is None:
            return Judgement(None, "follows a long run of suspect solutions" if earlier else None)
        return Judgement(None, self.moved(index, last_good))

    def beside(self, index: int, step: int, count: int) -> list[int]:
        """Return the indices of up to `count` neighbours on one side, nearest first, and not past a break.

        `step` is −1 for earlier neighbours, and 1 for later ones.
        """
        others = range(index + step, index + step * (count + 1), step)
        return [i for i in others if 0 <= i < len(self.entries) and self.stretch[i] == self.stretch[index]]

    def doubt(self, index: int) -> str | None:
        """Return why the entry at `index` is suspect, or None. The first of all, or after a break, never is."""
        if index not in self._doubts:
            first = not self.beside(index, -1, 1)
            self._doubts[index] = None if first else self._out_of_place(index) or self._out_of_character(index)
        return self._doubts[index]

    def _confirmed(self, index: int) -> bool:
        """Return whether an adjacent solution agrees with this one, and so confirms it."""
        adjacent = self.beside(index, -1, 1) + self.beside(index, 1, 1)
        agreeing = [other for other in adjacent if not self.moved(index, other)]
        if len(adjacent) == 2 and len(agreeing) == 1:
            # A long gap excuses much. But if the two neighbours are far closer to each other, nothing jumped.
            apart = np.hypot(*self.changes[:, [index, index - 1], [agreeing[0], index + 1]])
            return bool(not apart[0] > 4 * apart[1] or self.moved(index + 1, index - 1))
        return bool(agreeing)

    def _out_of_place(self, index: int) -> str | None:
        """Return how an entry has moved from its neighbours, or None if a nearby solution confirms it."""
        if self._confirmed(index):
            return None
        # Its neighbours may be the odd ones. Then it agrees with the nearest solution that another one confirms.
        for step in (-1, 1):
            others = self.beside(index, step, SUPPORT)
            confirmed = next(
                (other for other in others if self._confirmed(other) or not self.beside(other, -1, 1)), None
            )
            if confirmed is not None and confirmed != index + step and not self.moved(index, confirmed):
                return None
        return self.moved(index, index - 1) or self.moved(index, index + 1)

    def _out_of_character(self, index: int) -> str | None:
        """Return how an entry alone differs from those before it in m0, scatter or line count, or None."""
        entry, earlier = self.entries[index], self.beside(index, -1, 9)
        adjacent = earlier[:1] + self.beside(index, 1, 1)
        # One red order more or less is the extraction's choice; the same number of rows, numbered differently, is not.
        if all(_renumbered(entry, self.entries[other]) for other in {*adjacent, *earlier[:2]}):
            return (
                f"m0 is {entry.m0} in {entry.n_rows} rows, where the solution before has {self.entries[index - 1].m0}"
            )
        # Another lamp has other lines, so only arcs of the same one say what is usual.
        earlier, adjacent = (
            [each for each in near if self.entries[each].source == entry.source] for near in (earlier, adjacent)
        )
        worse = self.quality[index] - self.quality[earlier] > np.log(QUALITY_FACTOR)
        for column in np.flatnonzero(worse.any(axis=0)):
            values = self.quality[:, column]
            usual = np.median(values[earlier])
            limit = usual + max(np.log(QUALITY_FACTOR), TOLERANCE * scatter(values[earlier]))
            if values[index] > limit and all(values[other] < (usual + limit) / 2 for other in adjacent):
                if column == 0:
                    bounds = f"usually {np.exp(usual):.0f}, limit {np.exp(limit):.0f}"
                    return f"the scatter is {entry.scatter_m_s:.0f} m/s ({bounds})"
                return f"only {entry.n_lines} lines (usually {np.exp(-usual):.0f}, limit {np.exp(-limit):.0f})"
        return None

    def moved(self, index: int, other: int) -> str | None:
        """Describe how one solution differs from another by more than the history allows, or return None."""
        if (index, other) not in self._moved:
            difference = self._difference(index, other)
            named = (
                difference and f"{difference[0]} from the arc of {iso(self.entries[other].observed_at)}{difference[1]}"
            )
            self._moved[index, other] = named
            if named is None:
                self._moved[other, index] = None
        return self._moved[index, other]

    def _difference(self, index: int, other: int) -> tuple[str, str] | None:
        """Return the phrases for (how two solutions differ, the limit passed), or None if they agree."""
        a, b = self.entries[index], self.entries[other]
        if (a.red_row_first, a.wavelength_rises) != (b.red_row_first, b.wavelength_rises):
            return "oriented differently", ""
        shift, shape = self.changes[:, other, index]
        if np.isnan(shift):
            return "shares no order, and so differs,", ""
        first, last = min(index, other), max(index, other)
        gap = self.days[last] - self.days[first]
        limits, pixel_m_s = self.limits(first, last), (a.pixel_m_s + b.pixel_m_s) / 2
        over = f" for a gap of {gap * 24:.1f} h" if gap < 3 else f" for a gap of {gap:.0f} d"
        if another_lamp(a.lamp, b.lamp):
            limits, over = limits + LAMP_M_S, f"{over} and another lamp"
        if abs(shift) > limits[0]:
            return (
                f"shifted {shift:+.0f} m/s in the mean wavelength ({abs(shift) / pixel_m_s:.2f} px)",
                f"; the limit is {limits[0]:.0f} m/s{over}",
            )
        if shape > limits[1]:
            return f"changed in shape by {shape:.0f} m/s rms", f"; the limit is {limits[1]:.0f} m/s{over}"
        return None

    def limits(self, first: int, last: int) -> np.ndarray:
        """Return the limits in m/s on the change between two entries, as an array of (shift, shape).

        They come from the pairs of solutions that lie wholly before these two or wholly after.
        """
        before, after = min(first, HISTORY), min(len(self.entries) - last - 1, HISTORY)
        a, b = np.concatenate([_pairs(before) + first - before, _pairs(after) + last + 1], axis=1)
        usable = (self.stretch[a] == self.stretch[b]) & np.isfinite(self.changes[0, a, b])
        usable &= self.lamp[a] == self.lamp[b]
        a, b, pair = a[usable], b[usable], (self.entries[first], self.entries[last])
        steps = int((b - a == 1).sum())
        pixel_m_s = (pair[0].pixel_m_s + pair[1].pixel_m_s) / 2
        # The shape is less well known than the shift by about the root of the number of coefficients.
        noise = np.hypot(pair[0].precision_m_s, pair[1].precision_m_s) * np.array([8, 30])
        floor = np.maximum(noise, pixel_m_s * FLOOR_PX / max(steps - 1, 1) ** 1.6)
        if steps < 3:
            return floor
        seen = changes_over(self.days[last] - self.days[first], self.days[b] - self.days[a], abs(self.changes[:, a, b]))
        # The median caps the quartile where another jump lies within the history.
        usual = np.minimum(quantile(seen, 0.75), 3 * quantile(seen, 0.5))
        # A change of shape does no more harm than a shift of its size, so it is not held to a much tighter limit.
        limits = TOLERANCE * np.maximum(usual, usual[0] / 2) * (1 + 2 / steps)
        return np.maximum(floor, np.minimum(limits, pixel_m_s * FLOOR_PX) if steps < TRUSTED_STEPS else limits)


def _renumbered(a: Entry, b: Entry) -> bool:
    """Return whether two extracted frames differ in m0 by more than an added or dropped order would explain."""
    return not a.raw and bool(a.m0 and b.m0) and a.m0 != b.m0 and (a.n_rows == b.n_rows or abs(a.m0 - b.m0) > 2)


@cache
def _pairs(count: int) -> np.ndarray:
    """Return every pair of indices i < j below `count`, as an array of shape (2, pairs)."""
    return np.array(np.triu_indices(count, 1))
