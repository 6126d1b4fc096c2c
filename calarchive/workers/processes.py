"""A pool of processes, any of which may be killed at any moment, and none of which imports from the working folder.

The standard library's pool and loky send all results through one pipe, and wait for ever if a worker dies while writing
to it. Both also start Python with the working folder on its path. Here each worker is a plain child process with pipes
of its own, and a thread that serves it.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ..caller import Listener
from ..errors import ArchiveUnavailable, CalarchiveError, FileError
from .child import Event

# A task is given up after its worker has died this often: by then it is the cause.
DEATHS = 4
# The worker's whole program. Answers go through a copy of stdout, so that a library's chatter cannot garble them.
_PROGRAM = """
import sys
sys.path[:] = sys.argv[2:]
import os, pickle
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
try:
    serve = [__import__(name, fromlist=["_"]) for name in sys.argv[1].split()][0].serve
except BaseException as error:
    pickle.dump(f"{type(error).__name__}: {error}", answers)
    answers.close()
else:
    serve(sys.stdin.buffer, answers)
"""


class WorkerDied(FileError):
    """The error for a task whose worker process died on every attempt."""

    def __str__(self) -> str:
        return "its worker process died every time, perhaps for lack of memory"


class TookTooLong(WorkerDied):
    """The error for a task that was stopped at the time limit. Its argument is that limit, in seconds."""

    def __str__(self) -> str:
        return f"the work on it was stopped at the server's limit of {self.args[0]:g} s"


class ProcessPool:
    """A pool of `jobs` worker processes, each of which is started again if it dies.

    The workers start at once, so that the modules in `preload` load while the caller does something else. A task is
    stopped if it gives neither an event nor its answer for `limit_s`.
    """

    def __init__(self, jobs: int, preload: Sequence[str] = (), limit_s: float | None = None) -> None:
        self._threads = ThreadPoolExecutor(jobs)
        self._workers = [_Worker(preload, limit_s) for _ in range(jobs)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for each in self._workers:
            self._idle.put(each)

    def submit(
        self, task: Callable[[], Any], listener: Listener = lambda kind, content: None, grace_s: float = 0
    ) -> Future[Any]:
        """Queue a task. The listener gets what it sends with `child.tell_parent`. `grace_s` is added to its limit."""
        return self._threads.submit(self._run, task, listener, grace_s)

    def close(self) -> None:
        """Cancel the queued tasks, wait for the running ones, and stop the workers."""
        self._threads.shutdown(cancel_futures=True)
        for each in self._workers:
            each.stop()

    def abandon(self) -> None:
        """Kill the workers now. Their tasks, and any later ones, raise `ArchiveUnavailable`."""
        for each in self._workers:
            each.abandon()

    def _run(self, task: Callable[[], Any], listener: Listener, grace_s: float) -> Any:
        worker = self._idle.get()
        try:
            return worker.run(task, listener, grace_s)
        finally:
            self._idle.put(worker)


class _Worker:
    """One worker process, which is started again if it dies."""

    def __init__(self, preload: Sequence[str], limit_s: float | None) -> None:
        self._preload, self._limit_s, self._grace_s = preload, limit_s, 0.0
        self._process: Any = _start(preload)
        self._ready = self._is_late = self._is_abandoned = False

    def run(self, task: Callable[[], Any], listener: Listener, grace_s: float) -> Any:
        """Run a task in the process, and return its result or raise its exception.

        If the process dies, the task is tried in a new one, up to `DEATHS` times in all.
        """
        self._is_late, self._grace_s = False, grace_s
        for _ in range(DEATHS):
            if self._is_abandoned:
                raise ArchiveUnavailable("the server is stopping")
            self._process = self._process or _start(self._preload)
            try:
                result, error = self._exchange(task, listener)
            except (EOFError, OSError, pickle.UnpicklingError):
                started, status = self._ready, self.stop()
                if self._is_late:
                    raise TookTooLong(self._limit_s) from None
                continue
            if error is not None:
                raise error
            return result
        raise WorkerDied if started else _cannot_start(f"{sys.executable} ended with status {status}")

    def _exchange(self, task: Callable[[], Any], listener: Listener) -> Any:
        """Send a task to the process, pass its events to the listener, and return its (result, exception)."""
        if not self._ready and (failure := pickle.load(self._process.stdout)):
            self.stop()
            raise _cannot_start(failure)
        self._ready = True
        pickle.dump(task, self._process.stdin)
        self._process.stdin.flush()
        while isinstance(message := self._next_message(), Event):
            listener(message.kind, message.content)
        return message

    def _next_message(self) -> Any:
        if self._limit_s is None:
            return pickle.load(self._process.stdout)
        (timer := threading.Timer(self._limit_s + self._grace_s, self._kill_as_late, [self._process])).start()
        try:
            return pickle.load(self._process.stdout)
        finally:
            timer.cancel()

    def _kill_as_late(self, process: subprocess.Popen[bytes]) -> None:
        self._is_late = True
        process.kill()

    def abandon(self) -> None:
        """Kill the process, and refuse any further task."""
        self._is_abandoned = True
        if process := self._process:
            process.kill()

    def stop(self) -> int | None:
        """Kill the process, and return its exit status, or None if there was none.

        A worker holds nothing that could be lost.
        """
        process, self._process, self._ready = self._process, None, False
        if process is None:
            return None
        process.kill()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()
        return int(process.wait())


def _cannot_start(cause: str) -> CalarchiveError:
    return CalarchiveError(f"a worker process cannot start ({cause}); repair the installation, or give --jobs 1")


def _start(preload: Sequence[str]) -> subprocess.Popen[bytes]:
    """Start a worker process. It has a session of its own, since Ctrl-C is the parent's to handle."""
    command = [sys.executable, "-P", "-c", _PROGRAM, " ".join([f"{__package__}.child", *preload]), *_import_path()]
    # Python reads PYTHONPATH before the program can set the path, and an empty entry in it means the working folder.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    try:
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
    except OSError as error:
        raise _cannot_start(str(error)) from None


def _import_path() -> list[str]:
    """Return a worker's `sys.path`: this process's, less the working folder.

    If calarchive itself was loaded from that folder, the folder comes last.
    """
    here, package = Path.cwd().resolve(), Path(sys.modules["calarchive"].__path__[0]).resolve()
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != here]
    installed_here = package.parent == here and (package / "solver").is_dir()
    return [*elsewhere, str(here)] if installed_here else elsewhere
