"""Choose the flats that may give a setup's blaze at the time of an arc."""

from dataclasses import dataclass
from datetime import datetime

from ..reading.frame import CHIPS
from ..reading.headers.station import Station
from ..store.database import Transaction
from ..store.night import ANY_SIZE, nearest_frames, own_among
from ..store.rows import NightFrameRow, SetupRow, SolutionRow
from ..store.solutions.timeline import ONLY_ACCEPTED, Timeline
from ..store.watches import EARLIEST, LATEST
from .darks import is_same_exposure
from .flats import MOST_FLATS, ONE_NIGHT, ONE_SERIES, is_of_another_site

# Up to this many series of flats are kept in reserve, from among this many flats on either side of the arc.
MOST_SERIES, LOOKED_AT = 4, 100


class UnusableFlat(Exception):
    """A selected flat cannot be used for the blaze. The message says why."""


@dataclass(frozen=True)
class FlatChoice:
    """The flats that may give a blaze, by night. The nearest in time come first."""

    name: str = ""
    setup: str = ""
    """The flats are filed under `name`, and the setup's arcs under `setup`. Both are in lower case."""
    nights: tuple[tuple[NightFrameRow, ...], ...] = ()
    any_exist: bool = False
    """Whether the archive has any such flat, even of another epoch."""
    are_borrowed: bool = False
    """Whether the flats are substitutes: they are from another telescope, or no header calls them flats."""


def flats_name(setup: SetupRow) -> str:
    """Return the name under which the flats of a setup are filed, whether they are raw or extracted."""
    parts = (setup.instrument, CHIPS, setup.setting) if setup.channel else (setup.name,)
    return "/".join(filter(None, parts)).casefold()


def blaze_flats(
    tx: Transaction, arc: SolutionRow, setup: SetupRow, shape: tuple[int, int] | None, as_of: datetime | None
) -> FlatChoice:
    """Return the flats of an arc's epoch that may give its blaze.

    They are from the nearest night that has any, and from before it. So a later night's flats change no product.
    `setup` is the one that the arc's header names, and `shape` is the (height, width) that raw flats must have.
    """
    name = flats_name(setup)
    station = Station.from_text(arc.station) if arc.station else None
    if not (rows := nearest_frames(tx, "flat", name, shape or ANY_SIZE, arc.observed_at, LOOKED_AT, as_of)):
        return FlatChoice(name, setup.name.casefold())
    since, until = epoch_around(Timeline(tx, arc.setup_id, as_of), arc.observed_at)
    rows = [row for row in rows if (since or EARLIEST) <= row.observed_at < (until or LATEST)]
    rows = [row for row in own_among(rows, station) if not is_of_another_site(row, station)]
    rows = [row for row in rows if row.observed_at <= max(rows[0].observed_at, arc.observed_at) + ONE_NIGHT]
    # A hot star with no name passes for a flat, which does the traces no harm. Its lines must stay out of the blaze.
    rows = list(filter(is_named, rows)) or rows
    series: list[list[NightFrameRow]] = []
    for row in rows:
        own = (
            e for e in series if abs(e[0].observed_at - row.observed_at) <= ONE_SERIES and is_same_exposure(e[0], row)
        )
        if (found := next(own, None)) is None:
            series.append(found := [])
        found.append(row)
    nights: list[list[NightFrameRow]] = []
    for each in series[:MOST_SERIES]:
        if not nights or abs(nights[-1][0].observed_at - each[0].observed_at) > ONE_NIGHT:
            nights.append([])
        nights[-1] += each[:MOST_FLATS]
    are_borrowed = any(row.station not in (None, arc.station) or not is_named(row) for row in rows)
    return FlatChoice(name, setup.name.casefold(), tuple(map(tuple, nights)), True, are_borrowed)


def is_named(flat: NightFrameRow) -> bool:
    """Return whether a frame is a flat by its header, and not only by its looks."""
    return bool((flat.readout or {}).get("named_flat"))


def epoch_around(timeline: Timeline, time: datetime) -> tuple[datetime | None, datetime | None]:
    """Return the start and the end of the epoch that a time lies in; None where it has none.

    A jump is put halfway between the arcs that show it, so that a flat goes with the nearer of them.
    """
    boundaries = list(timeline.breaks)
    earlier, later = ([at for at in timeline.jumps if (at <= time) == side] for side in (True, False))
    for jump in earlier[-1:] + later[:1]:
        before = [row.observed_at for row in timeline.around(jump, 2, ONLY_ACCEPTED)[0] if row.observed_at < jump]
        if not any(before and before[-1] < at <= jump for at in timeline.breaks):
            boundaries.append(jump - (jump - before[-1]) / 2 if before else jump)
    start = max((at for at in boundaries if at <= time), default=None)
    return start, min((at for at in boundaries if at > time), default=None)
