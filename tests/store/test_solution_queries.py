"""The queries for solutions, their shifts and their listings give the rows that are asked for, and no others."""

from datetime import timedelta

import numpy as np
import pytest
from conftest import day
from made_up_store import TICK, column, ids, made_up_store, put, solved

from calarchive import BadRequest, Filter, NotFound
from calarchive.light import ETALON, LAMP
from calarchive.store import finding
from calarchive.store.rows import Part, Recipe, Shift
from calarchive.store.schema import models as m
from calarchive.store.solutions import listing, query, shifts
from calarchive.store.solutions.query import Extra
from calarchive.store.solutions.shifts import ListedDrift
from calarchive.store.solutions.timeline import Timeline
from calarchive.store.statements import chunks


@pytest.fixture
def tx():
    with made_up_store() as opened:
        yield opened


def test_each_extra_is_the_solutions_own_and_is_loaded_only_on_request(tx):
    for n in (1, 2, 3):
        solved(tx, n, recipe={"file": "f", "darks": [str(n)]}, frame={"profile": f"p{n}"}, channel={"file_rows": [n]})
        put(tx, m.Detail, solution_id=n, orders=[n], fingerprint=bytes([n]))
        put(tx, m.ModePattern, channel_id=n, pattern=np.array([n]))
        put(tx, m.Extraction, channel_id=n) if n != 2 else None
    rows = query.fetch(tx, query.rows_query(~Extra.NONE).order_by(m.Solution.id))
    assert [(row.recipe, row.part, row.orders, row.fingerprint, *row.pattern, row.profile) for row in rows] == [
        (Recipe("f", darks=(str(n),)), Part("0", [n]), [n], bytes([n]), n, f"p{n}") for n in (1, 2, 3)
    ]
    assert [row.raw for row in rows] == [True, False, True]
    for extra, wanted in ((Extra.NONE, (None, None)), (Extra.ORDERS, ([2], None)), (Extra.FINGERPRINT, (None, b"\2"))):
        row = query.solution_row(tx, 2, extra)
        assert (row.orders, row.fingerprint, row.part, row.recipe) == (*wanted, None, None)


def test_an_id_is_found_up_to_the_largest_that_postgresql_holds(tx):
    for each in (1, 2**31 - 1):
        solved(tx, 0, id=each)
        assert query.solution_row(tx, each).id == each
    for each in (0, 2, 2**31, 2**70, -(2**70)):
        with pytest.raises(NotFound, match=f"no solution {each};"):
            query.solution_row(tx, each)
    assert list(query.solution_rows(tx, [1, 2])) == [1]


def test_a_row_says_whether_it_is_blind_and_usable_and_names_its_lamp(tx):
    kinds = [{}, {"m0": 0}, {"m0": 1}, {"seeded_from": 1}, {"status": "rejected"}, {"status": "suspect"}]
    rows = [query.solution_row(tx, solved(tx, 0, **each)) for each in (*kinds, {"superseded_at": day(60)})]
    assert ids(row for row in rows if row.is_blind) == [1, 3, 6, 7]
    assert ids(row for row in rows if row.is_usable) == [1, 2, 3, 4]
    for source, lamp in (("ThAr", "a/b"), (None, "new"), ("ThAr", None)):
        assert query.solution_row(tx, solved(tx, 0, source=source, frame={"lamp": lamp})).lamp_name == (lamp or "")


def test_parts_overlap_only_in_a_row_of_the_same_array():
    others = [("b", [2, 3]), ("b", [3]), ("a", [2]), ("c", [2])]
    assert [Part("b", [1, 2]).overlaps(Part(*each)) for each in others] == [True, False, False, False]


def test_a_files_last_solutions_are_those_of_its_last_filing_even_if_that_was_withdrawn(tx):
    solved(tx, 0, frame={"sha256": "b", "withdrawn_at": day(60)}, superseded_at=day(60))
    solved(tx, 0, frame={"sha256": "b", "withdrawn_at": day(70)}, superseded_at=day(70))
    solved(tx, 0, frame_id=2, setup_id=1, superseded_at=day(65))
    solved(tx, 0, frame_id=2, setup_id=3, superseded_at=day(70))
    for name in "ac":
        solved(tx, 0, frame={"sha256": name})
    found = query.last_solutions(tx, "ab")
    assert {name: ids(rows) for name, rows in found.items()} == {"a": [5], "b": [2, 4]}
    assert found["a"][0].part == Part("0", [0])


