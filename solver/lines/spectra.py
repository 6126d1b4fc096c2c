"""Prepare extracted spectra for line finding: subtract the background, measure the noise, and mask cosmic rays."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..model.peaks import TYPICAL_FWHM_PX
from ..numerics.indexing import rank_within

# Short enough to follow the noise that flat-fielding blows up at a row's end.
NOISE_BLOCK_PX = 32
# The background is the lower quartile of a stretch this many line widths long: lines crowd, but not that much.
BACKGROUND_FWHM = 12
# Half-maximum widths below this are single pixels: cosmic rays, unless the frame has hardly anything else.
SPIKE_FWHM_PX = 1.3
# A star reaches this much further below its typical level than above, in over this share of its rows. Noise does not.
LOPSIDED, ABSORBING_ROWS = 1.15, 0.6
# A peak this high shows its half maximum clear of the noise.
CLEAR_SNR = 8
# Dense lines stand at least this far above the noise, if they are worth having.
DENSE_CONTRAST = 8
# So few pixels with a value, in a stretch this long, are strays in the padding and not part of the row.
MOST_STRAYS, STRAY_STRETCH_PX = 2, 33


@dataclass(frozen=True, eq=False)
class Spectra:
    """Spectra with the background subtracted, their noise and their usable pixels, each of shape (rows, pixels)."""

    signal: np.ndarray
    noise: np.ndarray
    usable: np.ndarray
    fwhm_px: float
    noise_is_given: bool
    """True if `noise` came with the data, and so includes the lines' own photons."""

    def shows_absorption(self) -> bool:
        """Return whether far more pixels stand out below the typical level than above, in most rows.

        That is so for a star, or a flat with telluric lines.
        """
        level = np.where(self.usable, self.signal / self.noise, np.nan)[self.usable.any(axis=1)]
        if not level.size:
            return False
        places = np.rint(np.outer(np.isfinite(level).sum(axis=1) - 1, [0.005, 0.5, 0.995])).astype(int)
        low, middle, high = np.take_along_axis(np.sort(level.astype(np.float32), axis=1), places, 1).T
        return bool(np.mean(middle - low > LOPSIDED * (high - middle)) > ABSORBING_ROWS)


