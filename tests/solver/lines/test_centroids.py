import numpy as np
import pytest
from scipy.special import erf

from calarchive.solver import Peaks, SolveError, find_peaks

ROWS, PIXELS = 6, 3000


def comb(fwhm, height=3000.0, seed=0, box=0.0):
    """Lines at known places, integrated over the pixels."""
    rng = np.random.default_rng(seed)
    centres = np.arange(60, PIXELS - 60, 9 * fwhm)[None] + rng.uniform(-2, 2, (ROWS, 1))
    centres = centres + rng.uniform(-1, 1, centres.shape)
    distance = np.arange(PIXELS) - centres[..., None]
    half, sigma = max(box * fwhm, 1) / 2, (0.15 if box else 1) * fwhm / 2.355
    light = (erf((distance + half) / sigma / 2**0.5) - erf((distance - half) / sigma / 2**0.5)).sum(axis=1)
    return centres, rng.poisson(100 + height * light / light.max()).astype(float)


def misses(peaks, centres):
    """For each true line, the nearest peak's offset and index."""
    offset = (peaks.row * 1e5 + peaks.pixel) - (np.arange(ROWS)[:, None] * 1e5 + centres).ravel()[:, None]
    index = abs(offset).argmin(axis=1)
    return offset[np.arange(len(index)), index], index


@pytest.mark.parametrize("fwhm", [1.8, 3, 7, 18])
def test_centroids_and_their_errors_at_any_width(fwhm):
    centres, flux = comb(fwhm)
    peaks = find_peaks(flux)
    offset, index = misses(peaks, centres)
    assert abs(offset).max() < 0.05 * fwhm
    assert 0.7 < np.std(offset / peaks.pixel_err[index]) < 1.4
    assert np.median(peaks.fwhm_px[index]) == pytest.approx(fwhm, rel=0.12)


def test_flat_topped_lines_are_found_once_and_centred():
    centres, flux = comb(10, box=1.0)
    peaks = find_peaks(flux)
    assert (peaks.snr > 10).sum() == centres.size
    assert np.std(misses(peaks, centres)[0]) < 0.05


def test_saturated_lines_keep_their_centres():
    centres, flux = comb(4, height=1e5)
    assert np.quantile(abs(misses(find_peaks(np.minimum(flux, 5e4)), centres)[0]), 0.95) < 0.1


def test_cosmic_rays_are_not_lines():
    centres, flux = comb(3.5)
    rng = np.random.default_rng(1)
    flux[rng.integers(ROWS, size=120), rng.integers(PIXELS, size=120)] += rng.uniform(2e3, 5e4, 120)
    peaks = find_peaks(flux)
    bright = peaks[peaks.snr > 20]
    assert abs(bright.pixel[:, None] - centres[bright.row]).min(axis=1).max() < 1
    assert np.mean(abs(misses(peaks, centres)[0]) < 0.1) > 0.93


def test_padding_noisy_ends_and_a_wavy_background_add_no_bright_lines():
    centres, flux = comb(3.5)
    flux += 600 * np.sin(np.arange(PIXELS) / 70) + 1000
    flux[:, :300] += np.random.default_rng(2).normal(0, 1, (ROWS, 300)) * np.geomspace(3e4, 10, 300)
    flux[:, -40:], flux[0, -90:] = 0, np.nan
    peaks = find_peaks(flux)
    bright = peaks[peaks.snr > 10]
    assert abs(bright.pixel[:, None] - centres[bright.row]).min(axis=1).max() < 1
    clear = ((centres > 300) & (centres < PIXELS - 100)).ravel()
    assert abs(misses(peaks, centres)[0][clear]).max() < 0.15


def test_a_close_neighbour_does_not_pull_a_centroid():
    centres, flux = comb(4)
    peaks = find_peaks(flux + 0.7 * np.roll(flux, 6, axis=1))
    assert abs(np.median(misses(peaks, centres)[0])) < 0.06


def test_the_mask_the_errors_and_the_blaze_are_used():
    centres, flux = comb(3)
    mask = np.zeros(flux.shape, bool)
    mask[2, 1000:2000] = True
    plain = find_peaks(flux, error=np.sqrt(flux))
    given = find_peaks(flux, error=2 * np.sqrt(flux), mask=mask, blaze=np.full(flux.shape, 0.5))
    assert not ((given.row == 2) & (given.pixel > 1000) & (given.pixel < 2000)).any()
    assert np.median(given.pixel_err) == pytest.approx(2 * np.median(plain.pixel_err), rel=0.05)
    assert np.median(given.flux) == pytest.approx(2 * np.median(plain.flux), rel=0.05)
    offset, index = misses(plain, centres)
    assert np.std(offset / plain.pixel_err[index]) == pytest.approx(1, abs=0.15)


def test_absorption_lines_are_refused_at_once():
    with pytest.raises(SolveError, match="absorption"):
        find_peaks(5000 - comb(4)[1])


@pytest.mark.parametrize("flux", [np.zeros((3, 200)), np.full((3, 200), np.nan), np.ones((1, 16))])
def test_blank_spectra_have_no_peaks(flux):
    assert len(find_peaks(flux)) == 0


@pytest.mark.parametrize(("row", "pixel"), [([0.5], [1]), ([-1], [1]), ([0], [np.nan]), ([0, 1], [1]), ([], [])])
def test_a_bad_table_is_an_error(row, pixel):
    with pytest.raises(ValueError, match="row"):
        Peaks.from_table(row, pixel)
