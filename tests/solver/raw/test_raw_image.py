"""These tests pin which pixels of a raw image are masked, and what is measured from its counts."""

from dataclasses import replace

import numpy as np
import pytest

from calarchive.solver.detector.amplifiers import unequal_amplifiers
from calarchive.solver.detector.gain import gain_from_flats, gain_from_orders
from calarchive.solver.detector.image import Image, sampled
from calarchive.solver.detector.saturation import at_full_scale, saturated
from calarchive.solver.model.mask import NO_VALUE, SATURATED


def test_pixels_without_a_value_are_masked_by_their_cause_and_filled_with_the_median():
    counts = np.array([[1, 2, 0, np.inf], [0, 0, 0, 0], [np.nan, 0, 0, 7], [-np.inf, 9, 0, 50]])
    image = Image.of(counts, ceiling=50, unlit=True)
    n, s = NO_VALUE, SATURATED
    assert image.mask.tolist() == [[0, 0, n, s], [n, n, n, n], [n, 0, n, 0], [n, 0, n, s]]
    assert set(image.data[np.isin(image.mask, n) | np.isinf(counts)].tolist()) == {4.5}
    assert sorted(image.sample()) == [0, 1, 2, 7, 9]
    assert image.lit == (0, 4, 0, 4) and not image.has_variance


def test_an_image_with_no_values_at_all_holds_zeros():
    image = Image.of(np.full((3, 3), np.nan))
    assert image.bad.all() and not image.data.any()


def test_an_image_is_turned_with_its_mask_its_variance_and_its_lit_part():
    counts = np.arange(1.0, 25).reshape(4, 6)
    image = replace(Image.of(counts, 23, (1, 3, 2, 6), unlit=True), variance=2 * counts)
    turned = image.along(2)
    assert image.along(1) is image
    assert np.array_equal(turned.data[turned.window], counts[1:3, 2:6].T)
    assert np.array_equal(turned.variance, 2 * counts.T) and np.array_equal(turned.bad, counts.T >= 23)


def test_a_sample_has_pixels_of_every_column():
    sample = sampled(np.tile(np.arange(60), (1600, 1)))
    assert len(set(sample.tolist())) == 60 and 10_000 < len(sample) <= 30_000


@pytest.mark.parametrize("top", [2**12 - 1, 2**14 - 1, 2**15 - 1, *(2**16 - 2**spare for spare in (0, 2, 3, 4, 5))])
def test_the_largest_value_of_a_converter_is_saturated_and_one_less_is_not(top):
    assert at_full_scale(np.array([10, top - 1, top])).tolist() == [False, False, True]
    assert not at_full_scale(np.array([10, top - 1])).any()


def test_the_lower_of_the_header_s_level_and_the_converter_s_counts():
    counts = np.array([2999, 3000, 4095])
    assert at_full_scale(counts, 3000).tolist() == [False, True, True]
    assert at_full_scale(counts, 5000).tolist() == [False, False, True]


def with_blobs(heights, size=2):
    """Return a frame of 1000 counts with a square of each height above that, all within one strip each way."""
    data = np.full((400, 400), 1000.0, np.float32)
    for place, height in enumerate(heights):
        y, x = 10 + 4 * (place // 8), 10 + 4 * (place % 8)
        data[y : y + size, x : x + size] += height
    return data


@pytest.mark.parametrize(
    ("heights", "size", "count"),
    [
        ([9000] * 8, 1, 8),
        ([9000] * 7, 1, 0),
        ([10_000, 9710], 2, 8),
        ([10_000, 9690], 2, 0),
        ([10_000] * 5 + [9000] * 8, 2, 20),
        ([10_000] * 5 + [9000] * 9, 2, 0),
        ([10_000] * 5 + [8810] * 9, 2, 0),
        ([10_000] * 5 + [8790] * 9, 2, 20),
    ],
)
def test_values_are_saturated_if_enough_pile_up_at_the_top(heights, size, count):
    assert saturated(with_blobs(heights, size)).sum() == count


def test_a_hot_pixel_above_the_full_well_does_not_hide_it_and_a_dark_has_no_pile():
    data = with_blobs([10_000] * 2 + [5000])
    data[200, 200] = 20_000
    assert np.array_equal(Image.of(data).bad, data >= 11_000)
    assert not Image.of(data, unlit=True).bad.any()


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("strips", "count"), [(4, 36), (3, 9)])
def test_a_full_well_that_varies_over_the_chip_is_followed_through_four_strips(strips, count, turned):
    data = np.full((80, 80), 1000.0, np.float32)
    for strip in range(strips):
        data[43:46, 10 * strip + 3 : 10 * strip + 6] += 10_000 - 700 * strip
    data[43:46, 73:76] += 2600
    found = saturated(data.T.copy() if turned else data)
    assert found.sum() == count and found[(3, 43) if turned else (43, 3)]


