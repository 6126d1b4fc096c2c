"""The lines of a text table are sorted into title, header and rows, and cut at the right delimiter."""

from pathlib import Path

import pytest

from calarchive import FileError
from calarchive.reading.tables.text import decode, parse_table

PATH = Path("a.csv")
ROWS = "1,2,3\n" * 10


def table(text):
    return parse_table(PATH, text)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_is_known_by_over_three_fifths_of_its_start_being_latin(encoding):
    text = "λ" * 79 + "a" * 121 + "λ" * 500
    assert decode(PATH, text.encode(encoding)) == text
    with pytest.raises(FileError, match="neither a FITS file nor text"):
        decode(PATH, ("λ" * 80 + "a" * 620).encode(encoding))


@pytest.mark.parametrize(
    ("content", "text", "is_guessed"),
    [
        ("\ufeffÅ\u200b1\xa02\u202f3\r\r\n4\x1a".encode(), "Å1 2 3\n4", False),
        (b"\xc5 \x80 \xff", "Å € ÿ", True),
        ("λ\n".encode("utf-32"), "λ\n", False),
    ],
)
def test_invisible_characters_are_dropped_and_a_guessed_code_page_is_named(content, text, is_guessed, caplog):
    with caplog.at_level("INFO", "calarchive"):
        assert (decode(PATH, content), "Windows-1252" in caplog.text) == (text, is_guessed)


def test_text_of_over_32_mb_is_refused(monkeypatch):
    with pytest.raises(FileError, match="limit of 32 MB for text"):
        decode(PATH, bytes(32 * 2**20 + 1))
    monkeypatch.setattr("calarchive.reading.tables.text.MAX_TEXT_BYTES", 3)
    assert decode(PATH, b"1,2") == "1,2"


def test_the_limit_on_lines_leaves_room_for_a_thousand_of_remarks(monkeypatch):
    monkeypatch.setattr("calarchive.reading.tables.text.MAX_LINES", 10)
    assert len(table("# x\n\n" * 1000 + ROWS).line_numbers) == 10
    with pytest.raises(FileError, match="more than the limit of 10 lines"):
        table("# x\n" * 1001 + ROWS)


@pytest.mark.parametrize(
    ("line", "is_row"),
    [
        ("1 a", True),
        ("1 a b", False),
        ("1 a - nan", True),
        ("1 2 a b", True),
        ("1 2 a b c", False),
        ("1 a 2.5 b c", True),
        ("1 a b 2.5 c", False),
        ("element 1", False),
        ("element 1 2 b", True),
        ("element 1 2 b c", False),
        ("sodium 2.5 b", True),
        ("thorium 2.5 b", False),
        ("n/a", False),
    ],
)
def test_a_row_is_half_numbers_or_has_a_decimal_near_its_start(line, is_row):
    assert (table(f"1 2\n3 4\n{line}").line_numbers[-1] == 3) == is_row


@pytest.mark.parametrize(
    ("line", "is_row"),
    [("x,y,z,5,w", True), ("x,y,z,5", False), ("x,y,z,5,w,v", False), ("x,y,z,,w", False), ("x,y,z,q,w", False)],
)
def test_a_line_of_words_is_a_row_if_it_has_its_numbers_where_the_row_before_has(line, is_row):
    assert (len(table(f"a,b,c,d,e\n-,-,-,1,-\n{line}").line_numbers) == 2) == is_row


