"""These tests put flaws just above and below the noise of small frames, and check which are taken for real."""

import numpy as np
import pytest

from calarchive.solver.detector.darks import _above_neighbours, fit_dark, has_hot_pixels, light_on_orders
from calarchive.solver.detector.defects import has_colour_mosaic, with_bad_columns
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.masters import Series
from calarchive.solver.detector.pedestal import _is_a_floor, _is_dark, _steps, level
from calarchive.solver.model.mask import BAD_COLUMN, SATURATED
from calarchive.solver.model.traces import Traces

# Values of -1, 0 and 1 in equal shares have this robust σ.
SIGMA = 1.4826


def image(data):
    return Image.of(np.asarray(data, float), unlit=True)


def ripple(high, wide):
    return np.indices((high, wide)).sum(axis=0) % 3 - 1.0


@pytest.mark.parametrize(("sigma", "has"), [(5.2, True), (4.8, False)])
def test_a_hot_pixel_of_a_dark_must_stand_five_sigma_above_its_neighbours(sigma, has):
    data = 100 + ripple(90, 90)
    data[:31, :31] = 200
    data[1:30:3, 1:30:3] += sigma * SIGMA
    frame = image(data)
    frame.mask[:31, :31] = data[:31, :31] == 200
    assert has_hot_pixels(frame) is has


def test_a_dark_is_fitted_on_its_two_thousand_brightest_pixels():
    dark, frame = 100 + ripple(210, 210), 100 + ripple(210, 210)
    is_bright = (np.arange(4900) % 4 == 0).reshape(70, 70)
    dark[1::3, 1::3], frame[1::3, 1::3] = np.where(is_bright, 1100, 600), np.where(is_bright, 3100, 600)
    assert fit_dark(image(dark), image(frame)).scale == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("turns", range(4))
def test_a_pixel_is_compared_with_the_eight_around_it(turns):
    data = np.pad(np.rot90([[1.0, 2, 4], [8, 100, 16], [32, 64, 128]], turns), 1, constant_values=-500)
    above, scatter = _above_neighbours(data, np.array([2]), np.array([2]))
    assert (above, scatter) == pytest.approx((100 - 12, 1.5 * 10.5))


def traces(heights, wide):
    count = len(heights)
    return Traces(
        1, (40, wide), np.outer(heights, np.eye(7)[0]), np.ones(count), np.zeros((count, 3)), (0, 40, 0, wide)
    )


@pytest.mark.parametrize("turns", range(4))
def test_the_light_on_an_order_is_the_median_of_nine_pixels(turns):
    data = np.full((40, 3), 100.0)
    data[19:22] += np.rot90([[1, 2, 3], [4, 9, 6], [5, 7, 8]], turns)
    assert light_on_orders(image(data), traces([10, 20, 30], 3)) == (5, 0)


def test_the_light_on_long_orders_is_sampled_at_fewer_places():
    data = np.full((40, 34_002), 100, np.float32)
    data[19:22, :17_001] += 2
    frame = Image(data, data, np.zeros(data.shape, np.uint8), (0, 40, 0, 34_002))
    assert light_on_orders(frame, traces([10, 20, 30], 34_002)) == pytest.approx((1, (34_002 / 6) ** -0.5), rel=1e-3)


def master(frames, by_light=False):
    with Series(by_light) as series:
        for each in frames:
            series.add(image(each))
        return series.master()


@pytest.mark.parametrize(
    ("values", "mean"),
    [
        ([np.nan, 500, np.nan, np.nan], 500),
        ([900, 500, 900, 500], 500),
        ([900, np.nan, 900, 500], 900),
        ([np.nan] * 4, 100),
    ],
)
def test_a_pixel_follows_its_lower_middle_value_and_without_any_takes_the_pedestal(values, mean):
    frames = np.full((4, 20, 20), 100.0)
    frames[:, 10:] = 300
    frames[:, 5, 5] = values
    assert master(frames).image.data[5, 5] == mean


