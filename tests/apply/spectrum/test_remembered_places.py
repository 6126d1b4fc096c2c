"""A site or a target is recorded only when it is news, and then serves only the frames that may be of it."""

from contextlib import closing
from dataclasses import asdict

import pytest
from sqlalchemy import text

from calarchive import BadRequest
from calarchive.apply.barycentre import remembered
from calarchive.apply.barycentre.remembered import (
    given_site,
    given_targets,
    is_news,
    remember_site,
    remember_target,
    remembered_site,
    remembered_target,
    target_for,
)
from calarchive.caller import Caller, acting_for
from calarchive.reading.headers.coordinates import Site, Target
from calarchive.store.database import Database
from calarchive.store.rows import NamedStar, Needs
from calarchive.store.setups import add_setup

HOME, WRONG, ABROAD = Site(40, 10, 500), Site(40, -10, 0), Site(-30, -70, 2000)


@pytest.fixture
def tx(opened):
    """Give a transaction on an archive whose setup 1 is SIMULATED."""
    with closing(Database()) as database, database.writing() as tx:
        yield tx


def decisions(tx, kind):
    return tx.scalar(text("SELECT count(*) FROM decisions WHERE kind = :kind"), {"kind": kind})


def star(*right_ascensions, is_given=False):
    return NamedStar("hd1", tuple((each, 0.0) for each in right_ascensions), is_given)


@pytest.mark.parametrize(
    ("parse", "values"),
    [(given_site, ()), (given_site, (1, 2, 3, 4)), (given_targets, (120,)), (given_targets, (120, 20, 0))],
)
def test_a_site_has_three_values_and_a_target_two(parse, values):
    with pytest.raises(BadRequest):
        parse(values)


def test_the_right_ascension_comes_first_and_a_small_one_may_be_in_hours():
    assert (given_targets((200, -5)), given_targets((2, -5))) == ([Target(200, -5)], [Target(2, -5), Target(30, -5)])
    assert (given_targets(None), given_site(None)) == ([], None)


def test_a_site_is_recorded_again_only_if_it_is_another_or_overrules_another_header(tx):
    counts = []
    for site, header in ((HOME, [WRONG]), (HOME, []), (HOME, [WRONG]), (HOME, [HOME]), (HOME, [ABROAD]), (WRONG, [])):
        remember_site(tx, "SIMULATED", 1, site, header)
        counts.append(decisions(tx, "site"))
    assert (counts, remembered_site(tx, "SIMULATED", None)) == ([1, 1, 1, 1, 2, 3], (40, -10, 0))


def test_a_new_site_concerns_every_setup_of_the_instrument_and_no_other(tx, monkeypatch):
    touched, red = [], add_setup(tx, "SIMULATED/RED", "SIMULATED", "RED", "")
    for name in ("ANOTHER", "THIRD"):
        add_setup(tx, name, name, "", "")
    monkeypatch.setattr(remembered, "touch_setup", lambda _, setup_id: touched.append(setup_id))
    remember_site(tx, "SIMULATED", 1, HOME, [])
    assert (sorted(touched), remembered_site(tx, "THIRD", None)) == ([1, red], ())


def test_the_overruled_headers_add_up_until_the_star_is_given_other_coordinates(tx):
    counts = []
    for own in (star(130), star(), star(120.5), star(130.5), star(140)):
        remember_target(tx, own, Target(120, 0))
        counts.append(decisions(tx, "target"))
    assert counts == [1, 1, 1, 1, 2]
    assert [remembered_target(tx, star(each), None) for each in (130, 140, 150)] == [(120, 0), (120, 0), ()]
    remember_target(tx, star(), Target(110, 0))
    assert [remembered_target(tx, each, None) for each in (star(), star(130))] == [(110, 0), ()]
    assert remembered_target(tx, star(is_given=True), None) == remembered_target(tx, None, None) == ()


@pytest.mark.parametrize(("in_header", "serves"), [([120.0019], False), ([120.0021], True), ([120, 8], True)])
def test_a_header_that_is_right_to_seven_arcseconds_and_unambiguous_needs_no_memory(in_header, serves):
    said = {"target": asdict(Target(120, 0)), "header": [asdict(Target(200, 0))]}
    assert target_for(said, [Target(each, 0) for each in in_header]) == (Target(120, 0) if serves else None)


def test_a_place_is_news_if_an_admin_gives_another_than_the_archive_has(tx):
    needs = Needs("SIMULATED", star=star())
    assert (is_news(tx, needs, (40, 10, 500), None), is_news(tx, needs, None, (8, 0))) == (True, True)
    assert (is_news(tx, needs, None, None), is_news(tx, Needs("SIMULATED"), None, (8, 0))) == (False, False)
    remember_site(tx, "SIMULATED", 1, HOME, [])
    remember_target(tx, star(), Target(120, 0))
    given = [((40, 10, 500), (8, 0)), ((40, 10, 499), None), ((40, 10, 501), None), ((40, 10, 500), (9, 0))]
    assert [is_news(tx, needs, *each) for each in given] == [False, True, True, True]
    with acting_for(Caller("read")):
        assert is_news(tx, needs, (1, 2, 3), (9, 0)) is False
