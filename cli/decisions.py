"""Commands with which people overrule the archive. Each is recorded, and nothing is overwritten."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from . import options as o
from .output import emit_frame, say
from .root import open_archive

if TYPE_CHECKING:
    from ..store.solutions.listing import Filter

reason_option = click.option("--reason", required=True, help="Why, for the record.")
by_option = click.option("--by", help="Who decided. Default: the user's login name.")
CHECK_PRODUCTS = "calarchive affected lists the products that this changes, and redo makes them again."


@click.command()
@o.ids_argument
@reason_option
@by_option
def flag(ids: tuple[int, ...], reason: str, by: str | None) -> None:
    """Mark solutions as bad, so that they are never chosen."""
    _report(open_archive().flag(ids, reason, by=by))


@click.command()
@o.ids_argument
@reason_option
@by_option
def unflag(ids: tuple[int, ...], reason: str, by: str | None) -> None:
    """Take flags off solutions, or accept suspect ones."""
    _report(open_archive().unflag(ids, reason, by=by))


def _report(solutions: Any) -> None:
    for each in solutions.itertuples():
        say(f"Solution {each.id} is {each.status}.")
    say(CHECK_PRODUCTS)


@click.command("break")
@click.option("--setup", required=True, help="A setup's name, a part of one, or a pattern: all that match are broken.")
@click.option("--at", metavar="TIME", required=True, help="When, in UTC.")
@reason_option
@by_option
@click.option("--undo", is_flag=True, help="Withdraw the break that was declared at that time.")
def declare_break(setup: str, at: str, reason: str, by: str | None, undo: bool) -> None:
    """Declare an epoch boundary, such as a service mission."""
    setups = open_archive().declare_break(setup, at, reason, by=by, undo=undo)
    say(f"Break {'withdrawn from' if undo else 'declared in'} {', '.join(setups)}. {CHECK_PRODUCTS}")


@click.command()
@click.argument("ids", nargs=-1, type=int)
@click.option("--from-files", is_flag=True, help="Read the files again, as --profile and --hdu also do.")
@reason_option
@by_option
@o.filter_options
@o.format_option
@o.refiling_options
def refile(ids: tuple[int, ...], which: Filter, form: str, **passed: Any) -> None:
    """File frames again under the right time, instrument or profile.

    Name their solutions by ID, or by filters such as --setup. It also brings withdrawn frames back.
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
    """Take frames out of use that should not have been ingested.

    Name their solutions by ID, or by filters such as --setup. Each frame goes with all its channels.
    """
    archive = open_archive()
    emit_frame(archive.withdraw(o.named_solutions(archive, ids, which), reason, by=by), form)
    say(f"Withdrawn. {CHECK_PRODUCTS}")


COMMANDS = (flag, unflag, declare_break, refile, withdraw)
