"""Measure the night sky's emission lines, for a frame with no O₂ band to measure.

A star, a nebula or a lamp may have a line near any one of them, and so may a cosmic ray. So they are trusted only if
several agree, each as narrow as a lamp's line and alone in its surroundings.
"""

from functools import cache

import numpy as np

from ..lamps.catalogue import OH, built_in
from ..model.medium import C_M_S, to_vacuum
from ..model.peaks import FWHM_PER_SIGMA
from ..numerics.robust import scatter
from .rows import Row, Rows
from .stretch import Stretch

OXYGEN = "O I"
# In air. Nebulae, comets and young stars shine mostly in the last two, and the sky in the first. So that must be found,
# with at least this share of the others' strength.
OXYGEN_LINES = (5577.339, 6300.304, 6363.776)
GREEN = 0.6
ERROR_M_S = {OXYGEN: 200.0, OH: 300.0}
REACH_PX = 20
# A line must stand this far above the noise, have no rival of this share of its height, and have about a lamp's width.
LEAST_SIGMA, RIVAL, WIDTHS = 7.0, 0.4, (0.7, 1.4)
# OH lines that are tried, the strongest first; and how many must agree, also as a share of those.
MOST_OH, FEWEST_OH, SHARE_OH = 40, 5, 0.4
# A row with more emission lines than this is a lamp's or a nebula's.
MOST_PEAKS = 6
# Lines agree if their shifts do to this share of their width, or of the shift: that much the dispersion varies.
AGREE_FWHM, AGREE_SHARE = 0.3, 0.15


def measure_emission(rows: Rows, fwhm_px: float) -> list[Stretch]:
    """Return the offsets of the sky's O I lines, or else of its OH lines. The list is empty if neither is trusted."""
    green, *red = to_vacuum(OXYGEN_LINES, "air")
    if found := _measure(rows, OXYGEN, [green], fwhm_px):
        found = _agreeing(found + _measure(rows, OXYGEN, red, fwhm_px), fwhm_px)
        quiet = all(_count_peaks(rows.flux[each.row], fwhm_px) <= MOST_PEAKS for each in found)
        is_green = any(each.wavelength == green and each.sigma > GREEN * max(s.sigma for s in found) for each in found)
        # One line that two rows hold cannot confirm itself.
        if len({each.wavelength for each in found}) >= 2 and quiet and is_green:
            return found
    tried = _oh_lines(rows, fwhm_px)
    found = _agreeing(_measure(rows, OH, tried, fwhm_px), fwhm_px)
    return found if len({each.wavelength for each in found}) >= max(FEWEST_OH, SHARE_OH * len(tried)) else []


@cache
def _oh() -> tuple[np.ndarray, np.ndarray]:
    """Return the vacuum wavelengths in Å and the strengths of the built-in OH lines."""
    lines = built_in(OH)
    return lines.wavelength, lines.strength


def _oh_lines(rows: Rows, fwhm_px: float) -> list[float]:
    """Return the vacuum wavelengths of the strongest OH lines in the frame that have no notable neighbour in reach.

    An unresolved doublet counts as one line.
    """
    if not (rows.high > 8000).any():
        return []
    wavelength, strength = _oh()
    pixel = np.nanmedian(abs(np.diff(np.log(rows.wavelengths[rows.high > 8000, ::16])))) / 16
    covered = ((wavelength > rows.low[:, None]) & (wavelength < rows.high[:, None])).any(axis=0)
    lines: list[float] = []
    for index in sorted(np.flatnonzero(covered), key=lambda index: -strength[index]):
        apart_px = abs(np.log(wavelength / wavelength[index])) / pixel
        one = apart_px < fwhm_px / 2
        near = strength[~one & (apart_px < 2 * fwhm_px)].sum() / strength[one].sum()
        rival = strength[~one & (apart_px < REACH_PX + 3 * fwhm_px)].max(initial=0) / strength[one].sum()
        if (
            near < 0.02
            and rival < RIVAL / 2
            and (mean := np.average(wavelength[one], weights=strength[one])) not in lines
        ):
            lines.append(float(mean))
        if len(lines) == MOST_OH:
            break
    return lines


