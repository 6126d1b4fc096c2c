"""The work list of `rebuild`. An entry is added in the same transaction as its cause, so a crash loses none."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import delete, insert, literal, select

from .database import Transaction
from .schema import models as m
from .statements import chunks, columns, into

# A file whose solutions may be stale. The others are changes at a time in a setup: among its lamps, among its combs
# and etalons, and in the frames that its configurations are found from.
FILE, LAMPS, MODES, MEMBERS = "file", "lamps", "modes", "members"
# A setup that may have solutions whose shifts are not stored yet.
SHIFTS = "shifts"


class Entry(NamedTuple):
    """One item of the work list: a file by its hash, or a setup and the time of a change in it."""

    id: int
    what: str
    sha256: Any
    setup_id: Any
    observed_at: Any


def note_change(tx: Transaction, setup_id: int, time: datetime, *kinds: str) -> None:
    """Add an entry to the work list for each of these kinds of change, in a setup at a time."""
    tx.execute(into(m.Pending), [{"what": each, "setup_id": setup_id, "observed_at": time} for each in kinds])


def mark_files(tx: Transaction, sha256s: Iterable[str]) -> None:
    """Add these files to the work list."""
    if rows := [{"what": FILE, "sha256": each} for each in sorted(set(sha256s))]:
        tx.execute(into(m.Pending), rows)


def mark_where(tx: Transaction, *conditions: Any) -> None:
    """Add to the work list the files of the current solutions that meet the SQL conditions."""
    s = m.Solution
    files = select(literal(FILE), m.Frame.sha256).select_from(s).join(m.Frame, s.frame_id == m.Frame.id)
    files = files.where(s.superseded_at.is_(None), *conditions)
    tx.execute(insert(m.Pending).from_select(["what", "sha256"], files))


def mark_dependents(tx: Transaction, solution_id_or_sha256: int | str) -> None:
    """Add to the work list the files whose current solutions were made from that solution, or with that flat."""
    d = m.Dependency
    key = d.input_solution_id if isinstance(solution_id_or_sha256, int) else d.input_sha256
    mark_where(tx, m.Solution.id.in_(select(d.solution_id).where(key == solution_id_or_sha256)))


def entries(tx: Transaction) -> list[Entry]:
    """Return the work list, the oldest entry first."""
    return [Entry(*row) for row in tx.execute(select(*columns(m.Pending, Entry)).order_by(m.Pending.id))]


def clear(tx: Transaction, done: Iterable[Entry]) -> None:
    """Remove these entries from the work list."""
    for chunk in chunks(each.id for each in done):
        tx.execute(delete(m.Pending).where(m.Pending.id.in_(chunk)))
