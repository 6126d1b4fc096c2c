"""An arc's rows and pixels are mapped onto a frame's, here with a toy arc whose wavelengths name order and pixel."""

from types import SimpleNamespace

import numpy as np
import pytest

from calarchive import ReadOptions
from calarchive.apply.checks import compare as module
from calarchive.apply.checks.compare import ChosenArc, compare
from calarchive.apply.checks.overlaps import Finding
from calarchive.apply.checks.result import CheckResult, verdict
from calarchive.apply.checks.settings import compare_sites
from calarchive.reading.headers.station import Station

PIXELS = 5


@pytest.fixture(autouse=True)
def no_station(monkeypatch):
    monkeypatch.setattr(module, "station_of", lambda frame: None)


def compared(
    n_rows=4, numbers=None, arc_orders=(50, 51, 52, 53), header=None, pixels=PIXELS, told=None, overlaps=False, **arc
):
    """Compare a frame with an arc whose wavelengths are 10 × order + pixel, with errors of a hundredth of that."""
    orders = np.array(arc_orders)
    solution = SimpleNamespace(
        orders=orders,
        calibrated=orders > 0,
        shape=(len(orders), PIXELS),
        red_row_first=bool(orders[orders > 0][0] < orders[orders > 0][-1]),
        wavelength=lambda row, pixel: 10.0 * orders[row] + pixel,
        uncertainties=lambda: (10.0 * orders[:, None] + np.arange(PIXELS)) / 100,
    )
    array = SimpleNamespace(shape=(n_rows, pixels), traces=None, transposed=False, mask=None)
    array.flux, array.stated_orders = np.ones(array.shape), None if numbers is None else np.array(numbers)
    usual = {"cards": None, "stated_orders": None, "fwhm_px": 3.0, "neighbours": [], "numbering_disputed": False}
    chosen = ChosenArc(solution, arc.pop("arc_header", {}), **usual | arc)
    channel = SimpleNamespace(array=array, rows=np.arange(n_rows))
    return compare(SimpleNamespace(header=header or {}), channel, None, chosen, ReadOptions(**told or {}), overlaps)


def objections(comparison):
    return [each.detail for each in comparison.evidence if each.says == "contradicts"]


@pytest.mark.parametrize(
    ("given", "orders"),
    [
        ({}, [50, 51, 52, 53]),
        ({"told": {"rows_reversed": True}}, [53, 52, 51, 50]),
        ({"numbers": [1, 2, 3, 4]}, [50, 51, 52, 53]),
        ({"numbers": [52, 53, 54, 55]}, [52, 53, 54, 55]),
        ({"numbers": [52, 53, 54, 55], "numbering_disputed": True}, [52, 53, 54, 55]),
        ({"n_rows": 2, "numbers": [53, 54]}, [53, 54]),
        ({"n_rows": 6, "numbers": range(52, 58)}, [52, 53, 54, 55, 56, 57]),
        ({"n_rows": 2, "numbers": [2, 3], "stated_orders": np.arange(1, 5)}, [51, 52]),
        ({"n_rows": 2, "numbers": [2, 3], "stated_orders": np.arange(1, 5), "orders_withheld": True}, [51, 52]),
        ({"numbers": [52, 53, 54, 55], "orders_withheld": True}, [50, 51, 52, 53]),
        ({"n_rows": 2, "told": {"first_order": 53}}, [53, 54]),
        ({"n_rows": 2, "told": {"first_order": 53, "rows_reversed": True}}, [53, 52]),
        ({"n_rows": 2, "told": {"first_order": 52}, "arc_orders": (53, 52, 51, 0)}, [52, 51]),
        ({"n_rows": 2, "told": {"first_order": 52}, "numbers": [52, 53]}, [52, 53]),
        ({"told": {"first_order": 2}, "arc_orders": (4, 3, 2, 1)}, [2, 1, 0, 0]),
        ({"n_rows": 2, "header": {"LTV2": -1}}, [51, 52]),
        ({"n_rows": 6, "header": {"LTV2": 1}}, [0, 50, 51, 52, 53, 0]),
    ],
)
def test_each_row_gets_its_order_and_that_orders_wavelengths(given, orders):
    found, known = compared(**given), given.get("arc_orders", range(50, 54))
    assert (objections(found), found.orders.tolist()) == ([], orders)
    truth = np.array([10.0 * each if each and each in known else np.nan for each in orders])[:, None] + range(PIXELS)
    np.testing.assert_allclose(found.wavelengths, truth)
    np.testing.assert_allclose(found.errors(), truth / 100)


