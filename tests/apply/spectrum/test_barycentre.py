"""The site and the target as headers write them, and the barycentre that follows."""

from dataclasses import astuple
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy import coordinates
from astropy.time import Time

from calarchive import BadRequest, Writing
from calarchive.apply.barycentre.correction import NoCorrection, _offline, barycentre, settled
from calarchive.reading.headers.coordinates import Site, Target, airmass_in, angle, sites_in, targets_at
from calarchive.reading.headers.objects import is_in_solar_system, star_key
from calarchive.reading.headers.pointing import pointing_in

KOREA, PEGASI = Site(34.5264, 127.4467, 0), Target(344.36658, 20.76883)
TIME = datetime(2020, 10, 23, 11, 9, 21, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("34 31 35", 34.52639),
        ("-00:30:00", -0.5),
        ("+110:52:39.0", 110.8775),
        ("70 44 04 W", -70.73444),
        ("S29 15", -29.25),
        ("29°15'30\"S", -29.25833),
        ("20d46m07.8s", 20.76883),
        ("−12,5", -12.5),
        (-24.6, -24.6),
    ],
)
def test_angles(text, degrees):
    assert angle(text)[0] == pytest.approx(degrees, abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        *("", "N/A", "UNKNOWN", None, "10:75:00", "1 2 3 4", "NaN"),
    ],
)
def test_what_is_no_angle(text):
    assert angle(text) is None


@pytest.mark.parametrize(
    ("cards", "comment", "sites"),
    [
        ({"SITELAT": "34 30 00", "SITELONG": "127 30 00"}, "", [(34.5, 127.5, 0), (34.5, -127.5, 0)]),
        ({"SITELAT": 31.5, "SITELONG": "+110:30:00", "SITEELEV": "2320"}, "DEGREES WEST", [(31.5, -110.5, 2320)]),
        ({"SITELAT": 31.5, "SITELONG": -110.5}, "degrees, negative is west", [(31.5, -110.5, 0)]),
        ({"SITELAT": 31.5, "SITELONG": -110.5}, "Longitude (degrees E)", [(31.5, -110.5, 0)]),
        ({"SITELAT": 28.8, "SITELONG": -17.9}, "[degrees West]", [(28.8, -17.9, 0), (28.8, 17.9, 0)]),
        ({"SITELAT": 31.5, "SITELONG": "110 30 00 W"}, "", [(31.5, -110.5, 0)]),
        ({"OBSGEO-B": -29.0, "OBSGEO-L": 289.5, "OBSGEO-H": 2400}, "", [(-29, -70.5, 2400)]),
        ({"ESO TEL GEOLAT": -24.6, "ESO TEL GEOLON": -70.4, "ESO TEL GEOELEV": 2648}, "", [(-24.6, -70.4, 2648)]),
        ({"LATITUDE": 32.8, "LONGITUD": -105.8, "HEIGHT": 9e4}, "", [(32.8, -105.8, 0), (32.8, 105.8, 0)]),
        ({"OBSGEO-X": 5327395.96, "OBSGEO-Y": -1719170.49, "OBSGEO-Z": 3051490.77}, "", [(28.757, -17.885, 2382)]),
        ({"SITELAT": "00 00 00", "SITELONG": "00 00 00"}, "", []),
        ({"SITELAT": 127.5, "SITELONG": 34.5}, "", []),
        ({"SITELAT": 34.5}, "", []),
        ({"LAT--OBS": "-30:30:00", "LONG-OBS": "70:45:00 W", "ELEV-OBS": 2200}, "", [(-30.5, -70.75, 2200)]),
    ],
)
def test_sites(cards, comment, sites):
    found = [astuple(each) for each in sites_in(cards, {"SITELONG": comment})]
    np.testing.assert_allclose(found, sites, rtol=1e-4)


