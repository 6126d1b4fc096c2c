"""Results go to stdout, in one of three formats; everything else goes to stderr."""

import json
import sys
from collections import Counter
from collections.abc import Sequence
from textwrap import wrap
from typing import Any, Literal

import click

from ..exports.records import Row, as_csv, cell, printable, records

Column = tuple[list[str], bool]
# rich lays out some thousand cells a second, so a longer listing is printed plain even on a terminal.
MOST_STYLED_ROWS = 500
ALWAYS_SHOWN = ("scatter_m_s", "precision_m_s", "expected_error_m_s")
# More rows than this at the end of a run are summed up instead.
LONGEST_LISTING = 20
# What a narrow terminal does: it puts sentences below the table, does without minor columns, the first first, and
# folds names.
SENTENCES = ("zero_point", "reason", "verdict", "attention", "action")
NAMES = ("file", "science", "output", "setup", "second_file")
MINOR = (
    *(
        "dispersion_ppm",
        "resolving_power",
        "fwhm_px",
        "brightness_ratio",
        "drift_px",
        "precision_m_s",
        "seeded",
        "superseded",
        "lamp",
    ),
    *("usual_n_lines", "usual_step_m_s", "usual_scatter_m_s", "pixel_err", "blend_m_s", "snr", "flux", "second_file"),
    *("m0", "n_lines", "epoch", "source", "applied_at", "across_px", "pixels", "rows", "step_m_s", "until_at"),
    *("p_value", "correlation", "used_id", "file"),
)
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

    console = Console()
    laid_out, below = _narrowed(_cells(columns, rows), console.width)
    styled = Table(box=SIMPLE_HEAD, show_edge=False, padding=0)
    for (cells, numeric), width in zip(laid_out, _widths(laid_out, console.width), strict=True):
        folds = cells[0] in (*NAMES, *SENTENCES)
        side: Literal["left", "right"] = "right" if numeric else "left"
        styled.add_column(_heading(cells[0]), justify=side, width=None if folds else width, overflow="fold")
    for row in zip(*(cells[1:] for cells, _ in laid_out), strict=True):
        styled.add_row(*(Text(text, STYLES.get(text, "")) for text in row))  # as Text, so that none is read as markup
    console.print(styled)
    for line in below:
        console.print(Text(line))


def _heading(name: str) -> str:
    return name.removesuffix("_hours").removesuffix("_at").replace("_m_s", " m/s").replace("_", " ")


def _width(cells: list[str]) -> int:
    """Headings wrap."""
    return max(map(len, [*_heading(cells[0]).split(), *cells[1:]]))


def _widths(laid_out: list[Column], room: int) -> list[int]:
    """Spare room goes to the headings that would wrap most."""
    widths = [_width(cells) for cells, _ in laid_out]
    for _ in range(room - sum(widths) - len(widths) + 1):
        lines = [len(wrap(_heading(cells[0]), width)) for (cells, _), width in zip(laid_out, widths, strict=True)]
        widths[lines.index(max(lines))] += max(lines) > 1
    return widths


def _narrowed(laid_out: list[Column], room: int) -> tuple[list[Column], list[str]]:
    """The columns that fit, less the seconds of each time, and the lines that go below them."""
    kept = {c[0]: ([c[0], *(t[:16] for t in c[1:])] if c[0].endswith("_at") else c, numeric) for c, numeric in laid_out}
    labels, below = next(iter(kept.values()))[0][1:], []
    alike = [name for name in ("setup", "source") if name in kept and len(set(kept[name][0])) == 2 < len(labels)]
    for name in (*SENTENCES, *alike, *MINOR):
        if name in kept and sum(_width(cells) + 1 for cells, _ in kept.values()) - 1 > room:
            cells = kept.pop(name)[0][1:]
            if name in SENTENCES:
                for text in dict.fromkeys(text for text in cells if text.strip("-")):
                    whose = [label for label, own in zip(labels, cells, strict=True) if own == text]
                    below.append(f"{', '.join(whose)}: {text}")
            elif name in alike:
                below.append(f"The {name} of each is {cells[0]}.")
    return list(kept.values()), below


def counted(counts: Counter[Any]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"


def table(columns: Sequence[str], rows: list[Row]) -> str:
    """Plain text, a line for each row."""
    padded = [
        [(text.rjust if numeric else text.ljust)(width) for text in (cells[0].removesuffix("_hours"), *cells[1:])]
        for cells, numeric in _cells(columns, rows)
        for width in [max(map(len, cells))]
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _cells(columns: Sequence[str], rows: list[Row]) -> list[Column]:
    """For each column that says anything: its name and cells, and whether they are numbers."""
    found = []
    for name in columns:
        values = [row[name] for row in rows]
        if any(value is not None and value is not False for value in values) or name in ALWAYS_SHOWN:
            numeric = name in ALWAYS_SHOWN or any(type(value) in (int, float) for value in values)
            found.append(([name, *(cell(name, value) for value in values)], numeric))
    return found
