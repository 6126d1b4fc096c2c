"""A transaction opens only on an archive of this release, and each failure becomes the error that says what to do."""

import os
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from conftest import day
from sqlalchemy.exc import DataError, DBAPIError

from calarchive import ArchiveError, BadRequest, caller, times
from calarchive.errors import ArchiveUnavailable, NotAllowed, ReadOnly
from calarchive.store import clock, locks, sqlite
from calarchive.store.database import Database
from calarchive.store.upkeep import maintenance

FILE = Path("a.db")


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    with closing(Database(path := tmp_path_factory.mktemp("empty") / "a.db")) as made, made.writing(create=True):
        pass
    return path


@pytest.fixture
def database(empty):
    shutil.copy(empty, FILE)
    with closing(Database(FILE)) as opened:
        yield opened


def run_sql(script, file=FILE):
    with closing(sqlite3.connect(file)) as connection:
        return connection.execute(script).fetchall() if ";" not in script else connection.executescript(script)


def test_only_a_writer_that_may_create_an_archive_makes_a_file():
    for opening, said in [
        (Database(FILE).reading(), "no archive there"),
        (Database(FILE).writing(), "no archive there"),
        (Database("absent/a.db").writing(create=True), "folder does not exist"),
    ]:
        with pytest.raises(ArchiveError, match=said), opening:
            pass
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("CREATE TABLE alembic_version (version_num);", "no archive there"),
        ("CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES (1)", "another program"),
        ("CREATE TABLE solutions (id);", "another program"),
    ],
)
def test_another_programs_database_is_told_from_an_empty_one(script, said):
    run_sql(script)
    with pytest.raises(ArchiveError, match=said), Database(FILE).reading():
        pass


@pytest.mark.parametrize(("revision", "said"), [("0001", "earlier"), ("0000", "newer"), ("9999", "newer")])
def test_another_releases_archive_opens_only_for_an_upgrade(database, revision, said):
    run_sql(f"UPDATE alembic_version SET version_num = '{revision}';")
    for opening in (database.reading, database.writing):
        with opening(any_revision=True):
            pass
        with pytest.raises(ArchiveError, match=f"{said} release"), opening():
            pass


def test_keys_are_enforced_except_in_an_upgrade_and_a_failed_write_is_undone(database):
    stray = "INSERT INTO mode_patterns VALUES (7, x'')"
    with pytest.raises(ArchiveError, match="FOREIGN KEY"), database.writing() as tx:
        tx.exec_driver_sql(stray)
    with pytest.raises(KeyError), database.writing(any_revision=True) as tx:
        tx.exec_driver_sql(stray)
        raise KeyError
    assert run_sql("SELECT * FROM mode_patterns") == []


def test_a_caller_without_a_token_cannot_write(database):
    with caller.acting_for(caller.Caller(None)), pytest.raises(NotAllowed), database.writing():
        pass


def wrapped(cause, kind=DBAPIError):
    return kind("a statement", None, cause)


def with_state(sqlstate):
    return type("Refusal", (Exception,), {"sqlstate": sqlstate})("refused")


@pytest.mark.parametrize(
    ("error", "on_reading", "on_writing"),
    [
        (sqlite3.OperationalError("disk I/O error"), ArchiveUnavailable, ArchiveUnavailable),
        (wrapped(sqlite3.OperationalError("a readonly database")), ArchiveUnavailable, ReadOnly),
        (wrapped(with_state("42501")), ArchiveError, ReadOnly),
        (wrapped(sqlite3.IntegrityError("twice")), ArchiveError, ArchiveError),
        (wrapped(OverflowError("too large")), BadRequest, BadRequest),
        (wrapped(Exception("out of range"), DataError), BadRequest, BadRequest),
        (OverflowError("a bug of ours"), OverflowError, OverflowError),
    ],
)
def test_each_failure_of_the_driver_has_its_kind(database, error, on_reading, on_writing):
    for opening, kind in ((database.reading, on_reading), (database.writing, on_writing)):
        with pytest.raises(kind) as raised, opening():
            raise error
        assert raised.type is kind


def test_a_drivers_message_is_one_short_line_without_its_statement_or_a_password(database):
    database.url = database.url.set(password="one", query={"password": "two"})
    for text, said in (("one\n  and two [SQL: SELECT]", "*** and ***"), ("x" * 400, "x" * 300)):
        with pytest.raises(ArchiveError) as raised, database.reading():
            raise sqlite3.DatabaseError(text)
        assert str(raised.value) == f"a.db: {said}"


def test_a_postgresql_archive_is_named_without_its_password_and_has_no_folder():
    database = Database(url := "postgres://me:secret@/cal?password=secret")
    assert (database.name, database.location, database.folder) == ("postgresql://me:***@/cal", url, None)


@pytest.mark.parametrize(
    ("writable", "may_write"),
    [(". a.db", True), ("a.db a.db-wal", True), ("a.db", False), (". a.db-wal", False)],
)
def test_writing_needs_the_file_and_either_its_folder_or_its_log(database, monkeypatch, writable, may_write):
    monkeypatch.setattr(os, "access", lambda path, _: os.path.relpath(path) in writable.split())
    assert sqlite.may_write(FILE) == may_write
    if not may_write:
        with pytest.raises(ReadOnly, match="read-only for this user"), database.writing():
            pass


