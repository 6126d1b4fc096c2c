"""The overlaps' significance is in true σ, and each wrong layout is given its name."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL
from pytest import approx

from calarchive.apply.checks import overlaps
from calarchive.apply.checks.overlaps import Finding, examine_overlaps

TRUTH, ORDERS = SMALL.wavelengths(), SMALL.orders


def layout(flux, width=2.5):
    return overlaps._Layout(overlaps._features(flux, width), np.log(TRUTH), ORDERS, width, overlaps._neighbours(ORDERS))


def test_noise_has_a_significance_of_one_sigma_at_short_and_long_lags():
    frames = np.random.default_rng(0).poisson(3000 * SMALL.blaze(), (40, *TRUTH.shape)).astype(float)
    found = [overlaps._significance(layout(each), 8) for each in frames]
    lags, sigma = found[0][0], np.array([each[1][0] for each in found])
    assert (lags[0], lags[-1], sigma.mean()) == (-42, 42, approx(0, abs=0.1))
    assert [sigma[:, part].std() for part in (abs(lags) < 20, abs(lags) > 20)] == approx([0.95, 0.95], abs=0.1)


def test_the_lines_of_one_row_meet_its_neighbours_at_the_lag_by_which_it_was_moved():
    own = layout(SMALL.observe(1))
    moved = replace(own, features=np.r_[np.roll(own.features[:1], 9, axis=1), own.features[1:]])
    lags = np.arange(-20, 21)
    curves = [overlaps._correlation(each, 0, 1, lags)[1] for each in (own, moved)]
    assert [lags[each.argmax()] for each in curves] == approx([0, 9], abs=1)
    assert 3 < curves[0].max() < 6


@pytest.mark.parametrize(
    ("rows", "pixels", "name"),
    [(1, 1, None), (1, -1, "mirrored"), (-1, 1, "reversed"), (-1, -1, "mirrored and reversed")],
)
@pytest.mark.parametrize("fwhm_px", [2.5, 6.5])
def test_each_mirror_image_is_named_whichever_way_the_wavelengths_run(rows, pixels, name, fwhm_px):
    optics = replace(SMALL, pixels=int(410 * fwhm_px), fwhm_px=fwhm_px)
    flux, wavelengths = optics.observe(1)[::rows, ::pixels], optics.wavelengths()
    found = examine_overlaps(flux, wavelengths, ORDERS, fwhm_px)
    assert (found.rival, found.confirms) == (name, name is None)
    assert examine_overlaps(flux[:, ::-1], wavelengths[:, ::-1], ORDERS, fwhm_px) == found


def test_neither_bad_columns_nor_a_single_overlap_nor_too_short_ones_are_evidence():
    flux = np.random.default_rng(0).poisson(3000 * SMALL.blaze()) * (np.random.default_rng(1).random(1024) > 0.05) + 1.0
    assert abs(overlaps._features(flux, 2.5)).max() < 20
    assert not examine_overlaps(flux, TRUTH, ORDERS, 2.5).confirms
    star = SMALL.observe(1)
    assert [examine_overlaps(star[:n], TRUTH[:n], ORDERS[:n], 2.5).sigma is None for n in (2, 3)] == [True, False]
    assert examine_overlaps(star[:, :700], TRUTH[:, :700], ORDERS, 2.5) == Finding(None)
    assert [Finding(each).confirms for each in (None, 4.4, 4.5)] == [False, False, True]
    assert not Finding(9, "mirrored").confirms


def test_the_unit_of_the_flux_makes_no_difference():
    flux = SMALL.observe(1)
    found = [examine_overlaps(flux * unit, TRUTH, ORDERS, 2.5).sigma for unit in (1, 1e-15, 1e9)]
    assert found == approx([found[0]] * 3, rel=1e-6)


def test_the_small_steps():
    assert overlaps._neighbours(np.array([0, 1, 7, 8, 0, 7, 8, 9, 5])).tolist() == [[2, 3], [3, 7], [5, 6], [6, 7]]
    assert overlaps._binned(np.arange(7.0)[None], 3).tolist() == [[1, 4]]
    assert overlaps._running_mean(np.array([[3.0, 0, 0, 9, 0, 0]]), 3.9).tolist() == [[2, 1, 3, 3, 3, 0]]
    assert overlaps._running_mean(np.array([[0.0, 0, 0, 10, 0, 0]]), 4).tolist() == [[0, 2, 2, 2, 2, 2]]
    own = layout(SMALL.observe(1))
    for grid, space in zip(overlaps._even_grids(own), (np.geomspace, np.linspace), strict=True):
        np.testing.assert_allclose(np.exp(grid.position), space(TRUTH[:, 0], TRUTH[:, -1], 1024, axis=1), rtol=5e-7)
    slides = list(overlaps._slides(own))
    assert len(slides) == 30
    for slid, pixels in ((slides[0], 20.48), (slides[-1], -307.2)):
        np.testing.assert_allclose(np.exp(slid.position), replace(SMALL, shift_px=-pixels).wavelengths(), rtol=5e-6)
