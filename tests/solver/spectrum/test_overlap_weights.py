"""Overlapping orders are weighted, levelled and compared by known amounts."""

import numpy as np
import pytest

from calarchive.solver.spectrum.fibres import at_level_of, of_the_target
from calarchive.solver.spectrum.merging import _factors, merge
from calarchive.solver.spectrum.pattern import fixed_pattern
from calarchive.solver.spectrum.resampling import Order, resample

PIXEL = np.arange(1000)
GRID = 5000.0 + np.arange(1600)


def order(flux=1.0, error=0.01, start=0, length=1000):
    ones = np.ones(length)
    return Order(5000.0 + start + np.arange(length), flux * ones, error * ones)


def test_a_spectrum_lies_on_the_grid_that_it_was_given_even_if_no_order_does():
    grid = 5000.25 + 0.1 * np.arange(50)
    for each in order(), order(start=2000):
        found = merge([each], grid)
        assert (found.start, found.step) == (5000.25, 0.1) and found.mismatch.shape == (0, 2)
    assert np.isnan(found.flux).all()


@pytest.mark.parametrize(("pixel", "share"), [(9, 1 / 10), (14, 1 / 5), (29, 1 / 2), (60, 1 / 2)])
def test_an_order_s_weight_grows_as_a_square_over_the_first_three_percent_of_its_row(pixel, share):
    found = merge([order(), order(1 + 0.01 * (pixel == PIXEL), start=500)], GRID)
    assert found.flux[500 + pixel] == pytest.approx(1 + 0.01 * share, abs=1e-6)


def test_the_level_passes_from_one_order_to_the_mean_of_both_over_twelve_percent_of_a_row():
    flux = merge([order(), order(1.02, start=503)], GRID).flux
    assert (flux[[400, 562, 750, 940, 1200]] - 1) / 0.02 == pytest.approx([0, 1 / 5, 1 / 2, 4 / 5, 1], abs=0.025)


@pytest.mark.parametrize("start", [0, 500, 513])
def test_a_mismatch_is_listed_at_its_own_wavelength_for_each_fiftieth_of_a_row(start):
    sloping = 1 + 1e-4 * (PIXEL + start - 500)
    wavelength, share = merge([order(), order(sloping, start=start)], GRID).mismatch.T
    inner = (wavelength > 5650) & (wavelength < 5850)
    assert wavelength[inner].tolist() == (5669.5 + 20 * np.arange(10)).tolist()
    assert share[inner] == pytest.approx(2 / (1 + 2e4 / (wavelength[inner] - 5500)), abs=2e-5)


def test_no_order_is_taken_to_be_off_by_more_than_a_factor_of_one_and_a_half():
    # The factors are 2/3 and 3/2, over their mean of 13/12.
    assert np.median(merge([order(), order(9.0)], GRID).mismatch[:, 1]) == pytest.approx(10 / 13)


