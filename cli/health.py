"""Commands that report on the health of each setup, and that retire a setup."""

from pathlib import Path

import click

from ..exports.records import records
from ..options import OLD_HOURS
from . import options as o
from .decisions import by_option, reason_option
from .output import emit, say
from .root import NO_ANSWER, open_archive

STATUS_COLUMNS = (
    *("setup", "id", "observed_at", "age_hours", "step_m_s", "usual_step_m_s", "scatter_m_s", "usual_scatter_m_s"),
    *("n_lines", "usual_n_lines", "retired", "attention"),
)


@click.command()
@click.option("--setup", help="Only this setup: its name, a part of its name, or a pattern with *.")
@click.option(
    "--max-age",
    type=o.Duration(),
    help="Ask for attention if the last good arc is older than this: 12 (hours), 90m or 3d. "
    f"Default: the setup's policy, or {OLD_HOURS:g} hours.",
)
@click.option("--at", metavar="TIME", help="Report on this time (UTC) in place of now. Later arcs are left out.")
@click.option("--plot", type=o.PATH, metavar="FILE", help="Also draw the health charts, as .png, .pdf or .svg.")
@click.option("--since", metavar="TIME", help="Start the charts at this time (UTC).")
@click.option("--until", metavar="TIME", help="End the charts at this time (UTC). Default: --at, or the last arc.")
@o.overwrite_option
@o.format_option
def status(
    setup: str | None,
    max_age: float | None,
    at: str | None,
    plot: Path | None,
    since: str | None,
    until: str | None,
    overwrite: bool,
    form: str,
) -> None:
    """Report on each spectrograph's health.

    It prints one line for each setup (one spectrograph in one setting): its last good arc-lamp frame, how that
    compares with the earlier ones, and what needs attention. That may be no recent arc, a bad arc, a jump of the
    wavelengths, a fading lamp or a drifting focus. The exit status is 3 if anything needs attention, for cron.

    With --plot it also draws the drift, the resolving power, the lamp's brightness and more against time.

    \b
    Examples:
      calarchive status
      calarchive status --setup UVES --since 2024 --plot health.png
    """
    from ..store.solutions.listing import Filter

    if (since or until) and not plot:
        raise click.UsageError("--since and --until set the range of --plot; to report on an earlier time, give --at")
    archive = open_archive()
    setups = archive.status(setup, at=at, max_age_hours=max_age)
    emit(list(setups.columns), records(setups), form, STATUS_COLUMNS)
    if plot:
        archive.plot_health(Filter(setup=setup, since=since, until=until or at), plot, overwrite=overwrite)
        say(f"Wrote {plot}.")
    click.get_current_context().exit(NO_ANSWER if setups.empty or setups.attention.notna().any() else 0)


@click.command()
@click.option(
    "--setup",
    required=True,
    help="The setup to retire: its name, a part of its name, or a pattern with *. Every setup that matches is retired.",
)
@reason_option
@by_option
@click.option("--undo", is_flag=True, help="Bring the setup back into use.")
def retire(setup: str, reason: str, by: str | None, undo: bool) -> None:
    """Mark a spectrograph setup as out of use.

    Then status and the monitoring alerts no longer ask for new arcs of it. Nothing is deleted: its stored solutions
    still calibrate the science frames of their time. A new arc, taken after this command, brings it back into use.

    \b
    Examples:
      calarchive retire --setup UVES/blue --reason "camera replaced"
      calarchive retire --setup UVES/blue --reason "back from repair" --undo
    """
    names = open_archive().retire(setup, reason, by=by, undo=undo)
    say(f"{'In use again' if undo else 'Retired'}: {', '.join(names)}.")


COMMANDS = (status, retire)
