"""Combs and etalons: a simulated month from lamp to star, starts that are too poor, and a real frame's cost.

python -m benchmarks.archive.etalons [month] [poor] [cost]
"""

import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits
from threadpoolctl import threadpool_limits

from benchmarks.corpus import CORPUS, uves_arcs
from calarchive import Archive, ReadOptions, Rules, Settings, Writing
from calarchive.simulation.optics import Spectrograph
from calarchive.solver import SolveError, find_peaks
from calarchive.solver.lamps.modes import Comb
from calarchive.solver.model.medium import C_M_S
from calarchive.solver.modes import solve_modes

OPTICS = Spectrograph(m0=100, rows=12, pixels=2048, scale_angstrom=5.5e5, fwhm_px=2.8)
SPACING_GHZ, AGEING_M_S_PER_DAY = 35.0, 0.3
START = datetime(2025, 1, 1, tzinfo=UTC)
PROFILE = """
instrument = "TWOFIBRE"
match = { INSTRUME = "TWOFIBRE" }
channel = [{ name = "sci", flux = "SCI", light = "{SCILIGHT}" }, { name = "cal", flux = "CAL", light = "{CALLIGHT}" }]
"""


def drift_m_s(days: float) -> float:
    return float(3 * days + 40 * np.sin(2 * np.pi * days + 1) + 15 * np.sin(2.3 * days))


def frame(folder: Path, days: float, lights: tuple[str, str]) -> Path:
    """Two fibres, a little apart, each lit by "ThAr", "etalon" or a "star"."""
    seed, hdus = int(days * 1000), []
    for name, light, shift_px in zip(("SCI", "CAL"), lights, (0.0, 1.7), strict=True):
        optics, seed = replace(OPTICS, drift_m_s=drift_m_s(days), shift_px=shift_px), seed + 10**6
        if light == "etalon":
            hdus.append(fits.ImageHDU(optics.etalon(SPACING_GHZ, seed, aged_m_s=AGEING_M_S_PER_DAY * days), name=name))
        else:
            hdus.append(fits.ImageHDU(optics.expose(seed) if light == "ThAr" else optics.observe(seed), name=name))
    cards = {"INSTRUME": "TWOFIBRE", "DATE-AVG": (START + timedelta(days)).isoformat()[:19], "EXPTIME": 30}
    header = fits.Header(cards | {"SCILIGHT": lights[0], "CALLIGHT": lights[1]})
    path = folder / f"{days:07.3f}_{lights[0]}.fits"
    fits.HDUList([fits.PrimaryHDU(header=header), *hdus]).writeto(path, overwrite=True)
    return path


def with_profile(folder: Path) -> ReadOptions:
    (folder / "two.toml").write_text(PROFILE)
    return ReadOptions(profiles=[folder / "two.toml"])


def error_m_s(archive: Archive, star: Path, days: float, reading: ReadOptions, rules: Rules | None = None) -> float:
    out = star.with_name("out.fits")
    archive.apply(star, out, channels=["sci"], reading=reading, rules=rules, writing=Writing(overwrite=True))
    truth = replace(OPTICS, drift_m_s=drift_m_s(days)).wavelengths()
    return float(C_M_S * np.sqrt(np.nanmean((fits.getdata(out, "WAVE") / truth - 1) ** 2)))


def month() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        Archive(Path(name, "a.db")) as both,
        Archive(Path(name, "b.db")) as alone,
    ):
        folder, reading = Path(name), with_profile(Path(name))
        lamps = [frame(folder, day, ("ThAr", "ThAr")) for day in range(0, 30, 3)]
        etalons = [frame(folder, day + 0.004, ("etalon", "etalon")) for day in range(30)]
        both.ingest(etalons + lamps, reading=reading)
        alone.ingest(lamps, reading=reading)
        nights = np.arange(0, 30, 2) + np.random.default_rng(0).uniform(0.2, 0.6, 15).round(3)
        for label, archive, second in (
            ("lamps alone", alone, "star"),
            ("daily etalon frames", both, "star"),
            ("a reference fibre of ThAr", alone, "ThAr"),
            ("a reference fibre of the etalon", both, "etalon"),
        ):
            errors = [error_m_s(archive, frame(folder, day, ("star", second)), day, reading) for day in nights]
            print(f"{label}: {np.sqrt(np.mean(np.square(errors))):.1f} m/s rms")
        drift = both.drift().query("source == 'etalon' and setup.str.contains('sci')")
        days = (drift.observed_at - START).dt.total_seconds() / 86400
        miss = drift.drift_m_s - (np.array([drift_m_s(day) for day in days]) - AGEING_M_S_PER_DAY * days)
        counts = OPTICS.etalon(SPACING_GHZ)
        per_m_s = (replace(OPTICS, drift_m_s=300).etalon(SPACING_GHZ) - counts) / 300
        limit = (per_m_s**2 / (counts + 16)).sum() ** -0.5
        print(f"drift: {miss.std():.3f} m/s rms; the photon limit is about {limit:.3f}")
        print(f"cavity: {np.polyfit(days, drift.cavity_m_s, 1)[0]:.2f} m/s a day, of a true {AGEING_M_S_PER_DAY}")


