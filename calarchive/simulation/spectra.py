"""Simulate the spectra of lamps, combs, etalons and stars on a grid of wavelengths."""

import numpy as np
from scipy.special import erf

from ..solver import LineList
from ..solver.model.medium import C_M_S
from ..solver.model.peaks import FWHM_PER_SIGMA

# Lines are drawn in blocks, so that a list can grow toward the red and its optical frames stay as they were.
DRAWN_TOGETHER = 18456


def star_spectrum(wavelengths: np.ndarray, seed: int, lines_per_row: float, fwhm_px: float) -> np.ndarray:
    """Return a continuum of 1 with random absorption lines, on any grid of wavelengths of (rows, pixels)."""
    rng, position = np.random.default_rng(seed), np.log(wavelengths)
    step = np.median(abs(np.diff(position, axis=1))) / 2
    grid = np.arange(position.min() - 100 * step, position.max() + 100 * step, step)
    count = rng.poisson(lines_per_row * np.ptp(grid) / np.median(np.ptp(position, axis=1)))
    depth = np.bincount(rng.integers(len(grid), size=count), rng.lognormal(-1.6, 1.0, count), len(grid))
    sigma = 2 * fwhm_px / FWHM_PER_SIGMA * rng.uniform(1.2, 2.5)  # a star's lines are wider than a lamp's
    kernel = np.exp(-((np.arange(-int(4 * sigma), int(4 * sigma) + 1) / sigma) ** 2) / 2)
    return np.interp(position, grid, np.exp(-np.convolve(depth, kernel, "same")))


def place(wavelengths: np.ndarray, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find every appearance of the sorted `listed` wavelengths on a grid that rises along its rows.

    Return three arrays: the row, the fractional pixel, and the index into `listed`.
    """
    first, last = np.searchsorted(listed, wavelengths[:, 0]), np.searchsorted(listed, wavelengths[:, -1])
    index = [np.arange(start, stop) for start, stop in zip(first, last, strict=True)]
    pixel = [np.interp(listed[i], row, np.arange(len(row))) for i, row in zip(index, wavelengths, strict=True)]
    return np.repeat(np.arange(len(index)), last - first), np.concatenate(pixel), np.concatenate(index)


def lamp_spectrum(
    wavelengths: np.ndarray, lines: LineList | None = None, fwhm_px: float = 3.0, drag_px: np.ndarray | None = None
) -> np.ndarray:
    """Return a lamp's expected photons on a grid of vacuum Å of (rows, pixels) that rises along its rows.

    The lamp is ThAr unless `lines` is given. `drag_px`, on the same grid, moves each line by that over the root of its
    photons.
    """
    lines = LineList.thar() if lines is None else lines
    lamp = np.random.default_rng(0)
    # A real lamp is not its list: the strengths differ, and the wavelengths are only as good as they claim.
    counts = np.diff([*range(0, len(lines), DRAWN_TOGETHER), len(lines)])
    brighter, off = np.hstack([(lamp.lognormal(0, 0.4, count), lamp.normal(0, 1, count)) for count in counts])
    strength, actual = 30 * lines.strength * brighter, lines.wavelength * (1 + off * lines.uncertainty_m_s / C_M_S)
    order = np.argsort(actual)
    row, pixel, index = place(wavelengths, actual[order])
    if drag_px is not None:
        pixel = pixel + np.minimum(drag_px[row, pixel.astype(int)] / np.sqrt(strength[order][index]), 1)
    n_pixels, reach = wavelengths.shape[1], int(3 * fwhm_px)
    edges = np.rint(pixel)[:, None] + np.arange(-reach, reach + 2) - 0.5
    sigma = fwhm_px / FWHM_PER_SIGMA * (0.92 + 0.16 * pixel / n_pixels)
    light = np.diff(erf((edges - pixel[:, None]) / (np.sqrt(2) * sigma[:, None]))) / 2 * strength[order][index, None]
    x = (edges[:, :-1] + 0.5).astype(int)
    inside = (x >= 0) & (x < n_pixels)
    image = np.bincount((row[:, None] * n_pixels + x)[inside], light[inside], wavelengths.size)
    return image.reshape(wavelengths.shape) + 30


def mode_spectrum(mode: np.ndarray, fwhm_px: float, height: float = 3e4) -> np.ndarray:
    """Return the expected photons of a comb or an etalon over a background.

    `mode` is the fractional mode number at each of (rows, pixels). The lines are at its whole values.
    """
    per_px = abs(np.gradient(mode, axis=1))
    away = ((mode + 0.5) % 1 - 0.5 + np.arange(-1, 2)[:, None, None]) / per_px
    width = np.sqrt(2) * fwhm_px / FWHM_PER_SIGMA
    return height * ((erf((away + 0.5) / width) - erf((away - 0.5) / width)).sum(axis=0) / 2 + 0.02)
