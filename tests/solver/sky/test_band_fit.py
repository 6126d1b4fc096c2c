"""The search for an O₂ band and its fit are not misled by a star, and their errors follow the residuals."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import C_M_S
from scipy.ndimage import gaussian_filter1d

from calarchive.solver import measure_sky
from calarchive.solver.sky import zero_point
from calarchive.solver.sky.fitting import _Branch, _informative, _newton_step, fit_band
from calarchive.solver.sky.oxygen import BANDS, optical_depth
from calarchive.solver.sky.rows import Rows
from calarchive.solver.sky.search import _contrast, search
from calarchive.solver.sky.stretch import Stretch
from calarchive.solver.sky.template import Template

B = BANDS[1]
PIXEL = np.arange(1200)
WAVELENGTHS = 6855 * np.exp(PIXEL * 3000 / C_M_S)
IN_P_BRANCH = WAVELENGTHS > 6885
NOISE = np.random.default_rng(0).normal(0, 1, 1200)


@cache
def air(shift_px=0.0, width=1.0):
    """Return the B band's transmission, with lines of `width` times 3 pixels."""
    grid, tau = optical_depth(B)
    seen = gaussian_filter1d(np.exp(-tau), width * 9000 / 2.35482 / 250)
    return np.interp(np.log(WAVELENGTHS) - shift_px * 3000 / C_M_S, grid, seen)


def held(*fluxes):
    return Rows(np.array([WAVELENGTHS] * len(fluxes)), np.array(fluxes)).holding(*B.ends, 40)


def fitted(flux, name, start_px=0.0):
    return np.array([getattr(each, name) for each in fit_band(B, held(flux), start_px, 3.0)])


def branch(flux, count=None, fwhm_px=3.0):
    return _Branch(held(flux)[0], np.arange(600, 600 + count) if count else np.arange(50, 1050), 0.0, fwhm_px)


@pytest.mark.parametrize(("shift_px", "width"), [(1.2, 1), (-1.2, 1.5), (0.4, 0.6)])
def test_the_fit_settles_from_a_start_that_is_a_pixel_off(shift_px, width):
    assert fitted(air(shift_px, width), "offset_m_s") == pytest.approx([3000 * shift_px] * 2, abs=10)


def test_lines_narrower_than_the_bound_are_still_the_air_s():
    assert fitted(air(0, 0.3) + 0.01 * NOISE, "offset_m_s") == pytest.approx([0, 0], abs=150)


@pytest.mark.parametrize("name", ["offset_m_s", "error_m_s", "sigma", "pixel"])
def test_the_unit_of_the_flux_changes_nothing(name):
    flux = air(0.3) + 0.02 * NOISE
    flux[::50] *= 5
    assert fitted(1e-15 * flux, name) == pytest.approx(fitted(1e6 * flux, name), rel=1e-6)


@pytest.mark.parametrize("spoiled", ["cosmic rays", "a star's lines", "a wavy continuum"])
def test_a_star_hardly_moves_the_lines(spoiled):
    clean = air(0.3) + 0.003 * NOISE
    factor = {
        "cosmic rays": 1 + 300 * (PIXEL % 37 == 0),
        "a star's lines": 1 - 0.4 * np.exp(-((PIXEL % 130 - 65) ** 2) / 4),
        "a wavy continuum": 2 + np.sin(PIXEL / 150),
    }[spoiled]
    assert fitted(clean * factor, "offset_m_s") == pytest.approx([900, 900], abs=30)
    assert (fitted(clean * factor, "error_m_s") < 2.5 * fitted(clean, "error_m_s")).all()


@pytest.mark.parametrize(("pixels", "count"), [(16, 2), (15, 1)])
def test_a_branch_needs_sixteen_pixels(pixels, count):
    first = np.searchsorted(WAVELENGTHS, 6869.2)
    flux = np.where((first <= PIXEL) & (first + pixels > PIXEL) | (abs(PIXEL - 595) < 12), air(), np.nan)
    assert len(fitted(flux + 0.003 * NOISE, "row")) == count


