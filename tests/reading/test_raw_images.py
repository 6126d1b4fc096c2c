"""A raw image is told from extracted orders, and its chips, sections and amplifiers are read from the header."""

import io
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError
from calarchive.reading.fits import raw
from calarchive.reading.fits.file import FitsFile, Location
from calarchive.reading.fits.rawlight import raw_light
from calarchive.solver.tracing import appearance as seen

LEVEL = np.full((100, 200), 1000, np.uint16)


def found(*hdus, primary=None, chosen=None):
    """Return the chips of a file whose extensions are these pairs of pixels and cards."""
    images = [fits.ImageHDU(pixels.copy(), fits.Header(cards)) for pixels, cards in hdus]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary or {})), *images]).writeto(content := io.BytesIO())
    return raw.find_raw(FitsFile(Path("raw.fits"), content.getvalue()), chosen and Location.parse(chosen))


def noise(shape, dtype="f4"):
    return np.random.default_rng(0).normal(1000, 30, shape).astype(dtype)


@pytest.mark.parametrize(
    ("cards", "ceiling"),
    [
        ({}, None),
        ({"SATURATE": 40000}, 40000),
        ({"SATLEVEL": "30000"}, 30000),
        ({"SATURATE": 40000, "SATLEVEL": 30000}, 40000),
        ({"SATURATE": 2001}, 2001),
        ({"SATURATE": 2000}, None),
        ({"SATURATE": 0}, None),
        ({"SATURATE": True}, None),
    ],
)
def test_the_stated_ceiling_counts_if_it_is_over_twice_the_usual_level(cards, ceiling):
    assert found((LEVEL, cards))[0].ceiling == ceiling


def test_a_chips_own_ceiling_outranks_the_primary_headers():
    chips = found((LEVEL, {}), (LEVEL, {"SATURATE": 30000}), primary={"SATURATE": 40000})
    assert [(each.location, each.ceiling) for each in chips] == [("1", 40000), ("2", 30000)]


@pytest.mark.parametrize(("dtype", "ceiling"), [("i4", 40000), ("f4", None)])
def test_scaled_counts_have_no_stated_ceiling(dtype, ceiling):
    assert found((noise((301, 301), dtype), {"SATURATE": 40000}))[0].ceiling == ceiling


@pytest.mark.parametrize(
    ("level", "lowest", "read"),
    [(1000, -16384, -16384), (1000, -16385, 49151), (0, -20000, 45536), (-1, -20000, -20000)],
)
def test_only_deeply_negative_counts_on_a_positive_level_have_wrapped(level, lowest, read):
    pixels = np.full(LEVEL.shape, level, np.int16)
    pixels[5, 5] = lowest
    assert found((pixels, {}))[0].pixels[5, 5] == read


