"""Times as headers write them."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from calarchive.reading.headers.time_cards import TimeCards
from calarchive.reading.headers.timing import read_timing
from calarchive.reading.profiles.reader import shipped
from calarchive.reading.read import read_frame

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


def at(seconds):
    return (START + timedelta(seconds=seconds)).replace(tzinfo=None).isoformat()


def jd(seconds, digits=8):
    return round(2460373.5 + (14 * 3600 + seconds) / 86400, digits)


def long_exposure(cards, where=None):
    """An exposure of 1800 s from START. A value may come with its comment, and None removes a card."""
    cards = {"DATE-OBS": at(0), "EXPTIME": 1800} | cards
    cards = {name: each if isinstance(each, tuple) else (each, "") for name, each in cards.items() if each is not None}
    values, comments = ({name: each[n] for name, each in cards.items()} for n in (0, 1))
    return read_timing(values, comments, where or TimeCards())


def after_s(time):
    return time and round((time - START).total_seconds(), 2)


@pytest.mark.parametrize(
    ("cards", "middle_s"),
    [
        # An end that includes the readout, is the time of writing, or is a placeholder.
        ({"DATE-END": at(1920)}, 900),
        ({"DATE-END": at(1799)}, 900),
        ({"ELAPSED": 1845.0}, 900),
        ({"DATE-END": at(9000), "DATE": at(9000)}, 900),
        ({"DATE-END": (at(9000), "when the file was written")}, 900),
        ({"DATE-END": at(0)}, 900),
        ({"DATE-END": "2024-03-04T00:00:00", "UTEND": "00:00:00", "ELAPSED": 0, "NCOMBINE": 0}, 900),
        ({"DATE-AVG": "1970-01-01T00:00:01", "MJD-MID": 0.0, "MIDPOINT": ""}, 900),
        # Stacks.
        ({"NCOMBINE": 6, "DATE-END": at(11000)}, 5500),
        ({"NCOMBINE": 6, "TELAPSE": 11000}, 5500),
        ({"NCOMBINE": 6, "UTEND": "17:03:20"}, 5500),
        ({"NCOMBINE": 6, "EXPTIME": 10800, "DATE-END": at(11400)}, 5700),
        ({"STACKCNT": 6, "EXPSTART": jd(0), "EXPEND": jd(11000)}, 5500),
        ({"SNAPSHOT": 6, "MIDPOINT": at(5400)}, 5400),
        ({"SNAPSHOT": 1}, 900),
        ({"DATE-AVG": at(5400), "DATE-END": at(10800)}, 5400),
        # Cut short.
        ({"TELAPSE": 10, "TIMEUNIT": "min", "DATE-END": at(640)}, 300),
        # Middles.
        ({"DATE-AVG": at(600), "DATE-MID": at(900)}, 600),
        ({"JD-MID": jd(900, 4)}, 900),
        ({"EXPTIME": 30, "MJD-MID": jd(50) - 2400000.5}, 50),
        ({"JDMIDDLE": jd(700)}, 700),
        ({"JD-MID": (jd(1300), "heliocentric")}, 900),
        ({"UTMIDDLE": "14:11:40"}, 700),
        ({"DATE-OBS": at(35000), "UTMIDDLE": "00:00:20"}, 36020),
        ({"DATE-OBS": (at(900), "mean time of combined files")}, 900),
        ({"DATE-OBS": (at(900), "UTC at mid-exposure"), "MJD-OBS": jd(900) - 2400000.5}, 900),
        ({"DATE-OBS": at(900), "JDMIDDLE": jd(900)}, 900),
        ({"DATE-OBS": "2024-03-04", "UT": ("14:15:00", "middle of the exposure")}, 900),
        ({"DATE-OBS": (at(0), "Greenwich Mean Time")}, 900),
        ({"DATE-OBS": (at(1800), "end of exposure")}, 900),
        ({"DATE-OBS": at(1800), "DATE-BEG": at(0), "DATE-END": at(1800)}, 900),
        ({"JD": (jd(900), "Julian Date at mid-exposure"), "MJD": jd(-400) - 2400000.5}, 900),
    ],
)
def test_cards_that_agree_give_the_middle_with_no_doubt(cards, middle_s):
    found = long_exposure(cards)
    assert (after_s(found.middle), found.doubts) == (middle_s, ())


@pytest.mark.parametrize(
    ("cards", "middle_s", "words"),
    [
        ({"NCOMBINE": 6}, 900, "no card says when the last one ended"),
        ({"NCOMBINE": 6, "DATE-AVG": at(900)}, 900, "no card says when the last one ended"),
        ({"NCOMBINE": 6, "DATE-END": at(1800)}, 900, "its end may be that of the first"),
        ({"NCOMBINE": 2, "DATE-END": at(30000)}, 15000, "long gaps"),
        ({"NCOMBINE": 2, "DATE-OBS": None, "DATE-END": at(1800)}, 900, "when the first one began"),
        ({"DATE-END": at(10800)}, 900, "DATE-END gives 10800 s for an exposure of 1800 s, and was not used"),
        ({"DATE-OBS": None, "DATE-BEG": at(0), "DATE-END": at(10800)}, 5400, "a stack or to have paused"),
        ({"TELAPSE": 3000}, 1500, "a stack or to have paused"),
        ({"DATE-END": at(600)}, 300, "cut short"),
        ({"DATE-END": at(600), "JD-MID": jd(300), "DARKTIME": 1800}, 900, "was not used"),
        ({"DATE-END": at(1800), "ELAPSED": 600}, 900, "less than its exposure"),
        ({"ELAPSED": 600.0}, 300, "less than its exposure"),
        ({"DATE-END": at(-3600)}, 900, "DATE-END disagrees with DATE-OBS"),
        ({"MIDPOINT": at(5400)}, 5400, "DATE-OBS disagrees with MIDPOINT"),
        ({"DATE-AVG": at(-3600)}, -3600, "DATE-OBS disagrees with DATE-AVG"),
        ({"DATE-OBS": (at(0), "start"), "DATE-AVG": at(0)}, 0, "DATE-OBS disagrees with DATE-AVG"),
        ({"DATE-OBS": (at(0), "mean time"), "JDMIDDLE": jd(900)}, 0, "JDMIDDLE disagrees with DATE-OBS"),
        ({"JD": (jd(-300), "Julian Date at start of exposure")}, 900, "JD disagrees with DATE-OBS"),
        ({"JD": (jd(900), "Julian Date at start of exposure")}, 900, "JD disagrees with DATE-OBS"),
        ({"EXPTIME": None}, 0, "DATE-OBS stands for mid-exposure"),
    ],
)
def test_cards_that_leave_the_middle_open_give_a_doubt(cards, middle_s, words):
    found = long_exposure(cards)
    assert (after_s(found.middle), [words in each for each in found.doubts]) == (middle_s, [True])
    assert set(found.doubts) <= set(found.notes)


@pytest.mark.parametrize(
    ("cards", "start_s", "end_s", "exposure_s"),
    [
        ({"DATE-AVG": at(600)}, 0, None, 1800),
        ({"NCOMBINE": 6, "DATE-END": at(11000)}, 0, 11000, 1800),
        ({"ELAPSED": 600.0, "DATE-END": at(600)}, 0, 600, 600),
        ({"DATE-END": at(9000), "DATE": at(9000)}, 0, None, 1800),
        ({"DATE-OBS": at(900), "JDMIDDLE": jd(900)}, None, None, 1800),
    ],
)
def test_the_start_the_end_and_the_exposure_are_the_frames_own(cards, start_s, end_s, exposure_s):
    found = long_exposure(cards)
    assert (after_s(found.start), after_s(found.end), found.exposure_s) == (start_s, end_s, exposure_s)


def test_a_profile_that_names_its_cards_is_taken_at_its_word():
    cards = {"SHUTOPEN": (at(0), "mean of two clocks"), "MIDPOINT": at(5400), "ELAPSED": 10, "OPEN": 600}
    assert after_s(long_exposure(cards, TimeCards(start=("SHUTOPEN",), exposure=("OPEN",))).middle) == 300


@pytest.mark.parametrize(("meter", "share", "middle_s"), [("DET5", 0.4, 720), ("DET6", 0.55, 990), ("DET5", -0.6, 900)])
def test_the_exposure_meters_of_uves_give_the_middle(meter, share, middle_s):
    (uves,) = (each for each in shipped() if each.name == "uves")
    found = long_exposure({f"ESO INS {meter} TMMEAN": share}, uves.time)
    assert (after_s(found.middle), after_s(found.start)) == (middle_s, 0)


@pytest.mark.parametrize(("kind", "middle_s"), [("OBJECT", 1440), ("LAMP,WAVE", 900)])
def test_the_meter_of_uves_does_not_move_an_arc(kind, middle_s):
    cards = {"INSTRUME": "UVES", "DATE-OBS": at(0), "EXPTIME": 1800}
    eso = {"PRO CATG": "X_BLUE", "DPR TYPE": kind, "INS GRAT1 WLEN": 390.0, "INS DET5 TMMEAN": 0.8}
    eso |= {"DET WIN1 BINX": 1, "DET WIN1 BINY": 1}
    cards |= {f"HIERARCH ESO {name}": value for name, value in eso.items()}
    fits.writeto("uves.fits", np.random.default_rng(0).random((10, 1024)), fits.Header(cards))
    assert after_s(read_frame(Path("uves.fits")).observed_at) == middle_s


@pytest.mark.parametrize(
    ("cards", "comments", "is_doubted"),
    [
        ({"DATE-AVG": "2024-03-04T14:00:00", "DATE-END": "2024-03-04T14:30:00"}, {}, True),
        ({"JD-MID": 2460375.09375, "DATE-END": "2024-03-04T14:30:00"}, {}, True),
        ({"ELAPSED": 12.5, "DATE-END": "2024-03-04T14:30:00"}, {}, True),
        ({"MJD-MID": 60373.598}, {"MJD-MID": "Heliocentric"}, False),
        ({"EXPTIME": 0, "EXPOSURE": 1800}, {}, False),
        ({"DATE-OBS": "2024-03-04T14:30:00"}, {"DATE-OBS": "UTC at end of exposure (start + EXPTIME)"}, False),
        ({}, {"DATE-OBS": "UTC, not Central European Time"}, False),
    ],
)
def test_a_stray_card_does_not_move_the_middle(cards, comments, is_doubted):
    found = timing({"DATE-OBS": "2024-03-04T14:00:00", "EXPTIME": 1800} | cards, comments)
    assert (found.middle, found.exposure_s, bool(found.doubts)) == (START + timedelta(seconds=900), 1800, is_doubted)


def test_a_longer_live_time_shows_a_stack():
    assert "a stack of 3" in timing({"DATE-OBS": "2024-03-04T14:00:00", "LIVETIME": 180}).doubts[0]
