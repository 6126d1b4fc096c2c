"""The page of the best calibration reads its form, shows the policy, and links to the very answer that it shows."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest
from conftest import day
from ideal_arcs import add_arc, setup_id, writing
from pages_in_process import links, site_of, words

from calarchive.store.clock import last_write
from calarchive.store.decisions import add_decision
from calarchive.store.solutions.save import supersede

AT = "2024-01-01T18:00:00"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each setup has arcs of days 0 and 1, with ids from 1. FORMER has none left, nor has SPEC itself."""
    with writing(location := tmp_path_factory.mktemp("best") / "best.db") as tx:
        for setup in ("SPEC/red", "SPEC/blue", "MIXED"):
            add_arc(tx, 0, setup=setup), add_arc(tx, 1, 10, setup)
        supersede(tx, [add_arc(tx, 0, setup="FORMER")], last_write(tx))
        setup_id(tx, "SPEC")
        for setup, limit in (("SPEC/blue", "before"), ("MIXED", "interpolate")):
            add_decision(tx, "policy", "the plan", "al", day(5), setup_id=setup_id(tx, setup), options={limit: True})
        written_at = last_write(tx)
    with site_of(location) as opened:
        opened.written_at = written_at
        yield opened


def ticked(page):
    return re.findall(r'name="(\w+)" value="true" checked', page.text)


def test_the_empty_form_offers_the_setups_in_use_and_the_present_time(site):
    page = site.get("/best")
    assert (page.status_code, re.findall(r'<option value="([^"]+)"', page.text)) == (
        200,
        ["MIXED", "SPEC/blue", "SPEC/red"],
    )
    assert re.search(r'name="at" value="\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d"', page.text)


@pytest.mark.parametrize(
    ("query", "boxes"),
    [
        ({"setup": "red"}, []),
        ({"setup": "red", "before": True}, ["before"]),
        ({"setup": "blue"}, ["before"]),
        ({"setup": "blue", "before": False}, []),
        ({"setup": "blue", "interpolate": True}, ["interpolate"]),
        ({"setup": "blue", "as_of": "2024-01-05"}, []),
        ({"setup": "blue", "as_of": "2024-01-06"}, ["before"]),
        ({"setup": "MIXED"}, ["interpolate"]),
        ({"setup": "MIXED", "before": True}, ["before"]),
    ],
)
def test_the_boxes_are_ticked_by_the_policy_unless_the_form_overrules_it(site, query, boxes):
    page = site.get("/best", **query)
    assert (page.status_code, ticked(page)) == (200, boxes)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ({}, "Choose a setup."),
        ({"setup": "SPEC"}, "'SPEC' could mean SPEC/blue, SPEC/red; choose one."),
        ({"setup": "FORM"}, "No setup matches 'FORM'."),
        ({"setup": "red", "before": True, "interpolate": True}, "To interpolate takes a later arc too"),
    ],
)
def test_a_slip_is_shown_in_place_of_an_answer(site, query, said):
    page = site.get("/best", at=AT, **query)
    assert (page.status_code, said in words(page), "Use solution" in words(page)) == (400, True, False)


def test_a_former_setup_is_taken_by_its_whole_name(site):
    assert '<option value="FORMER" selected>' in site.get("/best", setup="FORMER").text


def test_the_answers_links_ask_for_the_same_of_the_archive_as_it_stands(site):
    page = site.get("/best", setup="red", at=AT, max_age_hours="2d", before=True, as_of="2099-01-01")
    assert "Use solution 1, arc_0.fits" in words(page)
    assert dict(parse_qsl(urlsplit(links(page)["The choice as JSON"]).query)) == {
        "setup": "SPEC/red",
        "at": AT,
        "max_age_hours": "48.0",
        "before": "true",
        "as_of": site.written_at.replace(tzinfo=None).isoformat(timespec="microseconds"),
    }


def test_where_no_arc_fits_the_candidates_say_why(site):
    page = site.get("/best", setup="red", at=AT, max_age_hours="1")
    assert (page.status_code, {"1", "2"} <= set(links(page))) == (404, True)
    assert "the greatest age that you gave" in words(page)
