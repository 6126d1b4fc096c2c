"""Verify an archive."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import Connection, case, exists, func, select

from ...errors import CalarchiveError
from .. import database as db
from ..attempts import set_aside
from ..files import Damaged, Packed, kept_sizes, load_packed, unpack
from ..frames import paths_of
from ..rows import REJECTED
from ..schema import models as m
from ..solutions.fingerprint import distances, fingerprint
from ..solutions.lines import load_lines
from ..solutions.load import load_solution


def check(database: db.Database) -> list[str]:
    """Check the archive's integrity, and return a message for each problem found."""
    with database.reading() as connection:
        problems = []
        if database.path:
            problems += [
                text for text in connection.exec_driver_sql("PRAGMA integrity_check").scalars() if text != "ok"
            ]
        problems += [f"the schema differs from this release's: {change}" for change in schema_differences(connection)]
        tests = (broken_links, _incomplete, _altered, _damaged_files, _set_aside)
        return problems or [problem for test in tests for problem in test(connection)]


def _damaged_files(connection: Connection) -> Iterator[str]:
    for sha256 in kept_sizes(connection):
        try:
            unpack(load_packed(connection, sha256) or Packed(sha256, 1, None, b""))
        except Damaged:
            yield f"{_name(connection, sha256)}: the archive's copy is damaged; ingest the file again"


def _set_aside(connection: Connection) -> Iterator[str]:
    """Yield a message for each file that `rebuild` has set aside."""
    for sha256, failure in set_aside(connection).items():
        yield f"{_name(connection, sha256)}: it is set aside, since {failure}; ingest it again to retry"


def _name(connection: Connection, sha256: str) -> str:
    return next(iter(paths_of(connection, sha256)), sha256)


def schema_differences(connection: Connection) -> list[Any]:
    """Return the differences between the database's schema and this release's, as Alembic lists them.

    A site's own tables and indexes beside ours do not count.
    """
    changes = compare_metadata(MigrationContext.configure(connection), m.Base.metadata)
    return [change for change in changes if change[0] not in ("remove_table", "remove_index")]


def broken_links(connection: Connection) -> Iterator[str]:
    """Yield a message for each foreign key that points to missing rows, by pair of tables. Only SQLite can have any."""
    if connection.dialect.name == "sqlite":  # PostgreSQL never lets one be
        for table, parent in sorted(
            {(row[0], row[2]) for row in connection.exec_driver_sql("PRAGMA foreign_key_check")}
        ):
            yield f"rows of {table} that point to no row of {parent}"


def _incomplete(connection: Connection) -> Iterator[str]:
    """Yield a message for each frame, channel or solution whose related rows are missing or inconsistent."""
    s = m.Solution

    def count(model: Any, *conditions: Any) -> Any:
        return select(func.count()).select_from(model).where(*conditions).scalar_subquery()

    latest = select(m.Verdict.status).where(m.Verdict.solution_id == s.id).order_by(m.Verdict.id.desc()).limit(1)
    faults = {
        "frame {} has no channel": select(m.Frame.id).where(count(m.Channel, m.Channel.frame_id == m.Frame.id) == 0),
        "channel {} does not have exactly one current solution": select(m.Channel.id)
        .join(m.Frame)
        .where(
            count(s, s.channel_id == m.Channel.id, s.superseded_at.is_(None))
            != case((m.Frame.withdrawn_at.is_(None), 1), else_=0)
        ),
        "solution {} has a status other than its latest verdict": select(s.id).where(
            s.status.is_distinct_from(latest.scalar_subquery())
        ),
        "there are lines of solution {}, which is missing": select(m.MatchedLine.solution_id).where(
            m.MatchedLine.number == 0, ~exists().where(s.id == m.MatchedLine.solution_id)
        ),
        "solution {} has no recipe": select(s.id).where(s.recipe.is_(None)),
        "solution {} has lost its checks": select(s.id).where(
            s.status != REJECTED, count(m.Check, m.Check.solution_id == s.id) == 0
        ),
    }
    for message, query in faults.items():
        yield from map(message.format, connection.scalars(query).all())


def _altered(connection: Connection) -> Iterator[str]:
    """Yield a message for each solution whose lines or wavelengths no longer agree with what was stored about them."""
    query = select(m.Solution.id, m.Solution.n_lines).where(m.Solution.status != REJECTED)
    for solution_id, n_lines in connection.execute(query).all():
        try:
            fitted = load_lines(connection, solution_id).fitted.sum()
        except (ValueError, LookupError, EOFError, TypeError):
            fitted = 0
        if fitted != n_lines:
            yield f"solution {solution_id} " + (
                "does not have the lines that it counts" if fitted else "has lost its lines"
            )
        stored = connection.scalar(select(m.Detail.fingerprint).where(m.Detail.solution_id == solution_id))
        try:
            apart_m_s = distances([stored or b"", fingerprint(load_solution(connection, solution_id))]).total[0, 1]
        except (CalarchiveError, ValueError, LookupError, EOFError, TypeError):
            apart_m_s = np.nan
        if not apart_m_s < 1e-3:
            yield f"solution {solution_id} no longer gives the wavelengths that it was stored with"
