"""Grow one seed into groups of rows that cover the frame, each with a surface of its own.

The paper has a single surface, over consecutive orders.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from ..lamps.blending import at_resolution
from ..lamps.linelist import LineList
from ..lines.by_row import PeaksByRow
from ..lines.interleaving import rows_per_order
from ..model.regression import Prior, pixel_basis
from ..model.solution import Solution
from ..numerics.indexing import nearest_true
from ..start.known_surface import KnownSurface, seed_from_surface, seed_from_twins
from ..start.seed import Seed
from .grow import PEAKS_PER_ROW, TERMS, RowGroup, blind_prior, grow
from .matching import match, over_orders, row_evidence
from .numbering import order_offsets, renumbered

# Two chips of four fibres.
MAX_GROUPS = 8
# How far another chip or fibre, and another night, may differ from a known surface, relative to a blind prior.
FURTHER_LOOSENESS, EARLIER_LOOSENESS = 0.2, 0.03
# The same lamp lights every group, so a true one matches at least this well, relative to the first.
FURTHER_SHARE = 0.2
# Orders that may be lost in a gap between chips.
MAX_GAP = 4
# A new group starts within this many rows of a known one, from a row with enough peaks to show a shift.
MAX_ROWS_AWAY, MIN_PEAKS, WELL_LIT_PEAKS = 3, 8, 30
# Rows that are matched together to start a further group, and to start from an earlier frame.
SEED_ROWS, EARLIER_ROWS = 6, 24


def first_group(by_row: PeaksByRow, lines: LineList, seed: Seed, stride: int, row_sigma_px: float) -> RowGroup | None:
    """Grow a blind seed, and again if the whole frame shows that its order numbers were off. Return None on failure."""
    group = grow(by_row, lines, seed, blind_prior(seed, by_row.n_rows, stride), stride, row_sigma_px)
    offset = round(order_offsets(by_row, group)[0][0]) if group else 0
    return renumber(by_row, group, offset) if group and offset else group


def renumber(by_row: PeaksByRow, group: RowGroup, offset: int) -> RowGroup | None:
    """Grow a group again with `offset` added to its order numbers. Return None if that fails or gives one below 1."""
    seed = renumbered(group, offset)
    if seed.orders.min() < 1:
        return None
    prior = blind_prior(seed, by_row.n_rows, group.stride)
    return grow(by_row, group.lines, seed, prior, group.stride, group.row_sigma_px)


def group_from(by_row: PeaksByRow, lines: LineList, earlier: Solution) -> RowGroup | None:
    """Grow a group from an earlier solution of the same setup, or return None if the peaks do not match it.

    The rows may be fewer, more, or shifted along.
    """
    surface = max(earlier.surfaces, key=lambda surface: len(surface.rows))
    mean = Prior.around(surface.coefficients, surface.order_domain).resized(TERMS).mean
    if surface.degrees[0] >= TERMS[1] or surface.degrees[1] >= TERMS[0]:
        mean = surface.coefficients
    fwhm = by_row.fwhm_px * by_row.px * abs(mean[0, 1] / mean[0, 0])
    known = KnownSurface(mean, surface.order_domain, at_resolution(lines, fwhm))
    direction = 1 if earlier.red_row_first else -1
    stride = rows_per_order(by_row)
    lit = np.flatnonzero(by_row.present.any(axis=1))
    rows = np.arange(lit[0], lit[-1] + 1, stride)
    rows = rows[max(len(rows) // 2 - EARLIER_ROWS // 2, 0) :][:EARLIER_ROWS]
    steps, had = direction * (np.arange(len(rows)) - len(rows) // 2), earlier.orders[surface.rows]
    found = seed_from_surface(by_row, known, rows, np.arange(had.min() - 2, had.max() + 3)[:, None] + steps, direction)
    if found is None:
        return None
    prior = Prior.around(mean, surface.order_domain, EARLIER_LOOSENESS)
    return grow(by_row, lines, found[0], prior, stride)


def with_further_groups(by_row: PeaksByRow, first: RowGroup) -> list[RowGroup]:
    """Return `first`, followed by groups for the rows that its surface cannot reach.

    Those lie past a missing order or a ghost, on another chip, or in another fibre.
    """
    groups, tried = [first], np.zeros(by_row.n_rows, bool)
    for _ in range(2 * MAX_GROUPS):
        owner = np.max([np.where(group.member, number, -1) for number, group in enumerate(groups)], axis=0)
        free, beside = owner < 0, nearest_true(owner >= 0)
        distance = abs(np.arange(by_row.n_rows) - beside)
        waiting = np.flatnonzero(
            free & ~tried & (distance <= MAX_ROWS_AWAY) & (by_row.present.sum(axis=1) >= MIN_PEAKS)
        )
        if not len(waiting) or len(groups) == MAX_GROUPS:
            break
        # The best-lit rows first, as the surest starts.
        row = waiting[np.argmax(np.minimum(by_row.present.sum(axis=1), WELL_LIT_PEAKS)[waiting] - distance[waiting])]
        tried[row] = True
        further = _further_group(by_row, groups[owner[beside[row]]], row, beside[row], free)
        if further and _evidence_per_peak(by_row, further) > FURTHER_SHARE * _evidence_per_peak(by_row, first):
            groups.append(further)
    for offset in (each for step in range(1, first.stride) for each in (step, -step)):
        free = ~np.any([group.member for group in groups], axis=0)
        if len(groups) < MAX_GROUPS and (fibre := _other_fibre(by_row, first, offset, free)):
            groups.append(fibre)
    return _with_borders_settled(by_row, groups)


def _other_fibre(by_row: PeaksByRow, parent: RowGroup, offset: int, free: np.ndarray) -> RowGroup | None:
    """Grow the fibre that lies `offset` rows from a solved one, or return None if that fails.

    This is for a fibre in which no row has lines enough to start on. Its surface is the solved one's, but for a shift.
    So all of its rows vote on that shift together.
    """
    own = np.flatnonzero(parent.member)
    rows = own[(own + offset >= 0) & (own + offset < by_row.n_rows)]
    if len(rows) < 2 or not free[rows + offset].all():
        return None
    blended, surface = parent.matcher.blended, (parent.fit.coefficients, parent.fit.order_domain)
    known = KnownSurface(*surface, blended[np.unique(blended.position, return_index=True)[1]])
    seed = seed_from_twins(by_row, known, rows, offset, parent.orders[rows], parent.direction)
    prior = Prior.around(*surface, EARLIER_LOOSENESS)
    return grow(by_row, parent.lines, seed, prior, parent.stride, parent.row_sigma_px, free) if seed else None


def _with_borders_settled(by_row: PeaksByRow, groups: list[RowGroup]) -> list[RowGroup]:
    """Move each row on the border of two groups to the one that it matches better, and return the groups.

    A row of few lines may have joined the first group by chance, before the one that it belongs to was found.
    """
    for one, other in permutations(range(len(groups)), 2):
        holder, rival = groups[one], groups[other]
        border = holder.member & (over_orders(rival.member, (1, 0, 1), rival.stride) > 0)
        if border.any() and holder.member.sum() > border.sum():
            moves = border & (_row_evidence(by_row, rival) > _row_evidence(by_row, holder))
            groups[one] = replace(holder, member=holder.member & ~moves)
            groups[other] = replace(rival, member=rival.member | moves)
    return groups


def _row_evidence(by_row: PeaksByRow, group: RowGroup) -> np.ndarray:
    """Return, for every row of the frame, ln of the odds that it lies on the group's surface."""
    bright = by_row.brightest(PEAKS_PER_ROW)
    basis, model = pixel_basis(bright.u), group.fit
    found = match(bright, group.matcher, group.orders, model.value(basis), model.variance(basis), model.slope(basis))
    odds = found.odds(found.variances.sum(axis=0) + group.floor_px**2)
    return row_evidence(odds, bright.present, np.zeros(odds.shape))


