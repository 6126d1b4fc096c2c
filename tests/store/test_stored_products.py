"""The store finds products by their IDs, files, frames and inputs, and keeps their states and telluric offsets."""

from dataclasses import replace

import pytest
from conftest import day
from made_up_store import column, ids, made_up_store, put, set_clock, solved

from calarchive import Filter
from calarchive.reading.headers.station import Station
from calarchive.store import products, sky, watches
from calarchive.store.rows import Camera, ChannelResult, Inputs, NamedStar, Needs, ProductNotes, ProductRecipe, SkyRow
from calarchive.store.schema import models as m
from calarchive.store.solutions.timeline import Timeline

STATION = Station({"SITEID": "lsc"}, {}, [30.0, 70.0])
NOTES = ProductNotes("", None, "host", "/out/a.fits", "out/a.fits", "star.fits", day(90))
RECIPE = ProductRecipe("/star.fits", "star", day(1), {}, {}, (Needs("B"),), (Inputs(2),), {"a.fits": "hash"})


@pytest.fixture
def tx():
    with made_up_store() as opened:
        for setup in (1, 2, 3):
            solved(opened, 0, setup_id=setup)
        yield opened


def add(tx, freshness="current", notes=None, fit="good", sky_m_s=None, **recipe):
    uid, made = f"uid {len(column(tx, m.Product.id)) + 1}", replace(RECIPE, **recipe)
    result = ChannelResult(fit, sky_m_s and SkyRow(sky_m_s, 2.0, 1.0, "O2", 0.0, 0.0))
    named = NOTES._replace(uid=uid, **notes or {})
    return products.add_product(tx, named, made, [result] * len(made.inputs), freshness)


def test_a_recipe_comes_back_whole_and_its_coordinates_are_no_inputs(tx):
    star = NamedStar("vega", ((279.2, 38.8),), False)
    needs = (Needs("B", camera=Camera("b", 20, 30, 60.0, None), station=STATION, star=star), Needs("C"))
    inputs = (Inputs(2, darks=(("a", "b"),), flats=(("c",),), site=(1.0, 2.0, 3.0), target=(4.0, 5.0)), Inputs(3))
    add(tx, needs=needs, inputs=inputs)
    (row,) = products.products_by_uid(tx, ["uid 1"])
    assert row.recipe == replace(RECIPE, needs=needs, inputs=inputs)
    assert column(tx, m.Dependency.input_sha256) == [None, "a", "b", "c", None]
    assert (column(tx, m.Use.setup_id), products.fits_of(tx, [1, 2])) == ([2, 3], {1: ["good", "good"]})


def test_a_product_is_unwritten_until_its_files_are_in_place_and_a_change_meanwhile_is_not_lost(tx):
    add(tx), add(tx), add(tx, "touched"), add(tx, files={}), add(tx)
    assert column(tx, m.Product.complete) == [False, False, False, True, False]
    for each in (2, 3):
        products.complete_product(tx, each)
    assert column(tx, m.Product.complete) == [False, True, True, True, False]
    assert column(tx, m.Product.freshness) == ["unwritten", "current", "touched", "current", "unwritten"]


def test_a_product_ends_once_and_is_then_watched_no_more(tx):
    for _ in range(2):
        put(tx, m.Watch, product_id=add(tx))
    products.end_products(tx, [1], "replaced")
    products.end_products(tx, [1], "forgotten")
    watches.set_freshness(tx, [1, 2], "stale")
    assert (column(tx, m.Product.ended), column(tx, m.Product.freshness)) == (["replaced", None], [None, "stale"])
    watches.touch_all(tx)
    assert (column(tx, m.Product.freshness), column(tx, m.Watch.product_id)) == ([None, "touched"], [2])
    assert ids(products.standing_products(tx)) == ids(products.products_of_frame(tx, ["star"])) == [2]
    assert ids(products.products_using(tx, [2], [])) == [2]


def test_a_change_to_one_product_leaves_the_others_as_they_were(tx):
    for _ in range(3):
        watches.set_watches(tx, add(tx, sky_m_s=5.0, files={}), [watches.Watch("lamps", "b", day(0), day(2))])
    products.set_places(tx, 2, host="other")
    products.set_station(tx, products.standing_products(tx)[1], STATION)
    watches.set_watches(tx, 2, [])
    states = [(row.host, row.freshness, row.recipe.needs[0].station) for row in products.standing_products(tx)]
    assert states == [("host", "current", None), ("other", "touched", STATION), ("host", "current", None)]
    assert column(tx, m.Watch.product_id) == [1, 3]


def test_a_dropped_product_leaves_no_row_and_takes_no_other_with_it(tx):
    for _ in range(3):
        put(tx, m.Watch, product_id=add(tx, sky_m_s=5.0))
    products.drop_product(tx, 2)
    kept = (
        m.Product.id,
        m.SkyOffset.use_id,
        *(each.product_id for each in (m.Use, m.Watch, m.ProductFile, m.Dependency)),
    )
    assert [column(tx, each) for each in kept] == [[1, 3]] * 6


def test_a_product_is_found_by_its_files_hash_or_its_id_and_an_old_one_by_its_name(tx):
    for name in "abcb":
        add(tx, files={"f": name}, notes={"output_path": f"/{name}", "as_of": None})
    add(tx, notes={"output_path": "/b"})
    products.end_products(tx, [4], "replaced")
    asked = [(["a"], None), ([], "uid 2"), (["a", "c"], "uid 3"), (["z"], None)]
    assert [ids(products.products_holding(tx, *each)) for each in asked] == [[1], [2], [1, 3], []]
    assert ids(products.products_named(tx, "b")) == [2]


