"""Tables of everything that the archive has, whatever its state, for the search and for the page of a night."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy import case, exists, func, select
from sqlalchemy.orm import aliased

from .database import Transaction
from .rows import BREAK, WITHDRAWN
from .schema import models as m
from .solutions.listing import as_table, solutions_query

if TYPE_CHECKING:
    import pandas as pd

# The state of a solution whose frame has been solved or filed again.
REPLACED = "replaced"
# From the first time, up to but not including the second.
Period = tuple[datetime, datetime]


def every_solution(tx: Transaction, period: Period | None = None, sha256: str | None = None) -> pd.DataFrame:
    """Return the solutions in order of time, with their files' hashes. A `status` may be "withdrawn" or "replaced"."""
    s = m.Solution
    state = case((s.superseded_at.is_(None), s.status), (_stands(), REPLACED), else_=WITHDRAWN).label("state")
    query = solutions_query().add_columns(m.Frame.sha256, state).where(*_within(s.observed_at, period))
    table = as_table(tx, query.where(m.Frame.sha256 == sha256) if sha256 else query)
    return table.assign(status=table.state).drop(columns=["state", "superseded"])


def every_night_frame(tx: Transaction, period: Period | None = None) -> pd.DataFrame:
    """Return the present state of each file that has no solution, in order of time. Its `setup` is in lower case."""
    n = m.NightFrame
    about = (n.path.label("file"), n.kind, n.setup, n.observed_at, n.status, n.exposure_s, n.chip_temperature_c)
    query: Any = select(*about, n.reason, n.sha256).where(n.superseded_at.is_(None), n.kind != "arc")
    return as_table(tx, query.where(*_within(n.observed_at, period)).order_by(n.observed_at, n.id))


def every_use(tx: Transaction) -> pd.DataFrame:
    """Return each channel of each product that is still tracked, in order of the science frames' times."""
    u, p = m.Use, m.Product
    # A use of arrays has no place, and its `output_path` is only a label.
    output = case((p.place.is_not(None), u.output_path)).label("output")
    files = (p.science_place.label("science"), output, m.Setup.name.label("setup"))
    query: Any = select(p.uid, p.label.label("name"), *files, u.observed_at, u.solution_id, u.second_solution_id, u.fit)
    query = query.select_from(u).join(p).join(m.Setup, u.setup_id == m.Setup.id)
    return as_table(tx, query.where(p.complete, p.ended.is_(None)).order_by(u.observed_at, u.id))


def nearest_exposures(tx: Transaction, period: Period) -> tuple[datetime | None, datetime | None]:
    """Return the times of the last calibration frame before a period and of the first after it."""
    s, n = m.Solution, m.NightFrame
    kinds = ((s.observed_at, s.superseded_at.is_(None) | ~_stands()), (n.observed_at, n.superseded_at.is_(None)))
    tables = (select().select_from(s).join(m.Frame, s.frame_id == m.Frame.id), select().select_from(n))
    shown = [(table.where(is_shown), time) for table, (time, is_shown) in zip(tables, kinds, strict=True)]
    before = (tx.scalar(each.add_columns(func.max(time)).where(time < period[0])) for each, time in shown)
    after = (tx.scalar(each.add_columns(func.min(time)).where(time >= period[1])) for each, time in shown)
    return max(filter(None, before), default=None), min(filter(None, after), default=None)


def break_reasons(tx: Transaction, setup: str) -> dict[datetime, tuple[str, str]]:
    """Return who last declared each break of a setup, and why, as (person, reason) by the break's time."""
    d, own = m.Decision, tx.execute(select(m.Setup.id, m.Setup.parent_id).where(m.Setup.name == setup)).one()
    query = select(d.break_at, d.made_by, d.reason).where(d.kind == BREAK, d.setup_id.in_(list(filter(None, own))))
    return {time: (by, reason) for time, by, reason in tx.execute(query.order_by(d.id)) if time}


def _stands() -> Any:
    """Return the condition that a frame's file has a filing which is not withdrawn."""
    other = aliased(m.Frame)
    return exists().where(other.sha256 == m.Frame.sha256, other.withdrawn_at.is_(None))


def _within(column: Any, period: Period | None) -> list[Any]:
    return [column >= period[0], column < period[1]] if period else []
