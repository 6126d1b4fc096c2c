"""A line list's columns are found by their names, or by what their values look like."""

from pathlib import Path

import numpy as np
import pytest

from calarchive import FileError, read_line_list
from calarchive.reading.tables.learned import terms_as_comments, terms_in
from calarchive.solver import LineList

WAVES = np.linspace(7000.25, 8900.25, 20)
C_M_S = 299_792_458


@pytest.fixture(autouse=True)
def notices(caplog):
    caplog.set_level("INFO", "calarchive")


def read(header, *columns, **options):
    """Read these columns as a list in vacuum. A single value fills its column."""
    rows = zip(*np.broadcast_arrays(*(np.array(each, object) for each in columns)), strict=True)
    Path("list.txt").write_text("\n".join([header, *(";".join(map(str, row)) for row in rows)]), encoding="utf-8")
    return read_line_list("list.txt", medium="vacuum", **options)


@pytest.mark.parametrize(("column", "offset"), [(1, 0), ("3", 2), ("B", 1), ("c", 2), ("b (å)", 2), ("d", 0)])
def test_a_column_is_chosen_by_its_number_its_whole_name_or_its_name_without_the_unit(column, offset):
    header = "d (Å);b;b (Å)" if column != "c" else "d;b;c (Å)"
    assert read(header, WAVES, WAVES + 1, WAVES + 2, column=column).wavelength[0] == 7000.25 + offset


@pytest.mark.parametrize("column", [0, 3, "z"])
@pytest.mark.parametrize(("header", "has"), [("x;y", "x, y"), ("", "2")])
def test_a_column_that_is_not_there_is_refused_with_those_that_are(column, header, has):
    with pytest.raises(FileError, match=f"no column {column}; it has {has}$"):
        read(header, WAVES, WAVES, column=column)


@pytest.mark.parametrize("column", [None, 3])
def test_a_wavelength_that_is_no_number_is_refused(column):
    with pytest.raises(FileError, match="line 22: 'blend' is not a number"):
        read("n;m;wave", 1, 2, [*WAVES, "blend"], column=column)


def test_a_second_measure_of_the_wavelengths_fills_the_gaps_of_the_first():
    observed = ["", *WAVES[1:]]
    lines = read("n;obs_wave;ritz", 1, observed, WAVES + 0.0079)  # just under a millionth of the median
    np.testing.assert_allclose(lines.wavelength, [7000.2579, *WAVES[1:]], rtol=1e-12)
    with pytest.raises(FileError, match="could be in columns obs_wave, ritz; choose"):
        read("n;obs_wave;ritz", 1, observed, WAVES - 0.0081)


def test_two_columns_that_share_no_row_are_one_list():
    lines = read("n;wave;ritz", 1, [*WAVES[:10], *[""] * 10], [*[""] * 10, *WAVES[10:]])
    np.testing.assert_array_equal(lines.wavelength, WAVES)


def test_the_first_of_two_measures_gives_the_unit_and_the_kind_of_list():
    assert read("effective;ritz", WAVES, WAVES).effective
    assert not read("ritz;effective", WAVES, WAVES).effective


@pytest.mark.parametrize(("header", "values"), [("", np.arange(7000, 7020)), ("wavenumber;ritz (cm-1)", 1e8 / WAVES)])
def test_whole_numbers_or_two_columns_of_wavenumbers_are_not_chosen(header, values):
    with pytest.raises(FileError, match="no column looks like wavelengths"):
        read(header, values, values)


@pytest.mark.parametrize(
    ("rival", "no_rival"),
    [
        ([*WAVES[:16] / 2, *["-"] * 4], [*WAVES[:15] / 2, *["-"] * 5]),
        ([0.5, *range(1, 20)], range(1, 21)),
        (np.linspace(0.091, 1, 20), np.linspace(0.09, 1, 20)),
        (np.linspace(2.5, 99.9, 20), np.linspace(2.5, 100, 20)),
        (np.arange(20) % 9 + 1.5, np.arange(20) % 8 + 1.5),
    ],
    ids=["mostly filled", "not whole", "above 0.09", "within a factor of 40", "mostly different"],
)
def test_what_an_unnamed_column_needs_to_pass_for_wavelengths(rival, no_rival):
    np.testing.assert_array_equal(read("", WAVES, no_rival).wavelength, WAVES)
    with pytest.raises(FileError, match="could be in columns 1, 2"):
        read("", WAVES, rival)


