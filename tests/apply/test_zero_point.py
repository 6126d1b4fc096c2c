"""The air's lines, from the science frame to the product and the setup's history."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, arc, day, run

from calarchive import Archive, BadRequest, Filter, NoCalibration, ReadOptions, Rules
from calarchive.apply.budget import Prior, error_terms, total_m_s
from calarchive.history.drift.sky import SkyHistory
from calarchive.simulation.air import Air
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.stars import Star
from calarchive.solver import SkyOffset
from calarchive.solver.sky.stretch import Stretch
from calarchive.times import now

# It has the B band, in pixels of about 4,000 m/s.
OPTICS = Spectrograph(m0=100, rows=8, pixels=1024, scale_angstrom=7.1e5, ranges_per_row=1.4, fwhm_px=2.8)
PIXEL_M_S = C_M_S * np.median(np.diff(np.log(OPTICS.wavelengths())))
HERE, SKY = Path(), Rules(zero_point="sky")
lamp = cache(lambda seed, drift_m_s=0: replace(OPTICS, drift_m_s=drift_m_s).expose(seed))


def science(days, shift_px=0.0, off_centre_px=0.0, air=True, drift_m_s=0):
    optics = replace(OPTICS, shift_px=shift_px, drift_m_s=drift_m_s)
    flux = optics.observe_through(Air() if air else None, Star("solar", round(100 * days)), off_centre_px=off_centre_px)
    return arc(HERE, days, flux=flux, name=f"star {days}.fits", IMAGETYP="OBJECT")


def error_m_s(product, shift_px=0.0):
    truth = replace(OPTICS, shift_px=shift_px).wavelengths()
    return C_M_S * np.sqrt(np.nanmean((fits.getdata(product, "WAVE") / truth - 1) ** 2))


@pytest.fixture(scope="module")
def one_arc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_arc")
    with Archive(folder / "archive.db") as archive:
        archive.ingest(arc(folder, 0, flux=lamp(0)))
    return folder / "archive.db"


@pytest.fixture
def opened(one_arc):
    with Archive(shutil.copy(one_arc, "calarchive.db")) as archive:
        yield archive


def test_a_frame_that_has_moved_is_written_with_a_warning_and_a_true_error(opened):
    said = run("apply", frame := science(0.15, 3), "--output", "out.fits").stderr
    cards = fits.getheader("out.fits")
    assert (cards["CALFIT"], cards["CALZPT"]) == ("shifted", "measured on O2 B")
    assert cards["CALEVI"].endswith("sky shows a shift")
    assert cards["CALSKY"] == pytest.approx(3 * PIXEL_M_S, rel=0.1)
    assert cards["CALERR"] == pytest.approx(error_m_s("out.fits", 3), rel=0.1)
    size = f"{cards['CALSKY']:+.0f} ± {cards['CALSKE']:.0f} m/s (3.0"
    assert f"warning: the air's lines (O2 B) lie {size}" in said
    assert "probably moved, 3.6 h from the arc; --zero-point sky takes that out" in said
    np.testing.assert_array_equal(fits.getdata("out.fits", "WAVE"), opened.solution(1).wavelengths())
    (row,) = json.loads(run("best", frame, "--format", "json").stdout)
    found = (row["fit"], row["sky_m_s"], row["sky_err_m_s"], row["expected_error_m_s"])
    assert found == ("shifted", *(pytest.approx(cards[name]) for name in ("CALSKY", "CALSKE", "CALERR")))


def test_the_offset_is_taken_out_on_request_and_redo_keeps_that(opened):
    (choice,) = opened.apply(science(0.15, 3), "out.fits", rules=SKY)
    assert (choice.warnings, choice.zero_point, choice.sky_m_s > 1e4) == ((), "corrected by O2 B", True)
    assert error_m_s("out.fits", 3) < 2 * fits.getval("out.fits", "CALERR") < 500
    opened.resolve([1])
    assert ([each.outcome for each in opened.redo()], error_m_s("out.fits", 3) < 250) == (["written"], True)
    frame = science(0.2, 3)
    outcomes = [opened.apply_many(frame, "many", rules=each)[0].outcome for each in (None, SKY, SKY, None)]
    assert outcomes == ["written", "written", "current", "written"]


def test_a_small_offset_is_counted_but_not_warned_of_and_a_larger_one_names_the_slit(opened):
    small, larger = (opened.best(science(days, off_centre_px=px))[0] for days, px in ((0.1, 0.45), (0.2, -0.7)))
    assert (small.fit, small.warnings, small.evidence[-1].says) == ("confirmed", (), "shows a small shift")
    assert small.expected_error_m_s == pytest.approx(0.45 * PIXEL_M_S, rel=0.15)
    assert (larger.fit, "or the star was off the slit's centre" in larger.warnings[0]) == ("shifted", True)


def test_with_an_etalon_any_clear_offset_is_a_shift(opened):
    opened.ingest(arc(HERE, 0.01, flux=OPTICS.etalon(70.0), IMAGETYP="ETALON"))
    found = [opened.best(science(days, off_centre_px=px))[0] for days, px in ((0.1, 0), (0.2, 0.2))]
    assert [(each.source, each.fit) for each in found] == [("etalon", "confirmed"), ("etalon", "shifted")]


def test_a_frame_without_the_lines_says_so_and_is_refused_for_the_sky(opened):
    frame = science(0.1, air=False)
    said = run("apply", frame, "--output", "out.fits")
    cards = fits.getheader("out.fits")
    assert ("zero point not measured" in said.stdout, "warning" in said.stderr) == (True, False)
    assert (cards["CALZPT"], "CALSKY" in cards, "CALSKE" in cards) == ("zero point not measured", False, False)
    assert "zero point not measured" in run("apply", frame, "-o", "sky.fits", "--zero-point", "sky", status=3).stderr
    assert (Path("sky.fits").exists(), opened.sky_offsets().empty) == (False, True)
    assert "In 1 of them: zero point not measured" in run("apply", frame, science(0.2), "-o", "many", "-j", 1).stderr
    with pytest.raises(BadRequest, match="measured on a science frame"):
        opened.best(setup="SIMULATED", at=day(0), rules=SKY)
    with pytest.raises(BadRequest, match="measured on a science frame"):
        opened.wavelengths(setup="SIMULATED", at=day(0), rules=SKY)
    with pytest.raises(BadRequest, match="arc or sky"):
        Rules(zero_point="Sky")


def test_a_product_that_is_calibrated_again_loses_its_old_offset(opened):
    opened.apply(science(0.1), "first.fits")
    with fits.open("first.fits") as hdus:
        fits.writeto("divided.fits", fits.getdata(science(0.2, air=False)), hdus[0].header)
    opened.apply("divided.fits", "second.fits")
    assert ("CALSKY" in fits.getheader("first.fits"), "CALSKY" in fits.getheader("second.fits")) == (True, False)


def test_a_few_arcs_that_drift_fast_give_an_old_arc_a_warning(opened):
    opened.ingest(
        [arc(HERE, minutes / 1440, flux=lamp(minutes, 40 * minutes), name=f"{minutes}.fits") for minutes in (6, 12)]
    )
    fresh, old = (opened.best(science(days, air=False))[0] for days in (0.0125, 0.175))
    assert (fresh.expected_error_m_s, fresh.warnings) == (pytest.approx(480 * (10 / 12) ** 0.5, rel=0.1), ())
    assert old.expected_error_m_s == pytest.approx(480 * (240 / 12) ** 0.5, rel=0.1)
    off = f"{old.expected_error_m_s:.0f} m/s, 4.0 h from the arc"
    assert old.warnings == (f"zero point not measured, and by this setup's history it may be off by {off}",)


def test_two_arcs_that_differ_by_their_noise_are_no_drift(opened):
    opened.ingest(arc(HERE, 0.002, flux=lamp(1), name="second.fits"))
    assert opened.best(science(0.5, air=False))[0].expected_error_m_s is None


def test_other_frames_offsets_give_the_error_of_a_frame_that_has_none(archive):
    archive.ingest(arc(HERE, 0, flux=lamp(0)))
    blank, found = science(0.3, air=False), []
    for number, px in enumerate((0.18, -0.2, 0.2, -0.2, 0.0)):  # one alone counts only up to WANDER_FWHM
        archive.apply(science(0.1 * number + 0.05, off_centre_px=px), f"{number}.fits")
        found.append((now(), archive.best(blank)[0].expected_error_m_s))
    assert found[0][1] == pytest.approx(fits.getval("0.fits", "CALSKY"))
    assert found[-1][1] == pytest.approx(0.2 * PIXEL_M_S, rel=0.15)
    archive.apply("star 0.05.fits", "again.fits", rules=SKY)
    assert len(archive.sky_offsets()) == 5
    assert [archive.best(blank, rules=Rules(as_of=time))[0].expected_error_m_s for time, _ in found] == [
        error for _, error in found
    ]
    archive.ingest(arc(HERE, 0.6, flux=lamp(1)))
    archive.flag(1, "the offsets were this arc's fault")
    assert archive.best(blank)[0].expected_error_m_s is None


def test_an_offset_counts_in_the_history_by_its_arcs_age_and_not_alone_or_by_force(opened):
    def errors():
        return [opened.best(each)[0].expected_error_m_s for each in blanks]

    blanks, wander_m_s = [science(days, air=False) for days in (0.1, 0.8)], 0.08 * 2.8 * PIXEL_M_S
    fits.setval(forced := science(0.3, 5), "DC-FLAG", value=0)
    (choice,) = opened.apply(forced, "forced.fits", rules=Rules(force=True))
    assert (choice.fit, choice.sky_m_s > 1e4) == ("contradicted", True)
    assert errors() == [None, None]
    opened.apply(science(0.4, 3), "first.fits")
    assert errors() == pytest.approx([wander_m_s] * 2, rel=0.05)
    opened.apply(science(0.41, 3), "second.fits")
    usual_m_s = fits.getval("second.fits", "CALSKY")
    assert errors() == pytest.approx([usual_m_s / 2, usual_m_s], rel=0.03)


def test_drift_lists_and_draws_the_offsets_on_the_arcs_scale(opened):
    opened.ingest(arc(HERE, 1, flux=lamp(1, 400)))
    opened.apply(science(0.25, drift_m_s=-1000), "first.fits", rules=Rules(interpolate=True))
    opened.apply(science(0.9, drift_m_s=900), "second.fits", rules=SKY)
    rows = json.loads(run("drift", "--sky", "--format", "json").stdout)
    assert [(Path(each["science"]).name, each["id"], each["source"]) for each in rows] == [
        ("star 0.25.fits", 1, "O2 B"),
        ("star 0.9.fits", 2, "O2 B"),
    ]
    assert [each["sky_m_s"] for each in rows] == pytest.approx([1100, -500], abs=200)
    assert [each["drift_m_s"] + each["sky_m_s"] for each in rows] == pytest.approx([100, 400], abs=10)
    assert (opened.sky_offsets(reference=2).drift_m_s - opened.sky_offsets().drift_m_s).tolist() == pytest.approx(
        [-400] * 2, abs=10
    )
    ranges = (Filter(since=day(0.5)), Filter(until=day(0.5)), Filter(status="flagged"), Filter(status="accepted"))
    assert [opened.sky_offsets(each).id.tolist() for each in ranges] == [[2], [1], [], [1, 2]]
    assert "star 0.9.fits" in run("drift").stdout
    assert len(json.loads(run("drift", "--format", "json").stdout)) == 2
    (drawn,) = (each for each in opened.plot_drift().axes[0].containers if each.get_label() == "sky")
    assert list(drawn.lines[0].get_ydata()) == pytest.approx([each["drift_m_s"] for each in rows])


def test_a_lamp_in_another_fibre_is_left_alone():
    Path("two.toml").write_text(
        'instrument = "TWO"\nmatch = { INSTRUME = "SIMULATED" }\n'
        'channel = [{ name = "sci", rows = "0:8", light = "{IMAGETYP}" },\n'
        '  { name = "cal", rows = "8:16", light = "ThAr" }]\n'
    )
    reading, star = ReadOptions(profiles=["two.toml"]), fits.getdata(science(0.1, off_centre_px=0.5))
    with Archive() as archive:
        archive.ingest(arc(HERE, 0, flux=np.r_[lamp(0), lamp(1)]), reading=reading)
        frame = arc(HERE, 0.1, flux=np.r_[star, lamp(2)], IMAGETYP="OBJECT")
        found = archive.best(frame, reading=reading, rules=SKY)
        assert [each.zero_point for each in found] == ["corrected by O2 B", "zero point not measured"]
        with pytest.raises(NoCalibration, match="cal: zero point not measured"):
            archive.best(frame, reading=reading, rules=SKY, channels=["cal"])


def offset(offset_m_s, error_m_s, feature="B"):
    return SkyOffset(offset_m_s, error_m_s, 10, 20, 0, "velocity", (Stretch(feature, 0, 0, 0, 1, 0, 1, 1),))


LONG, SHORT = SkyHistory(30, 5), SkyHistory(30, 1)
SPREAD = 300**0.5  # what is left of 20 m/s beyond a noise of 10


@pytest.mark.parametrize(
    ("prior", "fibre", "sky", "corrected", "parts"),
    [
        (Prior(5, 3, SHORT), None, None, False, [4, 3, (900 - 16) ** 0.5]),
        (Prior(50, 3, SHORT), None, None, False, [50]),
        # A measurement that is as sure as the prior halves its variance, and is believed by half.
        (Prior(80), None, offset(100, 80), False, [80 / 2**0.5, 50, SPREAD]),
        (Prior(80), None, offset(100, 80), True, [80 / 2**0.5, 50, SPREAD]),
        (Prior(), None, offset(100, 80), False, [80, 100, SPREAD]),
        (Prior(), None, offset(100, 80), True, [80, SPREAD]),
        # A poor one cannot hide that the spectrograph is known to be better, and a correction by it does harm.
        (Prior(5), None, offset(150, 900), False, [5, SPREAD]),
        (Prior(5), None, offset(150, 900), True, [5, 150, SPREAD]),
        (Prior(5), None, offset(2000, 80), False, [80, 1997, SPREAD]),
        (Prior(37), (24, 6), None, False, [5.92, 0.61]),
        (Prior(), (24, 6), None, False, [6]),
        (Prior(500, 300), (100, 6), None, False, [6, 75]),
        (Prior(20, 10), (3000, 5), None, False, [5, 150]),
        (Prior(5, None, LONG), None, offset(900, 200, "OH"), True, [193, 60, SPREAD, (900 - 25) ** 0.5]),
        (Prior(0, fwhm=4000), None, offset(100, 100), False, [100 / 2**0.5, 50, SPREAD]),
    ],
)
def test_the_error_budget(prior, fibre, sky, corrected, parts):
    assert total_m_s(error_terms(prior, fibre, sky, corrected)) == pytest.approx(np.linalg.norm(parts), rel=0.01)


def test_with_nothing_known_there_is_no_error_and_other_arcs_do_not_swell_a_measured_one():
    assert total_m_s(error_terms(Prior(fwhm=5000), None, None)) is None
    priors = (Prior(fwhm=4600), Prior(9000, 2280, fwhm=4600))
    assert [total_m_s(error_terms(e, None, offset(390, 70))) for e in priors] == pytest.approx([400] * 2, rel=0.12)


def test_a_correction_within_its_noise_is_warned_of_and_explain_lists_the_terms(opened):
    (choice,) = opened.best(frame := science(0.1), rules=SKY)
    assert "is within its own noise" in " ".join(choice.warnings)
    assert np.linalg.norm([each.m_s for each in choice.error_terms]) == pytest.approx(choice.expected_error_m_s)
    listed = run("best", frame, "--explain", "--zero-point", "sky").stdout.partition("Terms of the expected error")[2]
    assert [line.split()[0] for line in listed.splitlines()[1:3]] == ["drift", "offset"]
    assert f" {choice.error_terms[0].m_s:.1f} m/s" in listed


def test_the_budget_is_true_for_frames_drawn_from_its_prior():
    rng = np.random.default_rng(0)
    for has_fibre, has_air, corrected in ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 1, 1), (1, 1, 0), (1, 1, 1)):
        pulls = []
        for drift, slit, fibre_noise, air_noise in rng.normal(0, (200, 100, 30, 90), (1500, 4)):
            fibre = (drift + fibre_noise, 30) if has_fibre else None
            left = slit - drift + (fibre[0] if fibre else 0)
            sky = replace(offset(left + air_noise, 90), spread_m_s=0) if has_air else None
            usual = SkyHistory(np.hypot(100, 30 if has_fibre else 200), 40)
            stated = total_m_s(error_terms(Prior(200, 0, usual), fibre, sky, corrected))
            pulls.append((left - (sky.offset_m_s if corrected else 0)) / stated)
        assert np.std(pulls) == pytest.approx(1, abs=0.07)


def test_the_real_arces_stars_are_shifted_by_what_an_independent_fit_finds(corpus):
    with Archive() as archive:
        archive.ingest(sorted(corpus.glob("sky/arces/*.000?.ec.fits")))
        found = [archive.best(path)[0] for path in sorted(corpus.glob("sky/arces/*.002?.ec.fits"))]
    assert [(each.fit, each.sky_m_s) for each in found] == [
        ("shifted", pytest.approx(v, abs=150)) for v in (-3800, -3300)
    ]
