"""The search page finds what each kind of word names, and nothing else."""

import hashlib
import re

import pytest
from conftest import arc, star

from benchmarks.servers import client_of, in_this_process
from calarchive import Archive


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Make arcs 1, 2 and 3, of 2024-01-01 00:00, 01-01 12:00 and 01-02 00:00, and one product."""
    (night := tmp_path_factory.mktemp("search") / "telescope").mkdir()
    with Archive(night.parent / "search.db") as archive:
        for number, name in ((0, "red_a.fits"), (0.5, "red_[b].fits"), (1, "Blue_a.fits")):
            archive.ingest(arc(night, number, name=name))
        archive.apply(star(night, 0.25), night / "reduced.fits")
    return night


@pytest.fixture(scope="module")
def client(folder):
    with in_this_process(folder.parent / "search.db") as url, client_of(url) as client:
        yield client


def found(client, query, table="arcs", column="id"):
    answer = client.get("/search", params={"q": query, "table": table, "format": "json"})
    return [row[column] for row in answer.json()]


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("RED_", [1, 2]),
        ("red.a", []),
        ("red _a", [1]),
        ('"blue"', [3]),
        ("r*.FITS", [1, 2]),
        ("red_?.fits", [1]),
        ("ed_*", []),
        ("*[b]*", [2]),
        ("telescope", []),
        ("telescope/red", [1, 2]),
        ("*/telescope/blue*", [3]),
        ("/elsewhere/red_a.fits", [1]),
        (r"C:\data\red_a.fits", [1]),
        ("/elsewhere/SIMULATED", []),
        ("#2", [2]),
        ("Solution 2", [2]),
        ("id #3", [3]),
        ("2024-01-01", [1, 2]),
        ("60310", [1, 2]),
        ("60311", [3]),
        ("2024-01-01T10:59:59", []),
        ("2024-01-01T11:00:00", [2]),
        ("2024-01-01 13:00:00", [2]),
        ("2024-01-01T13:00:01", []),
        ("red 2024-01-01 12:30", [2]),
    ],
)
def test_each_kind_of_word_finds_its_arcs(client, query, ids):
    assert found(client, query) == ids


def test_a_hash_is_known_by_eight_characters_in_either_case(client, folder):
    sha256 = hashlib.sha256((folder / "Blue_a.fits").read_bytes()).hexdigest()
    assert [found(client, each) for each in (sha256[:8].upper(), sha256[:7], sha256[1:12])] == [[3], [], []]


def test_a_product_is_found_by_its_name_or_its_id_but_not_by_its_folder(client):
    (uid,) = found(client, "reduced", "products", "uid")
    assert found(client, uid[:8], "products", "science") == ["star_000.25.fits"]
    assert found(client, "telescope/", "products", "uid") == []


def test_a_night_begins_at_noon(client):
    assert found(client, "simulated", column="night") == ["2023-12-31", "2024-01-01", "2024-01-01"]


@pytest.mark.parametrize(("query", "nights"), [("2020-03-01", ["2020-02-29", "2020-03-01"]), ("2020-03", [])])
def test_a_date_links_to_its_two_nights_and_a_month_to_none(client, query, nights):
    assert re.findall(r'/night\?date=([\d-]+)"', client.get("/search", params={"q": query}).text) == nights


@pytest.mark.parametrize(
    ("query", "status"),
    [("z " * 12, 200), ("z " * 13, 400), ("z" * 300, 200), ("z" * 301, 400), ("2024-02-30", 400)],
    ids=["12 words", "13 words", "300 letters", "301 letters", "no such day"],
)
def test_a_query_that_is_too_long_or_an_impossible_date_is_refused(client, query, status):
    assert client.get("/search", params={"q": query}).status_code == status
