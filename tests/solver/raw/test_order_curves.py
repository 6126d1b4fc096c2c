"""These tests trace orders through points that were put on known curves."""

import numpy as np
import pytest

from calarchive.solver.model.traces import Traces
from calarchive.solver.tracing.curves import TERMS, Curves, fitted, start_in_patch
from calarchive.solver.tracing.orders import Orders, completed, guided, settled, trace_orders
from calarchive.solver.tracing.spots import Spots

SHAPE = 301, 401
HEIGHTS = 40.0 + 30 * np.arange(8)


def curves(slope=0.0, sag=0.0, tolerance=0.5):
    return Curves(SHAPE, np.r_[slope, sag, np.zeros(len(TERMS) - 2)], tolerance)


def points(heights, counts=20, slope=0.0, sag=0.0):
    """Return points on the curves y = height + slope × u + sag × u², where u runs from -1 to 1 along the frame."""
    height = np.repeat(heights, counts)
    u = np.random.default_rng(8).uniform(-1, 1, len(height))
    return Spots(200 + 200 * u, height + slope * u + sag * u**2, np.full(len(u), 50.0))


def flat(heights):
    count = len(heights)
    return Traces(
        1, SHAPE, np.c_[heights, np.zeros((count, 6))], np.ones(count), np.zeros((count, 3)), (0, 301, 0, 401)
    )


def test_a_curve_is_given_as_a_legendre_series():
    # u² is 1/3 + 2/3 of the second Legendre polynomial.
    assert curves(10, 6).series(np.array([100.0]))[0] == pytest.approx([102, 10, 4, 0, 0, 0, 0], abs=1e-6)


def test_a_curve_whose_slope_depends_on_y_goes_through_points_of_its_own_height():
    fanned = Curves(SHAPE, np.array([8.0 * (term[:2] == (1, 1)) for term in TERMS]), 0.5)
    y = np.polynomial.legendre.legval([-1, 0, 1], fanned.series(np.array([225.0]))[0])
    assert y == pytest.approx([150 + 75 / (1 + 8 / 150), 225, 150 + 75 / (1 - 8 / 150)], abs=1e-4)
    assert fanned.heights(Spots(np.array([0.0, 200, 400]), y, y)) == pytest.approx(225, abs=1e-4)


def test_a_fit_finds_the_curves_and_ignores_points_of_no_weight():
    spots, weight = points(HEIGHTS, 20, 12, -7), np.full(160, 1e4)
    spots.y[::9] += 5
    weight[::9] = 0
    found, heights = fitted(curves(), spots, np.repeat(np.arange(8), 20), weight)
    assert heights == pytest.approx(HEIGHTS, abs=0.01)
    assert found.coefficients == pytest.approx(curves(12, -7).coefficients, abs=0.05)


def test_piling_is_one_on_the_right_curves_and_none_by_chance():
    assert curves(12).piling(points(HEIGHTS, 20, 12)) == pytest.approx(1, abs=0.01)
    assert curves().piling(points(np.random.default_rng(0).uniform(0, 300, 3000), 1)) < 0.03
    assert curves().piling(points(HEIGHTS, 1)) == 0


def test_a_patch_beside_the_middle_gives_the_slope_at_the_middle():
    spots = points(HEIGHTS, 30, 20, 30)
    spots = spots[spots.x > 150]
    found = start_in_patch(spots, SHAPE, 0.5, 0.5)[1]
    assert found.coefficients[:2] == pytest.approx([20, 30], abs=3)


@pytest.mark.parametrize(("axis", "slope", "sag"), [(1, 0, 0), (1, 60, 0), (2, -25, 10), (2, 5, -45)])
def test_orders_are_found_along_either_axis(axis, slope, sag):
    spots, turn = points(HEIGHTS, 25, slope, sag).along(axis), 1 if axis == 1 else -1
    found = trace_orders(spots, SHAPE[::turn], (5.0, 2.0)[::turn], (1, 2))
    assert (found.axis, found.width, found.curves.shape) == (axis, 5, SHAPE)
    assert found.heights == pytest.approx(HEIGHTS, abs=0.02)


@pytest.mark.parametrize(
    ("counts", "kept"),
    [
        *(([14, 13, 13], [0, 1, 2]), ([13, 13, 13], None), ([30, 30], None)),
        *(([15, 15, 4, 15], [0, 1, 2, 3]), ([15, 15, 3, 15], [0, 1, 3])),
        *(([60, 60, 10, 60], [0, 1, 2, 3]), ([60, 60, 8, 60], [0, 1, 3]), ([60, 20, 20, 8], [0, 1, 2, 3])),
    ],
)
def test_an_order_needs_enough_points_of_its_own_and_beside_its_neighbours(counts, kept):
    found = trace_orders(points(HEIGHTS[: len(counts)], counts), SHAPE, (3, 3), (1,))
    assert (found and found.heights.round(1).tolist()) == (kept and HEIGHTS[kept].tolist())


