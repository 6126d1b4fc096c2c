"""A line list is learned from sightings whose offsets and scatter are known beforehand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import C_M_S
from pytest import approx

from calarchive.errors import BadRequest, NoAnswer
from calarchive.history.linelists import lines as module
from calarchive.history.linelists import terms
from calarchive.store.solutions.listing import Filter

USUAL = [-10, 0, 10]


@pytest.fixture
def learn(monkeypatch):
    """Learn from the residuals in m/s of each line in the first few frames. Line n lies at 5000 + n Å."""

    def learned(residuals, blend_m_s=0.0, last=None):
        def sightings(tx, frame):
            seen = [(5000.0 + n, own[frame]) for n, own in enumerate(residuals) if frame < len(own)]
            table = pd.DataFrame(seen, columns=["wavelength", "residual_m_s"])
            return table.assign(id=frame, blend_m_s=blend_m_s, error_m_s=20.0, pixel_err=0.01)

        usual, count = {"setup_id": 1, "line_list_id": 1, "status": "accepted"}, max(map(len, residuals))
        rows = [SimpleNamespace(id=n, pixel_m_s=1000.0, **usual) for n in range(count)]
        vars(rows[-1]).update(last or {})
        listed = SimpleNamespace(wavelength=np.arange(4990.0, 5020), strength=np.arange(30), species=np.full(30, "Th"))
        monkeypatch.setattr(module, "lamp_solutions", lambda *_: rows)
        monkeypatch.setattr(module, "_sightings", sightings)
        monkeypatch.setattr(module, "load_solution", lambda *_: SimpleNamespace(shape=(8, 1024)))
        monkeypatch.setattr(module, "load_line_list", lambda *_: listed)
        monkeypatch.setattr(terms, "learn_terms", lambda seen, _: ((None, None), seen.residual_m_s))
        return module.learn_lines(None, Filter(), ())

    return learned


def test_a_line_moves_by_its_blend_and_by_its_residual_from_the_weighted_mean(learn):
    table = learn([USUAL, [20, 30, 40]], blend_m_s=100)
    # The weights are 1 / (40² + 0²) and 1 / (40² + 30²), so the mean residual is 30 × 16 / 41.
    offsets = np.array([100, 130]) - 30 * 16 / 41
    assert table.offset_m_s.tolist() == approx(offsets)
    assert (table.effective_vacuum_angstrom / [5000, 5001] - 1).tolist() == approx(offsets / C_M_S, rel=1e-5)
    assert table.scatter_m_s.tolist() == approx([14.826] * 2, rel=1e-4)
    assert table.uncertainty_m_s.tolist() == approx([14.826 / 3**0.5] * 2, rel=1e-4)
    assert (table.strength.tolist(), table.n_frames.tolist(), table.attrs) == ([10, 11], [3, 3], {})


@pytest.mark.parametrize(("spread", "is_stable", "error"), [(1, True, 10), (29, True, 29), (31, False, 31)])
def test_a_line_may_scatter_three_times_as_much_as_its_like_and_is_never_surer_than_they(
    learn, spread, is_stable, error
):
    table = learn([USUAL, USUAL, [5 - spread, 5, 5 + spread]])
    assert table.stable.tolist() == [True, True, is_stable]
    assert table.uncertainty_m_s[2] == approx(1.4826 * error / 3**0.5, rel=1e-4)
    assert (table.offset_m_s[0] != 0) == is_stable


@pytest.mark.parametrize(("n_frames", "is_stable"), [(6, True), (7, False)])
def test_a_line_is_listed_from_three_frames_and_is_stable_if_half_of_them_have_it(learn, n_frames, is_stable):
    table = learn([(USUAL * 3)[:n_frames], USUAL, USUAL[:2]])
    assert (table.n_frames.tolist(), table.stable.tolist()) == ([n_frames, 3], [True, is_stable])


@pytest.mark.parametrize(
    ("last", "error", "words"),
    [
        ({"setup_id": 2}, BadRequest, "from one setup"),
        ({"status": "suspect"}, NoAnswer, "takes 3 accepted .* there are 2$"),
        ({"line_list_id": 2}, NoAnswer, "there are 2. Others were made with another list"),
    ],
)
def test_three_accepted_solutions_of_one_setup_and_list_are_needed(learn, last, error, words):
    with pytest.raises(error, match=words):
        learn([USUAL], last=last)
