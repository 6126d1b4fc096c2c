"""A detector's terms are learned from the lines of many arcs, and are taken out of their residuals."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import C_M_S
from ideal_arcs import WAVELENGTH, add_arc, ideal_result, writing
from numpy.polynomial.legendre import legvander2d
from pytest import approx

from calarchive.history.linelists.lines import learn_lines
from calarchive.history.linelists.terms import learn_terms, own_terms_m_s
from calarchive.solver.model.regression import MAX_PIXEL_DEGREE
from calarchive.store.solutions.listing import Filter


def test_a_solutions_terms_are_velocities_in_the_rows_of_their_own_surface():
    solution = ideal_result().solution
    # A part in a million of m·λ is 0.5 Å.
    terms = {"detector": np.array([[0, 1000], [0, 1.0]]), "brightness": np.array([[0, 10], [2.0, 0]])}
    (plain,) = solution.surfaces
    surfaces = replace(plain, rows=np.array([0]), **terms), replace(plain, rows=np.array([1, 2]))
    lines = pd.DataFrame({"row": [0, 0, 1], "pixel": [500, 0, 500], "flux": np.exp([10, 5, 5])})
    found = own_terms_m_s(replace(solution, surfaces=surfaces), lines.assign(order=100, wavelength=5000))
    assert found == approx([299.792, 599.585, 0], abs=1e-3)


def sightings(step_px, m_s_per_px):
    """Three arcs whose lines beyond pixel 512 lie too high by a step, which each arc's own surface has smoothed."""
    rng = np.random.default_rng(0)
    order, pixel = np.repeat(np.arange(100, 110), 50), rng.uniform(0, 1023, 500)
    step, surface = step_px * (pixel > 512), legvander2d((order - 104.5) / 4.5, pixel / 512 - 1, (3, MAX_PIXEL_DEGREE))
    smooth = surface @ np.linalg.lstsq(surface, step)[0]
    tilt = 0.01 * (order - 104.5) * (pixel / 512 - 1)
    miss_m_s = (step - smooth + tilt + rng.normal(0, 0.002, 500)) * m_s_per_px
    lines = pd.DataFrame({"order": order, "wavelength": np.arange(500.0), "pixel": pixel, "smooth_m_s": miss_m_s})
    lines = lines.assign(residual_m_s=miss_m_s, flux=rng.lognormal(8, 1, 500), error_m_s=2.0, m_s_per_px=m_s_per_px)
    return pd.concat([lines] * 3, ignore_index=True), np.tile(tilt * m_s_per_px, 3)


@pytest.mark.parametrize("m_s_per_px", [1000.0, -1000.0])
def test_a_step_of_the_detector_is_found_and_leaves_the_residuals(m_s_per_px):
    seen, smooth_m_s = sightings(0.05, m_s_per_px)
    (detector, brightness), residuals = learn_terms(seen, 1024)
    assert (np.diff(np.interp([505, 519], *detector)), brightness) == (approx([-0.05], abs=0.005), None)
    assert np.std(seen.residual_m_s - smooth_m_s) > 5
    assert np.sqrt(np.mean((residuals - smooth_m_s) ** 2)) == approx(2, abs=0.4)


def test_a_step_and_a_pull_on_the_faint_lines_are_told_apart():
    seen, smooth_m_s = sightings(0.05, 1000.0)
    pull_m_s = 20 * (seen.flux / 3000) ** -0.5
    seen = seen.assign(smooth_m_s=seen.smooth_m_s + pull_m_s, residual_m_s=seen.residual_m_s + pull_m_s)
    (detector, brightness), residuals = learn_terms(seen, 1024)
    assert np.diff(np.interp([505, 519], *detector)) == approx([-0.05], abs=0.005)
    assert np.diff(np.interp(np.log([750, 12000]), *brightness)) == approx([0.03], abs=0.004)
    assert np.std(residuals - smooth_m_s) < np.std(pull_m_s) / 2


def test_an_even_detector_has_no_terms_and_its_residuals_stay():
    seen, _ = sightings(0, 1000.0)
    tables, residuals = learn_terms(seen, 1024)
    assert (tables, residuals.tolist()) == ((None, None), approx(seen.residual_m_s.tolist()))


def test_a_list_is_learned_from_the_stored_lines_of_the_accepted_arcs():
    still = ideal_result()
    with writing() as tx:
        for days, (offset, status) in enumerate(((8, "accepted"), (10, "accepted"), (12, "accepted"), (90, "suspect"))):
            lines = replace(still.lines, blend_m_s=np.where(np.arange(72) == 0, offset, 0.0))
            add_arc(tx, days, status=status, result=replace(still, lines=lines))
        learned = learn_lines(tx, Filter(), ())
    moved = C_M_S * np.log(learned.effective_vacuum_angstrom / np.sort(WAVELENGTH))
    assert moved.tolist() == approx(10 * (np.sort(WAVELENGTH) == WAVELENGTH[0]), abs=1e-3)
    assert (set(learned.n_frames), learned.attrs) == ({3}, {})
