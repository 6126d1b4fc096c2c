"""These tests take the steps of an extraction one by one, on small images whose light is known."""

from dataclasses import replace

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.background import between_orders
from calarchive.solver.extraction.fit import OrderFit
from calarchive.solver.extraction.profile import corrected, usual_shape
from calarchive.solver.extraction.rows import extract
from calarchive.solver.extraction.strips import cut_strip
from calarchive.solver.model.mask import BAD_COLUMN, OFF_CHIP, REPAIRED, SATURATED, SPIKE
from calarchive.solver.model.traces import Traces

Y, X = np.indices((21, 40))
PROFILE = np.array([1, 4, 6, 4, 1]) / 16


def strip_of(image, centre=10.0, tilt=0.0, half_width=2.5, pivot_px=0.0):
    ones = np.ones(image.data.shape[1])
    return cut_strip(image, centre * ones, tilt * ones, half_width, pivot_px)


def blank(lit=None):
    return Image.of(np.ones(Y.shape), lit=lit, unlit=True)


def test_a_strip_holds_the_share_of_each_pixel_that_is_inside_the_aperture():
    strip = strip_of(blank(), centre=9.75, half_width=1.5)
    assert strip.values(100 * Y + X)[:, 7].tolist() == [807, 907, 1007, 1107, 1207]
    assert strip.across[:, 7].tolist() == [-1.75, -0.75, 0.25, 1.25, 2.25]
    assert strip.aperture[:, 7].tolist() == [0.25, 1, 1, 0.75, 0]
    assert not strip.mask.any() and not strip.lost.any()


@pytest.mark.parametrize(("y", "lost"), [(12, [6, 7, 8]), (13, [])])
def test_a_saturated_pixel_in_the_aperture_loses_three_columns_and_a_bad_one_none(y, lost):
    image = blank()
    image.mask[y, 7], image.mask[10, 20] = SATURATED, BAD_COLUMN
    assert np.flatnonzero(strip_of(image).lost).tolist() == lost


@pytest.mark.parametrize(("centre", "lost"), [(5.6, 0), (5.4, OFF_CHIP), (13.4, 0), (13.6, OFF_CHIP)])
def test_a_column_is_lost_if_more_than_the_aperture_s_last_pixel_is_off_the_chip(centre, lost):
    strip = strip_of(blank((5, 15, 3, 36)), centre)
    assert strip.lost.tolist() == [OFF_CHIP] * 3 + [lost] * 33 + [OFF_CHIP] * 4
    assert (strip.mask[:, 20] == OFF_CHIP).sum() == 2


@pytest.mark.parametrize(("tilt", "pivot_px"), [(0.3, 0), (-0.45, 0), (0.2, 1.5)])
def test_a_tilted_line_is_stood_upright_about_its_pivot(tilt, pivot_px):
    line = np.exp(-((X - 20 - tilt * (Y - 10 + pivot_px)) ** 2) / 8)
    upright = strip_of(blank(), tilt=tilt, pivot_px=pivot_px).values(1 + line)
    assert abs(upright - 1 - np.exp(-((X[0] - 20) ** 2) / 8)).max() < 0.012


def test_the_three_columns_at_each_end_of_a_tilted_order_are_lost():
    assert np.flatnonzero(strip_of(blank(), tilt=0.1).lost).tolist() == [0, 1, 2, 37, 38, 39]


def background(light, sigma=2.0, masked=None):
    """Return the background under orders at y = 15, 30 and 45, on a frame of 60 by 960."""
    data = light + np.random.default_rng(6).normal(0, sigma, (60, 960))
    for y in (15, 30, 45):
        data[y - 3 : y + 4] += 5000
    image = Image.of(data, unlit=True)
    if masked is not None:
        image.mask[masked] = BAD_COLUMN
    return between_orders(image, np.array([[15.0], [30], [45]]) * np.ones(960), np.full(3, 3.0))


def test_the_background_follows_the_light_along_the_orders_and_knows_the_noise():
    light = 100 + 0.1 * np.arange(960)
    found = background(light)
    assert abs(found.level - light)[:, 50:-50].max() < 0.3
    assert found.variance.mean() == pytest.approx(4, rel=0.04)


@pytest.mark.parametrize("gap", [slice(0, 12), slice(19, 27), slice(34, 42), slice(49, 60)])
def test_of_two_unlike_gaps_the_lower_is_the_background(gap):
    light = np.full((60, 960), 100.0)
    light[gap] += 20
    assert abs(background(light).level - 100).max() < 0.3


