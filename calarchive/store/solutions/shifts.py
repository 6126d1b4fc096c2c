"""Stored shifts between solutions, and the table of drift that they fill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from sqlalchemy import exists, insert, select

from ..database import Transaction
from ..rows import REJECTED, Shift
from ..schema import models as m
from .listing import POWER, Filter, as_table
from .timeline import EVERY, Timeline

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    *("drift_m_s", "drift_err_m_s", "drift_px", "dispersion_ppm"),
    *("width_ratio", "brightness_ratio", "n_shared", "across_px"),
)
s = m.Solution


def add_shifts(tx: Transaction, reference_id: int, shifts: dict[int, Shift]) -> None:
    """By solution. One that another process has stored meanwhile is left as it is."""
    there = select(m.Shift.solution_id).where(m.Shift.reference_id == reference_id, m.Shift.solution_id.in_(shifts))
    if fresh := sorted(set(shifts) - set(tx.scalars(there))):
        rows = [{"reference_id": reference_id, "solution_id": each} | asdict(shifts[each]) for each in fresh]
        tx.execute(insert(m.Shift), rows)


def without_shift(timeline: Timeline, reference_id: int, among: Sequence[int] | None) -> list[int]:
    """The solutions whose shift from that reference is not stored."""
    stored = exists().where(m.Shift.reference_id == reference_id, m.Shift.solution_id == s.id)
    query = select(s.id).where(timeline.matching(EVERY), s.status != REJECTED, ~stored)
    return list(timeline.tx.scalars(query if among is None else query.where(s.id.in_(among))))


def drifts_by_id(tx: Transaction, reference_id: int, ids: Sequence[int]) -> dict[int, float | None]:
    """Of those whose shift from that reference is stored."""
    query = select(m.Shift.solution_id, m.Shift.drift_m_s).where(m.Shift.reference_id == reference_id)
    return {row.solution_id: row.drift_m_s for row in tx.execute(query.where(m.Shift.solution_id.in_(ids)))}


def stored_drift(timeline: Timeline, reference_id: int | None, which: Filter) -> pd.DataFrame:
    """A row for each solution that has wavelengths. The `MEASURES` are null where no shift is stored."""
    assert timeline.light is not None
    own = (s.observed_at, s.status, *(getattr(m.Shift, name) for name in MEASURES), s.n_lines, s.scatter_m_s, s.fwhm_px)
    query = (
        select(s.id, m.Frame.path.label("file"), *own, m.Frame.temperature_c, m.Frame.pressure_hpa)
        .add_columns(m.Frame.lamp, s.source, POWER)
        .join(m.Frame, s.frame_id == m.Frame.id)
        .outerjoin(m.Shift, (m.Shift.reference_id == (reference_id or 0)) & (m.Shift.solution_id == s.id))
        .where(s.setup_id == timeline.setup_id, s.dense == timeline.light.has_modes, s.status != REJECTED)
    )
    return as_table(timeline.tx, which.apply(timeline.tx, query.order_by(s.observed_at, s.id)))
