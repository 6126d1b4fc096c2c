"""The HTTP link to a server: it sends one request, and sends it again until it is answered."""

from __future__ import annotations

import io
import ipaddress
import logging
import math
import os
import random
import re
import ssl
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any

import httpx

from ..caller import LOG, PROGRESS
from ..errors import ArchiveError, ArchiveUnavailable, BadRequest, Busy, CalarchiveError, NotAllowed, TooLarge
from ..version import VERSION
from ..wire import messages
from ..wire.messages import ERROR, HEARTBEAT_S, JSON, KEY_HEADER, LIMIT_HEADER, LINES, RESULT, ROUTE, ZIP

log = logging.getLogger("calarchive")
# How long a server that cannot be reached is tried. One that says it is busy is tried for this many times as long.
PATIENCE_S, BUSY_FACTOR = 30.0, 20
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 5.0
# A link is taken for dead after this long without a byte. An answer that comes whole may first wait for a worker.
SILENCE_S, WHOLE_ANSWER_S = 6 * HEARTBEAT_S, 900.0


class Link:
    """A server's URL with the token for it. Several threads may use it at once."""

    def __init__(self, url: str, token: str | None) -> None:
        self.url, is_loopback = _checked_url(url)
        token = (os.environ.get("CALARCHIVE_TOKEN", "") if token is None else token).strip()
        if not re.fullmatch(r"[!-~]*", token):
            raise NotAllowed(f"{self.url}: the token has characters that no token has; copy it again")
        is_plain = self.url.startswith("http:")
        if token and is_plain and not is_loopback and os.environ.get("CALARCHIVE_ALLOW_HTTP") != "1":
            cure = "use https://, or on a network that you trust set CALARCHIVE_ALLOW_HTTP=1"
            raise NotAllowed(f"{self.url}: the token is not sent over plain HTTP to another host; {cure}")
        self.patience_s = _patience_s()
        self.most_bytes: float = math.inf
        """The largest request that the server takes, once it has said so."""
        headers = {"User-Agent": f"calarchive/{VERSION}"} | ({"Authorization": f"Bearer {token}"} if token else {})
        try:
            # Loading the trusted certificates takes longer than most commands, and plain HTTP has no use for them.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if is_plain else _trusted()
            # A proxy from the environment would carry a token that is meant for this host to another.
            self._client = httpx.Client(headers=headers, verify=context, trust_env=not is_loopback)
        except (OSError, ValueError, ImportError) as error:
            cause = f"the certificates or the proxy that the environment names cannot be used ({type(error).__name__})"
            raise ArchiveError(f"{self.url}: {cause}") from None

    def close(self) -> None:
        """Close the HTTP connections."""
        self._client.close()

    def exchange(self, name: str, arguments: Any, key: str, in_lines: bool) -> Iterator[tuple[str, Any]]:
        """Send a request once. Yield the server's `PROGRESS` events, and then its `RESULT`.

        Each attempt at one request has the same `key`. Raises the server's error, or `ArchiveUnavailable`.
        """
        body, media_type = messages.pack(arguments, may_zip=True)
        if len(body) > self.most_bytes:
            raise TooLarge(f"larger than the server's limit of {self.most_bytes / 2**20:g} MB for an upload")
        headers = {"Content-Type": media_type, "Accept": LINES if in_lines else ZIP, KEY_HEADER: key}
        timeout = httpx.Timeout(SILENCE_S, connect=15, read=SILENCE_S if in_lines else WHOLE_ANSWER_S)
        # A socket's time limit is for each piece, so a large body in one piece would fail on a slow link.
        pieces = (body[start : start + 2**16] for start in range(0, len(body), 2**16))
        headers["Content-Length"] = str(len(body))
        try:
            with self._client.stream(
                "POST", self.url + ROUTE + name, content=pieces, headers=headers, timeout=timeout
            ) as response:
                with suppress(KeyError, ValueError):
                    self.most_bytes = int(response.headers[LIMIT_HEADER])
                yield from self._answer(response)
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            if "SSL" in cause and "EOF" not in cause:
                cure = "; $SSL_CERT_FILE can name your own authority's certificate" if "CERTIFICATE" in cause else ""
                raise ArchiveError(f"{self.url}: no secure connection can be made ({cause}){cure}") from None
            raise ArchiveUnavailable(f"{self.url}: the server does not answer ({cause})") from None

    def _answer(self, response: httpx.Response) -> Iterator[tuple[str, Any]]:
        """Yield the kind and the content of a response's progress and result events.

        The server's log messages are logged, and its error is raised. So is `ArchiveUnavailable`, if no result comes.
        """
        has_ended = False
        for kind, content in self._events(response):
            if kind == LOG:
                log.log(logging.getLevelNamesMapping().get(content["level"], logging.INFO), "%s", content["message"])
            elif kind == ERROR:
                raise messages.error_from_json(content, f"{self.url}: ")
            elif kind in (PROGRESS, RESULT):
                has_ended = kind == RESULT
                yield kind, content
        if not has_ended:
            raise ArchiveUnavailable(f"{self.url}: the server's answer was cut short")

    def _events(self, response: httpx.Response) -> Iterator[tuple[str, Any]]:
        """Decode a response, whole or line by line, and yield the kind and the content of each event."""
        media_type = response.headers.get("Content-Type", "").partition(";")[0]
        if response.status_code != 200 or media_type not in (JSON, ZIP, LINES):
            raise self._refusal(response)
        try:
            if media_type == LINES:
                for line in filter(None, response.iter_lines()):
                    event = messages.unpack(io.BytesIO(line.encode()), is_zip=False)
                    yield event["event"], event["content"]
                return
            answer = messages.unpack(io.BytesIO(response.read()), media_type == ZIP)
            yield from ((LOG, each) for each in answer["log"])
            yield from ((PROGRESS, each) for each in answer.get("progress", ()))
            yield RESULT, answer[RESULT]
        except (BadRequest, KeyError, TypeError):
            raise ArchiveUnavailable(f"{self.url}: the server's answer is damaged") from None

    def _refusal(self, response: httpx.Response) -> CalarchiveError:
        """Return the error for an answer that is no result. It may be from a proxy, or from another kind of server."""
        status, error = response.status_code, None
        response.read()
        with suppress(ValueError, KeyError, TypeError):
            error = messages.error_from_json(response.json(), f"{self.url}: ")
        said = f"{self.url}: the answer is {status} {response.reason_phrase}"
        if status == 429:
            error, wait = Busy(str(error or said)), response.headers.get("Retry-After", "")
            error.retry_after_s = min(int(wait), 60) if wait.isdecimal() else 0
        if error:
            return error
        if status in (408, 502, 503, 504):
            return ArchiveUnavailable(said)
        if status == 413:
            return TooLarge(f"larger than the proxy at {self.url} allows for an upload")
        if response.is_redirect:
            moved = response.headers.get("Location", "").partition(ROUTE)[0].partition("?")[0]
            return ArchiveError(f"{said}, to {moved}; if that is the server, give its URL")
        return ArchiveError(f"{said}; check that this is the URL of calarchive serve, of release 0.4 or later")

    def insist(
        self, name: str, arguments: Callable[[], Any], in_lines: bool, patience_s: float
    ) -> Iterator[tuple[str, Any]]:
        """Yield the events of `exchange`, and retry with growing pauses while the server is unavailable.

        It gives up after `patience_s` seconds without an event, or `BUSY_FACTOR` times as long if the server is busy.
        `arguments` is called for each attempt, and returns what is still to be sent.
        """
        key, since, pause_s, is_told = uuid.uuid4().hex, None, FIRST_PAUSE_S, False
        while True:
            try:
                with closing(self.exchange(name, arguments(), key, in_lines)) as events:  # type: ignore[type-var]
                    for event in events:
                        since, pause_s = None, FIRST_PAUSE_S
                        yield event
                return
            except ArchiveUnavailable as error:
                since = since or time.monotonic()
                limit_s = patience_s * (BUSY_FACTOR if isinstance(error, Busy) else 1)
                if time.monotonic() - since >= limit_s:
                    raise
                if pause_s > 1 and not is_told:
                    log.warning("%s; trying again for up to %g s", error, limit_s)
                    is_told = True
                # At random, so that the clients of a server that has come back do not all call at once.
                time.sleep(getattr(error, "retry_after_s", 0) + pause_s * random.SystemRandom().uniform(0.5, 1))
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)


