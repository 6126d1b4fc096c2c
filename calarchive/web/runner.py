"""Run the server's operations: the light ones in its threads, and the heavy ones in worker processes."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from .. import caller as callers
from ..backend.declare import Operation
from ..backend.local import PRELOAD, Backend
from ..backend.serving import in_worker, invoke
from ..errors import ArchiveUnavailable, Busy
from ..limits import Limits
from ..workers.dispatch import Workers
from ..workers.processes import ProcessPool

# Each kind of work has threads of its own, so that a queue of one kind does not hold up the others. A request's body
# is in memory only while it has a thread.
LIGHT, HEAVY, INGESTS = "light", "heavy", "ingests"
LIGHT_THREADS, INGESTS_AT_ONCE = 8, 4
# A rebuild sets a late frame aside by itself, and its worker is killed only if it has not done so this much later.
GRACE_S = 10.0


class Runner:
    """The server's threads and worker processes. The processes start when they are first needed."""

    def __init__(self, backend: Backend, limits: Limits, scheduler: str | None = None) -> None:
        self.backend, self.limits, self.scheduler = backend, limits, scheduler
        self.is_stopping = False
        threads = {LIGHT: LIGHT_THREADS, HEAVY: max(limits.jobs, 1), INGESTS: INGESTS_AT_ONCE}
        self.lanes = {name: ThreadPoolExecutor(count) for name, count in threads.items()}
        self._places = threading.BoundedSemaphore(max(limits.jobs, 1) + limits.waiting)
        self._starting = threading.Lock()
        self._pool: ProcessPool | None = None

    def close(self) -> None:
        """End any work that is still in hand. The database rolls back what a killed worker had not committed."""
        with self._starting:
            self.is_stopping, pool = True, self._pool
        if pool:
            pool.abandon()
        for lane in self.lanes.values():
            lane.shutdown()
        if pool:
            pool.close()

    @contextmanager
    def place_in(self, lane: str) -> Iterator[None]:
        """Hold a place in the queue for a request, from before its upload until its work ends.

        Raises `Busy` if no place is free. A request in the `LIGHT` lane needs none.
        """
        if lane != LIGHT and not self._places.acquire(blocking=False):
            raise Busy("the server is busy")
        try:
            yield
        finally:
            if lane != LIGHT:
                self._places.release()

    def check_not_stopping(self) -> None:
        """Raise `ArchiveUnavailable` if the server is stopping."""
        if self.is_stopping:
            raise ArchiveUnavailable("the server is stopping")

    def call(self, operation: Operation, **arguments: Any) -> Any:
        """Carry out an operation for the current caller, and return its result."""
        if not (operation.is_heavy and self.limits.jobs):
            return invoke(self.backend, operation, arguments)
        caller = replace(callers.current(), frame_limit_s=self.limits.time_s)
        task = partial(in_worker, self.backend, operation, arguments, caller)
        return self._processes().submit(task, callers.listener(), GRACE_S).result()

    @contextmanager
    def solving(self) -> Iterator[Backend]:
        """Yield the backend for an ingest. It stores in this process, and solves on the workers or on the cluster."""
        if self.scheduler or not self.limits.jobs:
            with closing(Workers(1, self.scheduler)) as workers:
                yield Backend(self.backend.database, workers)
        else:
            yield Backend(self.backend.database, Workers.on(self._processes(), self.limits.jobs))

    def _processes(self) -> ProcessPool:
        """Return the pool of worker processes, which is created on first use."""
        with self._starting:
            if self._pool is None:
                self.check_not_stopping()
                self._pool = ProcessPool(self.limits.jobs, PRELOAD, self.limits.time_s)
            return self._pool
