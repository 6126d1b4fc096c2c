import json

import numpy as np
import pytest
from conftest import SMALL, arc, day, run, small_flux

from calarchive import Archive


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
    assert attention(archive, 8) == "it has just jumped to a new epoch"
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


def test_a_healthy_lamp_among_etalons_needs_no_attention(tmp_path):
    etalons = [arc(tmp_path, n / 2, flux=SMALL.etalon(100.0, n), IMAGETYP="ETALON") for n in range(5)]
    with Archive() as archive:
        archive.ingest([*etalons, *(arc(tmp_path, n + 0.1) for n in range(3))])
        (row,) = archive.status(at=day(2.2)).itertuples()
        lamps = archive.solutions().query("source == 'ThAr'")
    assert (row.id, row.attention) == (lamps.id.iloc[-1], None)
    assert row.usual_scatter_m_s == pytest.approx(lamps.scatter_m_s[:2].median())
