"""Merging, the blaze and the continuum, against a star that is known at every wavelength."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import binary_dilation
from scipy.optimize import curve_fit

from calarchive.simulation.optics import Spectrograph
from calarchive.solver.spectrum.arches import LEVEL, arch_depth, bent_to_the_star, under_one_envelope, with_arches
from calarchive.solver.spectrum.blaze import measure_blaze, without_colour
from calarchive.solver.spectrum.continuum import continuum
from calarchive.solver.spectrum.fibres import at_level_of, of_the_target
from calarchive.solver.spectrum.merging import Spectrum, merge
from calarchive.solver.spectrum.resampling import Order, error_from_scatter, grid_for, without_padding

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
    return merge(under_one_envelope(given) if level else given, grid_for(given))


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
    found = continuum(Spectrum(4500, 0.05, flux, noise * true))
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
    divided = [replace(each, flux=each.flux / each.blaze, error=each.error / each.blaze) for each in orders()]
    bare = [[replace(o, blaze=None) for o in each] for each in (orders(), divided)]
    assert [arch_depth(each) < LEVEL for each in (orders(), divided, *bare)] == [True, False, False, True]
    assert np.isnan(arch_depth(orders(0.1, blaze=False)))


def test_a_fibre_that_is_scaled_to_another_has_its_error_scaled_too():
    bright, faint, grid = orders(), orders(3e3, seed=1), grid_for(orders())
    spectrum = merge([*bright, *at_level_of(faint, bright, grid)], grid)
    assert np.nanstd((spectrum.flux - 1e4 * star(spectrum.wavelengths)) / spectrum.error) == pytest.approx(1, abs=0.07)


def test_a_gap_in_one_of_two_fibres_leaves_no_step():
    bright, faint = orders(seed=None, lines=LINES[:0]), orders(6e3, seed=None, lines=LINES[:0])
    bright[2].flux[450:600] = np.nan
    bright, grid = bright[:-1], grid_for(faint)
    spectrum = merge([*bright, *at_level_of(faint, bright, grid)], grid)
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


def spoilt_orders(rng, spread):
    """Return orders of one star with noisy ends, spikes and wrong levels; and the same with holes too."""
    whole, holed, pixel = [], [], np.arange(1024)
    for wavelengths in WAVE:
        error = np.full(1024, 10 ** rng.uniform(0.5, 1.5))
        flux = 1000 * rng.uniform(1 - spread, 1 + spread) * star(wavelengths)
        for from_end in (pixel, pixel[::-1]):
            junk = np.exp(-from_end / rng.uniform(10, 60)) * (rng.random() < 0.6)
            error = error * (1 + 10 ** rng.uniform(1, 3) * junk)
            flux = flux + rng.normal(0, 0.3) * error * junk
        flux += rng.normal(0, error)
        flux[rng.integers(0, 1024, 5)] += 10 ** rng.uniform(3, 5, 5)
        whole.append(Order(wavelengths, flux.copy(), error))
        for start in rng.integers(0, 1000, 4):
            flux[start : start + rng.choice([1, 3, 20, 80])] = np.nan
        holed.append(Order(wavelengths, flux, error))
    return whole, holed


def beside(given, wavelengths):
    """Return the flux and the error of each order's two pixels beside each wavelength, as (pixels, wavelengths)."""
    found = []
    for each in given:
        right = np.searchsorted(each.wavelengths, wavelengths).clip(1, 1023)
        pair = np.array([each.flux, each.error])[:, [right - 1, right]]
        covers = (each.wavelengths[0] <= wavelengths) & (wavelengths <= each.wavelengths[-1])
        found.append(
            np.where(covers & np.isfinite(pair).all(axis=(0, 1)), [pair[0], [pair[1].max(axis=0)] * 2], np.nan)
        )
    return np.concatenate(found, axis=1)


