"""These tests file a few darks, biases and flats by their headers alone, and see which are chosen for a frame."""

from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pytest
from conftest import DAY_ZERO

from calarchive.masters import blazes
from calarchive.masters.arcs import Chosen
from calarchive.masters.cameras import camera_name, is_chip, stored_camera
from calarchive.masters.darks import choose_darks, darks_for_arc, is_same_exposure, needs_bias
from calarchive.masters.flats import flats_for
from calarchive.reading.headers.station import Station
from calarchive.store.database import Database
from calarchive.store.night import put_night_frame
from calarchive.store.rows import Camera, Needs, NightFrameRow, SetupRow

CAMERA = Camera("cam", 20, 30, 300.0, -10.0, {"GAIN": 100})
SETUP = SetupRow(1, "Cam", "Cam", "", "", None, None)
HOME, AWAY = Station({"SITE": "home"}, {}, [10, 20]), Station({"SITE": "away"}, {}, [40, 20])
MINUTE = 1 / 60


def hour(number):
    return DAY_ZERO + timedelta(hours=number)


def row(name, hours=0, exposure_s=300.0, kind="dark", celsius=-10.0, setup="cam", station=None, **readout):
    about = name, name, kind, "cam", setup, 20, 30, hour(hours), exposure_s, celsius, None, readout
    return NightFrameRow(*about, station=station and station.as_text())


def flat(name, hours=0, exposure_s=5.0, named_flat=True, **others):
    return row(name, hours, exposure_s, "flat", named_flat=named_flat, **others)


def names(*series):
    return ["".join(each.path for each in rows) for rows in series]


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with closing(Database(str(tmp_path_factory.mktemp("night") / "night.db"))) as opened:
        with opened.writing(create=True):
            pass
        yield opened


@pytest.fixture
def filed(database):
    """Give a function that files some frames and returns the transaction, which is undone after the test."""

    def file(*rows):
        for each in rows:
            put_night_frame(tx, each)
        return tx

    with database.writing() as tx:
        undo = tx.begin_nested()
        yield file
        undo.rollback()


def chosen(tx, camera=CAMERA, arcs_camera="cam", station=None):
    return choose_darks(tx, Needs("cam", camera=camera, station=station), arcs_camera, DAY_ZERO, "itself", None)


@pytest.mark.parametrize(
    ("dark", "objection"),
    [
        *(({"exposure_s": each}, None) for each in (100, 900, None)),
        *(({"celsius": each}, None) for each in (-8, -12, None)),
        ({"exposure_s": 99}, "a: its exposure is 99 s, and the frame's 300 s"),
        ({"exposure_s": 901}, "a: its exposure is 901 s, and the frame's 300 s"),
        ({"celsius": -7.9}, "a: its chip was at -7.9 °C, and the frame's at -10.0 °C"),
        ({"celsius": -12.1}, "a: its chip was at -12.1 °C, and the frame's at -10.0 °C"),
        ({"GAIN": 200}, "a: GAIN is 200, and the frame's 100"),
    ],
)
def test_a_dark_must_match_the_frame_s_exposure_temperature_and_readout(filed, dark, objection):
    choice = chosen(filed(row("a", **dark), row("b", kind="bias")))
    assert choice.ruled_out == objection
    assert names(*choice.darks, choice.biases) == ([""] if objection else ["a", "b"])


@pytest.mark.parametrize(
    ("darks", "series"),
    [
        ([row("a", -720), row("b", 721), row("itself")], ["a"]),
        ([row("a", 1), row("b", 37), row("c", 37.1)], ["ab", "c"]),
        ([row("a", 1, 200), row("b", 2, 400), row("c", 3, 300), row("d", 0, None)], ["c", "b", "a", "d"]),
        ([row("a", 1, 312), row("b", 2, 300), row("c", 0, 318)], ["a", "b", "c"]),
        ([row("a", 1), row("b", 2, master=True), row("c", 3, master=True), row("d", 4)], ["b", "c", "ad"]),
        ([row("a", 1), row("b", 2, subtracted=["bias"]), row("c", 3)], ["ac", "b"]),
        ([row(name, 50 * n) for n, name in enumerate("abcde")] + [row("f", 160)], ["a", "b", "c", "df"]),
        ([row(name, n) for n, name in enumerate("abcdefghijklmnop")], ["abcdefghijklmno"]),
    ],
)
def test_darks_are_grouped_into_series_with_the_best_first(filed, darks, series):
    assert names(*chosen(filed(*darks)).darks) == series


