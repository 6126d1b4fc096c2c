"""The peaks laid out row by row, brightest first, so that every stage works on whole arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..model.peaks import Peaks
from ..model.regression import scaled_pixel
from ..numerics.indexing import nearest, rank_within

# Below this S/N a peak's flux is too unsure to rank it by.
CLEAR_SNR = 12
# Spilled light ranks this much lower in ln flux: behind any line that the search would use.
SPILL_PENALTY = 6
# A line spills if it is above this quantile of the frame's, and this many times brighter than what it leaves.
SPILLING, SPILL_RATIO = 0.85, 1.5
# The share of aligned peaks above which two rows are one order.
TWO_FIBRES = 0.6
# Of a median line, where a table gives no errors. The fit rescales it.
TYPICAL_ERROR_PX = 0.02


@dataclass(frozen=True, eq=False)
class PeaksByRow:
    """A frame's peaks in arrays of shape (rows, places), with each row's brightest first.

    A row with fewer peaks than places is padded, and `present` is false there.
    """

    n_pixels: int
    fwhm_px: float
    widths_known: bool
    present: np.ndarray
    index: np.ndarray
    """Each peak's index in the `Peaks` that these came from; −1 for padding."""
    u: np.ndarray
    """The pixel, scaled to ±1."""
    brightness: np.ndarray
    """ln flux, with the blaze that the rows share taken out."""
    pixel_err: np.ndarray
    shape_err: np.ndarray
    snr: np.ndarray
    log_flux: np.ndarray
    middle: np.ndarray
    """For each row, the u midway between its ends, where the rest is padding."""

    @property
    def px(self) -> float:
        """One pixel, in units of `u`."""
        return 2 / (self.n_pixels - 1)

    @property
    def n_rows(self) -> int:
        """The number of rows in the frame, including those with no peaks."""
        return len(self.u)

    def brightest(self, count: int) -> PeaksByRow:
        """Return only the `count` brightest peaks of each row."""
        values: list[Any] = [getattr(self, field.name) for field in fields(self)]
        return PeaksByRow(*(value[:, :count] if np.ndim(value) == 2 else value for value in values))


def sort_into_rows(peaks: Peaks) -> PeaksByRow:
    """Arrange the peaks by row, brightest first once the blaze is removed. Noisy peaks and spilled light rank low."""
    rows, pixels = peaks.shape
    u = scaled_pixel(peaks.pixel, pixels)
    brightness = np.log(peaks.flux) - _blaze(peaks, u)
    # Noise at a flat-fielded row's end can be large in flux, so a peak barely above it ranks low whatever its flux.
    merit = brightness + 2 * np.log(np.minimum(peaks.snr / CLEAR_SNR, 1))
    place = rank_within(peaks.row, merit - SPILL_PENALTY * _bleeding(peaks))
    index = np.full((rows, place.max() + 1), -1)
    index[peaks.row, place] = np.arange(len(peaks))
    # Without errors, photon noise still says which lines are the better ones; the fit finds the scale.
    pixel_err = peaks.pixel_err
    if not pixel_err.any():
        pixel_err = TYPICAL_ERROR_PX * np.sqrt(np.minimum(np.median(peaks.flux) / peaks.flux, 100))
    known = bool(np.isfinite(peaks.fwhm_px).any())
    named = {"u": u, "brightness": brightness, "pixel_err": pixel_err, "shape_err": peaks.shape_err, "snr": peaks.snr}
    named["log_flux"] = np.log(peaks.flux)
    columns = {name: values[index] for name, values in named.items()}
    middle = np.zeros(rows) if peaks.extent is None else np.nan_to_num(scaled_pixel(peaks.extent.mean(axis=1), pixels))
    return PeaksByRow(pixels, peaks.typical_fwhm_px, known, index >= 0, index, **columns, middle=middle)


def _bleeding(peaks: Peaks) -> np.ndarray:
    """Return a mask of the peaks that are spilled light: the next row has a far brighter one at the same pixel."""
    key = peaks.row * 2.0 * peaks.shape[1] + peaks.pixel
    order = np.argsort(key)
    spilled = np.zeros(len(peaks), bool)
    for side in (-2.0, 2.0):
        beside = order[nearest(key[order], key + side * peaks.shape[1])]
        aligned = abs(key[beside] - key - side * peaks.shape[1]) < 0.5 * peaks.typical_fwhm_px
        # Where most peaks are aligned, the rows are two fibres of one order.
        aligned &= (np.bincount(peaks.row, aligned) < TWO_FIBRES * np.bincount(peaks.row))[peaks.row]
        # Chance alignments are many; only a line among the frame's very brightest can spill.
        spilled |= aligned & (
            peaks.flux[beside] > np.maximum(SPILL_RATIO * peaks.flux, np.quantile(peaks.flux, SPILLING))
        )
    return spilled & np.isfinite(peaks.fwhm_px)


def _blaze(peaks: Peaks, u: np.ndarray) -> np.ndarray:
    """Return ln of the blaze at each peak, from how bright the brighter lines are in each stretch of the detector."""
    stretches = 10
    level = np.log(peaks.flux)
    level -= (np.bincount(peaks.row, level) / np.maximum(np.bincount(peaks.row), 1))[peaks.row]
    stretch = np.clip(((u + 1) / 2 * stretches).astype(int), 0, stretches - 1)
    # The same rank in each stretch, not the same quantile: where the blaze is low, the faint lines are not found.
    count = np.bincount(stretch, minlength=stretches)
    rank = int(np.median(count) / 4)
    pick = (rank_within(stretch, level) == rank) & (count[stretch] > 1.5 * rank)
    if pick.sum() < 5 or rank < 5:
        return np.zeros(len(u))
    centre = (stretch[pick] + 0.5) * 2 / stretches - 1
    return np.polyval(np.polyfit(centre, level[pick], 2), np.clip(u, centre.min() - 0.1, centre.max() + 0.1))
