"""Random spectrographs with random faults, judged at every pixel against their optics.

python -m benchmarks.solver.unseen [COUNT]
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import SolveError, solve

FAULTS = (
    *("none", "missing order", "doubled order", "ghost", "two chips", "two fibres", "shifted rows", "saturation"),
    *("step", "bent end", "patch"),
)


def any_spectrograph(rng: np.random.Generator) -> Spectrograph:
    """Draw a spectrograph with a resolving power over 4000."""
    m0, red = int(np.exp(rng.uniform(np.log(8), np.log(150)))), rng.uniform(4500, 9500)
    rows = max(int(min(rng.integers(5, 70), m0 * (red / 3300 - 1))), 4)
    pixels, ranges, fwhm_px = int(rng.choice([1024, 2048, 4096])), rng.uniform(0.5, 1.7), rng.uniform(2, 6)
    if m0 / ranges * pixels / fwhm_px < 4000:
        return any_spectrograph(rng)
    tan_blaze = min(rng.choice([2, 2.8, 4]), np.sqrt(0.3 * m0 / ranges))
    camera = (rng.normal(0, 0.007), rng.normal(0, 0.02), rng.random() < 0.5, fwhm_px)
    return Spectrograph(m0, rows, pixels, m0 * red, ranges, tan_blaze, *camera)


def displaced(optics: Spectrograph, share: float, size_px: float, power: int) -> np.ndarray:
    """Wavelengths whose first `share` of each row no polynomial follows: a step if `power` is 0, else a bend."""
    pixel = np.arange(optics.pixels)
    depth = np.maximum(1 - pixel / (share * optics.pixels), 0)
    return optics.wavelength(np.arange(optics.rows)[:, None], pixel - size_px * (depth > 0) * depth**power)


def faulty(seed: int) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """The fault, the flux, and each row's true wavelengths and order (0 for a ghost)."""
    rng, fault = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
    optics = any_spectrograph(rng)
    truth, orders, row = optics.wavelengths(), optics.orders, rng.integers(1, optics.rows - 1)
    other = replace(optics, shift_px=rng.choice([0.5, 1.5, 3, 10, 60]) * rng.choice([-1, 1])).wavelengths()
    if fault == "missing order":
        truth, orders = np.delete(truth, row, 0), np.delete(orders, row)
    elif fault == "doubled order":
        truth, orders = np.insert(truth, row, truth[row], 0), np.insert(orders, row, orders[row])
    elif fault == "ghost":
        ghost = Spectrograph(90, 1, optics.pixels, 5.3e5).wavelengths()[0]
        truth, orders = np.insert(truth, row, ghost, 0), np.insert(orders, row, 0)
    elif fault == "two chips":
        truth[row:] = other[row:]
    elif fault == "two fibres":
        truth, orders = np.stack([truth, other], axis=1).reshape(-1, optics.pixels), np.repeat(orders, 2)
    elif fault == "shifted rows":
        shifts = rng.normal(0, rng.choice([0.1, 0.5, 2]), (optics.rows, 1))
        truth = optics.wavelength(np.arange(optics.rows)[:, None], np.arange(optics.pixels) + shifts)
    elif fault in ("step", "bent end", "patch"):
        power = rng.choice([2, 3]) if fault == "bent end" else 0
        moved = slice(row, row + rng.integers(1, 5)) if fault == "patch" else slice(None)
        share, size_px = rng.uniform(0.1, 0.45), 10 ** rng.uniform(0.8, 2.4) * optics.pixels / 4096
        truth[moved] = displaced(optics, share, size_px, power)[moved]
    blaze = optics.blaze()[np.maximum(orders - optics.m0, 0)]
    flux = detect(lamp_spectrum(truth, None, optics.fwhm_px) * blaze * 10 ** rng.uniform(-1.7, 0.7), seed)
    flux[orders == 0] = flux[orders == 0, ::-1]
    flux = np.minimum(flux, np.quantile(flux, 0.99)) if fault == "saturation" else flux
    rows, pixels = (slice(None, None, step) for step in rng.choice([1, -1], 2))
    return fault, flux[rows, pixels], truth[rows, pixels], orders[rows]


def verdict(seed: int) -> tuple[str, str]:
    """Wrong has over 0.2% of its wavelengths off by 2 px. Solved has 90% of the pixels."""
    fault, flux, truth, orders = faulty(seed)
    try:
        solution = solve(flux).solution
    except SolveError:
        return fault, "refused"
    miss_px = abs((solution.wavelengths() - truth) / np.gradient(truth, axis=1))
    given = np.isfinite(miss_px)
    if (miss_px[given] > 2).mean() > 0.002:
        return fault, "WRONG"
    if solution.orders_withheld:
        return fault, "numbers withheld"
    if (solution.orders != orders)[solution.calibrated].any():
        return fault, "MISNUMBERED"
    return fault, "solved" if given[orders > 0].mean() >= 0.9 else "partial"


def main(count: int) -> None:
    threadpool_limits(1)
    verdicts = [verdict(seed) for seed in range(count)]
    for fault in FAULTS:
        print(f"{fault:14}", dict(Counter(said for each, said in verdicts if each == fault)))
    print(dict(Counter(said for _, said in verdicts)))
    print({seed: each for seed, each in enumerate(verdicts) if each[1].isupper()})


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1100)
