"""Results go to stdout, in one of three formats; everything else goes to stderr."""

import json
import sys
from collections.abc import Sequence
from typing import Any

import click

from ..products.records import Row, as_csv, cell, printable, records

# rich lays out some thousand cells a second, so a longer listing is printed plain even on a terminal.
MOST_STYLED_ROWS = 500
ALWAYS_SHOWN = ("scatter_m_s", "precision_m_s", "drift_m_s", "expected_error_m_s")
STYLES = {"accepted": "green", "suspect": "yellow", "rejected": "red", "flagged": "red", "NO": "red"}


def say(message: str) -> None:
    # Through the stream as it is now: a progress bar puts its own in place, to keep messages above itself.
    click.echo(printable(message), sys.stderr)


def emit(columns: Sequence[str], rows: list[Row], form: str, brief: Sequence[str] = ()) -> None:
    """`brief` are the columns that a table has room for, if not all."""
    if form == "json":
        click.echo("[" + ",\n ".join(json.dumps(row) for row in rows) + "]")
    elif form == "csv":
        click.echo(as_csv(columns, rows), nl=False)
    elif rows:
        show_table([name for name in brief or columns if name in columns], rows)
    else:
        say("Nothing to list.")


def emit_frame(frame: Any, form: str, brief: Sequence[str] = ()) -> None:
    emit(list(frame.columns), records(frame), form, brief)


def show_table(columns: Sequence[str], rows: list[Row]) -> None:
    if not sys.stdout.isatty() or len(rows) > MOST_STYLED_ROWS:
        click.echo(table(columns, rows))
        return
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    styled, laid_out = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False), _cells(columns, rows)
    for cells, numeric in laid_out:
        styled.add_column(cells[0].replace("_", " "), justify="right" if numeric else "left", overflow="fold")
    for row in zip(*(cells[1:] for cells, _ in laid_out), strict=True):
        styled.add_row(*(Text(text, STYLES.get(text, "")) for text in row))  # as Text, so that none is read as markup
    Console().print(styled)


def table(columns: Sequence[str], rows: list[Row]) -> str:
    """Plain text, a line for each row."""
    padded = [
        [(text.rjust if numeric else text.ljust)(width) for text in cells]
        for cells, numeric in _cells(columns, rows)
        for width in [max(map(len, cells))]
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _cells(columns: Sequence[str], rows: list[Row]) -> list[tuple[list[str], bool]]:
    """For each column that says anything: its name and cells, and whether they are numbers."""
    found = []
    for name in columns:
        values = [row[name] for row in rows]
        if any(value is not None and value is not False for value in values) or name in ALWAYS_SHOWN:
            numeric = any(type(value) in (int, float) for value in values)
            found.append(([name, *(cell(name, value) for value in values)], numeric))
    return found
