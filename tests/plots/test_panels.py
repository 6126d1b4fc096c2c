"""The panels of a solution's page and of its diagnostics draw the numbers that they are given."""

from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import C_M_S
from matplotlib.figure import Figure

from calarchive.plots.diagnostics import draw_diagnostics
from calarchive.plots.frame import draw_frame
from calarchive.plots.solution import draw_solution
from calarchive.plots.style import literal
from calarchive.plots.subject import Subject
from calarchive.reading.frame import Extraction
from calarchive.solver import Check, MatchedLines, Peaks

NOTHING = Subject("a.fits", "accepted", None, (3, 100), None, None, (), {}, None, "")


def panels(draw, **given):
    draw(figure := Figure(), replace(NOTHING, **given))
    return {axes.get_label(): axes for axes in figure.axes}


def points(line):
    return line.get_xydata().tolist()


@pytest.fixture(scope="module")
def page():
    """Draw four fitted lines and two weak ones. The first row is calibrated in part, and the last not at all."""
    columns = {
        "row": [0, 0, 1, 1, 0, 1],
        "order": [50, 50, 51, 51, 50, 51],
        "pixel": [20, 30, 40, 50, 60, 70],
        "wavelength": [5001, 5002, 4903, 4904, 5005, 4906],
        "residual_m_s": [10, -10, 10, -10, 25, -900],
        "flux": [10, 100, 1000, 10, 100, 1000],
        "fitted": [True, True, True, True, False, False],
    }
    lines = MatchedLines(**{each.name: np.array(columns.get(each.name, [1] * 6)) for each in fields(MatchedLines)})
    term = SimpleNamespace(detector=np.array([[0, 99], [0.5, -1]]), coefficients=np.array([[5e5, 7], [8, 9]]))
    solution = SimpleNamespace(
        shape=(3, 100),
        pixel_range=np.array([[10, 80], [0, 99], [np.nan, np.nan]]),
        gaps=np.array([[1, 42, 45]]),
        surfaces=[SimpleNamespace(detector=None), term],
    )
    checks = Check("lines", 12, 20, True), Check("scatter", 0.123456, 0.5, False), Check("overlap", None, 1, False)
    peaks = Peaks.from_table([0, 1, 2], [20, 40, 90], shape=(3, 100))
    return panels(draw_solution, lines=lines, peaks=peaks, solution=solution, checks=checks)


def test_the_detector_shows_peaks_and_lines_by_pixel_and_row(page):
    assert {each.get_label(): points(each) for each in page["M"].lines} == {
        "3 peaks": [[20, 0], [40, 1], [90, 2]],
        "2 matched, not fitted": [[60, 0], [70, 1]],
        "4 fitted": [[20, 0], [30, 0], [40, 1], [50, 1]],
    }


def test_the_pixels_without_wavelengths_are_marked(page):
    marked = sorted((row, first, last) for (first, row), (last, _) in page["M"].collections[0].get_segments())
    assert marked == [(0, 0, 10), (0, 80, 99), (1, 42, 45), (2, 0, 99)]


@pytest.mark.parametrize(
    ("panel", "places"),
    [
        ("P", [60, 70, 20, 30, 40, 50]),
        ("B", [2, 3, 1, 2, 3, 1]),
        ("O", [50, 51, 50, 50, 51, 51]),
        ("W", [5005, 4906, 5001, 5002, 4903, 4904]),
    ],
)
def test_the_residuals_are_drawn_about_zero_on_a_scale_that_no_weak_line_decides(page, panel, places):
    weak, fitted, zero = page[panel].lines
    np.testing.assert_allclose(points(weak) + points(fitted), np.c_[places, [25, -900, 10, -10, 10, -10]])
    low, high = page[panel].get_ylim()
    assert list(zero.get_ydata()) == [0, 0]
    assert 50 < high == -low < 150


def test_the_histogram_counts_the_lines_that_it_leaves_out(page):
    assert page["H"].get_title("left") == "1 lie beyond this range"
    fitted, weak = (each.get_xy() for each in page["H"].patches)
    assert (fitted[:, 1].max(), weak[:, 1].max()) == (2, 1)
    assert weak[weak[:, 1] > 0, 0].mean() == pytest.approx(25, abs=4)


def test_the_detector_term_is_drawn_as_a_velocity(page):
    (term,) = page["D"].lines
    np.testing.assert_allclose(points(term), [[0, 1e-6 * C_M_S], [99, -2e-6 * C_M_S]])


