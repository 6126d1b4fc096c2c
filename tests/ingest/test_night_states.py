"""The state that decisions give a bias, a dark or a flat, and which arcs a change of it marks."""

from pathlib import Path

import numpy as np
import pytest
from conftest import day
from filed_rows import marked, new_transaction, night_row, put_arc, put_night, say, sha

from calarchive.ingest.night import as_read, facts_of, restore_file, settle_night_frame, use_of
from calarchive.masters.content import sound_content
from calarchive.reading.frame import Channel, FluxArray, Frame, RawImage
from calarchive.store import watches
from calarchive.store.files import pack
from calarchive.store.night import night_frame

TRACED = {"traces": {"axis": 1}}


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def settled(tx, name, read=None):
    settle_night_frame(tx, sha(name), read)
    return night_frame(tx, sha(name))


def raw_arcs(tx, *days):
    for each in days:
        put_arc(tx, str(each), each, setup="SIM/raw")


def frame(pixels=None, **header):
    raw = None if pixels is None else RawImage("0", pixels, None)
    channel = Channel("", "raw", FluxArray("0", (40, 60), raw=raw), np.arange(40), "dark")
    return Frame(Path("a.fits"), "abc", None, "Sim", day(1), (channel,), 30.0, header=header)


def test_only_a_dark_is_searched_for_hot_pixels():
    pixels = np.random.default_rng(0).normal(1000, 3, (200, 200))
    assert facts_of(frame(pixels.copy()), "dark")["hot_pixels"] is False
    pixels[5::10, 5::10] += np.geomspace(100, 5000, 400).reshape(20, 20)
    assert facts_of(frame(pixels), "dark")["hot_pixels"] is True
    assert facts_of(frame(pixels), "bias") == {"doubt": None, "traces": None}
    assert facts_of(frame(), "bias")["extracted"] is True


def test_a_row_holds_what_the_file_says_with_the_traces_apart_from_the_other_findings():
    row = as_read(frame(), "flat", {"traces": {"axis": 2}, "doubt": "none", "verdict": 1}, 0)
    assert row[:9] == ("abc", "a.fits", "flat", "Sim", "sim/raw", 40, 60, day(1), 30.0)
    assert (row.traces, row.hdu, row.station) == ({"axis": 2}, "0", None)
    assert (row.readout["doubt"], row.readout["verdict"], "traces" in row.readout) == ("none", 1, False)
    assert as_read(frame(), "flat", {}, None).hdu is None


def test_a_frame_counts_as_a_named_flat_if_its_header_says_so_or_it_is_extracted():
    cases = [("FLAT", {}), ("DARK", {}), ("OBJECT", {}), ("OBJECT", {"extracted": True})]
    named = [as_read(frame(IMAGETYP=kind), "flat", facts, None).readout["named_flat"] for kind, facts in cases]
    assert named == [True, False, False, True]


def test_an_unknown_file_gets_no_state_and_an_unchanged_one_keeps_its_path_and_marks_nothing(tx):
    assert settled(tx, "flat") is None
    raw_arcs(tx, 0)
    old = put_night(tx, "flat", "flat", 0, **TRACED)
    assert (settled(tx, "flat", old._replace(path="/elsewhere")), marked(tx)) == (old, set())
    assert settled(tx, "flat", old._replace(exposure_s=5.0)).exposure_s == 5


def test_a_correction_changes_the_instrument_and_the_time_and_keeps_the_setting(tx):
    put_night(tx, "bias", "bias", 0, setup="sim/2x2 raw")
    say(tx, "bias", "refile", instrument="Longer", observed_at=day(3).isoformat())
    row = settled(tx, "bias")
    assert (row.instrument, row.setup, row.observed_at) == ("Longer", "longer/2x2 raw", day(3))


@pytest.mark.parametrize(
    ("kind", "said", "now"),
    [
        ("dark", "dark", "dark"),
        ("dark", "arc", "other"),
        ("unsolved", "arc", "unsolved"),
        ("unsolved", "flat", "other"),
    ],
)
def test_a_frame_that_is_said_to_be_of_another_kind_is_sorted_out(tx, kind, said, now):
    say(tx, "frame", "sort", **{"as": said})
    assert settled(tx, "frame", night_row("frame", kind, 0)).kind == now


