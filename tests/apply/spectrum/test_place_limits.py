"""The altitudes and the airmass settle a header's site and target, or put them in doubt, each at its limit."""

from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from astropy.utils import iers
from conftest import day

from calarchive.apply.barycentre import correction
from calarchive.apply.barycentre.correction import Barycentre, NoCorrection, barycentre, settled
from calarchive.apply.barycentre.site_and_target import Remembered, find_places
from calarchive.reading.frame import Frame
from calarchive.reading.headers.coordinates import Site, Target

EAST, WEST, TARGET = Site(40, 10, 0), Site(40, -10, 0), Target(120, 0)
AT_EAST, EITHER_SIDE = {"SITELAT": 40.0, "SITELONG": "10 00 00 E"}, {"SITELAT": 40.0, "SITELONG": 10.0}
POINTED = {"RA": 120.0, "DEC": 0.0}


@pytest.fixture
def sky(monkeypatch):
    """Return a function that sets the altitudes of the star and the Sun in the east and the west, and BERV's step."""

    def set_to(star=(60, 60), sun=(-30, -30), km_s=0.1):
        def found(_, site, target):
            n = site.longitude_deg < 0
            return Barycentre(site, target, 5 + n * km_s + target.ra_deg - 120, 0, star[n], sun[n])

        monkeypatch.setattr(correction, "barycentre", found)

    set_to()
    return set_to


def side(airmass=None, *half_s):
    """Return "east" or "west", with a question mark for a guess; or None if the site stays open."""
    try:
        found = settled(day(0), [EAST, WEST], [TARGET], airmass, *half_s)
    except NoCorrection as error:
        return None if str(error).startswith("its longitude, 10.00°, may count") else str(error)[:40]
    return ("east" if found.site == EAST else "west") + "?" * found.is_guess


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ({"star": (-2, 10)}, "west"),
        ({"star": (-1.9, 10)}, None),
        ({"star": (-30, -7)}, "the target would be 7° below the horizon"),
        ({"star": (18, 18.1)}, "west?"),
        ({"star": (18.1, 5)}, "east?"),
        ({"star": (18.1, 60)}, None),
        ({"sun": (0, -0.1)}, "west"),
        ({"sun": (5, -0.1)}, "west"),
        ({"sun": (0, 5)}, None),
        ({"km_s": -0.0199}, "east"),
        ({"km_s": -0.0201}, None),
    ],
)
def test_the_horizon_the_daylight_and_a_low_star_each_rule_out_a_longitude(sky, given, chosen):
    sky(**given)
    assert side() == chosen


@pytest.mark.parametrize(
    ("airmass", "half_s", "chosen"),
    [
        *((1.69, (), None), (1.701, (), "west"), (2.299, (), "west"), (2.301, (), None)),
        # In 40 minutes the star may move by 10°, so its airmass was from 1.556 to 2.924.
        *((1.32, [2400], None), (1.33, [2400], "west"), (3.36, [2400], "west"), (3.37, [2400], None)),
    ],
)
def test_an_airmass_picks_the_reading_that_had_it_to_15_percent_during_the_exposure(sky, airmass, half_s, chosen):
    sky(star=(89, 30))
    assert side(airmass, *half_s) == chosen


def test_the_airmass_outranks_the_daylight(sky):
    sky(star=(89, 30), sun=(-30, 30))
    assert side(2.0) == "west"


def test_both_lacks_are_named_and_an_open_right_ascension_is_spelt_both_ways(sky):
    with pytest.raises(NoCorrection, match="no site and no target; give --site LAT LON HEIGHT --target RA DEC"):
        settled(day(0), [], [], None)
    with pytest.raises(NoCorrection, match=r"right ascension, 8, may be .* as 8h or 8d"):
        settled(day(0), [EAST], [Target(8, 0), TARGET], None)


def test_at_noon_of_the_solstice_the_sun_is_overhead_on_the_tropic_and_the_pole_is_as_high_as_the_latitude():
    found = barycentre(datetime(2024, 6, 21, 10, 2, tzinfo=UTC), Site(23.44, 30, 0), Target(0, 90))
    assert (found.sun_altitude_deg, found.altitude_deg) == pytest.approx((90, 23.44), abs=0.2)
    assert not found.is_guess


def test_astropy_may_download_nothing_while_a_correction_is_computed():
    with correction._offline():
        assert not iers.conf.auto_download


