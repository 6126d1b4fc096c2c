"""The quality figures of a setup's arcs over time, which the health page and `status --plot` draw."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

from ...store.database import Transaction
from ...store.rows import ACCEPTED, REJECTED
from ...store.setups import find_setups
from ...store.solutions.listing import Filter, list_solutions
from ...store.solutions.timeline import Timeline
from ..drift.table import drift_table

if TYPE_CHECKING:
    import pandas as pd

# Each has a panel below the drift's, if any arc has a value for it.
FIGURES = {
    "resolving_power": "Resolving power",
    "brightness_percent": "Lamp brightness [% of median]",
    "n_lines": "Number of lines",
    "scatter_m_s": "Scatter [m/s]",
    "temperature_c": "Temperature [°C]",
    "pressure_hpa": "Pressure [hPa]",
}
COLUMNS = ["id", "setup", "observed_at", "status", "source", "epoch", "drift_m_s", "drift_err_m_s", *FIGURES]


def health_table(tx: Transaction, which: Filter) -> pd.DataFrame:
    """Return a table of the selected arcs' drift and quality figures, in order of setup and time.

    A rejected arc has a row with no figures. `attrs["breaks"]` has each setup's declared breaks.
    """
    import pandas as pd

    table = drift_table(tx, which, None, False)
    good = table.brightness_ratio.where(table.status == ACCEPTED)
    usual = good.groupby([table.setup, table.source, table.lamp.fillna("")]).transform("median")
    table = table.assign(brightness_percent=100 * table.brightness_ratio / usual)[COLUMNS]
    if which.status in (None, REJECTED) and len(rejected := list_solutions(tx, replace(which, status=REJECTED))):
        rejected = rejected[["id", "setup", "observed_at", "status"]]
        table = pd.concat([table, rejected] if len(table) else [rejected], ignore_index=True).reindex(columns=COLUMNS)
        table = table.sort_values(["setup", "observed_at"], kind="stable", ignore_index=True)
    table = table.astype({"epoch": "Int64", "n_lines": "Int64"})
    table.attrs["breaks"] = {name: Timeline(tx, each).breaks for each, name in find_setups(tx, which.setup).items()}
    return table


def jumps_in(arcs: pd.DataFrame, breaks: list[datetime]) -> list[datetime]:
    """Return the times of the jumps in one setup's health table, other than those at a declared break.

    Each is midway between the last arc of an epoch and the first of the next, among the arcs of the commonest source.
    """
    # Lamps and etalons each count their own epochs.
    own = arcs[arcs.source == arcs.source.mode()[0]] if arcs.source.notna().any() else arcs[:0]
    starts = (own.epoch.diff().fillna(0) != 0).to_numpy(bool)
    gaps = zip(own.observed_at.shift()[starts], own.observed_at[starts], strict=True)
    return [old + (new - old) / 2 for old, new in gaps if not any(old < each <= new for each in breaks)]


def events_in(arcs: pd.DataFrame, breaks: dict[datetime, tuple[str, str]]) -> pd.DataFrame:
    """Return a table of one setup's jumps and declared breaks, with the step in the drift across each.

    `breaks` has who declared each, and why. The step is between the accepted arcs of the commonest lamp.
    """
    import pandas as pd

    good = arcs[(arcs.status == ACCEPTED) & arcs.drift_m_s.notna()]
    good = good[good.source == good.source.mode()[0]] if good.source.notna().any() else good
    events: list[tuple[datetime, str, str | None, str | None]]
    events = [(time, "jump", None, None) for time in jumps_in(arcs, list(breaks))]
    events += [(time, "declared break", by, reason) for time, (by, reason) in breaks.items()]
    table = pd.DataFrame(
        sorted(events, key=lambda each: each[0]), columns=["observed_at", "event", "made_by", "reason"]
    )
    table["observed_at"] = pd.to_datetime(table.observed_at, utc=True).astype("datetime64[us, UTC]")
    places = good.observed_at.searchsorted(table.observed_at) if len(good) else [0] * len(table)
    steps = good.drift_m_s.diff().tolist()
    return table.assign(step_m_s=pd.Series([steps[n] if n < len(steps) else None for n in places], dtype=float))
