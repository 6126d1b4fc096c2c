"""The stored verdicts follow the neighbours, the decisions, and the solutions that an etalon rests on."""

import pytest
from conftest import day
from ideal_arcs import add_arc, writing

from calarchive.history.epochs.verdicts import judge_around, settle
from calarchive.store.clock import stamp
from calarchive.store.decisions import add_decision
from calarchive.store.schema import models
from calarchive.store.solutions.query import solution_row

ETALON = {"etalon": True}


@pytest.fixture
def tx():
    with writing() as opened:
        yield opened


def verdict(tx, id):
    row = solution_row(tx, id)
    return row.status, row.reason


def decide(tx, id, kind):
    add_decision(tx, kind, "I looked", "al", stamp(tx), sha256=solution_row(tx, id).sha256)
    settle(tx, id, stamp(tx))
    return verdict(tx, id)


def stored(tx):
    """Return the solution and the recipe of each verdict, the oldest first."""
    rows = tx.execute(models.Verdict.__table__.select().order_by("id"))
    return [(row.solution_id, row.recipe) for row in rows]


def test_a_jump_is_suspect_until_the_next_arc_confirms_it_and_only_new_verdicts_are_stored(tx):
    add_arc(tx, 0)
    settle(tx, add_arc(tx, 1, 5000), stamp(tx))
    assert verdict(tx, 2)[0] == "suspect"
    add_arc(tx, 2, 5010)
    count = len(stored(tx))
    settle(tx, 3, stamp(tx))
    assert [solution_row(tx, each).starts_epoch for each in (1, 2, 3)] == [False, True, False]
    assert verdict(tx, 2)[1].startswith("starts an epoch: shifted +5000 m/s")
    assert [(id, recipe["neighbours"]) for id, recipe in stored(tx)[count:]] == [(2, [1, 3]), (3, [1, 2])]


def test_a_decision_overrules_a_doubt_until_it_is_taken_back(tx):
    add_arc(tx, 0), add_arc(tx, 1, 5000), add_arc(tx, 2, status="rejected")
    assert decide(tx, 2, "accept") == ("accepted", "accepted by al: I looked")
    assert stored(tx)[-1][1]["decision"] == 1
    assert [decide(tx, 2, "flag"), decide(tx, 2, "unflag")[0]] == [("flagged", "al: I looked"), "suspect"]
    assert [decide(tx, 1, "accept"), decide(tx, 3, "flag")[0]] == [("accepted", None), "rejected"]


def test_an_etalon_is_suspect_while_its_lamp_is_flagged_across_a_break_or_of_another_setup(tx):
    add_arc(tx, 0), add_arc(tx, 1, modes=ETALON, recipe={"anchor": 1})
    decide(tx, 1, "flag")
    assert verdict(tx, 2) == ("suspect", "it rests on solution 1, which is no longer accepted")
    decide(tx, 1, "unflag")
    assert verdict(tx, 2) == ("accepted", None)
    add_decision(tx, "break", "serviced", "al", stamp(tx), setup_id=1, break_at=day(0.5))
    judge_around(tx, 1, [day(0.5)], stamp(tx))
    assert verdict(tx, 2) == ("suspect", "it rests on solution 1, which is across a break")
    settle(tx, add_arc(tx, 0, setup="OTHER", modes=ETALON, recipe={"cavity": 1}), stamp(tx))
    assert verdict(tx, 3) == ("suspect", "it rests on solution 1, which is no longer accepted")


def test_an_etalon_falls_with_a_lamp_that_its_neighbours_put_in_doubt(tx):
    add_arc(tx, 1, 5000), add_arc(tx, 1.1, modes=ETALON, recipe={"anchor": 1})
    settle(tx, add_arc(tx, 0), stamp(tx))
    assert [verdict(tx, each)[0] for each in (3, 1, 2)] == ["accepted", "suspect", "suspect"]


@pytest.mark.slow
def test_changes_far_apart_are_each_judged_and_the_arcs_beyond_their_reach_are_not(tx):
    for days in range(130):
        add_arc(tx, days, days, status="suspect")
    judge_around(tx, 1, [day(0)], stamp(tx))
    assert [verdict(tx, each)[0] for each in (29, 33)] == ["accepted", "suspect"]
    judge_around(tx, 1, [day(129), day(1), day(20)], stamp(tx))
    assert [verdict(tx, each)[0] for each in (49, 80, 102, 130)] == ["accepted", "suspect", "accepted", "accepted"]
