"""The error that a setup's history gives, against sums done by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import C_M_S, day
from pytest import approx

from calarchive.history.drift import sky
from calarchive.history.drift.expected import Stability
from calarchive.history.drift.trends import trends
from calarchive.history.exposures import simultaneous
from calarchive.history.lamps import another_lamp, lamp_offsets
from calarchive.history.variogram import changes_over, quantile

MINUTE = 1 / 1440


def test_the_changes_over_a_gap_are_those_of_lags_within_a_factor_of_two_and_a_half():
    lags = np.array([0.39, 0.41, *[1] * 8, 2.49, 2.51])
    scaled_up = 2 * (1 / 0.41 / 2.5**0.5) ** 0.5
    assert changes_over(1, lags, np.arange(1.0, 13)) == approx(sorted([scaled_up, *range(3, 12)]))


def test_the_nearest_eight_lags_stand_in_and_short_ones_grow_as_a_random_walk():
    lags = np.arange(1, 21) + 0.1
    assert changes_over(0.01, lags, lags) == approx(lags[:8])
    assert changes_over(1000, lags, np.ones(20)) == approx(np.sort(np.sqrt(1000 / 2.5**0.5 / lags[7:])))
    assert changes_over(40 * MINUTE, np.array([MINUTE]), np.ones(1)) == approx([(4 / 2.5**0.5) ** 0.5])
    assert changes_over(0, np.array([MINUTE]), np.ones(1)) == approx([1])
    assert [quantile(np.arange(10), each) for each in (0, 0.68, 1)] == [0, 6, 9]


@pytest.mark.parametrize(
    ("exposures", "limit_s"),
    [((None, None), 0.5), ((60, None), 30.5), ((None, 60), 30.5), ((61, 20), 31), ((20, 61), 31)],
)
def test_two_exposures_are_one_if_the_longer_covers_the_others_middle(exposures, limit_s):
    def are_one(apart_s):
        times = day(0), day(apart_s / 86400)
        return simultaneous(
            *(SimpleNamespace(observed_at=t, exposure_s=e) for t, e in zip(times, exposures, strict=True))
        )

    assert [are_one(each) for each in (limit_s, -limit_s, limit_s + 0.01, -limit_s - 0.01)] == [
        True,
        True,
        False,
        False,
    ]


def test_lamps_differ_only_in_what_is_known_of_both():
    pairs = [
        ("ThAr/a", "ThAr/b"),
        ("UNe/", "ThAr/a"),
        ("ThAr/b", "ThAr/a"),
        ("ThAr/a", "ThAr/"),
        (None, "ThAr/a"),
        ("/a", None),
    ]
    assert [another_lamp(*each) for each in pairs] == [True, True, True, False, False, False]


def test_a_lamps_offset_is_the_median_step_to_it_even_through_another_lamp():
    arcs = pd.DataFrame({"lamp": list("aabbaabccd"), "drift_m_s": [0, 2, 32, 34, 14, 16, 66, 166, 168, 268.5]})
    usual = 2 / 0.6745
    offsets = lamp_offsets(arcs, "a")
    assert offsets == {"a": (0, 0), "b": approx((30, usual / 3**0.5)), "c": approx((130, usual * (4 / 3) ** 0.5))}
    assert lamp_offsets(arcs, None) == offsets
    assert lamp_offsets(arcs, "c")["a"][0] == approx(-130)
    assert lamp_offsets(arcs[1:3], "a")["b"] == approx((30, 50))


def stability(arcs, now, law=None, epoch=lambda time: 1):
    """`arcs` have a day, a shift and any other fields. `law` gives the usual error over a gap."""
    rows = []
    for number, (days, shift_m_s, *more) in enumerate(arcs):
        usual = {"precision_m_s": 1.0, "lamp": None, "exposure_s": 60, "tilt_m_s": 0} | dict(*more)
        velocity = shift_m_s + usual["tilt_m_s"] * np.array([-1, 1])
        points = np.c_[np.arange(2.0) + usual.get("order", 0), 8.5 + velocity / C_M_S].tobytes()
        rows.append(SimpleNamespace(id=number, observed_at=day(days), fingerprint=points, **usual))
    sides = [[row for row in rows if (row.observed_at > day(now)) == later] for later in (False, True)]
    made = Stability(SimpleNamespace(around=lambda *_: sides, epoch=epoch), day(now))
    made.over = law or made.over
    return made


def walk(gap_days):
    return 10 * gap_days**0.5


def test_only_good_arcs_of_one_epoch_and_lamp_are_paired_and_each_exposure_once():
    arcs = [(0, 0), (1, 10), (1, 11), (2, 20, {"precision_m_s": 1.51}), (3, 30, {"precision_m_s": 1.5})]
    arcs += [(4, 40, {"lamp": "other"}), (5, 50, {"order": 9}), (7, 70), (9, 95, {"tilt_m_s": 4})]
    made = stability(arcs, 0, epoch=lambda time: time > day(6))
    assert np.c_[made.lags, made.errors, made.shapes] == approx(
        np.array([[1, 10, 0], [3, 30, 0], [2, 20, 0], [2, np.hypot(25, 4), 4]]), abs=1e-3
    )
    assert (made.over(1), made.shape_over(1), made.shift(1, 4)) == (None, None, approx(20))


def test_the_usual_error_is_the_68th_percentile_and_never_falls_with_the_gap():
    made = stability([(n, 10 * n, {"tilt_m_s": 3 * (n % 2)}) for n in range(20)], 0)
    assert [made.over(each) for each in (0.001, 0.5, 1, 2)] == approx(
        [0.65 * np.hypot(10, 3), np.hypot(10, 3) / 2**0.5, 20, 40]
    )
    assert made.shape_over(0.1) == approx(0.65 * 3)
    assert made.shape_over(1000) == made.shape_over(19)
    nightly = stability([(n / 100 + 10 * night, 50 * n + night) for night in range(9) for n in range(2)], 0)
    assert nightly.over(0.01) == approx(50)
    assert (np.diff([nightly.over(gap) for gap in np.geomspace(0.01, 100, 30)]) >= 0).all()
    five = stability([(n, 10 * n, {"lamp": "a" if n < 3 else "b" if n < 5 else "c"}) for n in range(7)], 0)
    assert (len(five.lags), five.over(0.01), five.shape_over(1)) == (5, approx(10), approx(0, abs=1e-3))


def test_interpolation_has_the_error_of_a_random_walk_that_is_pinned_at_both_ends():
    arcs = [(0, 0), (4, 0)]
    assert stability(arcs, 1, walk).expected({0: 1}, True) == approx(10)
    assert stability(arcs, 1, walk).expected({0: 0.75, 1: 0.25}, True) == approx(75**0.5)
    assert stability(arcs, 1, lambda gap: 10 * gap).expected({0: 0.75, 1: 0.25}, True) == approx(50**0.5)
    assert stability(arcs, 1, walk).expected({5: 1}, True) is None


@pytest.mark.parametrize(
    ("weights", "usual", "chance"), [({1: 1}, 100, 0.25), ({2: 1}, 300, 0.75), ({1: 0.75, 2: 0.25}, 75, 0.1875)]
)
def test_a_step_between_the_arcs_counts_by_the_chance_that_it_lies_between_arc_and_frame(weights, usual, chance):
    made = stability([(-9, 0), (0, 0), (4, 80, {"tilt_m_s": 60}), (9, 0)], 1, walk)
    assert made.expected(weights, True) == approx((usual + chance * (100**2 - 400)) ** 0.5)
    assert made.expected(weights, False) == approx(usual**0.5)


def test_a_poor_arc_adds_how_far_it_lies_from_the_two_nearest_good_ones():
    poor = {"precision_m_s": 2.0, "tilt_m_s": 40}
    made = stability([(-9, 500), (-4, 0), (0, 0), (1, 30, poor), (17, 500)], 0.75, walk)
    own = (50**2 - 100 + 50**2 - 500) / 2
    assert made.expected({3: 1}, False) == approx((25 + own) ** 0.5)
    step = (30**2 - 100) * (0.75 * 0.25**2 + 0.25 * 0.75**2)
    assert made.expected({2: 0.25, 3: 0.75}, True) == approx((18.75 + 0.75**2 * own + step) ** 0.5)
    assert stability([(-1, 0), (0, 0), (1, 1, {"precision_m_s": 2})], 2, walk).expected({2: 1}, False) == approx(10)


def test_two_arcs_that_clearly_differ_give_an_error_and_two_that_do_not_give_none():
    def error(shift_m_s, apart=4, now=13, bracketed=False):
        arcs = [(0, 0, {"precision_m_s": 3}), (apart, shift_m_s, {"precision_m_s": 4})]
        return stability(arcs, now).expected({1: 1}, bracketed)

    assert [error(39), error(41), error(-100)] == [None, approx(61.5), approx(150)]
    assert error(100, 2 * MINUTE, 42 * MINUTE) == approx(200)
    assert error(100, 40 * MINUTE, 41 * MINUTE) == approx(50)
    assert error(10, 4, 3, bracketed=True) == approx(5)


@pytest.mark.parametrize(
    ("rows", "age_hours", "usual", "is_long"),
    [
        ([(500, 10, 5, 1)], 1, 80, False),
        ([(500, 10, 5, 4)] * 2, 1, 250, False),
        ([(-500, 10, 5, 1)] * 4, 9, 500, False),
        ([(600, 10, 5, 1.5)] * 2, 0, 200, False),
        ([(600, 10, 5, 0)] * 2, 0, 600, False),
        ([(offset, 11, 12, 1) for offset in (0, 0, 20, 40, 40)], 1, 16, True),
        ([(offset, 9, 12, 1) for offset in (0, 0, 20, 40, 40)], 1, np.hypot(16, 20), True),
        ([(offset, 50, 30, 1) for offset in (0, 20, 40)], 1, 0, False),
    ],
)
def test_earlier_offsets_give_their_scatter_beyond_noise_and_any_clear_mean(
    monkeypatch, rows, age_hours, usual, is_long
):
    """Each has an offset, an error, its noise and the age of its arc. A line is 1000 m/s wide."""
    monkeypatch.setattr(sky, "offsets_around", lambda *_: rows)
    found = sky.sky_history(None, day(0), "", age_hours, 1000)
    assert (found.usual_m_s, found.is_long) == (approx(usual), is_long)


def test_a_trend_is_a_least_squares_line_with_a_constant_for_each_epoch():
    table = pd.DataFrame({"temperature_c": [-1, 0, 1, 4, 5, 6, 7.0], "drift_m_s": [-9, -2, 11, 89, 102, 109, 0.0]})
    table = table.assign(setup="a", epoch=[1] * 3 + [2] * 4, status=["accepted"] * 6 + ["suspect"], pressure_hpa=np.nan)
    table.loc[:2, "pressure_hpa"] = [1, 3, 2]  # in too few of the rows
    (row,) = trends(table).itertuples(index=False)
    assert row == (
        "a",
        "temperature_c",
        approx(10),
        approx(1),
        approx(0.002128, rel=1e-3),
        6,
        approx(103**0.5),
        approx(2),
    )
    assert [len(trends(table[:count].assign(pressure_hpa=1))) for count in (3, 4, 5)] == [0, 0, 1]
    assert trends(table.assign(temperature_c=[0, 1, 0, 1, 0, 1, 0])).empty
    assert trends(table.assign(pressure_hpa=2 * table.temperature_c)).empty
