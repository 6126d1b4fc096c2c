"""Estimate a calibration's error from how the setup has drifted over gaps of the same length."""

from datetime import datetime

import numpy as np

from ...store.solutions.fingerprint import distances
from ...store.solutions.query import Extra
from ...store.solutions.timeline import ONLY_ACCEPTED, Timeline
from ..exposures import simultaneous
from ..variogram import SHORTEST_DAYS, changes_over, quantile

# Accepted solutions on either side of the frame that are consulted.
WINDOW = 40
MIN_PAIRS = 5
# The expected error is this quantile of the past errors: 1σ, if they were Gaussian.
ONE_SIGMA = 0.68
# An arc this much less precise than the setup's usual says more about its own noise than about the spectrograph.
POOR = 1.5
# Two arcs clearly differ if they do by this many times their precision.
CLEARLY = 8.0
# The error's growth is measured up to this many times the shortest gap. Below that gap, it falls to this share at most.
SLOPE_REACH, LEAST_FACTOR = 8.0, 0.65
# The gaps at which the error is estimated, in days: from ten minutes to 180 years, three to an octave.
GAPS = 2 ** (np.arange(-22, 49) / 3)


class Stability:
    """A model of how much a setup drifts over a gap, from the accepted solutions around one time.

    Errors are in m/s: the RMS over the detector of c·Δλ/λ between two solutions.
    """

    def __init__(self, timeline: Timeline, time: datetime) -> None:
        before, after = timeline.around(time, WINDOW, ONLY_ACCEPTED, Extra.FINGERPRINT)
        rows = before + after
        self.time, self.before, self.after = time, before, after
        self.place = {row.id: index for index, row in enumerate(rows)}
        self.apart = distances([row.fingerprint for row in rows])
        self.days = np.array([row.observed_at.timestamp() / 86400 for row in rows])
        precision = np.array([row.precision_m_s for row in rows])
        self.good = precision <= POOR * np.median(precision)
        self.epoch = np.array([timeline.epoch(row.observed_at) for row in rows])
        lamp = np.array([row.lamp or "" for row in rows])
        counted = self.good & [not (n and simultaneous(rows[n - 1], row)) for n, row in enumerate(rows)]
        alike = (self.epoch[:, None] == self.epoch) & (lamp[:, None] == lamp) & np.outer(counted, counted)
        a, b = np.nonzero(np.triu(alike, 1) & (self.apart.total > 0))
        self.lags, self.errors = self.days[b] - self.days[a], self.apart.total[a, b]
        self.shapes, self.precision = self.apart.shape[a, b], precision
        self._curve: list[float] = []

    def over(self, gap_days: float) -> float | None:
        """Return the usual error in m/s over a gap, or None if there are too few pairs of arcs.

        It never falls as the gap grows, though that of the pairs of some length may.
        """
        return self._usual(gap_days) * self._shortening(gap_days) if len(self.lags) >= MIN_PAIRS else None

    def _shortening(self, gap_days: float) -> float:
        """Return the factor for a gap that is shorter than any between the arcs.

        The error is taken to go on falling as it does among the shortest gaps, but not far: arcs that are taken at one
        hour of the day do not show what happens between them.
        """
        shortest = max(float(self.lags.min()), SHORTEST_DAYS)
        if gap_days >= shortest or self.lags.max() < SLOPE_REACH * shortest:
            return 1.0
        slope = np.log(self._usual(SLOPE_REACH * shortest) / self._usual(shortest)) / np.log(SLOPE_REACH)
        return max(float(gap_days / shortest) ** min(float(slope), 0.5), LEAST_FACTOR)

    def _usual(self, gap_days: float) -> float:
        """Return the 1σ error in m/s over a gap, from a cached curve that never falls as the gap grows."""
        for gap in GAPS[len(self._curve) : np.searchsorted(GAPS, gap_days) + 1]:
            error = float(quantile(changes_over(gap, self.lags, self.errors), ONE_SIGMA))
            self._curve.append(max([error, *self._curve[-1:]]))
        return float(np.interp(gap_days, GAPS[: len(self._curve)], self._curve))

    def shape_over(self, gap_days: float) -> float | None:
        """Return the usual error in m/s over a gap once the mean shift is taken out, or None with too few arcs.

        It is not extrapolated to gaps longer than any between the arcs.
        """
        if len(self.lags) < MIN_PAIRS:
            return None
        changes = changes_over(min(gap_days, self.lags.max()), self.lags, self.shapes)
        return float(quantile(changes, ONE_SIGMA)) * self._shortening(gap_days)

    def _from_few(self, chosen: int, now: float) -> float | None:
        """Estimate the error in m/s of the arc at index `chosen`, when there are too few arcs for statistics.

        The shift between its epoch's first and last arcs is scaled as a random walk, to the day `now`. Return None
        unless those two clearly differ.
        """
        first, last = np.flatnonzero(self.epoch == self.epoch[chosen])[[0, -1]]
        moved, span = abs(self.apart.shift[first, last]), self.days[last] - self.days[first]
        if not (span and moved > CLEARLY * np.hypot(*self.precision[[first, last]])):
            return None
        return float(moved * np.sqrt(max(abs(now - self.days[chosen]), SHORTEST_DAYS) / max(span, SHORTEST_DAYS)))

    def expected(self, weights: dict[int, float], bracketed: bool) -> float | None:
        """Return the expected error in m/s of a calibration at this time, or None if it cannot be estimated.

        `weights` has the weight of one solution or of two, by id. `bracketed` says that no declared break lies between
        the arcs on either side of the frame, so that whatever they differ by happened somewhere between them.
        """
        now = self.time.timestamp() / 86400
        if weights.keys() - self.place.keys():  # beyond the window, as when only it has all of a frame's channels
            return None
        chosen, shares = np.array([self.place[each] for each in weights]), list(weights.values())
        usual = [self.over(abs(self.days[each] - now)) for each in chosen]
        step = self._step_variance(chosen, np.array(shares), now) if bracketed and self.before and self.after else None
        if None in usual:
            return self._from_few(chosen[0], now) if step is None else float(np.sqrt(step))
        variances = np.array(usual, float) ** 2
        variance = variances @ shares
        if len(chosen) == 2:
            variance -= np.prod(shares) * (self.over(np.ptp(self.days[chosen])) or 0) ** 2
            # The three are noisy estimates. A random walk gains no more than this floor from interpolation.
            variance = max(variance, 0.5 * variances.min())
        noise = sum(share**2 * self._own_variance(each) for each, share in zip(chosen, shares, strict=True))
        return float(np.sqrt(variance + noise + (step or 0)))

    def _step_variance(self, chosen: np.ndarray, shares: np.ndarray, now: float) -> float | None:
        """Return the variance in (m/s)² from an unusual difference between the arcs on either side.

        What they differ by beyond the usual is taken as a step at an unknown moment between them. Return None if they
        cannot be compared.
        """
        first, second = len(self.before) - 1, len(self.before)
        both_good = self.good[first] and self.good[second]  # if not, only their mean shift is above the noise
        size = (self.apart.total if both_good else self.apart.shift)[first, second]
        if np.isnan(size):
            return None
        gap = self.days[second] - self.days[first]
        passed = (now - self.days[first]) / gap  # the chance that the step came before the frame
        late = shares[self.days[chosen] > now].sum()
        excess = max(size**2 - (self.over(gap) or 0) ** 2, 0)
        return float(excess * (passed * (1 - late) ** 2 + (1 - passed) * late**2))

    def _own_variance(self, index: int) -> float:
        """Return the variance in (m/s)² that an imprecise arc adds, or 0 for a good arc.

        It comes from how far the arc lies from the nearest good ones, beyond the usual for those gaps.
        """
        others = np.flatnonzero(self.good & (self.epoch == self.epoch[index]) & np.isfinite(self.apart.total[index]))
        if self.good[index] or not len(others):
            return 0.0
        gaps = abs(self.days[others] - self.days[index])
        nearest = np.argsort(gaps)[:2]
        excess = [self.apart.total[index, others[n]] ** 2 - (self.over(gaps[n]) or 0) ** 2 for n in nearest]
        return max(float(np.mean(excess)), 0.0)

    def shift(self, first_id: int, second_id: int) -> float:
        """Return the mean of c·Δλ/λ in m/s for the second solution less the first. Both must be in the window."""
        return float(self.apart.shift[self.place[first_id], self.place[second_id]])
