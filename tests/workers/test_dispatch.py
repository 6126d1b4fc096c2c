"""Many processes, and things going wrong."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest

from benchmarks.archive import durability
from benchmarks.databases import contents, sql
from benchmarks.speed import parallel
from calarchive import ArchiveError, FileError
from calarchive.workers.dispatch import Workers


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return durability.night(tmp_path_factory.mktemp("night"))


@pytest.mark.parametrize("mishap", durability.MISHAPS[:4])
@pytest.mark.slow
def test_a_stopped_ingest_leaves_no_partial_frame_and_a_rerun_finishes_it(location, night, mishap):
    durability.trial("postgres" if "://" in location else "sqlite", mishap, night, 0.6)


def test_a_dropped_connection(postgres, night):
    durability.trial("postgres", "dropped connection", night, 0.6)


@pytest.mark.slow
def test_ingests_and_readers_at_once_end_as_a_serial_run(archive, location, night):
    sizes = set()
    with ThreadPoolExecutor() as pool:
        ingests = pool.submit(parallel.at_once, location, sorted(night.folder.iterdir()), 3)
        while not ingests.done():
            try:
                sizes.add(len(archive.drift()))
            except ArchiveError as error:
                assert "no archive there" in str(error)
            time.sleep(0.1)
        ingests.result()
    assert len(sizes) > 2
    assert contents(location) == night.clean
    assert sql(location, "SELECT count(*) FROM frames") == [(16,)]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_archive_though_a_worker_is_killed(night):
    parallel.through_dask("dask.db", sorted(night.folder.iterdir()), kill_after=3)
    assert contents("dask.db") == night.clean


DIE_WHILE_ANSWERING = """
import os, pickle
def half(answer, pipe):
    pipe.write(pickle.dumps(bytes(10**6))[:1000])
    pipe.flush()
    os._exit(1)
pickle.dump = half
"""


@pytest.mark.parametrize("fatal", [partial(os._exit, 1), partial(exec, DIE_WHILE_ANSWERING, {})])
def test_a_task_that_kills_its_worker_fails_alone(fatal):
    workers = Workers(2)
    tasks = [(n, fatal if n == 2 else partial(abs, -n)) for n in range(7)]
    results = dict(workers.run(tasks))
    workers.close()
    assert isinstance(results.pop(2), FileError)
    assert results == {n: n for n in results}


def test_a_bug_in_a_worker_is_raised_in_the_caller():
    with closing(Workers(2)) as workers, pytest.raises(ValueError, match="invalid literal"):
        list(workers.run([(0, partial(int, "x"))]))


def test_only_a_few_tasks_are_held_at_a_time():
    taken, workers = [], Workers(2)
    ahead = [
        len(taken) - n for n, _ in workers.run((taken.append(n) or n, partial(time.sleep, 0.01)) for n in range(30))
    ]
    workers.close()
    assert max(ahead) <= 5
