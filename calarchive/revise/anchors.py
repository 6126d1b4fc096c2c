"""Choose the lamp solution (the anchor) and the cavity that each comb or etalon frame is solved from.

The choice follows from the archive's content, not from the order of arrival. A frame starts from the nearest accepted
lamp solution of its configuration, with no break between them. An etalon's cavity is measured once for each lamp
solution, on the nearest frame that is like its neighbours: the reference. The other frames use that cavity, and so
follow the spectrograph as it drifts.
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
    """The lamp solution and the reference etalon frame that a comb or etalon frame should be solved from.

    With no `anchor` the frame waits for a lamp, and `obstacle` may say why.
    """

    anchor: int | None = None
    reference: SolutionRow | None = None
    """None if the frame needs no cavity, or if that is to be measured on the frame itself."""
    obstacle: str | None = None


class Anchors:
    """A chooser of anchors and reference frames for one setup, valid within one transaction.

    The rows that it is given must have been loaded with their cards.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self._gaps: list[Sides] = []
        self._ranks: dict[int, tuple[set[int], SolutionRow | None]] = {}

    def basis(self, frame: SolutionRow) -> Basis:
        """Return the lamp solution and the reference frame that a comb or etalon frame should be solved from."""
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
        """Return up to `LAMPS` accepted lamp solutions at or before a time, and as many after it."""
        for before, after in self._gaps:
            if (not before or before[-1].observed_at <= time) and (not after or time < after[0].observed_at):
                return before, after
        self._gaps = [self.timeline.of(LAMP).around(time, LAMPS, ONLY_ACCEPTED, Extra.CARDS), *self._gaps[:8]]
        return self._gaps[0]

    def _lamp(self, frame: SolutionRow) -> tuple[SolutionRow | None, str | None]:
        """Return the nearest lamp solution that suits a frame, and None.

        If no lamp suits it, return None and the conflict with the nearest lamp, if there is one.
        """
        before, after = self._lamps_around(frame.observed_at)
        near = [lamp for lamp in before + after if self._in_one_stretch(lamp, frame)]
        near.sort(key=lambda lamp: (_apart(lamp, frame), lamp.observed_at, lamp.sha256))
        lamp = next((each for each in near if not _conflict(frame, each, near)), None)
        return lamp, _conflict(frame, near[0], near) if near and not lamp else None

    def _in_one_stretch(self, first: SolutionRow, second: SolutionRow) -> bool:
        """Return whether no declared break lies between two frames."""
        return self.timeline.stretch(first.observed_at) == self.timeline.stretch(second.observed_at)

    def _may_be_across_a_jump(self, frame: SolutionRow, lamp: SolutionRow) -> bool:
        """Return whether the lamps jumped around a frame, and it is too far from `lamp` to be surely on its side."""
        before, after = self._lamps_around(frame.observed_at)
        if not (before and after and after[0].starts_epoch):
            return False
        return _apart(frame, lamp) > NEAR_ENOUGH * _apart(after[0], before[-1])

    def _reference(self, lamp: SolutionRow) -> tuple[set[int], SolutionRow | None]:
        """Return the ids of a lamp's failed candidates, and its reference etalon frame or None.

        A candidate has failed if no cavity could be measured on it, and it stays as it is. The reference is the next in
        rank.
        """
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
        """Yield the unflagged etalon frames that could be a lamp's reference, the nearest first.

        Frames that are unlike their neighbours come last of all.
        """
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
        """Yield each unflagged etalon frame within a lamp's reach, nearest first, with the frames around it."""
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
        """Return whether a lamp is among those nearest to a frame, with no declared break between them."""
        near = (each.id for side in self._lamps_around(frame.observed_at) for each in side)
        return self._in_one_stretch(lamp, frame) and lamp.id in near


def _apart(first: SolutionRow, second: SolutionRow) -> timedelta:
    return abs(first.observed_at - second.observed_at)


def _differing(first: SolutionRow, second: SolutionRow) -> list[str]:
    """Return the names of the header cards that state a fibre or a setting, and differ between two frames."""
    if is_shipped(first.profile):
        return []
    one, other = first.cards, second.cards
    named = (name for name, kind in one.kinds.items() if VAGUE not in (kind, other.kinds.get(name, VAGUE)))
    return [name for name in named if differ(one.values[name], other.values[name])]


def _conflict(frame: SolutionRow, lamp: SolutionRow, near: Sequence[SolutionRow]) -> str | None:
    """Return why a lamp is of another configuration than the frame, or None if it is of the same.

    The `near` lamps show which cards may vary harmlessly.
    """
    for name in _differing(frame, lamp):
        own, lamps = frame.cards.values[name], lamp.cards.values[name]
        others = [values[name] for each in near if name in (values := each.cards.values)]
        if own in others or not varies_harmlessly(own, lamps, others):
            return f"it has {name} = {shown(own)}, and the nearest lamp has {shown(lamps)}"
    return None
