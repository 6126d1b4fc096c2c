"""Which lamp and which cavity a comb or an etalon is solved from, on made-up rows."""

import pytest
from conftest import day
from filed_rows import COMB, ETALON, even_peaks, new_transaction, put_arc, say

from calarchive.history.decisions import record
from calarchive.revise.anchors import Anchors, Basis
from calarchive.store.solutions.timeline import Timeline


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def bases(tx, *frames):
    """Return the ids of each frame's lamp and reference, or else its obstacle, all from one chooser."""
    anchors = Anchors(Timeline(tx, frames[0].setup_id))
    found = [anchors.basis(each) for each in frames]
    return [each.obstacle or (each.anchor, each.reference and each.reference.id) for each in found]


def combs(tx, *days, **more):
    return [put_arc(tx, f"comb {each} {more}", each, COMB, **more) for each in days]


def etalons(tx, *days, **more):
    return [put_arc(tx, f"etalon {each}", each, ETALON, **more) for each in days]


def test_a_frame_waits_while_no_lamp_is_accepted(tx):
    put_arc(tx, "doubted", 0, status="suspect")
    (comb,) = combs(tx, 0)
    assert Anchors(Timeline(tx, comb.setup_id)).basis(comb) == Basis(None, None, None)


@pytest.mark.parametrize("step", [1, -1])
def test_frames_get_the_nearest_lamp_in_whatever_order_they_are_asked_and_the_earlier_in_a_tie(tx, step):
    lamps = [put_arc(tx, f"lamp {n}", 10 * n).id for n in range(7)]
    nearest = {-5: 0, 5: 0, 6: 1, 30: 3, 34: 3, 36: 4, 60: 6, 99: 6}
    found = bases(tx, *combs(tx, *nearest)[::step])
    assert found[::step] == [(lamps[each], None) for each in nearest.values()]


def test_a_lamp_across_a_break_does_not_serve(tx):
    lamp = put_arc(tx, "lamp", 5)
    for at in (4, 6):
        record(tx, "break", "service", "Ana", setup_id=lamp.setup_id, break_at=day(at))
    assert bases(tx, *combs(tx, 3.9, 4, 5.9, 6)) == [(None, None), (lamp.id, None), (lamp.id, None), (None, None)]


def test_only_two_lamps_on_either_side_are_searched_for_one_of_the_frames_fibre(tx):
    own = put_arc(tx, "own", 0, header={"FIBER": "A"})
    for days in (-2, -1, 1, 2):
        put_arc(tx, f"other {days}", days, header={"FIBER": "B"})
    conflict, found = "it has FIBER = A, and the nearest lamp has B", (own.id, None)
    frames = combs(tx, -2.5, -2, -1.5, 1.5, 2, 2.5, header={"FIBER": "A"})
    assert bases(tx, *frames) == [conflict, found, found, found, conflict, conflict]
    assert bases(tx, *frames[::-1]) == [conflict, conflict, found, found, found, conflict]


def test_a_setting_may_differ_by_a_few_times_as_much_as_it_does_among_the_lamps(tx):
    put_arc(tx, "far", 0, header={"GRATING": 10.1})
    near = put_arc(tx, "near", 1, header={"GRATING": 10.0})
    frames = [combs(tx, 2, header={"GRATING": angle})[0] for angle in (10.3, 11.0)]
    assert bases(tx, *frames) == [(near.id, None), "it has GRATING = 11, and the nearest lamp has 10"]


@pytest.mark.parametrize(
    ("lamps", "own", "profile"),
    [({"CONFIG": "A"}, {"CONFIG": "B"}, None), ({}, {"FIBER": "B"}, None), ({"FIBER": "A"}, {"FIBER": "B"}, "uves")],
)
def test_a_vague_card_or_one_that_the_lamp_lacks_or_one_under_a_shipped_profile_is_no_conflict(tx, lamps, own, profile):
    lamp = put_arc(tx, "lamp", 0, header=lamps, profile=profile)
    assert bases(tx, *combs(tx, 1, header=own, profile=profile)) == [(lamp.id, None)]


def test_the_cavity_is_measured_on_the_etalon_nearest_to_each_lamp_among_its_own(tx):
    first, second = put_arc(tx, "first", 0).id, put_arc(tx, "second", 4).id
    combs(tx, 0.1)
    a, b, c, d = etalons(tx, -3, 1.9, 7, 8)
    assert bases(tx, a, b, c, d) == [(first, b.id), (first, None), (second, None), (second, c.id)]


