"""These tests check how far a frame's orders are followed from an arc's traces, and what cannot mislead the search."""

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.model.traces import Traces
from calarchive.solver.tracing.offset import _straightened, find_movement

UNEVEN = np.array([60.0, 70, 84, 96, 112])  # the usual gap is 14.5 pixels


def stripes(heights, turn=0.0, shape=(180, 61), fwhm=3.0):
    y, x = np.indices(shape)
    return 1000 * sum(np.exp2(-((2 * (y - each - turn * (x - x.mean())) / fwhm) ** 2)) for each in heights)


def movement(light, heights=UNEVEN, lit=None, half_width=3.0, noise=0.01, seed=0):
    frame = Image.of(light + np.random.default_rng(seed).normal(100, noise, light.shape), lit=lit, unlit=True)
    count = len(heights)
    centre = np.c_[heights, np.zeros((count, 6))]
    traces = Traces(1, light.shape, centre, np.full(count, half_width), np.zeros((count, 3)), frame.lit)
    return find_movement(frame, traces)


@pytest.mark.parametrize(("shift_px", "is_found"), [(56, True), (-56, True), (61, False)])
def test_orders_are_followed_over_four_gaps(shift_px, is_found):
    found = movement(stripes(UNEVEN + shift_px))
    assert (abs(found.shift_px - shift_px) < 0.2) == is_found


@pytest.mark.parametrize("shift_px", [-1.2, 0.2, 0.7, 3.4])
def test_a_shift_is_measured_to_a_small_part_of_a_step(shift_px):
    heights = UNEVEN + np.arange(5) / 5
    assert movement(stripes(heights + shift_px), heights).shift_px == pytest.approx(shift_px, abs=0.02)


@pytest.mark.parametrize(("count", "shift_px"), [(4, 14), (7, 0)])
def test_a_smaller_shift_is_preferred_only_if_four_fifths_of_the_orders_then_fit(count, shift_px):
    heights = 30.0 + 14 * np.arange(count)
    assert movement(stripes(heights + 14), heights).shift_px == pytest.approx(shift_px, abs=0.2)


@pytest.mark.parametrize(("ends_px", "measured"), [(0.12, 0), (0.7, 0.7), (-0.7, -0.7), (-1.9, -1.9), (5, 2.5)])
def test_a_turn_of_a_tenth_of_a_pixel_at_the_ends_is_none_and_the_largest_is_about_a_fiftieth(ends_px, measured):
    heights = UNEVEN + np.arange(5) / 5
    found = movement(stripes(heights, ends_px / 100, (180, 201)), heights)
    assert 100 * found.turn_rad == pytest.approx(measured, abs=0.06)


def test_noise_on_faint_orders_is_seldom_taken_for_a_turn():
    light = stripes(UNEVEN) / 500
    turns = [movement(light, noise=1, seed=seed).turn_rad for seed in range(8)]
    assert np.count_nonzero(turns) <= 1


def test_only_the_lit_part_is_looked_at():
    light = stripes(UNEVEN + 2)
    whole = movement(light[:, 10:51])
    framed = 50 * stripes(np.r_[UNEVEN - 3, 10, 170])
    framed[20:160, 10:51] = light[20:160, 10:51]
    found = movement(framed, lit=(20, 160, 10, 51))
    assert (found.shift_px, found.turn_rad) == (pytest.approx(whole.shift_px, abs=0.01), 0)


def test_single_bright_columns_do_not_outweigh_faint_orders():
    light = stripes(UNEVEN + 2, shape=(180, 301)) / 100
    light[:, 2:-2:3] += stripes(UNEVEN - 3, shape=(180, 99))
    assert movement(light, noise=1).shift_px == pytest.approx(2, abs=0.2)


def test_a_few_bright_lines_do_not_outweigh_faint_orders():
    light = stripes(UNEVEN + 2, shape=(180, 301)) / 100
    light[:, 148:154] += 20 * stripes(UNEVEN - 3, shape=(180, 6))
    assert movement(light, noise=1).shift_px == pytest.approx(2, abs=0.5)


def test_a_smooth_glow_shows_no_orders_and_does_not_move_them():
    glow = 3.0 * np.arange(180)[:, None] * np.ones(61)
    assert movement(glow + stripes(UNEVEN + 1) / 50).shift_px == pytest.approx(
        movement(stripes(UNEVEN + 1) / 50).shift_px, abs=0.02
    )


@pytest.mark.parametrize(("gap", "half_width", "fwhm"), [(4, 9, 1.5), (4, 1, 1.5), (30, 9, 12)])
def test_close_and_wide_orders_are_both_followed(gap, half_width, fwhm):
    heights = 30 + gap * np.arange(120 // gap) + np.linspace(0, 1, 120 // gap)
    found = movement(stripes(heights + 1.2, fwhm=fwhm), heights, half_width=half_width)
    assert found.shift_px == pytest.approx(1.2, abs=0.1)


def test_the_strength_grows_with_the_number_of_orders_that_lie_on_the_traces():
    heights = 30.0 + 20 * np.arange(6)
    most, some = (movement(stripes(np.arange(10, 180, 20)), heights[:count]).strength for count in (5, 3))
    assert most / some == pytest.approx(5 / 3, rel=0.02)


@pytest.mark.parametrize(("noise", "turn"), [(1.5, 0.01), (1.65, 0)])
def test_a_turn_must_raise_the_orders_by_more_than_the_noise_between_odd_and_even_columns(noise, turn):
    x, shifts = np.repeat([-100.0, 0, 100], 2), np.arange(-15, 15)
    # The outer columns are one σ off, so the turn gains 4 × (1 - exp(-1/2)) = 1.57.
    light = np.exp(-((shifts - x[:, None] / 50) ** 2) / 8)
    light[2:4] += np.outer([0.5, -0.5], noise / 1.4826 * (shifts % 3 - 1))
    assert _straightened(light, x)[0] == pytest.approx(turn, abs=1e-4)