def test_first_rows_of_words_are_taken_back_from_the_header():
    found = table("title\nsome,more\na,b,c,d\nx,y,z,5\nx,y,z,6\n" + "-,-,-,7\n" * 9)
    assert (found.names, found.columns[3][:3], found.line_numbers[:3]) == (list("abcd"), list("567"), [4, 5, 6])
    assert found.remarks == "title\nsome,more\na,b,c,d"
    assert table("a,b,c,d\nx,y,z,5\n# so far\n" + "-,-,-,7\n" * 9).line_numbers[0] == 4


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("a,b,c", ["a", "b", "c"]),
        ("a,b", ["a", "b", ""]),
        ("a,b,c,d", ["a", "b", "c", "d"]),
        ("a", None),
        (",,c", ["", "", "c"]),
        ("x,y,z\na,b,c", ["a", "b", "c"]),
        ("a,b,c\n# 4,5,6", ["a", "b", "c"]),
        ("a,b,c\n" + "# note\n" * 3, ["a", "b", "c"]),
        ("a,b,c\n" + "# note\n" * 4, None),
        ("a,b,c\nnm,(adu)", ["a nm", "b (adu)", "c"]),
        ("s,a,nm\nnm,px,s", ["s nm", "a px", "nm s"]),
    ],
)
def test_the_header_is_the_last_of_four_lines_that_names_nearly_every_column(header, names):
    found = table(f"{header}\n{ROWS}")
    assert (found.names, found.columns[3:]) == (names, [[""] * 10] if header == "a,b,c,d" else [])


@pytest.mark.parametrize(("width", "is_header"), [(4, False), (5, False), (3, True)])
def test_one_word_is_no_header_for_over_three_columns(width, is_header):
    assert bool(table("title" + "," * (width - 1) + ("\n1" + ",2" * (width - 1)) * 5).names) == is_header


@pytest.mark.parametrize(("width", "is_header"), [(5, True), (6, False)])
def test_about_half_of_the_columns_need_a_name(width, is_header):
    assert bool(table("x,y" + "," * (width - 2) + ("\n1" + ",2" * (width - 1)) * 5).names) == is_header


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("x [nm] y", "1 2", ["x [nm]", "y"]),
        ("x y z", "1 2", None),
        ("x", "1 2", None),
        ("wave ion", "1.5 Th I", ["wave", "ion", ""]),
        ("ion wave", "Th I 1.5", ["ion", "", "wave"]),
        ("our list", "1.5 Th I", None),
        ("Ritz wave  Rel. int.", "1 2", ["ritz wave", "rel. int."]),
        ("Our list  Second edition", "1 2", None),
    ],
)
def test_names_that_hold_spaces_or_skip_a_stage_count_only_beside_a_known_one(header, row, names):
    assert table(header + f"\n{row}" * 3).names == names


@pytest.mark.parametrize(
    ("title", "is_row"),
    [
        ("5000.5 A", False),
        ("5000.55 A", True),
        ("500.55 A", False),
        ("5000.55 to", False),
        ("5000.5 A b c", False),
        ("5000.5 7", True),
        ("5000.5 A b", True),
    ],
)
def test_a_first_line_of_another_width_is_a_title_unless_it_is_written_as_the_rows_are(title, is_row):
    found = table(title + "\n6000.25 1 2" * 3)
    assert (found.line_numbers[0], found.remarks) == ((1, "") if is_row else (2, title))


def test_titles_end_at_the_first_row():
    found = table("1.5 to 2.5 nm\n3.5 to 4.5 nm\n6000.25 1 2\n7.5 x\n" + "6000.25 1 2\n" * 3)
    assert found.line_numbers == [3, 4, 5, 6, 7]


@pytest.mark.parametrize(("marked", "first"), [(8, "1"), (7, "1;")])
def test_four_fifths_of_the_later_half_must_have_the_delimiter(marked, first):
    rows = ["1; 2 3"] * (10 + marked) + ["4"] * (10 - marked)
    assert table("\n".join(rows)).columns[0][0] == first


def test_the_delimiter_is_that_of_the_fifty_rows_after_the_middle():
    rows = ["4"] * 110 + ["1; 2 3"] * 40 + ["4"] * 50
    with pytest.raises(FileError, match="line 111 has 2 columns"):
        table("\n".join(rows))
    rows[109:150] = ["4"] * 2 + ["1; 2 3"] * 39
    assert table("\n".join(rows)).columns[0][111] == "1;"


