"""Keep each solution's shift from its setup's reference, so that a table of drift need not read any lines."""

from dataclasses import asdict

from sqlalchemy import Connection, exists, insert, select

from ..store import models as m
from ..store.database import Database
from .shift import Reference, Seen, Shift, load_seen
from .timeline import Timeline

# Shifts stored in one transaction.
BATCH = 200


class ShiftRecorder:
    """Measures each new solution while its lines are still at hand, which spares reading them back."""

    def __init__(self) -> None:
        self._references: dict[int, tuple[int, Reference]] = {}

    def record(self, connection: Connection, setup_id: int, dense: bool, solution_id: int, seen: Seen) -> None:
        reference_id = Timeline(connection, setup_id, dense=dense).first_accepted()
        if reference_id is None or reference_id == solution_id:
            return
        if setup_id not in self._references or self._references[setup_id][0] != reference_id:
            self._references[setup_id] = reference_id, Reference.load(connection, reference_id)
        _insert(connection, reference_id, {solution_id: self._references[setup_id][1].shift(seen)})


def store_shifts(database: Database, setup_id: int, new: list[int] | None) -> None:
    """Measure the `new` solutions against the setup's reference; or all, if that is None or the reference is new.

    Lamps have one reference, and combs and etalons another.
    """
    for dense in (False, True):
        _store_shifts(database, setup_id, dense, new)


def _store_shifts(database: Database, setup_id: int, dense: bool, new: list[int] | None) -> None:
    """The reference's shift from itself is stored last, as the sign that all the others were."""
    with database.reading() as connection:
        timeline = Timeline(connection, setup_id, dense=dense)
        reference_id = timeline.first_accepted()
        if reference_id is None:
            return
        stored = exists().where(m.Shift.reference_id == reference_id, m.Shift.solution_id == m.Solution.id)
        query = select(m.Solution.id).where(timeline.current(), m.Solution.status != m.REJECTED, ~stored)
        complete = connection.scalar(query.where(m.Solution.id == reference_id)) is None
        if complete and new is not None and len(new) < BATCH:
            query = query.where(m.Solution.id.in_(new))
        lacking = set(connection.scalars(query))
        if not lacking:
            return
        reference = Reference.load(connection, reference_id)
    ids = sorted(lacking, key=lambda each: (each == reference_id, each))
    for start in range(0, len(ids), BATCH):
        with database.reading() as connection:
            shifts = {each: reference.shift(load_seen(connection, each)) for each in ids[start : start + BATCH]}
        with database.writing() as connection:
            _insert(connection, reference_id, shifts)


def _insert(connection: Connection, reference_id: int, shifts: dict[int, Shift]) -> None:
    there = select(m.Shift.solution_id).where(
        m.Shift.reference_id == reference_id, m.Shift.solution_id.in_(list(shifts))
    )
    fresh = set(shifts) - set(connection.scalars(there))
    if fresh:
        rows = [{"reference_id": reference_id, "solution_id": each} | asdict(shifts[each]) for each in sorted(fresh)]
        connection.execute(insert(m.Shift), rows)
