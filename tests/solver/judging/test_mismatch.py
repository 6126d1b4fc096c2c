"""Frames that the model can follow only in part: the rest must be NaN, never a wavelength that looks right."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import errors_px

from benchmarks.solver.unseen import displaced
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import SolveError, solve

OPTICS = Spectrograph(rows=8, fwhm_px=4.5)


@pytest.mark.parametrize(
    ("rows", "share", "size_px", "power"),
    [(8, 0.3, 6, 0), (8, 0.25, 14, 0), (12, 0.3, 8, 0), (4, 0.12, 12, 2), (6, 0.2, 100, 2), (4, 0.2, 40, 0)],
)
@pytest.mark.parametrize("direction", [pytest.param(1, marks=pytest.mark.slow), -1])
def test_a_step_or_a_bend_is_not_bridged(rows, share, size_px, power, direction):
    optics = replace(OPTICS, rows=rows)
    truth = displaced(optics, share, size_px, power)
    solution = solve(detect(lamp_spectrum(truth, None, optics.fwhm_px) * optics.blaze(), 0)[:, ::direction]).solution
    errors = errors_px(solution, truth[:, ::direction])
    assert errors.size > (0.85 - share) * truth.size
    assert (errors > 2).mean() < 0.002


@pytest.mark.parametrize("seed", range(3))
def test_a_step_in_a_few_rows_is_cut_from_all_of_them(seed):
    truth = OPTICS.wavelengths()
    truth[2:6] = displaced(OPTICS, 0.11, 12, 0)[2:6]
    errors = errors_px(solve(detect(lamp_spectrum(truth, None, OPTICS.fwhm_px) * OPTICS.blaze(), seed)).solution, truth)
    assert errors.size > 0.85 * truth.size
    assert (errors > 2).mean() < 0.002


@pytest.mark.slow
def test_false_matches_cannot_hold_up_half_of_a_small_frame():
    optics = Spectrograph(8, 6, 4096, 47649.234, 1.60076, 1.224454, -0.000504, -0.004603, fwhm_px=4.4864)
    truth = np.delete(optics.wavelengths(), 3, 0)
    for seed in range(4):
        flux = detect(lamp_spectrum(truth, None, optics.fwhm_px) * np.delete(optics.blaze(), 3, 0), seed)
        try:
            errors = errors_px(solve(flux).solution, truth)
        except SolveError:
            continue
        assert errors.max() < 2


def test_false_peaks_down_a_bad_column_cost_no_wavelengths():
    flux = OPTICS.expose()
    flux += sum(3e4 * np.exp(-(((np.arange(2048) - column) / 1.9) ** 2) / 2) for column in (700, 712, 1400))
    errors = errors_px(solve(flux).solution, OPTICS.wavelengths())
    assert errors.size == flux.size
    assert errors.max() < 0.5
