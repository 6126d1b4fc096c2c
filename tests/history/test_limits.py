"""Each limit by which an arc is judged, from just within to just beyond."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import C_M_S, day
from pytest import approx

from calarchive.history.epochs.comparison import Entry, Exposures, Judgement, Series


def entry(days, shift_m_s=0.0, shape_m_s=0.0, first_key=0, **changes):
    """A pixel is 1000 m/s."""
    points = np.c_[first_key + np.arange(2.0), 8.5 + (shift_m_s + shape_m_s * np.array([-1, 1])) / C_M_S]
    return replace(Entry(0, day(days), 0, points.tobytes(), 100, 8, True, True, 1000, 30.0, 1.0, 1000.0), **changes)


def daily(shifts):
    return Series([entry(days, each) for days, each in enumerate(shifts)])


def suspects(series):
    return [n for n in range(len(series.entries)) if series.judge(n).doubt]


@pytest.mark.parametrize(
    ("steps", "wobble", "limits"),
    [
        (0, 0, [3000, 3000]),
        (2, 5000, [3000, 3000]),
        (3, 0, [3000 / 2**1.6] * 2),
        (3, 300, [2500, 1250]),
        (7, 2000, [3000, 3000]),
        (8, 2000, [12500, 6250]),
        (15, 0, [3000 / 14**1.6] * 2),
        (30, 0, [3000 / 14**1.6] * 2),
    ],
)
def test_the_limits_follow_the_history_on_either_side(steps, wobble, limits):
    history = [wobble * (n % 2) for n in range(steps + 1)]
    assert daily([*history, 0, 0]).limits(steps + 1, steps + 2) == approx(limits)
    assert daily([0, 0, *history]).limits(0, 1) == approx(limits)


def test_no_limit_is_under_the_noise_or_is_widened_by_a_break_a_lamp_or_one_jump():
    pair = [entry(0, precision_m_s=300, pixel_m_s=1), entry(1, precision_m_s=400)]
    assert Series(pair).limits(0, 1) == approx([4000, 15000])
    for change in ({"stretch": 1}, {"lamp": "other"}, {"first_key": 5}):
        history = [entry(2 + n, *[9000] * (n > 1), **change if n > 1 else {}) for n in range(5)]
        assert Series([entry(0), entry(1), *history]).limits(0, 1) == approx([3000 / 2**1.6] * 2)
    shifts = np.cumsum([0, 100, -100, 9000, 100, -100, 9000, 100, -100, 9000])
    far_apart = Series([entry(0), entry(1), *(entry(2 + n, each) for n, each in enumerate(shifts))])
    assert far_apart.limits(0, 1)[0] == approx(5 * 3 * 100 * (1 + 2 / 9))


def test_a_doubt_gives_the_size_the_limit_and_the_gap():
    def doubt(*arguments, **changes):
        return Series([entry(0, pixel_m_s=1500, lamp="ThAr/a"), entry(*arguments, pixel_m_s=500, **changes)]).doubt(1)

    arc = "from the arc of 2024-01-01T00:00:00.000Z; the limit is"
    assert doubt(2.9, -3010) == f"shifted -3010 m/s in the mean wavelength (3.01 px) {arc} 3000 m/s for a gap of 69.6 h"
    assert doubt(3, 0, 3010) == f"changed in shape by 3010 m/s rms {arc} 3000 m/s for a gap of 3 d"
    assert doubt(4, 3101, lamp="ThAr/b").endswith("3100 m/s for a gap of 4 d and another lamp")
    assert doubt(1, first_key=5).startswith("shares no order")
    assert doubt(1, red_row_first=False).startswith("oriented differently")
    assert [doubt(1, 2990, 2990), doubt(1, 3099, lamp="ThAr/b"), doubt(1, 9000, stretch=1)] == [None] * 3


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({"scatter_m_s": 65.0}, None),
        ({"scatter_m_s": 67.0}, "the scatter is 67 m/s (usually 30, limit 66)"),
        ({"scatter_m_s": 99.0, "source": "UNe"}, None),
        ({"n_lines": 455}, None),
        ({"n_lines": 454}, "only 454 lines (usually 1000, limit 455)"),
        ({"m0": 99}, "m0 is 99 in 8 rows, where the solution before has 100"),
        ({"m0": 102, "n_rows": 6}, None),
        ({"m0": 97, "n_rows": 11}, "m0 is 97 in 11 rows, where the solution before has 100"),
        ({"m0": 90, "raw": True}, None),
    ],
)
def test_an_arc_that_alone_is_worse_or_numbered_otherwise(change, doubt):
    assert Series([entry(0), entry(1), entry(2, **change), entry(3)]).doubt(2) == doubt


def test_a_high_scatter_is_excused_by_a_restless_past_or_by_a_neighbour_that_is_halfway_there():
    def last_but_one(scatters):
        return Series([entry(n, scatter_m_s=each) for n, each in enumerate(scatters)]).doubt(len(scatters) - 2)

    assert [bool(last_but_one([30, 30, 30, 90, after])) for after in (44, 45)] == [True, False]
    restless = [25, 30, 36] * 3  # 5σ is a factor of 3.86
    assert [bool(last_but_one([*restless, own, 30])) for own in (113, 118)] == [False, True]
    assert last_but_one([90] * 9 + [30] * 5 + [90, 30])  # only the last nine count
    assert not last_but_one([90] * 9 + [30] * 4 + [90, 30])


@pytest.mark.parametrize(("count", "jump"), [(4, None), (6, "shifted"), (7, "follows a long run of suspect solutions")])
def test_an_epoch_survives_six_suspects_in_a_row(count, jump):
    wild = [1e4 * (n + 2) * (-1) ** n for n in range(count)]
    end = [0] if count == 4 else [5e3, 5e3]
    series = daily([0, 0, *wild, *end])
    series.limits = lambda *_: np.array([100.0, 100.0])
    assert suspects(series) == list(range(2, 2 + count))
    assert (series.judge(2 + count).jump or "").startswith(jump or "") and bool(series.judge(2 + count).jump) == bool(
        jump
    )


def test_a_lone_arc_is_vouched_for_by_a_confirmed_one_up_to_five_away():
    for count, last_is_suspect in ((4, False), (5, True)):
        series = daily([0, 0, *(1e4 * (n + 2) for n in range(count)), 0])
        series.limits = lambda *_: np.array([100.0, 100.0])
        assert bool(series.doubt(count + 2)) == last_is_suspect


def test_a_copy_confirms_nothing_and_is_itself_doubted_if_it_differs():
    def judged(*last):
        entries = [entry(0, scatter_m_s=28), entry(1, scatter_m_s=29), *last]
        return [Exposures(entries).judge(n).doubt for n in range(2, len(entries))]

    assert (
        judged(entry(2, 9000), entry(3, 9000.01)) == judged(entry(2, 9000), entry(3, 9000, n_lines=999)) == [None] * 2
    )
    assert judged(entry(2, 9000), entry(3, 9000, n_lines=1001)) == [None] * 2
    assert all(judged(entry(2, 9000), entry(2, 9001)) + judged(entry(2, 9000), entry(3, 9000)))
    differs = "differs by 310 m/s rms from another file of the same exposure"
    assert judged(entry(2), entry(2, 290)) == judged(entry(2), entry(2, 590, precision_m_s=20)) == [None] * 2
    assert judged(entry(2), entry(2, 310)) == judged(entry(2, 310), entry(2))[::-1] == [None, differs]
    assert judged(entry(2), entry(2, 610, precision_m_s=20))[1]
    assert judged(entry(2, first_key=5), entry(2)) == ["shares no order with another file of the same exposure", None]
    assert Exposures([entry(0), entry(0, 5)]).judge(1) == Judgement(None)