@pytest.mark.parametrize("seed", range(12))
def test_a_merge_stays_within_its_orders_and_is_no_noisier_than_the_best(seed):
    spread = 0.1 * (seed % 2)
    whole, holed = spoilt_orders(np.random.default_rng(seed), spread)
    spectrum = merged(holed)
    best = np.fmin.reduce(beside(holed, spectrum.wavelengths)[1])
    np.testing.assert_array_equal(np.isfinite(spectrum.flux), np.isfinite(best))
    # Bringing a low order up to the common level raises its noise and its spikes too.
    raised = (1 + spread) / (1 - spread)
    flux, error = beside(whole, spectrum.wavelengths)
    # At a spike the orders contradict each other, and then the fading end of the best one is not trusted alone.
    at_spike = binary_dilation((flux > 1900).any(axis=0), iterations=3)
    assert np.nanmax((spectrum.error / best)[~at_spike]) < 1.05 * raised
    assert np.nanmedian(spectrum.error / best) < 1
    # A line's core may lie between two pixels, and so up to 7% of the continuum beyond both.
    assert not (spectrum.flux < np.fmin.reduce(flux - 3 * error) - 70).any()
    assert not (spectrum.flux > np.fmax.reduce(np.where(flux > 1900, 1.1 * raised, 1) * flux + 3 * error) + 70).any()


def test_a_noisy_end_that_is_far_too_bright_leaves_the_clean_order_alone():
    given = [Order(each, np.full(1024, 100.0), np.full(1024, 5.0)) for each in WAVE]
    junk = 1 + 300 * np.exp(-np.arange(1024) / 15)
    given[2] = Order(WAVE[2], 100 * junk**0.7, 5 * junk)
    assert np.nanmax(abs(merged(given).flux / 100 - 1)) < 0.126  # the most that a plain weighted mean is off
    given[2].flux[:30], given[2].error[:30] = 0, 4  # the end of an order that a flat has not lit
    assert np.nanmin(merged(given).flux) > 100 - 1.1 * 5


def test_a_hole_in_one_of_two_unequal_orders_leaves_no_step_and_the_mismatch_is_measured():
    given = orders(seed=None, lines=LINES[:0])
    given[2] = replace(given[2], flux=1.1 * given[2].flux)
    before = merged(given)
    given[2].flux[150:165] = np.nan
    after = merged(given)
    assert np.nanmax(abs(after.flux / before.flux - 1)) < 0.012
    at, share = before.mismatch.T
    inside = (at > WAVE[2, 0]) & (at < WAVE[2, -1])
    assert (np.median(share[inside]), share[~inside].max()) == pytest.approx((0.095, 0), abs=0.01)


def test_gaps_are_listed():
    flux = np.ones(100)
    flux[10:12] = flux[50:70] = np.nan
    spectrum = Spectrum(5000, 0.5, flux, flux)
    assert (spectrum.gaps(), spectrum.gaps(2)) == ([(5005, 5005.5), (5025, 5034.5)], [(5025, 5034.5)])


def test_what_a_pipeline_filled_in_is_no_flux():
    flux = np.random.default_rng(0).normal(100, 5, (2, 200)).astype(np.float32)
    flux[0, 180:], flux[0, 50], flux[1, :10], flux[1, 90:92] = np.linspace(100, -3e4, 20), 0, 1, 0
    lost = np.isnan(without_padding(flux.astype(float)))
    assert [np.flatnonzero(each).tolist() for each in lost] == [[*range(181, 200)], [*range(9), 90, 91]]


WIDE = Spectrograph(m0=60, rows=21, pixels=1024, scale_angstrom=4.6e5, ranges_per_row=1.5)


