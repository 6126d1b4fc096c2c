"""These tests draw orders whose width and tilt vary over the frame, and measure their apertures."""

from dataclasses import replace

import numpy as np
import pytest

from calarchive.solver.detector.image import Image
from calarchive.solver.tracing.apertures import _cutouts, apertures, centred_on_slit
from calarchive.solver.tracing.curves import TERMS, Curves
from calarchive.solver.tracing.orders import Orders
from calarchive.solver.tracing.spots import Spots


def bell(distance, fwhm):
    return np.exp2(-((2 * distance / fwhm) ** 2))


def box(distance, width):
    return np.clip(width / 2 + 0.5 - abs(distance), 0, 1)


def frame(light):
    return Image(
        np.float32(light + 50), np.float32(0), np.zeros(light.shape, np.uint8), (0, len(light), 0, len(light.T))
    )


def orders(light, heights, columns, width, lit=slice(None)):
    """Return straight orders, with a point in each of these columns on those that are lit."""
    x, y = (each.ravel() for each in np.meshgrid(np.array(columns, float), 1.0 * heights[lit]))
    curves = Curves(light.shape, np.zeros(len(TERMS)), 0.5)
    return Orders(1, curves, np.array(heights, float), Spots(x, y, np.full(len(x), 100.0)), width)


def flat(heights, widths, length=None):
    cut = box(np.arange(length or heights[-1] + 20)[:, None] - heights, np.array(widths)).sum(axis=1)
    return 1000 * np.outer(cut, np.ones(40))