def test_known_lines_choose_among_fewer_than_twenty_unnamed_columns():
    thar = LineList.thar()
    waves = thar.wavelength[(thar.strength > 200) & (thar.wavelength > 5000)][:15]
    np.testing.assert_allclose(read("", 1e8 / waves, waves / 10).wavelength, waves)
    np.testing.assert_allclose(read("", *[1e8 / waves] * 18, waves).wavelength, waves)
    with pytest.raises(FileError, match="could be in columns 1, 2, 3"):
        read("", *[1e8 / waves] * 19, waves)


@pytest.mark.parametrize(
    ("strengths", "others"),
    [
        ([10] * 19 + [301], [10] * 19 + [300]),
        ([2.1] * 19 + [900], [2] * 19 + [900]),
        ([0] * 3 + [10] * 16 + [900], [0] * 4 + [10] * 15 + [900]),
        ([0.5] * 4 + [10] * 15 + [900], [-1] * 4 + [10] * 15 + [900]),
    ],
    ids=["a wide range", "a median above 2", "few zeros", "few negatives"],
)
def test_what_an_unnamed_column_needs_to_pass_for_strengths(strengths, others, caplog):
    assert not read("", 7, WAVES, others).has_strengths
    assert caplog.messages == ["list.txt: no header has a name for each column, so no strengths are read"]
    caplog.clear()
    assert read("", 7, WAVES, 1e3, strengths).strength[4:].tolist() == strengths[4:]
    assert caplog.messages == ["list.txt: column 4 is taken to be the strengths"]


def test_strengths_are_not_guessed_before_the_wavelengths_or_under_another_name():
    wide = [10] * 19 + [900]
    assert not read("", wide, WAVES).has_strengths
    assert not read("wave;age", WAVES, wide).has_strengths
    assert not read("", [*WAVES[:19], 299_000.5], column=1).has_strengths


def test_logarithms_of_strengths_are_undone_within_thirty_decades():
    lines = read("wave;log intensity;flux", WAVES, [-99, 99, -1, *[2] * 17], 5)
    np.testing.assert_allclose(lines.strength[:4], [1e-30, 1e30, 0.1, 100])
    assert set(read("wave;flux;log intensity", WAVES, 5, 2).strength) == {5}


@pytest.mark.parametrize(
    ("header", "columns", "angstroms"),
    [
        ("", (WAVES, 0.002), 0.002),
        ("", (7, WAVES / 10, 0.002), 0.02),
        ("unc;n;wave", (0.002, 7, WAVES), 0.002),
        ("wave;unc (nm)", (WAVES, 0.002), 0.02),
        ("wave (nm);unc (Å)", (WAVES / 10, 0.002), 0.002),
        ("wave (um);unc (nm)", (WAVES / 1e4, 0.002), 0.02),
        ("wave (nm);unc (Å or um)", (WAVES / 10, 0.002), 0.02),
        ("flux_err;n;n;wave;err", (0.005, 7, 7, WAVES, 0.002), 0.002),
        ("flux_err;err;wave;n", (0.005, 0.002, WAVES, 0.003), 0),
        ("flux_err;err;wave", (0.005, 0.002, WAVES), 0),
        ("wave;width", (WAVES, 0.002), 0),
        ("wave;unc", (WAVES, 0), 0),
    ],
)
def test_an_uncertainty_is_the_only_one_or_the_next_column_and_has_its_own_unit(header, columns, angstroms):
    np.testing.assert_allclose(read(header, *columns).uncertainty_m_s, C_M_S * angstroms / WAVES)


@pytest.mark.parametrize(("m_s", "read_m_s"), [(2999.5, 2999.5), (3000.5, 0), (0.5, 0.5)])
def test_uncertainties_of_over_three_km_s_are_something_else(m_s, read_m_s):
    errors = np.r_[np.zeros(12), WAVES[12:] * m_s / C_M_S]
    np.testing.assert_allclose(read("wave;unc", WAVES, errors).uncertainty_m_s, read_m_s)


