"""Simulate the air's absorption and emission lines.

Only the O₂ lines' positions and strengths are the solver's. Here they have Voigt profiles in a layered atmosphere, with
widths and pressure shifts that vary from line to line, among lines of water that the solver knows nothing of.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import voigt_profile

from ..solver.lamps.catalogue import OH, built_in
from ..solver.model.medium import C_M_S
from ..solver.sky.oxygen import BANDS, Band, lines

LAYERS, COLUMN_AT_SEA_CM2 = 6, 4.5e24
# For each atmosphere of pressure, in cm⁻¹.
HALF_WIDTH_CM, SHIFT_CM = (0.060, 0.040), -0.007
# Vacuum Å, with the typical depth of a line at their middles.
WATER_BANDS = ((5880, 5990, 0.03), (6460, 6600, 0.02), (6920, 7060, 0.06), (7160, 7400, 0.2), (8120, 8380, 0.3))
GREEN_AND_RED = ((5578.887, 1.0), (6302.046, 0.4), (6365.535, 0.13))


@dataclass(frozen=True)
class Air:
    """A simulated atmosphere, with O₂ and water absorption and optional airglow."""

    airmass: float = 1.3
    pressure_atm: float = 0.8
    """The pressure at the telescope."""
    water: float = 1.0
    wind_m_s: float = 0.0
    band_shifts_m_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """How far the true A, B and γ bands lie from the solver's."""
    glow: float = 0.0
    """The height of the green line, over a star's continuum."""

    def transmission(self, ln_wavelength: np.ndarray) -> np.ndarray:
        """Return the transmission, from 0 to 1, on a rising grid of ln(vacuum Å) that resolves the lines."""
        depth = np.zeros(len(ln_wavelength))
        for band, shift_m_s in zip(BANDS, self.band_shifts_m_s, strict=True):
            if ln_wavelength[0] < np.log(band.ends[1]) and ln_wavelength[-1] > np.log(band.ends[0]):
                rest = ln_wavelength - (self.wind_m_s + shift_m_s) / C_M_S
                depth += np.interp(rest, *_oxygen(band, round(self.pressure_atm, 1)), left=0, right=0)
        for centre, peak in zip(*_water(), strict=True):
            near = slice(*np.searchsorted(ln_wavelength, [centre - 2e-4, centre + 2e-4]))
            depth[near] += self.water * peak / (1 + ((ln_wavelength[near] - centre) * C_M_S / 1500) ** 2)
        return np.exp(-self.airmass * depth)

    def emission(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the airglow lines' vacuum Å, and their heights relative to a star's continuum."""
        oh, (wavelength, height) = built_in(OH), np.array(GREEN_AND_RED).T
        return np.r_[wavelength, oh.wavelength], self.glow * np.r_[height, oh.strength / np.quantile(oh.strength, 0.9)]


@lru_cache(maxsize=32)
def _oxygen(band: Band, pressure_atm: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of ln(vacuum Å) across an O₂ band, and the optical depth on it at airmass 1."""
    grid = np.arange(np.log(band.ends[0] - 30), np.log(band.ends[1] + 60), 200 / C_M_S)
    wavenumber, depth = 1e8 / np.exp(grid), np.zeros(len(grid))
    for pressure in pressure_atm * (np.arange(LAYERS) + 0.5) / LAYERS:
        temperature_k = max(288 * pressure**0.19, 217)
        wavelength, strength = lines(band, temperature_k)
        from_centre = np.minimum(abs(1e8 / wavelength - band.origin) / 90, 1)
        widths = np.interp(from_centre, [0, 1], HALF_WIDTH_CM) * pressure * (296 / temperature_k) ** 0.7
        centres = 1e8 / wavelength + SHIFT_CM * (0.8 + 0.4 * from_centre) * pressure
        doppler = band.origin * 16.1 * np.sqrt(temperature_k) / C_M_S
        for centre, width, area in zip(
            centres, widths, strength * COLUMN_AT_SEA_CM2 * pressure_atm / LAYERS, strict=True
        ):
            away = wavenumber - centre
            profile = width / np.pi / (away**2 + width**2)
            profile[abs(away) < 1] = voigt_profile(away[abs(away) < 1], doppler, width)
            depth += area * profile
    return grid, depth


@lru_cache(maxsize=1)
def _water() -> tuple[np.ndarray, np.ndarray]:
    """Return the ln(vacuum Å) and the peak optical depth of water lines at random places."""
    rng, found = np.random.default_rng(0), []
    for low, high, depth in WATER_BANDS:
        place = rng.random(int((high - low) * 0.7))
        found.append(
            [np.log(low + (high - low) * place), depth * np.sin(np.pi * place) * rng.lognormal(0, 1, len(place))]
        )
    centre, peak = np.concatenate(found, axis=1)
    return centre, peak
