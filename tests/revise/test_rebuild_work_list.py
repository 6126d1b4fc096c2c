"""How `rebuild` goes through its work list: in what order, what it leaves, and what it says."""

import logging
from functools import cache

import pytest
from conftest import small_flux
from filed_rows import ETALON, decisions, new_database, put_arc, say, sha

from calarchive import FileError, solver
from calarchive.revise import rebuild as module
from calarchive.revise.rebuild import Rebuilt, rebuild
from calarchive.store import pending
from calarchive.store.clock import stamp
from calarchive.store.solutions.query import last_solutions

result = cache(lambda: solver.solve(small_flux(0)))


@pytest.fixture
def database(caplog):
    caplog.set_level(logging.INFO, "calarchive")
    with new_database() as own:
        yield own


def ask(tx, name, kind="resolve", **options):
    say(tx, name, kind, **options)
    pending.mark_files(tx, [sha(name)])


def standing(database, name="arc"):
    with database.reading() as tx:
        assert pending.entries(tx) == []
        return last_solutions(tx, [sha(name)])[sha(name)][0]


def count(database, table):
    with database.reading() as tx:
        return tx.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()


def test_earlier_stages_come_first_and_within_a_stage_the_earlier_frames(database):
    with database.writing() as tx:
        for name, days, modes in (("etalon", 0, ETALON), ("late", 2, None), ("early", 1, None), ("refiled", 3, None)):
            put_arc(tx, name, days, modes, status="rejected", reason="no lines")
            ask(tx, name, "refile" if name == "refiled" else "resolve")
    order = []
    assert rebuild(database, order.append) == Rebuilt([], {}, {})
    assert order == [sha(each) for each in ("refiled", "early", "late", "etalon")]
    assert standing(database, "early").reason == "no lines"


@pytest.mark.slow
def test_a_run_measures_the_shifts_of_its_own_frames_and_all_that_a_run_which_was_cut_short_left(database):
    with database.writing() as tx:
        for n in range(4):
            put_arc(tx, str(n), n, result=result())
        pending.mark_files(tx, [sha("0")])
    rebuild(database)
    with database.writing() as tx:
        tx.exec_driver_sql("DELETE FROM shifts WHERE solution_id > 1")
        pending.mark_files(tx, [sha("1")])
    rebuild(database)
    assert count(database, "shifts") == 2
    with database.writing() as tx:
        pending.note_change(tx, 1, stamp(tx), pending.SHIFTS)
    rebuild(database)
    assert (count(database, "shifts"), count(database, "pending")) == (4, 0)


@pytest.mark.parametrize(("kind", "step"), [("resolve", "by_recipe"), ("refile", "from_store")])
def test_a_frame_on_which_the_work_fails_is_tried_once_and_stays_as_it_was(database, monkeypatch, caplog, kind, step):
    def fail(*_):
        raise FileError("damaged")

    with database.writing() as tx:
        old = put_arc(tx, "arc", 0, status="rejected")
        ask(tx, "arc", kind)
    monkeypatch.setattr(module, step, fail)
    done = rebuild(database)
    assert (list(done.set_aside), done.unreadable, standing(database).id) == ([sha("arc")], {}, old.id)
    assert caplog.text.count("it is set aside") == 1


@pytest.mark.slow
def test_a_file_that_cannot_be_read_again_is_solved_from_its_stored_lines(database, caplog):
    with database.writing() as tx:
        old = put_arc(tx, "arc", 0, result=result())
        ask(tx, "arc", from_file=True)
    done, new = rebuild(database), standing(database)
    assert (list(done.unreadable), done.set_aside) == ([sha("arc")], {})
    assert (new.id, new.frame_id, new.m0, new.recipe.read_after) == (old.id + 1, old.frame_id, 100, None)
    assert len(caplog.messages) == 1
    assert caplog.messages[0].endswith("until then, its stored line positions are used instead")


def test_a_solution_that_never_settles_is_left_with_one_warning(database, monkeypatch, caplog):
    with database.writing() as tx:
        put_arc(tx, "arc", 0, status="rejected", recipe={"seed": 1})
        pending.mark_files(tx, [sha("arc")])
    monkeypatch.setattr(module, "MOST_ROUNDS", 3)
    monkeypatch.setattr(module, "set_recipe", lambda *_: None)
    warnings = []
    rebuild(database, lambda _: warnings.append(caplog.text.count("/night/arc.fits: its solution does not settle")))
    assert (warnings, standing(database).id) == ([0, 0, 1], 1)


@pytest.mark.parametrize(("kind", "step"), [("resolve", "by_recipe"), ("refile", "from_store")])
def test_what_another_process_has_replaced_meanwhile_is_not_replaced_twice(database, monkeypatch, kind, step):
    def overtaken(*arguments):
        monkeypatch.setattr(module, step, real)
        rebuild(database)
        return real(*arguments)

    with database.writing() as tx:
        put_arc(tx, "arc", 0, status="rejected")
        ask(tx, "arc", kind)
    real = getattr(module, step)
    monkeypatch.setattr(module, step, overtaken)
    assert (rebuild(database), count(database, "solutions")) == (Rebuilt(), 2)


def test_a_file_that_was_withdrawn_is_taken_out_of_use(database, caplog):
    with database.writing() as tx:
        put_arc(tx, "arc", 0, status="rejected")
        ask(tx, "arc", "withdraw")
    rebuild(database)
    assert standing(database).superseded_at is not None
    assert caplog.messages == ["/night/arc.fits: it was withdrawn, and is now out of use"]


@pytest.mark.parametrize(("status", "failed", "kinds"), [("accepted", [2], ["undo"]), ("rejected", [], [])])
def test_a_resolve_that_fails_is_undone_only_if_the_solution_had_passed(database, status, failed, kinds):
    with database.writing() as tx:
        put_arc(tx, "arc", 0, result=result(), status=status, recipe={"decisions": [say(tx, "arc", "resolve")]})
        tx.exec_driver_sql("UPDATE channels SET peaks = NULL")
        tx.exec_driver_sql("UPDATE solutions SET reason = 'no lines'")
        ask(tx, "arc", m0=60)
    assert (rebuild(database).failed_attempts, standing(database).id) == (failed, 1 if failed else 2)
    with database.reading() as tx:
        assert [each.kind for each in decisions(tx, "arc")] == ["resolve", "resolve", *kinds]


def test_a_rejected_lamp_that_a_seed_solves_is_reported(database, caplog):
    with database.writing() as tx:
        put_arc(tx, "seed", 0, result=result())
        put_arc(tx, "arc", 1, result=result().peaks, status="rejected")
        pending.mark_files(tx, [sha("arc")])
    rebuild(database)
    assert (standing(database).status, standing(database).seeded_from) == ("accepted", 1)
    assert caplog.messages == ["rejected solution 2 is now 3, solved from solution 1"]


def test_an_etalon_that_waits_says_which_card_keeps_it_from_the_lamp(database):
    with database.writing() as tx:
        put_arc(tx, "lamp", 0, result=result(), header={"FIBER": "A"})
        put_arc(tx, "arc", 1, ETALON, header={"FIBER": "B"}, result=result().peaks, status="rejected")
        pending.mark_files(tx, [sha("arc")])
    rebuild(database)
    assert standing(database).reason.endswith("to start from: it has FIBER = B, and the nearest lamp has A")