def flats(gain, ratio=1.0, photons=2000):
    rng = np.random.default_rng(3)
    light = photons * (np.arange(200) % 2)[:, None] * rng.normal(1, 0.03, (200, 256))
    light[1] *= 2
    return [gain * rng.poisson(each * light) + rng.normal(500, 5, light.shape) for each in (1, ratio)]


@pytest.mark.parametrize(("gain", "ratio"), [(0.5, 1), (2, 1), (1, 0.5), (1, 2)])
def test_two_flats_give_the_gain_even_if_the_lamp_changed(gain, ratio):
    assert gain_from_flats(*flats(gain, ratio)) == pytest.approx(gain, rel=0.06)


def test_flats_that_are_faint_or_one_and_the_same_give_no_gain():
    assert gain_from_flats(*flats(1, photons=15)) is None
    assert gain_from_flats(*[flats(1)[0]] * 2) is None


@pytest.mark.parametrize(("gain", "floor"), [(0.5, 1), (2, 1), (2, 3000)])
def test_the_gain_follows_from_the_noise_between_odd_and_even_rows(gain, floor):
    flux = np.full((8, 5000), 4000.0)
    split = 0.1 * flux + np.random.default_rng(4).normal(0, np.sqrt(gain * flux + floor))
    assert gain_from_orders(flux, split, np.full(flux.shape, floor)) == pytest.approx(gain, rel=0.06)


@pytest.mark.parametrize(("pixels", "flux", "gain"), [(52, 101, 0.0), (51, 101, None), (52, 99, None)])
def test_a_gain_needs_fifty_bright_values_and_is_never_negative(pixels, flux, gain):
    ones = np.ones((1, pixels))
    assert gain_from_orders(flux * ones, 0 * ones, 100 * ones) == gain


def amplifiers(gains, seams=None, at=(80, 100), sigma=0.1):
    """Return the box and the factor of each unequal amplifier, on a flat of 160 by 200 with these 2 by 2 gains."""
    y, x = np.indices((160, 200))
    light = 10_000 * np.exp(-(((y + 0.3 * x) % 16 - 8) ** 2) / 4.5)
    data = light * np.array(gains)[1 * (y >= at[0]), 1 * (x >= at[1])] + np.random.default_rng(5).normal(
        300, sigma, y.shape
    )
    found = unequal_amplifiers(Image.of(data, unlit=True), seams)
    return {(each.top, each.bottom, each.left, each.right): each.factor for each in found}


@pytest.mark.parametrize(("gain", "counts"), [(1.0, False), (1.002, False), (1.005, True), (1.9, True), (2.15, False)])
def test_a_step_in_gain_counts_unless_it_is_tiny_or_huge(gain, counts):
    truth = {(0, 80, 100, 200): 1 / gain, (80, 160, 100, 200): 1 / gain} if counts else {}
    assert amplifiers([[1, gain], [1, gain]]) == pytest.approx(truth, rel=1e-3)


def test_each_of_four_amplifiers_gets_its_own_factor_at_the_stated_seams():
    found = amplifiers([[1, 1.1], [0.8, 1.25]], ([72], [128]), (72, 128))
    truth = {(0, 72, 128, 200): 1 / 1.1, (72, 160, 0, 128): 1.25, (72, 160, 128, 200): 0.8}
    assert found == pytest.approx(truth, rel=3e-3)


@pytest.mark.parametrize("seam", [71, 129])
def test_a_seam_too_near_the_edge_to_know_its_noise_is_left_alone(seam):
    assert amplifiers([[1, 1.1], [1, 1.1]], ([], [seam]), (80, seam)) == {}


def test_a_step_within_the_noise_is_left_alone():
    assert amplifiers([[1, 1.01], [1, 1.01]], sigma=300) == {}
