"""Threads for work that waits on a server. Unlike the standard library's, they let an interrupted program exit."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


class Threads:
    """An executor that runs up to `jobs` tasks at once, each in a daemon thread."""

    def __init__(self, jobs: int) -> None:
        self._places, self._is_closed = threading.Semaphore(jobs), False

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        """Queue a task, and return its future. The result is None if the executor is closed before the task starts."""
        future: Future[Any] = Future()
        threading.Thread(target=self._run, args=(task, future), daemon=True).start()
        return future

    def close(self) -> None:
        """Start no more tasks. Those that are running are not waited for."""
        self._is_closed = True

    def _run(self, task: Callable[[], Any], future: Future[Any]) -> None:
        with self._places:
            try:
                future.set_result(None if self._is_closed else task())
            except Exception as error:
                future.set_exception(error)
