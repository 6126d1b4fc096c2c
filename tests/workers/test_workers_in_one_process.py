"""The order, the window and the errors of `Workers`, and a worker's own loop, with no second process."""

import ctypes
import gc
import io
import os
import pickle
import sys
import threading
from concurrent.futures import Future
from functools import partial
from types import SimpleNamespace

import pytest

from calarchive import BadRequest, CalarchiveError, FileError
from calarchive.workers import child, dispatch
from calarchive.workers.dispatch import Workers, all_cores
from calarchive.workers.memory import keep_freed_memory
from calarchive.workers.processes import WorkerDied
from calarchive.workers.threads import Threads


def fail(error):
    raise error


class Lazy(Future):
    """A future whose task runs only when its result is asked for."""

    def __init__(self, task):
        super().__init__()
        self.result = task


@pytest.fixture
def pools(monkeypatch):
    """Give the list of the pools that are opened, none of which starts a process."""

    def opened(jobs, preload):
        made.append(pool := SimpleNamespace(jobs=jobs, submit=Lazy, close=lambda: made.remove(pool)))
        return pool

    made = []
    monkeypatch.setattr(dispatch, "ProcessPool", opened)
    return made


def cluster(monkeypatch, threads=(), error=None, submit=Lazy):
    """Stand in for Dask, and return what its client is asked."""

    def client(address, **options):
        asked.update(options, address=address)
        return SimpleNamespace(
            wait_for_workers=lambda n, timeout: fail(error) if error else asked.update(workers=n),
            nthreads=lambda: dict(enumerate(threads)),
            get_executor=lambda pure: asked.update(pure=pure) or SimpleNamespace(submit=submit),
            close=lambda: asked.update(closed=True),
        )

    asked = {}
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(Client=client))
    return asked


def test_one_job_runs_here_and_gives_each_result_before_it_takes_the_next_task(pools):
    taken, workers = [], Workers()
    workers.warm_up()
    items = ((taken.append(n) or n, partial(abs, -n) if n else None) for n in range(3))
    assert [(*each, len(taken)) for each in workers.run(items)] == [(0, None, 1), (1, 1, 2), (2, 2, 3)]
    assert (pools, workers.is_apart) == ([], False)
    with pytest.raises(BadRequest, match="must be 1 or more, not 0"):
        Workers(0)


def test_a_refusal_or_a_lack_of_memory_is_a_tasks_result():
    refusal = BadRequest("no")
    found = dict(Workers().run([(0, partial(fail, refusal)), (1, partial(fail, MemoryError()))]))
    assert (found[0], type(found[1]), str(found[1])) == (refusal, FileError, "there was not enough memory for it")


@pytest.mark.parametrize(("jobs", "held"), [(1, 3), (3, 7)])
def test_two_tasks_for_each_job_wait_behind_the_one_that_is_awaited(jobs, held):
    taken, workers = [], Workers.on(SimpleNamespace(submit=Lazy), jobs)
    results = workers.run((taken.append(n) or n, partial(abs, -n)) for n in range(10))
    assert (next(results), len(taken), workers.is_apart) == ((0, 0), held, True)
    assert list(results) == [(n, n) for n in range(1, 10)]


def test_several_jobs_share_one_pool_which_is_opened_when_there_is_work_and_again_after_closing(pools):
    workers = Workers(2)
    assert (list(workers.run([(0, None)])), pools, workers.is_apart) == ([(0, None)], [], True)
    for _ in range(2):
        assert list(workers.run([(0, int), (1, int)])) == [(0, 0), (1, 0)]
        assert [each.jobs for each in pools] == [2]
        workers.close()
        assert pools == []


@pytest.mark.parametrize(("jobs", "threads", "in_all"), [(1, (2, 3), 5), (4, (), 1)])
def test_a_cluster_has_as_many_jobs_as_threads_and_is_not_made_the_programs_default(
    monkeypatch, pools, jobs, threads, in_all
):
    asked, workers = cluster(monkeypatch, threads), Workers(jobs, "cluster")
    assert workers.is_apart
    assert (list(workers.run([(0, int)])), workers.jobs, pools) == ([(0, 0)], in_all, [])
    workers.close()
    assert [asked[each] for each in ("workers", "set_as_default", "pure", "closed")] == [1, False, False, True]


