"""Readers with no right to write, passwords, and servers that are set up unusually."""

import sqlite3
import subprocess
import sys
import uuid
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy
from conftest import arc, day, run, star

from benchmarks.databases import SERVER, engine_for, sql
from calarchive import Archive, ArchiveError
from calarchive.errors import ArchiveUnavailable
from calarchive.store.database import Database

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
@pytest.mark.slow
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


def test_no_statement_needs_a_sqlite_that_has_returning(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 26, 0))
    said = []

    def note(connection, cursor, statement, *_):
        said.append(statement)

    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", note)
    try:
        run("ingest", arc(tmp_path, 0), arc(tmp_path, 1), "-j1")
        run("apply", star(tmp_path, 0.1), "--output", "out.fits")
        for command in (("resolve", 1), ("flag", 2, "--reason", "x"), ("withdraw", 2, "--reason", "x")):
            run(*command)
        run("db", "copy", "copy.db")
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "before_cursor_execute", note)
    assert any("INSERT" in each for each in said)
    assert [each for each in said if "RETURNING" in each] == []


def test_a_database_in_sql_ascii(postgres, tmp_path):
    name = f"test_{uuid.uuid4().hex}"
    with engine_for(SERVER).connect().execution_options(isolation_level="AUTOCOMMIT") as server:
        server.exec_driver_sql(f"CREATE DATABASE {name} ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
        try:
            with Archive(sqlalchemy.make_url(SERVER).set(database=name).render_as_string(False)) as archive:
                archive.ingest(arc(tmp_path, 0, name="Ondřejov.fits"))
                archive.flag(1, "příliš slabá")
                assert (Path(archive.show(1).file).name, archive.check()) == ("Ondřejov.fits", [])
                assert "příliš slabá" in archive.show(1).reason
        finally:
            server.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def test_a_writer_sees_what_came_before_its_lock_under_a_strict_default(postgres, tmp_path):
    url = sqlalchemy.make_url(postgres)
    options = url.query["options"] + r" -cdefault_transaction_isolation=repeatable\ read"
    strict = url.update_query_dict({"options": options}).render_as_string(hide_password=False)
    run("--db", strict, "ingest", arc(tmp_path, 0))
    assert sql(strict, "SHOW transaction_isolation") == [("repeatable read",)]
    with closing(Database(strict)) as database, database.writing() as connection:
        sql(postgres, "UPDATE setups SET name = 'renamed'")
        assert connection.exec_driver_sql("SELECT name FROM setups").scalar() == "renamed"
