"""The query parameters that several routes share, and a check for mistyped parameter names."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request
from pydantic import AfterValidator

from ..archive import Archive
from ..errors import BadRequest
from ..options import Rules, Status
from ..store.solutions.listing import Filter

# A time of day, and then a zone after a space. After a date and a space, "08 02" is hours and minutes.
_LOST_PLUS = re.compile(r"(\dT\d\d?(?::[\d:.,]+)?|\d \d\d?(?::[\d:.,]+|(?= \d\d:))) +(\d\d(?::?\d\d)?)$", re.IGNORECASE)
# Those that ask for what a GET cannot do.
_ONLY_IN_A_POST = ("record", "zero_point", "name", "instrument", "observed_at")


def _with_plus(time: str | None) -> str | None:
    """Put back the + of a time zone, which a URL turns into a space unless it is written as %2B."""
    return time and re.sub(_LOST_PLUS, r"\1+\2", time.strip())


Zoned = AfterValidator(_with_plus)
Time = Annotated[str | None, Query(description="UTC, as 2024-03-31T02:15:00; or with a zone; or an MJD"), Zoned]
Moment = Annotated[str, Query(description="Mid-exposure, in UTC or with a zone"), Zoned]


async def refuse_slips(request: Request) -> None:
    """Raise `BadRequest` for a query parameter that the route does not have, since it would be ignored.

    A GET may still carry one that is unlike any of the route's, as programs add them to get past a cache.
    """
    known = list(_query_names(request.scope["route"].dependant))
    for name in (each for each in request.query_params if each not in known):
        plain = re.sub(r"[\W_]+", "_", name.lower()).strip("_")
        near = get_close_matches(plain, known, 1) or [
            e for e in known if e.startswith(plain) or plain.startswith(e + "_")
        ]
        near = near or [each for each in known if plain in each.split("_")]
        if request.method == "GET" and plain in _ONLY_IN_A_POST:
            raise BadRequest(f"a GET has no parameter {name!r}; the page /api lists those of each route")
        if near and len(plain) > 1:
            raise BadRequest(f"there is no parameter {name!r}; did you mean {near[0]}?")
        if request.method == "POST":
            raise BadRequest(f"there is no parameter {name!r}; this route takes {', '.join(known) or 'none'}")


def _query_names(dependant: Any) -> Iterator[str]:
    """Yield the names of the query parameters of a FastAPI route and of all its dependencies."""
    yield from (each.alias for each in dependant.query_params)
    for each in dependant.dependencies:
        yield from _query_names(each)


async def _archive(request: Request) -> Archive:
    archive: Archive = request.app.state.archive
    return archive


async def _max_age(request: Request) -> float | None:
    hours: float | None = request.app.state.max_age_hours
    return hours


async def _filter(
    setup: Annotated[str | None, Query(description="A name, a part of one, or a pattern with *")] = None,
    since: Time = None,
    until: Time = None,
    status: Status | None = None,
) -> Filter:
    return Filter(setup=setup or None, since=since or None, until=until or None, status=status)


async def _rules(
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
