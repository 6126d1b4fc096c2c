"""These tests offer a small frame some darks whose current, bias and stray light are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import DAY_ZERO

from calarchive.masters.darks import DarkChoice
from calarchive.masters.flats import master_flat
from calarchive.masters.subtraction import Subtraction, find_subtraction
from calarchive.reading.frame import RawImage
from calarchive.solver.model.traces import Traces
from calarchive.store.rows import Camera, NightFrameRow

CAMERA = Camera("cam", 60, 60, 300.0, None)
Y, X = np.indices((60, 60))
BIAS = 1000.0 + (X + Y) % 3
HOT = 1.0 * (Y % 5 == 2) * (X % 5 == 2)
CURRENT = HOT * (300 + X + Y)
ORDERS = 1.0 * (abs(Y % 15 - 5) <= 1)
FRAME = BIAS + CURRENT + 200 * ORDERS
FRAME[54:56, 4:6] += 5000  # one bright line, or the level orders would pass for saturated
TRACES = Traces(
    1, (60, 60), np.c_[[5.0, 20, 35, 50], np.zeros((4, 6))], np.full(4, 2.0), np.zeros((4, 3)), (0, 60, 0, 60)
)


def row(name, exposure_s=300.0, **readout):
    return NightFrameRow(name, name, "dark", "cam", "cam", 60, 60, DAY_ZERO, exposure_s, None, None, readout)


def stored(pixels):
    """Return a stand-in for the archive's files, by name. It lacks those that are None."""
    images = {name: RawImage("", each, None) for name, each in pixels.items() if each is not None}
    return SimpleNamespace(of=lambda row: images.get(row.sha256), lacking=pixels.keys() - images.keys())


def subtraction(*series, biases="", frame=FRAME, camera=CAMERA, exposure_s=300.0, done=(), **pixels):
    """Return the subtraction from these series of darks. Each is a string, with a letter for each frame."""
    darks = tuple(tuple(row(name, exposure_s, subtracted=done) for name in each) for each in series)
    choice = DarkChoice(darks, tuple(map(row, biases)))
    return find_subtraction(stored(pixels), RawImage("", frame, None), camera, choice, TRACES)


def names(rows):
    return "".join(each.path for each in rows)


@pytest.mark.parametrize(
    ("scale", "applied", "is_reported"),
    [
        *((1.025, 1, False), (1.035, 1.035, False), (1.14, 1.14, False), (1.16, 1.16, True)),
        *((0.975, 1, False), (0.965, 0.965, False), (0.88, 0.88, False), (0.86, 0.86, True)),
    ],
)
def test_a_dark_is_brought_to_the_height_of_the_hot_pixels_and_a_large_factor_is_reported(scale, applied, is_reported):
    found = subtraction("a", a=BIAS + CURRENT / scale)
    assert found.image.data[2, 2] - found.image.data[2, 5] == pytest.approx(304 / scale * applied, rel=3e-3)
    assert found.rescaled_by == (pytest.approx(scale, rel=3e-3) if is_reported else None)


@pytest.mark.parametrize(("scale", "exposure_s", "share"), [(2, 300, 2), (2, 150, 4), (0.5, 300, 1), (3.2, 300, 1)])
def test_a_dark_that_is_scaled_up_has_more_noise_unless_its_units_differ(scale, exposure_s, share):
    found = subtraction("a", exposure_s=exposure_s, a=BIAS + CURRENT * exposure_s / 300 / scale)
    assert found.noise_share == pytest.approx(share, rel=0.01)


@pytest.mark.parametrize("exposure_s", [150, 300])
@pytest.mark.parametrize("frame_has_bias", [True, False])
@pytest.mark.parametrize(("dark_has_bias", "done"), [(True, ()), (False, ("bias",))])
def test_the_result_holds_the_bias_once_if_the_frame_does(exposure_s, frame_has_bias, dark_has_bias, done):
    camera = replace(CAMERA, readout={"subtracted": [] if frame_has_bias else ["bias"]})
    dark = dark_has_bias * BIAS + CURRENT * exposure_s / 300 + 600 * exposure_s / 300 * (not dark_has_bias)
    dark = dark + 10 * exposure_s / 300
    found = subtraction("ab", biases="z", camera=camera, exposure_s=exposure_s, done=done, a=dark, b=dark, z=BIAS)
    truth = frame_has_bias * BIAS + CURRENT + 10 + 600 * (not dark_has_bias)
    assert np.allclose(found.image.data, truth)
    assert names(found.biases) == "z" * (exposure_s != 300 or frame_has_bias != dark_has_bias)
    assert found.noise_share == 300 / exposure_s / 2


