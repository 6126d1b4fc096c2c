"""Many processes, unattended running, and things going wrong."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import durability
import parallel
import psycopg
import pytest
import sqlalchemy
from conftest import arc, day, run, star
from corpus import CALARCHIVE
from databases import SERVER, contents, drop_connections, sql

from calarchive import Archive, ArchiveError, FileError
from calarchive.errors import ArchiveUnavailable
from calarchive.store.database import Database
from calarchive.workers import Workers


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return durability.night(tmp_path_factory.mktemp("night"))


@pytest.mark.parametrize("mishap", durability.MISHAPS[:4])
def test_a_stopped_ingest_leaves_no_partial_frame_and_a_rerun_finishes_it(location, night, mishap):
    durability.trial("postgres" if "://" in location else "sqlite", mishap, night, 0.6)


def test_a_dropped_connection(postgres, night):
    durability.trial("postgres", "dropped connection", night, 0.6)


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


def test_a_dask_cluster_gives_the_same_archive_though_a_worker_is_killed(night):
    parallel.through_dask("dask.db", sorted(night.folder.iterdir()), kill_after=3)
    assert contents("dask.db") == night.clean


def test_a_task_that_kills_its_worker_fails_alone():
    workers = Workers(2)
    tasks = [(n, partial(os._exit, 1) if n == 2 else partial(abs, -n)) for n in range(7)]
    results = dict(workers.run(tasks))
    workers.close()
    assert isinstance(results.pop(2), FileError)
    assert results == {n: n for n in results}


def test_only_a_few_tasks_are_held_at_a_time():
    taken, workers = [], Workers(2)
    ahead = [
        len(taken) - n for n, _ in workers.run((taken.append(n) or n, partial(time.sleep, 0.01)) for n in range(30))
    ]
    workers.close()
    assert max(ahead) <= 5


def wait_for(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it did not happen")


@contextmanager
def watching(location, folder):
    reports, stop = [], threading.Event()
    folder.mkdir()
    with Archive(location) as archive, ThreadPoolExecutor() as pool:
        watcher = pool.submit(
            archive.watch, [folder], progress=lambda report, *_: reports.append(report), settle_s=0.2, stop=stop
        )
        try:
            yield reports
        finally:
            stop.set()
        watcher.result()


def test_a_watcher_takes_a_file_only_once_it_is_whole_and_outlives_bad_ones(location, tmp_path):
    whole, incoming = arc(tmp_path, 0).read_bytes(), tmp_path / "incoming"
    with watching(location, incoming) as reports:
        (incoming / "stalled.fits").write_bytes(whole[:9000])
        (incoming / "junk.fits").write_text("junk")
        wait_for(lambda: len(reports) == 2)
        (incoming / "stalled.fits").write_bytes(whole)
        wait_for(lambda: len(reports) == 3)
        time.sleep(0.6)
    assert sorted((each.path.name, each.outcome) for each in reports) == [
        ("junk.fits", "failed"),
        ("stalled.fits", "failed"),
        ("stalled.fits", "stored"),
    ]


def test_a_watcher_outlives_the_database_going_away(postgres, tmp_path, monkeypatch, caplog):
    incoming = tmp_path / "incoming"
    with watching(postgres, incoming) as reports:
        arc(tmp_path, 0).rename(incoming / "a.fits")
        wait_for(lambda: reports and sql(postgres, "SELECT count(*) FROM shifts") == [(1,)])
        with monkeypatch.context() as patch:

            def refuse(*_, **__):
                raise psycopg.OperationalError("the database system is starting up")

            drop_connections(postgres)
            patch.setattr(psycopg, "connect", refuse)
            arc(tmp_path, 1).rename(incoming / "b.fits")
            wait_for(lambda: "trying again" in caplog.text)
        wait_for(lambda: reports[-1].path.name == "b.fits")
    assert len(contents(postgres)) == 2


def test_the_watch_command_logs_a_line_for_each_frame_and_stops_when_told(tmp_path):
    arc(tmp_path, 0)
    with subprocess.Popen(
        [*CALARCHIVE, "ingest", "--watch", "--settle", "0", "."], stderr=subprocess.PIPE, text=True
    ) as watcher:
        said = [watcher.stderr.readline() for _ in range(2)]
        watcher.send_signal(signal.SIGTERM)
        watcher.communicate()
    assert "arc_000.00.fits: SIMULATED accepted" in said[1]
    assert watcher.returncode == 0


READER = """
import os, calarchive, pandas, encodings.idna
with calarchive.Archive("warm.db") as archive:  # loads every module while the files can still be read
    archive.drift(), archive.best(setup="SIM", at="2024-01-01")
