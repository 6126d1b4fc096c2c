"""These tests check what the gain, the amplifiers' steps and the full well are measured on, and their limits."""

import numpy as np
import pytest

from calarchive.solver.detector.amplifiers import _at_seam, _steps_in_pixels, _steps_in_sums, unequal_amplifiers
from calarchive.solver.detector.gain import gain_from_flats, gain_from_orders
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.saturation import saturated

# Values of ±1, or of -1, 0 and 1 in equal shares, have this robust σ.
SIGMA = 1.4826


def flats(level, noise, read=0.0, ratio=1.0, top=None):
    """Return two flats whose difference has a robust σ of `read` without light, and of `noise` in the two lit rows."""
    first, second = np.full((2, 12, 96), 500.0)
    first[3:] += read / SIGMA * (np.arange(96) % 3 - 1) / 2
    second[3:] -= read / SIGMA * (np.arange(96) % 3 - 1) / 2
    light = np.array([[level], [level], [top or 2 * level]])
    first[:3] += light
    second[:3] += (light + noise / SIGMA * (-1) ** np.arange(96)) / ratio
    return first, second


@pytest.mark.parametrize(("ratio", "variance"), [(1, 2 * 2000 + 1600), (2, 3 * 2000 + 4000), (0.5, 1.5 * 2000 + 1000)])
def test_the_gain_is_what_the_read_noise_leaves_of_two_flats_difference(ratio, variance):
    # The gain is 2 and the level 1000. Fitting the ratio takes one of each 32 degrees of freedom.
    assert gain_from_flats(*flats(1000, np.sqrt(variance * 31 / 32), 40, ratio)) == pytest.approx(2)


@pytest.mark.parametrize(
    ("level", "top", "is_measured"), [(105, 1000, True), (95, 1000, False), (690, 1000, True), (710, 1000, False)]
)
def test_flats_are_measured_from_ten_times_the_read_noise_to_seven_tenths_of_their_top(level, top, is_measured):
    assert (gain_from_flats(*flats(level, 30, 10, top=top)) is not None) == is_measured


def test_a_flat_and_a_dark_give_no_gain():
    assert gain_from_flats(*flats(1000, 30, 10, ratio=-100)) is None


def test_a_smooth_difference_between_odd_and_even_rows_is_no_noise():
    flux = np.tile(1000 + 500 * np.sin(np.arange(100.0)), (2, 1))
    assert gain_from_orders(flux, flux * np.linspace(-0.5, 0.5, 100), np.zeros(flux.shape)) == pytest.approx(0)


def factors(gains, seams=None, lit=None, pedestals=0.0, shape=(160, 320)):
    y, x = np.indices(shape)
    data = 10_000 * np.exp(-(((y + 0.3 * x) % 16 - 8) ** 2) / 4.5) * gains + 300 + pedestals
    if lit:
        outside = np.ones(shape, bool)
        outside[lit[0] : lit[1], lit[2] : lit[3]] = False
        data[outside] = np.random.default_rng(0).uniform(0, 1e5, outside.sum())
    found = unequal_amplifiers(Image.of(data, lit=lit, unlit=True), seams)
    return {(each.top, each.bottom, each.left, each.right): each.factor for each in found}


