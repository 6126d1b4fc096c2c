"""Compute a product's watches: the time spans in which a change to the archive could alter its inputs.

They may be too wide, which only costs a second look. If one were too narrow, `affected` would miss a product. So any
new rule of choice needs its reach here.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from ..history.drift.expected import WINDOW
from ..history.policy import with_policy
from ..light import ETALON, LAMP
from ..masters import darks
from ..masters.flats import ONE_NIGHT, ONE_SERIES
from ..options import Rules
from ..store.database import Transaction
from ..store.rows import Inputs, Needs, SolutionRow
from ..store.setups import setup_named
from ..store.solutions.query import solution_row
from ..store.solutions.timeline import ONLY_ACCEPTED, Timeline
from ..store.watches import BIASES, DARKS, EARLIEST, FLATS, LAMPS, LATEST, MASTERS, MODES, TARGETS, Watch, watched_name
from .inputs import Selection
from .raw.companions import TOGETHER
from .reference import SAME_TIME
from .stations import TELESCOPE_REACH, Strangers

Span = tuple[datetime, datetime]
ALWAYS = (EARLIEST, LATEST)


def arc_watches(tx: Transaction, time: datetime, selections: Sequence[Selection], rules: Rules) -> list[Watch]:
    """Return the watches on the arcs. A frame's channels are chosen together, so each one's reach holds for all."""
    arcs = [[solution_row(tx, n) for n in (each.choice.id, each.choice.second_id) if n] for each in selections]
    timelines = [Timeline(tx, own[0].setup_id, rules.replayed_at) for own in arcs]
    spans = [_deciding_span(*each, time, rules) for each in zip(timelines, selections, arcs, strict=True)]
    # If no arc had every channel, one that comes at any distance will take over.
    spans += [ALWAYS] if len({own[0].frame_id for own in arcs}) > 1 else []
    span = min(each[0] for each in spans), max(each[1] for each in spans)
    watches = []
    for timeline, selection in zip(timelines, selections, strict=True):
        name = watched_name(tx, timeline.setup_id)
        for what, light in ((LAMPS, LAMP), (MODES, ETALON)):
            watches.append(Watch(what, name, *(span if timeline.of(light).has(ONLY_ACCEPTED) else ALWAYS)))
            if reference := selection.needs.reference_setup:
                known = setup_named(tx, reference)
                watches.append(Watch(what, watched_name(tx, known.id) if known else reference.casefold(), *span))
    return list(dict.fromkeys(watches))


def _deciding_span(
    timeline: Timeline, selection: Selection, used: list[SolutionRow], time: datetime, rules: Rules
) -> Span:
    """Return the time span in which a change to a setup's arcs could alter the choice for one channel."""
    strangers = Strangers.to(timeline.tx, selection.needs.station)
    lacks_second = len(used) == 1 and with_policy(timeline, rules).interpolate
    if used[0].station in strangers.other_sites or (lacks_second and selection.choice.age_hours):
        return ALWAYS
    radius = max(abs(each.observed_at - time) for each in used) + max(SAME_TIME, TOGETHER)
    radius += 2 * TELESCOPE_REACH if strangers.other_telescopes else timedelta()
    since, until = time - radius, time + radius
    kinds = [each for each in timeline.kinds() if each.has(ONLY_ACCEPTED)]
    # Between a lamp and an etalon the choice goes by the history of both.
    count = WINDOW if len(kinds) > 1 else 1
    for before, after in (each.around(time, count, ONLY_ACCEPTED) for each in kinds):
        since = min(since, before[0].observed_at) if len(before) == count else EARLIEST
        until = max(until, after[-1].observed_at) if len(after) == count else LATEST
    return since, until


def night_watches(time: datetime, selection: Selection, inputs: Inputs) -> list[Watch]:
    """Return the watches on a frame's darks, biases and flats. `inputs` say which of them were tried."""
    return [*_dark_watches(time, selection, inputs), *_flat_watches(selection, inputs)]


def _flat_watches(selection: Selection, inputs: Inputs) -> Iterator[Watch]:
    if not selection.needs.wants_blaze:
        return
    choice, time, span = selection.blaze_flats, selection.choice.observed_at, ALWAYS
    tried = [row for night in choice.nights[: len(inputs.flats)] for row in night]
    if tried and not choice.are_borrowed:
        radius = max(abs(row.observed_at - time) for row in tried) + ONE_NIGHT + ONE_SERIES
        span = time - radius if inputs.flats_suffice else EARLIEST, time + radius
    yield Watch(FLATS, choice.name, *span)
    if choice.any_exist:  # an arc may start an epoch between the frame's and a flat, or cease to
        yield from (Watch(what, choice.setup, *span) for what in (LAMPS, MODES))


def _dark_watches(time: datetime, selection: Selection, inputs: Inputs) -> Iterator[Watch]:
    if (camera := selection.needs.camera) is None:
        return
    choice, far = selection.dark, (time - darks.REACH, time + darks.REACH)

    def near(series: darks.Series) -> Span:
        """Return the span in which a frame would be nearer than the series, or could join it.

        If the series is from another station, return the whole span in which darks are sought.
        """
        if (station := selection.needs.station) and any(e.station not in (None, station.as_text()) for e in series):
            return far
        radius = abs(series[0].observed_at - time) + darks.ONE_SERIES
        return time - radius, time + radius

    is_settled = inputs.dark_fitted and len(inputs.darks) == 1 and not darks.mismatch(choice.darks[0][0], camera)
    uses_bias = any(darks.needs_bias(series[0], camera) for series in choice.darks[: len(inputs.darks)])
    for name in choice.cameras:
        is_last = name == choice.cameras[-1]
        yield Watch(MASTERS, name, *far)
        yield Watch(DARKS, name, *(near(choice.darks[0]) if is_settled and is_last else far))
        if uses_bias:
            yield Watch(BIASES, name, *(near(choice.biases) if choice.biases else far))


def target_watches(needs: Needs) -> list[Watch]:
    """Return the watch on the coordinates that may be given for a frame's star."""
    return [Watch(TARGETS, needs.star.key, EARLIEST, LATEST)] if needs.star and not needs.star.is_given else []
