"""The wavelengths that a file states are found, and brought to vacuum Å in the observatory's frame."""

import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError
from calarchive.reading.fits.file import FitsFile, Location
from calarchive.reading.fits.layout import Layout, load
from calarchive.reading.fits.starts import parse_start
from calarchive.reading.fits.stated import from_cards, stated_wavelengths

PATH = Path("a.fits")
FLUX = np.random.default_rng(0).random((10, 101))
WAVE = 6000 + 50 * np.arange(10)[:, None] + 0.5 * np.arange(101)
X = np.arange(5)
U = np.linspace(-1, 1, 5)


def content(cards=None, **images):
    header = fits.Header({f"HIERARCH {n}" if " " in n else n: value for n, value in (cards or {}).items()})
    hdus = [
        fits.ImageHDU(data, header=fits.Header({"BUNIT": header.get("BUNIT", "")}), name=name)
        for name, data in images.items()
    ]
    fits.HDUList([fits.PrimaryHDU(header=header), *hdus]).writeto(written := io.BytesIO())
    return written.getvalue()


def stated(cards=None, flux="FLUX", **images):
    file = FitsFile(PATH, content(cards, **{flux: FLUX} | images))
    return stated_wavelengths(file, load(file, Layout(Location(flux))))


def multispec(*specs, **cards):
    text = "wtype=multispec " + " ".join(f'spec{n} = "{n} {n} {spec}"' for n, spec in enumerate(specs, 1))
    pieces = {f"WAT2_{n // 68 + 1:03}": text[n : n + 68].rstrip() for n in range(0, len(text), 68)}
    return dict(reversed(pieces.items())) | cards


@pytest.mark.parametrize(
    ("spec", "cards", "expected"),
    [
        ("0 5000 0.5 5 0 1 2", {}, 5000 + 0.5 * X),
        ("0 5000 0.5 5 0 1 2", {"LTV1": -10}, 5005 + 0.5 * X),
        ("0 5000 0.5 5 0 1 2", {"LTV1": 0.375, "LTM1_1": 0.25}, 5000.75 + 2 * X),
        ("1 3.7 0.001 5 0 1 2", {}, 10 ** (3.7 + 0.001 * X)),
        ("1 5000 0.5 5 0 1 2", {}, 5000 * 1.000100005**X),
        ("2 0 0 5 0 1 2 1 0 1 3 1 5 5000 10 1", {}, 5000 + 10 * U + 2 * U**2 - 1),
        ("2 0 0 5 0 1 2 1 0 2 3 1 5 5000 10 1", {}, 5000 + 10 * U + 1.5 * U**2 - 0.5),
        ("2 0 0 5 0 1 2 0.25 4 1 2 1 5 5000 10 0.75 0 2 2 1 5 5000 14", {}, 5001 + 13 * U),
        ("2 5000 0.5 5 0 1 2 1 0 3 1 1 5 1 2 3 4", {}, [5000, np.nan, np.nan, np.nan, 5002]),
    ],
)
def test_each_of_irafs_dispersion_functions(spec, cards, expected):
    found = from_cards(multispec(spec, **cards), (1, 5))
    np.testing.assert_allclose(found.wavelengths[0], expected, rtol=1e-10)
    assert found.is_multispec


def test_the_rows_of_a_flipped_multispec_image_are_reversed():
    specs = "0 5000 0.5 5 0 1 2", "0 6000 0.5 5 0 1 2"
    firsts = [from_cards(multispec(*specs, LTM2_2=way), (2, 5)).wavelengths[:, 0].tolist() for way in (0.5, -1)]
    assert firsts == [[5000, 6000], [6000, 5000]]


@pytest.mark.parametrize(
    "cards",
    [
        multispec("0 5000 0.5 5 0 1 2", WATMEDIU="vacuum"),
        multispec("0 5000 0.5 5 0 1 2", "0 6000 0.5 5 0 1 2"),
        multispec("-1 5000 0.5 5 0 1 2"),
        multispec("0 5000 INDEF 5 0 1 2"),
        multispec("2 5000 0.5 5 0 1 2 1 0"),
        multispec("0 5000 1 5 0 1 2"),
    ],
    ids=["ours", "more rows", "uncalibrated", "no number", "cut off", "pixel numbers"],
)
def test_multispec_cards_that_give_no_wavelengths(cards):
    assert from_cards(cards, (1, 5)) is None


def test_e2ds_polynomials_count_from_pixel_zero_and_must_be_of_this_frame():
    terms = {f"ESO DRS CAL TH COEFF LL{n}": each for n, each in enumerate([5000, 0.5, 0.01, 6000, 0.6, -0.02])}
    cards = {"ESO DRS CAL TH DEG LL": 2} | terms
    found = from_cards(cards, (2, 5))
    np.testing.assert_allclose(found.wavelengths, [5000 + 0.5 * X + 0.01 * X**2, 6000 + 0.6 * X - 0.02 * X**2])
    assert not found.is_multispec
    assert from_cards(cards, (1, 5)) is from_cards(cards, (3, 5)) is from_cards(cards | {"LLMEDIUM": 1}, (2, 5)) is None


@pytest.mark.parametrize(("longest", "is_read"), [(7990, True), (8000, False)])
def test_an_order_spans_a_limited_share_of_its_wavelength(longest, is_read):
    assert bool(stated(WAVE=np.tile(np.linspace(5000, longest, 101), (10, 1)))) == is_read


