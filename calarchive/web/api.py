"""The JSON API for reading. Each route is one call on the archive, with the fields that the command line gives."""

from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse

from ..apply.render import choice_cards
from ..apply.wavelengths import Wavelengths
from ..exports.export import chosen_as_fits, describe, record_as_fits, record_cards
from ..exports.records import plain, records
from ..solver.model.medium import Medium
from ..wire.schemas import array, ref
from .parameters import How, MaxAge, Moment, Opened, Time, Which
from .series import Series
from .shapes import FITS, gives

Form = Annotated[Literal["json", "fits"] | None, Query(alias="format", description="Default: by the Accept header")]
router = APIRouter(prefix="/api")


@router.get("/setups", **gives(array(ref("Status"))))
def setups(archive: Opened, max_age_hours: MaxAge, at: Time = None) -> Response:
    """Each setup's last good arc against the usual, and what needs attention."""
    return JSONResponse(records(archive.status(at=at, max_age_hours=max_age_hours)))


@router.get("/solutions", **gives(array(ref("Solution"))))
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


@router.get("/solutions/{id}", **gives(ref("SolutionInFull")))
def solution(archive: Opened, id: int) -> Response:
    """One solution, with its checks and provenance."""
    return JSONResponse(describe(archive.show(id)))


@router.get("/solutions/{id}/lines", **gives(array(ref("Line"))))
def lines(archive: Opened, id: int, medium: Medium = "vacuum") -> Response:
    """A solution's matched lines."""
    return JSONResponse(records(archive.lines(id, medium=medium)))


@router.get("/solutions/{id}/wavelengths.fits", **gives(None, FITS))
def wavelengths(archive: Opened, id: int, medium: Medium = "vacuum") -> Response:
    """A solution's wavelengths as FITS, with WAVE, ORDERS and LINES."""
    content = record_as_fits(archive.show(id), archive.matched_lines(id), medium)
    headers = {"Content-Disposition": f'attachment; filename="solution_{id}.fits"'}
    return Response(content, media_type=FITS, headers=headers)


@router.get("/drift", **gives(array(ref("Drift"))))
def drift(archive: Opened, which: Which, reference: int | None = None, by_order: bool = False) -> Response:
    """Each solution's shift from its setup's first accepted one, or from the reference."""
    return JSONResponse(records(archive.drift(which, reference=reference, by_order=by_order)))


@router.get("/health", **gives(ref("Series")))
def figures(archive: Opened, which: Which) -> Response:
    """One setup's quality figures over time, by column, as its health page draws them."""
    return Response(Series.load(archive, which).as_json(), media_type="application/json")


@router.get("/wavelengths", **gives(ref("Wavelengths"), FITS))
def best_wavelengths(
    request: Request, archive: Opened, setup: str, at: Moment, rules: How, medium: Medium = "vacuum", form: Form = None
) -> Response:
    """The best calibration's wavelengths and errors in Å, by row and pixel, with its choice. As JSON or as FITS."""
    (found,) = archive.wavelengths(setup=setup, at=at, rules=rules, medium=medium)
    return wavelengths_as(form, found, request)


def wavelengths_as(form: str | None, found: Wavelengths, request: Request) -> Response:
    """Return a response with these wavelengths as FITS or JSON, chosen by `form` or else by the Accept header."""
    if form == "fits" or (form is None and FITS in request.headers.get("Accept", "")):
        choice = found.choice
        cards = record_cards(request.app.state.archive.show(choice.id)) | choice_cards(choice)
        content = chosen_as_fits(found.wavelengths, found.errors, found.orders, found.medium, cards, found.uid)
        return Response(content, media_type=FITS, headers={"Content-Disposition": 'attachment; filename="wave.fits"'})
    arrays = {"wavelengths": found.wavelengths, "errors": found.errors.round(9)}
    rows = {name: np.where(np.isfinite(each), each, np.array(None)).tolist() for name, each in arrays.items()}
    about = {"choice": plain(found.choice), "medium": found.medium, "orders": found.orders.tolist(), "uid": found.uid}
    return JSONResponse(about | rows)


@router.get("/best", **gives(array(ref("Choice"))))
def best(archive: Opened, setup: str, at: Moment, rules: How) -> Response:
    """The calibration for a setup at a time, with its candidates. 404, with the candidates, if none fits."""
    return JSONResponse(plain(archive.best(setup=setup, at=at, rules=rules)))
