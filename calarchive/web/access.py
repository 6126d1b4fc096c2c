"""Authenticate callers by token or by a browser's login cookie, and check the role that each route needs."""

import time
from typing import Any
from urllib.parse import parse_qs, quote, unquote

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..caller import Caller, Role, acting_for
from ..errors import ArchiveError, ArchiveUnavailable, Busy, CalarchiveError, NotAllowed
from ..limits import MB, Limits
from ..store.database import Database
from ..store.tokens import holder_of, login_of
from ..wire.messages import LIMIT_HEADER
from .refusals import refuse
from .rendering import HEADERS, page
from .request_log import log, without_tokens
from .uploads import received

COOKIE = "calarchive_login"
LOGIN_DAYS = 30
NOBODY = Caller(None)
router = APIRouter(include_in_schema=False)


class Gate:
    """The outermost layer of the server. It finds the caller, keeps a private server shut, and logs each request."""

    def __init__(self, app: ASGIApp, database: Database, is_private: bool, limits: Limits) -> None:
        self.app, self.database, self.is_private, self.limits = app, database, is_private, limits
        self.open_requests = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, started, status = Request(scope), time.monotonic(), 500
        query = scope["query_string"].decode(errors="replace")
        request.state.caller = NOBODY
        request.state.address = without_tokens(quote(scope["path"]) + (f"?{query}" if query else ""))

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers.update(HEADERS | {LIMIT_HEADER: str(self.limits.upload_mb * MB)})
                headers.update({"Cache-Control": "private, no-cache"} if self.is_private else {})
            await send(message)

        self.open_requests += 1
        try:
            try:
                await self._let_in(request)
                answer = self.app
            except CalarchiveError as error:
                answer = refuse(request, error)
            # The database lets this caller write nothing. So only an operation, which names its own, can write.
            with acting_for(NOBODY):
                await answer(scope, receive, send_with_headers)
        finally:
            self.open_requests -= 1
            who = f"{request.client.host if request.client else '-'} {request.state.caller.name or '-'}"
            what = f"{request.method} {unquote(request.state.address)[:500]}"
            log.info("%s %s %d %.3f s", who, what, status, time.monotonic() - started)

    async def _let_in(self, request: Request) -> None:
        """Set `request.state.caller` from the request's token or login cookie, where one is needed.

        Raises `Busy` if too many requests are open. Raises `NotAllowed` for an unknown token, or for an anonymous
        caller of a private server. /health is always let in.
        """
        path, only_reads = request.scope["path"], request.method in ("GET", "HEAD")
        if path == "/health":
            return
        if self.open_requests > self.limits.open_requests:
            raise Busy("the server has too many requests open")
        if (only_reads and not self.is_private) or (not only_reads and path in ("/login", "/logout")):
            return
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer" and token.strip():
            if not (holder := await find_holder(self.database, token.strip())):
                raise NotAllowed("the token is unknown to this server, or has been revoked")
            request.state.caller = holder
        elif only_reads and (login := request.cookies.get(COOKIE)):
            request.state.caller = await find_holder(self.database, login, is_login=True) or NOBODY
        if self.is_private and request.state.caller.role is None:
            raise NotAllowed("this server is private, and needs a token; set $CALARCHIVE_TOKEN")


async def find_holder(database: Database, secret: str, is_login: bool = False) -> Caller | None:
    """Return the holder of a token (or of a login cookie, if `is_login`), or None if it is unknown or revoked.

    The database is asked each time, so that revoking works at once on every server. Raises `ArchiveUnavailable` if it
    cannot be read.
    """

    def look_up() -> Caller | None:
        with database.reading() as tx:
            return holder_of(tx, secret, is_login)

    try:
        return await run_in_threadpool(look_up)
    except ArchiveError as error:
        log.warning("%s", error)
        raise ArchiveUnavailable("the server cannot read its database; its log says why") from None


def guarded(role: Role | None, **more: Any) -> dict[str, Any]:
    """Return the options of a route that needs this role. `more` goes into its OpenAPI description."""

    async def check(request: Request) -> None:
        if role:
            request.state.caller.require(role)

    security: list[dict[str, Any]] = [{"token": []}] if role else [{"token": []}, {}]
    return {
        "dependencies": [Depends(check)],
        "openapi_extra": {"x-role": role or "anyone", "security": security, **more},
    }


@router.post("/login")
async def log_in(request: Request) -> Response:
    """Set the login cookie for the form's token and redirect, or show the login page again if the token is refused."""
    with await received(request, 8192) as body:
        form = parse_qs(body.file.read().decode(errors="replace"))
    token, following = form.get("token", [""])[0].strip(), form.get("next", ["/"])[0]
    is_ours = following.startswith("/") and following[1:2] not in ("/", "\\") and following.isprintable()
    following = following if is_ours and not following.startswith("/log") else "/"
    if not (holder := await find_holder(request.app.state.runner.backend.database, token)):
        return page(request, "login", 401, is_refused=True, following=following)
    request.state.caller, response = holder, RedirectResponse(following, 303)
    is_secure = request.scope["scheme"] == "https"
    response.set_cookie(COOKIE, login_of(token), LOGIN_DAYS * 86400, httponly=True, samesite="lax", secure=is_secure)
    return response


@router.post("/logout")
def log_out() -> Response:
    """Delete the login cookie, and redirect to the home page."""
    (response := RedirectResponse("/", 303)).delete_cookie(COOKIE)
    return response
