"""Run the stages in the solver's own orientation, and again in others, or on one fibre, where that may help."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from . import ragged
from .attempts import best_of, has_wavelengths, is_good
from .hints import Hints
from .lines.by_row import sort_into_rows
from .lines.interleaving import rows_per_order
from .model.peaks import Peaks
from .model.result import Result, SolveError
from .orientation import Turn
from .refinement.detector import Known

# The gate asks for as many lines.
MIN_PEAKS = 25
Stages = Callable[[Peaks, Hints], Result]


def with_each_fibre(stages: Stages, peaks: Peaks, hints: Hints) -> Result:
    """Solve the whole frame. If it has several fibres and gives no start, start from a fibre that is solved alone."""
    try:
        return in_each_orientation(stages, peaks, hints)
    except SolveError as error:
        is_answered = hints.earlier is not None or (error.attempt and has_wavelengths(error.attempt))
        stride = 1 if is_answered else rows_per_order(sort_into_rows(peaks))
        for fibre in range(stride if stride > 1 else 0):
            if len(alone := _one_fibre(peaks, fibre, stride)) >= MIN_PEAKS:
                with suppress(SolveError):
                    start = in_each_orientation(stages, alone, hints).solution
                    return replace(in_each_orientation(stages, peaks, replace(hints, earlier=start)), seeded=False)
        raise


def _one_fibre(peaks: Peaks, fibre: int, stride: int) -> Peaks:
    """Return the peaks of every `stride`-th row, starting at row `fibre`, as a frame of their own."""
    own = peaks[peaks.row % stride == fibre]
    shape = len(range(fibre, peaks.shape[0], stride)), peaks.shape[1]
    return replace(
        own, shape=shape, row=own.row // stride, extent=None if own.extent is None else own.extent[fibre::stride]
    )


def in_each_orientation(stages: Stages, peaks: Peaks, hints: Hints) -> Result:
    """Solve in the standard orientation, and in the opposite one if the only check that fails is coverage."""
    turn = Turn.for_peaks(peaks)
    try:
        return _turned(stages, peaks, hints, turn)
    except SolveError as error:
        # Growth is a little path-dependent, so a frame that only fell short of coverage is tried from its other side.
        if not error.attempt or [each.name for each in error.attempt.checks if not each.passed] != ["coverage"]:
            raise
        return _turned(stages, peaks, hints, Turn(not turn.rows, not turn.pixels))


def _turned(stages: Stages, peaks: Peaks, hints: Hints, turn: Turn) -> Result:
    """Solve the frame mirrored by `turn`, and mirror the result, or a refusal's attempt, back."""
    earlier = None if hints.earlier is None else turn.solution(hints.earlier)
    hints = replace(hints, earlier=earlier, detector=turn.known(hints.detector, peaks.shape[1]))
    try:
        return turn.result(_in_each_alignment(stages, turn.peaks(peaks), hints))
    except SolveError as error:
        attempt = error.attempt and turn.result(error.attempt)
        raise SolveError(error.stage, error.cause, error.advice, peaks, attempt) from None


def _in_each_alignment(stages: Stages, peaks: Peaks, hints: Hints) -> Result:
    """Solve the rows as they are stored, and also with their ragged ends lined up if that may be better.

    Rows of unequal length lie on the detector as they are stored, or were each stored from their own first pixel. The
    better result is returned, in the stored pixels.
    """
    by = ragged.slides(peaks)
    if by is None:
        return stages(peaks, hints)
    results, errors = {}, []
    for is_slid in (False, True):
        try:
            results[is_slid] = (
                stages(ragged.slid(peaks, by), replace(hints, detector=Known(shared=False, rigid=hints.detector.rigid)))
                if is_slid
                else stages(peaks, hints)
            )
        except SolveError as error:
            errors.append(error)
        if False in results and ragged.is_plain(results[False], by) and is_good(results[False]):
            break
    if not results:
        best = best_of(each.attempt for each in errors)
        if best and best is errors[1].attempt and has_wavelengths(best):
            raise SolveError(
                errors[1].stage, errors[1].cause, errors[1].advice, peaks, ragged.slid_back(best, peaks, by)
            )
        raise errors[0]
    if len(results) == 2 and ragged.numbered_differently(*results.values()):
        is_slid = min(
            results, key=lambda each: (len(results[each].solution.surfaces), ragged.unevenness(results[each]))
        )
    else:
        is_slid = best_of(results.values()) is results.get(True)
    return ragged.slid_back(results[True], peaks, by) if is_slid else results[False]
