import numpy as np
import pytest
from conftest import SMALL, small_flux

from calarchive.solver import LineList, Peaks, solve
from calarchive.solver.model.medium import from_vacuum, to_vacuum
from calarchive.solver.model.regression import RESAMPLED, Prior, fit, order_basis, pixel_basis


@pytest.fixture(scope="module")
def solution():
    return solve(small_flux(0)[:, ::-1]).solution


@pytest.mark.parametrize("medium", ["vacuum", "air"])
def test_pixel_to_wavelength_and_back(solution, medium):
    rng = np.random.default_rng(0)
    row, pixel = rng.integers(SMALL.rows, size=200), rng.uniform(0, SMALL.pixels - 1, 200)
    wavelength = solution.wavelength(row, pixel, medium=medium)
    np.testing.assert_allclose(solution.pixel(row, wavelength, medium=medium), pixel, atol=1e-6)


def test_out_of_range_is_nan_and_an_order_number_is_not_a_row(solution):
    assert np.isnan([solution.wavelength(0, -3), solution.pixel(0, 3000), solution.uncertainty(0, 5000)]).all()
    for row in (100, -1):
        with pytest.raises(IndexError, match="not an order number"):
            solution.wavelength(row, 5)


def test_air_agrees_with_the_published_formula():
    assert from_vacuum(5000.0, "air") == pytest.approx(4998.605522, abs=1e-6)
    assert to_vacuum(4998.605522, "air") == pytest.approx(5000, abs=1e-6)
    with pytest.raises(ValueError, match="'vacuum' or 'air'"):
        to_vacuum(5000, "Air")


def test_the_uncertainty_matches_the_true_errors():
    row, pixel, pulls = np.arange(SMALL.rows)[:, None], np.linspace(0, SMALL.pixels - 1, 9), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows, pixels = rng.integers(SMALL.rows, size=300), rng.uniform(0, SMALL.pixels - 1, 300)
        listed = SMALL.wavelength(rows, pixels)
        peaks = Peaks.from_table(rows, np.clip(pixels + rng.normal(0, 0.05, 300), 0, 1023), shape=(8, 1024))
        lines = LineList.of(listed, medium="vacuum")
        found = solve(peaks, lines, start_from=solve(small_flux(0)).solution).solution
        pulls.append((found.wavelength(row, pixel) - SMALL.wavelength(row, pixel)) / found.uncertainty(row, pixel))
    assert 0.7 < np.std(pulls) < 1.4


@pytest.mark.parametrize("row_sigma", [0.0, 0.3])
def test_the_fast_fit_equals_a_plain_one(row_sigma):
    rng = np.random.default_rng(1)
    orders, basis = np.arange(40, 46), pixel_basis(rng.uniform(-1, 1, (6, 12)))
    value, weight = rng.normal(0, 1, (6, 12)), rng.uniform(0.5, 2, (6, 12))
    prior = Prior((39.5, 45.5), np.zeros((3, 4)), np.eye(12), False)
    surface = np.einsum("rq,rkc->rkqc", order_basis(orders, prior.order_domain, 3), basis[..., :4]).reshape(72, 12)
    own = np.einsum("rs,rkc->rksc", np.eye(6), basis[..., :4] * row_sigma * RESAMPLED[:4]).reshape(72, 24)
    design = np.hstack([surface, own])

    def plain(weights):
        covariance = np.linalg.inv(design.T * weights @ design + np.eye(36))
        return design @ covariance @ (design.T * weights @ value.ravel()), np.diag(design @ covariance @ design.T)

    fast = fit(prior, orders, basis, value, weight, row_sigma * RESAMPLED)
    np.testing.assert_allclose(
        [fast.value(basis).ravel(), fast.variance(basis).ravel()], plain(weight.ravel()), atol=1e-9
    )
    without_first = np.array(plain(np.r_[0, weight.ravel()[1:]]))[:, 0]
    np.testing.assert_allclose(np.array(fast.left_out(basis, value, weight))[:, 0, 0], without_first, atol=1e-9)