@pytest.mark.parametrize(("apart", "count"), [(5.6, 4), (6.6, 5)])
def test_two_orders_lie_at_least_three_quarters_of_their_width_apart(apart, count):
    spots = points([*HEIGHTS[:4], HEIGHTS[3] + apart], [30] * 5)
    assert len(guided(flat(HEIGHTS[:4]), spots, (8, 3)).heights) == count


def test_random_points_show_no_orders():
    assert trace_orders(points(np.random.default_rng(0).uniform(0, 300, 400), 1), SHAPE, (3, 3), (1, 2)) is None


@pytest.mark.parametrize(("count", "off", "moved"), [(3, 1.4, True), (2, 1.4, False), (3, 1.6, False)])
def test_an_order_moves_onto_its_points_if_three_are_near(count, off, moved):
    spots = points([40, 70 + off, 100], [20, count, 20])
    found = settled(Orders(1, curves(), HEIGHTS[:3], spots, 3))
    assert found.heights == pytest.approx([40, 70 + off * moved, 100], abs=0.01)


def test_a_flat_s_orders_move_onto_an_arc_s_and_each_adds_what_the_other_lacks():
    found = guided(flat(HEIGHTS[:-1]), points(np.delete(HEIGHTS, 3) + 2.5), (3, 3))
    assert found.heights == pytest.approx(HEIGHTS + 2.5, abs=0.01)


@pytest.mark.parametrize(("count", "fits"), [(40, True), (39, False)])
def test_a_flat_guides_an_arc_with_a_few_lines_in_each_order(count, fits):
    heights = 15.0 + 14 * np.arange(20)
    found = guided(
        flat(heights), points(np.r_[heights - 3.2, heights[:9] + 3], [2] * 19 + [count - 38] + [1] * 9), (3, 3)
    )
    assert (found is not None) == fits
    if fits:
        assert found.heights == pytest.approx(heights - 3.2, abs=0.01) and len(found.spots) == count


@pytest.mark.parametrize(("lines", "fits"), [(14, True), (6, False)])
def test_an_arc_s_lines_on_a_flat_s_orders_must_be_clearly_more_than_its_hot_pixels_put_there(lines, fits):
    # Chance puts 160 ± 13 of the 3000 even points on the orders.
    spots = points(np.r_[HEIGHTS + 4, np.linspace(0, 301, 3000)], [lines] * 8 + [1] * 3000)
    assert (guided(flat(HEIGHTS), spots, (3, 3)) is not None) == fits


def law(numbers):
    return 40 + 60_000 * (1 / np.array(numbers) - 1 / 60)


def after_completing(numbers, lit, counts=10, off=0.0):
    spots = points(np.r_[law(numbers), law(lit) + off], [20] * len(numbers) + [counts] * len(lit))
    return completed(Orders(1, curves(), law(numbers), spots, 3), np.array(numbers)).heights


@pytest.mark.parametrize(
    ("lit", "counts", "off", "first", "last"),
    [
        *(([], 0, 0, 57, 53), ([58, 52], 2, 0, 58, 52), ([58, 52], 1, 0, 57, 53)),
        *(([60, 50], 5, 0, 60, 50), ([61, 49], 5, 0, 57, 53), ([58], 5, 2.4, 57, 53)),
    ],
)
def test_missing_orders_are_filled_in_and_the_law_is_followed_past_two_dark_ones(lit, counts, off, first, last):
    found = after_completing([57, 56, 54, 53], lit, counts, off)
    assert found == pytest.approx(law(range(first, last - 1, -1)), abs=0.05)


def test_an_order_a_little_off_the_law_is_put_where_its_points_are():
    assert after_completing([57, 56, 55], [58], off=1.7)[0] == pytest.approx(law(58) + 1.7, abs=0.02)


def test_two_numbered_orders_give_no_law():
    assert after_completing([57, 54], [56, 55]) == pytest.approx(law([57, 54]))


def test_each_fibre_is_completed_and_a_row_without_a_number_is_dropped():
    truth = np.sort(np.r_[law(range(53, 58)), law(range(53, 58)) + 6])
    rows = np.r_[np.delete(truth, 5), 280]
    orders = Orders(1, curves(), rows, points(rows[:-1]), 3)
    assert completed(orders, np.array([57, 57, 56, 56, 55, 54, 54, 53, 53, 0])).heights == pytest.approx(
        truth, abs=0.02
    )
