"""The page of a solution says what became of it and why, and the API gives solutions in pages and with examples."""

import pytest
from ideal_arcs import add_arc, ideal_result, writing
from pages_in_process import links, site_of, words

from calarchive.solver import Check
from calarchive.store.clock import stamp
from calarchive.store.decisions import add_decision
from calarchive.store.frames import end_filing
from calarchive.store.solutions.save import supersede


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Solution 1 is rejected and 2 withdrawn. One file has the others: 5 replaced 3, and 4 is of another setup."""
    checks = Check("lines", 12, 30, True), Check("pattern_fwhm", 0.01, 0.05, False)
    with writing(location := tmp_path_factory.mktemp("solution") / "solution.db") as tx:
        failed = ideal_result(checks=checks)
        add_arc(tx, 0, status="rejected", reason="it is faint", result=failed)
        end_filing(tx, add_arc(tx, 0.5, sha256="gone"), stamp(tx))
        for kind, reason in (("withdraw", "a test"), ("withdraw", "a bad test"), ("flag", "dim")):
            add_decision(tx, kind, reason, "al", stamp(tx), sha256="gone")
        add_arc(tx, 1, status="suspect", reason="it moved", sha256="kept", recipe={"seed": 2})
        end_filing(tx, 3, stamp(tx))
        add_arc(tx, 1, setup="SPEC/b", sha256="kept"), add_arc(tx, 1, sha256="kept")
        supersede(tx, [2, 3], stamp(tx))
        add_decision(
            tx, "resolve", "our list", "al", stamp(tx), sha256="kept", options={"m0": 90, "start_file": "ab" * 32}
        )
    with site_of(location) as opened:
        yield opened


def test_a_rejected_solution_has_its_reason_and_its_checks_but_no_wavelengths(site):
    page = site.get("/solutions/1")
    assert "Rejected: it is faint. The frame was not solved" in words(page)
    assert "Number of fitted lines12" in words(page) and "at least 30" in words(page) and "at most 0.05" in words(page)
    assert "in vacuum" not in links(page) and links(page)["2023-12-31"] == "/night?date=2023-12-31"
    assert "Started from" not in words(page) and "See solution" not in words(page)


def test_a_withdrawn_solution_has_the_reason_for_its_last_withdrawal(site):
    assert "Withdrawn by al: a bad test. Its frame was taken out of use" in words(site.get("/solutions/2"))


def test_a_replaced_solution_leads_to_its_successor_in_the_same_setup(site):
    page = site.get("/solutions/3")
    assert "Replaced. Its frame has since" in words(page) and "Started from solution" in words(page)
    assert [each for each in links(page) if each.startswith("solution ")] == ["solution 5"]
    assert "in vacuum" in links(page)


def test_a_solution_that_stands_leads_to_no_other_and_has_its_decisions_in_words(site):
    said = words(site.get("/solutions/5"))
    assert "See solution" not in said and "solved again" in said
    assert "m0: 90; start file: abab" in said and "ab" * 32 not in said


@pytest.mark.parametrize(
    ("query", "ids", "following"),
    [
        ({"limit": 1}, [1], "limit=1&offset=1"),
        ({"limit": 1, "offset": 1}, [4], "limit=1&offset=2"),
        ({"limit": 3}, [1, 4, 5], None),
        ({"limit": 1000, "offset": 2**31 - 1}, [], None),
    ],
)
def test_a_page_of_solutions_links_to_the_next_only_if_there_is_one(site, query, ids, following):
    answer = site.get("/api/solutions", **query)
    assert [each["id"] for each in answer.json()] == ids
    assert answer.links.get("next", {}).get("url") == (following and f"http://localhost/api/solutions?{following}")


@pytest.mark.parametrize("query", [{"limit": 0}, {"limit": 1001}, {"offset": -1}, {"offset": 2**31}])
def test_a_page_of_solutions_has_from_one_to_a_thousand_rows(site, query):
    answer = site.get("/api/solutions", **query)
    assert (answer.status_code, answer.json()["detail"].partition(":")[0]) == (422, *query)


@pytest.mark.parametrize(
    ("form", "accept", "is_fits"),
    [
        ({}, "*/*", False),
        ({}, "application/fits", True),
        ({"format": "fits"}, "*/*", True),
        ({"format": "json"}, "application/fits", False),
    ],
)
def test_wavelengths_come_as_fits_by_the_format_or_else_by_the_accept_header(site, form, accept, is_fits):
    answer = site.get("/api/wavelengths", {"Accept": accept}, setup="SPEC", at="2024-01-02", **form)
    assert answer.content.startswith(b"SIMPLE") if is_fits else answer.json()["orders"] == [100, 101, 102]


def test_the_examples_of_the_api_use_an_accepted_arc_and_a_token_only_where_one_is_needed(site):
    page, token = site.get("/api"), 'curl --oauth2-bearer "$CALARCHIVE_TOKEN"'
    commands = [
        "curl 'http://localhost/api/solutions/4'",
        "curl 'http://localhost/api/drift?setup=SPEC/b'",
        "curl 'http://localhost/api/best?setup=SPEC/b&at=2024-01-02T00:00:00'",
        f"{token} --data-binary @arc.fits 'http://localhost/api/ingest?name=arc.fits'",
        "--output calibrated.fits 'http://localhost/api/apply?name=star.fits'",
        "'http://localhost/api/do/show'",
    ]
    assert [each for each in commands if each not in words(page)] == []
    assert "Parameters: medium curl" in words(page)
    assert "Try it: GET /api/setups" in page.text and "Try it: POST" not in page.text
    assert 'data-heading="Route">POST /api/do/setups' in page.text and "Copy: POST /api/do/setups" not in page.text
