"""How far a change among a setup's lamps or etalons reaches."""

import pytest
from conftest import day
from filed_rows import COMB, ETALON, marked, new_transaction, put_arc

from calarchive.revise.changes import mark_affected
from calarchive.store.pending import LAMPS, MODES, Entry


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def reached(tx, what, *days):
    mark_affected(tx, [Entry(0, what, None, 1, day(each)) for each in days], day(100))
    return marked(tx)


def test_a_change_among_the_lamps_reaches_the_combs_as_far_as_the_third_lamp_on_either_side(tx):
    for n in range(10):
        put_arc(tx, f"lamp {n}", n)
        put_arc(tx, str(n), n + 0.5, COMB)
    assert reached(tx, LAMPS, 4.2) == set("23456")
    assert reached(tx, LAMPS, 2.2) == set("01234")
    assert reached(tx, LAMPS, 7.2) == set("56789")
    assert reached(tx, MODES, 4.2) == set()


def test_it_reaches_the_seeded_and_the_rejected_lamps_as_far_as_thirty_blind_ones(tx):
    """A seed is one of the 7 nearest, and is judged by the 22 beyond it."""
    for n in range(1, 32):
        put_arc(tx, f"blind {n}", n)
    for days in (-5, 29.5, 30.5):
        put_arc(tx, f"rejected {days}", days, status="rejected")
    put_arc(tx, "seeded", 3.5, seeded_from=1)
    put_arc(tx, "other setup", 3.5, setup="OTHER", status="rejected")
    assert reached(tx, LAMPS, 0) == {"rejected -5", "rejected 29.5", "seeded"}


def test_a_change_among_the_etalons_reaches_the_references_of_the_23_nearest(tx):
    lamps = [put_arc(tx, f"lamp {n}", 0).id for n in range(3)]
    for n, lamp in enumerate([lamps[0]] * 22 + lamps[1:], 1):
        put_arc(tx, f"follower {n}", n, ETALON, recipe={"anchor": lamp, "cavity": lamp})
    for n, lamp in enumerate(lamps):
        put_arc(tx, f"reference {n}", 50 + n, ETALON, recipe={"anchor": lamp})
    assert reached(tx, MODES, 0) == {"reference 0", "reference 1"}
