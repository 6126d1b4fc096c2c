"""Keep each solution's shift from its setup's reference, so that a table of drift need not read any lines."""

from collections.abc import Collection

from ...store.database import Database, Transaction
from ...store.rows import SolutionRow
from ...store.solutions.shifts import add_shifts, without_shift
from ...store.solutions.timeline import Timeline
from .shift import Reference, Seen, load_seen

# Shifts stored in one transaction.
BATCH = 200


class ShiftRecorder:
    """Measures each new solution while its lines are still at hand, which spares reading them back."""

    def __init__(self) -> None:
        self._references: dict[int, tuple[int, Reference]] = {}

    def record(self, tx: Transaction, row: SolutionRow, seen: Seen) -> None:
        reference_id = Timeline(tx, row.setup_id, light=row.light).first_accepted()
        if reference_id is None or reference_id == row.id:
            return
        if row.setup_id not in self._references or self._references[row.setup_id][0] != reference_id:
            self._references[row.setup_id] = reference_id, Reference.load(tx, reference_id)
        add_shifts(tx, reference_id, {row.id: self._references[row.setup_id][1].shift(seen)})


def store_shifts(database: Database, setup_id: int, new: Collection[int]) -> None:
    """Measure the `new` solutions against the setup's reference, or all of them if the reference is new.

    Lamps have one reference, and combs and etalons another.
    """
    with database.reading() as tx:
        kinds = [(kind, first) for kind in Timeline(tx, setup_id).kinds() if (first := kind.first_accepted())]
        lacking = {first: _lacking(kind, first, new) for kind, first in kinds}
        references = {each: Reference.load(tx, each) for each, ids in lacking.items() if ids}
    for reference_id, reference in references.items():
        for start in range(0, len(ids := lacking[reference_id]), BATCH):
            with database.reading() as tx:
                shifts = {each: reference.shift(load_seen(tx, each)) for each in ids[start : start + BATCH]}
            with database.writing() as tx:
                add_shifts(tx, reference_id, shifts)


def _lacking(timeline: Timeline, reference_id: int, new: Collection[int]) -> list[int]:
    """The reference's shift from itself comes last, as the sign that all the others are stored."""
    only_new = len(new) < BATCH and not without_shift(timeline, reference_id, [reference_id])
    ids = without_shift(timeline, reference_id, list(new) if only_new else None)
    return sorted(ids, key=lambda each: (each == reference_id, each))
