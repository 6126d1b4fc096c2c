"""Find the emission lines, and centre them with the frame's own line shape. The paper takes this step as given."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from numpy.typing import ArrayLike
from scipy.ndimage import correlate1d

from ..model.peaks import FWHM_PER_SIGMA, Peaks
from ..model.result import SolveError
from ..numerics.indexing import rank_within
from ..numerics.linear import solve_each
from ..numerics.robust import regress, scatter
from .broad import joined
from .spectra import Spectra, extent, prepare

# Gaussian noise passes this about once in 30,000 resolution elements.
DETECTION_SNR = 4.0
# Lines bright enough to show the line shape and its width.
SHAPE_SNR = 20.0
# A crowded line cannot tell its own pedestal, so the background weighs as much as this many pixels.
HOLD_PEDESTAL = 0.5
# Abscissae of the line shape, in Gaussian sigmas from the centre.
Z = np.linspace(-6, 6, 481)
GAUSSIAN = np.exp(-(Z**2) / 2)
# Clear lines that it takes to map the width over the detector, and their pixels that it takes to learn the shape.
MIN_CLEAR, MIN_SHAPE_PIXELS = 50, 200
# In the usual width: a narrower peak is a cosmic ray, a wider a blend; and one whose fit moves further found another.
WIDTHS, MOST_MOVED = (0.55, 2.2), 1.5
# A peak is dropped if the fit leaves it lower than this, in the noise of its width, or this much of its core is masked.
LEAST_HEIGHT, MOST_MASKED = 1.5, 0.3


@dataclass(frozen=True, eq=False)
class _Windows:
    """The pixels around each line: arrays of (window, lines), so that sums over a window are quick."""

    x: np.ndarray
    flat_index: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class _Profiles:
    """The fitted profile of each line. All lines share one `shape`, which is tabulated at `Z`."""

    height: np.ndarray
    centre: np.ndarray
    sigma: np.ndarray
    pedestal: np.ndarray
    shape: np.ndarray

    def z(self, x: np.ndarray) -> np.ndarray:
        """Return how far the pixels `x` lie from each line's centre, in units of its σ."""
        return (x - self.centre) / self.sigma

    def shape_and_slope(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the line shape at `z`, and its derivative with respect to z."""
        step = Z[1] - Z[0]
        place = np.clip((z - Z[0]) / step, 0, len(Z) - 1.001)
        left = place.astype(int)
        rise = np.diff(self.shape)[left]
        return self.shape[left] + (place - left) * rise, rise / step


def find_peaks(
    flux: ArrayLike,
    *,
    error: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    blaze: ArrayLike | None = None,
    dense: bool = False,
) -> Peaks:
    """Find and measure the emission lines in extracted spectra.

    Args:
        flux: The spectra, of shape (rows, pixels) with at least 16 pixels. NaN is ignored, and so are zeros that pad
            the ends of a row.
        error: The flux's 1σ error, in its shape and units. By default, the noise is estimated from the flux.
        mask: True on bad pixels, in the flux's shape.
        blaze: The response that is still in the flux, in its shape. The lines' fluxes are divided by it, but their
            centroids are measured on the flux as given. Pixels where it is not positive are masked.
        dense: True for a comb or an etalon, whose lines fill the rows.

    Returns:
        The peaks, which may be none: each one's row, centroid and its errors in pixels, flux, FWHM in pixels and S/N.
        Rows and pixels count from 0.

    Raises:
        ValueError: An array has the wrong shape.
        SolveError: The spectra show absorption lines, not emission. This is not tested if `dense` is true.
    """
    data = np.asarray(flux, float)
    if data.ndim != 2 or data.shape[1] < 16 or not len(data):
        raise ValueError(f"flux must be (rows, pixels) with at least 16 pixels, not {data.shape}")
    for name, array in (("error", error), ("mask", mask), ("blaze", blaze)):
        if array is not None and np.shape(array) != data.shape:
            raise ValueError(f"{name} has shape {np.shape(array)}, but the flux has {data.shape}")
    bad = np.zeros(data.shape, bool) if mask is None else np.asarray(mask) != 0
    sigma = None if error is None else np.asarray(error, float)
    if blaze is None:
        return _measure_turned(data, sigma, bad, dense)
    response = np.asarray(blaze, float)
    peaks = _measure_turned(data, sigma, bad | ~(response > 0), dense)
    # Centroids come from the counts, as a science frame's features will; only the fluxes need the blaze out.
    at_line = response[peaks.row, peaks.pixel.round().astype(int)]
    return replace(peaks, flux=peaks.flux / np.where(at_line > 0, at_line, 1))[at_line > 0]


def _measure_turned(flux: np.ndarray, error: np.ndarray | None, bad: np.ndarray, dense: bool) -> Peaks:
    """Measure the peaks with the frame mirrored so that its brighter sides are last, and mirror them back.

    A frame and its mirror images then give the same lines to the last bit.
    """
    light = np.sqrt(np.maximum(np.where(np.isfinite(flux), flux, 0), 0))
    rows, pixels = (bool(light.sum(axis=1 - axis) @ np.linspace(-1, 1, flux.shape[axis]) < 0) for axis in (0, 1))
    turn = slice(None, None, -1 if rows else 1), slice(None, None, -1 if pixels else 1)
    peaks = _measure(
        prepare(np.ascontiguousarray(flux[turn]), None if error is None else error[turn], bad[turn], dense), dense
    )
    return replace(peaks, extent=extent(flux[turn])).mirrored(rows, pixels)


def _measure(spectra: Spectra, dense: bool) -> Peaks:
    """Detect the peaks, fit them all together, and return those that look like real lines."""
    if not dense and spectra.shows_absorption():
        raise SolveError("lines", "the spectra show absorption lines, not emission", "give an arc-lamp frame")
    row, x, snr = _detect(spectra, dense)
    rows, pixels = spectra.signal.shape
    if not len(row):
        none = np.zeros(0)
        return Peaks((rows, pixels), row, none, none, none, none, none, none)
    x, broad_px = (x, np.zeros(len(x))) if dense else joined(spectra, row, x, snr)
    kept = np.isfinite(broad_px)
    row, x, snr, broad_px = row[kept], x[kept], snr[kept], broad_px[kept]
    windows = _windows(spectra, row, x)
    usual = np.maximum(broad_px, spectra.fwhm_px) / FWHM_PER_SIGMA
    profiles = _Profiles(np.maximum(spectra.signal[row, x], spectra.noise[row, x]), x * 1.0, usual, 0 * usual, GAUSSIAN)
    for _ in range(4):
        profiles = _step(windows, profiles, usual, width_freedom=0.3)

    clear = (snr > SHAPE_SNR) & (abs(np.log(profiles.sigma / usual)) < 0.5) & (broad_px == 0)
    if clear.sum() >= MIN_CLEAR:
        position = polyvander2d(2 * x / pixels - 1, 2 * row / rows - 1, [2, 2])
        wider = np.clip(position @ regress(position[clear], np.log(profiles.sigma / usual)[clear]), -0.6, 0.6)
        usual = usual * np.exp(np.where(broad_px == 0, wider, 0))
        clear &= abs(np.log(profiles.sigma / usual)) < 0.15
        profiles = replace(profiles, shape=_line_shape(windows, profiles, clear))
    for _ in range(3):
        profiles = _step(windows, profiles, usual, width_freedom=0.15)

    pixel_err, shape_err = _errors(windows, profiles, usual, spectra.noise_is_given)
    area = profiles.height * profiles.sigma * np.trapezoid(profiles.shape, Z)
    peaks = Peaks(
        (rows, pixels), row, profiles.centre, pixel_err, shape_err, area, profiles.sigma * FWHM_PER_SIGMA, snr
    )
    core = abs(profiles.z(windows.x)) < 1.2
    real = (
        (abs(profiles.centre - x) < np.maximum(MOST_MOVED * usual, 1))
        & (profiles.sigma > WIDTHS[0] * usual)
        & (profiles.sigma < WIDTHS[1] * usual)
        & (profiles.height > LEAST_HEIGHT * spectra.noise[row, x] / np.sqrt(usual))
        & ((core & (windows.weight == 0)).sum(axis=0) <= MOST_MASKED * core.sum(axis=0))
        & (np.hypot(pixel_err, shape_err) < usual)
    )
    return peaks[real]


def _detect(spectra: Spectra, dense: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, pixel and S/N of each significant maximum of a Mexican-hat filter.

    That filter ignores the background and splits blends.
    """
    sigma = max(0.8 * spectra.fwhm_px / FWHM_PER_SIGMA, 0.8)  # any narrower would split a flat top in two
    z = np.arange(-np.ceil(4 * sigma), np.ceil(4 * sigma) + 1) / sigma
    kernel = (1 - z**2) * np.exp(-(z**2) / 2)
    kernel -= kernel.mean()
    response = correlate1d(spectra.signal, kernel / np.linalg.norm(kernel), axis=1, mode="nearest")
    inner, snr = response[:, 1:-1], response / spectra.noise
    top = (inner > response[:, :-2]) & (inner >= response[:, 2:]) & (snr[:, 1:-1] > DETECTION_SNR)
    row, x = np.nonzero(top & spectra.usable[:, 1:-1])
    x += 1
    # More than one line in three widths is noise that was underestimated.
    keep = rank_within(row, snr[row, x]) < spectra.signal.shape[1] / ((1 if dense else 3) * spectra.fwhm_px)
    return row[keep], x[keep], snr[row, x][keep]


def _windows(spectra: Spectra, row: np.ndarray, x: np.ndarray) -> _Windows:
    reach = max(int(np.ceil(1.4 * spectra.fwhm_px)), 3)
    offset = np.arange(-reach, reach + 1)
    around = x + offset[:, None]
    inside = (around >= 0) & (around < spectra.signal.shape[1])
    index = row * spectra.signal.shape[1] + np.clip(around, 0, spectra.signal.shape[1] - 1)
    weight = (inside & spectra.usable.ravel()[index]) * 1.0
    return _Windows(around * 1.0, index, spectra.signal.ravel()[index], spectra.noise.ravel()[index], weight)


def _residual(windows: _Windows, profiles: _Profiles, shape: np.ndarray) -> np.ndarray:
    """Return what is left of each window once its pedestal, and every line that reaches into it, is subtracted."""
    every_line = np.bincount(windows.flat_index.ravel(), (profiles.height * shape * windows.weight).ravel())
    return (windows.signal - every_line[windows.flat_index] - profiles.pedestal) * windows.weight


def _jacobian(windows: _Windows, z: np.ndarray, shape: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return the profiles' derivatives by height, centre, width and pedestal, of shape (4, window, lines)."""
    return np.stack([shape * windows.weight, against := -slope * windows.weight, against * z, windows.weight])


def _normal(jacobian: np.ndarray, held: list[float]) -> np.ndarray:
    """Return each line's normal matrix, with `held` added to the diagonal, as an array of shape (4, 4, lines)."""
    normal = np.empty((4, 4, jacobian.shape[2]))
    for first in range(4):
        normal[first, first:] = normal[first:, first] = np.einsum("wl,kwl->kl", jacobian[first], jacobian[first:])
        normal[first, first] += held[first]
    return normal


def _step(windows: _Windows, profiles: _Profiles, usual_sigma: np.ndarray, width_freedom: float) -> _Profiles:
    """Return the profiles after one Gauss-Newton step for all lines, taken in units of each one's height and width."""
    z = profiles.z(windows.x)
    shape, slope = profiles.shape_and_slope(z)
    residual = _residual(windows, profiles, shape) / profiles.height
    jacobian = _jacobian(windows, z, shape, slope)
    normal, gradient = _normal(jacobian, [1e-3] * 4), np.einsum("wl,kwl->kl", residual, jacobian)
    # A faint line cannot tell its own width, so that is held near the usual.
    relative_noise = (windows.noise[len(z) // 2] / profiles.height) ** 2 + 0.02**2
    hold_width = relative_noise / width_freedom**2
    normal[2, 2] += hold_width
    normal[3, 3] += HOLD_PEDESTAL
    gradient[2] -= hold_width * np.log(profiles.sigma / usual_sigma)
    gradient[3] -= HOLD_PEDESTAL * profiles.pedestal / profiles.height
    step = np.clip(solve_each(normal, gradient), np.c_[[-0.5, -0.6, -0.3, -0.3]], np.c_[[0.7, 0.6, 0.3, 0.3]])
    return replace(
        profiles,
        height=profiles.height * (1 + step[0]),
        centre=profiles.centre + step[1] * profiles.sigma,
        sigma=profiles.sigma * np.exp(step[2]),
        pedestal=profiles.pedestal + step[3] * profiles.height,
    )


def _line_shape(windows: _Windows, profiles: _Profiles, clear: np.ndarray) -> np.ndarray:
    """Return the frame's line shape at `Z`: a Gaussian, plus a robust fit to the residuals of the clear lines.

    Its centre stays the Gaussian's exactly: otherwise its noise would move every line of the frame at once.
    """
    z = profiles.z(windows.x)
    left_over = _residual(windows, profiles, profiles.shape_and_slope(z)[0]) / profiles.height
    use = clear & (windows.weight > 0) & (abs(z) < 3.5)
    if use.sum() < MIN_SHAPE_PIXELS:
        return GAUSSIAN
    knots, spacing = np.arange(-3, 3.1, 0.5), 0.5
    bumps = np.exp(-(((Z[:, None] - knots) / spacing) ** 2) / 2)
    sample = slice(None, None, use.sum() // 6000 + 1)
    nearest = np.searchsorted(Z, z.T[use.T][sample])
    correction, pull = bumps @ regress(bumps[nearest], left_over.T[use.T][sample]), Z * GAUSSIAN
    return GAUSSIAN + correction - pull * (correction @ pull) / (pull @ pull)


def _errors(
    windows: _Windows, profiles: _Profiles, usual_sigma: np.ndarray, noise_is_given: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return two errors of each centroid, in pixels: from noise, and from a shape that is not the frame's own."""
    z = profiles.z(windows.x)
    shape, slope = profiles.shape_and_slope(z)
    line = np.maximum(profiles.height * shape, 0)
    jacobian = _jacobian(windows, z, shape, slope)
    normal = _normal(jacobian, [1e-3, 1e-3, 1e-3, HOLD_PEDESTAL])
    # The fit absorbs most of the noise of the central pixels. This is the share of each pixel's that is left to see.
    shown = windows.weight * (1 - (jacobian * solve_each(normal, jacobian)).sum(axis=0))
    residual = _residual(windows, profiles, shape)
    squares, variance = (residual**2).sum(axis=0), windows.noise**2
    if not noise_is_given:
        # The first estimate of the noise was raised by the lines. Now they are out, and their wings show it better.
        wings = (line < windows.noise) & (shown > 0.3)
        if wings.sum() > 50:
            variance = (
                variance * np.clip(scatter((residual / windows.noise)[wings] / np.sqrt(shown[wings])), 0.3, 3) ** 2
            )
        variance = variance + _counts_per_photon(shown * variance, shown * line, squares) * line
    lever = slope * windows.weight * (profiles.height / profiles.sigma)
    leverage = (lever**2).sum(axis=0) + 1e-300
    pixel_err = np.sqrt((lever**2 * variance).sum(axis=0)) / leverage
    unexplained = np.maximum(squares - (shown * variance).sum(axis=0), 0) / np.maximum(shown.sum(axis=0), 1) / leverage
    # An unresolved companion widens a line far more than it spoils the fit.
    widening = np.log(profiles.sigma / usual_sigma)
    widening = np.maximum(widening - scatter(widening), 0)
    return pixel_err, np.sqrt(unexplained + (widening * profiles.sigma) ** 2)


def _counts_per_photon(floor: np.ndarray, line: np.ndarray, squares: np.ndarray) -> float:
    """Return how fast the variance grows with the signal, from the residuals of the brighter lines."""
    bright = line.mean(axis=0) > 5 * np.sqrt(floor.mean(axis=0))
    if bright.sum() < 10:
        return 0.0
    floor, line = floor[:, bright], line[:, bright]
    # The median of a χ² with so few degrees of freedom lies well below its mean (Wilson & Hilferty 1931).
    freedom = np.maximum(0.6 * line.sum(axis=0) ** 2 / (line**2).sum(axis=0), 1)
    typical = squares[bright] / (1 - 2 / (9 * freedom)) ** 3
    return max(float(np.median((typical - floor.sum(axis=0)) / line.sum(axis=0))), 0.0)
