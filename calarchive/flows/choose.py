"""Choose a science frame's calibrations, and check each against the frame. `best` and `apply` share all of it."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from ..errors import BadRequest, FileError
from ..history.neighbours import load_arc
from ..history.selection import Choice, NoCalibration, choose
from ..history.settings import one_setup, setup_for_science
from ..options import ReadOptions, Rules
from ..reading.content import read_content
from ..reading.fitsfile import FitsFile, is_fits
from ..reading.frame import ARC, DENSE, Channel, Frame
from ..reading.profile import own_profiles
from ..reading.read import parse_frame
from ..reading.setting_cards import SettingCards
from ..reading.stated import stated_wavelengths
from ..solver.model.medium import C_M_S
from ..store.load import load_solution
from ..store.night import load_traces
from ..witnesses.hearing import hear
from ..witnesses.testimony import CONTRADICTED, CONTRADICTS, DOUBTS, verdict


@dataclass(frozen=True)
class Request:
    """What the user says of a science frame."""

    reading: ReadOptions
    setup: str | None = None
    channels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Science:
    """A science frame, as read."""

    frame: Frame
    channels: list[Channel]
    """Those that are to be calibrated."""
    content: bytes
    file: FitsFile | None
    request: Request


@dataclass(frozen=True, eq=False)
class Calibration:
    channel: Channel
    choice: Choice
    orders: np.ndarray
    wavelengths: np.ndarray
    """Vacuum Å. Like `orders`, for the channel's rows."""
    dark: str | None = None
    """The file that was subtracted from a raw frame."""
    errors: Callable[[], np.ndarray] | None = None
    """Gives the wavelengths' own 1σ, which only a product needs."""


def read_science(path: Path, request: Request, content: bytes | None = None, unless: Container[str] = ()) -> Science:
    """It has no channels if the light of all is among `unless`."""
    reading, setup, names, content = request.reading, request.setup, request.channels, content or read_content(path)
    file = FitsFile(path, content) if is_fits(content) else None
    frame = parse_frame(path, content, reading, own_profiles(reading.profiles), file)
    if unless and ("CALVER" in frame.header or all(each.light in unless for each in frame.channels)):
        ours = (
            replace(frame.channels[0], light="calarchive's own output")
            if "CALVER" in frame.header
            else frame.channels[0]
        )
        return Science(replace(frame, channels=(ours,)), [], content, file, request)
    frame = replace(frame, instrument=frame.instrument or setup)
    frame.identified()
    channels = _wanted_channels(frame, names)
    for option, value in (("--first-order numbers", reading.first_order), ("--setup is that of", setup)):
        if value is not None and len(channels) > 1:
            raise BadRequest(f"{path}: {option} one channel, and it has several; name one with --channel")
    if channels[0].array.raw and (reading.mirrored or reading.rows_reversed or reading.first_order):
        raise BadRequest(
            f"{path}: a raw frame is extracted along its arc's orders, so it cannot be turned or renumbered"
        )
    return Science(frame, channels, content, file, request)


def _wanted_channels(frame: Frame, names: Sequence[str]) -> list[Channel]:
    """The named channels, or else all that have light."""
    channels = [channel for channel in frame.channels if channel.rows.size]
    if not channels:
        first = frame.channels[0]
        raise FileError(
            first.unreadable or f"{frame.path}: it holds {first.light}, not spectra ({first.light_evidence})"
        )
    if unknown := set(names) - {channel.name for channel in channels}:
        has = ", ".join(channel.name for channel in channels) or "only one, with no name"
        raise BadRequest(f"{frame.path}: no channel {', '.join(sorted(unknown))}; it has {has}")
    return [c for c in channels if (c.name in names if names else c.light != "dark")] or channels


def calibrations(connection: Connection, science: Science, rules: Rules) -> list[Calibration]:
    """One for each channel. If any has none, or contradicts it, `NoCalibration` has the choices for the others."""
    frame, as_of = science.frame, rules.replayed_at
    setups = [_setup(connection, science, channel, as_of) for channel in science.channels]
    failures, made = [], []
    try:
        choices = choose(connection, setups, frame.identified(), rules, str(frame.path))
    except NoCalibration as failure:
        choices, failures = list(failure.found), [failure]
    for choice in choices:
        try:
            made.append(_checked(connection, science, science.channels[setups.index(choice.setup)], choice, rules))
        except NoCalibration as failure:
            failures.append(failure)
    if failures:
        candidates = [candidate for failure in failures for candidate in failure.candidates]
        raise NoCalibration("; ".join(map(str, failures)), candidates, [each.choice for each in made])
    return [_with_own_drift(connection, science, each, as_of) for each in made] if rules.simultaneous else made


