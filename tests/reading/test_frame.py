"""A frame says what its channels can be used for, and takes from the options only what its file lacks."""

import io
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from calarchive import FileError, ReadOptions
from calarchive.reading.frame import Channel, FluxArray, Frame, RawImage
from calarchive.reading.profiles.profile import profile_from_text
from calarchive.reading.read import parse_frame

TIME = datetime(2024, 1, 1, 1, tzinfo=UTC)
RAW = RawImage("2", np.zeros((1, 1)), None)
TABLE = b"order,pixel\n90,1.5\n93,7.5\n"


def channel(light, rows=1, raw=None, name="", stored_rows=1):
    return Channel(name, "1x1", FluxArray("SCI", (stored_rows, 9), raw=raw), np.arange(rows), light, "said so")


def frame(*channels, instrument="OES", observed_at=TIME, **more):
    return Frame(Path("a.fits"), "", None, instrument, observed_at, channels, **more)


def read(cards, own=(), **options):
    flux = np.random.default_rng(0).exponential(100, (5, 300))
    fits.writeto(content := io.BytesIO(), flux, fits.Header(cards))
    return parse_frame(Path("a.fits"), content.getvalue(), ReadOptions(**options), list(own))


@pytest.mark.parametrize(
    ("light", "more", "may_be_arc", "is_night_frame"),
    [
        ("arc", {}, True, False),
        ("unknown", {}, True, False),
        ("perhaps an arc", {"raw": RAW}, True, False),
        ("etalon", {}, True, False),
        ("comb", {"rows": 0}, False, False),
        ("comb", {"raw": RAW}, False, False),
        ("science", {}, False, False),
        ("flat", {}, False, True),
        ("flat", {"rows": 0}, False, False),
        ("flat", {"stored_rows": 0}, False, False),
        ("dark", {}, False, False),
        ("dark", {"raw": RAW}, False, True),
    ],
)
def test_what_is_solved_and_what_is_kept_for_the_night(light, more, may_be_arc, is_night_frame):
    each = channel(light, **more)
    assert (each.may_be_arc, each.is_night_frame) == (may_be_arc, is_night_frame)


def test_the_chips_of_a_camera_share_one_name():
    assert frame(channel("dark", name="1"), channel("dark")).camera == "OES/chips/1x1"
    assert frame(channel("dark"), channel("dark", name="2"), instrument=None).camera == "unnamed/1x1"


def test_the_names_of_earlier_releases_still_give_the_location():
    assert (RAW.source, channel("arc").array.source) == ("2", "SCI")


def test_the_path_on_the_sending_host_is_the_one_recorded():
    assert (frame().noted_path, frame(place="/night/a.fits").noted_path) == ("a.fits", "/night/a.fits")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"observed_at": None}, "no observation time; give one with --observed-at"),
        ({"observed_at": None, "time_cards": tuple("ABCD")}, r"no observation time \(looked for A, B, C and the .*-at"),
        ({"observed_at": None, "time_cards": ("A",), "time_doubt": "odd"}, r"no observation time \(odd\); .*-at"),
        ({"instrument": None}, "no instrument name .* --instrument"),
        ({"instrument": "", "observed_at": None}, "no observation time.*, and no instrument name .*"),
    ],
)
def test_a_frame_names_all_that_it_lacks(more, cause):
    with pytest.raises(FileError, match=f"^a.fits: {cause}$"):
        frame(**more).identified()


def test_another_lamp_is_taken_for_the_arc_only_if_there_is_none():
    others = channel("another lamp"), channel("another lamp", rows=0), channel("science"), channel("a dark")
    assert [each.light for each in frame(*others).for_own_list().channels] == [
        *("arc", "another lamp", "science", "a dark")
    ]
    assert frame(*others, channel("arc")).for_own_list().channels[0].light == "another lamp"


