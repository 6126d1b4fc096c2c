"""Set a frame aside when `rebuild` fails on it, so that it does not stop every later command."""

import os
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from .. import caller
from ..errors import ArchiveError, FileError
from ..store import attempts
from ..store.clock import stamp
from ..store.database import Database

# A process may be killed once for any reason, but this often on one frame only if the frame is the cause.
MOST_DEATHS = 2
# No frame takes this long, so an older attempt has died, on whatever host it ran.
LONGEST = timedelta(minutes=15)
KILLED = "the process was killed each time that it was read, perhaps for lack of memory"


class _Late(Exception):
    """The work on a frame has run past its time."""


def attempt(database: Database, sha256: str, path: str, work: Callable[[], None], reads_file: bool) -> FileError | None:
    """Do the work on one frame. If that fails, set the frame aside and return the error.

    Work that `reads_file` is noted before it starts, since a process that runs out of memory may simply be killed.
    """
    own, failure = _begin(database, sha256) if reads_file else (None, None)
    try:
        if failure is None:
            with _time_limit(caller.current().frame_limit_s):
                work()
    except ArchiveError:
        raise
    except Exception as error:
        failure = "there was not enough memory" if isinstance(error, MemoryError) else f"it failed with {error!r}"
        failure = str(error) if isinstance(error, _Late) else failure
        with database.writing() as tx:
            attempts.clear_attempts(tx, sha256)
            attempts.fail_attempt(tx, attempts.begin_attempt(tx, sha256, socket.gethostname(), os.getpid()), failure)
    finally:
        if own and failure is None:
            with database.writing() as tx:
                attempts.drop_attempt(tx, own)
    return FileError(f"{path}: it is set aside, since {failure}; ingest it again to retry") if failure else None


@contextmanager
def _time_limit(seconds: float | None) -> Iterator[None]:
    """Raise `_Late` in the block once it has run for `seconds`, if a limit is given and the system has timers.

    A server's worker would otherwise be killed, with the frame still to be done.
    """
    if seconds is None or not hasattr(signal, "setitimer"):
        yield
        return

    def stop(*_: object) -> None:
        raise _Late(f"it took longer than the server's limit of {seconds:g} s")

    caller.tell(caller.ALIVE)
    before = signal.signal(signal.SIGALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _begin(database: Database, sha256: str) -> tuple[int | None, str | None]:
    """Record a new attempt on a frame and return (its id, None); or return (None, why the frame is set aside)."""
    with database.writing() as tx:
        earlier = attempts.attempts_on(tx, sha256)
        if failure := next((each.failure for each in earlier if each.failure), None):
            return None, failure
        if len(dead := [each for each in earlier if _has_died(each, stamp(tx))]) >= MOST_DEATHS:
            attempts.fail_attempt(tx, dead[0].id, KILLED)
            return None, KILLED
        return attempts.begin_attempt(tx, sha256, socket.gethostname(), os.getpid()), None


def _has_died(attempt: attempts.AttemptRow, now: datetime) -> bool:
    if attempt.host == socket.gethostname() and os.name == "posix":
        try:
            os.kill(attempt.pid, 0)
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return now - attempt.started_at > LONGEST
