"""Put a solved frame into the archive, or take one out of use. The caller holds the transaction."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, select, update

from ..history.settings import setup_for_arc
from ..history.verdicts import decide, rejudge, settle
from ..options import Settings
from ..outcome import Outcome
from ..reading.frame import Channel, Frame
from ..reading.setting_cards import SettingCards
from ..store import models as m
from ..store.write import add_channel, add_frame, add_setup, add_solution


def file_frame(
    connection: Connection, frame: Frame, solved: Sequence[tuple[Channel, Outcome, Settings]], now: datetime
) -> tuple[int, list[int]]:
    """Gives the frame's id, and its solutions', each judged against its setup's history."""
    frame_id, solution_ids = add_frame(connection, frame, now), []
    cards = SettingCards(frame.header, frame.path, frame.setting_cards)
    for channel, outcome, settings in solved:
        named = add_setup(connection, frame, channel)
        channel_id = add_channel(connection, frame_id, named, channel, outcome.peaks)
        setup_id = setup_for_arc(connection, named, cards)
        solution_ids.append(add_solution(connection, channel_id, outcome, settings, now, setup_id))
        if outcome.solution:
            settle(connection, solution_ids[-1], now)
    return frame_id, solution_ids


def withdraw_frame(
    connection: Connection, frame_id: int, kind: str, reason: str, by: str | None, now: datetime
) -> list[int]:
    """Its solutions stay on record, superseded by none. Gives the ids of those that were current."""
    current = (m.Solution.frame_id == frame_id) & m.Solution.superseded_at.is_(None)
    rows = connection.execute(select(m.Solution).where(current)).all()
    connection.execute(update(m.Solution).where(current).values(superseded_at=now))
    connection.execute(update(m.Frame).where(m.Frame.id == frame_id).values(withdrawn_at=now))
    for row in rows:
        decide(connection, kind, reason, by, now, setup_id=row.setup_id, channel_id=row.channel_id)
        rejudge(connection, row.setup_id, row.observed_at, now)
    return [row.id for row in rows]
