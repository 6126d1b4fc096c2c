"""These tests draw spots and stripes of known place, size and tilt, and measure them again."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.model.result import Check, SolveError
from calarchive.solver.model.traces import Traces
from calarchive.solver.raw import shows_orders, solve_raw, trace_flat
from calarchive.solver.tracing.apertures import apertures, centred_on_slit
from calarchive.solver.tracing.appearance import Appearance, appearance, stripes_of, without_spikes
from calarchive.solver.tracing.curves import TERMS, Curves
from calarchive.solver.tracing.fibres import fibre_of_rows, shows_only_lines
from calarchive.solver.tracing.offset import Movement, find_movement
from calarchive.solver.tracing.orders import Orders
from calarchive.solver.tracing.spots import Spots, binned, find_crests, find_spots

SHAPE = 180, 240
Y, X = np.indices(SHAPE)
HEIGHTS = 15.3 + 30 * np.arange(6)
LINE_Y = np.repeat(HEIGHTS, 8)
LINE_X = np.tile(16.2 + 28 * np.arange(8), 6) + np.random.default_rng(9).uniform(0, 10, 48)


def bell(distance, fwhm):
    return np.exp2(-((2 * distance / fwhm) ** 2))


def noisy(light, lit=None):
    return Image.of(light + np.random.default_rng(10).normal(100, 1, light.shape), lit=lit, unlit=True)


def lines(high=3.0, wide=3.0, tilt=0.0, slit=False):
    """Return the light of an arc. The image of a slit has a flat top, and any other line is a Gaussian."""
    light = np.zeros(SHAPE)
    for y, x in zip(LINE_Y, LINE_X, strict=True):
        near = slice(int(y) - 14, int(y) + 15), slice(int(x) - 15, int(x) + 15)
        dy, dx = Y[near] - y, X[near] - x
        across = np.clip(high / 2 + 0.5 - abs(dy), 0, 1) if slit else bell(dy, high)
        light[near] += 1000 * across * bell(dx - tilt * dy, wide)
    return light


def stripes(heights=HEIGHTS, fwhm=4.0, turn=0.0):
    return 1000 * sum(bell(Y - height - turn * (X - 119.5), fwhm) for height in heights)


def orders(width, count=48, off=0.0):
    spots = Spots(LINE_X, LINE_Y + off, np.full(48, 100.0))[np.arange(count)]
    return Orders(1, Curves(SHAPE, np.zeros(len(TERMS)), 0.16 * width), HEIGHTS + off, spots, width)


def traces(heights=HEIGHTS):
    count = len(heights)
    centre = np.c_[heights, np.zeros((count, 6))]
    return Traces(1, SHAPE, centre, np.full(count, 3.0), np.zeros((count, 3)), (0, 180, 0, 240))


def test_blocks_are_averaged_and_incomplete_ones_dropped():
    image = np.arange(35.0).reshape(5, 7)
    assert binned(image, 2, 3).tolist() == [[4.5, 7.5], [18.5, 21.5]]
    assert binned(image, 1, 2)[0].tolist() == [0.5, 2.5, 4.5]


@pytest.mark.parametrize("size", [(3, 3), (6, 3), (3, 6)])
def test_spots_are_found_at_their_places_in_the_whole_frame(size):
    spots = find_spots(noisy(np.tile(lines(*size), (3, 3)), lit=(3, 540, 5, 720)), size)
    miss = np.hypot(spots.x[:, None] % 240 - LINE_X, spots.y[:, None] % 180 - LINE_Y)
    assert (miss < 0.1).sum(axis=0).tolist() == [9] * 48 and len(spots) < 9 * 48 + 10


def test_a_hot_pixel_a_hot_column_and_a_masked_line_are_no_spots():
    light = lines()
    light[60, 100] += 3000
    light[:, 8] += 3000
    frame = noisy(light)
    frame.mask[15, round(LINE_X[0])] = 1
    spots = find_spots(frame, (3, 3))
    assert (spots.snr > 10).sum() == 47


def test_crests_are_found_all_along_each_stripe():
    spots = find_crests(noisy(stripes(turn=0.02), lit=(4, 180, 10, 240)), 4)
    spots = spots[spots.snr > 20]
    miss = abs((spots.y - 0.02 * (spots.x - 119.5))[:, None] - HEIGHTS)
    assert miss.min(axis=1).max() < 0.04 and len(set((miss < 1).sum(axis=0))) == 1
    assert spots.x.min() < 15 and spots.x.max() > 235
    assert len(find_crests(noisy(0 * Y), 4)) < 3


@pytest.mark.parametrize(("fwhm", "half_width"), [(3, 1.5 + 1.5), (6, 3 + 1.8), (10, 5 + 2.5)])
def test_an_aperture_reaches_a_bounded_way_past_the_half_maximum(fwhm, half_width):
    found = apertures(noisy(stripes(fwhm=fwhm)), orders(fwhm), None)
    assert found.half_width == pytest.approx(half_width, abs=0.12)
    assert not found.slit and not found.tilt.any()


@pytest.mark.parametrize(("count", "width", "half_width"), [(24, 10, 8), (24, 20, 15), (25, 10, 3 + 1.8)])
def test_with_few_lines_an_aperture_goes_by_the_usual_width_and_the_room(count, width, half_width):
    assert apertures(noisy(lines(6)), orders(width, count), 3).half_width == pytest.approx(half_width, abs=0.15)


@pytest.mark.parametrize("tilt", [0, 0.11, -0.4])
def test_the_tilt_of_a_slit_is_measured(tilt):
    found = apertures(noisy(lines(14, tilt=tilt, slit=True)), orders(14), 3 + 14 * abs(tilt))
    assert found.slit and found.along_rows(found.tilt) == pytest.approx(tilt, abs=0.015)


@pytest.mark.parametrize(("high", "is_slit"), [(6.0, False), (6.8, True)])
def test_only_a_line_that_is_much_higher_than_wide_is_a_slit(high, is_slit):
    found = apertures(noisy(lines(high, 4)), orders(high), 4)
    assert found.slit == found.tilt.any() == is_slit


@pytest.mark.parametrize("off", [-2.0, 1.5])
def test_an_order_is_put_midway_between_the_ends_of_an_unevenly_lit_slit(off):
    light = lines(14, slit=True) * (1 + 0.02 * (Y % 30 - 15))
    assert centred_on_slit(noisy(light), orders(14, off=off), 3).heights == pytest.approx(HEIGHTS, abs=0.25)


@pytest.mark.parametrize(("shift_px", "turn"), [(0, 0), (2.2, 0), (-7.35, 0), (1.3, 0.012), (0, -0.018)])
def test_the_shift_and_the_turn_of_the_orders_are_measured(shift_px, turn):
    moved = find_movement(noisy(stripes(HEIGHTS + shift_px, turn=turn), lit=(2, 180, 6, 240)), traces())
    assert moved.shift_px == pytest.approx(shift_px, abs=0.15)
    assert moved.turn_rad == pytest.approx(turn, abs=1.5e-3 * bool(turn))


def test_of_shifts_that_fit_nearly_as_well_the_smallest_is_taken():
    heights = 20.0 + 12 * np.arange(12)
    assert find_movement(noisy(stripes(heights + 10)), traces(heights)).shift_px == pytest.approx(-2, abs=0.2)


def test_orders_that_are_unevenly_spaced_are_followed_over_more_than_a_gap():
    heights = np.array([20.0, 33, 52, 77, 108])
    assert find_movement(noisy(stripes(heights + 45)), traces(heights)).shift_px == pytest.approx(45, abs=0.3)


@pytest.mark.parametrize(("peak", "is_seen"), [(0, False), (1, True)])
def test_orders_as_faint_as_the_noise_of_a_pixel_are_seen_and_noise_is_not(peak, is_seen):
    wide = replace(traces(), shape=(180, 720), lit=(0, 180, 0, 720))
    assert (find_movement(noisy(np.tile(stripes() * peak / 1000, 3)), wide) is not None) == is_seen


def test_a_movement_turns_a_copy_of_the_traces_about_their_middle():
    before = traces()
    turned = Movement(3.0, 0.01, 1.0).applied_to(before)
    assert turned.on_chip() == pytest.approx(HEIGHTS[:, None] + 0.01 * (X[0] - 119.5))
    assert not before.centre[:, 1].any()


@pytest.mark.parametrize(("size", "axis"), [((3, 3), None), ((9, 3), 1), ((3, 9), 2), ((5, 3), None)])
def test_spots_over_twice_as_long_as_wide_give_the_direction_of_dispersion(size, axis):
    looks = appearance(noisy(lines(*size)))
    assert (looks.kind, looks.axis, looks.with_stripes) == ("spots", axis, False)
    assert looks.size == pytest.approx(size, abs=1)


def test_a_frame_with_a_lamp_and_a_star_has_spots_and_stripes():
    looks = appearance(noisy(lines() * (Y < 120) + stripes(HEIGHTS[4:])))
    assert looks.kind == "spots" and looks.with_stripes


@pytest.mark.parametrize(("rms", "kind", "axis"), [(0.016, "flat", 2), (0.025, "star", 1)])
def test_stripes_with_fine_structure_are_a_star_s(rms, kind, axis):
    light = stripes() * (1 + rms * np.sqrt(2) * np.sin(X))
    assert appearance(noisy(light if axis == 1 else light.T)) == Appearance(kind, (4, 4), axis)


@pytest.mark.parametrize(
    ("gaps", "kind"),
    [
        ([30], "long-slit spectrum"),
        ([30, 37], "flat"),
        ([30, 40], "long-slit spectrum"),
        ([12, 35, 12, 35], "flat"),
    ],
)
def test_orders_are_three_or_more_stripes_at_regular_gaps(gaps, kind):
    assert stripes_of(noisy(stripes(np.cumsum([40, *gaps])))).kind == kind


def test_stripes_too_faint_to_see_singly_are_a_star_s():
    looks = appearance(noisy(stripes().T / 500))
    assert (looks.kind, looks.axis) == ("star", 2)


@pytest.mark.parametrize(("count", "height", "kind"), [(10, 12, "dark"), (9, 12, "bias"), (30, 5, "bias")])
def test_a_dark_has_over_two_hot_pixels_in_a_thousand(count, height, kind):
    light = np.zeros(SHAPE)
    light[6 * np.arange(count), 6 * np.arange(count)] = height  # among the 4800 that are every third each way
    assert appearance(noisy(light)).kind == kind


@pytest.mark.parametrize(
    ("bright", "left"), [(np.s_[3, 3], 0), (np.s_[:, 3], 0), (np.s_[3, :], 0), (np.s_[2:4, 3:5], 4)]
)
def test_only_what_is_two_pixels_wide_each_way_is_no_spike(bright, left):
    image = np.zeros((7, 8))
    image[bright] = 1
    assert np.array_equal(without_spikes(image), image[1:-1, 1:-1] * bool(left))


def test_a_flat_is_traced_along_the_axis_of_its_stripes():
    found = trace_flat(noisy(stripes(turn=0.03).T))
    assert found.axis == 2 and found.amplifiers == ()
    assert found.on_chip() == pytest.approx(HEIGHTS[:, None] + 0.03 * (X[0] - 119.5), abs=0.05)


@pytest.mark.parametrize(("kind", "count"), [("spots", 6), ("bias", 0)])
def test_a_flat_is_looked_at_again_only_if_it_was_taken_for_spots(kind, count):
    flat = noisy(stripes())
    assert len(trace_flat(flat, seen=(flat, Appearance(kind))) or ()) == count


def test_a_refused_arc_is_tried_on_the_flat_s_orders_and_then_on_its_own_and_keeps_the_last_refusal():
    rows = []

    def refuse(flux):
        rows.append(len(flux))
        raise SolveError("lines", f"try {len(rows)}", "")

    arc, flat = noisy(np.pad(np.tile(lines(), 2), ((0, 30), (0, 0)))), traces(np.r_[HEIGHTS, 195.3])
    made = solve_raw(arc, Appearance("spots"), replace(flat, shape=(210, 480), lit=(0, 210, 0, 480)), refuse)
    assert rows == [7, 6] and made.answer.cause == "try 2"
    # Each order has sixteen Gaussian lines, of height 1000 and FWHM 3 each way.
    assert made.rows.flux.sum(axis=1) == pytest.approx(16 * 1000 * 9 * np.pi / (4 * np.log(2)), rel=0.03)
    assert solve_raw(noisy(0 * Y), Appearance("spots"), None, refuse) is None


@pytest.mark.parametrize(("sigma", "count"), [(13.9, 5), (14.0, 6)])
def test_a_refusal_that_is_far_above_chance_numbers_the_rows_and_a_missing_order_is_added(sigma, count):
    solution = SimpleNamespace(orders=np.array([505, 504, 502, 501, 500]), calibrated=np.ones(5, bool))
    solution.as_presumed = lambda: solution
    attempt = SimpleNamespace(solution=solution, check=lambda name: Check(name, sigma, 20, True))

    def refuse(_):
        raise SolveError("quality", "", "", attempt=attempt)

    made = solve_raw(noisy(np.tile(lines() * (Y // 30 != 2), 2)), Appearance("spots"), None, refuse)
    assert made.traces.centre[:, 0] == pytest.approx(HEIGHTS if count == 6 else np.delete(HEIGHTS, 2), abs=0.05)


def test_an_arc_s_spots_lie_on_orders_and_a_star_field_s_do_not():
    field, looks = np.zeros(SHAPE), Appearance("spots")
    for y, x in np.random.default_rng(0).uniform(8, 172, (70, 2)):
        field += 1000 * np.outer(bell(Y[:, 0] - y, 3), bell(X[0] - x, 3))
    assert shows_orders(noisy(lines().T), looks)
    assert not shows_orders(noisy(field), looks)


@pytest.mark.parametrize(
    ("numbers", "fibres"),
    [
        ([0, 0], [0, 0]),
        ([9, 8, 8, 7], [0, 0, 0, 0]),
        ([0, 9, 9, 8, 8, 0, 7, 7], [1, 0, 1, 0, 1, 1, 0, 1]),
        ([9, 8, 8, 8, 7, 7, 7, 6, 6, 6, 5], [2, 0, 1, 2, 0, 1, 2, 0, 1, 2, 0]),
    ],
)
def test_a_row_s_fibre_is_counted_from_the_nearest_whole_order(numbers, fibres):
    assert fibre_of_rows(np.array(numbers)).tolist() == fibres


@pytest.mark.parametrize(
    ("continuum", "error", "pixels", "is_lamp"),
    [
        (99, 1, 7, True),
        (101, 1, 7, False),
        (0, 99, 7, True),
        (0, 101, 7, False),
        (0, 1, 4, False),
        (0, np.nan, 7, False),
    ],
)
def test_a_lamp_s_lines_stand_ten_times_over_its_continuum_and_its_noise(continuum, error, pixels, is_lamp):
    flux = np.r_[np.full(pixels, 1000.0), np.full(1000 - pixels, continuum), np.nan]
    assert shows_only_lines(flux, np.full(1001, error)) is is_lamp


def test_noise_shows_no_orders_even_on_a_narrow_frame():
    frames = (Image.of(np.random.default_rng(seed).normal(100, 1, SHAPE), unlit=True) for seed in range(10))
    assert [find_movement(each, traces()) for each in frames] == [None] * 10