def _checked_url(given: str) -> tuple[str, bool]:
    """Validate a server's URL, and return it normalised, and whether its host is a loopback address.

    No error repeats the URL, since it may hold a secret.
    """
    try:
        url = httpx.URL(given.strip())
        url.host.encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        url = httpx.URL()
    if not url.host or (url.port or 0) > 65535:
        raise ArchiveError("the server's URL is malformed; write it like https://calib.example.org")
    if url.userinfo or url.query or url.fragment:
        raise ArchiveError("the server's URL takes no user, password or query; give a token in $CALARCHIVE_TOKEN")
    is_loopback = url.host == "localhost"
    with suppress(ValueError):
        is_loopback = ipaddress.ip_address(url.host).is_loopback
    return str(url).rstrip("/"), is_loopback


def _trusted() -> ssl.SSLContext:
    """Return a context that trusts what $SSL_CERT_FILE names; or else the system's authorities and those of httpx."""
    if own := os.environ.get("SSL_CERT_FILE"):
        return ssl.create_default_context(cafile=own)
    context = httpx.create_ssl_context()
    context.load_default_certs()
    return context


def _patience_s() -> float:
    """Return how many seconds to keep trying a server: $CALARCHIVE_RETRY_S, or else the default."""
    given = os.environ.get("CALARCHIVE_RETRY_S", "").strip()
    if given and not re.fullmatch(r"\d+(\.\d*)?", given):
        raise BadRequest(f"$CALARCHIVE_RETRY_S must be a number of seconds, and not {given!r}")
    return float(given or PATIENCE_S)