@pytest.mark.parametrize("moved_to_s", [500, 2000])
def test_a_file_in_a_read_only_folder_is_read_as_it_stands_unless_it_changes(database, monkeypatch, moved_to_s):
    os.utime(FILE, (1000, 1000))
    monkeypatch.setattr(os, "access", lambda *_: False)
    with database.reading():
        assert os.listdir() == ["a.db"]
    with pytest.raises(ArchiveUnavailable, match="changed while it was being read"), database.reading():
        os.utime(FILE, (moved_to_s, moved_to_s))
    Path("a.db-wal").touch()
    assert sqlite.frozen_stamp(FILE) is None


def test_only_an_archive_or_an_empty_file_is_switched_to_write_ahead_logging():
    tables = {"theirs.db": "CREATE TABLE notes (a);", "ours.db": "CREATE TABLE matched_lines (a);", "new.db": ";"}
    for name, script in tables.items():
        run_sql(script, name)
        sqlite.connect(Path(name), "rwc").close()
    assert [run_sql("PRAGMA journal_mode", name)[0][0] for name in tables] == ["delete", "wal", "wal"]


def test_compacting_gives_free_space_back(database):
    run_sql("CREATE TABLE big AS SELECT zeroblob(500000); DROP TABLE big")
    size = FILE.stat().st_size
    database.compact(), database.close()
    assert (FILE.stat().st_size < size - 400_000, os.listdir()) == (True, ["a.db"])


def test_each_write_has_one_time_which_is_later_than_the_last_even_if_the_clock_goes_back(database, monkeypatch):
    stamps = []
    for now in (day(50_000), day(0)):
        monkeypatch.setattr(times, "now", lambda now=now: now)
        with database.writing() as tx:
            stamps += [clock.stamp(tx), clock.stamp(tx), clock.present(tx)]
    assert stamps == [day(50_000)] * 3 + [day(50_000) + timedelta.resolution] * 3


def test_a_copy_is_whole_and_replaces_nothing_and_a_current_archive_needs_no_upgrade(database):
    run_sql("INSERT INTO stations VALUES ('north');")
    maintenance.copy(database, Database("b.db"))
    assert run_sql("SELECT * FROM stations", "b.db") == [("north",)]
    with pytest.raises(ArchiveError, match="already exists; name a new file"):
        maintenance.copy(database, Database("b.db"))
    done = maintenance.upgrade(database, None)
    assert (done.before, done.backup, done.files_lacking) == (done.after, None, 0)


class Holder(tuple):
    @property
    def pid(self):
        return self[0]


def server_with(holders, sqlstate="55P03"):
    """Return a stand-in for a PostgreSQL connection whose lock these hold in turn, and the statements that it gets."""
    said, holders = [], list(holders)

    def execute(statement):
        said.append(statement)
        if "pg_advisory_xact_lock" in statement and holders:
            raise wrapped(with_state(sqlstate))
        if "pg_terminate_backend" in statement:
            raise wrapped(with_state("42501"))
        return SimpleNamespace(first=lambda: (holder := holders.pop(0)) and Holder(holder))

    return Mock(exec_driver_sql=execute), said


@pytest.mark.parametrize(("may_pause", "limit_ms"), [(False, 30000), (True, 0)])
def test_postgresql_times_out_a_silent_writer_unless_it_may_pause(may_pause, limit_ms):
    connection, said = server_with([])
    locks.begin_on_postgresql(connection, "cal", may_pause)
    assert f"session_timeout = {limit_ms}; SET LOCAL lock_timeout = 5000;" in said[0]


def test_each_holder_is_named_once_and_ended_only_after_a_minutes_stall_within_a_statement(caplog):
    seven = (7, "ann", "psql", "there", True, 60)
    holders = [seven, None, seven, (9, "bo", "", None, False, 99), (8, "cy", "x", None, True, 60.5)]
    connection, said = server_with(holders)
    locks.begin_on_postgresql(connection, "cal", False)
    assert [each for each in said if "terminate" in each] == ["SELECT pg_terminate_backend(8)"]
    assert [each.removeprefix("cal: waiting for ").partition(", which")[0] for each in caplog.messages] == [
        "psql (role ann from there, server process 7)",
        "a program (role bo, server process 9)",
        "x (role cy, server process 8)",
    ]


def test_a_writer_gives_up_after_an_hour(monkeypatch):
    readings = iter([5000, 8600, 8600.5])
    monkeypatch.setattr(locks, "time", SimpleNamespace(monotonic=lambda: next(readings)))
    connection, _ = server_with([(pid, "ann", "psql", None, False, 0) for pid in (1, 2, 3)])
    with pytest.raises(ArchiveUnavailable, match=r"gave up waiting for .* process 2"):
        locks.begin_on_postgresql(connection, "cal", False)


@pytest.mark.parametrize("sqlstate", ["08006", "57P01"])
def test_any_other_failure_to_take_the_lock_is_raised(sqlstate):
    with pytest.raises(DBAPIError):
        locks.begin_on_postgresql(server_with([None], sqlstate)[0], "cal", False)
