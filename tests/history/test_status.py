import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from conftest import SMALL, arc, day, run, small_flux

from calarchive import Archive, BadRequest, Filter, ReadOptions, Rules
from calarchive.reading.headers.metadata import conditions
from calarchive.times import now


def attention(archive, days):
    return archive.status(at=day(days)).attention[0]


def test_what_needs_attention_and_when_it_stops_needing_it(archive, tmp_path):
    archive.ingest([arc(tmp_path, n, 10.0 * n) for n in range(8)])
    row = archive.status(at=day(7.5)).iloc[0]
    assert (row.id, row.age_hours, row.attention) == (8, 12, None)
    np.testing.assert_allclose([row.step_m_s, row.usual_step_m_s], 10, atol=6)
    assert attention(archive, 10) == "no good arc for 3.0 days"
    archive.ingest(arc(tmp_path, 7.6, 9000.0))
    assert attention(archive, 7.7) == "1 suspect"
    archive.ingest(arc(tmp_path, 7.8, 9000.0))
    assert attention(archive, 8).startswith("it has just jumped to a new epoch, by +89")
    archive.ingest([arc(tmp_path, 9, 9000.0), arc(tmp_path, 9.1, flux=np.random.default_rng(0).random((8, 1024)))])
    assert attention(archive, 9.2) == "1 rejected"
    archive.ingest(arc(tmp_path, 10, 9000.0))
    assert attention(archive, 10.2) is None
    archive.ingest(arc(tmp_path, 11, flux=small_flux(11, 9000.0, 0.06)))
    assert attention(archive, 11.2) == "the scatter is up"
    archive.declare_break("SIM", day(11.3), "service")
    assert "since the declared break" in attention(archive, 11.4)


def test_the_exit_status_is_for_cron(tmp_path):
    run("ingest", arc(tmp_path, 0))
    assert "SIMULATED" in run("status", "--at", "2024-01-01T12:00").stdout
    assert "no good arc" in json.loads(run("status", "--format", "json", status=3).stdout)[0]["attention"]
    run("status", "--max-age", "99999d")
    run("status", "--at", "2024", status=2)
    for options in (lambda: ReadOptions(observed_at="2024-01"), lambda: Rules(as_of="2024").replayed_at):
        with pytest.raises(BadRequest):
            options()


def test_a_healthy_lamp_among_etalons_needs_no_attention(tmp_path):
    etalons = [arc(tmp_path, n / 2, flux=SMALL.etalon(100.0, n), IMAGETYP="ETALON") for n in range(5)]
    with Archive() as archive:
        archive.ingest([*etalons, *(arc(tmp_path, n + 0.1) for n in range(3))])
        (row,) = archive.status(at=day(2.2)).itertuples()
        lamps = archive.solutions().query("source == 'ThAr'")
    assert (row.id, row.attention) == (lamps.id.iloc[-1], None)
    assert row.usual_scatter_m_s == pytest.approx(lamps.scatter_m_s[:2].median())


def test_a_step_and_a_jump_have_the_size_that_drift_gives(archive, tmp_path):
    def stretched(n):
        return replace(SMALL, drift_m_s=9000.0 + 40 * n, ranges_per_row=1.4 * 1.003).expose(n)

    archive.ingest(
        [arc(tmp_path, n, 10.0 * n) for n in range(6)] + [arc(tmp_path, n, flux=stretched(n)) for n in (6, 7)]
    )
    row, steps = archive.status(at=day(7.5)).iloc[0], archive.drift().drift_m_s.diff()
    assert (row.concerns, row.step_m_s) == (["jump"], pytest.approx(steps[7]))
    assert row.attention == f"it has just jumped to a new epoch, by {steps[6]:+.0f} m/s"
    assert archive.status(at=day(6.5)).step_m_s[0] == pytest.approx(steps[6]) == pytest.approx(9190, abs=300)


