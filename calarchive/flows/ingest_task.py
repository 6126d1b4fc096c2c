"""The part of an ingest that needs no database, and so can run in a worker."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..options import ReadOptions, Settings
from ..reading.frame import ARC, DOUBTFUL, Channel, Frame
from ..reading.profile import Profile
from ..reading.read import parse_frame
from ..solver.lamps.catalogue import OH, source_of
from ..solver.model.traces import Traces
from ..solver.raw import trace_flat
from .raw_arc import Flat
from .solve import SolvedFrame, ready_to_solve, solve_frame

STORED, DUPLICATE, SKIPPED, FAILED = "stored", "duplicate", "skipped", "failed"


@dataclass(frozen=True)
class FileReport:
    path: Path
    outcome: str
    """"stored", "duplicate", "skipped" (not an arc, which is no error) or "failed"."""
    message: str
    """One line, which names the file."""
    notes: tuple[str, ...] = ()
    """What was assumed in reading it."""
    frame_id: int | None = None


@dataclass(frozen=True, eq=False)
class Surveyed:
    """A raw frame that is not solved at first sight: a bias, a dark or a flat, or an arc that waits for those."""

    frame: Frame
    traces: Traces | None = None


def read_and_solve(
    path: Path, content: bytes, reading: ReadOptions, own: list[Profile], settings: Settings, start: Any = None
) -> SolvedFrame | Surveyed | FileReport:
    frame = ready_to_solve(parse_frame(path, content, reading, own), content, settings, start)
    first, reason = frame.channels[0], frame.why_no_arc()
    raw = first.array.raw
    if raw and first.light in ("bias", "dark", "flat") and frame.observed_at and frame.instrument:
        return Surveyed(_bare_frame(frame), trace_flat(raw.levelled, raw.looks) if first.light == "flat" else None)
    if not reason and first.light == DOUBTFUL and not (frame.observed_at and frame.instrument):
        reason = f"not an arc by its header ({first.light_evidence})"
    if reason:
        return FileReport(path, SKIPPED, f"{path}: skipped: {reason}")
    frame.identified()
    return Surveyed(_bare_frame(frame)) if raw else _unless_sky(solve_frame(frame, settings))


def extract_and_solve(
    path: Path, content: bytes, reading: ReadOptions, own: list[Profile], settings: Settings, flat: Flat | None
) -> SolvedFrame | FileReport:
    """A raw frame that is refused is stored only if it is an arc after all."""
    solved = solve_frame(parse_frame(path, content, reading, own), settings, flat)
    for channel, outcome in solved.channels:
        if outcome.refusal and (channel.array.traces is None or channel.light == DOUBTFUL):
            return FileReport(
                path, SKIPPED, f"{path}: skipped: not an arc ({channel.light_evidence}): {outcome.refusal}"
            )
    return _unless_sky(solved)


def _unless_sky(solved: SolvedFrame) -> SolvedFrame | FileReport:
    """Any long infrared exposure shows the sky's lines, so they alone do not make it a calibration."""
    path, found_by_itself = solved.frame.path, solved.settings.lines is None
    for channel, outcome in solved.channels:
        if found_by_itself and channel.light != ARC and outcome.result and source_of(outcome.result.line_list) == OH:
            cure = "if it is one, give --lamp OH or --as-arc"
            return FileReport(
                path, SKIPPED, f"{path}: skipped: it shows the OH sky, and nothing calls it a calibration; {cure}"
            )
    return _bare(solved)


def _bare(solved: SolvedFrame) -> SolvedFrame:
    """The pixels need not travel back."""
    channels = tuple((_bare_channel(channel), outcome) for channel, outcome in solved.channels)
    return SolvedFrame(replace(solved.frame, channels=()), Settings(), channels)


def _bare_frame(frame: Frame) -> Frame:
    return replace(frame, channels=tuple(map(_bare_channel, frame.channels)))


def _bare_channel(channel: Channel) -> Channel:
    return replace(
        channel,
        array=replace(channel.array, flux=None, error=None, mask=None, blaze=None, raw=None, own_wavelengths=None),
    )
