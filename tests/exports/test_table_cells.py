"""Table cells are rounded for people, and stay whole and harmless in JSON and CSV."""

import numpy as np
import pandas as pd
import pytest
from conftest import day

from calarchive.exports.records import as_csv, cell, plain, records


@pytest.mark.parametrize(
    ("hours", "text"),
    [
        *[(0.01, "0.6 min"), (1.99, "119.4 min"), (2.0, "2.0 h"), (47.9, "47.9 h"), (48.0, "2.0 d"), (-72.0, "-3.0 d")],
        *[(730.4 * 24, "730.4 d"), (730.5 * 24, "2.0 y"), (17531.0, "730.5 d"), (3652.5 * 24, "10.0 y")],
    ],
)
def test_an_age_is_given_in_the_largest_unit_of_which_it_has_two(hours, text):
    assert cell("age_hours", hours) == text


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        *[("drift_m_s", 12.345678, "12.3"), ("temperature_c", 12.345678, "12.35"), ("shift_px", 12.345678, "12.346")],
        *[("red_end", 6543.21, "6543"), ("wavelength", 12.345678, "12.3457"), ("other", 0.00123456, "0.001235")],
        *[("reason", None, ""), ("m0", None, "-"), ("ok", True, "yes"), ("ok", False, "no"), ("age_hours", 3, "3")],
        *[("rows", [], "-"), ("rows", [1, "a\nb"], "1, a b"), ("sha256", "0123456789abcdef", "0123456789ab")],
        *[("file", "/a/b.fits", "b.fits"), ("setup", "a/b", "a/b")],
        ("made_at", "2024-01-02T03:04:05.678Z", "2024-01-02T03:04:05"),
    ],
)
def test_a_columns_name_decides_how_its_cells_are_shortened(name, value, text):
    assert cell(name, value) == text


def test_csv_escapes_text_that_is_a_formula_but_not_a_negative_number():
    rows = [{"a": each, "b": 0} for each in ("=1", " @x", -1.5, "a-b", ["-x", 2], "p\rq")]
    assert as_csv(["a"], rows) == "a\n'=1\n' @x\n-1.5\na-b\n'-x; 2\np q\n"


def test_json_has_null_for_what_is_not_a_number_or_a_time():
    assert plain({"a": (np.inf, np.array([1.5, np.nan]))}) == {"a": [None, [1.5, None]]}
    table = pd.DataFrame({"at": [day(0.5), None], "n": pd.array([None, 3], "Int64")})
    assert records(table) == [{"at": "2024-01-01T12:00:00.000Z", "n": None}, {"at": None, "n": 3}]
