"""Gather what a plot shows, from an archive or straight from the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..outcome import Outcome, summary
from ..plots.subject import Subject
from ..reading.frame import Channel, Frame
from ..times import iso

if TYPE_CHECKING:
    from sqlalchemy import Connection


def stored_subject(connection: Connection, solution_id: int) -> Subject:
    from ..store.load import load_lines, load_peaks, load_record, solution_row
    from ..store.night import load_extraction

    record = load_record(connection, solution_id)
    peaks, rows, n_rows = load_peaks(connection, solution_row(connection, solution_id).channel_id)
    return Subject(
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
        load_extraction(connection, solution_row(connection, solution_id).channel_id),
    )


def solved_subjects(frame: Frame, solved: Sequence[tuple[Channel, Outcome]]) -> list[Subject]:
    return [
        Subject(
            " ".join((frame.path.name, channel.name)).strip(),
            "rejected" if outcome.refusal else "accepted",
            outcome.refusal,
            channel.array.shape,
            None if outcome.peaks is None else replace(outcome.peaks, row=channel.rows[outcome.peaks.row]),
            outcome.result.lines if outcome.result else None,
            outcome.result.checks if outcome.result else (),
            outcome.result.diagnostics if outcome.result else {},
            outcome.solution,
            summary(outcome.solution, outcome.result),
            channel.array.extraction,
        )
        for channel, outcome in solved
    ]
