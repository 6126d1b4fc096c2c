"""HDUs, columns and planes are found by name or number, and the flux is chosen among them."""

import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from calarchive import FileError
from calarchive.reading.fits.file import FitsFile, Location, reading_fits
from calarchive.reading.fits.layout import Layout, arrays_in, fibres_end_to_end, infer_layout, load

FLUX = np.random.default_rng(0).random((6, 100))
WAVE = 6000 + FLUX.cumsum(axis=1)


def image(name, data=FLUX, **cards):
    return fits.ImageHDU(data, fits.Header(cards), name=name)


def table(name="T", units=None, **columns):
    return fits.BinTableHDU(Table(columns, units=units), name=name)


def opened(*hdus, **cards):
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *hdus]).writeto(content := io.BytesIO())
    return FitsFile(Path("a.fits"), content.getvalue())


@pytest.mark.parametrize(
    ("text", "parts", "shown"),
    [
        (2, (2, None, None), "2"),
        ("sci", ("SCI", None, None), "SCI"),
        (" 1 : flux", (1, "FLUX", None), "1:FLUX"),
        ("cube:0", ("CUBE", None, 0), "CUBE:0"),
    ],
)
def test_a_location_is_an_hdu_with_a_column_or_a_plane(text, parts, shown):
    assert (Location.parse(text), str(Location.parse(text))) == (Location(*parts), shown)


def test_an_hdu_goes_by_its_number_unless_its_name_is_plain_and_its_own():
    file = opened(*(image(name) for name in ("sci", "", "TWIN", "TWIN", "A:B", "7")))
    assert file.names == [0, "SCI", 2, 3, 4, 5, 6]
    assert [file.index(each) for each in ("PRIMARY", "SCI", "TWIN", "AAA", 6, 7, 8)] == [
        0,
        1,
        None,
        None,
        6,
        None,
        None,
    ]


def test_the_first_card_with_a_value_wins_with_its_comment():
    first, second = image("A"), image("B")
    first.header.extend([("X", "", "blank"), ("Y", 1, "first"), ("Y", 2, "again")], unique=False)
    second.header.extend([("X", 3, "filled"), ("Y", 4, "later")])
    file = opened(first, second)
    assert [(file.cards[name], file.comments[name]) for name in "XY"] == [(3, "filled"), (1, "first")]
    assert (file.cards_of("B")["Y"], file.cards_of("C")) == (4, {})


def test_a_file_may_have_as_many_hdus_and_bytes_as_the_limits(monkeypatch):
    monkeypatch.setattr("calarchive.reading.fits.file.MAX_HDUS", 3)
    monkeypatch.setattr("calarchive.reading.fits.file.MAX_FILE_BYTES", 2 * 2**20)
    half = image("A", np.zeros((512, 512), np.float32))
    assert len(opened(half, half).names) == 3
    for hdus in ([half, image("B", np.zeros(2**20 + 1, np.uint8))], [image("B", None)] * 3):
        with pytest.raises(FileError, match="unpacks to over 2 MB or 3 HDUs"):
            opened(*hdus)


def test_any_failure_in_reading_is_damage_and_is_quoted_on_one_short_line():
    with pytest.raises(FileError, match=r"^a: .* damaged \(x y{118}\)$"), reading_fits(Path("a")):
        raise OSError("x\n  " + "y" * 200)
    with pytest.raises(FileError, match=r"^its own$"), reading_fits(Path("a")):
        raise FileError("its own")


def test_numbered_columns_are_stacked_in_order_with_blank_rows_for_those_left_out():
    columns = {"O10_WL": [5.0, 6], "O07_WL": [1.0, 2], "O08_WL": [3, 4], "O1_X": ["a", "b"], "O1_Y": np.ones((2, 2))}
    file = opened(table(units={"O10_WL": "nm", "O07_WL": "nm"}, N=[0, 1], **columns), image("I", BUNIT="adu"))
    np.testing.assert_array_equal(file.array(Location("T", "O*_WL")), [[1, 2], [3, 4], [np.nan] * 2, [5, 6]])
    assert [file.array(Location("T", f"O*_{word}")) for word in "XYZ"] == [None] * 3
    units = [file.unit(Location.parse(each)) for each in ("T:O*_WL", "T:O07_WL", "T:O08_WL", "T:N", "I")]
    assert units == ["nm", "nm", "", "", "adu"]


def test_a_column_that_is_not_there_has_no_unit_and_no_array():
    file = opened(table(units={"A": "nm"}, A=[1.0]))
    assert (file.unit(Location("T", "B")), file.array(Location("T", "B")), file.array(Location("T"))) == (
        "",
        None,
        None,
    )
    assert (file.image_shape("T"), file.columns("U"), file.end_to_end("U")) == ((), [], None)


