"""Smoothing, resampling and merging give the known answer on small hand-made rows."""

import numpy as np
import pytest

from calarchive.solver.spectrum.continuum import block_levels, continuum, through_blocks
from calarchive.solver.spectrum.fibres import at_level_of, of_the_target
from calarchive.solver.spectrum.merging import Spectrum, merge
from calarchive.solver.spectrum.pattern import fixed_pattern
from calarchive.solver.spectrum.resampling import Order, error_from_scatter, grid_for, resample, without_padding
from calarchive.solver.spectrum.smooth import in_blocks, local_mean, running_median, spline

NAN = np.nan


def order_of(flux, error=0.01, start=0.0, blaze=None):
    return Order(5000 + start + np.arange(len(flux)), np.asarray(flux, float), error * np.ones(len(flux)), blaze)


def test_blocks_and_running_medians_leave_out_what_is_missing():
    np.testing.assert_array_equal(in_blocks(np.arange(4.0), 3), [[0, 1, 2], [3, NAN, NAN]])
    np.testing.assert_array_equal(running_median(np.array([1, 9, 2, NAN, 4]), 1), [5, 2, 5.5, 3, 4])


def test_a_local_mean_spreads_a_spike_as_a_gaussian_and_reaches_only_so_far():
    x = np.arange(-30, 31)
    np.testing.assert_allclose(local_mean(1.0 * (x == 0), 3), np.exp(-(x**2) / 18) / (18 * np.pi) ** 0.5, atol=1e-5)
    np.testing.assert_allclose(local_mean(np.where(x == 0, 7, NAN), 3), np.where(abs(x) < 10, 7, NAN))


def test_a_spline_follows_a_cubic_past_values_that_have_no_weight():
    x = np.linspace(-1, 1, 100)
    weight = 1e-9 * (np.arange(100) % 7 > 0)
    np.testing.assert_allclose(spline(np.where(weight > 0, x**3, NAN), weight, 20), x**3, atol=2e-3)


@pytest.mark.parametrize(("count", "is_usable"), [(24, False), (25, True)])
def test_an_order_is_usable_with_more_than_four_stencils_of_good_pixels(count, is_usable):
    assert order_of(np.ones(40), error=1.0 * (np.arange(40) < count)).is_usable == is_usable


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(("straight", "dropped"), [(7, 0), (8, 7), (12, 11)])
def test_a_straight_end_is_padding_from_eight_pixels_on(straight, dropped, turn):
    flux = np.r_[1.0 + np.arange(straight), 100 + 10 * (-1) ** np.arange(40)]
    assert np.flatnonzero(np.isnan(without_padding(flux[::turn])[::turn])).tolist() == list(range(dropped))


@pytest.mark.parametrize(("length", "error"), [(66, 1.4826 * 4 / 6**0.5), (65, NAN)])
def test_the_noise_is_the_bend_between_pixels_two_apart_if_there_are_enough(length, error):
    flux = np.resize([1.0, 1, -1, -1], length) + 3 * np.arange(length)
    np.testing.assert_allclose(error_from_scatter(flux), np.full(length, error))


def test_the_grid_has_a_step_of_two_digits_and_lies_within_the_orders():
    rows = [10.1 + 0.256 * np.arange(5), 13.1 - 0.4 * np.arange(5)]
    np.testing.assert_allclose(grid_for([Order(each, each, each) for each in rows]), np.arange(10.25, 13.01, 0.25))


def test_a_value_between_pixels_uses_as_many_good_neighbours_as_it_has():
    x, grid = np.arange(20.0), np.arange(-2, 25) + 0.5
    found = resample(order_of(np.where(x == 12, NAN, 3 * x), 2.0, blaze=np.full(20, 4.0)), 5000 + grid)
    assert (found.place, found.samples_per_pixel) == (slice(2, 21), 19 / 20)
    np.testing.assert_allclose(found.flux, np.where(abs(grid - 12) < 1, NAN, 0.75 * grid)[2:21])
    # These are the sums of the squares of Lagrange's midpoint weights, for two, four and six pixels.
    two, four, six = 2 / 2**2, 2 * (1 + 9**2) / 16**2, 2 * (3**2 + 25**2 + 150**2) / 256**2
    np.testing.assert_allclose(4 * found.variance[[0, 1, 2, 8, 9, 10]], [two, four, six, six, four, two])
    np.testing.assert_allclose(found.weight[[0, 5, 11, 12]], [4, 4, 0, 0])
    np.testing.assert_allclose(found.from_end[[0, 5, 18]], np.array([1.5, 6.5, 1.5]) / 20)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_top_of_a_line_may_lie_beyond_its_pixels_but_a_spike_rings_only_by_the_noise(sign):
    x, grid = np.arange(20.0), 5000.5 + np.arange(19)
    assert resample(order_of(sign * (x - 9.5) ** 2, 1e-6), grid).flux[9] == pytest.approx(0, abs=1e-9)
    beside = resample(order_of(sign * 100.0 * (x == 10), 0.3), grid).flux[[7, 8, 11, 12]]
    np.testing.assert_allclose(sign * beside, [0.3, -0.3, -0.3, 0.3])


def test_a_gap_is_listed_if_it_is_as_wide_as_asked():
    spectrum = Spectrum(10.0, 0.5, flux := np.array([NAN, 1, NAN, NAN, NAN, 1]), flux)
    assert [spectrum.gaps(), spectrum.gaps(1), spectrum.gaps(1.1)] == [[(10, 10), (11, 12)], [(11, 12)], []]


