"""Commands that write files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import NoAnswer
from . import options as o
from .history import emit_choices, report_failure
from .output import emit_frame, say
from .root import open_archive

if TYPE_CHECKING:
    from ..solver.model.medium import Medium
    from ..store.listing import Filter


@click.command()
@click.argument("science", type=o.PATH)
@o.output_option("The copy to write.")
@click.option("--medium", type=o.MEDIUM, help="Default: vacuum, but air for e2ds cards.")
@click.option("--cards", type=click.Choice(["multispec", "e2ds"]), help="Put the wavelengths in the header too.")
@click.option("--setup", help="The frame's setup, where its header cannot say.")
@o.overwrite_option
@o.channel_option
@o.rules_options
@o.format_option
@o.science_options
def apply(science: Path, output: Path, form: str, **passed: Any) -> None:
    """Write a calibrated copy of a science frame."""
    from ..flows.apply import Writing

    writing = Writing(**{name: passed.pop(name) for name in ("medium", "cards", "overwrite")})
    try:
        emit_choices(open_archive().apply(science, output, writing=writing, **passed), form)
        say(f"Wrote {output}.")
    except NoAnswer as error:
        click.get_current_context().exit(report_failure(error))


@click.command()
@o.id_argument
@o.output_option("The file to write; for ceres, a new folder.")
@click.option(
    "--as",
    "--format",
    "form",
    type=click.Choice(["fits", "ecsv", "json", "ecidentify", "ceres"]),
    help="Default: by the output's suffix.",
)
@o.medium_option
@o.overwrite_option
def export(id: int, output: Path, form: str | None, medium: Medium, overwrite: bool) -> None:
    """Write a solution, or its lines, to a file."""
    archive = open_archive()
    archive.export(id, output, form=form, medium=medium, overwrite=overwrite)
    record = archive.show(id)
    if record.status != "accepted" or record.superseded_at:
        say(
            f"warning: solution {id} is {'superseded' if record.superseded_at else f'{record.status}: {record.reason}'}"
        )


@click.command()
@o.id_argument
@o.output_option("A .png, .pdf or .svg file. Default: solution_ID.png.", required=False)
@click.option("--diagnostics", is_flag=True, help="Draw an overlap, the scale search, m0 and the degrees instead.")
@o.overwrite_option
def plot(id: int, output: Path | None, diagnostics: bool, overwrite: bool) -> None:
    """Draw a solution on one page, or how far the solver got."""
    output = output or Path(f"{'diagnostics' if diagnostics else 'solution'}_{id}.png")
    open_archive().plot(id, output, diagnostics=diagnostics, overwrite=overwrite)
    say(f"Wrote {output}.")


@click.command()
@click.argument("ids", nargs=-1, type=int)
@o.output_option("A CSV file of the stable lines, for --lines. Without it, every line is listed.", required=False)
@o.overwrite_option
@o.filter_options
@o.format_option
def linelist(ids: tuple[int, ...], output: Path | None, overwrite: bool, which: Filter, form: str) -> None:
    """Learn a setup's own line list.

    It has the stable lines and their effective wavelengths, from the setup's solutions or from those named.
    """
    lines = open_archive().learn_lines(which, ids=ids, output=output, overwrite=overwrite)
    if output is None:
        emit_frame(lines, form)
    say(f"{lines.stable.sum()} of {len(lines)} lines are stable." + (f" They are in {output}." if output else ""))


COMMANDS = (apply, export, plot, linelist)
