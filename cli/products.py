"""Commands that write files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import NoAnswer
from . import options as o
from .history import emit_choices, report_failure
from .output import LONGEST_LISTING, counted, emit, emit_frame, say
from .progress import progress_bar
from .root import NO_ANSWER, UNREADABLE, open_archive

if TYPE_CHECKING:
    from ..apply.batch import Applied
    from ..solver.model.medium import Medium
    from ..store.solutions.listing import Filter


@click.command()
@click.argument("science", nargs=-1, required=True, type=o.PATH)
@o.output_option("The copy to write; for several frames, or a folder of them, a folder.")
@o.jobs_option
@click.option("--medium", type=o.MEDIUM, help="Default: vacuum, but air for e2ds cards.")
@click.option("--cards", type=click.Choice(["multispec", "e2ds"]), help="Put the wavelengths in the header too.")
@click.option("--setup", help="The frame's setup, where its header cannot say.")
@o.overwrite_option
@o.channel_option
@o.rules_options
@o.format_option
@o.science_options
def apply(science: tuple[Path, ...], output: Path, jobs: int | None, form: str, **passed: Any) -> None:
    """Write calibrated copies of science frames."""
    from ..apply.write import Writing

    writing = Writing(**{name: passed.pop(name) for name in ("medium", "cards", "overwrite")})
    if len(science) > 1 or science[0].is_dir() or output.is_dir():
        _many(partial(open_archive().apply_many, science, output, writing=writing, **passed), jobs, form)
    try:
        emit_choices(open_archive().apply(science[0], output, writing=writing, **passed), form)
        say(f"Wrote {output}.")
    except NoAnswer as error:
        click.get_current_context().exit(report_failure(error))


@click.command()
@o.jobs_option
@click.option(
    "--overwrite", is_flag=True, help="Also replace products that were edited, or written by an earlier release."
)
@o.format_option
def redo(jobs: int | None, overwrite: bool, form: str) -> None:
    """Regenerate calibrated files that are out of date (see affected)."""
    _many(partial(open_archive().redo, overwrite=overwrite), jobs, form)


def _many(work: Callable[..., list[Applied]], jobs: int | None, form: str) -> None:
    """What went wrong is said as it happens, and one summary at the end. Exits."""
    from ..workers.dispatch import all_cores

    with progress_bar("Calibrating") as advance:

        def tell(each: Applied, done: int, total: int) -> None:
            if each.message and (each.outcome != "skipped" or each.in_doubt):
                say(each.message)
            for warning in (warning for choice in each.choices for warning in choice.warnings):
                say(f"{each.science}: warning: {warning}")
            for note in (note for choice in each.choices for note in choice.notes):
                say(f"{each.science}: {note}")
            advance(done, total)

        applied = work(jobs=jobs or all_cores(), progress=tell)
    rows = [
        {
            "science": str(each.science),
            "outcome": each.outcome,
            "output": str(each.output),
            "message": each.message or None,
        }
        | {"ids": [choice.id for choice in each.choices], "fit": ", ".join({c.fit: 0 for c in each.choices}) or None}
        | {"zero_point": ", ".join({str(c.zero_point): 0 for c in each.choices}) or None}
        for each in applied
    ]
    shown = rows if form != "table" else [row for row in rows if row["outcome"] != "skipped"]
    if form != "table" or 0 < len(shown) <= LONGEST_LISTING:
        emit(
            ["science", "outcome", "output", "ids", "fit", "message", "zero_point"],
            shown,
            form,
            ["science", "outcome", "output", "ids", "fit", "zero_point"],
        )
    outcomes = Counter(each.outcome for each in applied)
    fits = Counter(row["fit"] for row in rows if row["fit"])
    say(f"Files: {counted(outcomes)}." + f" Against their frames: {counted(fits)}." * bool(fits))
    if unmeasured := sum(any(c.sky_m_s is None for c in each.choices) for each in applied):
        say(f"In {unmeasured} of them: zero point not measured, so CALERR is what the setup's history gives.")
    click.get_current_context().exit(UNREADABLE if outcomes["failed"] else NO_ANSWER if outcomes["refused"] else 0)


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


COMMANDS = (apply, redo, export, plot, linelist)
