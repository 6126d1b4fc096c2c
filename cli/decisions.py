"""Commands with which people overrule the archive. Each is recorded, and nothing is overwritten."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from . import options as o
from .output import emit_frame, say
from .root import open_archive

if TYPE_CHECKING:
    from ..store.solutions.listing import Filter

reason_option = click.option("--reason", required=True, help="Why you are doing this. It is stored with the decision.")
by_option = click.option("--by", metavar="NAME", help="Who made the decision. Default: your login name.")
CHECK_PRODUCTS = "calarchive affected lists the calibrated files that are now out of date, and redo regenerates them."


@click.command()
@o.ids_argument
@reason_option
@by_option
def flag(ids: tuple[int, ...], reason: str, by: str | None) -> None:
    """Mark solutions as bad, so that they are never used.

    IDS are the numbers of wavelength solutions (see 'calarchive list'). They stay in the archive with the status
    'flagged' and your reason. Files that were already calibrated with them are not changed: 'affected' lists those,
    and 'redo' regenerates them. 'unflag' removes the mark.

    \b
    Examples:
      calarchive flag 12 13 --reason "the lamp was still warming up"
    """
    _report(open_archive().flag(ids, reason, by=by))


@click.command()
@o.ids_argument
@reason_option
@by_option
def unflag(ids: tuple[int, ...], reason: str, by: str | None) -> None:
    """Remove the flag from solutions, or accept suspect ones.

    IDS are the numbers of wavelength solutions (see 'calarchive list'). One that was marked as bad with 'flag' is then
    judged like any other. One that is suspect (unlike the arcs before and after it) is accepted, so that it can be
    used. The archive records the decision and your reason.

    \b
    Examples:
      calarchive unflag 12 --reason "the shift is real"
    """
    _report(open_archive().unflag(ids, reason, by=by))


def _report(solutions: Any) -> None:
    for each in solutions.itertuples():
        say(f"Solution {each.id} is {each.status}.")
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
@click.argument("ids", nargs=-1, type=int)
@click.option("--from-files", is_flag=True, help="Read the arcs' files again. --profile and --hdu imply this.")
@reason_option
@by_option
@o.filter_options
@o.format_option
@o.refiling_options
def refile(ids: tuple[int, ...], which: Filter, form: str, **passed: Any) -> None:
    """Correct the time, instrument or profile of stored arcs.

    Use it when a header was wrong, or a file was read in the wrong way. Choose the arcs by the IDS of their wavelength
    solutions (see 'calarchive list'), or by filters such as --setup. They get new solutions, which are listed; the old
    ones stay in the archive, marked as superseded. It also restores arcs after 'withdraw'. Your files are not changed.

    \b
    Examples:
      calarchive refile 4 --observed-at 2025-03-04T23:00 --reason "slow clock"
      calarchive refile --setup eshell --instrument eShel --reason "misspelt"
    """
    archive = open_archive()
    emit_frame(archive.refile(o.named_solutions(archive, ids, which), **passed), form)
    say(f"Re-filed. {CHECK_PRODUCTS}")


@click.command()
@click.argument("ids", nargs=-1, type=int)
@reason_option
@by_option
@o.filter_options
@o.format_option
def withdraw(ids: tuple[int, ...], which: Filter, form: str, reason: str, by: str | None) -> None:
    """Remove arcs from use that were ingested by mistake.

    Choose the arcs by the IDS of their wavelength solutions (see 'calarchive list'), or by filters such as --setup. All
    the solutions of each file are withdrawn, and ingesting its folder again does not bring it back. Nothing is deleted,
    and 'refile' restores it. For an arc that belongs in the archive but is bad, use 'flag'.

    \b
    Examples:
      calarchive withdraw 3 --reason "it is from another spectrograph"
    """
    archive = open_archive()
    emit_frame(archive.withdraw(o.named_solutions(archive, ids, which), reason, by=by), form)
    say(f"Withdrawn. {CHECK_PRODUCTS}")


COMMANDS = (flag, unflag, declare_break, refile, withdraw)
