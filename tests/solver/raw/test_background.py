"""These tests check which pixels give the background under an order, and how its stretches and gaps are combined."""

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.background import between_orders
from calarchive.solver.model.mask import BAD_COLUMN

# Under a ripple of ±1 a pixel's variance is 2. A stretch has 5 × 96 pixels, and this is the σ of two gaps' difference.
SIGMA = np.sqrt(4 / 480)


def rippled(stretches=1):
    return 100 + (-1.0) ** np.indices((80, 96 * stretches + 1))[1]


def background(data, heights=(20, 40, 60), half_width=3.0, lit=None, bad=np.s_[:0]):
    image = Image.of(data, lit=lit, unlit=True)
    image.mask[bad] = BAD_COLUMN
    return between_orders(image, np.outer(heights, np.ones(data.shape[1])), half_width * np.ones(len(heights)))


@pytest.mark.parametrize(
    ("half_width", "rows"), [(2, range(8, 13)), (6.4, range(8, 13)), (7.4, range(9, 12)), (8.4, [10]), (10, [10])]
)
def test_a_gap_is_measured_on_up_to_five_middle_rows_that_are_a_pixel_clear_of_the_apertures(half_width, rows):
    added = []
    for row in range(6, 15):
        data = rippled()
        data[row::20] += 3
        added.append(background(data, half_width=half_width).level[1, 0] - 100)
    assert added == pytest.approx([3 / len(rows) * (row in rows) for row in range(6, 15)], abs=1e-4)


@pytest.mark.parametrize(("slope", "gaps"), [(1, [21, 39, 60, 85]), (-1, [39, 60, 85, 115])])
def test_beyond_each_outer_order_lies_the_mirror_image_of_the_gap_inside_it(slope, gaps):
    data = 500.0 + slope * np.indices((130, 40))[0]
    found = background(data, (30, 50, 70, 100), np.array([2, 4, 4, 4]))
    assert found.level[:, 20].tolist() == [500 + slope * y for y in gaps]
    found = background(data[::-1], (29, 59, 79, 99), np.array([4, 4, 4, 2]))
    assert found.level[::-1, 20].tolist() == [500 + slope * y for y in gaps]


@pytest.mark.parametrize("wide", [12, 96, 300])
def test_nothing_outside_the_lit_part_is_taken_for_background(wide):
    data = np.random.default_rng(0).uniform(-9000, -8000, (80, wide + 20))
    data[12:68, 5 : 5 + wide] = 100 + (-1.0) ** np.arange(wide)
    found = background(data, lit=(12, 68, 5, 5 + wide))
    assert abs(found.level - 100).max() < 0.1 and abs(found.variance - 2).max() < 1e-4


@pytest.mark.parametrize(("apart", "level"), [(2.9, 1.45), (5, 0.5)])
def test_two_gaps_are_averaged_unless_they_differ_by_over_three_sigma(apart, level):
    data = rippled()
    data[40:] += apart * SIGMA  # of a difference of 5σ, noise explains 3 and leaves 4
    assert (background(data).level[1, 0] - 100) / SIGMA == pytest.approx(level, abs=1e-3)


@pytest.mark.parametrize(("step", "levels"), [(1.8, [0, 0.36, 0.36, 0.36]), (3.125, [0, 0.625, 0.625, 2.625])])
def test_a_stretch_is_averaged_with_two_on_each_side_unless_it_stands_out(step, levels):
    data = rippled(7)
    data[:, 288:384] += step * SIGMA
    found = (background(data).level[1] - 100) / SIGMA
    assert found[48::96][:4] == pytest.approx(levels, abs=0.02)
    assert found[:-1] == pytest.approx(found[-2::-1], abs=0.01)


def test_the_variance_is_the_mean_of_both_gaps_and_three_stretches():
    data = rippled(7)
    data[40:, 288:385] = 100 + 2 * (data[40:, 288:385] - 100)  # four times the variance
    assert background(data).variance[1, 48::96] == pytest.approx([2, 2, 3, 3, 3, 2, 2], abs=0.03)


def test_a_part_without_noise_gets_a_tenth_of_the_usual_variance():
    data = rippled(9)
    data[:, :289] = 100
    assert background(data).variance[:, 0] == pytest.approx(0.2, rel=0.01)


def test_a_frame_without_noise_has_an_error_of_a_millionth_of_its_level():
    assert np.sqrt(background(np.full((80, 50), -3000.0)).variance) == pytest.approx(0.003)


@pytest.mark.parametrize(("height", "in_level", "in_noise"), [(7.2, 1, 1), (7.5, 0, 1), (11.2, 0, 1), (11.5, 0, 0)])
def test_a_pixel_is_left_out_of_the_level_at_3_5_sigma_and_of_the_noise_at_4_5(height, in_level, in_noise):
    data = rippled()  # the changes of 2 from pixel to pixel give a robust σ of 2.1, and the median is 101
    data[10::20, 50] += height
    found = background(data)
    assert found.level[1, 0] == pytest.approx(100 + (height / 480 if in_level else -1 / 479), abs=1e-4)
    assert found.variance[1, 0] == pytest.approx(2 + in_noise * ((height + 2) ** 2 - 4) / 480, abs=1e-4)


def test_noise_of_under_one_count_is_measured_though_most_pixels_are_equal():
    data = 100.0 + (np.indices((80, 97))[1] % 6 == 3)  # a third of the changes are of one count
    assert background(data).variance == pytest.approx(1 / 6)


def test_a_masked_pixel_adds_no_noise_through_either_neighbour():
    data = rippled()
    data[:, 10::8] += 3
    assert background(data, bad=np.s_[:, 10::8]).variance == pytest.approx(2)


def test_a_gap_that_is_wholly_masked_is_measured_all_the_same():
    assert background(rippled(), bad=np.s_[:]).level == pytest.approx(100)
