"""When the work on a frame fails, is killed or runs late, the frame is set aside."""

import os
import signal
import socket
from datetime import timedelta

import pytest
from filed_rows import new_database
from sqlalchemy import update

from calarchive import ArchiveError, FileError, caller
from calarchive.revise.attempts import attempt
from calarchive.store import attempts
from calarchive.store.clock import stamp
from calarchive.store.schema.models import Attempt

NO_PROCESS = 2**31 - 1


@pytest.fixture
def database():
    with new_database() as own:
        yield own


def noted(database):
    with database.reading() as tx:
        return [each.failure for each in attempts.attempts_on(tx, "abc")]


def raising(error):
    def work():
        raise error

    return work


@pytest.mark.parametrize(("reads_file", "meanwhile"), [(True, [None]), (False, [])])
def test_only_work_that_reads_a_file_is_noted_and_only_while_it_runs(database, reads_file, meanwhile):
    seen = []
    assert attempt(database, "abc", "a.fits", lambda: seen.append(noted(database)), reads_file) is None
    assert (seen, noted(database)) == ([meanwhile], [])


@pytest.mark.parametrize(
    ("error", "cause"), [(MemoryError(), "there was not enough memory"), (KeyError(3), "it failed with KeyError(3)")]
)
@pytest.mark.parametrize("reads_file", [True, False])
def test_a_frame_that_fails_is_set_aside_with_the_cause_and_not_read_again(database, error, cause, reads_file):
    runs = []
    first = attempt(database, "abc", "a.fits", raising(error), reads_file)
    second = attempt(database, "abc", "a.fits", lambda: runs.append(1), True)
    assert isinstance(first, FileError)
    assert str(first) == str(second) == f"a.fits: it is set aside, since {cause}; ingest it again to retry"
    assert (runs, noted(database)) == ([], [cause])


def test_a_fault_of_the_archive_is_not_blamed_on_the_frame(database):
    with pytest.raises(ArchiveError, match="disk full"):
        attempt(database, "abc", "a.fits", raising(ArchiveError("disk full")), True)
    assert noted(database) == []


@pytest.mark.parametrize(
    ("count", "host", "pid", "minutes", "is_set_aside"),
    [
        (1, "", NO_PROCESS, 0, False),
        (2, "", NO_PROCESS, 0, True),
        (3, "", NO_PROCESS, 0, True),
        (2, "", None, 0, False),
        (2, "", None, 15.5, True),
        (2, "!elsewhere", NO_PROCESS, 14.5, False),
        (2, "~elsewhere", NO_PROCESS, 14.5, False),
        (2, "~elsewhere", NO_PROCESS, 15.5, True),
    ],
)
def test_two_attempts_whose_processes_are_gone_or_15_minutes_old_set_a_frame_aside(
    database, count, host, pid, minutes, is_set_aside
):
    with database.writing() as tx:
        for _ in range(count):
            attempts.begin_attempt(tx, "abc", host or socket.gethostname(), pid or os.getpid())
        tx.execute(update(Attempt).values(started_at=stamp(tx) - timedelta(minutes=minutes)))
    runs = []
    error = attempt(database, "abc", "a.fits", lambda: runs.append(1), True)
    assert ("the process was killed" in str(error), not runs, any(noted(database))) == (is_set_aside,) * 3


def test_a_server_times_the_work_and_leaves_no_timer_or_handler_behind(database):
    events, left_s, handler = [], [], signal.getsignal(signal.SIGALRM)

    def overrun():
        left_s.append(signal.getitimer(signal.ITIMER_REAL)[0])
        signal.raise_signal(signal.SIGALRM)

    with caller.acting_for(caller.Caller(frame_limit_s=600.0), lambda kind, _: events.append(kind)):
        assert attempt(database, "abc", "a.fits", lambda: None, False) is None
        assert events == ["alive"]
        error = attempt(database, "abc", "a.fits", overrun, False)
    assert "since it took longer than the server's limit of 600 s;" in str(error)
    assert 500 < left_s[0] <= 600
    assert (signal.getitimer(signal.ITIMER_REAL)[0], signal.getsignal(signal.SIGALRM)) == (0, handler)
