"""Merging, the blaze and the continuum, against a star that is known at every wavelength."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit

from calarchive.simulation.optics import Spectrograph
from calarchive.solver.spectrum.blaze import measure_blaze, without_colour
from calarchive.solver.spectrum.continuum import continuum
from calarchive.solver.spectrum.fibres import at_level_of, blaze_helps, is_level, of_the_target
from calarchive.solver.spectrum.merging import Order, Spectrum, error_from_scatter, grid_for, merge

OPTICS = Spectrograph(m0=100, rows=6, pixels=1024, scale_angstrom=5e5, ranges_per_row=1.4)
WAVE, BLAZE = OPTICS.wavelengths(), OPTICS.blaze()
PIXEL = float(np.median(np.diff(WAVE)))
LINES = np.linspace(WAVE.min() + 2, WAVE.max() - 2, 97)


def star(wavelengths, lines=LINES):
    """Its lines are 2.5 pixels wide."""
    away = wavelengths[..., None] - lines
    return 1 - 0.6 * np.exp(-((away / (2.5 * PIXEL / 2.355)) ** 2) / 2).sum(axis=-1)


def orders(photons=1e4, seed=0, blaze=True, lines=LINES, rows=slice(None)):
    clean = photons * star(WAVE, lines) * BLAZE
    flux = clean if seed is None else clean + np.random.default_rng(seed).normal(0, np.sqrt(clean + 25))
    error = np.sqrt(np.maximum(flux, 0) + 25)
    return [Order(*each[:3], each[3] if blaze else None) for each in zip(WAVE, flux, error, BLAZE, strict=True)][rows]


def merged(given, level=False):
    return merge(given, grid_for(given), level)


@pytest.mark.parametrize("photons", [30, 1e4])
def test_the_star_comes_back_within_its_errors_and_without_bias(photons):
    spectrum = merged(orders(photons))
    miss = spectrum.flux - photons * star(spectrum.wavelengths)
    assert np.isfinite(miss).mean() > 0.999
    assert np.nanstd(miss / spectrum.error) == pytest.approx(1, abs=0.07)
    assert abs(np.nanmean(miss)) < 0.01 * np.nanmean(spectrum.error) * 5


@pytest.mark.parametrize("turn", [slice(None), slice(None, None, -1)])
def test_no_line_moves_by_a_hundredth_of_a_pixel(turn):
    given = [Order(*(values[turn] for values in (o.wavelengths, o.flux, o.error, o.blaze))) for o in orders(seed=None)]
    spectrum = merged(given)

    def dip(x, centre, depth, width):
        return 1e4 * (1 - depth * np.exp(-(((x - centre) / width) ** 2) / 2))

    near = [(x[abs(x) < 5], spectrum.flux[abs(x) < 5]) for x in (spectrum.wavelengths - LINES[:, None]) / PIXEL]
    centre, depth, _ = np.array([curve_fit(dip, *each, (0, 0.5, 1))[0] for each in near]).T
    assert abs(centre).max() < 0.004
    assert depth.min() > 0.58


def test_the_grid_is_round_and_as_fine_as_the_finest_pixels():
    grid, finest = grid_for(orders()), np.diff(WAVE[-1]).min()
    assert (grid[1] - grid[0], finest) == pytest.approx((0.061, 0.0618), abs=1e-4)
    assert grid[0] / 0.061 == pytest.approx(round(grid[0] / 0.061), abs=1e-6)
    assert 0 <= grid[0] - WAVE.min() < 0.065
    assert 0 <= WAVE.max() - grid[-1] < 0.065


def test_an_overlap_has_the_error_of_both_orders_photons():
    spectrum = merged(orders(seed=None, lines=LINES[:0]))
    crossing = OPTICS.scale_angstrom / 102.5
    photons = 1e4 * sum(np.interp(crossing, WAVE[row], BLAZE[row]) for row in (2, 3))
    near = abs(spectrum.wavelengths - crossing) < 0.3
    assert spectrum.error[near].max() == pytest.approx(1e4 / np.sqrt(photons), rel=0.07)


@pytest.mark.parametrize("blaze", [True, False])
def test_a_masked_stretch_is_a_gap_alone_and_leaves_no_mark_in_an_overlap(blaze):
    whole = orders(seed=None, blaze=blaze, lines=LINES[:0])
    flux = whole[2].flux.copy()
    flux[500:510] = flux[180:184] = np.nan
    before, after = merged(whole, not blaze), merged([*whole[:2], replace(whole[2], flux=flux), *whole[3:]], not blaze)
    gap = (after.wavelengths > WAVE[2, 499]) & (after.wavelengths < WAVE[2, 510])
    np.testing.assert_array_equal(np.isnan(after.flux + after.error), gap | np.isnan(before.flux))
    assert np.nanmax(abs(after.flux / before.flux - 1)) < 0.004


def test_orders_that_do_not_meet_leave_a_gap():
    spectrum = merged(orders(rows=slice(0, 3, 2)))
    between = (spectrum.wavelengths > WAVE[2, -1]) & (spectrum.wavelengths < WAVE[0, 0])
    assert between.sum() > 300
    np.testing.assert_array_equal(np.isnan(spectrum.flux), between)


def test_without_a_blaze_the_arches_stay_with_no_step_between_them():
    spectrum = merged(orders(seed=None, blaze=False, lines=LINES[:0]), level=True)
    inner = spectrum.flux[500:-500]
    assert (inner.max(), inner.min()) == pytest.approx((1e4, 6500), rel=0.05)
    assert abs(np.diff(inner) / inner[1:]).max() < 0.005


@pytest.mark.parametrize("blaze", [True, False])
def test_the_unit_of_the_flux_changes_nothing_else(blaze):
    counts = orders(blaze=blaze)
    cgs = [replace(each, flux=1e-17 * each.flux, error=1e-17 * each.error) for each in counts]
    np.testing.assert_allclose(merged(cgs, not blaze).flux, 1e-17 * merged(counts, not blaze).flux, rtol=1e-6)


def test_the_last_few_pixels_of_an_order_hardly_count_where_another_covers_them():
    given = [replace(each, error=100 * each.blaze) for each in orders(seed=None, lines=LINES[:0])]
    flux = given[2].flux.copy()
    flux[-4:] *= 0.5
    spectrum = merged([*given[:2], replace(given[2], flux=flux), *given[3:]])
    assert np.nanmax(abs(spectrum.flux / 1e4 - 1)) < 0.01


def test_a_hot_pixel_counts_for_what_its_own_error_is_worth():
    given = orders(seed=None, lines=LINES[:0])
    flux, error = given[2].flux.copy(), given[2].error.copy()
    flux[150], error[150] = flux[150] + 3e4, 3e4
    spectrum = merged([*given[:2], replace(given[2], flux=flux, error=error), *given[3:]])
    assert np.nanmax(abs(spectrum.flux - 1e4) / spectrum.error) < 1.01
    assert spectrum.flux[abs(spectrum.wavelengths - WAVE[2, 150]).argmin()] < 1.5e4


def test_errors_are_estimated_from_the_scatter():
    noise = np.linspace(1, 5, 4000)
    found = error_from_scatter(100 + np.random.default_rng(0).normal(0, noise))
    assert np.median(found / noise) == pytest.approx(1, abs=0.05)
    assert np.isnan(error_from_scatter(np.zeros(500))).all()


def test_the_blaze_comes_back_from_flats_of_a_coloured_lamp():
    colour, rng = 1 + 3 * np.exp(-(((WAVE - 4880) / 110) ** 2)), np.random.default_rng(0)
    flat = rng.poisson(3e4 * BLAZE * colour).astype(float)
    flat[1, 300:310] = np.nan
    flat[2, 500] *= 0.5
    counts = measure_blaze(flat, np.sqrt(flat))
    assert abs(counts / (3e4 * BLAZE * colour) - 1)[:, 20:-20].max() < 0.006
    found = without_colour(counts, WAVE, OPTICS.orders)
    assert abs(found / BLAZE - 1)[1:-1].max() < 0.02


def test_the_blaze_is_nan_where_the_flat_is_faint_or_absent():
    flat = np.tile(1e6 * np.exp(-(np.linspace(-3, 3, 1000) ** 2)), (3, 1)) * [[1], [1e-6], [1]]
    flat[2, :450] = flat[2, 600:620] = flat[2, 700:760] = np.nan
    known = np.isfinite(measure_blaze(flat, np.sqrt(flat + 25)))
    np.testing.assert_allclose(np.flatnonzero(known[0])[[0, -1]], [170, 829], atol=2)  # 2% of the peak
    assert not known[1].any()
    assert np.flatnonzero(known[2])[0] == 450
    assert (known[2, 600:620].all(), known[2, 700:760].any()) == (True, False)


@pytest.mark.parametrize("noise", [0.003, 0.1])
def test_the_continuum_runs_over_absorption_and_under_emission(noise):
    wavelengths, rng = 4500 + 0.05 * np.arange(20000), np.random.default_rng(0)
    true = 100 + 60 * np.sin(wavelengths / 150)
    centres = rng.uniform(4500, 5500, 300)
    lines = np.exp(-0.5 * np.exp(-(((wavelengths[:, None] - centres) / 0.15) ** 2)).sum(axis=1))
    broad = 1 + 3 * np.exp(-(((wavelengths - 4861) / 6) ** 2)) - 0.5 * np.exp(-(((wavelengths - 5200) / 10) ** 2))
    flux = true * (lines * broad + rng.normal(0, noise, len(true)))
    flux[3000:3600] = np.nan
    found = continuum(Spectrum(4500, 0.05, flux, noise * true), 125)
    assert abs(found / true - 1)[np.isfinite(flux)].max() < 0.008 + 0.3 * noise


def test_chips_and_slices_are_joined_and_the_sky_and_another_star_are_not():
    def taken(*groups):
        return of_the_target(groups, grid_for(orders()))

    target, red, blue = orders(), orders(rows=slice(3)), orders(rows=slice(3, None))
    assert taken(red, blue) == {0: 0, 1: 1}
    assert taken(orders(4e3, 1), target) == {0: 1, 1: 1}
    assert taken(orders(1e3, 1), target) == {1: 1}
    assert taken(target, orders(8e3, 1, lines=LINES + 1.1)) == {0: 0}
    assert taken(orders(300, 1, rows=slice(3)), red, blue) == {1: 1, 2: 2}


def test_a_blaze_that_is_out_already_is_noticed():
    given, grid = orders(), grid_for(orders())
    divided = [replace(each, flux=each.flux / each.blaze, error=each.error / each.blaze) for each in given]
    assert (blaze_helps(given, grid), blaze_helps(divided, grid)) == (True, False)
    assert [is_level([replace(o, blaze=None) for o in each], grid) for each in (given, divided)] == [False, True]


def test_a_gap_in_one_of_two_fibres_leaves_no_step():
    bright, faint = orders(seed=None, lines=LINES[:0]), orders(6e3, seed=None, lines=LINES[:0])
    bright[2].flux[450:600] = np.nan
    bright, grid = bright[:-1], grid_for(faint)
    spectrum = merge([*bright, *at_level_of(faint, bright, grid)], grid, level=False)
    assert np.isfinite(spectrum.flux).mean() > 0.999
    assert np.nanmax(abs(spectrum.flux / 1e4 - 1)) < 0.002


@pytest.mark.parametrize("name", ["error", "blaze"])
def test_a_pixel_with_no_error_or_no_blaze_is_left_out(name):
    given = orders(seed=None, lines=LINES[:0])
    given[2].flux[500:510] *= 3
    values = np.where(abs(np.arange(1024) - 504.5) < 5, 0, getattr(given[2], name))
    spectrum = merged([*given[:2], replace(given[2], **{name: values}), *given[3:]])
    assert np.nanmax(abs(spectrum.flux / 1e4 - 1)) < 0.001


def test_the_blaze_of_a_flat_that_was_scaled_to_one_and_of_a_noisy_one():
    rng = np.random.default_rng(0)
    rippled = BLAZE * (1 + 0.02 * np.sin(np.arange(1024) / 35))
    assert np.nanmax(abs(measure_blaze(rippled, BLAZE / 300) / rippled - 1)[:, 20:-20]) < 0.003
    noisy = measure_blaze(BLAZE * rng.normal(1, 0.03, BLAZE.shape), 0.03 * BLAZE)
    assert np.std((noisy / BLAZE)[:, 20:-20]) < 0.0035
