"""The cells of a text table are read as numbers, and a table of measured lines is checked against its limits."""

from pathlib import Path

import numpy as np
import pytest

from calarchive import FileError
from calarchive.reading.tables.linetable import read_line_table
from calarchive.reading.tables.text import TextTable, are_stages, parse_table

PATH = Path("a.csv")


def column(*cells):
    return TextTable(PATH, None, [list(cells)], list(range(11, 11 + len(cells))), "")


def test_a_cell_is_a_number_or_missing_or_refused_by_its_line():
    np.testing.assert_array_equal(column("1.5D2", "INDEF", "-.5").numbers(0, strict=True), [150, np.nan, -0.5])
    np.testing.assert_array_equal(column("1e999", "x").numbers(0), [np.nan, np.nan])
    with pytest.raises(FileError, match="line 12: 'x' is not a number"):
        column("1", "x").numbers(0, strict=True)


@pytest.mark.parametrize(
    ("grouped", "others", "value"),
    [(1, ["7"], 2600), (2, ["7"], 2.6), (9, ["7"] * 5, 2600), (9, ["7"] * 4, 2.6), (1, ["7", "7.5"], 2.6)],
)
def test_a_point_marks_thousands_only_among_enough_whole_numbers(grouped, others, value):
    assert column(*["2.600"] * grouped, *others).amounts(0).tolist() == [value] * grouped + list(map(float, others))


@pytest.mark.parametrize(("other", "values"), [("2,5", [1.234, 2.5]), ("2.5", [1234, 2.5])])
def test_the_other_cells_show_what_a_comma_means(other, values):
    assert parse_table(PATH, f"n;x\n1;1,234\n2;{other}\n").numbers(1).tolist() == values


@pytest.mark.parametrize(("cells", "expected"), [(["I", "II", "x", ""], True), (["I", "II", "x", "y"], False)])
def test_most_of_a_column_must_be_ionisation_stages(cells, expected):
    assert are_stages(["Th"] * 4, cells) == expected


def test_only_the_last_line_may_be_a_footer():
    text = "a title\nx,y\n1,2\n\nx,y\n" + "3,4\n" * 10 + "the end\n"
    table = parse_table(PATH, text)
    assert (table.names, table.line_numbers) == (["x", "y"], [3, *range(6, 16)])
    with pytest.raises(FileError, match="line 16: expected numbers"):
        parse_table(PATH, text + "5,6\n")


def test_a_row_with_more_cells_than_the_others_is_refused_unless_they_are_empty():
    assert parse_table(PATH, "x,y\n1,2\n3,4,\n5,6\n").columns == [list("135"), list("246")]
    with pytest.raises(FileError, match="line 3 has 3 columns, where the others have 2"):
        parse_table(PATH, "x,y\n1,2\n3,4,9\n5,6\n")


def test_measured_lines_are_kept_once_and_a_missing_flux_is_the_median():
    text = b"order,row,x,height,flux\n90,0,5.5,1,10\n91,1,7.5,1,\n90,0,5.5,1,20\n99,399,65535,1,90\n"
    peaks = read_line_table(PATH, text)
    assert np.c_[peaks.row, peaks.pixel, peaks.flux].tolist() == [[0, 5.5, 10], [1, 7.5, 20], [399, 65535, 90]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("row,x\n0,1.5\n400,2.5\n", "past the limits"),
        ("row,x\n0,1.5\n1,65536\n", "past the limits"),
        ("row,x\n0,1.5\n1,nan\n2,3.5\n", "line 3 lacks its order or pixel"),
        ("row,x\n0,1.5\n0.5,2.5\n", "a.csv: .*whole"),
        ("row,x,pixel\n0,1.5,1.5\n", "2 columns could be the pixel"),
        ("row,y\n0,1.5\n", "it has row, y"),
        ("begin\tecidentify arc\n0 1.5\n", "IRAF database"),
    ],
)
def test_a_faulty_table_of_lines_is_refused_with_its_cause(text, cause):
    with pytest.raises(FileError, match=cause):
        read_line_table(PATH, text.encode())
