"""A raw frame's calibration takes its gain from the flats, and records the darks that it rests on."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive import NoCalibration, ReadOptions, Rules
from calarchive.apply import calibrate as module
from calarchive.apply.checks.result import AGREES, CheckResult
from calarchive.apply.choice import Choice
from calarchive.apply.inputs import Selection
from calarchive.apply.raw import extract
from calarchive.apply.raw.companions import JoinedArcs
from calarchive.apply.request import Request
from calarchive.masters import subtraction
from calarchive.masters.darks import DarkChoice
from calarchive.masters.pixels import StoredPixels
from calarchive.masters.subtraction import Subtraction
from calarchive.reading.frame import Channel, FluxArray, Frame, RawImage
from calarchive.solver.detector import gain
from calarchive.store.rows import Camera, Inputs, Needs, NightFrameRow

WAVE = np.array([[6000.0], [5990.0]]) + np.arange(40.0)
ORDERS = np.array([50, 51])


def row(name, kind="dark", **readout):
    return NightFrameRow(name, f"{name}.fits", kind, "SIM", "sim", 8, 40, day(0), 60, None, None, readout)


def image(value, kind=np.uint16, rows=8, seams=None):
    return RawImage("0", (value - np.arange(rows * 40).reshape(rows, 40)).astype(kind), None, seams=seams)


STAR = image(1000)
DARKS = [row("d"), row("e")]


@pytest.fixture
def calibrate(monkeypatch):
    """Return a function that gives a raw frame's calibration, and what its extraction was told of the arc."""

    def calibrated(raw=STAR, flats=(), readouts=(), dark=None, lacking="", name="", fwhm_px=2.5, **more):
        def extracted(channel, _, __, like, ___):
            told.append(like)
            channel = replace(channel, array=FluxArray("0", WAVE.shape), rows=np.arange(2))
            return extract.Extracted(channel, CheckResult("traces", AGREES, ""), more.get("warnings", ()), 0.25)

        told, cards = [], dict(enumerate(readouts))
        rows = tuple(row(str(n), "flat", **cards.get(n, {})) for n in range(len(flats)))
        monkeypatch.setattr(StoredPixels, "of", lambda _, own: flats[int(own.sha256)])
        monkeypatch.setattr(subtraction, "find_subtraction", lambda *_: dark or Subtraction())
        monkeypatch.setattr(extract, "extracted_like_arc", extracted)
        channel = Channel(name, "raw", FluxArray("0", (0, 0), raw=raw), np.arange(1), "science")
        choice = Choice(id=7, file="", setup="", observed_at=day(0), age_hours=0, expected_error_m_s=None)
        needs = Needs("SIM", camera=Camera("sim", 8, 40, 60, None, {"GAIN": 100}))
        series = DarkChoice(darks=tuple((each,) for each in DARKS))
        own = SimpleNamespace(channel=channel, other_fibre=None, history=None, record=SimpleNamespace(header={}))
        own.selection = Selection(needs, choice, Inputs(7), series, rows, lacking=frozenset(lacking))
        own.joined = JoinedArcs(SimpleNamespace(file_shape=(8, 40)), ORDERS) if more.get("raw_arc", True) else None
        own.arc, own.arcs = SimpleNamespace(fwhm_px=fwhm_px, pixel_m_s=2000.0), [SimpleNamespace(orders_withheld=False)]
        frame = Frame(Path("star.fits"), "", None, "SIM", day(0), (channel,))
        science = SimpleNamespace(frame=frame, file="its file", request=Request(ReadOptions()), warnings=())
        gathered = SimpleNamespace(failure=None, materials=[own], channels=[channel])
        return module.calibrate(None, science, gathered, Rules(force=True))[0], told[0]

    laid = SimpleNamespace(evidence=(), wavelengths=WAVE, orders=ORDERS, errors=lambda: WAVE / 1e6)
    monkeypatch.setattr(module, "compare", lambda *_, **__: laid)
    monkeypatch.setattr(module, "with_zero_point", lambda _, __, choice, *___: (choice, None))
    monkeypatch.setattr(JoinedArcs, "filled", lambda _, values, errors=False: values * (2 if errors else 1))
    monkeypatch.setattr(JoinedArcs, "gaps", lambda *_: ["a gap"])
    monkeypatch.setattr(gain, "gain_from_flats", lambda first, second: (first.max(), second.max()))
    return calibrated


