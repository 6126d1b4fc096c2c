"""The health table has every arc's figures, and its jumps and breaks have the right times and steps."""

import numpy as np
import pandas as pd
from conftest import day
from ideal_arcs import add_arc, writing
from pytest import approx

from calarchive.history.health.table import events_in, health_table, jumps_in
from calarchive.store.solutions.listing import Filter


def test_brightness_is_against_the_lamps_accepted_median_and_a_rejected_arc_has_no_figures():
    with writing() as tx:
        for days, (exposure_s, status) in enumerate(
            ((60, "accepted"), (60, "rejected"), (20, "accepted"), (6, "suspect"))
        ):
            add_arc(tx, days, status=status, exposure_s=exposure_s)
        add_arc(tx, 4, exposure_s=600, lamp="spare")
        found = health_table(tx, Filter())
        chosen = [health_table(tx, Filter(status=each)).id.tolist() for each in ("rejected", "suspect")]
    assert found.id.to_dict() == {0: 1, 1: 2, 2: 3, 3: 4, 4: 5}
    assert found.brightness_percent.tolist() == approx([50, np.nan, 150, 500, 100], nan_ok=True)
    assert (found.n_lines.fillna(0).tolist(), chosen) == ([72, 0, 72, 72, 72], [[2], [4]])


def arcs(*rows):
    """Each row has a day, an epoch, a drift, a source and a status."""
    table = pd.DataFrame(rows, columns=["observed_at", "epoch", "drift_m_s", "source", "status"])
    return table.assign(observed_at=table.observed_at.map(day))


HISTORY = arcs(
    (0, 1, 0, "ThAr", "accepted"),
    (1, 7, 500, "etalon", "accepted"),
    (2, 1, 5, "ThAr", "accepted"),
    (3, 1, 900, "ThAr", "suspect"),
    (5, 2, 45, "ThAr", "accepted"),
    (6, 2, np.nan, "ThAr", "accepted"),
    (8, 3, 15, "ThAr", "accepted"),
)


def test_a_jump_lies_midway_between_the_commonest_sources_epochs_unless_a_break_explains_it():
    assert jumps_in(HISTORY, []) == jumps_in(HISTORY, [day(3), day(5.1), day(9)]) == [day(4), day(7)]
    assert [jumps_in(HISTORY, [day(each)]) for each in (3.1, 5, 8)] == [[day(7)], [day(7)], [day(4)]]
    assert jumps_in(HISTORY.assign(source=None), []) == []


def test_an_event_has_the_step_between_the_accepted_arcs_on_either_side():
    breaks = {day(each): ("al", "serviced") for each in (9, 8, -1)}
    found = events_in(HISTORY, breaks)
    assert found.observed_at.tolist() == [day(-1), day(4), day(8), day(9)]
    assert found.values[1:3, 1].tolist() == ["jump", "declared break"]
    assert found.values[2, 2:4].tolist() == ["al", "serviced"]
    assert found.step_m_s.tolist() == approx([np.nan, 40, -30, np.nan], nan_ok=True)
    assert events_in(HISTORY.assign(status="suspect"), breaks).step_m_s.isna().all()
