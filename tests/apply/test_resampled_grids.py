"""A frame that was resampled needs an arc that was resampled too, and to the same grid."""

import numpy as np
import pytest

from calarchive.apply.checks.wavelengths import compare_wavelengths, runs_backward
from calarchive.reading.fits.stated import Stated
from calarchive.solver import Solution
from calarchive.solver.model.medium import from_vacuum
from calarchive.solver.model.solution import Surface

PIXELS = np.arange(401)
OTHER_GRID = "they are an even grid, and the arc was resampled to another"


def arc(bend_px=0.0):
    """Make three orders with pixels of about 0.1 Å, which bend from a straight line by `bend_px` rms."""
    surface = Surface(np.arange(3), (100, 102), np.array([[5e5, 2000, 10 * bend_px * 5**0.5]]), np.zeros((3, 3)))
    return Solution((3, 401), np.arange(100, 103), np.array([[0.0, 400]] * 3), (surface,))


EVEN = arc().wavelengths()


def objection(own, solution=None, arc_grid=None, pixels=PIXELS):
    result = compare_wavelengths(Stated("they", own), solution or arc(), pixels, arc_grid).result
    return result.detail if result.says == "contradicts" else None


@pytest.mark.parametrize(
    ("own_px", "arc_px", "said"),
    [
        (0, -1.05, "its flux was resampled, and the arc's was not"),
        (0, -0.95, None),
        (-1.05, 0, "but the arc was resampled to an even grid"),
        (-1.05, -0.14, "but the arc was resampled to an even grid"),
        (-1.05, -0.16, None),
        (-0.95, 0, None),
        (-3, -3, None),
    ],
)
def test_an_even_grid_and_one_that_bends_by_over_a_pixel_contradict_each_other(own_px, arc_px, said):
    found = objection(arc(own_px).wavelengths(), arc(arc_px))
    assert found.endswith(said) if said else found is None


@pytest.mark.parametrize("medium", ["vacuum", "air"])
@pytest.mark.parametrize(("shift_px", "said"), [(0.95, None), (-1.05, OTHER_GRID)])
def test_two_even_grids_must_agree_to_a_pixel_by_the_arcs_solution_in_either_medium(medium, shift_px, said):
    assert objection(from_vacuum(EVEN + 0.1 * shift_px, medium)[::-1] / 10) == said


@pytest.mark.parametrize("unit", [1, 10])
@pytest.mark.parametrize(("shift_px", "said"), [(0.019, None), (-0.021, OTHER_GRID)])
def test_they_must_agree_to_a_fiftieth_of_a_pixel_if_the_arcs_header_gives_its_grid(unit, shift_px, said):
    stated = EVEN + 0.3
    assert objection((stated + 0.1 * shift_px) / unit, arc_grid=Stated("", stated / unit)) == said


def test_the_arcs_header_is_no_guide_to_a_frame_that_was_cut_or_flipped_or_if_it_has_other_rows():
    assert objection(EVEN + 0.05, arc_grid=Stated("", EVEN[:2])) is None
    assert objection(EVEN[:, 5:] + 0.05, arc_grid=Stated("", EVEN), pixels=PIXELS[5:]) is None
    assert objection(EVEN[:, ::-1] + 0.05, arc_grid=Stated("", EVEN), pixels=PIXELS[::-1]) is None


@pytest.mark.parametrize(("apart_px", "said"), [(1.08, None), (1.15, OTHER_GRID)])
def test_a_tenth_of_the_pixels_may_disagree(apart_px, said):
    assert objection(EVEN + 0.1 * apart_px * PIXELS / 400) == said


def test_the_direction_of_a_row_does_not_depend_on_its_unit():
    assert [runs_backward(Stated("", EVEN[:, ::step] / 1e10), arc()) for step in (1, -1)] == [False, True]
