"""The `demo` command, which runs a tour of the other commands on simulated frames."""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, redirect_stderr
from importlib.util import find_spec
from pathlib import Path

import click

from ..errors import CalarchiveError
from . import options as o
from .output import say
from .root import cli

# Each step is a command line, and whether its messages are shown.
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
BY_URL = ("ingest raw", "apply raw/star.fits --output star_by_url.fits")


@click.command()
@click.argument("folder", metavar="[DIR]", type=o.PATH, required=False)
@click.pass_context
def demo(context: click.Context, folder: Path | None) -> None:
    """Try calarchive on simulated data.

    It simulates 16 nights of arcs (exposures of a calibration lamp), solves them, chooses a calibration for a star, and
    shows the drift. It then turns a night of raw frames into a merged spectrum, and ingests and calibrates that night
    through a server on this computer. Each command is printed as it runs.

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
            _show("calarchive.db", step.format(plot=" --plot drift.png" if kept and can_draw else ""), talks)
        _tour_by_url()
    say("")
    say(f"To go on: calarchive --db {folder / 'calarchive.db'} list" if kept else "To keep it all: calarchive demo DIR")
    if kept:
        say(f"Open drift.png and spectrum.png in {folder}." if can_draw else "For plots, install matplotlib.")


def _show(location: str, line: str, talks: bool = True) -> None:
    """Print a command line, run it on the archive at `location`, and exit if it fails.

    Its stderr is hidden unless `talks` is true.
    """
    say("")
    say(f"$ calarchive {line}")
    with nullcontext() if talks else redirect_stderr(io.StringIO()):
        status = cli.main(["--db", location, *line.split()], "calarchive", standalone_mode=False)
    if status:
        click.get_current_context().exit(status)


def _tour_by_url() -> None:
    """Serve a second archive on this computer, and use it as another site would."""
    from ..archive import Archive
    from ..limits import Limits

    say("")
    try:
        from ..web.listening import in_background
        from ..web.server import create_app
    except CalarchiveError:
        say("With the web extra, this demo also shows the commands by a server's URL.")
        return
    with Archive("served.db") as archive:
        token = archive.add_token("south", "ingest")
        with in_background(create_app(archive, private=True, limits=Limits(jobs=0))) as url, _with_token(token):
            say("$ calarchive token add south --role ingest --db served.db")
            say("$ calarchive serve --private --db served.db &")
            say(f"$ export CALARCHIVE_DB={url} CALARCHIVE_TOKEN=...")
            for line in BY_URL:
                _show(url, line)


@contextmanager
def _with_token(token: str) -> Iterator[None]:
    """Set $CALARCHIVE_TOKEN for the duration of the block."""
    before, os.environ["CALARCHIVE_TOKEN"] = os.environ.get("CALARCHIVE_TOKEN", ""), token
    try:
        yield
    finally:
        os.environ["CALARCHIVE_TOKEN"] = before