if os.geteuid() == 0:
    os.chroot(".")
    os.setuid(65534)
with calarchive.Archive("locked/archive.db") as archive:
    print(len(archive.drift()), archive.best(setup="SIM", at="2024-01-01")[0].id)
"""


@pytest.mark.parametrize("writer_is_open", [False, True])
def test_a_reader_of_sqlite_needs_no_right_to_write(tmp_path, writer_is_open):
    Path("locked").mkdir()
    with Archive("locked/archive.db") as archive:
        archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1)])
        archive.copy("warm.db")
        if not writer_is_open:
            archive.close()
        for path, mode in (
            *((each, 0o444) for each in Path("locked").iterdir()),
            (Path("locked"), 0o555),
            (tmp_path, 0o755),
        ):
            path.chmod(mode)
        done = subprocess.run([sys.executable, "-c", READER], capture_output=True, text=True)
        Path("locked").chmod(0o755)
    assert done.stdout == "2 1\n", done.stderr


def test_a_reader_of_postgresql_needs_no_right_to_write(postgres, tmp_path):
    run("--db", postgres, "ingest", arc(tmp_path, 0))
    url = sqlalchemy.make_url(postgres)
    limited = url.update_query_dict({"options": url.query["options"] + " -cdefault_transaction_read_only=on"})
    with Archive(limited.render_as_string(hide_password=False)) as archive:
        assert (len(archive.drift()), archive.best(setup="SIM", at=day(0))[0].id, archive.check()) == (1, 1, [])
        with pytest.raises(ArchiveError, match="read-only"):
            archive.flag(1, "test")


def test_a_password_appears_in_no_output_or_product(postgres, tmp_path):
    url = sqlalchemy.make_url(postgres)
    secret = url.password or "s3cret-word"
    good = url.set(password=secret).render_as_string(hide_password=False)
    results = [
        run("--db", good, "list", status=1),
        run("--db", good, "ingest", arc(tmp_path, 0)),
        run("--db", good, "apply", star(tmp_path, 0), "-o", "out.fits"),
        run("--db", good, "db", "copy", "copy.db"),
        run("--db", "copy.db", "db", "copy", good, status=1),
        run(
            "--db", url.set(password=secret, database="absent").render_as_string(hide_password=False), "list", status=1
        ),
        run(
            "--db",
            sqlalchemy.make_url(SERVER).set(database="absent").render_as_string() + f"?password={secret}",
            "list",
            status=1,
        ),
    ]
    assert not any(secret in result.output for result in results)
    assert secret.encode() not in Path("out.fits").read_bytes() + Path("copy.db").read_bytes()
    assert secret not in repr(Archive(good))


@pytest.mark.parametrize(
    "location",
    ["postgresql://u:s3cret@h:port/d", "mysql://u:s3cret@h/d", "postgresql://u:a@s3cret@h/d", "host=h password=s3cret"],
)
def test_a_malformed_url_is_refused_without_repeating_it(location):
    with pytest.raises(ArchiveError) as error:
        Database(location)
    assert "s3cret" not in str(error.value)
    assert not isinstance(error.value, ArchiveUnavailable)
