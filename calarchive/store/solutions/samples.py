"""Sample a setup's solutions over a long period, at the same cost in an archive of any size."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import literal, select, union_all
from sqlalchemy.orm import aliased

from ..schema import models as m
from ..schema.columns import UtcTime
from .timeline import Only, Timeline

s, _LATEST = m.Solution, aliased(m.Solution)


class Sample(NamedTuple):
    """The quality figures of one sampled solution."""

    observed_at: datetime
    brightness_ratio: float | None
    fwhm_px: float | None
    scatter_m_s: float
    n_lines: int
    id: int
    n_shared: int | None
    """The number of lines shared with the reference, or None if the solution's shift is not stored yet."""


def latest_by(timeline: Timeline, times: Sequence[datetime], only: Only, reference_id: int) -> list[Sample]:
    """Return the last matching solution at or before each of these times, each once, in order of time.

    `brightness_ratio` and `n_shared` come from the stored shift against the solution `reference_id`.
    """
    if timeline.tx.dialect.name == "postgresql":
        # In a large archive the planner overrates this query's cost, and compiling it takes far longer than running it.
        timeline.tx.exec_driver_sql("SET LOCAL jit = off")
    asked = union_all(*(select(literal(each, UtcTime()).label("time")) for each in times)).subquery()
    latest = select(_LATEST.id).where(timeline.matching(only, _LATEST), _LATEST.observed_at <= asked.c.time)
    found = select(latest.order_by(_LATEST.observed_at.desc()).limit(1).scalar_subquery()).select_from(asked)
    # In a statement of their own: as a subquery they are slow in a large PostgreSQL archive.
    ids = sorted({each for each in timeline.tx.scalars(found) if each is not None})
    query = (
        select(s.observed_at, m.Shift.brightness_ratio, s.fwhm_px, s.scatter_m_s, s.n_lines)
        .add_columns(s.id, m.Shift.n_shared)
        .outerjoin(m.Shift, (m.Shift.reference_id == reference_id) & (m.Shift.solution_id == s.id))
        .where(s.id.in_(ids))
    )
    return sorted(map(Sample._make, timeline.tx.execute(query)), key=lambda each: each.observed_at)