def with_a_broad_line(width_angstrom, fwhm_angstrom, centre, power=1.0):
    """Return orders of a star with a line of that equivalent width, and the star's normalised flux as a function."""
    sigma, wave, rng = fwhm_angstrom / 2.355, WIDE.wavelengths(), np.random.default_rng(0)
    narrow = rng.uniform(wave.min(), wave.max(), 250)
    narrow = narrow[abs(narrow - centre) > 3 * fwhm_angstrom]

    def light(at):
        broad = width_angstrom / sigma / np.sqrt(2 * np.pi) * np.exp(-(((at - centre) / sigma) ** 2) / 2)
        return (1 + broad) * np.exp(-0.4 * np.exp(-(((at[..., None] - narrow) / 0.3) ** 2)).sum(axis=-1))

    clean = 2e4 * (wave / 6500) ** -3 * (1 + 0.1 * np.sin(wave / 250)) * light(wave) * WIDE.blaze() ** power
    error = np.sqrt(clean + 25)
    return [Order(*each) for each in zip(wave, rng.normal(clean, error), error, WIDE.blaze(), strict=True)], light


@pytest.mark.parametrize("has_flats", [True, False])
@pytest.mark.parametrize("centre", [4.6e5 / 70, 4.6e5 / 70.5])
@pytest.mark.parametrize(("width", "fwhm"), [(15, 8), (15, 30), (-12, 20), (60, 20)])
def test_normalising_keeps_the_equivalent_width_of_a_broad_line(has_flats, centre, width, fwhm):
    given, light = with_a_broad_line(width, fwhm, centre)
    spectrum = merged(given if has_flats else with_arches([replace(each, blaze=None) for each in given]))
    flux, near = spectrum.flux / continuum(spectrum), abs(spectrum.wavelengths - centre) < 1.5 * fwhm
    assert np.sum(flux[near] - 1) * spectrum.step == pytest.approx(width, rel=0.05)
    assert (
        abs(np.nanmedian((flux / light(spectrum.wavelengths))[500:-500][:12000].reshape(-1, 200), axis=1) - 1).max()
        < 0.025
    )


@pytest.mark.parametrize("turn", [1, -1])
def test_the_continuum_follows_a_spectrum_that_turns_at_its_end(turn):
    wavelengths = 5700 + 0.05 * np.arange(20000)
    true = 100 + 25 * np.exp(-(((wavelengths - 5820) / 70) ** 2)) + 60 * np.exp((5700 - wavelengths) / 30)
    flux = np.random.default_rng(0).normal(true, 1)[::turn]
    assert abs(continuum(Spectrum(5700, 0.05, flux, np.ones(20000)))[::turn] / true - 1).max() < 0.2


@pytest.mark.parametrize("end", [6600, 6595, 6585])
def test_an_emission_line_near_the_end_is_kept(end):
    wavelengths = np.arange(5800, end, 0.05)
    flux = np.random.default_rng(0).normal(100 + 200 * np.exp(-(((wavelengths - 6564.6) / 3) ** 2) / 2), 1)
    assert abs(continuum(Spectrum(5800, 0.05, flux, np.ones(len(flux)))) - 100).max() < 2


def test_a_continuum_does_not_depend_on_the_stated_errors_and_noise_has_none():
    noise = np.random.default_rng(0).normal(0, 10, 20000)
    for stated in (3.0, 10.0, 18.0):
        found = continuum(Spectrum(4500, 0.05, 100 + noise, np.full(20000, stated)))
        assert abs(found / 100 - 1).max() < 0.03
    flux = noise + np.where(np.arange(20000) % 500 < 5, 1e4, 1)
    assert np.isnan(continuum(Spectrum(4500, 0.05, flux, np.full(20000, 10.0)))).all()


@pytest.mark.parametrize("power", [1, 1.06])
def test_a_bend_that_all_orders_share_is_taken_for_the_blazes(power):
    given, light = with_a_broad_line(-12, 20, 6564, power)
    bent, found = bent_to_the_star(given)
    assert found == pytest.approx(power, abs=0.008)
    spectrum = merged(bent)
    at = spectrum.wavelengths
    ratio = spectrum.flux / (2e4 * (at / 6500) ** -3 * (1 + 0.1 * np.sin(at / 250)) * light(at))
    assert np.ptp(np.median(ratio[500:12500].reshape(-1, 200), axis=1)) < 0.012