def _measure(rows: Rows, feature: str, wavelengths: list[float], fwhm_px: float) -> list[Stretch]:
    """Return the offset of each of these emission lines, in every row in which it is found."""
    near = ((each, row) for each in wavelengths for row in rows.around(each, REACH_PX + int(3 * fwhm_px)))
    return [found for each, row in near if (found := _line(row, feature, each, fwhm_px))]


def _smoothed(flux: np.ndarray, fwhm_px: float) -> tuple[np.ndarray, float]:
    """Return the flux less its median, convolved with a line's Gaussian profile; and the noise of that result."""
    kernel = np.exp(-((np.arange(-int(2 * fwhm_px), int(2 * fwhm_px) + 1) * FWHM_PER_SIGMA / fwhm_px) ** 2) / 2)
    level = np.nan_to_num(flux - np.nanmedian(flux))
    return np.convolve(level, kernel, "same"), scatter(np.diff(level)) * np.sqrt(kernel @ kernel / 2) + 1e-300


def _line(row: Row, feature: str, wavelength: float, fwhm_px: float) -> Stretch | None:
    """Measure the offset of the row's highest peak from `wavelength`.

    Return None unless the peak is significant, isolated and about as wide as a lamp's line.
    """
    if len(row.flux) < 8 * fwhm_px:
        return None
    smooth, noise = _smoothed(row.flux, fwhm_px)
    top, reach = int(np.argmax(smooth)), int(1.5 * fwhm_px) + 1
    away = abs(np.arange(len(smooth)) - top) > reach
    if not reach <= top < len(smooth) - reach or np.isnan(row.flux[~away]).any():
        return None
    if (
        smooth[top] < LEAST_SIGMA * noise
        or abs(smooth[away]).max() > RIVAL * smooth[top]
        or smooth[top - 1 : top + 2].min() <= 0
    ):
        return None
    before, middle, after = np.log(smooth[top - 1 : top + 2])
    curvature = 2 * middle - before - after + 1e-12
    # The filter has added its own variance to the line's.
    width = np.sqrt(max(FWHM_PER_SIGMA**2 / curvature / fwhm_px**2 - 1, 0))
    if not WIDTHS[0] < width < WIDTHS[1]:
        return None
    part, sigma = (after - before) / (2 * curvature), float(smooth[top] / noise)
    offset_m_s = (row.ln_wavelength[top] + part * row.step[top] - np.log(wavelength)) * C_M_S
    pixel_m_s = float(row.step_over(offset_m_s / C_M_S / row.step[top])[top] * C_M_S)
    about = (feature, row.number, float(row.pixel[top] + part), float(wavelength), pixel_m_s)
    return Stretch(*about, float(offset_m_s), abs(pixel_m_s) * fwhm_px * (0.8 / sigma + 0.005), sigma)


def _agreeing(found: list[Stretch], fwhm_px: float) -> list[Stretch]:
    """Return the lines whose shifts in pixels agree with the median shift."""
    shifts = np.array([each.offset_m_s / each.pixel_m_s for each in found])
    middle = np.median(shifts) if found else 0
    near = abs(shifts - middle) < AGREE_FWHM * fwhm_px + AGREE_SHARE * abs(middle)
    return [each for each, agrees in zip(found, near, strict=True) if agrees]


def _count_peaks(flux: np.ndarray, fwhm_px: float) -> int:
    """Count the narrow emission lines in a row. They are found by curvature, so a continuum does not count."""
    smooth, step = _smoothed(flux, fwhm_px)[0], int(1.5 * fwhm_px) + 1
    above = smooth[step:-step] - np.maximum(smooth[: -2 * step], smooth[2 * step :])
    high = above > LEAST_SIGMA * scatter(smooth[step:] - smooth[:-step])
    return int((high[1:] & ~high[:-1]).sum())