def test_a_branch_without_light_is_not_significant():
    flux = np.where(IN_P_BRANCH, air(), -air()) + 0.01 * NOISE
    assert (fitted(flux, "sigma") > 0).tolist() == [False, True]


@pytest.mark.parametrize(("count", "terms"), [(20, 3), (107, 3), (109, 4), (179, 5), (181, 6), (400, 6)])
def test_the_continuum_gains_a_degree_for_each_twelve_line_widths_from_the_second_to_the_fifth(count, terms):
    basis = branch(air(), count).basis
    assert basis.shape == (count, terms) and basis[[0, -1], 1].tolist() == [-1, 1]


def test_a_pixel_far_above_three_times_the_median_starts_with_little_weight():
    flux = np.ones(1200)
    flux[held(flux)[0].pixel[600:604]] = 0.1, 3, 6, 12
    assert branch(flux, 50).weight[:4] == pytest.approx([1, 1, 1 / 2, 1 / 10])


def settled(flux):
    own = branch(flux)
    own.doubt = np.zeros(3)
    own.linearise(Template.of(B, 1.0, 9000 / 2.35482))
    return own


def test_a_residual_of_twice_the_scatter_has_half_the_weight():
    own = settled(air() + 0.01 * (-1) ** PIXEL * (1 + 1.965 * (PIXEL % 25 == 0)))
    assert own.scale == pytest.approx(0.0148 + 1e-4, rel=0.003)
    assert np.median(np.sort(own.weight)[:40]) == pytest.approx(0.5, abs=0.01)
    assert np.median(np.sort(abs(own.pull))[-40:]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("level", "is_lit"), [(1.6, True), (1.4, False)])
def test_a_branch_is_lit_if_its_continuum_is_above_its_scatter(level, is_lit):
    assert settled(level * air() + (-1) ** PIXEL).is_lit is is_lit


@pytest.mark.parametrize("share", [0.5, 1.5])
def test_shallow_lines_raise_a_branch_s_error_and_deep_ones_do_not_lower_it(share):
    own = settled(1 + share * (air() - 1) + 0.2 * NOISE)
    found = own.result(B)
    assert found.error_m_s / (3000 * own.error(own.slopes[0])) == pytest.approx(max(1 / share, 1), rel=0.2)


def with_residuals(miss, weight=1.0):
    own = branch(air(), len(miss))
    own.miss, own.scale, own.weight, own.pull = 2 * miss, 2.0, np.full(len(miss), weight), weight * miss
    return own


@pytest.mark.parametrize(("weight", "times"), [(1, 1), (0.75, 2)])
def test_the_error_is_what_the_residuals_would_do_anywhere_along_the_branch(weight, times):
    slope, miss = NOISE[:50], NOISE[50:100]
    moves = [np.roll(miss, each) @ slope / (slope @ slope) for each in range(50)]
    # The continuum's three terms, the shift and the depth have used five of the 50 degrees of freedom.
    expected = times * np.sqrt(np.mean(np.square(moves)) * 50 / 45)
    assert with_residuals(miss, weight).error(slope) == pytest.approx(expected)


def test_the_local_error_counts_residuals_within_a_line_s_width_as_one_but_not_a_spike():
    slope = np.full(400, 3.0)
    # 400 residuals of 1σ, alike over seven pixels, give a mean of √(7 / 400).
    assert with_residuals(np.ones(400)).local_error(slope) == pytest.approx(np.sqrt(7 / 400) / 3)
    # A spike of 49 counts as the mean over eight line widths each way, which is 1, at each of seven pixels.
    assert with_residuals(49.0 * (PIXEL[:400] == 200)).local_error(slope) == pytest.approx(7 / 400 / 3)


def test_a_branch_needs_seven_percent_of_the_best_one_s_information():
    given = [SimpleNamespace(slopes=np.array([[np.sqrt(each)], [1]])) for each in (6.9, 100, 7.1)]
    assert _informative(given) == given[1:]


def step(slopes, shift_px=0.0, shape=(0.0, 0.0), pull=0.0, weight=1.0):
    own = SimpleNamespace(shift_px=5 + shift_px, slopes=np.diag(slopes), weight=weight, pull=pull * np.ones(3))
    return np.concatenate(_newton_step([own], np.array(shape), 5.0, 4.5))