@pytest.mark.parametrize(
    ("errors", "is_measured"),
    [
        ((0.01, 0.01), True),
        ((0.01, 0.028), True),
        ((0.01, 0.032), False),
        ((0.05, 0.05), True),
        ((0.064, 0.064), False),
    ],
)
def test_two_orders_are_compared_where_each_has_a_tenth_of_the_weight_and_little_noise(errors, is_measured):
    orders = [order_of(np.full(400, level), error) for level, error in zip((1, 1.02), errors, strict=True)]
    found = merge(orders, 5000.0 + np.arange(400))
    weights = np.array(errors) ** -2
    assert found.flux[200] == pytest.approx(np.average([1, 1.02], weights=weights), abs=5e-4)
    assert found.error[200] == pytest.approx(weights.sum() ** -0.5, rel=0.015)
    middle = found.mismatch[abs(found.mismatch[:, 0] - 5200) < 8]
    np.testing.assert_allclose(middle, np.array([[5195.5, 0.02], [5203.5, 0.02]])[: 2 * is_measured], atol=1e-3)


def test_a_blocks_level_needs_a_third_of_its_samples_and_allows_for_noise():
    flux = np.r_[np.full(4, 5.0), np.full(8, NAN), np.full(3, 5.0)]
    np.testing.assert_array_equal(block_levels(flux, np.zeros(15), 12)[0], [5, NAN])
    noisy = np.random.default_rng(0).normal(5, 2, 20_000)
    assert block_levels(noisy, np.full(20_000, 2.0), 20_000)[0] == pytest.approx([5], abs=0.06)


def test_levels_are_placed_at_the_middles_of_their_blocks():
    np.testing.assert_allclose(through_blocks(np.array([1.5, 5.5]), 4, 7), np.arange(7), atol=1e-12)
    assert through_blocks(np.array([3.0]), 4, 2).tolist() == [3, 3]


@pytest.mark.parametrize(("snr", "level"), [(0.55, 2), (0.45, NAN)])
def test_a_continuum_needs_a_flux_of_half_the_noise(snr, level):
    found = continuum(Spectrum(5000.0, 1.0, np.full(300, 2.0), np.full(300, 2 / snr)))
    np.testing.assert_allclose(found, np.full(300, level), rtol=1e-6)


@pytest.mark.parametrize(
    ("length", "first", "last"), [(100, 0, 0), (1200, 0, 28), (1200, 550, 650), (1200, 1172, 1200)]
)
def test_a_sloping_continuum_runs_straight_past_a_broad_line(length, first, last):
    truth = np.linspace(1, 1.2, length)
    flux = truth.copy()
    flux[first:last] *= 0.6
    np.testing.assert_allclose(continuum(Spectrum(5000.0, 1.0, flux, np.full(length, 1e-3))), truth, rtol=0.01)


@pytest.mark.parametrize(
    ("share", "alike", "start", "taken"),
    [
        *[(0.22, 1, 0, {0: 1, 1: 1}), (0.18, 1, 0, {1: 1}), (0.9, 0.6, 0, {0: 1, 1: 1}), (0.9, 0.4, 0, {1: 1})],
        *[(0.01, 1, 210, {0: 0, 1: 1}), (0.01, 1, 190, {1: 1})],
    ],
)
def test_a_fainter_group_is_the_targets_if_it_lies_beside_it_or_is_bright_and_alike(share, alike, start, taken):
    phase = 2 * np.pi * np.arange(400) / 20
    fainter = order_of(share * (100 + np.sin(phase + np.arccos(alike))), start=start)
    assert of_the_target([[fainter], [order_of(100 + np.sin(phase))]], 5000.0 + np.arange(700)) == taken


@pytest.mark.parametrize(("snr", "level"), [(4.2, 3), (3.8, 1)])
def test_a_fibre_is_scaled_only_if_a_tenth_of_an_order_has_a_signal_to_noise_of_twenty(snr, level):
    own, other = order_of(np.ones(250), 1 / snr), order_of(np.full(250, 3.0))
    np.testing.assert_allclose(at_level_of([own], [other], own.wavelengths)[0].flux, level)


def pattern_of(share, noise=0.01, length=3000, offset=0.0, orders=(50, 51), falling=False):
    scatter = np.random.default_rng(1).normal(0, np.hypot(share, noise), (2, length))
    wavelengths = 5000 + np.arange(length) + np.array([[0], [offset]])
    flux = np.array([[100], [300]]) * np.exp(scatter)
    return fixed_pattern(flux, noise * flux, wavelengths[:, :: -1 if falling else 1], np.array(orders))


@pytest.mark.parametrize(("share", "noise"), [(0.02, 0.02), (0.1, 0.01), (0.004, 0.001)])
@pytest.mark.parametrize("falling", [False, True])
def test_the_fixed_pattern_is_what_two_orders_differ_by_beyond_their_noise(share, noise, falling):
    assert pattern_of(share, noise, falling=falling) == pytest.approx(share, rel=0.12)


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ({"length": 300}, {"length": 299}),
        ({"noise": 1 / 15.5}, {"noise": 1 / 14.5}),
        ({"offset": 0.18}, {"offset": 0.22}),
        ({"orders": (51, 50)}, {"orders": (50, 52)}),
    ],
)
def test_a_pattern_needs_enough_bright_pixels_that_coincide_in_neighbouring_orders(inside, outside):
    assert pattern_of(0.05, **inside) > 0.03
    assert pattern_of(0.05, **outside) is None
