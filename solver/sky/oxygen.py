"""The red bands of ¹⁶O₂, b¹Σ⁺(v) ← X³Σ⁻(0), from the molecule's constants.

The constants, in cm⁻¹, and the bands' strengths are those of HITRAN 2008 (Rothman et al. 2009), whose strong lines
they give to 3 m/s.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..model.medium import C_M_S

# The ground state: rotation, spin-spin and spin-rotation coupling, and the centrifugal term of each.
B, D, LAMBDA, LAMBDA_D, GAMMA, GAMMA_D = 1.437676, 4.8406e-6, 1.984751, 1.95e-6, -0.008425, -8e-9
HIGHEST_J = 40
# The air above an observatory: its mean temperature, its O₂ molecules per cm² at an airmass of 1.3, and the half
# width in cm⁻¹ of a line at the ground.
TEMPERATURE_K, COLUMN_CM2, HALF_WIDTH_CM = 255.0, 5e24, 0.047
BOLTZMANN_CM_K, DOPPLER_SIGMA_M_S = 0.695035, 257.0
# Of the grid in ln λ on which the optical depth is given.
STEP_M_S = 250.0


@dataclass(frozen=True)
class Band:
    """The molecular constants and the wavelength range of one O₂ absorption band.

    `b` and `d` are the upper state's rotational and centrifugal constants, in cm⁻¹.
    """

    name: str
    origin: float
    """The energy of the band's origin above the ground state's lowest level, in cm⁻¹."""
    b: float
    d: float
    strength_cm: float
    """The summed strength of the band's lines, for one molecule."""
    error_m_s: float
    """How well its lines' positions are known, together."""
    branches: tuple[tuple[float, float], ...]
    """The vacuum Å between which the R and the P branch have useful lines."""

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest vacuum wavelength, in Å, at which the band has useful lines."""
        return self.branches[0][0], self.branches[-1][1]


BANDS = (
    Band("A", 13122.0057, 1.3912503, 5.3728e-6, 2.23e-22, 5.0, ((7588.0, 7622.0), (7622.0, 7700.0))),
    Band("B", 14526.7467, 1.3729823, 5.4189e-6, 1.49e-23, 50.0, ((6863.0, 6885.0), (6885.0, 6932.0))),
    Band("γ", 15903.5032, 1.3546093, 5.4470e-6, 4.46e-25, 110.0, ((6274.0, 6288.5), (6288.5, 6318.0))),
)


def _ground_levels(j: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the energies in cm⁻¹ of the ground state's levels with N = J − 1, N = J and N = J + 1, for each J."""
    x = j * (j + 1.0)
    zero = (
        B * (x + 2) - D * (x**2 + 8 * x + 4) - 4 / 3 * (LAMBDA + LAMBDA_D * (x + 2)) - 2 * GAMMA - 4 * GAMMA_D * (x + 1)
    )
    middle = B * x - D * x**2 + 2 / 3 * (LAMBDA + LAMBDA_D * x) - GAMMA - GAMMA_D * x
    one = middle - 4 * D * x - 2 * GAMMA_D * x
    mixing = 2 * np.sqrt(x) * (B - 2 * D * (x + 1) - GAMMA / 2 - LAMBDA_D / 3 - GAMMA_D * (x + 4) / 2)
    mean, split = (zero + one) / 2, np.hypot((zero - one) / 2, mixing)
    return mean - split, middle, np.where(j == 0, zero, mean + split)


def lines(band: Band, temperature_k: float = TEMPERATURE_K) -> tuple[np.ndarray, np.ndarray]:
    """Return the vacuum wavelengths in Å of a band's lines, rising, and the strength of each in cm per molecule."""
    j = np.arange(0, HIGHEST_J + 1, 2)
    upper = band.origin + band.b * j * (j + 1) - band.d * (j * (j + 1.0)) ** 2
    below, _, above = _ground_levels(j)
    # Each upper level is reached from four, with these Hönl-London factors. J = 0 is reached only from J = 1.
    lower = np.array([_ground_levels(j + 1)[1], _ground_levels(abs(j - 1))[1], above, below]) - above[0]
    factor = np.array([j + 2, j - 1, j + 0.75, j + 0.25])
    factor[1:, 0] = 0
    strength = factor * np.exp(-lower / (BOLTZMANN_CM_K * temperature_k))
    wavelength, strength = 1e8 / (upper - lower)[factor > 0], strength[factor > 0]
    rising = np.argsort(wavelength)
    return wavelength[rising], band.strength_cm * strength[rising] / strength.sum()


@cache
def optical_depth(band: Band) -> tuple[np.ndarray, np.ndarray]:
    """Return an even grid of ln λ across a band, and the atmosphere's usual optical depth at each point of it.

    A line has the sum of Lorentz profiles whose widths fall evenly from the ground's to nothing, as the pressure does
    with each equal share of the air; and the molecules' thermal motion.
    """
    step, (wavelength, strength) = STEP_M_S / C_M_S, lines(band)
    grid = np.arange(np.log(band.ends[0] - 15), np.log(band.ends[1] + 15), step)
    place = (np.log(wavelength) - grid[0]) / step
    size, left = 2 ** int(np.ceil(np.log2(len(grid) * 1.1))), place.astype(int)
    area = strength * COLUMN_CM2 / (band.origin * step) * (left < len(grid))
    spikes = sum(np.bincount(np.minimum(left + n, size - 1), area * (1 - abs(place - left - n)), size) for n in (0, 1))
    frequency = 2 * np.pi * np.fft.rfftfreq(size) + 1e-9
    damping = frequency * HALF_WIDTH_CM / (band.origin * step)
    profile = -np.expm1(-damping) / damping * np.exp(-((frequency * DOPPLER_SIGMA_M_S / STEP_M_S) ** 2) / 2)
    return grid, np.maximum(np.fft.irfft(np.fft.rfft(spikes) * profile)[: len(grid)], 0)