def _with_own_drift(connection: Connection, science: Science, made: Calibration, as_of: datetime | None) -> Calibration:
    frame, choice = science.frame, made.choice
    if not any(each.light in (ARC, *DENSE) for each in frame.channels):
        return made
    from .simultaneous import SecondFibre, reference_for

    if (channel := reference_for(frame, made.channel)) is None:
        return made
    fibre = SecondFibre(connection, frame.setup(channel), channel, as_of)
    drift = error = 0.0
    for solution_id, share in ((choice.id, 1 - choice.second_weight), (choice.second_id, choice.second_weight)):
        if solution_id is None:
            continue
        if isinstance(shift := fibre.drift_since(solution_id), str):
            warning = f"the drift in {channel.name} was not used: {shift}"
            return replace(made, choice=replace(choice, warnings=(*choice.warnings, warning)))
        drift, error = drift + share * (shift.drift_m_s or 0), error + share * (shift.drift_err_m_s or 0)
    choice = replace(choice, drift_m_s=drift, drift_err_m_s=error)
    return replace(made, choice=choice, wavelengths=made.wavelengths * (1 + drift / C_M_S))


def _setup(connection: Connection, science: Science, channel: Channel, as_of: datetime | None) -> str:
    frame = science.frame
    cards = SettingCards(frame.header, frame.path, frame.setting_cards)
    try:
        if science.request.setup is None:
            return setup_for_science(connection, frame.setup(channel), cards, as_of)
        return one_setup(connection, science.request.setup, as_of)
    except NoCalibration as failure:
        raise NoCalibration(f"{frame.path}: {failure}") from None


def _checked(connection: Connection, science: Science, channel: Channel, choice: Choice, rules: Rules) -> Calibration:
    frame = science.frame
    traced, dark = [], None
    if raw := channel.array.raw:
        from .raw_science import extracted_like_arc

        extracted, testimony, dark = extracted_like_arc(
            connection, frame, channel, raw, load_traces(connection, choice.id)
        )
        if extracted is None:
            raise _refusal(frame, channel, replace(choice, evidence=(testimony,)), False)
        orders = load_solution(connection, choice.id).orders
        channel, traced = replace(extracted, array=replace(extracted.array, stated_orders=orders)), [testimony]
    stated = stated_wavelengths(science.file, channel.array) if science.file and not raw else None
    hearings = [
        hear(
            frame,
            channel,
            stated,
            load_arc(connection, each, rules.replayed_at),
            science.request.reading,
            each == choice.id,
        )
        for each in filter(None, (choice.id, choice.second_id))
    ]
    objections = [each for hearing in hearings[1:] for each in hearing.evidence if each.says == CONTRADICTS]
    evidence = tuple(dict.fromkeys((*traced, *hearings[0].evidence, *objections)))
    if science.request.setup is not None:  # the user has spoken for the cards
        evidence = tuple(
            replace(e, says=DOUBTS) if (e.witness, e.says) == ("settings", CONTRADICTS) else e for e in evidence
        )
    choice = replace(choice, fit=verdict(evidence), evidence=evidence)
    numbers, laid = hearings[0].orders, [each.wavelengths for each in hearings if each.wavelengths is not None]
    possible = len(laid) == len(hearings)
    if numbers is None or not possible or (choice.fit == CONTRADICTED and not rules.force):
        raise _refusal(frame, channel, choice, possible)
    wavelengths = laid[0] + choice.second_weight * (laid[-1] - laid[0])
    warnings = [f"used by force, though {each.detail}" for each in evidence if each.says == CONTRADICTS]
    warnings += [each.detail for each in evidence if each.says == DOUBTS]
    if len(lacking := channel.rows[np.isnan(wavelengths).all(axis=1)]):
        warnings.append(f"WAVE is NaN in rows {lacking.tolist()}: the arc does not calibrate them")
    return Calibration(
        channel, replace(choice, warnings=(*choice.warnings, *warnings)), numbers, wavelengths, dark, hearings[0].errors
    )


def _refusal(frame: Frame, channel: Channel, choice: Choice, can_be_forced: bool) -> NoCalibration:
    against = [each for each in choice.evidence if each.says == CONTRADICTS]
    where = f"{frame.path}: " + (f"{channel.name}: " if channel.name else "")
    cure = against[0].cure + "; --force uses the arc all the same" * can_be_forced
    message = f"{where}solution {choice.id} is contradicted: {'; '.join(each.detail for each in against)}; {cure}"
    said = f"contradicted by the frame's {against[0].witness}"
    return NoCalibration(message, [replace(c, verdict=said) if c.verdict == "chosen" else c for c in choice.candidates])
