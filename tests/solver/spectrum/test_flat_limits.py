"""A flat's blaze is trusted, and flats are combined, only within the stated limits."""

import numpy as np
import pytest

from calarchive.solver.spectrum.blaze import measure_blaze, without_colour
from calarchive.solver.spectrum.flats import DISAGREES, HAS_LINES, combine_flats

PIXEL, ONES = np.arange(480), np.ones((6, 480))


def blaze_of(flux, error=1.0):
    return measure_blaze(flux[None], np.full((1, len(flux)), error))[0]


@pytest.mark.parametrize(("width", "is_bridged"), [(20, True), (21, False)])
def test_the_blaze_crosses_a_gap_of_a_twenty_fourth_of_the_row_but_not_its_ends(width, is_bridged):
    truth, gap, ends = 1e4 + 10.0 * PIXEL, (PIXEL >= 200) & (200 + width > PIXEL), (PIXEL < 3) | (PIXEL > 474)
    expected = np.where(ends | (gap & (not is_bridged)), np.nan, truth)
    np.testing.assert_allclose(blaze_of(np.where(gap | ends, np.nan, truth)), expected, rtol=1e-5)


@pytest.mark.parametrize(("known", "level", "count"), [(60, 1e4, 60), (59, 1e4, 0), (480, 0.0, 0), (480, -5.0, 0)])
def test_a_blaze_needs_light_in_an_eighth_of_the_row(known, level, count):
    assert np.isfinite(blaze_of(np.where(known > PIXEL, level, np.nan))).sum() == count


def test_the_blaze_ends_at_a_fiftieth_of_its_peak():
    assert np.isfinite(blaze_of(1e4 * PIXEL)).argmax() == 10


@pytest.mark.parametrize(("snr", "count"), [(9.3, 480), (8.9, 0)])
def test_the_blaze_needs_a_signal_to_noise_of_a_hundred_over_a_quarter_of_the_row(snr, count):
    assert np.isfinite(blaze_of(np.full(480, 7 * snr), 7.0)).sum() == count


@pytest.mark.parametrize(("sigma", "is_clipped"), [(3.8, False), (4.6, True), (-4.6, True)])
def test_a_speck_of_over_four_sigma_does_not_move_the_blaze(sigma, is_clipped):
    assert (abs(blaze_of(1e4 + 2 * sigma * (PIXEL == 240), 2.0)[240] - 1e4) < 0.02) == is_clipped


@pytest.mark.parametrize(("snr", "is_followed"), [(1000, True), (50, False)])
def test_only_a_bright_flat_is_followed_through_quick_ripples(snr, is_followed):
    flux = 1 + 0.002 * np.sin(2 * np.pi * PIXEL / 90)
    assert np.ptp(blaze_of(flux, 1 / snr)[100:380]) == pytest.approx(0.004 * is_followed, abs=0.001)


def test_the_lamps_colour_is_divided_out_by_the_brightest_fibre_even_beyond_the_last_order():
    orders = np.array([50, 50, 51, 52])
    wavelengths = (3e5 + np.linspace(-2000, 2000, 5)) / orders[:, None]
    shape = np.array([[0.5], [1], [1], [1]]) * [0.2, 0.6, 1, 0.5, 0.1]
    np.testing.assert_allclose(without_colour(shape * wavelengths**3, wavelengths, orders), shape)


def test_one_order_is_only_scaled_and_no_blaze_is_given_without_wavelengths():
    blaze, orders = np.array([[2.0, 4, 8]]), np.array([50])
    np.testing.assert_array_equal(without_colour(blaze, np.array([[1, 2, np.nan]]), orders), [[0.5, 1, np.nan]])
    assert np.isnan(without_colour(blaze, blaze * np.nan, orders)).all()


def test_flats_are_averaged_on_the_first_ones_scale_by_inverse_variance():
    first, second = 1000 * ONES, 4000 * ONES
    first[0, 5], first[0, [50, 90]], second[0, 90] = 1050, np.nan, np.nan
    found = combine_flats([(first, 10 * ONES), (second, 20 * ONES)])
    np.testing.assert_allclose(found.flux[0, [0, 5, 50, 90]], [1000, 1010, 1000, np.nan])
    np.testing.assert_allclose(found.error[0, [0, 50, 90]], [20**0.5, 5, np.nan])


def banded(depth, blocks=2):
    flux = 1000 * ONES
    flux[3, 240 : 240 + 12 * blocks] *= 1 + depth
    return flux


@pytest.mark.parametrize(
    ("first", "second", "error", "left_out"),
    [
        # Two levels that are each sure to 0.45 % differ at 5σ by 3.2 %.
        (banded(0.029), banded(0), 0.1, []),
        (banded(0.036), banded(0), 0.1, [0]),
        (banded(0), banded(-0.036), 0.1, [1]),
        (banded(0.09, blocks=1), banded(0), 0.1, []),
        # A median of 12 pixels with 2.8 % of noise is sure to 1 %, which makes that 7.8 %.
        (banded(0.07), banded(0), 28, []),
        (banded(0.09), banded(0), 28, [0]),
        (banded(0.048), banded(-0.04), 0.1, [1]),
        (banded(0.058), banded(-0.04), 0.1, [0]),
        (banded(1), banded(0), 130, [0]),
        (banded(1), banded(0), 145, []),
    ],
)
def test_of_two_flats_that_differ_the_clearly_rougher_or_else_the_later_gives_way(first, second, error, left_out):
    found = combine_flats([(first, error * ONES), (second, error * ONES)])
    assert found.left_out == dict.fromkeys(left_out, DISAGREES)


@pytest.mark.parametrize(
    ("under", "over", "depth", "error", "has_lines"),
    [
        *[(5, 0, 0.11, 0.001, True), (4, 0, 0.11, 0.001, False), (5, 0, 0.09, 0.001, False)],
        *[(11, 5, 0.2, 0.001, True), (10, 5, 0.2, 0.001, False), (6, 2, 0.2, 0.001, False)],
        *[(5, 0, 0.16, 0.03, True), (5, 0, 0.14, 0.03, False), (5, 0, 0.5, 0.037, True), (5, 0, 0.5, 0.043, False)],
    ],
)
def test_a_flat_has_lines_if_a_hundredth_more_of_its_pixels_lie_far_under_than_over(
    under, over, depth, error, has_lines
):
    flux = ONES.copy()
    flux[:, 20 + 40 * np.arange(under)], flux[:, 40 + 80 * np.arange(over)] = 1 - depth, 1 + depth
    assert combine_flats([(flux, error * ONES)]).left_out == ({0: HAS_LINES} if has_lines else {})
