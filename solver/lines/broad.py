"""Join the peaks into which detection has split one line, where the lines are far broader than elsewhere.

Detection uses one width for the whole frame. In a corner that is out of focus, it finds two peaks on the top of each
line, and neither lies at its centre. A true blend looks the same, but is wider than the lines around it.
"""

import numpy as np

from .spectra import Spectra

# Lines that are bright enough to show their width, and how many of the nearest give the width at a place.
CLEAR_SNR, NEAREST = 15.0, 9
# A pair is one line if the lines around it are this many times the frame's usual width, and it is under this many
# times theirs; and if the flux between its peaks stays over this share of the lower.
BROAD, SAME_WIDTH, NO_DIP = 1.35, 1.35, 0.9
# Widths are followed up to this many times the usual.
WIDEST = 4


def joined(spectra: Spectra, row: np.ndarray, x: np.ndarray, snr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixel of each peak, and the width that is usual there. The peaks come in order of row and pixel.

    Of the peaks on one broad line, the first is moved to the line's middle, and the others get NaN for a width. The
    width is 0 where the lines are not broad.
    """
    low, high, floor = _half_maxima(spectra, row, x)
    same = (row[1:] == row[:-1]) & (x[1:] < high[:-1]) & (x[:-1] > low[1:])
    heights, touches = spectra.signal[row, x], (row[1:] == row[:-1]) & ((x[1:] < high[:-1]) | (x[:-1] > low[1:]))
    same &= floor[:-1] > NO_DIP * np.minimum(heights[1:], heights[:-1])
    first = np.flatnonzero(np.r_[True, ~same])
    low, high = np.maximum.reduceat(low, first), np.minimum.reduceat(high, first)
    # Two peaks with a dip between them are a blend, whose width says nothing of the focus.
    blends = touches & ~same
    is_blend = np.logical_or.reduceat(np.r_[blends, False] | np.r_[False, blends], first)
    width, clear = high - low, (np.maximum.reduceat(snr, first) > CLEAR_SNR) & ~is_blend
    is_split, wide = np.diff(first, append=len(x)) > 1, np.flatnonzero(clear & (width > BROAD * spectra.fwhm_px))
    x, usual = x.copy(), np.zeros(len(x))
    if clear.sum() <= NEAREST or not len(wide):
        return x, usual
    place = row[first] / spectra.signal.shape[0] + 1j * x[first] / spectra.signal.shape[1]
    nearest = np.argpartition(abs(place[wide, None] - place[clear]), NEAREST, axis=1)[:, :NEAREST]
    around = np.median(width[clear][nearest], axis=1)
    is_one = (around > BROAD * spectra.fwhm_px) & (width[wide] < SAME_WIDTH * around)
    usual[first[wide[is_one]]] = around[is_one]
    for each in wide[is_one & is_split[wide]]:
        x[first[each]] = round((low[each] + high[each]) / 2)
        usual[first[each] + 1 : first[each + 1] if each + 1 < len(first) else None] = np.nan
    return x, usual


def _half_maxima(spectra: Spectra, row: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return where the flux falls to half of each peak's, on either side; and its least on the way to the next peak."""
    steps, ends = np.arange(int(WIDEST * spectra.fwhm_px) + 2), []
    every, top = np.arange(len(x)), spectra.signal[row, x][:, None]
    for side in (-1, 1):
        wing = spectra.signal[row[:, None], np.clip(x[:, None] + side * steps, 0, spectra.signal.shape[1] - 1)]
        is_under = (wing < top / 2) | (steps == steps[-1])
        last = np.maximum(is_under.argmax(axis=1), 1)
        above, below = wing[every, last - 1], wing[every, last]
        drop = np.maximum(above - below, 1e-300)
        ends.append(x + side * (last - np.clip(top[:, 0] / 2 - below, 0, drop) / drop))
    return ends[0], ends[1], np.where(steps <= np.diff(x, append=0)[:, None], wing, np.inf).min(axis=1)