def poor_start(seed: int, peaks: dict[str, object]) -> tuple[str, str]:
    rng, truth = np.random.default_rng(seed), OPTICS.wavelengths()
    kind = ("velocity", "tilted", "one row", "repetition", "offset", "etalon, one row", "etalon, tilted")[seed % 7]
    modes, comb, size = np.zeros(truth.shape), Comb(SPACING_GHZ, 7.0), rng.uniform(0.35, 3) * rng.choice([-1, 1])
    if kind == "velocity":
        modes += size
    elif "tilted" in kind:
        modes += size * np.linspace(-1, 1, OPTICS.pixels) ** rng.integers(1, 3)
    elif "one row" in kind:
        modes[rng.integers(OPTICS.rows)] = size
    elif kind == "repetition":
        comb = Comb(SPACING_GHZ * (1 + size * 10 ** rng.uniform(-4, -1)), 7.0)
    else:
        comb = Comb(SPACING_GHZ, 7 + SPACING_GHZ * rng.uniform(0.15, 0.85))
    start = truth * (1 + modes * SPACING_GHZ * truth.mean() / 10 / C_M_S)
    try:
        solution = solve_modes(
            peaks["etalon" if "etalon" in kind else "comb"], start, None if "etalon" in kind else comb
        ).solution
    except SolveError:
        return kind, "refused"
    miss = C_M_S * (solution.wavelengths() / truth - 1)
    # An etalon's scale is its start's by design, so only its shape can be judged.
    following = np.array(
        [np.interp(a, b, each, np.nan, np.nan) for a, b, each in zip(truth, truth[1:], modes[1:], strict=False)]
    )
    twins = np.nanmedian(modes[:-1] - following, axis=1)
    if "etalon" in kind and abs(np.median(twins)) > 0.5 and np.median(abs(twins - twins.round())) < 0.15:
        return kind, "unseen"  # the start is off by whole modes from each row to the next, as another etalon would be
    return kind, "right" if np.nanmax(abs(miss - np.nanmedian(miss) * ("etalon" in kind))) < 300 else "WRONG"


def poor(count: int = 500) -> None:
    peaks = {"comb": find_peaks(OPTICS.comb(SPACING_GHZ, 7.0), dense=True)}
    peaks["etalon"] = find_peaks(OPTICS.etalon(SPACING_GHZ), dense=True)
    for (kind, said), number in sorted(Counter(poor_start(seed, peaks) for seed in range(count)).items()):
        print(f"{kind:16} {said:8} {number}")


def cost() -> None:
    native = CORPUS / "combs" / "native"
    with tempfile.TemporaryDirectory() as folder:
        path, seconds = Path(folder, "a.db"), []
        for files, settings in (
            (uves_arcs()[0], None),
            (uves_arcs()[1], None),
            (native / "REF_LEAK_C.fits", Settings(start_from=native / "REF_WAVE_2400416c_C.fits")),
        ):
            size, start = path.stat().st_size if seconds else 0, time.perf_counter()
            with Archive(path) as archive:
                lines = archive.ingest(files, settings=settings).solutions.n_lines[0]
            seconds.append(time.perf_counter() - start)
        print(f"{lines} lines: x {seconds[2] / seconds[1]:.1f} UVES, {(path.stat().st_size - size) / 1e6:.2f} MB")


if __name__ == "__main__":
    threadpool_limits(1)
    for part in (month, poor, cost):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
