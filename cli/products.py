"""Commands that write files: calibrated science frames, exported solutions, plots and line lists."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import FileError, NoAnswer
from . import options as o
from .history import emit_choices, failure_row, report_failure
from .output import LONGEST_LISTING, OtherFiles, counted, emit, emit_frame, say
from .progress import progress_bar
from .root import NO_ANSWER, UNREADABLE, open_archive

if TYPE_CHECKING:
    from ..client.placing import Applied
    from ..solver.model.medium import Medium
    from ..store.solutions.listing import Filter


def _card(given: str) -> tuple[str, str | float]:
    """Parse KEYWORD=VALUE into the (keyword, value) of a FITS card. A decimal number becomes a float.

    The value of a keyword that holds a name, such as OBJECT, stays text, even if it is 51 or 1E4.
    """
    name, is_card, value = (each.strip() for each in given.partition("="))
    if not is_card or not value:
        raise click.BadParameter(f"write {given!r} as KEYWORD=VALUE")
    is_name = re.fullmatch(r"OBJ(ECT|NAME)|OBSERVER|BSS_(INST|SITE|STYP)|TELESCOP|INSTRUME|DETNAM", name.upper())
    return name, float(value) if re.fullmatch(r"[+-]?\d+(\.\d*)?", value) and not is_name else value


@click.command()
@o.files_argument("science")
@o.output_option("The file to write. For several frames or a folder, the folder to write into.")
@o.jobs_option
@click.option(
    "--medium",
    type=o.MEDIUM,
    help="Write wavelengths in vacuum or in air. Default: vacuum, but air for e2ds and BeSS cards.",
)
@click.option(
    "--cards",
    type=click.Choice(["multispec", "e2ds", "pyreduce", "bess"]),
    help="Also write the wavelengths as header cards, for IRAF (multispec) or HARPS software (e2ds). "
    "With pyreduce, write them in the column where PyReduce reads them; "
    "a file that is not its own gets the extension PYREDUCE. "
    "With bess, write the merged spectrum for the BeSS database of Be stars.",
)
@click.option(
    "--merged",
    is_flag=True,
    help="Also join the orders into one spectrum. For the output NAME.fits, that is NAME_1d.fits.",
)
@click.option("--normalise", is_flag=True, help="Divide the merged spectrum by its continuum. Implies --merged.")
@click.option(
    "--fibre",
    type=click.IntRange(1),
    metavar="N",
    help="Merge this fibre or slice of each order, counted from 1. Default: the brightest. Implies --merged.",
)
@click.option(
    "--barycentric",
    is_flag=True,
    help="Correct the merged spectrum's wavelengths for the Earth's motion. Implies --merged.",
)
@click.option(
    "--target",
    nargs=2,
    metavar="RA DEC",
    help="The star's J2000 coordinates for the barycentric correction, such as 22:57:27.98 +20:46:07.8. "
    "The archive remembers them for the frame's OBJECT. Default: from the header.",
)
@click.option(
    "--site",
    nargs=3,
    metavar="LAT LON HEIGHT",
    help="The observatory's position for the barycentric correction, in degrees north, degrees east and metres. "
    "The archive remembers it for this instrument.",
)
@click.option(
    "--header",
    multiple=True,
    metavar="KEYWORD=VALUE",
    callback=lambda context, option, given: dict(map(_card, given)),
    help="Add a header card to the merged spectrum, such as OBSERVER=Smith. May be repeated. Implies --merged.",
)
@click.option(
    "--setup",
    metavar="NAME",
    help="The setup (instrument and configuration) to use, if the frame's header does not identify it.",
)
@click.option(
    "--no-record",
    "record",
    is_flag=True,
    flag_value=False,
    default=True,
    help="Do not record the copies in the archive, as when you may only read it. 'affected' will not know them.",
)
@o.overwrite_option
@o.channel_option
@o.rules_options
@o.format_option
@o.science_options
def apply(science: tuple[Path, ...], output: Path, jobs: int | None, form: str, **passed: Any) -> None:
    """Write copies of science frames with their wavelengths added.

    SCIENCE is FITS files, patterns such as night/*.fits, or folders. For each science frame it chooses the best stored
    arc (an exposure of a calibration lamp; see 'ingest'), checks that the arc fits the frame, and writes a copy with
    the wavelengths in the extension WAVE. A raw frame is extracted too. With --merged, the echelle orders are also
    joined into one spectrum.

    Your files are not changed. The archive records each copy, so that 'affected' can tell when it is out of date. The
    exit status is 1 if a file could not be read or written, or else 3 if no calibration fits a frame.

    \b
    Examples:
      calarchive apply star.fits --output star_calibrated.fits
      calarchive apply night --output calibrated --merged --barycentric
    """
    from ..apply.writing import Writing, merged_file_of

    names = ("medium", "cards", "overwrite", "merged", "normalise", "barycentric", "target", "site", "header", "fibre")
    writing = Writing(**{name: passed.pop(name) for name in names})
    if len(science) > 1 or science[0].is_dir() or output.is_dir():
        _count_other_files(science)
        run_many(partial(open_archive().apply_many, science, output, writing=writing, **passed), jobs, form)
    try:
        emit_choices(open_archive().apply(science[0], output, writing=writing, **passed), form)
        say(f"Wrote {output} and {merged_file_of(output)}." if writing.merges else f"Wrote {output}.")
    except (NoAnswer, FileError) as error:
        if form == "json":
            emit_choices([], form, failures=[failure_row(science[0], error)])
        click.get_current_context().exit(report_failure(error))


def _count_other_files(paths: tuple[Path, ...]) -> None:
    """Report the files below `paths` that are skipped because they are not named like FITS.

    The library passes over them in silence, which would hide science frames with an unusual ending.
    """
    from ..reading.folders import files_below, is_fits_name

    others = OtherFiles(paths, "FITS")
    others.skipped += (each for path in paths for each in files_below(path) if not is_fits_name(each))
    others.report()


def run_many(work: Callable[..., list[Applied]], jobs: int | None, form: str) -> None:
    """Calibrate many frames by calling `work(jobs=..., progress=...)`, print the results, and exit.

    Problems are printed as they happen, with one summary at the end. The exit status is 1 if a file failed, or else 3
    if a frame was refused.
    """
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
        | {"zero_point": ", ".join({str(c.zero_point): 0 for c in each.choices}) or None, "uid": each.uid}
        | {"snr": max((c.snr for c in each.choices if c.snr is not None), default=None)}
        for each in applied
    ]
    shown = rows if form != "table" else [row for row in rows if row["outcome"] != "skipped"]
    if form != "table" or 0 < len(shown) <= LONGEST_LISTING:
        emit(
            ["science", "outcome", "output", "ids", "fit", "message", "zero_point", "uid", "snr"],
            shown,
            form,
            ["science", "outcome", "output", "ids", "fit", "snr", "zero_point"],
        )
    outcomes = Counter(each.outcome for each in applied)
    fits = Counter(row["fit"] for row in rows if row["fit"])
    say(f"Files: {counted(outcomes)}." + (f" Against their frames: {counted(fits)}." if fits else ""))
    if unmeasured := sum(any(c.sky_m_s is None for c in each.choices) for each in applied):
        say(f"In {unmeasured} of them: zero point not measured, so CALERR is what the setup's history gives.")
    click.get_current_context().exit(UNREADABLE if outcomes["failed"] else NO_ANSWER if outcomes["refused"] else 0)


@click.command()
@click.argument("id", metavar="ID|FILE")
@o.output_option("The file to write. For ceres, a new folder.")
@click.option(
    "--as",
    "--format",
    "form",
    type=click.Choice(["fits", "ecsv", "json", "ecidentify", "ceres", "pyreduce", "original"]),
    help="The file format. Default: chosen by the ending of the output's name.",
)
@o.medium_option
@o.overwrite_option
def export(id: str, output: Path, form: str | None, medium: Medium, overwrite: bool) -> None:
    """Save one solution to a file, for use in other software.

    ID is the number of a wavelength solution in the archive (see 'calarchive list'). The format fits has the wavelength
    of every pixel; ecsv and json have a polynomial for each order; ecidentify (IRAF), ceres and pyreduce (.npz) have
    the identified lines. The format original is the file that was ingested; for that, you may name a dark, a flat or a
    bias by the FILE that it was. The archive is not changed.

    \b
    Examples:
      calarchive export 12 --output wave.fits
      calarchive export 12 --output ecthar --as ecidentify --medium air
      calarchive export 12 --output thar.fits --as original
    """
    archive = open_archive()
    archive.export(id, output, form=form, medium=medium, overwrite=overwrite)
    if form == "original":
        return
    record = archive.show(int(id))
    if record.status != "accepted" or record.superseded_at:
        say(
            f"warning: solution {id} is {'superseded' if record.superseded_at else f'{record.status}: {record.reason}'}"
        )


@click.command()
@click.argument("id", metavar="ID|FILE", callback=o.one_file)
@o.output_option(
    "The .png, .pdf or .svg file to write. Default: solution_ID.png, or NAME.png for NAME.fits.", required=False
)
@click.option(
    "--diagnostics",
    is_flag=True,
    help="Draw the solver's working instead: an overlap of two orders, and its searches for the wavelength scale, "
    "the order numbers and the polynomial degrees.",
)
@click.option(
    "--range",
    "between",
    nargs=2,
    type=float,
    metavar="LOW HIGH",
    help="Draw only these wavelengths of a FILE, in Å.",
)
@o.overwrite_option
def plot(id: str, output: Path | None, diagnostics: bool, between: tuple[float, float] | None, overwrite: bool) -> None:
    """Plot a solution or a calibrated spectrum, as an image file.

    With the ID of a wavelength solution (see 'calarchive list'), it draws the lamp's lines and the residuals of the fit
    on one page. With a FILE that 'apply' wrote, it draws the calibrated orders or the merged spectrum. It needs
    matplotlib, which the 'plot' extra installs.

    \b
    Examples:
      calarchive plot 12
      calarchive plot calibrated/star_1d.fits --range 6540 6590 --output star.pdf
    """
    if re.fullmatch(r"\s*[+-]?[0-9]+\s*", id):
        if between:
            raise click.UsageError("--range is for a file that apply wrote, and not for a solution")
        output = output or Path(f"{'diagnostics' if diagnostics else 'solution'}_{int(id)}.png")
        open_archive().plot(int(id), output, diagnostics=diagnostics, overwrite=overwrite)
    elif diagnostics:
        raise click.UsageError("--diagnostics draws a solution, so give its ID and not a file")
    else:
        from ..plots.spectrum import plot_file

        output = output or Path(f"{Path(id.removesuffix('.gz')).stem}.png")
        plot_file(id, output, overwrite=overwrite, between=between)
    say(f"Wrote {output}.")


@click.command()
@click.argument("ids", nargs=-1, type=int)
@o.output_option(
    "Write the stable lines to this CSV file, to use with --lines. Default: print every line.", required=False
)
@o.overwrite_option
@o.filter_options
@o.format_option
def linelist(ids: tuple[int, ...], output: Path | None, overwrite: bool, which: Filter, form: str) -> None:
    """Build a line list for your spectrograph from its stored arcs.

    It reads the accepted wavelength solutions of one setup (an instrument in one configuration), or those whose IDS you
    give; at least three are needed. It finds the lamp lines that are stable from arc to arc, and the wavelength at
    which this setup sees each. Solving with that list makes the arcs agree better. The archive is not changed.

    \b
    Examples:
      calarchive linelist --setup UVES/blue --output learned.csv
      calarchive resolve --setup UVES/blue --lines learned.csv
    """
    lines = open_archive().learn_lines(which, ids=ids, output=output, overwrite=overwrite)
    if output is None:
        emit_frame(lines, form)
    say(f"{lines.stable.sum()} of {len(lines)} lines are stable." + (f" They are in {output}." if output else ""))
