"""These tests paste blocks of known size and height on a frame of known noise, and check what it is taken for."""

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.tracing.appearance import (
    _are_orders,
    _brightest,
    _coherence,
    _Feature,
    _feature,
    _without_spots,
    appearance,
)


def ripple(shape):
    """Return a background of 100, with a ripple in place of noise. Its robust σ, from neighbours' differences, is 1."""
    return 100 + np.isin(np.indices(shape).sum(axis=0) % 5, (1, 3)) * np.sqrt(2) / 1.4826


def feature(image, y, x, bad=None):
    return _feature(image, np.zeros(image.shape, bool) if bad is None else bad, y, x)


def tiled(spots, stripes=0, size=(2, 2), length=80):
    """Return a frame of 10 × 10 tiles. The first rows of tiles hold a stripe each, and the next tiles a spot each."""
    image = ripple((80, 80))
    for row in range(stripes):
        image[8 * row + 2 : 8 * row + 4, :length] = 200
    for tile in 10 * stripes + np.arange(spots):
        top, left = 8 * (tile // 10) + 1, 8 * (tile % 10) + 1
        image[top : top + size[0], left : left + size[1]] = 200
    return Image.of(image, unlit=True)


def orders(heights, peaks=1000.0, fwhm=4.0, shape=(200, 100)):
    cut = (peaks * np.exp2(-((2 * (np.arange(shape[0])[:, None] - heights) / fwhm) ** 2))).sum(axis=1)
    return np.tile(cut[:, None], shape[1])


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(0, 1, shape)


@pytest.mark.parametrize("noisier_along", [0, 1])
@pytest.mark.parametrize(
    ("pixels", "counts"),
    [
        *(((20, 9.1, 8, 8), True), ((20, 8.9, 8, 8), False)),  # the second highest is 9σ high
        *(((20, 20, 20, 4.6), True), ((20, 20, 20, 4.4), False), ((20, 20, 20, 0), False)),  # the fourth half that
        *(((59, 30, 20, 10), True), ((61, 30, 20, 10), False)),  # the highest is at most three times the third
        *(((10.5, 20, 20, 20), True), ((9.5, 20, 20, 20), False)),  # its own pixel is above half its height
    ],
)
def test_a_feature_has_four_pixels_clear_of_the_noise_in_the_quieter_direction(pixels, counts, noisier_along):
    image = ripple((41, 41)) + 3 * np.isin(np.indices((41, 41))[noisier_along] % 7, (1, 3, 5))
    image[18:24, 18:24] = 100
    image[20:22, 20:22] += np.reshape(pixels, (2, 2))
    image = image[::-1, ::-1] if noisier_along else image
    assert (feature(image, 20, 20) is not None) == counts


@pytest.mark.parametrize(
    ("rim", "size", "run"), [(29, (3, 5), (3, 5)), (31, (3, 5), (7, 6)), (49, (3, 5), (7, 6)), (51, (7, 6), (7, 6))]
)
def test_a_spot_s_size_is_taken_at_half_its_height_and_its_run_at_three_tenths(rim, size, run):
    image = ripple((140, 160))
    image[67:74, 88:94] = 100 + rim
    image[69:72, 88:93] = image[80:90, 100:120] = 200
    assert feature(image, 70, 90) == _Feature(size, run, 0)


def test_a_spot_in_a_corner_is_measured_whole():
    image = ripple((40, 40))
    image[:3, :4] = 200
    assert feature(image, 1, 1).size == (3, 4)


@pytest.mark.parametrize(("place", "counts"), [((71, 92), False), ((69, 88), False), ((72, 92), True)])
def test_a_feature_with_a_bad_pixel_is_passed_over(place, counts):
    image, bad = ripple((140, 160)), np.zeros((140, 160), bool)
    image[69:72, 88:93], bad[place] = 200, True
    assert (feature(image, 70, 90, bad) is not None) == counts


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(("length", "size", "run"), [(79, (3, 79), 79), (80, (3, 3), 80), (200, (3, 3), 113)])
def test_a_feature_of_eighty_pixels_is_a_stripe_and_is_followed_for_56_each_way(length, size, run, turn):
    image = ripple((40, 200))
    image[19:22, 100 - length // 2 :][:, :length] = 200
    found = feature(image if turn == 1 else image.T, *(20, 100)[::turn])
    assert (found.size[::turn], found.run[::turn]) == (size, (3, run))


@pytest.mark.parametrize("rms", [0, 0.1])
def test_a_stripe_s_dents_are_its_own_fine_structure_and_not_its_bend_or_its_blaze(rms):
    y, x = np.indices((70, 113))
    off = y - 20 - 0.1 * (x - 56) - 0.002 * (x - 56) ** 2
    own = np.exp(-((off / 3) ** 2)) * (1 + 0.002 * x) * (1 + rms * np.sqrt(2) * np.sin(x))
    neighbour = np.exp(-(((off - 16) / 2) ** 2)) * (1 + 0.5 * np.sin(2 * x))
    assert feature(1000 * (own + neighbour), 20, 56).dents == pytest.approx(rms, abs=0.002)


@pytest.mark.parametrize(("high", "wide"), [(8, 13), (12, 160)])
@pytest.mark.parametrize("corner", ["first", "last"])
def test_each_of_a_hundred_tiles_gives_its_brightest_place_in_one_of_three_rounds(high, wide, corner):
    tile = np.zeros((high, wide))
    y, x = (1, 1) if corner == "first" else (high - 2, wide - 2)
    tile[y : y + 2, x : x + 2] = 1
    image = np.tile(tile, (10, 10))
    rounds = [_brightest(image, image < 0, third) for third in range(3)]
    assert sorted(map(len, rounds)) == [33, 33, 34]
    assert set.union(*rounds) == {(y + high * row, x + wide * column) for row in range(10) for column in range(10)}
    assert all(len({each[1] for each in places}) == 10 for places in rounds)


@pytest.mark.parametrize(("apart", "place"), [(7, (15, 15)), (8, (3, 10))])
def test_the_seven_pixels_around_a_bad_one_are_not_the_brightest_place(apart, place):
    image, bad = np.zeros((200, 200)), np.zeros((200, 200), bool)
    image[3:5, 10:12], image[15:17, 15:17], bad[3, 11 - apart - (apart > 7)] = 2, 1, True
    assert min(_brightest(image, bad, 0), key=max) == place


@pytest.mark.parametrize(("count", "is_arc"), [(8, True), (7, False)])
def test_it_takes_eight_spots_to_judge_by(count, is_arc):
    assert (appearance(tiled(count)).kind == "spots") == is_arc


@pytest.mark.parametrize(
    ("spots", "is_arc", "with_stripes"), [(8, False, False), (9, True, True), (56, True, True), (57, True, False)]
)
def test_an_arc_has_at_most_55_percent_of_stripes_and_over_15_percent_are_noted(spots, is_arc, with_stripes):
    looks = appearance(tiled(spots, stripes=1))  # the stripe is seen in ten tiles
    assert (looks.kind == "spots", looks.with_stripes) == (is_arc, with_stripes)


@pytest.mark.parametrize(("length", "are_spots"), [(55, True), (56, False)])
def test_on_a_small_frame_a_stripe_need_cross_only_seven_tenths_of_it(length, are_spots):
    assert (appearance(tiled(0, stripes=2, length=length)).kind == "spots") == are_spots


@pytest.mark.parametrize(
    ("size", "axis"), [((4, 2), None), ((5, 2), 1), ((2, 4), None), ((2, 5), 2), ((6, 3), None), ((3, 6), None)]
)
def test_spots_just_twice_as_long_as_wide_give_no_direction(size, axis):
    looks = appearance(tiled(10, size=size))
    assert (looks.size, looks.axis) == (size, axis)


@pytest.mark.parametrize(("height", "kind"), [(7.6, "bias"), (8.4, "dark")])
def test_a_dark_s_hot_pixels_are_eight_sigma_high(height, kind):
    image = 50 + 2 * noise((180, 180))
    image[6 * np.arange(20), 6 * np.arange(20)] = 50 + 2 * height
    assert _without_spots(image, []).kind == kind


@pytest.mark.parametrize(("smooth", "dented", "kind"), [(8, 0, "flat"), (7, 0, "star"), (7, 4, "flat"), (6, 5, "star")])
def test_a_flat_has_eight_stripes_or_more_and_six_in_ten_are_smooth(smooth, dented, kind):
    stripes = [_Feature((4, 4), (5, 100), dents) for dents in [0.019] * smooth + [0.021] * dented]
    assert _without_spots(orders(np.arange(20, 200, 20)), stripes).kind == kind


@pytest.mark.parametrize(("count", "is_unlit"), [(7, True), (8, False)])
def test_a_frame_with_eight_stripes_is_no_bias_though_its_middle_is_empty(count, is_unlit):
    assert (_without_spots(noise((100, 100)), [_Feature((4, 4), (5, 100), 0)] * count).kind == "bias") == is_unlit


@pytest.mark.parametrize(("upright", "axis"), [(4, 1), (5, 1), (6, 2)])
def test_most_of_the_stripes_decide_the_axis_and_the_width(upright, axis):
    image = orders(np.arange(20, 200, 20))
    stripes = [_Feature((3, 70), (90, 5), 0)] * upright + [_Feature((70, 3), (5, 90), 0)] * (10 - upright)
    looks = _without_spots(image if axis == 1 else image.T, stripes)
    assert (looks.axis, looks.size) == (axis, (3, 3))


def test_stripes_are_coherent_along_their_length_if_they_cross_the_middle_of_the_frame():
    image = orders(np.arange(20, 200, 20), shape=(200, 224))
    image[:, :59] = image[:, 165:] = 1e4 * noise((200, 59))
    assert _coherence(image) == pytest.approx(1)
    assert _coherence(np.zeros((50, 50))) == 0


def test_stripes_that_swap_with_their_gaps_every_twelve_columns_have_a_coherence_of_minus_one():
    y, x = np.indices((100, 224))
    assert _coherence(np.sin(y / 2) * np.sin(np.pi * x / 12)) == pytest.approx(-1)


@pytest.mark.parametrize("flaw", ["bad rows", "glow"])
def test_neither_bad_rows_nor_a_broad_glow_are_coherent(flaw):
    y = np.arange(300)[:, None]
    added = 50 * (y % 60 == 30) if flaw == "bad rows" else np.cos(np.pi * y / 300)
    assert abs(_coherence(noise((300, 200)) + added)) < 0.25


@pytest.mark.parametrize(("share", "counts"), [(0.022, True), (0.018, False)])
def test_an_order_counts_from_a_fiftieth_of_the_brightest(share, counts):
    assert _are_orders(orders([50, 100, 150], np.array([1, share, 1])), 4) is counts


@pytest.mark.parametrize(("fibres", "regular"), [(2, True), (7, True), (8, False)])
def test_a_pattern_of_up_to_seven_fibres_is_regular(fibres, regular):
    gaps = np.tile([10, 34, 14, 60, 20, 100, 46, 160][:fibres], 3)
    assert _are_orders(orders(20 + np.cumsum(gaps), shape=(gaps.sum() + 60, 30)), 4) is regular


def test_orders_are_counted_in_the_middle_columns():
    image = orders([50, 100, 150])
    image[:, :50] = image[:, 62:] = 0
    assert _are_orders(image, 4)
    assert not _are_orders(np.roll(image, 12, axis=1), 4)


@pytest.mark.parametrize(("width", "peak"), [(12, 4), (16, 3)])
def test_noise_is_not_counted_among_faint_orders(width, peak):
    grain = noise((300, 1)) * np.ones(30)
    assert _are_orders(grain + orders([60, 150, 240], peak, width, (300, 30)), width)
    assert not _are_orders(grain + orders([60, 150], peak, width, (300, 30)), width)
