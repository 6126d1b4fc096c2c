"""Coordinates that were given once for an object, and the warnings about a target."""

import shutil
from dataclasses import asdict
from pathlib import Path

import pytest
from astropy.io import fits
from conftest import arc, day, star

from benchmarks.databases import sql
from benchmarks.servers import in_this_process, new_token
from calarchive import Archive, NoAnswer, Rules, Writing
from calarchive.apply.barycentre.site_and_target import Remembered, find_places
from calarchive.reading.frame import Frame
from calarchive.reading.headers.coordinates import Target
from calarchive.times import now

# On day 0.1 it is night there, and both stars are high.
SITE = {"SITELAT": 40.0, "SITELONG": "10 00 00 W"}
HERE, THERE = ("08:00:00", "+20:00:00"), ("09:00:00", "+20:00:00")


def places(cards, overruled=(), given=None):
    """The places of a frame of HD 1, which is remembered to be at 120°, +20°."""
    frame = Frame(Path("star.fits"), "", None, "SIM", day(0.1), (), header=SITE | {"OBJECT": "HD 1"} | cards)
    said = {"target": asdict(Target(120, 20)), "header": [asdict(Target(*each)) for each in overruled]}
    return find_places(frame, {}, Remembered(target=said), None, given)


@pytest.mark.parametrize(
    ("ra", "overruled", "used", "doubt"),
    [
        (None, (), 120, ""),
        (120.001, (), 120.001, ""),
        (120.05, (), 120, ""),
        (120.5, (), 120, "RA and DEC are 0.5° from the position that was given for HD 1, which was used"),
        (120.5, [(120.5, 20)], 120, ""),
        (135.0, (), 135, "the name may be left over"),
        (135.0, [(135, 20)], 120, "14.1° from the position that was given"),
        (150.0, [(135, 20)], 150, "the name may be left over"),
        (8.0, (), 120, ""),
    ],
)
def test_a_remembered_position_serves_unless_the_header_points_elsewhere(ra, overruled, used, doubt):
    found = places({"RA": ra, "DEC": 20.0} if ra else {}, overruled)
    assert (found.target.ra_deg, found.aim.is_remembered) == (used, used == 120)
    assert [doubt in each for each in found.doubts] == ([True] if doubt else [])


def test_another_position_for_the_same_name_is_warned_of():
    assert places({}, given=HERE).warnings == ()
    assert "given for HD 1 before, 120.0000d +20.0000" in places({}, given=THERE).warnings[0]


def test_an_airmass_of_one_does_not_pick_the_unit():
    frame = Frame(Path(), "", None, "SIM", day(0.85), (), header=SITE | {"RA": 2.5, "DEC": 40.0, "AIRMASS": 1.0})
    assert "in hours or in degrees" in find_places(frame, {}, Remembered(), None, None).why_unknown


def applied(archive, days, name, output="out", rules=None, cards=SITE, **options):
    """Return the right ascension that a frame's correction was made for."""
    if not (path := Path(f"star_{days:06.2f}.fits")).exists():
        star(Path(), days, OBJECT=name, **cards)
    writing = Writing(merged=True, overwrite=True, **options)
    archive.apply(path, f"{output}.fits", writing=writing, rules=rules or Rules())
    return fits.getheader(f"{output}_1d.fits").get("RA")


@pytest.mark.slow
def test_a_target_is_remembered_and_another_renews_the_products(archive, tmp_path):
    archive.ingest(arc(tmp_path, 0))
    assert (applied(archive, 0.1, "HD 1", "first"), applied(archive, 0.11, "HD 2", "other")) == (None, None)
    before = now()
    assert applied(archive, 0.12, "hd1", "told", target=HERE) == 120
    assert fits.getval("told_1d.fits", "CALTGT") == "given with --target"
    assert archive.affected().reason.tolist() == ["coordinates have been given for its object since"]
    assert [each.output.name for each in archive.redo()] == ["first.fits"]
    header = fits.getheader("first_1d.fits")
    assert (header["BERV"], header["RA"]) == (pytest.approx(9.40, abs=0.02), 120)
    assert header["CALTGT"] == "remembered for HD 1, from an earlier --target"
    assert applied(archive, 0.1, "HD 1", "past", Rules(as_of=before)) is None
    assert archive.affected().empty
    applied(archive, 0.13, "HD 1", target=THERE)
    assert [each.output.name for each in archive.redo()] == ["first.fits"]
    assert [fits.getval(f"{each}_1d.fits", "RA") for each in ("first", "told")] == [135, 120]
    for outcome in ("written", "current"):
        assert archive.apply_many("star_000.12.fits", "many", writing=Writing(target=HERE))[0].outcome == outcome
    applied(archive, 0.13, "HD 1", target=THERE)
    assert archive.apply_many("star_000.12.fits", "many", writing=Writing(target=HERE))[0].outcome == "written"


@pytest.mark.parametrize(("name", "target"), [("star", HERE), ("Moon", HERE), ("HD 1", ("20:00:00", "-60:00:00"))])
def test_what_names_no_star_or_is_below_the_horizon_is_not_remembered(opened, name, target):
    applied(opened, 0.1, name, target=target)
    assert sql("calarchive.db", "SELECT 1 FROM decisions WHERE kind = 'target'") == []


def test_a_target_is_remembered_before_the_site_is_known(opened):
    assert applied(opened, 0.1, "HD 1", cards={}, target=HERE) is None
    assert applied(opened, 0.11, "HD 1") == 120


@pytest.mark.slow
def test_only_an_admin_has_a_target_remembered(one_arc):
    shutil.copy(one_arc, "site.db")
    tokens = {role: new_token("site.db", role, role) for role in ("read", "admin")}
    with in_this_process("site.db") as url:
        for role, later in (("read", None), ("admin", 120)):
            with Archive(url, token=tokens[role]) as archive:
                assert (applied(archive, 0.1, "HD 1", target=HERE), applied(archive, 0.11, "HD 1")) == (120, later)


def test_the_moon_is_warned_of(opened):
    moon = star(Path(), 0.1, OBJECT="Moon", RA=HERE[0], DEC=HERE[1], **SITE)
    (choice,) = opened.apply(moon, "out.fits", writing=Writing(barycentric=True))
    assert "Moon is in the solar system" in " ".join(choice.warnings)
    opened.apply(moon, "plain.fits")
    assert "Moon is in the solar system" in fits.getval("plain.fits", "CALNOT")
    with pytest.raises(NoAnswer, match="Sun is in the solar system"):
        opened.apply(star(Path(), 0.11, OBJECT="Sun", **SITE), "sun.fits", writing=Writing(barycentric=True))
