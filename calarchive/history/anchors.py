"""What each comb or etalon frame should rest on. That follows from the archive, not from the order of arrival.

A frame starts from the nearest lamp solution of its epoch. An etalon's cavity is measured once for each lamp solution,
on the frame nearest to it; the others use that cavity, and so follow the spectrograph as it drifts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from ..store import models as m
from .timeline import Timeline


@dataclass(frozen=True, eq=False)
class Following:
    """The frames that one lamp solution anchors, the nearest to it first."""

    lamp_id: int | None
    frames: list[Row[Any]]


def followers(timeline: Timeline, times: Sequence[datetime]) -> Iterator[Following]:
    """Of every lamp solution whose followers a change at one of these times could alter."""
    lamps, dense, s = timeline.of_kind(False), timeline.of_kind(True), m.Solution
    if not dense.in_use():
        return
    before, after = lamps.around(lamps.accepted(), min(times), 3)[0], lamps.around(lamps.accepted(), max(times), 3)[1]
    between = lamps.accepted().where(s.observed_at > min(times), s.observed_at <= max(times))
    near = [*before, *timeline.connection.execute(between), *after]
    query = dense.select(s.settings)
    query = query.where(s.observed_at >= before[0].observed_at) if len(before) == 3 else query
    query = query.where(s.observed_at <= after[-1].observed_at) if len(after) == 3 else query
    grouped: dict[int | None, list[tuple[Any, ...]]] = {}
    for frame in timeline.connection.execute(query).all():
        alike = [each for each in near if lamps.epoch(each.observed_at) == lamps.epoch(frame.observed_at)]
        lamp = min(
            alike,
            key=lambda each: (abs(each.observed_at - frame.observed_at), each.observed_at, each.sha256),
            default=None,
        )
        if "start" not in frame.settings:
            apart = abs(lamp.observed_at - frame.observed_at) if lamp else 0
            grouped.setdefault(lamp.id if lamp else None, []).append((apart, frame.sha256, frame))
    # The outermost two have followers beyond the range, which were not looked at.
    partial = {side[end].id for side, end in ((before, 0), (after, -1)) if len(side) == 3}
    for lamp_id in (each for each in grouped if each not in partial):
        yield Following(lamp_id, [each[-1] for each in sorted(grouped[lamp_id], key=lambda each: each[:2])])