def _evidence_per_peak(by_row: PeaksByRow, group: RowGroup) -> float:
    return float(group.evidence / by_row.present[group.member, :PEAKS_PER_ROW].sum())


def _further_group(by_row: PeaksByRow, parent: RowGroup, row: int, beside: int, free: np.ndarray) -> RowGroup | None:
    """Start a new group at `row` from the surface of `parent`, and grow it. Return None if that fails.

    `beside` is the parent's nearest row.
    """
    blended = parent.matcher.blended
    whole_list = blended[np.unique(blended.position, return_index=True)[1]]
    known = KnownSurface(parent.fit.coefficients, parent.fit.order_domain, whole_list)
    away = 1 if row > beside else -1
    run = row + away * parent.stride * np.arange(SEED_ROWS)
    run = run[(run >= 0) & (run < by_row.n_rows)]
    run = run[np.logical_and.accumulate(free[run])]
    firsts = parent.orders[beside] + away * parent.direction * np.arange(-1, abs(row - beside) + MAX_GAP + 1)
    found = seed_from_surface(
        by_row, known, run, firsts[:, None] + away * parent.direction * np.arange(len(run)), parent.direction
    )
    if found is None:
        return None
    prior = Prior.around(parent.fit.coefficients, parent.fit.order_domain, FURTHER_LOOSENESS)
    return grow(by_row, parent.lines, found[0], prior, parent.stride, parent.row_sigma_px, free)