def arc(rows, lines, tilt, high=13.0, wide=3.0):
    """Return the light and the orders of an arc with one line in each cell of 24 × 24 pixels.

    `tilt` is a function of u and v, which run from -1 to 1 along the frame and over the orders.
    """
    heights, columns = 12 + 24 * np.arange(rows), 12 + 24 * np.arange(lines)
    y, x = np.ogrid[: 24 * rows, : 24 * lines]
    lean = tilt(2 * columns[x // 24] / (24 * lines - 1) - 1, np.linspace(-1, 1, rows)[y // 24])
    light = 1000 * box(y % 24 - 12, high) * bell(x % 24 - 12 - lean * (y % 24 - 12), wide)
    return light, orders(light, heights, columns, high)


@pytest.mark.parametrize("lines", [1, 10])
def test_an_aperture_ends_halfway_to_the_nearer_order(lines):
    heights = np.array([20, 28, 38, 47, 58])
    light = flat(heights, 7)
    found = apertures(frame(light), orders(light, heights, range(15, 15 + lines), 7), None)
    assert found.half_width == pytest.approx([4, 4, 4.5, 4.5, 5.5], abs=0.01)


def test_a_measured_aperture_is_at_least_two_pixels_wide():
    heights = 10 + 1.5 * np.arange(5)
    light = flat(heights, 1, 30)
    assert apertures(frame(light), orders(light, heights, range(10), 1), None).half_width.tolist() == [1] * 5


@pytest.mark.parametrize(("off", "half_width"), [(1.4, 2.5 + 1.5), (-1.4, 2.5 + 1.5), (1.6, 0.8 * 8), (-1.6, 0.8 * 8)])
def test_a_point_over_three_sigma_from_its_order_is_not_among_the_25_lines_that_are_needed(off, half_width):
    heights = 20 + 20 * np.arange(5)
    light = flat(heights, 5)
    given = orders(light, heights, range(10, 15), 8)
    given.spots.y[0] += off
    assert apertures(frame(light), given, None).half_width == pytest.approx(half_width)


@pytest.mark.parametrize(("count", "degree"), [(4, 0), (5, 1), (9, 1), (10, 2), (14, 2), (15, 3), (20, 3)])
def test_the_width_is_a_smooth_function_of_the_row_with_one_more_term_for_each_five_orders(count, degree):
    heights, v = 20 + 30 * np.arange(count), np.linspace(-1, 1, count)
    light = flat(heights, 13 + np.round(2 * v + 2 * v**2 - 2 * v**3 + v**4))
    widths = 2 * (apertures(frame(light), orders(light, heights, range(10, 20), 13), None).half_width - 2.5)
    assert abs(np.diff(np.log(widths), degree + 1)).max() < 1e-9
    assert abs(np.diff(np.log(widths), degree)).min() > 1e-5


def test_orders_without_lines_get_the_width_of_the_last_that_has_some():
    heights = 20 + 30 * np.arange(7)
    light = flat(heights, [3, 3, 9, 11, 13, 3, 3])
    found = apertures(frame(light), orders(light, heights, range(10, 20), 11, slice(2, 5)), None)
    assert found.half_width == pytest.approx([7, 7, 7, 8, 9, 9, 9], abs=0.15)


@pytest.mark.parametrize(("share", "width"), [(0.24, 9), (0.5, 10), (0.76, 11)])
def test_a_row_at_half_the_height_adds_half_a_pixel_to_the_width(share, width):
    heights = 20 + 30 * np.arange(3)
    light = share * flat(heights, 11) + (1 - share) * flat(heights, 9)
    found = apertures(frame(light), orders(light, heights, range(10, 20), 9), None)
    assert found.half_width == pytest.approx(width / 2 + 2.5)


@pytest.mark.parametrize("usual", [2.2, 9])
def test_the_height_is_taken_near_the_trace_and_a_brighter_neighbour_is_left_out(usual):
    heights = np.array([20, 34, 48, 90])
    light = flat(heights, 5) + 9 * flat(heights[1:3], 5, 110)
    found = apertures(frame(light), orders(light, heights, range(5, 35), usual, slice(0, 1)), None)
    assert found.half_width[0] == pytest.approx(2.5 + 1.5)


def test_a_continuum_under_an_arc_s_lines_and_one_dead_column_do_not_widen_them():
    light, given = arc(3, 9, lambda u, v: 0 * u, high=5)
    light = light + 3 * flat(given.heights, 13, 72)[:, :1]
    light[:, 8::24] = 0
    assert apertures(frame(light), given, 3).half_width == pytest.approx(2.5 + 1.5, abs=0.01)


def test_only_the_900_strongest_lines_are_measured():
    heights = np.array([20, 50])
    light = np.c_[flat(heights, 9), flat(heights, 5)]
    given = orders(light, heights, [20] * 1000 + [60] * 450, 7)
    given.spots.snr[given.spots.x == 60] = 150
    assert apertures(frame(light), given, None).half_width == pytest.approx(2.5 + 1.5)


def surface(u, v):
    return 0.1 + 0.08 * u - 0.12 * v + 0.06 * u * v + 0.09 * v**2 - 0.05 * (1.5 * u**2 - 0.5)


def test_the_tilt_is_a_quadratic_surface_over_the_frame():
    light, given = arc(7, 29, surface)
    v = np.linspace(-1, 1, 7)
    expected = np.c_[0.1 - 0.12 * v + 0.09 * v**2, 0.08 + 0.06 * v, np.full(7, -0.05)]
    assert apertures(frame(light), given, 5).tilt == pytest.approx(expected, rel=0.12)


def test_with_200_lines_the_tilt_only_slopes_along_the_orders():
    light, given = arc(8, 25, lambda u, v: 0.1 + 0.08 * u + 0.02 * v)
    tilt = apertures(frame(light), given, 5).tilt
    assert tilt[:, :2] == pytest.approx(np.tile([0.1, 0.08], (8, 1)), rel=0.12)
    assert not np.ptp(tilt, axis=0).any() and not tilt[:, 2].any()


def test_orders_without_lines_get_the_tilt_of_the_last_that_has_some():
    light, given = arc(7, 42, lambda u, v: 0.3 * v + 0 * u)
    given = replace(given, spots=given.spots[abs(given.spots.y - 84) < 60])
    tilt = apertures(frame(light), given, 5).tilt[:, 0]
    assert tilt == pytest.approx([-0.2, -0.2, -0.1, 0, 0.1, 0.2, 0.2], rel=0.12, abs=1e-3)


@pytest.mark.parametrize(("tilt", "found"), [(0.56, 0.56), (-0.56, -0.56), (0.7, 0.6), (-0.7, -0.6)])
def test_a_tilt_is_measured_up_to_six_in_ten_and_is_not_counted_in_a_line_s_width(tilt, found):
    light, given = arc(3, 9, lambda u, v: tilt + 0 * u, high=11)
    made = apertures(frame(light), given, 3 + 8 * abs(tilt))
    assert made.slit and made.tilt[:, 0] == pytest.approx(found, rel=0.12) and abs(made.tilt).max() < 0.601


@pytest.mark.parametrize("high", [9, 17, 21])
def test_the_tilt_does_not_depend_on_the_slit_s_length_or_on_a_continuum(high):
    light, given = arc(3, 9, lambda u, v: 0.2 + 0 * u, high=high)
    light = light + 20 * flat(given.heights, high, 72)[:, :1]
    assert apertures(frame(light), given, 3 + 0.2 * high).tilt[:, 0] == pytest.approx(0.2, rel=0.08)


@pytest.mark.parametrize(("off", "counts"), [(-9, True), (9, True), (-10, False), (10, False)])
def test_light_that_is_wholly_outside_the_aperture_does_not_tilt_the_lines(off, counts):
    light, given = arc(3, 9, lambda u, v: 0.1 + 0 * u, high=13.5)  # the aperture ends 9.25 pixels from the trace
    clean = apertures(frame(light), given, 4).tilt
    light[12 + off :: 24, 14::24] += 700
    assert np.allclose(apertures(frame(light), given, 4).tilt, clean, atol=1e-6) != counts


@pytest.mark.parametrize(("high", "is_slit"), [(3, False), (4, True)])
def test_a_line_counts_as_at_least_two_pixels_wide_when_it_is_judged_a_slit(high, is_slit):
    light, given = arc(3, 9, lambda u, v: 0 * u, high=high, wide=1)
    assert apertures(frame(light), given, 1).slit is is_slit


def test_a_cutout_is_centred_on_the_nearest_pixel_and_repeats_the_frame_s_edge():
    y, x = np.indices((20, 30))
    cuts, across = _cutouts(frame(100.0 * y + x - 50), np.array([0.2, 18.6]), np.array([28.4, 1.6]), 2, 2)
    assert across == pytest.approx(np.arange(-2, 3) + np.array([[-0.2], [0.4]]))
    assert (cuts[:, :, 0] // 100).tolist() == [[0, 0, 0, 1, 2], [17, 18, 19, 19, 19]]
    assert (cuts[:, 0] % 100).tolist() == [[24, 25, 26, 27, 28, 29, 29, 29, 29], [0, 0, 0, 1, 2, 3, 4, 5, 6]]


@pytest.mark.parametrize(("share", "moved"), [(0.19, 0), (0.5, 0.55), (0.81, 1), (3, 1)])
def test_the_faint_end_of_a_slit_counts_from_a_fifth_of_its_light_and_fully_from_four_fifths(share, moved):
    light, given = arc(3, 4, lambda u, v: 0 * u, high=9)
    light[17::24] = light[18::24] = share * light[12::24]
    light = light + 5000 * (np.arange(72) % 24 < 10)[:, None]
    assert centred_on_slit(frame(light), given, 3).heights == pytest.approx(given.heights + moved, abs=1e-3)


@pytest.mark.parametrize(
    ("width", "row", "moved"), [(9, 9, 0.9), (9, -9, -0.9), (9, 10, 0), (14, -11, -1.1), (7.5, 8, 0), (8, 8, 0.8)]
)
def test_a_slit_s_ends_are_looked_for_within_its_width_of_the_trace(width, row, moved):
    light, given = arc(3, 4, lambda u, v: 0 * u, high=9)
    light[12 + row :: 24] = light[12::24]
    found = centred_on_slit(frame(light), replace(given, width=width), 3)
    assert found.spots.y - given.spots.y == pytest.approx(moved, abs=1e-3)


def test_a_slit_s_ends_are_not_looked_for_past_halfway_to_the_nearer_order():
    heights = np.array([20, 32, 48, 62])
    light = flat(heights, 9) * bell(np.arange(40) - 20, 3)
    given = orders(light, heights, [20] * 4, 14)
    assert centred_on_slit(frame(light), given, 3).spots.y == pytest.approx(given.spots.y)


@pytest.mark.parametrize(("off", "left"), [(1.4, 0), (-1.4, 0), (1.6, 1.6), (-1.6, -1.6)])
def test_a_point_over_three_sigma_from_its_order_is_not_moved_onto_the_slit(off, left):
    light, given = arc(3, 4, lambda u, v: 0 * u, high=9)
    given.spots.y[0] += off
    assert centred_on_slit(frame(light), given, 3).spots.y[0] == pytest.approx(12 + left, abs=1e-3)
