"""Amplifiers are joined at the places, in the directions and at the gain that their headers give."""

import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive.reading.fits.file import FitsFile
from calarchive.reading.fits.raw import find_raw

FIRST, SECOND = np.random.default_rng(0).normal(1000, 30, (2, 100, 120)).astype(np.uint16)


def chips(*hdus, **primary):
    images = [fits.ImageHDU(pixels.copy(), fits.Header(cards)) for pixels, cards in hdus]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), *images]).writeto(content := io.BytesIO())
    return find_raw(FitsFile(Path("raw.fits"), content.getvalue()), None)


@pytest.mark.parametrize(
    ("first", "second", "expected", "seams"),
    [
        ("[1:120,1001:1100]", "[1:120,1101:1200]", np.vstack([FIRST, SECOND]), ([100], [])),
        ("[1121:1240,1:100]", "[1001:1120,1:100]", np.hstack([SECOND, FIRST]), ([], [120])),
        ("[1:120,1:100]", "[120:1,200:101]", np.vstack([FIRST, SECOND[::-1, ::-1]]), ([100], [])),
        ("[1:120,1:300]", "[1:120,301:600]", np.vstack([FIRST, SECOND]), ([100], [])),
        ("[241:480,1:100]", "[1:240,1:100]", np.hstack([SECOND, FIRST]), ([], [120])),
    ],
    ids=["far up", "far right", "turned", "binned down", "binned across"],
)
def test_places_count_from_the_corner_of_the_mosaic_in_binned_pixels(first, second, expected, seams):
    (whole,) = chips((FIRST, {"DETSEC": first}), (SECOND, {"DETSEC": second}))
    np.testing.assert_array_equal(whole.pixels, expected)
    assert whole.seams == seams


@pytest.mark.parametrize(("gains", "factor"), [((0.5, 0.25), 0.5), ((0.5, 1.0), 2), ((0.5, 0), 1), ((0.5, -1), 1)])
def test_counts_are_brought_to_the_first_amplifiers_gain_if_each_states_one(gains, factor):
    cards = [{"DETSEC": f"[1:120,{y + 1}:{y + 100}]", "GAIN": gain} for y, gain in zip((0, 100), gains, strict=True)]
    np.testing.assert_array_equal(chips(*zip((FIRST, SECOND), cards, strict=True))[0].pixels[100:], factor * SECOND)


def test_each_amplifier_loses_the_level_of_its_own_overscan():
    pixels = np.full((110, 130), 1000, np.uint16)
    pixels[100:, 120:], pixels[:100, :120] = 200, FIRST
    sections = {"DATASEC": "[1:120,1:100]", "BIASSEC": "[121:130,101:110]"}
    (whole,) = chips((pixels, {"DETSEC": "[1:120,1:100]"} | sections), (SECOND, {"DETSEC": "[121:240,1:100]"}))
    np.testing.assert_array_equal(whole.pixels, np.hstack([FIRST - 200, SECOND]))


def test_a_master_dark_of_any_raw_size_keeps_its_negative_counts():
    pixels = np.random.default_rng(0).normal(1000, 30, (150, 200)).astype(np.float32)
    pixels[5, 5] = -20_000
    assert chips((pixels, {}), IMAGETYP="dark")[0].pixels[5, 5] == -20_000
