"""Stored shifts between solutions, and the table of drift that they fill."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import delete, exists, insert, select

from ..database import Transaction
from ..rows import REJECTED, Shift
from ..schema import models as m
from ..statements import chunks, into
from .listing import POWER, Filter, as_table
from .timeline import EVERY, Timeline

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    *("drift_m_s", "drift_err_m_s", "drift_px", "dispersion_ppm"),
    *("width_ratio", "brightness_ratio", "n_shared", "across_px"),
)
s = m.Solution


class ListedDrift(NamedTuple):
    """A solution's drift on the scale of its setup's lamps, without its own lamp's offset."""

    reference_id: int
    drift_m_s: float | None
    drift_err_m_s: float | None


def add_shifts(tx: Transaction, reference_id: int, shifts: dict[int, Shift]) -> None:
    """Store shifts from a reference solution, given by solution id.

    One that another process has stored meanwhile is left as it is.
    """
    there = select(m.Shift.solution_id).where(m.Shift.reference_id == reference_id, m.Shift.solution_id.in_(shifts))
    if fresh := sorted(set(shifts) - set(tx.scalars(there))):
        rows = [{"reference_id": reference_id, "solution_id": each} | asdict(shifts[each]) for each in fresh]
        tx.execute(insert(m.Shift), rows)


def without_shift(timeline: Timeline, reference_id: int, among: Sequence[int] | None) -> list[int]:
    """Return the ids of the timeline's solutions, less the rejected, that have no stored shift from the reference.

    With `among`, only those ids are considered.
    """
    stored = exists().where(m.Shift.reference_id == reference_id, m.Shift.solution_id == s.id)
    query = select(s.id).where(timeline.matching(EVERY), s.status != REJECTED, ~stored)
    return list(timeline.tx.scalars(query if among is None else query.where(s.id.in_(among))))


def drifts_by_id(tx: Transaction, reference_id: int, ids: Sequence[int]) -> dict[int, float | None]:
    """Return the stored drift in m/s from the reference, by solution id, for those of `ids` that have a shift."""
    query = select(m.Shift.solution_id, m.Shift.drift_m_s).where(m.Shift.reference_id == reference_id)
    return {row.solution_id: row.drift_m_s for row in tx.execute(query.where(m.Shift.solution_id.in_(ids)))}


def stored_drift(timeline: Timeline, reference_id: int | None, which: Filter) -> pd.DataFrame:
    """Return a table of the timeline's solutions that pass the filter, with their stored shifts from the reference.

    It is in order of time, and leaves out rejected solutions. The `MEASURES` are null where no shift is stored.
    """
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


def listed_drifts(tx: Transaction, ids: Iterable[int]) -> dict[int, ListedDrift]:
    """Return the rows behind the view `current_drift`, by solution."""
    d = m.Drift
    query = select(d.solution_id, d.reference_id, d.drift_m_s, d.drift_err_m_s)
    rows = (row for chunk in chunks(ids) for row in tx.execute(query.where(d.solution_id.in_(chunk))))
    return {row[0]: ListedDrift(*row[1:]) for row in rows}


def put_drifts(tx: Transaction, drifts: dict[int, ListedDrift]) -> None:
    """Store or replace the rows behind the view `current_drift`, given by solution id."""
    for chunk in chunks(drifts):
        tx.execute(delete(m.Drift).where(m.Drift.solution_id.in_(chunk)))
        tx.execute(into(m.Drift), [drifts[each]._asdict() | {"solution_id": each} for each in chunk])
