"""From a grown sheet to a judged result: its siblings, their refinement and support, and the checks."""

from dataclasses import dataclass, replace

import numpy as np

from . import gate
from .assembly import Part, assemble, matched_lines
from .diagnostics import diagnose
from .growth import Sheet
from .ladder import Ladder
from .linelist import LineList
from .numbering import HINTED_ORDER_OFFSET, numbering_doubt, order_offset
from .peaks import Peaks
from .refine import refine
from .result import Result
from .robust import scatter
from .sheets import renumber, with_siblings
from .support import find_support, jointly


@dataclass(frozen=True, eq=False)
class Problem:
    """What `solve` was given."""

    peaks: Peaks
    ladder: Ladder
    lines: LineList
    m0: int | None
    degrees: tuple[int, int] | None


def complete(problem: Problem, first: Sheet) -> Result | None:
    """None if no row is left that the lines vouch for."""
    parts = _as_hinted(problem, first, _parts(problem, first))
    if not parts:
        return None
    peaks, ladder = problem.peaks, problem.ladder
    solution, matched = assemble(peaks.shape, parts), matched_lines(peaks, ladder, parts)
    counts, shared = gate.tally(ladder, parts), gate.overlaps(ladder, solution)
    hinted = problem.m0 is not None or first.prior.informed
    doubt = numbering_doubt(parts[0].sheet, 0 if problem.m0 is None else problem.m0 - solution.m0, hinted)
    checks = gate.judge(ladder, solution, problem.lines, matched, counts, shared, doubt, hinted)
    diagnostics = diagnose(ladder, solution, matched, parts[0], counts, shared)
    return Result(solution, matched, checks, peaks, scatter(matched.residual_m_s[matched.fitted]), False, diagnostics)


def _parts(problem: Problem, first: Sheet) -> list[Part]:
    ladder = problem.ladder
    sheets = with_siblings(ladder, first)
    parts, taken = [], np.any([sheet.member for sheet in sheets], axis=0)
    for sheet in sorted(sheets, key=lambda sheet: -sheet.evidence):
        refined = refine(ladder, sheet, problem.degrees)
        part = refined and Part(sheet, refined, find_support(ladder, sheet, refined, ~taken | sheet.member))
        if part and part.rows.any():
            parts.append(part)
            taken |= part.rows
    if len(parts) < 2:
        return parts
    supports = jointly([part.support for part in parts], first.stride)
    narrowed = (replace(part, support=support) for part, support in zip(parts, supports, strict=True))
    return [part for part in narrowed if part.rows.any()]


def _as_hinted(problem: Problem, first: Sheet, parts: list[Part]) -> list[Part]:
    """Grown again with the given m0, if that is another and the lines allow it."""
    wanted = problem.m0 - assemble(problem.peaks.shape, parts).m0 if parts and problem.m0 is not None else 0
    if not wanted or abs(order_offset(first) - wanted) > HINTED_ORDER_OFFSET:
        return parts
    sheet = renumber(problem.ladder, first, wanted)
    return _parts(problem, sheet) if sheet else []