@pytest.mark.parametrize(
    ("cards", "comment", "targets"),
    [
        ({"OBJCTRA": "10 30 00", "OBJCTDEC": "-00 30 00"}, "", [(157.5, -0.5)]),
        ({"RA": 10.5, "DEC": 12.0}, "[hours] where it points", [(157.5, 12)]),
        ({"RA": 10.5, "DEC": 12.0}, "pointing (deg)", [(10.5, 12)]),
        ({"RA": 10.5, "DEC": 12.0}, "", [(10.5, 12), (157.5, 12)]),
        ({"RA": 157.6, "DEC": 12.1, "OBJRA": 10.5, "OBJDEC": 12.0}, "", [(157.5, 12)]),
        ({"RA": 157.8, "DEC": 11.9, "EQUINOX": 2024, "OBJRA": 157.5, "OBJDEC": 12.0}, "", [(157.5, 12)]),
        ({"RA": 157.5, "DEC": 12.0, "OBJCTRA": "00 00 00", "OBJCTDEC": "+00 00 00"}, "", [(157.5, 12)]),
        ({"RA": 69843, "DEC": 119705.7}, "", []),
        ({"RA": 0.0, "DEC": 0.0}, "", []),
    ],
)
def test_targets(cards, comment, targets):
    found = pointing_in(cards, {"RA": comment}, TIME)
    np.testing.assert_allclose([astuple(each) for each in found.targets], targets)
    assert found.doubts == ()


def pegasi_in(system, names=("RA", "DEC")):
    """The cards for 51 Peg in another system, by astropy."""
    frames = {
        "ICRS": coordinates.ICRS(),
        "J2025": coordinates.FK5(equinox="J2025"),
        "J1950": coordinates.FK5(equinox="J1950"),
        "B1950": coordinates.FK4(equinox="B1950"),
        "B1900": coordinates.FK4(equinox="B1900"),
        "apparent": coordinates.TETE(obstime=Time(TIME)),
    }
    with _offline():
        star = coordinates.SkyCoord(*astuple(PEGASI), unit="deg").transform_to(frames[system])
    return dict(zip(names, (star.ra.deg, star.dec.deg), strict=True))


@pytest.mark.parametrize(
    ("system", "cards", "comments", "doubt"),
    [
        ("J2025", {"EQUINOX": "J2025.0"}, {}, ""),
        ("J2025", {"EPOCH": 2025}, {}, ""),
        ("J2025", {"EPOCH": 2025}, {"EPOCH": "epoch of observation"}, "may be only the date"),
        ("ICRS", {"EQUINOX": 2000.0, "EPOCH": 2025}, {}, ""),
        ("ICRS", {"EQUINOX": 0.0}, {}, ""),
        ("ICRS", {"RADESYS": "ICRS", "EPOCH": 2020.81}, {}, ""),
        ("ICRS", {"RADESYS": "ICRS", "EQUINOX": 2020.81}, {}, "EQUINOX was not used"),
        ("ICRS", {"RADECSYS": "FK5"}, {"RA": "RA (J2000) pointing"}, ""),
        ("ICRS", {"RADECSYS": "Mount"}, {}, "RADECSYS = MOUNT is not known"),
        ("ICRS", {"EQUINOX": 2025.0}, {"RA": "RA (J2000)"}, "other cards disagree"),
        ("B1950", {"EQUINOX": 1950.0}, {}, ""),
        ("B1950", {"RADESYS": "FK4"}, {}, ""),
        ("B1900", {"RADESYS": "FK4", "EQUINOX": 1900}, {}, ""),
        ("J1950", {"RADESYS": "FK5", "EQUINOX": 1950}, {}, ""),
        ("apparent", {"RADESYS": "GAPPT", "EQUINOX": 2000.0}, {}, ""),
        ("apparent", {"RADECSYS": "apparent"}, {}, ""),
        ("apparent", {"EQUINOX": "JNOW"}, {}, ""),
        ("apparent", {}, {"DEC": "Epoch : JNOW"}, ""),
    ],
)
def test_coordinates_are_brought_to_the_icrs(system, cards, comments, doubt):
    found = pointing_in(pegasi_in(system) | cards, comments, TIME)
    assert found.targets[0].apart_deg(PEGASI) * 3600 < 1
    assert [doubt in each for each in found.doubts] == ([True] if doubt else [])


@pytest.mark.parametrize(
    ("own", "pointed", "cards"),
    [
        ("J2025", "J2025", {"EQUINOX": 2025}),
        ("ICRS", "apparent", {"RADESYS": "GAPPT"}),
        ("B1950", "J2025", {"EQUINOX": 2025, "CAT-EQUI": "B1950"}),
    ],
)
def test_a_targets_own_cards_may_be_of_another_system_than_the_pointing(own, pointed, cards):
    found = pointing_in(pegasi_in(own, ("CAT-RA", "CAT-DEC")) | pegasi_in(pointed) | cards, {}, TIME)
    assert (found.cards, found.doubts) == ("CAT-RA and CAT-DEC", ())
    assert found.targets[0].apart_deg(PEGASI) * 3600 < 1


