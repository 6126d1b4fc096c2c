"""Keep the stored statuses in step with the history and with people's decisions."""

import getpass
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import fields
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, exists, select, update

from ..errors import BadRequest
from ..store import models as m
from ..store.load import solution_row
from ..store.write import new_row
from ..times import iso
from .sanity import REACH, Entry, Exposures
from .timeline import Timeline

_FIGURES = ("m0", "red_row_first", "wavelength_rises", "n_lines", "scatter_m_s", "pixel_m_s")


def settle(connection: Connection, solution_id: int, now: datetime) -> None:
    """Give a new solution its first verdict, or an old one the verdict that a decision calls for, and then judge its
    neighbours again."""
    row = solution_row(connection, solution_id)
    decision = latest_decisions(connection, [row.channel_id]).get(row.channel_id)
    if row.status != m.REJECTED:
        if decision and decision.kind == m.FLAG:
            _record(connection, row.id, row.setup_id, m.FLAGGED, f"{decision.made_by}: {decision.reason}", False, now)
        elif row.status == m.FLAGGED:  # back among those that are judged
            connection.execute(update(m.Solution).where(m.Solution.id == row.id).values(status=m.SUSPECT))
    rejudge(connection, row.setup_id, row.observed_at, now, always=solution_id)


def rejudge(connection: Connection, setup_id: int, time: datetime, now: datetime, always: int | None = None) -> None:
    """Judge every solution that a change at `time` could affect. A verdict is recorded only where it is new."""
    for timeline in Timeline(connection, setup_id).kinds():
        _rejudge(timeline, time, now, always)


def _rejudge(timeline: Timeline, time: datetime, now: datetime, always: int | None) -> None:
    connection, setup_id, s = timeline.connection, timeline.setup_id, m.Solution
    raw = exists().where(m.Extraction.channel_id == s.channel_id).label("raw")
    query = timeline.select(m.Detail.fingerprint, m.Channel.n_rows, raw, *(getattr(s, name) for name in _FIGURES))
    query = (
        query.join(m.Detail)
        .join(m.Channel, s.channel_id == m.Channel.id)
        .where(s.status.not_in([m.REJECTED, m.FLAGGED]))
    )
    reach = REACH + 1 + len(connection.execute(timeline.select().where(s.observed_at == time)).all())
    before, after = timeline.around(query, time, reach + REACH + 1)
    rows = before + after
    if not rows:
        return
    names = [field.name for field in fields(Entry) if field.name != "stretch"]
    series = Exposures(
        [Entry(stretch=bisect_right(timeline.breaks, r.observed_at), **{n: getattr(r, n) for n in names}) for r in rows]
    )
    affected = range(max(len(before) - reach, 0), min(len(before) + reach, len(rows)))
    decisions = latest_decisions(connection, (rows[index].channel_id for index in affected))
    for index in affected:
        row, judgement = rows[index], series.judge(index)
        verdict = (m.SUSPECT, judgement.doubt, False)
        if not judgement.doubt:
            verdict = (m.ACCEPTED, judgement.jump and f"starts an epoch: {judgement.jump}", bool(judgement.jump))
        elif (decision := decisions.get(row.channel_id)) and decision.kind == m.ACCEPT:
            verdict = (m.ACCEPTED, f"accepted by {decision.made_by}: {decision.reason}", False)
        if row.anchor_id and not anchor_stands(connection, row.anchor_id):
            verdict = (m.SUSPECT, f"it rests on solution {row.anchor_id}, which is no longer accepted", False)
        if row.id == always or verdict != (row.status, row.reason, row.starts_epoch):
            _record(connection, row.id, setup_id, *verdict, now)


def anchor_stands(connection: Connection, anchor_id: int) -> bool:
    anchor = solution_row(connection, anchor_id)
    return bool(anchor.status == m.ACCEPTED and anchor.superseded_at is None)


