"""What each comb or etalon frame should rest on. That follows from the archive, not from the order of arrival.

A frame starts from the nearest accepted lamp solution of its configuration, with no break between them. An etalon's
cavity is measured once for each lamp solution, on the nearest frame that is like its neighbours: the reference. The
other frames use that cavity, and so follow the spectrograph as it drifts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from ..history.decisions import is_flagged
from ..history.epochs.comparison import DOUBT_REACH
from ..history.epochs.patterns import is_like_its_neighbours
from ..light import ETALON, LAMP
from ..reading.headers.setting_cards import VAGUE, differ, shown, varies_harmlessly
from ..reading.profiles.profile import is_shipped
from ..store.decisions import decisions_about
from ..store.rows import REJECTED, SolutionRow
from ..store.solutions.query import Extra
from ..store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline

# Lamps on either side of a frame that have a say in its anchor.
LAMPS = 2
# Etalon frames on either side of a lamp that are first considered as its reference. More are if none of them serves.
CANDIDATES = 8
# Where the lamps jumped, a cavity is measured only this near to its lamp, as a part of the gap: the chance that the
# jump lay between the two.
NEAR_ENOUGH = 0.1
ETALONS = Only(source=ETALON.name)
_NEEDED = Extra.CARDS | Extra.CHANNEL | Extra.PATTERN | Extra.RECIPE
Sides = tuple[list[SolutionRow], list[SolutionRow]]


@dataclass(frozen=True)
class Basis:
    """What a frame should rest on. With no `anchor` it waits, and `obstacle` may say why."""

    anchor: int | None = None
    reference: SolutionRow | None = None
    """None if the frame needs no cavity, or if that is to be measured on the frame itself."""
    obstacle: str | None = None


class Anchors:
    """For one setup, within one transaction. The rows that it is given need their cards."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._gaps: list[Sides] = []
        self._ranks: dict[int, tuple[set[int], SolutionRow | None]] = {}

    def basis(self, frame: SolutionRow) -> Basis:
        lamp, obstacle = self._lamp(frame)
        if lamp is None:
            return Basis(obstacle=obstacle)
        if not frame.light.has_cavity:
            return Basis(lamp.id)
        failed, reference = self._reference(lamp)
        if reference is None and self._may_be_across_a_jump(frame, lamp):
            return Basis(obstacle="the lamps jumped around it, and no etalon frame is near enough to one of them")
        return Basis(lamp.id, None if frame.id in failed or (reference and reference.id == frame.id) else reference)

    def _lamps_around(self, time: datetime) -> Sides:
        for before, after in self._gaps:
            if (not before or before[-1].observed_at <= time) and (not after or time < after[0].observed_at):
                return before, after
        self._gaps = [self.timeline.of(LAMP).around(time, LAMPS, ONLY_ACCEPTED, Extra.CARDS), *self._gaps[:8]]
        return self._gaps[0]

    def _lamp(self, frame: SolutionRow) -> tuple[SolutionRow | None, str | None]:
        """Or why the nearest will not do."""
        before, after = self._lamps_around(frame.observed_at)
        near = [lamp for lamp in before + after if self._in_one_stretch(lamp, frame)]
        near.sort(key=lambda lamp: (_apart(lamp, frame), lamp.observed_at, lamp.sha256))
        lamp = next((each for each in near if not _conflict(frame, each, near)), None)
        return lamp, _conflict(frame, near[0], near) if near and not lamp else None

    def _in_one_stretch(self, first: SolutionRow, second: SolutionRow) -> bool:
        return self.timeline.stretch(first.observed_at) == self.timeline.stretch(second.observed_at)

    def _may_be_across_a_jump(self, frame: SolutionRow, lamp: SolutionRow) -> bool:
        before, after = self._lamps_around(frame.observed_at)
        if not (before and after and after[0].starts_epoch):
            return False
        return _apart(frame, lamp) > NEAR_ENOUGH * _apart(after[0], before[-1])

    def _reference(self, lamp: SolutionRow) -> tuple[set[int], SolutionRow | None]:
        """The candidates on which no cavity could be measured, which stay as they are; and the next in rank."""
        if lamp.id not in self._ranks:
            failed, reference = set(), None
            for frame in self._candidates(lamp):
                if not (frame.status == REJECTED and (frame.anchor_id, frame.cavity_from) == (lamp.id, None)):
                    reference = frame
                    break
                failed.add(frame.id)
            self._ranks[lamp.id] = failed, reference
        return self._ranks[lamp.id]

    def _candidates(self, lamp: SolutionRow) -> Iterator[SolutionRow]:
        """The lamp's unflagged etalon frames, the nearest first; but last of all, those unlike their neighbours."""
        odd = []
        for frame, around in self._outward(lamp):
            own = self._lamp(frame)[0]
            if not own or own.id != lamp.id or frame.has_own_start or self._may_be_across_a_jump(frame, lamp):
                continue
            if is_like_its_neighbours(frame, [each for each in around if not _differing(frame, each)], self.timeline):
                yield frame
            else:
                odd.append(frame)
        yield from odd

    def _outward(self, lamp: SolutionRow) -> Iterator[tuple[SolutionRow, list[SolutionRow]]]:
        """The unflagged etalon frames within a lamp's reach, the nearest first, each with those around it."""
        count, seen = CANDIDATES, set()
        while True:
            before, after = self.timeline.of(ETALON).around(lamp.observed_at, count + DOUBT_REACH, ETALONS, _NEEDED)
            # By the decisions, since a frame that waits is rejected whether it is flagged or not.
            decisions = decisions_about(self.timeline.tx, (row.sha256 for row in before + after))
            rows = [row for row in before + after if not is_flagged(decisions[row.sha256], row.part)]
            # Beyond the nearer of the two ends, a frame that was not fetched could be the next.
            ends = before[-count - 1 : -count] + after[count : count + 1]
            limit = min((_apart(end, lamp) for end in ends if self._reaches(lamp, end)), default=timedelta.max)
            for frame in sorted(rows, key=lambda row: (_apart(row, lamp), row.sha256)):
                if _apart(frame, lamp) < limit and frame.id not in seen and self._reaches(lamp, frame):
                    seen.add(frame.id)
                    yield frame, rows
            if limit == timedelta.max:
                return
            count *= 4

    def _reaches(self, lamp: SolutionRow, frame: SolutionRow) -> bool:
        near = (each.id for side in self._lamps_around(frame.observed_at) for each in side)
        return self._in_one_stretch(lamp, frame) and lamp.id in near


def _apart(first: SolutionRow, second: SolutionRow) -> timedelta:
    return abs(first.observed_at - second.observed_at)


def _differing(first: SolutionRow, second: SolutionRow) -> list[str]:
    """The cards that are named for a fibre or a setting in both frames, and that differ."""
    if is_shipped(first.profile):
        return []
    one, other = first.cards, second.cards
    named = (name for name, kind in one.kinds.items() if VAGUE not in (kind, other.kinds.get(name, VAGUE)))
    return [name for name in named if differ(one.values[name], other.values[name])]


def _conflict(frame: SolutionRow, lamp: SolutionRow, near: Sequence[SolutionRow]) -> str | None:
    """Why the lamp is of another configuration than the frame, if it is. The `near` lamps show what cards may vary."""
    for name in _differing(frame, lamp):
        own, lamps = frame.cards.values[name], lamp.cards.values[name]
        others = [values[name] for each in near if name in (values := each.cards.values)]
        if own in others or not varies_harmlessly(own, lamps, others):
            return f"it has {name} = {shown(own)}, and the nearest lamp has {shown(lamps)}"
    return None
