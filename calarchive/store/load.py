"""Get solutions back out of the tables."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from ..errors import NoAnswer, NotFound
from ..options import Settings
from ..solver import Check, LineList, MatchedLines, Peaks, Solution, Surface
from . import models as m
from .dense import load_dense_lines
from .write import LINE_COLUMNS

MAX_ID = 2**31 - 1


@dataclass(frozen=True, eq=False)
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


def solution_of(record: Record) -> Solution:
    if record.solution is None:
        raise _rejected(record.id, record.reason)
    return record.solution


def _rejected(solution_id: int, reason: str | None) -> NoAnswer:
    return NoAnswer(f"solution {solution_id} was rejected, so it has no wavelengths: {reason}")


def solution_row(connection: Connection, solution_id: int) -> Row[Any]:
    row = None
    if 0 < solution_id <= MAX_ID:
        row = connection.execute(select(m.Solution).where(m.Solution.id == solution_id)).one_or_none()
    if row is None:
        raise NotFound(f"the archive has no solution {solution_id}; calarchive list shows those that it has")
    return row


def load_record(connection: Connection, solution_id: int) -> Record:
    row = solution_row(connection, solution_id)
    frame = connection.execute(select(m.Frame).where(m.Frame.id == row.frame_id)).one()
    listed = select(m.LineList.name, m.LineList.sha256).where(m.LineList.id == row.line_list_id)
    name, sha256 = connection.execute(listed).one()
    checks = select(m.Check.name, m.Check.value, m.Check.limit_value, m.Check.at_least).order_by(m.Check.number)
    decisions = select(m.Decision.kind, m.Decision.reason, m.Decision.made_by, m.Decision.made_at).order_by(
        m.Decision.id
    )
    known = frame._asdict() | row._asdict()
    return Record(
        **{field: known[field] for field in Record.__dataclass_fields__ if field in known},
        file=frame.path,
        setup=connection.execute(select(m.Setup.name).where(m.Setup.id == row.setup_id)).scalar_one(),
        line_list=name,
        line_list_sha256=sha256,
        solution=None if row.status == m.REJECTED else load_solution(connection, solution_id),
        checks=tuple(Check(*check) for check in connection.execute(checks.where(m.Check.solution_id == solution_id))),
        diagnostics=connection.scalar(select(m.Detail.diagnostics).where(m.Detail.solution_id == solution_id)) or {},
        decisions=tuple(
            d._asdict() for d in connection.execute(decisions.where(m.Decision.channel_id == row.channel_id))
        ),
    )


def load_solution(connection: Connection, solution_id: int) -> Solution:
    stored = select(m.Surface).where(m.Surface.solution_id == solution_id).order_by(m.Surface.number)
    row = solution_row(connection, solution_id)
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
        for each in connection.execute(stored)
    )
    if not surfaces:
        raise _rejected(solution_id, row.reason)
    shape = connection.execute(select(m.Channel.n_rows, m.Channel.n_pixels).where(m.Channel.id == row.channel_id)).one()
    layout = select(m.Detail.orders, m.Detail.pixel_ranges).where(m.Detail.solution_id == solution_id)
    orders, ranges = connection.execute(layout).one()
    return Solution((shape[0], shape[1]), np.array(orders), np.array([r or [np.nan] * 2 for r in ranges]), surfaces)


def load_columns(connection: Connection, solution_id: int, names: list[str]) -> list[np.ndarray]:
    """Some of a solution's matched lines' columns, by their names in `MatchedLines`."""
    if dense := load_dense_lines(connection, solution_id):
        return [getattr(dense, name) for name in names]
    stored = [m.MatchedLine.__table__.c[LINE_COLUMNS[name]] for name in names]
    query = select(*stored).where(m.MatchedLine.solution_id == solution_id).order_by(m.MatchedLine.number)
    columns = list(zip(*connection.execute(query).all(), strict=True)) or [()] * len(names)
    return [np.array(values, column.type.python_type) for values, column in zip(columns, stored, strict=True)]


def load_lines(connection: Connection, solution_id: int) -> MatchedLines:
    return MatchedLines(*load_columns(connection, solution_id, list(LINE_COLUMNS)))


def load_peaks(connection: Connection, channel_id: int) -> tuple[Peaks | None, np.ndarray, int]:
    """A channel's peaks, with its rows in the file's array and the number of rows there."""
    channel = connection.execute(select(m.Channel).where(m.Channel.id == channel_id)).one()
    packed, rows = channel.peaks, np.array(channel.file_rows)
    if packed is None:
        return None, rows, channel.n_rows
    columns = {name: packed[name].astype(int if name == "row" else float) for name in packed.dtype.names}
    extent = (
        None
        if channel.row_extents is None
        else np.where(np.array(channel.row_extents) < 0, np.nan, channel.row_extents)
    )
    return Peaks((len(rows), channel.n_pixels), **columns, extent=extent), rows, channel.n_rows


def load_line_list(connection: Connection, line_list_id: int) -> LineList:
    row = connection.execute(select(m.LineList).where(m.LineList.id == line_list_id)).one()
    columns = {name: np.ascontiguousarray(row.content[name]) for name in row.content.dtype.names}
    return LineList(row.name, effective=row.effective, detector=row.detector, brightness=row.brightness, **columns)


def load_settings(connection: Connection, solution: Row[Any]) -> Settings:
    degrees = solution.settings.get("degrees")
    lines = (
        None
        if solution.dense or solution.settings.get("lamp") == "any"
        else load_line_list(connection, solution.line_list_id)
    )
    return Settings(
        lines=lines,
        steps=tuple(solution.settings.get("steps", ())),
        m0=solution.settings.get("m0"),
        degrees=degrees and (degrees[0], degrees[1]),
    )
