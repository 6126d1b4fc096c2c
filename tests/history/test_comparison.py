"""A doubt quotes the limit that was passed, and an arc is confirmed only by a neighbour that really is like it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import C_M_S, day

from calarchive.history.epochs import patterns
from calarchive.history.epochs.comparison import Entry, Exposures, Judgement, Series


def entry(days, shift_m_s=0.0, shape_m_s=0.0, **changes):
    """Make an arc whose pixels are 1000 m/s."""
    points = np.c_[np.arange(2.0), 8.5 + (shift_m_s + shape_m_s * np.array([-1, 1])) / C_M_S]
    return replace(Entry(0, day(days), 0, points.tobytes(), 100, 8, True, True, 1000, 30.0, 1.0, 1000.0), **changes)


@pytest.mark.parametrize(
    ("shift", "shape", "lamp", "how", "limit"),
    [
        (3990, 14990, "ThAr/a", None, None),
        (4010, 0, "ThAr/a", "shifted +4010 m/s in the mean wavelength (4.01 px)", 4000),
        (-4010, 15010, "ThAr/a", "shifted -4010 m/s in the mean wavelength (4.01 px)", 4000),
        (3990, 15010, "ThAr/a", "changed in shape by 15010 m/s rms", 15000),
        (4090, 15090, "ThAr/b", None, None),
        (0, 15110, "ThAr/b", "changed in shape by 15110 m/s rms", 15100),
    ],
)
def test_a_shift_and_a_change_of_shape_each_have_and_quote_their_own_limit(shift, shape, lamp, how, limit):
    # Together the arcs have 500 m/s of noise. A shift may be 8 times that, and a change of shape 30 times.
    series = Series([entry(0, precision_m_s=300, lamp="ThAr/a"), entry(1, shift, shape, precision_m_s=400, lamp=lamp)])
    gap = "24.0 h and another lamp" if lamp == "ThAr/b" else "24.0 h"
    said = f"{how} from the arc of 2024-01-01T00:00:00.000Z; the limit is {limit} m/s for a gap of {gap}"
    assert series.doubt(1) == (said if how else None)


@pytest.mark.parametrize(("apart_m_s", "is_suspect"), [(80, True), (90, False)])
def test_a_long_gap_confirms_no_arc_that_is_four_times_further_than_its_neighbours_are_apart(apart_m_s, is_suspect):
    series = Series([entry(0), entry(100, 340), entry(101, apart_m_s)])
    series.limits = lambda first, last: np.full(2, 100.0 if first else 1000.0)
    assert bool(series.doubt(1)) == is_suspect


def test_a_jump_is_measured_from_the_last_good_arc_and_needs_a_second_arc_to_confirm_it():
    arcs = [entry(0), entry(1, 10), entry(2, -50_000), entry(3, 9010), entry(4, 9020)]
    assert Series(arcs[:4]).judge(3).doubt.startswith("shifted +59010 m/s")
    first, second = (Series(arcs).judge(each) for each in (3, 4))
    assert (first.doubt, second) == (None, Judgement(None))
    assert first.jump.startswith("shifted +9000 m/s in the mean wavelength (9.00 px) from the arc of 2024-01-02")


@pytest.mark.parametrize(
    ("numbers", "is_suspect"),
    [
        ((100, 100, 99, 100), True),
        ((100, 100, 99, 99), False),
        ((99, 100, 99, 100), False),
        ((100, 100, 0, 100), False),
    ],
)
def test_another_m0_is_doubted_only_if_the_two_arcs_before_and_the_one_after_all_differ(numbers, is_suspect):
    assert bool(Series([entry(n, m0=each) for n, each in enumerate(numbers)]).doubt(2)) == is_suspect


@pytest.mark.parametrize(
    ("changes", "is_copy"),
    [
        ({"shift_m_s": 0.002}, True),
        ({"shift_m_s": 0.004}, False),
        ({"scatter_m_s": 30.0027}, True),
        ({"scatter_m_s": 30.0033}, False),
        ({"n_lines": 1001}, False),
    ],
)
def test_the_same_result_under_another_time_is_the_same_exposure(changes, is_copy):
    assert Exposures([entry(0), entry(1, **changes)]).original == [0, 0 if is_copy else 1]


@pytest.mark.parametrize(("between", "is_copy"), [(5, True), (6, False)])
def test_a_copy_is_known_as_far_away_as_an_arc_could_vouch_for_it(between, is_copy):
    arcs = [entry(0), *(entry(n, n) for n in range(1, between + 1)), entry(9)]
    assert (Exposures(arcs).original[-1] == 0) == is_copy


@pytest.mark.parametrize("beside", [0, 2])
@pytest.mark.parametrize(("first_m_s", "standing"), [(390, 0), (410, 1)])
def test_the_first_file_stands_for_its_exposure_unless_another_is_clearly_more_typical(beside, first_m_s, standing):
    files, other = [entry(1, first_m_s), entry(1, 100)], [entry(beside)]
    start = 0 if beside else 1
    exposures = Exposures(files + other if beside else other + files)
    assert exposures.original[start : start + 2] == [start + standing] * 2


def etalon_frames(places_px, **last):
    """Make a frame for each day, whose lines lie at these pixels. `last` changes the pattern of the last frame."""
    rows = []
    for n, place in enumerate(places_px):
        values = {"phase": place, "error_px": 0.01 + 1e-4 * n, "lines_in_row": 500}
        values |= last if n == len(places_px) - 1 else {}
        pattern = np.full((2, 2), np.array(tuple(values.values()), [(name, float) for name in values]))
        rows.append(SimpleNamespace(id=n, observed_at=day(n), exposure_s=10, pattern=pattern))
    return rows


@pytest.mark.parametrize(
    ("rows", "is_usual"),
    [
        (etalon_frames([0, 2.9]), True),
        (etalon_frames([0, 3.1]), False),
        (etalon_frames([0, -3.1]), False),
        (etalon_frames([0, 2, 4]), True),
        (etalon_frames([0, 9, 9]), True),
        (etalon_frames([0, 0, 9, 0]), True),
        (etalon_frames([0, 0, 9, 2.9]), True),
        (etalon_frames([0, np.nan]), True),
        (etalon_frames([0, 100]), False),
        (etalon_frames([0, 0], error_px=0.021), True),
        (etalon_frames([0, 0], error_px=0.023), False),
        (etalon_frames([0, 0], lines_in_row=230), True),
        (etalon_frames([0, 0], lines_in_row=225), False),
        (etalon_frames([0] * 30 + [1]), False),
        (etalon_frames([0] * 30 + [0.01]), True),
    ],
)
def test_an_etalons_pattern_is_judged_by_the_rules_for_solutions(monkeypatch, rows, is_usual):
    def shift_px(first, second):
        step = second["phase"][0, 0] - first["phase"][0, 0]
        return step if abs(step) < 50 else np.nan

    monkeypatch.setattr(patterns, "pattern_shift_px", shift_px)
    assert patterns.is_like_its_neighbours(rows[-1], rows, SimpleNamespace(stretch=lambda time: 0)) is is_usual
