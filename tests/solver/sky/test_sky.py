"""The air's lines, on frames whose air is not the solver's model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import C_M_S

from benchmarks.solver import sky as benchmark
from calarchive.simulation.air import Air
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.stars import Star, seen
from calarchive.solver import measure_sky
from calarchive.solver.sky import zero_point
from calarchive.solver.sky.offset import combine
from calarchive.solver.sky.oxygen import BANDS, COLUMN_CM2, lines, optical_depth
from calarchive.solver.sky.stretch import Stretch
from calarchive.solver.sky.template import Template

RED = Spectrograph(m0=70, rows=18, pixels=2048, scale_angstrom=5.4e5, ranges_per_row=1.5)
GREEN = Spectrograph(m0=89, rows=13, pixels=2048, scale_angstrom=5.605e5)
INFRARED = Spectrograph(m0=60, rows=10, pixels=2048, scale_angstrom=1.02e6)
GIVEN = RED.wavelengths()
# What the simulated air's pressure does to its lines.
PRESSURE_M_S = 70


@cache
def frame(shift_px=0.0, off_centre_px=0.0, kind="hot", snr=100):
    return replace(RED, shift_px=shift_px).observe_through(Air(), Star(kind), snr=snr, off_centre_px=off_centre_px)


def rms_m_s(wavelengths, truth):
    return C_M_S * np.sqrt(np.nanmean((wavelengths / truth - 1) ** 2))


@pytest.mark.parametrize("sigma_m_s", [300, 3000, 30000])
def test_a_band_absorbs_the_same_light_at_any_resolution(sigma_m_s):
    template, (grid, depth) = Template.of(BANDS[1], 1.0, sigma_m_s), optical_depth(BANDS[1])
    absorbed = np.trapezoid(1 - template.curves[0], template.ln_wavelength)
    assert absorbed == pytest.approx(np.trapezoid(1 - np.exp(-depth), grid), rel=0.01)


def test_the_lines_are_hitrans(corpus):
    listed, strengths = np.loadtxt(corpus / "sky/oxygen.csv", delimiter=",", skiprows=1).T
    for band in BANDS:
        own = (listed > band.ends[0]) & (listed < band.ends[1])
        own &= strengths > 0.1 * strengths[own].max()
        wavelength, strength = lines(band, 296)
        nearest = abs(wavelength[:, None] - listed[own]).argmin(axis=0)
        assert C_M_S * abs(wavelength[nearest] / listed[own] - 1).max() < 5
        np.testing.assert_allclose(strength[nearest], strengths[own], rtol=0.06)


@pytest.mark.parametrize(
    ("band", "vacuum"),
    list(zip(BANDS, ([7629.14510, 7630.31610], [6874.14122, 6901.85610], [6281.63337, 6294.69963]), strict=True)),
)
def test_each_band_has_its_whole_strength_in_lines_where_hitran_has_them(band, vacuum):
    """Of HITRAN 2008, by Rothman et al. (2009)."""
    grid, depth = optical_depth(band)
    assert depth.sum() * (grid[1] - grid[0]) * band.origin == pytest.approx(band.strength_cm * COLUMN_CM2, rel=0.01)
    wavelength, strength = lines(band, 296)
    assert abs(wavelength[:, None] - vacuum).min(axis=0) == pytest.approx([0, 0], abs=8e-5)
    strongest = np.log(wavelength[strength.argmax()])
    near = abs(grid - strongest) < 1500 / C_M_S
    assert C_M_S * (grid[near][depth[near].argmax()] - strongest) == pytest.approx(0, abs=150)


def test_the_templates_derivatives_are_those_of_its_curve():
    at, small = np.log(np.linspace(6870, 6900, 500)), 0.01

    def curve(shift=0.0, depth=0.0, width=0.0):
        return Template.of(BANDS[1], 1.5 * np.exp(depth), 5500 * np.exp(width)).at(at + shift)

    changes = [
        curve(shift=1e-6) - curve(shift=-1e-6),
        curve(depth=small) - curve(depth=-small),
        curve(width=small) - curve(width=-small),
    ]
    for own, change, step in zip(curve()[1:], changes, (1e-6, small, small), strict=True):
        assert np.linalg.norm(own - change[0] / (2 * step)) < 0.06 * np.linalg.norm(own)


@pytest.mark.parametrize("shift_px", [-24, -15, 2.3, 15, 90])
def test_flexure_is_found_and_taken_out_in_pixels(shift_px):
    found, truth = measure_sky(GIVEN, frame(shift_px)), replace(RED, shift_px=shift_px).wavelengths()
    assert (found.model, found.source, found.is_emission) == ("pixels", "O2 A, B, gamma", False)
    assert found.offset_px == pytest.approx(shift_px + 0.02, abs=0.04)
    inner = slice(130, -130)
    assert rms_m_s(found.corrected(GIVEN)[:, inner], truth[:, inner]) < 110
    assert rms_m_s(found.corrected(GIVEN), truth) < 0.01 * rms_m_s(GIVEN, truth) + 100


def test_a_star_off_the_slits_centre_is_taken_out_in_velocity():
    found, true_m_s = measure_sky(GIVEN, frame(off_centre_px=0.8)), 0.8 * C_M_S * np.median(np.diff(np.log(GIVEN)))
    assert (found.model, found.offset_m_s) == ("velocity", pytest.approx(true_m_s + PRESSURE_M_S, abs=30))
    assert (found.error_m_s, found.noise_m_s) == (pytest.approx(63, abs=3), pytest.approx(12, abs=9))
    np.testing.assert_allclose(found.corrected(GIVEN) * (1 + found.offset_m_s / C_M_S), GIVEN, rtol=1e-14)


def test_orientation_units_and_gaps_make_no_difference():
    flux, plain = frame(2.3), measure_sky(GIVEN, frame(2.3))
    mirrored = measure_sky(GIVEN[::-1, ::-1], flux[::-1, ::-1] * 1e-17)
    assert (mirrored.offset_m_s, mirrored.offset_px) == pytest.approx((plain.offset_m_s, -plain.offset_px), rel=1e-3)
    np.testing.assert_allclose(mirrored.corrected(GIVEN[::-1, ::-1])[::-1, ::-1], plain.corrected(GIVEN), rtol=5e-8)
    wavelengths, flux = GIVEN.copy(), flux.copy()
    wavelengths[:, :200], wavelengths[3], flux[:, 700:760], flux[:, 1200:1260], flux[:, 1500] = (
        np.nan,
        np.nan,
        np.nan,
        0,
        np.inf,
    )
    gappy = measure_sky(wavelengths, flux)
    assert gappy.offset_px == pytest.approx(plain.offset_px, abs=0.02)
    assert np.array_equal(np.isnan(gappy.corrected(wavelengths)), np.isnan(wavelengths))


@pytest.mark.parametrize("shift_px", [150, 175, 200, 260])
def test_a_shift_beyond_the_search_gives_no_answer_and_not_a_wrong_one(shift_px):
    assert measure_sky(GIVEN, frame(shift_px)) is None


@pytest.mark.parametrize("flux", [np.nan, 0.0, 5.0, -5.0])
def test_a_blank_frame_has_no_offset(flux):
    assert measure_sky(GIVEN, np.full(GIVEN.shape, flux)) is None
    assert measure_sky(np.full(GIVEN.shape, np.nan), frame()) is None


def test_rows_that_were_joined_or_are_empty_have_no_offset():
    assert [measure_sky(each(GIVEN), each(frame(2.3))) for each in (lambda a: a[:, :0], lambda a: a[:0])] == [None] * 2
    joined = measure_sky(GIVEN.ravel(), frame(2.3).ravel())
    assert joined is None or joined.offset_px == pytest.approx(2.32, abs=0.1)


def test_no_stretch_of_a_real_lamp_or_star_is_taken_for_a_band(corpus):
    assert benchmark.relabelled(40) == {"UVES lamp": 0, "eShel star": 0, "ARCES star": 0}


def test_arrays_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match=r"\(18, 2048\) and the flux \(2048, 18\)"):
        measure_sky(GIVEN, frame().T)
    with pytest.raises(ValueError, match="width"):
        measure_sky(GIVEN, frame(), fwhm_px=0)


@pytest.mark.slow
def test_the_stated_errors_are_true_and_small():
    trials = pd.DataFrame(map(benchmark.trial, range(48))).dropna()
    ratios = np.sqrt((trials[["offset", "uncorrected", "corrected"]] ** 2).mean())
    assert len(trials) >= 38
    assert ratios.between(0.75, 1.3).all(), ratios
    assert trials.offset.abs().max() < 3


def test_the_noise_is_what_repeated_exposures_scatter_by():
    """Among a star's lines, which fall differently each time."""
    optics = replace(RED, first_row=8, rows=2)
    found = [
        measure_sky(optics.wavelengths(), optics.observe_through(Air(), Star("solar", seed), snr=30))
        for seed in range(30)
    ]
    misses = [(each.offset_m_s - np.mean([own.offset_m_s for own in found])) / each.noise_m_s for each in found]
    assert (np.std(misses), np.median([each.noise_m_s for each in found])) == (
        pytest.approx(0.95, abs=0.3),
        pytest.approx(45, abs=20),
    )


