"""Commands that list the drift over time, and that show the best calibration for a science frame."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import ArchiveError, BadRequest, CalarchiveError
from ..exports.records import Row, plain, printable
from . import options as o
from .output import emit, emit_frame, say, show_table, table
from .root import open_archive, status_of

if TYPE_CHECKING:
    from ..apply.choice import Candidate, Choice
    from ..store.solutions.listing import Filter

DRIFT_COLUMNS = (
    *("id", "file", "setup", "observed_at", "status", "epoch", "order", "drift_m_s", "drift_err_m_s", "drift_px"),
    *("across_px", "cavity_m_s", "dispersion_ppm", "fwhm_px", "brightness_ratio", "n_lines", "source", "lamp"),
)
COEFFICIENT_COLUMNS = (
    *("id", "file", "setup", "observed_at", "status"),
    *("c00_m_s", "c00_err_m_s", "c10_m_s", "c01_m_s", "c20_m_s", "c11_m_s", "c02_m_s"),
)
# The chance of 3σ.
CLEAR_TREND = 0.0027
CHOICE_COLUMNS = (
    "science",
    "id",
    "file",
    "setup",
    "source",
    "age_hours",
    "drift_m_s",
    "expected_error_m_s",
    "fit",
    "snr",
    "sky_m_s",
    "zero_point",
    "second_id",
    "second_file",
)


@click.command()
@o.filter_options
@click.option(
    "--reference",
    type=int,
    metavar="ID",
    help="Measure the drift from this solution. Default: the setup's first accepted one.",
)
@click.option("--by-order", is_flag=True, help="List the drift of each echelle order separately.")
@click.option(
    "--coefficients",
    is_flag=True,
    help="List instead each solution's change as Legendre coefficients over the detector, in m/s: "
    "c00 is the shift, c10 the stretch along the orders and c01 the tilt across them.",
)
@click.option("--trends", is_flag=True, help="List instead how the drift depends on temperature and pressure.")
@click.option(
    "--sky",
    is_flag=True,
    help="List instead the offsets of the telluric (atmospheric) lines in the calibrated science frames.",
)
@o.plot_option
@o.overwrite_option
@o.format_option
def drift(
    which: Filter,
    reference: int | None,
    by_order: bool,
    coefficients: bool,
    trends: bool,
    sky: bool,
    plot: Path | None,
    overwrite: bool,
    form: str,
) -> None:
    """List or plot how the wavelengths have drifted over time.

    Each stored arc (an exposure of a calibration lamp) is compared with the first accepted arc of its setup (the same
    instrument and configuration). The drift is the change of wavelength at a fixed pixel, as a velocity in m/s. An
    epoch is a period without a sudden large change (a jump) or a declared break; they are numbered from 1. The archive
    is not changed.

    \b
    Examples:
      calarchive drift --setup UVES --since 2011
      calarchive drift --plot drift.png
      calarchive drift --trends
    """
    from ..history.drift.trends import trends as trends_of

    if coefficients and (sky or trends or by_order):
        raise click.UsageError("--coefficients cannot be combined with --sky, --trends or --by-order")
    if sky and (trends or by_order):
        raise click.UsageError("--sky cannot be combined with --trends or --by-order")
    archive = open_archive()
    if plot:
        archive.plot_drift(which, plot, reference=reference, overwrite=overwrite)
    if coefficients:
        emit_frame(archive.drift_coefficients(which, reference=reference), form, COEFFICIENT_COLUMNS)
        return
    if trends or sky:
        emit_frame(archive.sky_offsets(which, reference=reference) if sky else archive.trends(which), form)
        return
    shifts = archive.drift(which, reference=reference, by_order=by_order)
    emit_frame(shifts, form, DRIFT_COLUMNS)
    if form == "table" and not by_order and len(offsets := archive.sky_offsets(which, reference=reference)):
        click.echo("\nThe air's lines in the science frames:")
        emit_frame(offsets, form)
    for each in trends_of(shifts).itertuples() if form == "table" and not by_order else ():
        sensor, _, unit = each.sensor.partition("_")
        slope = f"{each.slope_m_s_per_unit:+.2f} ± {each.slope_err_m_s_per_unit:.2f}"
        verb = "follows" if each.p_value < CLEAR_TREND else "shows no clear trend with"
        say(f"{each.setup} {verb} the {sensor}: {slope} m/s per {'°C' if unit == 'c' else 'hPa'}")


@click.command()
@o.files_argument("science", required=False)
@click.option(
    "--setup", metavar="NAME", help="The setup to use, if the frame's header does not identify it or you give --at."
)
@click.option("--at", type=o.Moment(), help="Choose for this time (UTC) in place of a science frame. Needs --setup.")
@click.option(
    "--explain",
    is_flag=True,
    help="Also list the other arcs, why each was not chosen, and the checks against the frame.",
)
@o.channel_option
@o.rules_options
@o.format_option
@o.science_options
def best(science: tuple[Path, ...], explain: bool, form: str, **passed: Any) -> None:
    """Show which calibration would be used for a science frame.

    SCIENCE is one or more FITS files, or a pattern such as night/star*.fits. For each, it prints the stored arc (an
    exposure of a calibration lamp) that 'apply' would use: normally the accepted one that is nearest in time, from
    the same setup (instrument and configuration). It also prints the expected error, and whether the arc fits the
    frame. If you have no frame, give --setup and --at.

    Nothing is written. The exit status is 3 if no calibration fits.

    \b
    Examples:
      calarchive best star.fits --explain
      calarchive best --setup UVES/blue --at 2024-03-31T02:15
    """
    from ..apply.choice import NoCalibration

    archive, choices, statuses, failures = open_archive(), [], [], []
    for frame in science or [None]:
        try:
            choices += archive.best(frame, **passed)
        except (ArchiveError, BadRequest):
            raise
        except CalarchiveError as error:
            choices += error.found if isinstance(error, NoCalibration) else ()
            statuses.append(report_failure(error))
            failures.append(failure_row(frame, error))
    if choices or form != "table":
        emit_choices(choices, form, explain, failures)
    click.get_current_context().exit(min(statuses, default=0))


def report_failure(error: CalarchiveError) -> int:
    """Print an error and any candidate arcs that it holds to stderr, and return its exit status."""
    say(str(error))
    _explain(getattr(error, "candidates", ()), say)
    return status_of(error)


def failure_row(science: Path | None, error: CalarchiveError) -> Row:
    """Return the JSON row for a science frame that got no calibration: its path, the error and the candidates."""
    return {
        "science": science and str(science),
        "error": str(error),
        "candidates": plain(getattr(error, "candidates", ())),
    }


def emit_choices(choices: list[Choice], form: str, explain: bool = False, failures: Sequence[Row] = ()) -> None:
    """Print the chosen calibrations in the format `form`, and their warnings and notes to stderr.

    `explain` adds the candidate arcs and, to a table or CSV, the checks against the frame and the terms of the expected
    error (JSON always has those two). The rows of `failures` are printed only in JSON.
    """
    from ..apply.choice import Choice

    left_out = {"json": () if explain else ("candidates",)}.get(form, ("candidates", "evidence", "error_terms"))
    columns = [field.name for field in fields(Choice) if field.name not in left_out]
    emit(
        columns,
        [{name: row[name] for name in columns} for row in plain(choices)],
        form,
        CHOICE_COLUMNS,
        failures,
    )
    for choice in choices:
        for warning in choice.warnings:
            say(f"{choice.science or choice.setup}: warning: {warning}")
        for note in choice.notes:
            say(f"{choice.science}: {note}")
        if explain and form != "json":
            tell = click.echo if form == "table" else say
            tell(printable(f"Candidates of {choice.setup}" + (f" for {choice.science}:" if choice.science else ":")))
            _explain(choice.candidates, tell)
            if choice.evidence:
                tell(f"Checks of this arc against the frame ({choice.fit}):")
            for each in choice.evidence:
                tell(printable(f"  {each.witness:12} {each.says}: {each.detail}"))
            if choice.error_terms:
                tell(f"Terms of the expected error, {choice.expected_error_m_s:.1f} m/s, in quadrature:")
            for term in choice.error_terms:
                tell(printable(f"  {term.name:18} {term.m_s:8.1f} m/s  {term.detail}".rstrip()))


def _explain(candidates: Sequence[Candidate], tell: Callable[[str], None]) -> None:
    """Print a table of the candidate arcs and the verdict on each, through `tell` or styled for a terminal."""
    columns, rows = ["id", "file", "observed_at", "age_hours", "verdict"], plain(list(candidates))
    if rows and tell is click.echo and sys.stdout.isatty():
        show_table(columns, rows)
    elif rows:
        for line in table(columns, rows).split("\n"):
            tell(f"  {line}")
