"""Commands that show stored solutions and their lines, the built-in lamps, and how files would be read."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import FileError
from ..exports.records import cell, plain, printable
from ..options import NIGHT_KINDS, ReadOptions
from . import options as o
from .output import OtherFiles, emit, emit_frame, say, show_table
from .root import UNREADABLE, open_archive

if TYPE_CHECKING:
    from ..solver.model.medium import Medium
    from ..store.solutions.listing import Filter


@click.command("list")
@click.option(
    "--kind",
    type=click.Choice(["arc", *NIGHT_KINDS]),
    default="arc",
    show_default=True,
    help="List the darks, the flats or the biases in place of the arcs' solutions.",
)
@o.list_options
@o.format_option
def list_solutions(kind: str, which: Filter, form: str) -> None:
    """List the solutions in the archive, or its darks, flats or biases.

    A solution gives the wavelength of every pixel of an arc (an exposure of a calibration lamp). Each row has its ID,
    which other commands take, and its file, setup, time, status and quality. Nothing is changed.

    \b
    Examples:
      calarchive list
      calarchive list --setup UVES --since 2011-03 --until 2011
      calarchive list --status rejected --format csv
      calarchive list --kind dark
    """
    archive = open_archive()
    emit_frame(archive.solutions(which) if kind == "arc" else archive.frames(kind, which), form)


@click.command()
@o.id_argument
@click.option(
    "--diagnostics",
    is_flag=True,
    help="Also show the solver's working: the order numbers and polynomial degrees that it tried, "
    "and the overlaps between orders.",
)
@o.format_option
def show(id: int, diagnostics: bool, form: str) -> None:
    """Show one solution in detail, with its quality checks.

    ID is the number of a wavelength solution in the archive (see 'calarchive list'). It prints which file and options
    the solution was made from, how good the fit is, each check with its limit, and any decisions that people made
    about it. Nothing is changed.

    \b
    Examples:
      calarchive show 12
      calarchive show 12 --diagnostics --format json
    """
    from ..exports.export import describe

    facts = describe(open_archive().show(id))
    if form != "table":
        flat = {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in facts.items()}
        emit(list(facts), [facts if form == "json" else flat], form)
        return
    found, tables = facts.pop("diagnostics"), {name: facts.pop(name) for name in ("checks", "decisions")}
    facts["settings"] = (
        ", ".join(f"{name} {value}" for name, value in facts["settings"].items() if value and value != "any")
        or "no hints"
    )
    facts["recipe"] = _in_brief({name: value for name, value in facts["recipe"].items() if name != "file"})
    tables["decisions"] = [each | {"options": _in_brief(each["options"])} for each in tables["decisions"]]
    facts["degrees"] = [
        f"{pixel} in the pixel and {order} in the order" for pixel, order in facts.get("degrees", ())
    ] or None
    facts["gaps"] = [
        f"row {row:.0f}, {last:.0f} to {following:.0f}" for row, last, following in facts.get("gaps", ())
    ] or None
    if facts["m0"] == 0:
        facts["m0"] = f"withheld; within about one of {' or '.join(map(str, found['m0_choices']['m0']))}"
    click.echo(_fields(facts))
    for name in (
        "resolving_power",
        "features",
        "weak_lines",
        *(("m0_merit", "degrees", "overlaps") if diagnostics else ()),
    ):
        columns = found.get(name, {})
        tables[name] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for check in tables["checks"]:
        check["limit"] = f"{'≥' if check.pop('at_least') else '≤'} {check['limit']:g}"
        check["passed"] = "yes" if check["passed"] else "NO"
    for name, rows in tables.items():
        if rows:
            click.echo(f"\n{name.replace('_', ' ')}:")
            show_table(list(rows[0]), rows)


@click.command()
@click.argument("id", type=int, required=False)
@o.filter_options
@o.medium_option
@o.format_option
def lines(id: int | None, which: Filter, medium: Medium, form: str) -> None:
    """List the lines that were identified, for one solution or over time.

    ID is the number of a wavelength solution in the archive (see 'calarchive list'). Each row is one emission line,
    with its order, pixel, laboratory wavelength in Angstrom, and residual from the fit. With filters such as --setup in
    place of an ID, it lists the lines of every solution that they select, combs and etalons too. Nothing is changed.

    \b
    Examples:
      calarchive lines 12
      calarchive lines 12 --medium air --format csv
      calarchive lines --setup UVES/blue --since 2011 --format csv
    """
    if (id is None) == (which == type(which)()):
        raise click.UsageError(
            "give either an ID or filters such as --setup, but not both; calarchive list shows the IDs"
        )
    archive = open_archive()
    emit_frame(archive.lines(which if id is None else id, medium=medium), form)
    if id is not None and archive.show(id).solution is None:
        say(f"Solution {id} was rejected: these identifications are not to be trusted.")


@click.command()
@o.files_argument("files")
@click.option(
    "--draft", is_flag=True, help="Print a draft instrument profile for one file, to edit and then use with --profile."
)
@o.format_option
@o.arc_reading_options
def inspect(files: tuple[Path, ...], draft: bool, form: str, reading: ReadOptions) -> None:
    """Show how your files would be read, without storing anything.

    FILES are files, patterns such as night/*.fits, or folders, which are searched as 'ingest' searches them. For each
    frame it prints the time, the kind of frame, where the flux is, the setup (the instrument and its configuration),
    and what 'ingest' would do with it. No archive is needed.

    \b
    Examples:
      calarchive inspect night
      calarchive inspect night/thar.fits
      calarchive inspect night/thar.fits --draft
    """
    from ..reading.folders import search
    from ..reading.inspection import draft_profile, inspect_file

    is_one_file = len(files) == 1 and not os.path.isdir(files[0])
    if draft:
        if not is_one_file:
            raise click.UsageError("--draft takes one file, not several or a folder")
        click.echo(draft_profile(files[0], reading=reading), nl=False)
        return
    channels, others, failures = [], OtherFiles(files), []
    for found in search(files):
        problem = found.error
        if not (problem or found.skipped):
            try:
                channels += plain(inspect_file(found.path, reading=reading))
                continue
            except FileError as error:
                problem = str(error)
        failures += [{"file": str(found.path), "error": problem}] if problem else []
        if not others.takes(found.path, failed=bool(problem)):
            say(str(problem))
    if form == "table" and is_one_file:
        click.echo("\n\n".join(map(_fields, channels)), nl=bool(channels))
    elif channels or form == "json":
        brief = ["file", "setup", "observed_at", "light", "rows", "pixels", "action"]
        emit(list(channels[0]) if channels else brief, channels, form, brief, failures)
    others.report()
    if not (channels or failures):
        say(f"No FITS or CSV files were found in {', '.join(map(str, files))}.")
    click.get_current_context().exit(UNREADABLE if failures else 0)


@click.command()
@o.format_option
def lamps(form: str) -> None:
    """List the calibration lamps that have a built-in line list.

    Each row has the lamp's name, its number of lines and their wavelength range. The lamp is normally detected, but
    'solve' and 'ingest' take these names as --lamp. Elements can be combined, as in --lamp HgNeAr.

    \b
    Examples:
      calarchive lamps
    """
    from ..solver.lamps.catalogue import ELEMENTS, OH, THAR, built_in

    lists = {name: built_in(name).wavelength for name in (THAR, OH, *ELEMENTS)}
    rows = [
        {"lamp": name, "n_lines": len(each), "from_angstrom": int(each[0]), "to_angstrom": int(each[-1]) + 1}
        for name, each in lists.items()
    ]
    emit(list(rows[0]), rows, form)


def _in_brief(values: dict[str, Any]) -> str | None:
    """Return the true values as "name value, ..." with each SHA-256 cut to 12 digits, or None if there are none."""
    said = ", ".join(f"{name} {value}" for name, value in values.items() if value)
    return re.sub(r"\b([0-9a-f]{12})[0-9a-f]{52}\b", r"\1", said) or None


def _fields(facts: dict[str, Any]) -> str:
    """Return a line of text with the name and value of each item that is not None or ""."""
    shown = {name: value for name, value in facts.items() if value is not None and value != ""}
    return "\n".join(f"{name:18} {printable(v) if isinstance(v, str) else cell(name, v)}" for name, v in shown.items())
