"""Each setup in one row: is there a recent good arc, and is it like the ones before?"""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from ...solver.model.medium import C_M_S
from ...store.database import Transaction
from ...store.decisions import retired_at
from ...store.rows import ACCEPTED, REJECTED, SUSPECT, SolutionRow
from ...store.setups import setups_in_use
from ...store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline
from ..drift.table import drift_of
from .slow import in_words, slow_changes

if TYPE_CHECKING:
    import pandas as pd

# Accepted arcs that make "the usual".
USUAL = 20
# An arc that is not accepted needs attention until the setup has a good one taken this much later.
ONE_NIGHT = timedelta(hours=20)
# Scatter up, or lines down, by this factor: short of making an arc suspect, but how a dying lamp first shows.
WORSE = 1.5
# What may need attention, by the names that programs see.
CONCERNS = ("no_arc", "suspect", "rejected", "old", "break", "jump", "scatter", "lines", "fading", "focus")
COLUMNS = {
    "setup": "object",
    "id": "Int64",
    "observed_at": "datetime64[us, UTC]",
    **dict.fromkeys(("age_hours", "step_m_s", "usual_step_m_s", "scatter_m_s", "usual_scatter_m_s"), "float64"),
    **dict.fromkeys(("n_lines", "usual_n_lines", "epoch", "n_suspect", "n_rejected"), "Int64"),
    "attention": "object",
    "concerns": "object",
    "resolving_power": "Int64",
    **dict.fromkeys(("brightness_ratio", "width_ratio"), "float64"),
    "retired": "bool",
}


@dataclass
class _Status:
    figures: dict[str, Any] = field(default_factory=dict)
    concerns: dict[str, str] = field(default_factory=dict)
    """The words for each."""


def status_table(tx: Transaction, setup: str | None, at: datetime, max_age_hours: float) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for setup_id, name in setups_in_use(tx, setup).items():
        status = _status(timeline := Timeline(tx, setup_id), at, max_age_hours)
        concerns = {} if (retired := is_retired(timeline)) else status.concerns
        said = {"attention": "; ".join(concerns.values()) or None, "concerns": list(concerns), "retired": retired}
        rows.append({"setup": name} | status.figures | said)
    return pd.DataFrame(
        {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    )


def is_retired(timeline: Timeline) -> bool:
    """An arc that was taken later shows that it is in use again."""
    since = retired_at(timeline.tx, [timeline.setup_id, timeline.parent_id])
    return since is not None and not timeline.has(Only(since=since))


def _status(timeline: Timeline, at: datetime, max_age_hours: float) -> _Status:
    good, status = timeline.around(at, USUAL + 1, ONLY_ACCEPTED)[0], _Status()
    figures, concerns = status.figures, status.concerns
    concerns |= {} if good else {"no_arc": "no accepted arc"}
    since = good[-1].observed_at - ONE_NIGHT + timedelta.resolution if good else None
    for bad in (SUSPECT, REJECTED):
        figures[f"n_{bad}"] = count = timeline.count(Only((bad,), since=since, until=at))
        concerns |= {bad: f"{count} {bad}"} if count else {}
    if not good:
        return status
    last = good[-1]
    figures |= {name: getattr(last, name) for name in ("id", "observed_at", "scatter_m_s", "n_lines")}
    figures["resolving_power"] = round(C_M_S / (last.fwhm_px * last.pixel_m_s), -1) if last.fwhm_px else None
    figures |= {"age_hours": (at - last.observed_at).total_seconds() / 3600, "epoch": timeline.epoch(last.observed_at)}
    if figures["age_hours"] > max_age_hours:
        days = figures["age_hours"] / 24
        concerns["old"] = "no good arc for " + (f"{days:.1f} days" if days < 730 else f"{days / 365.25:.1f} years")
    if any(last.observed_at < each <= at for each in timeline.breaks):
        concerns["break"] = "no good arc since the declared break"
    # A jump is known only once a second arc confirms it.
    for each in good:
        if each.starts_epoch and (each in good[-2:] or each.observed_at > last.observed_at - ONE_NIGHT):
            concerns["jump"] = "it has just jumped to a new epoch" + _size_of_jump(timeline.of(each.light), each)
    # Each kind has its last arc looked at, so that a night of etalons does not hide a dying lamp.
    for kind in timeline.kinds():
        for latest in kind.around(at, 1, ONLY_ACCEPTED)[0]:
            own = _against_the_past(kind, latest)
            figures |= own.figures if latest.id == last.id else {}
            if latest.observed_at >= last.observed_at - timedelta(hours=max_age_hours) or not latest.light.has_modes:
                concerns |= own.concerns
    return status


def _size_of_jump(timeline: Timeline, arc: SolutionRow) -> str:
    before = timeline.around(arc.observed_at - timedelta.resolution, 1, ONLY_ACCEPTED)[0]
    steps = np.diff(drift_of(timeline, [*before, arc]))
    return f", by {steps[0]:+.0f} m/s" if len(steps) and np.isfinite(steps[0]) else ""


def _against_the_past(timeline: Timeline, arc: SolutionRow) -> _Status:
    """That of the same source: a lamp always has more scatter than an etalon."""
    good = timeline.around(arc.observed_at, USUAL + 1, Only((ACCEPTED,), arc.source))[0]
    if len(good) < 2:
        return _Status()
    # `drift` takes a lamp's own offset out, so only between arcs of one lamp are these steps the same as its own.
    same_lamp = [each for each in good if each.lamp == arc.lamp]
    steps = np.diff(drift_of(timeline, same_lamp))
    known = abs(steps[:-1][np.isfinite(steps[:-1])])
    scatter, n_lines = np.median([(each.scatter_m_s, each.n_lines) for each in good[:-1]], axis=0)
    changes = slow_changes(timeline, arc)
    figures = {
        "step_m_s": steps[-1] if len(steps) else None,
        "usual_step_m_s": np.median(known) if len(known) else None,
        "usual_scatter_m_s": scatter,
        "usual_n_lines": int(n_lines),
    }
    for name, concern in (("brightness_ratio", "fading"), ("width_ratio", "focus")):
        figures[name] = changes[concern].ratio if concern in changes else None
    concerns = {"scatter": "the scatter is up"} if arc.scatter_m_s > WORSE * scatter else {}
    concerns |= {"lines": "it has fewer lines"} if arc.n_lines < n_lines / WORSE else {}
    return _Status(figures, concerns | {name: in_words(name, each) for name, each in changes.items() if each.is_clear})
