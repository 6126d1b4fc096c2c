"""Optimal extraction, against the light that fell on the chip."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from raw_arrays import CLEAN, extracted, levelled

from benchmarks.solver.extraction import FEEDS, measured, moved_px
from benchmarks.solver.raw import solved
from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.rows import extract
from calarchive.solver.model import mask
from calarchive.solver.raw import trace_flat
from calarchive.solver.spectrum.pattern import fixed_pattern


def test_a_cosmic_ray_is_repaired_or_masked_and_a_narrow_emission_line_is_kept():
    spectra = np.full(CLEAN.wavelengths().shape, 5000.0)
    spectra[5, 0] += 1e5 * np.exp(-0.5 * ((np.arange(1024) - 400.2) / (2.2 / 2.355)) ** 2)
    spectra[5, 0, 600] += 2e4  # a track along the order's profile
    image = CLEAN.read_out(CLEAN.light(spectra))
    image[round(CLEAN.centres()[5, 0, 500]), 500] += 3000
    rows, truth = extracted(image), spectra[5, 0] * CLEAN.optics.blaze()[5]
    assert {x: rows.mask[5, x] for x in 2 + np.flatnonzero(rows.mask[5, 2:-2])} == {500: mask.REPAIRED, 600: mask.SPIKE}
    assert rows.flux[5, 397:404] == approx(truth[397:404], rel=0.06)
    assert (rows.flux[5, 500], np.isnan(rows.flux[5, 600])) == (approx(truth[500], rel=0.06), True)
    assert rows.error[5, 500] > 1.1 * rows.error[5, 502]


def test_a_cosmic_ray_on_a_tilted_slit_leaves_nothing_in_the_next_column():
    slit = replace(CLEAN, closest_px=20, slit_px=10, tilt=0.01)
    found, image = solved(slit.arc()).traces, slit.read_out(slit.light(np.full(slit.wavelengths().shape, 2000.0)))
    clean, hit = extract(levelled(image), found, line_px=2.8), image.copy()
    x = np.arange(50, 1000, 20)
    for row in range(14):
        hit[np.rint(slit.centres()[row, 0, x]).astype(int) - 3, x] += 4000
    pulls = (extract(levelled(hit), found, line_px=2.8).flux - clean.flux) / clean.error
    assert np.nanmean(np.maximum(pulls[:, x - 1], pulls[:, x + 1])) < 0.5


@pytest.mark.parametrize(("feed", "snr"), [("fibre", 3), ("fibre", 300), ("tilted slit", 10), ("tilted slit", 300)])
def test_the_noise_is_the_least_possible_and_the_flux_and_its_error_are_true(feed, snr):
    found = measured(feed, snr)
    assert found.over_bound < 1.05
    assert (found.flux, found.over_error) == (approx(1, abs=0.01), approx(1, abs=0.1))


@pytest.mark.slow
@pytest.mark.parametrize("feed", FEEDS)
def test_the_weights_do_not_move_a_star_s_lines_against_an_arc_s(feed):
    assert abs(moved_px(feed, 30)).max() < 0.01


def test_strong_emission_lines_are_kept_where_the_focus_varies():
    spectra = np.full(CLEAN.wavelengths().shape, 1500.0)
    spectra[..., :] += sum(25_000 * np.exp(-0.5 * ((np.arange(1024) - x) / 14) ** 2) for x in (130, 500, 870))
    share = np.linspace(-1, 1, 1024) ** 2
    sharp, soft = (replace(CLEAN, blur_px=blur_px).light(spectra) for blur_px in (2.6, 3.8))
    rows = extracted(CLEAN.read_out((1 - share) * sharp + share * soft))
    assert not rows.mask[:, 4:-4].any()
    assert (rows.flux / (spectra[:, 0] * CLEAN.optics.blaze()))[:, [130, 500, 870]] == approx(1, rel=0.04)


def test_an_unlit_fibre_beside_a_bright_one_is_noise_about_zero():
    ccd = replace(CLEAN, closest_px=24, margin_px=55, fibres=((0, 0), (10, 0)))
    spectra = np.zeros(ccd.wavelengths().shape)
    spectra[:, 0] = 40_000
    rows = extract(levelled(ccd.read_out(ccd.light(spectra))), trace_flat(Image.of(ccd.flat())), line_px=2.8)[1::2]
    assert np.mean(rows.mask[:, 4:-4] > 0) < 0.001
    pulls = rows.flux / rows.error
    assert (np.nanmean(pulls), np.nanstd(pulls)) == (approx(0, abs=0.15), approx(1, abs=0.15))


@pytest.mark.parametrize("share", [0.0, 0.01, 0.04])
def test_a_fixed_pattern_is_measured_where_the_orders_overlap(share):
    optics, rng = CLEAN.optics, np.random.default_rng(0)
    wave = optics.wavelengths()
    lines = sum(0.5 * np.exp(-0.5 * ((wave - at) / 0.1) ** 2) for at in rng.uniform(wave.min(), wave.max(), 500))
    true = 4e4 * optics.blaze() * np.exp(-lines)
    flux = rng.normal(true * rng.normal(1, share, true.shape), np.sqrt(true))
    assert fixed_pattern(flux, np.sqrt(true), wave, optics.orders) == approx(share, abs=0.002 + 0.1 * share)
    assert fixed_pattern(flux, true, wave, optics.orders) is None
