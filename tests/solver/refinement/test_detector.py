"""Terms for the detector and for brightness, against a detector that was simulated with them."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from conftest import C_M_S, arc, run, star
from numpy.polynomial.legendre import legfit, legval

from benchmarks.solver import unseen
from calarchive import Archive, Settings, read_line_list
from calarchive.simulation.flaws import Flaws
from calarchive.simulation.optics import Spectrograph
from calarchive.solver import solve

OPTICS = Spectrograph(rows=30)
FLAWS = Flaws(wave_px=0.15, step_px=0.04, faint_px=0.08)
TRUTH = FLAWS.wavelengths(OPTICS)
exposed = cache(lambda seed, brightness=3.0: FLAWS.expose(OPTICS, seed, brightness))


def rms_m_s(difference):
    return C_M_S * np.sqrt(np.nanmean((difference / TRUTH) ** 2))


@pytest.mark.parametrize("direction", [1, -1])
def test_the_terms_are_found_and_the_stated_error_holds(direction):
    result = solve(exposed(0)[:, ::direction])
    solution = result.solution
    true = rms_m_s(solution.wavelengths()[:, ::direction] - TRUTH)
    assert true < 1.3 * rms_m_s(solution.uncertainties()) < 20
    assert rms_m_s(OPTICS.wavelengths() - TRUTH) > 5 * true
    drag = (solution.wavelength(9, 900.0) - solution.wavelength(9, 900.0, flux=4000)) / solution.dispersion(9, 900.0)
    assert drag * direction == pytest.approx(0.04, abs=0.012)
    assert result.check("pattern_fwhm").value == 0 < result.check("brightness_fwhm").value
    assert solution.pixel(9, solution.wavelength(9, 123.4)) == pytest.approx(123.4)


def test_a_smooth_frame_gets_none():
    surface = solve(OPTICS.expose(3)).solution.surfaces[0]
    assert (surface.detector, surface.brightness) == (None, None)


def test_a_named_step_lies_where_it_was_named():
    x = np.arange(OPTICS.pixels)
    flux = replace(FLAWS, wave_px=0).expose(OPTICS, 0, 3.0)[:, 37:]
    for steps, pixels in (([475], slice(None)), ([len(x) - 37 - 475], slice(None, None, -1))):
        table = solve(flux[:, pixels], steps=steps).solution.surfaces[0].detector
        assert np.isclose(table[0][1:][np.diff(table[0]) < 0.01], steps[0] - 0.5, atol=0.01).any()


def test_they_are_stored_written_and_kept_out_of_the_drift(archive, tmp_path):
    archive.ingest([arc(tmp_path, 0, flux=exposed(0)), arc(tmp_path, 1, flux=exposed(1, 0.3))])
    assert abs(archive.drift().drift_m_s[1]) < 2.5
    stored = archive.solution(1)
    assert rms_m_s(stored.wavelengths() - TRUTH) < 10
    (choice,) = archive.apply(star(tmp_path, 0.1, flux=OPTICS.observe()), "out.fits")
    np.testing.assert_allclose(fits.getdata("out.fits", "WAVE_ERR"), stored.uncertainties(), rtol=1e-5)
    assert choice.id == 1
    archive.export(1, "one.json")
    written = json.loads((tmp_path / "one.json").read_text())
    assert written["rows"][9]["legendre_off_m_s"] > 50
    # The coefficients alone, as a program that knows no terms reads them, are the best smooth surface.
    smooth = replace(stored, surfaces=(replace(stored.surfaces[0], detector=None),)).wavelengths()[9]
    u = np.linspace(-1, 1, OPTICS.pixels)
    best = legval(u, legfit(u, stored.wavelengths()[9], stored.surfaces[0].degrees[0]))
    assert C_M_S * np.std(smooth / best - 1) < 2


@pytest.mark.slow
def test_the_archive_learns_them_for_a_frame_too_faint_to_show_them(tmp_path):
    with Archive() as archive:
        archive.ingest([arc(tmp_path, n, flux=exposed(n)) for n in range(3)])
    run("linelist", "--output", "learned.csv")
    lines = read_line_list("learned.csv")
    faint, bare = exposed(9, 0.1)[:5], replace(lines, detector=None, brightness=None)
    alone, taught = (solve(faint, each).solution.wavelengths() / TRUTH[:5] - 1 for each in (bare, lines))
    assert np.nanstd(taught[:, 50:500]) < 0.6 * np.nanstd(alone[:, 50:500])
    with Archive() as archive:
        (again,) = archive.resolve([1], settings=Settings(lines=lines)).solutions.id
        (kept,) = archive.resolve([again]).solutions.id
        assert archive.show(kept).line_list_sha256 == lines.sha256
        assert rms_m_s(archive.solution(kept).wavelengths() - TRUTH) < 10


@pytest.mark.parametrize("seed", [195, 393, 470, 998, 1075])
def test_a_large_step_is_not_fitted_at_the_wrong_pixel(seed):
    assert unseen.verdict(seed) in (("step", "partial"), ("step", "refused"))
