"""The checks, on frames that have no right answer."""

import numpy as np
import pytest

from benchmarks.solver.refusals import hopeless
from calarchive.solver import SolveError, solve
from calarchive.solver.judging.gate import Tally


def test_a_false_solution_is_refused_with_the_numbers_of_its_checks():
    _, flux, lines = hopeless(18)
    with pytest.raises(SolveError) as refusal:
        solve(flux, lines)
    assert np.isfinite([check.value for check in refusal.value.attempt.checks if check.value is not None]).all()
    assert not refusal.value.attempt.check("significance_sigma").passed


def test_a_solution_that_covers_no_bright_peak_has_matched_none_of_them():
    tally = Tally(*[np.array([1, 0, 1, 1])] * 7)
    assert [tally.share(np.arange(4) < count) for count in (0, 2, 4)] == [0, 0.5, 0.75]
