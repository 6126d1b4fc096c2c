"""The solver against optics simulated from the grating equation."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SMALL, errors_px

from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum, place
from calarchive.solver import LineList, Peaks, SolveError, solve

USUAL = Spectrograph(rows=16)


def assert_right(result, truth, orders, coverage=0.97):
    errors = errors_px(result.solution, truth)
    assert errors.size > coverage * np.count_nonzero(orders) * truth.shape[1]
    assert errors.max() < 0.5
    assert np.median(errors) < 0.04
    assert result.solution.orders.tolist() == list(orders)


@pytest.mark.parametrize("rows", [1, -1])
@pytest.mark.parametrize("pixels", [1, -1])
def test_any_orientation(rows, pixels):
    result = solve(USUAL.expose()[::rows, ::pixels])
    assert_right(result, USUAL.wavelengths()[::rows, ::pixels], USUAL.orders[::rows])
    solution = result.solution
    assert (solution.m0, solution.red_row_first, solution.wavelength_rises) == (85, rows == 1, pixels == 1)


@pytest.mark.parametrize(
    "optics",
    [
        {"ranges_per_row": 0.6},
        {"ranges_per_row": 2.4, "tan_blaze": 4, "prism": False},
        {"m0": 7, "rows": 11, "scale_angstrom": 6.3e4, "ranges_per_row": 1.0, "tan_blaze": 1.0, "pixels": 4096},
        {"m0": 150, "rows": 30, "scale_angstrom": 6.1e5, "pixels": 4096, "distortion": -0.008},
        {"rows": 4},
        {"fwhm_px": 9, "pixels": 4096, "rotation_rad": -0.03},
    ],
    ids=["no overlaps", "wide overlaps", "low orders", "high orders", "four rows", "wide lines"],
)
def test_other_spectrographs(optics):
    spectrograph = replace(USUAL, **optics)
    assert_right(solve(spectrograph.expose()), spectrograph.wavelengths(), spectrograph.orders)


@pytest.mark.parametrize("row", [1, 8])
def test_a_missing_order(row):
    flux, truth, orders = (np.delete(a, row, 0) for a in (USUAL.expose(), USUAL.wavelengths(), USUAL.orders))
    assert_right(solve(flux), truth, orders)


def test_a_doubled_order():
    flux, truth, orders = (np.insert(a, 5, a[5], 0) for a in (USUAL.expose(), USUAL.wavelengths(), USUAL.orders))
    assert_right(solve(flux), truth, orders)


def test_a_dead_row_keeps_its_order_and_gets_wavelengths_from_its_neighbours():
    flux = USUAL.expose()
    flux[7] = np.nan
    assert_right(solve(flux), USUAL.wavelengths(), USUAL.orders)


@pytest.mark.parametrize("row", [0, 6])
def test_a_ghost_is_not_counted_as_an_order(row):
    ghost = replace(USUAL, scale_angstrom=4.4e5).expose()[3, ::-1]
    result = solve(np.insert(USUAL.expose(), row, ghost, 0))
    assert_right(result, np.insert(USUAL.wavelengths(), row, 1.0, 0), np.insert(USUAL.orders, row, 0))
    assert result.solution.m0 == 85
    assert np.isnan(result.solution.wavelengths()[row]).all()


@pytest.mark.parametrize("shift_px", [0.6, 3, 70])
def test_two_chips_with_an_order_lost_between_them(shift_px):
    other = replace(USUAL, shift_px=shift_px)
    flux = np.vstack([USUAL.expose()[:7], other.expose()[8:]])
    truth = np.vstack([USUAL.wavelengths()[:7], other.wavelengths()[8:]])
    assert_right(solve(flux), truth, np.delete(USUAL.orders, 7))


@pytest.mark.parametrize("shift_px", [0, 1, 25])
def test_two_fibres_in_alternate_rows(shift_px):
    other = replace(USUAL, shift_px=shift_px)
    flux = np.stack([USUAL.expose(), other.expose(1, brightness=0.4)], axis=1).reshape(32, -1)
    truth = np.stack([USUAL.wavelengths(), other.wavelengths()], axis=1).reshape(32, -1)
    assert_right(solve(flux), truth, np.repeat(USUAL.orders, 2))


@pytest.mark.parametrize("size_px", [0.15, 1.5])
def test_rows_get_terms_of_their_own_only_if_they_need_them(size_px):
    shifts = np.random.default_rng(3).normal(0, size_px, (USUAL.rows, 1))
    truth = USUAL.wavelength(np.arange(USUAL.rows)[:, None], np.arange(USUAL.pixels) + shifts)
    result = solve(detect(lamp_spectrum(truth) * USUAL.blaze(), 0), m0=85)
    assert_right(result, truth, USUAL.orders)
    assert result.solution.surfaces[0].row_terms is not None
    assert solve(USUAL.expose()).solution.surfaces[0].row_terms is None


def test_lines_that_are_not_in_the_list():
    rng = np.random.default_rng(4)
    foreign = LineList.of(rng.uniform(5000, 7000, 1200), medium="vacuum", strength=rng.lognormal(7, 1.5, 1200))
    assert_right(solve(USUAL.expose() + USUAL.expose(1, lines=foreign)), USUAL.wavelengths(), USUAL.orders)


def test_a_users_list_in_air_without_strengths():
    air = np.random.default_rng(5).uniform(5000, 7000, 1500)
    lamp = LineList.of(air, medium="air", strength=np.random.default_rng(6).lognormal(6, 1, 1500))
    result = solve(USUAL.expose(lines=lamp), LineList.of(air, medium="air"))
    assert_right(result, USUAL.wavelengths(), USUAL.orders)


def test_a_table_of_lines():
    thar = LineList.thar()
    strong = thar.strength > 300
    row, pixel, index = place(USUAL.wavelengths(), thar.wavelength[strong])
    result = solve(Peaks.from_table(row, pixel, thar.strength[strong][index], shape=(USUAL.rows, USUAL.pixels)))
    assert_right(result, USUAL.wavelengths(), USUAL.orders)


def test_where_there_are_no_lines_there_is_nan_not_extrapolation():
    flux = USUAL.expose()
    flux[:, 1100:] = detect(np.full((USUAL.rows, USUAL.pixels - 1100), 30.0), 0)
    solution = solve(flux).solution
    assert np.isnan(solution.wavelengths()[:, -1]).all()
    assert np.isfinite(solution.wavelengths()[:, :1100]).all()
    assert errors_px(solution, USUAL.wavelengths()).max() < 1


def test_a_detector_that_breaks_away_at_its_edge_is_not_papered_over():
    pixel = np.arange(USUAL.pixels)
    truth = USUAL.wavelength(np.arange(USUAL.rows)[:, None], pixel + 9.0 * (pixel > 1800))
    solution = solve(detect(lamp_spectrum(truth) * USUAL.blaze(), 0)).solution
    assert np.isnan(solution.wavelengths()[:, 1860:]).all()
    assert np.mean(errors_px(solution, truth) > 1) < 0.01


@pytest.mark.slow
def test_fixed_degrees_are_used_and_too_few_are_refused():
    assert solve(USUAL.expose(), degrees=(4, 5)).solution.surfaces[0].degrees == (4, 5)
    with pytest.raises(SolveError, match="let cross-validation choose"):
        solve(USUAL.expose(), degrees=(1, 1))


def test_cross_validation_raises_the_degree_for_a_more_distorted_camera():
    def pixel_degree(ripple_px):
        pixel = np.arange(USUAL.pixels)
        truth = USUAL.wavelength(np.arange(USUAL.rows)[:, None], pixel + ripple_px * np.sin(pixel / 170))
        return solve(detect(lamp_spectrum(truth) * USUAL.blaze(), 0)).solution.surfaces[0].degrees[0]

    assert pixel_degree(0) < 7 <= pixel_degree(0.15)


def test_a_right_m0_changes_nothing_and_a_wrong_one_is_refused():
    assert_right(solve(USUAL.expose(), m0=85), USUAL.wavelengths(), USUAL.orders)
    with pytest.raises(SolveError, match="favour m0 = 85"):
        solve(USUAL.expose(), m0=86)


def test_order_numbers_that_tilt_leaves_in_doubt_are_withheld_until_given():
    truth = SMALL.wavelength(np.arange(8)[:, None], np.arange(1024)) * (SMALL.orders / (SMALL.orders + 0.5))[:, None]
    flux = detect(lamp_spectrum(truth, fwhm_px=2.5) * SMALL.blaze(), 0)
    blind = solve(flux).solution
    assert (blind.m0, blind.orders.any()) == (0, False)
    assert errors_px(blind, truth).max() < 0.3
    assert_right(solve(flux, m0=100), truth, SMALL.orders)
    with pytest.raises(SolveError, match="order numbers are in doubt"):
        solve(flux, m0=103)


def test_an_earlier_solution_solves_what_is_too_little_to_solve_blind():
    earlier, moved = solve(USUAL.expose()).solution, replace(USUAL, shift_px=11)
    flux = moved.expose(1)[5:7]
    with pytest.raises(SolveError):
        solve(flux)
    result = solve(flux, start_from=earlier)
    assert result.seeded
    assert_right(result, moved.wavelengths()[5:7], [90, 91])
    with pytest.raises(SolveError):
        solve(USUAL.expose()[:, ::-1], start_from=earlier)


def test_every_check_keeps_its_value_and_limit():
    result = solve(USUAL.expose())
    checks = {check.name: check for check in result.checks}
    assert all(check.passed for check in result.checks)
    for name in (
        "worst_region_sigma",
        "weak_lines_sigma",
        "left_out_scatter_fwhm",
        "overlap_scatter_fwhm",
        "monotonic",
    ):
        assert (checks[name].value > checks[name].limit) == checks[name].at_least
    assert result.precision_m_s == pytest.approx(result.scatter_m_s / np.sqrt(result.lines.fitted.sum()))
    merit = result.diagnostics["m0_merit"]
    assert merit["m0"][np.argmin(merit["spread"])] == 85


def test_an_edge_that_bends_more_sharply_than_the_model_gets_nan():
    spectrograph, pixel = replace(USUAL, rows=30), np.arange(USUAL.pixels)
    truth = spectrograph.wavelength(np.arange(30)[:, None], pixel + 6 * np.exp(-pixel / 30))
    flux = detect(lamp_spectrum(truth) * spectrograph.blaze(), 0)
    flux[:, :45] = detect(np.full((30, 45), 30.0), 0)
    solution = solve(flux).solution
    assert errors_px(solution, truth).max() < 1
    assert np.isfinite(solution.wavelengths()[:, 150:]).all()


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize(("rows", "pixels"), [(1, 2000), (2, 20), (7, 1), (3, 300)])
def test_degenerate_tables_are_refused_and_do_not_crash(rows, pixels, seeded):
    rng = np.random.default_rng(0)
    peaks = Peaks.from_table(rng.integers(rows, size=60), pixels * rng.random(60))
    with pytest.raises(SolveError):
        solve(peaks, start_from=solve(SMALL.expose()).solution if seeded else None)


def test_a_frame_and_its_mirror_images_give_one_answer():
    flux = SMALL.expose(brightness=0.1)
    first = solve(flux).solution
    for turn in ((slice(None, None, -1),), (slice(None), slice(None, None, -1)), 2 * (slice(None, None, -1),)):
        turned = solve(flux[turn]).solution
        np.testing.assert_allclose(turned.wavelengths()[turn], first.wavelengths(), rtol=1e-11)


@pytest.mark.parametrize("kinked", [False, True])
def test_rows_stored_from_their_own_first_pixel_keep_their_order_numbers(kinked):
    optics = replace(USUAL, rows=24)
    flux, truth = optics.expose(), optics.wavelengths()
    for row, cut in enumerate(np.maximum(np.arange(24) - 12 * kinked, 0) * 20):
        flux[row], truth[row] = (np.r_[each[row, cut:], np.zeros(cut)] for each in (flux, truth))
    solution = solve(flux).solution
    assert solution.orders.tolist() == optics.orders.tolist()
    assert np.nanmax(abs(solution.wavelengths() - truth)[truth > 0]) < 0.01


def test_a_bent_row_gets_nan_where_it_is_bent():
    truth, pixel = USUAL.wavelengths(), np.arange(USUAL.pixels)
    truth[8] = USUAL.wavelength(8, pixel - 4 * np.exp(-(((pixel / USUAL.pixels - 0.4) / 0.1) ** 2) / 2))
    solution = solve(detect(lamp_spectrum(truth) * USUAL.blaze(), 0)).solution
    assert errors_px(solution, truth).max() < 1.5
    assert np.isfinite(np.delete(solution.wavelengths(), 8, 0)).mean() > 0.98


def test_resampled_rows_that_were_cut_to_one_length_get_no_order_numbers():
    truth = USUAL.wavelengths()[:, :1] + 15 + 0.025 * np.arange(2048)
    solution = solve(detect(lamp_spectrum(truth, fwhm_px=3.0), 0)).solution
    assert solution.m0 == 0
    assert errors_px(solution, truth).max() < 0.3


def resampled_and_padded():
    """Each row's own range at one step in λ, and then zeros."""
    optics = replace(USUAL, m0=53, rows=30)
    first, last = optics.wavelengths()[:, [0, -1]].T
    truth = first[:, None] + (last - first).max() / 2047 * np.arange(2048)
    return np.where(truth <= last[:, None], detect(lamp_spectrum(truth, fwhm_px=3.0), 0), 0), truth, optics.orders


def test_stray_pixels_in_the_padding_change_no_order_number():
    flux, truth, orders = resampled_and_padded()
    flux.ravel()[np.random.default_rng(0).integers(flux.size, size=450)] += 3000
    solution = solve(flux).solution
    assert solution.orders.tolist() == orders.tolist()
    assert np.quantile(errors_px(solution, truth), 0.99) < 0.3


@pytest.mark.slow
def test_resampled_rows_whose_ends_are_uneven_get_no_order_numbers():
    flux, truth, _ = resampled_and_padded()
    ends = np.random.default_rng(0).integers(1850, 2047, (len(flux), 1))
    solution = solve(np.where(np.arange(2048) < ends, flux + 0.01, 0)).solution
    assert solution.m0 == 0
    assert np.quantile(errors_px(solution, truth), 0.99) < 0.3
