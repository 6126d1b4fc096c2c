"""Fit one order: each column's flux is the weighted fit of the profile to its pixels, less those that stand out."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ..model.mask import REPAIRED, SPIKE
from .profile import corrected
from .strips import LOBES, Strip

# A pixel is an outlier if it is this many σ off the fit, beyond what the profile's own error allows.
OUTLIER_SIGMA = 5.0
# That error is measured, as a share of the profile's peak, on the columns with this S/N in a pixel, if there are this
# many. It is twice their misfit at the first quantile. A fibre's speckles are rarer, and show only at the second. But
# so do cosmic rays, so that one is held between these shares.
BRIGHT_SNR, FEWEST_BRIGHT, MISFIT_QUANTILES, PROFILE_ERRORS = 30.0, 20, (0.9, 0.98), (0.02, 0.12)
# The image of a line is narrower in its core than a continuum's, and leans on its flanks. So its pixels may be off the
# profile by this share of its height or depth, which is measured from the median over this many columns.
LINE_ERROR, CONTINUUM_PX = 0.4, 21
# A column is not repaired from less than this share of its light.
LEAST_KEPT = 0.3
Columns = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Fitted:
    """One order's spectrum. The arrays have a value for each column."""

    flux: np.ndarray
    error: np.ndarray
    mask: np.ndarray
    removed: np.ndarray
    """The flux that the outliers had added."""


