"""These tests put outliers into an order of known profile, and check which are left out and what flux remains."""

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.fit import OrderFit
from calarchive.solver.extraction.strips import cut_strip
from calarchive.solver.model.mask import BAD_COLUMN, NO_VALUE, OFF_CHIP, REPAIRED, SATURATED, SPIKE

PROFILE = np.array([1, 4, 6, 4, 1]) / 16
PEAK = 6 / 16


def fit_of(flux, added=(), masked=(), profile=PROFILE, tilt=0.0, floor=4.0, gain=0.0, half_width=None):
    """Return the fit of an order of 100 columns along y = 15. `added` and `masked` are pairs of pixels and a value."""
    data, ones, reach = np.full((31, 100), 50.0), np.ones(100), len(profile) // 2
    data[15 - reach : 16 + reach] += np.outer(profile, flux * ones)
    for pixels, counts in added:
        data[pixels] += counts
    image = Image.of(data, unlit=True)
    for pixels, reason in masked:
        image.mask[pixels] = reason
    strip = cut_strip(image, 15 * ones, tilt * ones, half_width or reach + 0.5, 0.0)
    shape = np.outer(np.pad(profile, (len(strip.across) - len(profile)) // 2), ones)
    return OrderFit(strip, image.data, 50 * ones, floor * ones, gain, shape)


def fitted(*given, gain=0.0, **named):
    return fit_of(*given, gain=gain, **named).finish(gain)


def flat_top(rows):
    return np.full(rows, 1 / rows)


@pytest.mark.parametrize(("snr", "mask"), [(30.5, REPAIRED), (29.5, 0)])
def test_the_profile_is_trusted_to_two_percent_only_if_columns_with_an_snr_of_30_have_shown_it(snr, mask):
    assert fitted(2 * snr / PEAK, [((13, 50), 14)]).mask[50] == mask


@pytest.mark.parametrize(("usable", "mask"), [(20, REPAIRED), (19, 0)])
def test_it_takes_twenty_bright_columns_to_measure_the_profile_s_error(usable, mask):
    flux = np.where(np.arange(100) < usable, 160_000, 2 * 29.5 / PEAK)
    assert fitted(flux, [((13, 70), 14)]).mask[70] == mask


@pytest.mark.parametrize(("share", "mask"), [(0.11, 0), (0.13, REPAIRED)])
def test_a_profile_whose_error_is_not_measured_may_be_off_by_twelve_percent(share, mask):
    assert fitted(160_000, [((13, 10), share * 60_000)], [(np.s_[15, 18:], SATURATED)]).mask[10] == mask


@pytest.mark.parametrize(("columns", "usual", "allowed"), [(14, 0.1, 0.2), (7, 0.1, 0.12), (4, 0.04, 0.08)])
@pytest.mark.parametrize(("times", "mask"), [(0.93, 0), (1.07, REPAIRED)])
def test_a_pixel_may_be_off_by_twice_a_common_misfit_or_by_twice_a_rare_one_up_to_twelve_percent(
    columns, usual, allowed, times, mask
):
    # What is added to one wing and taken from the other leaves the flux as it was.
    added = [((13, np.s_[:columns]), usual * 60_000), ((17, np.s_[:columns]), -usual * 60_000)]
    assert fitted(160_000, [*added, ((13, 50), times * allowed * 60_000)]).mask[50] == mask


@pytest.mark.parametrize("height", [8000, -8000])
@pytest.mark.parametrize(
    ("x", "share", "mask"), [(45, 0.38, 0), (45, 0.42, REPAIRED), (50, 0.38, 0), (51, 0.38, REPAIRED)]
)
def test_in_a_line_and_next_to_it_a_pixel_may_be_off_by_four_tenths_of_the_line(height, x, share, mask):
    flux = np.full(100, 16_000.0)
    flux[40:50] += height
    off = 0.02 * PEAK * flux[x] + share * PEAK * 8000 + 10
    assert fitted(flux, [((13, x), off), ((17, x), -off)]).mask[x] == mask


def test_a_feature_of_eleven_columns_is_continuum_and_no_line():
    flux = np.full(100, 16_000.0)
    flux[40:51] += 8000
    assert fitted(flux, [((13, 45), 0.2 * PEAK * 8000)]).mask[45] == REPAIRED


def struck(rows, count, columns):
    """Return the fit of an empty order of this many rows, with `count` outliers in each of these columns."""
    return fitted(0, [((13 + row, columns), 100 * 3**row) for row in range(count)], profile=flat_top(rows))


@pytest.mark.parametrize(
    ("rows", "count", "mask"), [(9, 3, REPAIRED), (9, 4, SPIKE), (15, 4, REPAIRED), (15, 5, SPIKE), (19, 5, REPAIRED)]
)
def test_a_column_may_lose_three_pixels_or_a_quarter_of_its_strip(rows, count, mask):
    found = struck(rows, count, [20, 22])
    assert found.mask.tolist() == [mask * (x in (20, 22)) for x in range(100)]
    assert mask == SPIKE or found.flux[20] == pytest.approx(0, abs=1e-2)


def test_neighbouring_columns_that_the_profile_cannot_fit_hold_a_real_line_and_are_summed():
    line = [(np.s_[11:20, 20:22], 5000 * (-1) ** np.arange(9)[:, None])]
    profile = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25
    found = fitted(0, line, [((18, 21), BAD_COLUMN)], profile=profile)
    assert found.flux[19:23] == pytest.approx([0, 5000, 10_000 * 25 / 23, 0])
    assert found.error[20:22] == pytest.approx([2 * np.sqrt(9), 2 * np.sqrt(8) * 25 / 23])
    assert found.mask[19:23].tolist() == [0, 0, REPAIRED, 0]


@pytest.mark.parametrize("x", [1, 50, 98])
def test_a_spike_does_not_hide_in_its_own_photon_noise(x):
    found = fitted(0, [((15, x), 30)], gain=5.0)
    assert (found.mask[x], found.flux[x]) == (REPAIRED, pytest.approx(0))


@pytest.mark.parametrize("side", [-1, 1])
def test_a_line_of_two_columns_has_its_photon_noise(side):
    flux = 1600.0 * np.isin(np.arange(100), (50, 50 + side))
    assert fit_of(flux, gain=2.0).variance[1:6, 50] == pytest.approx(4 + 2 * 1600 * PROFILE)


def test_negative_flux_has_only_the_read_noise():
    assert fitted(-40, gain=2.0).error == pytest.approx(2 / np.sqrt((PROFILE**2).sum()))


def test_only_the_photons_share_of_the_gain_counts_in_the_error():
    assert fit_of(1600, floor=1e-4, gain=5.0).finish(2.0).error ** 2 == pytest.approx(2 * 1600, rel=1e-4)


@pytest.mark.parametrize(("half_width", "mask"), [(2.0, 0), (2.1, REPAIRED)])
def test_a_column_is_called_repaired_only_if_most_of_the_bad_pixel_is_in_the_aperture(half_width, mask):
    assert fitted(1600, masked=[((13, 50), BAD_COLUMN)], half_width=half_width).mask[50] == mask


def test_the_flux_is_the_light_inside_the_aperture():
    assert fitted(1600, half_width=1.75).flux == pytest.approx(1600 * (14 + 2 / 4) / 16)


def test_a_column_with_no_good_pixel_has_all_their_reasons_and_spoils_no_other():
    found = fitted(1600, masked=[(np.s_[:15, 50], BAD_COLUMN), (np.s_[15:, 50], NO_VALUE)])
    assert found.mask[49:52].tolist() == [0, BAD_COLUMN | NO_VALUE, 0]
    assert found.flux[49:52] == pytest.approx([1600, 0, 1600])


def test_a_column_whose_outliers_held_most_of_its_light_is_a_spike():
    added = [((np.s_[14:17], 50), np.array([90_000, -30_000, 10_000]))]
    assert fitted(0, added, profile=np.array([1, 1, 1, 6, 8, 6, 1, 1, 1]) / 26).mask[50] == SPIKE


@pytest.mark.parametrize("tilt", [0.2, -0.22])
@pytest.mark.parametrize("is_masked", [False, True])
def test_an_outlier_on_a_tilted_line_is_mended_before_it_spreads_to_the_next_columns(tilt, is_masked):
    pixel = 17, 50
    fit = fit_of(1600, [(pixel, 3000)], [(pixel, BAD_COLUMN)] * is_masked, tilt=tilt)
    found = fit.finish(0.0)
    assert found.mask.tolist() == [OFF_CHIP] * 3 + [REPAIRED * (x == 50) for x in range(3, 97)] + [OFF_CHIP] * 3
    assert found.flux[3:-3] == pytest.approx(1600, abs=0.01)
    assert fit.data[pixel] == pytest.approx(50 + 100, abs=0.01)


def test_a_dead_column_under_a_tilted_line_is_filled_from_the_columns_beside_it():
    dead = np.s_[13:18, 50]
    found = fitted(1600, [(dead, -1600 * PROFILE)], [(dead, BAD_COLUMN)], tilt=0.2)
    assert np.flatnonzero(found.mask[3:-3]).tolist() == [47] and found.mask[50] == BAD_COLUMN
    assert np.delete(found.flux, 50)[3:-3] == pytest.approx(1600, rel=0.01)


def test_a_value_halfway_between_two_pixels_has_four_fifths_of_their_variance():
    # The Lanczos weights for half a pixel are 0.611, -0.136 and 0.024, twice each, and their squares sum to 0.786.
    assert fitted(0, profile=flat_top(3), tilt=0.5).error[50] ** 2 == pytest.approx(4 * (1 + 2 * 0.786), rel=1e-3)


@pytest.mark.parametrize(("centre", "rows"), [(5.0, [5, 5, 5, 6, 7]), (14.0, [12, 13, 14, 14, 14])])
def test_a_strip_repeats_the_last_lit_pixel_beyond_the_lit_part(centre, rows):
    y, x = np.indices((20, 12))
    strip = cut_strip(Image.of(1.0 + x, lit=(5, 15, 2, 9), unlit=True), np.full(12, centre), np.zeros(12), 2.0, 0.0)
    assert strip.values(y)[:, 4].tolist() == rows
    assert strip.values(x)[0].tolist() == [2, 2, 2, 3, 4, 5, 6, 7, 8, 8, 8, 8]


def test_a_slide_by_whole_pixels_changes_no_value():
    data = np.random.default_rng(0).normal(0, 1, (9, 20))
    strip = cut_strip(Image.of(data, unlit=True), np.full(20, 4.0), np.ones(20), 1.0, 0.0)
    assert strip.values(data)[:, 10] == pytest.approx([data[3, 9], data[4, 10], data[5, 11]], abs=1e-6)


@pytest.mark.parametrize(("sigma", "mask"), [(3.9, REPAIRED), (4.9, 0)])
def test_only_what_is_beyond_four_sigma_counts_as_the_profile_s_error(sigma, mask):
    # The peak is at 32σ. A misfit of 0.9σ allows 1.7σ, where two percent would allow 0.6σ.
    added = [(np.s_[13, :30], 2 * sigma), (np.s_[17, :30], -2 * sigma), ((13, 70), 2 * 6.2)]
    assert fitted(64 / PEAK, added).mask[70] == mask
