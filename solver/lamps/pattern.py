"""Summarise where an etalon's lines lie, so that two frames can be compared before either has wavelengths."""

import numpy as np

from ..model.peaks import Peaks

# The pattern is taken at this many places along each row, from this many lines at each.
PLACES, LINES = 3, 12
# Lines that miss an even spacing by this part of it include a false one.
UNEVEN = 0.1
# Frames are of one etalon if their spacings agree to this, and their phases move together this well, from 0 to 1.
SAME_SPACING, COHERENT = 0.02, 0.3
FIELDS = [(name, "<f4") for name in ("phase", "spacing_px", "error_px", "lines_in_row")]


def mode_pattern(peaks: Peaks) -> np.ndarray:
    """Return the phase and the spacing of the evenly spaced lines at a few places along each row.

    The result is a structured array of (rows, `PLACES`) with `FIELDS`, and is NaN where there are no such lines.
    `phase` is the fractional part of the mode count at that very pixel.
    """
    pattern = np.full((peaks.shape[0], PLACES), np.nan, FIELDS)
    peaks = peaks.mirrored(False, False)
    for row in np.flatnonzero(np.bincount(peaks.row) >= LINES):
        pixel, error = peaks.pixel[peaks.row == row], peaks.pixel_err[peaks.row == row]
        for place in range(PLACES):
            offset = pixel - (place + 1) * peaks.shape[1] / (PLACES + 1)
            near = np.sort(np.argsort(abs(offset))[:LINES])
            gaps = np.diff(offset[near])
            if offset[near[0]] < 0 < offset[near[-1]] and gaps.min() > 0:
                count = np.r_[0, np.rint(gaps / np.median(gaps)).cumsum()]
                terms = np.polyfit(offset[near], count, 2)
                if abs(np.polyval(terms, offset[near]) - count).max() < UNEVEN:
                    pattern[row, place] = terms[2] % 1, 1 / terms[1], np.median(error[near]), len(pixel)
    return pattern


def pattern_shift_px(first: np.ndarray, second: np.ndarray) -> float:
    """Return how far the lines moved toward higher pixels from the `first` `mode_pattern` to the `second`.

    The shift is known only to within a whole number of modes. It is NaN if the patterns are not of the same lines.
    """
    if first.shape != second.shape:
        return np.nan
    shared = abs(second["spacing_px"] / first["spacing_px"] - 1) < SAME_SPACING
    change = (first["phase"] - second["phase"])[shared].astype(float)
    mean = np.exp(2j * np.pi * change).mean() if shared.any() else 0j
    if abs(mean) < COHERENT:
        return np.nan
    middle = np.angle(mean) / (2 * np.pi)
    return float(np.median(((change - middle + 0.5) % 1 - 0.5 + middle) * first["spacing_px"][shared]))
