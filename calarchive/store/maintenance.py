"""Upgrade, verify and copy an archive."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import Connection, Table, exists, func, insert, select

from ..errors import ArchiveError, CalarchiveError
from ..history.fingerprint import distances, fingerprint
from ..products.files import staged
from ..times import now
from . import database as db
from . import models as m
from .load import load_solution
from .schema import migrate
from .write import insert_lines

# Rows copied at a time: lines are small, and other rows can hold a header or a covariance.
LINES_BATCH, BATCH = 20_000, 100


@dataclass(frozen=True)
class Upgrade:
    before: str
    after: str
    backup: Path | None


def upgrade(database: db.Database) -> Upgrade:
    with database.reading(any_revision=True) as connection:
        before = database.known_revision(connection)
    if before == db.REVISIONS[-1]:
        return Upgrade(before, before, None)
    backup = database.path and database.path.with_name(f"{database.path.name}.{before}.{now():%Y%m%dT%H%M%S}.backup")
    with database.writing(any_revision=True) as connection:
        if backup:  # under the writers' lock, so that nothing can come between the backup and the change
            _back_up(database, backup)
        migrate(connection)
        if broken := next(_broken_links(connection), None):
            raise ArchiveError(f"{database.name}: the upgrade was undone, since it left {broken}")
    return Upgrade(before, db.REVISIONS[-1], backup)


def _back_up(database: db.Database, target: Path) -> None:
    with (
        staged(target) as draft,
        database.reading(any_revision=True) as connection,
        closing(sqlite3.connect(draft)) as copy,
    ):
        source: Any = connection.connection.driver_connection
        source.backup(copy)


def copy(source: db.Database, target: db.Database) -> None:
    """As the archive stood at one moment, whatever is being written to it meanwhile."""
    if target.path and target.path.exists():
        raise ArchiveError(f"{target.name}: already exists; name a new file")
    if source.path and target.path:
        with source.reading(any_revision=True) as connection:
            source.known_revision(connection)
        _back_up(source, target.path)
    elif target.path:
        with staged(target.path) as draft, closing(db.Database(draft)) as drafted:
            _copy_tables(source, drafted)
    else:
        _copy_tables(source, target)


def _copy_tables(source: db.Database, target: db.Database) -> None:
    with source.reading() as reader, target.writing(create=True) as writer:
        if writer.scalar(select(exists().select_from(m.Setup))):
            raise ArchiveError(f"{target.name}: already holds frames; copy into an empty database")
        for table in m.Base.metadata.sorted_tables:
            _copy_table(reader, writer, table)


def _copy_table(reader: Connection, writer: Connection, table: Table) -> None:
    lines = table is m.MatchedLine.__table__
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=LINES_BATCH if lines else BATCH)
    for rows in reader.execute(query).partitions():
        if lines:
            insert_lines(writer, list(map(tuple, rows)))
        else:
            writer.execute(insert(table), [row._asdict() for row in rows])
    if writer.dialect.name == "postgresql" and "id" in table.c:
        following = select(func.coalesce(func.max(table.c.id), 0) + 1).scalar_subquery()
        writer.execute(select(func.setval(func.pg_get_serial_sequence(table.name, "id"), following, False)))


def check(database: db.Database) -> list[str]:
    """What is wrong with the archive, if anything."""
    with database.reading() as connection:
        problems = []
        if database.path:
            problems += [
                text for text in connection.exec_driver_sql("PRAGMA integrity_check").scalars() if text != "ok"
            ]
        problems += [f"the schema differs from this release's: {change}" for change in schema_differences(connection)]
        return problems or [*_broken_links(connection), *_incomplete(connection), *_altered(connection)]


def schema_differences(connection: Connection) -> list[Any]:
    """A site's own tables and indexes beside ours are none."""
    changes = compare_metadata(MigrationContext.configure(connection), m.Base.metadata)
    return [change for change in changes if change[0] not in ("remove_table", "remove_index")]


def _broken_links(connection: Connection) -> Iterator[str]:
    if connection.dialect.name == "sqlite":  # PostgreSQL never lets one be
        for table, parent in sorted(
            {(row[0], row[2]) for row in connection.exec_driver_sql("PRAGMA foreign_key_check")}
        ):
            yield f"rows of {table} that point to no row of {parent}"


def _incomplete(connection: Connection) -> Iterator[str]:
    s = m.Solution

    def count(model: Any, *conditions: Any) -> Any:
        return select(func.count()).select_from(model).where(*conditions).scalar_subquery()

    latest = select(m.Verdict.status).where(m.Verdict.solution_id == s.id).order_by(m.Verdict.id.desc()).limit(1)
    faults = {
        "frame {} has no channel": select(m.Frame.id).where(count(m.Channel, m.Channel.frame_id == m.Frame.id) == 0),
        "channel {} does not have exactly one current solution": select(m.Channel.id).where(
            count(s, s.channel_id == m.Channel.id, s.superseded_at.is_(None)) != 1
        ),
        "solution {} has a status other than its latest verdict": select(s.id).where(
            s.status.is_distinct_from(latest.scalar_subquery())
        ),
        "there are lines of solution {}, which is missing": select(m.MatchedLine.solution_id).where(
            m.MatchedLine.number == 0, ~exists().where(s.id == m.MatchedLine.solution_id)
        ),
        "solution {} has lost its checks": select(s.id).where(
            s.status != m.REJECTED, count(m.Check, m.Check.solution_id == s.id) == 0
        ),
        "solution {} does not have the lines that it counts": select(s.id).where(
            s.n_lines != count(m.MatchedLine, m.MatchedLine.solution_id == s.id, m.MatchedLine.fitted)
        ),
    }
    for message, query in faults.items():
        yield from map(message.format, connection.scalars(query).all())


def _altered(connection: Connection) -> Iterator[str]:
    for solution_id in connection.scalars(select(m.Solution.id).where(m.Solution.status != m.REJECTED)).all():
        stored = connection.scalar(select(m.Detail.fingerprint).where(m.Detail.solution_id == solution_id))
        try:
            apart_m_s = distances([stored or b"", fingerprint(load_solution(connection, solution_id))]).total[0, 1]
        except (CalarchiveError, ValueError, LookupError, EOFError, TypeError):
            apart_m_s = np.nan
        if not apart_m_s < 1e-3:
            yield f"solution {solution_id} no longer gives the wavelengths that it was stored with"
