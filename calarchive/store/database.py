"""Connections and transactions. Writers take turns: no two write transactions overlap."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, Engine, create_engine
from sqlalchemy.exc import DataError, DBAPIError, SQLAlchemyError

from .. import caller
from ..errors import ArchiveError, ArchiveUnavailable, BadRequest, ReadOnly
from . import locks, sqlite
from .location import parse_location

DEFAULT = "calarchive.db"
# The schema that this release reads and writes, and those that it can upgrade. A test ties them to the migrations.
REVISIONS = tuple(f"{number:04}" for number in range(1, 14))
# The key under which a connection remembers the time of its write transaction.
STAMP = "calarchive.stamp"
# PostgreSQL's codes for a missing privilege and for a read-only transaction.
_MAY_NOT_WRITE = ("42501", "25006")
# Code outside the store only passes it on.
Transaction = Connection


class Database:
    """An archive's SQLite file or PostgreSQL database, on which transactions are opened.

    The location defaults to $CALARCHIVE_DB, and then to calarchive.db. No connection is made until one is needed.
    """

    def __init__(self, location: str | Path | None = None) -> None:
        given = str(location or os.environ.get("CALARCHIVE_DB") or DEFAULT)
        self.url = parse_location(given)
        self.path = Path(self.url.database or "").expanduser() if self.url.drivername == "sqlite" else None
        shown = self.url.set(drivername="postgresql", query={})
        self.name = str(self.path) if self.path else shown.render_as_string(hide_password=True)
        self._file = self.path and self.path.absolute()
        self.location = str(self._file or given)
        """The path or URL by which another process can open the same archive. It may hold a password."""
        self.folder = self._file and Path(os.path.realpath(self._file.parent))
        """The folder of a SQLite archive, or None. The places of the products under it are stored relative to it."""
        self._server: Engine | None = None
        self._idle_writers: list[Connection] = []
        self._ready = False

    def close(self) -> None:
        """Close the connections that are kept open. The archive can still be used afterward."""
        while self._idle_writers:
            self._idle_writers.pop().close()
        if self._server:
            self._server.dispose()

    @contextmanager
    def reading(self, *, any_revision: bool = False) -> Iterator[Connection]:
        """Open a read transaction, which sees one consistent state of the archive. It needs no right to write.

        Raise `ArchiveError` if there is no archive, or if its schema is not this release's, unless `any_revision`.
        """
        if self._file and not self._file.is_file():
            raise self._missing()
        frozen = self._file and sqlite.frozen_stamp(self._file)
        with self._errors(), self._connect("immutable" if frozen else "ro") as connection:
            connection.exec_driver_sql("BEGIN" if self.path else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            if not (self._ready or any_revision):
                self._require_current(connection)
            yield connection
        if frozen and self._file and self._file.stat().st_mtime_ns != frozen:
            raise ArchiveUnavailable(f"{self.name}: it changed while it was being read; run the command again")

    @contextmanager
    def writing(
        self, *, create: bool = False, any_revision: bool = False, may_pause: bool = False
    ) -> Iterator[Connection]:
        """Open a transaction that no other writer overlaps. It commits whole or not at all.

        PostgreSQL ends it if it falls silent, unless it is an upgrade or it `may_pause`.
        """
        caller.current().require(caller.READ)
        if self._file and not create and not self._file.is_file():
            raise self._missing()
        if self._file and not self._file.parent.is_dir():
            raise ArchiveError(f"{self.name}: its folder does not exist")
        if self._file and not sqlite.may_write(self._file):
            raise ReadOnly(f"{self.name}: it is read-only for this user")
        with self._errors(writes=True), self._writer() as connection:
            connection.info.pop(STAMP, None)
            if self.path:  # SQLite alters a table by dropping it, which a migration cannot do with the keys enforced
                connection.exec_driver_sql(f"PRAGMA foreign_keys = {'OFF' if any_revision else 'ON'}")
                locks.begin_on_sqlite(connection, self.name)
            else:
                locks.begin_on_postgresql(connection, self.name, may_pause or any_revision)
            if not (self._ready or any_revision):
                if create and self._revision(connection) is None:
                    from .schema.migrate import migrate

                    migrate(connection)
                else:
                    self._require_current(connection)
            yield connection
            connection.commit()
        caller.tell(caller.ALIVE)

    def compact(self) -> None:
        """Give a SQLite file's free space back to the disk, if there is room and time for that now."""
        if self._file:
            with suppress(SQLAlchemyError), self._writer() as connection:
                connection.exec_driver_sql("VACUUM")

    def _revision(self, connection: Connection) -> str | None:
        """Return the schema's revision, or None if the database holds no archive.

        Raise `ArchiveError` if the database belongs to another program.
        """
        listing = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
        found = connection.exec_driver_sql(
            "SELECT name FROM sqlite_master WHERE type = 'table'" if self.path else listing
        )
        tables = set(found.scalars())
        if {"alembic_version", "solutions", "matched_lines"} <= tables:
            return str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
        used = "alembic_version" in tables and connection.exec_driver_sql("SELECT 1 FROM alembic_version").first()
        if used or (self.path and tables - {"alembic_version"}):
            raise ArchiveError(f"{self.name}: this database belongs to another program")
        return None

    def _require_current(self, connection: Connection) -> None:
        revision = self.known_revision(connection)
        if revision != REVISIONS[-1]:
            raise ArchiveError(
                f"{self.name}: its schema ({revision}) is of an earlier release; run: calarchive db upgrade"
            )
        self._ready = True

    def known_revision(self, connection: Connection) -> str:
        """Return the schema's revision. Raise `ArchiveError` if there is no archive, or it is of a newer release."""
        revision = self._revision(connection)
        if revision is None:
            raise self._missing()
        if revision not in REVISIONS:
            raise ArchiveError(f"{self.name}: its schema ({revision}) is of a newer release; upgrade calarchive itself")
        return revision

    def _missing(self) -> ArchiveError:
        return ArchiveError(f"{self.name}: no archive there; calarchive ingest makes one, or name another with --db")

    @contextmanager
    def _writer(self) -> Iterator[Connection]:
        """Give a connection that may write. SQLite's is kept for the next write, since closing it folds in the log."""
        try:
            connection = self._idle_writers.pop()
        except IndexError:
            connection = self._connect("rwc")
        with ExitStack() as closing:
            closing.enter_context(connection)
            yield connection
            if self._file:
                connection.rollback()
                closing.pop_all()
                self._idle_writers.append(connection)

    def _connect(self, mode: str) -> Connection:
        if self._file:
            return sqlite.open_file(self._file, mode)
        if self._server is None:
            timeout: dict[str, object] = {} if "connect_timeout" in self.url.query else {"connect_timeout": 15}
            # Another writer that waits for this one names it by this.
            name = f"calarchive on {socket.gethostname()[:36]}, pid {os.getpid()}"
            options = timeout | {"client_encoding": "utf8", "fallback_application_name": name}
            try:
                self._server = create_engine(self.url, pool_pre_ping=True, connect_args=options)
            except ImportError:
                raise ArchiveError(f"{self.name}: PostgreSQL needs the postgres extra of calarchive") from None
        return self._server.connect()

    @contextmanager
    def _errors(self, writes: bool = False) -> Iterator[None]:
        """Convert the errors of SQLAlchemy and of the drivers to calarchive's own, with any password hidden."""
        try:
            yield
        except Exception as error:
            cause = error.orig if isinstance(error, DBAPIError) and error.orig else error
            from_driver = type(cause).__module__.split(".")[0] in ("psycopg", "sqlite3")
            if not (isinstance(error, SQLAlchemyError) or from_driver):
                raise
            said = " ".join(str(cause).split("[SQL")[0].split())[:300]
            for secret in (self.url.password, self.url.query.get("password")):
                said = said.replace(str(secret), "***") if secret else said
            if writes and (getattr(cause, "sqlstate", None) in _MAY_NOT_WRITE or "readonly database" in said):
                raise ReadOnly(f"{self.name}: {said}") from None
            if type(cause).__name__ in ("OverflowError", "UnicodeEncodeError") or isinstance(error, DataError):
                raise BadRequest(f"the archive cannot take one of the values given: {said}") from None
            kinds = ("OperationalError", "InterfaceError", "IdleInTransactionSessionTimeout")
            passing = any(kind.__name__ in kinds for kind in type(cause).__mro__)
            raise (ArchiveUnavailable if passing else ArchiveError)(f"{self.name}: {said}") from None
