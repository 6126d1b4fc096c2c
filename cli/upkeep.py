"""Commands for those who run an archive."""

import click

from ..options import OLD_HOURS
from . import options as o
from .output import say
from .root import UNREADABLE, Group, open_archive


@click.group(cls=Group)
def db() -> None:
    """Upgrade, check or copy the archive's database.

    The archive is the SQLite file or PostgreSQL database in which 'ingest' stores wavelength solutions. Each of the
    commands below has its own --help.

    \b
    Examples:
      calarchive db check
      calarchive db copy backup.db
    """


@db.command()
def upgrade() -> None:
    """Convert an older archive for this release of calarchive.

    Other commands refuse an archive from an older release until you run this. It changes the database's tables, either
    completely or not at all. A SQLite file is first backed up beside itself; back up PostgreSQL yourself. Stop any
    'ingest --watch' or 'serve' first.

    \b
    Examples:
      calarchive db upgrade
    """
    done = open_archive().upgrade()
    if done.before == done.after:
        say(f"The schema ({done.after}) is current.")
    else:
        say(f"Upgraded from {done.before} to {done.after}." + (f" The backup is {done.backup}." if done.backup else ""))


@db.command()
def check() -> None:
    """Check the archive for damage, and list any problems.

    It checks the database and its tables, that each frame was stored completely, and that each solution still gives the
    wavelengths that it was stored with. Nothing is changed. The exit status is 1 if there is a problem.

    \b
    Examples:
      calarchive db check --db uves.db
    """
    problems = open_archive().check()
    for problem in problems:
        click.echo(problem)
    say(f"Problems found: {len(problems)}." if problems else "The archive is sound.")
    click.get_current_context().exit(UNREADABLE if problems else 0)


@db.command()
@click.argument("form", type=click.Choice(["rows", "packed"]))
def lines(form: str) -> None:
    """Choose how the identified lamp lines are stored.

    With 'rows', each line is a row of the table matched_lines, for your own SQL queries. With 'packed', the lines of a
    solution are one array, which takes less space and makes ingest faster. It converts the stored solutions, and new
    ones then follow. A new archive is packed. Every calarchive command works with both.

    \b
    Examples:
      calarchive db lines rows
    """
    say(f"Converted the lines of {open_archive().keep_lines(as_rows=form == 'rows')} solutions.")
    if form == "packed":
        say("The database reuses the freed space. For a smaller file now, run: calarchive db copy NEW.db")


@db.command()
@click.argument("target", metavar="PATH_OR_URL")
def copy(target: str) -> None:
    """Copy the archive, to back it up or to move it.

    PATH_OR_URL is a new SQLite file or an empty PostgreSQL database. The copy is consistent even while other commands
    write to the archive. The archive is not changed, and your FITS files are not copied.

    \b
    Examples:
      calarchive db copy backup.db
      calarchive db copy postgresql://calib@db.example.org/calibrations
    """
    say(f"Copied to {open_archive().copy(target)}.")


@click.command()
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. The default allows only this computer. There is no login, so with "
    "another address anyone who can reach it can read the archive.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8000,
    show_default=True,
    help="The port to listen on. With 0, any free port is used.",
)
@click.option(
    "--max-age",
    type=o.Duration(),
    default=OLD_HOURS,
    help="The pages ask for attention if a setup's last good arc is older than this: 12 (hours), 90m or 3d. "
    f"Default: {OLD_HOURS:g} hours.",
)
def serve(host: str, port: int, max_age: float) -> None:
    """Show the archive in a web browser, and serve a JSON API.

    It starts a web server, prints its address, and runs until you press Ctrl-C. The pages show each spectrograph's
    health and its wavelength solutions. The server only reads the archive, and has no login. It needs the 'web' extra.

    \b
    Examples:
      calarchive serve
      calarchive serve --port 8080 --db uves.db
    """
    from ..web.server import serve_archive

    serve_archive(open_archive(), host, port, lambda url: say(f"Serving at {url} until Ctrl-C."), max_age)


COMMANDS = (db, serve)
