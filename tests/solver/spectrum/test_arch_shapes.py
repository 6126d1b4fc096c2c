"""An order's arch and bend are measured from its neighbours, and only if there are enough of them."""

import numpy as np
import pytest

from calarchive.solver.spectrum.arches import (
    arch_depth,
    bent_to_the_star,
    shared_bends,
    under_one_envelope,
    with_arches,
)
from calarchive.solver.spectrum.resampling import Order

PIXEL = np.arange(384)
X = np.linspace(-1, 1, 384)
ARCH, FLAT = np.exp(-(X**2)), np.ones(384)
DIP = np.where((PIXEL >= 144) & (PIXEL < 240), 0.7, 1.0)


def orders_of(rows, error=1e-4, blaze=None, apart=400):
    return [Order(5000 + 0.01 * (PIXEL + apart * n), row, error * FLAT, blaze) for n, row in enumerate(rows)]


def arches_of(rows, **how):
    return np.array([each.blaze for each in with_arches(orders_of(rows, **how))])


def test_the_depth_is_that_of_the_usual_order_whatever_its_height():
    assert arch_depth(orders_of([DIP, 50 * DIP, 7 * FLAT])) == pytest.approx(0.3)
    assert arch_depth(orders_of([DIP, 50 * FLAT, 7 * FLAT])) == pytest.approx(0)


@pytest.mark.parametrize(("snr", "depth"), [(0.55, 0.3), (0.45, np.nan)])
def test_a_depth_needs_a_continuum_of_half_the_noise(snr, depth):
    assert arch_depth(orders_of([DIP], error=1 / snr)) == pytest.approx(depth, nan_ok=True)


@pytest.mark.parametrize(("share", "depth"), [(0.21, 0.3), (0.19, 0)])
def test_the_depth_leaves_out_where_the_blaze_is_under_a_fifth_of_its_peak(share, depth):
    blaze = 9 * np.where(DIP < 1, share, 1)
    assert arch_depth(orders_of([DIP * blaze], blaze=blaze)) == pytest.approx(depth)


@pytest.mark.parametrize(("lit", "depth"), [(2, 0.3), (1, 0)])
def test_a_part_of_the_row_counts_if_half_of_the_orders_have_it(lit, depth):
    assert arch_depth(orders_of([DIP] * lit + [np.where(DIP < 1, np.nan, 1)] * (4 - lit))) == pytest.approx(depth)


@pytest.mark.parametrize(("lit", "dark", "depth"), [(4, 0, 0), (5, 0, 0.3), (4, 3, 0), (5, 2, 0.3)])
def test_a_shared_bend_needs_five_lit_orders_and_a_slope_is_no_bend(lit, dark, depth):
    rows = [DIP * np.exp(0.1 * n * X) for n in range(lit)] + [0 * FLAT] * dark
    assert shared_bends(orders_of(rows)) == pytest.approx([depth] * (lit + dark), abs=1e-6)


@pytest.mark.parametrize(
    ("bent", "found"), [(range(4, 7), []), (range(4, 8), range(4, 8)), (range(8, 12), range(8, 12))]
)
def test_a_bend_is_shared_where_most_of_seven_neighbours_have_it(bent, found):
    depths = shared_bends(orders_of([DIP if n in bent else FLAT for n in range(12)]))
    assert depths == pytest.approx([0.3 * (n in found) for n in range(12)], abs=1e-6)


@pytest.mark.parametrize(("snr", "depth"), [(3.1, 0.3), (2.9, 0)])
def test_a_bend_is_seen_only_where_the_level_is_three_times_the_noise(snr, depth):
    assert shared_bends(orders_of([DIP] * 5, error=0.7 / snr)) == pytest.approx([depth] * 5, abs=1e-6)


@pytest.mark.parametrize(("sigma", "depth"), [(4.3, 0.3), (3.7, 0)])
def test_a_shared_bend_is_four_times_what_the_orders_differ_by(sigma, depth):
    ripple = np.repeat([1, -1, -1, 1] * 4, 24) * -np.log(0.7) / sigma
    rows = [DIP * np.exp(sign * ripple) for sign in (1, -1, 0, 1, -1)]
    assert shared_bends(orders_of(rows)) == pytest.approx([depth] * 5, abs=1e-6)


@pytest.mark.parametrize(
    ("powers", "blaze", "snr", "found"),
    [
        ([1.2] * 7, ARCH, 1e4, 1.2),
        ([1.2] * 6, ARCH, 1e4, 1),
        ([0.8] * 7, ARCH, 1e4, 0.8),
        ([1.2] * 7, 0.77 ** (X**2), 1e4, 1.2),
        ([1.2] * 7, 0.81 ** (X**2), 1e4, 1),
        ([1.2] * 7, ARCH, 5, 1.2),
        ([1.2] * 7, ARCH, 3.05, 1),
        # The scatter of nine is 1.48 times the step, so four errors of their mean are 1.98 times it.
        (1.2 + 0.095 * np.repeat([-1, 0, 1], 3), ARCH, 1e4, 1.2),
        (1.2 + 0.107 * np.repeat([-1, 0, 1], 3), ARCH, 1e4, 1),
    ],
)
def test_the_blazes_power_needs_seven_bright_and_arched_orders_that_agree(powers, blaze, snr, found):
    orders, power = bent_to_the_star(orders_of([blaze**each for each in powers], 1 / snr, 5 * blaze))
    assert power == pytest.approx(found, abs=1e-3)
    np.testing.assert_allclose(orders[0].blaze, 5 * blaze**found, rtol=2e-3)


