"""How the pool starts its processes, and what it does when they die, with the processes made up."""

import io
import os
import pickle
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

import calarchive
from calarchive import CalarchiveError
from calarchive.errors import ArchiveUnavailable
from calarchive.workers.child import Event
from calarchive.workers.processes import ProcessPool, TookTooLong, WorkerDied

READY = None


@pytest.fixture
def started(monkeypatch):
    """Give the processes that are started. Each sends the next list of `lives`, and then dies."""

    def popen(command, **options):
        said = io.BytesIO(b"".join(map(pickle.dumps, own.lives.pop(0))))
        process = SimpleNamespace(command=command, stdin=io.BytesIO(), stdout=said, is_killed=False, how=options)
        process.kill, process.wait = lambda: setattr(process, "is_killed", True), lambda: 9
        own.processes.append(process)
        return process

    own = SimpleNamespace(lives=[], processes=[])
    monkeypatch.setattr(subprocess, "Popen", popen)
    return own


def test_one_process_serves_task_after_task_and_its_events_reach_the_listener(started):
    started.lives, events = [[READY, Event("log", "a"), Event("alive", None), (1, None), (None, KeyError("b"))]], []
    with closing(ProcessPool(1)) as pool:
        assert pool.submit(int, lambda *event: events.append(event)).result(5) == 1
        assert repr(pool.submit(int).exception(5)) == "KeyError('b')"
    assert events == [("log", "a"), ("alive", None)]
    assert [(each.is_killed, each.stdin.closed, each.stdout.closed) for each in started.processes] == [(True,) * 3]


def test_a_task_outlives_three_deaths_and_is_given_up_at_the_fourth(started):
    started.lives = [[READY]] * 3 + [[READY, (1, None)]] + [[READY]] * 3
    with closing(ProcessPool(1)) as pool:
        assert pool.submit(int).result(5) == 1
        assert type(pool.submit(int).exception(5)) is WorkerDied
    assert started.lives == []


@pytest.mark.parametrize(
    ("lives", "cause"), [([[]] * 4, f"{sys.executable} ended with status 9"), ([["ImportError: x"]], "ImportError: x")]
)
def test_a_process_that_never_gets_ready_is_blamed_on_the_installation(started, lives, cause):
    started.lives = list(lives)
    with closing(ProcessPool(1)) as pool:
        error = pool.submit(int).exception(5)
    assert str(error) == f"a worker process cannot start ({cause}); repair the installation, or give --jobs 1"


def test_half_an_answer_counts_as_a_death(started):
    started.lives = [[], [READY, (1, None)]]
    with closing(ProcessPool(1)) as pool:
        started.processes[0].stdout = io.BytesIO(pickle.dumps(READY) + pickle.dumps(bytes(100))[:50])
        assert pool.submit(int).result(5) == 1


def test_a_missing_interpreter_is_blamed_on_the_installation(monkeypatch):
    monkeypatch.setattr(sys, "executable", str(Path("missing").absolute()))
    with pytest.raises(CalarchiveError, match="a worker process cannot start"):
        ProcessPool(1)


def test_a_task_that_outlasts_its_limit_and_its_grace_is_stopped_and_not_tried_again(started, monkeypatch):
    def timer(seconds, act, arguments):
        limits.append(seconds)
        return SimpleNamespace(start=lambda: len(limits) == 1 and act(*arguments), cancel=lambda: None)

    limits, started.lives = [], [[READY], [READY], [READY, (1, None)]]
    monkeypatch.setattr(threading, "Timer", timer)
    with closing(ProcessPool(1, limit_s=600)) as pool:
        error = pool.submit(int, grace_s=40).exception(5)
        assert (type(error), str(error)) == (TookTooLong, "the work on it was stopped at the server's limit of 600 s")
        assert pool.submit(int).result(5) == 1
    assert limits == [640, 600, 600]


def test_an_abandoned_pool_kills_its_processes_and_takes_no_task(started):
    started.lives = [[READY, (1, None)]] * 2
    with closing(ProcessPool(2)) as pool:
        pool.abandon()
        assert [each.is_killed for each in started.processes] == [True, True]
        assert isinstance(pool.submit(int).exception(5), ArchiveUnavailable)


def test_a_process_has_its_own_session_and_imports_nothing_from_the_working_folder(started, monkeypatch):
    started.lives = [[]]
    monkeypatch.setenv("PYTHONPATH", ":")
    monkeypatch.setenv("TZ_OF_TEST", "kept")
    with monkeypatch.context() as patched:
        patched.setattr(sys, "path", ["", "/a", os.getcwd(), "/z"])
        ProcessPool(1, ["numpy"]).close()
    (process,) = started.processes
    assert process.command[-3:] == ["calarchive.workers.child numpy", "/a", "/z"]
    assert process.how["env"].keys() == os.environ.keys() - {"PYTHONPATH"}
    assert process.how["start_new_session"]


@pytest.mark.parametrize(
    ("folder", "is_on_path"), [("calarchive/solver", True), ("calarchive/other", False), ("a/calarchive/solver", False)]
)
def test_the_working_folder_comes_last_if_all_of_calarchive_is_installed_there(
    started, monkeypatch, folder, is_on_path
):
    started.lives = [[]]
    Path(folder).mkdir(parents=True)
    monkeypatch.setattr(calarchive, "__path__", [str(Path(folder).parent)])
    ProcessPool(1).close()
    assert (started.processes[0].command[-1] == str(Path.cwd().resolve())) == is_on_path
