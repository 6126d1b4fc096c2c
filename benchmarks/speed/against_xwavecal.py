"""Time the solver, with no hints, beside xwavecal with every hint, on the same lines and one core.

python -m venv .venv-xwavecal
.venv-xwavecal/bin/pip install xwavecal==0.1.13 numpy==1.23.5 'scipy<1.11' 'astropy<5.3'
python -m benchmarks.speed.against_xwavecal .venv-xwavecal/bin/python
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.corpus import CORPUS, anchors, cases, is_right
from calarchive.reading.read import read_frame
from calarchive.solver import LineList, Peaks, SolveError, find_peaks, solve
from calarchive.solver.model.medium import to_vacuum
from calarchive.solver.numerics.indexing import rank_within

# The paper asks for about 20 lines an order or more, and for under 2000 in all.
PER_ROW, IN_ALL = 40, 2000
PATIENCE_S = 100


def shared_lines(path: Path) -> Peaks:
    array = read_frame(path).channels[0].array
    peaks = array.peaks or find_peaks(array.flux)
    rank = rank_within(peaks.row, peaks.flux if array.peaks else peaks.snr)
    peaks = peaks[rank < min(PER_ROW, IN_ALL // peaks.shape[0])]
    return Peaks.from_table(peaks.row, peaks.pixel, peaks.flux, shape=peaks.shape)


def ours(peaks: Peaks, truth: pd.DataFrame) -> float | None:
    start = time.perf_counter()
    try:
        solution = solve(peaks).solution
    except SolveError:
        return None
    seconds = time.perf_counter() - start
    return seconds if is_right(solution.wavelength(truth.row.to_numpy(), truth.pixel.to_numpy()), truth) else None


def theirs(python: str, peaks: Peaks, truth: pd.DataFrame, flux_tol: float) -> float | None:
    rows, pixels = peaks.shape
    orders = np.polyval(np.polyfit(truth.row, truth.order, 1), np.arange(rows)).round().astype(int)
    m0, scale = int(orders.min()), np.median(truth.lab * truth.order)
    rises = np.polyfit(truth.pixel, truth.lab * truth.order, 1)[0] > 0
    x, anchor_x = (np.asarray(pixel if rises else pixels - 1 - pixel) for pixel in (peaks.pixel, truth.pixel))
    in_turn = np.lexsort((x, orders[peaks.row]))
    columns = {"pixel": x, "order": orders[peaks.row] - m0, "flux": peaks.flux}
    job = {
        "atlas": str(CORPUS / "lines" / "ThAr_atlas_ESO.txt"),  # the list that its paper uses
        "lines": {name: values[in_turn].tolist() for name, values in columns.items()},
        "anchor_pixel": anchor_x.tolist(),
        "anchor_order": (truth.order - m0).tolist(),
        "range_angstrom": scale / m0 - scale / (m0 + rows),
    }
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(job | {"m0": m0, "rows": rows, "pixels": pixels, "flux_tol": flux_tol}, file)
        file.flush()
        command = [python, str(Path(__file__).with_name("xwavecal_peer.py")), file.name]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
        except subprocess.TimeoutExpired:
            return None
    if done.returncode:
        print("xwavecal raised", done.stderr.splitlines()[-1], file=sys.stderr)
    answer = {} if done.returncode else json.loads(done.stdout.splitlines()[-1])
    return answer["seconds"] if answer.get("air") and is_right(to_vacuum(answer["air"], "air"), truth) else None


def main(python: str) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    threadpool_limits(1)
    LineList.thar()  # neither side is timed reading its list
    rows = []
    for name, case in cases().items():
        if case["tier"] == "core":
            peaks, truth = shared_lines(CORPUS / case["file"]), anchors(name)
            solved = filter(None, (theirs(python, peaks, truth, flux_tol) for flux_tol in (0.2, 0.6)))
            rows.append((name, len(peaks), ours(peaks, truth), min(solved, default=None)))
            print(*rows[-1], flush=True, file=sys.stderr)
    table = pd.DataFrame(rows, columns=["case", "lines", "calarchive_s", "xwavecal_s"]).set_index("case").astype(float)
    table["ratio"] = table.xwavecal_s / table.calarchive_s
    print(
        table.round(2).to_string(), f"\nsolved: {table.count().to_dict()}\nmedians: {table.median().round(2).to_dict()}"
    )


if __name__ == "__main__":
    main(sys.argv[1])
