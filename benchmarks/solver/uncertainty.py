"""Is the stated error true? On the two halves of each real frame's lines, and against simulated detectors.

python -m benchmarks.solver.uncertainty [halves] [uves] [simulated] [sparse] [real_ends] [learned]
"""

import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits
from threadpoolctl import threadpool_limits

from benchmarks.corpus import CORPUS, cases, uves_arcs
from calarchive import Archive, Settings, read_line_list
from calarchive.history.drift.shift import Reference, seen_in
from calarchive.simulation.flaws import Flaws
from calarchive.simulation.optics import Spectrograph
from calarchive.solver import Peaks, Solution, SolveError, find_peaks, solve
from calarchive.solver.model.medium import C_M_S

FLAWS = Flaws(wave_px=0.15, step_px=0.04, faint_px=0.08)
OPTICS = Spectrograph(rows=36, pixels=4096)
# The share of outliers differs by half from one random split to the next.
SPLITS = 6


def pulls_between_halves(peaks: Peaks, whole: Solution, seed: int) -> np.ndarray:
    # By wavelength, so that a line and its twin, which share the list's error, go to the same half.
    position = np.nan_to_num(np.log(whole.wavelength(peaks.row, peaks.pixel)))
    side = np.random.default_rng(seed).random(2**20)[(position * 1e4).astype(int)] < 0.5
    try:
        a, b = (solve(peaks[side == each], m0=whole.m0).solution for each in (True, False))
    except SolveError:
        print(f"a half of split {seed} is refused")
        return np.empty(0)
    pulls = (abs(a.wavelengths() - b.wavelengths()) / np.hypot(a.uncertainties(), b.uncertainties()))[:, ::16]
    return pulls[np.isfinite(pulls)]


def halves() -> None:
    def report(name: str, parts: Sequence[np.ndarray]) -> None:
        if not len(pulls := np.concatenate(parts)):
            return
        print(f"{name:14} 68th percentile {np.quantile(pulls, 0.68):.2f}, over 3 at {np.mean(pulls > 3):.2%}")

    frames = []
    for name, case in cases().items():
        if case["tier"] != "refuse" and "lines" not in case and case["file"].endswith(".fits"):
            peaks = find_peaks(fits.getdata(CORPUS / case["file"]))
            whole = solve(peaks).solution
            frames.append([pulls_between_halves(peaks, whole, seed) for seed in range(SPLITS)])
            report(name, frames[-1])
    for seed in range(SPLITS):
        report(f"split {seed}", [frame[seed] for frame in frames])
    report("all", [pulls for frame in frames for pulls in frame])


def blue_arcs() -> list[Path]:
    return [path for path in uves_arcs() if "_390_" in path.name]


def uves() -> None:
    results = [solve(fits.getdata(path)) for path in blue_arcs()]
    pixel, miss = (
        np.concatenate([getattr(r.lines[r.lines.fitted], name) for r in results]) for name in ("pixel", "residual_m_s")
    )
    medians = {
        start: np.median(miss[own]) for start in range(0, 3000, 20) if (own := abs(pixel - start - 30) < 30).sum() > 30
    }
    worst = max(medians, key=lambda start: abs(medians[start]))
    blank = np.mean([np.isnan(each.solution.wavelengths()).mean() for each in results])
    print(f"{len(results)} arcs: the worst 60 px, from {worst}, miss by {medians[worst]:.0f} m/s; {blank:.2%} is NaN")


def simulated() -> None:
    for name, flaws in (("flawed", FLAWS), ("smooth", Flaws())):
        true, stated, drifts = [], [], []
        for seed in range(4):
            result, dim = (
                solve(flaws.expose(OPTICS, seed + n, brightness=level)) for n, level in ((0, 3.0), (50, 0.3))
            )
            truth = flaws.wavelengths(OPTICS)
            true.append(np.sqrt(np.nanmean((result.solution.wavelengths() / truth - 1) ** 2)) * C_M_S)
            stated.append(np.sqrt(np.nanmean((result.solution.uncertainties() / truth) ** 2)) * C_M_S)
            drifts.append(Reference(seen_in(result, 1), result.solution).shift(seen_in(dim, 1)).drift_m_s)
        print(f"{name}: true {np.mean(true):.2f}, stated {np.mean(stated):.2f} m/s; dimmed {np.round(drifts, 2)}")