def test_only_current_combs_and_etalons_rest_on_a_solution(tx):
    for values, anchor in (({}, 7), ({}, 8), ({"superseded_at": day(60)}, 7), ({"dense": False}, 7)):
        solution = solved(tx, 0, **{"dense": True, "source": "comb"} | values)
        put(tx, m.Dependency, solution_id=solution, input_solution_id=anchor)
    assert ids(query.resting_on(tx, [7])) == [1]


def test_chunks_hold_each_key_once_and_fit_the_oldest_sqlite():
    parts = list(chunks([*range(2500, 0, -1), 7]))
    assert [each for part in parts for each in part] == list(range(1, 2501))
    assert max(map(len, parts)) < 999


def test_a_filter_includes_both_ends_and_by_default_leaves_out_the_superseded(tx):
    for days, status in ((1, "accepted"), (2, "flagged"), (2.9, "suspect"), (3, "accepted")):
        solved(tx, days, status=status)
    solved(tx, 0, superseded_at=day(60))
    solved(tx, 4, setup_id=1, dense=True, source="comb")
    for which, wanted in [
        (Filter(), [1, 2, 3, 4, 6]),
        (Filter(setup="B", superseded=True), [5, 1, 2, 3, 4]),
        (Filter(since=day(2), until=day(3)), [2, 3, 4]),
        (Filter(until="2024-01-03"), [1, 2, 3]),
        (Filter(status="flagged"), [2]),
    ]:
        assert listing.list_solutions(tx, which).id.tolist() == wanted, which
    assert listing.list_solutions(tx, Filter(), 2, 1).id.tolist() == [2, 3]
    assert listing.solutions_by_id(tx, [1, 5]).id.tolist() == [5, 1]
    assert ids(listing.lamp_solutions(tx, Filter())) == [1, 2, 3, 4]
    with pytest.raises(BadRequest, match="not 'good'"):
        listing.list_solutions(tx, Filter(status="good"))


def test_a_listing_has_the_resolving_power_to_the_nearest_ten_and_the_same_types_when_empty(tx):
    solved(tx, 0, fwhm_px=2.5, pixel_m_s=1500.0)  # c / 3750 m/s is 79944.7
    solved(tx, 1, fwhm_px=3.0, pixel_m_s=1100.0)  # c / 3300 m/s is 90846.2
    full, empty = (listing.list_solutions(tx, Filter(setup=each)) for each in "BC")
    assert full.resolving_power.tolist() == [79940, 90850]
    assert (len(empty), dict(empty.dtypes)) == (0, dict(full.dtypes))


def test_a_shift_is_stored_once_for_each_reference(tx):
    for days in (1, 2, 3):
        solved(tx, days)
    solved(tx, 4, status="rejected")
    solved(tx, 5, status="suspect")
    for reference in (1, 3):
        shifts.add_shifts(tx, reference, {1: Shift(9, 5.0), 2: Shift(9, 5.0)})
    shifts.add_shifts(tx, 2, {2: Shift(9, 20.0)})
    assert sorted(shifts.without_shift(Timeline(tx, 2), 2, None)) == [1, 3, 5]
    assert shifts.without_shift(Timeline(tx, 2), 2, [2, 3, 4]) == [3]
    shifts.add_shifts(tx, 2, {2: Shift(9, 99.0), 3: Shift(9, 30.0)})
    shifts.add_shifts(tx, 2, {3: Shift(9, 99.0)})
    assert shifts.drifts_by_id(tx, 2, [1, 2, 3]) == {2: 20, 3: 30}


def test_the_stored_drift_is_of_one_setup_one_light_and_one_reference(tx):
    kinds = [{}, {"status": "suspect"}, {}, {"status": "rejected"}, {"setup_id": 1}, {"setup_id": 3}, {"dense": True}]
    for days, values in enumerate(kinds):
        solved(tx, -days, **values)
    for reference in (1, 2, 3):
        shifts.add_shifts(tx, reference, {2: Shift(9, 10.0 * reference)})
    table = shifts.stored_drift(Timeline(tx, 2, light=LAMP), 2, Filter())
    assert (table.id.tolist(), table.drift_m_s.fillna(-1).tolist()) == ([3, 2, 1], [-1, 20, -1])
    assert shifts.stored_drift(Timeline(tx, 2, light=LAMP), None, Filter()).drift_m_s.isna().all()
    assert shifts.stored_drift(Timeline(tx, 2, light=ETALON), 2, Filter()).id.tolist() == [7]


