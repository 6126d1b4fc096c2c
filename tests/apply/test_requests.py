"""What `best` and `apply` say to a request that cannot be met."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, day, small_flux, star
from pytest import approx

from calarchive import Archive, BadRequest, CalarchiveError, NoCalibration, ReadOptions, Rules, Writing
from calarchive.apply.reference import _known_again, reference_channel
from calarchive.client.batch import writing_shown_by
from calarchive.history.drift.shift import Seen


@pytest.fixture
def archive(tmp_path):
    with Archive() as opened:
        opened.ingest(arc(tmp_path, 0))
        yield opened


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rules": Rules(max_age_hours=-0.5)}, "must be zero or more, not -0.5"),
        ({"rules": Rules(before=True, interpolate=True)}, "which --before rules out"),
        ({"channels": ["b"]}, "no channel b; it has only one, with no name"),
        ({"reading": ReadOptions(first_order=120)}, "it holds orders 120 to 127, and the arc 100 to 107"),
    ],
)
def test_options_that_cannot_hold(archive, tmp_path, options, words):
    with pytest.raises(CalarchiveError, match=words):
        archive.best(star(tmp_path, 0), **options)
    assert archive.best("star_000.00.fits", rules=Rules(max_age_hours=0))[0].id == 1


def test_a_first_order_that_the_frames_own_wavelengths_contradict(archive, tmp_path):
    fits.append(path := star(tmp_path, 0), SMALL.wavelengths(), fits.Header({"EXTNAME": "WAVE"}))
    with pytest.raises(NoCalibration, match="--first-order is 101, but the header's wavelengths make it 100"):
        archive.best(path, reading=ReadOptions(first_order=101))
    assert archive.best(path, reading=ReadOptions(first_order=100))[0].fit == "confirmed"


def test_one_option_cannot_serve_two_channels(archive, tmp_path):
    Path("two.toml").write_text(
        'instrument = "TWO"\nmatch = { INSTRUME = "TWO" }\n'
        'channel = [{ name = "a", rows = "0:8" }, { name = "b", rows = "8:" }]'
    )
    path = star(tmp_path, 0, np.vstack([small_flux(0)] * 2), INSTRUME="TWO")
    for options, words in (({"first_order": 100}, "--first-order"), ({}, "--setup")):
        with pytest.raises(BadRequest, match=f"several channels, but {words} is for one"):
            archive.best(path, setup="SIM", reading=ReadOptions(profiles=["two.toml"], **options))


def test_an_output_folder_that_cannot_be_made_and_a_product_with_no_arc_left(archive, tmp_path):
    Path("taken").write_text("a file")
    (failed,) = archive.apply_many([science := star(tmp_path, 0)], "taken/out")
    assert (failed.outcome, failed.message) == ("failed", f"{science}: taken/out: cannot be made: not a directory")
    archive.apply(science, "out.fits")
    archive.declare_break("SIM", day(-1), "before both")
    assert archive.affected().empty
    archive.apply(star(tmp_path, 1), "later.fits")
    archive.declare_break("SIM", day(0.5), "between them")
    assert archive.affected().reason.tolist() == ["no arc is allowed any more"]


@pytest.mark.parametrize(
    "how", [(None, "air"), (None, "vacuum"), ("multispec", "air"), ("e2ds", "vacuum"), ("e2ds", "air"), ("e2ds", None)]
)
def test_a_product_of_the_first_release_shows_how_it_was_written(archive, tmp_path, how):
    archive.apply(star(tmp_path, 0), "out.fits", writing=Writing(cards=how[0], medium=how[1]))
    found = [writing_shown_by(Path(each)) for each in ("out.fits", "gone.fits")]
    assert [(each.cards, each.medium) for each in found] == [how, (None, None)]


def test_an_etalon_is_preferred_unless_it_is_far_older_and_a_jump_of_its_own_is_warned_of(archive, tmp_path):
    etalons = [(0.01, 0), (0.02, 0), (0.03, 0), (0.04, 0), (0.05, 0), (0.06, 5000), (0.07, 5000)]
    optics = [(days, replace(SMALL, drift_m_s=drift)) for days, drift in etalons]
    archive.ingest([arc(tmp_path, t, flux=o.etalon(100.0, int(100 * t)), IMAGETYP="ETALON") for t, o in optics[:2]])
    archive.ingest(arc(tmp_path, 30))
    near, far = (archive.best(setup="SIM", at=day(each))[0] for each in (0, 29))
    assert (near.source, far.source) == ("etalon", "ThAr")
    lamp, etalon = (6 * archive.show(each).precision_m_s for each in (1, near.id))
    assert (
        near.candidates[0].verdict
        == f"less sure: about {lamp:.1f} m/s, against {np.hypot(2, etalon):.1f} from the etalon"
    )
    archive.ingest([arc(tmp_path, t, flux=o.etalon(100.0, int(100 * t)), IMAGETYP="ETALON") for t, o in optics[2:]])
    assert archive.best(setup="SIM", at=day(0.02))[0].warnings == ()
    assert "the etalon's lines jumped at 2024-01-01T01:26:24" in archive.best(setup="SIM", at=day(0.07))[0].warnings[0]


def test_the_reference_fibre_is_the_lit_one_of_the_same_chip():
    lights = {"red-a": None, "blue-b": "etalon", "red-b": "etalon", "blue-a": None}
    channels = [SimpleNamespace(name=name, source=each, array=SimpleNamespace(flux=1)) for name, each in lights.items()]
    found = [reference_channel(SimpleNamespace(channels=channels), each) for each in channels]
    assert [each and each.name for each in found] == ["red-b", None, None, "blue-b"]


@pytest.mark.parametrize(("spacing_px", "reach_px"), [(20, 1.5), (4, 1.2)])
def test_a_line_is_known_again_within_a_pixel_and_a_half_or_less_if_the_lines_are_close(spacing_px, reach_px):
    row, pixel = np.repeat([0, 1], 5), np.tile(spacing_px * np.arange(1.0, 6), 2)
    then = Seen(60, True, np.arange(10), row, row, pixel, *np.ones((6, 10)))
    moved = pixel + reach_px * np.array([0, 0, 0, 0, 1.02, -0.98, 0, 0, 0, 0])
    peaks = SimpleNamespace(shape=(2, 110), row=row[::-1], pixel=moved[::-1], pixel_err=row, flux=row, fwhm_px=row)
    found = _known_again(then, peaks)
    assert (found.key.tolist(), found.pixel) == ([0, 1, 2, 3, 5, 6, 7, 8, 9], approx(np.delete(moved, 4)))


def test_each_of_two_arcs_has_its_own_reference_fibre(tmp_path):
    path = tmp_path / "two.toml"
    path.write_text("""instrument = "TWO"
match = { INSTRUME = "TWO" }
channel = [{ name = "sci", rows = "0:8", light = "{IMAGETYP}" }, { name = "cal", rows = "8:16", light = "ThAr" }]""")
    arcs = [
        arc(tmp_path, n, flux=np.r_[small_flux(n, 400.0 * n), small_flux(n + 2, 400.0 * n)], INSTRUME="TWO")
        for n in (0, 1)
    ]
    science = star(tmp_path, 0.25, np.r_[SMALL.observe(), small_flux(4, 700.0)], INSTRUME="TWO")
    with Archive() as archive:
        archive.ingest(arcs, reading=ReadOptions(profiles=[path]))
        near, both = (
            archive.best(science, channels=["sci"], rules=Rules(interpolate=each))[0] for each in (False, True)
        )
    assert (near.drift_m_s, both.drift_m_s) == approx((700, 600), abs=10)
    assert both.drift_err_m_s == approx(near.drift_err_m_s, rel=0.2)