@pytest.mark.slow
def test_no_frame_without_air_gets_an_offset():
    """The last three are a lamp's line near O I in two rows, and the A band's cores that a division has left."""
    assert [seed for seed in (*range(64), 1128, 2036, 3348) if benchmark.without_air(seed)[1]] == []


def test_lines_that_are_too_shallow_for_air_are_not_taken_for_it():
    found = [measure_sky(GIVEN, RED.observe_through(Air(airmass), Star("hot"), snr=300)) for airmass in (0.1, 0.5)]
    assert [each is not None for each in found] == [False, True]


def glowing(optics, shift_px, glow=5.0):
    light = seen(replace(optics, shift_px=shift_px).wavelengths(), None, Air(airmass=0, glow=glow), optics.fwhm_px)
    return detect(100 * light, 0)


@pytest.mark.parametrize(("optics", "source"), [(GREEN, "O I emission"), (INFRARED, "OH emission")])
@pytest.mark.parametrize("shift_px", [-15, 0.4])
def test_the_skys_emission_serves_where_there_is_no_band(optics, source, shift_px):
    found = measure_sky(optics.wavelengths(), glowing(optics, shift_px))
    assert (found.source, found.is_emission, found.model) == (source, True, "pixels")
    assert found.offset_px == pytest.approx(shift_px, abs=0.08)
    assert 150 < found.error_m_s < 320


