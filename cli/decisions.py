"""Commands with which people overrule the archive. Each is recorded, and nothing is overwritten."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from ..exports.records import records
from . import options as o
from .output import emit_frame, say
from .root import open_archive

if TYPE_CHECKING:
    from ..store.solutions.listing import Filter

reason_option = click.option("--reason", required=True, help="Why you are doing this. It is stored with the decision.")
by_option = click.option(
    "--by",
    metavar="NAME",
    help="Who made the decision. Default: your login name. By URL, the author is always the token's name.",
)
CHECK_PRODUCTS = "calarchive affected lists the calibrated files that are now out of date, and redo regenerates them."


@click.command()
@o.frames_argument(required=True)
@reason_option
@by_option
def flag(ids: tuple[str, ...], reason: str, by: str | None) -> None:
    """Mark solutions or frames as bad, so that they are never used.

    An ID is the number of a wavelength solution (see 'calarchive list'). A FILE is a dark, a flat, a bias or an arc
    that was ingested, even if it has been deleted since. They stay in the archive with the status 'flagged' and your
    reason. Files that were already calibrated with them are not changed: 'affected' lists those, and 'redo'
    regenerates them. 'unflag' removes the mark.

    \b
    Examples:
      calarchive flag 12 13 --reason "the lamp was still warming up"
      calarchive flag night/dark3.fits --reason "the dome light was on"
    """
    _report(open_archive().flag(ids, reason, by=by))


@click.command()
@o.frames_argument(required=True)
@reason_option
@by_option
def unflag(ids: tuple[str, ...], reason: str, by: str | None) -> None:
    """Remove a flag, or accept suspect solutions.

    An ID is the number of a wavelength solution (see 'calarchive list'), and a FILE is a dark, a flat, a bias or an
    arc. One that was marked as bad with 'flag' is then judged like any other. A solution that is suspect (unlike the
    arcs before and after it) is accepted, so that it can be used. The archive records the decision and your reason.

    \b
    Examples:
      calarchive unflag 12 --reason "the shift is real"
    """
    _report(open_archive().unflag(ids, reason, by=by))


def _report(solutions: Any) -> None:
    """Print the status of each solution or frame after a flag or an unflag, and a reminder to run `affected`."""
    for each in records(solutions):
        name = f"Solution {each['id']}" if each.get("id") else f"The {each['kind']} {each['file']}"
        say(f"{name} is {each['status']}.")
    say(CHECK_PRODUCTS)


@click.command("break")
@click.option(
    "--setup",
    required=True,
    metavar="NAME",
    help="The setup (an instrument in one configuration) that changed: its name, a part of it, or a pattern with *. "
    "Every setup that matches gets the break.",
)
@click.option("--at", type=o.Moment(), required=True, help="When it changed, in UTC, such as 2024-03-31T14:00.")
@reason_option
@by_option
@click.option("--undo", is_flag=True, help="Remove the break that was recorded for that time.")
def declare_break(setup: str, at: str, reason: str, by: str | None, undo: bool) -> None:
    """Record that the spectrograph changed at a known time.

    Use it after a repair, a realignment or an earthquake. A science frame taken on one side of the break is then never
    calibrated with an arc (an exposure of a calibration lamp) from the other side. The archive records the break and
    your reason; 'affected' lists the calibrated files that it puts out of date.

    \b
    Examples:
      calarchive break --setup UVES --at 2024-03-31T14:00 --reason "new fibre"
    """
    setups = open_archive().declare_break(setup, at, reason, by=by, undo=undo)
    say(f"Break {'withdrawn from' if undo else 'declared in'} {', '.join(setups)}. {CHECK_PRODUCTS}")


@click.command()
@o.frames_argument(required=False)
@click.option("--from-files", is_flag=True, help="Read the stored files again. --profile and --hdu imply this.")
@reason_option
@by_option
@o.filter_options
@o.format_option
@o.refiling_options
def refile(ids: tuple[str, ...], which: Filter, form: str, **passed: Any) -> None:
    """Correct the time, instrument or profile of stored frames.

    Use it when a header was wrong, or a file was read in the wrong way. Choose arcs by the IDs of their wavelength
    solutions (see 'calarchive list'), or by filters such as --setup; and darks, flats and biases by their FILEs. Arcs
    get new solutions, which are listed; the old ones stay in the archive, marked as superseded. With --instrument, a
    raw arc's darks, flats and biases follow it. It also restores frames after 'withdraw'. Your files are not changed.

    \b
    Examples:
      calarchive refile 4 --observed-at 2025-03-04T23:00 --reason "slow clock"
      calarchive refile --setup eshell --instrument eShel --reason "misspelt"
    """
    archive = open_archive()
    emit_frame(archive.refile(o.named_solutions(archive, ids, which), **passed), form)
    say(f"Re-filed. {CHECK_PRODUCTS}")


@click.command()
@o.frames_argument(required=False)
@reason_option
@by_option
@o.filter_options
@o.format_option
def withdraw(ids: tuple[str, ...], which: Filter, form: str, reason: str, by: str | None) -> None:
    """Remove frames from use that were ingested by mistake.

    Choose arcs by the IDs of their wavelength solutions (see 'calarchive list'), or by filters such as --setup; and
    darks, flats and biases by their FILEs. All the solutions of each file are withdrawn, and ingesting its folder again
    does not bring it back. Nothing is deleted, and 'refile' restores it. For a frame that belongs in the archive but is
    bad, use 'flag'.

    \b
    Examples:
      calarchive withdraw 3 --reason "it is from another spectrograph"
    """
    archive = open_archive()
    emit_frame(archive.withdraw(o.named_solutions(archive, ids, which), reason, by=by), form)
    say(f"Withdrawn. {CHECK_PRODUCTS}")


@click.command()
@click.option("--setup", metavar="NAME", help="The setup: its name, a part of it, or a pattern with *.")
@click.option(
    "--max-age",
    "max_age_hours",
    type=o.Duration(),
    help="Use only arcs taken within this time of a science frame: 12 (hours), 90m or 3d. 'none' lifts the limit.",
)
@click.option("--before/--no-before", default=None, help="Use only arcs taken before a science frame, or any.")
@click.option(
    "--interpolate/--no-interpolate", default=None, help="Interpolate between the arcs on either side, or do not."
)
@click.option("--reason", help="Why you are setting these limits. It is stored with the decision.")
@by_option
@o.format_option
def policy(setup: str | None, reason: str | None, by: str | None, form: str, **limits: Any) -> None:
    """Set or list the limits by which arcs are chosen.

    The limits are kept in the archive for each setup (an instrument in one configuration), so they hold for everyone
    who uses it. The same options of 'best' and 'apply' override them. A limit that you do not name stays as it was.
    Without any limit, the command lists those that are in force.

    \b
    Examples:
      calarchive policy --setup UVES --max-age 24 --reason "the calibration plan"
      calarchive policy
    """
    archive = open_archive()
    if reason is not None or any(each is not None for each in limits.values()):
        if setup is None or reason is None:
            raise click.UsageError("a policy needs both --setup and --reason")
        say(f"Set for {', '.join(archive.set_policy(setup, reason, by=by, **limits))}. {CHECK_PRODUCTS}")
    emit_frame(archive.policies(setup), form)


COMMANDS = (flag, unflag, declare_break, refile, withdraw, policy)
