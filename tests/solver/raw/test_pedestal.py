"""These tests level small frames whose overscans, steps and gains are known."""

from dataclasses import replace

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.detector.pedestal import level
from calarchive.solver.model.traces import Amplifier


def noise(high=60, wide=512):
    return np.random.default_rng(1).normal(1000, 1, (high, wide))


def with_low_strips(*strips, wide=512):
    data = noise(wide=wide)
    for first, last in strips:
        data[:, first:last] -= 100
    return data


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("strip", [(240, 272), (240, 276), (240, 268), (252, 260), (200, 312)])
def test_an_overscan_within_two_pixels_of_the_middle_is_cut_out_whole(strip, axis):
    data = with_low_strips(strip)
    data = data if axis else data.T
    levelled = level(Image.of(data, unlit=True))
    assert levelled.cut == (axis, *strip)
    assert np.allclose(levelled.data, np.delete(data, slice(*strip), axis))
    assert levelled.lit == (0, len(levelled.data), 0, levelled.data.shape[1])


@pytest.mark.parametrize(("strip", "cut"), [((240, 277), (1, 240, 272)), ((240, 267), (1, 245, 267))])
def test_of_a_strip_further_off_centre_only_the_part_that_is_alike_on_both_sides_is_cut(strip, cut):
    assert level(Image.of(with_low_strips(strip), unlit=True)).cut == cut


@pytest.mark.parametrize("strip", [(253, 259), (200, 232), (280, 312), (180, 332)])
def test_a_strip_that_is_too_narrow_too_wide_or_beside_the_middle_is_no_overscan(strip):
    assert level(Image.of(with_low_strips(strip), unlit=True)).cut is None


@pytest.mark.parametrize("hidden", [slice(0, 240), slice(272, None)])
def test_a_strip_must_be_lower_than_both_sides(hidden):
    data = with_low_strips((240, 272))
    data[:, hidden] -= 200
    assert level(Image.of(data, unlit=True)).cut is None


def test_no_overscan_is_looked_for_if_there_is_said_to_be_none():
    levelled = level(Image.of(with_low_strips((240, 272)), unlit=True), False)
    assert levelled.cut is None and levelled.data.shape == (60, 512)


@pytest.mark.parametrize(
    ("cut", "lit"),
    [
        ((1, 20, 26), (2, 30, 3, 34)),
        ((0, 10, 14), (2, 26, 3, 40)),
        ((1, 34, 40), (2, 30, 3, 34)),
        ((1, 42, 46), (2, 30, 3, 40)),
    ],
)
def test_a_stated_cut_is_taken_from_every_array_and_from_the_lit_part(cut, lit):
    data = noise(32, 48)
    mask = np.zeros(data.shape, np.uint8)
    mask[-1, -1] = 4
    levelled = level(replace(Image.of(data, lit=(2, 30, 3, 40), unlit=True), mask=mask, variance=data / 2), cut)
    assert levelled.lit == lit
    assert np.allclose(levelled.variance, levelled.data / 2)
    assert levelled.mask[-1, -1] == levelled.mask.sum() == 4


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("left", "right"), [(12, 0), (0, 30), (5, 9), (100, 0), (0, 100)])
def test_overscans_at_the_edges_are_left_out_of_the_lit_part(left, right, turned):
    data = with_low_strips((0, left), (500 - right, 500), wide=500)
    lit = level(Image.of(data.T if turned else data, unlit=True)).lit
    assert lit == ((left, 500 - right, 0, 60) if turned else (0, 60, left, 500 - right))


def test_a_low_strip_of_over_a_fifth_of_the_frame_is_another_amplifier():
    levelled = level(Image.of(with_low_strips((0, 101), wide=500), unlit=True))
    assert levelled.lit == (0, 60, 0, 500)
    assert abs(levelled.data - 900).max() < 6


def test_an_overscan_is_counted_from_the_lit_part_that_the_header_gives():
    data = with_low_strips((0, 30), (480, 512))
    data[:8] -= 100
    assert level(Image.of(data, lit=(3, 58, 10, 500), unlit=True)).lit == (8, 58, 30, 480)


@pytest.mark.parametrize(("spike", "left"), [(5, 20), (25, 0)])
def test_a_strip_with_features_well_above_the_noise_is_no_overscan(spike, left):
    data = with_low_strips((0, 20))
    data[::4, 9] += spike
    assert level(Image.of(data, unlit=True)).lit[2] == left


def test_the_steps_between_four_amplifiers_are_taken_off_in_a_copy():
    data = noise(120, 200)
    data[:60, 100:] += 30
    data[60:, :100] -= 20
    data[60:, 100:] += 55
    image = Image.of(data, unlit=True)
    assert abs(level(image).data - noise(120, 200)).max() < 1
    assert np.allclose(image.data, data)


@pytest.mark.parametrize(("height", "left"), [(0.8, 0.8), (3.0, 0.0), (-3.0, 0.0)])
def test_a_step_is_taken_off_only_if_it_is_clear_of_the_noise(height, left):
    data = noise()
    data[:, 150:] += height
    added = level(Image.of(data, unlit=True)).data - noise()
    assert added[:, 150:].mean() == pytest.approx(left, abs=0.5 if left == 0 else 1e-3)


@pytest.mark.parametrize(("beside", "is_step"), [(25, True), (35, False)])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_step_is_sharp_and_the_edge_of_light_is_not(beside, is_step, side):
    data = noise()
    data[:, 150:] += 100
    data[:, 150 + side :] += beside
    assert (data - level(Image.of(data, unlit=True)).data)[:, 200:].mean() == pytest.approx(100 * is_step, abs=1)


def test_a_band_of_a_few_bright_columns_is_no_step():
    data = noise()
    data[:, 150:156] += 100
    assert np.allclose(level(Image.of(data, unlit=True)).data, data)


def test_an_amplifier_is_brought_to_the_gain_of_the_first_in_a_copy():
    data = noise(6, 7)
    data[2:5, 3:6] /= 1.25
    image = Image.of(data, unlit=True)
    assert np.allclose(level(image, False, [Amplifier(2, 5, 3, 6, 1.25)]).data, noise(6, 7))
    assert np.allclose(image.data, data)
