"""Commands that write files."""

from __future__ import annotations

import re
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


def _card(given: str) -> tuple[str, str | float]:
    """A name stays text, even one such as 51 or 1E4."""
    name, is_card, value = (each.strip() for each in given.partition("="))
    if not is_card or not value:
        raise click.BadParameter(f"write {given!r} as KEYWORD=VALUE")
    is_name = re.fullmatch(r"OBJ(ECT|NAME)|OBSERVER|BSS_(INST|SITE|STYP)|TELESCOP|INSTRUME|DETNAM", name.upper())
    return name, float(value) if re.fullmatch(r"[+-]?\d+(\.\d*)?", value) and not is_name else value


@click.command()
@click.argument("science", nargs=-1, required=True, type=o.PATH)
@o.output_option("The copy to write; for several frames, or a folder of them, a folder.")
@o.jobs_option
@click.option("--medium", type=o.MEDIUM, help="Default: vacuum, but air for e2ds and BeSS cards.")
@click.option(
    "--cards",
    type=click.Choice(["multispec", "e2ds", "bess"]),
    help="Put the wavelengths in the header too; or with bess, write the merged spectrum for the BeSS database.",
)
@click.option("--merged", is_flag=True, help="Also write the orders as one spectrum, in STEM_1d.fits.")
@click.option("--normalise", is_flag=True, help="Divide the merged spectrum by its continuum.")
@click.option(
    "--fibre", type=click.IntRange(1), metavar="N", help="Merge this fibre or slice of each order, not the brightest."
)
@click.option("--barycentric", is_flag=True, help="Move the merged spectrum's wavelengths to the barycentre.")
@click.option("--target", nargs=2, metavar="RA DEC", help="The star's J2000 coordinates, as 22:57:27.98 +20:46:07.8.")
@click.option(
    "--site",
    nargs=3,
    metavar="LAT LON HEIGHT",
    help="The observatory, in degrees north, degrees east and metres. It is remembered for the instrument.",
)
@click.option(
    "--header",
    multiple=True,
    metavar="KEYWORD=VALUE",
    callback=lambda context, option, given: dict(map(_card, given)),
    help="A card for the merged spectrum, such as OBSERVER='A. Name'.",
)
@click.option("--setup", help="The frame's setup, where its header cannot say.")
@o.overwrite_option
@o.channel_option
@o.rules_options
@o.format_option
@o.science_options
def apply(science: tuple[Path, ...], output: Path, jobs: int | None, form: str, **passed: Any) -> None:
    """Write calibrated copies of science frames."""
    from ..apply.writing import Writing, merged_file_of

    names = ("medium", "cards", "overwrite", "merged", "normalise", "barycentric", "target", "site", "header", "fibre")
    writing = Writing(**{name: passed.pop(name) for name in names})
    if len(science) > 1 or science[0].is_dir() or output.is_dir():
        _many(partial(open_archive().apply_many, science, output, writing=writing, **passed), jobs, form)
    try:
        emit_choices(open_archive().apply(science[0], output, writing=writing, **passed), form)
        say(f"Wrote {output}" + f" and {merged_file_of(output)}" * writing.merges + ".")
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
@click.argument("id", metavar="ID|FILE")
@o.output_option("A .png, .pdf or .svg file. Default: solution_ID.png, or STEM.png for a file.", required=False)
@click.option("--diagnostics", is_flag=True, help="Draw an overlap, the scale search, m0 and the degrees instead.")
@o.overwrite_option
def plot(id: str, output: Path | None, diagnostics: bool, overwrite: bool) -> None:
    """Draw a solution on one page, or a calibrated file or a merged spectrum that apply wrote."""
    if re.fullmatch(r"\s*[+-]?[0-9]+\s*", id):
        output = output or Path(f"{'diagnostics' if diagnostics else 'solution'}_{int(id)}.png")
        open_archive().plot(int(id), output, diagnostics=diagnostics, overwrite=overwrite)
    elif diagnostics:
        raise click.UsageError("--diagnostics draws a solution, so give its ID and not a file")
    else:
        from ..plots.spectrum import plot_file

        output = output or Path(f"{Path(id.removesuffix('.gz')).stem}.png")
        plot_file(id, output, overwrite=overwrite)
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