@pytest.mark.parametrize(("rows", "is_read"), [(4, True), (3, False)])
def test_enough_rows_must_have_wavelengths(rows, is_read):
    assert bool(stated(WAVE=np.where(np.arange(10)[:, None] < rows, WAVE, 0))) == is_read


def test_placeholders_become_gaps():
    written, expected = WAVE.copy(), WAVE.copy()
    written[0, 0], written[1, 50:52], written[2, 100] = 0, 9999, np.inf
    expected[written != WAVE] = np.nan
    np.testing.assert_array_equal(stated(WAVE=written).wavelengths, expected)


@pytest.mark.parametrize(("turns", "is_read"), [(9, True), (10, False)])
@pytest.mark.parametrize("way", [1, -1])
def test_wavelengths_run_one_way_in_all_but_a_hundredth_of_their_steps(turns, is_read, way):
    written = WAVE.copy()
    written[:turns, 50] += 2
    assert bool(stated(WAVE=written[:, ::way])) == is_read


@pytest.mark.parametrize(("flux", "first"), [("SCIFLUX", 6000), ("SKYFLUX", 6001)])
def test_each_flux_goes_with_the_wavelengths_of_its_name(flux, first):
    assert stated(flux=flux, CALWAVE=WAVE + 2, SCIWAVE=WAVE, SKYWAVE=WAVE + 1).wavelengths[0, 0] == first


@pytest.mark.parametrize(("count", "is_read"), [(9, False), (10, True), (11, False)])
def test_start_cards_count_only_if_there_is_one_for_each_row(count, is_read):
    found = stated({f"WSTART{n + 1}": WAVE[0, 0] + 50 * n for n in range(count)})
    assert (found and (found.whole, found.wavelengths.tolist())) == ((False, WAVE[:, :1].tolist()) if is_read else None)


def start_at(value, cards):
    return parse_start(PATH, content(cards, WAVE=np.full((3, 100), float(value))))[0, 0]


@pytest.mark.parametrize(
    ("value", "unit", "angstroms"),
    [
        (0.5, "", 5000),
        (29.9, "", 299_000),
        (30, "", 300),
        (2999, "", 29_990),
        (3000, "", 3000),
        (3000, "nm", 30_000),
        (5499, "Nanometer", 54_990),
        (5500, "nm", 5500),
    ],
)
def test_the_unit_is_judged_by_size_except_between_the_blue_and_the_thermal_infrared(value, unit, angstroms):
    assert start_at(value, {"MEDIUM": "vacuum", "BUNIT": unit}) == pytest.approx(angstroms)


@pytest.mark.parametrize(
    ("cards", "is_air"),
    [
        ({"MEDIUM": "AIR"}, True),
        ({"CTYPE1": "AWAV-LOG"}, True),
        ({"VACUUM": False}, True),
        ({"VACUUM": True}, False),
        ({"ESO PRO CATG": "AIR_WAVE_MATRIX_THAR_FP_A"}, True),
        ({"ESO DRS CAL TH FILE": "a"}, True),
        ({"ESO DRS CAL TH FILE": "a", "AIRORVAC": "vac"}, False),
    ],
)
def test_h_alpha_in_air_is_brought_to_vacuum(cards, is_air):
    assert start_at(6562.80, cards) == pytest.approx(6564.61 if is_air else 6562.80, abs=0.005)


@pytest.mark.parametrize(("value", "is_warned"), [(10_000, True), (10_001, False)])
def test_vacuum_is_assumed_with_a_warning_except_in_the_infrared(caplog, value, is_warned):
    assert (start_at(value, {"CTYPE1": "WAVE"}), "taken to be in vacuum" in caplog.text) == (value, is_warned)


@pytest.mark.parametrize(("system", "moved_m_s"), [("BARYCENT", 20_000 + 4.65), ("TOPOCENT", 0)])
def test_the_barycentric_velocity_and_esos_relativistic_term_are_taken_out(system, moved_m_s):
    found = start_at(6000, {"MEDIUM": "vacuum", "SPECSYS": system, "ESO QC BERV": 20.0})
    assert 299792458 * (6000 / found - 1) == pytest.approx(moved_m_s, abs=0.01)


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        (content({"SPECSYS": "BARYCENT", "MEDIUM": "air"}, WAVE=WAVE), "are barycentric, and no card"),
        (content({"SPECSYS": "LSRK", "MEDIUM": "air", "ESO QC BERV": 1.0}, WAVE=WAVE), "SPECSYS = LSRK"),
        (content(WAVEDATA_A=WAVE), "start from a WAVE_MATRIX"),
        (content(A=WAVE, B=WAVE), "no image WAVE"),
        (content(WAVE=0 * WAVE), "no image WAVE"),
        (b"6000 6001", "not a FITS file"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_start_that_is_unsafe_is_refused(written, cause):
    with pytest.raises(FileError, match=cause):
        parse_start(PATH, written)


def test_a_start_is_turned_to_rows_and_its_zeros_are_gaps():
    found = parse_start(PATH, content({"MEDIUM": "vac"}, FLUX=FLUX, WAVE=np.where(WAVE > 6001, WAVE, 0).T))
    np.testing.assert_array_equal(found, np.where(WAVE > 6001, WAVE, np.nan))