@pytest.mark.parametrize(("fwhm_px", "line_px"), [(2.5, 2.5), (None, 0)])
def test_the_extraction_gets_the_arcs_line_width_and_a_turn_becomes_a_velocity(calibrate, fwhm_px, line_px):
    made, like = calibrate(fwhm_px=fwhm_px)
    assert (like.line_px, made.turn_m_s, made.channel.array.stated_orders.tolist()) == (line_px, 500, [50, 51])
    assert [each.witness for each in made.choice.evidence] == ["traces"]
    np.testing.assert_allclose(made.errors(), WAVE / 5e5)


@pytest.mark.parametrize(
    ("given", "cause"), [({"raw": image(1000, rows=9)}, "the arc of 40 x 8"), ({"raw_arc": False}, "was not raw")]
)
def test_an_arc_of_another_size_or_kind_cannot_be_forced(calibrate, given, cause):
    with pytest.raises(NoCalibration, match=cause) as raised:
        calibrate(**given)
    assert "--force" not in str(raised.value)


@pytest.mark.parametrize(
    ("flats", "readouts", "pair"),
    [
        ([image(900), image(800)], (), (900, 800)),
        ([image(900), image(800), image(700, rows=9)], ({"GAIN": 100}, {}, {"GAIN": 0}), (900, 800)),
        ([image(900, float, seams="two"), image(800, np.int32)], (), (900, 800)),
        ([image(900)], (), None),
        ([image(900), image(800)], ({}, {"GAIN": 0}), None),
        ([image(900), image(800, float), image(700)], (), None),
        ([None, image(800)], (), None),
        ([image(900), image(800, rows=9)], (), None),
        ([image(900, rows=9), image(800)], (), None),
    ],
)
def test_the_gain_is_from_the_first_two_flats_if_they_are_as_the_camera_read_them(calibrate, flats, readouts, pair):
    assert calibrate(flats=flats, readouts=readouts)[1].gain == pair


@pytest.mark.parametrize(
    ("peak", "seams", "has_gain"), [(69_999, None, True), (70_000, None, False), (9e4, None, False), (9e4, "two", True)]
)
def test_a_frame_with_more_counts_than_a_converter_gives_does_not_take_the_flats_gain(calibrate, peak, seams, has_gain):
    _, like = calibrate(image(peak, float, seams=seams), [image(900), image(800)])
    assert (like.gain is not None) == has_gain


@pytest.mark.parametrize(
    ("dark", "path", "series"),
    [
        (Subtraction(darks=DARKS, series_tried=1), "d.fits", "d"),
        (Subtraction(darks=DARKS, series_tried=1, rescaled_by=2.0), "d.fits", "de"),
        (Subtraction(darks=DARKS, series_tried=1, leaked=0.01), "d.fits", "de"),
        (Subtraction(series_tried=1), None, "de"),
    ],
)
def test_later_darks_matter_unless_an_earlier_one_fitted_as_it_was(calibrate, dark, path, series):
    made, _ = calibrate(dark=dark)
    assert (made.dark, made.inputs.darks, made.inputs.dark_fitted) == (path, tuple(zip(series)), series == "d")
    assert [each[:5] for each in made.choice.notes] == ["dark:", "a gap"]


@pytest.mark.parametrize(("name", "warning"), [("", "it is hot"), ("CCD2", "CCD2: it is hot")])
def test_a_flaw_is_warned_of_with_its_chip_and_only_the_first_lacking_file_is_named(calibrate, name, warning):
    made, _ = calibrate(flats=[None], lacking="e0", name=name, warnings=("it is hot",))
    assert made.choice.warnings == (
        warning,
        "it was made without the dark e.fits: the archive has no copy of it; ingest it again",
    )
