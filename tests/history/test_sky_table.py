"""The offsets of the sky's lines are put on the scale of the arcs' drift."""

from conftest import day
from ideal_arcs import add_arc, setup_id, writing
from pytest import approx

from calarchive.history.drift.sky import sky_table
from calarchive.store.schema import models
from calarchive.store.solutions.listing import Filter
from calarchive.store.statements import new_row


def add_star(tx, days, sky_m_s, first, second=None, weight=0.0, fibre_m_s=0.0, setup="SPEC"):
    where = {"setup_id": setup_id(tx, setup), "observed_at": day(days)}
    names = dict.fromkeys(("science_path", "science_sha256", "output_path"), f"star_{days}.fits")
    arcs = {"solution_id": first, "second_solution_id": second, "rules": {}, "applied_at": day(9)}
    measured = {"offset_m_s": sky_m_s, "error_m_s": 9, "noise_m_s": 5, "source": "O2", "measured_at": day(9)}
    measured |= {"second_weight": weight, "fibre_m_s": fibre_m_s}
    new_row(tx, models.SkyOffset, use_id=new_row(tx, models.Use, **where, **names, **arcs), **where, **measured)


def test_a_stars_drift_is_that_of_its_arcs_and_its_reference_fibre_less_the_skys_offset():
    with writing() as tx:
        add_arc(tx, 0), add_arc(tx, 1, 100), add_arc(tx, 2, 300), add_arc(tx, 0, setup="OTHER")
        assert sky_table(tx, Filter(), 2).empty
        add_star(tx, 1.1, 7, 2)
        add_star(tx, 1.25, -20, 2, 3, 0.25, fibre_m_s=3)
        add_star(tx, 5, 1, 4, setup="OTHER")
        assert sky_table(tx, Filter(), None).drift_m_s.tolist() == approx([-1, 93, 173], abs=0.05)
        found = sky_table(tx, Filter(since=day(1.05)), 2)
    assert found.drift_m_s.to_dict() == approx({0: -7, 1: 73}, abs=0.05)
    assert list(found) == [
        "science",
        "setup",
        "observed_at",
        "id",
        "fit",
        "sky_m_s",
        "sky_err_m_s",
        "source",
        "drift_m_s",
    ]
