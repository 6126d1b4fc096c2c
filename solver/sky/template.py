"""Model the transmission of an O₂ band as a spectrograph sees it."""

from dataclasses import dataclass

import numpy as np

from .oxygen import STEP_M_S, Band, optical_depth


@dataclass(frozen=True, eq=False)
class Template:
    """The transmission of an O₂ band at a spectrograph's resolution, with its derivatives."""

    ln_wavelength: np.ndarray
    """An even grid."""
    curves: np.ndarray
    """The transmission, and its derivatives by ln λ, by the ln of the depth and by the ln of the width."""

    @classmethod
    def of(cls, band: Band, depth: float, sigma_m_s: float) -> "Template":
        """Make the template of a band for a given amount of air and a given resolution.

        `depth` is 1 for the usual amount of air, and `sigma_m_s` is the σ of the instrument's Gaussian profile.
        """
        grid, tau = optical_depth(band)
        binning = max(int(sigma_m_s / (4 * STEP_M_S)), 1)
        count, transmission = len(grid) // binning, np.exp(-depth * tau)
        grid, transmission, by_depth = (
            each[: count * binning].reshape(count, binning) @ np.full(binning, 1 / binning)
            for each in (grid, transmission, -depth * tau * transmission)
        )
        sigma = sigma_m_s / (binning * STEP_M_S)
        reach = int(4 * sigma) + 1
        kernel = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
        seen, by_depth = (np.convolve(each, kernel / kernel.sum(), "same") for each in (transmission - 1, by_depth))
        slope = np.gradient(seen)
        return cls(grid, np.array([1 + seen, slope / (grid[1] - grid[0]), by_depth, sigma**2 * np.gradient(slope)]))

    def at(self, ln_wavelength: np.ndarray) -> np.ndarray:
        """Interpolate the transmission and its three derivatives at each ln λ. The result is (4, points)."""
        grid = self.ln_wavelength
        place = np.clip((ln_wavelength - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1.001)
        left = place.astype(int)
        first = self.curves[:, left]
        return first + (place - left) * (self.curves[:, left + 1] - first)
