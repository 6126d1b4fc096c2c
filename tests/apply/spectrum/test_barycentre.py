"""The site and the target as headers write them, and the barycentre that follows."""

from dataclasses import astuple
from datetime import UTC, datetime

import numpy as np
import pytest

from calarchive import BadRequest, Writing
from calarchive.apply.places.barycentre import barycentre, settled
from calarchive.reading.headers.places import Site, Target, angle, sites_in, targets_at, targets_in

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


@pytest.mark.parametrize("text", ["", "N/A", "UNKNOWN", None, "10:75:00", "1 2 3 4", "NaN"])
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
    ],
)
def test_sites(cards, comment, sites):
    found = [astuple(each) for each in sites_in(cards, {"SITELONG": comment})]
    np.testing.assert_allclose(found, sites, rtol=1e-4)


@pytest.mark.parametrize(
    ("cards", "comment", "targets"),
    [
        ({"OBJCTRA": "10 30 00", "OBJCTDEC": "-00 30 00"}, "", [(157.5, -0.5, 2000)]),
        ({"RA": 157.5, "DEC": 12.0, "EQUINOX": "J2024.5"}, "", [(157.5, 12, 2024.5)]),
        ({"RA": 10.5, "DEC": 12.0, "EPOCH": 1950}, "[hours] where it points", [(157.5, 12, 1950)]),
        ({"RA": 10.5, "DEC": 12.0}, "pointing (deg)", [(10.5, 12, 2000)]),
        ({"RA": 10.5, "DEC": 12.0}, "", [(10.5, 12, 2000), (157.5, 12, 2000)]),
        ({"RA": 157.6, "DEC": 12.1, "OBJRA": 10.5, "OBJDEC": 12.0}, "", [(157.5, 12, 2000)]),
        ({"RA": 157.6, "DEC": 12.1, "OBJCTRA": "19 04 45", "OBJCTDEC": "19 49 30"}, "", [(157.6, 12.1, 2000)]),
        ({"RA": 157.8, "DEC": 11.9, "EQUINOX": 2024, "OBJRA": 157.5, "OBJDEC": 12.0}, "", [(157.5, 12, 2000)]),
        ({"RA": 157.5, "DEC": 12.0, "EQUINOX": 2024, "OBJRA": 157.5, "OBJDEC": 12.0}, "", [(157.5, 12, 2024)]),
        ({"CAT-RA": 157.5, "CAT-DEC": 12.0, "EQUINOX": 2024, "CAT-EQUI": "B1950"}, "", [(157.5, 12, 1950)]),
        ({"RA": 69843, "DEC": 119705.7}, "", []),
        ({"RA": 0.0, "DEC": 0.0}, "", []),
    ],
)
def test_targets(cards, comment, targets):
    np.testing.assert_allclose([astuple(each) for each in targets_in(cards, {"RA": comment})], targets)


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


def test_coordinates_of_another_equinox_are_precessed():
    for target in (Target(343.74958, 20.50133, 1950), Target(344.67533, 20.90297, 2025)):
        found = barycentre(TIME, KOREA, target).target
        assert (found.ra_deg, found.dec_deg) == pytest.approx((PEGASI.ra_deg, PEGASI.dec_deg), abs=0.01)


def test_a_date_past_every_table_needs_no_download():
    assert abs(barycentre(datetime(2045, 1, 1, tzinfo=UTC), KOREA, PEGASI).berv_km_s + 25) < 3


def test_the_sky_settles_what_the_header_leaves_open():
    def both(site):
        return [Site(site.latitude_deg, sign * site.longitude_deg, 0) for sign in (-1, 1)]

    guessed = settled(TIME, both(KOREA), [PEGASI], None)  # at the other, the star is 13° high
    assert (guessed.site, guessed.is_guess) == (KOREA, True)
    low = settled(datetime(2024, 11, 1, 20, tzinfo=UTC), [Site(48, 11, 0)], targets_at(5.6, 21.1), None)
    assert "in hours or in degrees" in low
    assert settled(TIME, both(KOREA), [PEGASI], 4.4).site.longitude_deg < 0
    assert settled(TIME, [KOREA], targets_at(22.96, -45), None).target.ra_deg == pytest.approx(344.4)
    polaris = [Target(38, 89.3)]
    assert settled(TIME, both(Site(45, 90, 0)), polaris, None).site.longitude_deg == -90  # both alike
    assert settled(TIME, both(Site(45, 30, 0)), polaris, None).sun_altitude_deg > 0
    evening = TIME.replace(hour=21)
    assert "may count to the east or to the west" in settled(evening, both(Site(45, 10, 0)), [PEGASI], None)
    assert settled(evening, both(Site(45, 0.5, 0)), [PEGASI], None).altitude_deg > 60
    assert "in hours or in degrees" in settled(TIME, [KOREA], targets_at(22.96, 50), None)
    assert "the target would be 37° below" in settled(TIME.replace(hour=2), [KOREA], [Target(344, 12)], None)
    assert settled(TIME, [], [PEGASI], None) == "its header gives no site; give --site LAT LON HEIGHT"
