"""What measuring the air's lines adds to `apply`, on real frames. Runs with and without it take turns."""

import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.corpus import CORPUS
from calarchive import Archive, Writing
from calarchive.apply import calibrate

SETS = {
    "UVES 760": ("sky/he2217_760/thar_*", "sky/he2217_760/fxb_*"),
    "UVES 580": ("uves/arcs/thar_he2217m2818_sci_580_*_u.fits", "sky/he2217_580/fxb_*"),
    "ARCES": ("sky/arces/*.000?.ec.fits", "sky/arces/*.002?.ec.fits"),
    "eShel, raw": ("raw/eshel/[cdf]*", "raw/eshel/51*"),
}


def seconds(archive: Archive, frames: list[Path], folder: str, measured: bool) -> float:
    """Time `apply` in this process, so that no start-up time hides the cost."""
    with nullcontext() if measured else patch.object(calibrate, "_with_zero_point", lambda _, __, made, *___: made):
        start = time.process_time()
        archive.apply_many(frames, folder, writing=Writing(overwrite=True))
        return time.process_time() - start


def main() -> None:
    for name, patterns in SETS.items():
        arcs, frames = (sorted(CORPUS.glob(each)) for each in patterns)
        with tempfile.TemporaryDirectory() as folder, Archive(Path(folder, "archive.db")) as archive:
            archive.ingest(arcs)
            times = np.array([[seconds(archive, frames, folder, each) for each in (False, True)] for _ in range(8)])[1:]
        added = times[:, 1] / times[:, 0] - 1
        each_ms = 1e3 * np.median(times[:, 0]) / len(frames)
        print(
            f"{name}: adds {np.median(added):.0%} ({added.min():.0%} to {added.max():.0%}) to {each_ms:.0f} ms a frame"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
