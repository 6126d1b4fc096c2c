"""Simulated lines lie where their wavelengths say, and have the width and the flux that were asked for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks

from calarchive.simulation.air import Air
from calarchive.simulation.ccd import Ccd
from calarchive.simulation.detector import detect
from calarchive.simulation.flaws import Flaws
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum, mode_spectrum, place, star_spectrum
from calarchive.simulation.stars import Star, seen
from calarchive.solver import LineList

C_M_S = 299792458.0
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
GRID = 5000 + 10 * np.arange(2)[:, None] + 0.1 * np.arange(200)
OPTICS = Spectrograph(m0=100, rows=3, pixels=257, scale_angstrom=5e5)
CLEAN = Ccd(OPTICS, scattered=0, hot_pixels=0, cosmic_rays=0)


def moments(profile, x=None):
    """Return a profile's sum, its centroid and its variance."""
    x = np.arange(len(profile)) if x is None else x
    centre = np.average(x, weights=profile)
    return profile.sum(), centre, np.average((x - centre) ** 2, weights=profile)


def lamp(wavelength, **more):
    """Return the light of one line on GRID, without the background."""
    light = lamp_spectrum(GRID, LineList.of([wavelength, *range(6000, 6009)], medium="vacuum"), **more)
    return light - light.min()


