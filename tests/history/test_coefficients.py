"""The change between solutions as coefficients, against optics whose change is known."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import C_M_S, SMALL, arc, day, small_flux
from numpy.polynomial.legendre import legvander2d
from pytest import approx

from calarchive import BadRequest, Filter, NotFound, Settings
from calarchive.history.drift.coefficients import ERRORS, VALUES, Basis, coefficients_table, measure_change
from calarchive.history.drift.shift import Reference, Seen, seen_in
from calarchive.light import COMB, ETALON
from calarchive.simulation.detector import detect
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import solve
from calarchive.store.database import Database

ALONG, ACROSS = np.meshgrid(np.linspace(-1, 1, SMALL.pixels), np.linspace(-1, 1, SMALL.rows))
BASIS = Basis(100, 107, 1024)
# A shift, a stretch along the rows, and a tilt across the orders.
MOVED = SMALL.wavelengths() * np.exp((200 + 90 * ALONG - 60 * ACROSS) / C_M_S)
KNOWN = np.array([{"c00_m_s": 200, "c10_m_s": 90, "c01_m_s": -60}.get(name, 0) for name in VALUES])
ABOUT = ["id", "file", "setup", "observed_at", "status", "epoch", "reference_id", "source", "n_shared"]


def exposed(wavelengths, seed):
    return detect(lamp_spectrum(wavelengths, None, SMALL.fwhm_px) * SMALL.blaze(), seed)


def create(location):
    with closing(Database(location)) as db, db.writing(create=True):
        pass


def table(location, reference=None, **which):
    with closing(Database(location)) as db, db.reading() as tx:
        return coefficients_table(tx, Filter(**which), reference)


def assert_near(row, truth, most_error=15):
    values, errors = row[VALUES].to_numpy(float), row[ERRORS].to_numpy(float)
    assert (abs(values - truth) < 4 * errors).all(), (values - truth) / errors
    assert errors.max() < most_error


@cache
def first():
    result = solve(small_flux(0))
    return Reference(seen_in(result, 60), result.solution)


def only(seen, keep):
    arrays = {name: each[keep] for name, each in vars(seen).items() if isinstance(each, np.ndarray)}
    return Seen(**vars(seen) | arrays)


def placed_on(wavelengths, noise=0.0):
    """The reference's lines, moved exactly as the change from its wavelengths to these would move them."""
    seen, pixels, pixel = first().seen, np.arange(SMALL.pixels), first().seen.pixel.copy()
    for row, own in enumerate(seen.row == np.arange(SMALL.rows)[:, None]):
        pixel[own] = np.interp(SMALL.wavelength(row, pixel[own]), wavelengths[row], pixels, np.nan, np.nan)
    return only(replace(seen, pixel=pixel + noise), np.isfinite(pixel))


def of_another_lamp(seen):
    return replace(seen, key=seen.key + 1e-5)


def test_a_known_shift_stretch_and_tilt_whatever_the_degrees_rows_and_reference(archive, location, tmp_path):
    create(location)
    empty = table(location)
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 2, flux=exposed(MOVED, 2)[1:])])
    archive.ingest(arc(tmp_path, 1, flux=exposed(MOVED, 1)), settings=Settings(degrees=(5, 3)))
    found = table(location)
    assert found[ABOUT].equals(archive.drift()[ABOUT])
    assert list(found)[9:15] == ["order_low", "order_high", "n_pixels", "c00_m_s", "c00_err_m_s", "c01_m_s"]
    assert not found.loc[0, VALUES + ERRORS].any()
    assert_near(found.iloc[1], KNOWN)
    assert_near(found.iloc[2], KNOWN, 25)

    back = table(location, reference=2, until=day(0.5))
    assert back[["id", "reference_id", "order_low", "order_high", "n_pixels"]].values.tolist() == [
        [1, 2, 100, 107, 1024]
    ]
    assert_near(back.iloc[0], -KNOWN, 25)
    for none in (empty, table(location, since=day(9))):
        assert none.empty and none.dtypes.equals(found.dtypes)
    assert (found.order_low.dtype, found.c32_err_m_s.dtype) == ("Int64", float)


def test_each_setup_has_its_own_reference_and_the_sign_is_that_of_the_wavelengths(archive, location, tmp_path):
    fluxes = (small_flux(0)[:, ::-1], exposed(MOVED, 1)[:, ::-1])
    archive.ingest(arc(tmp_path, 0))
    archive.ingest([arc(tmp_path, n + 1, flux=each, INSTRUME="MIRRORED") for n, each in enumerate(fluxes)])
    found = table(location)
    assert found.reference_id.tolist() == [2, 2, 1]
    assert_near(found.iloc[1], KNOWN * np.repeat([1, -1, 1, -1], 3))
    with pytest.raises(BadRequest, match="of another setup"):
        table(location, reference=1, setup="MIRRORED")
    with pytest.raises(NotFound):
        table(location, reference=99)


def test_a_setup_with_no_reference_has_no_coefficients(archive, location, tmp_path):
    archive.ingest(arc(tmp_path, 0))
    archive.flag(1, "the lamp was cold")
    assert table(location)[["n_shared", "order_low", *VALUES, *ERRORS]].isna().values.tolist() == [[True] * 26]