def with_lines(optics, vacuum, fwhm_px=3.0, height=500):
    away_px = (optics.wavelengths()[..., None] - vacuum) / np.gradient(optics.wavelengths(), axis=1)[..., None]
    return detect(100 + (height * np.exp(-2.773 * (away_px / fwhm_px) ** 2)).sum(axis=-1), 0)


@pytest.mark.parametrize(
    ("vacuum", "options", "trusted"),
    [
        ([5578.887, 6302.046], {}, True),
        ([5578.887], {}, False),
        ([6302.046], {}, False),
        ([5578.887, 6302.3], {}, False),
        ([5578.887, 6302.046], {"height": np.array([300, 1500])}, False),
        ([5578.887, 6302.046], {"fwhm_px": 4.8}, False),
        ([5578.887, 6302.046], {"fwhm_px": 1.5}, False),
        ([5578.887, 6302.046], {"height": 25}, False),
        ([5578.887, 5579.4, 6302.046], {}, False),
        ([5578.887, 6302.046, *range(5582, 5600, 2)], {}, False),
    ],
    ids=["both", "green alone", "a nebula", "at odds", "a comet", "broad", "cosmic rays", "faint", "a rival", "a lamp"],
)
def test_emission_is_trusted_only_if_it_is_plainly_the_skys(vacuum, options, trusted):
    optics = replace(GREEN, scale_angstrom=5.58e5, m0=88, rows=14, ranges_per_row=1.1)
    assert (measure_sky(optics.wavelengths(), with_lines(optics, np.array(vacuum), **options)) is not None) == trusted


