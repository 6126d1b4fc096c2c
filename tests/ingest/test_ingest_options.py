"""The options that an ingest stores with its decision, and how a known file is read by them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import arc, day
from filed_rows import new_transaction, put_arc, sha

from calarchive import FileError, ReadOptions, Settings
from calarchive.history.decisions import Instructions
from calarchive.ingest.filing import last_to_need_the_file
from calarchive.ingest.options import light_options, light_said, read_as_decided, reading_options
from calarchive.ingest.solve import Method
from calarchive.masters.content import sound_content
from calarchive.named import File
from calarchive.reading.profiles.profile import profiles_at
from calarchive.reading.read import parse_frame
from calarchive.store.decisions import load_profile
from calarchive.store.frames import channel_row, frame_row
from calarchive.store.rows import DecisionRow, Part

NOISE = np.random.default_rng(0).random((8, 1024))


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def content(**cards):
    return arc(Path(), 0, flux=NOISE, **cards).read_bytes()


def test_an_instrument_and_a_time_are_stored_only_if_the_header_lacked_them(tx):
    fits.writeto("bare.fits", NOISE)
    reading = ReadOptions(instrument="MINE", observed_at=day(2))
    told, bare = (parse_frame(Path("a"), each, reading, []) for each in (content(), Path("bare.fits").read_bytes()))
    assert reading_options(tx, told, reading, []) == {}
    supplied = {"default_instrument": "MINE", "default_observed_at": "2024-01-03T00:00:00+00:00"}
    assert reading_options(tx, bare, reading, []) == supplied
    assert reading_options(tx, told, ReadOptions(hdu=0, as_arc=True), []) == {"hdu": "0", "as_arc": True}


def test_only_the_profile_that_the_frame_was_read_by_is_stored(tx):
    for name in "ABC":
        Path(f"{name}.toml").write_text(f'instrument = "{name}"\nmatch = {{ INSTRUME = "{name}" }}\n')
    own = profiles_at(["A.toml", "B.toml", "C.toml"])
    for each, name in zip(own, "ABC", strict=True):
        frame = parse_frame(Path("a"), content(name=f"{name}.fits", INSTRUME=name), ReadOptions(), own)
        assert reading_options(tx, frame, ReadOptions(), own) == {"profile": each.sha256}
        assert load_profile(tx, each.sha256).text == each.text


def test_the_options_of_a_comb_or_an_etalon_are_stored_with_a_copy_of_any_start(tx):
    assert light_said(Method(Settings(m0=100))) == {}
    assert light_said(Method(Settings(comb=(18, 4)))) == {"comb": [18, 4], "etalon": False, "overrule_light": False}
    assert light_said(Method(Settings(start_from="own"))) == {"start": "own", "start_sha256": None}
    start = File.of(Path("w.fits"), "/w.fits", b"start")
    assert light_options(tx, Method(Settings(etalon=True, start_from="w.fits"), None, True, start_file=start)) == {
        "comb": None,
        "etalon": True,
        "overrule_light": True,
        "start": "/w.fits",
        "start_sha256": sha("start"),
    }
    assert sound_content(tx, sha("start")) == b"start"


def test_any_decision_needs_a_raw_arcs_file_and_only_one_that_says_so_needs_anothers():
    options = [("ingest", {"from_file": True}), ("refile", {"from_file": True}), ("resolve", {}), ("flag", {})]
    rows = [DecisionRow(n, kind, "", "", day(0), None, own) for n, (kind, own) in enumerate(options, 1)]
    assert [last_to_need_the_file(rows, raw) for raw in (True, False)] == [3, 2]
    assert last_to_need_the_file(rows[2:], False) is None


@pytest.fixture
def read(tx):
    row = put_arc(tx, "arc", 5)
    filing, channel = frame_row(tx, row.frame_id), channel_row(tx, row.channel_id)

    def read(content, profile=None, array="0", **said):
        first = channel._replace(part=Part(array, [0]))
        return read_as_decided(tx, filing._replace(profile=profile), first, content, Instructions(**said))

    return read


def test_a_correction_overrules_the_header_and_that_a_default_and_that_the_filing(read):
    fits.writeto("bare.fits", NOISE)
    bare, told = Path("bare.fits").read_bytes(), content()
    defaults = {"default_instrument": "DEFAULT", "default_observed_at": day(6).isoformat()}
    corrected = read(told, instrument="RIGHT", observed_at=day(7).isoformat())
    found = [(e.instrument, e.observed_at) for e in (read(bare), read(bare, **defaults), read(told, **defaults))]
    assert found == [("SIM", day(5)), ("DEFAULT", day(6)), ("SIMULATED", day(0))]
    assert (corrected.instrument, corrected.observed_at) == ("RIGHT", day(7))


def test_a_file_is_read_from_the_hdus_that_were_given_or_else_from_the_one_that_it_was_filed_from(read):
    path = arc(Path(), 0, flux=NOISE, IMAGETYP="OBJECT")
    for n in (1, 2):
        fits.append(path, (NOISE + n).astype("f4"))
    cases = [{"array": "2"}, {"array": "2", "hdu": "1"}, {"hdu": "2", "more_hdus": ["0", "1"]}]
    frames = [read(path.read_bytes(), **each) for each in cases]
    assert [[each.array.location for each in frame.channels] for frame in frames] == [["2"], ["1"], ["2", "0", "1"]]
    assert all(each.may_be_arc for frame in frames for each in frame.channels)


def test_a_users_profile_that_was_not_kept_is_asked_for_and_a_shipped_one_is_not(read):
    with pytest.raises(FileError, match="it was read by the profile mine; give that with --profile"):
        read(same := content(), profile="mine")
    assert read(same, profile="uves", array="9").channels[0].array.location == "0"
