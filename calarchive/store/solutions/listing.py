"""Tables of solutions."""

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
    """Which solutions. Both ends of the time range are included, and a bare date as `until` means all of that day."""

    setup: str | None = None
    """A name, a part of one, or a pattern with * and ?."""
    since: When = None
    until: When = None
    status: str | None = None
    superseded: bool = False
    """Also the solutions that later ones of the same frames replaced."""

    def apply(self, connection: Transaction, query: Select[Any]) -> Select[Any]:
        """For the store's own queries."""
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
    """In order of time."""
    query = rows_query(Extra.NONE).where(~m.Solution.dense).order_by(m.Solution.observed_at)
    return fetch(tx, which.apply(tx, query))


def solutions_query() -> Select[Any]:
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
    return as_table(tx, which.apply(tx, solutions_query()).limit(limit).offset(offset or None))


def solutions_by_id(tx: Transaction, ids: Sequence[int]) -> pd.DataFrame:
    query = solutions_query()
    rows = [row for chunk in chunks(ids) for row in tx.execute(query.where(m.Solution.id.in_(chunk)))]
    return typed_table(sorted(rows, key=lambda row: (row.observed_at, row.id)), query)


def as_table(tx: Transaction, query: Select[Any]) -> pd.DataFrame:
    return typed_table(tx.execute(query).all(), query)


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
