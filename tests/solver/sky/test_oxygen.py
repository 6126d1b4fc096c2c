"""The O₂ lines agree with HITRAN and with the molecule's Hamiltonian, and their profiles with plain sums."""

import numpy as np
import pytest
from conftest import C_M_S
from scipy.ndimage import gaussian_filter1d
from scipy.special import voigt_profile

from calarchive.solver.sky import oxygen
from calarchive.solver.sky.oxygen import BANDS, lines, optical_depth
from calarchive.solver.sky.template import Template

A, B, GAMMA = BANDS
# Vacuum Å, and cm per molecule at 296 K. Of HITRAN 2008, by Rothman et al. (2009).
HITRAN = {
    A: [
        *((7597.34045, 1.382e-24), (7608.85418, 8.762e-24), (7615.28121, 4.267e-24), (7617.15056, 3.554e-24)),
        *((7618.23965, 1.527e-24), (7623.08730, 3.056e-24), (7625.38020, 3.878e-24), (7626.59234, 5.706e-24)),
        *((7651.13168, 4.331e-24), (7678.67589, 4.212e-25), (7679.73016, 4.399e-25)),
    ],
    B: [(6869.43805, 2.262e-25), (6871.78896, 3.779e-25), (6910.43713, 2.907e-25), (6920.90918, 1.482e-25)],
    GAMMA: [(6279.04989, 1.590e-26), (6283.69409, 1.288e-26), (6297.70245, 1.749e-26), (6320.60097, 4.331e-27)],
}
each_band = pytest.mark.parametrize("band", BANDS, ids=["A", "B", "gamma"])


def ground_levels(j):
    """Return the ground state's energies for this J, rising, from its operators' matrices in Hund's case (a)."""
    x, one = j * (j + 1), np.eye(3)
    n2 = np.array([[x + 2, -np.sqrt(2 * x), -np.sqrt(2 * x)], [-np.sqrt(2 * x), x, 0], [-np.sqrt(2 * x), 0, x]])
    spin_spin, spin_rotation = 2 * np.diag([0, 1, 1]) - 4 / 3 * one, (x * one - n2 - 2 * one) / 2
    energy = oxygen.B * n2 - oxygen.D * n2 @ n2 + (oxygen.GAMMA * one + oxygen.GAMMA_D * n2) @ spin_rotation
    energy += oxygen.LAMBDA * spin_spin + oxygen.LAMBDA_D * (n2 @ spin_spin + spin_spin @ n2) / 2
    return np.linalg.eigvalsh(energy) if j else energy[0, :1]


@each_band
def test_a_band_s_lines_have_hitran_s_wavelengths_and_strengths(band):
    (vacuum, strengths), (wavelength, strength) = np.transpose(HITRAN[band]), lines(band, 296)
    nearest = abs(wavelength[:, None] - vacuum).argmin(axis=0)
    assert C_M_S * abs(wavelength[nearest] / vacuum - 1).max() < 3.5
    np.testing.assert_allclose(strength[nearest], strengths, rtol=0.05 if band is GAMMA else 0.025)


def test_the_lines_are_every_magnetic_dipole_transition_to_the_even_levels_up_to_forty():
    wavenumbers = []
    for j in range(0, 41, 2):
        upper = A.origin + A.b * j * (j + 1) - A.d * (j * (j + 1)) ** 2 + ground_levels(0)[0]
        # ¹⁶O₂ has only odd N: that is N = J for an odd J, and N = J ± 1 for an even one.
        lower = [ground_levels(j + 1)[1]] + ([ground_levels(j - 1)[1], *ground_levels(j)[::2]] if j else [])
        wavenumbers += [upper - each for each in lower]
    np.testing.assert_allclose(1e8 / lines(A)[0], sorted(wavenumbers, reverse=True), rtol=0, atol=1e-9)


@each_band
def test_the_two_branches_meet_in_the_gap_at_the_origin_and_hold_nearly_all_of_the_band(band):
    (wavelength, strength), ((_, end), (start, _)) = lines(band), band.branches
    gap = np.searchsorted(wavelength, 1e8 / band.origin)
    assert wavelength[gap - 1] < end == start < wavelength[gap]
    assert band.ends[0] < wavelength[0] - 4 and strength[wavelength < band.ends[1]].sum() > 0.93 * strength.sum()


@each_band
def test_the_optical_depth_is_the_sum_of_voigt_profiles_over_the_layers_of_the_air(band):
    (grid, depth), (wavelength, strength) = optical_depth(band), lines(band, 255)
    assert np.exp(grid[[0, -1]]) == pytest.approx(np.add(band.ends, [-15, 15]), abs=0.01)
    # The profile of one line in cm⁻¹. O₂ at 255 K moves at 257 m/s, and the grid's own steps add 100 in quadrature.
    away = np.r_[0, np.geomspace(1e-3, 400, 300)]
    widths, sigma = 0.047 * (np.arange(20) + 0.5) / 20, band.origin * np.hypot(257, 100) / C_M_S
    profile = voigt_profile(away[:, None], sigma, widths).mean(axis=1)
    truth = np.interp(band.origin * abs(grid[::5, None] - np.log(wavelength)), away, profile) @ strength * 5e24
    miss = (depth[::5] / truth - 1)[truth > 1e-3 * truth.max()]
    assert np.median(abs(miss)) < 0.004 and abs(miss).max() < 0.1


@pytest.mark.parametrize("sigma_m_s", [200, 1500, 2500, 9000])
def test_a_template_is_the_air_s_transmission_blurred_by_a_gaussian_with_four_to_eight_samples_a_sigma(sigma_m_s):
    (grid, depth), template = optical_depth(B), Template.of(B, 2.0, sigma_m_s)
    truth = np.interp(template.ln_wavelength, grid, gaussian_filter1d(np.exp(-2 * depth), sigma_m_s / 250))
    assert abs(template.curves[0] - truth).max() < (2e-3 if sigma_m_s > 2000 else 2e-4)
    samples = sigma_m_s / C_M_S / np.diff(template.ln_wavelength)
    assert min(3.99, sigma_m_s / 251) < samples.min() and samples.max() < 8
