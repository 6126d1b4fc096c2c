"""Results go to stdout, in one of three formats; everything else goes to stderr."""

import json
import os
import re
from collections.abc import Sequence
from typing import Any

import click

from ..products.records import Row, as_csv, records

# Decimals in a table, by the end of a column's name. JSON and CSV keep every digit.
DECIMALS = {"wavelength": 4, "_m_s": 1, "_hours": 2, "_ppm": 1, "_hpa": 1, "_c": 2, "pixel": 3, "_px": 3, "_ratio": 3}


def printable(text: str) -> str:
    """Text from a header or a file name must not be able to move the cursor, or start a line of its own."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def say(message: str) -> None:
    click.echo(printable(message), err=True)


def emit(columns: Sequence[str], rows: list[Row], form: str, brief: Sequence[str] = ()) -> None:
    """`brief` are the columns that a table has room for, if not all."""
    if form == "json":
        click.echo("[" + ",\n ".join(json.dumps(row) for row in rows) + "]")
    elif form == "csv":
        click.echo(as_csv(columns, rows), nl=False)
    elif rows:
        click.echo(table([name for name in brief or columns if name in columns], rows))
    else:
        say("Nothing to list.")


def emit_frame(frame: Any, form: str, brief: Sequence[str] = ()) -> None:
    emit(list(frame.columns), records(frame), form, brief)


def table(columns: Sequence[str], rows: list[Row]) -> str:
    laid_out = []
    for name in columns:
        values = [row[name] for row in rows]
        if any(value not in (None, False) or (value == 0 and value is not False) for value in values) or name.endswith(
            "m_s"
        ):
            cells = [name, *(cell(name, value) for value in values)]
            width, numeric = max(map(len, cells)), any(type(value) in (int, float) for value in values)
            laid_out.append([text.rjust(width) if numeric else text.ljust(width) for text in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*laid_out, strict=True))


def cell(name: str, value: Any) -> str:
    if value is None:
        return "" if name == "reason" else "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        decimals = next((count for ending, count in DECIMALS.items() if name.endswith(ending)), None)
        return f"{value:.4g}" if decimals is None else f"{value:.{decimals}f}"
    if name in ("file", "science", "second_file"):
        value = os.path.basename(value)
    return printable(str(value)[:19] if name.endswith("_at") else str(value))
