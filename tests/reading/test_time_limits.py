"""The cards for an exposure's times are trusted up to stated limits, and doubted just beyond them."""

from datetime import UTC, datetime, timedelta

import pytest

from calarchive.reading.headers.time_cards import Clocks, TimeCards, seconds_in
from calarchive.reading.headers.timescales import converter, is_scale
from calarchive.reading.headers.timing import read_timing

START = datetime(2024, 3, 4, 14, tzinfo=UTC)


def at(seconds):
    return (START + timedelta(seconds=seconds)).replace(tzinfo=None).isoformat()


def mjd(seconds):
    return 60373 + (14 * 3600 + seconds) / 86400


def after_s(time):
    return time and round((time - START).total_seconds(), 2)


def timing(cards):
    """Read an exposure of 1000 s from START. A value may come with its comment, and None removes a card."""
    cards = {"DATE-OBS": at(0), "EXPTIME": 1000} | cards
    cards = {name: each if isinstance(each, tuple) else (each, "") for name, each in cards.items() if each is not None}
    values, comments = ({name: each[n] for name, each in cards.items()} for n in (0, 1))
    return read_timing(values, comments, TimeCards(fraction=("SHARE",)))


def check(cards, middle_s, words):
    found = timing(cards)
    assert after_s(found.middle) == middle_s
    assert [words in each for each in found.doubts] == ([True] if words else []), found.doubts


@pytest.mark.parametrize(
    ("cards", "middle_s", "words"),
    [
        ({"DATE-END": at(995)}, 500, ""),
        ({"DATE-END": at(994)}, 497, "cut short"),
        ({"DATE-END": at(994), "DARKTIME": 999}, 497, "cut short"),
        ({"DATE-END": at(1300)}, 500, ""),
        ({"DATE-END": at(1301)}, 500, "was not used"),
        ({"DATE-END": at(86399)}, 500, "was not used"),
        ({"DATE-END": at(86400)}, 500, "disagrees"),
        ({"DATE-END": at(86400), "NCOMBINE": 80}, 43200, ""),
        ({"DATE-END": at(-6)}, 500, "disagrees"),
        ({"DATE-END": at(1)}, 500, ""),
        ({"DATE-END": at(2)}, 1, "cut short"),
        ({"DATE-END": at(9000), "DATE": at(9001)}, 500, ""),
        ({"DATE-END": at(9000), "DATE": at(9002)}, 500, "was not used"),
        ({"DATE-END": at(4000), "TELAPSE": 3700}, 2000, "paused"),
        ({"DATE-END": at(4000), "TELAPSE": 3699}, 500, "was not used"),
        ({"DATE-END": at(4000), "DATE-AVG": at(2990)}, 2990, ""),
        ({"DATE-END": at(4000), "DATE-AVG": at(1000)}, 1000, "was not used"),
        ({"DATE-END": at(2), "EXPTIME": None}, 1, ""),
        ({"ELAPSED": 995}, 500, ""),
        ({"ELAPSED": 994}, 497, "less than its exposure"),
        ({"ELAPSED": 400, "DATE-END": at(700)}, 200, ""),
        ({"ELAPSED": 400, "DATE-END": at(995)}, 500, "less than its exposure"),
        ({"ELAPSED": 900, "DATE-END": at(994)}, 450, ""),
        ({"ELAPSED": 400, "EXPTIME": None}, 200, ""),
    ],
)
def test_an_end_or_an_elapsed_time_must_fit_the_exposure(cards, middle_s, words):
    check(cards, middle_s, words)


@pytest.mark.parametrize(
    ("cards", "middle_s", "words"),
    [
        ({"DATE-AVG": at(1075)}, 1075, ""),
        ({"DATE-AVG": at(1076)}, 1076, "DATE-OBS disagrees"),
        ({"DATE-AVG": at(-5), "EXPTIME": 20}, -5, ""),
        ({"DATE-AVG": at(-6), "EXPTIME": 20}, -6, "DATE-OBS disagrees"),
        ({"DATE-AVG": at(500), "DATE-MID": at(755)}, 500, ""),
        ({"DATE-AVG": at(500), "DATE-MID": at(756)}, 500, "DATE-MID disagrees"),
        ({"DATE-AVG": at(6), "DATE-END": at(1000)}, 6, ""),
        ({"DATE-AVG": at(5), "DATE-END": at(995)}, 500, "DATE-AVG disagrees"),
        ({"DATE-AVG": at(999), "DATE-END": at(1000)}, 999, ""),
        ({"DATE-AVG": at(1300), "DATE-END": at(1300)}, 500, "DATE-AVG disagrees"),
        ({"DATE-AVG": at(25), "DATE-END": at(20), "EXPTIME": 20}, 25, ""),
        ({"DATE-AVG": at(25), "DATE-END": at(21), "EXPTIME": 21}, 10.5, "DATE-AVG disagrees"),
        ({"DATE-OBS": (at(0), "start"), "DATE-AVG": at(5), "EXPTIME": 20}, 5, ""),
        ({"DATE-OBS": (at(0), "start"), "DATE-AVG": at(5), "EXPTIME": 21}, 5, "DATE-OBS disagrees"),
        ({"DATE-OBS": (at(0), "start"), "DATE-AVG": at(6), "EXPTIME": 21}, 6, ""),
        ({"MIDPOINT": at(501)}, 500, ""),
        ({"MIDPOINT": at(502)}, 502, ""),
        ({"DATE-AVG": at(501)}, 501, ""),
        ({"SHARE": 0.05}, 50, ""),
        ({"SHARE": 0.95}, 950, ""),
        ({"SHARE": 0.049}, 500, ""),
        ({"SHARE": 0.951}, 500, ""),
        ({"SHARE": 0.3, "MIDPOINT": at(600)}, 300, ""),
        ({"SHARE": 0.3, "DATE-OBS": None, "DATE-END": at(1000)}, 300, ""),
    ],
)
def test_a_stated_middle_must_lie_in_the_exposure(cards, middle_s, words):
    check(cards, middle_s, words)


