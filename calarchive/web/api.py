"""The JSON API. Each route is one call on the archive, with the fields that the command line gives."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import JSONResponse

from ..apply.choice import Choice
from ..archive import Archive
from ..exports.export import describe, record_as_fits
from ..exports.records import plain, records
from ..options import Rules, Status
from ..solver.model.medium import Medium
from ..store.solutions.listing import Filter
from .series import Series

Time = Annotated[str | None, Query(description="UTC, as 2024-03-31T02:15:00, or an MJD")]
Rows = list[dict[str, Any]]
router = APIRouter(prefix="/api")


def _archive(request: Request) -> Archive:
    archive: Archive = request.app.state.archive
    return archive


def _max_age(request: Request) -> float | None:
    hours: float | None = request.app.state.max_age_hours
    return hours


def _filter(
    setup: Annotated[str | None, Query(description="A name, a part of one, or a pattern with *")] = None,
    since: Time = None,
    until: Time = None,
    status: Status | None = None,
) -> Filter:
    return Filter(setup=setup or None, since=since or None, until=until or None, status=status)


def _rules(
    max_age_hours: Annotated[float | Literal[""] | None, Query()] = None,
    before: bool | None = None,
    interpolate: bool | None = None,
    as_of: Time = None,
) -> Rules:
    age = None if max_age_hours == "" else max_age_hours  # as a form sends a field left empty
    return Rules(max_age_hours=age, before=before, interpolate=interpolate, as_of=as_of or None)


Opened = Annotated[Archive, Depends(_archive)]
MaxAge = Annotated[float | None, Depends(_max_age)]
Which = Annotated[Filter, Depends(_filter)]
How = Annotated[Rules, Depends(_rules)]


@router.get("/setups", response_model=Rows)
def setups(archive: Opened, max_age_hours: MaxAge, at: Time = None) -> Response:
    """Each setup's last good arc against the usual, and what needs attention."""
    return JSONResponse(records(archive.status(at=at, max_age_hours=max_age_hours)))


@router.get("/solutions", response_model=Rows)
def solutions(
    request: Request,
    archive: Opened,
    which: Which,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> Response:
    """Solutions in order of time. If there are more, the Link header has the next page."""
    rows = records(archive.solutions(which, limit=limit + 1, offset=offset))
    following = request.url.include_query_params(offset=offset + limit)
    return JSONResponse(rows[:limit], headers={"Link": f'<{following}>; rel="next"'} if len(rows) > limit else {})


@router.get("/solutions/{id}")
def solution(archive: Opened, id: int) -> dict[str, Any]:
    """One solution, with its checks and provenance."""
    return describe(archive.show(id))


@router.get("/solutions/{id}/lines", response_model=Rows)
def lines(archive: Opened, id: int, medium: Medium = "vacuum") -> Response:
    """A solution's matched lines."""
    return JSONResponse(records(archive.lines(id, medium=medium)))


@router.get("/solutions/{id}/wavelengths.fits", response_class=Response)
def wavelengths(archive: Opened, id: int, medium: Medium = "vacuum") -> Response:
    """A solution's wavelengths as FITS, with WAVE, ORDERS and LINES."""
    content = record_as_fits(archive.show(id), archive.matched_lines(id), medium)
    headers = {"Content-Disposition": f'attachment; filename="solution_{id}.fits"'}
    return Response(content, media_type="application/fits", headers=headers)


@router.get("/drift", response_model=Rows)
def drift(archive: Opened, which: Which, reference: int | None = None, by_order: bool = False) -> Response:
    """Each solution's shift from its setup's first accepted one, or from the reference."""
    return JSONResponse(records(archive.drift(which, reference=reference, by_order=by_order)))


@router.get("/health")
def figures(archive: Opened, which: Which) -> Response:
    """One setup's quality figures over time, by column, as its health page draws them."""
    return Response(Series.load(archive, which).as_json(), media_type="application/json")


@router.get("/wavelengths")
def best_wavelengths(
    archive: Opened,
    setup: str,
    at: Annotated[str, Query(description="Mid-exposure, UTC")],
    rules: How,
    medium: Medium = "vacuum",
) -> Response:
    """The best calibration's wavelengths and errors in Å, by row and pixel, with its choice."""
    (found,) = archive.wavelengths(setup=setup, at=at, rules=rules, medium=medium)
    arrays = {"wavelengths": found.wavelengths, "errors": found.errors.round(9)}
    rows = {name: np.where(np.isfinite(each), each, np.array(None)).tolist() for name, each in arrays.items()}
    return JSONResponse({"choice": plain(found.choice), "medium": medium, "orders": found.orders.tolist()} | rows)


@router.get("/best", response_model=list[Choice])
def best(
    archive: Opened, setup: str, at: Annotated[str, Query(description="Mid-exposure, UTC")], rules: How
) -> Response:
    """The calibration for a setup at a time, with its candidates. 404, with the candidates, if none fits."""
    return JSONResponse(plain(archive.best(setup=setup, at=at, rules=rules)))
