"""Call the backend through a server. Each declared operation is a method that sends its arguments there."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ..backend.declare import CALLBACK, OPERATIONS, Operation
from ..backend.local import Backend
from ..caller import ADMIN, INGEST, PROGRESS
from ..errors import BadRequest, ContentNeeded, TooLarge
from ..ingest.report import FAILED, FileReport
from ..ingest.request import IngestRequest
from ..named import File
from ..wire.building import build
from ..wire.hints import result_of
from ..workers.dispatch import Workers
from ..workers.threads import Threads
from .link import Link

log = logging.getLogger("calarchive")
# One request of an ingest holds up to this many files and bytes: enough to keep the server's workers busy.
BATCH_FILES, BATCH_BYTES = 32, 128 * 2**20
# The most products that one client orders at once.
MOST_AT_ONCE = 4


class Remote:
    """A replacement for `Backend` that works on an archive that a server holds."""

    own_files: Sequence[Path] = ()

    def __init__(self, link: Link, patience_s: float) -> None:
        self._link, self._patience_s, self.name = link, patience_s, link.url

    def close(self) -> None:
        """Close the link to the server."""
        self._link.close()

    def impatient(self) -> Remote:
        """Return a backend on the same link that does not retry when the server is unavailable."""
        return Remote(self._link, 0)

    @contextmanager
    def with_workers(self, jobs: int, scheduler: str | None) -> Iterator[Remote]:
        """Check `jobs`, and yield this backend unchanged. The server solves on its own workers."""
        Workers(jobs)  # it refuses a number that makes no sense
        if scheduler:
            log.warning("--scheduler is not used: the server solves on its own workers")
        yield self

    @contextmanager
    def pool_for_jobs(self, jobs: int, preload: Sequence[str]) -> Iterator[Workers]:
        """Yield workers that request up to `jobs` products at once in threads, and at most `MOST_AT_ONCE`."""
        if (jobs := min(jobs, MOST_AT_ONCE)) <= 1:
            yield Workers(jobs)
            return
        with closing(Threads(jobs)) as threads:
            yield Workers.on(threads, jobs)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name in OPERATIONS:
            return partial(self._call, OPERATIONS[name])
        if name.startswith("_") or not hasattr(Backend, name):
            raise AttributeError(name)
        raise BadRequest(f"{self.name}: db and token need the database itself; run this on the server, with its --db")

    def _call(self, operation: Operation, *given: Any, **named: Any) -> Any:
        """Call an operation. A frame goes by its hash first, since the archive may have it or may not need it."""
        arguments = operation.signature.bind(*given, **named).arguments
        progress = arguments.pop(CALLBACK, None)
        if not (frames := {name: each for name, each in arguments.items() if isinstance(each, File)}):
            return self._result(operation, arguments, progress)
        try:
            return self._result(operation, arguments | {name: each.by_hash() for name, each in frames.items()}, None)
        except ContentNeeded:
            pass
        try:
            return self._result(operation, arguments, None)
        except TooLarge as error:
            raise TooLarge(f"{next(iter(frames.values())).path}: {error}") from None

    def _result(self, operation: Operation, arguments: dict[str, Any], progress: Callable[[Any], None] | None) -> Any:
        """Send an operation, pass its progress events to `progress`, and return its decoded result."""
        result, told = None, set()
        for kind, content in self._events(operation, lambda: arguments):
            if kind != PROGRESS:
                result = content
            elif progress and content not in told:  # a second attempt tells of it again
                told.add(content)
                progress(content)
        return build(result_of(operation.method), result, "the server's answer", False)

    def _events(self, operation: Operation, arguments: Callable[[], Any]) -> Iterator[tuple[str, Any]]:
        # A change may be followed by a long rebuild, so it is answered line by line.
        return self._link.insist(operation.name, arguments, operation.role in (INGEST, ADMIN), self._patience_s)

    def ingest(self, files: Iterable[File], request: IngestRequest) -> Iterator[FileReport]:
        """Send the files in batches, and yield each report as it arrives. What the archive has goes by its hash."""
        for batch in _batches(files, BATCH_BYTES):
            hashes = [each.sha256 for each in batch if each.content is not None]
            lacking = set(self.files_to_send(hashes)) if hashes else set()
            yield from self._ingest(batch, lacking, request)

    def _ingest(self, files: list[File], lacking: set[str], request: IngestRequest) -> Iterator[FileReport]:
        """Send one batch, with the content of only the files whose hashes are in `lacking`, and yield the reports.

        A batch that is too large for the server is split in two.
        """
        done = 0

        def unreported() -> dict[str, Any]:
            return {"files": [e if e.sha256 in lacking else e.by_hash() for e in files[done:]], "request": request}

        try:
            for kind, content in self._events(OPERATIONS["ingest"], unreported):
                if kind == PROGRESS:
                    done += 1
                    yield build(FileReport, content, "the server's answer", False)
        except ContentNeeded:  # it was pruned a moment ago
            if lacking >= (every := {each.sha256 for each in files}):
                raise
            yield from self._ingest(files[done:], every, request)
        except TooLarge as error:
            if request.start and len(request.start.content or b"") > self._link.most_bytes:
                raise TooLarge(f"{request.start.path}: {error}") from None
            if len(rest := files[done:]) > 1:
                yield from self._ingest(rest[: len(rest) // 2], lacking, request)
                yield from self._ingest(rest[len(rest) // 2 :], lacking, request)
            elif rest:
                yield FileReport(rest[0].path, FAILED, f"{rest[0].path}: {error}")
            else:
                raise


def _batches(files: Iterable[File], most_bytes: int) -> Iterator[list[File]]:
    """Yield the files in batches. With no files there is one empty batch, so that the request is still checked."""
    batch: list[File] = []
    for file in files:
        if len(batch) == BATCH_FILES or (batch and sum(len(e.content or b"") for e in (*batch, file)) > most_bytes):
            yield batch
            batch = []
        batch.append(file)
    yield batch
