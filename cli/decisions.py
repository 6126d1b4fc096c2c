"""Commands with which people overrule the archive. Each is recorded, and nothing is overwritten."""

import click

from . import options as o
from .output import say
from .root import open_archive

reason_option = click.option("--reason", required=True, help="Why, for the record.")
by_option = click.option("--by", help="Who decided. Default: the user's login name.")
CHECK_PRODUCTS = "calarchive affected lists the products that this changes."


@click.command()
@o.id_argument
@reason_option
@by_option
def flag(id: int, reason: str, by: str | None) -> None:
    """Mark a solution as bad, so that it is never chosen."""
    open_archive().flag(id, reason, by=by)
    say(f"Solution {id} is flagged. {CHECK_PRODUCTS}")


@click.command()
@o.id_argument
@reason_option
@by_option
def unflag(id: int, reason: str, by: str | None) -> None:
    """Take a flag off a solution, or accept a suspect one."""
    archive = open_archive()
    archive.unflag(id, reason, by=by)
    say(f"Solution {id} is {archive.show(id).status}. {CHECK_PRODUCTS}")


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


COMMANDS = (flag, unflag, declare_break)