@pytest.mark.parametrize(
    ("shape", "plane", "found"),
    [
        ((1, 1, 3, 9), None, (3, 9)),
        ((1, 9), None, (1, 9)),
        ((2, 3, 9), None, (2, 3, 9)),
        ((1, 3, 9), 0, (3, 9)),
        ((1, 2, 3, 9), 1, (3, 9)),
        ((3, 9, 2), 1, (3, 9)),
        ((2, 3, 9), 3, None),
        ((2, 2, 3, 9), 0, None),
        ((3, 9), 0, None),
    ],
)
def test_leading_axes_of_one_are_dropped_and_planes_lie_along_the_shortest(shape, plane, found):
    array = opened(image("A", np.ones(shape))).array(Location("A", None, plane))
    assert getattr(array, "shape", None) == found


@pytest.mark.parametrize(
    ("cards", "shape", "is_spextool"),
    [
        *(({"NORDERS": 3, "NAPS": 2}, (6, planes, 100), planes in (3, 4)) for planes in (2, 3, 4, 5)),
        *(({"NORDERS": 3, "NAPS": 2}, shape, False) for shape in ((5, 3, 100), (7, 3, 100), (6, 3), (6, 3, 1, 1))),
        *((cards, (6, 3, 100), False) for cards in ({"NORDERS": 6}, {"NORDERS": "3", "NAPS": 2})),
        *((cards, (6, 3, 100), False) for cards in ({"NORDERS": 0, "NAPS": 6}, {"NORDERS": 6, "NAPS": 0})),
    ],
)
def test_a_spextool_cube_has_a_row_for_each_aperture_of_each_order(cards, shape, is_spextool):
    assert opened(**cards).is_spextool(shape) == is_spextool


@pytest.mark.parametrize(("listed", "orders"), [("71", [71, 71]), ("71,72", None), ("many", None)])
def test_a_spextool_cube_has_named_planes_and_lists_its_orders(listed, orders):
    cube = np.stack([WAVE[:2], FLUX[:2], 2 * FLUX[:2], FLUX[:2] > 0.5], axis=1)
    file = opened(image("C", cube), NORDERS=1, NAPS=2, ORDERS=listed)
    array = load(file, infer_layout(file, None)[0])
    np.testing.assert_array_equal([array.flux, array.error, array.mask], cube.swapaxes(0, 1)[1:])
    assert np.asarray(array.stated_orders).tolist() == orders


@pytest.mark.parametrize(
    ("shape", "counted", "names"),
    [
        ((5, 3, 100), True, ["PIXEL", "FLUX", "IVAR"]),
        ((5, 3, 100), False, ["SPECTRUM", "SIGMA", ""]),
        ((5, 2, 100), True, ["SPECTRUM", "SIGMA"]),
        ((5, 4, 100), True, ["SPECTRUM", "SIGMA", "", ""]),
        ((2, 3, 100), True, ["SPECTRUM", "SIGMA"]),
    ],
)
def test_planes_are_named_by_cards_unless_the_first_of_three_counts_the_pixels(shape, counted, names):
    cube = np.ones(shape)
    cube[0, 0] = np.arange(100) + (not counted)
    file = opened(image("C", cube), BANDID1="spectrum - background fit", BANDID2="sigma: weighted")
    assert list(arrays_in(file).values()) == names


def test_a_table_has_spectra_only_in_numeric_columns_of_several_rows():
    rows = table("T", FLUX=FLUX, NAME=np.full((6, 100), "a"), CUBE=np.ones((6, 2, 100)))
    file = opened(rows, table("ONE", FLUX=FLUX[:1]), image("ROW", FLUX[:1]), table("TWO", FLUX=FLUX[:2]))
    assert list(map(str, arrays_in(file))) == ["T:FLUX", "ROW", "TWO:FLUX"]


@pytest.mark.parametrize(
    ("hdus", "chosen", "flux", "notes"),
    [
        ([image("ERR")], None, "ERR", []),
        ([image("A"), image("SCI")], None, "SCI", ["the flux from HDU SCI"]),
        ([image("SCI", WAVE), image("A"), image("SKY")], None, "A", ["the flux from HDU A"]),
        ([image("A", WAVE), image("B", 0 * FLUX)], None, "A", ["the flux from HDU A"]),
        ([image("WAVE", WAVE), image("SKY")], None, "SKY", ["the flux from HDU SKY"]),
        ([image("A"), image("B"), image("IVAR")], 2, "B", ["inverse variance from HDU IVAR"]),
        ([table("SKY", FLUX=FLUX), table(FLUX=FLUX)], None, "T:FLUX", []),
        ([table("SKY", FLUX=FLUX)], None, "SKY:FLUX", []),
        ([table("SKY", FLUX=FLUX, ERR=FLUX), table(FLUX=FLUX)], "SKY", "SKY:FLUX", ["error from HDU SKY:ERR"]),
        ([table(FLUX=FLUX), image("ERR")], "T", "T:FLUX", []),
        ([table(ERR=FLUX), image("SCI")], "SCI", "SCI", []),
    ],
)
def test_the_flux_is_the_one_plausible_array_and_the_choice_is_noted(hdus, chosen, flux, notes):
    layout, said = infer_layout(opened(*hdus), chosen and Location.parse(chosen))
    assert (str(layout.flux), said) == (flux, [f"took {note}" for note in notes])


