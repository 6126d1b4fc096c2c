"""Times as headers write them."""

from datetime import UTC, datetime, timedelta

import pytest

from calarchive.reading.headers.timing import TimeCards, read_timing

START = datetime(2024, 3, 4, 14, tzinfo=UTC)


def timing(cards, comments=None):
    return read_timing({"EXPTIME": 60} | cards, comments or {}, TimeCards())


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-OBS": "2024-03-04T14:00:37", "TIMESYS": "TAI"},
        {"DATE-OBS": "2024-03-04T14:01:09.184", "TIMESYS": "TT"},
        {"DATE-OBS": "2024-03-04T14:01:09.184", "TIMESYS": "TDB"},
        {"DATE-OBS": "2024-03-04T14:00:18", "TIMESYS": "GPS"},
        {"MJD-OBS": 60373 + (14 * 3600 + 37) / 86400, "TIMESYS": "tai"},
        {"DATE-OBS": "2024-03-04T04:00:00", "TIMESYS": "HST", "UT": "14:00:00"},
        {"DATE-OBS": "2024-03-04T07:00:00", "TIMESYS": "MST"},
        {"DATE-OBS": "2024-03-04", "TIME-OBS": "07:00:00", "TIMESYS": "MST"},
        {"DATE-OBS": "2024-03-04T19:30:00", "TIMESYS": "UTC+5:30"},
        {"DATE-OBS": "2024-03-04T14:00:00Z", "TIMESYS": "LOCAL"},
        {"DATE-OBS": "2024-03-04T09:00:00", "TIMESYS": "LOCAL", "UTDATE": "2024-03-04", "UT": "14:00:00"},
        {"DATE-OBS": "2024-03-04T00:00:00", "UT": "14:00:00"},
        {"UTDATE": "2024-03-04", "UT-START": "14:00:00"},
        {"UT-DATE": "2024-03-04", "UT-TIME": "14:00:00"},
        {"DATE-OBS": 20240304, "UT": "14:00:00"},
        {"DATE-OBS": "24/03/04", "UT": "14:00:00", "MJD-OBS": 60373 + 14 / 24},
        {"DATE-OBS": "2024-03-04T14:00:00", "EXPTIME": "", "XPOSURE": 60},
        {"DATE-OBS": "2024-03-04T14:00:00", "EXPTIME": "", "DATE-END": "2024-03-04T14:01:00"},
        {"DATE-END": "2024-03-04T14:01:00"},
    ],
)
def test_the_middle_is_found(cards):
    found = timing(cards)
    assert abs(found.middle - START - timedelta(seconds=30)) < timedelta(milliseconds=5)
    assert not [note for note in found.notes if "disagrees" in note]


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"DATE-OBS": "2024-03-04T04:00:00", "TIMESYS": "LOCAL"}, "TIMESYS = LOCAL"),
        ({"DATE-OBS": "2024-03-04T04:00:00", "TIMESYS": "CST"}, "TIMESYS = CST"),
        ({"DATE-OBS": "2024-03-04", "UT": "05:00:00", "TIMESYS": "HST"}, "TIMESYS = HST"),
        ({"DATE-OBS": "24/03/04", "UT": "14:00:00"}, "24/03/04 is ambiguous"),
        ({"DATE-OBS": "2142-03-04T04:00:00"}, "in the future"),
    ],
)
def test_an_uncertain_time_is_refused_by_name(cards, words):
    assert (timing(cards).middle, words in timing(cards).doubt) == (None, True)


def test_a_clock_that_disagrees_is_noted():
    assert timing({"DATE-OBS": "2024-03-04T14:00:00", "UT": "04:00:00"}).notes == (
        "UT disagrees with DATE-OBS, which was used",
    )


@pytest.mark.parametrize(
    ("comment", "seconds"), [("[ms] exposure", 0.06), ("in milliseconds", 0.06), ("[s] rms 1 ms", 60), ("(min)", 3600)]
)
def test_the_exposure_has_the_unit_of_its_comment(comment, seconds):
    assert timing({}, {"EXPTIME": comment}).exposure_s == seconds