def around(wavelength, step_m_s, pixels=201):
    return wavelength * np.exp((np.arange(pixels) - pixels // 2) * step_m_s / C_M_S)


def test_a_line_is_placed_in_each_row_that_holds_it():
    row, pixel, index = place(GRID, np.array([4999.0, 5000.05, 5012.34, 5029.85, 5031.0]))
    assert (row.tolist(), index.tolist()) == ([0, 0, 1, 1], [1, 2, 2, 3])
    assert pixel == pytest.approx([0.5, 123.4, 23.4, 198.5])


@pytest.mark.parametrize("fwhm_px", [2.0, 4.0])
def test_a_lamps_line_has_its_place_and_its_width_and_one_flux_in_both_orders(fwhm_px):
    (flux, centre, variance), (again, other, _) = map(moments, lamp(5012.34, fwhm_px=fwhm_px))
    assert (centre, other, again) == pytest.approx((123.4, 23.4, flux), rel=1e-5)
    assert np.sqrt(variance - 1 / 12) * FWHM_PER_SIGMA == pytest.approx(fwhm_px, rel=0.03)


@pytest.mark.parametrize(("wavelength", "row", "edge"), [(5019.8999, 0, 199), (5010.0001, 1, 0)])
def test_a_line_at_the_end_of_a_row_does_not_leak_into_another(wavelength, row, edge):
    light = lamp(wavelength)
    assert (light[row].argmax(), light[1 - row, 199 - edge]) == (edge, 0)


@pytest.mark.parametrize(("drag_px", "moved_px"), [(0.25, 0.25), (3, 1)])
def test_a_line_is_dragged_by_the_root_of_its_photons_and_at_most_a_pixel(drag_px, moved_px):
    drag = np.full(GRID.shape, drag_px * np.sqrt(lamp(5005)[0].sum()))
    assert moments(lamp(5005, drag_px=drag)[0])[1] == pytest.approx(50 + moved_px, abs=1e-4)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_combs_lines_are_at_whole_mode_numbers(direction):
    light = mode_spectrum(1000 + direction * (np.arange(60)[None] - 30.3) / 20, 3.0, height=500)[0]
    flux, centre, variance = moments((light - light.min())[20:41])
    assert (flux, centre, variance) == pytest.approx((500, 10.3, (3 / FWHM_PER_SIGMA) ** 2 + 1 / 12), rel=1e-4)


def test_crowded_modes_lose_no_light_to_their_neighbours():
    crowded, sparse = (mode_spectrum(np.arange(40)[None] / each, 3.0, height=1) for each in (4, 40))
    assert crowded.mean() - sparse.min() == pytest.approx(1 / 4, rel=1e-4)


def test_a_stars_lines_do_not_move_with_the_resolution():
    sharp, blurred = (-np.log(star_spectrum(around(5000, 1000, 4001)[None], 3, 8, each)[0]) for each in (2.0, 4.0))
    lines, _ = find_peaks(sharp)
    alone = [n for n in lines if 40 < n < 3960 and (abs(lines - n) < 70).sum() == 1]
    assert len(alone) >= 3
    for n in alone:
        narrow, wide = (moments(each[n - 30 : n + 31]) for each in (sharp, blurred))
        assert wide[1] == pytest.approx(narrow[1], abs=0.01)
        assert wide[2] == pytest.approx(4 * narrow[2], rel=0.01)
        assert 1.2 < np.sqrt(narrow[2]) * FWHM_PER_SIGMA / 2 < 2.5


def test_a_stars_lines_are_symmetric_down_to_their_last_pixel():
    depth = -np.log(star_spectrum(around(5000, 1000, 4001)[None], 3, 8, 2.0)[0])
    pieces = np.split(depth, np.flatnonzero(np.diff(depth > 1e-9)) + 1)
    lines = [each for each in pieces[1:-1] if each.max() > 1e-9 and len(find_peaks(each, 1e-9)[0]) == 1]
    assert len(lines) >= 3
    for line in lines:
        assert line == pytest.approx(line[::-1], rel=1e-4)


class Plain(Star):
    """A star with only its known lines."""

    def _drawn(self, grid):
        return np.ones(len(grid))


@pytest.mark.parametrize("vacuum_angstrom", [6564.61, 6067.159], ids=["H alpha", "Fe I 6065.48"])
@pytest.mark.parametrize(("velocity_m_s", "off_centre_px"), [(0.0, 0.0), (30e3, 0.0), (-12e3, 0.5)])
def test_a_stars_known_lines_move_with_its_velocity_and_its_place_in_the_slit(
    vacuum_angstrom, velocity_m_s, off_centre_px
):
    grid = around(vacuum_angstrom * (1 + velocity_m_s / C_M_S), 1500)
    flux = seen(grid[None], Plain(velocity_m_s=velocity_m_s), None, 3.0, off_centre_px)[0]
    assert moments(1 - flux)[1] == pytest.approx(100 + off_centre_px, abs=0.03)
    assert flux[[0, -1]] == pytest.approx(1, abs=1e-6)


def test_the_skys_green_line_has_its_height_and_stays_where_it_is():
    flux = seen(around(5578.887, 1500)[None], None, Air(glow=2.0), 4.0, off_centre_px=1.0)[0] - 1
    assert (moments(flux)[1], flux.max()) == pytest.approx((100, 2), abs=0.02)
    assert flux.sum() / flux.max() == pytest.approx(4.0, rel=0.08)


def test_absorption_follows_the_airmass_and_the_water():
    grid = np.log(around(7280, 300, 2001))
    usual = Air(airmass=1).transmission(grid)
    assert usual.min() < 0.95
    assert Air(airmass=2, water=1.5).transmission(grid) == pytest.approx(usual**3)
    assert Air(water=0).transmission(grid) == pytest.approx(1)


@pytest.mark.parametrize("more", [{"wind_m_s": 600}, {"band_shifts_m_s": (0, 0, 600)}])
def test_wind_moves_the_oxygen_to_the_red(more):
    grid = np.log(around(6285, 300, 2001))
    still = Air().transmission(grid)
    assert still.min() < 0.9
    assert Air(**more).transmission(grid)[2:] == pytest.approx(still[:-2], abs=1e-6)


def test_the_noise_is_that_of_the_photons_and_the_readout():
    dark, lit = (detect(np.full(40_000, each), 0) for each in (0.0, 100.0))
    assert (dark.mean(), lit.mean()) == pytest.approx((0, 100), abs=0.2)
    assert lit.var() - dark.var() == pytest.approx(100, rel=0.03)


def test_the_orders_follow_the_grating_equation():
    wavelengths = replace(OPTICS, rotation_rad=0, distortion=0).wavelengths()
    assert wavelengths[:, 128] == pytest.approx(5e5 / np.array([100, 101, 102]), rel=3e-5)
    assert np.ptp(wavelengths[0]) == pytest.approx(1.25 * 5000 / 100, rel=2e-3)
    assert (np.diff(wavelengths) > 0).all()
    assert OPTICS.blaze()[:, 128] == pytest.approx(1, abs=1e-3)


def test_a_shift_a_drift_and_a_later_first_row_change_only_what_they_name():
    usual = OPTICS.wavelengths()
    assert replace(OPTICS, shift_px=2).wavelengths()[:, 2:] == pytest.approx(usual[:, :-2], rel=1e-12)
    assert C_M_S * (replace(OPTICS, drift_m_s=50).wavelengths() / usual - 1) == pytest.approx(50, abs=1e-3)
    later = replace(OPTICS, first_row=1, rows=2)
    assert (later.orders.tolist(), later.wavelengths()) == ([101, 102], pytest.approx(usual[1:], rel=1e-12))


def test_a_comb_has_its_lines_at_the_offset_plus_multiples_of_the_repetition_rate():
    flux, gigahertz = OPTICS.comb(400.0, 100.0)[1], 10 * C_M_S / OPTICS.wavelengths()[1]
    lines = [n for n in find_peaks(flux, prominence=2000)[0] if 6 < n < 250]
    centres = [moments(flux[n - 2 : n + 3] ** 3, gigahertz[n - 2 : n + 3])[1] for n in lines]
    assert len(lines) > 10
    assert np.array(centres) % 400 == pytest.approx(100, abs=2)


def test_a_step_moves_every_second_block_of_the_detector():
    optics = replace(OPTICS, pixels=1100)
    true = Flaws(step_px=0.25).wavelengths(optics)[1, [511, 512, 1023, 1024]]
    assert true == pytest.approx(optics.wavelength(1, [511, 512.25, 1023.25, 1024]), rel=1e-12)


def test_fibres_lie_at_their_offsets_and_orders_at_their_distance():
    ccd = replace(CLEAN, fibres=((0.0, 0.0), (5.0, 2.0)), across_px=1.5)
    centres, wavelengths = ccd.centres(), ccd.wavelengths()
    assert centres[:, 1] - centres[:, 0] == pytest.approx(5)
    assert wavelengths[:, 1, 2:] == pytest.approx(wavelengths[:, 0, :-2], rel=1e-12)
    assert (centres[0, 0, 128], np.diff(centres[:, 0, 128]).min()) == pytest.approx((25 + 1.5, 12), abs=0.15)
    assert ccd.shape[0] - CLEAN.centres()[-1, 0, 128] == pytest.approx(24.5, abs=0.7)


@pytest.mark.parametrize("slit_px", [0.0, 6.0])
def test_a_trace_holds_all_its_light_around_its_centre(slit_px):
    ccd, spectra = replace(CLEAN, slit_px=slit_px), np.zeros((3, 257))
    spectra[1] = 1000
    flux, centre, variance = np.transpose([moments(column) for column in ccd.light(spectra).T])
    assert flux == pytest.approx(1000 * OPTICS.blaze()[1], rel=1e-4)
    assert centre == pytest.approx(ccd.centres()[1, 0], abs=1e-3)
    assert variance == pytest.approx((3 / FWHM_PER_SIGMA) ** 2 + max(slit_px, 1) ** 2 / 12, rel=2e-3)


def test_a_line_leans_by_the_tilt():
    ccd, spectra = replace(CLEAN, slit_px=10, tilt=0.2), np.zeros((3, 257))
    spectra[1, 128] = 1000
    image, middle = ccd.light(spectra), round(ccd.centres()[1, 0, 128])
    below, above = (moments(image[middle + each])[1] for each in (-3, 3))
    assert (above - below) / 6 == pytest.approx(0.2, abs=0.005)


def test_each_amplifier_has_its_pedestal_in_the_overscan_too():
    bias = replace(CLEAN, pedestals=(100, 200, 300, 400), overscan=7).read_out()
    half = len(bias) // 2
    expected = np.repeat(np.repeat([[100, 200], [300, 400]], [half, len(bias) - half], 0), [128, 129 + 7], 1)
    np.testing.assert_array_equal(np.round(bias.astype(int), -2), expected)


def test_a_full_pixel_spills_evenly_along_its_column():
    photons = np.zeros(CLEAN.shape)
    photons[30, 50] = 4.9 * 65535
    assert np.argwhere(CLEAN.read_out(photons) > 60000).tolist() == [[y, 50] for y in range(28, 33)]