def prepare(flux: np.ndarray, error: np.ndarray | None, mask: np.ndarray | None, dense: bool = False) -> Spectra:
    """Subtract the background, measure the noise and the line width, and interpolate over unusable pixels.

    Those are padding, cosmic rays, and pixels that are masked or have no value. Arguments are as for `find_peaks`.
    """
    usable = np.isfinite(flux) & ~_padding(flux)
    if mask is not None:
        usable &= ~mask
    if error is not None:
        usable &= np.isfinite(error) & (error > 0)
    flux = _bridge(flux, usable)
    noise = _noise(flux, usable) if error is None else _bridge(error, usable)
    if (
        dense and error is None
    ):  # there is no stretch without lines, so this is mostly they: it is cut until it is learned
        noise = noise / DENSE_CONTRAST
    noise = np.maximum(noise, 1e-7 * abs(flux).max(axis=1, keepdims=True) + 1e-100)
    fwhm = _line_width(flux - _running_quantile(flux, max(flux.shape[1] // 24, 32), 0.25), noise)
    signal = flux - _running_quantile(flux, int(max(BACKGROUND_FWHM * fwhm, 32)), 0.25)
    usable &= ~_cosmic_rays(signal, noise * (DENSE_CONTRAST if dense else 1), fwhm)
    return Spectra(_bridge(signal, usable), noise, usable, fwhm, error is not None)


def extent(flux: np.ndarray) -> np.ndarray:
    """Return each row's first and last pixel that is not padding, of shape (rows, 2); NaN if it has none."""
    real = ~_padding(flux)
    ends = np.c_[real.argmax(axis=1), flux.shape[1] - 1 - real[:, ::-1].argmax(axis=1)]
    return np.where(real.any(axis=1, keepdims=True), ends, np.nan)


def _padding(flux: np.ndarray) -> np.ndarray:
    """Return a mask of the runs of zeros or NaN with which pipelines fill out the ends of short rows."""
    real, pixel = np.isfinite(flux) & (flux != 0), np.arange(flux.shape[1], dtype=np.int32)
    broken = np.count_nonzero(real[:, 1:] > real[:, :-1], axis=1) + real[:, 0] > 1
    share = uniform_filter1d(real[broken], STRAY_STRETCH_PX, output=float, mode="constant")
    real[broken] &= share * STRAY_STRETCH_PX > MOST_STRAYS + 0.5
    first, last = real.argmax(axis=1), pixel[-1] - real[:, ::-1].argmax(axis=1)
    return np.asarray((pixel < first[:, None]) | (pixel > last[:, None]) | ~real.any(axis=1, keepdims=True))


def _bridge(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return the values with unusable pixels interpolated along each row. A row with no usable pixel is zero."""
    bridged = np.where(usable, values, 0.0)
    for row in np.flatnonzero(usable.any(axis=1) & ~usable.all(axis=1)):
        good, bad = np.flatnonzero(usable[row]), np.flatnonzero(~usable[row])
        bridged[row, bad] = np.interp(bad, good, values[row, good])
    return bridged


def _running_quantile(values: np.ndarray, width: int, quantile: float) -> np.ndarray:
    """Return a running quantile along each row: that of half-overlapping blocks, joined by straight lines."""
    pixels = values.shape[1]
    width = min(width, pixels)
    starts = np.linspace(0, pixels - width, max(2 * pixels // width - 1, 2)).round().astype(int)
    blocks = np.sort(sliding_window_view(values, width, axis=1)[:, starts], axis=2)[:, :, int(quantile * width)]
    place = np.interp(np.arange(pixels), starts + (width - 1) / 2, np.arange(len(starts)))
    left = np.minimum(place.astype(int), len(starts) - 2)
    lengths = np.bincount(left, minlength=len(starts) - 1)
    return np.asarray(blocks[:, :-1].repeat(lengths, 1) + (place - left) * np.diff(blocks, axis=1).repeat(lengths, 1))


def _noise(flux: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Estimate each pixel's 1σ noise from second differences, which smooth lines and backgrounds hardly affect."""
    bend = np.pad(abs(np.diff(flux, 2, axis=1)), ((0, 0), (1, 1)), mode="edge")
    bend = np.where(usable, bend, bend.max(axis=1, keepdims=True))
    gaussian_median = 0.6745 * np.sqrt(6)
    local = _running_quantile(bend, NOISE_BLOCK_PX, 0.5)
    # One block of few pixels is often low by chance, or flat where the detector clipped.
    return np.maximum(local, 0.8 * _running_quantile(bend, 6 * NOISE_BLOCK_PX, 0.5)) / gaussian_median


def _line_width(signal: np.ndarray, noise: np.ndarray) -> float:
    """Return the typical full width at half maximum of the clearest peaks, in pixels."""
    inner = signal[:, 1:-1]
    row, x = np.nonzero((inner > signal[:, :-2]) & (inner >= signal[:, 2:]) & (inner > CLEAR_SNR * noise[:, 1:-1]))
    x += 1
    clearest = rank_within(row, signal[row, x] / noise[row, x]) < 50
    row, x = row[clearest], x[clearest]
    top, steps = signal[row, x][:, None], np.arange(max(signal.shape[1] // 40, 12))
    width, summit = np.zeros(len(x)), np.ones(len(x), bool)
    for side in (-1, 1):
        wing = signal[row[:, None], np.clip(x[:, None] + side * steps, 0, signal.shape[1] - 1)] / top
        first = np.argmax(wing < 0.5, axis=1)
        summit &= (first > 0) & ~((wing > 1) & (steps < first[:, None])).any(axis=1)
        above, below = wing[np.arange(len(x)), first - 1], wing[np.arange(len(x)), first]
        width += first - (0.5 - below) / np.maximum(above - below, 1e-9)
    width = width[summit]
    if (width > SPIKE_FWHM_PX).sum() > 0.1 * width.size:
        width = width[width > SPIKE_FWHM_PX]
    return float(np.quantile(width, 0.4)) if width.size else TYPICAL_FWHM_PX


def _cosmic_rays(signal: np.ndarray, noise: np.ndarray, fwhm_px: float) -> np.ndarray:
    """Return a mask of the pixels that stand further above their neighbours than the top of a line can."""
    drop = 1 - 2 ** (-4 / fwhm_px**2)
    allowed = min(0.3 + 1.3 * drop, 0.65 + 0.4 * drop)
    excess = -np.pad(np.diff(signal, 2, axis=1), ((0, 0), (1, 1))) / 2
    return excess > allowed * abs(signal) + np.minimum(5 * noise, np.maximum(8 * noise - excess, 0))
