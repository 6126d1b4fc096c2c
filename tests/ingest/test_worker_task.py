"""What the two passes of an ingest make of a frame, with its reading and solving made up."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive import FileError, ReadOptions, Settings
from calarchive.ingest import task
from calarchive.ingest.raw_arc import NO_LIGHT
from calarchive.ingest.report import FileReport
from calarchive.ingest.solve import Method
from calarchive.ingest.task import PART_UNSOLVED, NoArcYet, SolvedArc, Sorted, extract_and_solve, read_and_solve
from calarchive.masters.prepared import Masters
from calarchive.named import File
from calarchive.outcome import Outcome
from calarchive.reading.frame import (
    ANOTHER_LAMP,
    ARC,
    DOUBTFUL,
    UNKNOWN,
    Channel,
    Extraction,
    FluxArray,
    Frame,
    RawImage,
)
from calarchive.store.files import unpack

FILE = File.of(Path("a.fits"), "/night/a.fits", b"content")
PIXELS = np.random.default_rng(0).normal(1000, 3, (40, 60))


def channel(light=ARC, name="", **array):
    return Channel(name, "", FluxArray("0", PIXELS.shape, **array), np.arange(40), light, "a card")


def raw(light=ARC, name="", seams=None):
    return channel(light, name, raw=RawImage("0", PIXELS, None, seams=seams))


def solved(light=ARC, name="", refusal=None, centres=(10, 30), axis=1, lamp="ThAr"):
    traces = SimpleNamespace(axis=axis, centre=np.c_[centres, np.zeros(len(centres))]) if centres else None
    result = None if refusal else SimpleNamespace(line_list=Settings(lamp=lamp).lines)
    return channel(light, name, flux=PIXELS, extraction=Extraction(traces)), Outcome(result, refusal, None)


@pytest.fixture
def run(monkeypatch):
    def run(step, channels, outcomes=(), settings=None, **fields):
        fields = {"instrument": "SIM", "observed_at": day(0), "target": "Vega"} | fields
        frame = Frame(FILE.path, FILE.sha256, None, channels=tuple(channels), **fields)
        monkeypatch.setattr(task, "parse_frame", lambda *_: frame)
        monkeypatch.setattr(task, "solve_frame", lambda *_: list(outcomes))
        return step(FILE, ReadOptions(), [], Method(settings or Settings(), masters=Masters(("flat",), ("dark",))))

    return run


def test_an_extracted_arc_comes_back_with_its_file_and_without_its_pixels(run):
    arc = run(read_and_solve, [channel(), channel("science")], [solved()])
    assert (unpack(arc.packed), arc.frame.noted_path, arc.frame.channels) == (b"content", "/night/a.fits", ())
    assert arc.channels[0][0].array.flux is None


@pytest.mark.parametrize(("light", "is_measured"), [("bias", True), (ARC, False), (DOUBTFUL, False)])
def test_the_first_pass_only_keeps_a_raw_frame(run, light, is_measured):
    found = run(read_and_solve, [raw(light)])
    assert (type(found), bool(found.facts), found.frame.channels[0].array.raw) == (Sorted, is_measured, None)


@pytest.mark.parametrize("lacking", ["instrument", "observed_at"])
def test_a_frame_without_a_time_or_an_instrument_fails_only_if_it_may_be_an_arc_by_its_header(run, lacking):
    bias, doubtful = (run(read_and_solve, [raw(light)], **{lacking: None}) for light in ("bias", DOUBTFUL))
    assert bias.message.startswith("a.fits: skipped: a bias that cannot be used: no ")
    assert (doubtful.outcome, doubtful.message) == ("skipped", "a.fits: skipped: not an arc by its header (a card)")
    for light in (ARC, UNKNOWN):
        with pytest.raises(FileError, match="give one with --"):
            run(read_and_solve, [raw(light)], **{lacking: None})


def test_a_lamp_without_a_built_in_list_is_solved_only_with_a_list_of_the_users(run):
    given = [channel(ANOTHER_LAMP)], [solved()]
    assert run(read_and_solve, *given).message == "a.fits: skipped: not an arc: another lamp (a card)"
    assert isinstance(run(read_and_solve, *given, Settings(lamp="Ne")), SolvedArc)


@pytest.mark.parametrize(
    ("light", "lamp", "more", "made"),
    [
        (UNKNOWN, "OH", {}, FileReport),
        (ARC, "OH", {}, SolvedArc),
        (UNKNOWN, "OH", {"lamp_kind": "OH"}, SolvedArc),
        (UNKNOWN, "OH", {"settings": Settings(lamp="OH")}, SolvedArc),
        (UNKNOWN, "ThAr", {}, SolvedArc),
        (UNKNOWN, "Ne", {}, SolvedArc),
    ],
)
def test_the_oh_sky_is_a_calibration_only_if_something_says_so(run, light, lamp, more, made):
    assert type(run(read_and_solve, [channel(light)], [solved(light, lamp=lamp)], **more)) is made


@pytest.mark.parametrize(
    ("light", "refusal", "centres", "is_arc"),
    [
        (DOUBTFUL, None, (10, 30), True),
        (DOUBTFUL, "few lines", (10, 30), False),
        (UNKNOWN, "few lines", (10, 30), True),
        (ARC, "few lines", (10, 30), True),
        (ARC, "a picture", (), False),
        (ARC, "no orders", (), False),
        (ARC, NO_LIGHT, (), True),
        (UNKNOWN, NO_LIGHT, (), False),
    ],
)
def test_a_refused_raw_frame_is_an_arc_if_it_has_orders_and_is_not_doubted_or_if_its_lamp_was_dead(
    run, light, refusal, centres, is_arc
):
    found = run(extract_and_solve, [raw(light)], [solved(light, "", refusal, centres)])
    assert type(found) is (SolvedArc if is_arc else NoArcYet)
    if not is_arc:
        assert found.flats == ("flat", "dark")
        assert found.report.message == f"a.fits: skipped: not an arc (a card): {refusal}"


def test_one_solved_chip_makes_an_arc_and_a_chip_without_orders_is_left_out_with_a_note(run):
    outcomes = [solved(DOUBTFUL, "a", "few lines"), solved(DOUBTFUL, "b", NO_LIGHT, ()), solved(DOUBTFUL, "c")]
    arc = run(extract_and_solve, [raw(DOUBTFUL, name) for name in "abc"], outcomes)
    assert ([own.name for own, _ in arc.channels], arc.frame.notes) == (["a", "c"], ("no orders show on the chip b",))


@pytest.mark.parametrize(
    ("centres", "axis", "is_noted"),
    [((10, 30), 1, False), ((5, 10), 1, True), ((25, 30), 1, True), ((10, 30), 2, True), ((10, 30, 50), 2, False)],
)
def test_joined_hdus_get_a_note_if_one_of_them_has_no_order(run, centres, axis, is_noted):
    arc = run(extract_and_solve, [raw(seams=((20,), (20, 40)))], [solved(centres=centres, axis=axis)])
    assert arc.frame.notes == ((PART_UNSOLVED,) if is_noted else ())
