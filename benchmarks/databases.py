"""Throwaway archives on either database. $CALARCHIVE_TEST_POSTGRES is the URL of a server that may be written to."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy

from calarchive import Archive

SERVER = os.environ.get("CALARCHIVE_TEST_POSTGRES")
KINDS = ("sqlite", "postgres") if SERVER else ("sqlite",)


def engine_for(location: str | Path) -> sqlalchemy.Engine:
    url = sqlalchemy.make_url(str(location) if "://" in str(location) else f"sqlite:///{location}")
    url = url if url.drivername == "sqlite" else url.set(drivername="postgresql+psycopg")
    return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)


def sql(location: str | Path, statement: str) -> list[tuple[Any, ...]]:
    """Run a SQL statement, as someone who queries the archive directly would."""
    with engine_for(location).begin() as connection:
        result = connection.execute(sqlalchemy.text(statement))
        return [tuple(row) for row in result] if result.returns_rows else []


@contextmanager
def scratch(kind: str, small_disk: str | None = None, durable: bool = True) -> Iterator[str]:
    """Give a throwaway archive. On PostgreSQL it is a schema, whose connections carry its name."""
    if kind == "sqlite":
        with tempfile.TemporaryDirectory(dir=small_disk) as folder:
            yield str(Path(folder, "archive.db"))
        return
    name = f"test_{uuid.uuid4().hex}"
    sql(SERVER, f"CREATE SCHEMA {name}")
    try:
        options = f"-csearch_path={name}"
        if not durable:
            options += " -csynchronous_commit=off"
        if small_disk:
            options += " -cdefault_tablespace=small_disk"
        url = sqlalchemy.make_url(SERVER).update_query_dict({"options": options, "application_name": name})
        yield url.render_as_string(hide_password=False)
    finally:
        sql(SERVER, f"DROP SCHEMA {name} CASCADE")


def size_bytes(location: str) -> int:
    if "://" not in location:
        return Path(location).stat().st_size
    tables = "pg_class WHERE relkind = 'r' AND relnamespace = CAST(current_schema() AS regnamespace)"
    return int(sql(location, f"SELECT sum(pg_total_relation_size(oid)) FROM {tables}")[0][0])


def drop_connections(location: str) -> None:
    name = sqlalchemy.make_url(location).query["application_name"]
    sql(SERVER, f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = '{name}'")


def contents(location: str | Path) -> list[tuple[Any, ...]]:
    """All that an archive answers, less the ids and the times of ingestion."""
    with Archive(location) as archive:
        drift, rows = archive.drift().set_index("id"), []
        for each in map(archive.show, archive.solutions().id):
            measured = each.solution and (
                each.solution.wavelengths().tobytes(),
                *drift.loc[each.id, ["epoch", "drift_m_s"]],
            )
            rows.append(
                (each.sha256, each.setup, each.status, each.reason, each.checks, len(archive.lines(each.id)), measured)
            )
    return sorted(rows, key=lambda row: row[:2])