@pytest.mark.parametrize(
    ("row", "cells"),
    [
        ("5000,25", ["5000.25"]),
        ("50,25", ["50", "25"]),
        ("1,5 2,5 3", ["1.5", "2.5", "3"]),
        ("1,5 2,5 3 4", ["1.5", "2.5", "3", "4"]),
        ("1,5 x", ["1", "5 x"]),
        ("1, 2, 3", ["1", "2", "3"]),
        ("1,5\t2,5\t3", ["1.5", "2.5", "3"]),
        ("5000,25\t\t3", ["5000.25", "", "3"]),
        ("1,5;2,5", ["1.5", "2.5"]),
        ('1, "a, b", 2', ["1", "a, b", "2"]),
        ("1.234,5;7", ["1234.5", "7"]),
        ("1,234;7", ["1.234", "7"]),
        ("1,234;1.234;7", ["1234", "1.234", "7"]),
    ],
)
def test_a_comma_is_a_delimiter_a_decimal_mark_or_a_mark_of_thousands(row, cells):
    assert [column[0] for column in table(f"{row}\n" * 3).columns] == cells


@pytest.mark.parametrize(("grouped", "value"), [(99, "1234"), (101, "1.234")])
def test_one_plain_decimal_outweighs_up_to_a_hundred_that_could_be_thousands(grouped, value):
    assert table("1,234;7\n" * grouped + "2.5;7\n").columns[0][0] == value


@pytest.mark.parametrize(("lines", "is_joined"), [(10, True), (11, False)])
def test_a_quoted_cell_may_span_ten_lines(lines, is_joined):
    text = '1,2,"a' + "\nb" * (lines - 1) + '"\n' + ROWS * 3
    if is_joined:
        assert table(text).columns[2][:2] == ["a" + " b" * 9, "3"]
    else:
        with pytest.raises(FileError, match="line 1: a quoted cell runs on"):
            table(text)


def test_a_quote_within_a_cell_or_a_comment_opens_nothing():
    assert table('# a,"b\n1,2,3"\n1,2,"a ""b"""\n' + ROWS).columns[2][:3] == ['3"', 'a "b"', "3"]


@pytest.mark.parametrize(
    ("cells", "name", "values"),
    [
        (["1 nm", "-", "2nm"], "x (nm)", ["1", "-", "2"]),
        (["1 nm", "2 um"], "x", ["1 nm", "2 um"]),
        (["1 nm", "2"], "x", ["1 nm", "2"]),
    ],
)
def test_a_unit_moves_to_the_name_only_if_every_cell_has_it(cells, name, values):
    found = table("n,x\n" + "".join(f"7,{cell}\n" for cell in cells))
    assert (found.names[1], found.columns[1]) == (name, values)


def test_a_row_may_be_as_long_as_the_header_or_shorter_than_the_others():
    assert table("a,b,c\n1,2\n1,2,3\n4\n" + "1,2\n" * 9).columns[2][:3] == ["", "3", ""]


@pytest.mark.parametrize("start", ["5000.1x", "x"])
def test_a_faulty_line_is_quoted_to_forty_characters(start):
    line = start.ljust(50, "y")
    with pytest.raises(FileError, match=f"line 2: expected numbers, not '{line[:40]}'$"):
        table(f"1,2,3\n{line}\n{ROWS}")


def test_a_faulty_cell_is_quoted_to_forty_characters(caplog):
    found = table("1,2,3\n1,2," + "x" * 50 + "\n1,2,y\n1,2,n/a\n")
    with pytest.raises(FileError, match=r"line 2: 'x{40}' is not"):
        found.numbers(2, strict=True)
    with caplog.at_level("INFO", "calarchive"):
        found.lenient(2)
    assert caplog.messages == [
        f"a.csv: 2 cells of column 3 are not used, since they are not numbers, such as '{'x' * 40}'"
    ]


def test_a_point_that_is_taken_for_thousands_is_named(caplog):
    with caplog.at_level("INFO", "calarchive"):
        assert table("1;2;7\n1;2;2.600\n").amounts(2).tolist() == [7, 2600]
    assert caplog.messages == ["a.csv: in column 3, the point in '2.600' is taken to mark thousands"]


def test_a_cell_too_long_for_a_table_is_refused():
    with pytest.raises(FileError, match=r"a.csv: field larger"):
        table(ROWS + "1,2," + "x" * 140_000)