def rejudge_around(connection: Connection, setup_id: int, times: Sequence[datetime], now: datetime) -> None:
    """After changes at all of these times. If they are many, one pass over the setup is quicker."""
    if len(times) > REACH:
        every = select(m.Solution.observed_at).where(Timeline(connection, setup_id).current())
        judged = every.where(m.Solution.status.not_in([m.REJECTED, m.FLAGGED])).order_by(m.Solution.observed_at)
        times = connection.scalars(judged).all()[::REACH]
    for time in times:
        rejudge(connection, setup_id, time, now)


def move(connection: Connection, row: Row[Any], setup_id: int, now: datetime) -> None:
    """To another setting of its setup, as a verdict, so that earlier answers can still be replayed."""
    _record(connection, row.id, setup_id, row.status, row.reason, False, now)


def _record(
    connection: Connection,
    solution_id: int,
    setup_id: int,
    status: str,
    reason: str | None,
    starts: bool,
    now: datetime,
) -> None:
    verdict = {"status": status, "reason": reason, "starts_epoch": starts}
    new_row(connection, m.Verdict, solution_id=solution_id, setup_id=setup_id, made_at=now, **verdict)
    connection.execute(update(m.Solution).where(m.Solution.id == solution_id), verdict | {"setup_id": setup_id})


def latest_decisions(connection: Connection, channel_ids: Iterable[int]) -> dict[int, Row[Any]]:
    """The latest for each channel that has one."""
    about = m.Decision.channel_id.in_(list(channel_ids)) & m.Decision.kind.in_([m.FLAG, m.UNFLAG, m.ACCEPT])
    query = select(m.Decision).where(about).order_by(m.Decision.id)
    return {row.channel_id: row for row in connection.execute(query)}


def decide(connection: Connection, kind: str, reason: str, by: str | None, now: datetime, **about: Any) -> None:
    if not reason.strip():
        raise BadRequest("a decision needs a reason")
    try:
        by = by or getpass.getuser()
    except (KeyError, OSError):
        raise BadRequest("the user's name is unknown here; give it with --by") from None
    reason, by = (text.replace("\0", " ").encode("utf-8", "backslashreplace").decode() for text in (reason, by))
    new_row(connection, m.Decision, kind=kind, reason=reason, made_by=by, made_at=now, **about)


def overrule(connection: Connection, solution_id: int, flag: bool, reason: str, by: str | None, now: datetime) -> None:
    """Flag a solution; or clear its flag, or if it is only suspect, accept it."""
    row = solution_row(connection, solution_id)
    if row.superseded_at is not None:
        current = select(m.Solution.id).where(
            m.Solution.channel_id == row.channel_id, m.Solution.superseded_at.is_(None)
        )
        if successor := connection.scalar(current):
            raise BadRequest(f"solution {solution_id} was superseded by {successor}; name that one")
        raise BadRequest(f"the frame of solution {solution_id} was withdrawn or re-filed; list shows the current ones")
    if row.status == m.REJECTED:
        raise BadRequest(f"solution {solution_id} failed its own checks and is never used; resolve can try it again")
    if not flag and row.status == m.ACCEPTED:
        raise BadRequest(f"solution {solution_id} is accepted already")
    kind = m.FLAG if flag else m.UNFLAG if row.status == m.FLAGGED else m.ACCEPT
    decide(connection, kind, reason, by, now, setup_id=row.setup_id, channel_id=row.channel_id)
    settle(connection, solution_id, now)


def declare_break(
    connection: Connection, setup_ids: list[int], time: datetime, undo: bool, reason: str, by: str | None, now: datetime
) -> None:
    for timeline in (Timeline(connection, setup_id) for setup_id in setup_ids):
        if undo and time not in timeline.breaks and timeline.in_use():
            declared = ", ".join(map(iso, timeline.breaks)) or "none"
            raise BadRequest(f"no break was declared at {iso(time)}; there are: {declared}")
    for setup_id in setup_ids:
        decide(connection, m.UNBREAK if undo else m.BREAK, reason, by, now, setup_id=setup_id, break_at=time)
        rejudge(connection, setup_id, time, now)
