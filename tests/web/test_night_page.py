"""The page of a night has the frames of its 24 hours, and says why any is not used."""

import pytest
from conftest import day
from ideal_arcs import add_arc, writing
from pages_in_process import links, site_of, words

from calarchive.store.attempts import begin_attempt, fail_attempt
from calarchive.store.clock import stamp
from calarchive.store.decisions import add_decision
from calarchive.store.frames import end_filing
from calarchive.store.night import put_night_frame
from calarchive.store.rows import NightFrameRow
from calarchive.store.solutions.save import supersede


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The night of 2024-01-02 runs from day 1.5 to day 2.5, and has a frame in every state."""
    with writing(location := tmp_path_factory.mktemp("night") / "night.db") as tx:
        add_arc(tx, 1.499), add_arc(tx, 1.5, sha256="stuck"), add_arc(tx, 2.4, status="suspect", reason="it moved")
        add_arc(tx, 2.5), add_arc(tx, 9.25)
        for _ in range(2):
            end_filing(tx, add_arc(tx, 1.9, sha256="gone"), stamp(tx))
        supersede(tx, [6, 7, add_arc(tx, 2.0)], stamp(tx))
        for kind, reason in (("flag", "dim"), ("withdraw", "a test"), ("unflag", "not so dim")):
            add_decision(tx, kind, reason, "al", stamp(tx), sha256="gone")
        fail_attempt(tx, begin_attempt(tx, "stuck", "host", 1), "it took too long")
        states = (("dark", "accepted", None), ("flat", "flagged", "al: cloud"), ("unsolved", "accepted", None))
        for n, (kind, status, reason) in enumerate((*states, ("other", "withdrawn", "al: junk"))):
            row = NightFrameRow(
                str(n), f"{kind}.fits", kind, "SPEC", "spec", 9, 9, day(1.6 + n / 5), 60, None, None, None
            )
            put_night_frame(tx, row._replace(status=status, reason=reason))
    with site_of(location) as opened:
        yield opened


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ({"date": "2024-01-02"}, [2, 3]),
        ({"date": "2024-01-02T00:00"}, [1]),
        ({"date": "2024-01-03T11:59"}, [2, 3]),
        ({"date": "60312.25"}, [2, 3]),
        ({"date": "2024-01-02", "hour": 0}, [1, 2]),
        ({"date": "2024-01-02", "hour": 23}, [3, 4]),
        ({}, [5]),
    ],
)
def test_a_date_names_the_night_that_begins_on_it_and_a_time_the_night_that_holds_it(site, query, ids):
    assert site.column("/night", "arcs", **query) == ids


def test_what_is_not_used_is_listed_in_order_of_time_with_the_reason(site):
    rows = site.rows("/night", "aside", date="2024-01-02")
    assert [(row["kind"], row["id"], row["status"], row["reason"]) for row in rows] == [
        ("arc", 2, "not solved again", "it took too long"),
        ("flat", None, "flagged", "al: cloud"),
        ("arc", 7, "withdrawn", "al: a test"),
        ("unknown", None, "skipped", "no arc was found in it; it is tried again when a flat arrives"),
        ("unknown", None, "withdrawn", "al: junk"),
        ("arc", 3, "suspect", "it moved"),
    ]
    (dark,) = site.rows("/night", "frames", date="2024-01-02")
    assert (dark["kind"], dark["setup"], dark["status"]) == ("dark", "SPEC", "accepted")


def test_a_night_leads_to_the_nearest_nights_that_have_frames(site):
    page = site.get("/night", date="2024-01-02")
    assert {"Earlier: 2024-01-01", "Later: 2024-01-03"} <= set(links(page))
    assert "Scatter [m/s]" in words(page) and "Chip [°C]" in words(page)
    assert "Earlier: 2024-01-03 · Later: 2024-01-09 The archive has nothing" in words(
        site.get("/night", date="2024-01-05")
    )


def test_a_download_of_the_latest_night_names_its_date(site):
    assert links(site.get("/night"))["CSV"] == "?date=2024-01-09&table=arcs&format=csv"


@pytest.mark.parametrize(("query", "status"), [({"date": "soon"}, 400), ({"hour": 24}, 422), ({"hour": -1}, 422)])
def test_a_date_or_an_hour_that_does_not_exist_is_refused(site, query, status):
    assert site.get("/night", **query).status_code == status
