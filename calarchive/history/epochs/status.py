"""Each setup in one row: is there a recent good arc, and is it like the ones before?"""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from ...store.database import Transaction
from ...store.rows import ACCEPTED, REJECTED, SUSPECT, SolutionRow
from ...store.setups import setups_in_use
from ...store.solutions.fingerprint import distances
from ...store.solutions.query import Extra
from ...store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline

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


def status_table(tx: Transaction, setup: str | None, at: datetime, max_age_hours: float) -> pd.DataFrame:
    import pandas as pd

    setups = setups_in_use(tx, setup).items()
    rows = [{"setup": name} | _status(Timeline(tx, each), at, max_age_hours) for each, name in setups]
    return pd.DataFrame(
        {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    )


def _status(timeline: Timeline, at: datetime, max_age_hours: float) -> dict[str, Any]:
    good = timeline.around(at, USUAL + 1, ONLY_ACCEPTED)[0]
    since = good[-1].observed_at - ONE_NIGHT + timedelta.resolution if good else None
    bad = timeline.rows(Only((SUSPECT, REJECTED), since=since, until=at))
    counts = {status: sum(each.status == status for each in bad) for status in (SUSPECT, REJECTED)}
    row: dict[str, Any] = {f"n_{status}": count for status, count in counts.items()}
    concerns = [f"{count} {status}" for status, count in counts.items() if count]
    if not good:
        return row | {"attention": "; ".join(["no accepted arc", *concerns])}
    last = good[-1]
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
    # Each kind has its last arc looked at, so that a night of etalons does not hide a dying lamp.
    for latest in (each for kind in timeline.kinds() for each in kind.around(at, 1, ONLY_ACCEPTED)[0]):
        usual = _usual(timeline, latest)
        row |= usual if latest.id == last.id else {}
        if usual and latest.observed_at > last.observed_at - timedelta(hours=max_age_hours):
            concerns += ["the scatter is up"] * int(latest.scatter_m_s > WORSE * usual["usual_scatter_m_s"])
            concerns += ["it has fewer lines"] * int(latest.n_lines < usual["usual_n_lines"] / WORSE)
    return row | {"attention": "; ".join(dict.fromkeys(concerns)) or None}


def _usual(timeline: Timeline, arc: SolutionRow) -> dict[str, Any]:
    """From the arcs before it that the same source lit: a lamp always has more scatter than an etalon."""
    good = timeline.around(arc.observed_at, USUAL + 1, Only((ACCEPTED,), arc.source), Extra.FINGERPRINT)[0]
    if len(good) < 2:
        return {}
    steps = np.diagonal(distances([each.fingerprint for each in good]).shift, 1)
    known = abs(steps[:-1][np.isfinite(steps[:-1])])
    return {
        "step_m_s": steps[-1],
        "usual_step_m_s": np.median(known) if len(known) else None,
        "usual_scatter_m_s": np.median([each.scatter_m_s for each in good[:-1]]),
        "usual_n_lines": int(np.median([each.n_lines for each in good[:-1]])),
    }
