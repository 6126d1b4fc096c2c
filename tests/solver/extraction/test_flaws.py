"""Overscans, saturation, bad columns, masters and the gain, on frames whose truth is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import CCD
from pytest import approx
from scipy.ndimage import rotate

from benchmarks.solver.raw import solved
from calarchive.solver.extraction.appearance import appearance
from calarchive.solver.extraction.defects import has_colour_mosaic, hot_pixel_density, with_bad_columns
from calarchive.solver.extraction.gain import gain_from_flats
from calarchive.solver.extraction.masters import compare_hot_pixels, light_on_orders, master
from calarchive.solver.extraction.offset import find_movement
from calarchive.solver.extraction.pedestal import level, saturated
from calarchive.solver.extraction.sums import extract
from calarchive.solver.model import mask
from calarchive.solver.raw import trace_flat

CLEAN = replace(CCD, hot_pixels=0, cosmic_rays=0, scattered=0)
light = cache(lambda: CLEAN.light(np.full(CLEAN.wavelengths().shape, 5000.0)))


@cache
def traces():
    flat = level(CLEAN.flat())
    return trace_flat(flat, appearance(flat))


def extracted(image, **options):
    return extract(with_bad_columns(level(image), 20), traces(), line_px=2.8, **options)


def places(flags, bit):
    return sorted(set(np.nonzero(flags & bit)[1].tolist()))


def test_a_clean_frame_has_nothing_masked():
    assert not extracted(CLEAN.read_out(light())).mask[:, 4:-2].any()
    assert not extracted(CLEAN.star()).mask[:, 4:-2].any()


def test_dead_and_hot_columns_are_nan_with_their_reason():
    image = CLEAN.read_out(light())
    image[:, 300], image[:, 500:502] = 1000, 1000
    image[120:, 700] += 300
    rows = extracted(image)
    assert places(rows.mask, mask.BAD_COLUMN) == [300, 500, 501, 700]
    assert np.isnan(rows.flux[:, [300, 500, 501]]).all() and np.isnan(rows.error[-1, 700])
    assert np.isfinite(rows.flux[0, 700])


def test_a_cosmic_ray_is_repaired_or_masked_and_a_narrow_emission_line_is_kept():
    spectra = np.full(CLEAN.wavelengths().shape, 5000.0)
    spectra[5, 0] += 1e5 * np.exp(-0.5 * ((np.arange(1024) - 400.2) / (2.2 / 2.355)) ** 2)
    spectra[5, 0, 600] += 2e4  # a track along the order's profile
    image = CLEAN.read_out(CLEAN.light(spectra))
    image[round(CLEAN.centres()[5, 0, 500]), 500] += 3000
    rows, truth = extracted(image), spectra[5, 0] * CLEAN.optics.blaze()[5]
    assert {x: rows.mask[5, x] for x in 2 + np.flatnonzero(rows.mask[5, 2:-2])} == {500: mask.REPAIRED, 600: mask.SPIKE}
    assert rows.flux[5, 397:404] == approx(truth[397:404], rel=0.06)
    assert (rows.flux[5, 500], np.isnan(rows.flux[5, 600])) == (approx(truth[500], rel=0.06), True)
    assert rows.error[5, 500] > 1.1 * rows.error[5, 502]


def test_a_cosmic_ray_in_the_dark_spoils_no_other_column():
    image, dark = CLEAN.read_out(light()), np.zeros(CLEAN.shape, np.float32)
    for row in range(14):
        dark[round(CLEAN.centres()[row, 0, 554]) + 1, 553:556] = 4700
    assert places(extract(level(image, dark=dark), traces()).mask, mask.REPAIRED) == [553, 554, 555]


@pytest.mark.parametrize("told", [False, True])
def test_a_chip_that_saturates_below_its_hottest_pixels(told):
    true = CLEAN.read_out(30 * light()).astype(float)
    image = np.minimum(true, np.random.default_rng(0).normal(40_000, 150, true.shape))
    image[5, ::50] = 60_000
    frame = level(image, ceiling=30_000 if told else None)
    assert frame.bad[true > (30_000 if told else 40_000)].all()
    assert not frame.bad[6:][true[6:] < (30_000 if told else 38_000)].any()
    assert [saturated(np.array([9, top])).tolist() for top in (4095, 4094)] == [[False, True], [False, False]]


def test_a_saturated_pixel_takes_its_neighbours_along_the_order_with_it():
    image = CLEAN.read_out(light())
    image[round(CLEAN.centres()[5, 0, 500]), 500] = 65535
    assert places(extract(level(image), traces()).mask, mask.SATURATED) == [498, 499, 500, 501]


def test_a_bright_order_near_the_edge_is_not_taken_for_the_end_of_an_overscan():
    for margin_px in (12, 20, 30):
        ccd = replace(CLEAN, margin_px=margin_px, smile=0, slope=0, slit_px=8, blur_px=1, closest_px=20)
        ccd = replace(ccd, optics=replace(ccd.optics, distortion=0, m0=7000, scale_angstrom=4e7))
        assert level(ccd.flat()).lit == (0, ccd.shape[0], 0, 1024)
    assert level(replace(CCD, overscan=40, scattered=0.3).flat()).lit[3] == 1024


@pytest.mark.parametrize("degrees", [0.0, 0.1, -0.6])
def test_a_turn_of_the_camera_is_measured_and_followed(degrees):
    frame = level(CLEAN.read_out(rotate(light(), -degrees, reshape=False)))
    movement = find_movement(frame, traces())
    assert (np.degrees(movement.turn_rad), movement.shift_px) == (approx(degrees, abs=0.01), approx(0, abs=0.15))
    flux = extract(frame, movement.applied_to(traces()), movement.shift_px).flux
    assert np.nanmedian((flux / CLEAN.optics.blaze())[:, -80:-20]) == approx(5000, rel=0.04)


def test_an_arc_binned_one_by_eight_is_traced_along_the_other_axis():
    ccd = replace(CLEAN, optics=replace(CCD.optics, fwhm_px=6.0, pixels=2048), closest_px=7, blur_px=2.0)
    image = ccd.arc()
    assert appearance(level(image)).axis == 2
    made = solved(image)
    assert (made.traces.axis, made.answer.solution.orders.tolist()) == (1, ccd.optics.orders.tolist())


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_master_has_the_noise_of_a_mean_and_no_cosmic_rays(count):
    rng = np.random.default_rng(0)
    pattern = 1000 + 500 * (rng.random((200, 200)) < 0.01)
    frames = pattern + rng.normal(0, 10, (count, 200, 200)) + 7 * np.arange(count)[:, None, None]
    frames[1, 50, ::10] += 4000
    miss = master(frames) - pattern
    assert (miss.mean(), miss.std()) == (approx(0, abs=0.6), approx(10 / count**0.5, rel=0.03))
    assert abs(miss).max() < 50
    assert np.ptp(master([pattern % 7 + each * np.arange(200) for each in (1, 1.2)]).mean(axis=0)) == approx(219, abs=1)
    flats = [1000 + each * light() for each in (1.0, 0.5, 2.0)]
    np.testing.assert_allclose(master(flats, by_light=True), flats[0], rtol=1e-3)


def test_hot_pixels_say_whether_a_dark_is_in_a_frame_and_at_what_scale():
    rng, star = np.random.default_rng(0), CLEAN.read_out(light()).astype(float)
    hot = (rng.random(star.shape) < 0.002) * rng.uniform(300, 3000, star.shape)
    dark, usable = rng.normal(1000, 5, star.shape) + hot, np.ones(star.shape, bool)
    found = compare_hot_pixels(dark, star + 2.5 * hot, usable)
    assert (found.present, found.scale, found.spread) == (True, approx(2.5, rel=0.01), approx(0, abs=0.02))
    assert compare_hot_pixels(dark, star + hot * rng.lognormal(0, 0.6, star.shape), usable).spread == approx(
        0.6, abs=0.1
    )
    assert not compare_hot_pixels(dark, star + hot[::-1], usable).present
    assert compare_hot_pixels(dark[:30], star[:30], usable[:30]) is compare_hot_pixels(dark, star, ~usable) is None
    assert hot_pixel_density(level(star + hot), 1650) == approx(0.001, rel=0.25)
    assert hot_pixel_density(level(star + hot + np.roll(hot, 1, axis=1)), 200) == 0


def test_light_in_a_dark_is_measured_whether_it_is_a_continuum_or_lines():
    rng = np.random.default_rng(0)
    dark = rng.normal(1000, 5, CLEAN.shape) + (rng.random(CLEAN.shape) < 0.02) * 900
    none, error = light_on_orders(dark, traces())
    assert (none, error) == (approx(0, abs=0.12), approx(2.05 * 1.5**0.5 / (12 * 341) ** 0.5, rel=0.1))
    assert light_on_orders(dark + 0.1 * light(), traces())[0] == approx(
        0.1 * light_on_orders(light(), traces())[0], rel=0.05
    )
    lines, error = light_on_orders(dark + 0.03 * CLEAN.arc(), traces())
    assert lines > 6 * error
    assert light_on_orders(dark.T, replace(traces(), axis=2)) == light_on_orders(dark, traces())


def test_wide_weak_and_unread_stretches_are_masked():
    image = CLEAN.read_out(light())
    image[:, 200:208], image[:, 600] = 1000, 1000 + 0.8 * (image[:, 600] - 1000.0)
    image[:, 400:403] += 500
    assert places(extracted(image).mask, mask.BAD_COLUMN) == [*range(200, 208), 400, 401, 402, 600]
    image = CLEAN.read_out(light())
    image[round(CLEAN.centres()[2, 0, 500])], image[round(CLEAN.centres()[12, 0, 500]) :] = 1000, 0
    assert (found := extracted(image).mask[:, 500])[[1, 2, 11]].tolist() == [0, mask.BAD_COLUMN, 0]
    assert found[12] & mask.NO_VALUE


def test_saturation_at_a_level_that_varies_over_the_chip_shows_in_the_crests():
    spectra = np.linspace(2e4, 2.5e5, 14)[:, None] * np.ones(1024)
    true, well = (
        CLEAN.read_out(CLEAN.light(spectra)).astype(float),
        np.linspace(26_000, 32_000, CLEAN.shape[0])[:, None],
    )
    image = np.minimum(true, well)
    rows, truth = extracted(image), spectra * CLEAN.optics.blaze()
    assert level(image).bad.sum() < 0.7 * (true > well).sum()
    assert np.nanmax(abs(rows.flux / truth - 1)) < 0.06
    assert 0.2 < np.isfinite(rows.flux).mean() == approx(np.mean(rows.mask & mask.SATURATED == 0), abs=0.01)


@pytest.mark.parametrize("gain", [0.4, 3.0])
def test_the_gain_from_two_flats_makes_the_error_true_though_the_pixels_response_varies(gain):
    response = np.random.default_rng(9).normal(1, 0.05, CLEAN.shape)

    def frame(seed, brightness):
        return np.rint(1000 + gain * (CLEAN.read_out(brightness * light() * response, seed) - 1000.0))

    measured = gain_from_flats(frame(1, 4), frame(2, 4.4))
    assert measured == approx(gain, rel=0.05)
    for given, low, high in ((measured, 0.93, 1.07), (None, 0.3, 0.6)):
        first, second = (extract(level(frame(seed, 2)), traces(), flats_gain=given) for seed in (3, 4))
        assert low < np.nanquantile(abs(first.flux - second.flux) / np.hypot(first.error, second.error), 0.68) < high
    assert gain_from_flats(frame(1, 4), frame(1, 4)) is gain_from_flats(frame(1, 0), frame(2, 0)) is None


def test_a_colour_mosaic_is_told_from_lines_and_from_noise():
    y, x = np.indices(CLEAN.shape) % 2
    for passed in ([1, 0.3, 0.05], [0.1, 1, 0.2]):
        assert has_colour_mosaic(level(CLEAN.read_out(light() * np.choose(y + x, passed))))
    mild = level(CLEAN.read_out(light() * np.choose(y + x, [1, 0.7, 0.6])))
    assert [has_colour_mosaic(mild, stated) for stated in (False, True)] == [False, True]
    assert not any(
        has_colour_mosaic(level(each), True) for each in (CCD.arc(), CCD.star(snr=10), CCD.flat(), CCD.read_out())
    )


@pytest.mark.parametrize("brightness", [1.0, 0.1])
def test_the_wavelengths_stated_error_is_true_on_a_raw_arc(brightness):
    solution = solved(CCD.arc(1, brightness=brightness)).answer.solution
    pulls = abs(solution.wavelengths() - CCD.wavelengths()[:, 0]) / solution.uncertainties()
    assert 0.5 < np.nanquantile(pulls, 0.68) < 1.4


def test_a_cosmic_ray_on_a_tilted_slit_leaves_nothing_in_the_next_column():
    slit = replace(CLEAN, closest_px=20, slit_px=10, tilt=0.01)
    found, image = solved(slit.arc()).traces, slit.read_out(slit.light(np.full(slit.wavelengths().shape, 2000.0)))
    clean, hit = extract(level(image), found, line_px=2.8), image.copy()
    x = np.arange(50, 1000, 20)
    for row in range(14):
        hit[np.rint(slit.centres()[row, 0, x]).astype(int) - 3, x] += 4000
    pulls = (extract(level(hit), found, line_px=2.8).flux - clean.flux) / clean.error
    assert np.nanmean(np.maximum(pulls[:, x - 1], pulls[:, x + 1])) < 0.5
