"""Shifts are stored for the solutions that need one, and the listed drifts follow the reference and the lamps."""

from contextlib import closing
from dataclasses import replace

import pytest
from ideal_arcs import add_arc, ideal_result, writing
from pytest import approx

from calarchive.errors import CalarchiveError
from calarchive.history.drift import stored
from calarchive.store.database import Database
from calarchive.store.solutions.shifts import ListedDrift, drifts_by_id, listed_drifts, put_drifts

EVERY = range(1, 30)


class InTurn:
    """Workers that run each task here, and note which solutions it had."""

    def __init__(self, is_killed):
        self.batches, self.is_killed = [], is_killed

    def run(self, tasks):
        for ids, task in tasks:
            self.batches.append(ids)
            yield ids, CalarchiveError("its worker was killed") if self.is_killed else task()


def store(new, is_killed=False):
    """Store the shifts of the first setup, and return the ids that were measured, task by task."""
    with closing(Database("calarchive.db")) as database:
        stored.store_shifts(database, 1, new, workers := InTurn(is_killed))
    return workers.batches


def add(*days, **more):
    """Add arcs that drift by 10 m/s a day."""
    with writing() as tx:
        return [add_arc(tx, each, 10 * each, **more) for each in days]


def listed():
    with writing() as tx:
        return {id: (each.reference_id, round(each.drift_m_s, 1)) for id, each in listed_drifts(tx, EVERY).items()}


def spoil(solution_id):
    with writing() as tx:
        put_drifts(tx, {solution_id: ListedDrift(1, 999.0, 0.0)})


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_new_reference_has_every_solution_measured_in_eights_and_itself_last(is_killed):
    add(1, 0, *range(2, 10))
    assert store([3], is_killed) == [[1, *range(3, 10)], [10, 2]]
    with writing() as tx:
        drifts = drifts_by_id(tx, 2, EVERY)
    assert [drifts[each] for each in (2, 1, *range(3, 11))] == approx(range(0, 100, 10), abs=0.01)


@pytest.mark.slow
def test_later_only_the_new_solutions_are_measured_unless_they_are_many_or_unknown():
    add(0)
    store(None)
    add(1, 2, 3, 4)
    assert [store([]), store([3])] == [[], [[3]]]
    assert [store([2, *range(100, 298)]), store(range(100, 300))] == [[[2]], [[4, 5]]]
    add(5)
    assert store(None) == [[6]]


def test_the_listed_drift_is_that_of_all_orders_together():
    still = ideal_result()
    add(0)
    add(1, result=replace(still, lines=replace(still.lines, pixel=still.lines.pixel - still.lines.row / 100)))
    store(None)
    assert listed()[2] == (1, 10)


def test_nothing_is_measured_or_listed_without_an_accepted_solution():
    add(0, 1, status="suspect")
    assert (store(None), listed()) == ([], {})


def test_lamps_and_etalons_are_measured_from_their_own_references_and_listed_on_one_scale():
    add(0, 1), add(2, 3, modes={"etalon": True}), add(4, status="rejected")
    assert store(None) == [[2, 1], [4, 3]]
    assert listed() == {1: (1, 0), 2: (1, 10), 3: (3, 20), 4: (3, 30)}


@pytest.mark.slow
@pytest.mark.parametrize(("count", "second"), [(19, 10), (20, 999)])
def test_a_history_of_twenty_is_listed_again_only_around_the_new_solutions(count, second):
    with writing() as tx:
        add_arc(tx, 0), add_arc(tx, 1, 10)
        for days in range(2, count - 2):
            add_arc(tx, days, status="rejected")
    store(None)
    spoil(2)
    store(add(30, 31))
    assert listed() == {1: (1, 0), 2: (1, second), count - 1: (1, 300), count: (1, 310)}


class TestALongHistory:
    @pytest.fixture(autouse=True)
    def listed_once(self, monkeypatch):
        monkeypatch.setattr(stored, "SHORT_HISTORY", 1)
        add(0, 1, lamp="a")
        store(None)
        spoil(2)

    def test_all_is_listed_again_if_it_is_not_known_what_is_new(self):
        store([])
        assert listed()[2] == (1, 999)
        store(None)
        assert listed()[2] == (1, 10)

    def test_all_is_listed_again_from_an_earlier_reference(self):
        store(add(-1, lamp="a"))
        assert listed() == {1: (3, 10), 2: (3, 20), 3: (3, 0)}

    def test_all_is_listed_again_once_there_is_a_second_lamp(self):
        store(add(2, lamp="b"))
        assert listed() == {1: (1, 0), 2: (1, 10), 3: (1, 10)}


def test_what_another_writer_changes_meanwhile_is_taken_into_the_list():
    add(0, 1)
    store(None)
    spoil(2)

    class Overtaken(Database):
        def writing(self):
            with super().writing() as tx:
                add_arc(tx, -1, -10)
            return super().writing()

    with closing(Overtaken("calarchive.db")) as database:
        stored.store_shifts(database, 1, None, InTurn(False))
    assert listed() == {1: (3, 10), 2: (3, 20), 3: (3, 0)}