@pytest.mark.parametrize("first_is_lit", [True, False])
def test_a_flat_without_light_is_not_scaled_and_sets_no_scale(first_is_lit):
    light = 1.0 * (np.indices((20, 20))[0] < 5)
    frames = [100 + light, np.full((20, 20), 130.0)]
    data = master(frames[:: 1 if first_is_lit else -1], by_light=True).image.data
    assert data == pytest.approx(100 if first_is_lit else 130, abs=0.51)


@pytest.mark.parametrize(("pixels", "used"), [(7, [0, 1, 2]), (10, [1, 2])])
def test_a_frame_disagrees_if_over_a_fiftieth_of_it_is_off(pixels, used):
    frames = np.full((3, 20, 20), 100.0)
    frames[0, 0, :pixels] = 900
    assert master(frames).used == used


def test_a_bad_column_adds_to_the_reasons_that_a_pixel_has():
    frame = image(100 + 50 * (np.indices((72, 20))[1] == 9))
    frame.mask[:2, 9] = SATURATED, BAD_COLUMN
    assert with_bad_columns(frame, 8).mask[:3, 9].tolist() == [SATURATED | BAD_COLUMN, BAD_COLUMN, BAD_COLUMN]


@pytest.mark.parametrize(("shape", "is_found"), [((72, 16), True), ((71, 16), False), ((72, 15), False)])
@pytest.mark.parametrize("x", [1, -2])
def test_columns_are_judged_on_three_blocks_of_sixteen_columns_or_more_up_to_the_last_but_one(shape, is_found, x):
    data = np.full(shape, 100.0)
    data[:, x] += 50
    assert np.array_equal(with_bad_columns(image(data), 8).bad, (data > 100) * is_found)


@pytest.mark.parametrize(
    ("change", "sigma", "is_bad"), [(1, 8.1, True), (1, 7.5, False), (-1, 6.3, True), (-1, 5.7, False)]
)
def test_a_hot_column_stands_7_8_sigma_from_a_block_s_mean_and_a_dead_one_six(change, sigma, is_bad):
    data = 100 + np.random.default_rng(0).normal(0, np.sqrt(24), (72, 1500))
    floor = np.quantile(data[:, 20:], 0.1)
    data[:, :9] = floor + 6.5 * (change < 0)
    data[:, 4] += change * sigma
    assert with_bad_columns(image(data), 8).bad[:, 4].all() == is_bad


