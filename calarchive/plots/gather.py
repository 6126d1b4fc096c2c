"""Gather what a plot shows, from an archive or straight from the solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..outcome import Outcome, summary
from ..reading.frame import Channel, Frame
from ..times import iso
from .subject import Subject

if TYPE_CHECKING:
    from ..store.database import Transaction


def stored_subject(tx: Transaction, solution_id: int) -> Subject:
    """Load from the archive what the plot of one solution shows."""
    from ..store.frames import channel_row, load_extraction, load_peaks
    from ..store.solutions.lines import load_lines
    from ..store.solutions.load import load_record
    from ..store.solutions.query import solution_row

    record = load_record(tx, solution_id)
    channel = channel_row(tx, solution_row(tx, solution_id).channel_id)
    peaks, rows, n_rows = load_peaks(tx, channel.id), np.array(channel.part.rows), channel.shape[0]
    return Subject(
        f"{record.id}: {Path(record.file).name}, {record.setup}, {iso(record.observed_at)[:19]}",
        record.status,
        record.reason,
        (n_rows, 0 if peaks is None else peaks.shape[1]),
        None if peaks is None else replace(peaks, row=rows[peaks.row]),
        load_lines(tx, solution_id) or None,
        record.checks,
        record.diagnostics,
        record.solution and record.solution.as_presumed(),
        summary(record.solution, record),
        load_extraction(tx, channel.id),
    )


def solved_subjects(frame: Frame, solved: Sequence[tuple[Channel, Outcome]]) -> list[Subject]:
    """Return what the plot shows of each channel of a frame that has just been solved."""
    return [
        Subject(
            " ".join((frame.path.name, channel.name)).strip(),
            "rejected" if outcome.refusal else "accepted",
            outcome.refusal,
            channel.array.shape,
            None if outcome.peaks is None else replace(outcome.peaks, row=channel.rows[outcome.peaks.row]),
            outcome.result.as_presumed().lines if outcome.result else None,
            outcome.result.checks if outcome.result else (),
            outcome.result.diagnostics if outcome.result else {},
            outcome.solution and outcome.solution.as_presumed(),
            summary(outcome.solution, outcome.result),
            channel.array.extraction,
        )
        for channel, outcome in solved
    ]
