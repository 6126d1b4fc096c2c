"""The continuum bends, ends and passes over broad lines within the stated limits."""

import numpy as np
import pytest

from calarchive.solver.spectrum.continuum import _follow_the_slope, _in_lines, _scatter, continuum
from calarchive.solver.spectrum.merging import Spectrum

X = np.arange(2000)
NOISE = np.random.default_rng(0).normal(0, 1, 2000)


def fitted(flux, error=1e-3, step=0.5):
    return continuum(Spectrum(4500.0, step, flux, error * np.ones(len(flux))))


def test_the_continuum_is_in_the_unit_of_the_flux():
    flux = (1 + X / 2000) * (1 - 0.3 * np.exp(-(((X - 700) / 60) ** 2))) + 0.03 * NOISE * (1 + X / 500)
    assert fitted(1e-14 * flux, 3e-16) == pytest.approx(1e-18 * fitted(1e4 * flux, 300), rel=1e-6, abs=0)


@pytest.mark.parametrize(("period_angstrom", "share"), [(700, 1), (125, 0)])
def test_the_continuum_bends_over_a_fortieth_of_the_wavelength_and_no_faster(period_angstrom, share):
    flux = 1 + 0.005 * np.sin(np.pi * X / period_angstrom)
    assert np.ptp(fitted(flux)[300:-300]) / 0.01 == pytest.approx(share, abs=0.1)


def test_a_continuum_runs_through_the_middle_of_the_noise_and_over_narrow_lines():
    flux = 1 + 0.02 * NOISE - 0.5 * (X % 7 == 0)
    assert np.mean(fitted(flux, 0.02)) == pytest.approx(1, abs=0.004)


def test_a_noisy_part_of_a_spectrum_hardly_moves_the_continuum_of_a_clean_one():
    noisy = X // 25 % 2 == 0
    assert fitted(1 + 0.02 * noisy, np.where(noisy, 0.2, 1e-3))[200:-200] == pytest.approx(1, abs=5e-4)


@pytest.mark.parametrize(("depth", "is_line"), [(0.011, False), (0.017, True)])
def test_a_dip_of_a_clean_spectrum_is_a_line_from_one_and_a_half_percent(depth, is_line):
    flux = 1 - depth * (abs(X - 987) < 13)
    assert (fitted(flux, 1e-5).min() > 1 - 1e-5) == is_line


def test_there_is_no_continuum_without_flux_or_where_it_is_negative():
    assert np.isnan(fitted(np.full(100, np.nan))).all()
    found = fitted(1 - X / 1000.0)
    assert np.isfinite(found[:990]).all() and np.isnan(found[1001:]).all()


@pytest.mark.parametrize(("blocks", "is_replaced"), [(10, True), (9, False)])
def test_the_first_five_of_ten_known_blocks_start_on_a_robust_line(blocks, is_replaced):
    level, curve = 3 + 0.5 * np.arange(blocks + 2), np.zeros(blocks + 2)
    level[[0, 3]], level[[2, 9]] = np.nan, -40
    _follow_the_slope(curve, level)
    assert curve.tolist() == [(3 + 0.5 * n) * (is_replaced and n in (1, 2, 4, 5, 6)) for n in range(blocks + 2)]


@pytest.mark.parametrize(("stated", "found"), [(2, 2), (0.8, 2), (0.25, 1), (10, 5)])
def test_the_scatter_is_measured_within_a_half_and_four_times_the_stated_noise(stated, found):
    blocks = np.random.default_rng(1).normal(0, 2, (12, 2000))
    assert _scatter(blocks, np.quantile(blocks, 0.85, axis=1), np.full(12, stated)) == pytest.approx(found, rel=0.04)


def in_lines(first, values, gap=()):
    miss, known = np.zeros(50), ~np.isin(np.arange(50), gap)
    miss[first : first + len(values)] = values
    return np.flatnonzero(_in_lines(miss, known)).tolist()


@pytest.mark.parametrize(("sign", "blocks"), [(-1, [11, 12, 13]), (1, [10, 11, 12, 13, 14])])
def test_a_line_of_three_and_a_half_sigma_has_wings_down_to_one_and_emission_a_block_more(sign, blocks):
    assert in_lines(10, sign * np.array([0.9, 1.1, 3.6, 1.1, 0.9, 3.4])) == blocks


@pytest.mark.parametrize(("first", "widest"), [(0, 5), (1, 20), (-1, 20), (None, 5)])
def test_a_line_is_at_most_twenty_blocks_wide_and_five_at_an_end(first, widest):
    for width, count in (widest, widest), (widest + 1, 0):
        start = first if first in (0, 1) else 50 - width + (first or 0)
        assert len(in_lines(start, [-9] * width)) == count


def test_a_gap_beside_a_line_counts_toward_its_width_and_lines_never_take_every_block():
    assert in_lines(10, [-9] * 3, gap=range(13, 30)) == [10, 11, 12]
    assert in_lines(10, [-9] * 3, gap=range(13, 31)) == []
    assert not _in_lines(np.full(4, -9.0), np.ones(4, bool)).any()
