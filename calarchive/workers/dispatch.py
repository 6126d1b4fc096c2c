"""Run tasks in this process, in a pool of processes, or on a Dask cluster. The caller sees no difference."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, TypeVar

from ..errors import BadRequest, CalarchiveError, FileError
from .processes import ProcessPool, WorkerDied
from .threads import Threads

Key = TypeVar("Key")
# A task is a function of no arguments that pickles; None stands for an item that needs no work.
Task = Callable[[], Any] | None


def all_cores() -> int:
    """Return the number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A runner of tasks: in this process for one job, in `jobs` processes for more, or on a Dask `scheduler`.

    Each of the processes imports the modules in `preload` when it starts.
    """

    def __init__(self, jobs: int = 1, scheduler: str | None = None, preload: Sequence[str] = ()) -> None:
        if jobs < 1:
            raise BadRequest(f"the number of jobs must be 1 or more, not {jobs}")
        self.jobs, self.scheduler, self._preload = jobs, scheduler, preload
        self._pool: Any = None
        self._opened = ExitStack()

    @classmethod
    def on(cls, pool: Any, jobs: int) -> "Workers":
        """Return workers that give every task to this executor of `jobs` processes or threads. Its owner closes it."""
        workers = cls(jobs)
        workers._pool = pool
        return workers

    @property
    def is_apart(self) -> bool:
        """True if the tasks run in other processes."""
        return not isinstance(self._pool, Threads) and bool(self._pool or self.jobs > 1 or self.scheduler)

    def close(self) -> None:
        """Stop the processes, or disconnect from the cluster. An executor that was given to `on` is left open."""
        self._opened.close()
        self._pool = None

    def warm_up(self) -> None:
        """Start the processes now, so that they load their libraries while the caller opens the archive."""
        if self.jobs > 1 and not self.scheduler and self._pool is None:
            self._pool = self._opened.enter_context(closing(ProcessPool(self.jobs, self._preload)))

    def connect(self) -> None:
        """Start the processes or reach the cluster, unless that is done."""
        self.warm_up()
        self._pool = self._pool or self._cluster()

    def run(self, items: Iterable[tuple[Key, Task]]) -> Iterator[tuple[Key, Any]]:
        """Run the tasks, and yield each key with its task's result or `CalarchiveError`, in the order given.

        A task that is None gives None. Only a few tasks are held at a time.
        """
        waiting: deque[tuple[Key, Future[Any]]] = deque()
        for key, task in items:
            waiting.append((key, self._submit(task)))
            while waiting and (len(waiting) > 2 * self.jobs or waiting[0][1].done()):
                yield self._finish(*waiting.popleft())
        while waiting:
            yield self._finish(*waiting.popleft())

    def _submit(self, task: Task) -> Future[Any]:
        future: Future[Any] = Future()
        if task is None or (self.jobs == 1 and not (self.scheduler or self._pool)):
            future.set_result(task and _guarded(task))
            return future
        self.connect()
        future = self._pool.submit(partial(_guarded, task))
        return future

    def _finish(self, key: Key, future: Future[Any]) -> tuple[Key, Any]:
        """Wait for a task, and return its key with its result, or with `WorkerDied` if its worker died."""
        try:
            return key, future.result()
        except Exception as error:
            if isinstance(error, WorkerDied):
                return key, error
            if type(error).__name__ == "KilledWorker":
                return key, WorkerDied()
            if self.scheduler:
                raise CalarchiveError(f"the cluster at {self.scheduler} failed: {error!r}") from error
            raise

    def _cluster(self) -> Any:
        """Connect to the Dask scheduler, set `jobs` to its workers' threads, and return an executor on it."""
        try:
            from distributed import Client
        except ImportError:
            raise CalarchiveError("--scheduler needs the dask extra of calarchive") from None
        try:
            client = self._opened.enter_context(closing(Client(self.scheduler, timeout=15, set_as_default=False)))
            client.wait_for_workers(1, timeout=120)
        except (OSError, ValueError) as error:
            raise CalarchiveError(f"no Dask scheduler with workers at {self.scheduler}: {error}") from None
        self.jobs = max(sum(client.nthreads().values()), 1)
        return client.get_executor(pure=False)


def _guarded(task: Callable[[], Any]) -> Any:
    """Run a task, and return its result or the `CalarchiveError` that it raised. Lack of memory gives a `FileError`."""
    try:
        return task()
    except CalarchiveError as error:
        return error
    except MemoryError:
        return FileError("there was not enough memory for it")
