"""The stages of the paper's section 3, in order."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from numpy.typing import ArrayLike

from . import ragged
from .growth.further_surfaces import first_group, group_from
from .growth.grow import ROW_SIGMA_PX
from .judging import refusal
from .judging.attempt import Problem, complete
from .lamps.catalogue import MIXED, TRIED, built_in
from .lamps.elements import elements_in
from .lamps.linelist import LineList
from .lines.by_row import sort_into_rows
from .lines.centroids import find_peaks
from .lines.interleaving import rows_per_order
from .model.peaks import Peaks
from .model.regression import check_hints
from .model.result import Result, SolveError
from .model.solution import Solution
from .orientation import Turn
from .refinement.detector import Known
from .start.known_surface import seed_from_solution
from .start.search import Search

# The gate asks for as many lines.
MIN_PEAKS = 25
# Seeds that are grown to the end. If that many fail, the fault is the frame's.
MAX_ATTEMPTS = 3
# Seeds that lead to no more than chance do not count toward that, up to this many: each lamp has its own.
MAX_FALSE_STARTS = 4
# Rows that stand this far off their surface were shifted one by one.
RAGGED_PX = 0.2
# For pipelines that shift each order by an amount of its own.
LOOSE_ROW_SIGMA_PX = 2.0
# An accepted result that covers this much ends the search; a poorer one waits to see if another seed does better.
GOOD_COVERAGE = 0.88
# A spent ThAr lamp shows argon lines that the list of gases lacks. If that list has this share of them, it is no ThAr.
AS_MANY = 0.9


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
) -> Result:
    """Find the wavelength solution of an arc, or raise `SolveError`.

    `data` is extracted flux of (rows, pixels) in any orientation, or `Peaks`; `error`, `mask` and `blaze` are as for
    `find_peaks`. Without `lines`, the built-in lamps are tried. `m0`, the order number of the reddest row, is seldom
    needed. `degrees`, in the pixel and the order, replace those that cross-validation would choose. With
    `start_from`, an earlier solution of the same setup takes the place of the blind search; the checks stay the same.
    `steps` are the first pixels of a CCD's blocks, if they are known.
    """
    check_hints(m0, degrees)
    peaks = data if isinstance(data, Peaks) else find_peaks(data, error=error, mask=mask, blaze=blaze)
    if len(peaks) < MIN_PEAKS:
        raise SolveError("lines", f"only {len(peaks)} emission lines", "give a well-exposed, extracted arc", peaks)
    turn = Turn.for_peaks(peaks)
    try:
        return _turned(turn, peaks, lines, m0, degrees, start_from, steps)
    except SolveError as error:
        # Growth is a little path-dependent, so a frame that only fell short of coverage is tried from its other side.
        if not error.attempt or [each.name for each in error.attempt.checks if not each.passed] != ["coverage"]:
            raise
        return _turned(Turn(not turn.rows, not turn.pixels), peaks, lines, m0, degrees, start_from, steps)


def _turned(
    turn: Turn,
    peaks: Peaks,
    lines: LineList | None,
    m0: int | None,
    degrees: tuple[int, int] | None,
    start_from: Solution | None,
    steps: Sequence[float],
) -> Result:
    known = turn.known(Known(tuple(steps), *((lines.detector, lines.brightness) if lines else ())), peaks.shape[1])
    earlier = None if start_from is None else turn.solution(start_from)
    try:
        return turn.result(
            _either_way(turn.peaks(peaks), partial(_solve, lines=lines, m0=m0, degrees=degrees, earlier=earlier), known)
        )
    except SolveError as error:
        raise SolveError(
            error.stage, error.cause, error.advice, peaks, error.attempt and turn.result(error.attempt)
        ) from None


def _either_way(peaks: Peaks, solver: Callable[[Peaks, Known], Result], known: Known) -> Result:
    """Rows of unequal length lie on the detector as they are stored, or were each stored from their own first pixel."""
    by = ragged.slides(peaks)
    if by is None:
        return solver(peaks, known)
    results, errors = {}, []
    for is_slid in (False, True):
        try:
            results[is_slid] = solver(ragged.slid(peaks, by), Known(shared=False)) if is_slid else solver(peaks, known)
        except SolveError as error:
            errors.append(error)
        if False in results and ragged.is_plain(results[False], by) and _is_good(results[False]):
            break
    if not results:
        raise errors[0]
    if len(results) == 2 and ragged.numbered_differently(*results.values()):
        is_slid = min(
            results, key=lambda each: (len(results[each].solution.surfaces), ragged.unevenness(results[each]))
        )
    else:
        is_slid = _best(results.values()) is results.get(True)
    return ragged.slid_back(results[True], peaks, by) if is_slid else results[False]


def _solve(
    peaks: Peaks,
    known: Known,
    lines: LineList | None,
    m0: int | None,
    degrees: tuple[int, int] | None,
    earlier: Solution | None,
) -> Result:
    lamps: Sequence[Callable[[], LineList]]
    lamps = [partial(built_in, name) for name in TRIED] if lines is None else [lambda: lines]
    problem = Problem(peaks, sort_into_rows(peaks), len(lamps), m0 if earlier is None else None, degrees, known)
    search = Search(problem.by_row, lamps, m0)
    attempts = _until_good(_blind(problem, search) if earlier is None else _seeded(problem, lamps, earlier))
    best = _best(attempts)
    if not attempts:
        raise refusal.no_start(peaks, search, earlier is not None)
    if best is None:
        raise refusal.no_model(peaks, degrees is not None)
    best = _with_its_elements(problem, best) if lines is None else best
    if not _passed(best):
        raise refusal.failed_check(peaks, best, degrees is not None)
    return best


def _again(problem: Problem, result: Result, lines: LineList) -> Result | None:
    seed, stride = seed_from_solution(result.solution), rows_per_order(problem.by_row)
    group = first_group(problem.by_row, lines, seed, stride, ROW_SIGMA_PX)
    return complete(problem, group) if group else None


def _with_its_elements(problem: Problem, result: Result) -> Result:
    """A lamp that shows only gas may hold others than the one that gave the start, and seldom holds them all."""
    if result.check("gas_only_share").value is None:
        return result
    mixed = result if result.line_list is built_in(MIXED) else _again(problem, result, built_in(MIXED))
    named = _again(problem, result, built_in(lamp)) if (lamp := elements_in(mixed or result)) else None
    if named and _passed(named) and (result.line_list is built_in(MIXED) or named.n_lines > AS_MANY * result.n_lines):
        return named
    return _best([result, named]) or result


def _blind(problem: Problem, search: Search) -> Iterator[Result | None]:
    """One entry for each seed that proves true; None where no model then fits."""
    for candidate in search.candidates():
        tries = []
        for row_sigma_px in (ROW_SIGMA_PX, LOOSE_ROW_SIGMA_PX):
            if group := first_group(problem.by_row, candidate.lines, candidate.seed, candidate.stride, row_sigma_px):
                tries.append(result := complete(problem, group))
                if result and _is_good(result) and not _is_ragged(result.solution):
                    break
        if tries:
            best = _best(tries)
            if best and _passed(best) and best.check("gas_only_share").value is None:
                search.lamps = [next(lamp for lamp in search.lamps if lamp().name == candidate.lines.name)]
            yield best and replace(best, diagnostics=best.diagnostics | candidate.diagnostics)


def _seeded(problem: Problem, lamps: Sequence[Callable[[], LineList]], earlier: Solution) -> Iterator[Result]:
    for lamp in lamps:
        group = group_from(problem.by_row, lamp(), earlier)
        if result := group and complete(problem, group):
            yield replace(result, seeded=True)


def _until_good(attempts: Iterable[Result | None]) -> list[Result | None]:
    made, true = [], 0
    for result in attempts:
        made.append(result)
        true += bool(result and (result.check("significance_sigma").passed or len(made) > MAX_FALSE_STARTS))
        if result and (_is_good(result) or true == MAX_ATTEMPTS):
            break
    return made


def _passed(result: Result) -> bool:
    return all(check.passed for check in result.checks)


def _is_good(result: Result) -> bool:
    return _passed(result) and (result.check("coverage").value or 0) >= GOOD_COVERAGE


def _is_ragged(solution: Solution) -> bool:
    """Does it look as if every row had a shift of its own?"""
    surface = solution.surfaces[0]
    per_px = abs(surface.coefficients[0, 1]) * 2 / solution.shape[1]
    return len(solution.surfaces) > 2 or (
        surface.row_terms is not None and surface.row_terms[:, 0].std() > RAGGED_PX * per_px
    )


def _best(results: Iterable[Result | None]) -> Result | None:
    return max(filter(None, results), key=lambda r: (_passed(r), r.check("significance_sigma").value), default=None)
