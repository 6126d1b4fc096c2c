"""These tests check how the extraction of a whole frame chooses its apertures, its gain and its brightest rows."""

from dataclasses import replace

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.background import Background
from calarchive.solver.extraction.rows import Rows, _brightest, _is_narrow, extract
from calarchive.solver.model.mask import BAD_COLUMN, REPAIRED, SATURATED
from calarchive.solver.model.traces import Traces

HEIGHTS = np.array([15, 35, 55])
Y, X = np.indices((70, 100))


def traces(heights=HEIGHTS, half_width=3.5, tilt=0.0, shape=Y.shape):
    ones = np.ones(len(heights))
    lit = 0, shape[0], 0, shape[1]
    return Traces(1, shape, np.outer(heights, np.eye(7)[0]), half_width * ones, np.outer(ones, [tilt, 0, 0]), lit)


def profile(shift_px=0.0, wide=100):
    return np.exp(-((Y[:, :1] % 20 - 15 - shift_px) ** 2) / 4.5) / np.sqrt(4.5 * np.pi) * np.ones(wide)


def noisy(light, sigma=2.0):
    return Image.of(light + np.random.default_rng(4).normal(100, sigma, light.shape), unlit=True)


@pytest.mark.parametrize(
    ("heights", "half_width", "reach"),
    [
        ([15, 35, 55], 3.4, [4, 4, 4]),
        ([15, 21, 55], 2.6, [3, 3, 4]),
        ([15, 49, 55], 2.6, [4, 3, 3]),
        ([15, 19, 55], 2.6, [3, 3, 4]),
    ],
)
def test_the_fit_reaches_a_pixel_past_the_aperture_where_there_is_room(heights, half_width, reach):
    image = noisy(0.0 * Y)
    for row, height in enumerate(heights):
        for off in range(1, 7):
            image.mask[height - off, 30 * row + 4 * off] = SATURATED
    mask = extract(image, traces(heights, half_width)).mask
    assert [int((mask[row, 30 * row + 4 :: 4][:6] == SATURATED).sum()) for row in range(3)] == reach


def test_by_default_the_apertures_stay_on_the_traces_and_no_narrow_line_is_masked():
    rows = extract(noisy(profile() * (2000 + 900 * (X == 50))), traces(half_width=1.5))
    assert not rows.mask.any()
    assert np.median(rows.flux) == pytest.approx(2000 * 0.911, rel=0.01)  # the share of a Gaussian in five pixels


@pytest.mark.parametrize(("slit", "line_x"), [(True, 50), (False, 50.6)])
def test_a_star_that_moved_along_a_tilted_slit_keeps_the_arc_s_wavelengths(slit, line_x):
    image = noisy(profile(2) * 9000 * np.exp(-((X - 50 - 0.3 * (Y % 20 - 15)) ** 2) / 8))
    before = image.data.copy()
    image.data[37, 20] = before[37, 20] = 900
    flux = extract(image, replace(traces(tilt=0.3), slit=slit), 2.0).flux[:, 43:59]
    assert flux @ np.arange(43, 59) / flux.sum(axis=1) == pytest.approx(line_x, abs=0.03)
    assert np.array_equal(image.data, before)


@pytest.mark.parametrize(("flats_gain", "gain"), [(None, 3), (8, 3), (0.5, 0.5)])
def test_the_error_follows_the_lower_of_the_frame_s_gain_and_the_flats(flats_gain, gain):
    light = 3.0 * np.random.default_rng(5).poisson(10_000 * profile(wide=600))
    error = extract(noisy(light), traces(shape=light.shape), flats_gain=flats_gain).error
    assert np.median(error) ** 2 / 30_000 == pytest.approx(gain, rel=0.15)


def test_the_read_noise_is_not_taken_for_photons():
    light = 3.0 * np.random.default_rng(5).poisson(2000 * profile(wide=900))
    both, read = (
        np.median(extract(noisy(light, 60), traces(shape=light.shape), flats_gain=each).error) ** 2
        for each in (9, 1e-6)
    )
    assert (both - read) / 6000 == pytest.approx(3 * 1.15, rel=0.3)


