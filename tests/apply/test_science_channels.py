"""The channels of a science frame that are calibrated, and what each needs from the archive."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from conftest import day

from calarchive import BadRequest, NoAnswer, NoCalibration, ReadOptions, Rules
from calarchive.apply import science as module
from calarchive.apply.request import Request
from calarchive.apply.science import Science
from calarchive.errors import FileError
from calarchive.reading.frame import Channel, FluxArray, Frame
from calarchive.store.rows import Needs

FLUX = np.ones((2, 4))


def channel(name="", light="science", rows=2, **array):
    return Channel(name, "", FluxArray("0", FLUX.shape, FLUX, **array), np.arange(rows), light, "by its card")


def science(*channels, named=(), setup=None, **reading):
    frame = Frame(Path("star.fits"), "", None, "SIM", day(0), channels)
    return Science(frame, b"", None, Request(ReadOptions(**reading), setup, tuple(named)))


@pytest.mark.parametrize(
    ("lights", "named", "taken"),
    [(("science", "dark", "arc"), "", "AC"), (("science", "dark", "arc"), "B", "B"), (("dark",) * 3, "", "ABC")],
)
def test_a_dark_channel_is_left_out_unless_it_is_named_or_all_are_dark(lights, named, taken):
    found = science(*map(channel, "ABC", lights), channel("D", rows=0), named=named).channels()
    assert "".join(each.name for each in found) == taken


def test_a_frame_without_rows_is_refused_for_its_first_channels_reason():
    first, second = channel(light="a table", rows=0), channel(rows=0)
    with pytest.raises(FileError, match=r"it holds a table, not spectra \(by its card\)"):
        science(first, second).channels()
    with pytest.raises(FileError, match="it is damaged"):
        science(replace(first, unreadable="it is damaged"), second).channels()


@pytest.mark.parametrize(("names", "has"), [(["A", "B"], "A, B"), ([""], "only one, with no name")])
def test_an_unknown_channel_is_refused_with_the_names_that_there_are(names, has):
    with pytest.raises(BadRequest, match=f"no channel X, Y; it has {has}$"):
        science(*map(channel, names), named="YX").channels()


@pytest.mark.parametrize("option", [{"first_order": 50}, {"setup": "SIM"}])
def test_an_option_for_one_channel_needs_that_to_be_named(option):
    assert len(science(*map(channel, "AB"), named="B", **option).channels()) == 1
    with pytest.raises(BadRequest, match="is for one"):
        science(*map(channel, "AB"), **option).channels()


@pytest.mark.parametrize("option", [{"first_order": 50}, {"mirrored": True}, {"rows_reversed": True}])
def test_only_an_extracted_frame_can_be_turned_or_renumbered(option):
    assert len(science(channel(), **option).channels()) == len(science(channel(raw="image")).channels()) == 1
    with pytest.raises(BadRequest, match="cannot be turned or renumbered"):
        science(channel(raw="image"), **option).channels()


@pytest.mark.parametrize(
    ("channels", "setup", "simultaneous", "needs"),
    [
        ([channel()], None, True, Needs("SIM", wants_blaze=True)),
        ([channel(blaze=FLUX)], "other", True, Needs("OTHER")),
        ([channel(light="arc")], None, True, Needs("SIM")),
        ([channel(raw="image", blaze=FLUX)], None, True, Needs("SIM", camera="its camera", wants_blaze=True)),
        ([channel("A", blaze=FLUX), channel("B", "etalon")], None, True, Needs("SIM/A", "SIM/B", "etalon")),
        ([channel("A", blaze=FLUX), channel("B", "etalon")], None, False, Needs("SIM/A")),
    ],
)
def test_a_channel_needs_its_setup_and_any_blaze_camera_or_reference(monkeypatch, channels, setup, simultaneous, needs):
    monkeypatch.setattr(module, "setup_for_science", lambda _, name, *__: name)
    monkeypatch.setattr(module, "one_setup", lambda _, name, __: name.upper())
    monkeypatch.setattr(module, "camera_of", lambda _: "its camera")
    found = science(*channels, setup=setup).needs(None, channels[0], Rules(simultaneous=simultaneous))
    assert replace(found, station=None) == needs


def test_a_setup_that_cannot_be_told_is_a_lack_of_calibration(monkeypatch):
    def setup(*_):
        raise NoAnswer("it may be either")

    monkeypatch.setattr(module, "setup_for_science", setup)
    with pytest.raises(NoCalibration, match=r"star\.fits: it may be either"):
        science(own := channel()).needs(None, own, Rules())
