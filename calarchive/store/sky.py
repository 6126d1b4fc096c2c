"""Query the offsets of the telluric lines that were measured on science frames."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, exists, select
from sqlalchemy.orm import aliased

from ..times import as_time
from .database import Transaction
from .schema import models as m
from .setups import find_setups
from .solutions.listing import Filter, as_table
from .solutions.timeline import ONLY_ACCEPTED, Timeline

if TYPE_CHECKING:
    import pandas as pd

k, u = m.SkyOffset, m.Use
_LATER = aliased(k)


def _is_latest(as_of: datetime | None) -> ColumnElement[bool]:
    """Return the SQL condition that an offset is the latest one measured on its frame, as of that time.

    A frame then counts once, however many products were made of it.
    """
    later = exists().where(_LATER.setup_id == k.setup_id, _LATER.observed_at == k.observed_at, _LATER.use_id > k.use_id)
    return ~later if as_of is None else ~later.where(_LATER.measured_at <= as_of) & (k.measured_at <= as_of)


def offsets_around(timeline: Timeline, time: datetime, count: int, but_sha256: str) -> list[tuple[float, ...]]:
    """Return the telluric offsets of up to `count` science frames on either side of a time.

    Each tuple holds the offset, its error and its noise, in m/s, and the hours between the frame and its arc. The frame
    with the hash `but_sha256` is left out. So is one whose arc is no longer accepted, or was forced on it.
    """
    query = (
        select(k.offset_m_s, k.error_m_s, k.noise_m_s, k.observed_at, m.Solution.observed_at)
        .select_from(k)
        .join(u)
        .join(m.Solution, u.solution_id == m.Solution.id)
    )
    query = query.where(k.setup_id == timeline.setup_id, u.science_sha256 != but_sha256, _is_latest(timeline.as_of))
    query = query.where(timeline.matching(ONLY_ACCEPTED), u.fit != "contradicted").limit(count)
    sides = (
        query.where(k.observed_at <= time).order_by(k.observed_at.desc()),
        query.where(k.observed_at > time).order_by(k.observed_at),
    )
    rows = (row for side in sides for row in timeline.tx.execute(side))
    return [(*figures, abs((own - arcs).total_seconds()) / 3600) for *figures, own, arcs in rows]


def offsets_table(tx: Transaction, which: Filter) -> pd.DataFrame:
    """Return a table of the science frames' telluric offsets, in order of setup and time.

    The filter's times apply to the science frames, and its status to their arcs.
    """
    about = (
        u.science_path.label("science"),
        m.Setup.name.label("setup"),
        k.observed_at,
        u.solution_id.label("id"),
        u.fit,
    )
    measured = (k.offset_m_s.label("sky_m_s"), k.error_m_s.label("sky_err_m_s"), k.source)
    arcs = (u.solution_id.label("first"), u.second_solution_id.label("second"), k.second_weight, k.fibre_m_s)
    query: Any = select(*about, *measured, *arcs).select_from(k).join(u).join(m.Setup, k.setup_id == m.Setup.id)
    query = query.where(_is_latest(None), k.setup_id.in_(list(find_setups(tx, which.setup))))
    if which.since is not None:
        query = query.where(k.observed_at >= as_time(which.since))
    if which.until is not None:
        query = query.where(k.observed_at <= as_time(which.until, end_of_day=True))
    if which.status is not None:
        query = query.join(m.Solution, u.solution_id == m.Solution.id).where(m.Solution.status == which.status)
    return as_table(tx, query.order_by(m.Setup.name, k.observed_at))
