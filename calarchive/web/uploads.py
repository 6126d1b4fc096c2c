"""Receive a request's body, within limits. A large one waits on the disk, and not in memory."""

import asyncio
import hashlib
import tempfile
from dataclasses import dataclass
from typing import IO, Self

from fastapi import Request
from starlette.requests import ClientDisconnect

from ..errors import ArchiveUnavailable, TooLarge
from ..limits import MB
from .refusals import Stalled


@dataclass(frozen=True)
class Body:
    """A request's body in an unnamed temporary file, with its SHA-256. Leaving a `with` block closes the file."""

    file: IO[bytes]
    sha256: str

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()


def check_length(request: Request, most_bytes: int) -> None:
    """Raise `TooLarge` if the request's Content-Length header is more than `most_bytes`."""
    if (stated := request.headers.get("Content-Length", "")).isdecimal() and int(stated) > most_bytes:
        raise _too_large(most_bytes)


async def received(request: Request, most_bytes: int) -> Body:
    """Read a request's body into a temporary file, and return it rewound.

    Raises `TooLarge` as soon as it exceeds `most_bytes`; `Stalled` if it stands still, is broken off, or the server is
    stopping; and `ArchiveUnavailable` if the file cannot be written.
    """
    check_length(request, most_bytes)
    file, digest = tempfile.SpooledTemporaryFile(MB), hashlib.sha256()  # noqa: SIM115 (the Body closes it)
    try:
        pieces = request.stream()
        while piece := await _next_piece(request, asyncio.ensure_future(anext(pieces, b""))):
            if file.tell() + len(piece) > most_bytes:
                raise _too_large(most_bytes)
            file.write(piece)
            digest.update(piece)
        file.seek(0)
    except BaseException as error:
        file.close()
        if isinstance(error, ClientDisconnect):
            raise Stalled("the upload was broken off") from None
        if isinstance(error, OSError):
            raise ArchiveUnavailable(f"the server cannot hold the upload: {error.strerror}") from None
        raise
    return Body(file, digest.hexdigest())


async def _next_piece(request: Request, coming: asyncio.Future[bytes]) -> bytes:
    """Wait for the next chunk of an upload and return it. Raise `Stalled` on a timeout or if the server stops."""
    runner = request.app.state.runner
    silence_s, deadline = runner.limits.silence_s, asyncio.get_running_loop().time() + runner.limits.silence_s
    try:
        while not runner.is_stopping:
            if (await asyncio.wait([coming], timeout=min(silence_s, 0.5)))[0]:
                return coming.result()
            if asyncio.get_running_loop().time() > deadline:
                raise Stalled(f"the upload stood still for {silence_s:g} s")
        raise Stalled("the server is stopping")
    finally:
        coming.cancel()


def _too_large(most_bytes: int) -> TooLarge:
    return TooLarge(f"larger than the server's limit of {most_bytes / MB:.3g} MB for an upload")
