"""From a grown group to a judged result: further groups, their refinement and support, and the checks."""

from dataclasses import dataclass, replace

import numpy as np

from ..growth.further_surfaces import renumber, with_further_groups
from ..growth.grow import RowGroup
from ..growth.numbering import HINTED_ORDER_OFFSET, numbering_doubt, order_offset
from ..lamps.linelist import LineList
from ..lines.by_row import PeaksByRow
from ..model.peaks import Peaks
from ..model.result import Result
from ..numerics.robust import scatter
from ..refinement.refine import refine
from . import gate
from .assembly import Part, assemble, matched_lines
from .diagnostics import diagnose
from .support import find_support, jointly


@dataclass(frozen=True, eq=False)
class Problem:
    """What `solve` was given."""

    peaks: Peaks
    by_row: PeaksByRow
    lines: LineList
    m0: int | None
    degrees: tuple[int, int] | None


def complete(problem: Problem, first: RowGroup) -> Result | None:
    """None if no row is left that the lines vouch for."""
    parts = _as_hinted(problem, first, _parts(problem, first))
    if not parts:
        return None
    peaks, by_row = problem.peaks, problem.by_row
    solution, matched = assemble(peaks.shape, parts), matched_lines(peaks, by_row, parts)
    counts, shared = gate.tally(by_row, parts), gate.overlaps(by_row, solution)
    hinted = problem.m0 is not None or first.prior.informed
    doubt = numbering_doubt(parts[0].group, 0 if problem.m0 is None else problem.m0 - solution.m0, hinted)
    checks = gate.judge(by_row, solution, problem.lines, matched, counts, shared, doubt, hinted)
    diagnostics = diagnose(by_row, solution, matched, parts[0], counts, shared)
    return Result(solution, matched, checks, peaks, scatter(matched.residual_m_s[matched.fitted]), False, diagnostics)


def _parts(problem: Problem, first: RowGroup) -> list[Part]:
    by_row = problem.by_row
    groups = with_further_groups(by_row, first)
    parts, taken = [], np.any([group.member for group in groups], axis=0)
    for group in sorted(groups, key=lambda group: -group.evidence):
        refined = refine(by_row, group, problem.degrees)
        part = refined and Part(group, refined, find_support(by_row, group, refined, ~taken | group.member))
        if part and part.rows.any():
            parts.append(part)
            taken |= part.rows
    if len(parts) < 2:
        return parts
    supports = jointly([part.support for part in parts], first.stride)
    narrowed = (replace(part, support=support) for part, support in zip(parts, supports, strict=True))
    return [part for part in narrowed if part.rows.any()]


def _as_hinted(problem: Problem, first: RowGroup, parts: list[Part]) -> list[Part]:
    """Grown again with the given m0, if that is another and the lines allow it."""
    wanted = problem.m0 - assemble(problem.peaks.shape, parts).m0 if parts and problem.m0 is not None else 0
    if not wanted or abs(order_offset(first) - wanted) > HINTED_ORDER_OFFSET:
        return parts
    group = renumber(problem.by_row, first, wanted)
    return _parts(problem, group) if group else []
