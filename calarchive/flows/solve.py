"""Solve the channels of a frame. No database is involved, so this can run in any process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import solver
from ..errors import BadRequest, FileError, NoAnswer
from ..files import check_target, write_file
from ..options import ReadOptions, Settings
from ..outcome import WAITING, Outcome
from ..reading.frame import ARC, DENSE, UNKNOWN, Channel, Frame
from ..solver import Peaks, Result, Solution, SolveError
from ..solver.model.medium import Medium

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from threadpoolctl import ThreadpoolController

    from .raw_arc import Flat


@dataclass(frozen=True, eq=False)
class SolvedFrame:
    frame: Frame
    settings: Settings
    channels: tuple[tuple[Channel, Outcome], ...]

    def write(self, output: str | Path, *, medium: Medium = "vacuum", overwrite: bool = False) -> None:
        """Write the accepted channels as FITS. `NoAnswer` if there are none."""
        from ..products.wave import solved_as_fits

        check_target(Path(output), overwrite, [self.frame.path])
        if len(self.refusals()) == len(self.channels):
            raise NoAnswer("\n".join(self.refusals()))
        write_file(Path(output), solved_as_fits(self.frame, self.channels, medium), overwrite)

    def plot(self, output: str | Path | None = None, *, diagnostics: bool = False, overwrite: bool = False) -> Figure:
        """A page for each channel."""
        from ..plots.pages import draw_pages
        from .plot import solved_subjects

        return draw_pages(solved_subjects(self.frame, self.channels), diagnostics, output, overwrite)

    def refusals(self) -> list[str]:
        named = ((f"{channel.name}: " if channel.name else "", outcome.refusal) for channel, outcome in self.channels)
        return [f"{self.frame.path}: {name}{refusal}" for name, refusal in named if refusal]


def solve_file(
    path: str | Path,
    *,
    reading: ReadOptions | None = None,
    settings: Settings | None = None,
    flat: str | Path | None = None,
) -> SolvedFrame:
    """Read and solve a frame without an archive. A channel that the solver refuses has a `refusal`.

    A raw frame is extracted first, along the orders of `flat` if that is given.
    """
    from ..reading.content import read_content
    from ..reading.profile import own_profiles
    from ..reading.read import parse_frame, read_frame

    settings, reading, content = settings or Settings(), reading or ReadOptions(), read_content(Path(path))
    frame = parse_frame(Path(path), content, reading, own_profiles(reading.profiles))
    frame = ready_to_solve(frame, content, settings, start_of(settings))
    if reason := frame.why_no_arc():
        cure = "; if the header is wrong, give --as-arc" if frame.channels[0].rows.size else ""
        raise NoAnswer(f"{frame.path}: {reason}{cure}")
    guide = None if flat is None else _flat_for(frame, read_frame(flat, reading))
    dense = [each.name for each in frame.channels if each.light in DENSE]
    lamps = tuple(each for each in frame.channels if each.may_be_arc and each.light not in DENSE)
    if dense and lamps and settings.start_from is None:
        frame = replace(frame, notes=(*frame.notes, f"not solved, for lack of --start-from: {', '.join(dense)}"))
        return replace(solve_frame(replace(frame, channels=lamps), settings, guide), frame=frame)
    solved = solve_frame(frame, settings, guide)
    lacking = "it is a comb or an etalon, which needs rough wavelengths: give --start-from, or ingest it"
    told = tuple(
        (c, replace(each, refusal=lacking) if each.refusal == WAITING else each) for c, each in solved.channels
    )
    return replace(solved, channels=told)


def start_of(settings: Settings) -> str | np.ndarray | None:
    from ..reading.starts import OWN, read_start

    if settings.start_from is None:
        return None
    return OWN if settings.start_from == OWN else read_start(Path(settings.start_from))


def ready_to_solve(frame: Frame, content: bytes, settings: Settings, start: str | np.ndarray | None) -> Frame:
    """With what the user says of combs and etalons. That is for channels whose light the header leaves open."""
    from ..reading.starts import with_starts

    if settings.comb or settings.etalon:
        said, named = "comb" if settings.comb else "etalon", any(each.light in DENSE for each in frame.channels)
        lights = (*DENSE, *(() if named else (UNKNOWN, ARC)))
        frame = replace(
            frame, channels=tuple(replace(c, light=said) if c.light in lights else c for c in frame.channels)
        )
    return frame if start is None else with_starts(frame, content, start)


def _flat_for(arc: Frame, flat: Frame) -> Flat:
    from ..solver.raw import trace_flat
    from .raw_arc import Flat

    own, raw = arc.channels[0].array.raw, flat.channels[0].array.raw
    if own is None or raw is None or raw.pixels.shape != own.pixels.shape:
        raise BadRequest(f"{flat.path}: a flat serves only a raw arc, and must be a raw frame of the same size")
    if (traces := trace_flat(raw.levelled, raw.looks)) is None:
        raise NoAnswer(f"{flat.path}: no orders can be traced on it ({flat.channels[0].light_evidence})")
    return Flat(flat.sha256, traces)


def solve_frame(frame: Frame, settings: Settings, flat: Flat | None = None) -> SolvedFrame:
    settings = replace(settings, steps=settings.steps or frame.steps)
    comb = settings.comb or frame.comb_ghz
    if settings.lines is None and frame.lamp_kind:
        try:
            settings = replace(settings, lamp=frame.lamp_kind)
        except BadRequest as error:
            raise FileError(f"{frame.path}: by its profile: {error}") from None
    try:
        outcomes = tuple(_solved(channel, settings, flat, comb) for channel in frame.channels if channel.may_be_arc)
    except (ArithmeticError, LookupError, ValueError) as error:
        raise FileError(f"{frame.path}: the solver broke down on it ({error!r}); please report this") from error
    return SolvedFrame(frame, settings, outcomes)


def _solved(
    channel: Channel, settings: Settings, flat: Flat | None, comb: tuple[float, float] | None
) -> tuple[Channel, Outcome]:
    if channel.array.raw is None:
        return channel, solve_channel(channel, settings, comb)
    from .raw_arc import solve_raw_channel

    with one_thread():
        return solve_raw_channel(channel, channel.array.raw, flat, partial(_solve, settings=settings))


def _solve(data: np.ndarray | Peaks, settings: Settings, start_from: Solution | None = None) -> Result:
    return solver.solve(
        data, settings.lines, m0=settings.m0, degrees=settings.degrees, start_from=start_from, steps=settings.steps
    )


def solve_channel(channel: Channel, settings: Settings, comb: tuple[float, float] | None = None) -> Outcome:
    """A comb whose frequencies are not known is solved as an etalon, and so is any frame of evenly spaced lines."""
    from ..solver.lamps.modes import are_evenly_spaced

    array, dense = channel.array, channel.light in DENSE
    try:
        peaks = measure(channel, dense)
        if not dense and are_evenly_spaced(peaks):
            dense, peaks = True, measure(channel, True)
    except SolveError as refusal:
        return Outcome(None, str(refusal), None)
    if not dense:
        return solve_peaks(peaks, channel.rows, array.shape[0], settings)
    modes: dict[str, Any] = {"comb": list(comb)} if comb and channel.light == "comb" else {"etalon": True}
    if not are_evenly_spaced(peaks):
        return Outcome(None, f"its header says {channel.light}, but it shows no evenly spaced lines", None)
    if array.own_wavelengths is None:
        return Outcome(None, WAITING, peaks, modes)
    from .dense import solve_dense

    start = array.own_wavelengths
    start = start[channel.rows] if len(start) == array.shape[0] else start
    with one_thread():
        modes |= {"start": str(settings.start_from)}
        return solve_dense(peaks, channel.rows, array.shape[0], modes, start, None, settings.m0, settings.steps)


def measure(channel: Channel, dense: bool) -> Peaks:
    array = channel.array
    if array.peaks is not None:
        return array.peaks
    assert array.flux is not None
    error, mask, blaze = (None if a is None else a[channel.rows] for a in (array.error, array.mask, array.blaze))
    with one_thread():
        return solver.find_peaks(array.flux[channel.rows], error=error, mask=mask, blaze=blaze, dense=dense)


def one_thread() -> Any:
    return _blas().limit(limits=1)


def solve_peaks(
    peaks: Peaks, rows: np.ndarray, n_rows: int, settings: Settings, start_from: Solution | None = None
) -> Outcome:
    """`rows` are where the channel lies among the `n_rows` of the file's array."""
    try:
        with one_thread():
            result = _solve(peaks, settings, start_from)
    except SolveError as refusal:
        return Outcome(refusal.attempt and refusal.attempt.with_rows(rows, n_rows), str(refusal), peaks)
    return Outcome(result.with_rows(rows, n_rows), None, peaks)


@cache
def _blas() -> ThreadpoolController:
    """The matrices are small, so threads only slow them; and one thread gives the same bits on any number of cores."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
