"""A tour of the other commands, on simulated frames."""

import tempfile
from pathlib import Path

import click

from . import options as o
from .output import say
from .root import cli


@click.command()
@click.argument("folder", metavar="[DIR]", type=o.PATH, required=False)
@click.pass_context
def demo(context: click.Context, folder: Path | None) -> None:
    """Try the archive on simulated nights.

    It ingests them, shows the drift and picks a calibration. The files and their archive are kept in DIR; without one
    they are temporary.
    """
    from ..simulation.demo import simulate_nights

    kept = folder is not None
    folder = folder or Path(context.with_resource(tempfile.TemporaryDirectory()))
    say("These frames are SIMULATED from the grating equation: no telescope took them.")
    simulate_nights(folder)
    for arguments in (
        ("ingest", folder / "arcs", "--profile", folder / "simulated.toml"),
        ("drift",),
        ("best", folder / "science.fits", "--explain"),
        ("ingest", folder / "raw"),
        ("apply", folder / "raw" / "star.fits", "--output", folder / "star_calibrated.fits"),
    ):
        line = ["--db", str(folder / "calarchive.db"), *map(str, arguments)]
        say("")
        say(f"$ calarchive {' '.join(line)}")
        if status := cli.main(line, "calarchive", standalone_mode=False):
            context.exit(status)
    say("")
    say(
        f"To go on: calarchive --db {folder / 'calarchive.db'} list"
        if kept
        else "To keep the archive: calarchive demo DIR"
    )


COMMANDS = (demo,)
