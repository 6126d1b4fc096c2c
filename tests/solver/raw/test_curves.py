"""These tests check which shapes the orders' curves can take, and how a search in a patch finds them."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval

from calarchive.solver.tracing.curves import TERMS, Curves, fitted, grow_curves, start_in_patch
from calarchive.solver.tracing.spots import Spots

SHAPE = 301, 401
HEIGHTS = 30.0 + 30 * np.arange(9)


def curves(tolerance=0.5, **terms):
    """Return curves with these terms in pixels: `x2y1=3` is 3 u² v, where u and v run from -1 to 1 over the frame."""
    return Curves(SHAPE, np.array([float(terms.get(f"x{x}y{y}", 0)) for x, y, _ in TERMS]), tolerance)


def spots(x, y):
    return Spots(np.array(x, float), np.array(y, float), np.full(len(x), 50.0))


def points(shift, heights=HEIGHTS, count=30, seed=0):
    """Return points on the curves y = height + shift(u, v)."""
    y = height = np.repeat(heights, count)
    u = np.random.default_rng(seed).uniform(-1, 1, len(height))
    for _ in range(20):
        y = height + shift(u, y / 150 - 1)
    return spots(200 + 200 * u, y)


def test_a_fit_follows_every_distortion_up_to_the_fifth_degree_and_the_sixth_along_the_orders():
    def shift(u, v):
        return 0.2 * (u**6 + sum(u**along * v**across for along in range(1, 6) for across in range(6 - along)))

    given = points(shift)
    found, heights = fitted(curves(), given, np.repeat(np.arange(9), 30), np.full(270, 1e10))
    assert heights == pytest.approx(HEIGHTS, abs=1e-5)
    assert found.heights(given) == pytest.approx(np.repeat(HEIGHTS, 30), abs=1e-5)


def test_two_points_are_joined_by_slope_and_sag_with_hardly_any_higher_term():
    # The prior σ of the slope is 60 pixels and that of the sag 40, so they share the rise as 9 to 4.
    found = fitted(curves(), spots([200, 400], [287, 300]), np.array([0, 0]), np.full(2, 1e4))[0]
    assert found.coefficients[:2] == pytest.approx([9, 4], rel=0.02)
    assert abs(found.coefficients[2:]).max() < 0.1


def test_a_rise_that_is_as_uncertain_as_the_prior_is_half_believed():
    # 60² + 40² = 5200 is the prior variance of the rise, and each point has half of that.
    found, heights = fitted(curves(), spots([200, 400], [124, 150]), np.array([0, 0]), np.full(2, 1 / 2600))
    assert found.coefficients[:2] == pytest.approx([9, 4], rel=0.01)
    assert heights == pytest.approx([130.5], abs=0.05)


@pytest.mark.parametrize(("y", "v"), [(-300, -1.1), (-12, -1.08), (312, 1.08), (600, 1.1)])
def test_the_curves_keep_their_shape_from_a_twentieth_of_the_frame_beyond_its_edge(y, v):
    assert curves(x1y1=10).heights(spots([400], [y])) == pytest.approx(y - 10 * v)


@pytest.mark.parametrize("side", [1, -1])
def test_the_part_of_a_curve_that_is_off_the_chip_does_not_bend_its_series(side):
    u = np.linspace(-1, 0.2, 13)  # it leaves the chip at 0.2, and has a kink at 0.35
    series = curves(x1y0=60 * side, x1y1=30).series(np.array([150 + 132.0 * side]))[0]
    on_chip = spots(200 + 200 * u, legval(u, series))
    assert curves(x1y0=60 * side, x1y1=30).heights(on_chip) == pytest.approx(150 + 132 * side, abs=0.005)


def test_a_curve_s_series_is_the_best_over_the_whole_width_of_the_frame():
    # y = 150 + 100 / (1 - 0.3 u) is no polynomial, so the series misses it a little, and alike at both ends.
    u = np.array([-1, 1])
    miss = legval(u, curves(x1y1=45).series(np.array([250.0]))[0]) - 150 - 100 / (1 - 0.3 * u)
    assert abs(miss).max() < 1e-3


@pytest.mark.parametrize(("count", "piling"), [(2, 0.07), (3, 0.54), (4, 1)])
def test_an_order_piles_fully_only_with_four_points(count, piling):
    assert curves().piling(points(lambda u, v: 0, count=count)) == pytest.approx(piling, abs=0.01)


@pytest.mark.parametrize(("scatter", "piling"), [(0.25, 0.87), (0.5, 0.62), (1, 0.32), (2, 0.11)])
@pytest.mark.parametrize("tolerance", [0.5, 2])
def test_piling_falls_as_the_points_scatter_by_more_of_the_tolerance(scatter, piling, tolerance):
    y = np.repeat([50, 150, 250], 1000) + np.random.default_rng(1).normal(0, scatter * tolerance, 3000)
    assert curves(tolerance).piling(spots(0 * y, y)) == pytest.approx(piling, abs=0.025)


@pytest.mark.parametrize(("slope", "sag"), [(66, 0), (-66, 0), (0, 55), (0, -55), (-30, 24)])
def test_a_patch_finds_a_slope_of_a_third_and_a_sag_of_over_a_quarter(slope, sag):
    score, found, _ = start_in_patch(points(lambda u, v: slope * u + sag * u**2, count=25), SHAPE, 0.5, 0.5)
    assert found.coefficients[:2] == pytest.approx([slope, sag], abs=2.5)
    assert score > 4 and not found.coefficients[2:].any()


@pytest.mark.parametrize(("slope", "sag"), [(100, 0), (0, 110)])
def test_a_patch_does_not_find_steeper_or_deeper_curves(slope, sag):
    assert start_in_patch(points(lambda u, v: slope * u + sag * u**2, count=25), SHAPE, 0.5, 0.5)[0] < 3


def test_a_patch_of_random_points_scores_little_above_one():
    given = points(lambda u, v: 0, np.random.default_rng(2).uniform(0, 300, 300), 1)
    assert 1 < start_in_patch(given, SHAPE, 0.5, 0.5)[0] < 2


@pytest.mark.parametrize(("place", "slope"), [(0.25, -12), (0.75, 12)])
def test_a_patch_has_the_slope_of_its_own_part_of_the_frame(place, slope):
    given = points(lambda u, v: 12 * u * np.sign(v), np.delete(HEIGHTS, 4), 80)
    assert start_in_patch(given, SHAPE, 0.5, place)[1].coefficients[0] == pytest.approx(slope, abs=2)


def test_the_distance_from_a_patch_is_in_shares_of_the_points_spread_and_counts_more_across_the_orders():
    y, x = np.mgrid[50:251:2, 0:401:4].reshape(2, -1)  # nine in ten are within 360 pixels in x, and 180 in y
    distance = start_in_patch(spots(x, y), SHAPE, 0.5, 0.25)[2].reshape(101, 101)
    assert [distance[25, 50], distance[25, 95], distance[70, 50], distance[16, 5]] == pytest.approx([0, 0.5, 0.8, 0.5])


def test_points_in_one_column_or_one_row_give_finite_curves():
    for given in spots([200] * 50, 5 * np.arange(50)), spots(8 * np.arange(50), [100] * 50):
        score, found, distance = start_in_patch(given, SHAPE, 0.5, 0.5)
        assert np.isfinite(np.r_[score, found.coefficients, distance]).all()


@pytest.mark.parametrize(("count", "tolerance"), [(14, 1.5), (120, 0.5)])
def test_curves_grow_from_a_rough_start_to_all_the_points_and_past_stray_ones(count, tolerance):
    true = points(lambda u, v: 20 * u + 10 * u**2 + 5 * u * v - 3 * u**2 * v + 2 * u**3, count=count)
    stray = np.random.default_rng(3).uniform(0, 1, (2, count))
    given = spots(np.r_[true.x, 400 * stray[0]], np.r_[true.y, 300 * stray[1]])
    grown = grow_curves(curves(tolerance, x1y0=21, x2y0=9), given, np.hypot(given.x - 200, given.y - 150))
    assert np.sqrt(np.mean((grown.heights(true) - np.repeat(HEIGHTS, count)) ** 2)) < 0.25 * tolerance
