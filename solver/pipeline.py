"""The stages, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from . import gate
from .assembly import Part, assemble, matched_lines
from .centroids import find_peaks
from .diagnostics import diagnose
from .growth import ROW_SIGMA_PX, Sheet
from .ladder import Ladder, arrange
from .linelist import LineList
from .medium import C_M_S
from .numbering import order_offset, order_offset_err
from .peaks import Peaks
from .refine import refine
from .regression import check_hints
from .result import Check, Result, SolveError
from .robust import scatter
from .search import Candidate, Search
from .sheets import first_sheet, renumber, sheet_from, with_siblings
from .solution import Solution
from .support import find_support

MIN_PEAKS = 25
MAX_ATTEMPTS = 3
# For pipelines that shift each order by an amount of its own.
LOOSE_ROW_SIGMA_PX = 2.0
# An accepted result that covers this much ends the search; a poorer one waits to see if another seed does better.
GOOD_COVERAGE = 0.88
# A given m0 settles a doubtful numbering, but does not overrule a clear one.
HINTED_ORDER_OFFSET = 0.75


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
    ladder = arrange(peaks)
    search = Search(ladder, lines, m0)
    if start_from is None:
        attempts = _blind(peaks, search, degrees)
    else:
        attempts = _seeded(peaks, ladder, lines, start_from, degrees)

    results = []
    for result in islice(attempts, MAX_ATTEMPTS):
        results.append(result)
        if _is_good(result):
            break
    best = _best(results)
    if best is None or not _passed(best):
        raise _refusal(peaks, best, search, start_from is not None, degrees is not None)
    return best


def _blind(peaks: Peaks, search: Search, degrees: tuple[int, int] | None) -> Iterator[Result]:
    def attempt(candidate: Candidate, row_sigma_px: float) -> Result | None:
        sheet = first_sheet(search.ladder, candidate.lines, candidate.seed, candidate.stride, row_sigma_px)
        search.grown |= sheet is not None
        return _finish(peaks, search.ladder, search.lines, sheet, degrees, search.m0) if sheet else None

    for candidate in search.candidates():
        result = attempt(candidate, ROW_SIGMA_PX)
        if result is None or not _is_good(result) or _is_ragged(result.solution):
            result = _best([result, attempt(candidate, LOOSE_ROW_SIGMA_PX)])
        if result:
            yield replace(result, diagnostics=result.diagnostics | candidate.diagnostics)


def _seeded(
    peaks: Peaks, ladder: Ladder, lines: LineList, earlier: Solution, degrees: tuple[int, int] | None
) -> Iterator[Result]:
    sheet = sheet_from(ladder, lines, earlier)
    result = sheet and _finish(peaks, ladder, lines, sheet, degrees, None)
    if result:
        yield replace(result, seeded=True)


def _finish(
    peaks: Peaks, ladder: Ladder, lamp: LineList, first: Sheet, degrees: tuple[int, int] | None, m0: int | None
) -> Result | None:
    parts = _parts(ladder, first, degrees)
    if parts and m0 is not None:
        wanted = m0 - assemble(peaks.shape, parts).m0
        if wanted and abs(order_offset(first) - wanted) <= HINTED_ORDER_OFFSET:
            sheet = renumber(ladder, first, wanted)
            parts = _parts(ladder, sheet, degrees) if sheet else []
    if not parts:
        return None
    solution, matched = assemble(peaks.shape, parts), matched_lines(peaks, ladder, parts)
    counts, shared = gate.tally(ladder, parts), gate.overlaps(ladder, solution)
    main = parts[0].sheet
    offset = abs(order_offset(main) - (0 if m0 is None else m0 - solution.m0))
    if m0 is None and not first.prior.informed:
        offset += 2 * order_offset_err(main)
    checks = gate.judge(ladder, solution, lamp, matched, counts, shared, offset)
    if m0 is not None or first.prior.informed:
        checks = tuple(replace(c, limit=HINTED_ORDER_OFFSET) if c.name == "order_offset" else c for c in checks)
    mean = parts[0].refined.model.coefficients[0]
    diagnostics = diagnose(solution, matched, parts[0], counts, shared, C_M_S * abs(mean[1] / mean[0]) * ladder.px)
    return Result(solution, matched, checks, peaks, scatter(matched.residual_m_s[matched.fitted]), False, diagnostics)


def _parts(ladder: Ladder, first: Sheet, degrees: tuple[int, int] | None) -> list[Part]:
    sheets = with_siblings(ladder, first)
    parts, taken = [], np.any([sheet.member for sheet in sheets], axis=0)
    for sheet in sorted(sheets, key=lambda sheet: -sheet.evidence):
        refined = refine(ladder, sheet, degrees)
        part = refined and Part(sheet, refined, find_support(ladder, sheet, refined, ~taken | sheet.member))
        if part and part.rows.any():
            parts.append(part)
            taken |= part.rows
    return parts


def _passed(result: Result) -> bool:
    return all(check.passed for check in result.checks)


def _is_good(result: Result) -> bool:
    return _passed(result) and (_check(result, "coverage").value or 0) >= GOOD_COVERAGE


def _is_ragged(solution: Solution) -> bool:
    """Does it look as if every row had a shift of its own?"""
    surface = solution.surfaces[0]
    per_px = abs(surface.coefficients[0, 1]) * 2 / solution.shape[1]
    return len(solution.surfaces) > 2 or (
        surface.row_terms is not None and surface.row_terms[:, 0].std() > 0.2 * per_px
    )


def _best(results: Iterable[Result | None]) -> Result | None:
    return max(filter(None, results), key=lambda r: (_passed(r), _check(r, "significance_sigma").value), default=None)


def _check(result: Result, name: str) -> Check:
    return next(check for check in result.checks if check.name == name)


def _refusal(peaks: Peaks, attempt: Result | None, search: Search, seeded: bool, fixed_degrees: bool) -> SolveError:
    lamp = "check that the line list suits the lamp and covers these wavelengths"
    if fixed_degrees and search.grown:
        lamp = "let cross-validation choose the degrees"
    if attempt is not None:
        check = next(check for check in attempt.checks if not check.passed)
        cause = f"{gate.LIMITS[check.name][2]} ({check.name} is {check.value:.3g}, limit {check.limit:g})"
        advice = lamp
        if check.name == "order_offset":
            advice = f"the lines favour m0 = {attempt.solution.m0}; give m0 only if you know it"
        return SolveError("quality", cause, advice, peaks, attempt)
    if seeded:
        return SolveError("seed", "the lines do not match the earlier solution at any shift", lamp, peaks)
    if search.grown:
        return SolveError("refinement", "some lines were identified, but no model fits them", lamp, peaks)
    if search.overlaps_found:
        return SolveError(
            "scale", f"the orders overlap, but no scale matches the list ({search.lines.name})", lamp, peaks
        )
    cause = f"neither overlaps nor the brightest lines gave a start, among {len(peaks)} lines in {peaks.shape[0]} rows"
    return SolveError("overlaps", cause, f"the rows must be extracted échelle orders of an arc; {lamp}", peaks)
