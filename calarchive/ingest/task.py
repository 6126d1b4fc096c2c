"""The part of an ingest that needs no database, and so can run in a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError
from ..named import File
from ..options import ReadOptions
from ..outcome import Outcome
from ..reading.frame import ARC, DOUBTFUL, Channel, Frame
from ..reading.profiles.profile import Profile
from ..reading.read import parse_frame
from ..solver.lamps.catalogue import OH, source_of
from ..store.files import Packed, pack
from .night import facts_of
from .raw_arc import NO_LIGHT
from .report import SKIPPED, FileReport
from .solve import Method, solve_frame

PART_UNSOLVED = (
    "its HDUs were joined by DETSEC, but one has no solved order; if they are separate chips, ingest each with --hdu"
)


@dataclass(frozen=True, eq=False)
class Sorted:
    """A frame that is not solved at first sight: a bias, a dark or a flat, or a raw arc that waits for those."""

    frame: Frame
    facts: dict[str, Any]
    """What its pixels have shown, from `night.facts_of`."""
    packed: Packed


@dataclass(frozen=True, eq=False)
class SolvedArc:
    """An arc with the outcome of each channel, ready to be stored. It holds no pixel arrays."""

    frame: Frame
    channels: Sequence[tuple[Channel, Outcome]]
    packed: Packed | None = None
    """Its file, unless the archive has that already."""


@dataclass(frozen=True, eq=False)
class NoArcYet:
    """A raw frame that could not be solved, with or without these flats and darks."""

    frame: Frame
    flats: tuple[str, ...]
    report: FileReport


def read_and_solve(
    file: File, reading: ReadOptions, own: list[Profile], method: Method
) -> SolvedArc | Sorted | FileReport:
    """Read a file, and solve it if it is an extracted arc. This is the first pass of an ingest.

    Return a `SolvedArc`; a `Sorted` for a bias, a dark, a flat or a raw arc; or the report on a file that is skipped.
    """
    assert file.content is not None
    frame, path = read(file, reading, own, method), file.path
    first, reason = frame.channels[0], frame.why_no_arc()
    raw = first.array.raw
    if first.is_night_frame:
        try:
            frame.identified()
        except FileError as error:
            return _skipped(path, f"a {first.light} that cannot be used: {str(error).removeprefix(f'{path}: ')}")
        return Sorted(_bare_frame(frame), facts_of(frame, first.light), pack(file.sha256, file.content))
    if not reason and first.light == DOUBTFUL and not (frame.observed_at and frame.instrument):
        reason = f"not an arc by its header ({first.light_evidence})"
    if reason:
        return _skipped(path, reason)
    frame.identified()
    if raw:
        return Sorted(_bare_frame(frame), {}, pack(file.sha256, file.content))
    found = _unless_sky(frame, solve_frame(frame, file.content, method), method)
    return replace(found, packed=pack(file.sha256, file.content)) if isinstance(found, SolvedArc) else found


def extract_and_solve(
    file: File, reading: ReadOptions, own: list[Profile], method: Method
) -> SolvedArc | NoArcYet | FileReport:
    """Extract and solve a raw frame. This is the second pass of an ingest.

    Return a `SolvedArc`; a `NoArcYet` if the frame is refused and is not known to be an arc; or the report on a frame
    that is skipped because it shows only the sky.
    """
    assert file.content is not None
    frame = read(file, reading, own, method)
    solved = with_orders(solve_frame(frame, file.content, method))
    channel, outcome = min(solved, key=lambda each: bool(each[1].refusal))
    is_dead_lamp = outcome.refusal == NO_LIGHT and channel.light == ARC
    if outcome.refusal and not is_dead_lamp and (channel.array.traces is None or channel.light == DOUBTFUL):
        report = _skipped(file.path, f"not an arc ({channel.light_evidence}): {outcome.refusal}")
        return NoArcYet(_bare_frame(frame), (*method.masters.flats, *method.masters.darks), report)
    if blank := [each.name for each in frame.channels if each.name not in [own.name for own, _ in solved]]:
        frame = replace(frame, notes=(*frame.notes, f"no orders show on the chip {', '.join(blank)}"))
    frame = replace(frame, notes=(*frame.notes, *_parts_without_orders(frame.channels[0], channel)))
    return _unless_sky(frame, solved, method)


def _parts_without_orders(as_read: Channel, solved: Channel) -> list[str]:
    """Return a note if HDUs were joined by DETSEC, and no order was solved in one of them."""
    raw, traces = as_read.array.raw, solved.array.traces
    if not (raw and raw.seams and traces):
        return []
    seams = raw.seams[traces.axis - 1]
    is_whole = len(set(np.searchsorted(seams, traces.centre[:, 0]))) > len(seams)
    return [] if is_whole else [PART_UNSOLVED]


def with_orders(solved: list[tuple[Channel, Outcome]]) -> list[tuple[Channel, Outcome]]:
    """Return a raw frame's channels less the chips that show no orders, unless none does."""
    return [each for each in solved if each[0].array.traces] or solved


def read(file: File, reading: ReadOptions, own: list[Profile], method: Method) -> Frame:
    """Parse a file's content into a frame, which is adapted to the user's own line list if one is given."""
    assert file.content is not None
    frame = replace(parse_frame(file.path, file.content, reading, own), place=file.place)
    return frame.for_own_list() if method.settings.lines else frame


def _unless_sky(frame: Frame, solved: list[tuple[Channel, Outcome]], method: Method) -> SolvedArc | FileReport:
    """Return the solved arc, or a report that skips it if it shows the OH sky and nothing calls it a calibration.

    Any long infrared exposure shows the sky's lines, so they alone do not make it a calibration.
    """
    found_by_itself = method.settings.lines is None and not frame.lamp_kind
    for channel, outcome in solved:
        if found_by_itself and channel.light != ARC and outcome.result and source_of(outcome.result.line_list) == OH:
            cure = "if it is one, give --lamp OH or --as-arc"
            return _skipped(frame.path, f"it shows the OH sky, but its header does not call it a calibration; {cure}")
    return SolvedArc(replace(frame, channels=()), [(_bare_channel(channel), outcome) for channel, outcome in solved])


def _skipped(path: Path, reason: str) -> FileReport:
    return FileReport(path, SKIPPED, f"{path}: skipped: {reason}")


def _bare_frame(frame: Frame) -> Frame:
    """Return the frame without its pixel arrays."""
    return replace(frame, channels=tuple(map(_bare_channel, frame.channels)))


def _bare_channel(channel: Channel) -> Channel:
    """Return the channel without its pixel arrays, which need not be sent back from a worker."""
    return replace(
        channel,
        array=replace(channel.array, flux=None, error=None, mask=None, blaze=None, raw=None, own_wavelengths=None),
    )
