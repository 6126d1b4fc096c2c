"""Detect changes too slow to make any one arc suspect, such as a lamp that fades or a focus that drifts."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...solver.numerics.robust import scatter
from ...store.rows import ACCEPTED, SolutionRow
from ...store.solutions.samples import Sample, latest_by
from ...store.solutions.timeline import Only, Timeline
from ..drift.shift import Reference, load_seen

# The past is sampled on each of the last few days, and then evenly over up to a year.
LAST_DAYS, SPREAD, LONGEST = 6, 40, timedelta(days=365)
# The arcs of one night share the lamp's mood and the room's temperature, so only one of them counts.
SAMPLE_SPACING = timedelta(hours=12)
# A level is the median of this many nights, or of as few as half of them all.
NIGHTS, LEAST_NIGHTS = 5, 6
# A change must be this many times the scatter from one night to the next.
SIGMAS = 3.5
# By concern: the figure, the factor on its best level that is reported, and the words. UVES's lines are 7% wider on a
# warm night than on a cold one.
WATCHED = {
    "fading": ("brightness_ratio", 0.7, "the {light} has faded by {share:.0%}"),
    "focus": ("fwhm_px", 1.1, "the focus has drifted: the lines have widened by {share:.0%}"),
    "scatter": ("scatter_m_s", 1.5, "the scatter has risen by {share:.0%}"),
    "lines": ("n_lines", 1 / 1.5, "the number of lines has fallen by {share:.0%}"),
}


@dataclass(frozen=True)
class Change:
    """A slow change in one quality figure."""

    ratio: float
    """The level of the latest nights, over the best earlier one."""
    since: datetime
    """The last night on which under a quarter of that change had happened."""
    is_clear: bool
    """Whether the change is large enough to report, and still shows in the latest arc."""


def slow_changes(timeline: Timeline, arc: SolutionRow) -> dict[str, Change]:
    """Return the slow change in each watched figure up to this arc, by its name in `WATCHED`.

    It uses the accepted arcs of the same lamp since the last declared break, for up to a year. A figure that is known
    on too few nights is left out.
    """
    last = arc.observed_at
    start = max([last - LONGEST, *(each for each in timeline.breaks if each <= last)])
    only = Only((ACCEPTED,), arc.source, since=start, lamp=arc.lamp_name)
    first = timeline.rows(only, limit=1)[0].observed_at
    times = [last - timedelta(days=each) for each in range(LAST_DAYS)]
    times += [first + (last - first) * each / SPREAD for each in range(SPREAD)]
    nights: list[Sample] = []
    tx, reference_id = timeline.tx, timeline.first_accepted() or 0
    for each in reversed(latest_by(timeline, times, only, reference_id)):
        if not nights or nights[-1].observed_at - each.observed_at > SAMPLE_SPACING:
            nights.append(each)
    if any(each.n_shared is None for each in nights):  # an ingest is still running, or was cut short
        shift = Reference.load(tx, reference_id).shift
        nights = [each._replace(brightness_ratio=shift(load_seen(tx, each.id)).brightness_ratio) for each in nights]
    changes = {}
    for concern, (name, factor, _) in WATCHED.items():
        known = [each for each in nights[::-1] if (getattr(each, name) or 0) > 0]
        if len(known) >= LEAST_NIGHTS:
            times, values = [each.observed_at for each in known], [getattr(each, name) for each in known]
            changes[concern] = change_in(times, values, factor)
    return changes


def change_in(times: Sequence[datetime], values: Sequence[float], factor: float) -> Change:
    """Measure how much a figure has worsened from its best earlier level, given one value a night in time order.

    `factor` is the least ratio to that level that is reported: over 1 if a rise is worse, and under 1 if a fall is.
    """
    sign, count = np.sign(np.log(factor)), min(NIGHTS, len(values) // 2)
    badness = sign * np.log(values)
    earlier = np.median(sliding_window_view(badness[:-count], count), axis=1)
    best, steps = int(earlier.argmin()), np.diff(badness)
    worse = np.median(badness[-count:]) - earlier[best]
    limit = max(abs(np.log(factor)), SIGMAS * scatter(steps - np.median(steps)) / np.sqrt(2))
    # A new lamp or a new focus ends the matter with its first arc.
    is_clear = worse > limit and badness[-1] - earlier[best] > worse / 2
    good = np.flatnonzero(badness[: -count // 2] - earlier[best] <= max(worse, 0) / 4)
    return Change(float(np.exp(sign * worse)), times[good[-1]], bool(is_clear))


def in_words(concern: str, change: Change, light: str) -> str:
    """Return the message for a slow change. `light` is the name of the light source."""
    return WATCHED[concern][2].format(light=light, share=abs(change.ratio - 1)) + f" since {change.since:%Y-%m-%d}"