def test_a_named_lamps_own_offset_is_no_change(archive, location, tmp_path):
    archive.ingest([arc(tmp_path, n, 60.0 * n, LAMPID=f"S{n}") for n in range(2)])
    found, drift = table(location).iloc[1], archive.drift().iloc[1]
    assert drift.lamp_offset_m_s == approx(60, abs=8)
    assert (found.c00_m_s, found.c00_err_m_s) == (approx(0, abs=8), approx(drift.drift_err_m_s, rel=0.01))


def test_etalons_are_put_on_the_lamps_scale_through_their_first_frame(archive, location, tmp_path):
    etalons = [replace(SMALL, drift_m_s=drift).etalon(70, n) for n, drift in enumerate((400, 430))]
    archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1, 400.0)])
    archive.ingest([arc(tmp_path, 1.01 + n / 10, flux=each, IMAGETYP="") for n, each in enumerate(etalons)])
    found = table(location)
    assert found[ABOUT].equals(archive.drift()[ABOUT])
    assert found.reference_id.tolist() == [1, 1, found.id[2], found.id[2]]
    assert found.c00_m_s.tolist() == approx([0, 400, 400, 430], abs=15)
    assert found.c00_m_s[3] - found.c00_m_s[2] == approx(30, abs=3 * found.c00_err_m_s[3])
    assert table(location, reference=int(found.id[2])).c00_m_s.tolist() == approx([-400, 0, 0, 30], abs=25)


def test_withheld_order_numbers_are_not_shown():
    basis = Basis.of(first().solution.without_orders())
    assert (basis.shown(), basis.order_low) == ((0, 0, 1024), 100)


def test_a_shift_of_many_pixels_gives_the_true_change_of_wavelength():
    wavelengths = replace(SMALL, shift_px=20).wavelengths()
    velocity = C_M_S * np.log(wavelengths / SMALL.wavelengths())
    truth = np.linalg.lstsq(legvander2d(ALONG.ravel(), ACROSS.ravel(), (3, 2)), velocity.ravel())[0]
    assert measure_change(first(), placed_on(wavelengths), BASIS).values == approx(truth, abs=8)


def test_the_errors_are_the_true_scatter():
    rng, seen = np.random.default_rng(0), first().seen
    noises = rng.normal(0, 2**0.5 * seen.pixel_err, (100, len(seen.pixel)))
    changes = [measure_change(first(), placed_on(MOVED, noise), BASIS) for noise in noises]
    pulls = np.array([(each.values - KNOWN) / each.errors for each in changes])
    assert np.sqrt(np.mean(pulls**2)) == approx(1, abs=0.12)
    assert np.sqrt(np.mean(pulls**2, axis=0)) == approx(1, abs=0.3)


def test_lines_that_move_because_the_lamp_is_dimmer_are_no_change():
    seen = first().seen
    pull = 200 * (seen.flux / np.median(seen.flux)) ** -0.5 / first().m_s_per_px
    dimmer = replace(seen, pixel=seen.pixel + pull, flux=seen.flux / 4)
    assert measure_change(first(), dimmer, BASIS).values == approx(0, abs=1)


def test_another_lamp_is_measured_through_the_wavelengths_and_has_the_lists_error():
    found = measure_change(first(), of_another_lamp(placed_on(MOVED)), BASIS)
    assert found.n_shared < 10
    assert (abs(found.values - KNOWN) < 2 * found.errors).all()
    assert 30 < found.errors[0] < 33
    # Lines that agree exactly with the reference's solution still leave that solution's own errors.
    seen = first().seen
    exact = replace(of_another_lamp(seen), true_wavelength=first().solution.wavelength(seen.row, seen.pixel))
    assert measure_change(first(), exact, BASIS).errors.min() > 1


@pytest.mark.parametrize("lights", [(COMB, COMB), (ETALON, COMB)])
def test_modes_that_are_near_the_references_but_not_the_same_are_no_change(lights):
    seen = placed_on(SMALL.wavelengths() * (1 - 300 / C_M_S))
    tuned = replace(seen, key=seen.key + 300 / C_M_S, true_wavelength=seen.true_wavelength * (1 + 300 / C_M_S))
    assert measure_change(first(), tuned, BASIS, lights).values[0] == approx(0, abs=15)


@pytest.mark.parametrize("lamp", [lambda seen: seen, of_another_lamp])
def test_terms_that_the_lines_do_not_determine_are_nan(lamp):
    seen = lamp(placed_on(MOVED))
    few = np.linspace(0, len(seen.key) - 1, 59).astype(int)
    parts = [np.isin(seen.order, (100, 107)), seen.order < 103, seen.pixel < 400, few]
    for other in (*(only(seen, keep) for keep in parts), replace(seen, wavelength_rises=False)):
        found = measure_change(first(), other, BASIS)
        assert np.isnan([found.values, found.errors]).all()
    assert np.isfinite(measure_change(first(), only(seen, seen.order < 106), BASIS).values).all()


@pytest.mark.parametrize("lamp", [lambda seen: seen, of_another_lamp])
def test_frames_that_number_their_orders_differently_are_not_compared(lamp):
    seen = lamp(first().seen)
    renumbered = replace(seen, order=seen.order + 1, key=seen.key + 8 * 20)
    assert np.isnan(measure_change(first(), renumbered, BASIS).values).all()
