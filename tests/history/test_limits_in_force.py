"""A setup's limits follow from its decisions and its parent's, and a command's own overrule them."""

import math

import pytest
from conftest import day
from ideal_arcs import add_arc, setup_id, writing

from calarchive import BadRequest, Rules
from calarchive.history.policy import check_limits, limits_in, policy_table, with_policy
from calarchive.store.decisions import add_decision
from calarchive.store.setups import add_setup
from calarchive.store.solutions.timeline import Timeline


@pytest.mark.parametrize(
    ("given", "limits"),
    [
        ({}, {}),
        ({"before": True}, {"before": True, "interpolate": False}),
        ({"interpolate": True}, {"before": False, "interpolate": True}),
        ({"before": False, "max_age_hours": 0}, {"before": False, "max_age_hours": 0}),
        ({"max_age_hours": float("inf")}, {"max_age_hours": None}),
    ],
)
def test_one_way_of_choosing_turns_the_other_off_and_an_endless_age_is_no_limit(given, limits):
    check_limits(Rules(**given))
    assert limits_in(Rules(**given)) == limits


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"max_age_hours": -0.1}, "zero or more, not -0.1"),
        ({"max_age_hours": math.nan}, "not nan"),
        ({"before": True, "interpolate": True}, "rules out"),
    ],
)
def test_limits_that_nothing_can_meet_are_refused(given, said):
    with pytest.raises(BadRequest, match=said):
        check_limits(Rules(**given))


def test_each_limit_is_the_commands_or_else_the_latest_decided_for_the_setup_or_its_parent():
    with writing() as tx:
        parent = setup_id(tx)
        child = add_setup(tx, "SPEC/A", "SPEC", "", "A", parent)
        add_arc(tx, 0, setup="SPEC/A"), add_arc(tx, 0, setup="OTHER")
        said = [
            (parent, {"max_age_hours": 24, "before": True}),
            (child, {"max_age_hours": 9}),
            (child, {"max_age_hours": 6}),
        ]
        for n, (setup, options) in enumerate(said):
            add_decision(tx, "policy", f"plan {n}", "al", day(n), setup_id=setup, options=options)

        def in_force(setup, as_of=None, **given):
            rules = with_policy(Timeline(tx, setup, as_of), Rules(**given))
            return rules.max_age_hours, rules.before, rules.interpolate

        assert [in_force(parent), in_force(child, day(0.5))] == [(24, True, False)] * 2
        assert [in_force(child), in_force(child, day(-1))] == [(6, True, False), (None, False, False)]
        assert in_force(child, max_age_hours=1, interpolate=True) == (1, False, True)
        other, own = policy_table(tx, None).values.tolist()
    assert own == ["SPEC/A", 6, True, False, "al", day(2), "plan 2"]
    assert (other[0], math.isnan(other[1]), *other[2:5]) == ("OTHER", True, False, False, None)
