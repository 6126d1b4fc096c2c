"""Rows as JSON or CSV. What users wrote stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from ..times import iso

Row = dict[str, Any]


def plain(value: Any) -> Any:
    """Only what JSON has: null for NaN and the like, and ISO 8601 for times."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    return iso(value) if isinstance(value, datetime) else plain(value.tolist())


def records(table: Any) -> list[Row]:
    """From a DataFrame."""
    columns = [_plain_column(table[name]) for name in table.columns]
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _plain_column(column: Any) -> list[Any]:
    return [plain(value) for value in (column.dt.to_pydatetime() if column.dtype.kind == "M" else column).tolist()]


def as_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row[name]) for name in columns] for row in rows)
    return stream.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "; ".join(map(str, value))
    if not isinstance(value, str):
        return value
    # A spreadsheet would run text that starts like this as a formula.
    return ("'" if re.match(r"\s*[=+@-]|[\t\r]", value) else "") + value.replace("\r", " ")
