"""Get solutions back out of the tables."""

from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import PurePath
from typing import Any

import numpy as np
from sqlalchemy import select

from ...errors import NoAnswer
from ...solver import Check, Solution, Surface
from ...solver.lamps.modes import Cavity
from ...solver.model.medium import C_M_S
from ...times import iso
from ..database import Transaction
from ..decisions import decisions_about
from ..frames import frame_row
from ..rows import REJECTED
from ..schema import models as m
from .query import Extra, solution_row

SHOWN = ("kind", "reason", "made_by", "made_at", "id", "options")


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """One stored solution, with its provenance. The figures are None if it was rejected."""

    id: int
    file: str
    sha256: str
    setup: str
    observed_at: datetime
    status: str
    reason: str | None
    m0: int | None
    n_lines: int | None
    scatter_m_s: float | None
    precision_m_s: float | None
    fwhm_px: float | None
    seeded_from: int | None
    line_list: str
    line_list_sha256: str
    version: str
    settings: dict[str, Any]
    created_at: datetime
    superseded_at: datetime | None
    exposure_s: float | None
    temperature_c: float | None
    pressure_hpa: float | None
    header: dict[str, Any]
    solution: Solution | None
    checks: tuple[Check, ...]
    diagnostics: dict[str, Any]
    decisions: tuple[dict[str, Any], ...]
    lamp: str | None = None
    """As the header names it."""
    withdrawn_at: datetime | None = None
    source: str | None = None
    """What gave its wavelengths: a built-in lamp, a list's name, "comb" or "etalon"."""
    anchor_id: int | None = None
    """The lamp solution that a comb or an etalon started from."""
    cavity_from: int | None = None
    """The solution of the frame on which an etalon's cavity was measured against that lamp, if it is another."""
    recipe: dict[str, Any] | None = None
    """The decisions, files and other solutions that it was made from."""
    resolving_power: int | None = None
    """λ over the full width of its lines, in the median. None if their widths are not known."""

    def __repr__(self) -> str:
        taken = f"{PurePath(self.file).name}, {self.setup}, {iso(self.observed_at)[:19]}"
        return f"<Record: solution {self.id} of {taken}, {'superseded' if self.superseded_at else self.status}>"


def solution_of(record: Record) -> Solution:
    if record.solution is None:
        raise _rejected(record.id, record.reason)
    return record.solution


def _rejected(solution_id: int, reason: str | None) -> NoAnswer:
    return NoAnswer(f"solution {solution_id} was rejected, so it has no wavelengths: {reason}")


def load_record(tx: Transaction, solution_id: int) -> Record:
    row, s = solution_row(tx, solution_id, Extra.RECIPE | Extra.CHANNEL), m.Solution
    listed = (m.LineList.name.label("line_list"), m.LineList.sha256.label("line_list_sha256"))
    named = select(s.version, s.settings, s.created_at, m.Setup.name.label("setup"), *listed).select_from(s)
    known = row._asdict() | tx.execute(named.join(m.Setup).join(m.LineList).where(s.id == row.id)).one()._asdict()
    known = known | frame_row(tx, row.frame_id)._asdict() | {"id": row.id, "file": row.path}
    known["recipe"] = asdict(row.recipe)
    known["resolving_power"] = row.fwhm_px and 10 * round(C_M_S / (row.fwhm_px * row.pixel_m_s) / 10)
    checks = select(m.Check.name, m.Check.value, m.Check.limit_value, m.Check.at_least).order_by(m.Check.number)
    # Before schema 0008, one decision had a row for each channel.
    decisions = {
        (*each[1:5], str(each.options)): {name: getattr(each, name) for name in SHOWN}
        for each in decisions_about(tx, [row.sha256])[row.sha256]
        if each.part is None or each.part.overlaps(row.part)
    }
    return Record(
        **{field: known[field] for field in Record.__dataclass_fields__ if field in known},
        solution=None if row.status == REJECTED else load_solution(tx, solution_id),
        checks=tuple(Check(*check) for check in tx.execute(checks.where(m.Check.solution_id == solution_id))),
        diagnostics=_diagnostics(tx, solution_id),
        decisions=tuple(decisions.values()),
    )


def load_solution(tx: Transaction, solution_id: int) -> Solution:
    stored = select(m.Surface).where(m.Surface.solution_id == solution_id).order_by(m.Surface.number)
    row = solution_row(tx, solution_id)
    surfaces = tuple(
        Surface(
            np.array(each.file_rows),
            (each.order_low, each.order_high),
            np.array(each.coefficients),
            each.covariance,
            None if each.row_terms is None else np.array(each.row_terms),
            each.row_covariance,
            None if each.detector is None else np.array(each.detector),
            None if each.brightness is None else np.array(each.brightness),
            each.extra_variance,
        )
        for each in tx.execute(stored)
    )
    if not surfaces:
        raise _rejected(solution_id, row.reason)
    shape = tx.execute(select(m.Channel.n_rows, m.Channel.n_pixels).where(m.Channel.id == row.channel_id)).one()
    layout = select(m.Detail.orders, m.Detail.pixel_ranges, m.Detail.gaps).where(m.Detail.solution_id == solution_id)
    orders, ranges, inside = tx.execute(layout).one()
    ends, gaps = np.array([each or [np.nan] * 2 for each in ranges]), np.array(inside or [], float).reshape(-1, 3)
    solution = Solution((shape[0], shape[1]), np.array(orders), ends, surfaces, gaps)
    return solution.without_orders() if row.orders_withheld else solution


def load_cavity(tx: Transaction, solution_id: int) -> Cavity | None:
    found = _diagnostics(tx, solution_id).get("cavity")
    return Cavity(tuple(found["modes"]), tuple(found["series"])) if found else None


def _diagnostics(tx: Transaction, solution_id: int) -> dict[str, Any]:
    return tx.scalar(select(m.Detail.diagnostics).where(m.Detail.solution_id == solution_id)) or {}
