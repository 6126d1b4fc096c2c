"""The `db` commands, which upgrade, check, convert, prune and copy an archive's database."""

import sys

import click

from ..exports.records import printable
from .output import LONGEST_LISTING, say
from .root import UNREADABLE, Group, open_archive


@click.group(cls=Group)
def db() -> None:
    """Upgrade, check, copy or prune the archive's database.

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
    'ingest --watch' or 'serve' first. The arcs, darks and flats that are still at their paths are copied into the
    archive; run it again on any other host that has some.

    \b
    Examples:
      calarchive db upgrade
    """
    done = open_archive().upgrade()
    if done.before == done.after:
        say(f"The schema ({done.after}) is current.")
    else:
        say(f"Upgraded from {done.before} to {done.after}." + (f" The backup is {done.backup}." if done.backup else ""))
    if done.files_lacking:
        cure = "ingest them again if they are to be read again or used on science frames"
        say(f"{done.files_lacking} calibration files were not found at their paths. Their solutions stay; {cure}.")


@db.command()
def check() -> None:
    """Check the archive for damage, and list any problems.

    It checks the database and its tables, that each frame and each file was stored completely, and that each solution
    still gives the wavelengths that it was stored with. Nothing is changed. The exit status is 1 if there is a problem.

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
    ones then follow. A new archive has rows. Every calarchive command works with both.

    \b
    Examples:
      calarchive db lines rows
    """
    say(f"Converted the lines of {open_archive().keep_lines(as_rows=form == 'rows')} solutions.")


@db.command()
@click.option(
    "--before", required=True, metavar="TIME", help="Drop the frames taken before this time (UTC), such as 2024."
)
@click.option("--extracted", is_flag=True, help="Also drop the files of extracted arcs. Default: only raw frames.")
@click.option("--dry-run", is_flag=True, help="Only say what would be dropped.")
@click.option("--yes", is_flag=True, help="Do not ask first. Only a terminal is ever asked.")
def prune(before: str, extracted: bool, dry_run: bool, yes: bool) -> None:
    """Drop the archive's copies of old raw frames, to save space.

    The archive keeps every arc, dark, flat and bias that was ingested. This drops the raw ones from before a time,
    after saying what could then not be made again. Their solutions and lines stay, and your own files are not touched.
    Ingesting a file again brings it back.

    \b
    Examples:
      calarchive db prune --before 2024 --dry-run
      calarchive db prune --before 2024-07-01
    """
    archive = open_archive()
    found = archive.prune(before, extracted=extracted, dry_run=True)
    click.echo(
        f"{len(found.files)} files, of {found.size_bytes / 1e6:.1f} MB in the archive, are from before {before}."
    )
    for names, said in (
        (found.solutions, "solutions could then not be made again from their files, or with other flats"),
        (found.products, "products could then not be made again with their darks, biases and flats"),
    ):
        if names:
            more = f", and {len(names) - LONGEST_LISTING} more" if len(names) > LONGEST_LISTING else ""
            click.echo(printable(f"{len(names)} {said}: {', '.join(map(str, names[:LONGEST_LISTING]))}{more}."))
    if dry_run or not found.size_bytes:
        say("Nothing was dropped.")
    elif yes or not sys.stdin.isatty() or click.confirm("Drop them?", err=True):
        say(f"Dropped {len(archive.prune(before, extracted=extracted).files)} files.")


@db.command()
@click.argument("target", metavar="PATH_OR_URL")
def copy(target: str) -> None:
    """Copy the archive, to back it up or to move it.

    PATH_OR_URL is a new SQLite file or an empty PostgreSQL database. The copy is consistent even while other commands
    write to the archive. It has the arcs, darks and flats too, but not your science frames or products.

    \b
    Examples:
      calarchive db copy backup.db
      calarchive db copy postgresql://calib@db.example.org/calibrations
    """
    say(f"Copied to {open_archive().copy(target)}.")
