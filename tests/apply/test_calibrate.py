"""A channel's calibration combines its arcs, their checks, its drift and its zero point, or says why it is refused."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import C_M_S, day

from calarchive import NoCalibration, ReadOptions, Rules
from calarchive.apply import calibrate as module
from calarchive.apply.checks.result import CONFIRMS, CONTRADICTS, DOUBTS, CheckResult
from calarchive.apply.choice import Candidate, Choice
from calarchive.apply.inputs import Selection
from calarchive.apply.reference import DriftNotMeasured
from calarchive.apply.request import Request
from calarchive.reading.frame import Channel, Extraction, FluxArray, Frame
from calarchive.store.rows import Inputs, Needs

WAVE = np.array([[6000.0], [5900.0], [5800.0]]) + np.arange(40.0)
CANDIDATES = tuple(Candidate(n, "", day(0), "accepted", 0, said) for n, said in ((7, "chosen"), (8, "further away")))
CHOICE = Choice(id=7, file="", setup="", observed_at=day(0), age_hours=0, expected_error_m_s=1, candidates=CANDIDATES)
SKY = SimpleNamespace(corrected=lambda wavelengths: wavelengths - 0.5)
ONES = np.ones(WAVE.shape)


def arc(*evidence, wavelengths=WAVE, error=0.01, orders=(50, 51, 52), withheld=False):
    """Make an arc together with what its comparison with the frame finds."""
    found = {"evidence": evidence, "wavelengths": wavelengths, "orders": orders and np.array(orders)}
    return SimpleNamespace(**found, errors=lambda: error * ONES, orders_withheld=withheld)


def against(witness="geometry", detail="it is wider"):
    return CheckResult(witness, CONTRADICTS, detail, f"mend the {witness}")


def materials(*arcs, name="", light="science", weight=0.0, other_fibre=None, sky=None, reference=None, **array):
    channel = Channel(name, "", FluxArray("1", WAVE.shape, **array), np.arange(3), light)
    selection = Selection(Needs("SIM", reference), replace(CHOICE, second_weight=weight, setup=name), Inputs(7))
    about = {"other_fibre": other_fibre, "history": sky, "references": []}
    return SimpleNamespace(channel=channel, selection=selection, arcs=arcs or [arc()], **about)


@pytest.fixture
def calibrate(monkeypatch):
    def calibrated(*each, setup=None, failure=None, beside=(), **rules):
        channels = [own.channel for own in each]
        frame = Frame(Path("star.fits"), "", None, "SIM", day(0), (*channels, *beside))
        science = SimpleNamespace(frame=frame, file=None, request=Request(ReadOptions(), setup), warnings=())
        gathered = SimpleNamespace(failure=failure, materials=each, channels=channels)
        return module.calibrate(None, science, gathered, Rules(**rules))

    monkeypatch.setattr(module, "compare", lambda *given, overlaps: given[3])
    monkeypatch.setattr(module, "with_zero_point", lambda _, __, choice, sky, *___: (choice, sky))
    return calibrated


def refusal(calibrate, *each, **options):
    with pytest.raises(NoCalibration) as raised:
        calibrate(*each, **options)
    return raised.value


@pytest.mark.parametrize(("withheld", "orders"), [(False, [50, 51, 52]), (True, [0, 0, 0])])
def test_one_arc_gives_its_own_wavelengths_and_its_order_numbers_unless_they_are_withheld(calibrate, withheld, orders):
    (made,) = calibrate(materials(arc(withheld=withheld)))
    np.testing.assert_array_equal(made.wavelengths, WAVE)
    assert (made.orders.tolist(), made.numbering.tolist()) == (orders, [50, 51, 52])
    assert (made.choice.warnings, made.choice.snr, made.turn_m_s) == ((), None, 0)


def test_two_arcs_are_interpolated_and_the_second_gives_the_errors_only_where_the_first_has_none(calibrate):
    first = arc(wavelengths=WAVE * [[1], [1], [np.nan]])
    (made,) = calibrate(materials(first, arc(wavelengths=WAVE * (1 + 4e-6), error=0.03, withheld=True), weight=0.25))
    np.testing.assert_allclose(made.wavelengths, WAVE * (1 + 1e-6), rtol=1e-10)
    assert (made.errors()[:, 0].tolist(), made.orders_withheld) == ([0.01, 0.01, 0.03], False)


def test_only_the_first_arc_is_tried_on_the_overlaps(calibrate, monkeypatch):
    asked = []
    monkeypatch.setattr(module, "compare", lambda *given, overlaps: asked.append(overlaps) or given[3])
    calibrate(materials(arc(), arc()))
    assert asked == [True, False]


def test_the_second_arc_can_only_contradict(calibrate):
    others = (CheckResult("wavelengths", says, says) for says in (CONFIRMS, DOUBTS))
    (made,) = calibrate(materials(arc(), arc(*others)))
    assert (made.choice.fit, made.choice.evidence) == ("not checked", ())
    assert "it is wider" in str(refusal(calibrate, materials(arc(), arc(against()))))


def test_a_refusal_gives_every_contradiction_and_the_first_ones_cure(calibrate):
    evidence = CheckResult("sky", CONFIRMS, "a"), against(), CheckResult("sky", DOUBTS, "b"), against("settings", "c")
    error = refusal(calibrate, materials(arc(*evidence), name="RED"))
    assert str(error) == (
        "star.fits: RED: solution 7 is contradicted: it is wider; c; mend the geometry; "
        "--force uses the arc all the same"
    )
    assert [each.verdict for each in error.candidates] == ["contradicted by the frame's geometry", "further away"]


def test_force_turns_a_contradiction_into_a_warning_like_a_doubt(calibrate):
    evidence = CheckResult("sky", DOUBTS, "it is odd"), against(), CheckResult("sky", CONFIRMS, "it fits")
    (made,) = calibrate(materials(arc(*evidence)), force=True)
    assert (made.choice.fit, made.choice.warnings) == (
        "contradicted",
        ("used by force, though it is wider", "it is odd"),
    )


@pytest.mark.parametrize(
    "arcs",
    [
        [arc(against(), wavelengths=None)],
        [arc(), arc(against(), wavelengths=None)],
        [arc(against(), wavelengths=None), arc()],
    ],
)
def test_an_arc_that_cannot_be_laid_on_the_frame_cannot_be_forced(calibrate, arcs):
    said = str(refusal(calibrate, materials(*arcs), force=True))
    assert said == "star.fits: solution 7 is contradicted: it is wider; mend the geometry"


def test_naming_the_setup_overrules_the_setting_cards_and_no_other_check(calibrate):
    confirmed = CheckResult("settings", CONFIRMS, "")
    (made,) = calibrate(materials(arc(against("settings", "another slit"), confirmed)), setup="SIM")
    assert (made.choice.fit, made.choice.warnings) == ("confirmed", ("another slit",))
    for witness, setup in (("settings", None), ("geometry", "SIM"), ("wavelengths", "SIM")):
        assert witness in str(refusal(calibrate, materials(arc(against(witness))), setup=setup))


def test_an_arc_from_another_hdu_is_warned_of_unless_the_setup_was_named(calibrate):
    own = materials(other_fibre="2")
    assert calibrate(own)[0].choice.warnings == (
        "the arcs were read from HDU 2; if 1 is another fibre, ingest them with --hdu 1",
    )
    assert calibrate(own, setup="SIM")[0].choice.warnings == ()


def test_the_refusals_of_all_channels_are_joined_and_the_other_choices_are_kept(calibrate):
    failure = NoCalibration("no arc for A", CANDIDATES[1:])
    error = refusal(calibrate, materials(arc(against()), name="B"), materials(name="C"), failure=failure)
    assert str(error).startswith("no arc for A; star.fits: B: solution 7")
    assert ([each.id for each in error.candidates], [each.setup for each in error.found]) == ([8, 7, 8], ["C"])


def test_only_rows_with_no_wavelength_at_all_are_warned_of(calibrate):
    holed = WAVE.copy()
    holed[0, 1:] = holed[2] = np.nan
    (made,) = calibrate(materials(arc(wavelengths=holed)))
    assert made.choice.warnings == ("WAVE is NaN in rows [2]: the arc does not calibrate them",)


@pytest.mark.parametrize(
    ("reference", "simultaneous", "drift_m_s"), [("B", True, 30), ("B", False, None), (None, True, None)]
)
def test_the_reference_fibres_drift_is_applied_as_a_velocity(
    calibrate, monkeypatch, reference, simultaneous, drift_m_s
):
    monkeypatch.setattr(module, "drift_since_arcs", lambda *_: (30.0, 2.0))
    lamp = materials(name="B", light="arc", flux=ONES).channel
    (made,) = calibrate(materials(reference=reference), beside=[lamp], simultaneous=simultaneous)
    assert (made.choice.drift_m_s, made.choice.drift_err_m_s) == (drift_m_s, drift_m_s and 2)
    np.testing.assert_allclose(C_M_S * (made.wavelengths / WAVE - 1), drift_m_s or 0, atol=1e-6)


def test_a_drift_that_cannot_be_measured_is_warned_of(calibrate, monkeypatch):
    def drift(*_):
        raise DriftNotMeasured("its lines are lost")

    monkeypatch.setattr(module, "drift_since_arcs", drift)
    (made,) = calibrate(materials(reference="B"), beside=[materials(name="B", light="arc", flux=ONES).channel])
    assert (made.choice.drift_m_s, made.choice.warnings) == (None, ("the drift in B was not used: its lines are lost",))


def test_a_raw_frames_lamp_rows_count_neither_for_the_sky_nor_for_the_snr(calibrate, monkeypatch):
    shown = []
    monkeypatch.setattr(module, "lamp_fibre", lambda channel, _: replace(channel, rows=np.array([0, 2])))
    monkeypatch.setattr(module, "with_zero_point", lambda _, wave, choice, *__: shown.append(wave) or (choice, None))
    own = materials(flux=ONES * [[900], [20], [900]], error=ONES, extraction=Extraction(None))
    (made,) = calibrate(own, simultaneous=False)
    assert (made.lamp_rows, made.choice.snr) == ((0, 2), 20)
    np.testing.assert_array_equal([shown[0], made.wavelengths], [WAVE * [[np.nan], [1], [np.nan]], WAVE])


@pytest.mark.parametrize(("zero_point", "change"), [("arc", 0), ("sky", -0.5)])
def test_the_skys_offset_is_always_kept_but_taken_out_only_on_request(calibrate, zero_point, change):
    (made,) = calibrate(materials(sky=SKY), zero_point=zero_point)
    assert (made.sky, made.wavelengths[0, 0]) == (SKY, 6000 + change)


def test_a_lamp_beside_a_star_needs_no_sky_but_a_lamp_alone_or_a_second_star_does(calibrate):
    star, lamp = materials(name="A", sky=SKY), materials(name="B", light="arc")
    assert [each.wavelengths[0, 0] for each in calibrate(star, lamp, zero_point="sky")] == [5999.5, 6000]
    alone = str(refusal(calibrate, materials(light="arc"), zero_point="sky"))
    assert alone.startswith("star.fits: zero point not measured: ")
    assert alone.endswith("; leave out --zero-point sky")
    second = str(refusal(calibrate, star, materials(name="C"), zero_point="sky"))
    assert second.startswith("star.fits: C: zero point not measured: ")
    assert second.endswith(", or name the other channels with --channel")


def snr(calibrate, flux, error=None, **more):
    own = materials(flux=flux, error=error, **more)
    own.channel = replace(own.channel, array=replace(own.channel.array, shape=flux.shape))
    return calibrate(own)[0].choice.snr


def test_the_snr_is_that_of_the_median_order_in_its_middle_half(calibrate):
    flux = np.arange(40.0) * [[1], [10], [1000]]  # pixels 10 to 29 have a median of 19.5
    assert snr(calibrate, flux, 7 * ONES) == 27.9
    assert snr(calibrate, flux, 7 * ONES, light="arc") is None


@pytest.mark.parametrize("filler", [0, np.nan, np.inf])
def test_padding_does_not_count_toward_the_snr_but_negative_flux_does(calibrate, filler):
    flux = np.full(WAVE.shape, filler, float)
    flux[:, 20:25] = [-4, -2, 1, 2, 8]
    assert snr(calibrate, flux, ONES / 4) == 4


@pytest.mark.parametrize("error", [0, -1])
def test_there_is_no_snr_without_noise(calibrate, error):
    assert snr(calibrate, ONES, error * ONES) is None


def test_without_errors_the_noise_is_measured_past_a_slope_and_a_correlation_of_neighbours(calibrate):
    noise = np.random.default_rng(0).normal(0, 2 / np.sqrt(2), (3, 40_001))
    flux = np.linspace(-79_800, 80_200, 40_000) + noise[:, 1:] + noise[:, :-1]
    assert snr(calibrate, flux) == pytest.approx(100, rel=0.025)
