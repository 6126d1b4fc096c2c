"""Find the order traces and the darks with which a raw arc is reduced."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

from ..reading.frame import Frame
from ..reading.headers.station import Station
from ..store.database import Transaction
from ..store.files import kept_among
from ..store.frames import station_of
from ..store.rows import Camera, NightFrameRow
from .cameras import camera_of
from .darks import DarkChoice, darks_for_arc
from .flats import ONE_NIGHT, flats_for, flats_traces
from .pixels import StoredPixels
from .prepared import Masters


@dataclass(frozen=True)
class Chosen:
    """The flats and darks that are chosen for a raw arc. The flat that is nearest in time is first."""

    flats: tuple[NightFrameRow, ...] = ()
    darks: tuple[NightFrameRow, ...] = ()

    @classmethod
    def for_arc(cls, tx: Transaction, camera: Camera, time: datetime, station: Station | str | None) -> Chosen:
        """Choose the flats and darks for an arc that this camera took at this time."""
        own = Station.from_text(station) if isinstance(station, str) else station
        return cls(tuple(flats_for(tx, camera, time, own)), darks_for_arc(tx, camera, time, own, ONE_NIGHT))

    @property
    def flat_hashes(self) -> tuple[str, ...]:
        """The SHA-256 of each flat, with the nearest flat first."""
        return tuple(row.sha256 for row in self.flats)

    @property
    def dark_hashes(self) -> tuple[str, ...]:
        """The SHA-256 of each dark, sorted."""
        return tuple(sorted(row.sha256 for row in self.darks))


def masters_for(tx: Transaction, arc: Frame) -> Masters:
    """Return the masters for a raw arc that has been read."""
    from .subtraction import find_subtraction

    chosen = Chosen.for_arc(tx, camera := camera_of(arc), arc.identified(), station_of(arc))
    found = Masters(chosen.flat_hashes, chosen.dark_hashes)
    lacking = {*found.flats, *found.darks} - kept_among(tx, (*found.flats, *found.darks))
    for name, raw in ((each.name, each.array.raw) for each in arc.channels if each.array.raw):
        assert raw is not None
        traces = flats_traces(stored := StoredPixels(tx, lacking, name), chosen.flats)
        found.traces[name] = traces = traces if traces and traces.file_shape == raw.pixels.shape else None
        if chosen.darks:
            found.subtractions[name] = find_subtraction(stored, raw, camera, DarkChoice((chosen.darks,)), traces)
    return found
