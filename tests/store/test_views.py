"""The views give what is in force now."""

import json
from pathlib import Path

import pytest
from conftest import SMALL, arc, run

from benchmarks.databases import sql
from calarchive import Filter, Settings
from calarchive.history.drift import stored

HERE = Path()


def agree(archive, location):
    drift, lines = archive.drift(Filter(status="accepted")), archive.lines(Filter(status="accepted"))
    rows = sql(location, "SELECT solution_id, drift_m_s, drift_err_m_s FROM current_drift ORDER BY observed_at")
    assert rows == [pytest.approx(tuple(each)) for each in drift[["id", "drift_m_s", "drift_err_m_s"]].values]
    lamps = lines[lines.source != "etalon"]
    counted = sql(location, "SELECT count(*), sum(wavelength), sum(echelle_order) FROM current_lines")
    assert counted == [pytest.approx((len(lamps), lamps.wavelength.sum(), lamps.order.sum()))]
    listed = sql(location, "SELECT id, status FROM current_solutions ORDER BY observed_at")
    assert listed == list(archive.solutions()[["id", "status"]].itertuples(index=False))
    return [round(each[1], -1) for each in rows]


@pytest.mark.parametrize("short_history", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_they_follow_an_older_arc_a_new_solution_a_flag_an_etalon_and_a_new_lamp(
    archive, location, short_history, monkeypatch
):
    monkeypatch.setattr(stored, "SHORT_HISTORY", short_history)
    for days in (1, 2, 0):
        archive.ingest(arc(HERE, days, 50.0 * days, LAMPID="first"))
        agree(archive, location)
    archive.resolve([2], settings=Settings(degrees=(4, 3)))
    archive.ingest(arc(HERE, 0.1, flux=SMALL.etalon(100.0, 0), IMAGETYP="ETALON"))
    assert agree(archive, location) == [0, 0, 50, 100]
    archive.ingest(arc(HERE, 3, 160.0, LAMPID="second"))
    assert agree(archive, location)[-1] == 100  # the step is taken for the new lamp's own
    archive.flag(3, "bad")
    assert agree(archive, location)[-3:] == [0, 50, 50]


def test_the_commands_list_lines_and_coefficients_over_time():
    run("ingest", arc(HERE, 0), arc(HERE, 1, 50.0), "-j1")
    lines = json.loads(run("lines", "--setup", "SIM", "--since", "2024-01-02", "--format", "json").stdout)
    assert [each["pixel"] for each in lines] == [
        each["pixel"] for each in json.loads(run("lines", 2, "--format", "json").stdout)
    ]
    run("lines", status=2)
    assert json.loads(run("drift", "--coefficients", "--format", "json").stdout)[1]["c00_m_s"] == pytest.approx(
        50, abs=8
    )
