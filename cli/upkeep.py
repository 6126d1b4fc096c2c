"""Commands for those who run an archive."""

import click

from .output import say
from .root import UNREADABLE, open_archive


@click.group()
def db() -> None:
    """Upgrade, check or copy the archive."""


@db.command()
def upgrade() -> None:
    """Bring the schema up to this release's. SQLite is backed up first."""
    done = open_archive().upgrade()
    if done.before == done.after:
        say(f"The schema ({done.after}) is current.")
    else:
        say(f"Upgraded from {done.before} to {done.after}." + (f" The backup is {done.backup}." if done.backup else ""))


@db.command()
def check() -> None:
    """Verify the archive, and list what is wrong with it."""
    problems = open_archive().check()
    for problem in problems:
        click.echo(problem)
    say(f"Problems found: {len(problems)}." if problems else "The archive is sound.")
    click.get_current_context().exit(UNREADABLE if problems else 0)


@db.command()
@click.argument("target", metavar="PATH_OR_URL")
def copy(target: str) -> None:
    """Copy the archive to a new file or an empty database: a move, or a consistent backup."""
    say(f"Copied to {open_archive().copy(target)}.")


@click.command()
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="There is no login, so think before widening this."
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes any that is free."
)
def serve(host: str, port: int) -> None:
    """Serve read-only pages and a JSON API."""
    from ..web.server import serve_archive

    serve_archive(open_archive(), host, port, lambda url: say(f"Serving at {url} until Ctrl-C."))


COMMANDS = (db, serve)
