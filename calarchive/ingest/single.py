"""Solve one file, with no archive."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import BadRequest, NoAnswer
from ..files import check_target, path_text, write_file
from ..masters.prepared import Masters, traces_by_chip
from ..named import File
from ..options import ReadOptions, Settings
from ..outcome import WAITING, Outcome
from ..reading.content import read_bytes, read_content
from ..reading.fits.starts import OWN
from ..reading.frame import Channel, Frame
from ..reading.profiles.profile import own_profiles
from ..reading.read import parse_frame, read_frame
from ..solver.model.medium import Medium
from .solve import Method, solve_frame, with_profile_hints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SolvedFrame:
    """The result of `solve_file`: a frame, with the outcome of solving each of its channels."""

    frame: Frame
    """The frame as it was read, with its `path`, its `header` and any `notes`."""
    settings: Settings
    """The settings that were used, with any hints from the profile and the header."""
    channels: tuple[tuple[Channel, Outcome], ...]
    """Each channel, which has a `name`, with its outcome, which has a `solution` or a `refusal`."""

    def __repr__(self) -> str:
        solved = len(self.channels) - len(self.refusals())
        return f"<SolvedFrame: {self.frame.path}, {solved} of {len(self.channels)} channels solved>"

    def write(self, output: str | Path, *, medium: Medium = "vacuum", overwrite: bool = False) -> None:
        """Write the wavelengths and the matched lines of the solved channels to a FITS file.

        For a raw frame, the extracted orders are written too.

        Args:
            output: The file to write. It is gzipped if its name ends in .gz.
            medium: "vacuum" or "air". Wavelengths are in Å.
            overwrite: Replace the file if it exists. The input frame is never replaced.

        Raises:
            NoAnswer: No channel was solved.
            FileError: The file cannot be written or may not be replaced.
        """
        from ..exports.wave import solved_as_fits

        check_target(Path(output), overwrite, [self.frame.path])
        if len(self.refusals()) == len(self.channels):
            raise NoAnswer("\n".join(self.refusals()))
        write_file(Path(output), solved_as_fits(self.frame, self.channels, medium), overwrite)

    def plot(self, output: str | Path | None = None, *, diagnostics: bool = False, overwrite: bool = False) -> Figure:
        """Draw a page for each channel, with its lines, residuals and checks, and return the matplotlib figure.

        Args:
            output: A .png, .pdf or .svg file to save the figure to.
            diagnostics: Draw the solver's working instead.
            overwrite: Replace the file if it exists.

        Raises:
            BadRequest: The output has another suffix.
            FileError: The output cannot be written or may not be replaced.
            CalarchiveError: matplotlib is not installed.
        """
        from ..plots.gather import solved_subjects
        from ..plots.pages import draw_pages

        return draw_pages(solved_subjects(self.frame, self.channels), diagnostics, output, overwrite)

    def refusals(self) -> list[str]:
        """Return a message for each channel that was not solved, with the file, the channel and the cause."""
        named = ((f"{channel.name}: " if channel.name else "", outcome.refusal) for channel, outcome in self.channels)
        return [f"{self.frame.path}: {name}{refusal}" for name, refusal in named if refusal]


def solve_file(
    path: str | Path,
    *,
    reading: ReadOptions | None = None,
    settings: Settings | None = None,
    flat: str | Path | None = None,
) -> SolvedFrame:
    """Read an arc and solve each of its channels, without an archive. A raw frame is extracted first.

    Args:
        path: The arc's file.
        reading: Options for what the file does not say itself.
        settings: Hints for the solver. A comb or an etalon needs `start_from`.
        flat: A raw flat of the same size, along whose orders a raw arc is extracted.

    Returns:
        A `SolvedFrame`, whose `channels` are pairs of a channel and its `Outcome`. If the solver refuses a channel,
            nothing is raised: the outcome has a `refusal`, and its `solution` is None.

    Raises:
        FileError: A file cannot be read or understood.
        NoAnswer: The frame is not an arc, or no orders can be traced on the flat.
        BadRequest: `flat` is given, but the arc and the flat are not raw frames of the same size.
    """
    settings, reading, content = settings or Settings(), reading or ReadOptions(), read_content(Path(path))
    frame = parse_frame(Path(path), content, reading, own_profiles(reading.profiles))
    frame, method = frame.for_own_list() if settings.lines else frame, Method.of(settings, True, start_file(settings))
    if reason := frame.why_no_arc():
        cure = "; if the header is wrong, give --as-arc" if frame.channels[0].rows.size else ""
        raise NoAnswer(f"{frame.path}: {reason}{cure}")
    method = method if flat is None else replace(method, masters=_flat_for(frame, read_frame(flat, reading)))
    channels, modes = frame.channels, [each.name for each in frame.channels if each.has_modes]
    lamps = tuple(each for each in channels if each.may_be_arc and not each.has_modes)
    if modes and lamps and settings.start_from is None:
        note = f"not solved, for lack of --start-from: {', '.join(modes)}"
        frame, channels = replace(frame, notes=(*frame.notes, note)), lamps
    solved = solve_frame(replace(frame, channels=channels), content, method)
    lacking = "it is a comb or an etalon, which needs rough wavelengths: give --start-from, or ingest it"
    told = tuple((c, replace(each, refusal=lacking) if each.refusal == WAITING else each) for c, each in solved)
    return SolvedFrame(frame, with_profile_hints(settings, frame), told)


def start_file(settings: Settings) -> File | None:
    """Read the file that `settings.start_from` names, without unzipping it. Return None if it names no file."""
    if settings.start_from is None or settings.start_from == OWN:
        return None
    path = Path(settings.start_from)
    return File.of(path, path_text(path), read_bytes(path))


def _flat_for(arc: Frame, flat: Frame) -> Masters:
    """Trace the orders on a raw flat, and return them as the masters with which to extract the arc."""
    own, chips = ({each.name: each.array.raw for each in frame.channels if each.array.raw} for frame in (arc, flat))
    if not own or any(name not in chips or chips[name].pixels.shape != raw.pixels.shape for name, raw in own.items()):
        raise BadRequest(f"{flat.path}: --flat needs a raw arc, and a raw flat of the same size")
    traces = traces_by_chip(flat)
    if not any(traces.values()):
        raise NoAnswer(f"{flat.path}: no orders can be traced on it ({flat.channels[0].light_evidence})")
    return Masters((flat.sha256,), traces=traces)