@pytest.mark.parametrize(
    ("shape", "dtype", "kind", "is_raw"),
    [
        ((99, 400), "u2", "", False),
        ((100, 400), "u2", "", True),
        ((400, 100), "i2", "", True),
        ((100, 400), "i4", "", False),
        ((300, 400), "f4", "", False),
        ((301, 400), "f4", "", True),
        ((301, 3611), "f4", "", True),
        ((301, 3612), "f4", "", False),
        ((301, 3612), "i4", "", True),
        ((100, 400), "f4", "Master Dark", True),
        ((100, 400), "f4", "ZERO", True),
        ((100, 400), "f4", "Flat", False),
    ],
)
def test_noise_is_raw_by_its_shape_its_type_or_being_a_dark(shape, dtype, kind, is_raw):
    assert len(found((noise(shape, dtype), {}), primary={"IMAGETYP": kind})) == is_raw


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize(
    ("rows_alike", "correlation", "is_raw"), [(120, 0.5, True), (120, 0.3, False), (6, 0.9, True), (5, 0.9, False)]
)
def test_a_small_image_is_raw_if_runs_of_its_rows_are_alike(turn, rows_alike, correlation, is_raw):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(120 // rows_alike, 1000)).repeat(rows_alike, axis=0)
    pixels = correlation**0.5 * shared + (1 - correlation) ** 0.5 * rng.normal(size=shared.shape)
    assert len(found((turn(pixels), {}))) == is_raw


def test_an_image_beside_spectra_is_raw_only_if_it_is_chosen():
    hdus = (noise((20, 200)), {}), (LEVEL, {})
    assert (found(*hdus), found(*hdus, chosen="1")) == ([], [])
    assert [each.location for each in found(*hdus, chosen="2")] == ["2"]


@pytest.mark.parametrize("cards", [{"EXTNAME": "ERR"}, {"CALVER": "1"}])
def test_errors_and_our_own_extensions_are_no_chips(cards):
    assert [each.location for each in found((LEVEL, {}), (LEVEL, cards))] == ["1"]


def test_one_of_several_exposures_has_to_be_chosen():
    cube = np.array([LEVEL, LEVEL + 1])
    for hdus in ([(cube, {})], [(LEVEL, {"DATE-OBS": "2024-01-01"}), (LEVEL, {"DATE-OBS": "2024-01-02"})]):
        with pytest.raises(FileError, match="several raw exposures"):
            found(*hdus)
    assert [each.pixels[0, 0] for each in found((cube, {}), chosen="1:1")] == [1001]


def test_the_limit_on_pixels_holds_for_an_image_and_for_a_mosaic(monkeypatch):
    monkeypatch.setattr(raw, "MAX_RAW_PIXELS", 40_000)
    assert found((np.ones((100, 400), np.uint16), {}))
    with pytest.raises(FileError, match="40,100 pixels is over the limit"):
        found((np.ones((100, 401), np.uint16), {}))
    left = LEVEL, {"DETSEC": "[1:200,1:100]"}
    assert found(left, (LEVEL, {"DETSEC": "[201:400,1:100]"}))
    with pytest.raises(FileError, match="DETSEC cards make an image over the limit"):
        found(left, (LEVEL, {"DETSEC": "[202:401,1:100]"}))


@pytest.mark.parametrize(
    ("cards", "lit", "cut"),
    [
        ({"DATASEC": "[1:200, 1:100]", "TRIMSEC": "5:190,2:99"}, (1, 99, 4, 190), None),
        ({"DATASEC": "[1:200,1:100]", "TRIMSEC": "[1:201,1:100]"}, (0, 100, 0, 200), None),
        ({"DATASEC": "[1:200,1:101]"}, None, None),
        ({"DATASEC": "[0:199,1:100]"}, None, None),
        ({"DATASEC": "[1:111,1:100]"}, (0, 100, 0, 111), None),
        ({"DATASEC": "[92:200,1:100]"}, None, None),
        ({"DATASEC": "[1:200,47:100]"}, None, None),
        ({"BIASSEC": "[152:200,1:100]"}, (0, 100, 0, 151), None),
        ({"BIASSEC": "[151:200,1:100]"}, None, None),
        ({"BIASSEC": "[1:49,1:100]"}, (0, 100, 49, 200), None),
        ({"BIASSEC": "[1:50,1:100]"}, None, None),
        ({"BIASSEC": "[1:20,11:61]"}, (0, 100, 20, 200), None),
        ({"BIASSEC": "[1:20,11:60]"}, None, None),
        ({"BIASSEC": "[72:100,1:100]"}, None, (1, 71, 129)),
        ({"BIASSEC": "[70:100,1:100]"}, None, None),
        ({"BIASSEC": "[101:129,1:100]"}, None, (1, 71, 129)),
        ({"BIASSEC": "[101:130,1:100]"}, None, None),
        ({"BIASSEC": "[102:120,1:100]"}, None, None),
        ({"BIASSEC": "[81:99,1:100]"}, None, None),
    ],
)
def test_a_section_counts_by_its_size_and_its_place(cards, lit, cut):
    (chip,) = found((LEVEL, cards))
    assert (chip.lit, chip.cut) == (lit, cut)


@pytest.mark.parametrize(("card", "binning"), [("DETSEC", 1), ("CCDSEC", 2)])
def test_four_amplifiers_are_joined_into_the_image_that_they_read(card, binning):
    light = 2 * np.random.default_rng(0).integers(1, 500, (200, 240))
    high, wide, hdus = 100 * binning, 120 * binning, []
    for down, along, bias, gain in ((1, 1, 100, 2.0), (1, -1, 200, 1.0), (-1, 1, 300, 4.0), (-1, -1, 400, 2.0)):
        # Each amplifier reads from its own corner, after 10 columns of prescan.
        counts = np.pad(light[::down, ::along][:100, :120] * 2 / gain, ((0, 0), (10, 0))) + bias
        x, y = (f"11:{10 + n}" if way > 0 else f"{10 + 2 * n}:{11 + n}" for way, n in ((along, wide), (down, high)))
        hdus.append((counts.astype(np.uint16), {card: f"[{x},{y}]", "GAIN": gain}))
    (whole,) = found(*hdus, primary={"DATASEC": "[11:130,1:100]", "BIASSEC": "[1:10,1:100]"})
    np.testing.assert_array_equal(whole.pixels, light)
    assert (whole.location, whole.seams) == ("mosaic", ([100], [120]))


def test_a_mosaic_keeps_gaps_saturation_and_the_direction_of_each_section():
    left, right = noise((2, 100, 200), "u2")
    right[40:43, :3] = 30000
    (whole,) = found(
        (left, {"DETSEC": "[1:200,1:100]", "EGAIN": 2.0}),
        (right, {"DETSEC": "[211:410,1:100]", "DATASEC": "[200:1,1:100]", "SATURATE": 30000}),
    )
    expected = np.hstack([left, np.full((100, 10), np.nan), np.where(right == 30000, np.inf, right)[:, ::-1]])
    np.testing.assert_array_equal(whole.pixels, expected)


def test_chips_that_all_state_one_section_are_not_joined():
    assert [each.location for each in found(*[(LEVEL, {"CCDSEC": "[1:200,1:100]"})] * 2)] == ["1", "2"]


def light_of(looks, said, exposure_s=10.0, by_name=False, target=None, with_stripes=False):
    chip = SimpleNamespace(looks=seen.Appearance(looks, with_stripes=with_stripes))
    return raw_light(chip, said, "", exposure_s, by_name, target)[0]


@pytest.mark.parametrize(
    ("looks", "said", "more", "light"),
    [
        (seen.FLAT, "unknown", {}, "flat"),
        (seen.FLAT, "unknown", {"target": "Vega"}, "science"),
        (seen.FLAT, "flat", {"target": "Vega"}, "flat"),
        (seen.FLAT, "science", {}, "science"),
        (seen.FLAT, "dark", {}, "flat"),
        (seen.FLAT, "etalon", {"by_name": True}, "etalon"),
        (seen.STAR, "etalon", {"by_name": True}, "science"),
        (seen.STAR, "etalon", {}, "etalon"),
        (seen.STAR, "unknown", {}, "science"),
        (seen.STAR, "flat", {}, "flat"),
        (seen.STAR, "dark", {}, "dark"),
        (seen.SPOTS, "arc", {"target": "HD 1 comp"}, "arc"),
        (seen.SPOTS, "unknown", {"target": "Vega"}, "perhaps an arc"),
        (seen.SPOTS, "unknown", {"with_stripes": True}, "unknown"),
        (seen.SPOTS, "science", {}, "perhaps an arc"),
        (seen.SPOTS, "science", {"with_stripes": True}, "science"),
        (seen.LONG_SLIT, "flat", {}, "flat"),
        (seen.LONG_SLIT, "arc", {}, "long-slit spectrum"),
        (seen.DARK, "science", {}, "science"),
    ],
)
def test_the_pixels_and_the_header_together_say_what_lit_a_frame(looks, said, more, light):
    assert light_of(looks, said, **more) == light


@pytest.mark.parametrize(
    ("looks", "said", "exposure_s", "light"),
    [
        (seen.BIAS, "arc", 0.1, "arc"),
        (seen.DARK, "arc", None, "arc"),
        (seen.BIAS, "arc", 0.09, "bias"),
        (seen.DARK, "dark", 0.09, "bias"),
        (seen.BIAS, "dark", 0.1, "dark"),
        (seen.BIAS, "bias", 0.99, "bias"),
        (seen.BIAS, "bias", 1.0, "a dark, or too faint"),
        (seen.BIAS, "unknown", None, "bias"),
        (seen.BIAS, "dark", None, "dark"),
        (seen.DARK, "unknown", None, "a dark, or too faint"),
    ],
)
def test_an_unlit_frame_is_a_bias_by_its_exposure(looks, said, exposure_s, light):
    assert light_of(looks, said, exposure_s) == light