def test_the_factors_of_amplifiers_in_a_row_build_on_each_other_whatever_their_pedestals():
    x = np.arange(320)
    found = factors(np.select([x < 100, x < 200], [1, 1.25], 2), ([], [100, 200]), pedestals=900 * (x // 100 == 1))
    assert found == pytest.approx({(0, 160, 100, 200): 0.8, (0, 160, 200, 320): 0.5}, rel=1e-3)


def test_the_seams_are_looked_for_at_the_middle_of_the_lit_part_and_measured_only_there():
    y, x = np.indices((260, 320))
    found = factors(1.25 ** (1 * (x >= 190) + (y >= 140)), lit=(60, 220, 110, 270), shape=(260, 320))
    truth = {(0, 140, 190, 320): 0.8, (140, 260, 0, 190): 0.8, (140, 260, 190, 320): 0.64}
    assert found == pytest.approx(truth, rel=2e-3)


def test_a_step_in_the_sums_is_measured_beside_a_slope_and_not_where_there_is_no_light():
    x = np.arange(12)
    light = np.outer([0.1, 0.2], np.exp(0.05 * x + 0.2 * (x >= 6)) * (x > 0))
    steps = _steps_in_sums(light)
    assert len(steps) == 7 and np.isnan(steps[0]) and steps[[3, 6]] == pytest.approx([0.2, 0])


@pytest.mark.parametrize(("rows", "share", "step"), [(20, 1, 0.1), (19, 0.125, 0.1), (19, 0.08, np.nan)])
def test_a_step_in_the_pixels_needs_twenty_with_a_tenth_of_the_light(rows, share, step):
    x = np.arange(4)
    light = np.outer([0.5] * rows + [0.5 * share, 0, 0], np.exp(-0.02 * (x - 0.3) ** 2 + 0.1 * (x >= 2)))
    light[:6, 2:] *= np.array([[1.02], [0.98]] * 3)
    assert _steps_in_pixels(light) == pytest.approx([step], nan_ok=True)


@pytest.mark.parametrize(
    ("others", "middle", "found"), [(20, 7, (SIGMA, 7)), (19, 7, (np.inf, 0)), (20, np.nan, (np.inf, 0))]
)
def test_a_step_s_noise_is_that_of_twenty_places_or_more_that_are_over_two_pixels_away(others, middle, found):
    noise = np.r_[np.resize([-1.0, 0, 1], others), [np.nan] * (20 - others)]
    assert _at_seam(np.r_[noise[:10], 50, 50, middle, 50, 50, noise[10:]]) == pytest.approx(found)


def blobs(heights, size=2, pedestal=1000.0):
    data = np.full((400, 400), pedestal, np.float32)
    for place, height in enumerate(heights):
        y, x = 2 + 6 * (place // 8), 2 + 6 * (place % 8)
        data[y : y + size, x : x + size] += height
    return data


@pytest.mark.parametrize("pedestal", [0, 40_000])
@pytest.mark.parametrize(("below", "count"), [(6, 16), (7, 0)])
def test_a_pile_under_a_hot_pixel_is_judged_above_the_pedestal(below, count, pedestal):
    data = blobs([10_000] * 4 + [9000] * below, pedestal=pedestal)
    data[200, 200] += 20_000
    assert saturated(data).sum() == count + (count > 0)


@pytest.mark.parametrize(("hot", "count"), [(39_000, 9), (41_000, 0)])
def test_a_pile_is_looked_for_above_a_quarter_of_the_highest_pixel(hot, count):
    data = blobs([10_000] * 2)
    data[200, 200] += hot
    assert saturated(data).sum() == count


@pytest.mark.parametrize(("fainter", "count"), [(np.full((4, 4), 6000), 0), (np.diag([6000] * 4), 32)])
def test_more_must_pile_up_if_the_fainter_orders_have_flat_tops(fainter, count):
    # A quarter of a square of 4 × 4 is level, which raises the bar from 0.6 to 0.9 of the 48 pixels just below.
    assert saturated(blobs([10_000] * 2 + [9000] * 3 + [fainter] * 4, 4)).sum() == count


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize(("margin", "is_found"), [(0, False), (1, True)])
def test_the_outermost_pixels_do_not_count_toward_a_pile(margin, is_found, turns):
    data = np.full((100, 100), 1000.0, np.float32)
    data[margin, 10:90:10] = 9000
    assert saturated(np.rot90(data, turns)).any() == is_found


@pytest.mark.parametrize(("last", "count"), [(7300, 36), (7150, 9)])
def test_a_strip_s_pile_counts_only_above_seven_tenths_of_the_brightest_light(last, count):
    data = np.full((80, 80), 1000.0, np.float32)
    for strip, level in enumerate([10_000, 8700, 8000, last]):
        data[43:46, 10 * strip + 3 : 10 * strip + 6] += level
    assert saturated(data).sum() == count


@pytest.mark.parametrize(("height", "is_full"), [(7350, True), (7200, False)])
def test_the_full_well_of_a_strip_without_a_pile_follows_the_trend_of_the_others(height, is_full):
    data = np.full((80, 80), 1000.0, np.float32)
    for strip in range(4):
        data[43:46, 10 * strip + 3 : 10 * strip + 6] += 10_000 - 500 * strip
    data[20, 55] += height  # the full well is 7500 there, and a pile begins 3% below it
    assert saturated(data)[20, 55] == is_full


def test_an_image_as_it_was_read_has_no_variance_of_its_own():
    assert Image.of(np.ones((2, 3))).along(2).variance.tolist() == [[0, 0]] * 3


@pytest.mark.parametrize("turned", [False, True])
def test_a_pile_is_found_at_the_far_end_of_an_oblong_frame(turned):
    data = np.full((30, 200), 1000.0, np.float32)
    data[10:13, 190:193] = 9000
    assert saturated(data.T.copy() if turned else data).sum() == 9


def test_the_factors_of_amplifiers_one_above_another_build_on_each_other():
    y = np.arange(320)[:, None]
    found = factors(np.select([y < 96, y < 192], [1, 1.25], 2), ([96, 192], []), shape=(320, 160))
    assert found == pytest.approx({(96, 192, 0, 160): 0.8, (192, 320, 0, 160): 0.5}, rel=2e-3)


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize(("share", "is_light"), [(0.99, True), (0.3, False)])
def test_a_pile_under_a_hot_pixel_needs_light_beside_its_pixels_in_both_directions(share, is_light, turns):
    data = blobs([10_000 * np.array([[1, 0.99], [share, 0]])] * 8)
    data[200, 200] += 20_000
    assert saturated(np.rot90(data, turns)).any() == is_light
