"""Hold the traces and darks that are ready for a raw arc.

Nothing here imports the store, so that `solve` starts without the database's libraries.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..reading.frame import Frame
from ..solver.model.traces import Traces

if TYPE_CHECKING:
    from .subtraction import Subtraction


@dataclass(frozen=True, eq=False)
class Masters:
    """The order traces and the dark to subtract for each chip of a raw arc, by the name of the chip's channel.

    It needs no database, so it can be sent to a worker.
    """

    flats: tuple[str, ...] = ()
    darks: tuple[str, ...] = ()
    """`flats` and `darks` are the frames' hashes, for the recipe."""
    traces: dict[str, Traces | None] = field(default_factory=dict)
    subtractions: dict[str, Subtraction] = field(default_factory=dict)


def traces_by_chip(flat: Frame) -> dict[str, Traces | None]:
    """Return the traces on each chip of a flat that has just been read, by the chip's name."""
    from ..solver.raw import trace_flat

    chips = ((each.name, each.array.raw) for each in flat.channels)
    return {name: trace_flat(raw.counts, raw.cut, raw.seams, (raw.levelled, raw.looks)) for name, raw in chips if raw}
