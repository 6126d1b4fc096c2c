"""Run one request's work in a thread, and pass its events (log, progress, result or error) to the request."""

from __future__ import annotations

import asyncio
import hashlib
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from fastapi import Request

from ..caller import ALIVE, LOG, Caller, acting_for
from ..errors import ArchiveUnavailable, BadRequest, CalarchiveError
from ..limits import MB
from ..wire.messages import ERROR, HEARTBEAT_S, MOST_JSON_BYTES, RESULT
from .refusals import Unexpected
from .request_log import log
from .runner import LIGHT, Runner
from .uploads import Body, check_length, received

Event = tuple[str, Any]


class Job:
    """Work that runs in one of the server's threads, and sends its events to the request that waits for it."""

    def __init__(self, runner: Runner, caller: Caller, body: Body) -> None:
        self.runner, self.caller, self.body = runner, caller, body
        self.is_abandoned = False
        """True once the client has disconnected."""
        self.told: list[Event] = []
        """The log, progress and heartbeat events that `result` received while it waited."""
        self._loop, self._events = asyncio.get_running_loop(), asyncio.Queue[Event]()

    @classmethod
    async def start(cls, request: Request, lane: str, work: Callable[[Job], Any], key: str | None = None) -> Job:
        """Receive a request's body, queue `work` on the thread pool named `lane`, and return the job.

        Requests with the same caller, address, `key` and body count as one request.
        """
        runner, sent_at = request.app.state.runner, time.time()
        most_bytes = MOST_JSON_BYTES if lane == LIGHT else runner.limits.upload_mb * MB
        check_length(request, most_bytes)
        with ExitStack() as held:
            held.enter_context(runner.place_in(lane))
            body, caller = held.enter_context(await received(request, most_bytes)), request.state.caller
            # Without the client's key there is still one, since a task is run again if its worker dies.
            said = repr((caller.name, key or uuid.uuid4().hex, request.state.address, body.sha256))
            job = cls(runner, replace(caller, key=hashlib.sha256(said.encode()).hexdigest(), sent_at=sent_at), body)
            runner.lanes[lane].submit(job._run, work, held.pop_all())
        return job

    def check_still_wanted(self) -> None:
        """Raise if the client has gone or the server is stopping. Call it where the work can stop cleanly."""
        self.runner.check_not_stopping()
        if self.is_abandoned:
            raise ArchiveUnavailable("the client has gone")

    async def next_event(self) -> Event:
        """Wait for the next event and return its (kind, content), or (`ALIVE`, None) after `HEARTBEAT_S` of silence."""
        try:
            return await asyncio.wait_for(self._events.get(), HEARTBEAT_S)
        except TimeoutError:
            return ALIVE, None

    async def result(self) -> Any:
        """Wait for the work's result, or raise its error."""
        while (event := await self.next_event())[0] != RESULT:
            if event[0] == ERROR:
                raise event[1]
            self.told.append(event)
        return event[1]

    def _run(self, work: Callable[[Job], Any], held: ExitStack) -> None:
        """Run `work` as the job's caller, release the resources in `held`, and send the result or the error."""
        last: Event
        try:
            with held, acting_for(self.caller, self._hear):
                self.check_still_wanted()
                last = RESULT, work(self)
        except CalarchiveError as error:
            last = ERROR, error
        except (OverflowError, UnicodeError) as error:
            last = ERROR, BadRequest(f"the archive cannot take one of the values given ({type(error).__name__})")
        except MemoryError:
            last = ERROR, ArchiveUnavailable("the server is out of memory")
        except Exception as error:
            log.exception("a request of %s failed", self.caller.name or "-")
            last = ERROR, Unexpected(f"the server failed with a {type(error).__name__}; its log has the details")
        self._hear(*last)

    def _hear(self, kind: str, content: Any) -> None:
        """Pass an event from the working thread to the waiting request. Log messages also go to the server's log."""
        if kind == LOG:
            log.info("for %s: %s", self.caller.name or "-", content["message"])
        if kind != ALIVE:
            with suppress(RuntimeError):  # the server has stopped
                self._loop.call_soon_threadsafe(self._events.put_nowait, (kind, content))
