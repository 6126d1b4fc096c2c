"""A science exposure's own drift, from the lamp, etalon or comb in its second fibre."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from ..history.shift import Reference, Seen, Shift
from ..history.timeline import Timeline
from ..reading.frame import ARC, DENSE, Channel, Frame
from ..solver import Peaks, SolveError
from ..solver.numerics.indexing import nearest
from ..store.listing import setup_named
from ..store.load import solution_row
from .solve import measure

# The second fibre's own arc must be this near in time to the science fibre's, or what lay between is not measured.
SAME_TIME = timedelta(hours=1)
# A line is known again within this many pixels, and this share of the way to the next. Over half of them must be.
REACH_PX, REACH_SHARE = 1.5, 0.3


def reference_for(frame: Frame, channel: Channel) -> Channel | None:
    """A lit calibration fibre, on the same chip if the names tell: they then share all before or after a hyphen."""
    lit = [each for each in frame.channels if each.light in (ARC, *DENSE) and each.array.flux is not None]
    if channel.light in (ARC, *DENSE) or not lit:
        return None
    return max(lit, key=lambda each: len(set(each.name.split("-")) & set(channel.name.split("-"))))


class SecondFibre:
    def __init__(self, connection: Connection, setup: str, channel: Channel, as_of: datetime | None) -> None:
        setup_id = known.id if (known := setup_named(connection, setup)) else 0
        self.timeline, self.channel = Timeline(connection, setup_id, as_of, channel.light in DENSE), channel
        try:
            self.peaks: Peaks | None = measure(channel, channel.light in DENSE)
        except SolveError:
            self.peaks = None

    def drift_since(self, solution_id: int) -> Shift | str:
        """Since that solution's arc; or why it cannot be told."""
        connection = self.timeline.connection
        time = solution_row(connection, solution_id).observed_at
        before, after = self.timeline.around(self.timeline.accepted(), time, 2)
        near = [row for row in before + after if abs(row.observed_at - time) <= SAME_TIME]
        near = [row for row in near if self.channel.light != "etalon" or row.source == "etalon"]
        if not near or self.peaks is None or len(self.peaks) < 2:
            return f"there is no {self.channel.light} frame of that fibre from the time of the arc"
        reference = Reference.load(connection, min(near, key=lambda row: abs(row.observed_at - time)).id)
        seen = _known_again(reference.seen, replace(self.peaks, row=self.channel.rows[self.peaks.row]))
        shift = reference.shift(seen) if 2 * len(seen.key) > min(len(reference.seen.key), len(self.peaks)) else Shift(0)
        return "its lines are not where they were at the arc" if shift.drift_m_s is None else shift


def _known_again(then: Seen, peaks: Peaks) -> Seen:
    """The peaks that lie where those lines did, under the same names."""
    was, now = (each.row * 2.0 * peaks.shape[1] + each.pixel for each in (then, peaks))
    by_place = np.argsort(now)
    found = by_place[nearest(now[by_place], was)]
    same = abs(now[found] - was) < min(REACH_PX, REACH_SHARE * float(np.median(np.diff(now[by_place]))))
    kept = {name: value[same] for name, value in vars(then).items() if isinstance(value, np.ndarray)}
    kept |= {name: getattr(peaks, name)[found[same]] for name in ("pixel", "pixel_err", "flux", "fwhm_px")}
    return Seen(then.exposure_s, then.wavelength_rises, **kept)