def test_a_pointing_outranks_a_target_that_disagrees_and_that_is_said():
    found = pointing_in({"RA": 157.5, "DEC": 12.0, "QRA": "10:30:00", "QDEC": "+32:00:00"}, {}, TIME)
    assert found.targets == (Target(157.5, 12),)
    assert found.doubts == ("QRA and QDEC are 20° from RA and DEC, which were used",)


@pytest.mark.parametrize(("stated", "taken"), [(1.2, 1.2), (1.0, None), (0, None), (-999, None), (99, None)])
def test_a_placeholder_is_no_airmass(stated, taken):
    assert airmass_in({"AIRMASS": stated}) == taken


@pytest.mark.parametrize(
    "name",
    [
        *("Moon", "moon_limb2", "SUN", "Lune", "Jupiter GRS", "Io", "io 2", "Ganymede"),
        *(
            "(4) Vesta",
            "21 Lutetia",
            "(99942)",
            "2024 YR4",
            "C/2020 F3 (NEOWISE)",
            "12P/Pons-Brooks",
            "67P",
            "3I/ATLAS",
        ),
        *("Comet Lemmon", "twilight", "Sky", "day sky", "solar spectrum"),
    ],
)
def test_a_body_of_the_solar_system_is_known_by_its_name_and_is_not_remembered(name):
    assert (is_in_solar_system(name), star_key({"OBJECT": name})) == (True, None)


@pytest.mark.parametrize(
    "name",
    [
        *("IO Aur", "Atlas", "Electra", "Mira", "Saturn Nebula", "Ghost of Jupiter", "solar twin 18 Sco", "Sunflower"),
        *("Marsic", "51 Peg", "61 Cygni", "47 Ursa", "3C 273", "SN 2023ixf", "2023ixf", "1E 1207"),
        *("M 42", "P Cyg", "HD 1", "2MASS J0523-1403", "FP Boo"),
    ],
)
def test_a_star_with_a_like_name_is_a_star(name):
    assert (is_in_solar_system(name), star_key({"OBJECT": name})) == (False, name.replace(" ", "").lower())


@pytest.mark.parametrize(
    "name",
    [
        *("", "Object", "unknown", "STAR", "star 2", "Target_1", "N/A", "No name"),
        *("test", "12", "A", "ThAr", "im1.fits"),
    ],
)
def test_a_name_for_any_object_is_not_remembered(name):
    assert star_key({"OBJECT": name}) is None


def test_names_are_told_apart_by_their_signs_and_found_behind_a_pipelines_label():
    assert star_key({"OBJECT": "BD+20 307"}) != star_key({"OBJECT": "BD-20 307"})
    labelled = {"OBJECT": "WCALIB_SCIENCE_BLUE", "ESO PRO CATG": "WCALIB_SCIENCE_BLUE"}
    assert (star_key(labelled), star_key(labelled | {"ESO OBS TARG NAME": "HD_1"})) == (None, "hd1")


@pytest.mark.parametrize(("ra", "degrees"), [("10.5h", [157.5]), ("10.5d", [10.5]), ("10h30m00s", [157.5])])
def test_a_given_right_ascension_may_name_its_unit(ra, degrees):
    assert [each.ra_deg for each in targets_at(ra, "12")] == degrees


@pytest.mark.parametrize("bad", [{"site": (127, 34, 0)}, {"site": (34, 127)}, {"target": ("51 Peg", "")}])
def test_what_is_no_place_is_refused(bad):
    with pytest.raises(BadRequest, match=f"a {next(iter(bad))} is its"):
        Writing(**bad)


def test_the_correction_is_the_earths_motion_toward_the_star():
    """At the March equinox the Earth moves toward ecliptic longitude 270°, and the Sun lies toward 0°."""
    equinox, pole = datetime(2025, 3, 20, 9, tzinfo=UTC), Site(90, 0, 0)
    ahead, sunward = (barycentre(equinox, pole, each) for each in (Target(270, -23.44), Target(180, 0)))
    assert ahead.berv_km_s == pytest.approx(29.9, abs=0.1)
    assert (sunward.bjd_tdb - 2460754.875) * 86400 == pytest.approx(497 + 69, abs=5)
    # A star that rises on the equator is approached at the speed of the Earth's turning.
    rising, setting = (barycentre(equinox, Site(0, longitude, 0), Target(90, 0)) for longitude in (47, -133))
    assert rising.altitude_deg == pytest.approx(0, abs=1)
    assert rising.berv_km_s - setting.berv_km_s == pytest.approx(2 * 0.465, abs=0.002)


