"""Keep each solution's shift from its setup's reference, so that a table of drift need not read any lines."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

from ...errors import CalarchiveError
from ...store.clock import last_write
from ...store.database import Database
from ...store.rows import Shift
from ...store.solutions.listing import Filter
from ...store.solutions.query import solution_rows
from ...store.solutions.shifts import ListedDrift, add_shifts, listed_drifts, put_drifts, without_shift
from ...store.solutions.timeline import Timeline
from ...store.watches import has_changed_since
from ...workers.dispatch import Task, Workers
from .shift import Reference, Seen, read_seen
from .table import setup_table

# Shifts that one task measures and one transaction stores; and as many new solutions as are looked up by their ids.
BATCH, MOST_NAMED = 8, 200
# A history with fewer solutions than this is listed whole more quickly than in parts.
SHORT_HISTORY = 20


def store_shifts(database: Database, setup_id: int, new: Collection[int] | None, workers: Workers) -> None:
    """Measure and store the shifts of a setup's solutions from its reference, and update the listed drifts.

    Only the `new` solutions are measured; or all that lack a shift, if the reference is new or `new` is None. Lamps
    have one reference, and combs and etalons another.
    """
    with database.reading() as tx:
        kinds = [(kind, first) for kind in Timeline(tx, setup_id).kinds() if (first := kind.first_accepted())]
        lacking = {first: _lacking(kind, first, new) for kind, first in kinds}
        references = {each: Reference.load(tx, each) for each, ids in lacking.items() if ids}
    for reference_id, reference in references.items():
        for ids, shifts in workers.run(_tasks(database, reference, lacking[reference_id])):
            if isinstance(shifts, CalarchiveError):  # its worker was killed
                shifts = _task(database, reference, ids)()
            with database.writing() as tx:
                add_shifts(tx, reference_id, dict(zip(ids, shifts, strict=True)))
    _list_drifts(database, setup_id, new)


def _list_drifts(database: Database, setup_id: int, new: Collection[int] | None) -> None:
    """Bring the rows behind the view `current_drift` up to date, unless another writer does so meanwhile."""
    with database.reading() as tx:
        kinds, seen = Timeline(tx, setup_id).kinds(), last_write(tx)
        changed = [_changed_drifts(kind, new) for kind in kinds]
    if any(changed):
        with database.writing() as tx:
            for kind, drifts in zip(kinds, changed, strict=True):
                is_outdated = has_changed_since(tx, seen)
                put_drifts(
                    tx, _changed_drifts(Timeline(tx, setup_id, light=kind.light), new) if is_outdated else drifts
                )


def _changed_drifts(timeline: Timeline, new: Collection[int] | None) -> dict[int, ListedDrift]:
    """Return the drifts that differ from the listed ones.

    Only the `new` solutions need a look, unless the reference has changed or the lamps' offsets may have.
    """
    tx, reference_id = timeline.tx, timeline.first_accepted()
    if reference_id is None:
        return {}

    def changed(ids: Collection[int] | None) -> dict[int, ListedDrift]:
        times = [row.observed_at for row in solution_rows(tx, ids or ()).values()]
        which = Filter(since=min(times), until=max(times)) if times else Filter()
        table = setup_table(timeline, "", which, None, False).dropna(subset="drift_m_s")
        wanted = {int(e.id): ListedDrift(reference_id, e.drift_m_s, e.drift_err_m_s) for e in table.itertuples()}
        listed = listed_drifts(tx, wanted)
        return {each: drift for each, drift in wanted.items() if listed.get(each) != drift}

    is_short = len(timeline.rows(limit=SHORT_HISTORY)) < SHORT_HISTORY
    if new is None or is_short or changed([reference_id]) or timeline.has_several_lamps():
        return changed(None)
    return changed(new) if new else {}


def _tasks(database: Database, reference: Reference, ids: list[int]) -> Iterator[tuple[list[int], Task]]:
    """Yield each batch of solution ids with the task that measures their shifts."""
    for start in range(0, len(ids), BATCH):
        yield ids[start : start + BATCH], _task(database, reference, ids[start : start + BATCH])


def _task(database: Database, reference: Reference, ids: list[int]) -> Callable[[], list[Shift]]:
    """Read these solutions' lines, and return a task that measures their shifts without the database."""
    with database.reading() as tx:
        return partial(_measure, reference, [read_seen(tx, each) for each in ids])


def _measure(reference: Reference, others: list[Callable[[], Seen]]) -> list[Shift]:
    return [reference.shift(each()) for each in others]


def _lacking(timeline: Timeline, reference_id: int, new: Collection[int] | None) -> list[int]:
    """Return the ids of the solutions that have no stored shift from the reference; if that suffices, only `new` ones.

    The reference itself comes last, since its own shift is the sign that all the others are stored.
    """
    only_new = new is not None and len(new) < MOST_NAMED and not without_shift(timeline, reference_id, [reference_id])
    ids = without_shift(timeline, reference_id, list(new or ()) if only_new else None)
    return sorted(ids, key=lambda each: (each == reference_id, each))
