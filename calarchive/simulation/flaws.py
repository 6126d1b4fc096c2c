"""Simulate a detector whose flaws shift the lines."""

from dataclasses import dataclass

import numpy as np

from .detector import detect
from .optics import Spectrograph
from .spectra import lamp_spectrum

BLOCK_PX = 512


@dataclass(frozen=True)
class Flaws:
    """The sizes of a detector's flaws, in pixels."""

    wave_px: float = 0.0
    """A ripple that dies away over the first few hundred pixels."""
    step_px: float = 0.0
    """The jump where the CCD's blocks meet, in turn up and down."""
    faint_px: float = 0.0
    """How far charge-transfer loss drags a line of 1000 counts. It goes as one over the root of the counts."""

    def wavelengths(self, optics: Spectrograph) -> np.ndarray:
        """Return the true vacuum Å of (rows, pixels) for bright lines, which charge-transfer loss does not move."""
        x = np.arange(optics.pixels)
        shift = self.wave_px * np.sin(x / 45) * np.exp(-((x / 350) ** 2)) + self.step_px * (x // BLOCK_PX % 2)
        return optics.wavelength(np.arange(optics.rows)[:, None], x + shift)

    def expose(self, optics: Spectrograph, seed: int = 0, brightness: float = 1.0) -> np.ndarray:
        """Return an extracted ThAr arc with these flaws, in photons, of (rows, pixels)."""
        response = brightness * optics.blaze()
        light = lamp_spectrum(self.wavelengths(optics), None, optics.fwhm_px, self.faint_px * np.sqrt(1000 / response))
        return detect(light * response, seed)
