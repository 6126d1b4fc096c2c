"""A tour of the other commands, on simulated frames."""

import io
import tempfile
from contextlib import chdir, nullcontext, redirect_stderr
from importlib.util import find_spec
from pathlib import Path

import click

from . import options as o
from .output import say
from .root import cli

# Each with whether its messages are shown.
TOUR = (
    ("ingest arcs --profile simulated.toml", False),
    ("best science.fits", True),
    ("drift --setup SIMULATED --trends{plot}", True),
    ("ingest raw", True),
    ("best raw/late.fits", True),
    ("apply raw/late.fits --zero-point sky --output late_calibrated.fits", True),
    ("apply raw/star.fits --output star_calibrated.fits --merged --barycentric", True),
    ("plot star_calibrated_1d.fits --output spectrum.png", True),
)


@click.command()
@click.argument("folder", metavar="[DIR]", type=o.PATH, required=False)
@click.pass_context
def demo(context: click.Context, folder: Path | None) -> None:
    """Try calarchive on simulated data.

    It simulates 16 nights of arcs (exposures of a calibration lamp), solves them, chooses a calibration for a star, and
    shows the drift. It then turns a night of raw frames into a merged spectrum. Each command is printed as it runs.

    The frames, plots and archive are kept in DIR, which must be new or empty. Without DIR they are deleted at the end.
    Your own archive is never used.

    \b
    Examples:
      calarchive demo
      calarchive demo tour
    """
    from ..simulation.demo import simulate_nights

    kept, can_draw = folder is not None, find_spec("matplotlib") is not None
    folder = folder or Path(context.with_resource(tempfile.TemporaryDirectory()))
    say("These frames are SIMULATED from the grating equation: no telescope took them.")
    simulate_nights(folder)
    with chdir(folder):
        for step, talks in (each for each in TOUR if (kept and can_draw) or not each[0].startswith("plot")):
            line = step.format(plot=" --plot drift.png" * (kept and can_draw))
            say("")
            say(f"$ calarchive {line}")
            with nullcontext() if talks else redirect_stderr(io.StringIO()):
                status = cli.main(["--db", "calarchive.db", *line.split()], "calarchive", standalone_mode=False)
            if status:
                context.exit(status)
    say("")
    say(f"To go on: calarchive --db {folder / 'calarchive.db'} list" if kept else "To keep it all: calarchive demo DIR")
    if kept:
        say(f"Open drift.png and spectrum.png in {folder}." if can_draw else "For plots, install matplotlib.")