@pytest.mark.parametrize(("master", "biases"), [(False, "bd"), (True, "e")])
def test_one_series_of_biases_of_the_frame_s_readout_is_chosen_and_a_master_first(filed, master, biases):
    others = ("b", 1, {}), ("c", 2, {"GAIN": 200}), ("d", 3, {}), ("e", 90, {"master": master})
    tx = filed(row("a"), *(row(name, hours, 0, "bias", **readout) for name, hours, readout in others))
    assert names(chosen(tx).biases) == [biases]


def test_the_darks_of_the_frame_s_own_station_come_before_nearer_ones(filed):
    assert names(*chosen(filed(row("a", 0, station=AWAY)), station=HOME).darks) == ["a"]
    assert names(*chosen(filed(row("b", 9, station=HOME)), station=HOME).darks) == ["b"]


def test_the_header_s_camera_is_tried_only_if_the_arc_s_has_no_matching_dark(filed):
    choice = chosen(filed(row("a"), row("b", celsius=5, setup="arc")), arcs_camera="arc")
    assert (names(*choice.darks), choice.cameras, choice.ruled_out[:2]) == (["a"], ("arc", "cam"), "b:")
    choice = chosen(filed(row("c", 5, setup="arc")), arcs_camera="arc")
    assert (names(*choice.darks), choice.cameras) == (["c"], ("arc",))


@pytest.mark.parametrize(("done", "count"), [("dark", 0), ("bias", 1)])
def test_no_dark_is_chosen_for_a_frame_that_is_less_its_dark(filed, done, count):
    tx, camera = filed(row("a", hot_pixels=True)), replace(CAMERA, readout={"subtracted": [done]})
    assert len(chosen(tx, camera).darks) == len(darks_for_arc(tx, camera, DAY_ZERO, None, timedelta(1))) == count


def test_an_arc_takes_the_night_s_best_darks_that_have_hot_pixels(filed):
    darks = [row("a"), row("b", 1, 200), row("e", 16.1, hot_pixels=True), row("f", 0, 120, hot_pixels=True)]
    darks += [row(name, hours, 200, hot_pixels=True) for name, hours in (("d", 2), ("c", 16))]
    found = Chosen.for_arc(filed(*darks, flat("z"), flat("y", 0.1)), CAMERA, DAY_ZERO, HOME.as_text())
    assert (found.dark_hashes, found.flat_hashes) == (("c", "d"), ("z", "y"))


@pytest.mark.parametrize(
    ("first", "other", "same"),
    [(0.09, None, True), (None, 0.11, False), (101.09, 100, True), (101.11, 100, False), (98.89, 100, False)],
)
def test_exposures_are_the_same_within_a_tenth_of_a_second_and_one_percent(first, other, same):
    assert is_same_exposure(row("a", 0, first), row("b", 0, other)) is same


@pytest.mark.parametrize(
    ("exposure_s", "dark", "frame", "needed"),
    [
        *((each, [], [], False) for each in (None, 297.2, 302.8)),
        *((each, [], [], True) for each in (296.8, 303.2)),
        *((300, ["bias"], [], True), (300, [], ["bias"], True), (300, ["bias"], ["bias"], False)),
    ],
)
def test_a_bias_is_needed_to_scale_a_dark_or_if_only_one_frame_has_lost_its_own(exposure_s, dark, frame, needed):
    camera = replace(CAMERA, readout={"subtracted": frame})
    assert needs_bias(row("a", 0, exposure_s, subtracted=dark), camera) is needed


@pytest.mark.parametrize(
    ("flats", "found"),
    [
        ([], ""),
        ([flat("a", 24 * 365 * 40)], "a"),
        ([flat("a", 2), flat("b", 2.5), flat("c", 2.5 + MINUTE), flat("d", 2.1, 6)], "ab"),
        ([flat("a", 0, master=True), flat("b", 0.1)], "a"),
        ([flat("a"), flat("b", 0.1, master=True), flat("c", 0.2)._replace(readout=None), flat("d", 0.3)], "ad"),
        ([flat(name, n * MINUTE) for n, name in enumerate("abcdefghij")], "abcdefghi"),
        ([flat("a", station=AWAY)], ""),
        ([flat("a", station=AWAY), flat("b", 500, station=HOME)], "b"),
        ([flat("a", station=replace(HOME, site={"SITE": "x"})), flat("b", 16, station=HOME)], "b"),
        ([flat("a", station=replace(HOME, site={"SITE": "x"})), flat("b", 16.1, station=HOME)], "a"),
    ],
)
def test_an_arc_takes_the_nearest_flat_of_its_site_and_those_taken_with_it(filed, flats, found):
    assert names(flats_for(filed(*flats), CAMERA, DAY_ZERO, HOME)) == [found]


