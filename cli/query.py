"""Commands that show what is stored."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import FileError
from ..exports.records import cell, plain, printable
from ..options import ReadOptions
from . import options as o
from .output import emit, emit_frame, say, show_table
from .root import UNREADABLE, open_archive

if TYPE_CHECKING:
    from ..solver.model.medium import Medium
    from ..store.solutions.listing import Filter


@click.command("list")
@o.list_options
@o.format_option
def list_solutions(which: Filter, form: str) -> None:
    """List solutions."""
    emit_frame(open_archive().solutions(which), form)


@click.command()
@o.id_argument
@click.option("--diagnostics", is_flag=True, help="Also the merit of each m0, the degrees tried, and every overlap.")
@o.format_option
def show(id: int, diagnostics: bool, form: str) -> None:
    """Show one solution, with its checks."""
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
@o.id_argument
@o.medium_option
@o.format_option
def lines(id: int, medium: Medium, form: str) -> None:
    """List a solution's matched lines."""
    archive = open_archive()
    emit_frame(archive.lines(id, medium=medium), form)
    if archive.show(id).solution is None:
        say(f"Solution {id} was rejected: these identifications are not to be trusted.")


@click.command()
@click.argument("files", nargs=-1, required=True, type=o.PATH)
@click.option("--draft", is_flag=True, help="Print a first draft of a profile for it instead.")
@o.format_option
@o.arc_reading_options
def inspect(files: tuple[Path, ...], draft: bool, form: str, reading: ReadOptions) -> None:
    """Show how files would be read."""
    from ..reading.inspection import draft_profile, inspect_file

    if draft:
        if len(files) > 1:
            raise click.UsageError("--draft takes one file")
        click.echo(draft_profile(files[0], reading=reading), nl=False)
        return
    channels, unreadable = [], False
    for file in files:
        try:
            channels += plain(inspect_file(file, reading=reading))
        except FileError as error:
            say(str(error))
            unreadable = True
    if form == "table" and len(files) == 1:
        click.echo("\n\n".join(map(_fields, channels)), nl=bool(channels))
    elif channels:
        emit(list(channels[0]), channels, form, ["file", "setup", "observed_at", "light", "rows", "pixels", "action"])
    click.get_current_context().exit(UNREADABLE * unreadable)


@click.command()
@o.format_option
def lamps(form: str) -> None:
    """List the built-in lamps. Elements can be mixed, as in --lamp HgNeAr."""
    from ..solver.lamps.catalogue import ELEMENTS, OH, THAR, built_in

    lists = {name: built_in(name).wavelength for name in (THAR, OH, *ELEMENTS)}
    rows = [
        {"lamp": name, "n_lines": len(each), "from_angstrom": int(each[0]), "to_angstrom": int(each[-1]) + 1}
        for name, each in lists.items()
    ]
    emit(list(rows[0]), rows, form)


def _in_brief(values: dict[str, Any]) -> str | None:
    """A hash is cut short."""
    said = ", ".join(f"{name} {value}" for name, value in values.items() if value)
    return re.sub(r"\b([0-9a-f]{12})[0-9a-f]{52}\b", r"\1", said) or None


def _fields(facts: dict[str, Any]) -> str:
    shown = {name: value for name, value in facts.items() if value is not None and value != ""}
    return "\n".join(f"{name:18} {printable(v) if isinstance(v, str) else cell(name, v)}" for name, v in shown.items())


COMMANDS = (list_solutions, show, lines, inspect, lamps)
