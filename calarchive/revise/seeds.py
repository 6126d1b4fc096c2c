"""Choose the seed: the solution that a lamp frame starts from when the blind search has failed on it."""

from ..history.decisions import status_decision
from ..history.epochs.comparison import DOUBT_REACH, Entry, Exposures
from ..light import LAMP
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.rows import ACCEPTED, SUSPECT, SolutionRow
from ..store.solutions.query import Extra
from ..store.solutions.timeline import Only, Timeline

# Blind solutions on either side that may serve.
CANDIDATES = 7
REACH = CANDIDATES + DOUBT_REACH
BLIND = Only((ACCEPTED, SUSPECT), blind=True)


def seed_for(tx: Transaction, frame: SolutionRow) -> int | None:
    """Return the id of the nearest good blind solution for a lamp frame to start from, or None.

    Only blind solutions are used, so that nothing is ever carried forward from night to night. The seed must pass when
    judged among the blind ones alone, or have been accepted by a user. Its stored verdict will not do, since the
    solution that is made from it has a say in that.
    """
    timeline = Timeline(tx, frame.setup_id, light=LAMP)
    sides = timeline.around(frame.observed_at, REACH, BLIND, Extra.FINGERPRINT | Extra.CHANNEL)
    before, after = ([row for row in side if row.sha256 != frame.sha256] for side in sides)
    if not (rows := before + after):
        return None
    series = Exposures([Entry.of(row, timeline.stretch(row.observed_at)) for row in rows])
    near = range(max(len(before) - CANDIDATES, 0), min(len(before) + CANDIDATES, len(rows)))
    for place in sorted(near, key=lambda place: abs(rows[place].observed_at - frame.observed_at)):
        row = rows[place]
        if not series.judge(place).doubt or status_decision(decisions_about(tx, [row.sha256])[row.sha256], row.part):
            return row.id  # it is not flagged, so a decision on it is an acceptance
    return None