@pytest.mark.parametrize(
    ("said", "status", "reason"),
    [
        (["withdraw a", "flag b"], "withdrawn", "Ana: a"),
        (["flag a", "withdraw b", "refile c"], "flagged", "Ana: a"),
        (["flag a", "withdraw b", "sort c"], "accepted", None),
        (["sort b", "withdraw b"], "accepted", None),
        (["sort b", "withdraw a"], "withdrawn", "Ana: a"),
        (["sort b", "flag c"], "flagged", "Ana: c"),
        (["sort a", "flag b", "sort c"], "accepted", None),
    ],
)
def test_the_status_follows_the_decisions_since_the_frame_was_last_sorted(tx, said, status, reason):
    for kind, why in map(str.split, said):
        say(tx, "dark", kind, why, **{"as": "dark"} if kind == "sort" else {})
    row = settled(tx, "dark", night_row("dark", "dark", 0))
    assert (row.status, row.reason) == (status, reason)


def test_a_lone_flat_marks_every_arc_of_its_camera_and_no_other(tx):
    raw_arcs(tx, -3000, 3000)
    for setup in ("A/raw", "Z/raw"):
        put_arc(tx, setup, 0, setup=setup)
    settled(tx, "flat", night_row("flat", "flat", 0, **TRACED))
    assert marked(tx) == {"-3000", "3000"}


def test_a_flat_marks_the_frames_between_the_nearest_flats_that_are_over_32_and_a_half_hours_away(tx):
    for hours in (-32.4, -32.6, 32.4, 240):
        put_night(tx, f"flat {hours}", "flat", hours / 24, **TRACED)
    raw_arcs(tx, -1.36, -1.355, 9.99, 10.01)
    for days in (-1.36, -1.355, 9.99, 10.01):
        put_night(tx, f"unsolved {days}", "unsolved", days)
    settled(tx, "flat", night_row("flat", "flat", 0, **TRACED))
    assert marked(tx) == {"-1.355", "9.99", "unsolved -1.355", "unsolved 9.99"}


def test_a_dark_with_hot_pixels_marks_the_arcs_within_16_hours_of_where_it_was_and_where_it_is(tx):
    raw_arcs(tx, -0.67, -0.66, 0.66, 0.67, 5)
    settled(tx, "dark", night_row("dark", "dark", 0, readout={"hot_pixels": True}))
    assert marked(tx) == {"-0.66", "0.66"}
    say(tx, "dark", "refile", observed_at=day(5).isoformat())
    settled(tx, "dark")
    assert marked(tx) == {"-0.66", "0.66", "5"}


def test_frames_that_do_not_help_an_arc_mark_none_and_an_unsolved_one_marks_itself(tx):
    raw_arcs(tx, 0)
    hot = {"readout": {"hot_pixels": True}}
    for kind, fields in (("flat", hot), ("dark", TRACED), ("bias", hot | TRACED), ("other", hot | TRACED)):
        settled(tx, kind, night_row(kind, kind, 0, **fields))
    settled(tx, "unsolved", night_row("unsolved", "unsolved", 0))
    assert marked(tx) == {"unsolved"}


def test_the_products_that_watch_its_kind_are_told_and_a_master_is_a_kind_of_its_own(tx, monkeypatch):
    told = []
    monkeypatch.setattr(watches, "touch", lambda _, *what: told.append(what))
    for n, (kind, readout) in enumerate([("dark", None), ("bias", {}), ("bias", {"master": True}), ("flat", {})]):
        settled(tx, str(n), night_row(str(n), kind, n, readout=readout))
    settled(tx, "other", night_row("other", "other", 9))
    assert told == [(what, "sim/raw", day(n)) for n, what in enumerate(["dark", "bias", "masters", "flat"])]


def test_a_file_that_is_back_is_kept_and_marks_the_arcs_that_waited_for_it(tx):
    raw_arcs(tx, 0)
    put_night(tx, "flat", "flat", 0, **TRACED)
    restore_file(tx, pack(sha("flat"), b"flat"))
    assert (sound_content(tx, sha("flat")), marked(tx)) == (b"flat", {"flat", "0"})


def test_a_frame_says_what_it_is_used_for_or_how_to_bring_it_back():
    flat = night_row("flat", "flat", 0, reason="Ana: why", readout=None)
    assert "find the orders of arcs" in use_of(flat)
    assert use_of(flat._replace(readout={"extracted": True})) == "it gives the blaze of extracted frames"
    assert use_of(flat._replace(status="flagged")).startswith("it is flagged (Ana: why), and calarchive unflag FILE")
    assert "calarchive refile FILE" in use_of(flat._replace(status="withdrawn"))
