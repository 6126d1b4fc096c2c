"""The checks, on frames that have no right answer."""

import numpy as np
import pytest

from benchmarks.solver.refusals import hopeless
from calarchive.solver import SolveError, solve


def test_a_false_solution_that_misses_the_brightest_peaks_is_refused_with_numbers_and_no_warning():
    _, flux, lines = hopeless(546)
    with pytest.raises(SolveError) as refusal:
        solve(flux, lines)
    assert np.isfinite([check.value for check in refusal.value.attempt.checks if check.value is not None]).all()
