"""A merged spectrum's header has the right times and velocities, and meets what BeSS demands."""

import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from conftest import day

from calarchive.errors import BadRequest, NoAnswer
from calarchive.exports.cards import card
from calarchive.exports.spectrum import Described, check_header, spectrum_as_fits
from calarchive.reading.frame import Frame
from calarchive.solver.spectrum.merging import Spectrum

NAMES = {"OBSERVER": "Nobody", "OBJECT": "HD 1", "BSS_INST": "simulated", "BSS_SITE": "home"}


def header_of(own=NAMES, given=None, start=5000.0, step=0.05, length=4, seconds=600.0, ended_at=None, **facts):
    frame = Frame(Path("star.fits"), "", None, "SIM", day(0.5), (), seconds, header=own, ended_at=ended_at)
    flags = [facts.pop(name, False) for name in ("barycentric", "normalised", "is_raw")]
    about = Described("air", *flags, [card(*each) for each in facts.items()])
    spectrum = Spectrum(start, step, np.ones(length), np.ones(length))
    return fits.getheader(io.BytesIO(spectrum_as_fits(spectrum, frame, about, given or {}, True)))


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"BERV": 12.5, "barycentric": True}, [-12.5, 0, "BARYCENT"]),
        ({"BERV": 12.5}, [0, -12.5, "TOPOCENT"]),
        ({}, [0, None, "TOPOCENT"]),
    ],
)
def test_the_velocity_is_applied_or_still_to_apply_and_has_the_opposite_sign_to_berv(facts, expected):
    header = header_of(**facts)
    assert [header.get(name) for name in ("BSS_VHEL", "BSS_RQVH", "SPECSYS")] == expected


def test_the_site_may_be_given_by_its_place_with_the_longitude_to_the_east():
    header = header_of(NAMES | {"BSS_SITE": " "}, SITELAT=-29.25, SITELONG=-70.75, SITEELEV=2400.0)
    assert [header.get(f"BSS_{name}") for name in ("SITE", "LAT", "LONG", "ELEV")] == [None, -29.25, 289.25, 2400]


def test_the_users_cards_come_before_ours_and_the_processing_is_stated():
    header = header_of(given={"BSS_TELL": "by hand", "OBJNAME": "gam Cas"}, normalised=True)
    assert [header[name] for name in ("BSS_TELL", "OBJNAME", "CTYPE1")] == ["by hand", "gam Cas", "Wavelength"]
    assert header["BSS_COSM"] == "none" != header["BSS_NORM"]
    header = header_of(is_raw=True)
    assert header["BSS_NORM"] == "none" != header["BSS_COSM"]


def test_the_start_is_one_exposure_before_a_stated_end():
    header = header_of(seconds=8640.0, ended_at=day(0.625))
    days = [header[f"MJD-{name}"] - 60310 for name in ("OBS", "AVG", "END")]
    assert days == pytest.approx([0.525, 0.5, 0.625], abs=1e-8)


@pytest.mark.parametrize(
    ("key", "inside", "outside"),
    [
        ("CRVAL1", {"start": 300.0}, {"start": 299.9}),
        ("CRVAL1", {"start": 10_000.0}, {"start": 10_000.1}),
        ("CDELT1", {"step": 1e-4}, {"step": 0.9e-4}),
        ("CDELT1", {"step": 30.0}, {"step": 30.1}),
        ("EXPTIME", {"seconds": 20_000.0}, {"seconds": 20_000.5}),
        ("EXPTIME", {"seconds": 0.0}, {"seconds": -0.5}),
        ("EXPTIME", {"seconds": 1.0}, {"seconds": None}),
        ("NAXIS1", {"length": 500_000}, {"length": 500_001}),
        ("NAXIS1", {"length": 1}, {"length": 0}),
        ("OBJNAME", {"given": {"OBJNAME": "x" * 40}}, {"given": {"OBJNAME": "x" * 41}}),
    ],
)
def test_a_value_just_outside_what_bess_takes_is_refused_by_name(key, inside, outside):
    assert key in header_of(**inside)
    with pytest.raises(NoAnswer, match=f"BeSS .* {key}"):
        header_of(**outside)


def test_a_need_is_met_by_its_own_card_or_by_all_of_those_that_stand_for_it():
    own = {"OBSERVER": "Nobody", "BSS_SITE": "home", "TELESCOP": "T", "INSTRUME": "I"}
    with pytest.raises(NoAnswer, match="needs OBJNAME, BSS_INST; give --header OBJNAME="):
        header_of(own, RA=1.0)
    assert "OBJNAME" not in header_of(own | {"DETNAM": "D"}, RA=1.0, DEC=2.0)


@pytest.mark.parametrize("given", [{"CRVAL1": 1}, {"NINECHARS": 1}, {"lower": 1}, {"OBSERVER": "Åke"}])
def test_a_user_may_not_set_a_card_that_is_ours_or_is_not_fits(given):
    with pytest.raises(BadRequest, match=f"card {next(iter(given))} cannot"):
        check_header({"BSS_SITE": "home"} | given)