@pytest.mark.parametrize(
    ("given", "pixels"),
    [
        ({"told": {"mirrored": True}}, [4, 3, 2, 1, 0]),
        ({"header": {"LTM1_1": -1, "LTV1": 6}}, [4, 3, 2, 1, 0]),
        ({"header": {"LTM1_1": -1, "LTV1": 6}, "told": {"mirrored": True}}, [4, 3, 2, 1, 0]),
        ({"header": {"LTV1": -2}, "pixels": 3}, [2, 3, 4]),
        ({"header": {"LTV1": 1}, "pixels": 7}, [-1, 0, 1, 2, 3, 4, 5]),
    ],
)
def test_a_mirrored_or_cut_frame_gets_the_arcs_pixels_and_the_error_of_the_nearest(given, pixels):
    found = compared(**given)
    assert found.wavelengths[0] - 500 == pytest.approx(pixels)
    assert 100 * found.errors()[0] - 500 == pytest.approx(np.clip(pixels, 0, 4))


@pytest.mark.parametrize(
    ("given", "objection"),
    [
        ({"pixels": 6}, "its rows have 6 pixels, but the arc's have 5"),
        ({"n_rows": 3}, "it has 3 rows and the arc 4, and its header does not number them"),
        ({"numbering_disputed": True}, "this setup's arcs of 4 rows do not all start at the same order"),
        ({"numbers": [53, 54, 55, 56]}, "it holds orders 53 to 56, and the arc 50 to 53"),
        ({"numbers": [2, 3, 4, 5]}, "it holds orders 2 to 5, and the arc 50 to 53"),
        ({"told": {"first_order": 54}}, "it holds orders 54 to 57, and the arc 50 to 53"),
        ({"told": {"first_order": 50}, "orders_withheld": True}, "the arc's order numbers are not known"),
        (
            {"told": {"first_order": 50}, "arc_orders": (50, 51, 53, 54)},
            "the arc's rows are not consecutive orders, so --first-order cannot number the frame's",
        ),
        (
            {"told": {"first_order": 50}, "numbers": [51, 52, 53, 54]},
            "--first-order is 50, but the header's wavelengths make it 51",
        ),
        ({"header": {"DC-FLAG": 0}}, "DC-FLAG says that its flux was resampled, and the arc's was not"),
        ({"header": {"DC-FLAG": 1}, "arc_header": {"DC-FLAG": 1}}, None),
    ],
)
def test_a_frame_that_cannot_be_the_arcs_is_told_why(given, objection):
    assert objections(compared(**given)) == ([objection] if objection else [])


def test_other_orders_are_named_before_the_other_number_of_rows():
    assert objections(compared(3, [60, 61, 62])) == [
        "it holds orders 60 to 62, and the arc 50 to 53",
        "it has 3 rows and the arc 4, and its header does not number them",
    ]


@pytest.mark.parametrize(
    ("finding", "told", "says", "words", "cure"),
    [
        (Finding(None), {}, "has nothing to say", "do not overlap", ""),
        (Finding(4.4), {}, "has nothing to say", "too few lines show in its overlaps (4.4 σ)", ""),
        (Finding(4.5), {}, "confirms", "orders at 4.5 σ", ""),
        (Finding(5, "mirrored", 9), {}, "contradicts", "9.0 σ if it is mirrored", "if it is, give --mirrored"),
        (Finding(5, "mirrored", 9), {"mirrored": True}, "contradicts", "at 5.0 σ as it is", "leave out --mirrored"),
        (Finding(0, "reversed", 9), {"mirrored": True}, "contradicts", "reverse", "if they are, give --rows-reversed"),
    ],
)
def test_what_the_overlaps_show_is_put_into_words(monkeypatch, finding, told, says, words, cure):
    monkeypatch.setattr(module, "examine_overlaps", lambda *_: finding)
    result = compared(told=told, overlaps=True).evidence[-1]
    assert (result.witness, result.says, result.cure) == ("overlaps", says, cure)
    assert words in result.detail
    assert "overlaps" not in [each.witness for each in compared(told=told).evidence]


@pytest.mark.parametrize(
    ("said", "fit"),
    [
        (["confirms", "shows a shift", "contradicts"], "contradicted"),
        (["confirms", "shows a shift"], "shifted"),
        (["doubts", "confirms", "shows a small shift"], "confirmed"),
        (["agrees", "doubts", "shows a small shift"], "not checked"),
    ],
)
def test_the_gravest_result_is_the_verdict(said, fit):
    assert verdict(CheckResult("sky", each, "") for each in said) == fit


@pytest.mark.parametrize(
    ("site", "position", "says"),
    [
        ({"SITE": "paranal"}, None, "contradicts"),
        ({"SITE": "paranal"}, [30.0, 70.0], None),
        ({"SITE": "lasilla"}, [40.0, 70.0], "doubts"),
        ({}, [40.0, 70.0], "doubts"),
        ({}, None, None),
    ],
)
def test_another_site_by_name_contradicts_and_by_coordinates_alone_is_doubted(site, position, says):
    own = Station({"SITE": "lasilla"}, {}, [30.0, 70.0])
    result = compare_sites(own, Station(site, {}, position))
    assert (result and result.says) == says
    assert compare_sites(own, None) is compare_sites(None, own) is None
    if says == "contradicts":
        assert result.detail == "SITE is lasilla, and the arc's paranal"
