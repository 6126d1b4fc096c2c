"""Turn errors into HTTP responses, with the status code for each kind."""

import json
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from .. import errors
from ..wire.messages import JSON, error_as_json
from .rendering import page
from .request_log import without_tokens


class Unexpected(errors.CalarchiveError):
    """The error for a request whose work was stopped by a bug."""


class Stalled(errors.ArchiveUnavailable):
    """The error for an upload that stood still for too long, or was cut off by the client or by a shutdown."""


# The first kind that an error is of gives the status.
STATUSES: dict[type[Exception], int] = {
    errors.NotAllowed: 403,
    errors.ReadOnly: 403,
    errors.NotFound: 404,
    errors.NoAnswer: 404,
    errors.BadRequest: 400,
    errors.ContentNeeded: 409,
    errors.TooLarge: 413,
    errors.FileError: 422,
    errors.Busy: 429,
    Stalled: 408,
    Unexpected: 500,
    errors.CalarchiveError: 503,
}


def described(error: errors.CalarchiveError) -> dict[str, Any]:
    """Return an error as JSON. A token that was given in the wrong place is not repeated."""
    return error_as_json(error) | {"detail": without_tokens(str(error))}


def refuse(request: Request, error: Exception) -> Response:
    """Return the answer for an error: JSON for a program, or a page for a browser."""
    headers: dict[str, str] = {}
    if isinstance(error, RequestValidationError):
        said = "; ".join(f"{each['loc'][:2][-1]}: {each['msg']}" for each in error.errors())
        status, body = 422, described(errors.BadRequest(said))
    elif isinstance(error, HTTPException):
        status, body, headers = error.status_code, {"detail": error.detail}, dict(error.headers or {})
    else:
        assert isinstance(error, errors.CalarchiveError)
        status, body = next(code for kind, code in STATUSES.items() if isinstance(error, kind)), described(error)
    if isinstance(error, errors.NotAllowed) and request.state.caller.role is None:
        status, headers = 401, {"WWW-Authenticate": "Bearer"}
    if status == 429:
        headers["Retry-After"] = str(errors.Busy.retry_after_s)
    if status in (408, 413):  # or the rest of the upload would be read, to keep the connection
        headers["Connection"] = "close"
    if request.scope["path"].startswith("/api/"):
        return Response(json.dumps(body), status, headers, JSON)
    response = page(request, "login" if status == 401 else "error", status, **body)
    response.headers.update(headers)
    return response
