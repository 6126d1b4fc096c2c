"""Nights of flats are tried in turn for a blaze, the unusable ones are named, and a measured blaze is found again."""

from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive import ReadOptions, Rules
from calarchive.apply import blaze
from calarchive.apply.calibrate import Calibration
from calarchive.apply.choice import Choice
from calarchive.apply.inputs import Selection
from calarchive.apply.raw import flats as raw_flats
from calarchive.apply.request import Request
from calarchive.errors import FileError
from calarchive.masters.blazes import FlatChoice, UnusableFlat
from calarchive.reading.frame import Channel, Extraction, FluxArray
from calarchive.solver.sky import zero_point
from calarchive.store.rows import Inputs, Needs, NightFrameRow

PIXELS = np.arange(200)
ARCH = np.tile(1 - ((PIXELS - 100) / 150) ** 2, (3, 1))
WAVELENGTHS = np.array([[6000.0], [5900.0]]) + 0.6 * PIXELS
NOISE = np.random.default_rng(0).normal(0, 30, ARCH.shape)


def flat(hole=0, name="", **changes):
    """Make the channel of an extracted flat, with the first `hole` pixels of each row masked."""
    mask = np.broadcast_to(hole > PIXELS, ARCH.shape) if hole else None
    array = FluxArray("0", ARCH.shape, 1e4 * ARCH + NOISE, np.full(ARCH.shape, 30.0), mask)
    return Channel(name, "", replace(array, **changes), np.arange(3), "flat")


class Bench:
    """Flats and stored blazes in memory. Each flat is named by a letter, a capital if no header calls it a flat."""

    def __init__(self):
        self.flats, self.stored, self.read = {}, {}, []

    def reading(self):
        return nullcontext()

    def frame(self, _, file, *__):
        self.read.append(file.sha256)
        if isinstance(found := self.flats.get(file.sha256, flat()), Exception):
            raise found
        return SimpleNamespace(frame=SimpleNamespace(channels=[flat(200, "another"), found]))

    def blaze(self, *nights, lacking="", rows=(0, 2), extraction=None, joined=None, wanted=True, fwhm_px=2.5):
        def row(name):
            readout = {"named_flat": name.islower()}
            return NightFrameRow(name, f"/n/{name}.fits", "flat", "SIM", "sim", 3, 200, day(0), 1, None, None, readout)

        choice = Choice(id=7, file="", setup="", observed_at=day(0), age_hours=0, expected_error_m_s=None, notes=("n",))
        needs, flats = Needs("SIM", wants_blaze=wanted), FlatChoice(nights=tuple(tuple(map(row, e)) for e in nights))
        selection = Selection(needs, choice, Inputs(7), blaze_flats=flats, lacking=frozenset(lacking))
        materials = SimpleNamespace(selection=selection, joined=joined, arc=SimpleNamespace(id=7, fwhm_px=fwhm_px))
        channel = Channel("", "", FluxArray("0", ARCH.shape, extraction=extraction), np.array(rows), "science")
        made = Calibration(materials, channel, choice, needs, Inputs(7), np.array([50, 51]), WAVELENGTHS, False)
        self.read = []
        made = blaze.with_blaze(self, SimpleNamespace(request=Request(ReadOptions())), made, Rules())
        self.stored |= {made.blaze.key: made.blaze} if made.blaze else {}
        return made


@pytest.fixture
def bench(monkeypatch):
    bench = Bench()
    monkeypatch.setattr(blaze.Science, "read", bench.frame)
    monkeypatch.setattr(blaze, "load_blaze", lambda _, key: bench.stored.get(key))
    return bench


def tried(made):
    return ["".join(night) for night in made.inputs.flats], made.inputs.flats_suffice


def test_the_blaze_has_the_flats_shape_in_the_channels_rows_and_peaks_at_one(bench):
    made = bench.blaze("a")
    np.testing.assert_allclose(made.channel.array.blaze, ARCH * [[1], [np.nan], [1]], atol=0.01)
    np.testing.assert_allclose(made.blaze.counts, 1e4 * ARCH[:2], rtol=0.01)
    assert (made.blaze.solution_id, made.blaze.flats, made.choice.notes) == (7, ["a"], ("n",))


def test_a_flat_without_errors_serves_too(bench):
    bench.flats["a"] = flat(error=None)
    np.testing.assert_allclose(bench.blaze("a").channel.array.blaze[0], ARCH[0], atol=0.01)


def test_no_flat_is_read_for_a_frame_that_needs_no_blaze(bench):
    made = bench.blaze("a", wanted=False)
    assert (made.blaze, made.inputs.flats, bench.read) == (None, (), [])


@pytest.mark.parametrize(
    ("extraction", "cause"),
    [(None, "its file has none, and no flat was"), (Extraction(None), "no flat of its camera was")],
)
def test_the_lack_of_flats_is_put_differently_for_a_raw_frame(bench, extraction, cause):
    assert bench.blaze(extraction=extraction).no_blaze == f"{cause} ingested for this epoch"


