"""The rows of a fixed-width table show where to part numbers that touch, and which cells are empty."""

import pytest

from calarchive.reading.tables.fixedwidth import cells_by_place, part_touching_numbers

APART, TOUCHING = "844.77   63.18", "844.7724263.18"


def last_row(*lines):
    return part_touching_numbers(list(lines))[-1]


@pytest.mark.parametrize(
    ("apart", "others", "is_parted"), [(3, 0, True), (2, 0, False), (6, 13, True), (6, 14, False), (30, 0, True)]
)
def test_three_rows_and_three_tenths_of_all_must_show_the_columns(apart, others, is_parted):
    found = last_row(*[APART] * apart, *["none"] * others, TOUCHING)
    assert found == ("844.77 24263.18" if is_parted else TOUCHING)


@pytest.mark.parametrize(
    ("other", "is_parted"), [("x" * 1000, True), ("x" * 1001, False), ("x\ty", False)], ids=range(3)
)
def test_a_tab_or_a_very_long_line_shows_that_the_columns_are_not_fixed(other, is_parted):
    assert (last_row(*[APART] * 3, other, TOUCHING) != TOUCHING) == is_parted
    gappy = [f"1 2 3 {other}"[: max(len(other), 9)], "1   3"]
    assert cells_by_place(gappy)[1][:3] == (["1", "", "3"] if is_parted else ["1", "3"])


@pytest.mark.parametrize(
    ("apart", "touching", "parted"),
    [
        ("844.77 4263.18", "844.7724263.18", "844.77 24263.18"),
        ("844,77   63,18", "844,77-4263,18", "844,77 -4263,18"),
        ("844.77   63", "844.7724263", "844.77 24263"),
        ("844.77   63  1.25", "844.7724263111.25", "844.77 24263 111.25"),
        ("844   63", "84424263", "844 24263"),
        ("  7 844.77   63.18", "1231844.7724263.18", "123 1844.77 24263.18"),
        ("1.5  2.25  3.125", "1.5 12.25113.125", "1.5 12.25 113.125"),
        ("1.5  2.25  3.125", "1.5112.25  3.125", "1.5 112.25  3.125"),
    ],
)
def test_each_piece_gets_the_form_of_its_column(apart, touching, parted):
    assert last_row(*[apart] * 3, touching) == parted


@pytest.mark.parametrize(
    ("apart", "row"),
    [
        ("844.77 4263", "844.7724263"),
        ("844.77 x 63.18", "844.7724263.18"),
        (APART, "844.7704263.18"),
        (APART, "84.47724263.18"),
        (APART, "844.77242631.8"),
        (APART, "      24263.18"),
    ],
    ids=["no padding", "a word between", "a leading zero", "first decimals", "last decimals", "one number"],
)
def test_digits_that_do_not_fit_the_columns_are_left_whole(apart, row):
    assert last_row(*[apart] * 3, row) == row


def test_the_other_rows_stay_in_line_but_no_word_is_cut():
    others = ["844.77   63.18", "844.77 4263.18", "      24263.18", "a rather long title", "844.77"]
    assert part_touching_numbers([*others[:1] * 2, *others, TOUCHING])[2:] == [
        "844.77    63.18",
        "844.77  4263.18",
        "       24263.18",
        "a rather long title",
        "844.77",
        "844.77 24263.18",
    ]


def test_a_long_table_is_judged_by_rows_from_all_of_it():
    assert last_row(*["none"] * 2000, *[APART] * 1000, TOUCHING) == "844.77 24263.18"


@pytest.mark.parametrize(
    ("lines", "cells"),
    [
        (["1 2 3", "  2 3", "1   3", "1 2"], ["1|2|3", "|2|3", "1||3", "1|2|"]),
        (["10  2", " 1   ", "1  22"], ["10|2", "1|", "1|22"]),
        (["Th I  1", "blend 2", "      3"], ["ThI|1", "blend|2", "|3"]),
        (["Th I  1", "U  II 2", "ArI I 3", "      4"], ["Th|I|1", "U|II|2", "ArI|I|3", "||4"]),
        (["a b c 1", "three 2"], ["a|b|c|1", "three|||2"]),
        (["1 2 so so", "1 2 blended", "1 2"], ["1|2|so|so", "1|2|blended", "1|2"]),
    ],
    ids=["gaps", "any alignment", "species and words", "species alone", "words in the middle", "words at the end"],
)
def test_a_blank_under_a_column_is_an_empty_cell(lines, cells):
    assert ["|".join(row) for row in cells_by_place(lines)] == cells
