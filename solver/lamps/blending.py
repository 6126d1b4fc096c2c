"""The line list as a spectrograph of a given resolution sees it."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d

from ..model.medium import C_M_S
from ..model.peaks import FWHM_PER_SIGMA
from ..numerics.indexing import expand_ranges
from .linelist import LineList

# Lines closer than this many widths give one peak.
UNRESOLVED_FWHM = 1.1
# Strengths differ from lamp to lamp, so a companion's pull is known only to this fraction of itself.
PULL_ERROR = 0.6
# A companion further than this many widths has no pull; one beyond `UNRESOLVED_FWHM` and this strong has its own peak.
REACH_FWHM, OWN_PEAK = 1.6, 0.3
# A line is hidden within these many widths of one that is `DOMINANT` times stronger, and of any stronger one.
DOMINANT, HIDDEN_FWHM = 10, (1.5, 0.9)


@dataclass(frozen=True, eq=False)
class BlendedList:
    """A line list with one entry for each peak that the lamp would show. Positions and errors are in ln λ."""

    position: np.ndarray
    error: np.ndarray
    blend_error: np.ndarray
    rarity: np.ndarray
    """How many lines nearby are at least as strong, per unit of ln λ. Zero if the list has no strengths."""
    listed: np.ndarray
    """Index of the entry's strongest line in the list."""

    def __getitem__(self, index: np.ndarray) -> BlendedList:
        return BlendedList(*(getattr(self, field.name)[index] for field in fields(self)))

    def strongest(self, density: float) -> BlendedList:
        """Return the locally strongest entries, thinned to about `density` lines per unit of ln λ."""
        return self[self.rarity <= max(density, np.partition(self.rarity, 1)[1])]

    def template(self, step: float, margin: float, listed_share: float) -> tuple[float, np.ndarray]:
        """Return a matching template on an even grid in ln λ: the grid's first ln λ, and a score at each `step`.

        The score is ln of the odds that a peak there is a listed line and not chance. The grid has at least `margin` /
        2 to spare at each end. `listed_share` is the share of the peaks that are expected to be in the list.
        """
        start = self.position[0] - margin / 2
        grid = start + step * np.arange(next_fast_len(int((self.position[-1] + margin - start) / step), real=True))
        borders = grid.searchsorted((self.position[1:] + self.position[:-1]) / 2, "right")
        nearest_to, width = np.diff(borders, prepend=0, append=len(grid)), 0.7 * step
        apart = ((grid - self.position.repeat(nearest_to)) / width).astype(np.float32)
        # A kernel as wide as the gaps between lines is no evidence, however its tails are cut.
        height = listed_share / np.minimum(np.sqrt(2 * np.pi) * width * self.density(), 1)
        listed = np.exp(-np.minimum(apart**2, 64) / 2) * height.astype(np.float32).repeat(nearest_to)
        return start, np.log(1 - listed_share + listed)

    def density(self) -> np.ndarray:
        """Return the number of lines per unit of ln λ around each entry, which is the rate of chance matches."""
        index = np.arange(len(self.position))
        low, high = np.maximum(index - 8, 0), np.minimum(index + 8, len(index) - 1)
        return (high - low) / (self.position[high] - self.position[low])


def at_resolution(lines: LineList, fwhm: float) -> BlendedList:
    """Return the list with the lines merged that a line width of `fwhm`, in ln λ, blends, and each blend's error."""
    position, strength = np.log(lines.wavelength), lines.strength
    fwhm = 0.0 if lines.effective else fwhm
    sigma = max(fwhm, 1e-12) / FWHM_PER_SIGMA
    following = np.arange(len(position)) + 1
    neighbours = np.searchsorted(position, position + REACH_FWHM * fwhm) - following
    left, right = expand_ranges(following, np.clip(neighbours, 0, 40))
    line, other = np.concatenate([left, right]), np.concatenate([right, left])
    gap, ratio = position[other] - position[line], strength[other] / strength[line]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(line, values, len(position))

    # Two Gaussians correlate as one of twice the variance: that is the weight with which a fit feels a companion.
    felt = ratio * np.exp(-((gap / sigma) ** 2) / 4)
    separate = (abs(gap) > UNRESOLVED_FWHM * fwhm) & (ratio > OWN_PEAK)
    felt = np.where(separate, 0, felt)
    height = 1 + total(felt)
    pull = total(felt * gap) / height
    blend_error = PULL_ERROR * np.sqrt(total((felt * gap) ** 2) + total(separate * ratio) * (0.01 * fwhm) ** 2) / height
    error = lines.uncertainty_m_s / C_M_S
    if not lines.has_strengths:
        return BlendedList(position, error, 2 * blend_error, np.zeros(len(position)), np.arange(len(position)))
    stronger = (ratio > 1) | ((ratio == 1) & (gap < 0))
    seen = np.flatnonzero(total(stronger & (abs(gap) < fwhm * np.where(ratio > DOMINANT, *HIDDEN_FWHM))) == 0)
    if len(seen) < 2:
        seen = np.arange(len(position))
    seen = seen[np.argsort((position + pull)[seen])]
    rarity = _rarity(position[seen], (strength * height)[seen])
    return BlendedList((position + pull)[seen], error[seen], blend_error[seen], rarity, seen)


def _rarity(position: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Return, for each line, how many lines nearby are at least as strong, per unit of ln λ."""
    cell, levels = 0.01, 120
    column = ((position - position.min()) / cell).astype(int)
    faintness = np.log(strength.max() / strength)
    level = (faintness / (faintness.max() + 1e-9) * levels).astype(int)
    counts = np.bincount(column * levels + level, minlength=(column.max() + 1) * levels).reshape(-1, levels)
    return gaussian_filter1d(counts.cumsum(axis=1) / cell, 2.0, axis=0)[column, level]
