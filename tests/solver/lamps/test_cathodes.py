"""Uranium, iron and argon's ions, the far infrared, and low orders."""

import numpy as np
import pytest
from conftest import arc, errors_px

from calarchive.ingest.solve import with_profile_hints
from calarchive.options import Settings
from calarchive.reading.read import read_frame
from calarchive.simulation.detector import detect
from calarchive.simulation.optics import Spectrograph
from calarchive.simulation.spectra import lamp_spectrum
from calarchive.solver import LineList, solve
from calarchive.solver.lamps.catalogue import built_in, in_order

OPTICAL = Spectrograph(m0=35, rows=14, pixels=2048, scale_angstrom=1.9e5)
K_BAND = Spectrograph(m0=32, rows=10, pixels=2048, scale_angstrom=7.6e5)
LOW_ORDERS = Spectrograph(m0=3, rows=10, pixels=2048, scale_angstrom=6.8e4, ranges_per_row=1.1, tan_blaze=0.4)


def unlike_its_list(lamp, metal, unlisted):
    """Its strengths are off the list's by a factor of two, its metal's by `metal`, and it has unlisted lines."""
    lines, rng = built_in(lamp), np.random.default_rng(2)
    strength = lines.strength * rng.lognormal(0, 0.8, len(lines))
    strength *= np.where(np.isin(lines.species.astype("U2"), ["U", "Fe"]), metal, 1)
    return LineList.of(
        np.r_[lines.wavelength, rng.uniform(3000, 25000, unlisted)],
        medium="vacuum",
        strength=np.r_[strength, rng.lognormal(1.5, 1.3, unlisted)],
    )


@pytest.mark.parametrize(
    ("lamp", "optics", "metal"),
    [("UNe", K_BAND, 50), ("UAr", K_BAND, 50), ("FeAr", OPTICAL, 2), ("FeNe", OPTICAL, 2), ("ArCu", OPTICAL, 1)],
)
def test_a_hollow_cathode_lamp_is_solved_blind_and_named(lamp, optics, metal):
    result = solve(optics.expose(lines=unlike_its_list(lamp, metal, 3000)))
    assert (result.line_list.name, result.solution.m0) == (f"built-in {lamp}", optics.m0)
    assert len(errors := errors_px(result.solution, optics.wavelengths())) > 0.9 * optics.rows * optics.pixels
    assert errors.max() < 0.6


def test_thar_is_solved_beyond_two_microns():
    optics = Spectrograph(m0=12, rows=6, pixels=2048, scale_angstrom=4.5e5, tan_blaze=1)
    solution = solve(optics.expose(brightness=10)).solution
    assert np.nanmin(solution.wavelengths()) > 25000
    assert errors_px(solution, optics.wavelengths()).max() < 0.3


def test_orders_3_to_12_are_solved_blind():
    solution = solve(LOW_ORDERS.expose(lines=built_in("NeAr")), likely_lamp="NeAr").solution
    assert solution.orders.tolist() == list(range(3, 13))
    assert errors_px(solution, LOW_ORDERS.wavelengths()).max() < 0.6


def test_a_grism_is_numbered_as_it_is_told_and_else_not_at_all():
    optics = Spectrograph(m0=8, rows=9, pixels=2048, scale_angstrom=6.4e4, tan_blaze=0.6)
    in_air = optics.wavelengths()
    through_glass = in_air * (1 + 1e6 / np.median(in_air, axis=1, keepdims=True) ** 2)
    flux = detect(lamp_spectrum(through_glass, built_in("Ar")) * optics.blaze(), 0)
    told, blind = (solve(flux, built_in("Ar"), m0=m0).solution for m0 in (8, None))
    assert told.orders.tolist() == list(range(8, 17))
    assert not blind.orders.any()
    assert max(errors_px(each, through_glass).max() for each in (told, blind)) < 0.6


@pytest.mark.parametrize(
    ("lamp", "vacuum"), [("Xe", 8233.896), ("He", 10833.306), ("He", 20586.905), ("CuAr", 4881.226), ("Fe", 3720.993)]
)
def test_well_known_lines_are_among_the_strong_ones(lamp, vacuum):
    lines = built_in(lamp)
    line = abs(lines.wavelength - vacuum).argmin()
    assert lines.wavelength[line] == pytest.approx(vacuum, abs=0.01)
    assert lines.strength[line] > np.quantile(lines.strength, 0.75)


@pytest.mark.parametrize(
    ("cards", "first"),
    [
        ({"OBJECT": "U-Ne lamp"}, "UNe"),
        ({"IMAGETYP": "comp", "LAMP": "Fe/Ar"}, "FeAr"),
        ({"OBJECT": "CuAr_30s"}, "ArCu"),
        ({"OBJECT": "arc near HD 1"}, "ThAr"),
        ({"OBJECT": "Fe Ar", "LAMP": "ThAr2"}, "ThAr"),
    ],
)
def test_the_lamp_that_the_header_names_is_tried_first(tmp_path, cards, first):
    frame = read_frame(arc(tmp_path, 0, **{"IMAGETYP": "arc"} | cards))
    tried = in_order(with_profile_hints(Settings(), frame).likely_lamp)
    assert tried[0] == first
    assert set(tried) >= set(in_order(None))


def test_a_header_that_names_the_wrong_lamp_costs_only_time():
    optics = Spectrograph(m0=100, rows=10, pixels=1024, scale_angstrom=4.5e5)
    for lamp in ("FeAr", "CuAr"):
        result = solve(optics.expose(), likely_lamp=lamp)
        assert (result.line_list.name, result.n_lines > 300) == ("built-in ThAr", True)
