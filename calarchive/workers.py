"""Where the solving runs: in this process, in a pool of them, or on a Dask cluster. The caller sees no difference."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from functools import partial
from multiprocessing.context import BaseContext
from typing import Any, TypeVar

from .errors import BadRequest, CalarchiveError, FileError

Key = TypeVar("Key")
# A task is a function of no arguments that pickles; None stands for an item that needs no work.
Task = Callable[[], Any] | None
# A task is given up after its worker has died this often: by then it is the cause.
DEATHS = 4


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        if jobs < 1:
            raise BadRequest(f"the number of jobs must be 1 or more, not {jobs}")
        self.jobs, self.scheduler = jobs, scheduler
        self._executor: Executor | None = None
        self._client: Any = None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        elif self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
        self._executor = self._client = None

    def warm_up(self) -> None:
        """Let the workers' libraries load while the caller does something else."""
        if self.jobs > 1 and not self.scheduler and _context().get_start_method() == "forkserver":
            from multiprocessing import forkserver, resource_tracker

            resource_tracker.ensure_running()
            # The server inherits the mask, so Ctrl-C cannot break into its imports.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                forkserver.ensure_running()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def run(self, items: Iterable[tuple[Key, Task]]) -> Iterator[tuple[Key, Any]]:
        """Each key with its task's result, or its `CalarchiveError`, in order. Only a few tasks are ever held."""
        waiting: deque[tuple[Key, Task, Future[Any] | None]] = deque()
        for key, task in items:
            waiting.append((key, task, task and self._submit(task)))
            while waiting and (len(waiting) > 2 * self.jobs or waiting[0][2] is None or waiting[0][2].done()):
                yield self._finish(waiting)
        while waiting:
            yield self._finish(waiting)

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            if self.jobs > 1 or self.scheduler:
                return self._pool().submit(partial(_guarded, task))
            future.set_result(_guarded(task))
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def _finish(self, waiting: deque[tuple[Key, Task, Future[Any] | None]]) -> tuple[Key, Any]:
        key, task, future = waiting.popleft()
        for _ in range(DEATHS):
            if task is None or future is None:
                return key, None
            try:
                return key, future.result()
            except BrokenExecutor:
                # Every task of a broken pool fails with it. Each is run again by itself when its turn comes.
                if self._is_broken():
                    self.close()
                future = self._submit(task)
            except Exception as error:
                if not self.scheduler:
                    raise
                if type(error).__name__ == "KilledWorker":
                    break
                raise CalarchiveError(f"the cluster at {self.scheduler} failed: {error!r}") from error
        return key, FileError("its worker process died every time, perhaps for lack of memory")

    def _is_broken(self) -> bool:
        try:
            self._pool().submit(int).result()
        except BrokenExecutor:
            return True
        return False

    def _pool(self) -> Executor:
        if self._executor is None:
            self._executor = (
                self._cluster() if self.scheduler else ProcessPoolExecutor(self.jobs, _context(), _start_worker)
            )
        return self._executor

    def _cluster(self) -> Executor:
        try:
            from distributed import Client
        except ImportError:
            raise CalarchiveError("--scheduler needs the dask extra of calarchive") from None
        try:
            self._client = Client(self.scheduler, timeout=15, set_as_default=False)
            self._client.wait_for_workers(1, timeout=120)
        except (OSError, ValueError) as error:
            raise CalarchiveError(f"no Dask scheduler with workers at {self.scheduler}: {error}") from None
        self.jobs = max(sum(self._client.nthreads().values()), 1)
        executor: Executor = self._client.get_executor(pure=False)
        return executor


def _context() -> BaseContext:
    """Never a plain fork, whose child would share the parent's database connections."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([f"{__package__}.worker_start"])
    return context


def _guarded(task: Callable[[], Any]) -> Any:
    try:
        return task()
    except CalarchiveError as error:
        return error


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle; and if the parent is killed, its workers must not stay behind."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