@pytest.mark.parametrize(
    ("cards", "middle_s", "words"),
    [
        ({"DATE-END": at(1299)}, 649.5, "that of the first"),
        ({"DATE-END": at(1300)}, 650, ""),
        ({"DATE-END": at(194), "EXPTIME": 100}, 97, "that of the first"),
        ({"DATE-END": at(195), "EXPTIME": 100}, 97.5, ""),
        ({"DATE-END": at(2600)}, 1300, ""),
        ({"DATE-END": at(2602)}, 1301, "long gaps"),
        ({"DATE-END": at(995)}, 500, "when the last one ended"),
        ({"DATE-END": at(996)}, 498, "that of the first"),
        ({"DATE-END": at(2100), "DATE-AVG": at(505)}, 505, "DATE-AVG may be the middle of the first"),
        ({"DATE-END": at(2100), "DATE-AVG": at(506)}, 506, ""),
    ],
)
def test_the_end_of_a_stack_of_two_must_be_that_of_its_last_frame(cards, middle_s, words):
    check({"NCOMBINE": 2} | cards, middle_s, words)


@pytest.mark.parametrize(
    ("card", "comment", "earliest_s", "latest_s"),
    [
        ("MJD-OBS", "", -75, 1075),
        ("MJD-OBS", "at start", -75, 75),
        ("MJD", "", -600, 1600),
        ("MJD-OBS", "heliocentric, at start", -600, 1600),
    ],
)
def test_another_clock_may_differ_by_more_if_its_card_is_vague(card, comment, earliest_s, latest_s):
    offsets_s = earliest_s - 0.5, earliest_s + 0.5, latest_s - 0.5, latest_s + 0.5
    assert [bool(timing({card: (mjd(each), comment)}).doubts) for each in offsets_s] == [True, False, False, True]


@pytest.mark.parametrize(
    ("cards", "start_s", "end_s", "middle_s"),
    [
        ({"DATE-BEG": at(-5)}, 0, None, 500),
        ({"DATE-BEG": at(-6)}, -6, None, 494),
        ({"MJD-OBS": mjd(40), "DATE-END": at(1010), "MJD-END": mjd(1050)}, 0, 1010, 500),
        ({"DATE-AVG": at(0), "DATE-END": at(0), "EXPTIME": 0}, 0, 0, 0),
        ({"DATE-AVG": at(-100), "MJD-OBS": mjd(-200)}, None, None, -100),
        ({"DATE-AVG": at(25), "DATE-END": at(20), "MJD-END": mjd(30), "EXPTIME": 20}, 0, None, 25),
        ({"DATE-OBS": (at(1000), "end"), "DATE-BEG": at(0)}, 0, 1000, 500),
        ({"DATE-OBS": (at(500), "middle"), "MJD": mjd(100)}, None, None, 500),
    ],
)
def test_only_the_surest_start_and_end_are_reported(cards, start_s, end_s, middle_s):
    found = timing(cards)
    assert list(map(after_s, (found.start, found.end, found.middle))) == [start_s, end_s, middle_s]


@pytest.mark.parametrize(
    ("cards", "exposure_s", "doubts"),
    [
        ({"ELAPSED": 400, "DATE-END": at(700), "MJD-OBS": mjd(-70)}, 400, 0),
        ({"ELAPSED": 400, "DATE-END": at(700), "MJD-END": mjd(1000)}, 400, 0),
        ({"ELAPSED": 400, "DATE-END": at(1000), "MJD-OBS": mjd(300)}, 1000, 1),
    ],
)
def test_the_surest_start_and_end_show_whether_an_exposure_was_cut_short(cards, exposure_s, doubts):
    found = timing(cards)
    assert (found.exposure_s, len(found.doubts)) == (exposure_s, doubts)


@pytest.mark.parametrize(("start", "has_end"), [("23:38:20", True), ("23:38:19", False)])
def test_an_end_at_midnight_is_real_if_the_exposure_and_its_readout_reach_it(start, has_end):
    found = timing({"DATE-OBS": f"2024-03-04T{start}", "DATE-END": "2024-03-05T00:00:00"})
    assert (found.end is not None, found.doubts) == (has_end, ())