def test_a_frame_without_noise_has_its_exact_background_and_a_tiny_variance():
    found = background(100.0, sigma=0)
    assert (found.level == 100).all() and 0 < found.variance.min() <= found.variance.max() < 1e-6


def test_hot_pixels_raise_neither_the_background_nor_its_noise():
    light = np.full((60, 960), 100.0)
    light[:, 7::40] += 60
    found = background(light)
    assert (found.level.mean(), found.variance.mean()) == pytest.approx((100, 4), abs=0.2)


def test_masked_pixels_are_left_out_of_the_background_even_if_they_are_most():
    is_bad = np.broadcast_to(np.arange(960) % 12 > 3, (60, 960))
    assert abs(background(100.0 + 50 * is_bad, masked=is_bad).level - 100).max() < 0.5


def test_a_narrow_aperture_starts_with_a_gaussian_and_a_wide_one_with_a_flat_top():
    assert np.diff(np.log(usual_shape(np.arange(-2.0, 3), 2.5)), 3) == pytest.approx([0, 0], abs=1e-6)
    assert usual_shape(np.array([0, -3.0, 3, -10, 10]), 10) == pytest.approx([1, 1, 1, 0, 0], abs=0.01)


@pytest.mark.parametrize(("variance", "share"), [(1e-6, 1.0), (1e12, 0.0)])
def test_a_profile_is_corrected_stretch_by_stretch_as_far_as_the_light_measures_it(variance, share):
    ones = np.ones((5, 384))
    guess, across = PROFILE[:, None] * ones, np.arange(-2.0, 3)[:, None] * ones
    wrong = np.outer([0.02, -0.01, 0, 0.03, -0.04], np.repeat([1, -2], 192))
    found = corrected(guess, across, 100 * wrong, 100 * ones[0], 100 * ones / variance, variance * ones, True)
    assert found == pytest.approx(guess + share * wrong, abs=1e-4)


def fitted(flux, added=None, bad=(), floor=4.0, gain=0.0):
    """Fit an order of a known profile over a background of 50 counts. `added` is the counts to add, by pixel."""
    data = np.full(Y.shape, 50.0)
    data[8:13] += PROFILE[:, None] * flux
    for pixel, counts in (added or {}).items():
        data[pixel] += counts
    image = Image.of(data, unlit=True)
    for pixel in bad:
        image.mask[pixel] = BAD_COLUMN
    shape = 3 * np.pad(PROFILE, 1)[:, None] * np.ones(40)
    return OrderFit(strip_of(image), image.data, np.full(40, 50.0), np.full(40, floor), gain, shape).finish(gain)


@pytest.mark.parametrize(("floor", "gain", "variance"), [(4, 0, 4 / (PROFILE**2).sum()), (1e-4, 2, 2 * 1600)])
def test_the_error_is_that_of_the_read_noise_or_of_the_photons(floor, gain, variance):
    found = fitted(1600, floor=floor, gain=gain)
    assert found.flux == pytest.approx(1600, rel=1e-5) and found.error**2 == pytest.approx(variance, rel=1e-4)
    assert not found.mask.any()


@pytest.mark.parametrize("y", [8, 9, 10])
@pytest.mark.parametrize(("sigma", "is_outlier"), [(4.8, False), (5.2, True), (-4.8, False), (-5.2, True)])
def test_a_pixel_is_left_out_if_it_is_five_sigma_off_the_fit_to_the_others(y, sigma, is_outlier):
    share, total = PROFILE[y - 8], (PROFILE**2).sum()
    counts = sigma * 2 * np.sqrt(1 + share**2 / (total - share**2))
    found, pull = fitted(0, {(y, 20): counts}), counts * share / total
    assert found.mask.tolist() == [REPAIRED * (is_outlier and x == 20) for x in range(40)]
    assert (found.flux[20], found.removed[20]) == pytest.approx((0, pull) if is_outlier else (pull, 0), abs=1e-3)


@pytest.mark.parametrize(("share", "mask"), [(0.018, 0), (0.023, REPAIRED)])
def test_a_bright_order_may_be_off_its_profile_by_two_percent_of_the_peak(share, mask):
    assert fitted(160_000, {(8, 20): share * 60_000}).mask[20] == mask


