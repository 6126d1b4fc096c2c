"""Filter solutions, and list them as pandas tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy import Integer, Select, cast, func, select

from ...errors import BadRequest
from ...options import STATUSES
from ...solver.model.medium import C_M_S
from ...times import as_time
from ..database import Transaction
from ..rows import SolutionRow
from ..schema import models as m
from ..schema.columns import UtcTime
from ..setups import find_setups
from ..statements import chunks
from .query import Extra, fetch, rows_query

if TYPE_CHECKING:
    import pandas as pd

When = datetime | str | None
POWER = cast(func.round(C_M_S / (m.Solution.fwhm_px * m.Solution.pixel_m_s) / 10) * 10, Integer).label(
    "resolving_power"
)


@dataclass(frozen=True, kw_only=True)
class Filter:
    """A selection of solutions by setup, time and status. The default selects all that are not superseded.

    Both ends of the time range are included. A time is a datetime, or text: ISO 8601, an MJD, a JD, a year or a month.
    Without a zone it is UTC. The values are checked when the filter is used: a bad time or status then raises
    `BadRequest`, and a `setup` that matches nothing raises `NotFound`.

    Args:
        setup: A setup's name, a part of one, or a pattern with * and ?.
        since: The earliest time of observation.
        until: The latest time of observation. A bare date, month or year includes all of it.
        status: "accepted", "suspect", "rejected" or "flagged".
        superseded: If true, also select the solutions that were replaced by later ones, or withdrawn.
    """

    setup: str | None = None
    since: When = None
    until: When = None
    status: str | None = None
    superseded: bool = False

    def apply(self, connection: Transaction, query: Select[Any]) -> Select[Any]:
        """Add the filter's conditions to a query on the `solutions` table. This is for the store's own use.

        Args:
            connection: An open transaction, in which the setups are looked up.
            query: The query to restrict.

        Returns:
            The restricted query.

        Raises:
            BadRequest: A time or the status is not valid.
            NotFound: No setup matches `setup`.
        """
        if self.setup is not None:
            query = query.where(m.Solution.setup_id.in_(list(find_setups(connection, self.setup))))
        if self.since is not None:
            query = query.where(m.Solution.observed_at >= as_time(self.since))
        if self.until is not None:
            query = query.where(m.Solution.observed_at <= as_time(self.until, end_of_day=True))
        if self.status is not None:
            if self.status not in STATUSES:
                raise BadRequest(f"the status must be one of {', '.join(STATUSES)}, not {self.status!r}")
            query = query.where(m.Solution.status == self.status)
        return query if self.superseded else query.where(m.Solution.superseded_at.is_(None))


def lamp_solutions(tx: Transaction, which: Filter) -> list[SolutionRow]:
    """Return the lamp solutions that pass the filter, in order of time. Combs and etalons are left out."""
    query = rows_query(Extra.NONE).where(~m.Solution.dense).order_by(m.Solution.observed_at)
    return fetch(tx, which.apply(tx, query))


def solutions_query() -> Select[Any]:
    """Return the query for the table of all solutions, in order of time."""
    s = m.Solution
    columns = (s.observed_at, s.status, s.source, s.m0, s.n_lines, s.scatter_m_s, s.precision_m_s)
    extras = (s.seeded_from.is_not(None).label("seeded"), s.superseded_at.is_not(None).label("superseded"), s.reason)
    query: Any = select(s.id, m.Frame.path.label("file"), m.Setup.name.label("setup"), *columns, *extras, POWER)
    return (
        query.join(m.Frame, s.frame_id == m.Frame.id)
        .join(m.Setup, s.setup_id == m.Setup.id)
        .order_by(s.observed_at, s.id)
    )


def list_solutions(tx: Transaction, which: Filter, limit: int | None = None, offset: int = 0) -> pd.DataFrame:
    """Return a table of the solutions that pass the filter, in order of time."""
    return as_table(tx, which.apply(tx, solutions_query()).limit(limit).offset(offset or None))


def solutions_by_id(tx: Transaction, ids: Sequence[int]) -> pd.DataFrame:
    """Return a table of the solutions that have these ids, in order of time."""
    query = solutions_query()
    rows = [row for chunk in chunks(ids) for row in tx.execute(query.where(m.Solution.id.in_(chunk)))]
    return typed_table(sorted(rows, key=lambda row: (row.observed_at, row.id)), query)


def as_table(tx: Transaction, query: Select[Any]) -> pd.DataFrame:
    """Run a query, and return its rows as a DataFrame."""
    return typed_table(tx.execute(query).all(), query)


def typed_table(rows: Sequence[Any], query: Select[Any]) -> pd.DataFrame:
    """Return a query's rows as a DataFrame, with the same column types whether it is empty, full, or has nulls."""
    import pandas as pd

    kinds = {int: "Int64", float: "float64", bool: "bool", str: "object"}
    columns = list(zip(*rows, strict=True)) or [()] * len(query.selected_columns)
    table = {}
    for (name, column), values in zip(query.selected_columns.items(), columns, strict=True):
        kind = "datetime64[us, UTC]" if isinstance(column.type, UtcTime) else kinds[column.type.python_type]
        table[name] = pd.Series(values, dtype=kind)
    return pd.DataFrame(table)
