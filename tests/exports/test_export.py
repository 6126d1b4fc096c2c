"""A stored solution is written in the format that is named, with its series, errors and provenance."""

import gzip
import io
import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from conftest import C_M_S, day

from calarchive.errors import BadRequest, FileError
from calarchive.exports.export import chosen_as_fits, describe, export, record_cards
from calarchive.solver import Check, MatchedLines, Solution
from calarchive.solver.model.solution import Surface
from calarchive.store.solutions.load import Record

# m·λ = 500,000 + 1000 x + 30 y ± 0.01, where x and y run from −1 to 1. The last row is not calibrated.
SURFACE = Surface(np.arange(3), (100, 102), np.array([[5e5, 1000], [30, 0]]), np.diag([1e-4, 0, 0, 0]))
RANGES = np.array([[0.0, 100], [10, 90], [np.nan, np.nan]])
SOLUTION = Solution((3, 101), np.array([100, 101, 102]), RANGES, (SURFACE,), np.array([[1.0, 40, 50]]))
LINE = {"row": 0, "order": 100, "pixel": 50.0, "wavelength": 4999.7, "species": "Th I", "fitted": True}
LINES = MatchedLines(**{each.name: np.array([LINE.get(each.name, 1.0)]) for each in fields(MatchedLines)})
FACTS = {"id": 7, "file": "/night/arc.fits", "sha256": "abc", "setup": "SIM", "observed_at": day(0.5), "m0": 100}
FACTS |= {"status": "accepted", "line_list": "ThAr", "header": {}, "solution": SOLUTION, "diagnostics": {"a": 1}}
FACTS |= {"checks": (Check("lines", 1.0, 5.0, True),), "n_lines": 40, "scatter_m_s": 30.0, "precision_m_s": 4.5}
RECORD = Record(**{each.name: FACTS.get(each.name) for each in fields(Record)})


def exported(name, form=None, medium="vacuum", record=RECORD, overwrite=False):
    export(record, LINES, Path(name), form, medium, overwrite)
    return Path(name)


@pytest.mark.parametrize(
    ("name", "form", "start"),
    [
        ("a.FIT", None, b"SIMPLE"),
        ("a.b.fits.gz", None, b"SIMPLE"),
        ("a.npz", None, b"PK"),
        ("a.ecsv", None, b"# %ECSV"),
        ("a.json", None, b'{"id": 7'),
        ("a.fits", "json", b'{"id": 7'),
    ],
)
def test_the_suffix_decides_the_format_unless_one_is_named(name, form, start):
    content = exported(name, form).read_bytes()
    assert (gzip.decompress(content) if name.endswith(".gz") else content).startswith(start)


def test_a_name_that_tells_no_format_is_refused():
    with pytest.raises(BadRequest, match=r"a\.txt: its name does not tell the format"):
        exported("a.txt")


def test_iraf_gets_the_arcs_name_and_ceres_a_folder():
    assert "begin\tecidentify arc\n" in exported("ecarc", "ecidentify").read_text()
    assert {each.name: each.read_text()[:9] for each in exported("lines", "ceres").iterdir()} == {
        "order_00.iwdat": "1\t50.000\t"
    }


def test_a_file_is_replaced_only_on_request():
    Path("a.json").write_text("mine")
    with pytest.raises(FileError, match="already exists"):
        exported("a.json")
    assert exported("a.json", overwrite=True).read_text().endswith("}\n")


def test_a_description_has_the_checks_and_the_layout_but_not_the_header_or_the_model():
    facts = describe(RECORD)
    assert (facts["orders"], facts["gaps"], facts["degrees"]) == ([100, 101, 102], [[1, 40, 50]], [[1, 1]])
    assert (facts["checks"][0]["passed"], facts["observed_at"]) == (False, "2024-01-01T12:00:00.000Z")
    assert not {"header", "solution"} & set(facts)
    assert "orders" not in describe(replace(RECORD, solution=None))


