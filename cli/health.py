"""Commands that watch over the spectrographs."""

import click

from ..options import OLD_HOURS
from . import options as o
from .output import emit_frame
from .root import NO_ANSWER, open_archive


@click.command()
@click.option("--setup", help="A setup's name, a part of one, or a pattern with *.")
@click.option(
    "--max-age", type=o.Duration(), default=OLD_HOURS, show_default=True, help="Of the last good arc: 12, 90m, 3d."
)
@click.option("--at", metavar="TIME", help="Count ages from this time, not from now.")
@o.format_option
def status(setup: str | None, max_age: float, at: str | None, form: str) -> None:
    """Say whether each setup has a recent good arc. Exit status 3 if something needs attention."""
    setups = open_archive().status(setup, at=at, max_age_hours=max_age)
    emit_frame(setups, form, [name for name in setups.columns if name not in ("epoch", "n_suspect", "n_rejected")])
    click.get_current_context().exit(NO_ANSWER if setups.empty or setups.attention.notna().any() else 0)


COMMANDS = (status,)