@pytest.mark.parametrize(
    ("hdus", "chosen", "cause"),
    [
        ([], None, "no array of rows and pixels"),
        ([], "SCI", "no 2-D array at --hdu SCI; it has none"),
        ([image("A"), image("B")], "C", "no 2-D array at --hdu C; it has A, B"),
        ([image("A"), image("B"), image("C", WAVE)], None, "could be any of A, B; choose"),
    ],
)
def test_a_flux_that_is_missing_or_in_doubt_is_refused(hdus, chosen, cause):
    with pytest.raises(FileError, match=cause):
        infer_layout(opened(*hdus), chosen and Location.parse(chosen))


@pytest.mark.parametrize(
    ("flux", "error", "cause"),
    [
        (FLUX[0], None, "should hold the flux"),
        (np.array([FLUX, FLUX]), None, "should hold the flux"),
        (FLUX * np.nan, None, "is all NaN"),
        (FLUX, FLUX[1:], r"HDU E is \(5, 100\), but the flux is \(6, 100\)"),
        (FLUX[1:], FLUX, r"HDU E is \(6, 100\), but the flux is \(5, 100\)"),
    ],
)
def test_arrays_that_a_profile_names_are_checked(flux, error, cause):
    with pytest.raises(FileError, match=cause):
        load(opened(image("F", flux), image("E", error)), Layout(Location("F"), Location("E")))


def test_a_variance_that_is_not_positive_gives_no_error():
    variance = np.full(FLUX.shape, 4.0)
    variance[0, :2] = 0, -0.5
    error = load(opened(image("F"), image("V", variance)), Layout(Location("F"), variance=Location("V"))).error
    np.testing.assert_array_equal(error[0, :3], [np.nan, np.nan, 2])


@pytest.mark.parametrize(("mask", "bad"), [(None, [0, 1, 98, 99]), (Location("T", "DQ"), [0, 1, 50, 98, 99])])
def test_pixels_outside_pyreduces_good_columns_are_masked(mask, bad):
    flags = np.tile(np.isin(np.arange(100), [0, 50]), (6, 1))
    file = opened(table(SPEC=FLUX, DQ=flags, COLUMNS=np.tile([2, 98], (6, 1))))
    assert np.flatnonzero(load(file, Layout(Location("T", "SPEC"), mask=mask)).mask[5]).tolist() == bad


@pytest.mark.parametrize(
    ("hdus", "first"),
    [
        ([table("U", ORDER=np.arange(50, 56)), table(FLUX=FLUX, ORDER=np.arange(70, 76))], 70),
        ([table(FLUX=FLUX, ORDER=np.arange(70, 76)[:, None] + [0, 9])], 70),
        ([table(FLUX=FLUX, ORDER=list("abcdef")), table("U", ORDER=np.arange(50, 56))], 50),
        ([table(FLUX=FLUX), table("U", ORDER=np.arange(50, 56), CALIBRATED=[True] * 6)], None),
        ([table(FLUX=FLUX), table("U", ORDER=np.arange(50, 57)), table("V", ORDER=np.arange(50, 55))], None),
    ],
)
def test_order_numbers_are_the_fluxs_own_or_another_tables_but_never_ours(hdus, first):
    found = load(opened(*hdus), Layout(Location("T", "FLUX"))).stated_orders
    assert np.asarray(found).tolist() == (first and list(range(first, first + 6)))


@pytest.mark.parametrize(
    ("names", "pixels", "fibres"),
    [
        (["FLUX_A", "FLUX_B", "FLUX_ERR1", "FLUX_VAR2"], 200, {"a": "T:FLUX_A", "b": "T:FLUX_B"}),
        (["SPEC1", "SPEC2", "SPEC_WAVE1"], 200, {"1": "T:SPEC1", "2": "T:SPEC2"}),
        (["FLUX_A"], 200, {}),
        (["FLUX_A", "FLUX_B"], 199, {}),
    ],
)
def test_fibres_are_columns_that_differ_by_a_suffix_in_a_table_of_orders_end_to_end(names, pixels, fibres):
    file = opened(table(ORDER=np.repeat([70, 71, 72], pixels), **dict.fromkeys(names, FLUX.ravel()[: 3 * pixels])))
    assert {name: str(at) for name, at in fibres_end_to_end(file).items()} == fibres
