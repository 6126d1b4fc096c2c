"""Unattended ingest."""

import json
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest
from conftest import arc, run, star

from benchmarks.corpus import CALARCHIVE
from benchmarks.databases import contents, drop_connections, sql
from calarchive import Archive
from calarchive.errors import ArchiveUnavailable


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


def test_a_batch_that_an_outage_cuts_short_reports_each_file_once(tmp_path):
    for number in range(3):
        arc(tmp_path, number)
    names, stop = [], threading.Event()

    def progress(report, *_):
        names.append(report.path.name)
        if len(names) == 2:
            raise ArchiveUnavailable("gone for a moment")
        if report.path.name == "arc_002.00.fits":
            stop.set()

    with Archive(".watched.db") as archive:
        archive.watch([tmp_path], progress=progress, settle_s=0, stop=stop)
    assert names == [f"arc_00{number}.00.fits" for number in range(3)]


@pytest.mark.slow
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


def test_a_folder_that_vanishes_is_warned_of_and_its_files_are_not_taken_twice(tmp_path, caplog):
    incoming = tmp_path / "incoming"
    with watching(tmp_path / "watched.db", incoming) as reports:
        arc(tmp_path, 0).rename(incoming / "a.fits")
        wait_for(lambda: reports)
        incoming.rename("unmounted")
        wait_for(lambda: "incoming: the folder is gone" in caplog.text)
        arc(tmp_path, 1).rename("unmounted/b.fits")
        (tmp_path / "unmounted").rename(incoming)
        wait_for(lambda: len(reports) > 1)
    assert ([each.path.name for each in reports], caplog.text.count("the folder is")) == (["a.fits", "b.fits"], 2)


def test_a_watcher_that_starts_again_counts_the_old_files_and_gives_json_for_the_new(tmp_path, monkeypatch):
    run("ingest", arc(tmp_path, 0), arc(tmp_path, 1), "-j1")
    star(tmp_path, 0.5), arc(tmp_path, 2)
    monkeypatch.setattr(threading.Event, "wait", lambda self, _: self.set())  # one look at the folder
    said = run("ingest", "--watch", "--settle", 0, "-j1", "--format", "json", ".")
    rows = [json.loads(line) for line in said.stdout.splitlines()]
    assert [(each["file"], each["outcome"]) for each in rows if each["file"].endswith("fits")] == [
        ("arc_002.00.fits", "stored")
    ]
    assert ("3 files were there at the start" in said.stderr, "arc_000" in said.stderr) == (True, False)