@pytest.mark.parametrize("count", [3, 7])
def test_an_order_takes_its_shape_from_its_neighbours_and_keeps_its_broad_line(count):
    line = np.where(abs(X) < 0.15, 0.6, 1)
    heights = np.arange(1.0, count + 1)[:, None]
    rows = heights * [ARCH * line, *[ARCH] * (count - 1)]
    np.testing.assert_allclose(arches_of(rows)[1:], (heights * ARCH)[1:], rtol=0.01)
    assert (rows / arches_of(rows))[0, 192] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(("lit", "dark", "follows"), [(3, 0, False), (4, 0, True), (3, 2, False), (4, 1, True)])
def test_a_trend_across_the_orders_is_followed_only_through_four_lit_ones(lit, dark, follows):
    first = arches_of([ARCH ** (0.5 + 0.2 * n) for n in range(lit)] + [0 * FLAT] * dark)[0]
    assert np.log(first[192] / first[48]) / X[48] ** 2 == pytest.approx(0.5 if follows else 0.7, abs=0.02)


@pytest.mark.parametrize(("count", "sharing", "is_arch"), [(20, 3, False), (20, 5, True), (55, 5, False)])
def test_with_more_orders_more_must_share_a_dip_before_it_is_the_blazes(count, sharing, is_arch):
    dip = 1 - 0.3 * np.exp(-(((X - X[64]) / 0.25) ** 2))
    arch = arches_of([ARCH * (dip if abs(n - 10) <= sharing // 2 else 1) for n in range(count)])[10]
    assert arch[64] / ARCH[64] == pytest.approx(0.7 if is_arch else 1, abs=0.03)


def test_an_arch_ends_at_a_twenty_fifth_of_its_peak():
    arch = arches_of([ARCH**5] * 3, error=1e-6)[1]
    assert np.isfinite(arch[ARCH**5 > 0.045]).all()
    assert np.isnan(arch[ARCH**5 < 0.035]).all()


def test_an_arch_reaches_one_block_beyond_the_light():
    arch = arches_of([np.where((PIXEL >= 80) & (PIXEL < 240), ARCH, 0)] * 3)[1]
    assert np.flatnonzero(np.isfinite(arch)).tolist() == list(range(72, 248))


@pytest.mark.parametrize(("blocks", "has_arch"), [(4, False), (5, True)])
def test_an_arch_needs_more_than_one_knots_worth_of_light(blocks, has_arch):
    assert np.isfinite(arches_of([ARCH * (blocks > PIXEL // 8)] * 3)).any() == has_arch


@pytest.mark.parametrize(("apart", "ratio"), [(320, 1), (400, 0.5)])
def test_only_the_overlaps_show_a_line_that_is_nearly_as_wide_as_an_order(apart, ratio):
    rows = ARCH**0.1 * [FLAT, np.where((PIXEL >= 64) & (PIXEL < 320), 0.5, 1), FLAT]
    first, second, third = arches_of(rows, apart=apart)[:, 192]
    assert [second / first, second / third, first * second * third] == pytest.approx([ratio, ratio, 0.5], abs=0.01)


def test_an_arch_multiplies_the_blaze_that_an_order_has():
    np.testing.assert_allclose(arches_of([6 * ARCH] * 3, blaze=3 * FLAT), [6 * ARCH] * 3, rtol=0.01)


def test_one_envelope_keeps_the_counts_outside_an_overlap_and_joins_the_orders_inside_it():
    first, second = (each.divided()[0] for each in under_one_envelope(orders_of([ARCH, ARCH / 2], apart=284)))
    np.testing.assert_allclose(first[:284], ARCH[:284], rtol=1e-6)
    np.testing.assert_allclose(second[100:], ARCH[100:] / 2, rtol=1e-6)
    np.testing.assert_allclose(first[284:], second[:100], rtol=0.01)
    # Midway, both are as far from their ends, so the brighter has four times the weight.
    assert first[333:335].mean() == pytest.approx(ARCH[333:335].mean() * (4 * 1 + 0.5) / 5, rel=0.005)


@pytest.mark.parametrize(("blocks", "found"), [(18, 1.2), (16, 1)])
def test_the_power_is_measured_over_a_third_of_the_row_where_the_blaze_is_over_a_tenth(blocks, found):
    is_lit = abs(PIXEL - 191.5) < 4 * blocks
    blaze = np.where(is_lit, ARCH**10, 0.09)
    rows = [np.where(is_lit, blaze**1.2, 0.5)] * 7
    assert bent_to_the_star(orders_of(rows, blaze=blaze))[1] == pytest.approx(found, abs=1e-3)
