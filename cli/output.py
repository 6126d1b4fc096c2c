"""Results go to stdout, in one of three formats; everything else goes to stderr."""

import json
from collections.abc import Sequence
from typing import Any

import click

from ..products.records import Row, as_csv, cell, printable, records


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
        if any(value is not None and value is not False for value in values) or name.endswith("m_s"):
            cells = [name, *(cell(name, value) for value in values)]
            width, numeric = max(map(len, cells)), any(type(value) in (int, float) for value in values)
            laid_out.append([text.rjust(width) if numeric else text.ljust(width) for text in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*laid_out, strict=True))
