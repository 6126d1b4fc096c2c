"""These tests put bad columns, hot pixels and colour mosaics into small frames, and see that just those are found."""

import numpy as np
import pytest

from calarchive.solver.detector.defects import has_colour_mosaic, hot_pixel_density, with_bad_columns
from calarchive.solver.detector.image import Image
from calarchive.solver.model.mask import BAD_COLUMN


def noisy(light, sigma=1.0, lit=None):
    return Image.of(light + np.random.default_rng(2).normal(100, sigma, light.shape), lit=lit, unlit=True)


def orders(high=240, wide=60):
    """Return orders along the second axis, 8 pixels apart, with dark gaps."""
    return np.tile(np.array([0.0, 0, 0, 500, 1000, 500, 0, 0])[:, None], (high // 8, wide))


def masked(light, gap_px=8, lit=None):
    return with_bad_columns(noisy(light, lit=lit), gap_px).mask == BAD_COLUMN


@pytest.mark.parametrize(
    ("width", "share", "is_dead"),
    [
        *((1, 0.87, True), (1, 0.93, False), (2, 0.57, True), (2, 0.63, False)),
        *((3, 0.12, True), (3, 0.18, False), (8, 0.12, True), (9, 0.0, False)),
    ],
)
def test_the_wider_a_run_of_columns_is_the_darker_it_must_be(width, share, is_dead):
    light, truth = orders(), np.zeros((240, 60), bool)
    light[:, 20 : 20 + width] *= share
    truth[:, 20 : 20 + width] = is_dead
    assert np.array_equal(masked(light), truth)


@pytest.mark.parametrize(
    ("high", "blocks", "share", "is_dead"),
    [
        *((240, 3, 0.0, True), (240, 2, 0.0, False)),
        *((192, 7, 0.8, True), (192, 6, 0.8, False), (288, 9, 0.8, True), (288, 8, 0.8, False)),
    ],
)
def test_a_column_that_is_dead_or_weak_for_long_enough_is_masked_from_end_to_end(high, blocks, share, is_dead):
    light = orders(high)
    light[: 24 * blocks, 20] *= share
    assert masked(light).sum(axis=0).tolist() == [high * is_dead * (x == 20) for x in range(60)]


@pytest.mark.parametrize(
    ("hot", "rows"),
    [((96, 168), range(72, 192)), ((96, 144), ()), ((0, 72), range(96)), ((168, 248), range(144, 248))],
)
def test_a_hot_column_of_three_blocks_is_masked_with_a_block_to_spare_at_each_end(hot, rows):
    light = orders(248)
    light[slice(*hot), 20] += 50
    assert np.argwhere(masked(light)).tolist() == [[y, 20] for y in rows]


@pytest.mark.parametrize(
    ("glow", "height", "is_hot"), [(0, 0.6, False), (0, 3, True), (1000, 85, False), (1000, 115, True)]
)
def test_a_hot_column_stands_above_the_noise_and_a_tenth_of_the_light_beside_it(glow, height, is_hot):
    light = np.zeros((96, 90))
    light[:, 30:] = glow
    light[:, 50] += height
    assert masked(light).sum() == 96 * is_hot


@pytest.mark.parametrize(("gap_px", "is_found"), [(31, True), (32, False)])
def test_a_block_is_longer_than_the_gap_between_orders(gap_px, is_found):
    light = np.zeros((96, 60))
    light[:, 20] = 50
    assert masked(light, gap_px).any() == is_found


@pytest.mark.parametrize(
    ("rows", "value", "is_bad"),
    [(1, 3200, True), (1, 2800, False), (2, 3200, True), (3, 3200, False), (1, 120, True), (1, 180, False)],
)
def test_a_column_that_runs_along_the_orders_must_be_far_from_its_neighbours(rows, value, is_bad):
    light = np.zeros((60, 144))
    light[20:] = 1000
    light[40 : 40 + rows] = value
    assert masked(light).sum(axis=1).tolist() == [144 * (is_bad and 40 <= y < 40 + rows) for y in range(60)]


def test_only_the_lit_part_is_searched_and_masked():
    light = np.zeros((120, 60))
    light[:, [4, 30]] = 50
    assert np.argwhere(masked(light, lit=(10, 110, 8, 60))).tolist() == [[y, 30] for y in range(10, 110)]


@pytest.mark.parametrize(("spike", "count"), [(11, 3), (-11, 3), (10, 0), (-10, 0)])
def test_hot_pixels_are_counted_upward_or_downward_beyond_the_height(spike, count):
    data = np.full((21, 22), 100.0)
    data[[1, 9, 19], [1, 10, 20]] += spike
    # Every second row is looked at, less the edges: 200 pixels. Four of those lie beside a spike.
    share = 3 / 196 if count else 0
    assert hot_pixel_density(Image.of(data, unlit=True), 10) == pytest.approx(share)


@pytest.mark.parametrize(("slope", "is_counted"), [(2.4, True), (2.6, False)])
@pytest.mark.parametrize("axis", [0, 1])
def test_hot_pixels_are_not_counted_on_the_slope_of_an_order(slope, is_counted, axis):
    data = 100 + slope * np.indices((21, 22))[axis]
    data[9, 10] += 50
    assert (hot_pixel_density(Image.of(data, unlit=True), 10) > 0) == is_counted


def mosaic(contrasts, height=1000.0, sigma=1.0, rows=4):
    """Return a frame with one tile of 32 pixels for each contrast. Each tile has a stripe a quarter as high."""
    contrasts, height = (
        np.kron(np.reshape(each, (rows, -1)), np.ones((32, 32))) for each in np.broadcast_arrays(contrasts, height)
    )
    y, x = np.indices(contrasts.shape)
    return noisy(height * (y % 32 < 8) * (1 + contrasts * (-1.0) ** (x + y)), sigma)


@pytest.mark.parametrize(
    ("contrast", "stated", "found"),
    [
        *((0.21, False, True), (-0.21, False, True), (0.19, False, False), (0.033, False, False)),
        *((0.033, True, True), (0.027, True, False), (0.0, True, False)),
    ],
)
def test_a_mosaic_needs_less_contrast_if_the_header_states_one(contrast, stated, found):
    assert has_colour_mosaic(mosaic([contrast] * 20), stated) is found


def test_a_mosaic_is_not_taken_as_stated_by_default():
    assert not has_colour_mosaic(mosaic([0.1] * 20))


@pytest.mark.parametrize(("tiles", "found"), [(19, False), (20, True)])
def test_a_mosaic_is_not_judged_on_a_tiny_frame(tiles, found):
    assert has_colour_mosaic(mosaic([0.5] * tiles, rows=1)) is found


@pytest.mark.parametrize(("lit", "found"), [(4, False), (5, True)])
def test_a_mosaic_needs_five_tiles_with_light(lit, found):
    assert has_colour_mosaic(mosaic(0.5, [1000] * lit + [0] * (20 - lit), sigma=0)) is found


@pytest.mark.parametrize(("chequered", "found"), [(range(34, 40), True), (range(36, 40), False), (range(34), False)])
def test_a_mosaic_is_judged_by_most_of_the_brightest_quarter_of_the_tiles(chequered, found):
    contrasts = [0.3 * (tile in chequered) for tile in range(40)]
    assert has_colour_mosaic(mosaic(contrasts, 1000 + 100.0 * np.arange(40))) is found


@pytest.mark.parametrize("axis", [0, 1])
def test_a_pattern_of_odd_and_even_lines_is_no_mosaic(axis):
    place = np.indices((128, 160))
    assert not has_colour_mosaic(noisy(1000.0 * (place[0] % 32 < 8) * (place[axis] % 2)), stated=True)


def test_hot_pixels_on_one_diagonal_are_no_mosaic():
    light = 100.0 * (np.indices((128, 160))[0] % 32 < 8)
    light[20::32, ::4] = 50_000
    assert not has_colour_mosaic(noisy(light))


@pytest.mark.parametrize(("height", "contrast", "found"), [(0, 0, False), (20, 0, False), (20, 0.5, True)])
def test_noise_makes_no_mosaic_and_hides_none(height, contrast, found):
    assert has_colour_mosaic(mosaic([contrast] * 80, height, sigma=10), stated=True) is found
