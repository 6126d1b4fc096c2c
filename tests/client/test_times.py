"""Times, dates and lengths of time are parsed as they are written, and what is ambiguous or impossible is refused."""

import math
from datetime import UTC, date, datetime, timedelta, timezone

import pytest

from calarchive import BadRequest
from calarchive.times import as_hours, as_moment, as_time, from_julian, iso, looks_like_date, parse_clock, parse_date


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


@pytest.mark.parametrize(
    ("day", "time"),
    [
        (51544.5, utc(2000, 1, 1, 12)),
        (2451545.0, utc(2000, 1, 1, 12)),
        (30000, None),
        (30000.5, utc(1941, 1, 6, 12)),
        (99999.5, utc(2132, 8, 31, 12)),
        (100000, None),
        (100001, None),
        (2400000.5, None),
        (4851545.5, None),
    ],
)
def test_a_julian_date_is_told_from_a_modified_one_by_its_size(day, time):
    assert from_julian(day) == time


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("01:02", 3720),
        ("1h2m3,25s", 3723.25),
        ("00:00:07 UTC", 7),
        ("24:59:60", 90000),
        ("25:00", None),
        ("00:60", None),
        ("00:00:61", None),
        ("01:00+05:30", -16200),
        ("23:00-03:30", 95400),
        ("01:00-00:30", 5400),
        ("03:00+02", 3600),
        ("noon", None),
    ],
)
def test_a_clock_gives_the_time_since_midnight_in_utc(text, seconds):
    assert parse_clock(text) == (seconds and timedelta(seconds=seconds))


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("20240331", (2024, 3, 31)),
        ("2024.3.5", (2024, 3, 5)),
        ("05-Jan-24", (2024, 1, 5)),
        ("05 DEC 59", (2059, 12, 5)),
        ("05-feb-60", (1960, 2, 5)),
        ("05/03/98", (1998, 3, 5)),
        ("5/3/32", (2032, 3, 5)),
        ("05/03/05", (2005, 3, 5)),
        ("13.03.2024", (2024, 3, 13)),
        ("03/03/2024", (2024, 3, 3)),
        ("5 Mar 2024", (2024, 3, 5)),
        ("1901-01-01", (1901, 1, 1)),
        ("2199-12-31", (2199, 12, 31)),
    ],
)
def test_a_date_that_can_mean_only_one_day_is_read(text, parts):
    assert parse_date(text) == (utc(*parts), None)


@pytest.mark.parametrize(
    "text",
    [
        *("05/03/31", "05/03/04", "05-03-98", "05.03.98", "05 03 98", "12/03/2024", "02/03/2024"),
        *("5-Mar-4", "5-Mar-124", "124-03-05", "1900-12-31", "1899-12-31", "2200-01-01", "2201-01-01"),
        *("2023-02-29", "2024-abc-01", "2024-03-31T25:00"),
    ],
)
def test_an_ambiguous_or_impossible_date_only_looks_like_one(text):
    assert (parse_date(text), looks_like_date(f" {text} ")) == (None, True)


@pytest.mark.parametrize(
    ("value", "first", "last"),
    [
        ("2023", utc(2023, 1, 1), utc(2023, 12, 31, 23, 59, 59, 999999)),
        ("2023-11", utc(2023, 11, 1), utc(2023, 11, 30, 23, 59, 59, 999999)),
        ("2023/12", utc(2023, 12, 1), utc(2023, 12, 31, 23, 59, 59, 999999)),
        ("2024-2", utc(2024, 2, 1), utc(2024, 2, 29, 23, 59, 59, 999999)),
        (date(2024, 3, 5), utc(2024, 3, 5), utc(2024, 3, 5, 23, 59, 59, 999999)),
        ("2024-03-05T00:00", utc(2024, 3, 5), utc(2024, 3, 5)),
        ("2024-03-05 02:15+01:00", utc(2024, 3, 5, 1, 15), utc(2024, 3, 5, 1, 15)),
    ],
)
def test_a_period_runs_from_its_first_instant_to_its_last(value, first, last):
    assert (as_time(value), as_time(value, end_of_day=True)) == (first, last)


def test_a_moment_without_a_zone_is_in_utc_and_a_bare_date_is_its_midnight():
    east = datetime(2024, 3, 5, 2, tzinfo=timezone(timedelta(hours=2)))
    given = (east, utc(2024, 3, 5).replace(tzinfo=None), "2024-03-05", " 60374 ")
    assert {iso(as_moment(each)) for each in given} == {iso(east)} == {"2024-03-05T00:00:00.000Z"}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("2024", "a whole year.* 2024-01-15T"),
        ("2024-03", "a whole month.* 2024-03-15T"),
        ("2023-02-29", "that month has 28 days"),
        ("2024-02-30", "that month has 29 days"),
        ("2024-04-31", "that month has 30 days"),
        ("2024-04-30T99", "write it as"),
        ("2024-04-01T99", "write it as"),
        ("13.03.2024", "write it as"),
        ("12", "write it as"),
    ],
)
def test_what_is_no_moment_is_refused_with_its_cause(text, said):
    with pytest.raises(BadRequest, match=said):
        as_moment(text)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("0", 0),
        ("12", 12),
        ("5400s", 1.5),
        ("90m", 1.5),
        ("7H", 7),
        (" 3d", 72),
        ("999999999", 1e9 - 1),
        ("None", math.inf),
    ],
)
def test_a_length_of_time_is_given_in_hours(text, hours):
    assert as_hours(text) == pytest.approx(hours, rel=1e-12)


@pytest.mark.parametrize("text", ["", "d", "-0.5", "1e9", "2e9", "nan", "soon"])
def test_anything_else_is_no_length_of_time(text):
    with pytest.raises(BadRequest, match="not a length of time"):
        as_hours(text)
