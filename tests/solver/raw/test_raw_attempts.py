"""These tests give a raw arc to a solver whose answers are made up, and check which attempts are made and kept."""

from dataclasses import fields, replace

import numpy as np
import pytest

from calarchive.solver import Peaks
from calarchive.solver.detector.image import Image
from calarchive.solver.extraction.rows import Rows
from calarchive.solver.model.result import Check, MatchedLines, Result, SolveError
from calarchive.solver.model.solution import Solution
from calarchive.solver.model.traces import Traces
from calarchive.solver.raw import Extracted, _fits_as_well, _only_orders, solve_raw
from calarchive.solver.tracing.appearance import Appearance
from calarchive.solver.tracing.curves import TERMS, Curves
from calarchive.solver.tracing.orders import Orders
from calarchive.solver.tracing.spots import Spots

SHAPE = 160, 320
HEIGHTS = 20.0 + 30 * np.arange(5)
SPOTS = Appearance("spots")


def arc(heights=HEIGHTS, high=3.0):
    """Return an arc with twelve lines in each order."""
    light = np.random.default_rng(0).normal(100, 1, SHAPE)
    for y, columns in zip(
        heights, 12 + 26 * np.arange(12) + np.random.default_rng(1).uniform(0, 9, (5, 12)), strict=False
    ):
        along = np.exp2(-((2 * (np.arange(320)[:, None] - columns) / 3) ** 2)).sum(axis=1)
        light += 1000 * np.outer(np.exp2(-((2 * (np.arange(160) - y) / high) ** 2)), along)
    return Image.of(light, unlit=True)


def traces(heights=HEIGHTS, slope=0.0):
    centre = np.pad(np.c_[heights, slope * np.ones(len(heights))], ((0, 0), (0, 5)))
    return Traces(1, SHAPE, centre, np.ones(len(heights)), np.zeros((len(heights), 3)), (0, 160, 0, 320))


def result(orders, uncalibrated=(), sigma=30.0):
    ranges = np.tile([0.0, 319], (len(orders), 1))
    ranges[list(uncalibrated)] = np.nan
    solution = Solution((len(orders), 320), np.array(orders), ranges, ())
    lines = MatchedLines(*[np.arange(len(orders))] * len(fields(MatchedLines)))
    peaks = Peaks.from_table(np.arange(len(orders)), np.ones(len(orders)), shape=solution.shape)
    return Result(solution, lines, (Check("significance_sigma", sigma, 20, True),), peaks, 1.0)


def refusal(attempt=None):
    return SolveError("quality", "", "", attempt=attempt)


def solved(frame, *answers, looks=SPOTS, flat=None):
    """Return what is made of a frame if the solver gives these answers in turn. It must be asked for them all."""
    left = list(answers)

    def solver(_):
        if isinstance(answer := left.pop(0), SolveError):
            raise answer
        return answer

    made = solve_raw(frame, looks, flat, solver)
    assert not left
    return made


def test_an_arc_that_is_solved_on_its_flat_s_orders_is_solved_once():
    made = solved(arc(HEIGHTS[:4]), result(range(505, 500, -1)), flat=traces())
    assert made.traces.centre[:, 0] == pytest.approx(HEIGHTS, abs=0.05)


@pytest.mark.parametrize(("second_is_refused", "rows"), [(False, 5), (True, 4)])
def test_a_solution_is_kept_if_the_one_with_the_missing_order_is_refused(second_is_refused, rows):
    second = refusal() if second_is_refused else result(range(505, 500, -1))
    made = solved(arc(np.delete(HEIGHTS, 2)), result([505, 504, 502, 501]), second)
    assert len(made.traces) == len(made.rows.flux) == len(made.answer.solution.orders) == rows


@pytest.mark.parametrize(("off", "tries"), [(0.5, 1), (-0.9, 2)])
def test_an_arc_is_solved_again_if_an_uncalibrated_order_moves_by_seven_tenths_of_a_pixel(off, tries):
    flat = traces(HEIGHTS + off * (HEIGHTS == 80))
    made = solved(arc(np.delete(HEIGHTS, 2)), *[result(range(505, 500, -1), [2])] * tries, flat=flat)
    assert made.traces.centre[2, 0] == pytest.approx(80 + off * (tries == 1), abs=0.1)


