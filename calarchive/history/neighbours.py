"""What the archive can tell the witnesses about an arc and those around it."""

from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from ..reading.profile import is_shipped
from ..reading.setting_cards import SettingCards
from ..solver import Solution
from ..solver.model.peaks import TYPICAL_FWHM_PX
from ..store import models as m
from ..store.fingerprint import distances
from ..store.load import load_solution, solution_row
from ..witnesses.hearing import Arc
from ..witnesses.settings import Neighbour
from .exposures import simultaneous
from .parting import NAMED_PX
from .sanity import FLOOR_PX
from .timeline import Timeline

# Arcs on either side that are consulted.
NEIGHBOURS = 10


def load_arc(connection: Connection, solution_id: int, as_of: datetime | None) -> Arc:
    row, solution = solution_row(connection, solution_id), load_solution(connection, solution_id)
    frame = connection.execute(select(m.Frame).where(m.Frame.id == row.frame_id)).one()
    stated = connection.scalar(select(m.Channel.stated_orders).where(m.Channel.id == row.channel_id))
    timeline = Timeline(connection, row.setup_id, as_of)
    return Arc(
        solution,
        frame.header,
        None if is_shipped(frame.profile) else SettingCards(frame.header, frame.path, frame.setting_cards),
        None if stated is None else np.array(stated),
        row.fwhm_px or TYPICAL_FWHM_PX,
        partial(_neighbours, timeline, row),
        partial(_numbering_is_disputed, timeline, row.observed_at, solution),
    )


def _neighbours(timeline: Timeline, arc: Row[Any]) -> list[Neighbour]:
    query = timeline.select(m.Detail.fingerprint, m.Frame.header, m.Frame.setting_cards).join(m.Detail)
    usable = timeline.verdict("status").in_([m.ACCEPTED, m.SUSPECT])
    rows = [row for side in timeline.around(query.where(usable), arc.observed_at, NEIGHBOURS) for row in side]
    place = next((index for index, row in enumerate(rows) if row.id == arc.id), None)
    if place is None:
        return []
    apart_px = distances([row.fingerprint for row in rows]).total[place] / arc.pixel_m_s
    neighbours = []
    for row, apart in zip(rows, apart_px, strict=True):
        together = simultaneous(row, rows[place])
        usual = row.status == m.ACCEPTED and timeline.epoch(row.observed_at) == timeline.epoch(arc.observed_at)
        agrees = apart < NAMED_PX if together else usual and apart < FLOOR_PX
        neighbours.append(Neighbour(row.id, SettingCards(row.header, row.path, row.setting_cards), agrees, together))
    return neighbours


def _numbering_is_disputed(timeline: Timeline, time: datetime, arc: Solution) -> bool:
    before, after = timeline.around(timeline.accepted(m.Detail.orders).join(m.Detail), time, NEIGHBOURS)
    alike = np.array([row.orders for row in before + after if len(row.orders) == arc.shape[0]] or [arc.orders])
    return bool(((alike != arc.orders) & (alike > 0) & (arc.orders > 0)).any())
