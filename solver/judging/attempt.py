"""Turn a grown group into a judged result: add further groups, refine them, find their support and run the checks."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ..growth.further_surfaces import renumber, with_further_groups
from ..growth.grow import RowGroup
from ..growth.numbering import HINTED_ORDER_OFFSET, numbering_doubt
from ..lines.by_row import PeaksByRow
from ..model.peaks import Peaks
from ..model.result import Result
from ..numerics.robust import scatter
from ..refinement.detector import Known
from ..refinement.refine import refine
from . import gate
from .assembly import Part, assemble, matched_lines
from .diagnostics import diagnose
from .support import find_support, jointly, with_other_fibre


@dataclass(frozen=True, eq=False)
class Problem:
    """The peaks to solve, and the settings that every attempt on them shares."""

    peaks: Peaks
    by_row: PeaksByRow
    lamps_tried: int
    m0: int | None
    degrees: tuple[int, int] | None
    known: Known


def complete(problem: Problem, first: RowGroup) -> Result | None:
    """Add further groups to `first`, refine them all and judge the result, which may fail its checks.

    Return None if no row is left that the lines confirm.
    """
    parts = _as_hinted(problem, first, _parts(problem, first))
    return judged(problem, parts) if parts else None


def judged(problem: Problem, parts: list[Part], numbered: bool = False) -> Result:
    """Assemble the parts into a result, with its checks and diagnostics. The checks may fail.

    `numbered` says that the order numbers came from elsewhere, and are not to be checked.
    """
    first = parts[0].group
    peaks, by_row = problem.peaks, problem.by_row
    solution, matched = assemble(peaks.shape, parts), matched_lines(peaks, by_row, parts)
    counts, shared = gate.tally(by_row, parts), gate.overlaps(by_row, solution)
    hinted = problem.m0 is not None or all(part.group.prior.informed for part in parts)
    doubt = (
        None
        if numbered
        else numbering_doubt(by_row, parts[0].group, 0 if problem.m0 is None else problem.m0 - solution.m0, hinted)
    )
    checks = gate.judge(by_row, solution, first.lines, matched, counts, shared, doubt, hinted, problem.lamps_tried)
    diagnostics = diagnose(by_row, solution, matched, parts[0], counts, shared)
    spread = scatter(matched.residual_m_s[matched.fitted])
    return Result(solution, matched, checks, peaks, spread, False, diagnostics, first.lines)


def _parts(problem: Problem, first: RowGroup) -> list[Part]:
    return refined_parts(problem, with_further_groups(problem.by_row, first))


def refined_parts(problem: Problem, groups: list[RowGroup]) -> list[Part]:
    """Refine each group and find where it holds. Return those that calibrate any row, the most evidence first."""
    by_row = problem.by_row
    parts, taken = [], np.any([group.member for group in groups], axis=0)
    for group in sorted(groups, key=lambda group: -group.evidence):
        refined = refine(by_row, group, problem.degrees, problem.known)
        part = refined and Part(
            group, refined, find_support(by_row, group, refined, ~taken | group.member, problem.known.rigid)
        )
        if part and part.rows.any():
            parts.append(part)
            taken |= part.rows
    if len(parts) < 2:
        return parts
    for own, other in permutations(range(len(parts)), 2) if groups[0].stride > 1 else ():
        one, two = ((each.group, each.refined, each.support) for each in (parts[own], parts[other]))
        support = with_other_fibre(by_row, one, two)
        is_anothers = np.any([each.rows for each in parts if each is not parts[own]], axis=0)
        parts[own] = replace(parts[own], support=replace(support, good=support.good & ~is_anothers[:, None]))
    supports = jointly([part.support for part in parts], groups[0].stride)
    narrowed = (replace(part, support=support) for part, support in zip(parts, supports, strict=True))
    return [part for part in narrowed if part.rows.any()]


def _as_hinted(problem: Problem, first: RowGroup, parts: list[Part]) -> list[Part]:
    """Return the parts grown again with the given m0, if that differs from theirs and the lines allow it.

    Otherwise return them unchanged. The list is empty if growing again fails.
    """
    wanted = problem.m0 - assemble(problem.peaks.shape, parts).m0 if parts and problem.m0 is not None else 0
    if not wanted or numbering_doubt(problem.by_row, first, wanted, True) > HINTED_ORDER_OFFSET:
        return parts
    group = renumber(problem.by_row, first, wanted)
    return _parts(problem, group) if group else []
