"""Build the FastAPI application from its routes, middleware and error handlers."""

from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from ..archive import Archive, local_backend
from ..errors import CalarchiveError
from ..limits import Limits
from ..version import VERSION
from ..wire.schemas import Schemas
from . import access, api, monitoring, one_file, pages
from .operations import operations_router
from .parameters import refuse_slips
from .refusals import refuse
from .runner import Runner
from .shapes import REFUSED, SHAPES


def create_app(
    archive: Archive,
    max_age_hours: float | None = None,
    *,
    private: bool = False,
    limits: Limits | None = None,
    scheduler: str | None = None,
) -> FastAPI:
    """Return the FastAPI application that serves an archive. Close its `state.runner` when you are done with it.

    A setup needs attention if its last good arc is older than `max_age_hours`. A `private` server needs a token for
    reading too. `scheduler` is the address of a Dask cluster on which to solve ingested arcs.
    """
    runner, schemas = Runner(local_backend(archive), limits or Limits(), scheduler), Schemas()
    # FastAPI's own documentation pages load from a CDN.
    app = FastAPI(title="calarchive", version=VERSION, docs_url=None, redoc_url=None)
    app.state.archive, app.state.max_age_hours = archive, max_age_hours
    app.state.runner, app.state.is_private = runner, private
    routers = (api.router, one_file.router, monitoring.router, operations_router(schemas), pages.router, access.router)
    for each in routers:
        app.include_router(each, dependencies=[Depends(refuse_slips)], responses=REFUSED)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.add_middleware(GZipMiddleware, minimum_size=100_000, compresslevel=1)
    app.add_middleware(access.Gate, database=runner.backend.database, is_private=private, limits=runner.limits)
    for kind in (CalarchiveError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, refuse)
    generate = app.openapi

    def describe() -> dict[str, Any]:
        document, bearer = generate(), {"token": {"type": "http", "scheme": "bearer"}}
        document["components"] = {"schemas": schemas.named | SHAPES, "securitySchemes": bearer}
        return document | ({"security": [{"token": []}]} if private else {})

    app.openapi = describe  # type: ignore[method-assign]
    return app
