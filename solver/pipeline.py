"""The stages of the paper's section 3, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from numpy.typing import ArrayLike

from .growth.further_surfaces import first_group, group_from
from .growth.grow import ROW_SIGMA_PX
from .judging import refusal
from .judging.attempt import Problem, complete
from .lamps.linelist import LineList
from .lines.by_row import sort_into_rows
from .lines.centroids import find_peaks
from .model.peaks import Peaks
from .model.regression import check_hints
from .model.result import Result, SolveError
from .model.solution import Solution
from .start.search import Search

# The gate asks for as many lines.
MIN_PEAKS = 25
# Seeds that are grown to the end. If that many fail, the fault is the frame's.
MAX_ATTEMPTS = 3
# Rows that stand this far off their surface were shifted one by one.
RAGGED_PX = 0.2
# For pipelines that shift each order by an amount of its own.
LOOSE_ROW_SIGMA_PX = 2.0
# An accepted result that covers this much ends the search; a poorer one waits to see if another seed does better.
GOOD_COVERAGE = 0.88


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
) -> Result:
    """Find the wavelength solution of an arc, or raise `SolveError`.

    `data` is extracted flux of (rows, pixels) in any orientation, or `Peaks`; `error`, `mask` and `blaze` are as for
    `find_peaks`. `lines` defaults to the built-in ThAr list. `m0`, the order number of the reddest row, is never
    needed. `degrees`, in the pixel and the order, replace those that cross-validation would choose. With
    `start_from`, an earlier solution of the same setup takes the place of the blind search; the checks stay the same.
    """
    check_hints(m0, degrees)
    peaks = data if isinstance(data, Peaks) else find_peaks(data, error=error, mask=mask, blaze=blaze)
    lines = LineList.thar() if lines is None else lines
    if len(peaks) < MIN_PEAKS:
        raise SolveError("lines", f"only {len(peaks)} emission lines", "give a well-exposed, extracted arc", peaks)
    problem = Problem(peaks, sort_into_rows(peaks), lines, m0 if start_from is None else None, degrees)
    search = Search(problem.by_row, lines, m0)
    attempts = _until_good(_blind(problem, search) if start_from is None else _seeded(problem, start_from))
    best = _best(attempts)
    if not attempts:
        raise refusal.no_start(peaks, search, start_from is not None)
    if best is None:
        raise refusal.no_model(peaks, degrees is not None)
    if not _passed(best):
        raise refusal.failed_check(peaks, best, degrees is not None)
    return best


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
            yield best and replace(best, diagnostics=best.diagnostics | candidate.diagnostics)


def _seeded(problem: Problem, earlier: Solution) -> Iterator[Result]:
    group = group_from(problem.by_row, problem.lines, earlier)
    if result := group and complete(problem, group):
        yield replace(result, seeded=True)


def _until_good(attempts: Iterable[Result | None]) -> list[Result | None]:
    made = []
    for result in attempts:
        made.append(result)
        if result and (_is_good(result) or len(made) - made.count(None) == MAX_ATTEMPTS):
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
