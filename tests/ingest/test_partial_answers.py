"""A row with several ranges, and wavelengths whose order numbers are withheld: from the solver to the product."""

import json

import numpy as np
import pytest
from astropy.io import fits
from conftest import SMALL, arc, errors_px, run, star

from calarchive import NoCalibration, ReadOptions, Settings
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import solve

WIDE = Spectrograph(m0=100, rows=8, pixels=2048, scale_angstrom=5e5, fwhm_px=2.5)
ROW, BAND = 3, slice(750, 1250)


@pytest.fixture(scope="module")
def banded():
    """A molecular band hides the lamp's lines in the middle of one row."""
    flux, pixel = lamp_spectrum(WIDE.wavelengths(), None, WIDE.fwhm_px), np.arange(WIDE.pixels)
    centres = np.random.default_rng(0).uniform(BAND.start, BAND.stop, 45)
    flux[ROW, BAND] = 30 + 3e4 * np.exp(-((pixel[BAND, None] - centres) ** 2) / 2.25).sum(axis=1)
    return detect(flux * WIDE.blaze(), 0)


@pytest.mark.parametrize("turn", [slice(None), slice(None, None, -1)])
def test_both_sides_of_a_band_keep_their_wavelengths(banded, turn):
    solution, row = solve(banded[turn, turn]).solution, range(WIDE.rows)[turn][ROW]
    wavelengths = solution.wavelengths()[turn, turn]
    assert np.isnan(wavelengths[ROW, 850:1150]).all()
    assert np.isfinite(wavelengths[ROW, np.r_[50:600, 1400:2000]]).all()
    assert np.nanmax(abs(wavelengths - WIDE.wavelengths()) / np.gradient(WIDE.wavelengths(), axis=1)) < 0.2
    (first, _), (_, last) = solution.ranges(row)
    assert solution.pixel_range[row].tolist() == [first, last]
    np.testing.assert_array_equal(np.isnan(solution.uncertainties()), np.isnan(solution.wavelengths()))
    pixels = np.array([300.0, 1024, 1700])
    found = solution.pixel(row, solution.across_gaps().wavelength(row, pixels))
    np.testing.assert_allclose(found, [300, np.nan, 1700], atol=1e-4)


def test_the_archive_keeps_a_rows_ranges_and_its_files_tell_of_them(archive, banded, tmp_path):
    archive.ingest(arc(tmp_path, 0, flux=banded))
    solution = archive.solution(1)
    np.testing.assert_array_equal(solution.wavelengths(), solve(banded.astype("f4")).solution.wavelengths())
    for name in ("out.fits", "out.json"):
        archive.export(1, name)
    orders, rows = fits.getdata("out.fits", "ORDERS"), json.loads((tmp_path / "out.json").read_text())["rows"]
    assert orders["n_ranges"].tolist() == [1 + (row == ROW) for row in range(WIDE.rows)]
    assert (orders["first_pixel"][ROW], orders["last_pixel"][ROW]) == tuple(solution.pixel_range[ROW])
    assert rows[ROW]["ranges"] == solution.ranges(ROW).tolist()


def slid():
    """Each row lies further along than the last, by so much that m·λ is level for m0 = 100.5."""
    offset = np.arange(SMALL.rows) - 3.5
    middle = SMALL.wavelength(np.arange(SMALL.rows)[:, None], 511.5)
    return SMALL.wavelengths() + middle * 0.5 * offset[:, None] / (SMALL.orders[:, None] * 103.5)


def exposed(wavelengths, seed):
    return detect(lamp_spectrum(wavelengths, None, SMALL.fwhm_px) * SMALL.blaze(), seed)


@pytest.mark.slow
def test_order_numbers_in_doubt_are_withheld_and_the_wavelengths_given(tmp_path):
    said = run("solve", arc(tmp_path, 0, flux=exposed(slid(), 0)), "--output", "out.fits").stdout
    assert "order numbers withheld" in said
    assert np.nanmax(abs(fits.getdata("out.fits", "WAVE") - slid()) / np.gradient(slid(), axis=1)) < 0.3
    orders, lines = fits.getdata("out.fits", "ORDERS"), fits.getdata("out.fits", "LINES")
    assert orders["calibrated"].all()
    assert not (orders["order"].any() or lines["order"].any() or fits.getval("out.fits", "M0"))
    earlier = solve(exposed(slid(), 0)).solution
    assert not solve(exposed(slid(), 1), start_from=earlier).solution.orders.any()
    assert [solve(exposed(slid(), 1), start_from=earlier, m0=m0).solution.m0 for m0 in (100, 101)] == [100, 101]


@pytest.mark.slow
def test_such_arcs_are_tracked_and_applied_and_resolve_numbers_them(archive, tmp_path):
    for day, drift in enumerate((0, 0, 300)):
        archive.ingest(arc(tmp_path, day, flux=exposed(slid() * (1 + drift / 299792458), day)))
    drift, science = archive.drift(), star(tmp_path, 0.1)
    assert (drift.status == "accepted").all()
    np.testing.assert_allclose(drift.drift_m_s, [0, 0, 300], atol=20)
    assert archive.solutions().m0.tolist() == [0, 0, 0]
    assert not (archive.solution(1).orders.any() or archive.lines(1).order.any())
    archive.apply(science, "product.fits")
    assert not fits.getdata("product.fits", "ORDERS")["order"].any()
    np.testing.assert_array_equal(fits.getdata("product.fits", "WAVE"), archive.solution(1).wavelengths())
    with pytest.raises(NoCalibration, match="order numbers are not known"):
        archive.wavelengths(science, reading=ReadOptions(first_order=100))
    with fits.open(science) as hdus:
        fits.HDUList([hdus[0], fits.ImageHDU(SMALL.orders + 1, name="ORDERS")]).writeto("numbered.fits")
    assert "its own order numbers cannot be used" in " ".join(archive.best("numbered.fits")[0].warnings)

    archive.resolve([1], settings=Settings(m0=100))
    # The others take their numbers from it.
    assert archive.solutions().m0.tolist() == [100, 100, 100]
    assert archive.wavelengths(science)[0].orders.tolist() == SMALL.orders.tolist()
    assert errors_px(archive.solution(archive.solutions().id[1]), slid()).max() < 0.3
