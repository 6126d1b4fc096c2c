"""A column that has its orders end to end is cut into rows, with gaps for what was dropped or is padding."""

import numpy as np
import pytest

from calarchive.reading.fits.end_to_end import as_rows, places, starts_by_padding, starts_by_wavelength

STARTS = np.array([0, 100, 200])
PIXELS = np.tile(np.arange(100), 3)
NAN = np.nan


def as_list(starts):
    return None if starts is None else starts.tolist()


@pytest.mark.parametrize(
    ("pixels", "is_used"),
    [
        (PIXELS + 7, True),
        (99 - PIXELS, True),
        (2 * PIXELS, True),
        (PIXELS + 65436, True),
        (PIXELS + 65437, False),
        (PIXELS - 1, False),
        (PIXELS + 0.25, False),
        (PIXELS + 0.75, False),
        (np.arange(300) + 7, False),
        (np.arange(300) + 7 - np.arange(300) // 100, False),
        (np.where(PIXELS == 50, 49, PIXELS) + 7, False),
        (np.where(PIXELS == 50, 48, PIXELS) + 7, False),
    ],
)
def test_a_column_of_pixels_counts_if_it_runs_one_way_and_starts_again_with_each_order(pixels, is_used):
    found = places(STARTS, 300, pixels, None)
    assert (found.pixel.tolist(), found.may_be_trimmed) == ((pixels if is_used else PIXELS).tolist(), False)


def test_orders_of_different_lengths_may_have_been_trimmed():
    found = places(np.array([0, 2, 5]), 7, None, None)
    assert (found.order.tolist(), found.pixel.tolist()) == ([0, 0, 1, 1, 1, 2, 2], [0, 1, 0, 1, 2, 0, 1])
    assert found.may_be_trimmed


def last_pixel(steps):
    return places(STARTS, 300, None, 5000 + steps.cumsum() / 8).pixel[99]


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("step", "dropped"), [(0, 0), (1.5, 0), (1.6, 1), (199, 198), (200, 0), (300, 0), (NAN, 0)])
def test_a_step_of_up_to_two_hundred_pixels_shows_dropped_rows(way, step, dropped):
    assert last_pixel(way * np.where(np.arange(300) == 50, step, 1.0)) == 99 + dropped


@pytest.mark.parametrize(("every", "step", "dropped"), [(8, 1.19, 2), (8, 1.21, 0), (8, 0.79, 0), (15, 1.4, 2)])
def test_no_rows_are_inferred_where_over_a_tenth_of_the_steps_are_uneven(every, step, dropped):
    steps = np.ones(300)
    steps[::every], steps[50] = step, 3
    assert last_pixel(steps) == 99 + dropped


@pytest.mark.parametrize(("scatter", "dropped"), [(0.045, 2), (0.055, 0)])
def test_no_rows_are_inferred_where_most_steps_are_a_twentieth_off(scatter, dropped):
    steps = np.tile([1 - scatter, 1, 1 + scatter], 100)
    steps[50] = 3
    assert last_pixel(steps) == 99 + dropped


def starts(steps):
    return as_list(starts_by_wavelength(5000 + steps.cumsum() / 8))


@pytest.mark.parametrize(("other", "is_read"), [(1.19, True), (1.26, False), (NAN, False)])
def test_steps_that_change_by_a_fifth_are_those_of_a_list_of_lines(other, is_read):
    steps = np.tile([1, other], 300)
    steps[[200, 400]] = -50
    assert starts(steps) == ([0, 200, 400] if is_read else None)


def test_a_constant_column_has_no_orders():
    assert starts(np.zeros(600)) is None


@pytest.mark.parametrize(("length", "is_read"), [(10, True), (9, False), (5, False)])
def test_no_order_is_as_short_as_nine_pixels(length, is_read):
    steps = np.ones(600 + length)
    steps[[200, 400, 600]] = -50
    assert starts(steps) == ([0, 200, 400, 600] if is_read else None)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("dispersion", "gap", "uneven", "is_read"),
    [
        (1.06, 3, 0, True),
        (0.94, 3, 0, True),
        (1.04, 3, 0, False),
        (1.06, 1.7, 0, True),
        (1.06, 1.45, 0, False),
        (1.06, 0.4, 0, True),
        (1.06, 3, 0.04, True),
        (1.06, 3, 0.06, False),
    ],
)
def test_orders_that_abut_are_known_by_an_odd_step_where_the_dispersion_changes(way, dispersion, gap, uneven, is_read):
    steps = np.repeat([1, dispersion, 1], 200)
    steps[20:180:10] += uneven
    steps[[200, 400]] = gap
    assert starts(way * steps) == ([0, 200, 400] if is_read else None)


@pytest.mark.parametrize(("orders", "pixels", "found"), [(6, 200, 6), (3, 301, 3), (2, 300, 0), (3, 199, 0)])
@pytest.mark.parametrize("end", [slice(None, 2), slice(-2, None)])
def test_padding_with_one_value_shows_the_most_orders_that_fit(orders, pixels, found, end):
    flux = np.random.default_rng(0).random((orders, pixels))
    flux[:, end] = -1
    assert as_list(starts_by_padding(flux.ravel())) == (list(range(0, flux.size, pixels)) if found else None)


@pytest.mark.parametrize(
    ("column", "rows"),
    [
        ([0.0, 0, 1, 0, 2, 3, 0, 4, 9, 9], [[NAN, NAN, 1, 0, 2], [3, 0, 4, NAN, NAN]]),
        ([0.0, 0, 9, 8, 0, 0, 7, 6, 5, 4], [[NAN, NAN, 9, 8, NAN], [NAN, 7, 6, 5, 4]]),
        ([9.0, 8, 7, 6, 5, 4, 3, 2, 1, 0], [[9, 8, 7, 6, 5], [4, 3, 2, 1, 0]]),
        ([0.0, 1, 2, 3, 4, 5, 6, 7, 8], [[0, 1, 2, 3, 4], [5, 6, 7, 8, NAN]]),
        ([1.0, 2, 3, 4, 5, 6, 0, 0], [[1, 2, 3, 4, 5], [6, NAN, NAN, NAN, NAN]]),
        ([0, 0, 1, 2, 3, 4, 5, 6, 7, 8], [[0, 0, 1, 2, 3], [4, 5, 6, 7, 8]]),
        ([7.0, 7, 7, 1, 2, 3, 8, 8, 8], [[7, 7, 7, 1, 2], [3, 8, 8, 8, NAN]]),
    ],
    ids=["both ends", "each order", "none", "short", "short and padded", "whole numbers", "mostly repeats"],
)
def test_a_value_repeated_at_an_end_of_the_column_is_padding_at_the_ends_of_each_row(column, rows):
    np.testing.assert_array_equal(as_rows(np.array(column), places(np.array([0, 5]), len(column), None, None)), rows)