def test_an_etalon_of_an_earlier_lamp_or_a_later_one_is_not_the_reference(tx):
    lamp = [put_arc(tx, f"lamp {n}", n, header={"FIBER": "BAB"[n]}) for n in range(3)][1]
    etalons(tx, 0.9, header={"FIBER": "B"})
    etalons(tx, 1.1, header={"FIBER": "B"})
    etalons(tx, 1.15, header={"FIBER": "C"})
    assert bases(tx, *etalons(tx, 1.3, header={"FIBER": "A"})) == [(lamp.id, None)]


def test_a_flagged_etalon_or_one_with_its_own_start_is_not_the_reference(tx):
    lamp = put_arc(tx, "lamp", 0)
    put_arc(tx, "own start", 1, ETALON | {"start": "own"})
    flagged, reference, later = etalons(tx, 2, 3, 4)
    say(tx, "etalon 2", "flag")
    assert bases(tx, flagged, later) == [(lamp.id, reference.id)] * 2


def test_an_etalon_on_which_the_cavity_could_not_be_measured_stays_so_and_the_next_serves(tx):
    lamp = put_arc(tx, "lamp", 0)
    (failed,) = etalons(tx, 1, status="rejected", recipe={"anchor": lamp.id})
    (reference,) = etalons(tx, 2, recipe={"anchor": lamp.id})
    assert bases(tx, failed, reference, *etalons(tx, 3)) == [(lamp.id, None), (lamp.id, None), (lamp.id, reference.id)]


@pytest.mark.parametrize("recipe", [{}, {"anchor": 1}, {"anchor": 3}, {"anchor": 2, "cavity": 4}])
def test_an_etalon_that_was_rejected_on_other_inputs_may_still_be_the_reference(tx, recipe):
    lamp = [put_arc(tx, f"lamp {days}", days) for days in (-50, 0, 50)][1]
    (later,) = etalons(tx, 2)
    (rejected,) = etalons(tx, 1, status="rejected", recipe=recipe)
    assert bases(tx, later) == [(lamp.id, rejected.id)]


@pytest.mark.parametrize(("days", "anchor"), [(-3, 2), (1, 2), (1.01, None), (8.99, None), (9, 3), (13, 3)])
def test_where_the_lamps_jumped_a_cavity_is_measured_only_within_a_tenth_of_the_gap(tx, days, anchor):
    for at in (-20, 0, 10, 40):
        put_arc(tx, f"lamp {at}", at, starts_epoch=at == 10)
    waits = "the lamps jumped around it, and no etalon frame is near enough to one of them"
    assert bases(tx, *etalons(tx, days)) == [(anchor, None) if anchor else waits]


def test_within_a_jump_a_comb_needs_no_reference_and_an_etalon_follows_one_that_is_sure(tx):
    lamp = put_arc(tx, "before", 0)
    put_arc(tx, "after", 10, starts_epoch=True)
    sure, unsure = etalons(tx, -5, 2)
    assert bases(tx, unsure, *combs(tx, 3)) == [(lamp.id, sure.id), (lamp.id, None)]


@pytest.mark.parametrize("side", [-1, 1])
def test_the_nearest_reference_is_found_behind_thirty_flagged_frames(tx, side):
    lamp = put_arc(tx, "lamp", 0)
    for n in range(1, 31):
        put_arc(tx, f"flagged {n}", side * n / 100, ETALON)
        say(tx, f"flagged {n}", "flag")
    hidden, farther = etalons(tx, side * 0.4, side * -0.5)
    assert bases(tx, farther) == [(lamp.id, hidden.id)]


def test_an_etalon_whose_lines_lie_elsewhere_than_its_neighbours_is_the_last_choice(tx):
    lamp = put_arc(tx, "lamp", 0)
    frames = [put_arc(tx, str(n), n - 2.1, ETALON, result=even_peaks(4.0 if n == 2 else n / 1000)) for n in range(6)]
    assert bases(tx, frames[2]) == [(lamp.id, frames[3].id)]
    for n in (0, 1, 3, 4, 5):
        say(tx, str(n), "flag")
    assert bases(tx, frames[0]) == [(lamp.id, frames[2].id)]
