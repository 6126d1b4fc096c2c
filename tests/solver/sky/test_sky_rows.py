"""The rows around a sky feature are cut to the pixel, and the O₂ bands are found and fitted in them."""

import numpy as np
import pytest
from conftest import C_M_S

from calarchive.solver import measure_sky
from calarchive.solver.sky.fitting import fit_band
from calarchive.solver.sky.oxygen import BANDS, lines, optical_depth
from calarchive.solver.sky.rows import Rows, running_mean
from calarchive.solver.sky.search import search
from calarchive.solver.sky.template import Template

A, B, _ = BANDS
PIXEL = np.arange(100.0)
PIXEL_M_S, FWHM_PX = 3000.0, 3.0


def rows_of(wavelengths=5000 + PIXEL, flux=1 + PIXEL):
    return Rows(np.array([wavelengths + 1000, wavelengths]), np.array([flux, flux]))


def spans(rows):
    return [(each.number, each.pixel[0], each.pixel[-1]) for each in rows]


@pytest.mark.parametrize(
    ("low", "high", "margin", "expected"),
    [
        (5020, 5037, 0, [(1, 21, 36)]),
        (5020, 5036, 9, []),
        (5020, 5037, 5, [(1, 16, 41)]),
        (4000, 5500, 5, [(1, 0, 99)]),
    ],
)
def test_a_row_holds_a_range_if_sixteen_of_its_pixels_lie_inside(low, high, margin, expected):
    assert spans(rows_of().holding(low, high, margin)) == expected


@pytest.mark.parametrize(
    ("wavelength", "expected"),
    [(5050.4, [(1, 40, 60)]), (6005, [(0, 0, 15)]), (6004, []), (5094, [(1, 84, 99)]), (5500, [])],
)
def test_a_row_is_cut_around_the_nearest_pixel_if_sixteen_are_left(wavelength, expected):
    assert spans(rows_of().around(wavelength, 10)) == expected


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        (rows_of(flux=1.0 * (PIXEL < 16)), 1),
        (rows_of(flux=1.0 * (PIXEL < 15)), 0),
        (rows_of(5099 - PIXEL), 1),
        (rows_of(5000 + abs(PIXEL - 60.2)), 0),
    ],
)
def test_a_row_needs_sixteen_fluxes_and_wavelengths_that_run_one_way(rows, count):
    assert len(rows.holding(4000, 5500, 0)) == count


def test_one_zero_is_a_flux_and_two_side_by_side_are_padding():
    flux = np.ones(100)
    flux[[10, 12, 20, 21]], flux[23] = 0, np.inf
    (row,) = rows_of(flux=flux).holding(4000, 5500, 0)
    assert np.flatnonzero(np.isnan(row.flux)).tolist() == [20, 21, 23]
    assert row.within(5018, 5025).tolist() == [19, 22, 24]
    assert row.within(5049.5, 5051.5, 3).tolist() == [53, 54]


def test_a_shifted_pixel_sees_the_light_of_the_pixel_it_came_from_on_a_curved_row():
    def ln_wavelength(x):
        return 8.5 - 1e-5 * x - 2e-8 * x**2

    (row,) = rows_of(np.exp(ln_wavelength(PIXEL))).holding(4000, 5500, 0)
    np.testing.assert_allclose(row.seen(20)[1:-1], ln_wavelength(PIXEL - 20)[1:-1], atol=1e-8, rtol=0)
    assert row.pixel_m_s == pytest.approx(1.2e-5 * C_M_S)


def test_a_running_mean_leaves_out_nan_and_is_zero_where_nothing_is_known():
    assert running_mean(np.array([1, 3, 8, np.nan, np.nan, np.nan, 5]), 1).tolist() == [2, 4, 5.5, 8, 0, 5, 5]


def test_a_template_is_interpolated_on_its_grid_and_is_constant_beyond_it():
    template = Template(np.array([2.0, 2.5, 3]), np.array([[1.0, 5, 4]]))
    assert template.at(np.array([0, 2.125, 2.75, 9]))[0] == pytest.approx([1, 2, 4.5, 4], abs=0.002)


def test_warmer_air_moves_a_bands_strength_outward_as_the_root_of_the_temperature():
    def width(temperature_k):
        wavelength, strength = lines(A, temperature_k)
        return np.cov(wavelength, aweights=strength, ddof=0) ** 0.5

    assert width(300) / width(150) == pytest.approx(2**0.5, rel=0.04)


def absorbed(band, shift_px=0.0, depth=1.0, width=1.0, noise=0.002, pixel_m_s=PIXEL_M_S):
    """Return a row's wavelengths, and the band's transmission there through a plain Gaussian."""
    grid, tau = optical_depth(band)
    sigma = width * FWHM_PX / 2.35482 * abs(pixel_m_s) / C_M_S / (grid[1] - grid[0])
    kernel = np.exp(-((np.arange(-300, 301) / sigma) ** 2) / 2)
    seen = 1 + np.convolve(np.expm1(-depth * tau), kernel / kernel.sum(), "same")
    ln = np.log(np.mean(band.ends)) + np.arange(-900, 900) * pixel_m_s / C_M_S
    flux = np.interp(ln - shift_px * pixel_m_s / C_M_S, grid, seen) + np.random.default_rng(0).normal(0, noise, 1800)
    return np.exp(ln), 700 * flux