class OrderFit:
    """The state of the fit of one order. Arrays are of (across, along), or have a value for each column.

    `floor` is each pixel's variance without the order's light, and `gain` what each count of that light adds to it.
    Where the lines are tilted, outliers are also mended in `data`, so that sliding the pixels does not spread them.
    """

    def __init__(
        self, strip: Strip, data: np.ndarray, level: np.ndarray, floor: np.ndarray, gain: float, shape: np.ndarray
    ) -> None:
        self.strip, self.data, self.level, self.floor, self.gain = strip, data, level, floor, np.float32(gain)
        self.values, self.good = strip.values(data) - level, (strip.mask == 0) & (strip.aperture > 0)
        self._set_profile(shape)
        self.flux = self._sum(self.values)
        self._weigh()

    def learn_profile(self, is_rough: bool) -> None:
        """Correct the profile by the columns that it fits no worse than most."""
        miss, misfit = self._misfit(0 * self.calm)
        usual = max(np.median(misfit), 1.5 * PROFILE_ERRORS[1])
        trust = (self.strip.lost == 0) / (1 + np.minimum(misfit / usual, 100) ** 4)
        # Sliding gives a pixel some of the noise of the next column, and takes as much of that of the one beyond.
        neighbours = [0.5, 0, 0.5] if self.strip.kernel is None else [0.25, 0.25, 0, 0.25, 0.25]
        beside = np.convolve(self.flux * trust, neighbours, "same").astype(np.float32)
        # No column counts for more than one of `BRIGHT_SNR`, or a few bright lines would be all that the profile knew.
        variance = self.variance + (self.peak * np.maximum(self.calm, abs(beside)) / BRIGHT_SNR) ** 2
        vote = self.good * (beside * trust).astype(np.float32) / variance
        self._set_profile(corrected(self.profile, self.strip.across, miss, self.flux, vote, variance, is_rough))
        self._weigh()

    def finish(self, photon_gain: float) -> Fitted:
        """Reject the worst pixel of each column until none stands out, and return the spectrum.

        `photon_gain` is the part of `gain` that differs from one exposure to the next, and so counts in the error.
        """
        before, first_values, first_good = self.flux.copy(), self.values.copy(), self.good.copy()
        is_bright = (self.peak * self.calm) ** 2 > BRIGHT_SNR**2 * self.variance.max(axis=0)
        misfit = self._misfit(in_lines := self._in_lines())[1][is_bright & (self.strip.lost == 0)]
        common, rare = 2 * np.quantile(misfit, MISFIT_QUANTILES) if len(misfit) >= FEWEST_BRIGHT else (0, np.inf)
        allowance = np.float32(max(common, np.clip(rare, *PROFILE_ERRORS))) * self.peak * self.calm + in_lines
        self._mend(np.flatnonzero((self.strip.mask > 0).any(axis=0)))
        columns = np.flatnonzero(self.strip.lost == 0)
        for turn in range(max(3, len(self.values) // 4), -1, -1):
            worst, excess = self._worst(columns, allowance[columns])
            columns, worst, excess = columns[excess > 0], worst[excess > 0], excess[excess > 0]
            if not (turn and len(columns)):
                break
            is_first = self._is_worst_around(columns, excess)
            self.good[worst[is_first], columns[is_first]] = False
            self._mend(columns)
            self._fit(columns)
        self._weigh()
        # Where the profile cannot be fitted at all, a single column was struck. Several side by side hold a real line
        # that lies otherwise across the slit than the star does, such as one of the sky's; those are summed.
        is_real = np.isin(columns - 1, columns) | np.isin(columns + 1, columns)
        real = columns[is_real]
        self.good[:, real] = first_good[:, real]
        self.flux[real] = self._sum(first_values)[real]
        error = self._error(real, photon_gain)
        mask, is_mended = self.strip.lost.copy(), (~self.good & (self.strip.aperture > 0.5)).any(axis=0)
        mask[columns[~is_real]] |= SPIKE
        reasons = np.bitwise_or.reduce(self.strip.mask, axis=0)
        mask |= np.where(self._kept() < LEAST_KEPT, np.where(reasons, reasons, SPIKE), 0).astype(np.uint8)
        mask[is_mended & (mask == 0)] = REPAIRED
        return Fitted(self.flux, error, mask, before - self.flux)

    def _set_profile(self, shape: np.ndarray) -> None:
        """Set the profile to `shape`, normalised so that each column sums to 1 over the aperture."""
        self.profile = shape / np.maximum((shape * self.strip.aperture).sum(axis=0), 1e-3 * shape.max())
        self.peak = self.profile.max(axis=0)

    def _kept(self) -> np.ndarray:
        """Return the share of each column's light that falls on good pixels."""
        return np.asarray((self.profile * self.strip.aperture * self.good).sum(axis=0))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        """Return each column's plain sum over the aperture, scaled up for the light on its bad pixels."""
        return np.asarray((values * self.strip.aperture * self.good).sum(axis=0) / np.maximum(self._kept(), 0.01))

    def _weigh(self) -> None:
        """Set the variance by the present flux, less any spike in it, and fit every column."""
        padded = np.pad(self.flux, 1, "edge")
        self.calm = np.clip(self.flux, 0, np.maximum(np.maximum(padded[2:], padded[:-2]), 0))
        self.variance = self.floor + self.gain * self.calm * np.maximum(self.profile, 0)
        self._fit(slice(None))

    def _weights(self, columns: Columns) -> np.ndarray:
        """Return what each pixel is multiplied by, for the sum that is its column's flux."""
        profile = self.profile[:, columns]
        weights = profile * (self.strip.aperture[:, columns] * self.good[:, columns] / self.variance[:, columns])
        total = (weights * profile).sum(axis=0)
        return np.asarray(weights / np.where(total > 0, total, np.inf))

    def _fit(self, columns: Columns) -> None:
        """Update the flux of these columns by the weighted fit of the profile."""
        self.flux[columns] = (self._weights(columns) * self.values[:, columns]).sum(axis=0)

    def _in_lines(self) -> np.ndarray:
        """Return how far each column's pixels may be off the profile because a line lies there."""
        height = abs(self.calm - median_filter(self.calm, CONTINUUM_PX, mode="nearest"))
        return np.asarray(LINE_ERROR * self.peak * maximum_filter1d(height, 3))

    def _misfit(self, in_lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals; and each column's largest beyond the noise and `in_lines`, as a share of its peak."""
        miss, noise = self.values - self.flux * self.profile, np.sqrt(self.variance)
        beyond = ((abs(miss) - (OUTLIER_SIGMA - 1) * noise) * self.good).max(axis=0) - in_lines
        return miss, np.maximum(beyond, 0) / (self.peak * self.calm + noise.min(axis=0))

    def _worst(self, columns: np.ndarray, allowance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each column's worst pixel, and by how many σ it is beyond the limit."""
        profile, good = self.profile[:, columns], self.good[:, columns]
        # A pixel draws the fit toward itself, which hides a part of its own miss.
        left = np.sqrt(np.maximum(1 - self._weights(columns) * profile, 0.05))
        noise = np.sqrt(self.variance[:, columns])
        miss = abs(self.values[:, columns] - self.flux[columns] * profile) * good / left
        excess = (miss - allowance) / noise - OUTLIER_SIGMA
        return (miss / np.hypot(noise, allowance / OUTLIER_SIGMA)).argmax(axis=0), excess.max(axis=0, initial=-1)

    def _is_worst_around(self, columns: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Return which columns to act on now. A slid spike shows in its neighbours too, until it is mended."""
        every = np.zeros(len(self.flux))
        every[columns] = excess
        return np.asarray(excess >= maximum_filter1d(every, 1 if self.strip.kernel is None else 3)[columns])

    def _mend(self, columns: np.ndarray) -> None:
        """Give the bad pixels of these columns the fit's values in the image, and slide the columns around again."""
        if self.strip.kernel is None or not len(columns):
            return
        self._fit(columns)
        is_known = self._kept() >= LEAST_KEPT
        known, x = np.flatnonzero(is_known), np.arange(len(self.flux))
        flux = np.interp(x, known, self.flux[known]) if len(known) else self.flux
        y, x = np.nonzero(~self.good & (self.strip.aperture > 0) & np.isin(x, columns) & (self.strip.lost == 0))
        miss = self.values[y, x] - flux[x] * self.profile[y, x]
        self.data.flat[self.strip.index[y, x]] -= miss / self.strip.kernel[LOBES, y, x]
        around = np.unique(np.clip(x[:, None] + np.arange(-LOBES, LOBES + 1), 0, len(flux) - 1))
        self.values[:, around] = self.strip.values(self.data, around) - self.level[around]
        self._fit(around)

    def _error(self, summed: np.ndarray, gain: float) -> np.ndarray:
        """Return the flux's error. The columns that are `summed` have equal weights."""
        weights = self._weights(slice(None))
        weights[:, summed] = (self.strip.aperture * self.good / np.maximum(self._kept(), 0.01))[:, summed]
        variance = self.floor + np.float32(gain) * np.maximum(self.flux, 0) * np.maximum(self.profile, 0)
        if self.strip.kernel is not None:  # a value between two pixels has a little less noise than either
            variance = variance * (self.strip.kernel**2).sum(axis=0)
        return np.asarray(np.sqrt((weights**2 * variance).sum(axis=0)))
