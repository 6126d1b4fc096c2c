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
    """One stored solution, with its quality figures and its provenance. `Archive.show` returns it.

    `solution` and the figures (`m0`, `n_lines`, `scatter_m_s`, `precision_m_s`, `fwhm_px` and `resolving_power`) are
    None if it was rejected. All times are in UTC.

    Attributes:
        id: The solution's id.
        file: The path at which the arc's file was last seen.
        sha256: The hash of the file's content.
        setup: The setup's name.
        observed_at: The time of mid-exposure.
        status: "accepted", "suspect", "rejected" or "flagged".
        reason: The reason for that status, if there is one.
        m0: The order number of the reddest row, or 0 if the order numbers are in doubt.
        n_lines: The number of fitted lines.
        scatter_m_s: The robust scatter of the fitted lines, each judged by a fit that left it out.
        precision_m_s: The scatter divided by the square root of the number of lines.
        fwhm_px: The median full width at half maximum of the fitted lines, or None if it is not known.
        seeded_from: The id of the solution that the search started from, or None if it had no seed.
        line_list: The name of the line list.
        line_list_sha256: The hash of the line list.
        version: The release of calarchive that made the solution.
        settings: The solver's settings.
        created_at: When the solution was stored.
        superseded_at: When it was replaced or withdrawn, or None if it is current.
        exposure_s: The arc's exposure time, if known.
        temperature_c: The temperature that was recorded with the arc, if any.
        pressure_hpa: The pressure that was recorded with the arc, if any.
        header: The arc's header cards, by keyword.
        solution: The wavelength model.
        checks: The quality checks, each with its value and its limit.
        diagnostics: The solver's diagnostic tables, which docs/solver.md describes.
        decisions: The decisions about this channel or its whole file, the oldest first. Each has the keys `id`, `kind`,
            `reason`, `made_by`, `made_at` and `options`.
        lamp: The lamp's name, as the header gives it.
        withdrawn_at: When this filing of the frame ended, since it was withdrawn or refiled; or None.
        source: The light source that gave the wavelengths: a built-in lamp, a line list's name, "comb" or "etalon".
        anchor_id: The id of the lamp solution that a comb or an etalon started from.
        cavity_from: The id of the solution on whose frame an etalon's cavity was measured against that lamp, if it is
            another frame.
        recipe: The decisions, files and other solutions that the solution was made from.
        resolving_power: λ over the full width of the lines, in the median. None if their widths are not known.
    """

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
    withdrawn_at: datetime | None = None
    source: str | None = None
    anchor_id: int | None = None
    cavity_from: int | None = None
    recipe: dict[str, Any] | None = None
    resolving_power: int | None = None

    def __repr__(self) -> str:
        taken = f"{PurePath(self.file).name}, {self.setup}, {iso(self.observed_at)[:19]}"
        return f"<Record: solution {self.id} of {taken}, {'superseded' if self.superseded_at else self.status}>"


def solution_of(record: Record) -> Solution:
    """Return a record's wavelength model. Raise `NoAnswer` if the solution was rejected."""
    if record.solution is None:
        raise _rejected(record.id, record.reason)
    return record.solution


def _rejected(solution_id: int, reason: str | None) -> NoAnswer:
    return NoAnswer(f"solution {solution_id} was rejected, so it has no wavelengths: {reason}")


def load_record(tx: Transaction, solution_id: int) -> Record:
    """Return a solution with its provenance. Raise `NotFound` if there is none with this id."""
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
    """Return a solution's wavelength model. Raise `NoAnswer` if it was rejected, and `NotFound` if it is unknown."""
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
    """Return the etalon cavity that is stored with a solution, or None if it has none."""
    found = _diagnostics(tx, solution_id).get("cavity")
    return Cavity(tuple(found["modes"]), tuple(found["series"])) if found else None


def _diagnostics(tx: Transaction, solution_id: int) -> dict[str, Any]:
    return tx.scalar(select(m.Detail.diagnostics).where(m.Detail.solution_id == solution_id)) or {}
