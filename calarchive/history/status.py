"""Each setup in one row: is there a recent good arc, and is it like the ones before?"""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import Connection

from ..store import models as m
from ..store.fingerprint import distances
from ..store.listing import setups_in_use
from .timeline import Timeline

if TYPE_CHECKING:
    import pandas as pd

# Accepted arcs that make "the usual".
USUAL = 20
# An arc that is not accepted needs attention until the setup has a good one taken this much later.
ONE_NIGHT = timedelta(hours=20)
# Scatter up, or lines down, by this factor: short of making an arc suspect, but how a dying lamp first shows.
WORSE = 1.5
COLUMNS = {
    "setup": "object",
    "id": "Int64",
    "observed_at": "datetime64[us, UTC]",
    **dict.fromkeys(("age_hours", "step_m_s", "usual_step_m_s", "scatter_m_s", "usual_scatter_m_s"), "float64"),
    **dict.fromkeys(("n_lines", "usual_n_lines", "epoch", "n_suspect", "n_rejected"), "Int64"),
    "attention": "object",
}


def status_table(connection: Connection, setup: str | None, at: datetime, max_age_hours: float) -> pd.DataFrame:
    import pandas as pd

    setups = setups_in_use(connection, setup).items()
    rows = [{"setup": name} | _status(Timeline(connection, each), at, max_age_hours) for each, name in setups]
    return pd.DataFrame(
        {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    )


def _status(timeline: Timeline, at: datetime, max_age_hours: float) -> dict[str, Any]:
    s = m.Solution
    good, _ = timeline.around(
        timeline.accepted(m.Detail.fingerprint, s.scatter_m_s, s.n_lines).join(m.Detail), at, USUAL + 1
    )
    recent = timeline.select().where(s.observed_at <= at, s.status.in_([m.SUSPECT, m.REJECTED]))
    bad = list(
        timeline.connection.execute(recent.where(s.observed_at > good[-1].observed_at - ONE_NIGHT) if good else recent)
    )
    counts = {status: sum(each.status == status for each in bad) for status in (m.SUSPECT, m.REJECTED)}
    row: dict[str, Any] = {f"n_{status}": count for status, count in counts.items()}
    concerns = [f"{count} {status}" for status, count in counts.items() if count]
    if not good:
        return row | {"attention": "; ".join(["no accepted arc", *concerns])}
    last, earlier = good[-1], good[:-1]
    row |= {name: getattr(last, name) for name in ("id", "observed_at", "scatter_m_s", "n_lines")}
    row |= {"age_hours": (at - last.observed_at).total_seconds() / 3600, "epoch": timeline.epoch(last.observed_at)}
    if row["age_hours"] > max_age_hours:
        days = row["age_hours"] / 24
        concerns.append(
            f"no good arc for {days:.1f} days" if days < 730 else f"no good arc for {days / 365.25:.1f} years"
        )
    if timeline.epoch(at) != row["epoch"] and any(last.observed_at < each <= at for each in timeline.breaks):
        concerns.append("no good arc since the declared break")
    # A jump is known only once a second arc confirms it.
    if any(
        each.starts_epoch and (each in good[-2:] or each.observed_at > last.observed_at - ONE_NIGHT) for each in good
    ):
        concerns.append("it has just jumped to a new epoch")
    if earlier:
        steps = np.diagonal(distances([each.fingerprint for each in good]).shift, 1)
        row["step_m_s"], known = steps[-1], abs(steps[:-1][np.isfinite(steps[:-1])])
        row["usual_step_m_s"] = np.median(known) if len(known) else None
        row["usual_scatter_m_s"] = np.median([each.scatter_m_s for each in earlier])
        row["usual_n_lines"] = int(np.median([each.n_lines for each in earlier]))
        concerns += ["the scatter is up"] * int(last.scatter_m_s > WORSE * row["usual_scatter_m_s"])
        concerns += ["it has fewer lines"] * int(last.n_lines < row["usual_n_lines"] / WORSE)
    return row | {"attention": "; ".join(concerns) or None}
