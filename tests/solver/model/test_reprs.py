"""What a notebook shows of the solver's objects, and how its refusals are caught."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL, arc, small_flux

from calarchive import CalarchiveError, NoAnswer, solve_file
from calarchive.outcome import Outcome
from calarchive.solver import Check, LineList, SkyOffset, SolveError, solve
from calarchive.solver.sky.stretch import Stretch


@pytest.fixture(scope="module")
def result():
    return solve(small_flux(0))


def test_each_is_one_short_line_that_says_what_it_holds(result):
    stretches = (Stretch("B", 3, 100.0, 6880.0, 2000.0, 12.0, 5.0, 20.0),) * 30
    surface = result.solution.surfaces[0]
    expected = [
        (result, f"<Result: orders 100-107, {result.n_lines} lines fitted, scatter {result.scatter_m_s:.1f} m/s"),
        (result.solution, "<Solution: orders 100-107, 8 of 8 rows calibrated, 1024 pixels, "),
        (surface, f"<Surface: 8 rows, degree {surface.degrees[0]} in pixel and {surface.degrees[1]} in order"),
        (result.peaks, f"<Peaks: {len(result.peaks)} in 8 of 8 rows, 1024 pixels>"),
        (result.lines, f"<MatchedLines: {len(result.lines)} in 8 rows, {result.n_lines} fitted, "),
        (LineList.of(range(5000, 5010), medium="vacuum"), "<LineList 'unnamed': 10 lines, 5000.0-5009.0 Å in vacuum>"),
        (SkyOffset(12, 5, 1, 2, -0.006, "pixels", stretches), "<SkyOffset: +12.0 ± 5.0 m/s (-0.006 px), from 30 "),
        (Outcome(result, None, result.peaks), f"<Outcome: lamp, m0 100, {result.n_lines} lines, "),
    ]
    for each, start in expected:
        assert repr(each).startswith(start)
        assert len(repr(each)) < 120 and "\n" not in repr(each)
    ends = [float(each) for each in repr(result.solution).split()[-4].split("-")]
    assert ends == pytest.approx([SMALL.wavelengths().min(), SMALL.wavelengths().max()], abs=1)


def test_what_is_empty_can_be_shown(result):
    none = np.zeros(0, int)
    assert repr(result.lines[none]) == "<MatchedLines: none>"
    assert repr(result.peaks[none]).startswith("<Peaks: 0 in 0 of 8 rows")
    assert repr(result.line_list.where(none, "none")) == "<LineList 'none': 0 lines, no wavelengths>"
    assert repr(result.solution.within(np.full((8, 2), np.nan))).endswith("no wavelengths>")
    assert repr(result.solution.with_rows(np.full(8, -1), 8)).startswith("<Solution: no orders, 0 of 8")


def test_withheld_order_numbers_are_not_shown(result):
    withheld = result.without_orders()
    for each in (withheld, withheld.solution, Outcome(withheld, None, None)):
        assert "order numbers withheld" in repr(each) and "100-107" not in repr(each)


def test_a_best_try_does_not_look_like_an_answer(result):
    attempt = replace(result, checks=(*result.checks, Check("scatter_px", 2.0, 1.0, at_least=False)))
    assert repr(attempt).startswith("<Result: FAILED scatter_px; ")
    assert repr(Outcome(attempt, "too few lines", None)) == "<Outcome: lamp, refused: too few lines>"


def test_a_solved_frame_fits_on_a_screen(tmp_path):
    solved = solve_file(path := arc(tmp_path, 0))
    assert repr(solved) == f"<SolvedFrame: {path}, 1 of 1 channels solved>"
    assert "<Outcome: lamp, m0 100" in (shown := repr(solved.channels)) and len(shown) < 4000


def test_a_refusal_is_caught_as_any_other_lack_of_an_answer():
    with pytest.raises(CalarchiveError) as caught:
        solve(np.random.default_rng(0).poisson(100, (8, 1024)))
    assert isinstance(caught.value, SolveError) and isinstance(caught.value, NoAnswer)


def test_a_refusal_survives_pickling(result):
    error = pickle.loads(pickle.dumps(SolveError("scale", "no match", "check the list", result.peaks, result)))
    assert str(error) == "failed at the scale stage: no match; check the list"
    assert repr(error) == "SolveError('scale', 'no match', 'check the list')"
    assert (len(error.peaks), error.attempt.n_lines) == (len(result.peaks), result.n_lines)
