"""Load what the checks need to know about an arc and the arcs around it."""

from datetime import datetime

import numpy as np

from ...history.configurations.keywords import NAMED_PX
from ...history.epochs.comparison import FLOOR_PX
from ...history.exposures import simultaneous
from ...reading.headers.station import Station
from ...reading.profiles.profile import is_shipped
from ...solver import Solution
from ...solver.model.peaks import TYPICAL_FWHM_PX
from ...store.database import Transaction
from ...store.frames import channel_row
from ...store.rows import ACCEPTED, SUSPECT, SolutionRow
from ...store.solutions.fingerprint import distances
from ...store.solutions.load import load_solution
from ...store.solutions.query import Extra, solution_row
from ...store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline
from .compare import ChosenArc
from .settings import Neighbour

# Arcs on either side that are consulted.
NEIGHBOURS = 10


def load_arc(tx: Transaction, solution_id: int, setup_id: int, as_of: datetime | None) -> ChosenArc:
    """Load an arc's solution and header, with what the checks need of the arcs around it."""
    row, solution = solution_row(tx, solution_id, Extra.CARDS), load_solution(tx, solution_id).as_presumed()
    timeline, cards = Timeline(tx, setup_id, as_of), None if is_shipped(row.profile) else row.cards
    return ChosenArc(
        solution,
        row.header,
        cards,
        channel_row(tx, row.channel_id).stated_orders,
        row.fwhm_px or TYPICAL_FWHM_PX,
        _neighbours(timeline, row) if cards else [],
        _numbering_is_disputed(timeline, row.observed_at, solution),
        row.orders_withheld,
        Station.from_text(row.station) if row.station else None,
    )


def _neighbours(timeline: Timeline, arc: SolutionRow) -> list[Neighbour]:
    sides = timeline.around(arc.observed_at, NEIGHBOURS, Only((ACCEPTED, SUSPECT)), Extra.FINGERPRINT | Extra.CARDS)
    rows = [row for side in sides for row in side]
    place = next((index for index, row in enumerate(rows) if row.id == arc.id), None)
    if place is None:
        return []
    apart_px = distances([row.fingerprint for row in rows]).total[place] / arc.pixel_m_s
    neighbours = []
    for row, apart in zip(rows, apart_px, strict=True):
        together = simultaneous(row, rows[place])
        usual = row.status == ACCEPTED and timeline.epoch(row.observed_at) == timeline.epoch(arc.observed_at)
        agrees = apart < NAMED_PX if together else usual and apart < FLOOR_PX
        neighbours.append(Neighbour(row.id, row.cards, agrees, together))
    return neighbours


def _numbering_is_disputed(timeline: Timeline, time: datetime, arc: Solution) -> bool:
    """Return whether a nearby accepted arc with as many rows gives any of them another order number."""
    before, after = timeline.around(time, NEIGHBOURS, ONLY_ACCEPTED, Extra.ORDERS)
    alike = np.array([row.orders for row in before + after if len(row.orders) == arc.shape[0]] or [arc.orders])
    return bool(((alike != arc.orders) & (alike > 0) & (arc.orders > 0)).any())
