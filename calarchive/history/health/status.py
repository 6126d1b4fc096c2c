"""Summarise each setup in one row: whether it has a recent good arc, and whether that is like the ones before."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ...options import OLD_HOURS
from ...solver.model.medium import C_M_S
from ...store.database import Transaction
from ...store.decisions import retired_since
from ...store.rows import ACCEPTED, REJECTED, SUSPECT, SolutionRow
from ...store.setups import setups_in_use
from ...store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline
from ..drift.table import drift_of
from ..policy import policy_of
from .slow import Change, in_words, slow_changes

if TYPE_CHECKING:
    import pandas as pd

# Accepted arcs that make "the usual".
USUAL = 20
# An arc that is not accepted needs attention until the setup has a good one taken this much later.
NEXT_NIGHT = timedelta(hours=20)
# Scatter up, or lines down, by this factor: short of making an arc suspect, but how a dying lamp first shows.
WORSE = 1.5
# Lamps or etalons have stopped, while the others go on, after this long and after twice their longest recent pause.
# An etalon is missed only if it was used on this many nights, and only for so long: lamps do not need it.
PAUSE, LEAST_NIGHTS, FORGOTTEN = timedelta(days=7), 3, timedelta(days=90)
# What may need attention, by the names that programs see, in the order that it is said.
CONCERNS = ("no_arc", "suspect", "rejected", "break", "jump", "scatter", "lines", "fading", "focus", "stopped", "old")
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
    "source": "object",
}


@dataclass
class _Status:
    figures: dict[str, Any] = field(default_factory=dict)
    concerns: dict[str, str] = field(default_factory=dict)
    """The message for each concern, by its name in `CONCERNS`."""


def status_table(tx: Transaction, setup: str | None, at: datetime, max_age_hours: float | None) -> pd.DataFrame:
    """Return each setup's status. Without `max_age_hours`, an arc is old by the setup's policy, or by `OLD_HOURS`."""
    import pandas as pd

    rows = []
    for setup_id, name in setups_in_use(tx, setup).items():
        timeline = Timeline(tx, setup_id)
        limits = (max_age_hours, policy_of(timeline)["max_age_hours"], OLD_HOURS)
        status = _status(timeline, at, next(each for each in limits if each is not None))
        retired = is_retired(timeline, at)
        concerns = {name: status.concerns[name] for name in CONCERNS if name in status.concerns and not retired}
        said = {"attention": "; ".join(concerns.values()) or None, "concerns": list(concerns), "retired": retired}
        rows.append({"setup": name} | status.figures | said)
    return pd.DataFrame(
        {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    )


def is_retired(timeline: Timeline, at: datetime) -> bool:
    """Return whether a setup is retired at this time. An arc taken after its retirement puts it in use again."""
    since = retired_since(timeline.tx, [timeline.setup_id, timeline.parent_id], at)
    return since is not None and not timeline.has(Only(since=since + timedelta.resolution, until=at))


def _status(timeline: Timeline, at: datetime, max_age_hours: float) -> _Status:
    """Work out one setup's figures and concerns at a time."""
    good, status = timeline.around(at, USUAL + 1, ONLY_ACCEPTED)[0], _Status()
    figures, concerns = status.figures, status.concerns
    concerns |= {} if good else {"no_arc": "no accepted arc"}
    since = good[-1].observed_at - NEXT_NIGHT + timedelta.resolution if good else None
    for bad in (SUSPECT, REJECTED):
        figures[f"n_{bad}"] = count = timeline.count(Only((bad,), since=since, until=at))
        concerns |= {bad: f"{count} {bad}"} if count else {}
    if not good:
        return status
    last = good[-1]
    figures |= {name: getattr(last, name) for name in ("id", "observed_at", "scatter_m_s", "n_lines", "source")}
    figures["resolving_power"] = round(C_M_S / (last.fwhm_px * last.pixel_m_s), -1) if last.fwhm_px else None
    figures |= {
        "age_hours": (at - last.observed_at).total_seconds() / 3600,
        "epoch": timeline.of(last.light).epoch(last.observed_at),
    }
    if figures["age_hours"] > max_age_hours:
        days = figures["age_hours"] / 24
        concerns["old"] = "no good arc for " + (f"{days:.1f} days" if days < 730 else f"{days / 365.25:.1f} years")
    if any(last.observed_at < each <= at for each in timeline.breaks):
        concerns["break"] = "no good arc since the declared break"
    # A jump is known only once a second arc confirms it.
    for each in good:
        if each.starts_epoch and (each in good[-2:] or each.observed_at > last.observed_at - NEXT_NIGHT):
            concerns["jump"] = "it has just jumped to a new epoch" + _size_of_jump(timeline.of(each.light), each)
    # Each light is looked at, so that a night of etalons or a spare lamp does not hide a dying one.
    recent = [(kind, arcs) for kind in timeline.kinds() if (arcs := kind.around(at, USUAL + 1, ONLY_ACCEPTED)[0])]
    lights = [(kind, arc) for kind, arcs in recent for arc in _in_use(arcs) if not _is_forgotten(kind, arc, last)]
    for kind, arc in lights:
        light = _light_named(arc) if len(lights) > 1 or arc.light.has_modes else "lamp"
        usual, said = _against_the_usual(kind, arc)
        figures |= usual if arc.id == last.id else {}
        changes = slow_changes(kind, arc)
        said |= {name: in_words(name, each, light) for name, each in changes.items() if each.is_clear}
        for name, words in said.items():
            if len(lights) > 1 and name != "fading":
                words += f" for the {light}"
            concerns[name] = "; ".join(filter(None, (concerns.get(name), words)))
        _keep_worst(figures, changes)
    for kind, arcs in recent:
        if _has_stopped(arcs, last) and not _is_forgotten(kind, arcs[-1], last):
            days = (at - arcs[-1].observed_at).days
            concerns["stopped"] = f"no good frame of the {_light_named(arcs[-1])} for {days} days"
    return status


