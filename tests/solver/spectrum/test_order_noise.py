"""An order's noise, padding and weights are taken from the right pixels, and a spline crosses its gaps."""

import numpy as np
import pytest

from calarchive.solver.spectrum.resampling import (
    Order,
    _without_ringing,
    error_from_scatter,
    grid_for,
    resample,
    without_padding,
)
from calarchive.solver.spectrum.smooth import spline

X = np.arange(1000)


def resampled(error, flux=1.0, blaze=None):
    return resample(Order(5000.0 + X, flux * np.ones(1000), error, blaze), 5000.0 + X)


def test_the_weights_follow_the_errors_smoothed_over_one_and_a_half_percent_of_the_row():
    weight = resampled(np.where(X < 500, 1, np.exp(0.5))).weight
    assert -np.log(weight[[400, 484, 514, 600]]) == pytest.approx([0, 0.15, 0.833, 1], abs=0.005)


def test_the_weights_follow_the_blaze_pixel_by_pixel():
    blaze = 2.0 + (X == 500)
    assert resampled(np.full(1000, 0.5), blaze=blaze).weight[499:502] == pytest.approx([16, 36, 16])


@pytest.mark.parametrize(("error", "weight", "variance"), [(0.5, 1.04, 0.96), (2.8, 0.947, 7.84), (6, 0.25, 36)])
def test_only_a_pixel_with_over_nine_times_the_usual_variance_counts_less(error, weight, variance):
    found = resampled(np.where(X == 500, error, 1.0))
    assert (found.weight[500], found.pixel_variance[500]) == pytest.approx((weight, variance), rel=0.005)


def test_an_order_ends_at_its_last_good_pixels_and_not_at_a_hole():
    flux = np.where((X < 100) | (X >= 900) | (X == 300), np.nan, 1)
    assert resampled(np.ones(1000), flux).from_end[[99, 100, 301, 899]] == pytest.approx([0, 0.001, 0.202, 0.001])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("nearest", "low", "high"),
    [
        ([5, 5, 10, 10, 0, 0], 9.5, 11.5),  # a line's top may rise by a fifth of the smaller bend
        ([0, 0, 10, 20, 0, 0], 9.5, 20.5),
        ([np.nan, 5, 10, 10, 0, np.nan], 9.5, 11.5),
        ([np.nan, 0, 10, 10, 5, np.nan], 9.5, 11.5),
        ([np.nan, np.nan, 10, 10, 0, 0], 9.5, 10.5),
        ([10, -90, 10, 10, -90, 10], 9.5, 10.5),  # spikes beside the pair are no flanks
    ],
)
def test_a_value_stays_within_the_noise_of_its_two_pixels_unless_both_bend_one_way(nearest, low, high, sign):
    found = _without_ringing(sign * np.array([-99.0, 99]), sign * np.array([nearest] * 2, float).T, np.full(2, 0.5))
    assert sign * found == pytest.approx([low, high])


def test_the_estimated_noise_changes_at_the_pixel_where_the_true_noise_does():
    flux = np.resize([1.0, 1, -1, -1], 400) * np.where(X[:400] < 200, 1, 3)
    error = error_from_scatter(flux)
    assert error == pytest.approx(error_from_scatter(flux[::-1])[::-1])
    assert error[[197, 202]] / error[0] == pytest.approx([1, 3])


def test_noise_of_far_under_one_count_is_estimated_across_a_constant_stretch():
    flux = np.resize([1e-3, 1e-3, -1e-3, -1e-3], 400) * (abs(X[:400] - 200) > 50)
    assert error_from_scatter(flux) == pytest.approx(1e-3 * 1.4826 * 4 / 6**0.5)


@pytest.mark.parametrize(("share", "dropped"), [(0.019, 9), (0.021, 0)])
def test_an_end_is_straight_if_it_bends_by_under_a_fiftieth_of_the_rest(share, dropped):
    flux = 100 + 10 * (-1) ** X[:60] * np.where(X[:60] < 10, share, 1)
    assert np.isnan(without_padding(flux)).sum() == dropped


def test_only_zeros_side_by_side_in_a_row_are_padding():
    flux = np.random.default_rng(0).uniform(1, 2, (2, 30))
    flux[:, 5] = flux[0, 7] = flux[1, 20:22] = 0
    flux[0, 10:13] = 1, 1, np.inf
    assert np.argwhere(np.isnan(without_padding(flux))).tolist() == [[0, 12], [1, 20], [1, 21]]


@pytest.mark.parametrize(("fine", "step"), [(1, 0.5), (3, 0.12)])
def test_the_grid_is_as_fine_as_the_finest_fiftieth_of_the_pixels(fine, step):
    wavelengths = np.cumsum([100] + [0.125] * fine + [0.5] * (100 - fine))
    assert np.diff(grid_for([Order(wavelengths, wavelengths, wavelengths)])) == pytest.approx(step)


def test_a_spline_crosses_a_wide_gap_straight():
    line = 3 + 0.02 * X[:200]
    assert spline(line, 1.0 * (abs(X[:200] - 100) > 60), 10) == pytest.approx(line, abs=2e-3)


@pytest.mark.parametrize(("spacing", "pieces"), [(500, 1), (45, 2), (30, 3)])
def test_a_spline_is_made_of_equal_cubic_pieces(spacing, pieces):
    curve = spline(np.random.default_rng(0).normal(0, 1, 90), np.ones(90), spacing)
    joints = np.flatnonzero(abs(np.diff(curve, 4)) > 1e-10) + 2
    assert joints.tolist() == [90 // pieces * n + each for n in range(1, pieces) for each in (-1, 0, 1)]
