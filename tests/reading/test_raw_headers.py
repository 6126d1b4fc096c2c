"""What a raw frame's header says of its kind, its readout and its overscan."""

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError
from calarchive.reading.fits.file import FitsFile
from calarchive.reading.fits.raw import find_raw
from calarchive.reading.headers.metadata import stated_light, target_named
from calarchive.reading.headers.readout import readout, unlike_orientation, unlike_readout


@pytest.mark.parametrize(
    ("kind", "name", "light", "target"),
    [
        ("FLAT_COMB", "", "flat", None),
        ("COMB", "", "comb", None),
        ("Flat Field", "ThAr", "flat", None),
        ("Bias Frame", "51 Peg", "bias", None),
        ("Dark Frame", "FP Boo", "dark", None),
        ("Light Frame", "ThAr", "arc", None),
        ("Light Frame", "FP", "etalon", None),
        ("Light Frame", "FP Boo", "etalon", "FP Boo"),
        ("Light Frame", "HD 1234 comp", "arc", "HD 1234 comp"),
        ("OBJECT", "Vega", "science", "Vega"),
    ],
)
def test_a_specific_type_outranks_the_name(kind, name, light, target):
    cards = {"IMAGETYP": kind, "OBJECT": name}
    assert (stated_light(cards)[0], target_named(cards)) == (light, target)


@pytest.mark.parametrize(
    ("cards", "subtracted", "is_master"),
    [
        ({"NCOMBINE": 1, "DARKCOR": "no", "ZEROCOR": False}, [], False),
        ({"CALSTAT": "UNCALIBRATED", "DARKCOR": "OMIT", "ZEROCOR": "N"}, [], False),
        ({"CALSTAT": "BDF"}, ["bias", "dark"], False),
        ({"CALSTAT": "M"}, [], True),
        ({"ZEROCOR": "Jan 1 zero.fits", "NCOMBINE": 2}, ["bias"], True),
        ({"SUBDARK": True, "IMAGETYP": "Master Flat"}, ["dark"], True),
    ],
)
def test_what_other_programs_say_that_they_did(cards, subtracted, is_master):
    assert readout(cards | {"GAIN": 100, "AIRMASS": 1}) == {"GAIN": 100, "subtracted": subtracted, "master": is_master}


def test_a_setting_must_be_equal_but_a_measured_gain_only_close():
    alike = [("EGAIN", 1.25, 1.28), ("GAIN", "100", 100.0), ("READOUTM", "Fast ", "fast")]
    unlike = [("EGAIN", 1.25, 1.29), ("GAIN", 100, 101), ("OFFSET", 10.5, 10.6), ("READOUTM", "Fast", "Slow")]
    assert [unlike_readout({name: own}, {name: other, "XORGSUBF": 3}) for name, own, other in alike + unlike] == [
        *[None] * 3,
        *(f"{name} is {own}, and the frame's {other}" for name, own, other in unlike),
    ]


def test_a_flip_is_known_by_either_card():
    assert unlike_orientation({"FLIPSTAT": "Mirror"}, {}) == ["FLIPSTAT"]
    assert unlike_orientation({"ROWORDER": "TOP-DOWN"}, {"ROWORDER": "BOTTOM-UP"}) == ["ROWORDER"]
    assert unlike_orientation({"FLIPSTAT": " ", "ROWORDER": "TOP-DOWN"}, {}) == []


@pytest.mark.parametrize(
    ("primary", "own", "lit", "cut"),
    [
        ({"DATASEC": "[11:490,1:400]"}, {}, (0, 400, 10, 490), None),
        ({"DATASEC": "[11:490,1:400]"}, {"DATASEC": "[480:21,400:3]"}, (2, 400, 20, 480), None),
        ({}, {"DATASEC": "[1:600,1:400]"}, None, None),
        ({}, {"BIASSEC": "[471:500,1:400]"}, (0, 400, 0, 470), None),
        ({}, {"BIASSEC": "[231:270,1:400]"}, None, (1, 230, 270)),
        ({}, {"BIASSEC": "[1:500,181:200]"}, None, (0, 180, 220)),
    ],
)
def test_sections_in_either_header_and_in_either_direction(tmp_path, primary, own, lit, cut):
    image = fits.ImageHDU(np.zeros((400, 500), np.uint16), fits.Header(own))
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), image]).writeto(path := tmp_path / "raw.fits")
    (raw,) = find_raw(FitsFile(path, path.read_bytes()), None)
    assert (raw.lit, raw.cut) == (lit, cut)


def test_counts_that_have_wrapped_are_read_as_unsigned_and_three_planes_are_named(tmp_path):
    def read(pixels):
        fits.writeto(path := tmp_path / "raw.fits", pixels, overwrite=True)
        return find_raw(FitsFile(path, path.read_bytes()), None)[0].pixels

    counts = np.where(np.eye(400), 40_000, 1000).astype(np.uint16)
    assert np.array_equal(read(counts.view(np.int16)), counts)
    assert np.array_equal(read(below := (counts.astype(int) - 32768).astype(np.int16)), below)
    with pytest.raises(FileError, match="if it is a colour picture"):
        read(np.array([counts] * 3))
