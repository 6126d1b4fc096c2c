"""Recorded uses are listed by file, solution, setup and time, and can be forgotten."""

from contextlib import closing

import pandas as pd
import pytest
from conftest import day
from sqlalchemy import text

from calarchive import BadRequest, Filter
from calarchive.apply import uses as module
from calarchive.apply.locations import Locations
from calarchive.apply.uses import forget, uses_table
from calarchive.errors import FileError, NotFound
from calarchive.named import Mention
from calarchive.store.database import Database
from calarchive.store.products import add_product, end_products
from calarchive.store.rows import ChannelResult, Inputs, Needs, ProductNotes, ProductRecipe
from calarchive.store.setups import add_setup
from calarchive.store.solutions.query import solution_row
from calarchive.store.watches import CURRENT, TOUCHED


@pytest.fixture
def tx(opened):
    """Give a transaction on an archive whose one arc is solution 1."""
    with closing(Database()) as database, database.writing() as tx:
        yield tx


def add(tx, uid, days=1, setups=("SIMULATED",), is_file=True, freshness=CURRENT, science=None):
    """Record a use of solution 1. Its frame has the hash "frame UID", and any file of it has "file UID"."""
    place = f"/out/{uid}.fits" if is_file else None
    notes = ProductNotes(uid, None if is_file else "mine", "host", place or "", place, f"/{uid}" * is_file, day(9))
    needs, inputs = tuple(map(Needs, setups)), (Inputs(1),) * len(setups)
    files = {f"{uid}.fits": f"file {uid}"} if is_file else {}
    recipe = ProductRecipe("", science or f"frame {uid}", day(days), {}, {}, needs, inputs, files)
    return add_product(tx, notes, recipe, [ChannelResult(f"fit of {each}", None) for each in setups], freshness)


@pytest.fixture
def uses(tx, monkeypatch):
    def table(*files, solution=None, **which):
        named = [Mention("f.fits", "", (each,)) if isinstance(each, str) else each for each in files]
        return uses_table(tx, Locations(None), named, solution, Filter(**which))

    monkeypatch.setattr(module, "stale_channels", lambda _, product: product.uid.startswith("stale"))
    return table


def test_a_row_says_where_a_product_is_and_a_use_of_arrays_has_only_a_name_and_a_host(tx, uses):
    assert (len(uses()), str(uses().observed_at.dtype)) == (0, "datetime64[us, UTC]")
    add(tx, "a", 2)
    add(tx, "b", is_file=False)
    table = uses()
    assert table[["uid", "name", "science", "output", "host", "solution_id"]].to_numpy().tolist() == [
        ["a", None, "/a", "/out/a.fits", "host", 1],
        ["b", "mine", None, None, "host", 1],
    ]
    assert (table.observed_at[0], table.as_of[0], table.ended_at[0]) == (day(2), day(9), pd.NaT)


def test_a_product_is_judged_again_only_if_it_stands_and_is_not_known_to_be_current(tx, uses):
    add(tx, "stale but known", is_file=False)
    add(tx, "touched", freshness=TOUCHED)
    add(tx, "stale", freshness=TOUCHED)
    end_products(tx, [add(tx, "stale and ended")], "replaced")
    assert uses().state.tolist() == ["current", "current", "out of date"]
    assert uses("file stale and ended").state.tolist() == ["replaced"]


@pytest.mark.parametrize("by", [{}, {"solution": 1}])
def test_a_stretch_of_time_includes_its_ends(tx, uses, by):
    for days in (1, 2, 3, 4):
        add(tx, str(days), days)
    limits = ({}, {"since": day(2)}, {"until": day(3)}, {"since": day(2), "until": day(3)})
    assert ["".join(uses(**by, **each).uid) for each in limits] == ["1234", "234", "123", "23"]


def test_each_channel_has_a_row_and_a_setup_selects_only_its_own(tx, uses):
    add_setup(tx, "OTHER", "OTHER", "", "")
    add(tx, "a", setups=("SIMULATED", "OTHER"))
    assert uses().fit.tolist() == ["fit of SIMULATED", "fit of OTHER"]
    assert uses(setup="OTHER")[["setup", "fit"]].to_numpy().tolist() == [["OTHER", "fit of OTHER"]]


@pytest.mark.parametrize(
    "inputs",
    [Inputs(1), Inputs(5, 1), Inputs(5, reference=1), Inputs(5, second_reference=1), Inputs(5, companions=(6, 1))],
)
def test_a_solution_selects_the_channels_that_have_it_in_any_role(tx, uses, monkeypatch, inputs):
    add(tx, "a", setups=("A", "B"))
    (product,) = module.stored.standing_products(tx)
    recipe = ProductRecipe(**vars(product.recipe) | {"inputs": (Inputs(4), inputs)})
    monkeypatch.setattr(module.stored, "products_using", lambda *_: [product._replace(recipe=recipe)])
    assert uses(solution=1).setup.tolist() == ["B"]


def test_a_file_may_be_a_product_a_science_frame_or_an_arc_and_each_use_is_listed_once(tx, uses):
    arc = solution_row(tx, 1).sha256
    for uid, science in (("a", None), ("b", "frame a"), ("c", arc)):
        add(tx, uid, science=science)
    edited = Mention("f.fits", "", ("edited",), "b")
    named = (["file a"], [edited], ["frame a"], [arc], ["file b", "frame a"])
    assert ["".join(uses(*files).uid) for files in named] == ["a", "b", "ab", "abc", "ba"]


@pytest.mark.parametrize(
    ("file", "error", "cause"),
    [
        (Mention("f.fits", ""), FileError, "no such file"),
        (Mention("f.fits", "", ("0" * 64,)), NotFound, "the archive has recorded no use of it"),
        (Mention("f.fits", "", ("0" * 64,), "xy"), NotFound, "its CALUID, xy, is not of this archive"),
    ],
)
def test_an_unknown_file_is_an_error_and_not_an_empty_table(uses, file, error, cause):
    with pytest.raises(error, match=f"f.fits: {cause}"):
        uses(file)


def test_forgetting_ends_and_counts_only_the_named_products_that_stand(tx, uses):
    end_products(tx, [add(tx, "a")], "replaced")
    for uid in "bcd":
        add(tx, uid)
    assert forget(tx, ["a", "b", "c", "b"], "ann") == 2
    assert uses(*(f"file {uid}" for uid in "abcd")).state.tolist() == ["replaced", "forgotten", "forgotten", "current"]
    assert tx.scalars(text("SELECT made_by FROM decisions WHERE kind = 'forget'")).all() == ["ann", "ann"]


def test_nothing_is_forgotten_if_an_id_is_unknown_or_none_is_given(tx, uses):
    add(tx, "a")
    with pytest.raises(NotFound, match="no product 'x'"):
        forget(tx, ["a", "x", "y"], "ann")
    with pytest.raises(BadRequest, match="name the products"):
        forget(tx, [], "ann")
    assert uses().state.tolist() == ["current"]
