"""An order's arch takes its height from its overlaps as far as they are sure, in any unit and either direction."""

import numpy as np
import pytest

from calarchive.solver.spectrum.arches import _heights, bent_to_the_star, under_one_envelope, with_arches
from calarchive.solver.spectrum.blaze import without_colour
from calarchive.solver.spectrum.resampling import Order

PIXEL = np.arange(384)
ARCH = np.exp(-(np.linspace(-1, 1, 384) ** 2))


def orders(rows, error=1e-4, turn=1, blaze=None):
    ones = np.ones(384)
    return [
        Order(5000 + 0.01 * (PIXEL + 300 * n)[::turn], row[::turn], error * ones, blaze) for n, row in enumerate(rows)
    ]


def blazes(found):
    return np.array([each.blaze for each in found])


@pytest.mark.parametrize("method", [with_arches, under_one_envelope])
@pytest.mark.parametrize(("turn", "rel"), [(1, 1e-6), (-1, 0.02)])
def test_the_unit_of_the_flux_does_not_matter_and_the_direction_of_the_rows_hardly(method, turn, rel):
    rows = np.arange(1, 4)[:, None] * ARCH + np.random.default_rng(0).normal(0, 0.05, (3, 384))
    plain, other = blazes(method(orders(rows, 0.05))), blazes(method(orders(1e-6 * rows, 5e-8, turn)[::-1]))
    assert other[:, ::turn] == pytest.approx(plain * (1e-6 if method is with_arches else 1), rel=rel, abs=0)


def test_noise_does_not_lift_an_arch():
    rows = 40 * ARCH + np.random.default_rng(0).normal(0, 4, (7, 384))
    assert np.mean(blazes(with_arches(orders(rows, 4))) / ARCH) == pytest.approx(40, rel=0.04)


def ratio(error=0.0, lit=1.0, second=2.02):
    """Return ln of the second order's factor over the first's, if they are at 2 and `second` in 16 shared pixels."""
    arches = 7 * np.array([[1] * 4 + [lit] * 16, [lit] * 16 + [1] * 4])
    flux = np.array([[2], [second]]) * arches
    factors = _heights([PIXEL[:20] + 0.0, PIXEL[:20] + 4.0], flux, error * arches, arches)
    assert factors.prod() == pytest.approx(1)
    return np.log(factors[1] / factors[0])


@pytest.mark.parametrize(
    ("error", "lit", "share"), [(0, 1, 200 / 201), (0, 0.1, 2 / 3), (0.8, 1, 0.499), (1.6, 1, 0.2)]
)
def test_an_overlap_counts_against_ten_percent_for_each_order_s_own_height(error, lit, share):
    # The two heights differ by 14% a priori. An overlap is sure to 1% over its share of the peak, and to its noise.
    assert ratio(error, lit) == pytest.approx(share * np.log(1.01), rel=0.003)


@pytest.mark.parametrize("second", [0, -1])
def test_an_overlap_without_light_changes_no_height(second):
    assert ratio(second=second) == 0


@pytest.mark.parametrize(("lit", "found"), [(0.55, 1.5), (0.45, 1)])
def test_two_orders_are_compared_where_the_fainter_has_half_of_its_best_light(lit, found):
    arches = np.array([np.ones(20), np.where(PIXEL[:20] < 5, 1, lit)])
    flux = arches * [np.ones(20), np.where(PIXEL[:20] < 5, 1, 1.5)]
    factors = _heights([PIXEL[:20] + 0.0] * 2, flux, 0 * flux, arches)
    assert factors[1] / factors[0] == pytest.approx(found, rel=0.005)


def test_orders_without_a_continuum_keep_their_counts_under_one_envelope():
    assert [each.blaze for each in under_one_envelope(orders([0 * ARCH] * 3))] == [None] * 3
    assert blazes(under_one_envelope(orders([ARCH, ARCH, 0 * ARCH])))[2, 84:] == pytest.approx(1)


def test_a_bent_blaze_is_unknown_where_it_was_not_positive():
    blaze = np.r_[-0.5, 0, ARCH[2:]] / 2
    found, power = bent_to_the_star(orders([ARCH**2] * 7, blaze=blaze))
    assert power == pytest.approx(2, abs=0.01) and np.flatnonzero(np.isnan(found[0].blaze)).tolist() == [0, 1]


def test_the_lamp_s_colour_is_measured_in_the_column_where_the_orders_are_brightest_together():
    blaze = np.array([[1, 0.9, 0.1], [1, 9, 10]])
    wavelengths = np.array([[6000.0, 6001, 6002], [5000, 5001, 5002]])
    assert without_colour(blaze, wavelengths, np.array([50, 51]))[:, 1] == pytest.approx(1)


def test_a_star_s_slope_along_the_orders_is_not_taken_for_the_blaze_s_power():
    blaze = np.exp(-(np.linspace(-0.5, 1.2, 384) ** 2))
    rows = [blaze**1.2 * np.exp(PIXEL / 600)] * 7
    assert bent_to_the_star(orders(rows, blaze=blaze))[1] == pytest.approx(1.2, abs=0.005)


def test_overlaps_are_compared_only_at_pixels_that_have_wavelengths():
    wavelengths, ones = PIXEL[:20] + np.array([[0.0], [15], [30]]), np.ones((3, 20))
    wavelengths[1, :6] = wavelengths[2, 8:] = np.nan
    wavelengths[0] += 5
    factors = _heights(list(wavelengths), ones * [[1], [1.1], [1.3]], 0 * ones, ones)
    assert factors / factors[0] == pytest.approx([1, 1.1, 1.3], rel=0.005)
