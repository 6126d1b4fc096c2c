"""The edges of a solution: broad lines, rows with few lines, blooms, bends and second fibres."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from calarchive.simulation.optics import Spectrograph
from calarchive.solver import find_peaks, solve
from calarchive.solver.model.regression import Points, Prior, pixel_basis
from calarchive.solver.refinement.uncertainty import lone_lines_variance

OPTICS = Spectrograph(m0=60, rows=14, pixels=1536, scale_angstrom=3.6e5, fwhm_px=2.4)
TRUTH = OPTICS.wavelengths()
PIXEL = np.gradient(TRUTH, axis=1)
measured = cache(lambda: find_peaks(OPTICS.expose()))


def brightest(peaks, count):
    return peaks[
        np.concatenate(
            [
                np.flatnonzero(peaks.row == r)[np.argsort(-peaks.flux[peaks.row == r])[:count]]
                for r in range(peaks.shape[0])
            ]
        )
    ]


@pytest.mark.parametrize("blur", [[0.25, 0.15, 0.2, 0.15, 0.25], [0.2] * 5, [1 / 7] * 7])
def test_a_flat_topped_line_in_a_blurred_corner_is_one_peak(blur):
    sharp = OPTICS.expose(brightness=30)
    flux = np.r_[convolve1d(sharp[:3], blur, axis=1), sharp[3:]]
    true, found = brightest(find_peaks(sharp), 12), find_peaks(flux)
    true = true[true.row < 2]
    off = [abs(found.pixel[found.row == row] - pixel).min() for row, pixel in zip(true.row, true.pixel, strict=True)]
    assert np.median(off) < 0.1  # the others are blends at this width


@pytest.mark.parametrize("moved_px", [0, 0.8])
def test_two_lines_that_move_the_last_row_show_in_its_error(moved_px):
    # A surface in pixels: four rows with many lines, and a fifth with two.
    basis, fitted = pixel_basis(np.tile(np.linspace(-1, 1, 30), (5, 1))), np.ones((5, 30), bool)
    fitted[4] = np.isin(np.arange(30), (14, 16))
    value = np.random.default_rng(0).normal(0, 0.05, (5, 30)) + moved_px * (np.arange(5) == 4)[:, None]
    prior = Prior((0, 4), np.zeros((5, 2)), np.eye(10) / 0.01**2 * np.r_[[1e-4] * 6, [0.04] * 4], False)

    def without(left_out):
        return Points(np.arange(5), basis, value, fitted * ~left_out / 0.05**2).fit(prior)

    model = without(np.zeros((5, 30), bool))
    added = np.sqrt(lone_lines_variance(model, without, fitted, basis, np.ones((5, 30)), 2.5))[4, 32]
    assert added == pytest.approx(abs(model.value(basis)[4, 15]) if moved_px else 0, abs=0.08)
    assert not moved_px or added > 0.4


def test_a_bloom_leaves_a_hole_unless_no_row_can_be_displaced():
    peaks = measured()
    in_bloom = (abs(peaks.row - 6) <= 1) & (abs(peaks.pixel - 700) < 220)
    peaks = replace(peaks, pixel=peaks.pixel + in_bloom * np.random.default_rng(0).uniform(-15, 15, len(peaks)))
    plain, rigid = (solve(peaks, rigid=each).solution for each in (False, True))
    hole = np.isnan(plain.wavelengths())[5:8]
    assert hole.sum() > 600
    assert (abs(rigid.wavelengths() - TRUTH) / PIXEL)[5:8][hole].max() < 0.05


def test_a_rigid_frame_still_loses_a_stretch_that_is_wrong_in_every_row():
    peaks = measured()
    found = solve(replace(peaks, pixel=peaks.pixel + 30 * (peaks.pixel < 300)), rigid=True).solution.wavelengths()
    assert np.isnan(found[:, :250]).all()
    assert np.isfinite(found[:, 500:1400]).all()


def test_a_bend_in_a_row_of_few_lines_has_no_wavelengths():
    peaks = brightest(measured(), 12)
    bend = 4 * np.exp(-0.5 * ((peaks.pixel / 1536 - 0.45) / 0.14) ** 2) * (peaks.row == 7)
    found = solve(replace(peaks, pixel=peaks.pixel + bend)).solution.wavelengths()
    assert np.isnan(found[7, 550:850]).all()
    assert np.isfinite(np.delete(found, 7, axis=0)[:, 300:1200]).mean() > 0.98


def test_a_second_fibre_of_few_lines_is_solved_with_the_first():
    one = brightest(measured(), 7)
    both = replace(one[np.tile(np.arange(len(one)), 2)], shape=(28, 1536), extent=None)
    second = np.arange(len(both)) >= len(one)
    both = replace(both, row=2 * both.row + second, pixel=both.pixel + 2.5 * second)
    alone, found = solve(one).solution.wavelengths(), solve(both).solution.wavelengths()
    for own, truth in ((found[::2], TRUTH), (found[1::2], replace(OPTICS, shift_px=2.5).wavelengths())):
        assert (abs(own - truth) < 0.5 * PIXEL).sum() > 0.9 * np.isfinite(alone).sum()
        assert np.nanmax(abs(own - truth) / PIXEL) < 1


def test_one_fibre_cannot_vouch_for_a_row_of_the_other_that_has_no_line_of_its_own():
    one = measured()
    both = replace(one[np.tile(np.arange(len(one)), 2)], shape=(28, 1536), extent=None)
    second = np.arange(len(both)) >= len(one)
    both = replace(both, row=2 * both.row + second, pixel=both.pixel + 2.5 * second + 4 * second * (both.row == 0))
    dropped = np.flatnonzero(both.row == 1)[2:]
    found = solve(both[~np.isin(np.arange(len(both)), dropped)]).solution.wavelengths()
    assert np.isnan(found[1]).all()
    assert np.isfinite(found[3]).mean() > 0.9


def test_no_line_is_fitted_twice_in_one_order():
    peaks = measured()
    twice = peaks[np.r_[np.arange(len(peaks)), np.argsort(-peaks.flux)[:60]]]
    lines = solve(replace(twice, pixel=twice.pixel + 0.03 * (np.arange(len(twice)) >= len(peaks)))).lines
    assert len(set(zip(lines.row, lines.wavelength, lines.blend_m_s, strict=True))) == len(lines)


def test_the_merit_of_m0_follows_the_reddest_row():
    result = solve(measured()).with_rows(np.r_[-1, -1, np.arange(12)], 12)
    merit = result.diagnostics["m0_merit"]
    assert merit["m0"][np.argmin(merit["spread"])] == result.diagnostics["m0_choices"]["m0"][0] == 62
