"""A byte-by-byte description names a table's columns, and says where its rows must have them."""

from pathlib import Path

import pytest

from calarchive import FileError
from calarchive.reading.tables.cds import described_table

RULE = "-" * 40
START = "Byte-by-byte Description of file: t.dat"
# The first two touch, byte 10 is blank, and so are bytes 14 and 15.
FIELDS = ["1- 6 F6.1 nm L Line", "7- 9 I3 --- N Count", "11-13 F3.1 --- W Width", "16-17 A2 --- El Element"]
ROW = " 500.1123 0.5  Th"


def table(*lines):
    return described_table(Path("t.dat"), "\n".join(lines))


def described(fields, *rows):
    return table(START, RULE, *fields, RULE, *rows)


@pytest.mark.parametrize(
    ("field", "name"),
    [
        ("F5.1 0.1nm Lam Position in Vacuum", "lam (wavelength, vacuum, å)"),
        ("F5.1 um Lam Position of the pair", "lam (wavelength, um)"),
        ("F5.1 nm e_Lam Scatter", "e_lam (uncertainty, nm)"),
        ("F5.1 m/s dV Mean error", "dv (uncertainty, m/s)"),
        ("F5.1 km/s dV Uncertainty", "dv"),
        ("F5.1 cm-1 e_K Uncertainty of the wavenumber", "e_k"),
        ("F5.1 cm-1 K Wave number", "k (wavenumber, cm-1)"),
        ("F5.1 cm-1 E Upper level", "e (energy, cm-1)"),
        ("F5.1 [-] I Log of the intensity", "i (log, intensity)"),
        ("I5 ct S Line strength", "s (strength)"),
        ("A5 --- f_I Flag on the intensity", "f_i"),
    ],
)
def test_a_columns_name_says_what_its_unit_and_explanation_show(field, name):
    assert described([f"1-5 {field}"], "12345")[0] == [name]


def test_rows_keep_their_line_numbers_and_are_cut_by_bytes():
    above = ["A title", "1-2 I2 --- Z Not yet a field", START, RULE, *FIELDS, "18 A1 --- Q Quality", RULE]
    above += ["1-3 I3 --- Y A note, and no field", RULE]
    names, rows, text = table(*above, ROW + "A", "", "1500.2  7", RULE, "", "")
    assert names == ["l (wavelength, nm)", "n", "w", "el", "q"]
    assert rows == {13: ["500.1", "123", "0.5", "Th", "A"], 15: ["1500.2", "7", "", "", ""]}
    assert text.split("\n") == above


def test_an_explanation_runs_on_to_the_next_field():
    fields = ["1-3 I3 nm A First", "4-6 I3 nm B Second", "7-9 I3 nm C Third, in", "air", "10-12 I3 nm D Fourth"]
    names = described(fields, "123456789012")[0]
    assert names[1:] == ["b (wavelength, nm)", "c (wavelength, air, nm)", "d (wavelength, nm)"]


@pytest.mark.parametrize(
    "lines", [(RULE, *FIELDS, RULE, ROW), (START, RULE, "is to come", RULE, ROW), (START, *FIELDS)]
)
def test_text_without_a_whole_description_is_left_to_other_readers(lines):
    assert table(*lines) is None


def test_a_description_of_several_tables_is_refused():
    with pytest.raises(FileError, match="describes tables, but does not hold one"):
        table(START, *FIELDS, RULE, START, *FIELDS, RULE, ROW)


@pytest.mark.parametrize("row", [" 500.112340.5  Th", " 500.1123.0.5  Th", " 500.1123 0.55 Th", " 500.1\t23 0.5  Th"])
def test_a_digit_just_outside_a_number_or_a_tab_is_refused(row):
    with pytest.raises(FileError, match="line 9 does not have its columns where"):
        described(FIELDS, ROW, row)


@pytest.mark.parametrize("row", [" 500.1123*0.5: Th", " 500.1123 0.5 1Th2", ROW + "\t"])
def test_marks_between_fields_and_digits_beside_text_are_passed_over(row):
    assert described(FIELDS, row)[1] == {8: ["500.1", "123", "0.5", "Th"]}


@pytest.mark.parametrize("first", [2, 3, 4, 5])
def test_a_digit_before_the_first_number_is_refused(first):
    fields = [f"{first}-{first + 2} I3 --- N Count"]
    assert described(fields, " " * (first - 1) + "123")[1] == {5: ["123"]}
    with pytest.raises(FileError, match="line 5 does not have its columns where"):
        described(fields, " " * (first - 2) + "1234")