def test_a_date_past_every_table_needs_no_download():
    assert abs(barycentre(datetime(2045, 1, 1, tzinfo=UTC), KOREA, PEGASI).berv_km_s + 25) < 3


def why_not_settled(*arguments):
    with pytest.raises(NoCorrection) as raised:
        settled(*arguments)
    return str(raised.value)


def test_the_sky_settles_what_the_header_leaves_open():
    def both(site):
        return [Site(site.latitude_deg, sign * site.longitude_deg, 0) for sign in (-1, 1)]

    guessed = settled(TIME, both(KOREA), [PEGASI], None)  # at the other, the star is 13° high
    assert (guessed.site, guessed.is_guess) == (KOREA, True)
    low = why_not_settled(datetime(2024, 11, 1, 20, tzinfo=UTC), [Site(48, 11, 0)], targets_at(5.6, 21.1), None)
    assert "in hours or in degrees" in low
    assert settled(TIME, both(KOREA), [PEGASI], 4.4).site.longitude_deg < 0
    assert settled(TIME, [KOREA], targets_at(22.96, -45), None).target.ra_deg == pytest.approx(344.4)
    polaris = [Target(38, 89.3)]
    assert settled(TIME, both(Site(45, 90, 0)), polaris, None).site.longitude_deg == -90  # both alike
    assert settled(TIME, both(Site(45, 30, 0)), polaris, None).sun_altitude_deg > 0
    evening = TIME.replace(hour=21)
    assert "may count to the east or to the west" in why_not_settled(evening, both(Site(45, 10, 0)), [PEGASI], None)
    assert settled(evening, both(Site(45, 0.5, 0)), [PEGASI], None).altitude_deg > 60
    assert "in hours or in degrees" in why_not_settled(TIME, [KOREA], targets_at(22.96, 50), None)
    assert "the target would be 37° below" in why_not_settled(TIME.replace(hour=2), [KOREA], [Target(344, 12)], None)
    assert why_not_settled(TIME, [], [PEGASI], None) == "its header gives no site; give --site LAT LON HEIGHT"


def test_the_airmass_of_some_moment_of_a_long_stack_does_not_pick_the_wrong_unit():
    time, either = datetime(2020, 10, 23, 12, tzinfo=UTC), targets_at(3.0, 20.0)
    true, other = (barycentre(time, KOREA, each).altitude_deg for each in either[::-1])
    airmass = 1 / np.sin(np.radians(other))
    assert settled(time, [KOREA], either, airmass).target == either[0]
    assert "in hours or in degrees" in why_not_settled(time, [KOREA], either, airmass, 240 * (other - true))


@pytest.mark.parametrize("name", ["RV standard", "flux standard", "B star", "A0V", "Be star", "Nova", "STAR,WAVE"])
def test_a_kind_of_star_is_not_remembered(name):
    assert star_key({"OBJECT": name}) is None


@pytest.mark.parametrize(
    "name", ["10 Lacerta", "32 Vulpecula", "Vega (full moon)", "M 42", "Nova Cas 2021", "V445 Pup"]
)
def test_further_names_of_one_star(name):
    assert (is_in_solar_system(name), star_key({"OBJECT": name})) == (False, name.replace(" ", "").lower())


@pytest.mark.parametrize(
    ("cards", "doubt"),
    [
        ({"OBJCTRA": 150.7, "OBJCTDEC": 20.0}, "0.7° from OBJCTRA"),
        ({"RADESYS": "GALACTIC", "EQUINOX": 2000.0}, "GALACTIC is not known"),
        ({"RADECSYS": "FK5", "EPOCH": 2020.81}, "may be only the date"),
    ],
)
def test_coordinates_that_may_mislead_are_doubted(cards, doubt):
    assert doubt in " ".join(pointing_in({"RA": 150.0, "DEC": 20.0} | cards, {}, TIME).doubts)