def timeline(breaks=(), jumps=(), arcs=()):
    """Return a stand-in for a setup's timeline, with its breaks, jumps and accepted arcs at these hours."""

    def around(time, count, _):
        return [SimpleNamespace(observed_at=hour(each)) for each in arcs if hour(each) <= time][-count:], []

    return SimpleNamespace(breaks=list(map(hour, breaks)), jumps=list(map(hour, jumps)), around=around)


@pytest.mark.parametrize(
    ("breaks", "jumps", "time", "epoch"),
    [
        *(([], [], 5, (None, None)), ([2, 4, 8, 9], [], 4, (4, 8)), ([], [0], 5, (0, None))),
        *(([], [10, 20, 40, 60], 20, (15, 30)), ([], [20], 16, (15, None)), ([], [20], 14, (None, 15))),
        *(([12], [20], 25, (12, None)), ([20], [20], 16, (None, 20)), ([10], [20], 25, (15, None))),
    ],
)
def test_an_epoch_ends_at_a_break_or_else_halfway_to_a_jump(breaks, jumps, time, epoch):
    found = blazes.epoch_around(timeline(breaks, jumps, [0, 10, 20, 40, 60]), hour(time))
    assert found == tuple(None if each is None else hour(each) for each in epoch)


def for_blaze(tx):
    arc = SimpleNamespace(station=HOME.as_text(), observed_at=DAY_ZERO, setup_id=1)
    return blazes.blaze_flats(tx, arc, SETUP, (20, 30), None)


@pytest.mark.parametrize(
    ("flats", "nights", "borrowed"),
    [
        ([flat("a", -1), flat("b", 16), flat("c", 16.1)], ["a", "b"], False),
        ([flat("a", 30), flat("b", 46, station=HOME), flat("c", 46.1)], ["ab"], False),
        ([flat(name, -24 * n) for n, name in enumerate("abcde")], ["a", "b", "c", "d"], False),
        ([flat("a"), flat("b", 0.1, 9), flat("c", 0.5), flat("d", 0.5 + MINUTE)], ["acbd"], False),
        ([flat(name, n * MINUTE) for n, name in enumerate("abcdefghij")], ["abcdefghi"], False),
        ([flat("a", named_flat=False), flat("b", 1)], ["b"], False),
        ([flat("a", named_flat=False)], ["a"], True),
        ([flat("a", station=replace(HOME, site={"SITE": "x"}))], ["a"], True),
        ([flat("a", station=AWAY)], [], False),
        ([], [], False),
    ],
)
def test_the_flats_for_a_blaze_are_from_the_nearest_night_and_before(filed, flats, nights, borrowed):
    choice = for_blaze(filed(*flats))
    assert (names(*choice.nights), choice.are_borrowed, choice.any_exist) == (nights, borrowed, bool(flats))


def test_the_flats_for_a_blaze_are_from_the_arc_s_epoch(filed, monkeypatch):
    monkeypatch.setattr(blazes, "Timeline", lambda *_: timeline(breaks=[-2, 3]))
    assert names(*for_blaze(filed(flat("a", -2.1), flat("b", -2), flat("c", 2.9), flat("d", 3))).nights) == ["bc"]


@pytest.mark.parametrize(
    ("channel", "setting", "camera", "flats", "size"),
    [
        ("", "raw", "spec/x", "spec/x", (20, 30)),
        ("red", "580/raw", "spec/chips/580/raw", "spec/chips/580/raw", (0, 0)),
        ("red", "", "spec/x", "spec/chips", (20, 30)),
    ],
)
def test_the_chips_of_one_camera_share_its_name_whatever_their_size(channel, setting, camera, flats, size):
    setup = SetupRow(1, "Spec/X", "Spec", channel, setting, None, None)
    found = stored_camera(setup, (20, 30), 7.0, {"CCD-TEMP": -5.0})
    assert (camera_name(setup), blazes.flats_name(setup), is_chip(setup)) == (camera, flats, size == (0, 0))
    assert replace(found, readout=None) == Camera(camera, *size, 7.0, -5.0)