def test_a_use_of_arrays_is_known_by_its_exposure_and_its_label(tx):
    for changes in ({}, *({"science_sha256": each} for each in "az"), *({"observed_at": day(each)} for each in (0, 2))):
        add(tx, notes={"place": None}, **changes)
    add(tx, notes={"place": None, "label": "mine"}), add(tx)
    assert [ids(products.uses_recorded_as(tx, each, "star", day(1))) for each in (None, "mine")] == [[1], [6]]


def test_products_are_listed_by_their_state_and_the_time_of_their_frames(tx):
    for days, state in enumerate(["stale", "touched", "current", "unwritten", "touched", "touched", "touched"], 1):
        add(tx, state, observed_at=day(days), files={})
    assert ids(products.products_in_doubt(tx, None, None)) == [1, 2, 4, 5, 6, 7]
    assert ids(products.products_in_doubt(tx, day(2), day(5))) == [2, 4, 5]
    assert ids(products.standing_products(tx, until=day(3))) == [1, 2, 3]
    assert (products.count_touched(tx), ids(products.touched_products(tx, 2, 2))) == (4, [5, 6])
    watches.set_freshness(tx, range(1, 8), "current")
    assert products.count_touched(tx) == 0


def test_the_users_of_a_solution_or_a_file_are_found_and_marked(tx):
    for solution, flat in zip((1, 2, 3), "abc", strict=True):
        add(tx, inputs=(Inputs(solution, flat=flat),), files={})
    put(tx, m.Dependency, solution_id=1, input_sha256="b")
    asked = [([1], []), ([], ["b"]), ([2, 3], ["a", "b"])]
    assert [ids(products.products_using(tx, *each)) for each in asked] == [[1], [2], [1, 2, 3]]
    watches.set_freshness(tx, [2], "unwritten")
    watches.touch_users_of(tx, "b")
    assert column(tx, m.Product.freshness) == ["current", "touched", "current"]


def test_what_is_made_from_a_file_includes_the_etalons_that_rest_on_its_solutions(tx):
    solved(tx, 0, anchor_id=1), solved(tx, 0, cavity_from=2), solved(tx, 0, anchor_id=3)
    for solution in (1, 2):
        put(tx, m.Dependency, solution_id=solution, input_sha256="flat")
    put(tx, m.Dependency, product_id=1, input_sha256="flat")
    asked = [([3], []), ([], ["file 2"]), ([1], ["flat", "file 1"])]
    assert [products.solutions_made_from(tx, *each) for each in asked] == [{3, 6}, {2, 5}, {1, 2, 4, 5}]
    assert products.solutions_made_from(tx, [3, 6], []) == {3, 6}


def test_a_setting_is_watched_under_its_parents_name_for_both_kinds_of_light(tx):
    for what in ("lamps", "modes", "dark"):
        put(tx, m.Watch, product_id=add(tx, files={}), what=what, setup="b")
    watches.set_freshness(tx, [2], "unwritten")
    watches.touch_setup(tx, put(tx, m.Setup, name="B#1", parent_id=2))
    assert column(tx, m.Product.freshness) == ["touched", "touched", "current"]


def offsets(tx, as_of=None, count=9):
    return [each[0] for each in sky.offsets_around(Timeline(tx, 2, as_of), day(3), count, "own")]


def test_the_offsets_around_a_time_are_of_other_frames_whose_arcs_are_accepted_and_fit(tx):
    for days, name in enumerate(["a", "b", "z", "own", "z", "z", "z"], 1):
        add(tx, observed_at=day(days), science_sha256=name, sky_m_s=days, fit="agrees" if days == 2 else "good")
    add(tx, observed_at=day(2.5), sky_m_s=99, fit="contradicted")
    for solution in (1, 3, solved(tx, 0, status="flagged")):
        add(tx, observed_at=day(2.75 if solution == 4 else 3), sky_m_s=99, inputs=(Inputs(solution),))
    assert offsets(tx, count=2) == [3, 2, 5, 6]
    add(tx, observed_at=day(3.5), sky_m_s=8, inputs=(Inputs(solved(tx, 4)),))
    assert sky.offsets_around(Timeline(tx, 2), day(3), 1, "own") == [(3, 2, 1, 72), (8, 2, 1, 12)]


def test_a_frame_counts_once_with_the_offset_that_was_last_measured_by_then(tx):
    for days in (100, 110):
        set_clock(tx, day(days))
        add(tx, sky_m_s=days)
    seen = [offsets(tx, each and day(each)) for each in (99, 100, 109, 110, 111, None)]
    assert seen == [[], [100], [100], [110], [110], [110]]


def test_the_table_of_offsets_is_filtered_by_the_frames_times_and_the_arcs_status(tx):
    flagged, suspect = (solved(tx, 0, status=each) for each in ("flagged", "suspect"))
    for n, (days, solution) in enumerate([(3, 2), (2.9, suspect), (2, flagged), (1, 2), (0, 3), (1, 2)], 1):
        add(tx, observed_at=day(days), sky_m_s=n, inputs=(Inputs(solution),))
    for which, wanted in [
        (Filter(), [6, 3, 2, 1, 5]),
        (Filter(since=day(2), until=day(3)), [3, 2, 1]),
        (Filter(setup="B", until="2024-01-03"), [6, 3, 2]),
        (Filter(status="flagged"), [3]),
    ]:
        assert sky.offsets_table(tx, which).sky_m_s.tolist() == wanted, which
