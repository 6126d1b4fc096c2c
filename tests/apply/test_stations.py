"""Twin spectrographs do not get each other's arcs, and one that several telescopes feed stays one."""

import hashlib
from pathlib import Path

import pytest
from astropy.io import fits
from conftest import arc, day, star
from raw_night import dark, flat, raw_arc, raw_star

from benchmarks.databases import sql
from calarchive import Archive, NoCalibration, Rules
from calarchive.reading.headers.station import station_in

pytestmark = pytest.mark.slow

HERE = Path()
NORTH, SOUTH = {"SITELAT": 30.7, "SITELONG": -104.0}, {"SITELAT": -30.2, "SITELONG": -70.8}


@pytest.fixture
def archive():
    with Archive() as opened:
        yield opened


def chosen(archive, days, rules=None, **cards):
    content = (path := star(HERE, days, **cards)).read_bytes()
    path.unlink()
    (choice,) = archive.best(content, rules=rules)
    return choice


@pytest.mark.parametrize(
    ("own", "other"),
    [({"SITEID": "north"}, {"SITEID": "south"}), ({"TELESCOP": "T1"}, {"TELESCOP": "T2"}), (NORTH, SOUTH)],
)
def test_the_frames_own_arc_comes_before_a_nearer_one_of_its_twin(archive, own, other):
    archive.ingest([arc(HERE, n, **own) for n in range(3)] + [arc(HERE, n + 0.6, 110.0, **other) for n in range(6)])
    assert [chosen(archive, 1.45, **cards).observed_at for cards in (own, other, {})] == [day(1), day(1.6), day(1.6)]
    between = chosen(archive, 1.45, Rules(interpolate=True), **own)
    assert (between.id, between.second_id, between.warnings) == (2, 3, ())
    assert chosen(archive, 5.5, **own).observed_at == day(2)
    assert archive.setups() == ["SIMULATED"]


def test_another_sites_arc_is_refused_unless_the_user_names_the_setup(archive):
    archive.ingest(arc(HERE, 0, SITEID="south"))
    with pytest.raises(NoCalibration, match="SITEID is north, and the arc's south"):
        chosen(archive, 0.1, SITEID="north")
    archive.wavelengths(frame := star(HERE, 0.1, SITEID="North"), setup="SIMULATED", record=True)
    archive.ingest([arc(HERE, 1, SITEID="south"), arc(HERE, 2, SITEID="south")])
    archive.ingest(arc(HERE, 30, SITEID="north"))
    assert archive.affected().reason.tolist() == ["solution 1 is now from another site"]
    with pytest.raises(NoCalibration):
        archive.best(frame, rules=Rules(max_age_hours=24))


def test_a_spectrograph_that_several_telescopes_feed_stays_one_and_uses_a_fresh_arc(archive):
    archive.ingest([arc(HERE, n, 40.0 * n, TELESCOP=f"UT{n + 1}") for n in range(5)])
    assert archive.setups() == ["SIMULATED"]
    for telescope in ("UT1", "UT9"):  # its own is old, and the others have followed on from it; or it has none
        choice = chosen(archive, 4.1, TELESCOP=telescope)
        assert (choice.observed_at, "another telescope" in choice.warnings[0]) == (day(4), True)


def test_twins_that_lie_far_apart_get_a_setup_each(archive):
    archive.ingest([arc(HERE, n / 2, 9000.0 * (n % 2), TELESCOP=f"T{n % 2}") for n in range(6)])
    assert archive.setups() == ["SIMULATED/TELESCOP=T0", "SIMULATED/TELESCOP=T1"]
    assert chosen(archive, 1.4, TELESCOP="T0").observed_at == day(1)


def test_a_spectrograph_that_is_moved_stays_one_setup_but_sites_that_take_turns_are_twins(archive):
    archive.ingest([arc(HERE, 0, SITEID="north"), arc(HERE, 1, 9000.0, SITEID="south")])
    assert archive.setups() == ["SIMULATED"]
    archive.ingest(arc(HERE, 2, SITEID="north"))
    assert archive.setups() == ["SIMULATED/SITEID=NORTH", "SIMULATED/SITEID=SOUTH"]


def test_a_placeholder_a_spelling_or_a_new_name_for_the_same_place_is_no_other_site():
    def is_elsewhere(first, second):
        own, other = (station_in(each | {"TELESCOP": "T"}, False) for each in (first, second))
        return own.is_elsewhere(other)

    assert not is_elsewhere({"OBSERVAT": "La Silla"}, {"OBSERVAT": "LA_SILLA"})
    assert not is_elsewhere({"OBSERVAT": "La Silla"}, {"OBSERVAT": "unknown"})
    assert not is_elsewhere({"OBSERVAT": "Home"}, {"OBSERVAT": "The Home Observatory"})
    assert not is_elsewhere(NORTH, {"SITELAT": 0.0, "SITELONG": 0.0})
    assert not is_elsewhere(NORTH | {"SITE": "home"}, {"SITELAT": 30.74, "SITELONG": 104.02, "SITE": "garden"})
    assert station_in({"TELESCOP": "ESO-VLT-U1"}, names_the_spectrograph=True) is None


def test_a_frame_that_names_no_site_is_warned_of_the_twins(archive):
    archive.ingest([arc(HERE, 0, **NORTH), arc(HERE, 0.6, 110.0, **SOUTH)])
    assert "several sites" in chosen(archive, 0.1).warnings[0]
    assert chosen(archive, 0.1, **NORTH).warnings == ()


def test_an_upgrade_finds_the_products_that_an_earlier_release_made_from_the_twins_arc(archive):
    archive.ingest(arc(HERE, 0.6, 110.0, SITEID="south"))
    for name, days in (("kept", 0.5), ("gone", 0.55)):
        archive.apply(frame := star(HERE, days, SITEID="north"), f"{name}.fits", setup="SIMULATED")
    frame.unlink()
    sql("calarchive.db", "UPDATE products SET as_of = NULL, recipe = json_remove(recipe, '$.needs[0].station')")
    archive.ingest(arc(HERE, 0, SITEID="north"))
    assert archive.affected().empty
    archive.upgrade()
    assert archive.affected().reason.tolist() == ["solution 1 is now from another site"] * 2


def test_raw_twins_keep_their_own_flats_and_darks_and_a_dark_is_borrowed_only_for_want_of_one(archive):
    north, south = {"SITEID": "north"}, {"SITEID": "south"}
    archive.ingest([raw_arc(**north), flat("south_flat", 0.02, **south), dark("south_dark", 0.06, **south)])
    archive.apply(raw_star(**north), "out.fits")
    assert (archive.show(1).recipe["flat"], fits.getval("out.fits", "CALDRK")[-15:]) == (None, "south_dark.fits")
    archive.ingest(dark("north_dark", 9, **north))
    assert archive.affected().reason[0].endswith("north_dark.fits has come since")
    archive.ingest(own := flat("north_flat", 0.2, **north))
    archive.redo()
    (now,) = archive.solutions().id
    assert archive.show(now).recipe["flat"] == hashlib.sha256(own.read_bytes()).hexdigest()
    assert fits.getval("out.fits", "CALDRK").endswith("north_dark.fits")
