"""Record the attempts of `rebuild` on a file that are running or have failed.

The record keeps one bad frame from stopping every command.
"""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import delete, select, update

from .clock import stamp
from .database import Transaction
from .schema import models as m
from .statements import columns, new_row

a = m.Attempt


class AttemptRow(NamedTuple):
    """One attempt of `rebuild` on a file, and the process that made it."""

    id: int
    sha256: str
    host: str
    pid: int
    started_at: datetime
    failure: str | None
    """Why the frame was set aside. None while the attempt runs, or if its process was killed."""


def begin_attempt(tx: Transaction, sha256: str, host: str, pid: int) -> int:
    """Record that a process has begun to rebuild a file, and return the attempt's id."""
    return new_row(tx, a, sha256=sha256, host=host, pid=pid, started_at=stamp(tx))


def fail_attempt(tx: Transaction, attempt_id: int, failure: str) -> None:
    """Record why an attempt failed, which sets its file aside."""
    tx.execute(update(a).where(a.id == attempt_id).values(failure=failure))


def drop_attempt(tx: Transaction, attempt_id: int) -> None:
    """Delete the record of an attempt."""
    tx.execute(delete(a).where(a.id == attempt_id))


def clear_attempts(tx: Transaction, sha256: str) -> None:
    """Forget the attempts on a file, so that it is tried again."""
    tx.execute(delete(a).where(a.sha256 == sha256))


def attempts_on(tx: Transaction, sha256: str) -> list[AttemptRow]:
    """Return the recorded attempts on a file."""
    return [AttemptRow(*row) for row in tx.execute(select(*columns(a, AttemptRow)).where(a.sha256 == sha256))]


def set_aside(tx: Transaction) -> dict[str, str]:
    """Return the failure message of each file that is set aside, by its hash."""
    return {sha256: failure for sha256, failure in tx.execute(select(a.sha256, a.failure)) if failure}
