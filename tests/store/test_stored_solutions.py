"""A solution comes out of the tables as it went in, with its lines, figures and inputs."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import C_M_S, day
from made_up_store import column, made_up_store, put, straight, three_lines

from calarchive import NoAnswer, Settings
from calarchive.light import COMB, LAMP
from calarchive.outcome import Outcome
from calarchive.solver import Check, LineList, Result
from calarchive.solver.lamps.modes import Cavity
from calarchive.store.decisions import add_decision
from calarchive.store.rows import Part, Recipe, Verdict
from calarchive.store.schema import models as m
from calarchive.store.solutions import lines, load, save

OWN = LineList.of(np.arange(5000.0, 5020), medium="vacuum", name="ours")
CHECKS = (Check("scatter", 30.0, 20.0, False), Check("lines", 2.0, 1.0, True))
RESULT = Result(straight(), three_lines(), CHECKS, None, 30.0, diagnostics={"a": 1}, line_list=OWN)


@pytest.fixture
def tx():
    with made_up_store() as opened:
        yield opened


def stored(tx, result=RESULT, refusal=None, modes=None, settings=None, peaks=None, setup=2, **inputs):
    name = f"file {len(column(tx, m.Frame.id)) + 1}"
    frame = put(tx, m.Frame, sha256=name, path=f"/night/{name}", observed_at=day(1))
    rows, pixels = (result or RESULT).solution.shape
    about = {"source": "0", "file_rows": [0, 1], "n_rows": rows, "n_pixels": pixels, "peaks": peaks}
    channel = put(tx, m.Channel, frame_id=frame, setup_id=setup, **about)
    outcome = Outcome(result, refusal, None, modes)
    return save.add_solution(tx, channel, setup, outcome, settings or Settings(), Recipe(name, **inputs), day(50))


def between_others(tx, *given, **named):
    """Store a solution between two that differ from it in every way, and return its record."""
    other = Result(straight((102, 101, 100), 501), three_lines(flux=[1.0] * 3), CHECKS[:1], None, 1.0, line_list=OWN)
    made = stored(tx, other, setup=1), stored(tx, *given, **named), stored(tx, other, setup=3)
    return load.load_record(tx, made[1])


def test_a_record_has_the_figures_of_the_fitted_lines(tx):
    record = between_others(tx, seed=1)
    assert (record.status, record.m0, record.n_lines, record.fwhm_px, record.seeded_from) == (
        "accepted",
        100,
        2,
        2.5,
        1,
    )
    assert record.resolving_power == 20000  # a pixel is a 50000th of the wavelength
    assert column(tx, m.Solution.pixel_m_s)[1] == pytest.approx(C_M_S / 50000)
    assert (record.setup, record.source, record.line_list, record.observed_at) == ("B", "ours", "ours", day(1))
    assert (record.checks, record.diagnostics) == (CHECKS, {"a": 1})
    assert repr(record) == "<Record: solution 2 of file 2, B, 2024-01-02T00:00:00, accepted>"
    assert repr(replace(record, superseded_at=day(60))).endswith(", superseded>")


@pytest.mark.parametrize(("width", "power"), [(3.0, 16670), (7.0, 7140), (np.nan, None)])
def test_the_resolving_power_is_given_to_the_nearest_ten_if_the_widths_are_known(tx, width, power):
    record = load.load_record(tx, stored(tx, replace(RESULT, lines=three_lines(fwhm_px=[width] * 3))))
    assert (record.resolving_power, record.fwhm_px) == (power, power and width)


def test_every_term_range_and_gap_of_a_solution_comes_back(tx):
    terms = {"row_terms": np.ones((3, 2)), "row_covariance": np.ones((3, 2, 2)), "extra_variance": np.ones((3, 2))}
    terms |= {"detector": np.array([[0.0, 1000], [1, 2]]), "brightness": np.array([[0.0, 9], [3, 4]])}
    ranges = [np.array([[10.0, 600], [700, 990]]), np.array([[0.0, 1000]]), np.zeros((0, 2))]
    solution = straight((100, 101, 102), **terms).with_ranges(ranges)
    back = load.solution_of(between_others(tx, replace(RESULT, solution=solution)))
    (surface,) = back.surfaces
    np.testing.assert_equal(vars(surface), vars(solution.surfaces[0]))
    np.testing.assert_equal([back.ranges(row) for row in range(3)], ranges)
    assert (back.shape, back.orders.tolist()) == ((3, 1001), [100, 101, 102])
    assert column(tx, m.Detail.pixel_ranges)[1] == [[10, 990], [0, 1000], None]
    assert column(tx, m.Detail.gaps) == [None, [[0, 600, 700]], None]


def test_withheld_orders_stay_withheld_and_name_no_seed(tx):
    record = between_others(tx, RESULT.without_orders(), seed=1)
    assert (record.m0, record.seeded_from, record.solution.orders.tolist()) == (0, None, [0, 0])
    assert record.solution.wavelength(0, 500) == pytest.approx(5000)


@pytest.mark.parametrize("attempt", [RESULT, None])
def test_a_rejected_attempt_keeps_its_checks_and_has_no_figures_or_wavelengths(tx, attempt):
    record = between_others(tx, attempt, "too few lines", settings=Settings(lines=OWN), seed=1)
    assert (record.status, record.n_lines, record.source, record.seeded_from) == ("rejected", None, None, None)
    assert (record.checks, record.diagnostics) == ((CHECKS, {"a": 1}) if attempt else ((), {}))
    assert (column(tx, m.Verdict.solution_id), record.line_list) == ([2], "ours")
    for get in (lambda: load.solution_of(record), lambda: load.load_solution(tx, 2)):
        with pytest.raises(NoAnswer, match=r"solution 2 was rejected.*too few lines"):
            get()


def test_a_comb_or_an_etalon_has_no_line_list_and_keeps_its_cavity(tx):
    result = replace(RESULT, diagnostics={"cavity": {"modes": [1, 2], "series": [3, 4]}})
    record = between_others(tx, result, modes={"etalon": True}, anchor=1)
    assert (record.source, record.line_list, record.anchor_id) == ("etalon", "modes", 1)
    assert column(tx, m.LineList.n_lines)[-1] == 0
    assert [load.load_cavity(tx, each) for each in (1, 2)] == [None, Cavity((1, 2), (3, 4))]


@pytest.mark.parametrize(
    ("given", "modes", "wanted"),
    [
        ({"m0": 100}, None, {"m0": 100, "lamp": "any"}),
        ({"lines": OWN, "steps": (512,)}, None, {"steps": [512]}),
        ({}, {"comb": [18, 0]}, {"comb": [18, 0]}),
    ],
)
def test_the_stored_settings_are_those_to_solve_it_again_by(tx, given, modes, wanted):
    stored(tx, settings=Settings(**given), modes=modes)
    assert column(tx, m.Solution.settings) == [{"m0": None, "degrees": None} | wanted]


def test_a_record_has_each_decision_about_its_part_or_its_file_once(tx):
    for reason, part in (("all", None), ("mine", [1, 2]), ("mine", [0]), ("other", [2])):
        add_decision(tx, "flag", reason, "me", day(60), sha256="file 2", part=part and Part("0", part))
    add_decision(tx, "accept", "all", "me", day(60), sha256="file 2")
    add_decision(tx, "flag", "all", "me", day(61), sha256="file 2")
    assert [each["reason"] for each in between_others(tx).decisions] == ["all", "mine", "all", "all"]


def test_a_new_recipe_replaces_the_inputs_of_that_solution_alone(tx):
    for _ in range(3):
        stored(tx, flat="old")
    save.set_recipe(tx, 2, Recipe("file 2", seed=1, other_flats=("a", "b")))
    inputs = zip(*(column(tx, getattr(m.Dependency, each)) for each in ("solution_id", "input_sha256")), strict=True)
    assert list(inputs) == [(1, "old"), (3, "old"), (2, None), (2, "a"), (2, "b")]
    assert column(tx, m.Dependency.input_solution_id) == [None, None, 1, None, None]
    assert [sorted(each) for each in column(tx, m.Solution.recipe)] == [
        ["file", "flat"],
        ["file", "other_flats", "seed"],
        ["file", "flat"],
    ]


def test_a_truth_value_or_an_empty_one_is_no_input(tx):
    save.add_dependencies(tx, {"fitted": True, "lacking": (), "second": None}, product_id=1)
    save.add_dependencies(tx, {"solution": 1, "darks": (("a",), ("b",))}, product_id=1)
    assert column(tx, m.Dependency.role) == ["solution", "darks", "darks"]


def test_a_verdict_changes_only_its_own_solution(tx):
    between_others(tx)
    save.add_verdict(tx, 2, 2, Verdict("flagged", "bad"), {}, day(60))
    assert column(tx, m.Solution.status) == ["accepted", "flagged", "accepted"]
    save.reopen(tx, 2)
    assert column(tx, m.Solution.status) == ["accepted", "suspect", "accepted"]
    assert column(tx, m.Solution.starts_epoch) == [False] * 3


@pytest.mark.parametrize("change", ["supersede", "suspect", "flagged"])
@pytest.mark.parametrize(("modes", "touched"), [(None, ["touched", "current"]), ({"comb": 1}, ["current", "touched"])])
def test_a_change_marks_the_products_that_watch_its_kind_of_light(tx, change, modes, touched):
    between_others(tx, modes=modes)
    for what in ("lamps", "modes"):
        put(tx, m.Watch, product_id=put(tx, m.Product, freshness="current"), what=what, setup="b", until=day(2))
    save.supersede(tx, [stored(tx, refusal="too few lines")], day(60))
    assert column(tx, m.Product.freshness) == ["current", "current"]
    if change == "supersede":
        save.supersede(tx, [2], day(60))
    else:
        save.add_verdict(tx, 2, 2, Verdict(change, "why"), {}, day(60))
    assert column(tx, m.Product.freshness) == touched


def peaks_of(matched, **changes):
    columns = {name: getattr(matched, name)[::-1] for name in ("row", "pixel", "pixel_err", "flux", "fwhm_px", "snr")}
    return np.rec.fromarrays(list((columns | changes).values()), names=list(columns))


@pytest.mark.parametrize(
    ("peaks", "refers"),
    [
        (peaks_of(three_lines()), True),
        (peaks_of(three_lines(), flux=np.array([30, 20, 10]) * (1 + 1e-7)), True),
        (peaks_of(three_lines(), flux=np.array([30, 20, 10]) * (1 + 1e-5)), False),
        (peaks_of(three_lines(), row=np.array([1, 1, 1])), False),
        (peaks_of(three_lines())[:0], False),
        (None, False),
    ],
)
def test_packed_lines_refer_to_the_channels_peaks_only_if_they_are_those_peaks(tx, peaks, refers):
    between_others(tx, modes={"comb": 1}, peaks=peaks)
    (content,) = column(tx, m.DenseLines.content)
    assert ("flux" in content.dtype.names) != refers
    back, given = lines.load_lines(tx, 2).columns(), RESULT.lines.columns()
    assert back.pop("flux") == pytest.approx(given.pop("flux"), rel=2e-7)
    np.testing.assert_equal(back, given)


@pytest.mark.parametrize("modes", [None, {"comb": 1}])
def test_unknown_figures_come_back_as_nan_and_blends_as_they_were(tx, modes):
    given = three_lines(fwhm_px=[np.nan, 3, 3], snr=[np.inf, 6, 7], blend_m_s=[0, 1.5, 0])
    stored(tx, replace(RESULT, lines=given), modes=modes, peaks=peaks_of(given))
    np.testing.assert_equal(lines.load_lines(tx, 1).columns(), given.columns() | {"snr": [np.nan, 6, 7]})
    assert all("peak" in each.dtype.names for each in column(tx, m.DenseLines.content))


def test_conversion_counts_each_lamp_once_leaves_combs_packed_and_holds_for_later_lines(tx):
    between_others(tx, modes={"comb": 1})
    stored(tx, replace(RESULT, lines=RESULT.lines[:1]))
    assert (lines.convert_lines(tx, to_rows=False), column(tx, m.MatchedLine.number)) == (3, [])
    stored(tx)
    assert column(tx, m.DenseLines.solution_id) == [1, 2, 3, 4, 5]
    assert lines.convert_lines(tx, to_rows=True) == 4
    stored(tx)
    assert column(tx, m.DenseLines.solution_id) == [2]
    assert [lines.load_lines(tx, each).flux.sum() for each in range(1, 8)] == [3, 60, 3, 10, 60, 60, 0]


@pytest.mark.parametrize("light", [LAMP, COMB])
def test_an_attempt_may_have_no_lines(tx, light):
    solution = stored(tx, None, "no lines", settings=Settings(lines=OWN))
    lines.add_lines(tx, solution, RESULT.lines[:0], light)
    assert len(lines.load_lines(tx, solution)) == 0
