"""Print results to stdout as a table, JSON or CSV, and all other messages to stderr."""

import codecs
import json
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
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
    *("p_value", "correlation", "used_id", "host", "file"),
)
STYLES = {"accepted": "green", "suspect": "yellow", "rejected": "red", "flagged": "red", "NO": "red"}
# How our own symbols are written on a stream that lacks them.
SPELLED = {"≥": ">=", "≤": "<=", "±": "+/-", "×": "x", "°": " deg", "σ": "sigma", "Å": "Angstrom"}
_ALONE = re.compile(r"(?<![^\s(]).(?=[.,;:)]?(\s|$))")
# Up to this many skipped files are named; more are counted by their endings, of which this many are given.
FEW = 3


def survive_any_encoding() -> None:
    """Make stdout and stderr spell out or escape the characters that their encoding lacks, and not raise.

    A pipe on Windows has only cp1252 or the like, and a file's name need not fit any encoding.
    """
    codecs.register_error("calarchive", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="calarchive")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Return an ASCII replacement for a character that cannot be encoded, and the position at which to resume.

    This is a codec error handler. A symbol in `SPELLED` is spelled out, and any other character is escaped. A letter
    within a word or a file's name is always escaped, so that the name can still be recovered.
    """
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, at = error.object, error.start
    in_word = text[at].isalpha() and not _ALONE.match(text, at)
    escaped = text[at].encode("ascii", "backslashreplace").decode()
    return escaped if in_word else SPELLED.get(text[at], escaped), at + 1


def say(message: str) -> None:
    """Print a message to stderr, with a space in place of each control character."""
    # Through the stream as it is now: a progress bar puts its own in place, to keep messages above itself.
    click.echo(printable(message), sys.stderr)


def emit(
    columns: Sequence[str], rows: list[Row], form: str, brief: Sequence[str] = (), failures: Sequence[Row] = ()
) -> None:
    """Print rows to stdout in the format `form`: "table", "json" or "csv".

    A table shows only the columns in `brief`, if any are given. JSON also gets a row for each of the `failures`, with
    its cause as `error` and null in the other fields.
    """
    if form == "json":
        rows = [*rows, *(dict.fromkeys(columns) | each for each in failures)]
        click.echo("[" + ",\n ".join(json.dumps(row) for row in rows) + "]")
    elif form == "csv":
        click.echo(as_csv(columns, rows), nl=False)
    elif rows:
        show_table([name for name in brief or columns if name in columns], rows)
    else:
        say("Nothing to list.")


def emit_frame(frame: Any, form: str, brief: Sequence[str] = (), failures: Sequence[Row] = ()) -> None:
    """Print a pandas DataFrame to stdout as a table, JSON or CSV. The other arguments are those of `emit`."""
    emit(list(frame.columns), records(frame), form, brief, failures)


def show_table(columns: Sequence[str], rows: list[Row]) -> None:
    """Print rows to stdout as a table, styled and fitted to the width of a terminal.

    The table is plain text if stdout is not a terminal, or if there are more than `MOST_STYLED_ROWS` rows.
    """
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
    """Return the least width of a column, in characters. The first cell is its heading, which may wrap."""
    return max(map(len, [*_heading(cells[0]).split(), *cells[1:]]))


def _widths(laid_out: list[Column], room: int) -> list[int]:
    """Return the width of each column in a table `room` characters wide.

    Spare room goes to the headings that would wrap most.
    """
    widths = [_width(cells) for cells, _ in laid_out]
    for _ in range(room - sum(widths) - len(widths) + 1):
        lines = [len(wrap(_heading(cells[0]), width)) for (cells, _), width in zip(laid_out, widths, strict=True)]
        widths[lines.index(max(lines))] += max(lines) > 1
    return widths


def _narrowed(laid_out: list[Column], room: int) -> tuple[list[Column], list[str]]:
    """Drop columns to fit a table into `room` characters, and return (columns kept, lines to print below).

    Times lose their seconds. The lines hold the text of dropped columns of sentences, and a dropped setup or source
    that all rows share.
    """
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
    """Return the counts as text such as "3 accepted, 1 rejected", largest first, or "none"."""
    return ", ".join(f"{count} {name}" for name, count in counts.most_common()) or "none"


class OtherFiles:
    """A tally of the unused files that are not named like FITS, reported in place of a line for each.

    A folder may hold thousands of them. `named` are the paths that the user gave, and `wanted` names the accepted
    formats in the report.
    """

    def __init__(self, named: Iterable[Path], wanted: str = "FITS or CSV") -> None:
        self.named, self.wanted = set(named), wanted
        self.skipped: list[Path] = []
        self.tables: list[Path] = []

    def takes(self, path: Path, failed: bool) -> bool:
        """Note a file that gave no frame. Return True if `report` covers it, so that it needs no line of its own."""
        from ..reading.folders import is_fits_name, is_table_name

        if is_fits_name(path):
            return False
        if path in self.named:  # a pattern such as night/* may have named thousands
            if not failed or is_table_name(path):
                return False
            self.tables.append(path)
            return len(self.tables) > LONGEST_LISTING
        if is_table_name(path):  # it may be a table of lines with a flaw, so the first few are worth their lines
            self.tables.append(path)
            return len(self.tables) > LONGEST_LISTING
        if not failed:
            self.skipped.append(path)
        return not failed

    def report(self, lead: str = "") -> bool:
        """Print the tally to stderr with `lead` before each line, and reset it. Return False if there was nothing."""
        from ..reading.folders import is_table_name

        skipped, tables = self.skipped, self.tables[LONGEST_LISTING:]
        if skipped:
            endings = Counter(path.suffix.lower() or "with no ending" for path in skipped)
            kinds = counted(Counter(dict(endings.most_common(FEW)))) + (", and others" if len(endings) > FEW else "")
            which = kinds if len(skipped) > FEW else ", ".join(map(str, skipped))
            say(f"{lead}Skipped {_files(skipped)} not named like {self.wanted}: {which}.")
        if tables:
            pattern = tables[0].with_name("*" + tables[0].suffix)
            cure = f"For each one's reason, run: calarchive inspect {pattern}" if is_table_name(tables[0]) else ""
            say(f"{lead}Could not use {_files(tables, 'more ')}, such as {tables[0]}. {cure}".strip())
        if skipped or tables:
            self.skipped, self.tables = [], []
        return bool(skipped or tables)


def _files(paths: Sequence[Path], kind: str = "") -> str:
    return f"{len(paths)} {kind}file{'s' if len(paths) > 1 else ''}"


def table(columns: Sequence[str], rows: list[Row]) -> str:
    """Return the rows as a plain-text table, with a line of headings and a line for each row."""
    padded = [
        [(text.rjust if numeric else text.ljust)(width) for text in (cells[0].removesuffix("_hours"), *cells[1:])]
        for cells, numeric in _cells(columns, rows)
        for width in [max(map(len, cells))]
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _cells(columns: Sequence[str], rows: list[Row]) -> list[Column]:
    """Return ([name, *cell texts], is_numeric) for each column that is worth showing.

    A column that is all None or False is left out, unless it is in `ALWAYS_SHOWN`. For `kept`, it is all None or True.
    """
    found = []
    for name in columns:
        values = [row[name] for row in rows]
        unremarkable = name == "kept"  # a file that is not kept is the news
        if any(value is not None and value is not unremarkable for value in values) or name in ALWAYS_SHOWN:
            numeric = name in ALWAYS_SHOWN or any(type(value) in (int, float) for value in values)
            found.append(([name, *(cell(name, value) for value in values)], numeric))
    return found
