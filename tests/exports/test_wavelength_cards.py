"""The multispec and e2ds cards state the wavelengths, and say truly how far they depart from them."""

import io
import re

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S

from calarchive import NoAnswer
from calarchive.exports.cards import ascii_text, card, edit_header
from calarchive.exports.headers import e2ds, multispec

PIXEL = np.arange(101.0)
WAVE, ORDERS = np.array([6000 + 0.1 * PIXEL, 5000 - 0.2 * PIXEL]), np.array([50, 60])


def values(edit):
    return {each.keyword: each.value for each in edit.add}


def entries(edit):
    text = "".join(value.ljust(68) for name, value in values(edit).items() if name.startswith("WAT2"))
    return {int(n): [float(each) for each in spec.split()] for n, spec in re.findall(r'spec(\d+) = "(.*?)"', text)}


def rippled(m_s):
    """Return one row with a ripple of this size from pixel to pixel, which no polynomial of low degree follows."""
    return 5000 * (1 + m_s / C_M_S * (-1.0) ** np.arange(4000))[None]


def test_an_entry_has_irafs_fields_for_a_legendre_series():
    found = entries(multispec(WAVE, ORDERS, "air"))
    assert found[1][:9] == pytest.approx([1, 50, 2, 6000, 0.1, 101, 0, 0, 0])
    assert found[2][:9] == pytest.approx([2, 60, 2, 5000, -0.2, 101, 0, 0, 0])
    assert found[2][9:15] == [1, 0, 2, len(found[2][15:]), 1, 101]
    assert found[2][15:18] == pytest.approx([4990, -10, 0], abs=1e-8)


def test_a_row_without_wavelengths_is_uncalibrated_and_counts_pixels():
    edit = multispec(WAVE * [[np.nan], [1]], ORDERS, "air")
    assert entries(edit)[1] == [1, 50, -1, 1, 1, 101, 0, 0, 0]
    assert (values(edit)["WATMAX"], edit.notes) == (0, [])


@pytest.mark.parametrize(
    ("specs", "limits"),
    [
        (["1 1 0 1 1 9 0 3 8", "2 2 0 1 1 9 0 13 18"], [[3, 8], [13, 18]]),
        (["1 1 0 1 1 9 0 3", "2 2 0 1 1 9 0 4 7 1"], [[0, 0], [4, 7]]),
        (["1 1 0 1 1 9 0 3 8"], [[0, 0], [0, 0]]),
        (["1 1 0 1 1 9 0 3 8"] * 3, [[0, 0], [0, 0]]),
    ],
)
def test_aperture_limits_are_kept_only_if_the_header_has_an_entry_for_each_row(specs, limits):
    header = {"WAT2_001": " ".join(f'spec{n} = "{spec}"' for n, spec in enumerate(specs, 1))}
    assert [each[7:9] for each in entries(multispec(WAVE, ORDERS, "air", header)).values()] == limits


@pytest.mark.parametrize(("m_s", "is_noted"), [(0.44, False), (0.9, False), (1.1, True), (12, True)])
def test_watmax_is_the_worst_departure_of_any_row_and_over_a_metre_a_second_is_noted(m_s, is_noted):
    edit = multispec(np.vstack([rippled(m_s), rippled(0.1)]), ORDERS, "vacuum")
    assert values(edit)["WATMAX"] == pytest.approx(m_s, rel=0.03)
    assert [f"up to {round(m_s)} m/s off" in each for each in edit.notes] == [True] * is_noted


@pytest.mark.parametrize("m_s", [123.456, -123.456])
def test_one_stray_pixel_sets_the_worst_departure_but_hardly_the_rms(m_s):
    wave = np.full((1, 10_000), 5000.0)
    wave[0, 5000] *= 1 + m_s / C_M_S
    stated = values(multispec(wave, ORDERS[:1], "air")) | values(edit := e2ds(wave, {}, "air"))
    assert [stated["WATMAX"], stated["LLMAX"]] == pytest.approx([123.4, 123.4], abs=0.1)
    assert stated["LLRMS"] == 1.23
    assert "1.2 m/s rms and 123.4 m/s at worst" in edit.notes[0]


