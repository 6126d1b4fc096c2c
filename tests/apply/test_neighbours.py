"""An arc's neighbours agree with it, or dispute its numbering, by rules that are tried here on hand-made rows."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive.apply.checks import neighbours
from calarchive.store.solutions.fingerprint import fingerprint_of_shift

PIXEL_M_S = 500.0


def row(number, days, shift_px=0.0, group=0, orders=(100, 101, 102), **changes):
    usual = {"status": "accepted", "exposure_s": 60, "pixel_m_s": PIXEL_M_S, "cards": f"cards of {number}"}
    usual |= {"profile": None, "header": {}, "channel_id": 1, "fwhm_px": 2.5, "orders_withheld": False, "station": None}
    fingerprint = fingerprint_of_shift(shift_px * PIXEL_M_S, group)
    return SimpleNamespace(
        id=number, observed_at=day(days), fingerprint=fingerprint, orders=np.array(orders), **usual | changes
    )


@pytest.fixture
def load(monkeypatch):
    """Load the first of the given arcs, from a setup whose second epoch starts on day 50."""

    def loaded(own, *others):
        def around(time, count, only, extra):
            rows = sorted((e for e in (own, *others) if e.status in only.statuses), key=lambda e: e.observed_at)
            return [e for e in rows if e.observed_at <= time][-count:], [e for e in rows if e.observed_at > time][
                :count
            ]

        timeline = SimpleNamespace(around=around, epoch=lambda time: 1 + (time >= day(50)))
        solution = SimpleNamespace(orders=own.orders, shape=(len(own.orders), 100))
        monkeypatch.setattr(neighbours, "Timeline", lambda *_: timeline)
        monkeypatch.setattr(neighbours, "solution_row", lambda *_: own)
        monkeypatch.setattr(neighbours, "load_solution", lambda *_: SimpleNamespace(as_presumed=lambda: solution))
        monkeypatch.setattr(neighbours, "channel_row", lambda *_: SimpleNamespace(stated_orders=None))
        monkeypatch.setattr(neighbours, "is_shipped", lambda name: name == "shipped")
        return neighbours.load_arc(None, own.id, 1, None)

    return loaded


@pytest.mark.parametrize(
    ("other", "agrees", "same_exposure"),
    [
        (row(2, 10, 0.29), True, True),
        (row(2, 10, 0.31), False, True),
        (row(2, 10, -0.31), False, True),
        (row(2, 10, 0.29, status="suspect"), True, True),
        (row(2, 11, 2.9), True, False),
        (row(2, 11, 3.1), False, False),
        (row(2, 9, -2.9), True, False),
        (row(2, 9, -3.1), False, False),
        (row(2, 11, status="suspect"), False, False),
        (row(2, 50), False, False),
        (row(2, 11, group=1), False, False),
    ],
)
def test_a_twin_agrees_within_a_third_of_a_pixel_and_a_good_arc_of_the_epoch_within_three(
    load, other, agrees, same_exposure
):
    found = {each.id: each for each in load(row(1, 10), row(3, 0, 100), other).neighbours}
    assert (found[2].agrees, found[2].same_exposure, found[2].cards) == (agrees, same_exposure, "cards of 2")
    assert (found[1].agrees, found[3].agrees) == (True, False)


def test_ten_arcs_on_either_side_are_consulted_and_no_flagged_one(load):
    others = [row(n, n, status="flagged" if n == 21 else "accepted") for n in range(1, 40) if n != 20]
    assert [each.id for each in load(row(20, 20), *others).neighbours] == [*range(11, 21), *range(22, 32)]


@pytest.mark.parametrize("changes", [{"status": "flagged"}, {"profile": "shipped"}])
def test_an_arc_that_is_out_of_the_history_or_has_a_shipped_profile_has_no_neighbours(load, changes):
    arc = load(row(1, 10, **changes), row(2, 11))
    assert arc.neighbours == []
    assert arc.cards == (None if "profile" in changes else "cards of 1")


@pytest.mark.parametrize(
    ("own", "other", "disputed"),
    [
        ((100, 101, 102), row(2, 11), False),
        ((100, 101, 102), row(2, 11, orders=(100, 101, 103)), True),
        ((100, 101, 102), row(2, 9, orders=(99, 100, 101)), True),
        ((100, 101, 102), row(2, 11, orders=(99, 100, 101), status="suspect"), False),
        ((100, 101, 102), row(2, 11, orders=(99, 100, 101, 102)), False),
        ((100, 101, 102), row(2, 11, orders=(0, 101, 102)), False),
        ((0, 101, 102), row(2, 11), False),
        ((1, 0, 0), row(2, 11, orders=(2, 3, 4)), True),
        ((2, 3, 4), row(2, 11, orders=(1, 0, 0)), True),
    ],
)
def test_only_an_accepted_arc_with_as_many_rows_and_another_known_number_disputes_the_numbering(
    load, own, other, disputed
):
    assert load(row(1, 10, orders=own), other).numbering_disputed is disputed
