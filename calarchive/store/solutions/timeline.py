"""Query one setup's solutions in time, as they stand now or as they stood earlier. Every query uses an index."""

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
    """A filter on a timeline's solutions. The default selects all."""

    statuses: tuple[str, ...] = ()
    source: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    before: datetime | None = None
    """Like `until`, but this time itself is left out."""
    blind: bool | None = None
    """Whether the solution must have been found without a seed, or must not. A rejected one is not blind."""
    siblings: tuple[tuple[Timeline, Only], ...] = ()
    """Other timelines, each with a filter. The solution's frame must have a matching solution in each of them too."""
    lamp: str | None = None
    """The name that the arc's header gives the lamp; "" for none."""
    not_from: tuple[str, ...] = ()
    """The stations whose arcs are left out."""
    only_from: tuple[str, ...] = ()


EVERY, ONLY_ACCEPTED = Only(), Only((ACCEPTED,))
BEFORE, AFTER, EITHER = "before", "after", "either"
# The fields of `Only` that do not change the shape of a statement.
_VALUES = ("source", "since", "until", "before", "lamp")


class Timeline:
    """One setup's solutions in order of time, less the superseded, as they stand now or stood at `as_of`."""

    def __init__(
        self, tx: Transaction, setup_id: int, as_of: datetime | None = None, light: LightSource | None = None
    ) -> None:
        """Make a view of a setup. `light` keeps only the lamps, or only the combs and etalons; None keeps both."""
        self.tx, self.setup_id, self.as_of, self.light = tx, setup_id, as_of, light

    def of(self, light: LightSource | None) -> Timeline:
        """Return the same setup's timeline for the lamps, or for the combs and etalons, as `light` is; None is both."""
        return Timeline(self.tx, self.setup_id, self.as_of, light)

    def kinds(self) -> list[Timeline]:
        """Return the timeline of the setup's lamps, and then that of its combs and etalons if it has any."""
        modes = self.of(ETALON)
        return [self.of(LAMP), modes] if modes.has(EVERY) else [self.of(LAMP)]

    def has(self, only: Only = EVERY) -> bool:
        """Return whether any solution matches the filter."""
        return self.tx.scalar(select(s.id).where(self.matching(only)).limit(1)) is not None

    def has_several_lamps(self) -> bool:
        """Return whether the headers of its arcs name more than one lamp."""
        names = select(func.count(m.Frame.lamp.distinct())).select_from(s).join(m.Frame, s.frame_id == m.Frame.id)
        return (self.tx.scalar(names.where(self.matching(EVERY))) or 0) > 1

    def count(self, only: Only) -> int:
        """Return the number of solutions that match the filter."""
        return self.tx.scalar(select(func.count()).select_from(s).where(self.matching(only))) or 0

    def around(
        self, time: datetime, count: int, only: Only = EVERY, extra: Extra = Extra.NONE
    ) -> tuple[list[SolutionRow], list[SolutionRow]]:
        """Return two lists: up to `count` matching solutions at or before `time`, and up to `count` after it.

        They are the nearest to that time. Each list is in order of time.
        """
        before, after = (self._fetch(only, extra, side, time=time, count=count) for side in (BEFORE, AFTER))
        return before[::-1], after

    def rows(self, only: Only = EVERY, extra: Extra = Extra.NONE, limit: int | None = None) -> list[SolutionRow]:
        """Return the matching solutions in order of time, or the first `limit` of them."""
        return self._fetch(only, extra, EITHER, count=MAX_ID if limit is None else limit)

    def _fetch(self, only: Only, extra: Extra, side: str, **values: Any) -> list[SolutionRow]:
        if self.as_of is not None or only.siblings or only.not_from or only.only_from:
            return fetch(self.tx, _in_order(self._query(only, extra), side), values)
        given = {name: value for name in _VALUES if (value := getattr(only, name)) is not None}
        query = _kept(self.light, only.statuses, only.blind, tuple(given), extra, side)
        return fetch(self.tx, query, values | given | {"setup_id": self.setup_id})

    def first_accepted(self) -> int | None:
        """Return the id of the earliest accepted solution, from which drift is measured; or None."""
        return next((row.id for row in self.rows(ONLY_ACCEPTED, limit=1)), None)

    def mark(self, only: Only) -> None:
        """Add the files of the matching solutions to the work list of `rebuild`."""
        mark_where(self.tx, self.matching(only))

    def mark_cavity_references(self, only: Only) -> None:
        """Add to the work list of `rebuild` the etalons that measure a cavity against a matching solution's anchor."""
        anchors = select(_OTHER.anchor_id).where(self.matching(only, _OTHER))
        mark_where(self.tx, s.anchor_id.in_(anchors), s.cavity_from.is_(None), s.source == ETALON.name)

    @cached_property
    def parent_id(self) -> int:
        """The id of the setup that the headers name: this one's parent, or its own id if it has no parent."""
        return self.tx.scalar(_PARENT, {"id": self.setup_id}) or self.setup_id

    @cached_property
    def family(self) -> list[int]:
        """The ids of the setup that the headers name and of all the settings that were found in it."""
        return [self.parent_id, *self.tx.scalars(select(m.Setup.id).where(m.Setup.parent_id == self.parent_id))]

    @cached_property
    def breaks(self) -> list[datetime]:
        """The sorted times of the epoch boundaries that users declared. An arc at exactly such a time is after it."""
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
        """The sorted times at which an epoch starts, by a declared break or by a jump."""
        return sorted({*self.breaks, *self.jumps})

    def saw_jump_at(self, time: datetime) -> bool:
        """Return whether this timeline has a jump at that time, or at the nearest accepted arc on either side."""
        if time in self.jumps:
            return True
        before, after = self.around(time, 1, ONLY_ACCEPTED)
        return any(row.observed_at in self.jumps for row in before + after)

    def stretch(self, time: datetime) -> int:
        """Return the number of declared breaks at or before that time."""
        return bisect_right(self.breaks, time)

    def epoch(self, time: datetime) -> int:
        """Return the number of the epoch that contains that time, counted from 1."""
        return bisect_right(self.boundaries, time) + 1

    def matching(self, only: Only, solution: Any = s) -> ColumnElement[bool]:
        """Return the SQL condition that a solution is in this timeline and matches the filter.

        This is for the store's own queries. `solution` is the model of the `solutions` table, or an alias of it.
        """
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
        """Return the SQL expression for one of the columns in `VERDICT`, with the value that it had at `as_of`."""
        if self.as_of is None:
            return getattr(solution, name)
        verdict = m.Verdict
        known = select(getattr(verdict, name)).where(verdict.solution_id == solution.id, verdict.made_at <= self.as_of)
        return known.order_by(verdict.id.desc()).limit(1).correlate(solution).scalar_subquery()

    def _current(self, solution: Any) -> ColumnElement[bool]:
        """Return the SQL condition that a solution has this setup and kind of light, and was current at `as_of`."""
        mine, standing = solution.setup_id == self.setup_id, solution.superseded_at.is_(None)
        kind = true() if self.light is None else solution.dense == self.light.has_modes
        if self.as_of is None:
            return mine & kind & standing
        if len(self.family) > 1:  # it may have been moved from one setting to another since
            mine = solution.setup_id.in_(self.family) & (self._verdict("setup_id", solution) == self.setup_id)
        return mine & kind & (solution.created_at <= self.as_of) & or_(standing, solution.superseded_at > self.as_of)


def _in_order(query: Select[Any], side: str) -> Select[Any]:
    """Sort a query and limit it to the `count` solutions nearest to `time` on one side, or to the first `count`.

    `count` and `time` are bound parameters of the statement.
    """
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
    """Return a cached query for a timeline as it stands now, with a bound parameter in place of each value."""
    unbound: dict[str, Any] = {name: bindparam(name) for name in ("tx", "setup_id", *given)}
    timeline = Timeline(unbound.pop("tx"), unbound.pop("setup_id"), light=light)
    return _in_order(timeline._query(Only(statuses, blind=blind, **unbound), extra), side)
