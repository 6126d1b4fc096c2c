"""An etalon frame is doubted by where its lines lie, before it has wavelengths."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import day

from calarchive.history.epochs.patterns import is_like_its_neighbours
from calarchive.solver.lamps.pattern import FIELDS


def frame(number, shift_px=0.0, spacing_px=10.0, error_px=0.01, lines=100):
    shift_px += number * 1e-5  # frames with the very same lines would be taken for one exposure
    pattern = np.array([[(-shift_px / spacing_px % 1, spacing_px, error_px, lines)] * 3] * 4, FIELDS)
    return SimpleNamespace(id=number, observed_at=day(number / 24), exposure_s=60, pattern=pattern)


def doubted(rows, stretch=lambda time: 0):
    return [row.id for row in rows if not is_like_its_neighbours(row, rows, SimpleNamespace(stretch=stretch))]


@pytest.mark.parametrize(
    ("odd", "is_doubted"),
    [
        ({"shift_px": 2.9}, False),
        ({"shift_px": 3.1}, True),
        ({"error_px": 0.012}, False),
        ({"error_px": 0.1}, True),
        ({"lines": 90}, False),
        ({"lines": 10}, True),
    ],
)
def test_one_frame_that_has_moved_or_is_poorer_than_its_neighbours_is_doubted(odd, is_doubted):
    assert doubted([frame(n, **odd if n == 3 else {}) for n in range(6)]) == [3] * is_doubted


@pytest.mark.parametrize(("shift_px", "is_alike"), [(0.11, True), (0.116, False)])
def test_in_a_long_steady_series_a_frame_may_move_by_eight_times_the_noise(shift_px, is_alike):
    """The mean of 400 lines is good to 0.01 px, and so the difference between two frames to 0.0141 px."""
    rows = [frame(n, shift_px * (n == 50), error_px=0.2) for n in range(53)]
    timeline = SimpleNamespace(stretch=lambda time: 0)
    assert [is_like_its_neighbours(each, rows, timeline) for each in rows[49:52]] == [True, is_alike, True]


def test_a_step_is_doubted_until_the_next_frame_confirms_it_or_a_break_explains_it():
    rows = [frame(n, shift_px=4 * (n >= 4)) for n in range(6)]
    assert [doubted(rows[:5]), doubted(rows), doubted(rows[:5], lambda time: time > day(3.5 / 24))] == [[4], [], []]


def test_frames_of_another_etalon_are_compared_only_with_each_other():
    rows = [frame(n, 4 * (n == 6), spacing_px=10 if n < 3 else 12) for n in range(9)]
    assert [doubted(rows[:4]), doubted(rows)] == [[3], [6]]


def test_a_frame_without_a_pattern_is_neither_doubted_nor_a_witness():
    rows = [frame(n, shift_px=4 * (n == 3)) for n in range(7)]
    rows[1].pattern, rows[4].pattern["phase"], rows[3].pattern[0] = None, np.nan, np.nan
    assert doubted(rows) == [3]
