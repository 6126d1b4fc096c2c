"""Tables of drift."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import BadRequest
from ...light import LAMP
from ...store.database import Transaction
from ...store.frames import frame_row
from ...store.rows import ACCEPTED, REJECTED, Shift, SolutionRow
from ...store.setups import find_setups
from ...store.solutions.listing import Filter
from ...store.solutions.load import load_cavity
from ...store.solutions.query import solution_row, solution_rows
from ...store.solutions.shifts import drifts_by_id, stored_drift
from ...store.solutions.timeline import Timeline
from ..lamps import lamp_offsets
from .shift import Reference, load_seen

if TYPE_CHECKING:
    import pandas as pd


def drift_table(tx: Transaction, which: Filter, reference: int | None, by_order: bool) -> pd.DataFrame:
    """Return a table of the selected solutions' drifts from their reference, in order of setup and time.

    The reference is the setup's first accepted solution, unless `reference` names one; then only its setup is listed.
    With `by_order` there is a row for each order of each solution. Raise BadRequest if the named reference is rejected
    or of another setup.
    """
    import pandas as pd

    setups = find_setups(tx, which.setup)
    if reference is not None:
        row = solution_row(tx, reference)
        if row.setup_id not in setups or row.status == REJECTED:
            raise BadRequest(f"solution {reference} is rejected or of another setup, so it cannot be the reference")
        setups = {row.setup_id: setups[row.setup_id]}
    # With no setups, one that does not exist gives the table its columns.
    tables = [
        setup_table(timeline, name, replace(which, setup=None), reference, by_order)
        for setup_id, name in (setups or {0: ""}).items()
        for timeline in Timeline(tx, setup_id).kinds()
    ]
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    if not by_order:  # last, so that the columns of earlier releases keep their places in a CSV file
        table["resolving_power"] = table.pop("resolving_power")
    return table.sort_values(["setup", "observed_at"], kind="stable", ignore_index=True)


def drift_of(timeline: Timeline, rows: Sequence[SolutionRow]) -> np.ndarray:
    """Return the drifts in m/s of a few accepted solutions of one kind of light source.

    For one lamp, their differences are the same as in `drift_table`.
    """
    tx, reference_id = timeline.tx, timeline.first_accepted() or 0
    drifts = drifts_by_id(tx, reference_id, [row.id for row in rows])
    if lacking := [row.id for row in rows if row.id not in drifts]:
        reference = Reference.load(tx, reference_id)
        drifts |= {each: reference.shift(load_seen(tx, each)).drift_m_s for each in lacking}
    return np.array([drifts[row.id] for row in rows], float)


def setup_table(timeline: Timeline, name: str, which: Filter, reference_id: int | None, by_order: bool) -> pd.DataFrame:
    """Return the rows of `drift_table` for one setup's lamps, or for its combs and etalons.

    `name` fills the `setup` column. With no `reference_id`, drift is measured from the first accepted lamp solution, if
    there is one.
    """
    import pandas as pd

    tx, light, named = timeline.tx, timeline.light or LAMP, reference_id
    if reference_id is None or not solution_row(tx, reference_id).light.is_judged_with(light):
        reference_id = timeline.first_accepted()
    table = stored_drift(timeline, reference_id, which)
    boundaries = pd.DatetimeIndex(timeline.boundaries, dtype=table.observed_at.dtype)
    table.insert(2, "setup", name)
    table.insert(5, "epoch", boundaries.searchsorted(table.observed_at, "right") + 1)
    table["reference_id"] = pd.Series(reference_id, table.index, "Int64")
    table = _by_order(tx, table, reference_id) if by_order else _completed(tx, table, reference_id)
    table["cavity_m_s"] = np.nan
    zero = named or timeline.of(LAMP).first_accepted()
    if reference_id and zero and zero != reference_id:
        # Each kind is measured against its own first frame, which is then put on the scale of the other's.
        link = Reference.load(tx, zero).shift(load_seen(tx, reference_id))
        table["drift_m_s"] += link.drift_m_s or 0
        table["drift_px"] += link.drift_px or 0
    if light.has_modes and reference_id:
        table["cavity_m_s"] = _cavity_changes(tx, table.id.tolist(), reference_id)
        return table.assign(lamp_offset_m_s=0.0)
    return _without_lamps(timeline, table, reference_id)


def _cavity_changes(tx: Transaction, ids: list[int], reference_id: int) -> np.ndarray:
    """Return how far each etalon's lines had moved against the lamp when its cavity was last measured.

    The values are in m/s, relative to the reference's cavity; NaN where there is no cavity.
    """
    measured_on = {each: row.cavity_from or each for each, row in solution_rows(tx, [*ids, reference_id]).items()}
    cavities = {each: load_cavity(tx, each) for each in set(measured_on.values())}
    first = cavities[measured_on[reference_id]]
    changes = {each: cavity.change_m_s(first) if cavity and first else np.nan for each, cavity in cavities.items()}
    return np.array([changes[measured_on[each]] for each in ids], float)


def _without_lamps(timeline: Timeline, table: pd.DataFrame, reference_id: int | None) -> pd.DataFrame:
    """Take each lamp's own offset out of the drift. It is measured on the whole setup, whatever part is listed."""
    table["lamp_offset_m_s"], tx = 0.0, timeline.tx
    lamp = frame_row(tx, solution_row(tx, reference_id).frame_id).lamp if reference_id else None
    if not reference_id or not (table.lamp.notna() & (table.lamp != lamp)).any():
        return table
    arcs = stored_drift(timeline, reference_id, Filter(status=ACCEPTED)).dropna(subset="lamp")
    arcs = _completed(tx, arcs, reference_id).dropna(subset="drift_m_s")
    for name, (offset, error) in lamp_offsets(arcs, lamp).items() if len(arcs) else ():
        own = table.lamp == name
        table.loc[own, "drift_px"] *= 1 - offset / table.drift_m_s[own].where(table.drift_m_s[own] != 0, np.inf)
        table.loc[own, "drift_m_s"] -= offset
        table.loc[own, "drift_err_m_s"] = np.hypot(table.drift_err_m_s[own], error)
        table.loc[own, "lamp_offset_m_s"] = offset
    return table


def _completed(tx: Transaction, table: pd.DataFrame, reference_id: int | None) -> pd.DataFrame:
    """Return the table, after measuring the shifts that are not stored."""
    import pandas as pd

    lacking = table.id[table.n_shared.isna()]
    if reference_id and len(lacking):
        reference = Reference.load(tx, reference_id)
        shifts = {index: asdict(reference.shift(load_seen(tx, int(id)))) for index, id in lacking.items()}
        table.update(pd.DataFrame.from_dict(shifts, "index", float))
    return table


def _by_order(tx: Transaction, table: pd.DataFrame, reference_id: int | None) -> pd.DataFrame:
    """Expand a table of drift to a row for each order of each solution, with that order's own shift."""
    found: list[tuple[int, int, Shift]] = []
    if reference_id:
        reference = Reference.load(tx, reference_id)
        for index, id in table.id.items():
            found += [(index, *each) for each in reference.shift_by_order(load_seen(tx, int(id))).items()]
    about = ["id", "file", "setup", "observed_at", "status", "epoch", "reference_id", "lamp", "source"]
    table = table.loc[[index for index, _, _ in found], about].reset_index(drop=True)
    table["order"] = np.array([order for _, order, _ in found], int)
    for name in ("drift_m_s", "drift_err_m_s", "drift_px", "n_shared"):
        table[name] = np.array([getattr(shift, name) for _, _, shift in found], int if name == "n_shared" else float)
    return table
