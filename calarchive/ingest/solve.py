"""Solve the channels of a frame. No database is involved, so this can run in any process."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import solver
from ..errors import BadRequest, ContentNeeded, FileError
from ..light import COMB, ETALON
from ..masters.prepared import Masters
from ..named import File
from ..options import Settings
from ..outcome import WAITING, Outcome
from ..reading.frame import Channel, Frame
from ..reading.headers.lamps import kind_of_lamp
from ..solver import Peaks, Result, Solution, SolveError
from ..solver.lamps.modes import Cavity, Comb, are_evenly_spaced

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@dataclass(frozen=True, eq=False)
class Method:
    """The user's settings for solving a frame, with the starting wavelengths and the master frames to use."""

    settings: Settings
    start: str | np.ndarray | None = None
    """The wavelengths that `settings.start_from` names; or "own"."""
    overrule_light: bool = False
    """Whether `comb` or `etalon` holds even if the header names the other. It does if it was said of one frame."""
    masters: Masters = field(default_factory=Masters)
    start_file: File | None = None

    @classmethod
    def of(cls, settings: Settings, overrule_light: bool, start_file: File | None) -> Method:
        """Return the method for these settings. `start_file` is the file that they name as a start, if any."""
        from ..reading.fits.starts import OWN, parse_start

        if settings.start_from in (None, OWN):
            return cls(settings, settings.start_from and OWN, overrule_light)
        if start_file is None or start_file.content is None:
            raise ContentNeeded(f"{settings.start_from}: the start was named, but its content was not sent")
        return cls(settings, parse_start(start_file.path, start_file.content), overrule_light, start_file=start_file)


def with_profile_hints(settings: Settings, frame: Frame) -> Settings:
    """Return the settings with the profile's lamp and steps, and the header's lamp, where the user gave none."""
    likely = settings.likely_lamp or kind_of_lamp(frame.header, frame.lamp)
    settings = replace(settings, steps=settings.steps or frame.steps, likely_lamp=likely)
    try:
        return replace(settings, lamp=frame.lamp_kind) if settings.lines is None and frame.lamp_kind else settings
    except BadRequest as error:
        raise FileError(f"{frame.path}: by its profile: {error}") from None


def solve_frame(frame: Frame, content: bytes, method: Method) -> list[tuple[Channel, Outcome]]:
    """Solve each channel that may be an arc, and return it with its outcome. A raw channel is returned extracted."""
    from ..reading.fits.starts import with_starts

    method = replace(method, settings=with_profile_hints(method.settings, frame))
    frame = frame if method.start is None else with_starts(frame, content, method.start)
    try:
        return [_solved(frame, channel, method) for channel in frame.channels if channel.may_be_arc]
    except (ArithmeticError, LookupError, ValueError) as error:
        raise FileError(f"{frame.path}: the solver broke down on it ({error!r}); please report this") from error


def _solved(frame: Frame, channel: Channel, method: Method) -> tuple[Channel, Outcome]:
    """Solve one channel as a lamp, a comb or an etalon, and return it with its outcome. A raw one is extracted."""
    settings = method.settings
    if channel.array.raw is not None:
        from .raw_arc import solve_raw_channel

        with one_thread():
            return solve_raw_channel(
                channel, channel.array.raw, method.masters, partial(_solve, settings=settings, rigid=True)
            )
    try:
        peaks, has_modes = _peaks(channel, bool(settings.comb or settings.etalon))
    except SolveError as refusal:
        return channel, Outcome(None, str(refusal), None)
    if has_modes:
        return channel, _with_own_start(channel, peaks, _modes(frame, channel, method), settings)
    if channel.has_modes:
        return channel, Outcome(None, f"its header says {channel.light}, but it shows no evenly spaced lines", None)
    return channel, solve_lamp(peaks, channel.rows, channel.array.shape[0], settings)


def _peaks(channel: Channel, modes_expected: bool) -> tuple[Peaks, bool]:
    """Return a channel's peaks, and whether they are evenly spaced.

    The spacing decides what the source is, so `--comb` on a whole night leaves its lamps alone.
    """
    if modes_expected and not channel.has_modes:
        with suppress(SolveError):
            if are_evenly_spaced(peaks := measure(channel, True)):
                return peaks, True
    peaks = measure(channel, channel.has_modes)
    if not channel.has_modes and are_evenly_spaced(peaks):
        peaks = measure(channel, True)
    return peaks, are_evenly_spaced(peaks)


