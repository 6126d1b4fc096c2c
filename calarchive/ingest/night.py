"""File a night's biases, darks and flats, and keep their states in step with the decisions about them."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from ..history.decisions import instructions, sorted_kind, status_decision
from ..masters.cameras import camera_name
from ..masters.flats import ONE_NIGHT, ONE_SERIES, REACHES, traced
from ..options import BLAZE_ONLY, USES
from ..reading.frame import ARC, Frame
from ..reading.headers.metadata import chip_temperature_c, stated_light
from ..reading.headers.readout import readout
from ..store import pending, watches
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.files import Packed, keep_file
from ..store.frames import station_of
from ..store.night import neighbours_in_time, night_frame, night_frames, put_night_frame
from ..store.rows import (
    ACCEPTED,
    FLAGGED,
    OTHER,
    REFILE,
    SORT,
    UNSOLVED,
    WITHDRAW,
    WITHDRAWN,
    DecisionRow,
    NightFrameRow,
)
from ..store.setups import all_setups
from ..store.solutions.timeline import Only, Timeline
from ..times import as_time


def facts_of(frame: Frame, kind: str) -> dict[str, Any]:
    """Measure a bias, a dark or a flat, and return the findings, so that its pixels need not be read again.

    They include a flat's traces, and whether a dark has hot pixels.
    """
    from ..solver.detector.darks import has_hot_pixels
    from ..solver.detector.image import Image

    chips = [each.array.raw for each in frame.channels if each.array.raw]
    facts: dict[str, Any] = {"doubt": frame.why_a_target(), "traces": traced(frame) if kind == "flat" else None}
    if not chips:
        facts["extracted"] = True
    if kind == "dark":
        facts["hot_pixels"] = any(has_hot_pixels(Image.of(raw.pixels, raw.ceiling, unlit=True)) for raw in chips)
    return facts


def as_read(frame: Frame, kind: str, facts: dict[str, Any], hdu: str | int | None) -> NightFrameRow:
    """Return the database row for a frame as its file describes it, before any decision is applied."""
    others = {name: value for name, value in facts.items() if name != "traces"}
    channel, station = frame.channels[0], station_of(frame)
    return NightFrameRow(
        frame.sha256,
        frame.noted_path,
        kind,
        frame.instrument or "",
        frame.camera.casefold(),
        *channel.array.shape,
        frame.identified(),
        frame.exposure_s,
        chip_temperature_c(frame.header),
        facts.get("traces"),
        readout(frame.header)
        | {"named_flat": stated_light(frame.header)[0] == "flat" or "extracted" in facts}
        | others,
        None if hdu is None else str(hdu),
        station=station.as_text() if station else None,
    )


def settle_night_frame(tx: Transaction, sha256: str, read: NightFrameRow | None = None) -> None:
    """Update the stored state of a bias, dark or flat from the decisions about it, and mark what depends on it.

    `read` is its row from `as_read`, if its file has just been read.
    """
    old = night_frame(tx, sha256)
    if (facts := read or old) is None:
        return
    new = _decided(facts._replace(path=old.path) if old else facts, decisions_about(tx, [sha256])[sha256])
    if new != old:
        put_night_frame(tx, new)
        for each in filter(None, (old, new)):
            _mark_users(tx, each)


def _decided(row: NightFrameRow, decisions: Sequence[DecisionRow]) -> NightFrameRow:
    """Return a frame's row with the instrument, time, kind and status that the decisions give it."""
    said = instructions(decisions)
    if said.instrument:
        setup = said.instrument.casefold() + row.setup[len(row.instrument.casefold()) :]
        row = row._replace(instrument=said.instrument, setup=setup)
    row = row._replace(observed_at=as_time(said.observed_at)) if said.observed_at else row
    if sorted_kind(decisions) not in (None, ARC if row.kind == UNSOLVED else row.kind):
        row = row._replace(kind=OTHER)
    # What was said of it as another kind of frame no longer counts, nor does the withdrawal of its time as an arc.
    sort = next((each for each in reversed(decisions) if each.kind == SORT), None)
    since = [each for each in decisions if not sort or (each.id > sort.id and each.reason != sort.reason)]
    filing = next((each for each in reversed(since) if each.kind in (WITHDRAW, REFILE)), None)
    if filing and filing.kind == WITHDRAW:
        return row._replace(status=WITHDRAWN, reason=f"{filing.made_by}: {filing.reason}")
    if flag := status_decision(since, None):
        return row._replace(status=FLAGGED, reason=f"{flag.made_by}: {flag.reason}")
    return row._replace(status=ACCEPTED, reason=None)


def restore_file(tx: Transaction, packed: Packed) -> None:
    """Store a known file that the archive had no sound copy of, and mark what may have been waiting for it."""
    keep_file(tx, packed)
    pending.mark_files(tx, [packed.sha256])
    watches.touch_users_of(tx, packed.sha256)
    if row := night_frame(tx, packed.sha256):
        _mark_users(tx, row)


def _mark_users(tx: Transaction, row: NightFrameRow) -> None:
    """Mark the arcs and the products that this frame serves, or may now serve."""
    pending.mark_dependents(tx, row.sha256)
    watches.touch_users_of(tx, row.sha256)
    if row.kind in (watches.DARKS, watches.BIASES):
        what = watches.MASTERS if (row.readout or {}).get("master") else row.kind
        watches.touch(tx, what, row.setup, row.observed_at)
    if row.kind == UNSOLVED:
        pending.mark_files(tx, [row.sha256])
    if row.kind == "flat":
        watches.touch(tx, watches.FLATS, row.setup, row.observed_at)
    if (
        row.kind == "flat" and row.traces
    ):  # it can be the nearest only to the arcs between the flats of the nights around it
        before, after = neighbours_in_time(tx, row, 2 * ONE_NIGHT + ONE_SERIES)
        _mark_arcs(tx, row, before or row.observed_at - REACHES[-1], after or row.observed_at + REACHES[-1])
    if row.kind == "dark" and (row.readout or {}).get("hot_pixels"):
        _mark_arcs(tx, row, row.observed_at - ONE_NIGHT, row.observed_at + ONE_NIGHT)


def _mark_arcs(tx: Transaction, row: NightFrameRow, since: datetime, until: datetime) -> None:
    """Mark for rebuilding the arcs of this frame's camera between the two times, including unsolved ones."""
    setups = (each for each in all_setups(tx).values() if camera_name(each) == row.setup)
    for each in {each for setup in setups for each in Timeline(tx, setup.id).family}:
        Timeline(tx, each).mark(Only(since=since, until=until))
    middle, reach = since + (until - since) / 2, (until - since) / 2
    unsolved = night_frames(tx, UNSOLVED, row.setup, (row.height, row.width), middle, reach)
    pending.mark_files(tx, (each.sha256 for each in unsolved))


def use_of(row: NightFrameRow) -> str:
    """Return what a frame is used for, in words."""
    if row.status == ACCEPTED:
        return BLAZE_ONLY if (row.readout or {}).get("extracted") else USES[row.kind]
    cure = "unflag" if row.status == FLAGGED else "refile"
    return f"it is {row.status} ({row.reason}), and calarchive {cure} FILE brings it back"