@pytest.mark.parametrize(
    ("nights", "used", "suffice"),
    [
        (["abc", "d"], ["abc"], True),
        (["abcd", "e"], ["abcd"], True),
        (["ab", "c", "d"], ["ab", "c"], True),
        (["a", "b", "c"], ["a", "b", "c"], True),
        (["a", "b"], ["a", "b"], False),
    ],
)
def test_nights_are_tried_until_three_flats_agree_and_their_blaze_is_not_measured_twice(bench, nights, used, suffice):
    for read in (list("".join(used)), []):
        made = bench.blaze(*nights)
        assert (tried(made), bench.read) == ((used, suffice), read)
        assert (made.blaze.flats, made.choice.notes) == (list("".join(used)), ("n",))


@pytest.mark.parametrize(("hole", "nights"), [(5, ["abc"]), (6, ["abc", "d"]), (7, ["abc", "d"])])
def test_three_flats_suffice_only_if_they_cover_over_97_percent_of_the_wavelengths(bench, hole, nights):
    bench.flats = dict.fromkeys("abc", flat(hole))
    assert tried(bench.blaze("abc", "d")) == (nights, True)


def test_a_stored_blaze_outlasts_its_flats_but_is_measured_again_if_a_lacking_one_comes_back(bench):
    first = bench.blaze("abc", lacking="b")
    assert (first.blaze.flats, first.inputs.lacking) == (["a", "c"], ("b",))
    assert first.choice.notes == ("n", "left out of the blaze: b.fits")
    assert bench.blaze("abc", lacking="b").blaze is first.blaze
    whole = bench.blaze("abc")
    assert whole.blaze.flats == ["a", "b", "c"]
    assert bench.blaze("abc", lacking="abc").blaze is whole.blaze


def test_a_stored_blaze_serves_no_other_flats_or_rows(bench):
    made = bench.blaze("a"), bench.blaze("b"), bench.blaze("a", "b"), bench.blaze("a", rows=(0, 1))
    assert len({each.blaze.key for each in made}) == 4


def test_a_flat_that_disagrees_does_not_count_toward_the_three(bench):
    bench.flats["b"] = flat(flux=1e4 * ARCH * (1 + 0.2 * np.sin(PIXELS / 10)))
    made = bench.blaze("abc", "d")
    assert (made.blaze.flats, tried(made)) == (["a", "c", "d"], (["abc", "d"], True))
    assert made.choice.notes[1:] == ("left out of the blaze: b.fits",)


@pytest.mark.parametrize(
    ("unusable", "cause"),
    [
        (FileError("/n/a.fits: it is cut short"), "it is cut short"),
        (flat(name="RED"), "its rows are not those of the frame"),
        (flat(flux=None), "its rows are not those of the frame"),
        (flat(shape=(2, 200)), "its rows are not those of the frame"),
        (flat(shape=(4, 200)), "its rows are not those of the frame"),
        (flat(flux=1e4 * ARCH * np.where(PIXELS % 13, 1, 0.5) + NOISE), "it shows absorption lines"),
    ],
)
def test_an_unusable_flat_is_named_with_the_cause(bench, unusable, cause):
    bench.flats["a"] = unusable
    made = bench.blaze("a")
    assert (made.blaze, made.channel.array.blaze, tried(made)) == (None, None, (["a"], False))
    assert made.no_blaze.startswith(f"the flat /n/a.fits cannot be used, since {cause}")


def test_only_the_first_two_of_the_unusable_flats_are_named(bench):
    said = bench.blaze("ab", "c", lacking="abc").no_blaze
    assert ([f"{each}.fits cannot be used, since the archive has no copy" in said for each in "abc"], bench.read) == (
        [True, True, False],
        [],
    )


@pytest.mark.parametrize("has_lines", [True, False])
def test_a_frame_that_only_looks_like_a_flat_is_refused_if_it_shows_the_airs_lines(bench, monkeypatch, has_lines):
    examined = []

    def sky(_, flux, fwhm_px):
        examined.append((round(flux.max(), -3), fwhm_px))
        return has_lines or None

    monkeypatch.setattr(zero_point, "measure_sky", sky)
    assert bench.blaze("Ab").blaze.flats == (["b"] if has_lines else ["A", "b"])
    assert examined == [(1e4, 2.5)]


def test_raw_flats_are_extracted_along_the_arcs_traces_and_their_blaze_serves_only_those(bench, monkeypatch):
    def extract_flat(_, traces, __, row):
        if row.sha256 == "b":
            raise UnusableFlat("it has other chips")
        return traces.half_width[0] * 1e4 * ARCH[:2], np.full((2, 200), 30.0)

    monkeypatch.setattr(raw_flats, "extract_flat", extract_flat)
    for width in (2.0, 3.0):
        traces = SimpleNamespace(centre=np.zeros((2, 7)), half_width=np.full(2, width))
        found = bench.blaze("ab", joined=SimpleNamespace(traces=traces)).blaze
        assert (found.flats, found.counts.max(), bench.read) == (["a"], pytest.approx(width * 1e4, rel=0.01), [])