def _modes(frame: Frame, channel: Channel, method: Method) -> dict[str, Any]:
    """Return the `Outcome.modes` of a channel with evenly spaced lines: a comb's frequencies, or else an etalon.

    A comb whose frequencies are not known is solved as an etalon.
    """
    settings = method.settings
    said = COMB if settings.comb else ETALON if settings.etalon else None
    source = said if said and (method.overrule_light or not channel.has_modes) else channel.source
    frequencies = settings.comb or frame.comb_ghz
    return {COMB.name: list(frequencies)} if source == COMB and frequencies else {ETALON.name: True}


def _with_own_start(channel: Channel, peaks: Peaks, modes: dict[str, Any], settings: Settings) -> Outcome:
    """Solve a comb or an etalon from the channel's starting wavelengths. Without any, the refusal is `WAITING`."""
    from ..solver.modes import at_peaks

    start, n_rows = channel.array.own_wavelengths, channel.array.shape[0]
    if start is None:
        return Outcome(None, WAITING, peaks, modes)
    modes = modes | {"start": str(settings.start_from)}
    try:
        rough = at_peaks(peaks, start[channel.rows] if len(start) == n_rows else start)
    except SolveError as refusal:
        return Outcome(None, str(refusal), peaks, modes)
    return replace(solve_modes(peaks, channel.rows, n_rows, modes, settings, rough), start_wavelengths=rough)


def measure(channel: Channel, has_modes: bool) -> Peaks:
    """Find the peaks in a channel's flux, or return those that its file lists.

    `has_modes` says to expect the dense lines of a comb or an etalon.
    """
    array = channel.array
    if array.peaks is not None:
        return array.peaks
    assert array.flux is not None
    error, mask, blaze = (None if a is None else a[channel.rows] for a in (array.error, array.mask, array.blaze))
    with one_thread():
        return solver.find_peaks(array.flux[channel.rows], error=error, mask=mask, blaze=blaze, dense=has_modes)


def solve_lamp(
    peaks: Peaks, rows: Sequence[int] | np.ndarray, n_rows: int, settings: Settings, seed: Solution | None = None
) -> Outcome:
    """Solve a lamp's peaks, from the solution `seed` if one is given, and return the outcome.

    `rows` are where the channel lies among the `n_rows` of the file's array.
    """
    return _outcome(partial(_solve, peaks, settings, seed), peaks, np.asarray(rows), n_rows)


def solve_modes(
    peaks: Peaks,
    rows: Sequence[int] | np.ndarray,
    n_rows: int,
    modes: dict[str, Any],
    settings: Settings,
    start: Solution | np.ndarray,
    cavity: Cavity | None = None,
) -> Outcome:
    """Solve the peaks of a comb or an etalon from rough wavelengths, and return the outcome.

    `start` is a solution with the channel's rows, or a vacuum wavelength in Å for each peak. `rows` are where the
    channel lies among the `n_rows` of the file's array. `modes` is as in `Outcome`.
    """
    from ..solver.modes import solve_modes

    source = Comb(*modes[COMB.name]) if COMB.name in modes else cavity
    work = partial(solve_modes, peaks, start, source, settings.m0, settings.steps)
    return replace(_outcome(work, peaks, np.asarray(rows), n_rows), modes=modes)


def _solve(data: np.ndarray | Peaks, settings: Settings, seed: Solution | None = None, rigid: bool = False) -> Result:
    return solver.solve(
        data,
        settings.lines,
        m0=settings.m0,
        degrees=settings.degrees,
        start_from=seed,
        steps=settings.steps,
        likely_lamp=settings.likely_lamp,
        rigid=rigid,
    )


def _outcome(solve: partial[Result], peaks: Peaks, rows: np.ndarray, n_rows: int) -> Outcome:
    """Call `solve`, and return its result or its refusal as an outcome, with the rows of the file's array."""
    try:
        with one_thread():
            return Outcome(solve().with_rows(rows, n_rows), None, peaks)
    except SolveError as refusal:
        return Outcome(refusal.attempt and refusal.attempt.with_rows(rows, n_rows), str(refusal), peaks)


def one_thread() -> Any:
    """Return a context manager that limits BLAS and OpenMP to one thread.

    The matrices are small, so threads only slow them; and one thread gives the same bits on any number of cores.
    """
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    """Return the cached controller of the numerical libraries' thread pools."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
