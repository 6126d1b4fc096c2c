"""A header's coordinates are brought to the ICRS from the system that its cards or their comments name."""

from dataclasses import astuple
from datetime import UTC, datetime

import pytest

from calarchive.reading.headers.coordinates import Target, sites_in, targets_at
from calarchive.reading.headers.pointing import Pointing, pointing_in

NOW = datetime(2024, 1, 1, tzinfo=UTC)


def pointing(cards, **comments):
    return pointing_in(cards, comments, NOW)


def precessed(years, prefix=""):
    """Return the cards for 12 h on the equator of 2000, so many years later. Each adds 46.12″ and takes 20.04″."""
    return {f"{prefix}RA": 180 + years * 46.12 / 3600, f"{prefix}DEC": -years * 20.04 / 3600}


def check(found, doubt=""):
    assert astuple(found.targets[0]) == pytest.approx((180, 0), abs=0.005)
    assert [doubt in each for each in found.doubts] == [True] * bool(doubt)


@pytest.mark.parametrize("cards", [{"EQUINOX": 1950.0}, {"EQUINOX": "B1950"}, {"RADECSYS": "FK4-NO-E"}])
def test_3c_273_comes_from_its_place_in_the_fk4(cards):
    (found,) = pointing({"RA": "12:26:33.246", "DEC": "+02:19:43.29"} | cards).targets
    assert found.apart_deg(Target(187.277915, 2.052388)) * 3600 < 0.3


@pytest.mark.parametrize(("equinox", "system"), [(1983.9, "FK4"), (1984, "FK5"), ("J1950", "FK5"), ("B1990", "FK4")])
def test_an_equinox_before_1984_is_of_the_fk4_unless_a_letter_says_otherwise(equinox, system):
    cards = {"RA": 30.0, "DEC": 10.0, "EQUINOX": equinox}
    assert [name for name in ("FK4", "FK5") if pointing(cards | {"RADESYS": name}) == pointing(cards)] == [system]


@pytest.mark.parametrize(
    ("cards", "comments", "years", "doubt"),
    [
        ({}, {"RA": "(J2020)"}, 20, ""),
        ({}, {"DEC": "Epoch : JNOW"}, 24, ""),
        ({}, {"RA": "encoder 2020"}, 0, ""),
        ({"EQUINOX": 2020.0}, {"RA": "(J2020)"}, 20, ""),
        ({"RADESYS": "ICRS"}, {"RA": "(J2000)"}, 0, ""),
        ({"EQUINOX": 2020.0}, {"RA": "(J2000)"}, 0, "taken as J2000, by their comment"),
        ({"EQUINOX": 2000.0}, {"RA": "(J2020)"}, 20, "taken as J2020, by their comment"),
        ({"RADESYS": "FK5", "EQUINOX": "JNOW"}, {}, 24, ""),
        ({"RADESYS": "FK5", "EQUINOX": 2020.0}, {}, 20, ""),
        ({"RADESYS": "ICRS", "EQUINOX": 2000.0}, {}, 0, ""),
        ({"RADESYS": "J2020"}, {}, 20, ""),
        ({"RADESYS": "J2020", "EQUINOX": 2020.0}, {}, 20, ""),
        ({"EPOCH": 2020.0}, {"EPOCH": "Equinox of the coordinates"}, 20, ""),
        ({"EPOCH": 2025.0}, {}, 25, ""),
        ({"EPOCH": 2025.0}, {"EPOCH": "of the observation"}, 25, "may be only the date"),
        ({"EPOCH": 2000.0}, {"EPOCH": "of the observation"}, 0, ""),
    ],
)
def test_a_comment_on_the_coordinates_outranks_the_cards_for_their_system(cards, comments, years, doubt):
    check(pointing(precessed(years) | cards, **comments), doubt)


@pytest.mark.parametrize(
    ("cards", "comments"),
    [
        (precessed(20, "OBJ") | {"EQUINOX": 2020.0}, {}),
        (precessed(20, "OBJ") | precessed(22) | {"EQUINOX": 2020.0}, {}),
        (precessed(0, "OBJ") | precessed(2.3) | {"EQUINOX": 2010.0}, {}),
        (precessed(0, "OBJ") | precessed(20) | {"EQUINOX": 2020.0}, {}),
        (precessed(0, "OBJ") | precessed(-20), {"RA": "J1980"}),
        (precessed(0, "OBJ") | precessed(24), {}),
        (precessed(-50, "OBJ") | precessed(-45) | {"EQUINOX": 1950.0}, {}),
        (precessed(10, "OBJ") | precessed(10) | {"OBJEQUIN": 2010.0}, {"OBJRA": "J2005"}),
        (precessed(10, "OBJ") | precessed(10), {"OBJRA": "J2010"}),
    ],
    ids=[
        *("alone", "near the pointing", "beside the pointing", "of 2000", "pointing by its comment"),
        *("pointing of the date", "all in the FK4", "own card", "own comment"),
    ],
)
def test_the_targets_own_coordinates_share_the_pointings_equinox_only_if_they_are_near_it(cards, comments):
    found = pointing(cards, **comments)
    assert found.cards == "OBJRA and OBJDEC"
    check(found)


def test_zeros_are_no_position_but_one_zero_is():
    assert pointing({"RA": 0, "DEC": 0}) == pointing({"RA": 30}) == Pointing()
    assert pointing({"RA": 30, "DEC": 0}).targets == (Target(30, 0),)
    assert targets_at("north", 10) == targets_at(30, "north") == []


@pytest.mark.parametrize(
    ("latitude", "longitude", "longitudes"),
    [
        ("OBSGEO-B", "OBSGEO-L", [18]),
        ("ESO TEL GEOLAT", "ESO TEL GEOLON", [18]),
        ("BSS_LAT", "BSS_LONG", [18]),
        ("LAT-OBS", "LONG-OBS", [18, -18]),
        ("LATITUDE", "LONGITUD", [18, -18]),
    ],
)
def test_only_standard_cards_are_known_to_count_longitude_to_the_east(latitude, longitude, longitudes):
    assert [each.longitude_deg for each in sites_in({latitude: 40, longitude: 18}, {})] == longitudes
