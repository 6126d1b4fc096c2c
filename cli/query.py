"""Commands that show what is stored."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import click

from . import options as o
from .output import cell, emit, emit_frame, printable, say, table
from .root import open_archive

if TYPE_CHECKING:
    from ..solver.medium import Medium
    from ..store.listing import Filter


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
    from ..products.export import describe

    facts = describe(open_archive().show(id))
    if form != "table":
        flat = {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in facts.items()}
        emit(list(facts), [facts if form == "json" else flat], form)
        return
    found, tables = facts.pop("diagnostics"), {name: facts.pop(name) for name in ("checks", "decisions")}
    for name, value in facts.items():
        if value is not None:
            click.echo(f"{name:18} {printable(value) if isinstance(value, str) else cell(name, value)}")
    for name in ("features", "weak_lines", *(("m0_merit", "degrees", "overlaps") if diagnostics else ())):
        columns = found.get(name, {})
        tables[name] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for check in tables["checks"]:
        check["limit"] = f"{'≥' if check.pop('at_least') else '≤'} {check['limit']:g}"
        check["passed"] = "yes" if check["passed"] else "NO"
    for name, rows in tables.items():
        if rows:
            click.echo(f"\n{name.replace('_', ' ')}:\n{table(list(rows[0]), rows)}")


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


COMMANDS = (list_solutions, show, lines)