def test_without_lines_a_step_goes_back_toward_the_start_by_a_bounded_way():
    assert step(np.zeros(3), 0.4, (0.2, -0.3)) == pytest.approx([-0.4, -0.2, 0.3])
    assert step(np.zeros(3), 9, (2, -3)) == pytest.approx([-1.5, -0.7, 0.7])
    assert step(np.zeros(3), -9) == pytest.approx([1.5, 0, 0])


def test_a_step_goes_halfway_if_the_lines_say_as_much_as_the_priors():
    priors = np.array([2 * 4.5, 1, 0.3])
    assert step(1 / priors, pull=0.1) == pytest.approx(0.05 * priors)
    # A pixel of half the weight holds the fit with a third of the stiffness.
    assert step(1 / priors, pull=0.1, weight=0.5) == pytest.approx(0.075 * priors)


def test_the_search_passes_over_a_row_without_light_in_the_band():
    assert search({B: held(-np.ones(1200), air(4))}, 3.0, 10) == 4


def test_one_bright_row_does_not_outvote_two_others():
    assert search({B: held(1e6 * air(-6) ** 2, air(4), air(4))}, 3.0, 10) == 4


@pytest.mark.parametrize(("pixels", "found"), [(12, None), (40, 0)])
def test_a_few_pixels_are_not_enough_for_the_search_however_well_they_match(pixels, found):
    flux = np.where((PIXEL >= 585) & (585 + pixels > PIXEL) | (PIXEL < 110), air(), np.nan)
    assert search({B: held(flux)}, 3.0, 5) == found


def test_the_contrast_is_against_a_continuum_without_emission_and_is_bounded():
    flux = np.full(100, 10.0)
    flux[[20, 50, 70, 90]] = 120, -12, np.nan, 4.5
    contrast, known = _contrast(flux, 5)
    # The spike doubles the mean around it, and is then cut to twice that: 40.
    assert contrast[[5, 20, 21, 50, 70, 90]] == pytest.approx([0, 1, 110 / 140 - 1, -1, 0, 4.5 / 9.5 - 1])
    assert np.flatnonzero(~known).tolist() == [70]
    assert not _contrast(np.zeros(9), 2)[1].any()


@pytest.mark.parametrize(("pixel_m_s", "reach_px"), [(20_000, 25), (9900, 40)])
def test_the_search_reaches_25_pixels_even_if_that_is_over_400_kilometres_a_second(monkeypatch, pixel_m_s, reach_px):
    reaches = []
    monkeypatch.setattr(zero_point, "search", lambda bands, fwhm_px, reach: reaches.append(reach))
    assert measure_sky(6800 * np.exp(PIXEL[:300] * pixel_m_s / C_M_S), np.ones(300)) is None
    assert reaches == [reach_px]


@pytest.mark.parametrize(
    ("found", "count"),
    [
        *(([(6870, 20), (6900, 3.1)], 2), ([(6870, 20), (6900, 2.9)], 1)),
        *(([(6870, 7), (6900, 7)], 2), ([(6870, 7), (6871, 7)], 0)),
        *(([(6870, 7), (6885.1, 7)], 0), ([(6870, 7), (6885.3, 7)], 2)),  # at rest these are 0.2 Å lower
    ],
)
def test_a_stretch_counts_from_three_sigma_and_each_branch_only_once(monkeypatch, found, count):
    stretches = [Stretch("B", 0, 500, wavelength, 3000, 8700, 100, sigma) for wavelength, sigma in found]
    monkeypatch.setattr(zero_point, "search", lambda *_: 3)
    monkeypatch.setattr(zero_point, "fit_band", lambda *_: stretches)
    offset = measure_sky(WAVELENGTHS, np.ones(1200), fwhm_px=3)
    assert (len(offset.stretches) if offset else 0) == count


def test_a_branch_with_peaks_for_lines_has_ten_times_the_error_and_no_significance():
    own = settled(1.5 - air() / 2 + 0.2 * NOISE)
    found = own.result(B)
    assert found.error_m_s == pytest.approx(10 * 3000 * own.error(own.slopes[0])) and found.sigma < 0