@pytest.mark.parametrize(("level", "has_bias"), [(490, False), (510, True)])
def test_a_dark_under_half_the_bias_level_has_lost_its_bias_unsaid(level, has_bias):
    found = subtraction("a", biases="z", exposure_s=150, a=level + CURRENT / 2, z=BIAS)
    assert found.image.data[0, 0] == 2 * level + (-1000 if has_bias else 1000)


@pytest.mark.parametrize(
    ("dark", "exposure_s", "objection"),
    [
        (None, 300, "the archive has no copy"),
        (BIAS[1:], 300, "it has other chips"),
        (np.where(Y < 46, np.nan, BIAS), 300, "most of it is saturated"),
        (BIAS, None, "an exposure time is not known"),
        (BIAS + np.roll(CURRENT, 1, 1), 300, "its hot pixels are not in the frame"),
        (BIAS + CURRENT / (1 + 0.25 * (X % 3 - 1)), 300, "its hot pixels are in the frame, but not in proportion"),
        (BIAS + CURRENT + 42 * ORDERS, 300, "light has leaked into it, 21% of the star's"),
    ],
)
def test_a_dark_that_does_not_fit_is_refused_with_the_reason(dark, exposure_s, objection):
    found = subtraction("a", "b", exposure_s=exposure_s, a=dark, b=None)
    assert (found.image, found.darks, found.series_tried) == (None, [], 2)
    assert found.described(CAMERA).startswith(f"none: a: {objection}")


@pytest.mark.parametrize(
    ("dark", "exposure_s", "leaked"),
    [
        (np.where(Y < 45, np.nan, BIAS), 300, 0),
        (BIAS + CURRENT, None, 0),
        (BIAS + CURRENT / (1 + 0.22 * (X % 3 - 1)), 300, 0),
        (BIAS + CURRENT + 38 * ORDERS, 300, 0.19),
        (1000 + CURRENT + 0.7 * ORDERS, 300, 0.0035),
        (1000 + CURRENT + 0.5 * ORDERS, 300, 0),
    ],
)
def test_a_dark_just_within_the_limits_is_used(dark, exposure_s, leaked):
    found = subtraction("a", exposure_s=exposure_s, a=dark)
    assert names(found.darks) == "a" and found.leaked == pytest.approx(leaked, rel=0.02)


def test_the_first_series_that_fits_is_combined_less_the_darks_that_do_not():
    good = BIAS + CURRENT
    found = subtraction("a", "bcde", "f", a=BIAS + CURRENT / 2, b=good, c=None, d=good + 9 * ORDERS, e=good, f=good)
    assert (names(found.darks), names(found.left_out), found.series_tried) == ("be", "d", 2)


def test_if_none_fits_the_first_with_the_least_light_is_used():
    darks = {name: BIAS + CURRENT + light * ORDERS for name, light in zip("abcd", (30, 10, 10, 20), strict=True)}
    found = subtraction("abc", "d", **darks)
    assert (names(found.darks), found.series_tried, found.rescaled_by) == ("b", 2, None)


def test_a_bias_that_disagrees_or_is_missing_is_left_out():
    biases = {"v": None, "w": BIAS + 50 * ORDERS, "x": BIAS, "y": BIAS, "z": BIAS}
    found = subtraction("a", biases="vwxyz", exposure_s=150, a=BIAS + CURRENT / 2, **biases)
    assert (names(found.biases), names(found.left_out)) == ("xyz", "w")


@pytest.mark.parametrize(
    ("found", "done", "phrase"),
    [
        (Subtraction(), ["dark"], "none: its header says that one was subtracted already"),
        (Subtraction(), ["bias"], "none: the archive has none of this camera and size within 30 days"),
        (Subtraction(darks=[row("a")], biases=[row("z")]), ["dark"], "a, with 1 bias frame"),
        (Subtraction(darks=[row("a")], rescaled_by=1.2345), [], "a, scaled by 1.23 to fit the hot pixels"),
        (
            Subtraction(darks=[row("a"), row("b")], biases=[row("y"), row("z")], left_out=[row("c"), row("d")]),
            [],
            "a master of 2, the nearest a, with 2 bias frames; left out, as unlike the rest of the series: c, d",
        ),
    ],
)
def test_a_subtraction_is_described_for_the_user(found, done, phrase):
    assert found.described(replace(CAMERA, readout={"subtracted": done})) == phrase


def test_a_master_flat_is_of_the_flats_that_agree_at_the_light_of_the_first_by_hash():
    light = ORDERS * (1000 + 20 * X)
    flats = {
        "a": None,
        "b": 100 + light,
        "c": 100 + light.T,
        "d": light[1:],
        "e": 100 + 2 * light,
        "f": 100 + 3 * light,
    }
    master, first, used = master_flat(stored(flats), [row(name) for name in "fedcba"])
    assert np.allclose(master.data, flats["b"]) and first.pixels is flats["b"] and names(used) == "bef"
    assert master_flat(stored(flats), [row("a")]) is None
