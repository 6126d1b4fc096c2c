"""A timeline gives one setup's solutions in order of time, as they stand or as they stood."""

import pytest
from conftest import day
from made_up_store import TICK, ids, made_up_store, put, solved

from calarchive.light import COMB, ETALON, LAMP
from calarchive.store import pending
from calarchive.store.rows import Verdict
from calarchive.store.schema import models as m
from calarchive.store.solutions.samples import latest_by
from calarchive.store.solutions.save import add_verdict
from calarchive.store.solutions.timeline import EVERY, ONLY_ACCEPTED, Only, Timeline


@pytest.fixture
def tx():
    with made_up_store() as opened:
        yield opened


@pytest.mark.parametrize("as_of", [None, day(60)])
def test_each_filter_selects_its_own_solutions(tx, as_of):
    solved(tx, 1, source="HgNe", frame={"lamp": "a", "station": "north"})
    solved(tx, 2, seeded_from=1, frame={"lamp": "b", "station": "south"})
    solved(tx, 3, source="UNe", m0=0, status="suspect", frame={"lamp": "c"})
    solved(tx, 4, source=None, status="rejected")
    solved(tx, 5, source=None, status="suspect", m0=1)
    for other in ({"setup_id": 1}, {"setup_id": 3}, {"superseded_at": day(55)}):
        solved(tx, 2, **other)
    timeline = Timeline(tx, 2, as_of)
    for only, wanted in [
        (EVERY, [1, 2, 3, 4, 5]),
        (ONLY_ACCEPTED, [1, 2]),
        (Only(source="ThAr"), [2]),
        (Only(since=day(2), until=day(4)), [2, 3, 4]),
        (Only(before=day(3)), [1, 2]),
        (Only(blind=True), [1, 5]),
        (Only(blind=False), [2, 3, 4]),
        (Only(lamp="b"), [2]),
        (Only(lamp=""), [4, 5]),
        (Only(not_from=("north",)), [2, 3, 4, 5]),
        (Only(only_from=("north",)), [1]),
        (Only(source="none such"), []),
    ]:
        assert (ids(timeline.rows(only)), timeline.count(only)) == (wanted, len(wanted)), only
        assert timeline.has(only) == bool(wanted)


def test_a_sibling_must_be_of_the_same_frame_and_match_its_own_filter(tx):
    for days in (1, 2, 3):
        solved(tx, days)
    solved(tx, 2, frame_id=2, setup_id=3)
    solved(tx, 3, frame_id=3, setup_id=3, status="flagged")
    assert ids(Timeline(tx, 2).rows(Only(siblings=((Timeline(tx, 3), ONLY_ACCEPTED),)))) == [2]


def test_the_nearest_come_in_order_of_time_and_one_at_that_time_counts_as_before(tx):
    for days in (6, 5, 4, 3, 2, 1):
        solved(tx, days, status="suspect" if days == 1 else "accepted")
    timeline = Timeline(tx, 2)
    assert list(map(ids, timeline.around(day(3), 2))) == [[5, 4], [3, 2]]
    assert (ids(timeline.rows(limit=2)), timeline.first_accepted()) == ([6, 5], 5)
    assert Timeline(tx, 1).first_accepted() is None


def test_combs_and_etalons_share_a_timeline_apart_from_the_lamps(tx):
    solved(tx, 1)
    assert [ids(each.rows()) for each in Timeline(tx, 2).kinds()] == [[1]]
    solved(tx, 2, dense=True, source="comb")
    solved(tx, 3, dense=True, source="etalon")
    kinds = [[(row.id, row.light) for row in each.rows()] for each in Timeline(tx, 2).kinds()]
    assert kinds == [[(1, LAMP)], [(2, COMB), (3, ETALON)]]


def test_it_takes_two_names_to_have_several_lamps(tx):
    found = [Timeline(tx, 2).has_several_lamps()]
    for setup, lamp in ((1, "other"), (2, "a"), (3, "other"), (2, "a"), (2, "b"), (2, "c")):
        solved(tx, 1, setup_id=setup, frame={"lamp": lamp})
        found.append(Timeline(tx, 2).has_several_lamps())
    assert found == [False] * 5 + [True] * 2


