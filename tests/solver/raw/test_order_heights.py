"""These tests check how the points on an order are weighted, and which orders a flat or a solution may add."""

import numpy as np
import pytest

from calarchive.solver.model.traces import Traces
from calarchive.solver.tracing.curves import TERMS, Curves
from calarchive.solver.tracing.orders import Orders, _moved_onto_spots, _piles, completed, guided, settled, trace_orders
from calarchive.solver.tracing.spots import Spots

SHAPE = 301, 401
STRAIGHT = Curves(SHAPE, np.zeros(len(TERMS)), 0.5)
HEIGHTS = 40.0 + 30 * np.arange(6)


def points(heights, counts=20, slope=0.0):
    height = np.repeat(heights, counts)
    u = np.random.default_rng(8).uniform(-1, 1, len(height))
    return Spots(200 + 200 * u, height + slope * u, np.full(len(u), 50.0))


def in_the_middle(y, snr=1e4):
    """Return points on the middle column, which say nothing of the curves."""
    return Spots(np.full(len(y), 200.0), np.array(y, float), snr * np.ones(len(y)))


def flat(heights, axis=1, slope=0.0):
    centre = np.pad(np.c_[heights, np.full(len(heights), slope)], ((0, 0), (0, 5)))
    return Traces(axis, SHAPE, centre, np.ones(len(heights)), np.zeros((len(heights), 3)), (0, 301, 0, 401))


def second_height(y, snr=1e4):
    """Return where an order at 70 settles on these points, beside one whose points have a robust σ of 0.3."""
    spots = in_the_middle(
        np.r_[40 + 0.3 / 1.4826 * np.repeat([-1, 1], 300), y], np.r_[[1e4] * 600, snr * np.ones(len(y))]
    )
    return settled(Orders(1, STRAIGHT, HEIGHTS[:2], spots, 3)).heights[1]


def test_a_point_with_an_snr_of_25_has_half_the_weight_of_a_sure_one():
    assert second_height([70.01, 70.01, 69.99], np.array([25, 25, 1e4])) == pytest.approx(70, abs=1e-5)


def test_a_point_that_is_twice_the_scatter_from_its_order_has_half_the_weight():
    assert second_height([69.99] * 30 + [70.6]) == pytest.approx(70, abs=1e-3)


@pytest.mark.parametrize(("width", "tolerance"), [(2, 0.5), (10, 1.6)])
def test_points_may_lie_off_their_curve_by_a_sixth_of_the_width_and_at_least_half_a_pixel(width, tolerance):
    assert guided(flat(HEIGHTS), points(HEIGHTS, 8), (width, 7)).curves.tolerance == pytest.approx(tolerance)


@pytest.mark.parametrize(("width", "apart", "count"), [(1, 2.2, 1), (1, 3.1, 2), (8, 5.7, 1), (8, 6.6, 2)])
def test_a_pile_is_at_its_points_and_counts_them_and_hides_a_smaller_one_that_is_close(width, apart, count):
    narrow = Curves(SHAPE, STRAIGHT.coefficients, 0.3)
    heights, counts = _piles(Orders(1, narrow, HEIGHTS, in_the_middle([50] * 9 + [50 + apart] * 4), width))
    assert heights == pytest.approx([50, 50 + apart][:count]) and counts == pytest.approx([9, 4][:count], rel=0.01)


def test_two_equal_piles_that_are_close_are_one():
    assert len(_piles(Orders(1, STRAIGHT, HEIGHTS, in_the_middle([50, 55] * 5), 8))[0]) == 1


@pytest.mark.parametrize(("scatter", "is_found"), [(0.45, True), (1.0, False)])
def test_points_that_scatter_by_twice_the_tolerance_show_no_orders(scatter, is_found):
    spots = points(HEIGHTS, 40)
    spots.y[:] += np.random.default_rng(0).normal(0, scatter, len(spots))
    assert (trace_orders(spots, SHAPE, (3, 3), (1,)) is not None) == is_found


@pytest.mark.parametrize("count", [20, 3])
def test_a_flat_of_the_second_axis_gives_its_slope_and_takes_the_spots_width_across_it(count):
    heights = 25.0 + 18 * np.arange(14)
    found = guided(flat(heights, 2, 15), points(heights + 4, count, 15).along(2), (9, 2))
    assert (found.axis, found.width) == (2, 2)
    assert found.heights == pytest.approx(heights + 4, abs=0.01)
    assert found.curves.coefficients[0] == pytest.approx(15, abs=0.01)


