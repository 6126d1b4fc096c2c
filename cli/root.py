"""The top-level command, and the one place where errors become messages and exit statuses."""

from __future__ import annotations

import logging
import os
import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from ..errors import BadRequest, CalarchiveError, NoAnswer
from ..version import VERSION
from .output import say, survive_any_encoding

if TYPE_CHECKING:
    from ..archive import Archive

UNREADABLE, USAGE, NO_ANSWER, INTERRUPTED = 1, 2, 3, 130
# They accept --db like the others, so that a script can add it to every command, but their help does not offer it.
WITHOUT_ARCHIVE = ("demo", "solve", "inspect", "lamps")
_LOCATION = "calarchive.db"


def status_of(error: CalarchiveError) -> int:
    """Return the exit status for an error: 3 for `NoAnswer`, 2 for `BadRequest`, and 1 for any other."""
    return NO_ANSWER if isinstance(error, NoAnswer) else USAGE if isinstance(error, BadRequest) else UNREADABLE


class Group(click.Group):
    """A click group that suggests the nearest name for a mistyped command.

    click itself does so only in its newest releases.
    """

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Return (name, command, remaining arguments) for `args`, or fail and suggest the nearest command."""
        typed = args[0]
        if typed not in self.commands and not typed.startswith("-") and not ctx.resilient_parsing:
            nearest = self._nearest(typed.lower())
            hint = f" Did you mean '{ctx.command_path} {nearest}'?" if nearest else ""
            ctx.fail(f"No such command {typed!r}.{hint}")
        return super().resolve_command(ctx, args)

    def _nearest(self, typed: str) -> str | None:
        """Return the command whose name is nearest to `typed`, or None if none is close.

        A subcommand counts too: "upgrade" is nearest to "db upgrade".
        """
        from difflib import get_close_matches

        lines = {name: name for name in self.commands} | {"help": "--help"}
        for name, command in self.commands.items():
            lines = {each: f"{name} {each}" for each in getattr(command, "commands", ())} | lines
        begun = [name for name in lines if name.startswith(typed)]
        close = begun if len(begun) == 1 else get_close_matches(typed, lines, n=1)
        return lines[close[0]] if close else None


class _Root(Group):
    """The top-level group, which lists commands in sections and turns errors into messages and exit statuses."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.sections: dict[str, Sequence[click.Command]] = {}

    def add_section(self, heading: str, *commands: click.Command) -> None:
        """Add commands that --help lists together under `heading`, and give each the option --db."""
        self.sections[heading] = commands
        for command in commands:
            self.add_command(command)
            for each in (command, *getattr(command, "commands", {}).values()):
                each.params.append(_db_option(hidden=command.name in WITHOUT_ARCHIVE))

    def main(self, args: Sequence[str] | None = None, *more: Any, **options: Any) -> Any:
        """Run the command line, with streams that accept any character and without click's globbing on Windows."""
        survive_any_encoding()  # before parsing, which prints --help and usage errors
        # On Windows click expands every argument that it reads from sys.argv itself, so --setup '*' would become a list
        # of files. The parameters that take files expand patterns. That leaves ~, which no shell there expands either.
        if args is None and sys.platform == "win32":
            args = [os.path.expanduser(each) if re.match(r"~($|[/\\])", each) else each for each in sys.argv[1:]]
        return super().main(args, *more, **options)

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command, and turn a `CalarchiveError` or Ctrl-C into a message and an exit status."""
        try:
            return super().invoke(ctx)
        except CalarchiveError as error:
            for line in str(error).split("\n"):
                say(line)
            ctx.exit(status_of(error))
        except KeyboardInterrupt:
            say("Interrupted. Nothing is half stored; run the same command again to continue.")
            ctx.exit(INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the names of the commands in the order in which they were added."""
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the list of commands for --help, section by section."""
        width = max(map(len, self.commands))
        for heading, commands in self.sections.items():
            with formatter.section(heading):
                # With no limit to speak of, a summary is wrapped where click would cut it short.
                formatter.write_dl([(f"{each.name:{width}}", each.get_short_help_str(1000)) for each in commands])


def _db_option(hidden: bool = False) -> click.Option:
    return click.Option(
        ["--db"],
        metavar="PATH_OR_URL",
        multiple=True,
        expose_value=False,
        callback=_note_archive,
        hidden=hidden,
        help="The archive: a SQLite file, a postgresql:// URL, or a server's https:// URL (with $CALARCHIVE_TOKEN). "
        "Default: $CALARCHIVE_DB, or else ./calarchive.db.",
    )


def _note_archive(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> None:
    """Store the value of --db for `open_archive`, and raise `click.UsageError` if two values differ."""
    for location in given:
        both = (ctx.meta.setdefault(_LOCATION, location), location)
        if len({each if "://" in each else os.path.abspath(each) for each in both}) > 1:
            # Neither is repeated, since a URL may hold a password.
            raise click.UsageError("--db names two different archives; give it once", ctx)


class _ToStderr(logging.Handler):
    """A logging handler that prints the library's messages to stderr."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print the record's message to stderr."""
        say(record.getMessage())


@click.group(
    cls=_Root,
    params=[_db_option()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Run 'calarchive COMMAND --help' for a command's options and examples.\n\n"
    "Exit status: 0 done; 1 a file or the archive could not be read or written; 2 wrong usage; 3 no trustworthy "
    "answer, or something needs attention.",
)
@click.version_option(VERSION, prog_name="calarchive")
def cli() -> None:
    """Find, store and apply wavelength calibrations for echelle spectrographs.

    To start, run 'demo', which needs no data. With your own data, 'ingest' a night's folder, and then 'apply' the
    calibrations to its science frames.

    An arc is an exposure of a calibration lamp. Its solution gives the wavelength of every pixel. A setup is one
    instrument in one configuration, such as UVES/blue. The archive is the database that keeps the solutions.

    \b
    Examples:
      calarchive demo
      calarchive ingest night
      calarchive apply night --output calibrated --merged
    """
    log = logging.getLogger("calarchive")
    log.handlers = [_ToStderr()]
    log.setLevel(logging.INFO)


def open_archive() -> Archive:
    """Return the archive that --db names, or the default one. It is closed when the command ends."""
    from ..archive import Archive

    root = click.get_current_context().find_root()
    return root.with_resource(Archive(root.meta.get(_LOCATION)))
