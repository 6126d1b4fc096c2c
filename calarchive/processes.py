"""A pool of processes, any of which may be killed at any moment.

The standard library's pool sends all results through one pipe, and waits for ever if a worker dies while writing to it.
Here each worker has a pipe of its own, and a thread that serves it.
"""

import multiprocessing
import signal
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from .errors import FileError

# A task is given up after its worker has died this often: by then it is the cause.
DEATHS = 4
# multiprocessing keeps its list of children without a lock.
_CHILDREN = threading.Lock()


class WorkerDied(FileError):
    def __str__(self) -> str:
        return "its worker process died every time, perhaps for lack of memory"


class ProcessPool:
    def __init__(self, jobs: int) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for _ in range(jobs):
            self._idle.put(_Worker())

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().stop()

    def _run(self, task: Callable[[], Any]) -> Any:
        worker = self._idle.get()
        try:
            return worker.run(task)
        finally:
            self._idle.put(worker)


class _Worker:
    """Its process is started when there is a task, and again after a death."""

    def __init__(self) -> None:
        self._process: Any = None
        self._pipe: Any = None

    def run(self, task: Callable[[], Any]) -> Any:
        for _ in range(DEATHS):
            try:
                if self._process is None:
                    self._start()
                self._pipe.send(task)
                result, error = self._pipe.recv()
            except (EOFError, OSError):
                self.stop()
                continue
            if error is not None:
                raise error
            return result
        raise WorkerDied

    def _start(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        process = _context().Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _CHILDREN:
            process.start()
        self._process = process

    def stop(self) -> None:
        if self._pipe is not None:
            self._pipe.close()
        if self._process is not None:
            with _CHILDREN:
                self._process.join()
        self._process = self._pipe = None


def _serve(pipe: Any) -> None:
    """Until the pipe closes, as it does if the parent is killed. Ctrl-C is the parent's to handle."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_attempt(pipe.recv()))


def _attempt(task: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return task(), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        return None, error


def warm_up() -> None:
    """Let the workers' libraries load while the caller does something else."""
    if _context().get_start_method() == "forkserver":
        from multiprocessing import forkserver, resource_tracker

        resource_tracker.ensure_running()
        # The server inherits the mask, so Ctrl-C cannot break into its imports.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            forkserver.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _context() -> Any:
    """Never a plain fork, whose child would share the parent's database connections."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([f"{__package__}.worker_start"])
    return context
