"""Simulate raw frames: a spectrograph's orders as a CCD records them.

Each wavelength goes where the cross-disperser, the grating's smile and the camera send it. None of that is the tracer's
polynomial.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import erf

from ..solver import LineList
from ..solver.model.peaks import FWHM_PER_SIGMA
from .air import Air
from .detector import detect
from .optics import Spectrograph
from .spectra import lamp_spectrum, star_spectrum
from .stars import Star, seen

FULL_WELL = 65535.0


@dataclass(frozen=True)
class Ccd:
    """A simulated CCD behind a spectrograph. Its raw frames are 16-bit counts of `shape`, plus any overscan."""

    optics: Spectrograph = field(default_factory=Spectrograph)
    closest_px: float = 12.0
    """The distance between the two orders that lie closest."""
    blur_px: float = 3.0
    """The full width of a fibre's image, or of a slit's edge."""
    slit_px: float = 0.0
    tilt: float = 0.0
    """The lines' tilt, in pixels along for each pixel across, at the middle of the frame."""
    fibres: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    """Each fibre's offset in pixels, across the dispersion and along it."""
    smile: float = 0.03
    """How far an order sags at its ends, as a share of half its length."""
    slope: float = 0.01
    margin_px: float = 25.0
    """The space beyond the outermost orders, at the middle column. Orders that sag by more leave the chip."""
    across_px: float = 0.0
    """How far everything has moved across the dispersion."""
    pedestals: tuple[float, ...] = (1000.0,)
    """The bias levels in counts: of one amplifier, of two side by side, or of four."""
    overscan: int = 0
    """The number of overscan columns, after the last column of the image."""
    scattered: float = 0.03
    hot_pixels: float = 1e-4
    cosmic_rays: int = 20

    def _spread(self, wavelength: np.ndarray) -> np.ndarray:
        """Return the image row to which the cross-disperser alone sends a wavelength."""
        middles = self.optics.height(self.optics.scale_angstrom / self.optics.orders)
        return (self.optics.height(wavelength) - middles[0]) * self.closest_px / np.diff(middles).min() + self.margin_px

    @property
    def shape(self) -> tuple[int, int]:
        """The image's (rows, columns), without the overscan."""
        last = self._spread(np.array(self.optics.scale_angstrom / self.optics.orders[-1]))
        return int(last + self.margin_px), self.optics.pixels

    def centres(self) -> np.ndarray:
        """Return the image row of each trace's centre, as (orders, fibres, pixels)."""
        half = self.optics.pixels / 2
        along, y = np.linspace(-1, 1, self.optics.pixels), self._spread(self.optics.wavelengths())
        y = y + half * (self.slope * along + self.smile * (1 / np.cos(0.4 * along) - 1) / (1 / np.cos(0.4) - 1))
        middle = self.shape[0] / 2
        y = middle + (y - middle) * (1 + self.optics.distortion * (along**2 + ((y - middle) / half) ** 2))
        return y[:, None] + np.array(self.fibres)[:, :1] + self.across_px

    def wavelengths(self) -> np.ndarray:
        """Return the true vacuum Å along each trace's centre, as (orders, fibres, pixels)."""
        pixel = np.arange(self.optics.pixels) - np.array(self.fibres)[:, 1:]
        return self.optics.wavelength(np.arange(self.optics.rows)[:, None, None], pixel)

    def arc(self, seed: int = 0, *, lines: LineList | None = None, brightness: float = 1.0) -> np.ndarray:
        """Return a raw arc. The lamp is ThAr unless `lines` is given."""
        grid = self.wavelengths().reshape(-1, self.optics.pixels)
        return self.read_out(self.light((lamp_spectrum(grid, lines, self.optics.fwhm_px) - 25) * brightness), seed)

    def flat(self, seed: int = 0) -> np.ndarray:
        """Return a raw flat."""
        return self.read_out(self.light(np.full(self.wavelengths().shape, 2e4 * (1 + self.slit_px / 4))), seed)

    def star(self, seed: int = 0, *, snr: float = 100.0) -> np.ndarray:
        """Return a raw frame of a star. `snr` is that of an extracted pixel at the blaze's peak."""
        grid = self.wavelengths().reshape(-1, self.optics.pixels)
        return self.read_out(self.light(snr**2 * star_spectrum(grid, seed, 60, self.optics.fwhm_px)), seed)

    def star_through(self, air: Air, star: Star, *, snr: float = 100.0, off_centre_px: float = 0.0) -> np.ndarray:
        """Return a raw frame of a star with the air's lines. `snr` is as for `star`."""
        grid = self.wavelengths().reshape(-1, self.optics.pixels)
        return self.read_out(self.light(snr**2 * seen(grid, star, air, self.optics.fwhm_px, off_centre_px)), star.seed)

    def light(self, spectra: np.ndarray) -> np.ndarray:
        """Return an image of the expected photons, from the spectra of each order and fibre before the blaze."""
        centres, (high, wide) = self.centres(), self.shape
        spectra = spectra.reshape(centres.shape) * self.optics.blaze()[:, None]
        image, x, reach = np.zeros((high, wide)), np.arange(wide), int(self.slit_px / 2 + 2 * self.blur_px) + 1
        for centre, spectrum in zip(centres.reshape(-1, wide), spectra.reshape(-1, wide), strict=True):
            y = np.rint(centre).astype(int) + np.arange(-reach, reach + 1)[:, None]
            tilt = self.tilt * (1 + 0.3 * (x / wide - 0.5) + 0.2 * (centre / high - 0.5))
            # The line that passes through a pixel crosses the order's centre here.
            crossing = x - tilt * (y - centre) / (1 - tilt * np.gradient(centre))
            across, edge = y - np.interp(crossing, x, centre), max(self.slit_px, 1) / 2
            blur = np.sqrt(2) * self.blur_px / FWHM_PER_SIGMA
            light = (
                np.interp(crossing, x, spectrum)
                * (erf((across + edge) / blur) - erf((across - edge) / blur))
                / (4 * edge)
            )
            inside = (y >= 0) & (y < high)
            image[y[inside], np.broadcast_to(x, y.shape)[inside]] += light[inside]
        coarse = gaussian_filter(np.minimum(image[::4, ::4], 3e3), 12)
        return image + self.scattered * coarse.repeat(4, 0).repeat(4, 1)[:high, :wide]

    def read_out(self, photons: np.ndarray | None = None, seed: int = 0) -> np.ndarray:
        """Return an image of photons as 16-bit counts, with defects, noise, bias levels and any overscan.

        With no photons it is a bias.
        """
        charge = np.zeros(self.shape) if photons is None else self._with_defects(np.maximum(photons, 0) + 3, seed)
        counts = np.pad(charge, ((0, 0), (0, self.overscan)))
        counts, (high, wide) = detect(counts, seed), self.shape
        quadrant = (np.arange(counts.shape[1]) >= wide // 2) + 2 * (np.arange(high) >= high // 2)[:, None]
        return np.clip(np.rint(counts + np.take(self.pedestals, quadrant, mode="wrap")), 0, FULL_WELL).astype(np.uint16)

    def _with_defects(self, charge: np.ndarray, seed: int) -> np.ndarray:
        """Return the charge with hot pixels, cosmic rays and blooming. The argument is changed too."""
        chip, rng = np.random.default_rng(7), np.random.default_rng([seed, 1])
        hot = chip.integers(charge.size, size=int(self.hot_pixels * charge.size))
        charge.ravel()[hot] += chip.lognormal(6, 1, len(hot))
        for y, x in rng.integers(4, np.array(charge.shape) - 4, (self.cosmic_rays, 2)):
            track = np.rint(np.outer(np.arange(rng.integers(1, 4)), rng.uniform(-1, 1, 2))).astype(int)
            charge[y + track[:, 0], x + track[:, 1]] += rng.uniform(500, 8000)
        for x in np.flatnonzero((charge > FULL_WELL).any(axis=0)):  # what a pixel cannot hold runs along its column
            for direction in (slice(None), slice(None, None, -1)):
                column = charge[direction, x]
                spilt = np.cumsum(np.where(column > FULL_WELL, (column - FULL_WELL) / 2, column - FULL_WELL))
                carried = spilt - np.minimum.accumulate(np.minimum(spilt, 0))
                column[1:][carried[:-1] > 0] = np.maximum(column[1:][carried[:-1] > 0], FULL_WELL)
        return np.minimum(charge, 2 * FULL_WELL)
