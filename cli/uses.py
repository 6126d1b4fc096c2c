"""Commands that keep track of the calibrated files."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from . import options as o
from .output import emit_frame, say
from .products import run_many
from .root import open_archive

if TYPE_CHECKING:
    from ..store.solutions.listing import Filter

AFFECTED_COLUMNS = ("science", "output", "name", "setup", "applied_at", "used_id", "id", "file", "change_m_s", "reason")
USE_COLUMNS = ("uid", "name", "science", "output", "setup", "observed_at", "solution_id", "second_solution_id", "state")


@click.command()
@o.product_options
@o.min_change_option
@o.format_option
def affected(which: Filter, min_change_m_s: float | None, form: str) -> None:
    """List the calibrated files that are out of date, and why.

    A file that 'apply' wrote is out of date if the archive would now calibrate it differently: for example, its arc
    was flagged as bad, or a nearer arc or a better dark was ingested. Each row says by how many m/s its wavelengths
    would change. No file is changed; 'redo' regenerates them.

    \b
    Examples:
      calarchive affected
      calarchive affected --setup UVES --since 2024 --min-change 10
    """
    emit_frame(open_archive().affected(which, min_change_m_s=min_change_m_s), form, AFFECTED_COLUMNS)


@click.command()
@o.product_options
@o.min_change_option
@o.jobs_option
@click.option(
    "--overwrite",
    is_flag=True,
    help="Also replace files that you have edited, or that an earlier release of calarchive wrote.",
)
@o.format_option
def redo(which: Filter, min_change_m_s: float | None, jobs: int | None, overwrite: bool, form: str) -> None:
    """Regenerate the calibrated files that are out of date.

    Each file that 'calarchive affected' lists is made again from its science frame, with the options that 'apply' was
    given and the calibration that is now best. The new file replaces the old one, unless you have edited that.

    \b
    Examples:
      calarchive redo
      calarchive redo --min-change 10
    """
    run_many(partial(open_archive().redo, which, min_change_m_s=min_change_m_s, overwrite=overwrite), jobs, form)


@click.command()
@o.files_argument("files", required=False)
@click.option("--solution", type=int, metavar="ID", help="Only the uses of this solution, or of one that rests on it.")
@o.product_options
@click.option(
    "--forget",
    metavar="UID",
    multiple=True,
    help="Stop keeping track of the calibrated file with this ID, as when it was deleted. May be repeated.",
)
@o.format_option
def uses(files: tuple[Path, ...], solution: int | None, which: Filter, forget: tuple[str, ...], form: str) -> None:
    """List what was calibrated with what.

    Each row is one channel of a file that 'apply' wrote, or of a use that a program recorded: its ID (the card CALUID),
    its science frame and its wavelength solution. FILES are known by their content, wherever they lie and whatever they
    are called now. Name a calibrated file to see what made it; or a science frame, an arc, a dark or a flat to see what
    was made from it.

    \b
    Examples:
      calarchive uses figure_3.fits
      calarchive uses --solution 12
    """
    if forget and (files or solution is not None or which != type(which)()):
        raise click.UsageError("--forget takes only the IDs that calarchive uses lists, and no files or filters")
    if forget:
        say(f"Products forgotten: {open_archive().forget(forget)}.")
    else:
        emit_frame(open_archive().uses(files, solution=solution, which=which), form, USE_COLUMNS)