@pytest.mark.parametrize(("rows", "mask"), [((9, 11), REPAIRED), ((8, 9, 10), REPAIRED), ((8, 9, 10, 12), BAD_COLUMN)])
def test_a_column_is_repaired_only_from_three_tenths_of_its_light(rows, mask):
    pixels = [(y, 20) for y in rows]
    found = fitted(1600, dict.fromkeys(pixels, 900), pixels)
    assert found.mask[19:22].tolist() == [0, mask, 0] and found.flux[20] == pytest.approx(1600)


def test_a_cosmic_ray_of_two_pixels_is_taken_out():
    found = fitted(1600, {(8, 20): 3000, (12, 20): 1000})
    assert found.mask[20] == REPAIRED and found.flux[20] == pytest.approx(1600)


def frame(flux, shift_px=0.0, sigma=1.2, count=3):
    """Return an image with orders of this flux, 14 pixels apart and with a noise of 2, and their traces."""
    heights, high, flux = 14.0 * np.arange(1, count + 1), 14 * count + 15, flux * np.ones((count, 200))
    profile = np.exp(-((np.arange(high)[:, None] - heights - shift_px) ** 2) / (2 * sigma**2))
    data = profile / profile.sum(axis=0) @ flux + np.random.default_rng(7).normal(100, 2, (high, 200))
    traces = Traces(
        1,
        (high, 200),
        np.c_[heights, np.zeros((count, 6))],
        np.full(count, 4.0),
        np.zeros((count, 3)),
        (0, high, 0, 200),
    )
    return Image.of(data, unlit=True), traces


@pytest.mark.parametrize("shift_px", [0, 3.4, -3.4])
def test_the_apertures_follow_a_shift(shift_px):
    flux = np.array([[1000], [2000], [3000]])
    rows = extract(*frame(flux, shift_px), shift_px)
    assert rows.flux.mean(axis=1, keepdims=True) == pytest.approx(flux, rel=3e-3)
    assert rows[np.array([2])].flux.mean() == pytest.approx(3000, rel=3e-3)


def test_an_order_without_light_has_only_the_noise_of_the_star_s_place_in_the_slit():
    image, traces = frame(np.array([[5000], [0], *[[5000]] * 7]), 2.5, sigma=0.9, count=9)
    rows = extract(image, replace(traces, slit=True, half_width=np.full(9, 5.0)))
    assert rows.flux[0].mean() == pytest.approx(5000, rel=3e-3)
    assert rows.flux[1].std() == pytest.approx(2 * np.sqrt(2 * np.sqrt(np.pi) * 0.9), rel=0.15)


@pytest.mark.parametrize(
    ("feature", "line_px", "is_spike"),
    [
        *(([0, 600, 0], 1.9, True), ([0, -600, 0], 1.9, True), ([0, 600, 0], 1.8, False)),
        *(([0, 220, 0], 3, True), ([0, 150, 0], 3, False), ([400, 2000, 0], 3, True), ([0, 2000, 520], 3, False)),
    ],
)
def test_a_feature_far_narrower_than_a_line_is_masked(feature, line_px, is_spike):
    flux = np.full((3, 200), 2000.0)
    flux[1, 99:102] += feature
    rows = extract(*frame(flux), line_px=line_px)
    assert np.argwhere(rows.mask == SPIKE).tolist() == [[1, 100]] * is_spike
    assert np.isnan(rows.flux).sum() == np.isnan(rows.error).sum() == is_spike


def test_only_strong_outliers_count_as_strikes_and_their_columns_keep_a_flux():
    image, traces = frame(0)
    image.data[28, [50, 100, 150]] += 500, 500, 20
    rows = extract(image, traces)
    assert np.argwhere(rows.mask == REPAIRED).tolist() == [[1, 50], [1, 100], [1, 150]]
    assert rows.struck_share == pytest.approx(2 / 600) and abs(rows.flux[1, [50, 100, 150]]).max() < 20


def test_a_faint_frame_takes_the_noise_of_a_warm_pixel_from_the_flats_gain():
    image, traces = frame(0)
    variance = np.zeros(image.data.shape, np.float32)
    variance[:, 100] = 24
    error = extract(replace(image, variance=variance), traces, flats_gain=0.5).error
    assert error[:, 100] / np.median(error, axis=1) == pytest.approx(np.sqrt((4 + 0.5 * 24) / 4), rel=0.08)