def test_a_retired_setup_needs_no_attention_until_it_is_used_again(location, tmp_path):
    def retired(status):
        rows = json.loads(run("--db", location, "status", "--format", "json", status=status).stdout)
        return [(row["retired"], row["concerns"]) for row in rows]

    def retire(setup, *more, status=0):
        return run("--db", location, "retire", "--setup", setup, "--reason", "sold", *more, status=status).stderr

    run("--db", location, "ingest", "-j", 1, arc(tmp_path, 0), arc(tmp_path, 1, INSTRUME="OTHER"))
    assert "is retired" in retire("SIM", "--undo", status=2)
    assert "name the setup" in retire("", status=2)
    assert retire("SIM") == "Retired: SIMULATED.\n"
    assert retired(3) == [(False, ["old"]), (True, [])]
    retire("OTHER")
    run("--db", location, "ingest", arc(tmp_path, 2))  # an old frame that was found late
    assert retired(0) == [(True, [])] * 2
    with Archive(location) as archive:
        assert archive.best(setup="SIM", at=day(0.1))[0].id == 1
        assert not archive.status(at=day(9)).retired.any()
        assert retire("OTHER", "--undo") == "In use again: OTHER.\n"
        archive.ingest(arc(tmp_path, (now() - day(0)).days + 1, flux=small_flux(1)))
        assert not archive.status(at=now() + timedelta(days=2)).retired.any()
        retire("SIM")
        assert archive.status(at=now() + timedelta(days=2)).retired.tolist() == [False, True]
        assert archive.check() == []


@pytest.mark.slow
def test_the_plot_has_a_panel_for_each_figure_that_the_headers_give(tmp_path):
    arcs = [arc(tmp_path, n, drift, AMBTEMP=10.0 + n) for n, drift in enumerate([0, 5, 9e4, 9, 3e4, 30005, 30010])]
    with Archive() as archive:
        archive.ingest([*arcs, arc(tmp_path, 2.5, flux=np.random.default_rng(0).random((8, 1024)))])
        archive.declare_break("SIM", day(5.5), "service")
        panels, health = archive.plot_health().subfigs[0].axes, archive.health()
        assert archive.health(Filter(status="rejected")).id.tolist() == [8]
    titles = ["SIMULATED", "Resolving power", "Lamp brightness [% of median]", "Number of lines", "Scatter [m/s]"]
    assert [each.get_title("left") for each in panels] == [*titles, "Temperature [°C]"]
    assert health.status.tolist() == ["accepted"] * 2 + ["suspect", "rejected"] + ["accepted"] * 4
    marks = {line.get_label(): list(line.get_xdata()) for line in panels[0].lines}
    assert (marks["declared break"][0], marks["rejected"]) == (day(5.5), [day(2.5)])
    assert marks["epoch boundary"][0] == day(3.5)
    assert [list(each.lines[0].get_ydata()) for each in panels[-1].containers] == [[10, 11, 13, 14, 15, 16], [12]]
    run("status", "--at", "2024-01-02T12:00", "--plot", "health.png")
    assert Path("health.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in run("status", "--plot", "health.png", status=1).stderr
    assert "give --at" in run("status", "--since", "2024-01-02", status=2).stderr


@pytest.mark.parametrize(
    ("cards", "comment", "found"),
    [
        ({"AMBTEMP": 3.5, "SPECTEMP": "18.2", "AOCBAROM": 1002.0, "CCD-TEMP": -20}, "", (18.2, 1002)),
        ({"AMBTEMP": 41.0, "PRESSURE": 29.9}, "[deg F]", (None, None)),
        ({"AMBTEMP": -273.0, "PRESSURE": 560.0}, "[mm Hg]", (None, None)),
    ],
)
def test_the_conditions_are_read_without_a_profile_unless_their_unit_is_another(cards, comment, found):
    assert conditions(cards, dict.fromkeys(cards, comment)) == found
