"""These tests fit, subtract and combine small darks whose hot pixels are known."""

from dataclasses import replace

import numpy as np
import pytest

from calarchive.solver.detector.darks import DarkFit, fit_dark, has_hot_pixels, less_dark, light_on_orders
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.masters import Series
from calarchive.solver.model.mask import BAD_COLUMN, BAD_DARK, NO_VALUE, SATURATED
from calarchive.solver.model.traces import Traces

# A pattern of -1, 0 and 1 in equal shares has a median absolute deviation of 1.
SIGMA = 1.4826


def dark(heights=(), corner=1):
    """Return a frame of 99, 100 and 101 counts, with a hot pixel of each height on a grid of 20 by 20."""
    y, x = np.indices((60, 60))
    data = 100.0 + (x + y + 2) % 3 - 1
    row, column = np.divmod(np.arange(len(heights)), 20)
    data[3 * row + corner, 3 * column + corner] = 100 + np.array(heights)
    return Image.of(data, unlit=True)


@pytest.mark.parametrize(("count", "sigma", "has"), [(100, 10.2, True), (99, 50, False), (200, 9.8, False)])
def test_a_dark_needs_a_hundred_pixels_that_are_clearly_hot(count, sigma, has):
    assert has_hot_pixels(dark([sigma * SIGMA] * count)) is has


@pytest.mark.parametrize("corner", [0, 2])
@pytest.mark.parametrize(("count", "has"), [(100, False), (400, True)])
def test_hot_pixels_on_the_edge_are_passed_over(corner, count, has):
    assert has_hot_pixels(dark([500] * count, corner)) is has


def test_a_hot_pixel_that_is_masked_in_either_frame_is_passed_over():
    whole = dark([500] * 100)
    mask = whole.mask.copy()
    mask[1, 1] = BAD_COLUMN
    assert fit_dark(whole, replace(whole, mask=mask)) is None
    assert fit_dark(replace(whole, mask=mask), whole) is None
    assert fit_dark(replace(whole, mask=mask | NO_VALUE), whole) is None


def test_a_glowing_patch_holds_no_hot_pixels():
    glowing = dark()
    glowing.data[20:35, 20:35] += 500
    assert not has_hot_pixels(glowing)


@pytest.mark.parametrize(("shown", "fit"), [(31, DarkFit(True, 2.0, 0.0)), (29, DarkFit(False, 0.0, 0.0))])
def test_a_dark_is_present_if_three_tenths_of_its_hot_pixels_show(shown, fit):
    assert fit_dark(dark([500] * 100), dark([1000] * shown)) == fit


@pytest.mark.parametrize(("height", "present"), [(5, True), (4, False)])
def test_a_hot_pixel_shows_if_it_is_three_sigma_above_its_neighbours(height, present):
    assert fit_dark(dark([500] * 100), dark([height] * 100)).present is present


def test_the_spread_is_a_share_of_the_scale():
    fit = fit_dark(dark([500] * 120), dark([900, 1000, 1100] * 40))
    assert (fit.scale, fit.spread) == pytest.approx((2, 0.1 * SIGMA))


def test_only_warm_pixels_add_variance_and_a_bad_one_of_the_dark_is_not_called_saturated():
    own, frame = dark([3.8 * SIGMA, 4.2 * SIGMA]), dark()
    own.mask[50, 50:52] = SATURATED
    frame.mask[50, [50, 52]] = SATURATED | BAD_COLUMN
    less = less_dark(frame, own, 0.25)
    assert less.data[1, 4] == pytest.approx(frame.data[1, 4] - 100 - 4.2 * SIGMA, abs=1e-4)
    assert less.variance[1, 4] == less.variance.sum() == pytest.approx(1.25 * 4.2 * SIGMA, rel=1e-5)
    assert less.mask[50, 50:54].tolist() == [BAD_DARK | BAD_COLUMN, BAD_DARK, SATURATED | BAD_COLUMN, 0]


def traces(heights, axis=1, cut=None):
    count = len(heights)
    centre = np.c_[heights, np.zeros((count, 6))]
    return Traces(axis, (60, 32), centre, np.full(count, 2.0), np.zeros((count, 3)), (0, 60, 0, 32), cut=cut)


@pytest.mark.parametrize(("axis", "cut"), [(1, None), (2, None), (1, (0, 25, 29)), (2, (1, 25, 29))])
def test_the_light_on_the_orders_is_measured_above_a_sloping_background(axis, cut):
    data = 100 + 2.0 * np.indices((60, 32))[0]
    data[19:22] += 30
    data[31:34] += 50
    data[20, 4] = 9000
    data = data if axis == 1 else data.T
    data = np.insert(data, [25] * 4, 1.0, cut[0]) if cut else data
    light, error = light_on_orders(Image.of(data, unlit=True), traces([8, 20, 32, 44], axis, cut))
    # The two inner orders are sampled at ten places each, and lie 10 from their mean.
    assert (light, error) == pytest.approx((40, 10 / np.sqrt(20)))


def test_two_orders_tell_nothing_of_the_light():
    assert light_on_orders(dark(), traces([8, 20])) == (0, np.inf)


def combined(frames, by_light=False):
    with Series(by_light) as series:
        for each in frames:
            series.add(Image.of(each, unlit=True))
        return series.master()


def test_a_master_of_no_frames_is_refused():
    with pytest.raises(ValueError, match="needs a frame"):
        combined([])


@pytest.mark.parametrize(("extra", "mean"), [(290, 1100 + 290 / 3), (310, 1100), (-290, 1100 - 290 / 3), (-310, 1100)])
def test_a_value_is_left_out_if_it_is_off_by_three_tenths_of_its_height(extra, mean):
    frames = np.full((3, 20, 20), 100.0)
    frames[:, 5, 5] = 1100, 1100 + extra, 1100
    assert combined(frames).image.data[5, 5] == pytest.approx(mean)


@pytest.mark.parametrize(("sigma", "is_kept"), [(4.8, True), (5.2, False)])
def test_of_two_values_the_higher_is_left_out_if_it_is_five_sigma_off(sigma, is_kept):
    first, second = np.full((60, 60), 100.0), dark().data
    first[5, 5], second[5, 5] = 99, 99 + sigma * SIGMA
    assert combined([first, second]).image.data[5, 5] == pytest.approx(99 + is_kept * sigma * SIGMA / 2)


@pytest.mark.parametrize(("times", "used"), [(1.9, [0, 1, 2, 3, 4]), (2.1, [0, 1, 3, 4])])
def test_a_frame_is_left_out_if_it_differs_by_twice_what_the_others_do(times, used):
    frames = np.full((5, 20, 20), 100.0)
    for number in range(5):
        frames[number, number] += 10 * (times if number == 2 else 1)
    assert combined(frames).used == used


def test_frames_with_no_good_pixel_in_common_fill_each_other_s_gaps():
    master = combined([np.array([[5, np.nan, np.inf]] * 2), np.array([[np.nan, 7, np.nan]] * 2)]).image
    assert master.data[0, :2].tolist() == [5, 7]
    assert master.mask[0].tolist() == [0, 0, SATURATED | NO_VALUE]


@pytest.mark.parametrize(("by_light", "top"), [(True, 200), (False, 210)])
def test_only_flats_are_scaled_and_every_series_takes_the_first_pedestal(by_light, top):
    light = 100.0 * (np.indices((20, 20))[0] < 5)
    master = combined([100 + light, 130 + 1.2 * light], by_light).image
    assert master.data[[0, -1], 0] == pytest.approx([top, 100])
