"""The pages. Templates escape everything that they are given."""

from datetime import timedelta
from pathlib import Path, PurePath
from typing import Annotated, Any

import jinja2
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse

from ..apply.choice import NoCalibration
from ..errors import BadRequest
from ..exports.export import describe
from ..exports.records import cell, plain, records
from ..history.drift.trends import trends
from ..plots.style import DRAWING, render
from ..times import iso, now
from .api import How, Opened, Which
from .chart import WIDTHS, drift_chart

ROWS_PER_PAGE = 100
SPANS = {"week": timedelta(days=7), "month": timedelta(days=31), "year": timedelta(days=366)}
router = APIRouter(include_in_schema=False)
templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True)
templates.globals["cell"] = cell
templates.filters["name"] = lambda path: PurePath(path).name
Page = Annotated[int, Query(alias="page", ge=1, le=10**6)]


def page(request: Request, name: str, code: int = 200, /, **values: Any) -> Response:
    return HTMLResponse(templates.get_template(f"{name}.html").render(request=request, **values), code)


def _paged(table: Any, number: int) -> dict[str, Any]:
    rows = records(table.iloc[(number - 1) * ROWS_PER_PAGE : number * ROWS_PER_PAGE])
    return {"rows": rows, "number": number, "pages": -(-len(table) // ROWS_PER_PAGE)}


@router.get("/")
def overview(request: Request, archive: Opened) -> Response:
    return page(request, "overview", setups=records(archive.status()))


@router.get("/drift")
def drift(request: Request, archive: Opened, which: Which, number: Page = 1) -> Response:
    table, solutions = archive.drift(which), archive.solutions(which)
    if which.setup in archive.setups():  # the name of a setup also matches the configurations that were found in it
        table, solutions = (each[each.setup == which.setup] for each in (table, solutions))
    if which.setup is None or table.setup.nunique() > 1:
        raise BadRequest("name one setup, as /drift?setup=NAME")
    solutions = solutions.merge(table[["id", "epoch", "drift_m_s", "drift_err_m_s"]].convert_dtypes(), "left")
    found = {
        "charts": {name: chart for name, width in WIDTHS.items() if (chart := drift_chart(table, width))},
        "recent": {
            name: iso(solutions.observed_at.max() - span)[:10] for name, span in SPANS.items() if len(solutions)
        },
        "trends": records(trends(table)),
        "solutions": _paged(solutions[::-1], number),
    }
    return page(request, "drift", which=which, **found)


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
def best(request: Request, archive: Opened, rules: How, setup: str = "", at: str = "") -> Response:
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
