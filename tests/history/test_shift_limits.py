"""How many lines a shift or a set of coefficients needs, and what else is measured with it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from ideal_arcs import ideal_result
from pytest import approx

from calarchive.history.drift.coefficients import Basis, measure_change
from calarchive.history.drift.shift import Reference, fit_velocities, seen_in
from calarchive.light import COMB, ETALON

STILL = ideal_result()
SEEN = seen_in(STILL, 60)
REFERENCE = Reference(SEEN, STILL.solution)
BASIS = Basis(100, 102, 1001)


def only(seen, keep):
    return replace(seen, **{name: each[keep] for name, each in vars(seen).items() if isinstance(each, np.ndarray)})


def spread(count):
    return np.linspace(0, 71, count).round().astype(int)


def of_another_lamp(seen):
    return replace(seen, key=seen.key + 1e-5)


@pytest.mark.parametrize(("mine", "theirs", "least"), [(50, 50, 10), (300, 200, 20), (200, 300, 20)])
def test_frames_of_one_lamp_share_ten_lines_and_a_tenth_of_the_poorer_ones(mine, theirs, least):
    reference, other = Reference(only(SEEN, spread(mine)), STILL.solution), only(SEEN, spread(theirs))
    assert [reference.shares_enough(other, each) for each in (least - 1, least, least + 1)] == [False, True, True]


@pytest.mark.parametrize(("count", "is_exact"), [(59, False), (60, True), (72, True)])
def test_sixty_shared_lines_give_the_curvature_of_a_shift(count, is_exact):
    bent = replace(SEEN, pixel=SEEN.pixel + (u := SEEN.pixel / 500 - 1) ** 2)
    found = REFERENCE.shift(only(bent, spread(count)))
    assert (found.drift_px == approx(np.average(u**2, weights=1 - u**2), abs=1e-4)) == is_exact


@pytest.mark.parametrize(("count", "is_exact"), [(29, False), (30, True), (31, True)])
def test_thirty_lines_of_another_lamp_give_the_slope_of_a_shift(count, is_exact):
    stretched = replace(SEEN, pixel=SEEN.pixel + (SEEN.pixel - 500) / 5000)
    low = np.argsort(SEEN.pixel)[:count]
    assert (abs(REFERENCE.shift(of_another_lamp(only(stretched, np.sort(low)))).drift_m_s) < 0.1) == is_exact


def test_another_lamps_brightness_is_that_of_its_thirty_brightest_lines_for_equal_exposures():
    other = replace(of_another_lamp(SEEN), flux=1e3 * np.arange(1, 73), exposure_s=120)
    assert REFERENCE.shift(other).brightness_ratio == approx(57.5e3 / 1e4 / 2)


def test_a_raw_frame_also_has_its_orders_movement_across_the_dispersion():
    def traced(offset_px):
        return seen_in(STILL, 60, SimpleNamespace(at=lambda row, pixel: 20 * row + offset_px * (pixel > 10)))

    reference = Reference(traced(1), STILL.solution)
    assert (reference.shift(traced(3.5)).across_px, reference.shift(SEEN).across_px) == (approx(2.5), None)
    assert reference.shift(replace(SEEN, fwhm_px=np.full(72, np.nan))).width_ratio is None


def test_a_lines_variance_is_that_of_both_frames_centroids():
    reference = Reference(replace(SEEN, pixel_err=np.full(72, 0.03)), STILL.solution)
    variance = reference.shared(replace(SEEN, pixel_err=np.full(72, 0.04)))[3]
    assert variance == approx(50**2, rel=0.004)


def test_a_lines_trace_tells_its_order_from_the_others():
    assert len(set(zip(SEEN.trace, SEEN.order, strict=True))) == len(set(SEEN.trace)) == 3


@pytest.mark.parametrize(
    ("count", "ratio", "pull_m_s", "is_allowed_for"),
    [
        (100, 0.5, 50, True),
        (99, 0.5, 50, False),
        (100, 0.9, 50, True),
        (100, 0.91, 50, False),
        (100, 1.11, 50, True),
        (100, 0.5, 0, False),
    ],
)
def test_dimming_is_allowed_for_with_a_hundred_lines_that_changed_by_a_tenth_and_moved(
    count, ratio, pull_m_s, is_allowed_for
):
    rng = np.random.default_rng(0)
    flux = rng.lognormal(0, 1, count)
    velocity = pull_m_s * ((ratio * flux) ** -0.5 - flux**-0.5) + rng.normal(0, 1, count)
    column = REFERENCE.dimming(np.ones((count, 1)), velocity, np.ones(count), flux, ratio * flux)
    assert column.shape == (count, is_allowed_for)


def test_the_fit_weighs_lines_by_their_noise_and_ignores_a_wild_one():
    sigma = np.tile([1.0, 10.0], 400)
    velocity = 5 + np.random.default_rng(0).normal(0, sigma)
    velocity[0] = 1e4
    (mean,), ((variance,),) = fit_velocities(np.ones((800, 1)), velocity, sigma**2)
    assert (mean, variance**0.5) == (approx(5, abs=0.15), approx(404**-0.5, rel=0.15))


@pytest.mark.parametrize("lamp", [lambda seen: seen, of_another_lamp])
def test_twelve_coefficients_need_sixty_lines(lamp):
    moved = lamp(seen_in(ideal_result(80), 60))
    few, enough = (measure_change(REFERENCE, only(moved, spread(each)), BASIS).values for each in (59, 60))
    assert np.isnan(few).all() and enough == approx([80, *[0] * 11], abs=0.01)


def test_lines_on_two_thirds_of_the_pixels_determine_the_coefficients_and_on_half_do_not():
    found = [measure_change(REFERENCE, SEEN, Basis(100, 102, pixels)).values for pixels in (1350, 1800)]
    assert np.isfinite(found).all(axis=1).tolist() == [True, False]


def test_frames_whose_wavelengths_run_opposite_ways_are_not_compared_whichever_is_the_reference():
    falling = replace(SEEN, wavelength_rises=False)
    for reference, other in ((REFERENCE, falling), (Reference(falling, STILL.solution), SEEN)):
        assert np.isnan(measure_change(reference, other, BASIS).values).all()
        assert reference.shift(other).drift_m_s is None


def test_only_a_combs_own_wavelengths_count_as_a_change_at_the_same_pixels():
    tuned = replace(SEEN, true_wavelength=SEEN.true_wavelength * (1 + 1e-6))
    found = [measure_change(REFERENCE, tuned, BASIS, (each, each)).values[0] for each in (COMB, ETALON)]
    assert found == approx([299.79, 0], abs=0.01)


def test_a_change_of_over_half_an_order_is_a_slip_in_the_numbering():
    def change(share):
        other = replace(of_another_lamp(SEEN), true_wavelength=SEEN.true_wavelength * np.exp(share / SEEN.order))
        return measure_change(REFERENCE, other, BASIS).values[0]

    assert np.isnan([change(each) for each in (0.49, 0.51, -0.51)]).tolist() == [False, True, True]


def test_different_sources_share_no_lines_and_have_the_errors_of_the_list_and_of_the_reference():
    found = measure_change(REFERENCE, SEEN, BASIS, (COMB, ETALON))
    assert (found.n_shared, found.errors[0]) == (0, approx(np.hypot(30, 20 / 72**0.5), abs=0.1))