def sparse(frames: int = 40) -> None:
    """Print the true error over the stated one in holes that only a raw frame fills, and in end orders of few lines."""
    pulls: dict[str, list[float]] = {"holes": [], "1 line": [], "2 lines": [], "3 lines": []}
    for seed in range(frames):
        rng = np.random.default_rng(seed)
        optics = Spectrograph(
            m0=int(rng.integers(35, 70)), rows=20, pixels=2048, scale_angstrom=rng.uniform(2.8e5, 4e5)
        )
        optics = replace(optics, distortion=rng.normal(0, 0.004), rotation_rad=rng.normal(0, 0.01))
        peaks, truth = find_peaks(optics.expose(seed)), optics.wavelengths()
        # A bloom leaves peaks that are no lines, over a quarter of three rows.
        in_bloom = (abs(peaks.row - rng.integers(1, 19)) <= 1) & (abs(peaks.pixel - rng.uniform(400, 1650)) < 256)
        bloomed = replace(peaks, pixel=peaks.pixel + in_bloom * rng.uniform(-15, 15, len(peaks)))
        with suppress(SolveError):
            plain, rigid = (solve(bloomed, rigid=each).solution for each in (False, True))
            pull = ((rigid.wavelengths() - truth) / rigid.uncertainties())[np.isnan(plain.wavelengths())]
            pulls["holes"] += [np.nanmean(pull**2)] if np.isfinite(pull).any() else []
        for row, count in zip((0, 19), (1 + seed % 3, 1 + (seed + 1) % 3), strict=True):
            own = np.flatnonzero(peaks.row == row)
            kept = (peaks.row != row) | np.isin(np.arange(len(peaks)), own[np.argsort(-peaks.flux[own])[:count]])
            with suppress(SolveError):
                solution = solve(peaks[kept], rigid=True).solution
                if solution.calibrated[row]:
                    pull = (solution.wavelengths() - truth)[row] / solution.uncertainties()[row]
                    pulls[f"{count} line{'s' if count > 1 else ''}"].append(np.nanmean(pull**2))
    for name, own in pulls.items():
        print(f"{name}: true over stated {np.sqrt(np.mean(own)):.2f}, in {len(own)} frames")


def real_ends() -> None:
    """Print the same for real frames, whose end orders are left with a few lines. All the lines give the truth."""
    pulls: dict[int, list[float]] = {1: [], 2: [], 3: []}
    for case in cases().values():
        if case["tier"] != "core" or "lines" in case or not case["file"].endswith(".fits"):
            continue
        whole = solve(find_peaks(fits.getdata(CORPUS / case["file"])))
        peaks, fitted = whole.peaks, whole.lines[whole.lines.fitted]
        ends = np.flatnonzero(np.bincount(fitted.row) >= 15)[[0, -1]]
        for count, own in pulls.items():
            kept = (peaks.row > ends[0]) & (peaks.row < ends[1])
            for lines in (fitted[fitted.row == row] for row in ends):
                kept |= (peaks.row == lines.row[0]) & np.isin(peaks.pixel, lines.pixel[np.argsort(-lines.snr)[:count]])
            with suppress(SolveError):
                few = solve(peaks[kept], rigid=True).solution
                pull = ((few.wavelengths() - whole.solution.wavelengths()) / few.uncertainties())[ends]
                own += [np.nanmean(each**2) for each in pull if np.isfinite(each).any()]
    for count, own in pulls.items():
        rms, median = np.sqrt([np.mean(own), np.median(own)])
        print(f"{count} lines: true over stated {rms:.2f}, median {median:.2f}, in {len(own)} orders")


def learned() -> None:
    """Held-out arcs, solved with a list and terms that were learned from the others, and without either."""
    with tempfile.TemporaryDirectory() as folder, Archive(Path(folder, "a.db")) as archive:
        archive.ingest(blue_arcs()[::2], jobs=2)
        archive.learn_lines(output=Path(folder, "list.csv"))
        lines = read_line_list(Path(folder, "list.csv"))
    laboratory, terms = Settings(lamp="ThAr").lines, {"detector": lines.detector, "brightness": lines.brightness}
    lists = {
        "built-in": laboratory,
        "built-in and terms": replace(laboratory, **terms),
        "learned lines": replace(lines, **dict.fromkeys(terms)),
        "learned lines and terms": lines,
    }
    frames = [find_peaks(fits.getdata(path)) for path in blue_arcs()[1::2]]
    for name, each in lists.items():
        results = [solve(peaks, each) for peaks in frames]
        ends = [1.48 * np.median(abs(r.lines.residual_m_s[r.lines.fitted & (r.lines.pixel < 500)])) for r in results]
        # A learned list takes in whatever repeats, so the wavelengths are judged too: those from a tenth of the peaks,
        # as a faint arc would have, against those from the rest.
        apart = []
        for peaks, whole in zip(frames, results, strict=True):
            tenth = np.random.default_rng(0).random(len(peaks)) < 0.1
            with suppress(SolveError):
                few, rest = (solve(peaks[own], each, start_from=whole.solution).solution for own in (tenth, ~tenth))
                apart.append(C_M_S * np.sqrt(np.nanmean((few.wavelengths() / rest.wavelengths() - 1) ** 2)))
        scatter = f"{np.median([r.scatter_m_s for r in results]):.1f} m/s, {np.median(ends):.1f} before pixel 500"
        print(f"{name}: scatter {scatter}; a tenth is {np.median(apart):.1f} m/s off the rest, in {len(apart)} arcs")


if __name__ == "__main__":
    threadpool_limits(1)
    for part in (halves, uves, simulated, sparse, real_ends, learned):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