def test_a_refusal_without_a_significance_numbers_no_rows():
    refused = refusal(result([505, 504, 502, 501], sigma=None))
    assert solved(arc(np.delete(HEIGHTS, 2)), refused).answer is refused


@pytest.mark.parametrize("is_solved", [True, False])
def test_spots_that_are_long_along_the_orders_are_traced_that_way_only_if_that_solves_them(is_solved):
    made = solved(arc(), result(range(505, 500, -1)) if is_solved else refusal(), looks=replace(SPOTS, axis=2))
    assert (made and made.traces.axis) == (1 if is_solved else None)


def test_the_refusal_of_a_slit_s_arc_is_kept_if_it_has_no_orders_the_other_way():
    refused = refusal()
    assert solved(arc(high=7), refused, looks=Appearance("spots", (7, 3), 1)).answer is refused


@pytest.mark.parametrize(
    ("slope", "count", "fits"), [(0, 10, True), (0.06, 10, True), (0.15, 10, False), (0.6, 7, True)]
)
def test_a_flat_is_set_aside_only_if_the_arc_has_curves_of_its_own_that_fit_better(slope, count, fits):
    y = np.repeat(HEIGHTS, count)
    spots = Spots(np.random.default_rng(0).uniform(0, 319, len(y)), y, np.full(len(y), 50.0))
    led = Orders(1, Curves(SHAPE, slope * np.eye(len(TERMS))[0], 0.5), HEIGHTS, spots, 3)
    assert _fits_as_well(led, spots, SHAPE, SPOTS) is fits


@pytest.mark.parametrize("withheld", [False, True])
def test_rows_that_are_no_order_or_lie_beyond_the_calibrated_ones_are_dropped(withheld):
    answer, numbers = result([7, 6, 5, 0, 4, 3, 1, 8], [0, 2, 3, 7]), np.arange(8.0)
    rows = Rows(*[numbers[:, None]] * 3)
    made = _only_orders(Extracted(traces(10 + numbers), rows, answer.without_orders() if withheld else answer))
    assert made.answer.solution.as_presumed().orders.tolist() == [6, 5, 4, 3, 1]
    assert (made.traces.centre[:, 0] - 10).tolist() == made.rows.flux[:, 0].tolist() == [1, 2, 4, 5, 6]
    assert made.answer.lines.pixel.tolist() == [1, 2, 4, 5, 6] and made.answer.lines.row.tolist() == [0, 1, 2, 3, 4]


def test_an_order_has_no_wavelengths_where_it_is_off_the_chip():
    given = traces(np.array([-50.0, -0.5, 80, 159.5]), slope=20)
    made = _only_orders(Extracted(given, Rows(*np.zeros((3, 4, 320))), result([9, 8, 7, 6])))
    assert made.answer.solution.pixel_range.tolist() == [[160, 319], [0, 319], [0, 159]]


def test_a_flat_is_kept_if_the_arc_s_spots_scatter_about_their_own_curves_as_much():
    y = np.repeat(HEIGHTS, 60) + np.tile([-0.15, 0.15], 150)
    spots = Spots(np.repeat(np.random.default_rng(0).uniform(0, 319, 150), 2), y, np.full(300, 50.0))
    assert _fits_as_well(Orders(1, Curves(SHAPE, np.zeros(len(TERMS)), 0.5), HEIGHTS, spots, 3), spots, SHAPE, SPOTS)


def test_the_orders_of_an_unevenly_lit_slit_are_traced_through_its_middle():
    off = np.arange(160)[:, None] - HEIGHTS
    light = np.where(abs(off) <= 5, 1 + 0.04 * off, 0) @ (arc().data[20::30] - 100)
    frame = Image.of(light + np.random.default_rng(2).normal(100, 1, SHAPE), unlit=True)
    made = solved(frame, refusal(), looks=Appearance("spots", (11, 3), 1))
    assert made.traces.centre[:, 0] == pytest.approx(HEIGHTS, abs=0.1)