def held(band, **how):
    return Rows(*map(np.atleast_2d, absorbed(band, **how))).holding(*band.ends, 40)


@pytest.mark.parametrize(("shift_px", "found"), [(0, 0), (3.3, 3), (-9, -9), (9, 9), (10, None), (-10, None)])
def test_the_search_gives_the_nearest_pixel_but_not_one_at_the_end_of_its_reach(shift_px, found):
    assert search({B: held(B, shift_px=shift_px)}, FWHM_PX, 10) == found


@pytest.mark.parametrize(("share", "found"), [(0.42, 2), (0.32, None)])
def test_the_search_needs_two_fifths_of_the_usual_contrast(share, found):
    wavelengths, flux = absorbed(B, 2, noise=0)
    rows = Rows(wavelengths[None], (700 * (1 - share) + share * flux)[None]).holding(*B.ends, 40)
    assert search({B: rows}, FWHM_PX, 10) == found


@pytest.mark.parametrize(("depth", "found"), [(1, 0), (0, None)])
def test_one_band_is_not_believed_if_another_is_plainly_absent(depth, found):
    assert search({A: held(A), B: held(B, depth=depth)}, FWHM_PX, 10) == found


@pytest.mark.parametrize("pixel_m_s", [PIXEL_M_S, -PIXEL_M_S])
def test_each_branch_gives_the_shift_and_its_own_place(pixel_m_s):
    rows = held(B, shift_px=4.6, depth=1.5, width=0.8, noise=0.01, pixel_m_s=pixel_m_s)
    found = fit_band(B, rows, 4, FWHM_PX)
    for each, (low, high) in zip(found, B.branches, strict=True):
        assert each.pixel_m_s == pytest.approx(pixel_m_s)
        assert each.offset_m_s == pytest.approx(4.6 * pixel_m_s, abs=60)
        assert low < each.wavelength < high
        assert each.pixel == pytest.approx(900 + np.log(each.wavelength / np.mean(B.ends)) * C_M_S / pixel_m_s)


def test_a_branchs_error_and_significance_are_those_of_least_squares_on_white_noise():
    noise, how = 0.01, {"depth": 1, "noise": 0}
    wavelengths, flux = absorbed(B, **how)
    slope = (absorbed(B, 0.05, **how)[1] - absorbed(B, -0.05, **how)[1]) / 0.1 / 700
    for each, (low, high) in zip(fit_band(B, held(B, noise=noise), 0, FWHM_PX), B.branches, strict=True):
        inside = (wavelengths > low) & (wavelengths < high)
        assert each.error_m_s == pytest.approx(PIXEL_M_S * noise / np.linalg.norm(slope[inside]), rel=0.3)
        assert each.sigma == pytest.approx(flux[inside].std() / 700 * inside.sum() ** 0.5 / noise, rel=0.35)


@pytest.mark.parametrize(
    ("depth", "width", "count"), [(0.22, 1, 2), (0.18, 1, 0), (5.5, 1, 2), (6.5, 1, 0), (1, 1.85, 2), (1, 2.15, 0)]
)
def test_a_band_is_the_airs_only_with_a_depth_and_a_width_that_air_can_give(depth, width, count):
    assert len(fit_band(B, held(B, depth=depth, width=width), 0, FWHM_PX)) == count


@pytest.mark.parametrize(("noise", "rows"), [(0.02, {0, 1}), (0.05, {0})])
def test_a_row_that_is_far_noisier_than_the_best_is_left_out(noise, rows):
    both = Rows(*np.swapaxes([absorbed(B, noise=0.01), absorbed(B, noise=noise)], 0, 1))
    assert {each.row for each in fit_band(B, both.holding(*B.ends, 40), 0, FWHM_PX)} == rows


@pytest.mark.parametrize(("shift_px", "is_found"), [(130, True), (-130, True), (133, False)])
def test_the_whole_measurement_reaches_four_hundred_kilometres_a_second(shift_px, is_found):
    found = measure_sky(*absorbed(B, shift_px), fwhm_px=FWHM_PX)
    assert (found and found.offset_px) == (pytest.approx(shift_px, abs=0.01) if is_found else None)


@pytest.mark.parametrize(("inside", "outside"), [(0.5, 0.49), (50, 50.1)])
def test_a_width_that_no_spectrograph_has_is_refused(inside, outside):
    assert measure_sky(5000 + PIXEL, PIXEL, fwhm_px=inside) is None
    with pytest.raises(ValueError, match=f"not {outside}"):
        measure_sky(5000 + PIXEL, PIXEL, fwhm_px=outside)
