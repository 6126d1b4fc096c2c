"""Is CALERR true? Simulated nights, with and without each source of knowledge.

python -m benchmarks.archive.budget [SEEDS]

The stated error is CALERR and WAVE_ERR together. The spectrograph moves as a random walk, in pixels.
Where the air's lines show, the star also wanders in the slit.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from calarchive import Archive, ReadOptions, Rules
from calarchive.simulation.air import Air
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.stars import Star
from calarchive.solver.model.medium import C_M_S
from calarchive.solver.sky.oxygen import BANDS

# It has the B band, in pixels of about 4,000 m/s.
OPTICS = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=7.1e5, ranges_per_row=1.4, fwhm_px=2.8)
PROFILE = """instrument = "TWO"
match = { INSTRUME = "SIMULATED" }
channel = [{ name = "sci", rows = "0:8", light = "{IMAGETYP}" }, { name = "cal", rows = "8:16", light = "ThAr" }]
"""
ARCS, STARS, HOURS_APART = 16, 10, 6.0
# The walk in one hour, and the star's scatter in the slit.
WALK_PX, WANDER_PX = 0.04, 0.06
SOURCES = ("history", "fibre", "air", "interpolated", "corrected")


def ratios(seed: int, folder: Path) -> dict[tuple[bool, ...], list[float]]:
    """Return the true error over the stated one for each frame, by which of the `SOURCES` were used."""
    rng, found = np.random.default_rng(seed), defaultdict(list)
    hours = np.r_[HOURS_APART * np.arange(ARCS), np.sort(rng.uniform(0, HOURS_APART * (ARCS - 1), STARS))]
    rising, shifts = np.argsort(hours), np.zeros(len(hours))
    shifts[rising] = np.cumsum(rng.normal(0, WALK_PX * np.sqrt(np.diff(hours[rising], prepend=0))))
    (folder / "two.toml").write_text(PROFILE)
    reading, optics = ReadOptions(profiles=[folder / "two.toml"]), [replace(OPTICS, shift_px=each) for each in shifts]

    def frame(name: str, n: int, light: np.ndarray, kind: str) -> Path:
        time = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=hours[n])
        both = np.r_[light, optics[n].expose(int(rng.integers(2**31)))]
        return write_frame(folder / f"{name}{n}.fits", both, time, IMAGETYP=kind)

    arcs = [frame("arc", n, optics[n].expose(int(rng.integers(2**31))), "THAR") for n in range(ARCS)]
    air, stars = Air(2, 0.8, 1, rng.normal(0, 10), tuple(rng.normal(0, band.error_m_s) for band in BANDS)), {}
    for n, has_air in product(range(ARCS, len(hours)), (False, True)):
        off_px, wavelengths = rng.normal(0, WANDER_PX) * has_air, optics[n].wavelengths()
        light = optics[n].observe_through(air if has_air else None, Star("solar", seed + n), off_centre_px=off_px)
        truth = wavelengths * np.exp(-off_px * np.median(np.diff(np.log(wavelengths))))
        stars[n, has_air] = frame("air" if has_air else "star", n, light, "OBJECT"), truth
    for has_history in (False, True):
        with Archive(folder / "arcs.db") as archive:
            archive.ingest(arcs if has_history else arcs[ARCS // 2], reading=reading)
        for used in product([has_history], *[(False, True)] * 4):
            _, fibre, has_air, interpolated, corrected = used
            if (corrected and not has_air) or (interpolated and not has_history):
                continue
            rules = Rules(simultaneous=fibre, interpolate=interpolated, zero_point="sky" if corrected else "arc")
            (folder / "own.db").write_bytes((folder / "arcs.db").read_bytes())
            with Archive(folder / "own.db") as archive:
                for path, truth in (stars[n, has_air] for n in range(ARCS, len(hours))):
                    (got,) = archive.wavelengths(
                        path, channels=["sci"], rules=rules, reading=reading, record=has_history
                    )
                    if (stated := got.choice.expected_error_m_s) is not None:
                        true, own = (
                            C_M_S**2 * np.nanmean((each / truth) ** 2) for each in (got.wavelengths - truth, got.errors)
                        )
                        found[used].append(float(np.sqrt(true / (stated**2 + own))))
    return found


def main(seeds: int = 6) -> None:
    threadpool_limits(1)
    every = defaultdict(list)
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            for used, own in ratios(seed, Path(folder)).items():
                every[used] += own
    for used, own in every.items():
        names = ", ".join(name for name, is_used in zip(SOURCES, used, strict=True) if is_used)
        print(f"{names:46} {len(own)} frames: true over stated {np.sqrt(np.mean(np.square(own))):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
