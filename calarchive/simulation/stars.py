"""Simulate stars as they are seen through the air and a slit."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from ..solver.model.medium import C_M_S, to_vacuum
from ..solver.model.peaks import FWHM_PER_SIGMA
from .air import Air

STEP_M_S = 300.0
# In vacuum Å.
H_ALPHA = 6564.61
# Strong lines of Fe I in a star like the Sun, in air Å.
IRON = """
5324.18 5339.93 5364.87 5367.47 5369.96 5373.71 5379.57 5383.37 5389.48 5393.17 5398.28 5410.91 5415.20 5424.07
5434.52 5445.04 5466.40 5473.90 5497.52 5501.47 5506.78 5543.94 5554.90 5569.62 5576.09 5586.76 5615.64 5624.54
5633.95 5638.26 5662.52 5679.02 5701.55 5717.83 5731.76 5753.12 5775.08 5809.22 5859.59 5862.36 5883.82 5916.25
5930.18 5934.65 5956.69 5983.68 5984.81 5987.06 6003.01 6008.56 6024.06 6027.05 6056.01 6065.48 6078.49 6151.62
6157.73 6173.33 6180.20 6191.56 6200.31 6213.43 6219.28 6230.72 6232.64 6246.32 6252.56 6265.13 6322.69 6335.33
6336.82 6344.15 6355.03 6380.74 6393.60 6408.02 6411.65 6419.95 6421.35 6430.85 6592.91 6593.87 6677.99 6750.15
"""
KINDS = ("hot", "solar", "cool", "emission")


@dataclass(frozen=True)
class Star:
    """A simulated star with random lines. Its `kind` is one of `KINDS`."""

    kind: str = "solar"
    seed: int = 0
    velocity_m_s: float | None = None
    """The radial velocity as the observatory sees it. If given, the star also has Hα and the lines in `IRON`."""

    def spectrum(self, grid: np.ndarray) -> np.ndarray:
        """Return its light, with a continuum of 1, on an even grid in ln λ of `STEP_M_S`. The seed draws its lines."""
        if self.velocity_m_s is None:
            return self._drawn(grid)
        rest = grid - np.log1p(self.velocity_m_s / C_M_S)
        places = (np.log(to_vacuum(np.array(IRON.split(), float), "air")) - rest[0]) * C_M_S / STEP_M_S
        iron, away_m_s = _broadened(places, np.full(len(places), 2.0), len(grid), 5e3), C_M_S * (rest - np.log(H_ALPHA))
        core, wings = (np.exp(-((away_m_s / sigma) ** 2) / 2) for sigma in (20e3, 120e3))
        return np.asarray(self._drawn(grid) ** (1 - wings) * (1 - 0.7 * core) * np.exp(-iron))

    def _drawn(self, grid: np.ndarray) -> np.ndarray:
        """Return the spectrum of the star's random lines on the grid, with a continuum of 1."""
        rng = np.random.default_rng([self.seed, KINDS.index(self.kind)])
        if self.kind == "hot":
            return np.exp(-_lines(rng, len(grid), 4000e3, 0.1, rng.uniform(30e3, 150e3)))
        if self.kind == "emission":
            broad, narrow = _lines(rng, len(grid), 3000e3, 1.5, 100e3), _lines(rng, len(grid), 800e3, 2.0, 8e3)
            return np.exp(-_lines(rng, len(grid), 300e3, 0.1, 10e3)) + broad + narrow
        width_m_s = rng.uniform(2e3, 5e3)
        depth = _lines(rng, len(grid), 70e3, 0.12, width_m_s)
        if self.kind == "cool":
            depth += _lines(rng, len(grid), 12e3, 0.1, width_m_s) + _molecular_bands(rng, len(grid), width_m_s)
        return np.exp(-depth)


def _broadened(places: np.ndarray, heights: np.ndarray, size: int, sigma_m_s: float) -> np.ndarray:
    """Return `size` grid points with a Gaussian of each height at each place, given as a fractional index."""
    sigma, left = sigma_m_s / STEP_M_S, np.floor(places).astype(int)
    inside = (left >= 0) & (left < size - 1)
    spikes = sum(np.bincount(left[inside] + n, (heights * (1 - abs(places - left - n)))[inside], size) for n in (0, 1))
    return fftconvolve(spikes, np.exp(-((np.arange(-int(4 * sigma), int(4 * sigma) + 1) / sigma) ** 2) / 2), "same")


def _lines(rng: np.random.Generator, size: int, apart_m_s: float, height: float, sigma_m_s: float) -> np.ndarray:
    """Return `size` grid points of Gaussian lines at random places, `apart_m_s` apart on average."""
    count = rng.poisson(size * STEP_M_S / apart_m_s)
    return _broadened(rng.uniform(0, size, count), height * rng.lognormal(0, 0.9, count), size, sigma_m_s)


def _molecular_bands(rng: np.random.Generator, size: int, sigma_m_s: float) -> np.ndarray:
    """Return the optical depth of random bands like TiO's, on `size` grid points.

    Their regular lines crowd into a head and spread toward the red, much as O₂'s do.
    """
    count, j = rng.poisson(size * STEP_M_S / 2500e3) + 1, np.arange(80)
    heads, spacings = rng.uniform(-6000e3, size * STEP_M_S, (count, 1)), rng.uniform(0.4e3, 2.5e3, (count, 1))
    heights = rng.uniform(0.05, 0.5, (count, 1)) * np.exp(-(((j - 20) / 30) ** 2))
    return _broadened(((heads + spacings * j**2) / STEP_M_S).ravel(), heights.ravel(), size, sigma_m_s)


def seen(
    wavelengths: np.ndarray, star: Star | None, air: Air | None, fwhm_px: float, off_centre_px: float = 0.0
) -> np.ndarray:
    """Return a star's flux, with a continuum of 1, at vacuum Å of (rows, pixels) that rise along each row.

    With no `star` it is a flat continuum. With no `air` there are no telluric or sky lines.

    A star off the slit's centre has all its light moved by one velocity, the air's absorption with it. The sky's
    emission fills the slit, and stays.
    """
    position = np.log(wavelengths)
    pixel = float(np.median(np.diff(position, axis=1)))
    grid = np.arange(position.min() - 30 * pixel, position.max() + 30 * pixel, STEP_M_S / C_M_S)
    light = (star.spectrum(grid) if star else np.ones(len(grid))) * (air.transmission(grid) if air else 1)
    # The slit's image is a box, which the optics blur and the pixels widen.
    width = fwhm_px * pixel * C_M_S / STEP_M_S
    x = np.arange(-int(2 * width) - 2, int(2 * width) + 3)
    profile = np.exp(-((x * FWHM_PER_SIGMA / (0.6 * width)) ** 2) / 2)
    for box in (0.85 * width, width / fwhm_px):
        profile = np.convolve(profile, np.clip(box / 2 + 0.5 - abs(x), 0, 1), "same")
    flux = np.interp(position - off_centre_px * pixel, grid, fftconvolve(light, profile / profile.sum(), "same"))
    if air and air.glow:
        wavelength, height = air.emission()
        spikes = _broadened((np.log(wavelength) - grid[0]) * C_M_S / STEP_M_S, height, len(grid), STEP_M_S)
        flux += np.interp(position, grid, fftconvolve(spikes, profile / profile.max() / np.sqrt(2 * np.pi), "same"))
    return np.maximum(flux, 0)
