"""Overscans, amplifiers, saturation, bad columns and the gain, on frames whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import CCD
from pytest import approx
from raw_arrays import CLEAN, extracted, levelled, light, places, traces

from calarchive.solver.detector.defects import has_colour_mosaic
from calarchive.solver.detector.gain import gain_from_flats
from calarchive.solver.detector.image import Image
from calarchive.solver.detector.pedestal import level
from calarchive.solver.detector.saturation import saturated
from calarchive.solver.extraction.rows import extract
from calarchive.solver.model import mask
from calarchive.solver.raw import trace_flat


def test_a_clean_frame_has_nothing_masked():
    assert not extracted(CLEAN.read_out(light())).mask[:, 4:-2].any()
    assert not extracted(CLEAN.star()).mask[:, 4:-2].any()


def test_dead_and_hot_columns_are_nan_with_their_reason():
    image = CLEAN.read_out(light())
    image[:, 300], image[:, 500:502] = 1000, 1000
    image[120:, 700] += 300
    rows = extracted(image)
    assert places(rows.mask, mask.BAD_COLUMN) == [300, 500, 501, 700]
    assert np.isnan(rows.flux[:, [300, 500, 501]]).all() and np.isnan(rows.error[-1, 700])
    assert np.isfinite(rows.flux[0, 700])


@pytest.mark.parametrize("told", [False, True])
def test_a_chip_that_saturates_below_its_hottest_pixels(told):
    true = CLEAN.read_out(30 * light()).astype(float)
    image = np.minimum(true, np.random.default_rng(0).normal(40_000, 150, true.shape))
    image[5, ::50] = 60_000
    frame = levelled(image, ceiling=30_000 if told else None)
    assert frame.bad[true > (30_000 if told else 40_000)].all()
    assert not frame.bad[6:][true[6:] < (30_000 if told else 38_000)].any()
    assert [saturated(np.array([[9, top]])).sum() for top in (4095, 4094)] == [1, 0]


def test_a_saturated_pixel_takes_its_neighbours_along_the_order_with_it():
    image = CLEAN.read_out(light())
    image[round(CLEAN.centres()[5, 0, 500]), 500] = 65535
    assert places(extract(levelled(image), traces()).mask, mask.SATURATED) == [499, 500, 501]


def test_a_bright_order_near_the_edge_is_not_taken_for_the_end_of_an_overscan():
    for margin_px in (12, 20, 30):
        ccd = replace(CLEAN, margin_px=margin_px, smile=0, slope=0, slit_px=8, blur_px=1, closest_px=20)
        ccd = replace(ccd, optics=replace(ccd.optics, distortion=0, m0=7000, scale_angstrom=4e7))
        assert levelled(ccd.flat()).lit == (0, ccd.shape[0], 0, 1024)
    assert levelled(replace(CCD, overscan=40, scattered=0.3).flat()).lit[3] == 1024


def test_wide_weak_and_unread_stretches_are_masked():
    image = CLEAN.read_out(light())
    image[:, 200:208], image[:, 600] = 1000, 1000 + 0.8 * (image[:, 600] - 1000.0)
    image[:, 400:403] += 500
    assert places(extracted(image).mask, mask.BAD_COLUMN) == [*range(200, 208), 400, 401, 402, 600]
    image = CLEAN.read_out(light())
    image[round(CLEAN.centres()[2, 0, 500])], image[round(CLEAN.centres()[12, 0, 500]) :] = 1000, 0
    assert (found := extracted(image).mask[:, 500])[[1, 2, 11]].tolist() == [0, mask.BAD_COLUMN, 0]
    assert found[12] & mask.NO_VALUE


def test_saturation_at_a_level_that_varies_over_the_chip_is_found():
    spectra = np.linspace(2e4, 2.5e5, 14)[:, None] * np.ones(1024)
    true, well = (
        CLEAN.read_out(CLEAN.light(spectra)).astype(float),
        np.linspace(26_000, 32_000, CLEAN.shape[0])[:, None],
    )
    image = np.minimum(true, well)
    rows, truth = extracted(image), spectra * CLEAN.optics.blaze()
    assert np.nanmax(abs(rows.flux / truth - 1)) < 0.06
    assert 0.2 < np.isfinite(rows.flux).mean() == approx(np.mean(rows.mask & mask.SATURATED == 0), abs=0.01)


@pytest.mark.parametrize("gain", [0.4, 3.0])
def test_the_gain_from_two_flats_makes_the_error_true_though_the_pixels_response_varies(gain):
    response = np.random.default_rng(9).normal(1, 0.05, CLEAN.shape)

    def frame(seed, brightness):
        return np.rint(1000 + gain * (CLEAN.read_out(brightness * light() * response, seed) - 1000.0))

    measured = gain_from_flats(frame(1, 4), frame(2, 4.4))
    assert measured == approx(gain, rel=0.05)
    for given, low, high in ((measured, 0.93, 1.07), (None, 0.3, 0.6)):
        first, second = (extract(levelled(frame(seed, 2)), traces(), flats_gain=given) for seed in (3, 4))
        assert low < np.nanquantile(abs(first.flux - second.flux) / np.hypot(first.error, second.error), 0.68) < high
    assert gain_from_flats(frame(1, 4), frame(1, 4)) is gain_from_flats(frame(1, 0), frame(2, 0)) is None


def test_a_colour_mosaic_is_told_from_lines_and_from_noise():
    y, x = np.indices(CLEAN.shape) % 2
    for passed in ([1, 0.3, 0.05], [0.1, 1, 0.2]):
        assert has_colour_mosaic(levelled(CLEAN.read_out(light() * np.choose(y + x, passed))))
    mild = levelled(CLEAN.read_out(light() * np.choose(y + x, [1, 0.7, 0.6])))
    assert [has_colour_mosaic(mild, stated) for stated in (False, True)] == [False, True]
    assert not any(
        has_colour_mosaic(levelled(each), True) for each in (CCD.arc(), CCD.star(snr=10), CCD.flat(), CCD.read_out())
    )


def test_a_flat_with_level_tops_is_not_saturated():
    slit = replace(CLEAN, closest_px=24, slit_px=16)
    photons = slit.light(1 / slit.optics.blaze())
    assert not Image.of(slit.read_out(photons * 14_000 / photons.max())).bad.any()


@pytest.mark.parametrize("gains", [(1, 1.13, 1, 1.13), (1, 1, 0.9, 0.9), (1, 0.95, 1.2, 1.04), (1, 1, 1, 1)])
def test_amplifiers_are_brought_to_one_gain_by_a_flat(gains):
    y, x = np.indices(CLEAN.shape)
    quadrant = (x >= 512) + 2 * (y >= CLEAN.shape[0] // 2)

    def as_read(counts):
        return Image.of((counts - 1000.0) * np.take(gains, quadrant) + np.take([900, 1000, 1100, 950], quadrant))

    flat = trace_flat(as_read(CLEAN.flat()))
    assert (len(flat.amplifiers) == 0) == (len(set(gains)) == 1)
    flux = extract(level(as_read(CLEAN.read_out(light())), None, flat.amplifiers), flat).flux / CLEAN.optics.blaze()
    corners = [
        np.nanmedian(flux[rows, columns])
        for rows in (slice(4), slice(-4, None))
        for columns in (slice(500), slice(524, None))
    ]
    assert corners == approx([5000] * 4, rel=0.012)


def test_a_file_s_flaws_are_masked_with_their_reasons():
    counts = CLEAN.read_out(light()).astype(float)
    counts[3, 4], counts[5, 6], counts[-2:] = np.nan, np.inf, 0
    image = Image.of(counts)
    assert image.mask[[3, 5, -1], [4, 6, 9]].tolist() == [mask.NO_VALUE, mask.SATURATED, mask.NO_VALUE]
    assert (image.bad.sum(), np.isfinite(image.data).all()) == (2 + 2 * 1024, True)
    assert np.array_equal(image.along(2).mask, image.mask.T)
