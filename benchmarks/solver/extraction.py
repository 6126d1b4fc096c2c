"""The extraction of simulated stars, against the light that fell on the chip and against the Cramér-Rao bound.

python -m benchmarks.solver.extraction
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.solver.raw import solved
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.detector import READ_NOISE
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum, star_spectrum
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.pedestal import level
from calarchive.solver.extraction.rows import Rows, extract
from calarchive.solver.model.traces import Traces

OPTICS = Spectrograph(m0=70, rows=14, pixels=1024, scale_angstrom=4e5, ranges_per_row=1.3, fwhm_px=2.8)
FIBRE = Ccd(OPTICS, 14, margin_px=45, hot_pixels=0, cosmic_rays=0)
SLIT = replace(FIBRE, closest_px=28, slit_px=16, tilt=0.2)
# What takes the arc, and what takes the star. In the slit, the star is as wide as the seeing.
FEEDS = {"fibre": (FIBRE, FIBRE), "tilted slit": (SLIT, replace(SLIT, slit_px=1, blur_px=5))}
# The variance of an unlit pixel: the read noise, three electrons of dark current, and the rounding to counts.
FLOOR = READ_NOISE**2 + 3 + 1 / 12
INSIDE = np.s_[:, 16:-16]


@dataclass(frozen=True)
class Figures:
    over_bound: float
    """The noise, over the least that any unbiased extraction can have."""
    over_error: float
    flux: float
    """Over the true flux."""


@cache
def traces_of(feed: str) -> Traces:
    return solved(FEEDS[feed][0].arc()).traces


def extracted(feed: str, photons: np.ndarray, seed: int) -> Rows:
    return extract(level(Image.of(FEEDS[feed][1].read_out(photons, seed))), traces_of(feed), line_px=OPTICS.fwhm_px)


def measured(feed: str, snr: float, exposures: int = 4) -> Figures:
    """Return the figures for a continuum that has about this S/N in a column, at the top of the blaze."""
    ccd = FEEDS[feed][1]
    shares = replace(ccd, scattered=0).light(np.ones(ccd.wavelengths().shape))
    y = np.rint(ccd.centres()[:, 0]).astype(int)[:, None] + np.arange(-6, 7)[:, None]
    profile = shares[y, np.arange(OPTICS.pixels)] / OPTICS.blaze()[:, None]
    noise = FLOOR / (profile**2).sum(axis=1).mean()
    photons = snr**2 / 2 + np.sqrt(snr**4 / 4 + snr**2 * noise)
    truth, light = photons * OPTICS.blaze(), ccd.light(np.full(ccd.wavelengths().shape, photons))
    bound = (profile**2 / (FLOOR + light[y, np.arange(OPTICS.pixels)])).sum(axis=1) ** -0.5
    rows = [extracted(feed, light, seed) for seed in range(exposures)]
    flux, error = (np.array([getattr(each, name)[INSIDE] for each in rows]) for name in ("flux", "error"))
    scale = np.nansum(flux) / (truth[INSIDE] * np.isfinite(flux)).sum()
    miss = flux - scale * truth[INSIDE]
    return Figures(*(float(np.sqrt(np.nanmean((miss / e) ** 2))) for e in (scale * bound[INSIDE], error)), float(scale))


def moved_px(feed: str, snr: float) -> np.ndarray:
    """Return how far the lines of a star lie from those of the arc, in each order, beyond what the optics give.

    Only the gaps between the orders get noise. That sets the weights, and leaves the lines' centres exact.
    """
    (lamp, star), grid = FEEDS[feed], FEEDS[feed][0].wavelengths()[:, 0]
    spectra = lamp_spectrum(grid, None, OPTICS.fwhm_px) - 25, snr**2 * star_spectrum(grid, 1, 60, OPTICS.fwhm_px)
    shifts = []
    for ccd, spectrum in zip((lamp, star), spectra, strict=True):
        light, truth = ccd.light(spectrum), spectrum * OPTICS.blaze()
        away = abs(np.arange(len(light))[:, None] - ccd.centres()).min(axis=0) > traces_of(feed).half_width.max() + 2
        noise = np.random.default_rng(0).normal(0, np.sqrt(light + FLOOR)) * away
        flux = extract(level(Image.of(np.minimum(1000 + light + noise, 65535))), traces_of(feed), flats_gain=1.0).flux
        slope, weight = np.gradient(truth, axis=1), np.isfinite(flux) / (truth + 10 * FLOOR)
        miss = np.nan_to_num(truth - flux)
        miss -= median_filter(miss, (1, 31))  # the background's noise is smooth, and moves no line
        shifts.append((miss * slope * weight)[INSIDE].sum(1) / (slope**2 * weight)[INSIDE].sum(1))
    return shifts[1] - shifts[0]


if __name__ == "__main__":
    for name in FEEDS:
        for level_snr in (3, 10, 30, 100, 300):
            found, moved = measured(name, level_snr), abs(moved_px(name, level_snr)).max()
            noise = f"noise {found.over_bound:.3f} × the bound and {found.over_error:.3f} × ERROR"
            print(
                f"{name:12} S/N {level_snr:3}: {noise}; flux × {found.flux:.4f}; lines moved by {moved:.4f} px at most"
            )
