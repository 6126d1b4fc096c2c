"""The zero point from the air's lines: is its stated error true, and is it ever found where there is none?

python -m benchmarks.solver.sky [FRAMES [FRAMES_WITH_NO_AIR [FIRST_SEED]]]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.corpus import CORPUS
from calarchive import Archive
from calarchive.apply.budget import Prior, error_terms, total_m_s
from calarchive.simulation.air import Air
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum, mode_spectrum
from calarchive.simulation.stars import KINDS, Star, seen
from calarchive.solver import measure_sky
from calarchive.solver.lamps.catalogue import built_in
from calarchive.solver.model.medium import C_M_S
from calarchive.solver.sky.oxygen import BANDS

NO_AIR = ("ThAr", "neon", "etalon", "noise", "divided", "cool", "emission", "solar")
# An arc, a frame, and the Å between which that has no O₂.
REAL = {
    "UVES lamp": ("frames/uves_580u.fits", "frames/uves_580u.fits", 5950, 6700),
    "eShel star": ("raw/eshel/comp-0003-10s.fit", "raw/eshel/51Peg-0001-1800s.fit", 4500, 6000),
    "ARCES star": ("sky/arces/130623.0004.ec.fits", "sky/arces/130623.0021.ec.fits", 4000, 6000),
}
CLASSES = {
    "R": [5e3, 12e3, 30e3, 70e3, 140e3],
    "S/N": [5, 15, 50, 150, 500],
    "airmass": [1, 1.5, 2, 3],
}


def spectrograph(rng: np.random.Generator, power: float, low: float = 6100, high: float | None = None) -> Spectrograph:
    """Draw a spectrograph that reaches the γ band alone, B too, or all three."""
    fwhm_px, high = rng.uniform(2.2, 4.5), high or rng.choice([6700, 7300, 7900])
    pixels = int(np.clip(power * fwhm_px / rng.uniform(40, 70), 700, 6000))
    m0 = round(1.2 * power * fwhm_px / pixels)
    rows = int(m0 * (high / low - 1)) + 2
    return Spectrograph(m0=m0, rows=rows, pixels=pixels, scale_angstrom=m0 * high, ranges_per_row=1.2, fwhm_px=fwhm_px)


def exposed(light: np.ndarray, optics: Spectrograph, snr: float, rng: np.random.Generator) -> np.ndarray:
    """Simulate an exposure with some cosmic rays. `snr` is that of the continuum at the blaze's peak."""
    photons = snr**2 / 2 + snr * np.sqrt(snr**2 / 4 + 16)
    flux = detect(photons * light * optics.blaze(), int(rng.integers(2**31)))
    hits = rng.integers(flux.size, size=flux.size // 1000)
    flux.ravel()[hits] += rng.uniform(100, 5000, len(hits))
    return flux


def trial(seed: int) -> dict[str, Any]:
    """Half of the frames have moved by up to 15 pixels, and in the others the star is off the slit's centre."""
    rng = np.random.default_rng(seed)
    power, snr = (float(np.exp(rng.uniform(*np.log(CLASSES[name])[[0, -1]]))) for name in ("R", "S/N"))
    optics, star = spectrograph(rng, power), Star(KINDS[seed % len(KINDS)], seed)
    shifts = tuple(rng.normal(0, band.error_m_s) for band in BANDS)
    air = Air(rng.uniform(1, 3), rng.uniform(0.6, 1), rng.lognormal(0, 0.6), rng.normal(0, 10), shifts)
    flexure_px, off_centre_px = (
        (rng.uniform(-1, 1) * rng.choice([1, 15]), 0) if rng.random() < 0.5 else (0, rng.normal(0, 0.4))
    )
    given, moved = optics.wavelengths(), replace(optics, shift_px=flexure_px).wavelengths()
    light = seen(moved, star, air, optics.fwhm_px * rng.uniform(0.75, 1), off_centre_px)
    truth = moved * np.exp(-off_centre_px * np.median(np.diff(np.log(moved), axis=1)))
    found = measure_sky(given, exposed(light, optics, snr, rng), fwhm_px=optics.fwhm_px)
    row = {"seed": seed, "R": power, "S/N": snr, "star": star.kind, "airmass": air.airmass}
    row["bands"] = "".join(band.name for band in BANDS if band.ends[1] < given.max())
    if found is None:
        return row
    true_m_s = C_M_S * (given / truth - 1)
    at_lines = [true_m_s[each.row, round(each.pixel)] for each in found.stretches]
    miss = found.offset_m_s - np.average(at_lines, weights=[each.error_m_s**-2 for each in found.stretches])
    left = C_M_S * np.sqrt(np.mean((found.corrected(given) / truth - 1) ** 2))
    return row | {
        "error_m_s": found.error_m_s,
        "offset": miss / found.error_m_s,
        "uncorrected": np.sqrt(np.mean(true_m_s**2)) / total_m_s(error_terms(Prior(fwhm=C_M_S / power), None, found)),
        "corrected": left / total_m_s(error_terms(Prior(fwhm=C_M_S / power), None, found, True)),
    }


def without_air(seed: int) -> tuple[str, bool]:
    """What the frame is, and whether it got an offset."""
    rng, kind = np.random.default_rng([seed, 1]), NO_AIR[seed % len(NO_AIR)]
    power, snr = (float(np.exp(rng.uniform(*np.log(CLASSES[name])[[0, -1]]))) for name in ("R", "S/N"))
    optics = spectrograph(rng, power, *[(6100, None), (5400, 6500), (7400, 9500)][rng.choice(3, p=[0.7, 0.15, 0.15])])
    given, width = optics.wavelengths(), optics.fwhm_px
    if kind in ("ThAr", "neon"):
        moved = given * (1 + rng.uniform(-1, 1) * 1e-4)
        flux = exposed(lamp_spectrum(moved, built_in("Ne" if kind == "neon" else kind), width) / 1e3, optics, snr, rng)
    elif kind == "etalon":
        spacing = rng.uniform(3, 30) * width * np.median(np.diff(np.log(given), axis=1))
        flux = exposed(mode_spectrum(given.mean() / given / spacing, width, 1), optics, snr, rng)
    elif kind == "noise":
        flux = rng.normal(rng.choice([0, 3, 100]), 1, given.shape)
    elif kind == "divided":  # by a model whose airmass is a little off
        star, air = Star(KINDS[seed // len(NO_AIR) % len(KINDS)], seed), Air(rng.uniform(1, 3))
        model = seen(given, None, replace(air, airmass=air.airmass * rng.uniform(0.95, 1.05)), width)
        flux = exposed(seen(given, star, air, width), optics, snr, rng) / np.maximum(model, 0.02)
    else:
        flux = exposed(seen(given, Star(kind, seed), None, width), optics, snr, rng)
    return kind, measure_sky(given, flux, fwhm_px=width) is not None


def relabelled(count: int) -> dict[str, int]:
    """How many of `count` pieces of each real spectrum get an offset, when their wavelengths are scaled onto a band."""
    rng, found = np.random.default_rng(0), {}
    for name, (arcs, frame, low, high) in REAL.items():
        with tempfile.TemporaryDirectory() as folder, Archive(Path(folder, "archive.db")) as archive:
            archive.ingest(CORPUS / arcs)
            (own,), fwhm_px = archive.wavelengths(CORPUS / frame), archive.show(1).fwhm_px
        wavelengths, found[name] = np.where(own.wavelengths < high + 200, own.wavelengths, np.nan), 0
        for centre in rng.choice([6290, 6890], count):
            scaled = wavelengths * centre / rng.uniform(low, high)
            piece = np.where(abs(scaled - centre) < 200, scaled, np.nan)
            found[name] += measure_sky(piece, own.flux, fwhm_px=fwhm_px) is not None
    return found


def by_class(trials: pd.DataFrame) -> pd.DataFrame:
    """The rms of the true error over the stated one."""
    groups = [trials.groupby(pd.cut(trials[name], edges), observed=True) for name, edges in CLASSES.items()]
    rows = {}
    for name, grouped in zip(
        [*CLASSES, "star", "bands"], [*groups, trials.groupby("star"), trials.groupby("bands")], strict=True
    ):
        for value, own in grouped:
            ratios = {each: np.sqrt((own[each] ** 2).mean()) for each in ("offset", "uncorrected", "corrected")}
            counts = {"frames": len(own), "measured": own.offset.count(), "stated m/s": own.error_m_s.median()}
            rows[f"{name} {value}"] = counts | ratios | {"worst": own.offset.abs().max()}
    return pd.DataFrame(rows).T.round(2)


def main(frames: int = 1000, blanks: int = 1000, first: int = 0) -> None:
    if frames:
        print(by_class(pd.DataFrame(map(trial, range(first, first + frames)))).to_string(), flush=True)
    false = [(seed, kind) for seed in range(first, first + blanks) for kind, found in [without_air(seed)] if found]
    print(f"{len(false)} of {blanks} frames with no air lines got an offset: {false}")
    if CORPUS.is_dir():
        print(f"of {blanks // 2} pieces of each real spectrum:", relabelled(blanks // 2))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
