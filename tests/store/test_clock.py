"""The archive's clock never runs backward, and no writer can keep the others waiting in silence."""

import logging
import threading
import time
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest
from conftest import arc, day

from benchmarks.databases import sql
from calarchive import Archive, Rules, times
from calarchive.errors import ArchiveUnavailable
from calarchive.store import locks
from calarchive.store.database import Database

HERE = Path()


def test_a_writer_whose_clock_is_slow_changes_no_earlier_answer(archive, monkeypatch):
    archive.ingest([arc(HERE, 0), arc(HERE, 1)])
    then, real = times.now(), times.now
    archive.retire("SIM", "any write")
    monkeypatch.setattr(times, "now", lambda: real() - timedelta(minutes=10))
    archive.flag(1, "bad")
    assert [archive.best(setup="SIM", at=day(0), rules=Rules(as_of=each))[0].id for each in (then, None)] == [1, 2]


def test_on_postgresql_a_writers_clock_plays_no_part(postgres, monkeypatch):
    real = times.now
    monkeypatch.setattr(times, "now", lambda: real() + timedelta(days=400))
    with Archive(postgres) as archive:
        archive.ingest(arc(HERE, 0))
        assert abs(archive.show(1).created_at - real()) < timedelta(hours=1)


def test_a_stalled_writer_is_named_and_then_timed_out(postgres, monkeypatch, caplog):
    monkeypatch.setattr(locks, "QUIET_S", 0.1)
    with Archive(postgres) as archive, closing(Database(postgres)) as stalled:
        archive.ingest(arc(HERE, 0))
        monkeypatch.setattr(locks, "STALL_S", 1.0)
        with pytest.raises(ArchiveUnavailable), stalled.writing() as tx:
            tx.exec_driver_sql("UPDATE setups SET name = 'half done'")
            monkeypatch.setattr(locks, "STALL_S", 30.0)
            pid = tx.exec_driver_sql("SELECT pg_backend_pid()").scalar()
            archive.flag(1, "bad")
        assert (archive.show(1).status, sql(postgres, "SELECT name FROM setups")) == ("flagged", [("SIMULATED",)])
    assert f"server process {pid})" in caplog.text


def test_a_writer_whose_link_dies_within_a_statement_loses_the_lock(postgres, monkeypatch):
    monkeypatch.setattr(locks, "QUIET_S", 0.1)
    with Archive(postgres) as archive, closing(Database(postgres)) as stalled:
        archive.ingest(arc(HERE, 0))
        with pytest.raises(ArchiveUnavailable), stalled.writing() as tx:
            driver = tx.connection.driver_connection
            monkeypatch.setattr(locks, "_has_stalled_in_a_statement", only(driver.info.backend_pid))
            with driver.cursor().copy("COPY stations FROM STDIN"):
                archive.flag(1, "bad")
        assert archive.show(1).status == "flagged"


def only(pid, real=locks._has_stalled_in_a_statement):
    """The real test with a minute added, for that holder alone: other tests share the server."""
    return lambda holder: holder.pid == pid and real((*holder[:-1], holder[-1] + 60))


def test_a_command_that_waits_for_sqlite_says_so(monkeypatch, caplog):
    monkeypatch.setattr(locks, "QUIET_S", 0.01)
    with Archive() as archive, closing(Database()) as other, caplog.at_level(logging.WARNING):
        archive.ingest(arc(HERE, 0))
        with other.writing():
            (waiting := threading.Thread(target=archive.flag, args=(1, "bad"))).start()
            for _ in range(1000):
                time.sleep(0 if caplog.text else 0.01)
        waiting.join()
        assert (archive.show(1).status, "waiting for another command" in caplog.text) == ("flagged", True)
