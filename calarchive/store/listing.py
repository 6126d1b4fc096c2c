"""Tables of solutions and setups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, Row, Select, exists, select

from ..errors import BadRequest, NotFound
from ..times import as_time
from . import models as m
from .columns import UtcTime

if TYPE_CHECKING:
    import pandas as pd

When = datetime | str | None
# Well under the number of parameters that either database takes in one statement.
CHUNK = 5000


@dataclass(frozen=True, kw_only=True)
class Filter:
    """Which solutions. Both ends of the time range are included, and a bare date as `until` means all of that day."""

    setup: str | None = None
    """A name, a part of one, or a pattern with * and ?."""
    since: When = None
    until: When = None
    status: str | None = None
    superseded: bool = False
    """Also the solutions that later ones of the same frames replaced."""

    def apply(self, connection: Connection, query: Select[Any]) -> Select[Any]:
        if self.setup is not None:
            query = query.where(m.Solution.setup_id.in_(list(find_setups(connection, self.setup))))
        if self.since is not None:
            query = query.where(m.Solution.observed_at >= as_time(self.since))
        if self.until is not None:
            query = query.where(m.Solution.observed_at <= as_time(self.until, end_of_day=True))
        if self.status is not None:
            if self.status not in m.STATUSES:
                raise BadRequest(f"the status must be one of {', '.join(m.STATUSES)}, not {self.status!r}")
            query = query.where(m.Solution.status == self.status)
        return query if self.superseded else query.where(m.Solution.superseded_at.is_(None))


def setup_named(connection: Connection, name: str) -> Row[int, str, str] | None:
    """The `id` and `name` of the setup that a header names. People and programs spell one instrument in any case."""
    rows = connection.execute(select(m.Setup.id, m.Setup.name, m.Setup.instrument).order_by(m.Setup.id)).all()
    alike = [
        row
        for row in rows
        if name.casefold() == row.name.casefold() and name[len(row.instrument) :] == row.name[len(row.instrument) :]
    ]
    return next((row for row in alike if row.name == name), alike[0] if alike else None)


def find_setups(connection: Connection, pattern: str | None) -> dict[int, str]:
    """Names by id, in order of name. An exact name means that setup alone, with the settings that were found in it."""
    rows = sorted(connection.execute(select(m.Setup.id, m.Setup.name, m.Setup.parent_id)), key=lambda row: row.name)
    if pattern is None:
        return {row.id: row.name for row in rows}
    wanted = pattern.lower()
    for fits in (pattern.__eq__, lambda name: fnmatchcase(name.lower(), wanted), lambda name: wanted in name.lower()):
        if found := {row.id for row in rows if fits(row.name)}:
            return {row.id: row.name for row in rows if row.id in found or row.parent_id in found}
    names = setups_in_use(connection).values()
    raise NotFound(f"no setup matches {pattern!r}; the archive has {', '.join(names) or 'none'}")


def setups_in_use(connection: Connection, pattern: str | None = None) -> dict[int, str]:
    """Less those whose frames have all been withdrawn, or parted among their settings."""
    standing = exists().where(m.Solution.setup_id == m.Setup.id, m.Solution.superseded_at.is_(None))
    used = set(connection.scalars(select(m.Setup.id).where(standing)))
    return {each: name for each, name in find_setups(connection, pattern).items() if each in used}


def solutions_query() -> Select[Any]:
    s = m.Solution
    columns = (s.observed_at, s.status, s.source, s.m0, s.n_lines, s.scatter_m_s, s.precision_m_s)
    extras = (s.seeded_from.is_not(None).label("seeded"), s.superseded_at.is_not(None).label("superseded"), s.reason)
    query: Any = select(s.id, m.Frame.path.label("file"), m.Setup.name.label("setup"), *columns, *extras)
    return (
        query.join(m.Frame, s.frame_id == m.Frame.id)
        .join(m.Setup, s.setup_id == m.Setup.id)
        .order_by(s.observed_at, s.id)
    )


def list_solutions(connection: Connection, which: Filter, limit: int | None = None, offset: int = 0) -> pd.DataFrame:
    return as_table(connection, which.apply(connection, solutions_query()).limit(limit).offset(offset or None))


def solutions_by_id(connection: Connection, ids: Sequence[int]) -> pd.DataFrame:
    query, ids = solutions_query(), sorted(set(ids))
    chunks = (query.where(m.Solution.id.in_(ids[start : start + CHUNK])) for start in range(0, len(ids), CHUNK))
    rows = [row for chunk in chunks for row in connection.execute(chunk)]
    return typed_table(sorted(rows, key=lambda row: (row.observed_at, row.id)), query)


def as_table(connection: Connection, query: Select[Any]) -> pd.DataFrame:
    return typed_table(connection.execute(query).all(), query)


def typed_table(rows: Sequence[Any], query: Select[Any]) -> pd.DataFrame:
    """With the same column types whether it is empty, full, or has gaps."""
    import pandas as pd

    kinds = {int: "Int64", float: "float64", bool: "bool", str: "object"}
    columns = list(zip(*rows, strict=True)) or [()] * len(query.selected_columns)
    table = {}
    for (name, column), values in zip(query.selected_columns.items(), columns, strict=True):
        kind = "datetime64[us, UTC]" if isinstance(column.type, UtcTime) else kinds[column.type.python_type]
        table[name] = pd.Series(values, dtype=kind)
    return pd.DataFrame(table)