def mosaic(height, contrast, sigma=1.0):
    """Return 20 tiles, in each of which a quarter is lit. The noise is a pattern that has no part in the chequer."""
    y, x = np.indices((128, 160))
    noise = sigma / SIGMA * (x % 2) * np.array([1, 0, -1])[x // 2 % 3] * (y % 32 >= 8) * (y % 4 < 2)
    return image(100 + noise + height * (y % 32 < 8) * (1 + contrast * (-1.0) ** (x + y)))


@pytest.mark.parametrize(("height", "found"), [(0.05, False), (3, True)])
def test_a_mosaic_is_judged_only_on_tiles_whose_light_is_clear_of_the_noise(height, found):
    assert has_colour_mosaic(mosaic(height, 0.9)) is found


@pytest.mark.parametrize(
    ("width", "x", "sigma", "is_dark"),
    [
        *(
            (7, 2, 99, True),
            (8, 2, 99, False),
            (12, 1, 99, True),
            (12, 2, 99, False),
            (12, -2, 99, True),
            (12, -3, 99, False),
        ),
        *((40, 20, 7.7, True), (40, 20, 8.3, False)),
    ],
)
def test_a_strip_is_dark_if_it_is_narrow_or_changes_by_under_eight_sigma_away_from_its_edges(width, x, sigma, is_dark):
    strip = np.cumsum(ripple(30, width), axis=1)
    strip[:, x] = strip[:, x - 1] + sigma * SIGMA
    if width == 40:
        strip[:, x + 1 :] += (strip[:, x] - strip[:, x + 1])[:, None]
    assert _is_dark(strip) is is_dark


@pytest.mark.parametrize(
    ("edge", "gap", "columns", "is_floor"),
    [
        (100, 31, 30, True),
        (100, 29, 30, False),
        (100, 0, 10, True),
        (100, 0, 12, False),
        (-5, -1, 30, False),
        (0, 0.5, 30, True),
    ],
)
def test_an_overscan_is_below_the_darkest_of_the_next_72_columns_by_three_tenths_of_its_step(
    edge, gap, columns, is_floor
):
    inside, strip = np.full((10, 200), 600.0), np.full((10, 60), 500.0)
    inside[:, :2], inside[:, 72 - columns :], strip[:, :-24] = 500 + edge, 500 + gap, 9000
    assert _is_a_floor(inside, strip) is is_floor


@pytest.mark.parametrize(("rows", "columns", "height"), [(8, 8, 10), (7, 8, 0), (8, 7, 0)])
def test_a_step_is_looked_for_on_eight_lines_of_eight_pixels_or_more(rows, columns, height):
    assert _steps(10.0 * (np.indices((rows, columns))[1] > 3)).tolist() == [
        height * (x == 3) for x in range(columns - 1)
    ]


@pytest.mark.parametrize(("sigma", "is_step"), [(6.3, True), (5.7, False)])
def test_a_step_is_six_times_the_error_of_a_median_of_its_lines(sigma, is_step):
    height = sigma * 1.25 * SIGMA / np.sqrt(9)
    data = np.cumsum(ripple(9, 60), axis=1) + height * (np.arange(60) > 33)
    assert np.flatnonzero(_steps(data)).tolist() == [33] * is_step


@pytest.mark.parametrize(("later", "is_step"), [(45, True), (35, False), (155, True), (165, False)])
def test_the_level_after_a_step_must_stay_within_six_tenths_of_it(later, is_step):
    row = np.r_[np.zeros(40), 100, 100, np.full(40, later)]
    assert _steps(np.tile(row, (10, 1)))[39] == 100 * is_step


@pytest.mark.parametrize(("wide", "is_step"), [(19, True), (17, False)])
def test_a_step_must_last_for_four_fifths_of_24_pixels(wide, is_step):
    row = np.r_[np.zeros(40), np.full(wide, 100), np.zeros(40)]
    assert _steps(np.tile(row, (10, 1)))[39] == 100 * is_step


def test_a_step_s_height_is_taken_on_the_darker_half_of_its_lines():
    data = 100.0 * (np.indices((20, 80))[1] >= 40)
    data[:12] += 500 + np.arange(80) + 10 * np.arange(12)[:, None]
    assert _steps(data)[39] == 100


@pytest.mark.parametrize(("half", "cut"), [(160, None), (158, (1, 642, 958))])
def test_an_overscan_in_the_middle_of_a_large_frame_is_under_320_pixels_wide(half, cut):
    data = np.full((10, 1600), 1000.0)
    data[:, 800 - half : 800 + half] = 900
    assert level(image(data)).cut == cut


@pytest.mark.parametrize(("sigma", "is_weak"), [(54, True), (66, False)])
def test_a_column_is_weak_if_it_is_so_in_most_of_the_blocks_that_have_sixty_sigma_of_light(sigma, is_weak):
    data = np.random.default_rng(0).normal(100, np.sqrt(24), (14 * 24, 300))
    data[:, :9] = np.quantile(data, 0.1) + np.repeat([1000, sigma], 7 * 24)[:, None]
    data[: 7 * 24, 4] -= 200
    assert with_bad_columns(image(data), 8).bad[:, 4].all() == is_weak


def test_three_frames_with_no_good_pixel_in_common_are_all_used():
    frames = np.full((3, 3, 3), 7.0)
    frames[[0, 1, 2], [0, 1, 2]] = np.nan
    found = master(frames)
    assert found.used == [0, 1, 2] and found.image.data.tolist() == [[7] * 3] * 3


@pytest.mark.parametrize(("between", "left"), [(940, 13), (960, 12)])
def test_an_overscan_whose_edge_takes_two_pixels_ends_at_the_larger_rise(between, left):
    row = np.r_[np.full(12, 900.0), between, np.full(150, 1000)]
    assert level(image(np.tile(row, (20, 1)))).lit[2] == left
