"""The shift between two frames, on lines that are put where a known movement would put them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import C_M_S
from pytest import approx

from calarchive.history.drift.shift import Reference, seen_in
from calarchive.store.rows import Shift

PIXEL_M_S, WIDTH = 1000.0, 1001


def optics(orders):
    def wavelength(row, pixel):
        return 5e5 / orders[row] * np.exp(PIXEL_M_S * pixel / C_M_S)

    return SimpleNamespace(
        shape=(len(orders), WIDTH),
        orders=orders,
        calibrated=orders > 0,
        surfaces=[SimpleNamespace(brightness=None)],
        wavelength_rises=True,
        as_presumed=lambda: optics(orders),
        wavelength=wavelength,
        dispersion=lambda row, pixel: wavelength(row, pixel) * PIXEL_M_S / C_M_S,
    )


FIVE = optics(np.arange(100, 105))


def frame(move=lambda u, row, flux: 0, solution=FIVE, count=40, keep=slice(None), start=10, exposure_s=60, **changes):
    """`move` gives each line's movement in pixels, from its place along the row as −1 to 1."""
    row, pixel = (
        each.ravel() for each in np.meshgrid(range(solution.shape[0]), np.linspace(start, 1000 - start, count))
    )
    flux = np.random.default_rng(0).lognormal(8, 1, len(row)) * changes.pop("brightness", 1)
    lines = {"wavelength": solution.wavelength(row, pixel), "row": row, "order": solution.orders[row], "flux": flux}
    lines["pixel"] = pixel + move(pixel / 500 - 1, row, flux)
    usual = {"pixel_err": 0.01, "fwhm_px": 3.0, "error_m_s": 20.0, "blend_m_s": 0.0} | changes
    lines |= {name: np.full(len(row), value) for name, value in usual.items()}
    result = SimpleNamespace(lines=SimpleNamespace(**{k: v[keep] for k, v in lines.items()}), solution=solution)
    result.as_presumed = lambda: result
    return seen_in(result, exposure_s)


REFERENCE = Reference(frame(), FIVE)


def test_a_shift_of_everything_with_its_error_and_the_lines_width_and_brightness():
    found = REFERENCE.shift(frame(lambda *_: 0.25, fwhm_px=3.3, brightness=1.05, exposure_s=120))
    assert found == Shift(
        200, approx(-250), found.drift_err_m_s, approx(0.25), approx(0, abs=1e-6), approx(1.1), approx(0.525)
    )
    assert REFERENCE.shift(frame(exposure_s=None)) == Shift(200, 0, 0, 0, 0, 1, 1)
    noise = np.random.default_rng(1).normal(0, 0.01 * 2**0.5, (200, 200))
    trials = [REFERENCE.shift(frame(lambda *_, own=own: own)) for own in noise]
    assert np.mean([each.drift_err_m_s for each in trials]) == approx(1.07, rel=0.04)
    assert np.std([each.drift_m_s for each in trials]) == approx(1.07, rel=0.12)


def test_a_shift_that_varies_is_averaged_toward_the_middle_of_the_rows():
    u = np.linspace(-0.98, 0.98, 40)
    found = REFERENCE.shift(
        frame(lambda u, row, _: 0.1 * u + 0.2 * u**2 + 0.03 * (row - 2) * u + 0.05 * (row - 2) ** 2)
    )
    mean_px = 0.2 * np.average(u**2, weights=1 - u**2) + 0.05 * 2
    assert (found.drift_px, found.drift_m_s, found.dispersion_ppm) == approx((mean_px, -1000 * mean_px, -200))


def test_each_order_has_its_own_shift_if_it_has_five_lines():
    index = np.arange(200)
    keep = index // 5 < np.array([40, 10, 9, 5, 4])[index % 5]
    found = REFERENCE.shift_by_order(frame(lambda u, row, _: 0.1 * (row + 1) + 0.05 * u * (row < 2), keep=keep))
    assert {order: (each.n_shared, each.drift_m_s, each.drift_px) for order, each in found.items()} == {
        **{100 + n: approx((count, -100 * (n + 1), 0.1 * (n + 1))) for n, count in enumerate([40, 10, 9, 5])},
        104: (4, None, None),
    }


def test_rows_of_one_order_go_with_their_own_kind():
    doubled = optics(np.repeat([100, 101, 108, 109], 2))
    moved = frame(lambda u, row, _: 0.2 + 7 * (row % 2), doubled)
    found = Reference(frame(lambda u, row, _: 7 * (row % 2), doubled), doubled).shift(moved)
    assert (found.n_shared, found.drift_px) == (320, approx(0.2))


@pytest.mark.parametrize(("offset", "shared"), [(1.9e-6, 200), (2.1e-6, 0)])
def test_two_lists_may_give_one_line_600_m_s_apart(offset, shared):
    other = frame()
    assert REFERENCE.shift(replace(other, key=other.key + offset)).n_shared == shared


def test_another_lamp_is_measured_through_the_wavelengths_and_has_the_lists_error():
    found = REFERENCE.shift(frame(lambda u, row, _: 0.25 + 0.1 * u, start=17, count=2 * 5, blend_m_s=40.0))
    assert (found.n_shared, found.drift_m_s, found.drift_px) == approx((0, -210, 0.21), rel=1e-3)
    assert found.drift_err_m_s == approx(30.05, abs=0.03)
    few = [REFERENCE.shift(frame(lambda *_: 0.25, start=17, keep=slice(count))).drift_m_s for count in (9, 10)]
    assert few == [None, approx(-250)]
    assert REFERENCE.shift(replace(frame(), wavelength_rises=False)) == Shift(0)
    assert REFERENCE.shift(frame(solution=optics(np.arange(110, 115)))) == Shift(0)


@pytest.mark.parametrize("power", [0.35, 0.42, 0.5, 0.6, 0.75, 1.0])
def test_lines_that_move_because_the_lamp_is_dimmer_are_no_drift(power):
    def pull(u, row, flux):
        return 0.1 * (flux / 3000) ** -power

    found = Reference(frame(pull), FIVE).shift(frame(lambda *line: 0.05 + pull(*line), brightness=0.3))
    assert found.drift_m_s == approx(-50, abs=0.01)
