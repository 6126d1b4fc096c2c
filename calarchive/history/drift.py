"""Tables of drift."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, Select, select

from ..errors import BadRequest
from ..store import models as m
from ..store.dense import load_cavity
from ..store.listing import Filter, find_setups, typed_table
from ..store.load import solution_row
from .lamps import lamp_offsets
from .shift import Reference, Shift, load_seen
from .timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    "drift_m_s",
    "drift_err_m_s",
    "drift_px",
    "dispersion_ppm",
    "width_ratio",
    "brightness_ratio",
    "n_shared",
    "across_px",
)


def _query(setup_id: int, reference_id: int | None) -> Select[Any]:
    s = m.Solution
    stored = (getattr(m.Shift, name) for name in MEASURES)
    columns = (
        s.observed_at,
        s.status,
        *stored,
        s.n_lines,
        s.scatter_m_s,
        s.fwhm_px,
        m.Frame.temperature_c,
        m.Frame.pressure_hpa,
        m.Frame.lamp,
        s.source,
    )
    return (
        select(s.id, m.Frame.path.label("file"), *columns)
        .join(m.Frame, s.frame_id == m.Frame.id)
        .outerjoin(m.Shift, (m.Shift.reference_id == (reference_id or 0)) & (m.Shift.solution_id == s.id))
        .where(s.setup_id == setup_id, s.status != m.REJECTED)
        .order_by(s.observed_at, s.id)
    )


def drift_table(connection: Connection, which: Filter, reference: int | None, by_order: bool) -> pd.DataFrame:
    import pandas as pd

    setups = find_setups(connection, which.setup)
    if reference is not None:
        row = solution_row(connection, reference)
        if row.setup_id not in setups or row.status == m.REJECTED:
            raise BadRequest(f"solution {reference} is rejected or of another setup, so it cannot be the reference")
        setups = {row.setup_id: setups[row.setup_id]}
    # With no setups, one that does not exist gives the table its columns.
    tables = [
        _setup_table(timeline, name, replace(which, setup=None), reference, by_order)
        for setup_id, name in (setups or {0: ""}).items()
        for timeline in Timeline(connection, setup_id).kinds()
    ]
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    return table.sort_values(["setup", "observed_at"], kind="stable", ignore_index=True)


def _setup_table(
    timeline: Timeline, name: str, which: Filter, reference_id: int | None, by_order: bool
) -> pd.DataFrame:
    import pandas as pd

    connection, setup_id, named = timeline.connection, timeline.setup_id, reference_id
    if reference_id is None or solution_row(connection, reference_id).dense != timeline.dense:
        reference_id = timeline.first_accepted()
    query = which.apply(connection, _query(setup_id, reference_id).where(m.Solution.dense == timeline.dense))
    table = typed_table(connection.execute(query).all(), query)
    boundaries = pd.DatetimeIndex(timeline.boundaries, dtype=table.observed_at.dtype)
    table.insert(2, "setup", name)
    table.insert(5, "epoch", boundaries.searchsorted(table.observed_at, "right") + 1)
    table["reference_id"] = pd.Series(reference_id, table.index, "Int64")
    table = _by_order(connection, table, reference_id) if by_order else _completed(connection, table, reference_id)
    table["cavity_m_s"] = np.nan
    zero = named or timeline.of_kind(False).first_accepted()
    if reference_id and zero and zero != reference_id:
        # Each kind is measured against its own first frame, which is then put on the scale of the other's.
        link = Reference.load(connection, zero).shift(load_seen(connection, reference_id))
        table["drift_m_s"] += link.drift_m_s or 0
        table["drift_px"] += link.drift_px or 0
    if timeline.dense and reference_id:
        table["cavity_m_s"] = _cavity_changes(connection, table.id.tolist(), reference_id)
        return table.assign(lamp_offset_m_s=0.0)
    return _without_lamps(connection, table, setup_id, reference_id)


def _cavity_changes(connection: Connection, ids: list[int], reference_id: int) -> np.ndarray:
    """How far each etalon's lines had moved against the lamp, when its cavity was last measured."""
    measured_on = {each: solution_row(connection, each).cavity_from or each for each in {*ids, reference_id}}
    cavities = {each: load_cavity(connection, each) for each in set(measured_on.values())}
    first = cavities[measured_on[reference_id]]
    changes = {each: cavity.change_m_s(first) if cavity and first else np.nan for each, cavity in cavities.items()}
    return np.array([changes[measured_on[each]] for each in ids], float)


def _without_lamps(
    connection: Connection, table: pd.DataFrame, setup_id: int, reference_id: int | None
) -> pd.DataFrame:
    """Take each lamp's own offset out of the drift. It is measured on the whole setup, whatever part is listed."""
    table["lamp_offset_m_s"] = 0.0
    lamp = connection.scalar(select(m.Frame.lamp).join(m.Solution).where(m.Solution.id == (reference_id or 0)))
    if not reference_id or not (table.lamp.notna() & (table.lamp != lamp)).any():
        return table
    query = _query(setup_id, reference_id).where(
        Timeline(connection, setup_id).of_kind(False).current(), m.Frame.lamp.is_not(None)
    )
    arcs = typed_table(connection.execute(query.where(m.Solution.status == m.ACCEPTED)).all(), query)
    arcs = _completed(connection, arcs, reference_id).dropna(subset="drift_m_s")
    for name, (offset, error) in lamp_offsets(arcs, lamp).items() if len(arcs) else ():
        own = table.lamp == name
        table.loc[own, "drift_px"] *= 1 - offset / table.drift_m_s[own].where(table.drift_m_s[own] != 0, np.inf)
        table.loc[own, "drift_m_s"] -= offset
        table.loc[own, "drift_err_m_s"] = np.hypot(table.drift_err_m_s[own], error)
        table.loc[own, "lamp_offset_m_s"] = offset
    return table


def _completed(connection: Connection, table: pd.DataFrame, reference_id: int | None) -> pd.DataFrame:
    """With the shifts that are not stored measured now."""
    import pandas as pd

    lacking = table.id[table.n_shared.isna()]
    if reference_id and len(lacking):
        reference = Reference.load(connection, reference_id)
        shifts = {index: asdict(reference.shift(load_seen(connection, int(id)))) for index, id in lacking.items()}
        table.update(pd.DataFrame.from_dict(shifts, "index", float))
    return table


def _by_order(connection: Connection, table: pd.DataFrame, reference_id: int | None) -> pd.DataFrame:
    found: list[tuple[int, int, Shift]] = []
    if reference_id:
        reference = Reference.load(connection, reference_id)
        for index, id in table.id.items():
            found += [(index, *each) for each in reference.shift_by_order(load_seen(connection, int(id))).items()]
    about = ["id", "file", "setup", "observed_at", "status", "epoch", "reference_id", "lamp", "source"]
    table = table.loc[[index for index, _, _ in found], about].reset_index(drop=True)
    table["order"] = np.array([order for _, order, _ in found], int)
    for name in ("drift_m_s", "drift_err_m_s", "drift_px", "n_shared"):
        table[name] = np.array([getattr(shift, name) for _, _, shift in found], int if name == "n_shared" else float)
    return table
