"""Solve the channels of a frame. No database is involved, so this can run in any process."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import solver
from ..errors import BadRequest, FileError, NoAnswer
from ..files import check_target, write_file
from ..options import ReadOptions, Settings
from ..outcome import Outcome
from ..reading.frame import Channel, Frame
from ..solver import LineList, Peaks, Result, Solution, SolveError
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
        line_list = (self.settings.lines or LineList.thar()).name
        write_file(Path(output), solved_as_fits(self.frame, self.channels, line_list, medium), overwrite)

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
    from ..reading.read import read_frame

    frame = read_frame(path, reading)
    if reason := frame.why_no_arc():
        cure = "; if the header is wrong, give --as-arc" if frame.channels[0].rows.size else ""
        raise NoAnswer(f"{frame.path}: {reason}{cure}")
    guide = None if flat is None else _flat_for(frame, read_frame(flat, reading))
    return solve_frame(frame, settings or Settings(), guide)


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
    try:
        outcomes = tuple(_solved(channel, settings, flat) for channel in frame.channels if channel.may_be_arc)
    except (ArithmeticError, LookupError, ValueError) as error:
        raise FileError(f"{frame.path}: the solver broke down on it ({error!r}); please report this") from error
    return SolvedFrame(frame, settings, outcomes)


def _solved(channel: Channel, settings: Settings, flat: Flat | None) -> tuple[Channel, Outcome]:
    if channel.array.raw is None:
        return channel, solve_channel(channel, settings)
    from .raw_arc import solve_raw_channel

    with _blas().limit(limits=1):
        return solve_raw_channel(channel, channel.array.raw, flat, partial(_solve, settings=settings))


def _solve(data: np.ndarray | Peaks, settings: Settings, start_from: Solution | None = None) -> Result:
    return solver.solve(data, settings.lines, m0=settings.m0, degrees=settings.degrees, start_from=start_from)


def solve_channel(channel: Channel, settings: Settings) -> Outcome:
    array, peaks = channel.array, channel.array.peaks
    if peaks is None:
        assert array.flux is not None
        error, mask, blaze = (None if a is None else a[channel.rows] for a in (array.error, array.mask, array.blaze))
        try:
            with _blas().limit(limits=1):
                peaks = solver.find_peaks(array.flux[channel.rows], error=error, mask=mask, blaze=blaze)
        except SolveError as refusal:
            return Outcome(None, str(refusal), None)
    return solve_peaks(peaks, channel.rows, array.shape[0], settings)


def solve_peaks(
    peaks: Peaks, rows: np.ndarray, n_rows: int, settings: Settings, start_from: Solution | None = None
) -> Outcome:
    """`rows` are where the channel lies among the `n_rows` of the file's array."""
    try:
        with _blas().limit(limits=1):
            result = _solve(peaks, settings, start_from)
    except SolveError as refusal:
        return Outcome(refusal.attempt and refusal.attempt.with_rows(rows, n_rows), str(refusal), peaks)
    return Outcome(result.with_rows(rows, n_rows), None, peaks)


@cache
def _blas() -> ThreadpoolController:
    """The matrices are small, so threads only slow them; and one thread gives the same bits on any number of cores."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