def test_the_first_uncertainty_in_m_s_outranks_the_others():
    assert set(read("wave;unc;err_m_s;sigma_ms", WAVES, 0.002, 25, 40).uncertainty_m_s) == {25}


def test_text_among_uncertainties_is_named_only_if_the_header_calls_them_that(caplog):
    read("", WAVES, [0.002] * 19 + ["big"])
    assert caplog.messages == []
    read("wave;unc", WAVES, [0.002] * 19 + ["big"])
    assert "1 cells of column 2 are not used" in caplog.text


@pytest.mark.parametrize(
    ("header", "columns", "unused"),
    [
        ("wave;ritz;unc;flux;ion", (WAVES, WAVES, 0.002, 5, "ThI"), ""),
        ("wave;flux;intensity;age;note", (WAVES, 5, 6, ["", *[7] * 19], "good"), "intensity, age"),
        ("x;unc", (WAVES, 900), "unc"),
        (";wave", (7, WAVES), ""),
        ("effective;age", (WAVES, 7), ""),
    ],
)
def test_named_numbers_that_are_not_read_are_listed(header, columns, unused, caplog):
    read(header, *columns)
    assert caplog.messages == ([f"list.txt: the columns {unused} are not used"] if unused else [])


@pytest.mark.parametrize(("more", "is_said"), [((), False), ((0.002,), False), ((900,), True), ((0.002, 900), True)])
@pytest.mark.parametrize("before", [(), (7,), (7, 7, 7)])
def test_unnamed_columns_after_those_that_are_read_get_a_notice(before, more, is_said, caplog):
    read("", *before, WAVES, *more)
    assert ("no strengths are read" in caplog.text) == is_said


@pytest.mark.parametrize(("count", "first"), [(7, "ThI"), (6, "")])
def test_over_three_tenths_of_a_column_must_be_species(count, first):
    assert read("", WAVES, ["Th I"] * count + ["?"] * (20 - count)).species[0] == first


@pytest.mark.parametrize(
    ("header", "columns", "species"),
    [
        ("wave;ref;ion", ("P83", "Ar II"), "ArII"),
        ("wave;el;stage", ("Ar", "II"), "ArII"),
        ("wave;n;m;el;stage", (1, 2, "Ar", "II"), "ArII"),
        ("wave;el;ref", ("Ar", "P83"), "Ar"),
        ("wave;label", ("Th I + Ar II + Th II + Ne I",), "ThI+ArII+ThII+Ne"),
    ],
)
def test_a_species_is_joined_to_its_stage_and_cut_to_sixteen_letters(header, columns, species):
    assert set(read(header, WAVES, *columns).species) == {species}


def test_learned_terms_come_back_with_the_list_in_rising_order():
    comments = terms_as_comments({"detector": ([900.0, 0.0], [-1e-05, 0.25]), "brightness": ([7.5], [0.01])})
    lines = read(comments + "wave", WAVES)
    assert (lines.detector.tolist(), lines.brightness.tolist()) == ([[0, 900], [0.25, -1e-05]], [[7.5], [0.01]])
    assert (read("wave", WAVES).detector, terms_as_comments({})) == (None, "")


def test_learned_terms_survive_a_spreadsheet():
    text = '7000;5\r"# Detector term 10,5 −2,5E-03";;\r# detector terminal 1 2\r'
    assert {name: each.tolist() for name, each in terms_in(Path("a"), text).items()} == {
        "detector": [[10.5], [-0.0025]]
    }


@pytest.mark.parametrize(("rest", "quoted"), [("1", "1"), ("1 2 3", "1 2 3"), ("x" * 50, "x" * 40)])
def test_a_learned_term_must_have_two_numbers(rest, quoted):
    with pytest.raises(FileError, match=f"brightness term does not hold two numbers: '{quoted}'$"):
        terms_in(Path("a"), f"# brightness term {rest}\n")


def test_a_learned_term_needs_a_shift_for_each_point():
    with pytest.raises(ValueError, match="shorter"):
        terms_as_comments({"detector": ([0.0, 1.0], [0.5])})
