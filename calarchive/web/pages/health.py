"""The overview of all setups, and each setup's health page."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Annotated
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Query, Response
from fastapi.responses import RedirectResponse

from ...archive import Archive
from ...exports.records import records
from ...history.drift.trends import trends
from ...store.solutions.listing import Filter
from ..parameters import MaxAge, Opened, Which, Zoned
from ..series import Series, SeveralSetups
from .forms import Form
from .tables import Table, Viewed, without_places

SETUPS = {"setup": "Setup", "attention": "State", "id": "Last good arc", "age_hours": "Its age"}
SETUPS |= {"step_m_s": "Last step [m/s]", "resolving_power": "Resolving power", "scatter_m_s": "Scatter [m/s]"}
SETUPS |= {"n_lines": "Lines"}
SOLUTIONS = {"id": "ID", "file": "File", "observed_at": "Taken [UTC]", "status": "Status", "source": "Lamp"}
SOLUTIONS |= {"epoch": "Epoch", "drift_m_s": "Drift [m/s]", "drift_err_m_s": "Its error", "n_lines": "Lines"}
SOLUTIONS |= {"scatter_m_s": "Scatter [m/s]", "reason": "Remark"}
EVENTS = {"observed_at": "When [UTC]", "event": "What", "step_m_s": "Step in the drift [m/s]"}
EVENTS |= {"made_by": "Declared by", "reason": "Why"}
TRENDS = {"sensor": "Sensor", "slope_m_s_per_unit": "Drift per unit [m/s]", "slope_err_m_s_per_unit": "Its error"}
TRENDS |= {"p_value": "By chance", "rms_m_s": "Drift [m/s rms]", "rms_left_m_s": "Unexplained [m/s rms]"}
router = APIRouter()


@router.get("/")
def overview(view: Viewed, archive: Opened, max_age_hours: MaxAge) -> Response:
    """Show a line for each setup, with what needs attention."""
    setups = archive.status(max_age_hours=max_age_hours)
    troubled = sum(bool(each["attention"]) for each in records(setups))
    return view.answer("overview", [Table("setups", "Setups", setups, SETUPS)], troubled=troubled)


@router.get("/drift")
def health(
    view: Viewed,
    archive: Opened,
    which: Which,
    max_age_hours: MaxAge,
    start: Annotated[str, Query(alias="from"), Zoned] = "",
    end: Annotated[str, Query(alias="to"), Zoned] = "",
) -> Response:
    """Show one setup's figures over time. `since` and `until` choose the arcs, and `from` and `to` zoom the charts."""
    form = Form(since=str(which.since or ""), until=str(which.until or ""), start=start, end=end)
    since, until = form.period("since", "until")
    which, zoom = replace(which, since=since, until=until), form.period("start", "end")
    try:
        series = Series.load(archive, which)
    except SeveralSetups:
        return RedirectResponse("/search?" + urlencode({"q": which.setup}), 303)
    arcs, states = series.arcs, archive.status(series.setup, max_age_hours=max_age_hours)
    named = partial(_with_files, archive, which)
    tables = [
        Table("solutions", "Solutions, latest first", arcs[::-1], SOLUTIONS, named),
        Table("events", "Jumps and declared breaks", _between(series.events, since, until)[::-1], EVENTS),
        Table("trends", "Drift against temperature and pressure", trends(arcs), TRENDS),
        Table("charts", "The arcs in view", _between(arcs, *zoom), {}, named),
        Table("sky", "The science frames in view", _between(series.sky, *zoom), {}, without_places),
    ]
    months = sorted(set(100 * arcs.observed_at.dt.year + arcs.observed_at.dt.month), reverse=True)
    return view.answer(
        "health",
        tables,
        form.status,
        about=series.setup,
        series=series,
        form=form,
        status=which.status,
        zoom=[each.timestamp() if each else "" for each in zoom],
        months=[f"{each // 100}-{each % 100:02}" for each in months],
        states=records(states[states.setup == series.setup]),
        sources=sorted(arcs.source.dropna().unique()),
    )


def _between(table: pd.DataFrame, start: datetime | None, end: datetime | None) -> pd.DataFrame:
    table = table[table.observed_at >= start] if start else table
    return table[table.observed_at <= end] if end else table


def _with_files(archive: Archive, which: Filter, arcs: pd.DataFrame) -> pd.DataFrame:
    """Return these arcs with their files and the reasons for their statuses."""
    if arcs.empty:
        return arcs.assign(file=None, reason=None)
    listed = archive.solutions(replace(which, since=arcs.observed_at.min(), until=arcs.observed_at.max()))
    return arcs.merge(listed[["id", "file", "reason"]], how="left", on="id")
