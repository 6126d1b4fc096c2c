"""What an upgrade has to work out again, by the revision that it starts from."""

import pytest
from conftest import small_flux
from filed_rows import ETALON, marked, new_transaction, put_arc, say, sha

from calarchive import solver
from calarchive.revise.upgrade import complete_upgrade
from calarchive.store import pending
from calarchive.store.frames import frame_row
from calarchive.store.solutions.lines import convert_lines
from calarchive.store.solutions.query import solution_row


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


@pytest.mark.parametrize(
    ("revision", "files", "drifts", "station", "lamp"),
    [
        ("0001", {"raw", "etalon"}, [1, 2], True, "ThAr"),
        ("0002", {"raw", "etalon"}, [1, 2], True, None),
        ("0007", {"raw", "etalon"}, [1, 2], True, None),
        ("0008", {"raw"}, [1, 2], True, None),
        ("0011", {"raw"}, [1, 2], True, None),
        ("0012", {"raw"}, [], False, None),
        ("0013", set(), [], False, None),
        ("0014", set(), [], False, None),
    ],
)
def test_only_what_the_old_revision_lacked_is_filled_in_or_marked(tx, revision, files, drifts, station, lamp):
    old = put_arc(tx, "extracted", 0, header={"LAMP": "ThAr", "TELESCOP": "T1"}, status="rejected")
    put_arc(tx, "etalon", 1, ETALON, status="rejected")
    put_arc(tx, "raw", 2, setup="SIM/raw", status="rejected")
    tx.exec_driver_sql("UPDATE frames SET station = NULL")
    complete_upgrade(tx, revision)
    assert [each.setup_id for each in pending.entries(tx) if each.what == pending.SHIFTS] == drifts
    assert marked(tx) == files
    assert (solution_row(tx, old.id).station is not None, frame_row(tx, old.frame_id).lamp) == (station, lamp)


@pytest.mark.parametrize(("revision", "status"), [("0007", "flagged"), ("0008", "accepted"), ("0009", "accepted")])
def test_a_flag_that_an_old_refiling_lost_is_put_back_except_on_a_rejected_solution(tx, revision, status):
    rows = put_arc(tx, "good", 0), put_arc(tx, "bad", 1, status="rejected")
    for name in ("good", "bad"):
        say(tx, name, "flag")
        pending.mark_files(tx, [sha(name)])
    complete_upgrade(tx, revision)
    assert [solution_row(tx, each.id).status for each in rows] == [status, "rejected"]


@pytest.mark.slow
def test_the_arcs_of_the_first_release_are_divided_by_their_setting_and_their_lines_become_rows(tx):
    results = [solver.solve(small_flux(0, drift_m_s)) for drift_m_s in (0.0, 9e4)]
    rows = [put_arc(tx, str(n), n, header={"GRATING": "AB"[n]}, result=each) for n, each in enumerate(results)]
    convert_lines(tx, to_rows=False)
    complete_upgrade(tx, "0001")
    assert len({solution_row(tx, each.id).setup_id for each in rows}) == 2
    assert tx.exec_driver_sql("SELECT count(*) FROM matched_lines").scalar() == sum(len(e.lines) for e in results)
