"""Turn a command's options into those that a decision stores, and read a known file as its decisions say."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import FileError
from ..history.decisions import Instructions
from ..masters.cameras import is_chip
from ..options import ReadOptions
from ..reading.fits.starts import OWN
from ..reading.frame import MOSAIC, Frame
from ..reading.profiles.profile import Profile, is_shipped
from ..reading.read import parse_frame
from ..store.database import Transaction
from ..store.decisions import add_profile, load_profile
from ..store.files import keep_file, pack
from ..store.rows import ChannelRow, FrameRow
from ..times import as_time
from .solve import Method


def reading_options(tx: Transaction, frame: Frame, reading: ReadOptions, own: Sequence[Profile]) -> dict[str, Any]:
    """Return the options of an ingest that had a part in how the frame was read."""
    options = {
        "default_instrument": "instrument" in frame.supplied and frame.instrument,
        "default_observed_at": "observed_at" in frame.supplied and frame.identified().isoformat(),
        "hdu": reading.hdu is not None and str(reading.hdu),
        "as_arc": reading.as_arc,
    }
    return profile_options(tx, frame, own) | {name: value for name, value in options.items() if value}


def profile_options(tx: Transaction, frame: Frame, own: Sequence[Profile]) -> dict[str, Any]:
    """Store the user's profile that the frame was read by, and return the option that names it; or {} if none was.

    The profile's own file may then change.
    """
    for profile in (each for each in own if each.sha256 == frame.profile_sha256):
        add_profile(tx, profile)
        return {"profile": profile.sha256}
    return {}


def light_options(tx: Transaction, method: Method) -> dict[str, Any]:
    """Return the decision's options for a comb or an etalon, and store any `start_from` file, so that it may go."""
    if (start := method.start_file) and start.content:
        keep_file(tx, pack(start.sha256, start.content))
    return light_said(method)


def light_said(method: Method) -> dict[str, Any]:
    """Return the decision's options for a comb or an etalon, as `light_options` does, but store nothing."""
    settings, options = method.settings, {}
    if settings.comb or settings.etalon:
        comb = settings.comb and list(map(float, settings.comb))
        options = {"comb": comb, "etalon": settings.etalon, "overrule_light": method.overrule_light}
    if settings.start_from == OWN:
        return options | {"start": OWN, "start_sha256": None}
    if start := method.start_file:
        return options | {"start": start.place, "start_sha256": start.sha256}
    return options


def read_as_decided(
    tx: Transaction,
    filing: FrameRow,
    first: ChannelRow,
    content: bytes,
    said: Instructions,
    own: Sequence[Profile] = (),
) -> Frame:
    """Parse a stored arc's content as the decisions in `said` instruct, and return the frame.

    `first` is one of its stored channels. Profiles in `own` are tried before the one that `said` names. Raise
    `FileError` if its profile is missing, or if it holds no spectra when it is read so.
    """
    stored = said.profile or filing.profile_sha256
    profiles = [*own, *([load_profile(tx, stored)] if stored else [])]
    if filing.profile and not profiles and not is_shipped(filing.profile):  # an earlier release did not keep it
        raise FileError(f"{filing.path}: it was read by the profile {filing.profile}; give that with --profile")
    inferred = said.hdu is None and not (
        profiles or filing.profile or first.part.array == MOSAIC or is_chip(first.setup)
    )
    options = ReadOptions(
        instrument=said.default_instrument or first.setup.instrument,
        observed_at=said.default_observed_at or filing.observed_at,
        hdu=first.part.array if inferred else said.hdu,
        as_arc=said.as_arc,
    )
    frame = parse_frame(Path(filing.path), content, options, profiles)
    if frame.why_no_arc():  # it was taken for an arc before
        frame = parse_frame(Path(filing.path), content, replace(options, as_arc=True), profiles)
    if frame.why_no_arc():
        raise FileError(f"{filing.path}: read like this it holds no spectra")
    for hdu in said.more_hdus:
        other = parse_frame(Path(filing.path), content, replace(options, hdu=hdu, as_arc=True), profiles)
        frame = replace(frame, channels=(*frame.channels, *other.channels))
    return corrected(frame, said)


def corrected(frame: Frame, said: Instructions) -> Frame:
    """Return the frame with any time and instrument that the decisions give in place of its own."""
    time = frame.observed_at if said.observed_at is None else as_time(said.observed_at)
    return replace(frame, observed_at=time, instrument=said.instrument or frame.instrument)