@pytest.mark.parametrize(("flats_gain", "noise"), [(None, 0.1), (0.5, 0.5), (3, 3)])
def test_a_pixel_s_noise_is_at_least_one_electron_if_the_gain_is_known(flats_gain, noise):
    error = extract(noisy(0.0 * Y, 0.1), traces(), flats_gain=flats_gain).error
    # A Gaussian of FWHM 4 pixels has the noise of 6 pixels.
    assert np.median(error) == pytest.approx(noise * np.sqrt(6), rel=0.25)


def test_a_faint_frame_without_flats_has_one_count_for_each_electron():
    variance = np.float32(12) * (X == 50)
    error = extract(replace(noisy(0.0 * Y), variance=variance), traces()).error
    assert error[:, 50] / np.median(error, axis=1) == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize(("sigma", "share"), [(9.5, 0), (10.5, 1 / 300)])
def test_an_outlier_is_strong_if_it_added_ten_times_the_error(sigma, share):
    image = Image.of(100.0 + 0 * Y, unlit=True)
    # The middle pixel has a weight of √2, and without it the flux has 2.96 times the noise of a pixel.
    image.data[35, 50] += sigma * 2.96 / np.sqrt(2)
    rows = extract(image, traces(), flats_gain=1)
    assert rows.mask[1, 50] == REPAIRED and rows.struck_share == pytest.approx(share)
    assert rows[np.array([0])].struck_share == rows.struck_share


def test_rows_that_were_not_extracted_here_have_no_strikes():
    assert not Rows(*np.zeros((3, 1, 1))).struck_share


@pytest.mark.parametrize("spoiled", ["background", "mask", "off the chip", "a few lines", "outside the lit part"])
def test_the_eight_brightest_rows_are_judged_by_their_own_good_light(spoiled):
    data, level = np.repeat(100.0 + np.arange(12)[:, None], 200, axis=1), np.zeros((10, 200))
    centre = np.repeat(1.2 + np.arange(10)[:, None], 200, axis=1)
    image = Image.of(data, lit=(1, 11, 60, 140), unlit=True)
    if spoiled == "background":
        level[9] = 50
    elif spoiled == "mask":
        image.mask[10] = BAD_COLUMN
    elif spoiled == "off the chip":
        centre[9] = 11.1
    else:
        image.data[10] = 0
        image.data[10, np.r_[60:76] if spoiled == "a few lines" else np.r_[:60, 140:200]] = 9000
    assert _brightest(image, centre, Background(level, level)) == list(range(1, 9))


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(
    ("flux", "is_spike"),
    [
        *(([0, 0, 10.1, 0, 0], True), ([0, 0, 9.9, 0, 0], False)),  # five times the error of 2
        *(([900, 0, 1000, 0, 1100], False), ([900, 0, 1191, 0, 1100], True), ([900, 0, 1189, 0, 1100], False)),
        *(([0, 29, 129, 0, 0], True), ([0, 31, 131, 0, 0], False), ([20, 39, 139, 0, 0], True)),
        *(([-500, -500, -451, -500, -500], False), ([-500, -500, -449, -500, -500], True)),
    ],
)
def test_a_spike_stands_five_sigma_and_eight_percent_above_two_columns_each_way(flux, is_spike, turn):
    assert _is_narrow(np.array([flux[::turn]], float), np.full((1, 5), 2.0))[0, 2] == is_spike


def test_the_weights_follow_the_frame_s_own_noise_though_the_flats_gain_is_lower():
    light = 20.0 * np.random.default_rng(5).poisson(1000 * profile(wide=300))
    own, lower = (extract(noisy(light), traces(shape=light.shape), flats_gain=each) for each in (None, 0.1))
    assert lower.flux == pytest.approx(own.flux, rel=2e-3) and np.array_equal(lower.mask, own.mask)