def test_a_listed_drift_replaces_only_the_earlier_one_of_its_solution(tx):
    shifts.put_drifts(tx, dict.fromkeys((2, 3, 4), ListedDrift(1, 5.0, 0.5)))
    shifts.put_drifts(tx, {3: ListedDrift(2, None, None)})
    assert shifts.listed_drifts(tx, [2, 3, 9]) == {2: (1, 5, 0.5), 3: (2, None, None)}
    assert column(tx, m.Drift.solution_id) == [2, 3, 4]


def test_the_search_tells_a_replaced_solution_from_a_withdrawn_one(tx):
    solved(tx, 1, frame={"sha256": "a", "withdrawn_at": day(60)}, superseded_at=day(60))
    solved(tx, 2, frame={"sha256": "b", "withdrawn_at": day(60)}, superseded_at=day(60))
    solved(tx, 3, frame={"sha256": "a"})
    solved(tx, 4, frame={"sha256": "c"}, status="suspect")
    assert finding.every_solution(tx).status.tolist() == ["replaced", "withdrawn", "accepted", "suspect"]
    assert finding.every_solution(tx, sha256="b").id.tolist() == [2]
    assert finding.every_solution(tx, (day(2), day(4))).id.tolist() == [2, 3]


def test_the_search_gives_the_present_state_of_each_frame_that_is_no_arc(tx):
    for days, kind, ended in ((3, "dark", None), (1, "arc", None), (2, "bias", day(60)), (0, "flat", None)):
        put(tx, m.NightFrame, kind=kind, observed_at=day(days), superseded_at=ended)
    assert finding.every_night_frame(tx).kind.tolist() == ["flat", "dark"]
    assert finding.every_night_frame(tx, (day(0), day(3))).kind.tolist() == ["flat"]


def test_the_search_gives_the_uses_that_are_complete_and_tracked_and_no_output_for_arrays(tx):
    for n, values in enumerate([{"place": "p"}, {}, {"complete": False}, {"ended": "forgotten"}]):
        product = put(tx, m.Product, uid=str(n), **{"complete": True} | values)
        put(tx, m.Use, product_id=product, setup_id=2, output_path="out", observed_at=day(-n))
    table = finding.every_use(tx)[["uid", "output", "setup"]]
    assert table.to_numpy().tolist() == [["1", None, "B"], ["0", "out", "B"]]


def test_the_exposures_around_a_night_may_be_withdrawn_but_not_replaced(tx):
    night = (day(10), day(11))
    assert finding.nearest_exposures(tx, night) == (None, None)
    for days in (1, 2, 10, 20, 21):
        solved(tx, days)
    solved(tx, 9, superseded_at=day(60))
    assert finding.nearest_exposures(tx, night) == (day(2), day(20))
    solved(tx, 3, frame={"withdrawn_at": day(60)}, superseded_at=day(60))
    put(tx, m.NightFrame, observed_at=day(11))
    put(tx, m.NightFrame, observed_at=day(2.5))
    put(tx, m.NightFrame, observed_at=day(10) - TICK, superseded_at=day(60))
    assert finding.nearest_exposures(tx, night) == (day(3), day(11))


def test_a_break_has_the_reason_that_was_last_given_for_its_setup_or_the_parent(tx):
    setting = put(tx, m.Setup, name="B#1", parent_id=2)
    for kind, setup, hours, by in [
        ("break", 2, 0, "first"),
        ("break", 2, 0, "second"),
        ("unbreak", 2, 0, "third"),
        ("break", setting, 1, "fourth"),
        ("break", 1, 2, "fifth"),
    ]:
        put(tx, m.Decision, kind=kind, setup_id=setup, break_at=day(0) + timedelta(hours=hours), made_by=by, reason="r")
    assert finding.break_reasons(tx, "B") == {day(0): ("second", "r")}
    assert list(finding.break_reasons(tx, "B#1").values()) == [("second", "r"), ("fourth", "r")]
