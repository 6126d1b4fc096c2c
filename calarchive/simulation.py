"""Arc frames from the optics of an imaginary spectrograph, for the demo, the tests and the benchmarks.

The wavelengths follow the grating equation through a camera with distortion, a cross-disperser and a rotated detector.
Nothing here is a polynomial in pixel and order, so it is independent of the solver's model.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from .solver import LineList
from .solver.centroids import FWHM_PER_SIGMA
from .solver.medium import C_M_S

READ_NOISE = 4.0


@dataclass(frozen=True)
class Spectrograph:
    """Row 0 is the reddest order and the wavelength rises with the pixel."""

    m0: int = 85
    rows: int = 24
    pixels: int = 2048
    scale_angstrom: float = 5.6e5
    """m·λ on the optical axis."""
    ranges_per_row: float = 1.25
    """How many free spectral ranges the reddest row holds. Below 1 it does not overlap the next."""
    tan_blaze: float = 2.0
    distortion: float = 0.002
    """The camera's radial distortion at the edge of the field."""
    rotation_rad: float = 0.01
    prism: bool = True
    """Whether the cross-disperser is a prism or a grating."""
    fwhm_px: float = 3.0
    shift_px: float = 0.0
    drift_m_s: float = 0.0
    """c·Δλ/λ at a fixed pixel."""
    first_row: int = 0
    """Which of the detector's orders the extraction starts at."""

    @property
    def orders(self) -> np.ndarray:
        return self.m0 + self.first_row + np.arange(self.rows)

    def wavelength(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        order = self.m0 + self.first_row + np.asarray(row)
        along = 2 * (np.asarray(pixel) - self.shift_px) / (self.pixels - 1) - 1
        blaze_angle = np.arctan(self.tan_blaze)
        half_field = self.tan_blaze * self.ranges_per_row / self.m0
        wavelength = self.scale_angstrom / order + 0 * along
        for _ in range(6):
            across = self._height(wavelength)
            angle = (along + self.rotation_rad * across) * (1 + self.distortion * (along**2 + across**2))
            beta, gamma = blaze_angle + np.arctan(half_field * angle), 0.015 + 0.002 * across
            sines = (np.sin(blaze_angle) + np.sin(beta)) / (2 * np.sin(blaze_angle))
            wavelength = self.scale_angstrom / order * sines * np.cos(gamma) / np.cos(0.015)
        return wavelength * (1 + self.drift_m_s / C_M_S)

    def wavelengths(self) -> np.ndarray:
        return self.wavelength(np.arange(self.rows)[:, None], np.arange(self.pixels))

    def _height(self, wavelength: np.ndarray) -> np.ndarray:
        """Where the cross-disperser sends a wavelength, from −0.8 for the reddest order to 0.8 for the bluest."""
        power = -2 if self.prism else 1
        red, blue = (self.scale_angstrom / np.array([self.m0, self.m0 + max(self.rows - 1, 10)])) ** power
        return 0.8 * (2 * (wavelength**power - red) / (blue - red) - 1)

    def blaze(self) -> np.ndarray:
        return np.sinc(0.7 * (self.scale_angstrom / self.wavelengths() - self.orders[:, None])) ** 2

    def expose(self, seed: int = 0, *, lines: LineList | None = None, brightness: float = 1.0) -> np.ndarray:
        """An extracted arc, in photons."""
        return detect(lamp_spectrum(self.wavelengths(), lines, self.fwhm_px) * brightness * self.blaze(), seed)

    def observe(self, seed: int = 0, *, snr: float = 100.0, lines_per_row: float = 60.0) -> np.ndarray:
        """An extracted star, in photons. `snr` is that of a pixel at the blaze's peak."""
        star = star_spectrum(self.wavelengths(), seed, lines_per_row, self.fwhm_px)
        return detect(snr**2 * star * self.blaze(), seed)


def star_spectrum(wavelengths: np.ndarray, seed: int, lines_per_row: float, fwhm_px: float) -> np.ndarray:
    """A continuum of 1 with absorption lines at random wavelengths, on any grid."""
    rng, position = np.random.default_rng(seed), np.log(wavelengths)
    step = np.median(abs(np.diff(position, axis=1))) / 2
    grid = np.arange(position.min() - 100 * step, position.max() + 100 * step, step)
    count = rng.poisson(lines_per_row * np.ptp(grid) / np.median(np.ptp(position, axis=1)))
    depth = np.bincount(rng.integers(len(grid), size=count), rng.lognormal(-1.6, 1.0, count), len(grid))
    sigma = 2 * fwhm_px / FWHM_PER_SIGMA * rng.uniform(1.2, 2.5)  # a star's lines are wider than a lamp's
    kernel = np.exp(-((np.arange(-int(4 * sigma), int(4 * sigma) + 1) / sigma) ** 2) / 2)
    return np.interp(position, grid, np.exp(-np.convolve(depth, kernel, "same")))


def place(wavelengths: np.ndarray, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the pixel and the index of every appearance of the sorted `listed` wavelengths in rising rows."""
    first, last = np.searchsorted(listed, wavelengths[:, 0]), np.searchsorted(listed, wavelengths[:, -1])
    index = [np.arange(start, stop) for start, stop in zip(first, last, strict=True)]
    pixel = [np.interp(listed[i], row, np.arange(len(row))) for i, row in zip(index, wavelengths, strict=True)]
    return np.repeat(np.arange(len(index)), last - first), np.concatenate(pixel), np.concatenate(index)


def lamp_spectrum(wavelengths: np.ndarray, lines: LineList | None = None, fwhm_px: float = 3.0) -> np.ndarray:
    """The photons expected on any grid of wavelengths that rise along its rows."""
    lines = LineList.thar() if lines is None else lines
    lamp = np.random.default_rng(0)
    # A real lamp is not its list: the strengths differ, and the wavelengths are only as good as they claim.
    strength = 30 * lines.strength * lamp.lognormal(0, 0.4, len(lines))
    actual = lines.wavelength * (1 + lamp.normal(0, 1, len(lines)) * lines.uncertainty_m_s / C_M_S)
    order = np.argsort(actual)
    row, pixel, index = place(wavelengths, actual[order])
    n_pixels, reach = wavelengths.shape[1], int(3 * fwhm_px)
    edges = np.rint(pixel)[:, None] + np.arange(-reach, reach + 2) - 0.5
    sigma = fwhm_px / FWHM_PER_SIGMA * (0.92 + 0.16 * pixel / n_pixels)
    light = np.diff(erf((edges - pixel[:, None]) / (np.sqrt(2) * sigma[:, None]))) / 2 * strength[order][index, None]
    x = (edges[:, :-1] + 0.5).astype(int)
    inside = (x >= 0) & (x < n_pixels)
    image = np.bincount((row[:, None] * n_pixels + x)[inside], light[inside], wavelengths.size)
    return image.reshape(wavelengths.shape) + 30


def detect(photons: np.ndarray, seed: int) -> np.ndarray:
    noise = np.random.default_rng(seed)
    return noise.poisson(photons) + noise.normal(0, READ_NOISE, photons.shape)
