"""A calibration is laid into all the rows of its array, with a card for each thing that is known of it."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive import Rules, Writing
from calarchive.apply import render as module
from calarchive.apply.calibrate import Calibration
from calarchive.apply.checks.result import AGREES, DOUBTS, CheckResult
from calarchive.apply.choice import Choice
from calarchive.apply.render import choice_cards
from calarchive.reading.frame import Channel, Extraction, FluxArray
from calarchive.solver.spectrum import pattern

NAN = np.nan
CHOICE = Choice(id=7, file="", setup="SIM", observed_at=day(0), age_hours=1.234567, expected_error_m_s=5.0)
WAVE = np.array([[6000, NAN], [5000, 5001]])
CHANNEL = Channel("A", "", FluxArray("0", (3, 2)), np.array([0, 2]), "science")
MADE = Calibration(SimpleNamespace(record=None), CHANNEL, CHOICE, None, None, np.array([50, 60]), WAVE, False)
ALWAYS = {"CALSET", "CALAGE", "CALERR", "CALFIT", "CALEVI", "CALZPT"}


@pytest.fixture
def render(monkeypatch):
    """Return a function that gives a calibration as it is written, its product's own cards, and the files' names."""

    def rendered(made=MADE, uid="abc", merged_file=None, wave_file=None):
        def finish(_, made, __, ___, identity, for_writing):
            return SimpleNamespace(channels=list(map(for_writing, made)), cards=identity, merged_file=merged_file)

        monkeypatch.setattr(module, "calibrate", lambda *_: [made])
        monkeypatch.setattr(module, "finish", finish)
        monkeypatch.setattr(module, "with_wavelengths", lambda *_: (b"product", [], wave_file))
        science, gathered = SimpleNamespace(file="file", content=b""), SimpleNamespace(as_of=day(0.5), site=None)
        spec = SimpleNamespace(writing=Writing(), output=Path("out.fits"), rules=Rules())
        finished, files, _ = module.render(None, science, gathered, spec, uid)
        return finished.channels[0], {each.keyword: each.value for each in finished.cards}, list(map(str, files))

    monkeypatch.setattr(module, "with_blaze", lambda _, __, made, ___: made)
    monkeypatch.setattr(module, "record_cards", lambda _: {})
    return rendered


def test_a_product_has_its_id_if_it_is_recorded_and_only_the_files_that_have_content(render):
    as_of = {"CALASOF": "2024-01-01T12:00:00.000000Z"}
    assert render(uid=None)[1:] == (as_of, ["out.fits"])
    assert render(merged_file=b"m", wave_file=b"w")[1:] == (
        as_of | {"CALUID": "abc"},
        ["out.fits", "out_wave.fits", "out_1d.fits"],
    )


def test_other_channels_rows_are_empty_and_errors_exist_only_where_wavelengths_do(render):
    written = render(replace(MADE, errors=lambda: np.full((2, 2), 0.5)))[0]
    assert (written.orders.tolist(), set(written.cards)) == ([50, 0, 60], ALWAYS)
    np.testing.assert_array_equal(written.wavelengths, [[6000, NAN], [NAN, NAN], [5000, 5001]])
    np.testing.assert_array_equal(written.errors, [[0.5, NAN], [NAN, NAN], [0.5, 0.5]])


def test_a_choices_cards_give_its_checks_its_second_arc_and_its_warnings():
    evidence = CheckResult("sky", AGREES, ""), CheckResult("traces", DOUBTS, "")
    choice = replace(CHOICE, evidence=evidence, second_id=8, second_file="b", second_weight=0.25, warnings=("x", "y"))
    names = ("CALAGE", "CALEVI", "CALIDB", "CALARB", "CALWGT", "CALWRN")
    assert [choice_cards(choice)[name] for name in names] == [1.2346, "sky agrees; traces doubts", 8, "b", 0.25, "x; y"]


def test_a_measurement_of_zero_has_its_card(render):
    found = {
        "drift_m_s": 0.0,
        "drift_err_m_s": 1.0,
        "sky_m_s": 0.0,
        "sky_err_m_s": 2.0,
        "snr": 0.0,
        "notes": ("a", "b"),
    }
    cards = render(replace(MADE, choice=replace(CHOICE, **found), dark="d.fits"))[0].cards
    names = ("CALDRF", "CALDRE", "CALSKY", "CALSKE", "CALSNR", "CALNOT", "CALDRK")
    assert [cards[name] for name in names] == [0, 1, 0, 2, 0, "a; b", "d.fits"]


@pytest.mark.parametrize(("flats", "said"), [("a", "from 1 flat"), ("ab", "from 2 flats")])
def test_the_flats_of_a_blaze_are_counted(render, flats, said):
    assert render(replace(MADE, blaze=SimpleNamespace(flats=flats)))[0].cards["CALBLZ"] == said


@pytest.mark.parametrize(
    ("lamp_rows", "is_seen", "share"), [((), True, 0.2222), ((1, 3), True, 0.0222), ((), False, None)]
)
def test_a_raw_frames_pattern_is_measured_on_its_brightest_fibre_that_is_no_lamp(
    render, monkeypatch, lamp_rows, is_seen, share
):
    monkeypatch.setattr(pattern, "fixed_pattern", lambda flux, *_: flux.mean() / 9 if is_seen else None)
    flux = np.ones((4, 2)) * [[0.2], [2], [0.2], [2]]
    array = FluxArray("0", (4, 2), flux, flux, extraction=Extraction(None, shift_px=0.12345))
    raw = replace(MADE, channel=replace(CHANNEL, array=array, rows=np.arange(4)), no_blaze="no flat")
    cards = render(replace(raw, numbering=np.array([50, 50, 51, 51]), wavelengths=flux, lamp_rows=lamp_rows))[0].cards
    assert (cards.get("CALPAT"), cards["CALSHF"], cards["CALBLZ"]) == (share, 0.123, "none: no flat")
