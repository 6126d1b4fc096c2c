"""Right and wrong pairs of arc and science frame with silent headers, through `best`; and the time of `apply`.

python -m benchmarks.archive.pairs [PAIRS [AN_EARLIER_RELEASE'S_COMMAND]]
"""

import sys
import tempfile
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.corpus import CALARCHIVE, CORPUS
from benchmarks.speed.solve import process
from calarchive import Archive, NoCalibration
from calarchive.simulation.demo import write_frame
from calarchive.simulation.optics import Spectrograph

WRONGS = ("mirrored", "reversed", "mirrored and reversed", "slid", "other orders", "resampled", "another setting")
TIME = datetime(2025, 1, 1, tzinfo=UTC)
PAIRS_PER_ARC = 10


def optics(rng: np.random.Generator, overlapping: bool) -> Spectrograph:
    m0 = int(rng.integers(30, 120))
    return Spectrograph(
        m0=m0,
        rows=int(rng.integers(8, min(45, 0.7 * m0))),
        pixels=int(rng.choice([1024, 2048, 4096])),
        scale_angstrom=m0 * rng.uniform(6000, 7500),
        ranges_per_row=rng.uniform(1.1 if overlapping else 0.7, 1.7),
        fwhm_px=rng.uniform(2.3, 4.5),
    )


def blemished(flux: np.ndarray, optics: Spectrograph, rng: np.random.Generator) -> np.ndarray:
    """Add cosmic rays, dead pixels, bad columns and fringes, and leave the blaze in or take it out."""
    flux, (rows, pixels) = flux.copy(), flux.shape
    for count, factor in ((rng.integers(20 * rows), 5.0), (rng.integers(3 * rows), 0.2)):
        flux[rng.integers(rows, size=count), rng.integers(pixels, size=count)] *= factor
    flux[:, rng.integers(pixels, size=rng.integers(5))] *= 0.5
    phase = np.arange(pixels) / rng.uniform(5, 30) + rng.uniform(0, 7, (rows, 1))
    flux *= 1 + rng.choice([0, 0.01, 0.05]) * np.sin(phase)
    return flux / np.maximum(optics.blaze(), 0.02) if rng.random() < 0.4 else flux


def right_star(optics: Spectrograph, rng: np.random.Generator) -> tuple[str, np.ndarray]:
    kind, lines = [("many lines", 100), ("few lines", 2), ("no lines", 0)][rng.integers(3)]
    drifted = replace(optics, shift_px=rng.normal(0, 0.5))
    flux = drifted.observe(int(rng.integers(2**31)), snr=3 * 100 ** rng.random(), lines_per_row=lines)
    return kind, blemished(flux, optics, rng)


def wrong_star(optics: Spectrograph, rng: np.random.Generator) -> tuple[str, np.ndarray]:
    kind, sign = WRONGS[rng.integers(len(WRONGS))], rng.choice([-1, 1])
    if kind in ("slid", "another setting"):
        optics = replace(optics, shift_px=sign * 50 * (optics.pixels / 250) ** rng.random())
    if kind in ("other orders", "another setting"):
        optics = replace(optics, first_row=int(rng.choice([-1, 1]) * rng.integers(1, 6)))
    flux = optics.observe(int(rng.integers(2**31)), snr=30 * 10 ** rng.random(), lines_per_row=rng.uniform(20, 150))
    flux = blemished(flux, optics, rng)
    if kind == "resampled":
        rows = zip(optics.wavelengths(), flux, strict=True)
        flux = np.array([np.interp(np.linspace(w[0], w[-1], len(w)), w, f) for w, f in rows])
    return kind, flux[:: -1 if "reversed" in kind else 1, :: -1 if "mirrored" in kind else 1]


def verdicts(pairs: int, wrong: bool, seed: int = 0) -> Counter[tuple[str, str]]:
    rng, found = np.random.default_rng([seed, wrong]), Counter()
    while found.total() < pairs:
        with tempfile.TemporaryDirectory() as folder, Archive(Path(folder, "a.db")) as archive:
            spectrograph = optics(rng, wrong)
            report = archive.ingest(write_frame(Path(folder, "arc.fits"), spectrograph.expose(), TIME))
            for number in range(min(PAIRS_PER_ARC, pairs - found.total()) * (report.solutions.status[0] == "accepted")):
                kind, flux = (wrong_star if wrong else right_star)(spectrograph, rng)
                science = write_frame(Path(folder, f"{number}.fits"), flux, TIME, IMAGETYP="OBJECT")
                try:
                    found[kind, archive.best(science)[0].fit] += 1
                except NoCalibration:
                    found[kind, "contradicted"] += 1
    return found


def apply_times(earlier: str) -> None:
    """Each release has an archive of its own, of all the UVES arcs. They take turns."""
    with tempfile.TemporaryDirectory() as folder:
        commands = [[*each, "--db", Path(folder, f"{n}.db")] for n, each in enumerate((CALARCHIVE, [earlier]))]
        for command in commands:
            process(*command, "ingest", CORPUS / "uves" / "arcs")
        for science in sorted((CORPUS / "uves" / "science").iterdir()):
            words = ["apply", science, "--output", Path(folder, "out.fits"), "--overwrite"]
            now, then = np.median([[process(*each, *words)[0] for each in commands] for _ in range(7)], axis=0)
            print(f"{science.name}: {now:.2f} s against {then:.2f} s, x {now / then:.2f}")


if __name__ == "__main__":
    for wrong in (False, True):
        counts = verdicts(int(sys.argv[1]) if len(sys.argv) > 1 else 500, wrong)
        contradicted = sum(count for (_, fit), count in counts.items() if fit == "contradicted")
        print(f"{'wrong' if wrong else 'right'} pairs: {contradicted} of {counts.total()} contradicted")
        for (kind, fit), count in sorted(counts.items()):
            print(f"  {kind:22} {fit:13} {count}")
    if len(sys.argv) > 2:
        apply_times(sys.argv[2])
