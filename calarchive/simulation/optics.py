"""The optics of an imaginary spectrograph.

The wavelengths follow the grating equation through a camera with distortion, a cross-disperser and a rotated detector.
Nothing here is a polynomial in pixel and order, so it is independent of the solver's model.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..solver import LineList
from ..solver.model.medium import C_M_S
from .air import Air
from .detector import detect
from .spectra import lamp_spectrum, mode_spectrum, star_spectrum
from .stars import Star, seen


@dataclass(frozen=True)
class Spectrograph:
    """A simulated échelle spectrograph. Row 0 is the reddest order, and the wavelength rises with the pixel."""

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
    """True if the cross-disperser is a prism, and False for a grating."""
    fwhm_px: float = 3.0
    shift_px: float = 0.0
    drift_m_s: float = 0.0
    """c·Δλ/λ at a fixed pixel."""
    first_row: int = 0
    """Which of the detector's orders the extraction starts at."""

    @property
    def orders(self) -> np.ndarray:
        """The order number of each row."""
        return self.m0 + self.first_row + np.arange(self.rows)

    def wavelength(self, row: ArrayLike, pixel: ArrayLike) -> np.ndarray:
        """Return the true vacuum Å at these rows and pixels, which are broadcast together."""
        order = self.m0 + self.first_row + np.asarray(row)
        along = 2 * (np.asarray(pixel) - self.shift_px) / (self.pixels - 1) - 1
        blaze_angle = np.arctan(self.tan_blaze)
        half_field = self.tan_blaze * self.ranges_per_row / self.m0
        wavelength = self.scale_angstrom / order + 0 * along
        for _ in range(6):
            across = self.height(wavelength)
            angle = (along + self.rotation_rad * across) * (1 + self.distortion * (along**2 + across**2))
            beta, gamma = blaze_angle + np.arctan(half_field * angle), 0.015 + 0.002 * across
            sines = (np.sin(blaze_angle) + np.sin(beta)) / (2 * np.sin(blaze_angle))
            wavelength = self.scale_angstrom / order * sines * np.cos(gamma) / np.cos(0.015)
        return wavelength * (1 + self.drift_m_s / C_M_S)

    def wavelengths(self) -> np.ndarray:
        """Return the true vacuum Å of every pixel, as (rows, pixels)."""
        return self.wavelength(np.arange(self.rows)[:, None], np.arange(self.pixels))

    def height(self, wavelength: np.ndarray) -> np.ndarray:
        """Return where the cross-disperser sends a wavelength: −0.8 for the reddest order to 0.8 for the bluest."""
        power = -2 if self.prism else 1
        red, blue = (self.scale_angstrom / np.array([self.m0, self.m0 + max(self.rows - 1, 10)])) ** power
        return 0.8 * (2 * (wavelength**power - red) / (blue - red) - 1)

    def blaze(self) -> np.ndarray:
        """Return the blaze function, which peaks at 1, as (rows, pixels)."""
        return self._blaze_at(self.wavelengths())

    def _blaze_at(self, wavelengths: np.ndarray) -> np.ndarray:
        return np.sinc(0.7 * (self.scale_angstrom / wavelengths - self.orders[:, None])) ** 2

    def _modes(self, mode: np.ndarray, seed: int) -> np.ndarray:
        """Return an extracted comb or etalon frame, in photons, from the fractional mode number at each pixel.

        The grating dims a line as a whole, before the optics blur it. Pixel by pixel, the blaze would move it.
        """
        wavelengths = self.wavelengths()
        of_line = wavelengths + (np.rint(mode) - mode) * np.gradient(wavelengths, axis=1) / np.gradient(mode, axis=1)
        return detect(mode_spectrum(mode, self.fwhm_px) * self._blaze_at(of_line), seed)

    def expose(self, seed: int = 0, *, lines: LineList | None = None, brightness: float = 1.0) -> np.ndarray:
        """Return an extracted arc, in photons, of (rows, pixels). The lamp is ThAr unless `lines` is given."""
        return detect(lamp_spectrum(self.wavelengths(), lines, self.fwhm_px) * brightness * self.blaze(), seed)

    def comb(self, repetition_ghz: float, offset_ghz: float, seed: int = 0) -> np.ndarray:
        """Return an extracted frame of a laser comb, in photons, of (rows, pixels)."""
        return self._modes((10 * C_M_S / self.wavelengths() - offset_ghz) / repetition_ghz, seed)

    def etalon(self, spacing_ghz: float, seed: int = 0, *, aged_m_s: float = 0.0) -> np.ndarray:
        """Return an extracted frame of an etalon, in photons, of (rows, pixels).

        Its coatings make the cavity vary with the wavelength by 300 m/s, and `aged_m_s` lengthens it.
        """
        wavelengths = self.wavelengths()
        length = 10 * C_M_S / spacing_ghz * (1 + (aged_m_s + 300 * np.sin(wavelengths / 700)) / C_M_S)
        return self._modes(length / wavelengths, seed)

    def observe(self, seed: int = 0, *, snr: float = 100.0, lines_per_row: float = 60.0) -> np.ndarray:
        """Return an extracted star, in photons, of (rows, pixels). `snr` is that of a pixel at the blaze's peak."""
        star = star_spectrum(self.wavelengths(), seed, lines_per_row, self.fwhm_px)
        return detect(snr**2 * star * self.blaze(), seed)

    def observe_through(
        self, air: Air | None, star: Star, *, snr: float = 100.0, off_centre_px: float = 0.0
    ) -> np.ndarray:
        """Return an extracted star with the air's lines, in photons, of (rows, pixels).

        `snr` is that of a pixel at the blaze's peak. For flexure, give the spectrograph a `shift_px` that its arc did
        not have.
        """
        light = seen(self.wavelengths(), star, air, self.fwhm_px, off_centre_px)
        return detect(snr**2 * light * self.blaze(), star.seed)
