"""Solve the channels of a frame. No database is involved, so this can run in any process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import solver
from ..errors import FileError, NoAnswer
from ..files import check_target, write_file
from ..options import ReadOptions, Settings
from ..outcome import Outcome
from ..reading.frame import Channel, Frame
from ..solver import LineList, Peaks, Result, Solution, SolveError
from ..solver.model.medium import Medium

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from threadpoolctl import ThreadpoolController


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
    path: str | Path, *, reading: ReadOptions | None = None, settings: Settings | None = None
) -> SolvedFrame:
    """Read and solve a frame without an archive. A channel that the solver refuses has a `refusal`."""
    from ..reading.read import read_frame

    frame = read_frame(path, reading)
    if reason := frame.why_no_arc():
        cure = "; if the header is wrong, give --as-arc" if frame.channels[0].rows.size else ""
        raise NoAnswer(f"{frame.path}: {reason}{cure}")
    return solve_frame(frame, settings or Settings())


def solve_frame(frame: Frame, settings: Settings) -> SolvedFrame:
    try:
        outcomes = tuple(
            (channel, solve_channel(channel, settings)) for channel in frame.channels if channel.may_be_arc
        )
    except (ArithmeticError, LookupError, ValueError) as error:
        raise FileError(f"{frame.path}: the solver broke down on it ({error!r}); please report this") from error
    return SolvedFrame(frame, settings, outcomes)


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
            result = solver.solve(
                peaks, settings.lines, m0=settings.m0, degrees=settings.degrees, start_from=start_from
            )
    except SolveError as refusal:
        return Outcome(refusal.attempt and _in_file_rows(refusal.attempt, rows, n_rows), str(refusal), peaks)
    return Outcome(_in_file_rows(result, rows, n_rows), None, peaks)


@cache
def _blas() -> ThreadpoolController:
    """The matrices are small, so threads only slow them; and one thread gives the same bits on any number of cores."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _in_file_rows(result: Result, rows: np.ndarray, n_rows: int) -> Result:
    if len(rows) == n_rows:
        return result
    own, shape = result.solution, (n_rows, result.solution.shape[1])
    orders, pixel_range = np.zeros(n_rows, int), np.full((n_rows, 2), np.nan)
    orders[rows], pixel_range[rows] = own.orders, own.pixel_range
    surfaces = tuple(replace(surface, rows=rows[surface.rows]) for surface in own.surfaces)
    return replace(
        result,
        solution=Solution(shape, orders, pixel_range, surfaces),
        lines=replace(result.lines, row=rows[result.lines.row]),
        peaks=replace(result.peaks, shape=shape, row=rows[result.peaks.row]),
    )
