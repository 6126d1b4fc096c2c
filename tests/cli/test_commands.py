import csv
import io
import json
import os

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, run, star

from calarchive.simulation.detector import detect


@pytest.fixture
def two_arcs(tmp_path, way):
    return run("ingest", "-j", 1, "--format", "json", arc(tmp_path, 0), arc(tmp_path, 1, 40.0))


def test_solve_writes_wavelengths_orders_lines_and_qa_and_no_archive(tmp_path):
    run("solve", arc(tmp_path, 0), "--output", "out.fits")
    with fits.open("out.fits", memmap=False) as hdus:
        assert hdus["WAVE"].data.dtype == ">f8"
        np.testing.assert_allclose(hdus["WAVE"].data, SMALL.wavelengths(), rtol=1.5e-6)
        assert hdus["ORDERS"].data["order"].tolist() == list(range(100, 108))
        assert hdus["LINES"].data["fitted"].sum() == hdus[0].header["NLINES"]
        assert (hdus[0].header["M0"], hdus[0].header["MEDIUM"], hdus[0].header["CHECK COVERAGE"]) == (100, "vacuum", 1)
    assert not os.path.exists("calarchive.db")
    assert "--overwrite" in run("solve", "arc_000.00.fits", "-o", "out.fits", status=1).stderr
    run("solve", "arc_000.00.fits", "-o", "out.fits", "--overwrite", "--medium", "air")
    assert fits.getdata("out.fits", "WAVE", memmap=False)[0, 512] == pytest.approx(5000 - 1.394, abs=0.3)


@pytest.mark.usefixtures("way")
def test_a_refusal_is_status_3_and_writes_nothing(tmp_path):
    noise = arc(tmp_path, 0, flux=detect(np.full((8, 1024), 50.0), 0))
    assert f"{noise}: failed at the lines stage" in run("solve", noise, "-o", "out.fits", status=3).stderr
    assert "science" in run("solve", star(tmp_path, 0), "-o", "out.fits", status=3).stderr
    assert not os.path.exists("out.fits")
    assert "1 rejected" in run("ingest", noise, status=3).stderr
    assert "1 failed" in run("ingest", "-j", 1, noise, "absent.fits", status=1).stderr


def test_ingest_and_list_give_the_same_json(two_arcs):
    rows = json.loads(run("list", "--format", "json").stdout)
    assert rows == json.loads(two_arcs.stdout)
    fields = {"id", "file", "setup", "observed_at", "status", "m0", "n_lines", "scatter_m_s", "precision_m_s"}
    assert fields <= set(rows[0])
    assert (rows[1]["observed_at"], rows[1]["status"], rows[1]["m0"]) == ("2024-01-02T00:00:00.000Z", "accepted", 100)
    assert "[2/2]" in two_arcs.stderr
    assert two_arcs.stderr.endswith("Files: 2 stored. Solutions: 2 accepted.\n")


@pytest.mark.parametrize(
    ("command", "field", "count"),
    [
        ("list", "scatter_m_s", 2),
        ("show 1", "precision_m_s", 1),
        ("lines 1", "residual_m_s", None),
        ("drift", "drift_err_m_s", 2),
        ("drift --by-order", "order", 16),
        ("best --setup SIM --at 2024-01-01T05:00", "expected_error_m_s", 1),
    ],
)
def test_every_listing_has_three_formats(two_arcs, command, field, count):
    rows = json.loads(run(*command.split(), "--format", "json").stdout)
    cells = list(csv.DictReader(io.StringIO(run(*command.split(), "--format", "csv").stdout)))
    assert len(rows) == len(cells) == (count or len(rows)) > 0
    assert [str("" if row[field] is None else row[field]) for row in rows] == [cell[field] for cell in cells]
    assert field in run(*command.split()).stdout


@pytest.mark.parametrize(
    "command", ["list --since 2030-01-01", "drift --since 2030-01-01", "drift --trends", "affected"]
)
def test_an_empty_listing_is_still_json(two_arcs, command):
    assert json.loads(run(*command.split(), "--format", "json").stdout) == []


@pytest.mark.parametrize(
    "command",
    ["show 99", f"lines {10**30}", "list --since yesterday", "best", "best --setup nothing --at 2024-01-01", "resolve"],
)
def test_wrong_usage_is_status_2(two_arcs, command):
    assert run(*command.split(), status=2).stderr


def test_the_archive_is_the_option_then_the_variable_then_the_default(tmp_path, monkeypatch):
    path = arc(tmp_path, 0)
    assert "no archive there" in run("list", status=1).stderr
    monkeypatch.setenv("CALARCHIVE_DB", "from variable?.db")
    run("ingest", path)
    run("--db", "option.db", "ingest", path)
    assert sorted(each.name for each in tmp_path.glob("*.db")) == ["from variable?.db", "option.db"]


@pytest.mark.usefixtures("way")
def test_text_stays_text(tmp_path):
    run("ingest", arc(tmp_path, 0, INSTRUME="=SUM(1,2)&'a'", name="a\x1b[2J é.fits"))
    (row,) = csv.DictReader(io.StringIO(run("list", "--format", "csv").stdout))
    assert row["setup"] == "'=SUM(1,2)&'a'"
    assert json.loads(run("list", "--format", "json").stdout)[0]["setup"] == "=SUM(1,2)&'a'"
    assert "a [2J é.fits" in run("list").stdout


@pytest.mark.slow
def test_the_demo_says_that_it_is_simulated_and_finds_its_knock_and_its_jump():
    result = run("demo", "kept")
    assert "SIMULATED from the grating equation" in result.stderr
    rows = json.loads(run("--db", "kept/calarchive.db", "drift", "--setup", "SIM", "--format", "json").stdout)
    assert [index for index, row in enumerate(rows) if row["status"] != "accepted"] == [6]
    assert [row["epoch"] for row in rows] == [1] * 11 + [2] * 5
    assert "not empty" in run("demo", "kept", status=1).stderr
