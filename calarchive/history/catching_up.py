"""After an upgrade, draw the conclusions from an older archive's rows that its release did not."""

from itertools import pairwise

from sqlalchemy import Connection, select, update

from ..reading.metadata import lamp_named
from ..store import models as m
from ..times import now
from .exposures import simultaneous
from .settings import review
from .timeline import Timeline
from .verdicts import rejudge_around


def catch_up(connection: Connection, revision: str) -> None:
    """Before 0002 no lamp was recorded, no setting was noticed, and a copy of an arc could confirm it."""
    if revision >= "0002":
        return
    headers = connection.execute(select(m.Frame.id, m.Frame.header).execution_options(yield_per=200))
    for frame_id, lamp in [(row.id, lamp) for row in headers if (lamp := lamp_named(row.header))]:
        connection.execute(update(m.Frame).where(m.Frame.id == frame_id).values(lamp=lamp))
    for setup_id in connection.scalars(select(m.Setup.id)).all():
        rows = connection.execute(Timeline(connection, setup_id).select().order_by(m.Solution.observed_at)).all()
        rejudge_around(connection, setup_id, [b.observed_at for a, b in pairwise(rows) if simultaneous(a, b)], now())
        if rows:
            review(connection, setup_id, [row.observed_at for row in rows], now())
