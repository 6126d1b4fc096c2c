"""The options and the paths of a product are stored so that they can be read back, and name its side files."""

import json
import math
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest

from calarchive import ReadOptions, Rules, Writing
from calarchive.apply.locations import Locations
from calarchive.apply.products import rules_as_stored, rules_from_stored
from calarchive.apply.request import Request
from calarchive.apply.writing import options_as_stored, side_files_of
from calarchive.named import Place

HERE, PROJECT = socket.gethostname(), Locations(Path("/project"))


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"max_age_hours": 2.5, "before": True, "force": True},
        {"max_age_hours": math.inf, "before": False, "interpolate": True},
        {"interpolate": False, "simultaneous": False, "zero_point": "sky"},
    ],
)
def test_rules_come_back_from_json_with_a_lifted_limit_told_from_an_unset_one(given):
    assert rules_from_stored(json.loads(json.dumps(rules_as_stored(Rules(**given)), allow_nan=False))) == Rules(**given)


def test_options_that_were_not_given_are_stored_as_the_first_releases_stored_them():
    assert rules_as_stored(Rules()) == {"max_age_hours": None, "before": False, "interpolate": False}
    stored = options_as_stored(Request(ReadOptions()), Writing(overwrite=True))
    assert set(stored) == {"setup", "channels", "profiles", "reading", "medium", "cards"}


def test_stored_options_equal_their_json_and_give_the_same_writing():
    given = {"medium": "air", "fibre": 2, "header": {"observer": "A"}, "site": (1, 2, 3), "target": (120, 20)}
    stored = options_as_stored(Request(ReadOptions(observed_at="2024-01-02"), "SIM", ("A",)), Writing(**given))
    assert (json.loads(json.dumps(stored)), stored["reading"]["observed_at"]) == (stored, "2024-01-02T00:00:00.000Z")
    again = {"header": {"OBSERVER": "A"}, "site": [1, 2, 3], "target": [120, 20], "overwrite": True}
    assert Writing.from_stored(stored, True) == Writing(**given | again)


@pytest.mark.parametrize(
    ("given", "sides", "medium", "row_cards"),
    [
        ({"site": (1, 2, 3)}, [], None, None),
        ({"cards": "multispec", "medium": "vacuum"}, [], "vacuum", "multispec"),
        ({"cards": "e2ds", "merged": True}, ["wave", "1d"], None, "e2ds"),
        ({"cards": "bess"}, ["1d"], "air", None),
        *(({name: 1}, ["1d"], None, None) for name in ("normalise", "barycentric", "fibre")),
        ({"header": {"OBSERVER": "A"}}, ["1d"], None, None),
    ],
)
def test_an_option_of_the_merged_spectrum_implies_its_file_and_bess_implies_air(given, sides, medium, row_cards):
    how = Writing(**given)
    assert side_files_of(Path("n/a.b.fits.gz"), how) == [Path(f"n/a.b_{each}.fits") for each in sides]
    assert (how.wanted_medium, how.row_cards) == (medium, row_cards)


@pytest.mark.parametrize(
    ("locations", "host", "path", "note"),
    [
        (PROJECT, HERE, "/project/n/a.fits", "n/a.fits"),
        (PROJECT, HERE, "/project2/a.fits", "/project2/a.fits"),
        (PROJECT, f"{HERE}2", "/project/a.fits", "/project/a.fits"),
        (PROJECT, "", "/project/a.fits", "/project/a.fits"),
        (Locations(None), HERE, "/project/a.fits", "/project/a.fits"),
    ],
)
def test_only_a_path_under_the_archives_folder_on_this_host_is_stored_as_relative(locations, host, path, note):
    assert (locations.note(host, path), locations.path(note)) == (note, path)


def test_a_relative_place_moves_with_the_archive_to_this_host():
    rows = [("a.fits", "old"), ("/a.fits", "old"), ("/a.fits", None), (None, "old")]
    products = [SimpleNamespace(place=place, host=host, output_path="as arrays") for place, host in rows]
    assert [(PROJECT.place_of(each), PROJECT.output_of(each)) for each in products] == [
        (Place(HERE, "/project/a.fits"), "/project/a.fits"),
        (Place("old", "/a.fits"), "/a.fits"),
        (Place("", "/a.fits"), "/a.fits"),
        (None, "as arrays"),
    ]


@pytest.mark.parametrize(("first", "is_other"), [("/project/b.db", False), ("/old/a.db", True), ("/z/a.db", True)])
def test_a_product_is_another_archives_if_that_lay_in_another_folder(first, is_other):
    product = SimpleNamespace(recipe=SimpleNamespace(archive=first))
    assert PROJECT.other_archive(product) == (first if is_other else None)
    assert Locations(None).other_archive(product) is None
