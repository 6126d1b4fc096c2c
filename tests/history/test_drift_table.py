"""The table of drift has the right reference, scale and epochs, on arcs whose drift is known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import C_M_S, day
from ideal_arcs import add_arc, ideal_result, setup_id, writing
from pytest import approx

from calarchive.errors import BadRequest
from calarchive.history.drift.coefficients import coefficients_table
from calarchive.history.drift.table import drift_of, drift_table
from calarchive.store.clock import stamp
from calarchive.store.decisions import add_decision
from calarchive.store.rows import Shift
from calarchive.store.solutions.listing import Filter
from calarchive.store.solutions.shifts import add_shifts
from calarchive.store.solutions.timeline import Timeline

ETALON = {"etalon": True}


@pytest.fixture
def tx():
    with writing() as opened:
        yield opened


def table(tx, reference=None, by_order=False, **which):
    return drift_table(tx, Filter(**which), reference, by_order)


def near(*values):
    return approx(list(values), abs=0.05, nan_ok=True)


def test_each_setup_is_measured_from_its_first_accepted_arc_in_order_of_setup_and_time(tx):
    for days, drift, status in ((2, 70, "accepted"), (1, 30, "accepted"), (0, 10, "suspect"), (3, 0, "rejected")):
        add_arc(tx, days, drift, status=status)
    add_arc(tx, 9, 500, "OTHER")
    found = table(tx)
    assert found[["id", "setup", "reference_id"]].values.tolist() == [
        [5, "OTHER", 5],
        *([each, "SPEC", 2] for each in (3, 2, 1)),
    ]
    assert found.drift_m_s.tolist() == near(0, -20, 0, 40)
    assert found.index.tolist() == [0, 1, 2, 3]
    assert list(found)[:7] == ["id", "file", "setup", "observed_at", "status", "epoch", "drift_m_s"]
    assert list(found)[-3:] == ["cavity_m_s", "lamp_offset_m_s", "resolving_power"]
    assert found.cavity_m_s.isna().all() and not found.lamp_offset_m_s.any()


def test_a_named_reference_is_the_zero_and_lists_only_its_own_setup(tx):
    add_arc(tx, 0), add_arc(tx, 1, 30), add_arc(tx, 2, status="rejected"), add_arc(tx, 0, setup="OTHER")
    found = table(tx, 2)
    assert (found.reference_id.tolist(), found.drift_m_s.tolist()) == ([2, 2], near(-30, 0))
    for reference in (3, 4):
        with pytest.raises(BadRequest, match=f"solution {reference} is rejected or of another setup"):
            table(tx, reference, setup="SPEC")


@pytest.mark.parametrize("by_order", [False, True])
def test_an_empty_archive_gives_the_same_columns(tx, by_order):
    empty = table(tx, by_order=by_order)
    add_arc(tx, 0)
    assert empty.empty and empty.dtypes.equals(table(tx, by_order=by_order).dtypes)


def test_a_setup_with_no_accepted_arc_has_no_drift(tx):
    add_arc(tx, 0, status="suspect", lamp="a")
    add_arc(tx, 1, status="suspect", modes=ETALON)
    assert table(tx)[["reference_id", "drift_m_s", "cavity_m_s"]].isna().values.tolist() == [[True] * 3] * 2
    assert table(tx, by_order=True).empty


def test_an_arc_at_a_break_or_a_jump_is_in_the_new_epoch(tx):
    for days in range(4):
        add_arc(tx, days, starts_epoch=days == 3)
    add_decision(tx, "break", "serviced", "al", stamp(tx), setup_id=1, break_at=day(1))
    assert table(tx).epoch.tolist() == [1, 2, 2, 3]


def test_a_stored_shift_is_taken_as_it_is_and_the_others_are_measured(tx):
    for days in range(3):
        add_arc(tx, days, 10 * days)
    add_shifts(tx, 1, {2: Shift(72, 77.0)})
    timeline = Timeline(tx, setup_id(tx))
    assert table(tx).drift_m_s.tolist() == near(0, 77, 20)
    assert drift_of(timeline, timeline.rows()[::-1]).tolist() == near(20, 77, 0)


def test_by_order_each_order_has_its_own_shift(tx):
    still = ideal_result()
    add_arc(tx, 0)
    add_arc(tx, 1, result=replace(still, lines=replace(still.lines, pixel=still.lines.pixel + still.lines.row / 100)))
    found = table(tx, by_order=True)
    assert found[["id", "order", "n_shared"]].values.tolist() == [[n, m, 24] for n in (1, 2) for m in (100, 101, 102)]
    assert (found.drift_m_s.tolist(), (1000 * found.drift_px).tolist()) == (
        near(0, 0, 0, 0, -10, -20),
        near(0, 0, 0, 0, 10, 20),
    )
    assert (found.n_shared.dtype, found.drift_err_m_s.dtype) == (int, float)


def test_etalons_have_a_reference_of_their_own_and_the_lamps_scale(tx):
    add_arc(tx, 0), add_arc(tx, 3, 100)
    add_arc(tx, 1, 400, modes=ETALON), add_arc(tx, 2, 430, modes=ETALON)
    found = table(tx)
    assert (found.reference_id.tolist(), found.drift_m_s.tolist()) == ([1, 3, 3, 1], near(0, 400, 430, 100))
    assert (1000 * found.drift_px).tolist() == near(0, -400, -430, -100)
    assert not found.lamp_offset_m_s.any()
    assert table(tx, 2).drift_m_s.tolist() == near(-100, 300, 330, 0)
    found = table(tx, 4)
    assert (found.reference_id.tolist(), found.drift_m_s.tolist()) == ([1, 4, 4, 1], near(-430, -30, 0, -330))


def test_etalons_that_cannot_be_linked_to_the_lamp_keep_their_own_zero(tx):
    few = ideal_result()
    add_arc(tx, 1, 400, modes=ETALON), add_arc(tx, 2, 430, modes=ETALON)
    assert table(tx).drift_m_s.tolist() == near(0, 30)
    add_arc(
        tx, 0, result=replace(few, solution=replace(few.solution, orders=few.solution.orders + 9), lines=few.lines[:5])
    )
    found = table(tx)[1:]
    assert (found.drift_m_s.tolist(), (1000 * found.drift_px).tolist()) == (near(0, 30), near(0, -30))


def test_an_etalon_has_the_change_of_the_cavity_that_it_uses_since_the_references(tx):
    def measured(longer_m_s):
        return ideal_result(diagnostics={"cavity": {"modes": [2e4, 2.1e4], "series": [1e8 * (1 + longer_m_s / C_M_S)]}})

    for days, more in enumerate(({"result": measured(5)}, {"result": measured(30)}, {"recipe": {"cavity": 2}}, {})):
        add_arc(tx, days, modes=ETALON, **more)
    assert table(tx).cavity_m_s.tolist() == near(0, 25, 25, np.nan)
    assert table(tx, 3).cavity_m_s.tolist() == near(-25, 0, 0, np.nan)
    assert table(tx, 4).cavity_m_s.isna().all()


@pytest.fixture
def lamps(tx):
    """The spectrograph drifts by 2 m/s from one arc to the next, and at the change of lamp the lines step by 40."""
    for days, (drift, lamp) in enumerate(((0, "a"), (2, "a"), (42, "b"), (44, "b"), (70, None))):
        add_arc(tx, days, drift, lamp=lamp)


def test_a_lamps_own_offset_is_taken_out_and_its_error_put_in(tx, lamps):
    found = table(tx)
    assert found.lamp_offset_m_s.tolist() == near(0, 0, 40, 40, 0)
    assert found.drift_m_s.tolist() == near(0, 2, 2, 4, 70)
    assert (1000 * found.drift_px).tolist() == near(0, -2, -2, -4, -70)
    assert found.drift_err_m_s.tolist() == near(0, 0, 2 / 0.6745, 2 / 0.6745, 0)


def test_a_lamps_offset_comes_from_all_accepted_arcs_whatever_is_listed(tx, lamps):
    add_arc(tx, 1.5, 22, status="suspect", lamp="b")
    assert table(tx, since=day(3), until=day(3)).drift_m_s.tolist() == near(4)
    assert table(tx, 3).lamp_offset_m_s.tolist() == near(-40, -40, 0, 0, 0, 0)


def test_the_constant_coefficient_is_the_drift_on_the_same_scale(tx, lamps):
    add_arc(tx, 5, 400, modes=ETALON), add_arc(tx, 6, 430, modes=ETALON)
    found = coefficients_table(tx, Filter(), None)
    assert found.c00_m_s.tolist() == near(0, 2, 2, 4, 70, 400, 430)
    assert found.c00_err_m_s.tolist() == near(0, 0, 2 / 0.6745, 2 / 0.6745, 0, 0, 0)
    assert found[["n_shared", "order_low", "order_high", "n_pixels"]].values.tolist() == [[72, 100, 102, 1001]] * 7
    assert coefficients_table(tx, Filter(since=day(4)), 7).c00_m_s.tolist() == near(-360, -30, 0)
