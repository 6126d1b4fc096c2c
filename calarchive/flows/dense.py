"""Solve a channel that a comb or an etalon lit. No database is involved."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..outcome import Outcome
from ..solver import Peaks, Solution, SolveError
from ..solver.dense import solve_modes
from ..solver.lamps.modes import Cavity, Comb


def solve_dense(
    peaks: Peaks,
    rows: np.ndarray,
    n_rows: int,
    modes: dict[str, Any],
    start: Solution | np.ndarray,
    cavity: Cavity | None = None,
    m0: int | None = None,
    steps: Sequence[float] = (),
) -> Outcome:
    """`start` has the channel's rows, which are `rows` of the file's `n_rows`."""
    source = Comb(*modes["comb"]) if "comb" in modes else cavity
    try:
        return Outcome(solve_modes(peaks, start, source, m0, steps).with_rows(rows, n_rows), None, peaks, modes)
    except SolveError as refusal:
        return Outcome(refusal.attempt and refusal.attempt.with_rows(rows, n_rows), str(refusal), peaks, modes)
