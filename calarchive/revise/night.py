"""Record and carry out decisions about biases, darks and flats."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import BadRequest, FileError
from ..history.configurations.profiles import OwnProfiles
from ..history.decisions import instructions, record
from ..ingest.night import as_read, facts_of, settle_night_frame
from ..masters.blazes import flats_name
from ..masters.content import stored_content
from ..masters.flats import ONE_NIGHT
from ..options import NIGHT_KINDS, ReadOptions
from ..reading.profiles.profile import Profile
from ..reading.read import parse_frame
from ..store.database import Transaction
from ..store.decisions import decisions_about, load_profile
from ..store.frames import channel_row
from ..store.night import all_night_frames
from ..store.rows import FLAG, FLAGGED, REFILE, UNFLAG, UNSOLVED, WITHDRAW, WITHDRAWN, NightFrameRow, SolutionRow
from ..store.solutions.timeline import Timeline

log = logging.getLogger("calarchive")


def decide(tx: Transaction, row: NightFrameRow, kind: str, reason: str, by: str | None) -> None:
    """Flag, unflag or withdraw a bias, a dark or a flat, as `kind` says."""
    if row.status == WITHDRAWN and kind in (FLAG, UNFLAG, WITHDRAW):
        raise BadRequest(f"{row.path} was withdrawn already; calarchive refile brings it back")
    if kind == UNFLAG and row.status != FLAGGED:
        raise BadRequest(f"{row.path} is not flagged")
    record(tx, kind, reason, by, sha256=row.sha256)
    settle_night_frame(tx, row.sha256)


def read_again(
    tx: Transaction, row: NightFrameRow, reading: ReadOptions, own: OwnProfiles
) -> tuple[NightFrameRow, Profile | None]:
    """Read a stored frame with other profiles or another HDU. Return its facts, and the profile that it was read by."""
    said, hdu = (
        instructions(decisions_about(tx, [row.sha256])[row.sha256]),
        row.hdu if reading.hdu is None else reading.hdu,
    )
    profiles = [*own.given, *([load_profile(tx, said.profile)] if said.profile else []), *own.for_ingest(tx)]
    kind: Any = row.kind
    options = ReadOptions(instrument=row.instrument, observed_at=row.observed_at, hdu=hdu, treat_as=kind)
    frame = parse_frame(Path(row.path), stored_content(tx, row.sha256, row.path), options, profiles)
    profile = next((each for each in profiles if each.sha256 == frame.profile_sha256), None)
    if own.given and profile not in own.given:
        raise FileError(f"{row.path}: no profile that was given matches it")
    facts = facts_of(frame, row.kind)
    first = frame.channels[0]
    if not first.is_night_frame or (row.kind == "flat" and first.array.raw and not facts["traces"]):
        raise FileError(f"{row.path}: read like this it is no {row.kind} that can be used")
    return as_read(replace(frame, place=row.path), row.kind, facts, hdu), profile


def take_along(
    tx: Transaction, arcs: Sequence[SolutionRow], named: Collection[str], instrument: str, reason: str, by: str | None
) -> None:
    """Refile the darks, biases and flats of arcs that go to another instrument, except those in `named`.

    Those in `named` are done already. A frame belongs to the arc that is nearest in time. It stays if an arc of its own
    night does.
    """
    moving = {row.sha256 for row in arcs}
    setups = {each.id: each for each in (channel_row(tx, row.channel_id).setup for row in arcs)}
    for setup in (each for each in setups.values() if each.instrument.casefold() != instrument.casefold()):
        every = [row for each in Timeline(tx, setup.id).family for row in Timeline(tx, each).rows()]
        staying = [row for row in every if row.sha256 not in moving]
        leaving = [row for row in arcs if channel_row(tx, row.channel_id).setup.id == setup.id]
        taken, left = 0, 0
        for frame in all_night_frames(tx, flats_name(setup)):
            if frame.sha256 in named or frame.status == WITHDRAWN or frame.kind not in (*NIGHT_KINDS, UNSOLVED):
                continue
            to_leaving = min(abs(row.observed_at - frame.observed_at) for row in leaving)
            to_staying = min((abs(row.observed_at - frame.observed_at) for row in staying), default=None)
            if to_staying is None or to_staying > max(to_leaving, ONE_NIGHT):
                record(tx, REFILE, reason, by, sha256=frame.sha256, options={"instrument": instrument})
                settle_night_frame(tx, frame.sha256)
                taken += 1
            elif to_leaving <= ONE_NIGHT:
                left += 1
        if taken:
            log.info("%d flats, darks and biases of %s go with the arcs to %s", taken, setup.name, instrument)
        if left:
            cure = "they follow the last of those, or name their files to refile"
            log.warning(
                "%d flats, darks and biases stay in %s with other arcs of that night; %s", left, setup.name, cure
            )
