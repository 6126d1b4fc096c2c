"""The writers' lock. A command that waits for it says for whom, and a writer that has stalled loses it."""

import logging
import time
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from ..errors import ArchiveUnavailable
from .sqlite import PATIENCE_S

log = logging.getLogger("calarchive")
# Any number serves, so long as every writer uses the same.
ADVISORY_LOCK = 0x63616C61
# A writer holds the lock for one frame, so a longer wait than this is worth a message.
QUIET_S = 5.0
# PostgreSQL ends a write transaction whose client has said nothing for this long.
STALL_S = 30.0
_LOCK_NOT_AVAILABLE = "55P03"
_HOLDER = f"""
SELECT a.pid, a.usename, a.application_name, host(a.client_addr), a.wait_event_type = 'Client' AND a.state = 'active',
       extract(epoch FROM clock_timestamp() - a.state_change)
FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid
WHERE l.locktype = 'advisory' AND l.granted AND l.objid = {ADVISORY_LOCK} AND a.datname = current_database()"""


def begin_on_sqlite(connection: Connection, name: str) -> None:
    """Begin a write transaction on SQLite, with a warning if the wait for the lock is long.

    SQLite does not tell who holds its lock.
    """
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {QUIET_S * 1000:.0f}")
    try:
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        is_begun = True
    except DBAPIError as error:
        if "locked" not in str(error.orig):
            raise
        is_begun = False
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {PATIENCE_S * 1000}")
    if not is_begun:
        log.warning("%s: waiting for another command on this host, which is writing to it", name)
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def begin_on_postgresql(connection: Connection, name: str, may_pause: bool) -> None:
    """Begin a write transaction on PostgreSQL. One that `may_pause`, such as an upgrade, is not timed out."""
    deadline, told = time.monotonic() + PATIENCE_S, None
    while not _try_lock(connection, 0 if may_pause else STALL_S):
        holder = connection.exec_driver_sql(_HOLDER).first()
        if holder and _has_stalled_in_a_statement(holder):
            with suppress(DBAPIError):  # only the same role may end it
                connection.exec_driver_sql(f"SELECT pg_terminate_backend({holder.pid:d})")
        connection.rollback()
        if holder and holder.pid != told:
            told = holder.pid
            log.warning("%s: waiting for %s, which is writing to it", name, _described(holder))
        if holder and time.monotonic() > deadline:
            raise ArchiveUnavailable(f"{name}: gave up waiting for {_described(holder)}, which is writing to it")


def _try_lock(connection: Connection, stall_s: float) -> bool:
    """Try for `QUIET_S` to take PostgreSQL's write lock, and return whether it was taken.

    The server ends the transaction if it is later idle for `stall_s`; 0 means never.
    """
    # Under a stricter default the snapshot would be taken before the lock, and be stale.
    statements = (
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED",
        f"SET LOCAL idle_in_transaction_session_timeout = {stall_s * 1000:.0f}",
        f"SET LOCAL lock_timeout = {QUIET_S * 1000:.0f}",
        f"SELECT pg_advisory_xact_lock({ADVISORY_LOCK})",
        "SET LOCAL lock_timeout TO DEFAULT",
    )
    try:
        connection.exec_driver_sql("; ".join(statements))
    except DBAPIError as error:
        if getattr(error.orig, "sqlstate", None) != _LOCK_NOT_AVAILABLE:
            raise
        connection.rollback()
        return False
    return True


def _has_stalled_in_a_statement(holder: Any) -> bool:
    """Return whether the lock's holder has waited too long for its client in the middle of a statement.

    The server's own timeout covers only the pauses between statements, and not a link that dies during one.
    """
    *_, waits_for_client, seconds = holder
    return bool(waits_for_client and seconds > 2 * STALL_S)


def _described(holder: Any) -> str:
    pid, role, program, address, *_ = holder
    origin = f" from {address}" if address else ""
    return f"{program or 'a program'} (role {role}{origin}, server process {pid})"
