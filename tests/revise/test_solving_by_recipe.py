"""Which of the blind search, a seed, an anchor and a frame's own start a stored channel is solved from."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import SMALL, small_flux
from filed_rows import ETALON, even_peaks, new_transaction, put_arc, sha
from sqlalchemy import update

from calarchive import FileError, Settings, solver
from calarchive.history.decisions import Instructions
from calarchive.outcome import WAITING, Outcome
from calarchive.revise import solving
from calarchive.revise.solving import by_recipe, from_anchor, from_seed, from_store, method_for
from calarchive.store.schema.models import Channel, Frame

result = cache(lambda: solver.solve(small_flux(0)))
OUTCOMES = {
    "whole": Outcome(SimpleNamespace(solution=SimpleNamespace(orders_withheld=False)), None, None),
    "withheld": Outcome(SimpleNamespace(solution=SimpleNamespace(orders_withheld=True)), None, None),
    "refused": Outcome(None, "no", None),
    "seeded": Outcome(SimpleNamespace(solution=SimpleNamespace(orders_withheld=False)), None, None),
}


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


@pytest.mark.parametrize(
    ("old", "has_new_hints", "blind", "seeded", "tried", "taken", "seed"),
    [
        ({}, True, "whole", "seeded", ["blind"], "whole", None),
        ({}, True, "withheld", "seeded", ["blind", "seed"], "seeded", 1),
        ({}, True, "refused", "refused", ["blind", "seed"], "refused", 1),
        ({"status": "rejected"}, False, "whole", "seeded", ["seed"], "seeded", 1),
        ({"status": "rejected"}, False, "whole", "refused", ["seed"], None, 1),
        ({"m0": 0}, False, "whole", "refused", ["seed"], None, 1),
        ({}, False, "whole", "refused", ["seed", "blind"], "whole", None),
        ({"status": "suspect"}, False, "refused", "refused", ["seed", "blind"], "refused", 1),
    ],
)
def test_a_lamp_is_searched_blind_only_with_new_hints_or_when_the_seed_that_solved_it_fails(
    tx, monkeypatch, old, has_new_hints, blind, seeded, tried, taken, seed
):
    def solve_lamp(peaks, rows, n_rows, settings, start=None):
        calls.append(("seed" if start else "blind", list(rows), n_rows))
        return OUTCOMES[seeded if start else blind]

    calls = []
    monkeypatch.setattr(solving, "solve_lamp", solve_lamp)
    put_arc(tx, "seed", 0, result=result())
    row = put_arc(tx, "arc", 1, result=even_peaks(), recipe={"decisions": [5]}, **old)
    wanted = replace(row.recipe, decisions=((4,) if blind == "whole" else (6,)) if has_new_hints else (5,))
    outcome, recipe = by_recipe(tx, row, wanted, Settings())
    assert calls == [(each, list(range(8)), 8) for each in tried]
    assert (outcome, recipe) == (OUTCOMES.get(taken), replace(wanted, seed=seed))


@pytest.fixture
def starts(monkeypatch):
    """Give the number of rows and the start that each comb or etalon is solved with."""
    calls = []
    monkeypatch.setattr(solving, "solve_modes", lambda *given: calls.append((given[2], given[5])) or OUTCOMES["whole"])
    return calls


def test_an_own_start_that_an_old_release_did_not_keep_is_replaced_by_the_solution_that_came_of_it(tx, starts):
    own = ETALON | {"start": "own"}
    solved = put_arc(tx, "solved", 0, own, result=result())
    rejected = put_arc(tx, "rejected", 1, own, result=even_peaks(), status="rejected", reason="slipped")
    waiting = put_arc(tx, "waiting", 2, ETALON, result=even_peaks(), reason="slipped")
    outcomes = [by_recipe(tx, row, row.recipe, Settings())[0] for row in (solved, rejected, waiting)]
    assert [each.refusal for each in outcomes] == [None, "slipped", WAITING]
    ((n_rows, start),) = starts
    assert n_rows == 8
    np.testing.assert_allclose(start.wavelengths()[:, 512], SMALL.wavelengths()[:, 512], rtol=1e-6)


def test_an_anchor_of_the_same_shape_is_cut_down_to_the_channels_rows(tx, starts):
    lamp, waiting = put_arc(tx, "lamp", 0, result=result()), Outcome(None, WAITING, even_peaks(), ETALON)
    for shape in ((7, 1024), (8, 2048)):
        refused = from_anchor(tx, lamp.id, None, waiting, np.arange(7), shape, Settings())
        assert refused.refusal.startswith("its rows are not those of solution 1")
    from_anchor(tx, lamp.id, None, waiting, np.arange(2, 6), (8, 1024), Settings())
    ((n_rows, start),) = starts
    assert n_rows == 8
    np.testing.assert_allclose(start.wavelengths()[:, 512], SMALL.wavelengths()[2:6, 512], rtol=1e-6)


def test_a_start_of_which_there_is_no_copy_is_asked_for_and_a_frames_own_needs_none(tx):
    for said in (Instructions(start="/w.fits"), Instructions(start="w.fits", start_sha256=sha("gone"))):
        with pytest.raises(FileError, match="the archive has no copy of the start that was given; give --start-from"):
            method_for(tx, said)
    method = method_for(tx, Instructions(start="own", overrule_light=True))
    assert (method.start, method.overrule_light) == ("own", True)


def test_a_frame_with_a_kept_start_is_solved_from_that(tx, starts):
    row = put_arc(tx, "etalon", 0, ETALON | {"start": "own"}, result=even_peaks())
    tx.execute(update(Channel).values(start_wavelengths=(rough := np.linspace(5000, 5100, 800))))
    outcome, _ = by_recipe(tx, row, row.recipe, Settings())
    ((n_rows, start),) = starts
    assert (n_rows, start.tolist(), outcome.start_wavelengths.tolist()) == (8, rough.tolist(), rough.tolist())


def test_without_a_seed_or_without_lines_there_is_no_seeded_solution(tx):
    assert [from_seed(tx, *given, range(8), 8, Settings()) for given in ((None, even_peaks()), (1, None))] == [None] * 2


def test_a_frame_that_is_filed_again_without_its_file_keeps_what_its_header_and_profile_said(tx):
    row = put_arc(tx, "arc", 3, header={"GRATING": "A"}, profile="mine", status="rejected", reason="no lines")
    hints = {"lamp": "ThAr", "steps": [512.0]}
    tx.execute(update(Frame).values(setting_cards=["optics:POS"], profile_hints=hints, exposure_s=30.0))
    frame, ((channel, outcome, settings),) = from_store(tx, [row], [])
    assert (frame.sha256, frame.instrument, frame.profile, frame.exposure_s) == (sha("arc"), "SIM", "mine", 30)
    assert (frame.header, frame.setting_cards, frame.lamp_kind) == ({"GRATING": "A"}, ("optics:POS",), "ThAr")
    assert (channel.array.shape, outcome.refusal, settings.steps) == ((8, 1024), "no lines", (512.0,))