@pytest.mark.parametrize("n_axes", [2, 3])
def test_each_axis_of_the_image_has_a_unit_scale_and_no_origin(n_axes):
    found = values(multispec(WAVE, ORDERS, "air", None, n_axes))
    scales = {name: value for name, value in found.items() if re.fullmatch(r"(CD|LTM)\d_\d", name)}
    origins = {name: value for name, value in found.items() if name.startswith("CR")}
    assert scales == {f"{name}{n}_{n}": 1 for name in ("CD", "LTM") for n in range(1, n_axes + 1)}
    assert origins == {f"{name}{n}": 0 for name in ("CRPIX", "CRVAL") for n in range(1, n_axes + 1)}
    assert (found["WCSDIM"], found["WATMEDIU"]) == (n_axes, "air")


def test_the_thousandth_wat_card_loses_its_underscore_to_fit_eight_letters():
    edit = multispec(np.full((1700, 4), np.nan), np.arange(1700), "air")
    names = [name for name in values(edit) if name.startswith("WAT2")]
    assert [names[0], *names[998:1001]] == ["WAT2_001", "WAT2_999", "WAT21000", "WAT21001"]


@pytest.mark.parametrize(("own", "prefix"), [("OBJECT", "ESO"), ("TNG DRS BERV", "TNG"), ("OHP DRS BERV", "OHP")])
def test_e2ds_cubics_count_pixels_from_zero_and_take_the_observatorys_prefix(own, prefix):
    cubics = [[6000, 0.1, -2e-5, 3e-8], [5000, 0.2, 1e-5, -1e-8]]
    found = values(e2ds(np.array([np.polyval(each[::-1], PIXEL) for each in cubics]), {own: 1}, "air", "w.fits"))
    assert [found[f"{prefix} DRS CAL TH COEFF LL{n}"] for n in range(8)] == pytest.approx(np.ravel(cubics), rel=1e-6)
    assert [found[f"{prefix} DRS CAL TH {name}"] for name in ("DEG LL", "ORDER NBR", "FILE")] == [3, 2, "w.fits"]


def test_missing_wavelengths_are_extrapolated_and_noted_but_e2ds_refuses_an_empty_row():
    wave = WAVE.copy()
    wave[1, :10] = np.nan
    edit = e2ds(wave, {}, "air")
    np.testing.assert_allclose(fits.getdata(io.BytesIO(edit.wave_file)), WAVE, rtol=1e-12)
    note = "the cards extrapolate where WAVE is NaN, in 1 rows"
    assert edit.notes[1:] == multispec(wave, ORDERS, "air").notes == [note]
    with pytest.raises(NoAnswer, match=r"rows \[0\] have"):
        e2ds(wave * [[np.nan], [1]], {}, "air")


@pytest.mark.parametrize(
    ("name", "value", "room"),
    [("A", 1.5, 47), ("A", 7, 47), ("A", None, 65), ("A", "x" * 40, 25), ("LONG NAME", 1.5, 36)],
)
def test_a_comment_is_kept_only_if_all_of_it_fits_in_the_card(name, value, room):
    assert card(name, value, "c" * room).comment == "c" * room
    assert card(name, value, "c").comment == "c"
    assert "/" not in card(name, value, "c" * (room + 1)).image + card(name, value).image


def test_text_is_escaped_as_in_python():
    assert ascii_text("a&b \xff\u0100\n&") == r"a&b \xff\u0100\x0a\x26"


def test_a_card_is_removed_with_its_continuation_and_the_others_stay_in_order():
    cards = [("KEEP", "k" * 100), ("OLD1", "o" * 100), ("OLD1X", 1), ("CHECKSUM", "x"), ("HIERARCH ESO A", 1)]
    header = fits.Header([*cards, ("HIERARCH ESO B", 2)]).tostring().encode()
    edited = edit_header(header, r"OLD\d", [card("ESO A", 5)])
    assert len(edited) == 2880
    assert list(fits.Header.fromstring(edited).items()) == [cards[0], ("OLD1X", 1), ("ESO B", 2), ("ESO A", 5)]