@pytest.mark.parametrize(("width", "off", "count"), [(2, 2.8, 6), (2, 3.2, 7), (8, 5.8, 6), (8, 6.2, 7)])
def test_a_flat_s_order_is_added_only_if_it_is_clear_of_the_arc_s(width, off, count):
    found = guided(flat(HEIGHTS), points(HEIGHTS + off * (HEIGHTS == 100), 8), (width, 3))
    assert len(found.heights) == count


@pytest.mark.parametrize(("lit", "count"), [(4, 9), (3, 8)])
def test_an_arc_s_own_orders_count_only_if_they_are_half_as_many_as_the_flat_s(lit, count):
    heights = 20.0 + 30 * np.arange(8)
    own = np.r_[heights[: lit - 1], 275]
    assert len(guided(flat(heights), points(own, [30] * (lit - 1) + [8]), (3, 3)).heights) == count


@pytest.mark.parametrize("shift", [-14, 0, 14])
def test_a_flat_moves_by_up_to_half_a_gap_and_keeps_the_points_within_two_sigma(shift):
    y = np.r_[np.repeat(HEIGHTS, 8), 70.6, 69.4, 71.8, 68.2] + shift
    moved = _moved_onto_spots(Orders(1, STRAIGHT, HEIGHTS, in_the_middle(y), 3))
    assert moved.heights == pytest.approx(HEIGHTS + shift) and moved.spots.y.tolist() == y[:50].tolist()


@pytest.mark.parametrize(("lines", "fits"), [(75, True), (69, False)])
def test_the_points_on_a_flat_s_orders_must_be_six_sigma_more_than_chance(lines, fits):
    # The six orders cover 12 of the 301 rows, so chance puts 37 ± 6.1 of 931 points on them.
    y = np.r_[[70] * lines, np.linspace(230, 300, 931 - lines)]
    assert (_moved_onto_spots(Orders(1, STRAIGHT, HEIGHTS, in_the_middle(y), 3)) is not None) == fits


def heights_after(law, numbers, lit, width=3.0, off=0.0):
    numbers, lit = np.array(numbers), np.array(lit)
    spots = in_the_middle(np.repeat(np.r_[law(numbers), law(lit) + off], 5))
    return completed(Orders(1, STRAIGHT, law(numbers), spots, width), numbers).heights


def test_orders_are_added_down_to_the_second():
    assert heights_after(lambda m: 280 / m, [6, 5, 4], [3, 2, 1]) == pytest.approx(280 / np.arange(6, 1, -1))


@pytest.mark.parametrize(("width", "last"), [(8, 22), (7, 23), (1, 34)])
def test_orders_are_added_until_they_would_be_too_close_to_tell_apart(width, last):
    # The gap at order m is 3000 / m² pixels, and must be three quarters of the width, and 2.5.
    found = heights_after(lambda m: 3000 / m, [20, 19, 18], range(21, 40), width)
    assert found == pytest.approx(3000 / np.arange(last, 17, -1), abs=0.01)


@pytest.mark.parametrize(("off", "count"), [(-1.2, 4), (-1.7, 3)])
def test_a_close_order_must_lie_within_a_quarter_of_a_gap_of_the_law(off, count):
    assert len(heights_after(lambda m: 3000 / m, [22, 21, 20], [23], off=off)) == count


def test_a_missing_order_follows_the_bend_of_the_twelve_nearest():
    def law(m):
        return 3000 / m + 40_000 / m**2 - 100 + 9.0 * (m < 14)

    numbers = np.delete(np.arange(26, 10, -1), 1)
    assert heights_after(law, numbers, [26])[1] == pytest.approx(law(25), abs=1e-3)


@pytest.mark.parametrize(("apart", "count"), [(1.4, 3), (1.6, 6)])
def test_two_rows_within_a_pixel_and_a_half_are_one_order(apart, count):
    heights = np.repeat(3000 / np.array([20, 19, 18]), 2) + np.tile([0, apart], 3)
    orders = Orders(1, STRAIGHT, heights, in_the_middle(np.repeat(heights, 5)), 3)
    assert len(completed(orders, np.repeat([20, 19, 18], 2)).heights) == count


def test_one_row_without_a_number_is_not_taken_for_an_order_of_its_own():
    heights = np.r_[3000 / np.array([20, 19, 18]), 250]
    orders = Orders(1, STRAIGHT, heights, in_the_middle(np.repeat(heights, 5)), 3)
    assert completed(orders, np.array([20, 19, 18, 0])).heights == pytest.approx(heights[:3])
