"""Tables of drift."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection, Select, insert, select

from ..errors import BadRequest
from ..store import models as m
from ..store.database import Database
from ..store.listing import Filter, find_setups, typed_table
from ..store.load import solution_row
from .shift import Reference, Seen, Shift, load_seen
from .timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("drift_m_s", "drift_err_m_s", "drift_px", "dispersion_ppm", "width_ratio", "brightness_ratio", "n_shared")
SENSORS = ("temperature_c", "pressure_hpa")
# Shifts stored in one transaction.
BATCH = 200


def first_accepted(connection: Connection, setup_id: int) -> int | None:
    query = Timeline(connection, setup_id).accepted().order_by(m.Solution.observed_at, m.Frame.sha256).limit(1)
    return connection.scalar(query)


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
        _setup_table(connection, setup_id, name, replace(which, setup=None), reference, by_order)
        for setup_id, name in (setups or {0: ""}).items()
    ]
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _setup_table(
    connection: Connection, setup_id: int, name: str, which: Filter, reference_id: int | None, by_order: bool
) -> pd.DataFrame:
    import pandas as pd

    reference_id = reference_id or first_accepted(connection, setup_id)
    query = which.apply(connection, _query(setup_id, reference_id))
    table = typed_table(connection.execute(query).all(), query)
    boundaries = pd.DatetimeIndex(Timeline(connection, setup_id).boundaries, dtype=table.observed_at.dtype)
    table.insert(2, "setup", name)
    table.insert(5, "epoch", boundaries.searchsorted(table.observed_at, "right") + 1)
    table["reference_id"] = pd.Series(reference_id, table.index, "Int64")
    wanted = table.index if by_order else table.index[table.n_shared.isna()]
    reference = Reference.load(connection, reference_id) if reference_id and len(wanted) else None
    seen = ((index, load_seen(connection, int(table.id[index]))) for index in wanted)
    if not by_order:
        shifts = {index: asdict(reference.shift(lines)) for index, lines in seen} if reference else {}
        table.update(pd.DataFrame.from_dict(shifts, "index", float))
        return table
    each = [(i, o, s) for i, lines in seen for o, s in reference.shift_by_order(lines).items()] if reference else []
    table = table.loc[
        [index for index, _, _ in each], ["id", "file", "setup", "observed_at", "status", "epoch", "reference_id"]
    ]
    table["order"] = np.array([order for _, order, _ in each], int)
    for measure in ("drift_m_s", "drift_err_m_s", "drift_px", "n_shared"):
        table[measure] = np.array(
            [getattr(shift, measure) for _, _, shift in each], int if measure == "n_shared" else float
        )
    return table.reset_index(drop=True)


class ShiftKeeper:
    """Measures each new solution while its lines are still at hand, which spares reading them back."""

    def __init__(self) -> None:
        self._references: dict[int, tuple[int, Reference]] = {}

    def keep(self, connection: Connection, setup_id: int, solution_id: int, seen: Seen) -> None:
        reference_id = first_accepted(connection, setup_id)
        if reference_id is None or reference_id == solution_id:
            return
        if setup_id not in self._references or self._references[setup_id][0] != reference_id:
            self._references[setup_id] = reference_id, Reference.load(connection, reference_id)
        _insert(connection, reference_id, {solution_id: self._references[setup_id][1].shift(seen)})


def store_shifts(database: Database, setup_id: int, new: list[int]) -> None:
    """Measure the `new` solutions against the setup's reference; or every solution, if the reference has changed.

    The reference's shift from itself is stored last, as the sign that all the others were.
    """
    with database.reading() as connection:
        reference_id = first_accepted(connection, setup_id)
        if reference_id is None:
            return
        query = _query(setup_id, reference_id).where(m.Shift.n_shared.is_(None), m.Solution.superseded_at.is_(None))
        query = query.with_only_columns(m.Solution.id)
        complete = connection.scalar(query.where(m.Solution.id == reference_id)) is None
        lacking = set(
            connection.scalars(query.where(m.Solution.id.in_(new)) if complete and len(new) < BATCH else query)
        )
        if not lacking:
            return
        reference = Reference.load(connection, reference_id)
    ids = sorted(lacking, key=lambda each: (each == reference_id, each))
    for start in range(0, len(ids), BATCH):
        with database.reading() as connection:
            shifts = {each: reference.shift(load_seen(connection, each)) for each in ids[start : start + BATCH]}
        with database.writing() as connection:
            _insert(connection, reference_id, shifts)


def _insert(connection: Connection, reference_id: int, shifts: dict[int, Shift]) -> None:
    there = select(m.Shift.solution_id).where(
        m.Shift.reference_id == reference_id, m.Shift.solution_id.in_(list(shifts))
    )
    fresh = set(shifts) - set(connection.scalars(there))
    if fresh:
        rows = [{"reference_id": reference_id, "solution_id": each} | asdict(shifts[each]) for each in sorted(fresh)]
        connection.execute(insert(m.Shift), rows)


def trends(drift: pd.DataFrame) -> pd.DataFrame:
    """How the drift of the accepted solutions follows each sensor: fitted together, with a constant for each epoch."""
    import pandas as pd

    rows = []
    for setup, table in drift[(drift.status == m.ACCEPTED) & drift.drift_m_s.notna()].groupby("setup"):
        sensors = [name for name in SENSORS if table[name].nunique() > 2 and table[name].notna().mean() > 0.5]
        table = table.dropna(subset=sensors)
        values = table[[*sensors, "drift_m_s"]]
        values = (values - values.groupby(table.epoch).transform("mean")).to_numpy()
        design, drifts = values[:, :-1], values[:, -1]
        freedom = len(table) - table.epoch.nunique() - len(sensors)
        if not sensors or freedom < 2 or np.linalg.matrix_rank(design) < len(sensors):
            continue
        slopes = np.linalg.lstsq(design, drifts)[0]
        left = np.sqrt(((drifts - design @ slopes) ** 2).sum() / freedom)
        errors = left * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
        spread = np.sqrt((drifts**2).sum() / (freedom + len(sensors)))
        rows += [(setup, *fit, len(table), spread, left) for fit in zip(sensors, slopes, errors, strict=True)]
    names = [
        "setup",
        "sensor",
        "slope_m_s_per_unit",
        "slope_err_m_s_per_unit",
        "n_solutions",
        "rms_m_s",
        "rms_left_m_s",
    ]
    return pd.DataFrame(rows, columns=names)