def places(cards, site=None, target=None, said=None, half_s=None, **frame):
    started_at = None if half_s is None else day(0) - timedelta(seconds=half_s)
    own = Frame(Path(), "", None, "SIM", day(0), (), header=cards, started_at=started_at, **frame)
    return find_places(own, {}, said or Remembered(), site, target)


@pytest.mark.parametrize(
    ("altitude", "half_s", "is_doubted"),
    [
        (39.9, None, False),
        (40.1, None, True),
        (20.1, 60, False),
        (19.9, 60, True),
        (44.9, 3600, False),
        (45.1, 3600, True),
    ],
)
def test_an_airmass_is_doubted_beyond_ten_degrees_or_the_turn_of_the_sky(sky, altitude, half_s, is_doubted):
    sky(star=(altitude, 0))
    doubts = places(AT_EAST | POINTED | {"AIRMASS": 2.0}, half_s=half_s).doubts
    assert [each.endswith(f"{round(altitude)}° high, but AIRMASS is 2") for each in doubts] == [True] * is_doubted


@pytest.mark.parametrize(("star", "said"), [((60, 10), "east"), ((10, 60), "west")])
def test_a_guessed_longitude_and_a_doubtful_time_put_the_correction_in_doubt(sky, star, said):
    sky(star=star)
    doubts = places(POINTED | EITHER_SIDE | {"SITELONG": 0.5}, time_doubts=("the clock",)).doubts
    assert [each.removeprefix("BERV and BJD_TDB are in doubt: ")[:34] for each in doubts] == [
        "the clock",
        f"the longitude was taken to be {said}",
    ]


@pytest.mark.parametrize(("sun", "name", "is_warned"), [(0, "HD 1", False), (0.1, "HD 1", True), (30, "Sun", False)])
def test_daylight_is_warned_of_unless_the_target_is_in_the_solar_system(sky, sun, name, is_warned):
    sky(sun=(sun, 0))
    found = places(AT_EAST | POINTED | {"OBJECT": name})
    assert ([each[:14] for each in found.warnings], len(found.doubts)) == (
        ["the Sun was up"] * is_warned,
        name == "Sun",
    )


@pytest.mark.parametrize(
    ("cards", "site", "target"),
    [
        (AT_EAST, EAST, None),
        (EITHER_SIDE, None, None),
        (POINTED, None, TARGET),
        ({"RA": 8.0, "DEC": 5.0}, None, None),
        (AT_EAST | POINTED, None, None),
    ],
)
def test_without_a_correction_a_site_or_a_target_is_known_only_if_it_stands_alone(sky, cards, site, target):
    sky(star=(-30, -30))
    found = places(cards)
    assert (found.found, found.site, found.target, "solar" in found.why_unknown) == (None, site, target, False)


def test_a_given_site_is_warned_of_only_if_no_reading_of_the_header_is_there(sky):
    cards, said = EITHER_SIDE | POINTED, {"site": asdict(Site(-30, 70, 0)), "header": [asdict(EAST)]}
    assert places(cards, (-30, 70, 0)).warnings == (
        "--site was used and is remembered, though its header has 40.00 10.00",
    )
    quiet = places(cards, (40, -10.5, 0)), places(POINTED, (-30, 70, 0)), places(cards, said=Remembered(said))
    assert [(each.site.longitude_deg, each.warnings) for each in quiet] == [(-10.5, ()), (70, ()), (70, ())]


def test_the_header_settles_the_unit_of_a_given_target_or_is_overruled_with_a_warning(sky):
    found = places(AT_EAST | POINTED | {"OBJECT": "HD 1"}, target=(8, 0))
    assert (found.target, found.warnings, found.star.is_given) == (TARGET, (), True)
    found = places(AT_EAST | POINTED, target=(130, 0))
    assert (found.target.ra_deg, found.star) == (130, None)
    assert found.warnings == ("--target was used, though its header has other coordinates",)


@pytest.mark.parametrize(("ra", "count"), [(120.099, 0), (120.101, 1)])
def test_a_tenth_of_a_degree_from_the_remembered_position_may_be_another_star(sky, ra, count):
    said = Remembered(target={"target": asdict(TARGET), "header": []})
    assert len(places(AT_EAST, target=(ra, 0), said=said).warnings) == count
    assert len(places(AT_EAST | POINTED | {"RA": ra}, said=said).doubts) == count
