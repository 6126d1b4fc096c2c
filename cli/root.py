"""The top-level command, and the one place where errors become messages and exit statuses."""

from __future__ import annotations

import logging
import sys
from typing import TYPE_CHECKING, Any

import click

from ..errors import BadRequest, CalarchiveError, NoAnswer
from ..version import VERSION
from .output import say

if TYPE_CHECKING:
    from ..archive import Archive

UNREADABLE, USAGE, NO_ANSWER, INTERRUPTED = 1, 2, 3, 130


def status_of(error: CalarchiveError) -> int:
    return NO_ANSWER if isinstance(error, NoAnswer) else USAGE if isinstance(error, BadRequest) else UNREADABLE


class _Root(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except CalarchiveError as error:
            for line in str(error).split("\n"):
                say(line)
            ctx.exit(status_of(error))
        except KeyboardInterrupt:
            say("Interrupted. Nothing is half stored; the same command will carry on from here.")
            ctx.exit(INTERRUPTED)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@click.group(cls=_Root, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.option("--db", metavar="PATH_OR_URL", help="The archive. Default: $CALARCHIVE_DB, else ./calarchive.db.")
@click.version_option(VERSION, prog_name="calarchive")
def cli(db: str | None) -> None:
    """Solve échelle arcs blind, keep the solutions, and choose the best one for a science frame.

    Exit status: 0 done; 1 a file or the database could not be read or written; 2 wrong usage; 3 no trustworthy answer.
    """
    log = logging.getLogger("calarchive")
    log.handlers = [_ToStderr()]
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a file's name need not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")


def open_archive() -> Archive:
    """It is closed when the command ends."""
    from ..archive import Archive

    root = click.get_current_context().find_root()
    return root.with_resource(Archive(root.params["db"]))
