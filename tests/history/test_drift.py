from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import SMALL, arc, small_flux

from benchmarks.archive.history import simulated_year
from benchmarks.databases import sql
from calarchive import Archive, Filter, ReadOptions
from calarchive.history.drift.trends import trends
from calarchive.simulation.demo import PROFILE
from calarchive.simulation.optics import Spectrograph


def test_drift_has_the_right_sign_and_size_in_either_direction(archive, tmp_path):
    for step, name in ((1, "rising"), (-1, "falling")):
        archive.ingest(
            [
                arc(tmp_path, n, flux=small_flux(n, 200.0 * n)[:, ::step], name=f"{name}{n}.fits", INSTRUME=name)
                for n in (0, 1)
            ]
        )
        last = archive.drift(Filter(setup=name)).iloc[-1]
        assert last.drift_m_s == pytest.approx(200, abs=4 * last.drift_err_m_s)
        assert last.drift_err_m_s < 4
        pixel_m_s = 299792458 * 1.4 / 100 / 1023
        assert last.drift_px == pytest.approx(-step * 200 / pixel_m_s, rel=0.08)


def test_orders_are_matched_by_number_not_by_row(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, flux=small_flux(1, 150.0)[2:])])
    assert archive.drift().drift_m_s[1] == pytest.approx(150, abs=10)
    orders = archive.drift(by_order=True).query("id == 2")
    assert orders.order.tolist() == list(range(102, 108))
    np.testing.assert_allclose(orders.drift_m_s, 150, atol=30)
    assert archive.drift(reference=2).drift_m_s.round(-2).abs().tolist() in ([100, 0], [200, 0])


def test_a_change_of_dispersion_width_and_brightness(archive, tmp_path):
    changed = replace(SMALL, ranges_per_row=SMALL.ranges_per_row * 1.0005, fwhm_px=2.75)
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, flux=changed.expose(1, brightness=1.2), EXPTIME=120.0)])
    last = archive.drift().iloc[-1]
    assert last.dispersion_ppm == pytest.approx(500, rel=0.05)
    assert last.width_ratio == pytest.approx(1.1, abs=0.02)
    assert last.brightness_ratio == pytest.approx(0.6, abs=0.02)


def test_kept_shifts_are_the_measured_ones_and_follow_the_reference(archive, location, tmp_path):
    for number in (2, 3, 1):
        archive.ingest(arc(tmp_path, number, 30.0 * number))
    kept = archive.drift()
    assert sql(location, "SELECT count(*) FROM shifts WHERE reference_id = 3") == [(3,)]
    sql(location, "DELETE FROM shifts")
    assert archive.drift().equals(kept)
    np.testing.assert_allclose(kept.drift_m_s, [0, 30, 60], atol=8)


def test_how_the_drift_follows_the_telemetry(archive, tmp_path):
    (tmp_path / "own.toml").write_text('pressure = "{PRESS}"\npressure_unit = "kPa"\n' + PROFILE)
    warmth, pressure = np.random.default_rng(0).normal(0, 0.5, (2, 9)).round(2)
    for n in range(9):
        arc(tmp_path, n, 120 * warmth[n] - 8 * 10 * pressure[n], BENCHT=15 + warmth[n], PRESS=75 + pressure[n])
    archive.ingest(tmp_path.glob("*.fits"), reading=ReadOptions(profiles=["own.toml"]))
    slopes = archive.trends().set_index("sensor").slope_m_s_per_unit.to_dict()
    assert slopes == pytest.approx({"temperature_c": 120, "pressure_hpa": -8}, rel=0.05)


def test_a_trend_from_a_few_arcs_is_as_rare_by_chance_as_its_p_value_says():
    columns = ["drift_m_s", "temperature_c", "pressure_hpa"]
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 3)), columns=columns)
    found = trends(noise.assign(setup=np.arange(1000) // 5, status="accepted", epoch=1))
    assert (abs(found.slope_m_s_per_unit) > 3 * found.slope_err_m_s_per_unit).mean() > 0.05
    assert 0.02 < (found.p_value < 0.05).mean() < 0.08


@pytest.mark.slow
def test_a_short_simulated_year(tmp_path):
    with Archive("year.db") as archive:
        year = simulated_year(archive, tmp_path, replace(SMALL, pixels=2048), nights=100)
    assert (year.jumps_found, year.bad_found) == (year.jumps_true, year.bad_true)
    assert 0.7 < year.reduced_chi2 < 1.5
    assert year.error_over_photon_limit < 1.5


@pytest.mark.slow
def test_the_errors_hold_where_one_line_outshines_the_rest(tmp_path):
    optics = Spectrograph(m0=80, rows=6, pixels=1024, ranges_per_row=1.3)
    with Archive("faint.db") as archive:
        ids = archive.ingest([arc(tmp_path, n, flux=optics.expose(n, brightness=0.05)) for n in range(16)]).solutions.id
        pulls = [archive.drift(reference=each).query(f"id > {each}").eval("drift_m_s / drift_err_m_s") for each in ids]
    assert 0.5 < np.mean(np.concatenate(pulls) ** 2) < 1.6
