"""Copy an archive, and upgrade its schema."""

import socket
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Table, delete, exists, func, insert, select

from ...errors import ArchiveError
from ...files import staged
from ...named import is_relative
from ...times import now
from .. import database as db
from ..products import set_places, standing_products
from ..schema import models as m
from ..schema.migrate import migrate
from ..solutions.lines import insert_lines
from .integrity import broken_links

# Rows copied at a time: lines are small, and other rows can hold a header or a covariance.
LINES_BATCH, BATCH = 20_000, 100


@dataclass(frozen=True)
class Upgrade:
    """The result of an upgrade: the schema's revisions before and after it, and the path of any backup."""

    before: str
    after: str
    backup: Path | None
    files_lacking: int = 0
    """The calibration files that an earlier release did not keep, and that were not found at their paths."""


def upgrade(database: db.Database, complete: Callable[[db.Transaction, str], None]) -> Upgrade:
    """Migrate an archive to this release's schema, in one transaction. A SQLite file is backed up first.

    `complete` is called after the migration with that transaction and the old revision.
    """
    with database.reading(any_revision=True) as connection:
        before = database.known_revision(connection)
    if before == db.REVISIONS[-1]:
        return Upgrade(before, before, None)
    backup = database.path and database.path.with_name(f"{database.path.name}.{before}.{now():%Y%m%dT%H%M%S}.backup")
    with database.writing(any_revision=True) as connection:
        if backup:  # under the writers' lock, so that nothing can come between the backup and the change
            _back_up(database, backup)
        migrate(connection)
        complete(connection, before)
        if broken := next(broken_links(connection), None):
            raise ArchiveError(f"{database.name}: the upgrade was undone, since it left {broken}")
    return Upgrade(before, db.REVISIONS[-1], backup)


def _back_up(database: db.Database, target: Path) -> None:
    with (
        staged(target) as draft,
        database.reading(any_revision=True) as connection,
        closing(sqlite3.connect(draft)) as copy,
    ):
        driver: Any = connection.connection.driver_connection
        driver.backup(copy)


def copy(source: db.Database, target: db.Database) -> None:
    """Copy the archive as it stood at one moment, whatever is being written to it meanwhile."""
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


def _copy_tables(original: db.Database, target: db.Database) -> None:
    with original.reading() as reader, target.writing(create=True, may_pause=True) as writer:
        if writer.scalar(select(exists().select_from(m.Setup) | exists().select_from(m.NightFrame))):
            raise ArchiveError(f"{target.name}: already holds frames; copy into an empty database")
        if writer.scalar(select(exists().select_from(m.Token))):
            raise ArchiveError(f"{target.name}: already holds tokens; copy into an empty database")
        writer.execute(delete(m.State))
        for table in m.Base.metadata.sorted_tables:
            _copy_table(reader, writer, table)
        if original.folder and not target.folder:
            _make_places_absolute(writer, original.folder)


def _make_places_absolute(writer: Connection, folder: Path) -> None:
    """Make absolute the paths of products and science frames that are relative to `folder`.

    A PostgreSQL archive has no folder that they could be relative to.
    """
    for product in standing_products(writer):
        notes = {"place": product.place, "science_place": product.science_place}
        if moved := {name: str(folder / note) for name, note in notes.items() if note and is_relative(note)}:
            set_places(writer, product.id, host=socket.gethostname(), **moved)


def _copy_table(reader: Connection, writer: Connection, table: Table) -> None:
    lines = table is m.MatchedLine.__table__
    batch = LINES_BATCH if lines else 1 if table is m.StoredFile.__table__ else BATCH
    query = select(table).order_by(*table.primary_key).execution_options(yield_per=batch)
    for rows in reader.execute(query).partitions():
        if lines:
            insert_lines(writer, list(map(tuple, rows)))
        else:
            writer.execute(insert(table), [row._asdict() for row in rows])
    if writer.dialect.name == "postgresql" and "id" in table.c and table is not m.State.__table__:
        following = select(func.coalesce(func.max(table.c.id), 0) + 1).scalar_subquery()
        writer.execute(select(func.setval(func.pg_get_serial_sequence(table.name, "id"), following, False)))
