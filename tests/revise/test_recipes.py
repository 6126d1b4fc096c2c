"""Which solutions are stale, at which stage of a rebuild, and what a lamp is seeded from."""

from functools import cache
from types import SimpleNamespace

import pytest
from conftest import day, small_flux
from filed_rows import COMB, ETALON, new_transaction, put_arc, put_night, put_raw_arc, say, sha

from calarchive import solver
from calarchive.history.epochs.comparison import Exposures
from calarchive.revise.recipes import Recipes, Stage
from calarchive.revise.seeds import seed_for
from calarchive.revise.unsolved import worth_another_try
from calarchive.store.frames import end_filing
from calarchive.store.rows import Recipe
from calarchive.store.solutions.save import supersede

result = cache(lambda drift_m_s=0.0: solver.solve(small_flux(0, drift_m_s)))


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def stale(tx, *names, unreadable=()):
    return [(each.stage, each.wanted) for each in Recipes(tx, unreadable).stale(map(sha, names))]


def test_a_solution_is_stale_until_its_recipe_has_each_decision_on_how_to_solve_it(tx):
    asked = [say(tx, name, "resolve", m0=100) for name in ("old", "new")]
    put_arc(tx, "old", 0)
    put_arc(tx, "new", 1, recipe={"decisions": asked[1:]})
    say(tx, "new", "flag")
    assert stale(tx, "old", "new") == [(Stage.LAMP, Recipe(sha("old"), (asked[0],)))]


def test_a_file_is_filed_again_once_for_a_refiling_and_read_again_only_if_that_is_asked(tx):
    put_arc(tx, "done", 0, recipe={"decisions": [say(tx, "done", "refile")]})
    put_arc(tx, "refiled", 1)
    put_arc(tx, "reread", 2)
    say(tx, "refiled", "refile")
    asked = say(tx, "reread", "resolve", from_file=True)
    assert stale(tx, "done", "refiled") == [(Stage.FILING, Recipe(sha("refiled")))]
    assert stale(tx, "reread") == [(Stage.FILING, Recipe(sha("reread"), read_after=asked))]
    assert stale(tx, "reread", unreadable=[sha("reread")]) == [(Stage.LAMP, Recipe(sha("reread"), (asked,)))]


def test_a_withdrawn_file_is_stale_only_until_it_is_out_of_use(tx):
    row = put_arc(tx, "arc", 0)
    say(tx, "arc", "withdraw")
    assert stale(tx, "arc") == [(Stage.FILING, row.recipe)]
    supersede(tx, [row.id], day(1))
    end_filing(tx, row.frame_id, day(1))
    assert stale(tx, "arc") == []


def test_a_followers_reference_is_checked_with_it_and_a_frame_with_its_own_start_needs_no_lamp(tx):
    lamp = put_arc(tx, "lamp", 0).id
    reference = put_arc(tx, "reference", 1, ETALON).id
    put_arc(tx, "follower", 2, ETALON)
    put_arc(tx, "comb", 3, COMB)
    put_arc(tx, "own start", 4, COMB | {"start": "own"})
    both = [
        (Stage.FOLLOWER, Recipe(sha("follower"), anchor=lamp, cavity=reference)),
        (Stage.REFERENCE, Recipe(sha("reference"), anchor=lamp)),
    ]
    assert stale(tx, "follower") == both
    assert sorted(stale(tx, "follower", "reference")) == both[::-1]
    assert stale(tx, "comb", "own start") == [(Stage.REFERENCE, Recipe(sha("comb"), anchor=lamp))]


def test_inputs_are_made_before_what_is_made_from_them():
    assert Stage.FILING < Stage.LAMP < Stage.REFERENCE < Stage.FOLLOWER


def test_a_lamp_that_was_not_solved_blind_wants_the_nearest_blind_one_as_its_seed(tx):
    rejected = put_arc(tx, "rejected", 5, status="rejected")
    assert (seed_for(tx, rejected), stale(tx, "rejected")) == (None, [])
    before, after = (put_arc(tx, f"blind {days}", days, result=result()) for days in (1, 7))
    put_arc(tx, "seeded", 5.1, result=result(), seeded_from=before.id)
    put_arc(tx, "flagged", 5.2, result=result(), status="flagged")
    assert stale(tx, "rejected", "blind 1") == [(Stage.LAMP, Recipe(sha("rejected"), seed=after.id))]
    assert [seed_for(tx, each) for each in (before, after)] == [after.id, before.id]


def test_a_seed_that_is_unlike_the_other_blind_solutions_serves_only_once_a_user_accepts_it(tx):
    good = [put_arc(tx, f"good {days}", days, result=result()) for days in (0, 1, 2, 6)]
    odd = put_arc(tx, "odd", 3, result=result(9e4))
    frame = put_arc(tx, "frame", 3.1, status="rejected")
    assert seed_for(tx, frame) == good[2].id
    say(tx, "odd", "accept")
    assert seed_for(tx, frame) == odd.id


@pytest.mark.parametrize("side", [-1, 1])
def test_only_the_seven_nearest_blind_solutions_on_a_side_may_be_the_seed(tx, monkeypatch, side):
    def judge(series, place):
        judged.append(place)
        return SimpleNamespace(doubt="unlike the others")

    judged = []
    monkeypatch.setattr(Exposures, "judge", judge)
    for n in range(1, 10):
        put_arc(tx, str(n), side * n, result=result())
    assert seed_for(tx, put_arc(tx, "frame", 0, status="rejected")) is None
    assert judged == ([0, 1, 2, 3, 4, 5, 6] if side > 0 else [8, 7, 6, 5, 4, 3, 2])


def test_a_raw_arc_wants_the_nearest_flat_and_those_taken_with_it_and_an_extracted_one_none(tx):
    put_raw_arc(tx, "raw", 0)
    put_arc(tx, "extracted", 0)
    assert stale(tx, "raw") == []
    for name, days in (("a", 0.1), ("b", 0.101), ("c", 0.102), ("next night", 1)):
        put_night(tx, name, "flat", days)
    wanted = Recipe(sha("raw"), flat=sha("a"), other_flats=(sha("b"), sha("c")))
    assert stale(tx, "raw", "extracted") == [(Stage.FILING, wanted)]


def test_an_unsolved_frame_is_tried_again_only_with_other_flats_of_its_size_or_of_its_chips(tx):
    put_night(tx, "flat", "flat", 0)
    put_night(tx, "chips flat", "flat", 0, setup="sim/chips/raw")
    frames = {
        "new flat": {"tried_flats": []},
        "same flat": {"tried_flats": [sha("flat")]},
        "other size": {"tried_flats": [], "height": 41},
        "flat gone": {"tried_flats": [sha("flat")], "height": 41},
        "chips": {"tried_flats": [], "height": 41, "setup": "sim/chips/raw"},
    }
    for name, fields in frames.items():
        put_night(tx, name, "unsolved", 0, **fields)
    found = {each.sha256 for each in worth_another_try(tx, map(sha, frames))}
    assert found == {sha("new flat"), sha("flat gone"), sha("chips")}
