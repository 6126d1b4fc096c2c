"""Format table rows as JSON, as CSV or as cells for people to read. What users wrote stays text."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import Any

from ..times import iso

Row = dict[str, Any]
# Decimals in a table, by the end of a column's name. JSON and CSV keep every digit.
DECIMALS = {
    **dict.fromkeys(("_m_s", "_ppm", "_hpa"), 1),
    **dict.fromkeys(("_c", "_per_unit"), 2),
    **dict.fromkeys(("pixel", "_px", "_ratio"), 3),
    **dict.fromkeys(("blue_end", "middle", "red_end"), 0),
    "wavelength": 4,
}
AGE_UNITS = (("y", 8766.0), ("d", 24.0), ("h", 1.0), ("min", 1 / 60))


def printable(text: str) -> str:
    """Return the text with a space in place of each control character.

    Text from a header or a file name must not be able to move the cursor, or start a line of its own.
    """
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def plain(value: Any) -> Any:
    """Return a value in JSON's types: null for NaN and the like, and ISO 8601 for times."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    return iso(value) if isinstance(value, datetime) else plain(value.tolist())


def records(table: Any) -> list[Row]:
    """Return a DataFrame's rows, with their values in JSON's types."""
    columns = [_plain_column(table[name]) for name in table.columns]
    return [dict(zip(table.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def _plain_column(column: Any) -> list[Any]:
    values = column.array.to_pydatetime() if column.dtype.kind == "M" else column  # pandas 2 warns of `.dt`'s
    return [plain(value) for value in values.tolist()]


def as_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """Return the rows as CSV text with a header line. Text that a spreadsheet would run as a formula is escaped."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_csv_cell(row[name]) for name in columns] for row in rows)
    return stream.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "; ".join(map(str, value))
    if not isinstance(value, str):
        return value
    # A spreadsheet would run text that starts like this as a formula.
    return ("'" if re.match(r"\s*[=+@-]|[\t\r]", value) else "") + value.replace("\r", " ")


def cell(name: str, value: Any) -> str:
    """Format a value for a table that people read. The column's `name` decides how it is rounded or shortened."""
    if value is None:
        return "" if name in ("reason", "attention") else "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and name.endswith("_hours"):
        unit, hours = next((each for each in AGE_UNITS if abs(value) >= 2 * each[1]), AGE_UNITS[-1])
        return f"{value / hours:.1f} {unit}"
    if isinstance(value, float):
        decimals = next((count for ending, count in DECIMALS.items() if name.endswith(ending)), None)
        return f"{value:.4g}" if decimals is None else f"{value:.{decimals}f}"
    if isinstance(value, list):
        return printable(", ".join(map(str, value))) or "-"
    if name == "sha256":
        return str(value)[:12]
    if name in ("file", "science", "second_file"):
        value = os.path.basename(value)
    return printable(str(value)[:19] if name.endswith("_at") else str(value))
