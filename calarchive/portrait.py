"""Everything that a plot shows of one solution or one refusal, from an archive or straight from the solver."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .solver import Check, MatchedLines, Peaks, Solution
from .times import iso

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from .solving import SolvedFrame


@dataclass(frozen=True, eq=False)
class Portrait:
    title: str
    status: str
    reason: str | None
    shape: tuple[int, int]
    peaks: Peaks | None
    lines: MatchedLines | None
    checks: tuple[Check, ...]
    diagnostics: dict[str, Any]
    solution: Solution | None
    summary: str


def summary(solution: Solution | None, figures: Any) -> str:
    if solution is None:
        return ""
    errors = f"scatter {figures.scatter_m_s:.1f} m/s, precision {figures.precision_m_s:.2f} m/s"
    return f"m0 {solution.m0}, {figures.n_lines} lines, {errors}"


def stored_portrait(connection: Connection, solution_id: int) -> Portrait:
    from .store.load import load_lines, load_peaks, load_record, solution_row

    record = load_record(connection, solution_id)
    peaks, rows, n_rows = load_peaks(connection, solution_row(connection, solution_id).channel_id)
    return Portrait(
        f"{record.id}: {Path(record.file).name}, {record.setup}, {iso(record.observed_at)[:19]}",
        record.status,
        record.reason,
        (n_rows, 0 if peaks is None else peaks.shape[1]),
        None if peaks is None else replace(peaks, row=rows[peaks.row]),
        load_lines(connection, solution_id) or None,
        record.checks,
        record.diagnostics,
        record.solution,
        summary(record.solution, record),
    )


def solved_portraits(solved: SolvedFrame) -> list[Portrait]:
    return [
        Portrait(
            " ".join((solved.frame.path.name, channel.name)).strip(),
            "rejected" if outcome.refusal else "accepted",
            outcome.refusal,
            channel.array.shape,
            None if outcome.peaks is None else replace(outcome.peaks, row=channel.rows[outcome.peaks.row]),
            outcome.result.lines if outcome.result else None,
            outcome.result.checks if outcome.result else (),
            outcome.result.diagnostics if outcome.result else {},
            outcome.solution,
            summary(outcome.solution, outcome.result),
        )
        for channel, outcome in solved.channels
    ]
