"""Keep each comb and etalon frame solved from the lamp solution that it should rest on."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, update

from ..history.anchors import followers
from ..history.timeline import Timeline
from ..history.verdicts import anchor_stands, rejudge, settle
from ..outcome import Outcome
from ..solver import Solution
from ..store import models as m
from ..store.database import Database
from ..store.dense import load_cavity
from ..store.load import load_peaks, load_settings, load_solution, solution_row
from ..store.write import add_solution
from ..times import now
from .solve import one_thread

Anchors = tuple[int | None, int | None]


def anchor(database: Database, setup_id: int, times: Sequence[datetime]) -> list[int]:
    """After changes at these times. Gives the new solutions."""
    with database.reading() as connection:
        groups = list(followers(Timeline(connection, setup_id), times))
    new = []
    for group in groups:
        cavity_from = None
        for frame in group.frames:
            wanted, current = (group.lamp_id, cavity_from if frame.source == "etalon" else None), frame.id
            if group.lamp_id and wanted != (frame.anchor_id, frame.cavity_from):
                new.append(current := solve_anchored(database, frame.id, wanted))
            elif frame.anchor_id:
                _judge_if_stale(database, setup_id, frame)
            with database.reading() as connection:
                usable = solution_row(connection, current).status not in (m.REJECTED, m.FLAGGED)
            cavity_from = cavity_from or (current if usable and frame.source == "etalon" else None)
    return new


def _judge_if_stale(database: Database, setup_id: int, frame: Row[Any]) -> None:
    with database.reading() as connection:
        stale = anchor_stands(connection, frame.anchor_id) == (frame.reason or "").startswith("it rests on")
    if stale:
        with database.writing() as connection:
            rejudge(connection, setup_id, frame.observed_at, now())


def solve_anchored(database: Database, solution_id: int, anchors: Anchors) -> int:
    """Gives the solution that then stands. A refusal does too: what the old one rested on no longer holds."""
    with database.reading() as connection:
        old = solution_row(connection, solution_id)
        outcome, settings = solved_again(connection, old, anchors), load_settings(connection, old)
    with database.writing() as connection:
        if (old := solution_row(connection, solution_id)).superseded_at is not None:
            return solution_id
        new_id = add_solution(
            connection, old.channel_id, outcome, settings, time := now(), old.setup_id, anchors=anchors
        )
        connection.execute(update(m.Solution).where(m.Solution.id == old.id).values(superseded_at=time))
        if outcome.solution:
            settle(connection, new_id, time)
        else:
            rejudge(connection, old.setup_id, old.observed_at, time)
    return new_id


def solved_again(connection: Connection, old: Row[Any], anchors: Anchors) -> Outcome:
    """From its stored peaks. A frame that had a start of its own now starts from what that gave."""
    from .dense import solve_dense

    modes = {name: old.settings[name] for name in ("comb", "etalon", "start") if name in old.settings}
    peaks, rows, n_rows = load_peaks(connection, old.channel_id)
    start_id = anchors[0] or (old.id if "start" in modes and old.status != m.REJECTED else None)
    if peaks is None or start_id is None:
        return Outcome(None, old.reason, peaks, modes)
    start = load_solution(connection, start_id)
    if start.shape != (n_rows, peaks.shape[1]):
        return Outcome(None, f"its rows are not those of solution {start_id}, which it would start from", peaks, modes)
    cavity = load_cavity(connection, anchors[1]) if anchors[1] else None
    with one_thread():
        return solve_dense(
            peaks, rows, n_rows, modes, _in_rows(start, rows), cavity, None, old.settings.get("steps", ())
        )


def _in_rows(solution: Solution, rows: np.ndarray) -> Solution:
    place = np.full(solution.shape[0], -1)
    place[rows] = np.arange(len(rows))
    return solution.with_rows(place, len(rows))
