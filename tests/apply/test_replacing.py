"""A file at an output path is kept, replaced or defended by whose product it is and whether it was edited."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import day

from calarchive import ReadOptions, Rules, Writing
from calarchive.apply import replacing
from calarchive.apply.locations import Locations
from calarchive.apply.product_spec import Earlier, ProductSpec
from calarchive.apply.products import rules_as_stored
from calarchive.apply.replacing import InTheWay
from calarchive.apply.request import Request
from calarchive.apply.writing import options_as_stored
from calarchive.errors import FileError
from calarchive.named import Mention, Place
from calarchive.reading.frame import Frame
from calarchive.store.rows import Inputs, Needs, ProductRecipe, ProductRow

OUT, SIDE = Path("out.fits"), Path("out_1d.fits")
REQUEST = Request(ReadOptions())
OPTIONS = options_as_stored(REQUEST, Writing())
FRAME = Frame(Path("/night/star.fits"), "m", None, "SIM", day(1), ())
FILES = {"out.fits": "main", "out_1d.fits": "side"}
OVERWRITE = "; give --overwrite to replace it"
ANOTHER = {"science_sha256": "z", "observed_at": day(2)}


def product(number=1, ended=None, place="/out/out.fits", science_place="/night/star.fits", **changes):
    needs, inputs = (Needs("SIM/A"), Needs("SIM/B")), (Inputs(1), Inputs(2))
    recipe = ProductRecipe("/night/star.fits", "m", day(1), rules_as_stored(Rules()), OPTIONS, needs, inputs, FILES)
    notes = (f"uid{number}", None, "host", place, place, science_place, None)
    return ProductRow(number, *notes, day(3), True, None, ended, None, replace(recipe, **changes))


def spec_for(on_disk=FILES, uid=None, overwrite=False, **more):
    existing = {name: Mention(name, name, (content,), uid) for name, content in on_disk.items()}
    writing = Writing(overwrite=overwrite)
    return ProductSpec(REQUEST, Rules(), writing, OUT, Place("host", "/out/out.fits"), existing, **more)


def in_the_way(*owners, setups=(), side_owners=None, **more):
    found = {"out.fits": list(owners), "out_1d.fits": list(owners) if side_owners is None else side_owners}
    return InTheWay(spec_for(**more), Locations(None), found, setups)


def objection(*owners, path=OUT, **more):
    try:
        in_the_way(*owners, **more).check([Path("absent.fits"), path], FRAME)
    except FileError as error:
        return str(error).removeprefix(f"{path}: ")
    return None


@pytest.mark.parametrize(
    ("holding", "uid", "owners"), [([product(9)], None, [9]), ([], None, [3]), ([], "of another archive", [])]
)
def test_an_edited_file_with_no_id_belongs_to_the_last_product_that_was_put_there(monkeypatch, holding, uid, owners):
    named = [product(1), product(2), product(3), product(4, place="/a/out.fits"), product(5, place="/z/out.fits")]
    monkeypatch.setattr(replacing, "products_holding", lambda *_: holding)
    monkeypatch.setattr(replacing, "products_named", lambda *_: named)
    assert [each.id for each in InTheWay.load(None, Locations(None), spec_for(uid=uid)).standing] == owners
    assert InTheWay.load(None, Locations(None), spec_for({})).standing == []


def test_only_products_that_have_not_ended_are_earlier_ones():
    place = Place("host", "/out/out.fits")
    found = in_the_way(product(1, "replaced"), product(2), product(3, files=None)).earlier()
    assert found == (Earlier("uid2", place, ("main", "side")), Earlier("uid3", place, ()))


def test_only_the_files_whose_content_changed_are_edited():
    edited = in_the_way(on_disk=FILES | {"out_1d.fits": "other"})
    assert (edited.edited(product()), edited.edited(product(files=None))) == (["out_1d.fits"], [])


@pytest.mark.parametrize("sha256", ["a", "z"])
@pytest.mark.parametrize(
    ("changes", "setups", "is_ours"),
    [
        ({}, (), True),
        ({"science_path": "/old/star.fits"}, (), True),
        ({"science_place": "/new/star.fits"}, (), True),
        ({"science_path": "/old/star.fits", "science_place": "/old/star.fits"}, (), False),
        ({"observed_at": day(0.9)}, (), False),
        ({"observed_at": day(1.1)}, (), False),
        ({}, ("SIM/B/slit 2",), True),
        ({}, ("SIM",), True),
        ({}, ("SIM/C",), False),
    ],
)
def test_a_frame_reduced_again_is_the_same_exposure_by_its_path_time_and_setup(sha256, changes, setups, is_ours):
    assert in_the_way(product(science_sha256=sha256, **changes), setups=setups).is_ours("out.fits", FRAME) == is_ours


def test_a_time_that_the_user_gave_identifies_nothing_but_the_same_content_does():
    frame = replace(FRAME, supplied=("observed_at",))
    assert not in_the_way(product(science_sha256="z")).is_ours("out.fits", frame)
    assert in_the_way(product(observed_at=day(5))).is_ours("out.fits", frame)


@pytest.mark.parametrize(
    ("owners", "options", "cause"),
    [
        ([], {}, "already exists"),
        ([], {"keep_current": True}, "already exists"),
        ([product()], {}, "already exists"),
        ([product()], {"keep_current": True}, None),
        ([product()], {"path": SIDE}, None),
        ([product(**ANOTHER), product(2)], {"keep_current": True}, None),
        ([product()], {"on_disk": {"out.fits": "other"}}, "has been changed since calarchive wrote it"),
        ([product(files=None)], {}, "an earlier release wrote it and kept no hash, so it may have been edited since"),
    ],
)
def test_only_our_own_unchanged_file_is_replaced_without_overwrite(owners, options, cause):
    assert objection(*owners, **options) == (cause and cause + OVERWRITE)
    assert objection(*owners, **options, overwrite=True) is None


@pytest.mark.parametrize(("setups", "setup"), [((), ""), (("SIM/A",), " with SIM/A")])
def test_another_exposures_product_is_named_by_its_frame_and_time(setups, setup):
    assert objection(product(**ANOTHER), setups=setups) == (
        f"it is the product of another exposure (/night/star.fits, taken at 2024-01-03T00:00:00{setup}); "
        "name another output, such as a folder for each night"
    )
    assert objection(product(**ANOTHER), setups=setups, overwrite=True) is None


@pytest.mark.parametrize(
    ("owner", "is_left"),
    [
        (product(5, options=None), False),
        (product(6), False),
        (product(6, "replaced", options=None), False),
        (product(4, options=None), True),
        (product(6, options=OPTIONS | {"medium": "air"}), True),
        (product(6, rules=rules_as_stored(Rules(before=True))), True),
        (product(6, **ANOTHER), True),
    ],
)
def test_redo_leaves_another_product_at_its_place_even_with_overwrite(owner, is_left):
    said = objection(owner, again="uid5", overwrite=True)
    assert (said or "").endswith("run: calarchive uses --forget uid5") == is_left
    assert (said is not None) == is_left


@pytest.fixture
def current(monkeypatch):
    """Return a function that gives the number of the product which is kept, if any."""

    def kept(*owners, profiles=(), stale=(), news=None, read=(), **more):
        monkeypatch.setattr(replacing, "stale_channels", lambda _, own: own.id in stale)
        monkeypatch.setattr(replacing, "is_news", lambda _, needs, *__: needs.setup == news)
        found = in_the_way(*owners, **more).current(None, SimpleNamespace(sha256="m"), list(profiles), *read)
        return found and found.id

    return kept


@pytest.mark.parametrize(
    "changes",
    [
        {"science_sha256": "a"},
        {"science_sha256": "z"},
        {"options": None},
        {"options": OPTIONS | {"merged": True}},
        {"options": OPTIONS | {"reading": OPTIONS["reading"] | {"hdu": "2"}}},
        {"options": OPTIONS | {"reading": OPTIONS["reading"] | {"rows_reversed": True}}},
        {"options": OPTIONS | {"profiles": ["p"]}},
        {"rules": rules_as_stored(Rules(force=True))},
        {"files": FILES | {"out_wave.fits": "gone"}},
    ],
)
def test_a_product_is_passed_over_unless_it_is_whole_and_of_this_frame_and_these_options(current, changes):
    assert (current(product(**changes)), current(product(**changes), product(2))) == (None, 2)


def test_a_product_is_not_current_if_it_is_stale_or_a_new_site_or_target_is_given(current):
    assert [current(product()), current(product(), stale=[1]), current(product(), news="SIM/A")] == [1, None, None]


def test_a_side_file_may_have_been_edited_but_may_not_be_another_products(current):
    assert current(product(), side_owners=[]) == 1
    assert current(product(), side_owners=[product(2)]) is None
    assert current(product(files=None), side_owners=[product(2)]) == 1


@pytest.mark.parametrize(
    ("recorded", "read", "is_current"),
    [
        ({"tried_profiles": ["p"], "profiles": ["q"]}, (), True),
        ({"profiles": ["p"], "reading": OPTIONS["reading"] | {"profiles": ["p.toml"]}}, (), True),
        ({"tried_profiles": ["q"], "profile": None}, (), False),
        ({"tried_profiles": [], "profile": None}, [None], True),
        ({"tried_profiles": ["q"], "profile": "q"}, ["q"], True),
        ({"tried_profiles": ["q"], "profile": "q"}, ["p"], False),
        ({"tried_profiles": ["o"], "profile": "o"}, ["p"], False),
        ({"tried_profiles": ["q"], "profile": "q"}, [None], False),
        ({"profiles": ["q"]}, ["q"], True),
        ({"profiles": ["q"]}, ["p"], False),
        ({"profiles": ["q"]}, [None], False),
        ({"profiles": []}, [None], True),
        ({"profiles": []}, (), False),
    ],
)
def test_with_other_profiles_a_product_is_current_if_the_same_one_reads_its_frame(current, recorded, read, is_current):
    assert bool(current(product(options=OPTIONS | recorded), profiles="p", read=read)) == is_current
