"""`solve`, which runs the stages of the paper's section 3 in order."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from .attempts import (
    best_of,
    from_earlier_solution,
    from_search,
    has_wavelengths,
    passed,
    until_good,
    with_its_elements,
)
from .hints import Hints
from .judging import refusal
from .judging.attempt import Problem
from .lamps.linelist import LineList
from .lines.by_row import sort_into_rows
from .lines.centroids import find_peaks
from .model.peaks import Peaks
from .model.regression import check_hints
from .model.result import Result, SolveError
from .model.solution import Solution
from .refinement.detector import Known
from .retries import MIN_PEAKS, with_each_fibre
from .sparse import extended
from .start.search import Search


def solve(
    data: ArrayLike | Peaks,
    lines: LineList | None = None,
    *,
    error: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    blaze: ArrayLike | None = None,
    m0: int | None = None,
    degrees: tuple[int, int] | None = None,
    start_from: Solution | None = None,
    steps: Sequence[float] = (),
    likely_lamp: str | None = None,
    rigid: bool = False,
) -> Result:
    """Find the wavelength solution of an arc. No first guess is needed.

    Args:
        data: Extracted flux of shape (rows, pixels), in any orientation; or `Peaks` that are already measured.
        lines: The line list. By default, the built-in lamps are tried.
        error: The flux's 1σ error, in its shape and units. Like `mask` and `blaze`, it is ignored for `Peaks`.
        mask: True on bad pixels, in the flux's shape.
        blaze: The response that is still in the flux, in its shape.
        m0: The order number of the reddest row. It is seldom needed.
        degrees: The polynomial degrees in the pixel and in the order. By default, cross-validation chooses them. Giving
            them turns off the search for detector and brightness terms.
        start_from: An earlier solution of the same setup, which takes the place of the blind search. The checks stay
            the same.
        steps: The first pixel of each of a CCD's blocks, if they are known.
        likely_lamp: The name of a built-in lamp to try first, such as "UNe". It is ignored if `lines` is given.
        rigid: True if no part of a row can be displaced on its own, as holds for a raw frame that calarchive extracts.
            Then a stretch whose peaks do not match keeps its wavelengths, if the lines elsewhere fix the surface there.

    Returns:
        The solution, with its matched lines, checks and diagnostics. If the wavelengths are sure and the order numbers
        are not, the orders are all 0.

    Raises:
        SolveError: No solution was found, or the best one fails a check.
        ValueError: An array has the wrong shape, `m0` or `degrees` is out of range, or `likely_lamp` is unknown.
    """
    check_hints(m0, degrees)
    peaks = data if isinstance(data, Peaks) else find_peaks(data, error=error, mask=mask, blaze=blaze)
    if len(peaks) < MIN_PEAKS:
        raise SolveError("lines", f"only {len(peaks)} emission lines", "give a well-exposed, extracted arc", peaks)
    learned = (lines.detector, lines.brightness) if lines else (None, None)
    detector = Known(tuple(steps), *learned, rigid=rigid)
    withheld = bool(start_from and start_from.orders_withheld)
    hints = Hints(lines, m0, degrees, start_from and start_from.as_presumed(), detector, likely_lamp, withheld)
    try:
        result = with_each_fibre(_stages, peaks, hints)
    except SolveError as error:
        if m0 is not None or start_from or not (error.attempt and has_wavelengths(error.attempt)):
            raise
        return _orders_withheld(error.attempt)
    return _orders_withheld(result) if withheld and m0 is None else result


def _orders_withheld(result: Result) -> Result:
    """Return a result with its order numbers withheld, and the check of them left unmeasured."""
    checks = tuple(replace(each, value=None) if each.name == "order_offset" else each for each in result.checks)
    return replace(result, checks=checks).without_orders()


def _stages(peaks: Peaks, hints: Hints) -> Result:
    """Run the stages once, on the peaks as they are oriented. Return a result that passes, or raise `SolveError`."""
    lamps, blind, fixed_degrees = hints.lamps(), hints.earlier is None, hints.degrees is not None
    problem = Problem(
        peaks,
        sort_into_rows(peaks),
        len(lamps),
        hints.m0 if blind or hints.earlier_withheld else None,
        hints.degrees,
        hints.detector,
    )
    # Start: the overlaps, the scale and m0; or else an earlier solution.
    search = Search(problem.by_row, lamps, hints.m0)
    starts = (
        from_search(problem, search) if hints.earlier is None else from_earlier_solution(problem, lamps, hints.earlier)
    )
    # Grow each start over the frame, refine it and check it, until one is good.
    attempts = until_good(starts)
    if not attempts:
        raise refusal.no_start(peaks, search, not blind)
    if (best := best_of(attempts)) is None:
        raise refusal.no_model(peaks, fixed_degrees)
    # Find which gases and cathode the lamp holds.
    best = with_its_elements(problem, best) if hints.lines is None else best
    # Reach further, if it has few lines and stops short.
    if (further := extended(problem, best, attempts)) is not best:
        best = with_its_elements(problem, further) if hints.lines is None else further
    # The gate: every check must pass.
    if not passed(best):
        raise refusal.failed_check(peaks, best, fixed_degrees)
    return best
