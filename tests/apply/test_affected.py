"""A stale product is told why it is stale, and by how much its wavelengths would change."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import C_M_S, day
from pytest import approx

from calarchive.apply import affected as module
from calarchive.apply.choice import FailedRule
from calarchive.apply.staleness import StaleChannel
from calarchive.errors import BadRequest
from calarchive.store.rows import Camera, Inputs, Needs
from calarchive.store.solutions.fingerprint import fingerprint_of_shift
from calarchive.store.solutions.listing import Filter

# By solution: its day, its shift in m/s in each of two halves of the orders, and how many of its 20 orders it has.
ARCS = {
    1: (9, 0, 0, 20),
    2: (13, 40, 40, 20),
    3: (9, -70, 10, 20),
    4: (9, 5, 5, 19),
    5: (9, 5, 5, 18),
    6: (9, 15, 15, 20),
}
RAW = Needs("SIM", camera=Camera("sim", 10, 10, None, None))


def solution(number):
    _, first, second, count = ARCS[number]
    orders = np.arange(100, 100 + count)
    wavelengths = 5e5 / orders * np.exp(np.where(orders < 110, first, second) / C_M_S)
    found = SimpleNamespace(orders=orders, calibrated=orders > 0, shape=(count, 256))
    found.wavelengths = lambda: wavelengths[:, None] + np.zeros(256)
    return SimpleNamespace(as_presumed=lambda: found)


@pytest.fixture
def table(monkeypatch):
    """Return the table for one product of day 10. `changed` has what has happened to solutions since, by ID."""

    def made(used, new, needs=None, changed=None, rule=None, least=None, complete=True, profile=None):
        def row(tx, number, extra=None):
            usual = {"status": "accepted", "reason": "odd", "superseded_at": None, "anchor_id": None, "setup_id": 1}
            usual |= {"is_usable": True, "frame_id": number, "channel_id": number % 2}
            about = {"observed_at": day(ARCS[number][0]), "fingerprint": fingerprint_of_shift(ARCS[number][1], 0)}
            return SimpleNamespace(id=number, **about, **usual | (changed or {}).get(number, {}))

        def night_frame(tx, name):
            return SimpleNamespace(
                path=name, kind="dark", status="flagged" if name == "bad" else "accepted", reason="hot"
            )

        needs = needs or Needs("SIM")
        recipe = SimpleNamespace(observed_at=day(10), needs=[needs], rules={})
        product = SimpleNamespace(recipe=recipe, complete=complete, applied_at=day(20))
        vars(product).update(dict.fromkeys(("science_place", "uid", "label", "host")))
        selection = new and SimpleNamespace(inputs=new, choice=SimpleNamespace(id=new.solution, file="arc.fits"))
        store = {
            "products_in_doubt": lambda *_: [product],
            "stale_channels": lambda *_: [StaleChannel(needs, used, selection, profile)],
            "solution_row": row,
            "load_solution": lambda tx, number: solution(number),
            "load_traces": lambda tx, number: SimpleNamespace(centre=[1], half_width=[2], tilt=[number]),
            "frame_row": lambda *_: SimpleNamespace(withdrawn_at=None),
            "all_setups": lambda tx: {1: SimpleNamespace(name="SIM"), 2: SimpleNamespace(name="SIM/b")},
            "night_frame": night_frame,
            "rule_against": lambda *_: rule,
        }
        for name, function in store.items():
            monkeypatch.setattr(module, name, function)
        locations = SimpleNamespace(place_of=lambda _: None, path=str, output_of=lambda _: "out.fits")
        return module.affected_table(None, locations, Filter(), least)

    return made


@pytest.mark.parametrize(
    ("used", "new", "change_m_s"),
    [
        (Inputs(1), Inputs(2), 40),
        (Inputs(2), Inputs(1), -40),
        (Inputs(1), Inputs(3), -50),
        (Inputs(1), Inputs(1, 2), 10),
        (Inputs(1, 2), Inputs(2), 30),
        (Inputs(1), Inputs(4), 5),
        (Inputs(1), Inputs(5), np.nan),
        (Inputs(1, reference=1), Inputs(2, reference=6), 25),
        (Inputs(1, reference=6), Inputs(1, 2, 6, 1), 13.75),
        (Inputs(1, reference=1), Inputs(2), np.nan),
        (Inputs(1), Inputs(1, site=(1.0, 2.0, 3.0)), np.nan),
        (Inputs(1), Inputs(1, target=(1.0, 2.0)), np.nan),
        (Inputs(1), None, np.nan),
    ],
)
def test_the_change_is_the_rms_with_the_sign_of_the_mean_less_what_a_reference_fibre_took_out(
    table, used, new, change_m_s
):
    assert table(used, new).change_m_s[0] == approx(change_m_s, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("new", "least", "is_listed"),
    [
        (Inputs(3), 49.9, True),
        (Inputs(3), 50.1, False),
        (Inputs(1), 0, True),
        (None, 99, True),
        (Inputs(1, flats=(("a",),)), 99, True),
    ],
)
def test_a_least_change_hides_only_known_changes_of_the_wavelengths_alone(table, new, least, is_listed):
    assert len(table(Inputs(1), new, least=least)) == is_listed


@pytest.mark.parametrize("least", [-0.1, np.nan])
def test_a_least_change_cannot_be_negative(table, least):
    with pytest.raises(BadRequest, match="zero or more"):
        table(Inputs(1), Inputs(2), least=least)


@pytest.mark.parametrize(
    ("changes", "reason", "flux_changes"),
    [
        ({"solution": 3}, "another arc now serves better", False),
        ({"solution": 2}, "another arc now serves better", True),
        ({"reference": 2}, "in the reference fibre, another frame now serves better", False),
        ({"darks": (("a", "b"),)}, "the dark b has come since", True),
        ({"darks": ()}, "its dark no longer fits it", True),
        ({"biases": ("c",)}, "the bias bad is now flagged: hot", True),
        ({"flats": (("f",),)}, "the flat f has come since", True),
        ({"flat": "g"}, "its arc's flat is now another", True),
        ({"companions": (2,)}, "the arcs that were taken with its own have changed", True),
        ({"lacking": ()}, "it was made without the dark a, which has been ingested again", True),
        ({"site": (1.0, 2.0, 3.0)}, "another site has been given since", False),
        ({"target": (1.0, 2.0)}, "coordinates have been given for its object since", False),
    ],
)
def test_the_input_that_changed_is_named_and_darks_flats_and_traces_change_the_flux(
    table, changes, reason, flux_changes
):
    used = Inputs(1, darks=(("a",),), biases=("bad",), lacking=("a",))
    row = table(used, replace(used, **changes), RAW).iloc[0]
    assert (row.reason, row.flux_changes) == (reason, flux_changes)


@pytest.mark.parametrize(
    ("changed", "reason"),
    [
        ({1: {"status": "suspect"}}, "solution 1 is now suspect: odd"),
        ({2: {"status": "suspect"}}, "solution 2 is now suspect: odd"),
        ({1: {"status": "suspect", "superseded_at": day(30)}}, "solution 1 was solved again"),
        ({1: {"status": "flagged", "superseded_at": day(30)}}, "solution 1 is now flagged: odd"),
        ({1: {"anchor_id": 3}, 3: {"is_usable": False}}, "solution 1 rests on solution 3, which is no longer accepted"),
        ({1: {"anchor_id": 3}}, "another arc now serves better"),
        ({1: {"setup_id": 2}}, "solution 1 is now in the setup SIM/b"),
    ],
)
def test_what_has_happened_to_an_arc_that_was_used_is_named(table, changed, reason):
    assert table(Inputs(1, 2), Inputs(6), changed=changed).reason[0].startswith(reason)


@pytest.mark.parametrize(
    ("new", "is_boundary", "reason"),
    [
        (Inputs(2), True, "solution 1 is now ruled out"),
        (None, False, "solution 1 is now ruled out"),
        (None, True, "no arc is allowed any more"),
    ],
)
def test_a_rule_against_the_arc_is_named_unless_a_boundary_leaves_no_arc(table, new, is_boundary, reason):
    row = table(Inputs(1), new, rule=FailedRule("ruled out", is_boundary)).iloc[0]
    assert (row.reason, row.flux_changes) == (reason, False)


@pytest.mark.parametrize(
    ("state", "words"), [({"complete": False}, "did not finish"), ({"profile": "p"}, "profile p has")]
)
def test_an_unfinished_product_or_one_that_may_be_read_otherwise_has_no_known_change(table, state, words):
    row = table(Inputs(1), Inputs(2), **state).iloc[0]
    assert words in row.reason
    assert np.isnan(row.change_m_s)
