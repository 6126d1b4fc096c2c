"""Find the files whose solutions a change in a setup may have made stale."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from ..history.configurations.setups import review
from ..history.epochs.comparison import DOUBT_REACH
from ..light import ETALON, LAMP
from ..store.database import Transaction
from ..store.pending import LAMPS, MEMBERS, MODES, Entry
from ..store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline
from . import anchors, seeds


def mark_affected(tx: Transaction, changes: Sequence[Entry], now: datetime) -> None:
    """Put the files that these changes may have made stale on the work list of `rebuild`.

    Where a setup's members have changed, its division into configurations is reviewed.
    """
    times = defaultdict(set)
    for each in changes:
        setup_id = Timeline(tx, each.setup_id).parent_id if each.what == MEMBERS else each.setup_id
        times[each.what, setup_id].add(each.observed_at)
    for (what, setup_id), own in sorted(times.items()):
        lamps, modes = Timeline(tx, setup_id, light=LAMP), Timeline(tx, setup_id, light=ETALON)
        if what == MEMBERS:
            review(tx, setup_id, sorted(own), now)
        elif what == MODES:
            for span in _spans(modes, own, anchors.ETALONS, DOUBT_REACH + 1):
                modes.mark_cavity_references(span)
        elif what == LAMPS:
            for span in _spans(lamps, own, seeds.BLIND, seeds.REACH + 1):
                lamps.mark(replace(span, blind=False))
            # One lamp further than a frame looks, since that lamp's reference may be among the frames that do.
            for span in _spans(lamps, own, ONLY_ACCEPTED, anchors.LAMPS + 1) if modes.has() else ():
                modes.mark(span)


def _spans(timeline: Timeline, times: set[datetime], only: Only, count: int) -> list[Only]:
    """Return time ranges that cover at least `count` solutions matching `only` on either side of each time."""
    spans, covered = [], None
    for time in sorted(times):
        if covered is not None and time < covered:
            continue
        # With more times to come it looks twice as far ahead, and so serves the next `count` solutions too.
        ahead = count * (2 if len(times) > 1 else 1)
        before, after = timeline.around(time, ahead, only)
        since = before[-count].observed_at if len(before) >= count else None
        until = after[-1].observed_at if len(after) == ahead else None
        spans.append(Only(since=since, until=until))
        if until is None:
            break
        covered = after[count - 1].observed_at
    return spans
