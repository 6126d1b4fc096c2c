"""Masters, and the fit of a dark to a frame."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from raw_arrays import CLEAN, extracted, levelled, light, places, traces

from calarchive.solver.detector import masters
from calarchive.solver.detector.darks import fit_dark, less_dark, light_on_orders
from calarchive.solver.detector.defects import hot_pixel_density
from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.rows import extract
from calarchive.solver.model import mask


def master(frames, by_light=False):
    with masters.Series(by_light) as series:
        for each in frames:
            series.add(Image.of(each, unlit=not by_light))
        return series.master()


def darks(count, shape=(200, 200)):
    rng = np.random.default_rng(0)
    pattern = 1000 + 500 * (rng.random(shape) < 0.01)
    return pattern, pattern + rng.normal(0, 10, (count, *shape)) + 7 * np.arange(count)[:, None, None]


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_master_has_the_noise_of_a_mean_and_no_cosmic_rays(count):
    pattern, frames = darks(count)
    frames[1, 50, ::10] += 4000
    miss = master(frames).image.data - pattern
    assert (miss.mean(), miss.std()) == (approx(0, abs=0.6), approx(10 / count**0.5, rel=0.03))
    assert abs(miss).max() < 50


def test_flats_are_scaled_to_the_first():
    flats = [1000 + each * light() for each in (1.0, 0.5, 2.0)]
    np.testing.assert_allclose(master(flats, by_light=True).image.data, flats[0], rtol=1e-3)


def test_a_master_lacks_only_the_pixels_that_every_frame_lacks():
    pattern, frames = darks(5)
    frames[2, -30:], frames[3, 10, :50], frames[:, 7, 7] = 0, np.nan, 65535
    made = master(frames)
    assert (np.argwhere(made.image.bad).tolist(), made.image.mask[7, 7]) == ([[7, 7]], mask.SATURATED)
    assert abs(made.image.data - pattern)[~made.image.bad].max() < 30


@pytest.mark.parametrize("odd", [0, 3])
def test_a_frame_that_disagrees_with_its_series_is_left_out(odd):
    pattern, frames = darks(5)
    frames[odd, :40] += 60
    made = master(frames)
    assert made.used == [each for each in range(5) if each != odd]
    assert (made.image.data - pattern)[:40].mean() == approx((made.image.data - pattern)[40:].mean(), abs=0.3)


def test_a_master_is_the_same_in_strips_and_holds_no_stack_of_frames(monkeypatch):
    frames = darks(30, (400, 400))[1].astype(np.float32)
    whole = master(frames).image.data
    monkeypatch.setattr(masters, "STRIP_VALUES", 2**15)
    monkeypatch.setattr("calarchive.solver.detector.image.SAMPLE", 3000)
    tracemalloc.start()
    in_strips, held = master(frames).image.data, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(in_strips - whole).max() < 10 and np.std(in_strips - whole) < 0.1
    assert held < frames.nbytes / 3


def test_hot_pixels_say_whether_a_dark_is_in_a_frame_and_at_what_scale():
    rng, star = np.random.default_rng(0), CLEAN.read_out(light()).astype(float)
    hot = (rng.random(star.shape) < 0.002) * rng.uniform(300, 3000, star.shape)
    dark = Image.of(rng.normal(1000, 5, star.shape) + hot, unlit=True)
    found = fit_dark(dark, Image.of(star + 2.5 * hot))
    assert (found.present, found.scale, found.spread) == (True, approx(2.5, rel=0.01), approx(0, abs=0.02))
    assert fit_dark(dark, Image.of(star + hot * rng.lognormal(0, 0.6, star.shape))).spread == approx(0.6, abs=0.1)
    assert not fit_dark(dark, Image.of(star + hot[::-1])).present
    assert fit_dark(Image.of(dark.data[:30]), Image.of(star[:30])) is fit_dark(dark, Image.of(star * np.nan)) is None
    assert hot_pixel_density(levelled(star + hot), 1650) == approx(0.001, rel=0.25)
    assert hot_pixel_density(levelled(star + 3000 - hot), 1650) == approx(0.001, rel=0.25)
    assert hot_pixel_density(levelled(star + hot + np.roll(hot, 1, axis=1)), 200) == 0


def test_a_hot_pixel_that_a_dark_took_out_still_counts_as_noisy():
    current = (np.random.default_rng(0).random(CLEAN.shape) < 0.05) * 3000.0
    frames = (Image.of(CLEAN.read_out(each + current, seed)) for seed, each in enumerate((0.04 * light(), 0)))
    rows = extracted(less_dark(*frames, noise_share=1))
    miss = rows.flux - 200 * CLEAN.optics.blaze()
    assert np.nanstd(miss / rows.error) == approx(1, abs=0.1)
    # With equal weights, the hot pixels' noise would be 40 counts.
    assert np.nanstd(miss) < 23


@pytest.mark.parametrize(("noise_share", "variance"), [(1, 6000), (0.2, 3600)])
def test_a_hot_pixel_has_the_noise_of_its_current_in_the_frame_and_in_the_dark(noise_share, variance):
    current = (np.random.default_rng(0).random(CLEAN.shape) < 0.01) * 3000.0
    frame, dark = (Image.of(CLEAN.read_out(current, seed)) for seed in (0, 1))
    assert np.median(less_dark(frame, dark, noise_share).variance[current > 0]) == approx(variance, rel=0.02)


def test_the_noise_of_a_dark_adds_no_flux_to_a_faint_star():
    frames = (Image.of(CLEAN.read_out(each + 30, seed)) for seed, each in enumerate((0.02 * light(), 0 * light())))
    flux = extracted(less_dark(*frames, noise_share=1)).flux
    assert np.nanmean(flux) == approx(100 * CLEAN.optics.blaze().mean(), rel=0.015)


def test_a_cosmic_ray_in_the_dark_spoils_no_other_column():
    dark = np.ones(CLEAN.shape)
    for row in range(14):
        dark[round(CLEAN.centres()[row, 0, 554]) + 1, 553:556] = 4700
    rows = extract(less_dark(Image.of(CLEAN.read_out(light())), Image.of(dark, unlit=True), 1), traces())
    assert places(rows.mask[:, :-4], mask.REPAIRED | mask.SPIKE) == [553, 554, 555]
    assert np.nanmedian(rows.flux[:, 553:556] / CLEAN.optics.blaze()[:, 553:556]) == approx(5000, rel=0.02)


def test_light_in_a_dark_is_measured_whether_it_is_a_continuum_or_lines():
    rng = np.random.default_rng(0)
    dark = rng.normal(1000, 5, CLEAN.shape) + (rng.random(CLEAN.shape) < 0.02) * 900

    def on_orders(counts, found=None):
        return light_on_orders(Image.of(counts), found or traces())

    none, error = on_orders(dark)
    assert (none, error) == (approx(0, abs=0.12), approx(2.05 * 1.5**0.5 / (12 * 341) ** 0.5, rel=0.1))
    assert on_orders(dark + 0.1 * light())[0] == approx(0.1 * on_orders(1 + light())[0], rel=0.05)
    lines, error = on_orders(dark + 0.03 * CLEAN.arc())
    assert lines > 6 * error
    assert on_orders(dark.T, replace(traces(), axis=2)) == on_orders(dark)