def test_a_solution_stands_from_its_storing_until_it_is_superseded_with_the_status_of_the_time(tx):
    for days in (0, 1, 2):
        solved(tx, days, setup_id=days + 1, superseded_at=day(70))
    add_verdict(tx, 2, 2, Verdict("flagged", "bad"), {}, day(60))
    moments = [day(each) - early for each in (50, 60, 70) for early in (TICK, 0 * TICK)]
    seen = [[row.status for row in Timeline(tx, 2, each).rows()] for each in moments]
    assert seen == [[], ["accepted"], ["accepted"], ["flagged"], ["flagged"], []]


def test_a_solution_that_was_moved_to_another_setting_was_in_the_old_one_until_then(tx):
    setting = put(tx, m.Setup, name="B#1", parent_id=2)
    put(tx, m.Setup, name="A#1", parent_id=1)
    put(tx, m.Setup, name="C#1", parent_id=3)
    add_verdict(tx, solved(tx, 1), setting, Verdict("accepted", None), {}, day(60))
    assert [Timeline(tx, each).family for each in (2, setting)] == [[2, setting]] * 2
    seen = [[ids(Timeline(tx, each, as_of).rows()) for each in (2, setting)] for as_of in (day(55), day(65), None)]
    assert seen == [[[1], []], [[], [1]], [[], [1]]]


def test_a_break_holds_for_a_setups_settings_from_its_declaring_until_it_is_undone(tx):
    setting = put(tx, m.Setup, name="B#1", parent_id=2)
    declared = [("break", 2, 5, 60), ("break", setting, 3, 61), ("unbreak", 2, 5, 62), ("break", 1, 4, 60)]
    for kind, setup, at, made in declared:
        put(tx, m.Decision, kind=kind, setup_id=setup, break_at=day(at), made_at=day(made))
    seen = [Timeline(tx, setting, each).breaks for each in (day(60) - TICK, day(60), day(61), None)]
    assert seen == [[], [day(5)], [day(3), day(5)], [day(3)]]
    assert Timeline(tx, 2).breaks == []


def test_an_epoch_starts_at_a_break_or_a_jump_and_a_stretch_only_at_a_break(tx):
    put(tx, m.Decision, kind="break", setup_id=2, break_at=day(4))
    solved(tx, 2, starts_epoch=True)
    add_verdict(tx, solved(tx, 1, starts_epoch=True), 2, Verdict("accepted", None), {}, day(60))
    timeline, moments = Timeline(tx, 2), (day(2) - TICK, day(2), day(4) - TICK, day(4))
    assert [timeline.epoch(each) for each in moments] == [1, 2, 2, 3]
    assert [timeline.stretch(each) for each in moments] == [0, 0, 0, 1]
    assert Timeline(tx, 2, day(55)).jumps == [day(1), day(2)]


def test_a_jump_is_seen_as_far_as_the_next_accepted_arc_on_either_side(tx):
    for days in (1, 2, 3, 4, 5):
        solved(tx, days, starts_epoch=days == 3)
    assert [each for each in (1.5, 2.5, 3, 3.5, 4.5) if Timeline(tx, 2).saw_jump_at(day(each))] == [2.5, 3, 3.5]


def test_marking_lists_the_files_of_the_matching_solutions_for_a_rebuild(tx):
    for days in (1, 2, 3):
        solved(tx, days)
    Timeline(tx, 2).mark(Only(since=day(2), until=day(2)))
    assert [each.sha256 for each in pending.entries(tx)] == ["file 2"]


def test_only_the_etalon_that_measures_the_cavity_on_the_same_anchor_is_marked_as_its_reference(tx):
    solved(tx, 1, anchor_id=7, source="etalon")
    solved(tx, 2, anchor_id=7, source="etalon", cavity_from=1)
    for source, anchor in (("comb", 7), ("other", 7), ("etalon", 8)):
        solved(tx, 1, anchor_id=anchor, source=source)
    Timeline(tx, 2).mark_cavity_references(Only(since=day(2)))
    assert [each.sha256 for each in pending.entries(tx)] == ["file 1"]


def test_a_sample_is_the_last_solution_up_to_each_time_with_its_shift_from_the_reference(tx):
    for days in (4, 3, 2, 1):
        solved(tx, days)
    for reference, solution in ((1, 3), (2, 3), (3, 3), (2, 2), (2, 4)):
        put(tx, m.Shift, reference_id=reference, solution_id=solution, n_shared=10 * reference + solution)
    samples = latest_by(Timeline(tx, 2), [day(0), day(2.5), day(2.7), day(4)], EVERY, 2)
    assert [(each.id, each.n_shared) for each in samples] == [(3, 23), (1, None)]
