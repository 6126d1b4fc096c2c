"""Places, conditions, combs and settings are read from a header only where their values are plausible."""

from dataclasses import astuple
from datetime import UTC, datetime

import pytest

from calarchive.reading.headers.coordinates import Site, Target, airmass_in, angle, site_at, sites_in, targets_at
from calarchive.reading.headers.metadata import comb_in, conditions, lamp_named
from calarchive.reading.headers.pointing import pointing_in
from calarchive.reading.headers.setting_cards import SettingCards, differ, likely_settings, varies_harmlessly
from calarchive.reading.headers.station import station_in

NOW = datetime(2024, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("−0:30:36", (-0.51, True)),
        ("10 30 S", (-10.5, True)),
        ("10d30m36s", (10.51, True)),
        ("17,5 W", (-17.5, False)),
        ("10:60", (11, True)),
        ("10:61", None),
        ("10:00:61", None),
        ("1:2:3:4", None),
        ("N", None),
    ],
)
def test_an_angle_in_its_spellings(text, expected):
    assert angle(text) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("given", "site"),
    [
        ((-90, 360, 5999), Site(-90, 0, 5999)),
        ((45, 181, -499), Site(45, -179, -499)),
        ((45, 179, 0), Site(45, 179, 0)),
        *((each, None) for each in [(90.1, 0, 0), (0, -360.1, 0), (0, 0, 6000), (0, 0, -500), (0, "", 0), (0, 0, "")]),
    ],
)
def test_a_site_must_be_on_the_earth(given, site):
    assert site_at(*given) == site


@pytest.mark.parametrize(
    ("value", "comment", "longitudes"),
    [
        (18, "", [18, -18]),
        ("18 00 W", "", [-18]),
        ("1.8E+01", "", [18, -18]),
        (0.5, "degrees west", [-0.5]),
        (-0.5, "degrees west", [-0.5, 0.5]),
        (-18, "negative to the west", [-18]),
        (18, "- = East", [-18]),
        (18, "east or west", [18, -18]),
    ],
)
def test_a_longitude_has_both_signs_unless_the_header_says_which(value, comment, longitudes):
    sites = sites_in({"SITELAT": 0, "SITELONG": value}, {"SITELONG": comment})
    assert sites == [Site(0, each, 0) for each in longitudes]


@pytest.mark.parametrize(("y_m", "sites"), [(6378137 + 100, [(0, 90, 100)]), (6.29e6, []), (6.41e6, [])])
def test_geocentric_coordinates_must_be_near_the_surface(y_m, sites):
    found = sites_in({"OBSGEO-X": 0, "OBSGEO-Y": y_m, "OBSGEO-Z": 0}, {})
    assert [astuple(each) for each in found] == [pytest.approx(each, abs=1e-6) for each in sites]


@pytest.mark.parametrize(
    ("ra", "dec", "unit", "degrees"),
    [
        (24, 90, "", [24, 360]),
        (24.1, 0, "hours", [24.1]),
        (0, 0, "[deg]", [0]),
        (10, 0, "[h]", [150]),
        ("10:30", 0, "deg", [157.5]),
        ("10.5h", 0, "", [157.5]),
        ("10.5deg", 0, "", [10.5]),
        (360, 0, "", [360]),
        (360.1, 0, "", []),
        (-0.1, 0, "", []),
        (10, -90.1, "", []),
    ],
)
def test_a_right_ascension_may_be_in_degrees_or_hours(ra, dec, unit, degrees):
    assert targets_at(ra, dec, unit) == [Target(each, dec) for each in degrees]


@pytest.mark.parametrize(("east_deg", "is_at"), [(1.98, True), (2.02, False)])
def test_places_are_the_same_within_a_degree_of_arc(east_deg, is_at):
    assert Site(60, 10, 0).is_at(Site(60, 10 + east_deg, 0)) == is_at
    assert Target(10, 60).is_at(Target(10 + east_deg, 60)) == is_at


def test_an_airmass_lies_between_the_zenith_and_the_horizon():
    assert [airmass_in({"AIRMASS": each}) for each in (1, 1.001, 37.9, 38)] == [None, 1.001, 37.9, None]


