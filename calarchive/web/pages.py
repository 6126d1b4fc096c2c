"""The pages."""

from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from ..apply.choice import NoCalibration
from ..errors import BadRequest
from ..exports.export import describe
from ..exports.records import plain, records
from ..history.drift.trends import trends
from ..plots.style import DRAWING, render
from ..times import iso, now
from .parameters import How, MaxAge, Opened, Which, Zoned
from .rendering import page
from .series import Series

ROWS_PER_PAGE = 100
router = APIRouter(include_in_schema=False)
Page = Annotated[int, Query(alias="page", ge=1, le=10**6)]


def _paged(table: Any, number: int) -> dict[str, Any]:
    rows = records(table.iloc[(number - 1) * ROWS_PER_PAGE : number * ROWS_PER_PAGE])
    return {"rows": rows, "number": number, "pages": -(-len(table) // ROWS_PER_PAGE)}


@router.get("/")
def overview(request: Request, archive: Opened, max_age_hours: MaxAge) -> Response:
    return page(request, "overview", setups=records(archive.status(max_age_hours=max_age_hours)))


@router.get("/drift")
def health(request: Request, archive: Opened, which: Which, max_age_hours: MaxAge, number: Page = 1) -> Response:
    series = Series.load(archive, which)
    arcs, states = series.arcs, archive.status(series.setup, max_age_hours=max_age_hours)
    found = {
        "states": records(states[states.setup == series.setup]),
        "sources": sorted(arcs.source.dropna().unique()),
        "trends": records(trends(arcs)),
        "solutions": (solutions := _paged(arcs[::-1], number)),
    }
    if rows := solutions["rows"]:  # the files' names and the reasons are read for this page alone
        times = arcs.observed_at[arcs.id.isin([rows[0]["id"], rows[-1]["id"]])]
        listed = records(archive.solutions(replace(which, since=times.min(), until=times.max())))
        more = {row["id"]: row for row in listed}
        solutions["rows"] = [{"file": None, "reason": None} | more.get(row["id"], {}) | row for row in rows]
    return page(request, "health", which=which, series=series, **found)


@router.get("/solutions/{id}")
def solution(request: Request, archive: Opened, id: int, number: Page = 1) -> Response:
    record = archive.show(id)
    return page(
        request, "solution", facts=describe(record), header=record.header, lines=_paged(archive.lines(id), number)
    )


@router.get("/solutions/{id}/plot.png")
def plot(archive: Opened, id: int, diagnostics: bool = False) -> Response:
    with DRAWING:
        return Response(render(archive.plot(id, diagnostics=diagnostics), "png"), media_type="image/png")


@router.get("/best")
def best(request: Request, archive: Opened, rules: How, setup: str = "", at: Annotated[str, Zoned] = "") -> Response:
    form: dict[str, Any] = {"setups": archive.setups(), "setup": setup, "at": at or iso(now())[:19], "rules": rules}
    if not (setup and at):
        return page(request, "best", **form)
    try:
        choice = plain(archive.best(setup=setup, at=at, rules=rules)[0])
    except NoCalibration as error:
        return page(request, "best", 404, **form, problem=str(error), candidates=plain(error.candidates))
    except BadRequest as error:
        return page(request, "best", 400, **form, problem=str(error))
    return page(request, "best", **form, choice=choice, candidates=choice["candidates"])


@router.get("/api")
def routes(request: Request) -> Response:
    return page(request, "api", paths=request.app.openapi()["paths"])