@pytest.mark.parametrize(("hours", "is_refused"), [(23, False), (25, True)])
def test_a_clock_may_be_up_to_a_day_ahead(hours, is_refused):
    found = timing({"DATE-OBS": f"{datetime.now(UTC) + timedelta(hours=hours):%Y-%m-%dT%H:%M:%S}"})
    assert (found.middle is None, "future" in found.doubt) == (is_refused, is_refused)


@pytest.mark.parametrize(("year", "is_refused"), [(1968, False), (1969, True), (1970, True), (1971, False)])
def test_a_clock_that_was_never_set_gives_no_time(year, is_refused):
    assert (f"{year}-06-15, is that of a clock" in timing({"DATE-OBS": f"{year}-06-15T12:00:00"}).doubt) == is_refused


@pytest.mark.parametrize(
    ("cards", "seconds"),
    [
        *(({"XPOSURE": 2, "TIMEUNIT": unit}, s) for unit, s in (("ms", 0.002), ("H", 7200), ("d", 172800), ("s", 2))),
        ({"EXPTIME": 2, "TIMEUNIT": "d"}, 2),
        ({"EXPTIME": 0}, 0),
        ({"EXPTIME": -0.5}, None),
        ({"EXPTIME": 1e6}, 1e6),
        ({"EXPTIME": 1e6 + 1, "XPOSURE": 3}, 3),
    ],
)
def test_a_length_of_time_is_in_seconds_and_plausible(cards, seconds):
    assert seconds_in(cards, {}, ("EXPTIME", "XPOSURE")) == seconds


@pytest.mark.parametrize(
    ("clock", "seconds"), [(0, 0), (23.5, 84600), (24, 24), (86399, 86399), (86400, None), (-0.5, None)]
)
def test_a_clock_is_in_hours_below_24_and_else_in_seconds(clock, seconds):
    found = Clocks({"DATE-OBS": "2024-03-04", "UTC": clock}, {}).dated(("DATE-OBS",), ("UTC",))
    assert [after_s(each.time) + 14 * 3600 for each in found] == ([] if seconds is None else [seconds])


@pytest.mark.parametrize(
    ("day", "rounding_s"), [(60373.25, [8.64]), (60373.123456, [0.0864]), (60373.0, []), (2460373.5, [])]
)
def test_a_julian_date_is_as_good_as_its_digits_and_a_bare_day_is_no_time(day, rounding_s):
    assert [each.rounding_s for each in Clocks({"JD": day}, {}).dated(("JD",))] == pytest.approx(rounding_s)


@pytest.mark.parametrize(
    ("zone", "hours_east"),
    [
        *{"PDT": -7, "MDT": -6, "CLT": -4, "CLST": -3, "WET": 0, "WEST": 1, "cet": 1, "CEST": 2, "EET": 2}.items(),
        *{"SAST": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}.items(),
        *{"UTC-3:30": -3.5, "+02": 2, "GMT+0545": 5.75, "Asia/Tokyo": 9}.items(),
    ],
)
def test_a_zone_is_converted_and_is_no_time_scale(zone, hours_east):
    assert (converter(zone)(START + timedelta(hours=hours_east)), is_scale(zone)) == (START, False)


def test_atomic_time_counts_the_leap_seconds_of_its_day_in_utc():
    # TAI − UTC went from 36 to 37 s at the start of 2017.
    new_year = datetime(2017, 1, 1, tzinfo=UTC)
    utc = [converter("TAI")(new_year + timedelta(seconds=each)) for each in (10, 40)]
    assert [(each - new_year).total_seconds() for each in utc] == [-26, 3]


def test_a_conversion_is_noted_and_an_unknown_zone_gives_no_time():
    assert timing({"TIMESYS": "JST"}).notes == ("converted its times from JST to UTC",)
    assert timing({"TIMESYS": "UTC"}).notes == ()
    assert timing({"TIMESYS": "Moon/Tycho"}).middle is None
    assert timing({"TIMESYS": "JST", "DATE-OBS": None, "MJD-OBS": mjd(0)}).middle is None


@pytest.mark.parametrize(
    ("cards", "middle_s", "words"),
    [
        ({"DATE-END": at(1000), "DATE-AVG": at(30)}, 30, ""),
        ({"DATE-END": at(1000), "DATE-AVG": at(1030)}, 500, "DATE-AVG disagrees with DATE-OBS"),
        ({"DATE-END": at(1000), "DATE-AVG": at(1030), "MJD-END": mjd(1060)}, 500, "DATE-AVG disagrees with DATE-OBS"),
        ({"DATE-END": at(4000), "DATE-AVG": at(1010)}, 1010, ""),
        ({"DATE-END": at(2100), "DATE-AVG": at(500), "NCOMBINE": 2}, 500, "the middle of the first"),
    ],
)
def test_a_middle_is_judged_by_the_surest_start_and_not_by_another_clocks(cards, middle_s, words):
    check({"MJD-OBS": mjd(60)} | cards, middle_s, words)
