"""One setup's solutions in time, as they stand now or as they stood then. Every query here walks an index."""

from bisect import bisect_right
from datetime import datetime
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Select, func, or_, select, true
from sqlalchemy.orm import aliased

from ..store import models as m


class Timeline:
    def __init__(
        self, connection: Connection, setup_id: int, as_of: datetime | None = None, dense: bool | None = None
    ) -> None:
        """`dense` keeps only the combs and etalons, or only the lamps. Each kind is judged among its own."""
        self.connection, self.setup_id, self.as_of, self.dense = connection, setup_id, as_of, dense

    def of_kind(self, dense: bool) -> "Timeline":
        return Timeline(self.connection, self.setup_id, self.as_of, dense)

    def kinds(self) -> list["Timeline"]:
        """The lamps'; and the combs' and etalons', if there are any."""
        return [self.of_kind(False), *[dense for dense in [self.of_kind(True)] if dense.in_use()]]

    def verdict(self, name: str, solution: Any = m.Solution) -> Any:
        """The column `setup_id`, `status`, `reason` or `starts_epoch`, at the time asked for."""
        if self.as_of is None:
            return getattr(solution, name)
        verdict = aliased(m.Verdict)
        known = select(getattr(verdict, name)).where(verdict.solution_id == solution.id, verdict.made_at <= self.as_of)
        return known.order_by(verdict.id.desc()).limit(1).correlate(solution).scalar_subquery()

    def current(self, solution: Any = m.Solution) -> ColumnElement[bool]:
        mine, standing = solution.setup_id == self.setup_id, solution.superseded_at.is_(None)
        kind = true() if self.dense is None else solution.dense == self.dense
        if self.as_of is None:
            return mine & kind & standing
        if len(self.family) > 1:  # it may have been moved from one setting to another since
            mine = solution.setup_id.in_(self.family) & (self.verdict("setup_id", solution) == self.setup_id)
        return mine & kind & (solution.created_at <= self.as_of) & or_(standing, solution.superseded_at > self.as_of)

    @cached_property
    def parent_id(self) -> int:
        """The setup that the headers name, of which this one may be a setting."""
        return self.connection.scalar(select(m.Setup.parent_id).where(m.Setup.id == self.setup_id)) or self.setup_id

    @cached_property
    def family(self) -> list[int]:
        return [self.parent_id, *self.connection.scalars(select(m.Setup.id).where(m.Setup.parent_id == self.parent_id))]

    def in_use(self) -> bool:
        return self.connection.scalar(select(m.Solution.id).where(self.current()).limit(1)) is not None

    def select(self, *extra: Any) -> Select[Any]:
        s = m.Solution
        verdict = (self.verdict(name).label(name) for name in ("status", "reason", "starts_epoch"))
        columns = (
            s.id,
            s.frame_id,
            s.channel_id,
            s.observed_at,
            s.precision_m_s,
            m.Frame.path,
            m.Frame.sha256,
            m.Frame.exposure_s,
            s.source,
            s.anchor_id,
            s.cavity_from,
            # Which lamp it was, as far as that is known: of what kind, and which one.
            (func.coalesce(s.source, "") + "/" + func.coalesce(m.Frame.lamp, "")).label("lamp"),
            *verdict,
        )
        return select(*columns, *extra).select_from(s).join(m.Frame, s.frame_id == m.Frame.id).where(self.current())

    def around(self, query: Select[Any], time: datetime, count: int) -> tuple[list[Row[Any]], list[Row[Any]]]:
        """Up to `count` rows of the query at or before `time`, and as many after, each in order of time."""
        at, tie = m.Solution.observed_at, m.Frame.sha256
        before = self.connection.execute(query.where(at <= time).order_by(at.desc(), tie.desc()).limit(count)).all()
        after = self.connection.execute(query.where(at > time).order_by(at, tie).limit(count)).all()
        return list(reversed(before)), list(after)

    def accepted(self, *extra: Any) -> Select[Any]:
        return self.select(*extra).where(self.verdict("status") == m.ACCEPTED)

    def first_accepted(self) -> int | None:
        """The solution that drift is measured from."""
        return self.connection.scalar(self.accepted().order_by(m.Solution.observed_at, m.Frame.sha256).limit(1))

    @cached_property
    def breaks(self) -> list[datetime]:
        """The boundaries that people declared. An arc at the very time of one belongs after it."""
        d = m.Decision
        mine = d.setup_id.in_([self.setup_id, self.parent_id])
        query = select(d.break_at, d.kind).where(mine, d.break_at.is_not(None)).order_by(d.id)
        query = query if self.as_of is None else query.where(d.made_at <= self.as_of)
        latest = {row.break_at: row.kind for row in self.connection.execute(query)}
        return sorted(time for time, kind in latest.items() if time and kind == m.BREAK)

    @cached_property
    def jumps(self) -> list[datetime]:
        """The times of the arcs that start an epoch by a jump of their own."""
        ever = select(m.Verdict.solution_id).where(m.Verdict.setup_id == self.setup_id, m.Verdict.starts_epoch)
        ids = list(self.connection.scalars(ever))
        rows = self.connection.execute(self.select().where(m.Solution.id.in_(ids))) if ids else ()
        return sorted(row.observed_at for row in rows if row.starts_epoch)

    @cached_property
    def boundaries(self) -> list[datetime]:
        return sorted({*self.breaks, *self.jumps})

    def saw_jump_at(self, time: datetime) -> bool:
        """Has it a boundary of its own between the arcs on either side of that time?"""
        if time in self.jumps:
            return True
        before, after = self.around(self.accepted(), time, 1)
        return any(row.observed_at in self.jumps for row in before + after)

    def epoch(self, time: datetime) -> int:
        """Counted from 1."""
        return bisect_right(self.boundaries, time) + 1