def test_the_checks_are_listed_downward_with_their_limits_and_verdicts(page):
    rows = {}
    for text in sorted(page["C"].texts[1:], key=lambda each: (-each.get_position()[1], each.get_position()[0])):
        rows.setdefault(text.get_position()[1], []).append(text.get_text())
    assert list(map(" ".join, rows.values())) == [
        "lines 12 ≥ 20 FAILED",
        "scatter 0.1235 ≤ 0.5 ok",
        "overlap n/a ≤ 1 ok",
    ]
    assert all(0 < height < 1 for height in rows)


@pytest.mark.parametrize(("draw", "messages"), [(draw_solution, 3), (draw_diagnostics, 4)])
def test_a_frame_with_no_lines_has_messages_in_place_of_axes(draw, messages):
    drawn = panels(draw).values()
    assert not any(axes.axison for axes in drawn)
    assert sum(bool(text.get_text()) for axes in drawn for text in axes.texts) == messages


@pytest.fixture(scope="module")
def working():
    """Draw three orders, of which 51 runs from 4910 to 4990 Å and 52 from 4900 to 4970 Å."""
    solution = SimpleNamespace(
        orders=np.array([50, 51, 52]), calibrated=np.ones(3, bool), wavelength=lambda row, x: 5000 - 50 * row + x - 50
    )
    rows, pixels = [0, 1, 1, 1, 1, 2, 2, 2, 2], [5, 10, 70.05, 70.2, 90, 50, 59.8, 59.95, 120]
    peaks = Peaks.from_table(rows, pixels, [2, 18, 198, 2, 2, 2, 2, 1998, 18])
    found = {
        "overlaps": {"order": [50, 51], "twins": [2, 5]},
        "scale_search": {"scale_angstrom": [4e5, 5e5], "evidence": [1, 30]},
        "m0_merit": {"m0": [49, 50], "spread": [2e-4, 3e-6]},
        "degrees": {"pixel_degree": [2, 3, 4, 3], "order_degree": [5, 5, 5, 6], "scatter_m_s": [90, 40, 45, 42]},
    }
    return panels(draw_diagnostics, solution=solution, peaks=peaks, diagnostics=found)


def test_the_richest_overlap_shows_the_shared_range_with_one_order_up_and_one_down(working):
    drawn = {each.get_label(): np.array(each.get_segments()) for each in working["O"].collections}
    np.testing.assert_allclose(drawn["order 51, upward"], [[[4910, 0], [4910, 1]], [[4970.05, 0], [4970.05, 2]]])
    np.testing.assert_allclose(drawn["order 52, downward"], [[[4909.95, 0], [4909.95, -3]], [[4970, 0], [4970, -1]]])


def test_the_searches_are_drawn_in_the_units_of_their_axes(working):
    np.testing.assert_allclose(points(working["S"].lines[0]), [[4, 1], [5, 30]])
    np.testing.assert_allclose(points(working["M"].lines[0]), [[49, 200], [50, 3]])


def test_each_degree_is_varied_with_the_other_held(working):
    assert {each.get_label(): points(each) for each in working["D"].lines} == {
        "in the pixel (the other at 5)": [[2, 90], [3, 40], [4, 45]],
        "in the order (the other at 3)": [[5, 40], [6, 42]],
    }


class TwoTraces(SimpleNamespace):
    shape = (20, 40)

    def __len__(self):
        return 2

    def on_chip(self):
        return np.array([[5], [12]]) + np.arange(40) / 8


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize(("calibrated", "styles"), [([True, False], ["-", "--"]), (None, ["--", "--"])])
def test_a_preview_is_turned_and_stretched_to_lie_under_its_traces(axis, calibrated, styles):
    picture, axes = np.arange(50).reshape(5, 10), Figure().subplots()
    how = Extraction(TwoTraces(axis=axis), picture.T if axis == 2 else picture)
    draw_frame(axes, how, calibrated and SimpleNamespace(calibrated=calibrated), (7, 7))
    np.testing.assert_array_equal(axes.images[0].get_array(), picture)
    assert list(axes.images[0].get_extent()) == [-0.5, 39.5, -0.5, 19.5]
    assert points(axes.lines[1]) == [[0, 12], [8, 13], [16, 14], [24, 15], [32, 16]]
    assert [each.get_linestyle() for each in axes.lines] == styles


def test_a_small_frame_with_no_traces_is_shown_pixel_for_pixel():
    draw_frame(axes := Figure().subplots(), Extraction(None, np.ones((6, 9))), None, (6, 9))
    assert list(axes.images[0].get_extent()) == [-0.5, 8.5, -0.5, 5.5]
    assert (axes.get_title("left"), len(axes.lines)) == ("No orders were found", 0)


def test_a_name_keeps_latin_greek_and_cyrillic_letters_and_is_not_read_as_mathtext():
    assert literal("é λ Ж $1$ 星\n") == r"é λ Ж \$1\$ ??"