@pytest.mark.parametrize("step", [1, 0.25])
@pytest.mark.parametrize("level", [1, 300])
def test_a_mismatch_is_half_believed_if_noise_leaves_it_uncertain_by_a_fifth(level, step):
    grid = np.arange(5000, 5999, step)
    laid = [resample(order(level * each, level * 0.2 * np.sqrt(20)), grid) for each in (0.98, 1.02)]
    factors = _factors(laid, len(grid))[0]
    assert [each[len(grid) // 2] for each in factors] == pytest.approx([0.99, 1.01], abs=2e-5)


@pytest.mark.parametrize(("kept", "is_compared"), [(9, True), (7, False)])
def test_a_block_is_compared_if_a_third_of_its_samples_have_a_flux(kept, is_compared):
    flux = np.where(kept > PIXEL % 20, 1.02, np.nan)  # the last pixel of each run gives no sample
    assert bool(len(merge([order(), order(flux)], GRID).mismatch)) == is_compared


def test_a_faint_order_loses_weight_and_a_bright_one_gains_none():
    spike = 0.01 * (PIXEL == 500)
    flux = merge([order(0.8 * (1 + spike)), order(1.2)], GRID).flux
    assert flux[500] - flux[510] == pytest.approx(0.01 * 0.64 / 1.64, rel=0.02)


@pytest.mark.parametrize(("off", "is_taken"), [(0.24, True), (0.28, False), (-0.22, True), (-0.26, False)])
def test_one_order_is_taken_alone_where_the_other_is_noisy_unless_it_is_five_sigma_and_five_percent_off(off, is_taken):
    here = PIXEL == 500
    found = merge([order(1 + off * here), order(error=np.where(here, 0.028, 0.01))], GRID)
    share, error = (1, 0.01) if is_taken else (0.5, np.hypot(0.01, 0.028) / 2)
    assert found.flux[500] == pytest.approx(1 + off * share, abs=0.005)
    assert found.error[500] == pytest.approx(error, rel=0.03)


def test_one_group_is_the_target_whatever_it_holds():
    assert of_the_target([[order(np.nan)]], GRID) == {0: 0}


def test_a_third_fibre_takes_the_level_of_the_first_though_it_overlaps_only_the_second():
    lines = 100 + np.sin(np.arange(2000) / 3)
    groups = [[order(share * lines[start:][:1000], start=start)] for share, start in ((0.6, 600), (1, 0), (0.8, 300))]
    assert of_the_target(groups, GRID) == {0: 1, 1: 1, 2: 1}


@pytest.mark.parametrize(("shared_px", "own_px", "is_alike"), [(30, 1500, True), (1500, 30, False), (30, 3, True)])
def test_fibres_are_compared_by_their_lines_and_not_by_their_continuum_or_their_noise(shared_px, own_px, is_alike):
    shared, own = np.sin(2 * np.pi * PIXEL / shared_px), 3 * np.sin(2 * np.pi * PIXEL / own_px)
    groups = [[order(100 + shared + own)], [order(90 + shared - own)]]
    assert of_the_target(groups, GRID) == ({0: 0, 1: 0} if is_alike else {0: 0})


def test_the_ratio_of_two_fibres_is_smoothed_over_a_tenth_of_an_order():
    mine = [order(start=start, length=401) for start in (0, 400)]
    scaled = at_level_of(mine, [order(np.where(PIXEL < 200, 2.0, 3.0))], GRID[:800])[0]
    assert scaled.flux[[160, 200, 240]] == pytest.approx([2.16, 2.5, 2.84], abs=0.01)


def pattern(share, noise=0.01, length=2000, blaze=1.0, offset=0.0, lit=slice(None), orders=(50, 51)):
    shape = len(orders), length
    flux = np.full(shape, np.nan)
    flux[:, lit] = np.exp(np.random.default_rng(1).normal(0, share, shape))[:, lit]
    flux[0] *= blaze
    wavelengths = 5000.0 + np.indices(shape)[1]
    wavelengths[1] += offset
    return fixed_pattern(flux, np.reshape(noise, (-1, 1)) * flux, wavelengths, np.array(orders))


@pytest.mark.parametrize(("scatter", "found"), [(0.008, 0), (2, 0.5)])
def test_a_pattern_is_none_within_the_noise_and_at_most_a_half(scatter, found):
    assert pattern(scatter) == pytest.approx(found)


@pytest.mark.parametrize("noise", [(0.04, 0.001), (0.001, 0.04)])
def test_the_noise_of_both_orders_is_taken_out_of_the_pattern(noise):
    assert pattern(0.04, noise, 4000) == pytest.approx(0.04 / np.sqrt(2), rel=0.13)


@pytest.mark.parametrize(("period_px", "found"), [(300, 0), (40, 0.1)])
def test_a_slow_change_of_two_orders_ratio_is_blaze_and_a_quick_one_is_pattern(period_px, found):
    assert pattern(0.0, blaze=np.exp(0.135 * np.sin(2 * np.pi * np.arange(2000) / period_px))) == pytest.approx(
        found, rel=0.1
    )


@pytest.mark.parametrize(("pixels", "is_measured"), [(30, True), (29, False)])
def test_an_overlap_counts_from_thirty_pixels(pixels, is_measured):
    assert (pattern(0.05, length=pixels, orders=range(50, 62)) is not None) == is_measured


def test_the_differences_that_the_smooth_curve_takes_up_are_allowed_for():
    assert pattern(0.05, 1e-3, 1200, lit=slice(None, None, 20), orders=range(50, 66)) == pytest.approx(0.05, rel=0.15)


def test_a_star_s_lines_are_no_pattern_though_two_orders_sample_them_a_little_apart():
    wavelengths = 5000.0 + PIXEL + np.array([[0], [0.15]])
    flux = 2 + np.sin(wavelengths)
    assert fixed_pattern(flux, 0.002 * flux, wavelengths, np.array([50, 51])) == 0


@pytest.mark.parametrize(("error", "found"), [(0.0193, 0.0109), (0.028, 0.01125)])
def test_an_order_is_judged_against_the_mean_by_its_error_at_the_common_level(error, found):
    # The level is 0.9, which makes the first order's error 0.01125, and its share of the weight 0.44.
    noisy = np.where(PIXEL == 500, error, 0.01)
    assert merge([order(0.8), order(1.0, noisy)], GRID).error[500] == pytest.approx(found, rel=0.01)
