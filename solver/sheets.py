"""From one seed to sheets that cover the frame, whatever its rows turn out to be."""

import numpy as np

from .adoption import Known, adopt
from .growth import PEAKS_PER_ROW, TERMS, Sheet, blind_prior, grow
from .indexing import nearest_true
from .interleaving import rows_per_order
from .ladder import Ladder
from .linelist import LineList
from .numbering import order_offset, renumbered
from .reference import at_resolution
from .regression import Prior
from .seed import Seed
from .solution import Solution

MAX_SHEETS = 8
# How far another chip or fibre, and another night, may differ from a known surface, relative to a blind prior.
SIBLING_LOOSENESS, EARLIER_LOOSENESS = 0.2, 0.03
# The same lamp lights every sheet, so a true one matches at least this well, relative to the first.
SIBLING_SHARE = 0.2
# Orders that may be lost in a gap between chips.
MAX_GAP = 4


def first_sheet(ladder: Ladder, lines: LineList, seed: Seed, stride: int, row_sigma_px: float) -> Sheet | None:
    """Grow a blind seed, and again if the whole frame shows that its order numbers were off."""
    sheet = grow(ladder, lines, seed, blind_prior(seed, ladder.n_rows, stride), stride, row_sigma_px)
    offset = round(order_offset(sheet)) if sheet else 0
    return renumber(ladder, sheet, offset) if sheet and offset else sheet


def renumber(ladder: Ladder, sheet: Sheet, offset: int) -> Sheet | None:
    seed = renumbered(sheet, offset)
    if seed.orders.min() < 1:
        return None
    prior = blind_prior(seed, ladder.n_rows, sheet.stride)
    return grow(ladder, sheet.lines, seed, prior, sheet.stride, sheet.row_sigma_px)


def sheet_from(ladder: Ladder, lines: LineList, earlier: Solution) -> Sheet | None:
    """Start from an earlier solution of the same setup. The rows may be fewer, more, or shifted along."""
    surface = max(earlier.surfaces, key=lambda surface: len(surface.rows))
    mean = Prior.around(surface.coefficients, surface.order_domain).resized(TERMS).mean
    if surface.degrees[0] >= TERMS[1] or surface.degrees[1] >= TERMS[0]:
        mean = surface.coefficients
    fwhm = ladder.fwhm_px * ladder.px * abs(mean[0, 1] / mean[0, 0])
    known = Known(mean, surface.order_domain, at_resolution(lines, fwhm))
    direction = 1 if earlier.red_row_first else -1
    stride = rows_per_order(ladder)
    lit = np.flatnonzero(ladder.present.any(axis=1))
    rows = np.arange(lit[0], lit[-1] + 1, stride)
    rows = rows[max(len(rows) // 2 - 12, 0) :][:24]
    steps, had = direction * (np.arange(len(rows)) - len(rows) // 2), earlier.orders[surface.rows]
    found = adopt(ladder, known, rows, np.arange(had.min() - 2, had.max() + 3)[:, None] + steps, direction)
    if found is None:
        return None
    prior = Prior.around(mean, surface.order_domain, EARLIER_LOOSENESS)
    return grow(ladder, lines, found[0], prior, stride)


def with_siblings(ladder: Ladder, first: Sheet) -> list[Sheet]:
    """Add the rows that the sheets cannot reach: past a missing order or a ghost, on another chip, of another fibre."""
    sheets, tried = [first], np.zeros(ladder.n_rows, bool)
    for _ in range(2 * MAX_SHEETS):
        owner = np.max([np.where(sheet.member, number, -1) for number, sheet in enumerate(sheets)], axis=0)
        free, beside = owner < 0, nearest_true(owner >= 0)
        distance = abs(np.arange(ladder.n_rows) - beside)
        waiting = np.flatnonzero(free & ~tried & (distance <= 3) & (ladder.present.sum(axis=1) >= 8))
        if not len(waiting) or len(sheets) == MAX_SHEETS:
            break
        # The best-lit rows first, as the surest starts.
        row = waiting[np.argmax(np.minimum(ladder.present.sum(axis=1), 30)[waiting] - distance[waiting])]
        tried[row] = True
        sibling = _sibling(ladder, sheets[owner[beside[row]]], row, beside[row], free)
        if sibling and _evidence_per_peak(ladder, sibling) > SIBLING_SHARE * _evidence_per_peak(ladder, first):
            sheets.append(sibling)
    return sheets


def _evidence_per_peak(ladder: Ladder, sheet: Sheet) -> float:
    return float(sheet.evidence / ladder.present[sheet.member, :PEAKS_PER_ROW].sum())


def _sibling(ladder: Ladder, parent: Sheet, row: int, beside: int, free: np.ndarray) -> Sheet | None:
    reference = parent.matcher.reference
    whole_list = reference[np.unique(reference.position, return_index=True)[1]]
    known = Known(parent.fit.coefficients, parent.fit.order_domain, whole_list)
    away = 1 if row > beside else -1
    run = row + away * parent.stride * np.arange(6)
    run = run[(run >= 0) & (run < ladder.n_rows)]
    run = run[np.logical_and.accumulate(free[run])]
    firsts = parent.orders[beside] + away * parent.direction * np.arange(-1, abs(row - beside) + MAX_GAP + 1)
    found = adopt(ladder, known, run, firsts[:, None] + away * parent.direction * np.arange(len(run)), parent.direction)
    if found is None:
        return None
    prior = Prior.around(parent.fit.coefficients, parent.fit.order_domain, SIBLING_LOOSENESS)
    return grow(ladder, parent.lines, found[0], prior, parent.stride, parent.row_sigma_px, free)
