"""The limits and the profiles live in the archive, so every host gets the same answer."""

import json
import math
from pathlib import Path

import pytest
from conftest import arc, day, run, star

from calarchive import Archive, BadRequest, NoCalibration, ReadOptions, Rules
from calarchive.times import now

HERE = Path()
PROFILE = 'instrument = "SIMULATED"\n[match]\nINSTRUME = "SIMULATED"\n[time]\nmiddle = "{}"\n'


def chosen(archive, days, **rules):
    try:
        (choice,) = archive.best(setup="SIM", at=day(days), rules=Rules(**rules))
    except NoCalibration:
        return None
    return (choice.id, choice.second_id) if choice.second_id else choice.id


def test_a_policy_gives_the_defaults_and_an_option_overrides_it(archive):
    archive.ingest([arc(HERE, 0), arc(HERE, 1)])
    then = now()
    archive.set_policy("SIM", "the plan", max_age_hours=24)
    archive.set_policy("SIM", "only earlier arcs", before=True)
    assert [chosen(archive, 3, **each) for each in ({}, {"max_age_hours": 60}, {"max_age_hours": math.inf})] == [
        None,
        2,
        2,
    ]
    overrides = ({}, {"before": False}, {"interpolate": True}, {"as_of": then})
    assert [chosen(archive, 0.9, **each) for each in overrides] == [1, 2, (2, 1), 2]
    archive.set_policy("SIM", "between", interpolate=True, max_age_hours=math.inf)
    assert (chosen(archive, 0.9), chosen(archive, 9)) == ((2, 1), 2)
    with pytest.raises(BadRequest, match="--before rules out"):
        archive.set_policy("SIM", "both", before=True, interpolate=True)


def test_the_command_sets_and_lists_and_products_follow_unless_they_overrode_it():
    run("ingest", arc(HERE, 0), arc(HERE, 1), "-j1")
    run("apply", frame := star(HERE, 0.9), "-o", "default.fits")
    run("apply", frame, "-o", "own.fits", "--no-before", "--max-age", "none")
    run("policy", "--setup", "SIM", "--before", status=2)
    run("policy", "--setup", "SIM", "--before", "--max-age", "1d", "--reason", "the plan", "--by", "Ana")
    (row,) = json.loads(run("policy", "--format", "json").stdout)
    assert [row[name] for name in ("max_age_hours", "before", "interpolate", "made_by")] == [24, True, False, "Ana"]
    (stale,) = json.loads(run("affected", "--format", "json").stdout)
    assert Path(stale["output"]).name == "default.fits"
    assert stale["reason"] == "solution 2 is now taken after the frame (the setup's policy)"
    assert [
        run("status", "--at", "2024-01-03T06:00", *more, status=status)
        for more, status in (((), 3), (("--max-age", 36), 0))
    ]


def local_time(make, hours, **cards):
    """DATE-OBS is ten hours behind, and MIDDLE is right."""
    return make(HERE, (hours - 10) / 24, MIDDLE=f"2024-01-01T{hours}:00:00", **cards)


@pytest.fixture
def profiled():
    Path("ours.toml").write_text(PROFILE.format("MIDDLE"))
    with Archive() as archive:
        archive.ingest([local_time(arc, 10), local_time(arc, 21)], reading=ReadOptions(profiles=["ours.toml"]))
        Path("ours.toml").unlink()
        yield archive


def test_a_host_that_lacks_the_profile_reads_arcs_and_stars_by_it(profiled):
    assert profiled.best(local_time(star, 20))[0].id == 2
    assert profiled.ingest(local_time(arc, 23)).solutions.observed_at.tolist() == [day(23 / 24)]


def test_a_hosts_own_profile_gives_way_to_the_archives_but_one_on_the_command_line_does_not(profiled, monkeypatch):
    Path("stale.toml").write_text(PROFILE.format("DATE-OBS"))
    monkeypatch.setenv("CALARCHIVE_PROFILES", "stale.toml")
    (choice,) = profiled.best(frame := local_time(star, 20))
    assert (choice.id, "not by this host's stale" in choice.warnings[0]) == (2, True)
    assert profiled.best(frame, reading=ReadOptions(profiles=["stale.toml"]))[0].id == 1


def test_a_profile_serves_only_while_an_arc_that_it_read_stands(profiled):
    then, frame = now(), local_time(star, 20)
    profiled.withdraw([1, 2], "a wrong profile")
    profiled.ingest([arc(HERE, 0.4), arc(HERE, 0.8)])
    assert [profiled.best(frame, rules=Rules(as_of=each))[0].id for each in (None, then)] == [3, 2]


def test_a_product_stays_current_when_another_instruments_profile_comes(profiled):
    profiled.apply_many(frame := local_time(star, 20), "out")
    Path("other.toml").write_text('instrument = "OTHER"\nmatch = { INSTRUME = "OTHER" }\n')
    profiled.ingest(arc(HERE, 5, INSTRUME="OTHER"), reading=ReadOptions(profiles=["other.toml"]))
    assert [each.outcome for each in profiled.apply_many(frame, "out")] == ["current"]
