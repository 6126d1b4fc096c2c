"""Choosing a calibration, and the faults that users of other systems ran into."""

import json

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, arc, day, run, small_flux, star

from calarchive import BadRequest, NoCalibration, ReadOptions, Rules
from calarchive.times import now

FIBRES = """
instrument = "TWO"
match = { INSTRUME = "TWO" }
channel = [{ name = "a", rows = "0:8" }, { name = "b", rows = "8:" }]
"""


@pytest.fixture
def week(archive, tmp_path):
    """Solution n is of day n − 1, and the drift is a steady 10 m/s a day."""
    archive.ingest([arc(tmp_path, n, 10.0 * n) for n in range(8)])
    return archive


def best(archive, days, **rules):
    (choice,) = archive.best(setup="SIMULATED", at=day(days), rules=Rules(**rules))
    return choice


def test_nearest_with_the_earlier_winning_a_tie(week):
    assert [best(week, days).id for days in (2.4, 2.5, 2.6, -9, 99)] == [3, 3, 4, 1, 8]
    assert best(week, 2.6).age_hours == pytest.approx(9.6)
    assert best(week, 2.9, before=True).id == 3


def test_the_time_is_mid_exposure_and_never_the_day_of_writing(week, tmp_path):
    path = star(tmp_path, 2.3, DATE="2024-01-07T00:00:00", EXPTIME=43200.0)  # starts on day 2.3, so its middle is 2.55
    assert week.best(path)[0].id == 4


def test_the_expected_error_follows_the_gap_and_is_null_without_history(week, tmp_path):
    daily = np.diff(np.log([week.solution(n).wavelengths() for n in range(1, 9)]), axis=0)
    assert best(week, 8).expected_error_m_s == pytest.approx(C_M_S * np.sqrt(np.nanmean(daily**2)), rel=0.25)
    assert best(week, 13).expected_error_m_s == pytest.approx(55, abs=15)
    week.ingest([arc(tmp_path, n, name=f"new{n}.fits", INSTRUME="NEW") for n in (0, 1)])
    assert week.best(setup="NEW", at=day(1.3))[0].expected_error_m_s is None


def test_an_arc_exactly_at_the_maximum_age_is_found_and_an_old_one_warned_of(week):
    assert best(week, 9, max_age_hours=48).id == 8
    assert best(week, 9).warnings == ("the arc is 2.0 days from the frame",)
    assert best(week, 7.5).warnings == ()


def test_a_flagged_arc_is_never_chosen_and_a_failure_says_which_rule_each_failed(week):
    week.flag(3, "cloud of dust", by="duty")
    assert best(week, 2.1).id == 4
    with pytest.raises(NoCalibration) as failure:
        best(week, 2.1, max_age_hours=12, before=True)
    verdicts = {each.id: each.verdict for each in failure.value.candidates}
    assert verdicts[3] == "flagged: duty: cloud of dust"
    assert "--before" in verdicts[4]
    assert "--max-age" in verdicts[2]


def test_nothing_is_chosen_or_interpolated_across_a_service_mission(week):
    assert (best(week, 3.25, interpolate=True).second_id, best(week, 3.25, interpolate=True).second_weight) == (5, 0.25)
    week.declare_break("SIMULATED", day(3.1), "service mission")
    choice = best(week, 3.25, interpolate=True)
    assert (choice.id, choice.second_id) == (5, None)
    assert "not interpolated" in choice.warnings[0]
    assert "across the epoch boundary" in next(each.verdict for each in choice.candidates if each.id == 4)
    week.declare_break("SIMULATED", day(20), "another")
    with pytest.raises(NoCalibration):
        best(week, 21)


def test_a_nearer_suspect_arc_and_a_jump_are_warned_of(week, tmp_path):
    week.ingest(arc(tmp_path, 8, 4000.0))
    assert best(week, 7.9).id == 8
    assert "nearer solution 9 disagrees" in best(week, 7.9).warnings[0]
    week.ingest(arc(tmp_path, 9, 4010.0))
    choice = best(week, 7.9, interpolate=True)
    assert (choice.id, choice.second_id) == (9, None)
    assert any("jumped by +39" in warning for warning in choice.warnings)
    assert choice.expected_error_m_s > 1000


def test_as_of_gives_the_answer_of_that_time(week, tmp_path):
    moments = [now()]
    for change in (
        lambda: week.ingest(arc(tmp_path, 2.3, 23.0)),
        lambda: week.resolve([9]),
        lambda: week.flag(10, "bad"),
        lambda: week.declare_break("SIMULATED", day(2.1), "service"),
    ):
        change()
        moments.append(now())
    assert [best(week, 2.3, as_of=moment).id for moment in moments] == [3, 9, 10, 3, 4]
    with pytest.raises(NoCalibration, match="had no arcs"):
        best(week, 2.3, as_of="2020-01-01")


def test_two_fibres_get_one_arc(archive, tmp_path):
    (tmp_path / "two.toml").write_text(FIBRES)
    reading = ReadOptions(profiles=["two.toml"])
    paths = [arc(tmp_path, n, flux=np.vstack([small_flux(n), small_flux(n + 9, 50.0)]), INSTRUME="TWO") for n in (0, 1)]
    archive.ingest(paths, reading=reading)
    science = star(tmp_path, 0.9, flux=np.random.default_rng(0).random((16, 1024)), INSTRUME="TWO")
    assert [choice.id for choice in archive.best(science, reading=reading)] == [3, 4]
    archive.flag(4, "fibre b was dim")
    choices = archive.best(science, reading=reading)
    assert [choice.id for choice in choices] == [1, 2]
    assert choices[0].candidates[0].verdict == "lacks another channel of the frame"
    archive.flag(1, "fibre a was dim")
    choices = archive.best(science, reading=reading)
    assert [choice.id for choice in choices] == [3, 2]
    assert "no allowed arc has every channel" in choices[0].warnings[0]
    with pytest.raises(BadRequest, match="several setups"):
        archive.best(setup="TWO", at=day(1))


def test_the_command_explains_and_goes_on_past_a_frame_with_no_answer(tmp_path):
    run("ingest", "-j", 1, arc(tmp_path, 0), arc(tmp_path, 1))
    near, far = star(tmp_path, 0.2), star(tmp_path, 9)
    result = run("best", far, near, "--max-age", "2d", "--explain", "--format", "json", status=3)
    row, refused = json.loads(result.stdout)
    assert (refused["science"], refused["id"], refused.keys() - row.keys()) == (str(far), None, {"error"})
    assert refused["error"] == f"{far}: no calibration of SIMULATED fits 2024-01-10T00:00:00.000Z"
    assert refused["candidates"][0]["verdict"] == "further away than 48 h (--max-age)"
    assert (row["science"], row["id"], row["fit"]) == (str(near), 1, "not checked")
    assert [each["verdict"] for each in row["candidates"]] == ["chosen", "further away"]
    assert "further away than 48 h" in result.stderr
    fits.setval(near, "INSTRUME", value="ELSE")
    assert "no setup ELSE" in run("best", near, status=3).stderr
