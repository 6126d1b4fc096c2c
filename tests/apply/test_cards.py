"""What a frame's cards and its own wavelengths say of its arc, each limit from both sides."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import C_M_S, SMALL, small_flux

from calarchive.apply.checks.compare import laid
from calarchive.apply.checks.geometry import compare_geometry, resampled_by_flag
from calarchive.apply.checks.settings import Neighbour, compare_settings
from calarchive.apply.checks.wavelengths import compare_wavelengths, runs_backward
from calarchive.reading.fits.stated import Stated
from calarchive.reading.headers.setting_cards import SettingCards
from calarchive.solver import solve

TRUTH, PIXELS, ORDERS = SMALL.wavelengths(), np.arange(1024), list(range(100, 108))
solution = cache(lambda: solve(small_flux(0)).solution)


def numbered(wavelengths):
    found = compare_wavelengths(Stated("they", wavelengths), solution(), PIXELS, None)
    return found.result.says, found.result.detail, None if found.orders is None else found.orders.tolist()


@pytest.mark.parametrize(("km_s", "says"), [(-129, "confirms"), (131, "agrees"), (-398, "agrees")])
@pytest.mark.parametrize("unit", [1, 10, 1e4, 1e10])
def test_its_own_wavelengths_may_be_in_any_unit_and_somewhat_off(km_s, says, unit):
    detail = f"they number its rows, and lie within {abs(km_s)} km/s of the arc's"
    assert numbered(TRUTH / (1 - km_s * 1e3 / C_M_S) / unit) == (says, detail, ORDERS)


def test_wavelengths_too_far_off_or_of_other_orders_contradict():
    says, detail, _ = numbered(TRUTH * (1 + 403e3 / C_M_S))
    assert (says, detail) == ("contradicts", "they (4646 to 5041 Å) are not those of the arc's rows (4639 to 5034 Å)")
    moved = [numbered(replace(SMALL, first_row=each).wavelengths()) for each in (-3, 3, 4, 5)]
    assert [each[2] for each in moved] == [list(range(97, 105)), list(range(103, 111)), None, None]
    assert moved[2][1] == "they make its rows orders 104 to 111, not 100 to 107"
    assert "are not those of the arc's rows" in moved[3][1]


def test_rows_with_no_wavelengths_take_their_place_in_an_unbroken_run():
    def lacking(rows, order=slice(None)):
        return numbered(np.where(np.isin(range(8), rows)[:, None], np.nan, TRUTH[order]))

    assert lacking([0, 3, 7])[2] == lacking(range(2, 8))[2] == ORDERS
    assert lacking([0, 3, 7], slice(None, None, -1))[2] == ORDERS[::-1]
    assert lacking([1], [0, 1, 2, 3, 4, 5, 7, 6])[2] == [100, 0, 102, 103, 104, 105, 107, 106]
    assert lacking(range(1, 8))[2] == [100] + [0] * 7
    assert lacking(range(8)) == ("has nothing to say", "they leave these rows out", None)


def test_the_shortest_wavelength_of_each_row_numbers_it_but_confirms_nothing():
    assert numbered(TRUTH[:, :1])[::2] == ("agrees", ORDERS)
    tried = [TRUTH, TRUTH[:, ::-1], TRUTH[:, :1], TRUTH * np.nan, np.where(PIXELS > 1, np.nan, TRUTH[:, ::-1])]
    assert [runs_backward(Stated("", each), solution()) for each in tried] == [False, True, False, False, True]


@pytest.mark.parametrize(("bend_px", "resampled"), [(0.13, True), (0.17, False)])
def test_a_grid_is_even_if_it_bends_by_under_a_sixth_of_a_pixel(bend_px, resampled):
    bend = np.sin(PIXELS / 1024 * 16 * np.pi) * 2**0.5 * bend_px
    grid = TRUTH[:, :1] + (PIXELS + bend) * np.ptp(TRUTH, axis=1)[:, None] / 1023
    assert ("an even grid" in numbered(grid)[1]) == resampled


def test_rows_of_one_order_are_laid_in_turn_from_the_end_that_the_frame_starts_at():
    doubled, rows = replace(solution(), orders=np.repeat([100, 101, 102, 103], 2)), np.arange(8.0)[:, None]
    for orders, taken in (
        ([100, 100, 0, 101, 104], [0, 1, -1, 2, -1]),
        ([101, 101, 101, 100], [3, 2, -1, 1]),
        ([101], [2]),
    ):
        assert np.nan_to_num(laid(doubled, np.array(orders), rows), nan=-1).ravel().tolist() == taken


@pytest.mark.parametrize(
    ("own", "arcs", "says"),
    [
        ({}, {"CCDSUM": "1 1"}, "has nothing to say"),
        ({"CCDSUM": "1,1"}, {"CCDSUM": "1 1"}, "agrees"),
        ({"CCDSUM": "1 2"}, {"CCDSUM": "1 1"}, "contradicts"),
        ({"CCDSUM": "2"}, {"CCDSUM": "1 1"}, "agrees"),
        ({"XORGSUBF": 0}, {"XORGSUBF": 8}, "contradicts"),
        ({"DATASEC": "[5:24,3:90]"}, {"DATASEC": "[5:24,1:50]"}, "agrees"),
        ({"DATASEC": "[3:90,5:24]"}, {"DATASEC": "[1:50,24:5]"}, "contradicts"),
        ({"DATASEC": "[3:90,5:24]"}, {"DATASEC": "[1:50,5:24]"}, "agrees"),
        ({"DATASEC": "[5:25,1:50]"}, {"DATASEC": "[5:24,1:50]"}, "contradicts"),
        ({"DATASEC": "[1:20,2:21]"}, {"DATASEC": "[1:20,1:20]"}, "contradicts"),
        ({"DATASEC": "[1:21,2:50]"}, {"DATASEC": "[1:21,1:50]"}, "contradicts"),
        ({"LTV1": -1}, {}, "contradicts"),
        ({"LTV1": 1}, {}, "contradicts"),
        ({"LTM1_1": 2}, {}, "contradicts"),
        ({"LTM1_1": 0.5, "LTV1": 3}, {"LTM1_1": 0.5, "LTV1": 3}, "has nothing to say"),
    ],
)
def test_windows_and_binnings_of_rows_of_20_pixels(own, arcs, says):
    assert compare_geometry(own, (4, 20), arcs, (4, 20), False).result.says == says


def test_a_cut_or_a_flip_gives_the_arcs_pixel_and_row_for_each_of_the_frames():
    own, arcs = {"LTM1_1": -0.5, "LTV1": 9, "LTV2": -3}, {"LTM1_1": 0.5, "LTV1": 2, "LTV2": -1}
    found = compare_geometry(own, (2, 3), arcs, (4, 20), False)
    assert (found.pixels.tolist(), found.rows.tolist()) == ([9, 8, 7], [2, 3])
    turned = compare_geometry({"LTV2": -5}, (4, 3), {}, (4, 20), True)
    assert (turned.pixels.tolist(), turned.rows) == ([5, 6, 7], None)
    assert compare_geometry({}, (4, 30), {"LTV1": -5}, (4, 20), False).pixels[[0, -1]].tolist() == [-5, 24]
    assert [resampled_by_flag({"DC-FLAG": each}) for each in (-1, 0, 1, 2)] == [False, True, True, False]


def test_a_card_that_differs_is_judged_by_its_name_and_by_the_arcs_around():
    def said(name, own, arcs, *around):
        cards = [SettingCards({name: each}, "a.fits", None) for each in (own, arcs, *(each[0] for each in around))]
        others = [Neighbour(7, each, *how[1:]) for each, how in zip(cards[2:], around, strict=True)]
        return compare_settings(*cards[:2], others).says

    assert [said(name, "A", "B") for name in ("GRATING", "TILT", "XQ")] == [
        "contradicts",
        "doubts",
        "has nothing to say",
    ]
    assert [said(name, "A", "A") for name in ("GRATING", "XQ")] == ["agrees", "has nothing to say"]
    assert [said("GRATING", "A", "B", ("A", agrees, False)) for agrees in (True, False)] == [
        "has nothing to say",
        "contradicts",
    ]
    twins = [("A", False, True), ("A", True, True), ("A", False, False), ("C", False, True)]
    assert [said("XQ", "A", "B", each) == "contradicts" for each in twins] == [True, False, False, False]