def test_the_source_and_the_anchor_have_cards_only_if_they_are_known():
    assert not {"CALSRC", "CALANC"} & set(record_cards(RECORD))
    cards = record_cards(replace(RECORD, source="etalon", anchor_id=3))
    assert (cards["CALSRC"], cards["CALANC"], cards["CALID"]) == ("etalon", 3, 7)


def test_json_has_each_rows_series_ranges_and_largest_error():
    content = json.loads(exported("a.json").read_text())
    first, second, third = content["rows"]
    assert (content["n_pixels"], content["vacuum_surfaces"][0]["coefficients"]) == (101, [[5e5, 1000], [30, 0]])
    assert first["legendre"][:3] == pytest.approx([4999.7, 10, 0], abs=1e-6)
    assert [second[name] for name in ("row", "order", "first_pixel", "last_pixel")] == [1, 101, 10, 90]
    assert [each["ranges"] for each in content["rows"]] == [[[0, 100]], [[10, 40], [50, 90]], []]
    assert (first["legendre_off_m_s"], first["error_m_s"]) == (0, round(C_M_S * 0.01 / 498_970, 2))
    assert (set(third["legendre"]), third["error_m_s"]) == ({None}, None)


def test_what_a_series_cannot_follow_is_stated_as_a_velocity():
    # One pixel stands out by 0.5 Å in m·λ, or 300 m/s. A smooth series follows only a small part of that.
    spike = np.array([[0, 49, 50, 51, 100], [0, 0, 0.5, 0, 0]])
    solution = replace(SOLUTION, surfaces=(replace(SURFACE, detector=spike),))
    row = json.loads(exported("a.json", record=replace(RECORD, solution=solution)).read_text())["rows"][0]
    at_spike = np.polynomial.legendre.legval(0, row["legendre"])
    assert 250 < row["legendre_off_m_s"] == round(C_M_S * (4999.705 - at_spike) / 4999.705, 2)


def test_ecsv_has_the_series_in_the_medium_that_was_asked_for():
    table = Table.read(exported("a.ecsv", medium="air"))
    assert (table["legendre"][0, 0], table["legendre"].unit) == (pytest.approx(4999.7 - 1.394, abs=0.002), "Angstrom")
    assert (table["legendre_off_m_s"][0], table.meta["medium"], table.meta["n_pixels"]) == (0, "air", 101)
    assert not {"diagnostics", "orders"} & set(table.meta)


@pytest.mark.parametrize(("superseded_at", "status"), [(None, "accepted"), (day(1), "superseded")])
def test_fits_has_the_wavelengths_by_row_with_their_errors_lines_and_figures(superseded_at, status):
    with fits.open(exported("a.fits", record=replace(RECORD, superseded_at=superseded_at))) as hdus:
        names = ("CALID", "STATUS", "M0", "NLINES", "SCATTR", "PRECIS", "CHECK LINES")
        assert [hdus[0].header[name] for name in names] == [7, status, 100, 40, 30, 4.5, 1]
        assert (hdus["WAVE"].data[0, 75], hdus["WAVE_ERR"].data[0, 75]) == pytest.approx((5004.7, 1e-4))
        assert hdus["LINES"].data["species"].tolist() == ["Th I"]


@pytest.mark.parametrize("uid", [None, "abc"])
def test_chosen_wavelengths_are_written_in_the_medium_that_they_came_in(uid):
    wave = np.array([[5000.0, 5001, 5002]])
    content = chosen_as_fits(wave, wave / 1e6, np.array([100]), "air", {"CALID": 7}, uid)
    with fits.open(io.BytesIO(content)) as hdus:
        np.testing.assert_allclose(hdus["WAVE"].data, wave, atol=1e-7, rtol=0)
        assert [hdus[0].header.get(name) for name in ("MEDIUM", "CALID", "CALUID")] == ["air", 7, uid]
