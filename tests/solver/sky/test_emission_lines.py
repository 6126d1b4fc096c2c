"""The sky's emission lines are trusted only if they are strong, alone, narrow and in agreement."""

import numpy as np
import pytest
from conftest import C_M_S

from calarchive.solver.sky import emission
from calarchive.solver.sky.rows import Rows

# The three O I lines, in vacuum Å.
OXYGEN = [5578.888, 6302.046, 6365.535]
X, STEP, FWHM_PX = np.arange(400) - 200, 1e-5, 4.0
# The scatter of its differences is about that of white noise of 1, yet a line's profile smooths it away.
RIPPLE = 0.69 * np.sin(2.7 * X)


def line(at=0.0, height=100.0, width=1.0):
    return height * 0.5 ** ((2 * (X - at) / (width * FWHM_PX)) ** 2)


def measured(*fluxes, centres=OXYGEN, step=STEP):
    wavelengths = np.array(centres[: len(fluxes)])[:, None] * np.exp(step * X)
    return emission.measure_emission(Rows(wavelengths, 50 + np.array(fluxes) + RIPPLE), FWHM_PX)


@pytest.mark.parametrize("step", [STEP, -STEP])
@pytest.mark.parametrize("shift_px", [0.3, -7.4, 24])
def test_each_line_gives_its_shift_and_its_place(shift_px, step):
    found = measured(*[line(shift_px, 1000)] * 3, step=step)
    assert [(each.feature, each.row) for each in found] == [("O I", 0), ("O I", 1), ("O I", 2)]
    for each in found:
        assert [each.pixel, each.offset_m_s / (step * C_M_S)] == pytest.approx([200 + shift_px, shift_px], abs=0.02)
        assert each.pixel_m_s == pytest.approx(step * C_M_S)
        assert 0 < each.error_m_s < 0.03 * STEP * C_M_S


def test_a_lines_significance_and_error_are_near_those_of_a_matched_filter():
    noise = np.random.default_rng(0).normal(0, 1, (12, 400))
    found = measured(*(line(height=15) + noise - RIPPLE), centres=OXYGEN * 4)
    assert np.mean([each.sigma for each in found]) == pytest.approx(np.linalg.norm(line(height=15)), rel=0.25)
    least_px = 1 / np.linalg.norm((line(0.01, 15) - line(-0.01, 15)) / 0.02)
    assert 1 < np.mean([each.error_m_s for each in found]) / (least_px * STEP * C_M_S) < 2.2


@pytest.mark.parametrize(
    ("trusted", "doubted"),
    [
        pytest.param(line(width=0.76), line(width=0.66), id="narrow"),
        pytest.param(line(width=1.33), line(width=1.46), id="wide"),
        pytest.param(line() + line(20, 37), line() + line(20, 43), id="rival"),
        pytest.param(line() - line(20, 37), line() - line(20, 43), id="absorption"),
        pytest.param(line(height=5.5), line(height=3.5), id="faint"),
        pytest.param(line(1.2), line(1.5), id="apart"),
        pytest.param(np.where(X == 8, np.nan, line()), np.where(X == 7, np.nan, line()), id="masked"),
    ],
)
def test_a_third_line_counts_only_on_the_right_side_of_each_limit(trusted, doubted):
    assert [each.row for each in measured(line(-0.05), line(0.05), trusted)] == [0, 1, 2]
    assert [each.row for each in measured(line(-0.05), line(0.05), doubted)] == [0, 1]


@pytest.mark.parametrize(("third", "count"), [(14.0, 3), (13.4, 2)])
def test_lines_that_are_shifted_far_may_differ_by_more(third, count):
    assert len(measured(line(17.6), line(17.6), line(third))) == count


@pytest.mark.parametrize(("shift_px", "count"), [(25, 2), (26, 0), (-25, 2), (-26, 0)])
def test_a_line_must_lie_well_inside_the_stretch_that_is_searched(shift_px, count):
    assert len(measured(line(shift_px), line(shift_px))) == count


@pytest.mark.parametrize(("green", "count"), [(66, 2), (54, 0), (0, 0)])
def test_the_green_line_must_be_nearly_as_strong_as_the_red(green, count):
    assert len(measured(line(height=green), line())) == count


def test_one_line_in_two_rows_does_not_confirm_itself():
    assert measured(line(), line(), centres=OXYGEN[:1] * 2) == []


@pytest.mark.parametrize(("others", "count"), [(5, 2), (6, 0)])
def test_a_row_with_more_than_six_lines_is_a_lamps(others, count):
    assert len(measured(line(), line() + sum(line(50 + 20 * n) for n in range(others)))) == count


@pytest.mark.parametrize(
    ("listed", "shining", "count"), [(5, 5, 5), (5, 4, 0), (15, 6, 6), (16, 6, 0), (41, 41, 40), (45, 16, 16)]
)
def test_five_oh_lines_must_agree_and_two_fifths_of_the_forty_strongest(monkeypatch, listed, shining, count):
    centres = 9000.0 + 50 * np.arange(listed)
    monkeypatch.setattr(emission, "_oh", lambda: (centres, 100.0 - np.arange(listed)))
    found = measured(*(line(2) * (n < shining) for n in range(listed)), centres=centres)
    assert [(each.feature, each.row) for each in found] == [("OH", n) for n in range(count)]


@pytest.mark.parametrize(
    ("apart_px", "strength", "centre_px"),
    [
        *[(1.8, 0.5, 0.6), (2.2, 0.5, None), (7.5, 0.018, 0), (7.5, 0.022, None), (8.5, 0.18, 0)],
        *[(31, 0.22, None), (33, 0.22, 0)],
    ],
)
def test_an_oh_doublet_is_one_line_and_a_line_with_a_neighbour_is_not_used(monkeypatch, apart_px, strength, centre_px):
    centres = 9000.0 + 50 * np.arange(6)
    listed = np.r_[centres, 9000 * np.exp(apart_px * STEP)], 7 * np.r_[np.ones(6), strength]
    monkeypatch.setattr(emission, "_oh", lambda: listed)
    first = [] if centre_px is None else [9000 * np.exp(centre_px * STEP)]
    found = measured(*[line()] * 6, centres=centres)
    assert sorted(each.wavelength for each in found) == pytest.approx([*first, *centres[1:]], abs=1e-4)
