"""Reduce the real eShel night beside PyReduce, on one core: the time, and the noise of the spectra.

python -m venv .venv-pyreduce
.venv-pyreduce/bin/pip install pyreduce-astro==0.6.0
python -m benchmarks.speed.against_pyreduce .venv-pyreduce/bin/python

The noise is the scatter between the two exposures of 51 Peg, on the pixels that both programs extracted.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.ndimage import median_filter

from benchmarks.corpus import CALARCHIVE, CORPUS
from calarchive.solver.numerics.robust import scatter

NIGHT, PEER, PAIRS = CORPUS / "raw" / "eshel", Path(__file__).with_name("pyreduce_peer.py").resolve(), 3


def seconds(folder: Path, *commands: list[object]) -> float:
    start = time.perf_counter()
    for command in commands:
        subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def noise_ratios(ours: Path, theirs: Path) -> np.ndarray:
    """Return our noise over PyReduce's, for each order that both have: without outliers, and with them."""
    products = [fits.open(ours / "out" / each.name) for each in sorted(NIGHT.glob("51Peg*"))]
    peer, ratios = np.load(theirs / "out.npz"), []
    middle = peer["flux"].shape[2] // 2
    for row, trace in enumerate(peer["traces"]):
        apart = [abs(each["TRACE"].data[:, middle] - np.polyval(trace, middle)) for each in products]
        if max(map(np.nanmin, apart)) > 2:
            continue
        own = [each["FLUX"].data[np.nanargmin(off)] for each, off in zip(products, apart, strict=True)]
        pairs = np.array([own, peer["flux"][:, row]], float)
        pairs = pairs[..., np.isfinite(pairs).all(axis=(0, 1))]
        differences = pairs[:, 0] - pairs[:, 1] * pairs[0, 0].sum() / pairs[0, 1].sum()
        noise = [scatter(each - median_filter(each, 31)) for each in differences]
        # The two programs' fluxes differ by a factor, and by the scattered light that PyReduce leaves in.
        scale = np.polyfit(*median_filter(pairs[:, 1], (1, 31)), 1)[0]
        rms = [np.std(each - median_filter(each, 31)) for each in differences]
        ratios.append([scale * noise[0] / noise[1], scale * rms[0] / rms[1]])
    return np.array(ratios)


def main(python: str) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    ingest = [*CALARCHIVE, "ingest", NIGHT, "--jobs", 1]
    apply = [*CALARCHIVE, "apply", NIGHT, "--output", "out", "--merged", "--jobs", 1]
    for _ in range(PAIRS):
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            ours, theirs = Path(first), Path(second)
            own = seconds(ours, ingest, apply)
            peer = seconds(theirs, [os.path.abspath(python), PEER, NIGHT, theirs / "out.npz"])
            print(f"calarchive {own:.1f} s, PyReduce {peer:.1f} s: × {own / peer:.2f}")
            ratios = noise_ratios(ours, theirs)
    robust, rms = np.median(ratios, axis=0)
    print(
        f"noise over PyReduce's, the median of {len(ratios)} orders: {robust:.3f} without outliers, {rms:.3f} as an rms"
    )


if __name__ == "__main__":
    main(sys.argv[1])
