"""One setup's solutions in time, as they stand now or as they stood then. Every query here walks an index."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Any

from sqlalchemy import ColumnElement, Select, and_, bindparam, exists, func, or_, select, true
from sqlalchemy.orm import aliased

from ...light import ETALON, LAMP, LightSource
from ..database import Transaction
from ..pending import mark_where
from ..rows import ACCEPTED, BREAK, REJECTED, SolutionRow
from ..schema import models as m
from .query import MAX_ID, VERDICT, Extra, fetch, rows_query, without_verdict

s = m.Solution
# For subqueries. An alias is slow to make.
_OTHER, _FRAME = aliased(s), aliased(m.Frame)
_PARENT: Any = select(m.Setup.parent_id).where(m.Setup.id == bindparam("id"))
_BREAKS: Any = (
    select(m.Decision.break_at, m.Decision.kind)
    .where(m.Decision.setup_id.in_([bindparam("id"), bindparam("parent_id")]), m.Decision.break_at.is_not(None))
    .order_by(m.Decision.id)
)


@dataclass(frozen=True)
class Only:
    """Which of a timeline's solutions. The default is all."""

    statuses: tuple[str, ...] = ()
    source: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    before: datetime | None = None
    """Like `until`, but this time itself is left out."""
    blind: bool | None = None
    """Whether it was found without a seed. A rejected one was not."""
    siblings: tuple[tuple[Timeline, Only], ...] = ()
    """Its frame must have such a solution in each of these timelines too."""
    lamp: str | None = None
    """The name that its header gives the lamp; "" for none."""
    not_from: tuple[str, ...] = ()
    """The stations whose arcs are left out."""
    only_from: tuple[str, ...] = ()


EVERY, ONLY_ACCEPTED = Only(), Only((ACCEPTED,))
BEFORE, AFTER, EITHER = "before", "after", "either"
# The fields of `Only` that do not change the shape of a statement.
_VALUES = ("source", "since", "until", "before", "lamp")


