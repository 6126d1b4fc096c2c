"""Keep track of a night's biases, darks and flats, and find the flat for an arc."""

from datetime import datetime, timedelta

from ..files import path_text
from ..reading.frame import Frame
from ..reading.headers.metadata import chip_temperature_c
from ..solver.model.traces import Traces
from ..store import pending
from ..store.database import Transaction
from ..store.frames import add_path, traces_as_json
from ..store.night import night_frame, night_frames, put_night_frame
from ..store.rows import NightFrameRow
from ..store.setups import setup_named
from ..store.solutions.timeline import Only, Timeline

# A flat serves the arcs of its night, dusk to dawn.
FLAT_REACH = timedelta(hours=16)
USES = {
    "flat": "the night's arcs are traced on it",
    "dark": "it serves science frames",
    "bias": "it serves to scale darks",
}


def keep_night_frame(tx: Transaction, frame: Frame, traces: Traces | None, told: bool, now: datetime) -> str:
    """Only a flat's traces are stored, and the others' paths. Gives a line for the user.

    A known file stays under its instrument and time, unless this ingest was `told` how to read it.
    """
    channel = frame.channels[0]
    said = f"{frame.path}: taken for a {channel.light} ({channel.light_evidence}); "
    if channel.light == "flat" and traces is None:
        return said + "no orders can be traced on it, so it is not used"
    add_path(tx, frame.sha256, frame.path)
    if told or night_frame(tx, frame.sha256) is None:
        row = NightFrameRow(
            frame.sha256,
            path_text(frame.path),
            channel.light,
            frame.setup(channel).casefold(),
            *channel.array.shape,
            frame.identified(),
            frame.exposure_s,
            chip_temperature_c(frame.header),
            traces_as_json(traces) if traces else None,
        )
        put_night_frame(tx, row, now)
        if traces:
            _mark_arcs(tx, frame)
    return said + USES[channel.light]


def _mark_arcs(tx: Transaction, flat: Frame) -> None:
    """Those that this flat may now serve, and those that it served before."""
    pending.mark_dependents(tx, flat.sha256)
    if setup := setup_named(tx, flat.setup(flat.channels[0])):
        night = Only(since=flat.identified() - FLAT_REACH, until=flat.identified() + FLAT_REACH)
        for each in Timeline(tx, setup.id).family:
            Timeline(tx, each).mark(night)


def flat_for(tx: Transaction, setup: str, shape: tuple[int, int], time: datetime) -> NightFrameRow | None:
    return next(iter(night_frames(tx, "flat", setup, shape, time, FLAT_REACH)), None)