def _in_use(arcs: list[SolutionRow]) -> list[SolutionRow]:
    """Return the last arc of each lamp, less those of lamps that the latest lamp has replaced."""
    newest = next(each for each in arcs if each.lamp == arcs[-1].lamp)
    since = min(newest.observed_at, arcs[-1].observed_at - NEXT_NIGHT)
    return list({each.lamp: each for each in arcs if each.observed_at >= since}.values())


def _is_forgotten(timeline: Timeline, arc: SolutionRow, last: SolutionRow) -> bool:
    """Return whether `arc` is of a comb or an etalon, and lies long before `last` or across a break from it."""
    is_past = any(arc.observed_at < each <= last.observed_at for each in timeline.breaks)
    return arc.light.has_modes and (is_past or last.observed_at - arc.observed_at > FORGOTTEN)


def _has_stopped(arcs: list[SolutionRow], last: SolutionRow) -> bool:
    """Return whether the light source of `arcs` has been unused for unusually long before the `last` arc.

    A comb or an etalon counts only if it was in regular use.
    """
    pauses = [new.observed_at - old.observed_at for old, new in pairwise(arcs)]
    is_habit = len(arcs) > USUAL or len({each.observed_at.date() for each in arcs}) >= LEAST_NIGHTS
    is_late = last.observed_at - arcs[-1].observed_at > max([PAUSE, *(2 * each for each in pauses)])
    return is_late and (is_habit or not arcs[-1].light.has_modes)


def _light_named(arc: SolutionRow) -> str:
    return arc.light.name if arc.light.has_modes else f"{arc.source} lamp {arc.lamp_name}".strip()


def _keep_worst(figures: dict[str, Any], changes: dict[str, Change]) -> None:
    """Update the brightness and width ratios in `figures` where these changes are worse."""
    for name, concern, worst in (("brightness_ratio", "fading", min), ("width_ratio", "focus", max)):
        if concern in changes:
            figures[name] = worst(changes[concern].ratio, figures.get(name, changes[concern].ratio))


def _size_of_jump(timeline: Timeline, arc: SolutionRow) -> str:
    """Return the step in drift at an arc as the end of a message, such as ", by +40 m/s"; or "" if unknown."""
    before = timeline.around(arc.observed_at - timedelta.resolution, 1, ONLY_ACCEPTED)[0]
    steps = np.diff(drift_of(timeline, [*before, arc]))
    return f", by {steps[0]:+.0f} m/s" if len(steps) and np.isfinite(steps[0]) else ""


def _against_the_usual(timeline: Timeline, arc: SolutionRow) -> tuple[dict[str, Any], dict[str, str]]:
    """Compare an arc with the accepted arcs before it, and return (figures by column, messages by concern).

    Only arcs of the same source are used, since a lamp always has more scatter than an etalon.
    """
    good = timeline.around(arc.observed_at, USUAL + 1, Only((ACCEPTED,), arc.source))[0]
    if len(good) < 2:
        return {}, {}
    # `drift` takes a lamp's own offset out, so only between arcs of one lamp are these steps the same as its own.
    same_lamp = [each for each in good if each.lamp == arc.lamp]
    good = same_lamp if len(same_lamp) > 1 else good
    steps = np.diff(drift_of(timeline, good))
    known = abs(steps[:-1][np.isfinite(steps[:-1])])
    scatter, n_lines = np.median([(each.scatter_m_s, each.n_lines) for each in good[:-1]], axis=0)
    figures = {"step_m_s": steps[-1], "usual_step_m_s": np.median(known) if len(known) else None}
    concerns = {"scatter": "the scatter is up"} if arc.scatter_m_s > WORSE * scatter else {}
    concerns |= {"lines": "it has fewer lines"} if arc.n_lines < n_lines / WORSE else {}
    return figures | {"usual_scatter_m_s": scatter, "usual_n_lines": int(n_lines)}, concerns