class Timeline:
    def __init__(
        self, tx: Transaction, setup_id: int, as_of: datetime | None = None, light: LightSource | None = None
    ) -> None:
        """`light` keeps only the solutions that are judged with that source's."""
        self.tx, self.setup_id, self.as_of, self.light = tx, setup_id, as_of, light

    def of(self, light: LightSource | None) -> Timeline:
        return Timeline(self.tx, self.setup_id, self.as_of, light)

    def kinds(self) -> list[Timeline]:
        """The lamps'; and the combs' and etalons', if there are any."""
        modes = self.of(ETALON)
        return [self.of(LAMP), *[modes] * modes.has(EVERY)]

    def has(self, only: Only = EVERY) -> bool:
        return self.tx.scalar(select(s.id).where(self.matching(only)).limit(1)) is not None

    def has_several_lamps(self) -> bool:
        """Return whether the headers of its arcs name more than one lamp."""
        names = select(func.count(m.Frame.lamp.distinct())).select_from(s).join(m.Frame, s.frame_id == m.Frame.id)
        return (self.tx.scalar(names.where(self.matching(EVERY))) or 0) > 1

    def count(self, only: Only) -> int:
        return self.tx.scalar(select(func.count()).select_from(s).where(self.matching(only))) or 0

    def around(
        self, time: datetime, count: int, only: Only = EVERY, extra: Extra = Extra.NONE
    ) -> tuple[list[SolutionRow], list[SolutionRow]]:
        """Up to `count` at or before `time`, and as many after, each in order of time."""
        before, after = (self._fetch(only, extra, side, time=time, count=count) for side in (BEFORE, AFTER))
        return before[::-1], after

    def rows(self, only: Only = EVERY, extra: Extra = Extra.NONE, limit: int | None = None) -> list[SolutionRow]:
        """In order of time."""
        return self._fetch(only, extra, EITHER, count=MAX_ID if limit is None else limit)

    def _fetch(self, only: Only, extra: Extra, side: str, **values: Any) -> list[SolutionRow]:
        if self.as_of is not None or only.siblings or only.not_from or only.only_from:
            return fetch(self.tx, _in_order(self._query(only, extra), side), values)
        given = {name: value for name in _VALUES if (value := getattr(only, name)) is not None}
        query = _kept(self.light, only.statuses, only.blind, tuple(given), extra, side)
        return fetch(self.tx, query, values | given | {"setup_id": self.setup_id})

    def first_accepted(self) -> int | None:
        """The solution that drift is measured from."""
        return next((row.id for row in self.rows(ONLY_ACCEPTED, limit=1)), None)

    def mark(self, only: Only) -> None:
        """Have `rebuild` look at these solutions."""
        mark_where(self.tx, self.matching(only))

    def mark_cavity_references(self, only: Only) -> None:
        """Likewise, the etalons on which a cavity was measured against any of these solutions' anchors."""
        anchors = select(_OTHER.anchor_id).where(self.matching(only, _OTHER))
        mark_where(self.tx, s.anchor_id.in_(anchors), s.cavity_from.is_(None), s.source == ETALON.name)

    @cached_property
    def parent_id(self) -> int:
        """The setup that the headers name, of which this one may be a setting."""
        return self.tx.scalar(_PARENT, {"id": self.setup_id}) or self.setup_id

    @cached_property
    def family(self) -> list[int]:
        return [self.parent_id, *self.tx.scalars(select(m.Setup.id).where(m.Setup.parent_id == self.parent_id))]

    @cached_property
    def breaks(self) -> list[datetime]:
        """The boundaries that people declared. An arc at the very time of one belongs after it."""
        query = _BREAKS if self.as_of is None else _BREAKS.where(m.Decision.made_at <= self.as_of)
        rows = self.tx.execute(query, {"id": self.setup_id, "parent_id": self.parent_id})
        latest = {row.break_at: row.kind for row in rows}
        return sorted(time for time, kind in latest.items() if time and kind == BREAK)

    @cached_property
    def jumps(self) -> list[datetime]:
        """The times of the arcs that start an epoch by a jump of their own."""
        ever = select(m.Verdict.solution_id).where(m.Verdict.setup_id == self.setup_id, m.Verdict.starts_epoch)
        ids = list(self.tx.scalars(ever.distinct()))
        rows = fetch(self.tx, self._query(EVERY, Extra.NONE).where(s.id.in_(ids))) if ids else ()
        return sorted(row.observed_at for row in rows if row.starts_epoch)

    @cached_property
    def boundaries(self) -> list[datetime]:
        return sorted({*self.breaks, *self.jumps})

    def saw_jump_at(self, time: datetime) -> bool:
        """Has it a boundary of its own between the arcs on either side of that time?"""
        if time in self.jumps:
            return True
        before, after = self.around(time, 1, ONLY_ACCEPTED)
        return any(row.observed_at in self.jumps for row in before + after)

    def stretch(self, time: datetime) -> int:
        """How many declared breaks come before that time."""
        return bisect_right(self.breaks, time)

    def epoch(self, time: datetime) -> int:
        """Counted from 1."""
        return bisect_right(self.boundaries, time) + 1

    def matching(self, only: Only, solution: Any = s) -> ColumnElement[bool]:
        """For the store's own queries."""
        at, status = solution.observed_at, self._verdict("status", solution)
        blind = solution.seeded_from.is_(None) & (status != REJECTED) & (solution.m0 != 0)
        rules = [
            self._current(solution),
            status.in_(only.statuses) if only.statuses else true(),
            true() if only.source is None else solution.source == only.source,
            true() if only.since is None else at >= only.since,
            true() if only.until is None else at <= only.until,
            true() if only.before is None else at < only.before,
            true() if only.blind is None else blind if only.blind else ~blind,
        ]
        if only.lamp is not None:
            name = select(_FRAME.lamp).where(_FRAME.id == solution.frame_id).correlate(solution).scalar_subquery()
            rules.append(func.coalesce(name, "") == only.lamp)
        if only.not_from or only.only_from:
            own = select(_FRAME.station).where(_FRAME.id == solution.frame_id).correlate(solution).scalar_subquery()
            station = func.coalesce(own, "")
            rules += [station.not_in(only.not_from), station.in_(only.only_from) if only.only_from else true()]
        for timeline, its in only.siblings:
            rules.append(exists().where(_OTHER.frame_id == solution.frame_id, timeline.matching(its, _OTHER)))
        return and_(*rules)

    def _query(self, only: Only, extra: Extra) -> Select[Any]:
        if self.as_of is None:
            return rows_query(extra).where(self.matching(only))
        then = (self._verdict(name, s).label(name) for name in VERDICT)
        return without_verdict(extra).add_columns(*then).where(self.matching(only))

    def _verdict(self, name: str, solution: Any) -> Any:
        """One of the columns in `VERDICT`, at the time asked for."""
        if self.as_of is None:
            return getattr(solution, name)
        verdict = m.Verdict
        known = select(getattr(verdict, name)).where(verdict.solution_id == solution.id, verdict.made_at <= self.as_of)
        return known.order_by(verdict.id.desc()).limit(1).correlate(solution).scalar_subquery()

    def _current(self, solution: Any) -> ColumnElement[bool]:
        mine, standing = solution.setup_id == self.setup_id, solution.superseded_at.is_(None)
        kind = true() if self.light is None else solution.dense == self.light.has_modes
        if self.as_of is None:
            return mine & kind & standing
        if len(self.family) > 1:  # it may have been moved from one setting to another since
            mine = solution.setup_id.in_(self.family) & (self._verdict("setup_id", solution) == self.setup_id)
        return mine & kind & (solution.created_at <= self.as_of) & or_(standing, solution.superseded_at > self.as_of)


def _in_order(query: Select[Any], side: str) -> Select[Any]:
    """The `count` that are nearest to a `time` on one side of it, or the first `count`."""
    at, tie, query = s.observed_at, m.Frame.sha256, query.limit(bindparam("count"))
    if side == BEFORE:
        return query.where(at <= bindparam("time")).order_by(at.desc(), tie.desc())
    return (query.where(at > bindparam("time")) if side == AFTER else query).order_by(at, tie)


@cache
def _kept(
    light: LightSource | None,
    statuses: tuple[str, ...],
    blind: bool | None,
    given: tuple[str, ...],
    extra: Extra,
    side: str,
) -> Select[Any]:
    """A statement for the archive as it stands now, with a parameter in place of each value."""
    unbound: dict[str, Any] = {name: bindparam(name) for name in ("tx", "setup_id", *given)}
    timeline = Timeline(unbound.pop("tx"), unbound.pop("setup_id"), light=light)
    return _in_order(timeline._query(Only(statuses, blind=blind, **unbound), extra), side)
