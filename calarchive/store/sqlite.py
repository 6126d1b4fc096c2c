"""Opening a SQLite file, as a writer among others or as a reader with no right to write."""

import os
import sqlite3
import time
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from urllib.parse import quote

from sqlalchemy import Connection, Engine, NullPool, create_engine

# A writer holds the lock for one frame, but a backup or an upgrade can hold it for as long as a big archive takes.
PATIENCE_S = 3600
_OPENING: ContextVar[tuple[Path, str]] = ContextVar("the file that is being opened, and the mode")


def open_file(file: Path, mode: str) -> Connection:
    """Return a new connection to a SQLite file. `mode` is "rwc", "ro" or "immutable"."""
    _OPENING.set((file, mode))
    return _engine().connect()


@cache
def _engine() -> Engine:
    """Return the one engine for all files, so that a process compiles each statement once.

    It keeps no connection open. So a reader never holds back a checkpoint, and any thread may read.
    """
    return create_engine(
        "sqlite://", creator=lambda: connect(*_OPENING.get()), poolclass=NullPool, query_cache_size=2000
    )


def connect(file: Path, mode: str) -> sqlite3.Connection:
    """Open a SQLite file with the `sqlite3` driver. `mode` is "rwc", "ro" or "immutable"."""
    query = "mode=ro&immutable=1" if mode == "immutable" else f"mode={mode}"
    uri = f"file:{quote(os.fsencode(file))}?{query}"
    connection = sqlite3.connect(uri, PATIENCE_S, uri=True, isolation_level=None, check_same_thread=False)
    try:
        if mode == "rwc":
            _enter_wal(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def frozen_stamp(file: Path) -> int | None:
    """Return the file's modification time in ns if it must be opened as immutable, or else None.

    SQLite reads a WAL database through side files. If they are absent and cannot be made, nobody is writing, and the
    file can be read as it stands so long as this time stays the same.
    """
    if os.access(file.parent, os.W_OK) or Path(f"{file}-wal").exists():
        return None
    return file.stat().st_mtime_ns


def may_write(file: Path) -> bool:
    """Return whether this user may write the file, and the side files that SQLite needs for that."""
    has_side_files = os.access(file.parent, os.W_OK) or os.access(f"{file}-wal", os.W_OK)
    return has_side_files and (os.access(file, os.W_OK) or not file.exists())


def _enter_wal(connection: sqlite3.Connection) -> None:
    """Switch an archive or an empty database to write-ahead logging, and retry while it is locked.

    SQLite does not wait for the lock that a change of journal needs, so two first ingests can collide.
    """
    if (
        connection.execute("SELECT 1 FROM sqlite_master").fetchone()
        and not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'matched_lines'").fetchone()
    ):
        return  # not an archive: leave it as it is
    for attempts_left in range(600, -1, -1):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if "locked" not in str(error) or not attempts_left:
                raise
            time.sleep(0.05)