@pytest.mark.parametrize(
    ("own_dec", "used", "doubt"),
    [(10.19, "OBJRA", ""), (10.21, "OBJRA", "0.2°"), (10.99, "OBJRA", "1.0°"), (11.01, "RA", "1°")],
)
def test_the_targets_own_position_counts_while_it_is_near_the_pointing(own_dec, used, doubt):
    found = pointing_in({"RA": 90.0, "DEC": 10.0, "OBJRA": 90.0, "OBJDEC": own_dec}, {}, NOW)
    assert (found.cards.split()[0], found.targets) == (used, (Target(90, own_dec if used == "OBJRA" else 10),))
    assert [f"are {doubt} from" in each for each in found.doubts] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("cards", "years", "doubt"),
    [
        ({"EQUINOX": 2020.0}, 20, ""),
        ({"EQUINOX": "JNOW"}, 24, ""),
        ({"RADESYS": "GAPPT", "EQUINOX": 2000.0}, 24, ""),
        ({"RADESYS": "FK4"}, -50, ""),
        ({"RADESYS": "FK5"}, 0, ""),
        ({"RADESYS": "ICRS", "EQUINOX": 2020.0}, 0, "EQUINOX was not used"),
        ({"RADESYS": "ICRS", "EPOCH": 2020.0}, 0, ""),
        ({"RADESYS": "ODD"}, 0, "taken for ICRS"),
        ({"RADESYS": "ODD", "EQUINOX": 2020.0}, 20, "taken for equatorial"),
        ({"EPOCH": 1975.0}, -25, ""),
        ({"EPOCH": 2020.0}, 20, "may be only the date"),
    ],
)
def test_precession_is_undone_from_the_stated_equinox(cards, years, doubt):
    # On the equator at 12 h, each year adds 46.12″ to the right ascension and takes 20.04″ from the declination.
    found = pointing_in({"RA": 180 + years * 46.12 / 3600, "DEC": -years * 20.04 / 3600} | cards, {}, NOW)
    assert astuple(found.targets[0]) == pytest.approx((180, 0), abs=0.005)
    assert [doubt in each for each in found.doubts] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("other", "answers"),
    [
        ({"SITELAT": 45.2, "SITELONG": -6.2, "SITE": "The OHP observatory"}, (False, False, False)),
        ({"SITELAT": 45.3, "SITELONG": 6, "SITE": "OHP"}, (True, False, False)),
        ({"SITELAT": 45, "SITELONG": 5.7, "SITE": "Calern"}, (True, True, True)),
        ({"SITELAT": 45, "SITELONG": 6, "SITE": "Calern"}, (False, False, True)),
        ({"SITE": "Calern"}, (True, True, True)),
        ({"SITE": "unknown", "TELESCOP": "T152"}, (False, False, True)),
    ],
)
def test_stations_differ_by_their_coordinates_before_their_names(other, answers):
    here = station_in({"SITELAT": 45, "SITELONG": 6, "SITE": "OHP", "TELESCOP": "T193"}, False)
    there = station_in(other, False)
    assert (here.is_elsewhere(there), here.names_another_site(there), here.is_other_telescope(there)) == answers


@pytest.mark.parametrize(
    ("given", "is_read"), [((-59.9, 500.1), True), ((49.9, 1099.9), True), ((-60, 500), False), ((50, 1100), False)]
)
def test_conditions_must_be_those_of_an_observatory(given, is_read):
    assert conditions({"AMBTEMP": given[0], "PRESSURE": given[1]}, {}) == (given if is_read else (None, None))


def test_the_spectrographs_own_temperature_counts_unless_it_is_in_another_unit():
    cards = {"AMBTEMP": 5, "SPECTEMP": 0}
    assert [conditions(cards, {"SPECTEMP": unit})[0] for unit in ("[C]", "[F]")] == [0, 5]


@pytest.mark.parametrize(
    ("rate", "offset", "expected"),
    [
        (18, 4.5, (18, 4.5)),
        (18e3, 450, (18, 0.45)),
        (18e9, 4.5e9, (18, 4.5)),
        (250e6, 20e6, (0.25, 0.02)),
        (18e9, 288.06, (18, 288_060)),
        (18, 101, (18, 101_000)),
        (18, 100, (18, 100)),
        (18, 1000, (18, 1000)),
        (18, 0, (18, 0)),
        (0, 4.5, None),
        (18, "", None),
    ],
)
def test_a_combs_frequencies_are_brought_to_gigahertz(rate, offset, expected):
    assert comb_in({"COMBFREP": rate, "COMBF0": offset}) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("cards", "name"),
    [
        ({"LAMPID": 7, "LAMP": "ThAr", "CALLAMP": "ThAr", "LAMPPOS": "in"}, "ThAr 7"),
        ({"LAMP": "off", "SCI-OBJ": "Th_gold", "CAL-OBJ": "Th_daily"}, "Th_gold"),
        ({"LAMP": "off"}, None),
    ],
)
def test_a_lamp_is_named_by_its_own_cards_before_those_for_the_light(cards, name):
    assert lamp_named(cards) == name


@pytest.mark.parametrize(("value", "jitter"), [(0.0, 0.003), (1.0, 0.005), (-10.0, -0.01), (6000.0, 3.0)])
def test_an_encoder_may_wander_a_little_at_one_setting(value, jitter):
    assert [differ(value, value + share * jitter) for share in (0.98, 1.02)] == [False, True]


@pytest.mark.parametrize(
    ("value", "arcs", "others", "is_harmless"),
    [
        (18.0, 10.0, [11.0, 8.0], True),
        (1.9, 10.0, [11.0, 8.0], False),
        (10.1, 10.0, [], False),
        ("B", "A", ["B"], True),
        ("C", "A", ["A", "B"], False),
        ("D", "A", ["B", "C"], True),
    ],
)
def test_a_card_may_vary_about_as_much_as_it_does_among_arcs_that_agree(value, arcs, others, is_harmless):
    assert varies_harmlessly(value, arcs, others) == is_harmless


def test_a_settings_name_value_and_comment_must_all_be_plausible():
    cards = {"FIBER": 2, "SLICE": 1.5, "ARM": "on", "TRACE": "ThAr", "CHIP": "sky", "SITE": "n/a", "OBSERVAT": "OHP"}
    cards |= {"GRATTEMP": 20, "GRATING": 1, "PRISM": 3, "M1": 4, "ESO PRO CATG": "S2D_B"}
    told = likely_settings(cards, {"PRISM": "motor status", "M1": "[deg] Grating angle", "OBSERVAT": "telescope site"})
    found = SettingCards(cards, "night/arc_a.fits.gz", told)
    assert found.kinds == {
        **dict.fromkeys(("FIBER", "CHIP", "FIBRE"), "fibre"),
        **dict.fromkeys(("GRATING", "M1"), "optics"),
        "OBSERVAT": "site",
    }
    assert (found.values["FIBRE"], found.values["FILE ENDING"], "GRATTEMP" in found.values) == ("B", "A", False)
