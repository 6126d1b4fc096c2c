"""The simulated slit, stars, air, etalon and detector obey the laws that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import C_M_S
from scipy.signal import find_peaks, peak_widths

from calarchive.simulation.air import Air
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.flaws import Flaws
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.stars import Star, seen

OPTICS = Spectrograph(m0=100, rows=3, pixels=257, scale_angstrom=5e5)
CLEAN = Ccd(OPTICS, scattered=0, hot_pixels=0, cosmic_rays=0)
PIXELS = np.arange(-50, 51)


def ln_grid(low, high):
    return np.arange(np.log(low), np.log(high), 300 / C_M_S)


class OneLine(Star):
    """A star with one black line at 5000 Å, of σ = 300 m/s."""

    def spectrum(self, grid):
        return 1 - np.exp(-(((grid - np.log(5000)) * C_M_S / 300) ** 2) / 2)


@pytest.mark.parametrize(("fwhm_px", "pixel_m_s"), [(3, 1500), (3.1, 1234), (2.5, 6000), (6, 700), (4, 450)])
def test_the_slit_widens_a_line_to_the_resolution_and_keeps_its_centre_and_its_area(fwhm_px, pixel_m_s):
    depth = 1 - seen(5000 * np.exp(PIXELS * pixel_m_s / C_M_S)[None], OneLine(), None, fwhm_px)[0]
    assert np.average(PIXELS * pixel_m_s, weights=depth) == pytest.approx(0, abs=5)
    assert depth.sum() * pixel_m_s == pytest.approx(300 * np.sqrt(2 * np.pi), rel=0.005)
    assert peak_widths(depth, [50])[0][0] == pytest.approx(fwhm_px, rel=0.09)


def test_a_bare_continuum_is_one_to_the_ends_of_its_rows():
    assert seen(OPTICS.wavelengths(), None, None, 8.0, 2.0) == pytest.approx(1)


@pytest.fixture(scope="module")
def stars():
    """Give the flux of each kind of star from 5000 to 5600 Å, and the widths of its absorption lines in km/s."""
    found = {}
    for kind in ("hot", "solar", "cool", "emission"):
        flux = Star(kind, 1).spectrum(ln_grid(5000, 5600))
        found[kind] = flux, 0.3 * peak_widths(-flux, find_peaks(-flux, prominence=0.005)[0])[0]
    return found


def test_a_hot_star_has_few_broad_lines_and_a_cool_one_is_the_most_crowded(stars):
    hot, solar, cool = (stars[kind][1] for kind in ("hot", "solar", "cool"))
    assert 3 <= len(hot) < 20
    assert 300 < len(solar) < 600 < len(cool) / 2
    assert 70 < np.median(hot) < 360
    assert 4.5 < np.median(solar) < 12.5
    assert 0.6 < np.median(stars["cool"][0]) < 0.97 < np.median(stars["solar"][0])


def test_only_an_emission_star_rises_above_its_continuum(stars):
    assert [flux.max() > 1 + 1e-9 for flux, _ in stars.values()] == [False, False, False, True]
    assert [np.quantile(flux, 0.7) for flux, _ in stars.values()] == pytest.approx([1] * 4, abs=0.1)
    assert min(flux.min() for flux, _ in stars.values()) > 0


def test_h_alpha_has_the_same_smooth_core_in_every_star():
    grid = np.log(6564.61) + PIXELS * 300 / C_M_S
    first, second = (Star("cool", seed, 0.0).spectrum(grid) for seed in (0, 1))
    assert first == pytest.approx(second, rel=0.01)
    assert (first.argmin(), 0.1 < first.min() < 0.4) == (50, True)


def test_the_a_bands_strength_is_that_of_the_oxygen_above_the_telescope():
    # The band has about 2.24e-22 cm for each molecule, and one atmosphere has 4.5e24 of those over each cm².
    grid = ln_grid(7570, 7750)
    depth = -1000 * np.log(Air(airmass=0.001, pressure_atm=0.8, water=0).transmission(grid))
    assert np.sum(depth * 1e8 / np.exp(grid)) * 300 / C_M_S == pytest.approx(1008 * 0.8, rel=0.05)


def test_water_absorbs_only_in_its_bands_and_most_in_their_middles():
    absorbed = [1 - Air().transmission(ln_grid(low, low + 30)).mean() for low in (8000, 8115, 8235, 8355, 8400)]
    assert (absorbed[0], absorbed[4]) == (0, 0)
    assert absorbed[2] > 2 * max(absorbed[1], absorbed[3]) > 0


def test_the_red_oxygen_lines_are_as_three_to_one_and_all_the_glow_scales_together():
    wavelength, height = Air(glow=2.0).emission()
    bright, faint = (height[abs(wavelength - each).argmin()] for each in (6302.05, 6365.54))
    assert bright / faint == pytest.approx(3, abs=0.1)
    assert Air(glow=6.0).emission()[1] == pytest.approx(3 * height)
    assert not Air().emission()[1].any()


def line_centres(flux):
    lines = [n for n in find_peaks(flux, prominence=2000)[0] if 6 < n < len(flux) - 7]
    return np.array([np.average(np.arange(n - 3, n + 4), weights=flux[n - 3 : n + 4] ** 2) for n in lines])


def test_an_etalons_lines_are_one_spacing_apart_and_move_to_the_red_as_it_lengthens():
    fresh, aged = (OPTICS.wavelength(1, line_centres(OPTICS.etalon(400.0, aged_m_s=each)[1])) for each in (0.0, 3000.0))
    assert -np.diff(C_M_S * 10 / fresh) == pytest.approx(400, abs=2)
    assert np.mean(C_M_S * (aged / fresh - 1)) == pytest.approx(3000, abs=150)


@pytest.mark.parametrize("snr", [30, 300])
def test_a_stars_photons_are_the_square_of_its_snr_under_the_blaze(snr):
    for flux in (OPTICS.observe(snr=snr, lines_per_row=0), OPTICS.observe_through(None, OneLine(), snr=snr)[1:]):
        assert np.median(flux / OPTICS.blaze()[-len(flux) :]) == pytest.approx(snr**2, rel=0.01)


def test_a_raw_star_has_those_photons_in_its_column():
    ccd = replace(CLEAN, closest_px=30, pedestals=(500.0,))
    column = ccd.star_through(Air(), OneLine(), snr=200)[:, 128].astype(float)
    assert np.sum(column[45:66] - np.median(column)) == pytest.approx(200**2, rel=0.02)


def test_an_arcs_light_grows_with_its_brightness_with_or_without_flaws():
    assert OPTICS.expose(brightness=3).sum() / OPTICS.expose().sum() == pytest.approx(3, rel=0.01)
    np.testing.assert_allclose(Flaws().expose(OPTICS, 1, 3.0), OPTICS.expose(1, brightness=3), atol=1e-6)


def test_the_blaze_falls_alike_on_both_sides_and_is_equal_where_two_orders_cross_half_a_range_out():
    blaze, wavelengths = OPTICS.blaze(), OPTICS.wavelengths()
    crossing = [np.interp(5e5 / 100.5, wavelengths[row], blaze[row]) for row in (0, 1)]
    assert crossing[0] == pytest.approx(crossing[1], abs=1e-3)
    assert 0.4 < crossing[0] < 0.8


@pytest.mark.parametrize(("prism", "wider"), [(True, -1), (False, 0)])
def test_a_prism_spreads_the_blue_orders_most_and_a_grating_the_red(prism, wider):
    optics = replace(OPTICS, rows=21, prism=prism)
    height = optics.height(5e5 / optics.orders)
    assert (height[0], height[-1]) == pytest.approx((-0.8, 0.8))
    assert np.diff(height)[wider] == np.diff(height).max()


def test_a_ripple_stays_within_its_size_and_dies_away_along_the_row():
    optics = replace(OPTICS, rows=1, pixels=1200)
    true = optics.wavelengths()[0]
    moved_px = (Flaws(wave_px=0.2).wavelengths(optics)[0] - true) / np.gradient(true)
    assert (moved_px[0], moved_px.max()) == pytest.approx((0, 0.19), abs=0.01)
    assert moved_px.min() < -0.1
    assert abs(moved_px[900:]).max() < 1e-3


def test_an_order_sags_by_its_smile_and_rises_by_its_slope():
    straight = replace(CLEAN, optics=replace(OPTICS, distortion=0), smile=0, slope=0)
    changes = [(replace(straight, **{name: 0.1}).centres() - straight.centres())[1, 0] for name in ("smile", "slope")]
    assert np.array(changes)[:, [0, 128, 256]] == pytest.approx(np.array([[12.85, 0, 12.85], [-12.85, 0, 12.85]]))
    assert changes[0][64] == pytest.approx(12.85 / 4, rel=0.06)


def test_scattered_light_is_its_share_of_the_orders_light():
    spectra = np.full((3, 257), 1000.0)
    direct, both = (replace(CLEAN, scattered=share).light(spectra) for share in (0, 0.1))
    assert (both - direct).sum() / direct.sum() == pytest.approx(0.1, rel=0.15)
    assert (both - direct).min() > 0


def test_hot_pixels_stay_from_frame_to_frame_and_cosmic_rays_do_not_and_a_bias_has_neither():
    def struck(ccd, seed):
        return ccd.read_out(np.zeros(ccd.shape), seed) > 1150

    hot, rays = replace(CLEAN, hot_pixels=0.005), replace(CLEAN, cosmic_rays=30)
    assert struck(hot, 0).mean() == pytest.approx(0.0042, rel=0.15)
    assert (struck(hot, 0) & struck(hot, 1)).sum() > 0.95 * struck(hot, 0).sum()
    assert 30 < struck(rays, 0).sum() <= 90
    assert (struck(rays, 0) & struck(rays, 1)).sum() < 2
    assert replace(hot, cosmic_rays=30).read_out().max() < 1030


def test_the_cameras_distortion_is_radial_about_the_middle_of_the_chip():
    optics = replace(OPTICS, rows=15, rotation_rad=0, distortion=1e-5)
    straight, bent = (replace(CLEAN, optics=each) for each in (replace(optics, distortion=0), optics))
    y = (straight.centres()[:, 0] - straight.shape[0] / 2) / 128.5
    radius = np.hypot(y, np.linspace(-1, 1, 257))
    assert (bent.centres() - straight.centres())[:, 0] / 128.5 == pytest.approx(1e-5 * y * radius**2, abs=2e-6)


def test_scattered_light_lies_around_its_source():
    ccd, spectra = replace(CLEAN, optics=replace(OPTICS, pixels=1025)), np.zeros((3, 1025))
    spectra[:, 590:611] = 1000
    halo = (replace(ccd, scattered=0.1).light(spectra) - ccd.light(spectra)).sum(axis=0)
    assert np.average(np.arange(1025), weights=halo) == pytest.approx(600, abs=3)


def test_the_air_takes_light_and_never_adds_any_and_a_water_line_is_a_few_kilometres_a_second_wide():
    depth = -np.log(Air().transmission(ln_grid(7200, 7300)))
    widths_km_s = 0.3 * peak_widths(depth, find_peaks(depth, prominence=0.05)[0])[0]
    assert (depth.min() >= 0, 2 < np.median(widths_km_s) < 4) == (True, True)


def test_a_known_line_follows_a_velocity_that_is_less_than_a_step_of_the_grid():
    grid = ln_grid(6066.4, 6067.9)
    bare = Star("hot").spectrum(grid)
    depths = [-np.log(Star("hot", 0, each).spectrum(grid) / bare) for each in (0.0, 100.0, 200.0)]
    centres = [np.average(C_M_S * (grid - np.log(6067.159)), weights=each) for each in depths]
    assert centres == pytest.approx([0, 100, 200], abs=25)
