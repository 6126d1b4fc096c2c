"""The two synthetic experiments of Brandt, Brandt & McCully (2020), on an NRES-like format from the grating equation.

python -m benchmarks.solver.paper [TRIALS]
"""

import sys
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import place
from calarchive.solver import LineList, Peaks, Result, SolveError, solve
from calarchive.solver.model.medium import C_M_S
from calarchive.solver.numerics.indexing import nearest

NRES = Spectrograph(m0=52, rows=67, pixels=4096, scale_angstrom=4.66e5, ranges_per_row=1.0, tan_blaze=4.0)
# Lines closer than this, two pixels in ln λ, could not be measured as two.
RESOLVED = 1e-5


@dataclass(frozen=True, eq=False)
class Experiment:
    peaks: Peaks
    lines: LineList
    truth: np.ndarray
    """Each peak's wavelength; NaN for a spurious one."""


@cache
def grid() -> np.ndarray:
    return NRES.wavelengths()


def experiment(
    seed: int, listed: int, unlisted: int, spurious: int, noise_m_s: float, list_length: int = 0
) -> Experiment:
    """The counts are of features, so a line in an overlap counts twice. The list is the listed features' lines,
    filled out to `list_length` with lines that the lamp does not show."""
    rng = np.random.default_rng(seed)
    lamp = np.sort(rng.uniform(3000, 9000, 7000))
    lamp = lamp[np.diff(np.log(lamp), prepend=0) > RESOLVED]
    row, pixel, line = place(grid(), lamp)
    turn = rng.permutation(len(lamp))
    so_far = np.empty(len(lamp), int)
    so_far[turn] = np.bincount(line, minlength=len(lamp))[turn].cumsum()
    shown = so_far[line] <= listed + unlisted
    row, pixel, line = row[shown], pixel[shown], line[shown]
    step = NRES.wavelength(row, pixel + 0.5) - NRES.wavelength(row, pixel - 0.5)
    pixel += (lamp[line] * (1 + rng.normal(0, noise_m_s, len(line)) / C_M_S) - NRES.wavelength(row, pixel)) / step
    in_list = np.unique(line[so_far[line] <= listed])
    padding = rng.permutation(np.setdiff1d(np.arange(len(lamp)), line))[: max(list_length - len(in_list), 0)]

    row, pixel = np.r_[row, rng.integers(NRES.rows, size=spurious)], np.r_[pixel, rng.uniform(0, 4095, spurious)]
    strength = np.r_[rng.lognormal(0, 1.5, len(lamp))[line], rng.lognormal(0, 1.5, spurious)]
    blaze = np.sinc(0.7 * (NRES.scale_angstrom / NRES.wavelength(row, pixel) - NRES.orders[row])) ** 2
    peaks = Peaks.from_table(row, pixel, strength * blaze * rng.lognormal(0, 0.1, len(row)), shape=(67, 4096))
    lines = LineList.of(lamp[np.r_[in_list, padding]], medium="vacuum")
    return Experiment(peaks, lines, np.r_[lamp[line], np.full(spurious, np.nan)])


def inferred(result: Result, trial: Experiment) -> tuple[np.ndarray, np.ndarray]:
    """Return the solution's wavelengths and the true ones, at the real features."""
    real = np.isfinite(trial.truth)
    return result.solution.wavelength(trial.peaks.row[real], trial.peaks.pixel[real]), trial.truth[real]


def verdict(trial: Experiment) -> str:
    """A success gives every real feature a wavelength that is nearer to its own line than to any other."""
    try:
        result = solve(trial.peaks, trial.lines)
    except SolveError:
        return "refused"
    found, truth = inferred(result, trial)
    lamp, solution = np.unique(truth), result.solution
    miss_px = abs(solution.wavelengths() - grid()) / np.gradient(grid(), axis=1)
    if np.nanmax(miss_px) > 2 or (solution.orders != NRES.orders)[solution.calibrated].any():
        return "WRONG"
    return "success" if np.isfinite(found).all() and (lamp[nearest(lamp, found)] == truth).all() else "partial"


def precision(seed: int, noise_m_s: float) -> tuple[str, float]:
    """The verdict, and the error that comes out over the one that went in."""
    trial = experiment(seed, 1000, 500, 0, noise_m_s, list_length=2200)
    found, truth = inferred(solve(trial.peaks, trial.lines), trial)
    return verdict(trial), float(np.std(found / truth) * C_M_S / noise_m_s)


def robustness(seed: int, spurious_share: float, unlisted_share: float) -> str:
    spurious, unlisted = round(3000 * spurious_share), round(3000 * unlisted_share)
    return verdict(experiment(seed, 3000 - spurious - unlisted, unlisted, spurious, 10))


def main(trials: int) -> None:
    for noise_m_s in (0.1, 1, 10):
        verdicts, ratios = zip(*(precision(seed, noise_m_s) for seed in range(trials)), strict=True)
        spread = f"{min(ratios):.3f} to {max(ratios):.3f}"
        print(f"{noise_m_s} m/s: {verdicts.count('success')}/{trials} identified; out/in {spread}")
    rows = [
        (spurious, unlisted, robustness(seed, spurious / 100, unlisted / 100))
        for spurious in (0, 20, 40, 60, 75, 85, 92)
        for unlisted in (0, 20, 40, 60, 80, 90, 95)
        for seed in range(trials)
        if spurious + unlisted < 100
    ]
    table = pd.DataFrame(rows, columns=["spurious %", "unlisted %", "verdict"])
    successes = table.assign(n=table.verdict == "success").groupby(["spurious %", "unlisted %"]).n.sum().unstack()
    print(f"successes in {trials} trials", successes.to_string(na_rep="", float_format="%d"), sep="\n")
    print(table.verdict.value_counts().to_dict())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
