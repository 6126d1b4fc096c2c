"""What people type: --db in any place, years and months, and mistyped setups."""

import json
import os
from datetime import UTC, datetime

import pytest
from conftest import DAY_ZERO, arc, run

from calarchive import Archive, Filter, ReadOptions
from calarchive.errors import BadRequest
from calarchive.times import as_moment, as_time


def ids(*words):
    return [row["id"] for row in json.loads(run("list", *words, "--format", "json").stdout)]


def test_the_archive_may_be_named_before_or_after_any_command(tmp_path, monkeypatch):
    monkeypatch.setenv("CALARCHIVE_DB", "variable.db")
    run("ingest", arc(tmp_path, 0), "--db", "a.db")
    assert [each.name for each in tmp_path.glob("*.db")] == ["a.db"]
    assert ids("--db", "a.db") == [1]
    for line in ("db check --db a.db", "db --db a.db check", "--db a.db db check", "--db a.db db check --db ./a.db"):
        assert "sound" in run(*line.split()).stderr
    assert "variable.db" in run("list", status=1).stderr
    run("lamps", "--db", "a.db")
    assert "--db" not in run("lamps", "--help").stdout


@pytest.mark.parametrize("line", ["--db a.db list --db {}", "db --db a.db check --db {}", "list --db {} --db a.db"])
def test_two_archives_are_a_usage_error_that_shows_no_password(line):
    said = run(*line.format("other://me:secret@/x").split(), status=2).stderr
    assert "two different archives" in said
    assert "secret" not in said


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2011", "2011-01-01", "2011-12-31T23:59:59.999999"),
        ("2011-03", "2011-03-01", "2011-03-31T23:59:59.999999"),
        (" 2012/2 ", "2012-02-01", "2012-02-29T23:59:59.999999"),
        ("2011-12", "2011-12-01", "2011-12-31T23:59:59.999999"),
        ("2011-03-04", "2011-03-04", "2011-03-04T23:59:59.999999"),
        ("20110304", "2011-03-04", "2011-03-04T23:59:59.999999"),
        ("55624", "2011-03-04", "2011-03-04"),
        ("2455625.0", "2011-03-04T12:00", "2011-03-04T12:00"),
    ],
)
def test_a_year_a_month_or_a_day_is_all_of_it_and_a_julian_date_is_a_moment(text, first, last):
    wanted = [datetime.fromisoformat(each).replace(tzinfo=UTC) for each in (first, last)]
    assert [as_time(text), as_time(text, end_of_day=True)] == wanted


@pytest.mark.parametrize("text", ["2011-13", "2011-00", "2011.03", "201103", "0000", "9999", "11", "2011-"])
def test_what_only_looks_like_a_year_or_a_month_is_refused(text):
    with pytest.raises(BadRequest, match="is not a time"):
        as_time(text)


@pytest.mark.usefixtures("way")
def test_a_range_takes_years_and_months(tmp_path):
    run("ingest", "-j", 1, *(arc(tmp_path, day, name=f"{n}.fits") for n, day in enumerate((-0.01, 0, 30.99, 31))))
    assert ids("--until", "2023") == [1]
    assert ids("--since", "2024") == [2, 3, 4]
    assert ids("--since", "2024-01", "--until", "2024-01") == [2, 3]
    with Archive() as archive:
        assert archive.solutions(Filter(since="2024-02", until="2024")).id.tolist() == [4]


@pytest.mark.parametrize(("text", "kind"), [("2024", "year"), ("2024-01", "month")])
@pytest.mark.parametrize(
    "line",
    [
        "best --setup SIM --at",
        "best a.fits --as-of",
        "apply a.fits -o b.fits --as-of",
        "break --setup SIM --reason why --at",
        "ingest a.fits --observed-at",
        "refile 1 --reason why --observed-at",
    ],
)
@pytest.mark.usefixtures("way")
def test_a_year_or_a_month_is_not_taken_for_a_moment(line, text, kind):
    assert f"'{text}' is a whole {kind}" in run(*line.split(), text, status=2).stderr
    assert not os.path.exists("calarchive.db")


def test_the_library_does_not_file_an_arc_under_a_year(tmp_path):
    assert as_moment("2024-01-01") == as_moment("60310") == DAY_ZERO
    with Archive() as archive, pytest.raises(BadRequest, match="whole year"):
        archive.ingest(arc(tmp_path, 0), reading=ReadOptions(observed_at="2024"))


@pytest.mark.usefixtures("way")
def test_a_mistyped_setup_gets_the_nearest_name(tmp_path, monkeypatch):
    names = ("UVES/blue/390", "UVES/red/580", "HARPS")
    run("ingest", "-j", 1, *(arc(tmp_path, n, INSTRUME=name) for n, name in enumerate(names)))
    has = "archive has HARPS, UVES/blue/390, UVES/red/580\n"
    for typed, nearest in {
        "harsp": "HARPS",
        "UVSE*": "UVES",
        "uves/bleu": "UVES/blue",
        "UVES/red/850": names[1],
    }.items():
        said = run("list", "--setup", typed, status=2).stderr
        assert said == f"no setup matches '{typed}'; did you mean '{nearest}'? The {has}"
    assert run("drift", "--setup", "NEID", status=2).stderr == f"no setup matches 'NEID'; the {has}"
    monkeypatch.setattr("calarchive.store.setups.MOST_NAMED", 1)
    assert run("list", "--setup", "NEID", status=2).stderr.endswith("has HARPS and 2 more\n")
