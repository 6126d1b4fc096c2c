"""The application, and how it answers when something is wrong."""

import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from ..archive import Archive
from ..errors import BadRequest, CalarchiveError, NoAnswer, NotFound
from ..exports.records import plain
from ..version import VERSION
from . import api, monitoring, pages

STATUSES = {NotFound: 404, BadRequest: 400, NoAnswer: 404, CalarchiveError: 503}
# No page has a script within it, and none loads anything from elsewhere; this holds the browser to that.
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' data:; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
}


def create_app(archive: Archive, max_age_hours: float | None = None) -> FastAPI:
    # FastAPI's own documentation pages load from a CDN.
    app = FastAPI(title="calarchive", version=VERSION, docs_url=None, redoc_url=None)
    app.state.archive, app.state.max_age_hours = archive, max_age_hours
    app.include_router(api.router)
    app.include_router(monitoring.router)
    app.include_router(pages.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.add_middleware(GZipMiddleware, minimum_size=100_000, compresslevel=1)
    for kind in (CalarchiveError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)

    @app.middleware("http")
    async def guard(request: Request, following: Callable[[Request], Awaitable[Response]]) -> Response:
        response = await following(request)
        response.headers.update(HEADERS)
        return response

    return app


def _refuse(request: Request, error: Exception) -> Response:
    body: dict[str, Any] = {"detail": str(error)}
    if isinstance(error, RequestValidationError):
        status, body["detail"] = 422, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    elif isinstance(error, HTTPException):
        status, body["detail"] = error.status_code, error.detail
    else:
        status = next(code for kind, code in STATUSES.items() if isinstance(error, kind))
    if hasattr(error, "candidates"):
        body["candidates"] = plain(error.candidates)
    if request.url.path.startswith("/api/"):
        return JSONResponse(body, status)
    return pages.page(request, "error", status, **body)


def serve_archive(
    archive: Archive, host: str, port: int, ready: Callable[[str], None], max_age_hours: float | None = None
) -> None:
    archive.solutions(limit=1)  # fail now, not on the first request, if there is no archive
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise CalarchiveError(f"cannot listen on {host} port {port}: {error.strerror}; try another --port") from None
    with listener:
        ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/")
        uvicorn.Server(uvicorn.Config(create_app(archive, max_age_hours), log_level="warning")).run([listener])
