"""A whole `solve` process beside one that only imports its libraries, refusals, and how the solver's cost grows.

python -m benchmarks.speed.solve [processes] [refusals] [growth]
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.corpus import CALARCHIVE, CORPUS, cases
from benchmarks.solver.paper import experiment
from calarchive import read_line_list
from calarchive.reading.read import read_frame
from calarchive.simulation.optics import Spectrograph
from calarchive.solver import SolveError, solve
from calarchive.workers.memory import keep_freed_memory

# A child's peak memory starts at its parent's, so each command is started by a process that holds next to nothing.
METER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_maxrss / 1024)
"""


def process(*command: object) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    status, seconds, memory = subprocess.check_output([sys.executable, "-c", METER, *map(str, command)]).split()
    if int(status) not in (0, 3):
        raise RuntimeError(f"{command} ended with status {int(status)}")
    return float(seconds), float(memory)


def processes() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, case in cases().items():
            lines = ["--lines", CORPUS / case["lines"], "--lines-medium", "air"] if "lines" in case else []
            command = [
                *CALARCHIVE,
                "solve",
                CORPUS / case["file"],
                "-o",
                Path(folder, "out.fits"),
                "--overwrite",
                *lines,
            ]
            for _ in range(3):
                imports = process(sys.executable, "-c", "import numpy, scipy.signal, astropy.io.fits")[0]
                rows.append((case["tier"], name, imports, *process(*command)))
    table = (
        pd.DataFrame(rows, columns=["tier", "case", "imports_s", "solve_s", "memory_mb"])
        .groupby(["tier", "case"])
        .median()
    )
    print(
        table.assign(ratio=table.solve_s / table.imports_s).groupby("tier").agg(["median", "max"]).round(2).to_string()
    )


def cost(work: Callable[[], object]) -> np.ndarray:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak])


def refusals() -> None:
    """Time the refusals in one process. Each time is the least of three, and the frames take turns."""
    work = {}
    for name, case in cases().items():
        array = read_frame(CORPUS / case["file"]).channels[0].array
        lines = read_line_list(CORPUS / case["lines"], medium="air") if "lines" in case else None
        work[name] = partial(solve, array.peaks or array.flux, lines)
    seconds = pd.DataFrame([{name: _attempt(each) for name, each in work.items()} for _ in range(3)]).min()
    refused = [name for name, case in cases().items() if case["tier"] == "refuse"]
    usual = seconds.drop(refused).median()
    print(f"refusals, over the median solve of {usual:.2f} s:", (seconds[refused] / usual).round(1).to_dict())


def _attempt(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    with suppress(SolveError):
        work()
    return time.perf_counter() - start


def growth() -> None:
    frames = {
        "pixels in a row": [Spectrograph(rows=30, pixels=pixels) for pixels in (2048, 20480)],
        "pixels in a line": [Spectrograph(rows=30, pixels=2048 * n, fwhm_px=3 * n) for n in (1, 10)],
        "rows": [Spectrograph(m0=60, rows=rows, pixels=4096, scale_angstrom=5.4e5) for rows in (10, 100)],
    }
    work = {name: [partial(solve, optics.expose()) for optics in pair] for name, pair in frames.items()}
    tables = [experiment(0, listed, listed // 2, 0, 10) for listed in (600, 6000)]
    work["lines"] = [partial(solve, each.peaks, each.lines) for each in tables]
    for name, (small, large) in work.items():
        print(
            "ten times the {}: {:.1f} times the time, {:.1f} times the memory".format(name, *cost(large) / cost(small))
        )


if __name__ == "__main__":
    threadpool_limits(1)
    keep_freed_memory()
    for part in (processes, refusals, growth):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
