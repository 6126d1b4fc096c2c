"""Run by against_xwavecal.py, in xwavecal's own environment: solve one table of lines, and say how long it took."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from xwavecal import wavelength as xw

job = json.loads(Path(sys.argv[1]).read_text())
solutions = []


class KnownOrder:
    """This stage gives xwavecal the known m0, in place of its search."""

    def __init__(self, context: Any) -> None:
        pass

    def do_stage(self, image: Any) -> Any:
        for solution in filter(None, image.wavelength_solution.values()):
            solution.m0 = job["m0"]
            solutions.append(solution)
        return image


lines = {name: np.array(values) for name, values in job["lines"].items()}
lines["corrected_flux"] = lines["flux"]
half = job["pixels"] // 2
atlas = np.loadtxt(job["atlas"], usecols=1)
start = time.perf_counter()
found = xw.find_feature_wavelengths(
    lines,
    atlas,
    m0_range=(job["m0"], job["m0"] + 1),
    max_pixel=job["pixels"],
    overlap_settings={
        "min_num_overlaps": 5,
        "overlap_linear_scale_range": (0.5, 2),
        "flux_tol": job["flux_tol"],
        "max_red_overlap": half,
        "max_blue_overlap": half,
    },
    scale_settings={
        "global_scale_range": (0.8, 1.2),
        "approx_detector_range_angstroms": job["range_angstrom"],
        "approx_num_orders": job["rows"],
    },
    stages_todo=[
        *(xw.FitOverlaps, KnownOrder, xw.SolveFromOverlaps),
        *(xw.FindGlobalScale, xw.SolutionRefineInitial, xw.SolutionRefineFinal),
    ],
)
seconds = time.perf_counter() - start
air = None if found is None else solutions[0](np.array(job["anchor_pixel"]), np.array(job["anchor_order"])).tolist()
print(json.dumps({"seconds": seconds, "air": air}))
