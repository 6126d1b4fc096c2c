"""Grow one start after another into a checked result, and choose among the results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from .growth.further_surfaces import first_group, group_from
from .growth.grow import ROW_SIGMA_PX
from .judging.attempt import Problem, complete
from .lamps.catalogue import MIXED, THAR, built_in, cathode_of, source_of
from .lamps.elements import elements_in
from .lamps.linelist import LineList
from .lines.interleaving import rows_per_order
from .model.result import Result
from .model.solution import Solution
from .start.known_surface import seed_from_solution
from .start.search import Search
from .start.seed import Seed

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


def from_search(problem: Problem, search: Search) -> Iterator[Result | None]:
    """Grow each seed of a blind search, and yield a result for each that proves true; None if no model fits it.

    A seed that does not give a good result on a smooth surface is grown again, with more freedom for each row to shift.
    Once a result passes and its lamp is not in doubt, `search.lamps` is narrowed to that lamp.
    """
    for candidate in search.candidates():
        tries = []
        for row_sigma_px in (ROW_SIGMA_PX, LOOSE_ROW_SIGMA_PX):
            if group := first_group(problem.by_row, candidate.lines, candidate.seed, candidate.stride, row_sigma_px):
                tries.append(result := complete(problem, group))
                if result and is_good(result) and not _is_ragged(result.solution):
                    break
        if tries:
            best = best_of(tries)
            if best and passed(best) and best.check("gas_only_share").value is None:
                search.lamps = [next(lamp for lamp in search.lamps if lamp().name == candidate.lines.name)]
            yield best and replace(best, diagnostics=best.diagnostics | candidate.diagnostics)


def from_earlier_solution(
    problem: Problem, lamps: Sequence[Callable[[], LineList]], earlier: Solution
) -> Iterator[Result]:
    """Start from an earlier solution with each line list in turn, and yield each result, marked as seeded."""
    for lamp in lamps:
        group = group_from(problem.by_row, lamp(), earlier)
        if result := group and complete(problem, group):
            yield replace(result, seeded=True)


def until_good(attempts: Iterable[Result | None]) -> list[Result | None]:
    """Return the attempts up to the first good one, or until `MAX_ATTEMPTS` of them have counted.

    A None never counts, and an insignificant result counts only after the first `MAX_FALSE_STARTS` attempts.
    """
    made, true = [], 0
    for result in attempts:
        made.append(result)
        true += bool(result and (result.check("significance_sigma").passed or len(made) > MAX_FALSE_STARTS))
        if result and (is_good(result) or true == MAX_ATTEMPTS):
            break
    return made


def grown(problem: Problem, seed: Seed, lines: LineList) -> Result | None:
    """Grow a seed into a judged result, which may fail its checks. Return None if it gives no solution."""
    group = first_group(problem.by_row, lines, seed, rows_per_order(problem.by_row), ROW_SIGMA_PX)
    return complete(problem, group) if group else None


def with_its_elements(problem: Problem, result: Result) -> Result:
    """Solve again with the line list of the elements that the lamp shows, and return the better result.

    A lamp other than ThAr may hold other gases than the one that gave the start, and seldom holds them all. An OH
    result, or a ThAr result that shows thorium, is returned unchanged.
    """
    cathode = cathode_of(result.line_list)
    if result.check("gas_only_share").value is None and not cathode:
        return result
    seed = seed_from_solution(result.solution)
    mixed = result if result.line_list is built_in(MIXED) else grown(problem, seed, built_in(cathode + MIXED))
    named = grown(problem, seed, built_in(lamp)) if (lamp := elements_in(mixed or result)) else None
    if "Ar" in lamp and source_of(result.line_list) != THAR and not (named and cathode_of(named.line_list)):
        # A start by argon's lines says nothing of thorium's, and a header may have put another lamp first.
        thar = grown(problem, seed, built_in(THAR))
        if (
            thar
            and has_wavelengths(thar)
            and thar.n_lines > (named or result).n_lines
            and thar.check("gas_only_share").value is None
        ):
            return thar
    if (
        named
        and has_wavelengths(named)
        and (result.line_list is built_in(MIXED) or named.n_lines > AS_MANY * result.n_lines)
    ):
        return named
    return best_of([result, named]) or result


def passed(result: Result) -> bool:
    """Return whether a result passes every check."""
    return all(check.passed for check in result.checks)


def has_wavelengths(result: Result) -> bool:
    """Return whether a result passes every check, leaving aside the check of its order numbers."""
    return all(check.passed or check.name == "order_offset" for check in result.checks)


def is_good(result: Result) -> bool:
    """Return whether a result passes every check, and covers enough of the frame to end the search."""
    return passed(result) and (result.check("coverage").value or 0) >= GOOD_COVERAGE


def _is_ragged(solution: Solution) -> bool:
    """Return whether a solution looks as if every row had a shift of its own."""
    surface = solution.surfaces[0]
    per_px = abs(surface.coefficients[0, 1]) * 2 / solution.shape[1]
    return len(solution.surfaces) > 2 or (
        surface.row_terms is not None and surface.row_terms[:, 0].std() > RAGGED_PX * per_px
    )


def best_of(results: Iterable[Result | None]) -> Result | None:
    """Return the best of the results, or None if there are none.

    One that passes is best, then one that fails only on its order numbers. Ties go to the more significant.
    """
    return max(filter(None, results), key=lambda r: (passed(r), has_wavelengths(r), significance(r)), default=None)


def significance(result: Result) -> float:
    """Return how far a result's matches stand above chance, in σ."""
    return result.check("significance_sigma").value or 0.0
