"""A product is out of date if the archive would now select other inputs, unless it is a finished replay."""

from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import pytest
from conftest import day

from calarchive.apply import staleness
from calarchive.apply.staleness import review_products, stale_channels
from calarchive.store.rows import Inputs, Needs, ProductRecipe
from calarchive.store.watches import CURRENT, STALE


def product(used=None, as_of=None, complete=True, options=None, number=1):
    """Make a product that was written on day 10."""
    used = used or [Inputs(1)]
    rules = {} if as_of is None else {"as_of": day(as_of).isoformat()}
    needs = tuple(Needs(f"chip {n}") for n in range(len(used)))
    recipe = ProductRecipe("night/star.fits", "abc", day(0), rules, options, needs, tuple(used), {})
    return SimpleNamespace(id=number, recipe=recipe, complete=complete, applied_at=day(10))


@pytest.fixture
def selects(monkeypatch):
    def selecting(*inputs):
        found = [each and SimpleNamespace(inputs=each, needs=Needs("chip")) for each in inputs]
        monkeypatch.setattr(staleness, "select", lambda *_: (found, None))

    return selecting


@pytest.mark.parametrize(
    ("as_of", "complete", "is_stale"),
    [(None, True, True), (9, True, False), (10, True, False), (10.001, True, True), (9, False, True)],
)
def test_only_a_finished_replay_of_the_past_is_safe_from_a_better_arc(selects, as_of, complete, is_stale):
    selects(Inputs(2))
    assert len(stale_channels(None, product(as_of=as_of, complete=complete))) == is_stale


@pytest.mark.parametrize("as_of", [None, 9, 11])
@pytest.mark.parametrize("complete", [True, False])
def test_with_the_same_inputs_only_an_unfinished_product_is_stale(selects, as_of, complete):
    selects(Inputs(1))
    assert bool(stale_channels(None, product(as_of=as_of, complete=complete))) != complete


def test_each_channel_is_judged_alone_and_one_with_no_arc_is_stale(selects):
    selects(Inputs(1), Inputs(2, second=7), None)
    stale = stale_channels(None, product([Inputs(1), Inputs(2), Inputs(3)]))
    assert [(each.needs.setup, each.used.solution, each.new and each.new.inputs.second) for each in stale] == [
        ("chip 1", 2, 7),
        ("chip 2", 3, None),
    ]


@pytest.mark.parametrize(
    ("then", "now", "is_stale"),
    [("", "a", False), ("a", "a", False), ("a", "ab", False), ("a", "", True), ("a", "b", True)],
)
def test_a_file_that_has_come_back_makes_a_product_stale_and_one_that_was_pruned_does_not(selects, then, now, is_stale):
    used = Inputs(1, darks=(("a", "b"),), lacking=tuple(then))
    selects(replace(used, lacking=tuple(now)))
    assert bool(stale_channels(None, product([used]))) == is_stale


def profile(name, **match):
    return SimpleNamespace(name=name, sha256=name, match={key.replace("_", "@"): each for key, each in match.items()})


FITS, UNFIT = profile("new", INSTRUME="SIM"), profile("new", INSTRUME="OTHER")
OLD = profile("old", INSTRUME="SIM")
TRIED = {"tried_profiles": ["old"], "profile": None}


@pytest.mark.parametrize(
    ("options", "in_force", "blamed"),
    [
        (TRIED, [FITS], "new"),
        (TRIED, [UNFIT], None),
        (TRIED, [OLD], None),
        (TRIED, [OLD, FITS], None),
        (TRIED, [FITS, OLD], "new"),
        (TRIED, [profile("old", INSTRUME="OTHER"), FITS], "new"),
        (TRIED, [profile("new", _FILE="star.fits")], "new"),
        (TRIED, [profile("new", _FILE="arc.fits")], None),
        (TRIED, [profile("new", INSTRUME="SIM", _SHAPE="1")], "new"),
        (TRIED | {"profile": "old"}, [profile("old", INSTRUME="OTHER"), FITS], None),
        (TRIED | {"profile": "old"}, [FITS], "new"),
        (TRIED | {"reading": {"profiles": ["own.toml"]}}, [FITS], "new"),
        (TRIED | {"reading": {"profiles": ["own.toml"]}, "profile": "own"}, [FITS], None),
        ({"profile": None}, [FITS], None),
    ],
)
def test_a_later_profile_counts_if_it_would_be_the_first_to_match(selects, monkeypatch, options, in_force, blamed):
    selects(Inputs(1))
    monkeypatch.setattr(staleness, "profiles_in_force", lambda *_: in_force)
    monkeypatch.setattr(staleness, "solution_row", lambda *_: SimpleNamespace(frame_id=1))
    monkeypatch.setattr(staleness, "frame_row", lambda *_: SimpleNamespace(header={"INSTRUME": "SIM"}))
    assert [each.profile for each in stale_channels(None, product(options=options))] == ([blamed] if blamed else [])


@pytest.fixture
def review(monkeypatch, selects):
    """Review products while the archive selects solution 1, and return the marks and the watches that were set."""

    def reviewed(products, changed=False, **options):
        marks, watches = {}, {}
        selects(Inputs(1))
        store = {
            "count_touched": lambda tx: len(products),
            "touched_products": lambda tx, after, count: [each for each in products if each.id > after][:count],
            "last_write": lambda tx: None,
            "has_changed_since": lambda *_: changed,
            "set_freshness": lambda tx, ids, mark: marks.update(dict.fromkeys(ids, mark)),
            "set_watches": lambda tx, number, own: watches.update({number: own}),
            "arc_watches": lambda *_: ["arcs"],
            "target_watches": lambda *_: ["target"],
            "night_watches": lambda *_: ["darks"],
        }
        for name, function in store.items():
            monkeypatch.setattr(staleness, name, function)
        review_products(SimpleNamespace(reading=nullcontext, writing=nullcontext), **options)
        return marks, watches

    return reviewed


def test_a_review_marks_finished_products_and_watches_the_current_ones(review):
    products = [
        product(),
        product([Inputs(5)], number=2),
        product(complete=False, number=3),
        product([Inputs(5)], as_of=9, number=4),
    ]
    assert review(products) == ({1: CURRENT, 2: STALE, 4: CURRENT}, {1: ["arcs", "target", "darks"], 4: []})
    assert review(products, changed=True) == ({}, {})


@pytest.mark.parametrize(
    ("backlog", "options", "done"), [(201, {}, 200), (201, {"everything": True}, 201), (800, {}, 200), (804, {}, 400)]
)
def test_one_command_reviews_a_quarter_of_a_large_backlog_in_whole_batches(review, backlog, options, done):
    marks, _ = review([product(number=n + 1) for n in range(backlog)], **options)
    assert list(marks) == list(range(1, done + 1))
