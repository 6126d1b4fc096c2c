"""Raw arcs are joined only if they were taken together and agree, and the gaps that they leave are named."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive import Rules
from calarchive.apply.raw import companions
from calarchive.apply.raw.companions import JoinedArcs, companions_of

PIXELS = np.arange(100.0)


@pytest.mark.parametrize(
    ("minutes", "rules", "break_at", "found"),
    [
        ([-11, -10, 9, 11], {}, 99, (9, -10)),
        ([-9, 10], {}, 99, (-9, 10)),
        ([-5, -4, -3, -2, -1], {}, 99, (-1, -2, -3, -4)),
        ([-4, -2, 1, 3, 5], {}, 99, (1, -2, 3, -4)),
        ([-2, 5, 6], {"before": True}, 99, (-2, 5)),
        ([-2, 1, 3], {}, 3, (1, -2)),
    ],
)
def test_companions_are_the_nearest_four_within_ten_minutes_and_the_epoch(monkeypatch, minutes, rules, break_at, found):
    rows = {n: SimpleNamespace(id=n, setup_id=1, observed_at=day(n / 1440)) for n in sorted([0, *minutes])}

    def around(time, count, only):
        within = [each for each in rows.values() if only.since <= each.observed_at <= only.until]
        return [e for e in within if e.id <= 0][-count:], [e for e in within if e.id > 0][:count]

    timeline = SimpleNamespace(around=around, epoch=lambda time: time >= day(break_at / 1440))
    monkeypatch.setattr(companions, "Timeline", lambda *_: timeline)
    monkeypatch.setattr(companions, "with_policy", lambda _, own: own)
    assert companions_of(None, rows[0], day(5 / 1440), Rules(**rules)) == found


def arc(along_px=0.0, across_px=0.0):
    """Make the solution and the traces of two orders, whose pixels are 0.5 Å."""
    wavelengths = np.array([[6000.0], [5900.0]]) + 0.5 * (PIXELS + along_px)
    solution = SimpleNamespace(orders=np.array([50, 51]), red_row_first=True, wavelengths=lambda: wavelengths)
    solution.uncertainties = lambda: np.full((2, 100), 0.25)
    across = np.array([[10.0], [30.0]]) + across_px + 0 * PIXELS
    return solution, SimpleNamespace(axis=1, shape=(40, 100), cut=None, on_chip=lambda: across)


@pytest.mark.parametrize(
    ("along_px", "across_px", "is_joined"),
    [(0.09, 0.49, True), (-0.11, 0, False), (0.11, 0, False), (0, -0.51, False), (0, 0.51, False), (np.nan, 0, False)],
)
def test_arcs_are_joined_within_a_tenth_of_a_pixel_along_and_half_a_pixel_across(
    monkeypatch, along_px, across_px, is_joined
):
    monkeypatch.setattr(companions, "_loaded", lambda _, number: arc(along_px, across_px) if number == 2 else arc())
    monkeypatch.setattr(JoinedArcs, "_with", lambda *_: "joined")
    assert (JoinedArcs.load(None, 1, [2]) == "joined") is is_joined


def test_a_companion_fills_in_wavelengths_on_the_arcs_scale_where_its_trace_is_within_a_pixel():
    (solution, traces), other = arc(), arc(across_px=np.array([[0.99], [1.01]]))
    joined, truth = JoinedArcs(traces, solution.orders, [other]), solution.wavelengths() * 1.001
    partial = np.where(PIXELS < 60, truth, np.nan)
    np.testing.assert_allclose(joined.filled(partial), [truth[0], partial[1]])
    np.testing.assert_allclose(joined.filled(0 * partial + 2, errors=True)[:, [0, 99]], [[2, 0.25], [2, np.nan]])


@pytest.mark.parametrize(
    ("lacking", "next_start", "gap"),
    [(5, 5200, None), (6, 5200, "5093 to 5200"), (6, 5094, None), (6, 5094.1, "5093 to 5094")],
)
def test_a_gap_is_named_if_it_is_over_an_angstrom_and_an_order_lacks_over_a_twentieth(lacking, next_start, gap):
    wavelengths = np.array([next_start + PIXELS, np.where(100 - lacking > PIXELS, 5000 + PIXELS, np.nan)])
    notes = JoinedArcs(arc()[1], np.array([50, 51])).gaps(wavelengths)
    assert [each.partition("nothing from ")[2] for each in notes] == ([f"{gap} Å"] if gap else [])


@pytest.mark.parametrize(
    ("orders", "said"),
    [
        ([1, 2, 2, 3, 4], "its arc has 5 rows for 4 orders"),
        ([0, 1, 2, 3, 3, 4, 0], "its arc has 5 rows for 4 orders"),
        ([1, 2, 2, 3, 3, 4], None),
        ([1, 1, 2], None),
    ],
)
def test_an_inner_order_with_more_rows_than_another_was_traced_twice(orders, said):
    assert [each.partition(",")[0] for each in JoinedArcs(None, np.array(orders)).warnings()] == (
        [said] if said else []
    )
