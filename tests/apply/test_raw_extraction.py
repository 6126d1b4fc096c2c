"""A raw frame's movement and flaws are judged, each at its limit, once its orders have been extracted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calarchive.apply.checks.result import AGREES, CONTRADICTS, DOUBTS
from calarchive.apply.raw import extract as module
from calarchive.apply.raw import flats
from calarchive.apply.raw.extract import RawArc, extracted_like_arc, why_not_like_arc
from calarchive.masters.blazes import UnusableFlat
from calarchive.masters.subtraction import Subtraction
from calarchive.reading.frame import Channel, FluxArray
from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.rows import Rows
from calarchive.solver.model import mask
from calarchive.solver.model.traces import Traces
from calarchive.solver.tracing.appearance import SPOTS
from calarchive.solver.tracing.offset import Movement

# Two orders 20 pixels apart, each 10 from their middle, with apertures of 5 pixels.
TRACES = Traces(1, (4, 6), np.array([[10.0, 0], [30, 0]]), np.full(2, 2.5), np.zeros((2, 3)), (0, 4, 0, 6))
COUNTS = Image.of(100.0 + np.arange(24).reshape(4, 6))
FLIPPED = {100: None, 118: "across", 105: "along", 123: "both"}  # by the value that comes first
STILL = Movement(0.0, 0.0, 100.0)
DARKS = [SimpleNamespace(path="near.fits"), SimpleNamespace(path="far.fits")]


def rows(*flags, flux=100.0, error=10.0, struck=0.0):
    """Make two rows of 5000 pixels. Each of `flags` is a mask value, and the number of pixels that have it."""
    bits = np.concatenate([*(np.full(count, value) for value, count in flags), np.zeros(10_000, int)])[:10_000]
    return Rows(np.full((2, 5000), flux), np.full((2, 5000), error), bits.reshape(2, -1), struck)


def raw(kind="star", axis=1, shape=(4, 6)):
    return SimpleNamespace(counts=COUNTS, pixels=np.zeros(shape), looks=SimpleNamespace(kind=kind, axis=axis))


@pytest.fixture
def extracted(monkeypatch):
    """Return a function that extracts a frame for which the solver finds what it is given."""

    def run(movement=STILL, found=None, dark=None, cards=None, arc_cards=None, flips=None, hot=0.0, **more):
        def extract(frame, traces, shift_px, **named):
            run.asked |= named | {"frame": frame, "traces": traces, "shift_px": shift_px}
            return found or rows()

        def density(_, height):
            run.asked["height"] = height
            return hot / 5

        run.asked, moves = {}, {None: movement} | (flips or {})
        monkeypatch.setattr(module, "find_movement", lambda frame, _: moves.get(FLIPPED.get(frame.data[0, 0])))
        monkeypatch.setattr(module, "extract", extract)
        monkeypatch.setattr(module, "hot_pixel_density", density)
        monkeypatch.setattr(module, "has_hot_pixels", lambda _: more.get("dark_is_hot", True))
        monkeypatch.setattr(module, "lamp_fibre", lambda *_: more.get("lamp"))
        channel = Channel("", "raw", FluxArray("0", (0, 0)), np.arange(1), more.get("light", "science"))
        traces = replace(TRACES, **more.get("traces", {}))
        arc = RawArc(traces, np.array([50, 51]), arc_cards or {}, 2.5, 1.7)
        return extracted_like_arc(channel, more.get("raw", raw()), cards or {}, arc, dark or Subtraction())

    monkeypatch.setattr(module, "level", lambda counts, *_: counts)
    monkeypatch.setattr(module, "with_bad_columns", lambda frame, _: frame)
    return run


@pytest.mark.parametrize(
    ("shape", "traces", "said"),
    [
        ((4, 6), TRACES, None),
        ((4, 7), TRACES, "7 x 4 pixels, and the arc of 6 x 4"),
        ((3, 6), TRACES, "6 x 3 pixels, and the arc of 6 x 4"),
        ((4, 6), None, "6 x 4 pixels, and the arc was not raw"),
    ],
)
def test_the_arc_must_be_a_raw_frame_of_the_same_size(shape, traces, said):
    found = why_not_like_arc(raw(shape=shape), traces)
    assert (found and (found.says, found.detail)) == (said and (CONTRADICTS, f"it is a raw frame of {said}"))


def test_the_apertures_follow_the_shift_and_the_turn(extracted):
    found = extracted(Movement(0.7, -0.004, 100))
    how = found.channel.array.extraction
    assert (found.turn_px, how.shift_px, extracted.asked["shift_px"]) == (pytest.approx(0.04), 0.7, 0.7)
    assert (how.traces.centre[0, 1], extracted.asked["traces"]) == (pytest.approx(-0.01), how.traces)
    assert (found.channel.rows.tolist(), found.warnings) == ([0, 1], ())


@pytest.mark.parametrize(("axis", "says"), [(None, DOUBTS), (1, CONTRADICTS)])
def test_orders_that_are_not_found_contradict_the_arc_only_if_the_frame_shows_any(extracted, axis, says):
    found = extracted(None, raw=raw(axis=axis))
    assert (found.evidence.says, found.turn_px, found.channel.array.extraction.shift_px) == (says, 0, 0)


@pytest.mark.parametrize(("rescaled_by", "gain"), [(None, 1.7), (2.0, None)])
def test_the_dark_is_subtracted_and_one_that_was_rescaled_discredits_the_flats_gain(extracted, rescaled_by, gain):
    extracted(dark=Subtraction(Image.of(np.full((4, 6), 30.0), unlit=True), DARKS, rescaled_by=rescaled_by))
    assert (extracted.asked["frame"].data[0, 0], extracted.asked["flats_gain"]) == (70, gain)


@pytest.mark.parametrize(
    ("shift_px", "turn_rad", "traces", "says", "detail"),
    [
        (1.5, 0, {}, AGREES, "its orders lie +1.50 px from the arc's"),
        (-1.51, 0, {}, DOUBTS, "-1.51 px from the arc's; they may have moved as far along"),
        (4.0, 0, {"slit": True}, AGREES, "+4.00 px"),
        (4.01, 0, {"slit": True}, DOUBTS, "as far along"),
        (10, 0, {}, DOUBTS, "as far along"),
        (-10.01, 0, {}, CONTRADICTS, "over half the way to the next"),
        (12, 0, {"slit": True, "half_width": np.full(2, 12.0)}, AGREES, "+12.00 px"),
        (12.01, 0, {"slit": True, "half_width": np.full(2, 12.0)}, CONTRADICTS, "over half the way"),
        (0, 0.015, {}, AGREES, "+0.00 px"),
        (0, 0.0151, {}, DOUBTS, "turned by +0.87° since the arc, which moves the lines by 0.2 px rms"),
        (0, -0.02, {}, DOUBTS, "turned by -1.15°"),
        (0, -0.0201, {}, CONTRADICTS, "turned too far"),
    ],
)
def test_a_shift_and_a_turn_are_first_doubted_and_then_refused(extracted, shift_px, turn_rad, traces, says, detail):
    evidence = extracted(Movement(shift_px, turn_rad, 100), traces=traces).evidence
    assert (evidence.says, detail in evidence.detail) == (says, True)


@pytest.mark.parametrize(
    ("flip", "name"),
    [("across", "flipped across the orders"), ("along", "mirrored along the orders"), ("both", "turned by 180°")],
)
def test_a_flip_that_explains_a_movement_is_named(extracted, flip, name):
    evidence = extracted(Movement(3, 0, 100), flips={flip: STILL}).evidence
    assert (evidence.says, evidence.detail) == (CONTRADICTS, f"its orders follow the arc's traces if it is {name}")


@pytest.mark.parametrize(
    ("own", "flipped", "slit", "is_flipped"),
    [
        ((1.5, 0), (0, 0, 100), False, False),
        ((-1.51, 0), (1.49, 0, 97.1), False, True),
        ((0, 0.001), (0, 0, 100), False, True),
        ((3, 0), (-1.5, 0, 100), False, False),
        ((3, 0), (2, 0, 100), False, False),
        ((3, 0), (0, 0.001, 100), False, False),
        ((3, 0), (0, 0, 97), False, False),
        ((3, 0), (0, 0, 50), False, False),
        ((4, 0), (0, 0, 100), True, False),
        ((4.01, 0), (3.99, 0, 100), True, True),
        ((4.01, 0), (4, 0, 100), True, False),
    ],
)
def test_a_frame_is_flipped_if_it_has_moved_and_fits_as_well_unmoved(extracted, own, flipped, slit, is_flipped):
    found = extracted(Movement(*own, 100), flips={"along": Movement(*flipped)}, traces={"slit": slit})
    assert ("mirrored" in found.evidence.detail) == is_flipped


@pytest.mark.parametrize(
    ("movement", "axis", "is_refused"),
    [
        (Movement(1.49, 0, 100), 1, False),
        (Movement(-1.5, 0, 100), 1, True),
        (Movement(2, 0, 100), 1, True),
        (Movement(0, 0.001, 100), 1, True),
        (None, 1, True),
        (STILL, 2, True),
    ],
)
def test_another_row_order_is_only_a_label_if_the_orders_lie_unmoved_along_rows(extracted, movement, axis, is_refused):
    found = extracted(movement, cards={"ROWORDER": "UP"}, arc_cards={"ROWORDER": "DOWN"}, traces={"axis": axis})
    assert (found.evidence.detail == "ROWORDER is UP, and the arc's DOWN: one of the two is flipped") == is_refused


def test_a_mirror_card_is_believed_wherever_the_orders_lie(extracted):
    evidence = extracted(cards={"ROWORDER": "UP", "FLIPSTAT": "Mirror"}, arc_cards={"ROWORDER": "DOWN"}).evidence
    assert (evidence.says, evidence.detail[:39]) == (CONTRADICTS, "FLIPSTAT is Mirror, and the arc's blank")


@pytest.mark.parametrize(
    ("flag", "most", "said"),
    [
        (mask.SATURATED, 20, "0.2% of its spectrum is saturated"),
        (mask.BAD_DARK, 20, "0.2% of its spectrum is NaN, because the dark near.fits is saturated"),
        (mask.BAD_COLUMN, 200, "2% of its spectrum is NaN for flaws"),
        (mask.NO_VALUE, 200, "2% of its spectrum is NaN for flaws"),
        (mask.SPIKE, 200, "2% of its spectrum is NaN for flaws"),
    ],
)
def test_each_flaw_is_warned_of_beyond_its_share_of_the_pixels_on_the_chip(extracted, flag, most, said):
    def warnings(*flags):
        return [each[: len(said)] for each in extracted(found=rows(*flags), dark=Subtraction(darks=DARKS)).warnings]

    assert warnings((flag, most), (mask.REPAIRED, 900)) == []
    assert warnings((flag, most + 1)) == [said]
    assert warnings((flag, most), (mask.OFF_CHIP, 100)) == [said]
    assert warnings((flag | mask.OFF_CHIP, 900)) == []


def test_a_spectrum_with_no_flux_gets_one_warning(extracted):
    found = extracted(found=rows((mask.SATURATED, 10_000), flux=np.nan), hot=0.5)
    assert found.warnings == ("none of its spectrum can be used; see the image MASK",)


def test_light_in_the_dark_is_warned_of(extracted):
    (warning,) = extracted(dark=Subtraction(darks=DARKS, leaked=0.034)).warnings
    assert warning.startswith("light has leaked into the dark near.fits, 3.4% of the star's")


def test_a_lamp_may_saturate_its_own_fibre_and_is_warned_of_only_where_none_is_expected(extracted):
    lamp, saturated = SimpleNamespace(rows=np.array([0])), rows((mask.SATURATED, 5000))
    assert extracted(found=saturated, raw=raw(SPOTS), lamp=lamp).warnings == ()
    assert extracted(raw=raw(SPOTS), light="arc").warnings == extracted(raw=raw("flat")).warnings == ()
    assert "a calibration lamp was left on" in extracted(raw=raw(SPOTS)).warnings[0]


@pytest.mark.parametrize(("flux", "height"), [(100, 30), (2000, 60)])
def test_a_hot_pixel_counts_over_three_sigma_and_three_percent_of_the_flux(extracted, flux, height):
    extracted(found=rows(flux=flux))
    assert extracted.asked["height"] == pytest.approx(height)


@pytest.mark.parametrize(
    ("given", "most", "said"),
    [
        ({}, 0.001, "0.1% of its spectrum, and no dark was subtracted; ingest"),
        ({"dark": Subtraction(objection="too warm")}, 0.001, "no dark was subtracted (too warm); ingest"),
        ({"cards": {"CALSTAT": "D"}}, 0.02, "2.0% of its spectrum, though its header says"),
        ({"cards": {"CALSTAT": "D"}, "dark_is_hot": False}, 0.02, "though its header says"),
        ({"dark": Subtraction(COUNTS, DARKS)}, 0.02, "even after subtracting the dark near.fits"),
        ({"dark": Subtraction(COUNTS, DARKS), "dark_is_hot": False}, 0.001, "even after subtracting"),
    ],
)
def test_more_hot_pixels_are_allowed_after_a_dark_that_has_any(extracted, given, most, said):
    assert extracted(hot=most, **given).warnings == extracted(hot=most / 2, **given).warnings == ()
    assert [said in each for each in extracted(hot=1.01 * most, **given).warnings] == [True]


def test_hot_pixels_touch_at_most_the_whole_spectrum_and_hide_the_warning_of_cosmic_rays(extracted):
    assert [each[:23] for each in extracted(found=rows(struck=0.5), hot=3).warnings] == ["hot pixels touch 100.0%"]


@pytest.mark.parametrize(("struck", "warnings"), [(0.012, []), (0.0121, ["cosmic rays struck 1.2%"])])
def test_many_cosmic_rays_are_warned_of(extracted, struck, warnings):
    assert [each[:23] for each in extracted(found=rows(struck=struck)).warnings] == warnings


@pytest.mark.parametrize(
    ("frame", "movement", "cause"),
    [
        (raw(), Movement(10, 0, 100), None),
        (raw(), Movement(-10.01, 0, 100), "not where the arc's are"),
        (raw(), None, "not where the arc's are"),
        (raw(shape=(4, 5)), STILL, "other chips"),
        (raw(shape=(5, 6)), STILL, "other chips"),
        (None, STILL, "other chips"),
    ],
)
def test_a_flat_must_lie_within_half_a_gap_of_the_arcs_orders(extracted, monkeypatch, frame, movement, cause):
    monkeypatch.setattr(flats, "find_movement", lambda *_: movement)
    monkeypatch.setattr(flats, "with_bad_columns", lambda frame, _: frame)
    monkeypatch.setattr(flats, "extract", lambda _, __, shift_px, line_px: rows(flux=shift_px, error=line_px))
    stored = SimpleNamespace(of=lambda _: frame)
    if cause is None:
        assert [each[0, 0] for each in flats.extract_flat(stored, TRACES, 2.5, None)] == [10, 2.5]
        return
    with pytest.raises(UnusableFlat, match=cause):
        flats.extract_flat(stored, TRACES, 2.5, None)
