"""The store keeps a file's paths, filings and channels, and changes only the one that is named."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from conftest import day
from made_up_store import column, made_up_store, put, solved

from calarchive.outcome import Outcome
from calarchive.reading.frame import Channel, Extraction, FluxArray, Frame
from calarchive.solver import Peaks
from calarchive.solver.model.traces import Amplifier, Traces
from calarchive.store import blazes, frames, pending
from calarchive.store.schema import models as m

FRAME = Frame(Path("a.fits"), "a", None, "B", day(1), ())
PEAKS = Peaks.from_table([0, 1], [10.1, 20.2], [3.0, 4.0], shape=(2, 50))
TRACES = Traces(1, (30, 50), np.ones((2, 3)), np.ones(2), np.zeros(2), (0, 30, 0, 50))


@pytest.fixture
def tx():
    with made_up_store() as opened:
        yield opened


def channel(tx, peaks=PEAKS, modes=None, start=None, **array):
    given = Channel("", "", FluxArray("SCI", (6, 50), **array), np.array([2, 4]), "arc")
    return frames.add_channel(
        tx, put(tx, m.Frame, withdrawn_at=day(0)), 2, given, Outcome(None, "", peaks, modes, start)
    )


def test_a_file_is_shown_at_its_latest_path_unless_it_only_came_in_memory(tx):
    for name in "abc":
        put(tx, m.Frame, sha256=name, path="/2")
        put(tx, m.NightFrame, sha256=name, path="/2")
        frames.add_path(tx, name, "/2")
    for place, shown in (("/1", "/1"), ("/3", "/3"), ("/2", "/2"), ("/1", "/1"), ("(in memory)/x", "/1")):
        frames.add_path(tx, "b", place)
        assert column(tx, m.Frame.path) == column(tx, m.NightFrame.path) == ["/2", shown, "/2"]
    frames.add_path(tx, "d", "(in memory)/x")
    assert [frames.paths_of(tx, each) for each in "abcd"] == [["/2"], ["/1", "/2", "/3"], ["/2"], ["(in memory)/x"]]


def test_a_calibration_file_is_found_by_the_start_of_its_hash_or_the_end_of_its_path(tx):
    arc, dark, last = "ab".ljust(64, "0"), "ab".ljust(64, "f"), "ac".ljust(64, "0")
    for model, sha256, path in ((m.Frame, arc, "/a_1"), (m.NightFrame, dark, "/ab1"), (m.Frame, last, "/a_1x")):
        put(tx, model, sha256=sha256)
        frames.add_path(tx, sha256, path)
    frames.add_path(tx, "9" * 64, "/science/a_1")
    assert frames.files_starting(tx, "ab") == {arc, dark}
    assert frames.files_named(tx, "a_1") == [(arc, "/a_1")]


def test_each_arc_is_listed_by_its_last_filing_and_is_raw_by_its_traces_or_its_setting(tx):
    solved(tx, 1, frame={"sha256": "a", "withdrawn_at": day(60)})
    solved(tx, 2, frame={"sha256": "a"})
    solved(tx, 3, setup_id=put(tx, m.Setup, name="B/raw", setting="1x1 raw"))
    put(tx, m.Extraction, channel_id=solved(tx, 4))
    assert frames.arc_files(tx) == [
        ("a", "file 2", day(2), False),
        ("file 3", "file 3", day(3), True),
        ("file 4", "file 4", day(4), True),
    ]


def test_a_filing_is_ended_or_given_a_lamp_alone_and_the_latest_is_the_last_made(tx):
    for name in "ab":
        frames.add_frame(tx, replace(FRAME, sha256=name), day(50))
    frames.add_frame(tx, replace(FRAME, sha256="c"), day(50))
    frames.end_filing(tx, 2, day(60))
    frames.set_lamp(tx, 2, "new")
    assert (column(tx, m.Frame.withdrawn_at), column(tx, m.Frame.lamp)) == ([None, day(60), None], [None, "new", None])
    for name in "bd":
        frames.add_frame(tx, replace(FRAME, sha256=name), day(70))
    assert (frames.latest_filing(tx, "b").id, frames.latest_filing(tx, "bb")) == (4, None)
    assert (frames.frame_row(tx, 2).lamp, sorted(frames.frame_ids(tx))) == ("new", [1, 2, 3, 4, 5])


def test_the_most_channels_are_those_of_one_filing_of_that_file(tx):
    for name, count in (("a", 3), ("b", 2), ("b", 1), ("c", 3)):
        frame = put(tx, m.Frame, sha256=name, withdrawn_at=day(60))
        for setup in range(count):
            put(tx, m.Channel, frame_id=frame, setup_id=setup)
    assert [frames.most_channels(tx, each) for each in "bd"] == [2, 0]


def test_a_profiles_hints_are_kept_if_it_has_any(tx):
    for n, hints in enumerate([{}, {"lamp_kind": "UNe"}, {"steps": (512,)}]):
        frames.add_frame(tx, replace(FRAME, sha256=str(n), **hints), day(50))
    assert column(tx, m.Frame.profile_hints) == [None, {"lamp": "UNe", "steps": []}, {"lamp": None, "steps": [512]}]


@pytest.mark.parametrize(("profile", "state"), [(None, "current"), ("a", "current"), ("b", "touched")])
def test_a_profile_that_no_standing_frame_was_read_by_marks_every_product(tx, profile, state):
    for name, ended in (("a", None), ("b", day(60)), ("c", None)):
        put(tx, m.Frame, sha256=name * 2, profile_sha256=name, withdrawn_at=ended)
    put(tx, m.Product, freshness="current")
    frames.add_frame(tx, replace(FRAME, profile_sha256=profile), day(70))
    assert column(tx, m.Product.freshness) == [state]


def test_a_station_is_listed_once_and_older_frames_get_theirs_from_their_headers(tx):
    header = {"SITEID": "lsc"}
    for name, cards in (("a", {}), ("b", header), ("c", {})):
        put(tx, m.Frame, sha256=name, header=cards)
    frames.add_missing_stations(tx)
    frames.add_frame(tx, frame := replace(FRAME, sha256="d", header=header), day(50))
    ((text, station),) = frames.all_stations(tx).items()
    assert (station, station.site) == (frames.station_of(frame), header)
    assert column(tx, m.Frame.station) == [None, text, None, text]


def test_a_channel_comes_back_with_its_place_orders_traces_and_start(tx):
    traces = replace(TRACES, cut=(1, 20, 22), amplifiers=(Amplifier(0, 30, 0, 25, 1.5),))
    how = Extraction(traces, np.zeros((2, 2)), "flat")
    channel(tx, extraction=Extraction(TRACES))
    channel(tx, start=np.array([5000.0, 5001]), stated_orders=np.arange(70, 76), extraction=how)
    channel(tx, None, extraction=Extraction(None))
    channel(tx, extraction=Extraction(TRACES))
    raw, plain = frames.channel_row(tx, 2), frames.channel_row(tx, 3)
    assert (raw.setup.name, raw.part, raw.shape, raw.raw_shape) == ("B", ("SCI", [2, 4]), (6, 50), traces.file_shape)
    assert (raw.stated_orders.tolist(), plain.stated_orders, plain.raw_shape) == ([70, 71, 72, 73, 74, 75], None, None)
    assert frames.load_start_wavelengths(tx, 2).tolist() == [5000, 5001]
    assert frames.load_extraction(tx, 2).flat_sha256 == "flat"
    np.testing.assert_equal(asdict(back := frames.load_traces(tx, 2)), asdict(traces))
    assert (back.cut, back.lit, back.centre.shape) == ((1, 20, 22), (0, 30, 0, 50), (2, 3))
    loaders = (frames.load_traces, frames.load_extraction, frames.load_peaks, frames.load_start_wavelengths)
    assert [each(tx, 3) for each in loaders] == [None] * 4


def test_peaks_keep_their_pixels_exactly_and_a_row_without_light_stays_so(tx):
    extent = np.array([[0, 49], [np.nan, np.nan]])
    plain, bounded = (frames.load_peaks(tx, channel(tx, replace(PEAKS, extent=each))) for each in (None, extent))
    assert (plain.shape, plain.pixel.tolist(), plain.extent) == ((2, 50), [10.1, 20.2], None)
    assert (plain.row.dtype.kind, plain.flux.dtype) == ("i", float)
    np.testing.assert_equal(bounded.extent, extent)


@pytest.mark.parametrize(("flux", "size"), [(0, 4), (3e29, 4), (3e30, 8), (3e-30, 4), (3e-31, 8)])
def test_fluxes_take_double_precision_only_beyond_thirty_decades(tx, flux, size):
    stored = channel(tx, replace(PEAKS, flux=np.array([flux, 1.0])))
    assert frames.load_peaks(tx, stored).flux[0] == pytest.approx(flux, rel=1e-7, abs=0)
    assert column(tx, m.Channel.peaks)[0]["flux"].itemsize == size


def test_only_an_etalon_with_peaks_has_a_pattern_and_an_older_one_gets_it_later(tx):
    for peaks, modes in ((PEAKS, None), (PEAKS, {"comb": 1}), (PEAKS, {"etalon": True}), (None, {"etalon": True})):
        channel(tx, peaks, modes)
    assert column(tx, m.ModePattern.channel_id) == [3]
    for each, source in ((1, "etalon"), (2, "comb"), (3, "etalon"), (channel(tx), "other")):
        put(tx, m.Solution, channel_id=each, dense=True, source=source)
    frames.add_missing_patterns(tx)
    assert column(tx, m.ModePattern.channel_id) == [1, 3]


def test_a_blaze_is_stored_once_under_its_key(tx):
    for n, key in enumerate("acbb"):
        blazes.add_blaze(tx, blazes.BlazeRow(key, n, ["flat"], np.array([n])))
    assert [blazes.load_blaze(tx, key).counts.tolist() for key in "abc"] == [[0], [2], [1]]
    assert blazes.load_blaze(tx, "bb") is None


def test_the_work_list_keeps_its_order_and_loses_only_what_is_done(tx):
    pending.mark_files(tx, [])
    pending.mark_files(tx, "bab")
    pending.note_change(tx, 2, day(1), "lamps", "modes")
    pending.clear(tx, pending.entries(tx)[1:3])
    assert [each[1:] for each in pending.entries(tx)] == [("file", "a", None, None), ("modes", None, 2, day(1))]


@pytest.mark.parametrize("changed", [2, "2"])
def test_the_current_dependents_of_a_solution_or_a_flat_are_marked(tx, changed):
    for n, ended in ((1, None), (2, None), (2, day(60)), (3, None)):
        given = {"input_solution_id": n} if changed == 2 else {"input_sha256": str(n)}
        put(tx, m.Dependency, solution_id=solved(tx, 0, superseded_at=ended), **given)
    pending.mark_dependents(tx, changed)
    assert [each.sha256 for each in pending.entries(tx)] == ["file 2"]
