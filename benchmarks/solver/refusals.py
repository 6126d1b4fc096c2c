"""Seeded frames that have no right answer. None may be accepted.

python -m benchmarks.solver.refusals [COUNT [FIRST_SEED]]
"""

import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import LineList, SolveError, solve
from calarchive.workers.memory import keep_freed_memory

KINDS = ("noise", "star", "etalon", "random list", "another lamp", "uranium-like", "sparse lamp", "infrared lamp")


def some_spectrograph(rng: np.random.Generator) -> Spectrograph:
    m0, red = int(rng.integers(25, 130)), rng.uniform(5000, 9000)
    rows = int(min(rng.integers(6, 45), m0 * (red / 3400 - 1)))
    pixels, ranges = int(rng.choice([1024, 2048, 4096])), rng.uniform(0.7, 1.7)
    return Spectrograph(m0, rows, pixels, m0 * red, ranges, fwhm_px=rng.uniform(2, 6))


def random_lamp(rng: np.random.Generator, count: int) -> LineList:
    return LineList.of(rng.uniform(3000, 10000, count), medium="vacuum", strength=rng.lognormal(5, 1.8, count))


def hopeless(seed: int) -> tuple[str, np.ndarray, LineList | None]:
    """The kind, the flux, and the list that it is solved with."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    optics = some_spectrograph(rng)
    if kind == "noise":  # correlated, as resampling leaves it, with cosmic rays and sometimes heavy tails
        noise = rng.standard_t(rng.choice([2, 4, 100]), (optics.rows, optics.pixels + 2))
        return kind, 100 + 10 * (noise[:, :-2] + rng.uniform(0, 2) * noise[:, 1:-1] + noise[:, 2:]), None
    if kind == "star":
        depth = lamp_spectrum(optics.wavelengths(), random_lamp(rng, 30000), 2 * optics.fwhm_px) / rng.uniform(300, 3e4)
        return kind, detect(10 ** rng.uniform(2, 4.5) * np.exp(-depth) * optics.blaze(), seed), None
    if kind == "etalon":
        spacing = 2 * rng.uniform(4, 12) * optics.fwhm_px * optics.ranges_per_row / optics.m0 / optics.pixels
        cavity = optics.scale_angstrom / optics.m0 / spacing
        comb = 1 / (1 + 150 * np.sin(np.pi * cavity / optics.wavelengths()) ** 2)
        return kind, detect(2e4 * comb * optics.blaze(), seed), None
    if kind in ("uranium-like", "sparse lamp", "infrared lamp"):  # dense and even; a few strong lines; past 1 µm
        count, spread = {"uranium-like": (60_000, 1.0), "sparse lamp": (900, 2.2), "infrared lamp": (4000, 1.8)}[kind]
        optics = replace(optics, scale_angstrom=optics.scale_angstrom * (2.3 if kind == "infrared lamp" else 1))
        lamp = LineList.of(rng.uniform(3000, 22000, count), medium="vacuum", strength=rng.lognormal(5, spread, count))
        return kind, optics.expose(seed, lines=lamp), None
    if kind == "random list":  # a ThAr arc, and a list that is not of any lamp
        wrong = random_lamp(rng, int(10 ** rng.uniform(2.7, 4.2)))
        return (
            kind,
            optics.expose(seed),
            wrong if seed // len(KINDS) % 2 else LineList.of(wrong.wavelength, medium="vacuum"),
        )
    return kind, optics.expose(seed, lines=random_lamp(rng, int(10 ** rng.uniform(3, 4.2)))), None


def outcome(seed: int) -> tuple[str, str, float]:
    """The kind, the stage that refused it, and how far above chance the best false solution stood."""
    kind, flux, lines = hopeless(seed)
    try:
        solve(flux, lines)
    except SolveError as refusal:
        checks = {check.name: check.value for check in refusal.attempt.checks} if refusal.attempt else {}
        return kind, refusal.stage, checks.get("significance_sigma") or 0.0
    return kind, "ACCEPTED", np.inf


def main(count: int, first: int = 0) -> None:
    threadpool_limits(1)
    keep_freed_memory()
    outcomes, longest, closest = Counter(), 0.0, 0.0
    for seed in range(first, first + count):
        start = time.perf_counter()
        kind, stage, sigma = outcome(seed)
        outcomes[kind, stage] += 1
        closest = max(closest, sigma)
        longest = max(longest, time.perf_counter() - start)
    for (kind, stage), number in sorted(outcomes.items()):
        print(f"{kind:14} {stage:12} {number}")
    accepted = sum(outcomes[kind, "ACCEPTED"] for kind in KINDS)
    print(f"accepted {accepted} of {count}; longest {longest:.1f} s; best false solution {closest:.1f} sigma")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:] or [1000]))
