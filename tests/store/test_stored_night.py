"""The queries for darks, flats and biases give the usable frames of one camera, as they stand or stood."""

from datetime import timedelta

import pytest
from conftest import day
from made_up_store import TICK, made_up_store, put, set_clock

from calarchive import Filter
from calarchive.reading.headers.station import Station
from calarchive.store import night
from calarchive.store.rows import NightFrameRow
from calarchive.store.schema import models as m

DARK = NightFrameRow("", "", "dark", "B", "b", 20, 30, day(0), 60.0, None, None, None)
UNLIKE = {"kind": ("bias", "flat"), "setup": "ac", "height": (19, 21), "width": (29, 31), "status": ("flagged",)}


@pytest.fixture
def tx():
    with made_up_store() as opened:
        yield opened


def add(tx, name, days, **changes):
    night.put_night_frame(tx, row := DARK._replace(sha256=name, observed_at=day(days), **changes))
    return row


def add_unlike(tx, days):
    for field, values in UNLIKE.items():
        for value in values:
            add(tx, f"{field} {value}", days, **{field: value})


def names(rows):
    return "".join(row.sha256 for row in rows)


def test_a_state_holds_from_its_filing_until_the_next(tx):
    for name in "abc":
        add(tx, name, 1)
    set_clock(tx, day(110))
    add(tx, "b", 1, status="flagged")
    moments = (day(100) - TICK, day(100), day(110) - TICK, day(110), day(120), None)
    states = [night.night_frame(tx, "b", each) for each in moments]
    assert [each and each.status for each in states] == [None, "accepted", "accepted"] + ["flagged"] * 3
    assert [night.night_frame(tx, each).status for each in "ac"] == ["accepted"] * 2
    assert [night.night_frame(tx, "bb", each) for each in (None, day(120))] == [None, None]


def test_a_frame_of_an_earlier_release_was_always_there(tx):
    put(tx, m.NightFrame, sha256="a")
    assert night.night_frame(tx, "a", day(-1000)).sha256 == "a"


def test_the_frames_within_reach_are_alike_and_come_nearest_first(tx):
    add_unlike(tx, 5)
    for name, days in zip("uvwxyz", (2.9, 7, 3, 4, 5.5, 7.1), strict=True):
        add(tx, name, days)
    assert names(night.night_frames(tx, "dark", "B", (20, 30), day(5), timedelta(days=2))) == "yxvw"
    of_any_size = night.night_frames(tx, "dark", "B", (0, 0), day(5), timedelta())
    assert [row.sha256 for row in of_any_size] == ["height 19", "height 21", "width 29", "width 31"]


def test_the_nearest_frames_are_counted_on_each_side_and_one_at_that_time_is_before(tx):
    for name, days in zip("uvwxyz", (3, 4, 5, 50, 60, 70), strict=True):
        add(tx, name, days)
    assert names(night.nearest_frames(tx, "dark", "B", (20, 30), day(5), 2, None)) == "wvxy"


def test_the_neighbours_are_the_nearest_usable_frames_beyond_the_series(tx):
    own = add(tx, "own", 5)
    assert night.neighbours_in_time(tx, own, timedelta(days=1)) == [None, None]
    add_unlike(tx, 3)
    add(tx, "elsewhere", 3, station="north")
    add(tx, "refiled", 7)
    for name, days in (("refiled", 20), ("a", 1), ("b", 2), ("c", 4), ("d", 6), ("e", 8)):
        add(tx, name, days)
    assert night.neighbours_in_time(tx, own, timedelta(days=1)) == [day(2), day(8)]


def test_a_station_takes_its_own_frames_then_its_sites_and_then_any():
    def at(latitude, telescope):
        return Station({}, {"TELID": telescope}, [latitude, 70.0])

    stations = {"a": at(30, "1"), "b": at(30, "2"), "c": at(-30, "1"), "d": None}
    rows = {name: DARK._replace(sha256=name, station=each and each.as_text()) for name, each in stations.items()}
    for there, wanted in (("abcd", "ad"), ("bc", "b"), ("c", "c")):
        assert names(night.own_among([rows[each] for each in there], at(30, "1"))) == wanted
    assert names(night.own_among(list(rows.values()), None)) == "abcd"


def test_a_frame_is_unsolved_only_while_it_is_filed_so_and_accepted(tx):
    for name in "abcd":
        add(tx, name, 1, kind="unsolved")
    add(tx, "b", 1, kind="unsolved", status="flagged")
    add(tx, "c", 1, kind="flat")
    assert names(night.unsolved_among(tx, "abc")) == "a"


def test_a_camera_has_the_current_state_of_each_of_its_frames(tx):
    for name, days, setup in (("x", 9, "b"), ("x", 2, "b"), ("y", 1, "b"), ("a", 3, "a"), ("c", 4, "c")):
        add(tx, name, days, setup=setup)
    assert [names(night.all_night_frames(tx, each)) for each in ("B", None)] == ["yx", "yxac"]
    assert sorted(night.camera_names(tx)) == [("B", "a"), ("B", "b"), ("B", "c")]


def test_a_table_follows_the_filter_and_says_which_files_are_kept(tx):
    for name, days, status in (("a", 1, "accepted"), ("b", 2, "flagged"), ("c", 2.9, "suspect"), ("d", 3, "accepted")):
        add(tx, name, days, status=status)
    for changes in ({}, {"status": "withdrawn"}):
        add(tx, "e", 4, **changes)
    for name, changes in (("x", {"kind": "bias"}), ("y", {"kind": "flat"}), ("z", {"setup": "c"})):
        add(tx, name, 2, **changes)
    for which, wanted in [
        (Filter(), "abcd"),
        (Filter(superseded=True), "abcdee"),
        (Filter(since=day(2), until=day(3)), "bcd"),
        (Filter(until="2024-01-03"), "abc"),
        (Filter(status="flagged"), "b"),
    ]:
        assert "".join(night.night_table(tx, "dark", ["b"], which).sha256) == wanted, which
    put(tx, m.StoredFile, sha256="b")
    put(tx, m.StoredFile, sha256="e", pruned_at=day(60))
    table = night.night_table_of(tx, "abe")
    assert (table.kept.tolist(), table.status.tolist()[2]) == ([False, True, False], "withdrawn")
    assert list(night.night_table_of(tx, [])) == list(table)


def test_a_table_of_many_frames_is_numbered_through(tx):
    for name in "az":
        add(tx, name, 1)
    assert night.night_table_of(tx, ["a", "z", *(f"m{n}" for n in range(1000))]).index.tolist() == [0, 1]
