"""How wrong a calibration is likely to be, from how the setup has drifted over gaps of that length."""

from datetime import datetime

import numpy as np

from ..store import models as m
from .fingerprint import distances
from .timeline import Timeline
from .variogram import changes_over, quantile

# Accepted solutions on either side of the frame that are consulted.
WINDOW = 40
MIN_PAIRS = 5
# The expected error is this quantile of the past errors: 1σ, if they were Gaussian.
ONE_SIGMA = 0.68


class Stability:
    """Errors are the rms over the detector of c·Δλ/λ between two solutions."""

    def __init__(self, timeline: Timeline, time: datetime) -> None:
        before, after = timeline.around(timeline.accepted(m.Detail.fingerprint).join(m.Detail), time, WINDOW)
        rows = before + after
        self.time = time
        self.place = {row.id: index for index, row in enumerate(rows)}
        self.apart = distances([row.fingerprint for row in rows]).total
        days = np.array([row.observed_at.timestamp() / 86400 for row in rows])
        epoch = np.array([timeline.epoch(row.observed_at) for row in rows])
        a, b = np.nonzero(np.triu(epoch[:, None] == epoch, 1) & np.isfinite(self.apart))
        self.lags, self.errors = days[b] - days[a], self.apart[a, b]

    def over(self, first: datetime, second: datetime) -> float | None:
        if len(self.lags) < MIN_PAIRS:
            return None
        gap_days = abs((second - first).total_seconds()) / 86400
        return float(quantile(changes_over(gap_days, self.lags, self.errors), ONE_SIGMA))

    def interpolated(self, before: datetime, after: datetime, weight: float) -> float | None:
        early, late, whole = self.over(before, self.time), self.over(self.time, after), self.over(before, after)
        if early is None or late is None or whole is None:
            return None
        variance = (1 - weight) * early**2 + weight * late**2 - weight * (1 - weight) * whole**2
        # The three are noisy estimates. A random walk gains no more than this floor from interpolation.
        return float(np.sqrt(max(variance, 0.5 * min(early, late) ** 2)))

    def between(self, first_id: int, second_id: int) -> float:
        return float(self.apart[self.place[first_id], self.place[second_id]])
