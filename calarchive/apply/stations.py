"""Keep twin spectrographs apart, whose arcs share a setup because their headers differ only in site or telescope.

An arc from another site is no use to a frame. One from another telescope may be, since several telescopes can feed one
spectrograph. So the arcs of the frame's own telescope come first, unless they are old and the others are seen to agree.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ..options import OLD_HOURS
from ..reading.headers.station import Station
from ..store.database import Transaction
from ..store.frames import all_stations
from ..store.rows import ACCEPTED, SolutionRow
from ..store.solutions.fingerprint import distances
from ..store.solutions.query import Extra, solution_row
from ..store.solutions.timeline import Only, Timeline

# A spectrograph in use gets arcs more often than this. A telescope with none as recent has no spectrograph of its own.
TELESCOPE_REACH = timedelta(days=7)


@dataclass(frozen=True)
class Strangers:
    """The stations (sites and telescopes) of the archive's arcs that differ from a frame's."""

    other_sites: tuple[str, ...] = ()
    other_telescopes: tuple[str, ...] = ()

    @classmethod
    def to(cls, tx: Transaction, own: Station | None) -> "Strangers":
        """Find the archive's stations that differ from `own`. There are none if `own` is not known."""
        if own is None:
            return cls()
        known = all_stations(tx)
        sites = tuple(text for text, each in known.items() if own.is_elsewhere(each))
        return cls(sites, tuple(t for t, each in known.items() if t not in sites and own.is_other_telescope(each)))

    def barred_sites(self, timeline: Timeline) -> tuple[str, ...]:
        """Return the other sites, if the setup has any arc that may be of the frame's own."""
        is_known = self.other_sites and timeline.of(None).has(Only((ACCEPTED,), not_from=self.other_sites))
        return self.other_sites if is_known else ()


def own_telescope_comes_first(
    timeline: Timeline, time: datetime, own: SolutionRow, nearest: SolutionRow, others: tuple[str, ...]
) -> bool:
    """Return whether the arc of the frame's `own` telescope serves better than the `nearest`, which is of another.

    Using the nearest costs the offset between the two telescopes' arcs. Using its own costs the drift since then.
    """
    older_by = abs(own.observed_at - time) - abs(nearest.observed_at - time)
    if not timedelta(hours=OLD_HOURS) < older_by <= TELESCOPE_REACH:
        return older_by <= TELESCOPE_REACH
    # The offset shows best on an arc of the nearest one's telescope. If that has no other, any of the `others` will do.
    for stations in ((nearest.station or "",), others):
        before, after = timeline.around(own.observed_at, 1, Only((ACCEPTED,), only_from=stations))
        then = min(before + after, key=lambda row: abs(row.observed_at - own.observed_at))
        if then.id != nearest.id:
            break
    rows = (solution_row(timeline.tx, each.id, Extra.FINGERPRINT) for each in (own, then, nearest))
    shift = abs(distances([row.fingerprint for row in rows]).shift)
    return not shift[0, 1] < shift[1, 2]