def stretches(*entries):
    """From (offset, error, m/s in a pixel)."""
    return [Stretch("A", 0, 0, 7600, per_px, offset, error, 50) for offset, error, per_px in entries]


def test_stretches_are_averaged_by_weight_and_what_they_disagree_by_is_in_the_error():
    agreed = combine(stretches((100, 30, 2000), (110, 60, 2000)), {"A": 50}, 60, 3)
    assert (agreed.offset_m_s, agreed.offset_px, agreed.noise_m_s) == pytest.approx((102, 0.051, 720**0.5))
    assert (agreed.error_m_s, agreed.spread_m_s) == pytest.approx(((720 + 50**2 + 60**2) ** 0.5, 0.08 * 102))
    split = combine(stretches((-300, 10, 2000), (0, 10, 2000), (300, 10, 2000)), {"A": 0}, 0, 3)
    assert (split.offset_m_s, split.spread_m_s, split.error_m_s) == pytest.approx((0, 300, 300 / 3**0.5), abs=3)


def test_one_stretch_far_from_all_the_others_is_dropped():
    alike = [(offset, 20, 2000) for offset in (90, 110, 95, 105)]
    found = [combine(stretches(*alike, (odd, 20, 2000)), {"A": 0}, 0, 3) for odd in (200, 225)]
    assert [(len(each.stretches), round(each.offset_m_s)) for each in found] == [(5, 120), (4, 100)]


@pytest.mark.parametrize(
    ("entries", "model"),
    [
        ([(900, 20, 1800), (1100, 20, 2200)], "pixels"),
        ([(9000, 20, 1800), (9000, 20, 2200)], "velocity"),
        ([(2700, 400, 1800), (2900, 400, 2200)], "velocity"),
        ([(3100, 400, 1800), (3300, 400, 2200)], "pixels"),
    ],
)
def test_the_evidence_chooses_between_pixels_and_velocity_and_failing_that_the_size(entries, model):
    assert combine(stretches(*entries), {"A": 0}, 0, 3).model == model


@pytest.mark.parametrize(
    ("shift_px", "sigma", "is_found"), [(2.9, 8.9, 0), (-2.9, 9.1, 1), (-3.1, 15.9, 0), (3.1, 16.1, 1)]
)
def test_lines_that_lie_over_a_width_from_rest_must_be_surer(monkeypatch, shift_px, sigma, is_found):
    stretch = Stretch("B", 0, 1000, np.mean(BANDS[1].branches[0]), 1500, 0, 100, sigma)
    monkeypatch.setattr(zero_point, "search", lambda *_: shift_px)
    monkeypatch.setattr(zero_point, "fit_band", lambda band, *_: [stretch] if band is BANDS[1] else [])
    assert (measure_sky(GIVEN, np.ones(GIVEN.shape), fwhm_px=3) is not None) == is_found


@pytest.mark.parametrize("snr", [200, 1000])
@pytest.mark.parametrize("shift_px", [0.45, -2.3])
def test_a_bright_star_with_no_lines_is_measured_between_whole_pixels(shift_px, snr):
    truth = replace(RED, shift_px=shift_px).wavelengths()
    flux = np.random.default_rng(0).poisson(snr**2 * seen(truth, None, Air(), RED.fwhm_px))
    found = measure_sky(GIVEN, flux, fwhm_px=RED.fwhm_px)
    assert rms_m_s(found.corrected(GIVEN), truth) == pytest.approx(PRESSURE_M_S, abs=30)


def test_cold_pixels_on_the_flanks_of_a_bright_stars_lines_move_them_by_less_than_the_error():
    light = seen(GIVEN, None, Air(), RED.fwhm_px)
    flux = np.random.default_rng(0).poisson(1e6 * light).astype(float)
    clean = measure_sky(GIVEN, flux, fwhm_px=RED.fwhm_px)
    flux.ravel()[np.flatnonzero(np.gradient(light, axis=1) > 0.05)[::10]] *= 0.8
    assert abs(measure_sky(GIVEN, flux, fwhm_px=RED.fwhm_px).offset_m_s - clean.offset_m_s) < clean.error_m_s