@pytest.mark.parametrize(
    ("looks", "more", "why"),
    [
        ("star", {}, "its pixels look like a star's"),
        ("flat", {}, None),
        ("stripes", {}, None),
        (None, {}, None),
        (None, {"target": "Vega"}, "its header names Vega"),
        ("star", {"target": "Vega", "header": {"CALVER": "1"}}, None),
    ],
)
def test_a_skipped_frame_may_be_a_target_unless_it_is_our_own_output(looks, more, why):
    raw = looks and SimpleNamespace(looks=SimpleNamespace(kind=looks))
    assert frame(channel("flat", raw=raw), channel("flat"), **more).why_a_target() == why


def test_each_reason_why_a_frame_is_no_arc_is_given_once():
    channels = channel("flat"), channel("dark"), channel("flat")
    assert frame(*channels).why_no_arc() == "not an arc: flat (said so); dark (said so)"
    assert frame(*channels, channel("arc")).why_no_arc() is None


def test_a_table_of_lines_has_rows_from_its_first_order_to_its_last():
    (found,) = parse_frame(Path("a.csv"), TABLE, ReadOptions(), []).channels
    assert (found.rows.tolist(), found.array.peaks.row.tolist()) == ([90, 91, 92, 93], [0, 3])
    assert (found.array.peaks.shape, found.array.shape[0]) == ((4, found.array.shape[1]), 94)


def test_our_own_listing_has_no_rows_even_if_it_is_called_an_arc():
    (found,) = parse_frame(Path("a.csv"), b"id,file,setup\n1,a,b\n", ReadOptions(as_arc=True), []).channels
    assert (found.light, found.rows.size, found.array.shape) == ("calarchive's own output", 0, (0, 0))


def test_text_in_a_file_named_as_fits_is_refused():
    with pytest.raises(FileError, match="does not start with SIMPLE"):
        parse_frame(Path("a.FIT.gz"), TABLE, ReadOptions(), [])


@pytest.mark.parametrize(
    ("cards", "instrument", "hour", "supplied", "unused"),
    [
        ({}, "My OES", 5, ("instrument", "observed_at"), []),
        ({"INSTRUME": "A"}, "A", 5, ("observed_at",), ["--instrument"]),
        ({"INSTRUME": "Z"}, "Z", 5, ("observed_at",), ["--instrument"]),
        ({"DATE-AVG": "2024-01-01T01:00:00"}, "My OES", 1, ("instrument",), ["--observed-at"]),
    ],
)
def test_options_supply_only_what_the_header_lacks(cards, instrument, hour, supplied, unused):
    found = read(cards, instrument="My  OES ", observed_at="2024-01-01T05:00:00")
    assert (found.instrument, found.observed_at.hour, found.supplied) == (instrument, hour, supplied)
    assert [note.split()[-4] for note in found.notes if note.endswith("was not used")] == unused


@pytest.mark.parametrize("options", [{}, {"instrument": "OES"}])
def test_options_that_add_nothing_get_no_note(options):
    found = read({"INSTRUME": "OES", "DATE-AVG": "2024-01-01T01:00:00"}, **options)
    assert (found.supplied, [note for note in found.notes if "not used" in note]) == ((), [])


@pytest.mark.parametrize(
    ("options", "lights", "target"),
    [
        ({}, ["science", "etalon"], "Vega"),
        ({"as_arc": True}, ["arc", "etalon"], "Vega"),
        ({"treat_as": "arc"}, ["arc", "etalon"], "Vega"),
        ({"treat_as": "flat"}, ["flat", "flat"], None),
    ],
)
def test_a_frame_is_what_the_user_says_but_an_etalon_is_no_lamp(options, lights, target):
    rules = "".join(f'[[channel]]\nname = "{light}"\nlight = "{light}"\n' for light in ("science", "etalon"))
    found = read({"OBJECT": "Vega"}, [profile_from_text("own", rules + '[match]\nOBJECT = "Vega"')], **options)
    assert ([each.light for each in found.channels], found.target) == (lights, target)
