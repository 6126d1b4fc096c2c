"""A quick part of benchmarks/solver/paper.py and benchmarks/solver/refusals.py."""

import pytest

from benchmarks.solver import paper, refusals
from calarchive.solver import solve


@pytest.mark.parametrize("noise_m_s", [0.1, 1, 10])
def test_the_error_that_comes_out_is_the_one_that_went_in(noise_m_s):
    assert paper.precision(0, noise_m_s) == ("success", pytest.approx(1, abs=0.1))


@pytest.mark.parametrize(("spurious", "unlisted"), [(0.75, 0), (0, 0.9), (0.4, 0.4)])
def test_contamination(spurious, unlisted):
    assert [paper.robustness(seed, spurious, unlisted) for seed in (0, 1)] == ["success"] * 2


def test_past_the_limit_there_is_a_refusal_not_a_wrong_answer():
    assert paper.robustness(0, 0.95, 0.02) == "refused"


def test_the_estimate_of_listed_unlisted_and_spurious_features():
    trial = paper.experiment(0, 1200, 900, 600, 10)
    features = solve(trial.peaks, trial.lines).diagnostics["features"]
    found = [features[kind][0] for kind in ("listed", "unlisted", "spurious")]
    assert found == pytest.approx([1200, 900, 600], abs=130)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 10))])
def test_frames_with_no_right_answer_are_refused(seed):
    assert refusals.outcome(seed)[1] != "ACCEPTED"