@pytest.mark.parametrize("error", [TimeoutError("late"), ValueError("late")])
def test_a_cluster_that_cannot_be_had_is_named_with_the_cause(monkeypatch, error):
    cluster(monkeypatch, error=error)
    with pytest.raises(CalarchiveError, match="no Dask scheduler with workers at cluster: late"):
        Workers(1, "cluster").connect()
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(CalarchiveError, match="needs the dask extra"):
        Workers(1, "cluster").connect()


def test_a_killed_worker_of_a_cluster_fails_one_task_and_any_other_fault_fails_the_run(monkeypatch):
    errors = iter([type("KilledWorker", (Exception,), {})(), EOFError(), OSError()])
    cluster(monkeypatch, submit=lambda _: Lazy(partial(fail, next(errors))))
    workers = Workers(1, "cluster")
    assert type(dict(workers.run([(0, int)]))[0]) is WorkerDied
    for _ in range(2):
        with pytest.raises(CalarchiveError, match="the cluster at cluster failed"):
            list(workers.run([(0, int)]))


def test_the_cores_are_those_that_the_process_may_use_or_all_or_one(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", {0: {3, 5, 7}}.get, raising=False)
    monkeypatch.setattr(os, "cpu_count", iter([8, None]).__next__)
    assert all_cores() == 3
    monkeypatch.delattr(os, "sched_getaffinity")
    assert [all_cores(), all_cores()] == [8, 1]


def test_threads_pass_on_errors_let_the_program_exit_and_start_nothing_once_closed():
    threads = Threads(1)
    assert not Workers.on(threads, 2).is_apart
    assert threads.submit(lambda: threading.current_thread().daemon).result(5) is True
    assert isinstance(threads.submit(partial(int, "x")).exception(5), ValueError)
    threads.close()
    assert threads.submit(int).result(5) is None


class Answers(io.BytesIO):
    """A pipe whose reader goes away after some messages."""

    def __init__(self, heard):
        super().__init__()
        self.heard, self.messages = heard, []

    def write(self, data):
        if len(self.messages) == self.heard:
            raise BrokenPipeError
        self.messages.append(pickle.loads(data))


def served(monkeypatch, tasks, heard=9, ending=b""):
    monkeypatch.setattr(gc, "freeze", lambda: None)
    child.serve(io.BytesIO(b"".join(map(pickle.dumps, tasks)) + ending), answers := Answers(heard))
    assert answers.closed
    return answers.messages


@pytest.mark.parametrize("ending", [b"", pickle.dumps("half a task")[:-5]])
def test_a_worker_says_that_it_is_ready_and_answers_each_task_until_the_pipe_ends(monkeypatch, ending):
    tasks = [partial(int, "x"), partial(child.tell_parent, "log", "text"), partial(abs, -3)]
    ready, (result, error), *others = served(monkeypatch, tasks, ending=ending)
    assert (ready, result, others) == (None, None, [child.Event("log", "text"), (None, None), (3, None)])
    assert (type(error), error.__notes__[0].startswith("Traceback")) == (ValueError, True)


def tell_and_go_on():
    child.tell_parent("log", "text")
    os.mkdir("finished")


def test_a_task_is_finished_though_the_parent_has_gone(monkeypatch):
    assert served(monkeypatch, [tell_and_go_on], heard=1) == [None]
    assert os.listdir() == ["finished"]


def test_glibc_is_told_to_keep_64_mib_of_arrays_up_to_16_mib_and_no_other_library_is_touched(monkeypatch):
    """In malloc.h, M_TRIM_THRESHOLD is -1 and M_MMAP_THRESHOLD is -3."""
    told = {}
    glibc = SimpleNamespace(mallopt=told.__setitem__)
    for platform, library in (("darwin", glibc), ("win32", glibc), ("linux", object()), ("linux", glibc)):
        assert told == {}
        with monkeypatch.context() as patched:
            patched.setattr(sys, "platform", platform)
            patched.setattr(ctypes, "CDLL", {None: library}.get)
            keep_freed_memory()
    assert told == {-1: 64 * 1024**2, -3: 16 * 1024**2}
