"""The drift and health figures draw each arc, boundary and sky offset where it belongs."""

import numpy as np
import pandas as pd
import pytest
from conftest import day
from matplotlib.dates import date2num

from calarchive import BadRequest
from calarchive.history.health.table import FIGURES
from calarchive.plots.drift import drift_figure, health_figure

SKY = pd.DataFrame(
    {"setup": ["A", "A", "B"], "observed_at": [day(0.5), day(1.5), day(2.5)], "drift_m_s": [7, None, 9]}
).assign(sky_err_m_s=2.0)


def arcs(count, breaks=(), **columns):
    """Return a table of daily arcs that drift by 10 m/s a day."""
    usual = {"setup": "A", "status": "accepted", "source": "ThAr", "epoch": 1, "drift_err_m_s": 3.0}
    usual |= {"observed_at": list(map(day, range(count))), "drift_m_s": 10.0 * np.arange(count)}
    table = pd.DataFrame(dict.fromkeys(FIGURES, np.nan) | usual | columns)
    table.attrs["breaks"] = {"A": list(map(day, breaks))}
    return table


def in_days(line):
    return (line.get_xydata() - [date2num(day(0)), 0]).tolist()


def series(axes):
    return {each.get_label(): in_days(each.lines[0]) for each in axes.containers}


def test_arcs_are_drawn_by_status_with_their_errors_and_the_sky_of_their_own_setup():
    status = ["accepted", "suspect", "flagged", "rejected", "accepted"]
    drift, temperature = drift_figure(arcs(5, status=status, temperature_c=[5, 6, 7, 8, 9], n_lines=80), SKY).axes
    assert series(drift) == {
        "accepted": [[0, 0], [4, 40]],
        "suspect": [[1, 10]],
        "flagged": [[2, 20]],
        "sky": [[0.5, 7]],
    }
    assert [each.lines[2][0].get_segments()[0][:, 1].tolist() for each in drift.containers[1::2]] == [[7, 13], [5, 9]]
    assert [in_days(each)[0][0] for each in drift.lines if each.get_label() == "rejected"] == [3]
    assert series(temperature)["accepted"] == [[0, 5], [4, 9]]
    assert not any(each.has_yerr for each in temperature.containers)
    assert [each.get_title("left") for each in (drift, temperature)] == ["A", "Temperature [°C]"]


def test_the_health_figure_has_a_panel_for_each_figure_that_a_setup_has():
    figure = health_figure(arcs(3, setup=["A", "B", "B"], n_lines=[None, 80, None]), SKY)
    assert [each.get_title("left") for each in figure.axes] == ["A", "B", "Number of lines"]
    assert [each.get_xlabel() for each in figure.axes] == ["mid-exposure [UTC]", "", "mid-exposure [UTC]"]


def test_two_sources_are_told_apart_and_an_etalons_cavity_is_drawn():
    table = arcs(4, source=["ThAr", "etalon"] * 2, cavity_m_s=[None, 1, None, 4])
    (axes,) = drift_figure(table, SKY[:0]).axes
    assert series(axes) == {"ThAr": [[0, 0], [2, 20]], "etalon": [[1, 10], [3, 30]]}
    assert len({each.lines[0].get_marker() for each in axes.containers}) == 2
    assert [in_days(each) for each in axes.lines if each.get_label() == "cavity"] == [[[1, 1], [3, 4]]]


def test_jumps_and_the_breaks_among_the_arcs_are_drawn_and_named_once():
    (axes,) = drift_figure(arcs(4, [-0.01, 0, 3, 3.01], epoch=[1, 2, 3, 4], cavity_m_s=1.0), SKY[:0]).axes
    drawn = [(each.get_xdata()[0], each.get_linestyle()) for each in axes.lines[1:]]
    assert drawn == [(day(0.5), "--"), (day(1.5), "--"), (day(0), "-"), (day(3), "-")]
    named = sorted(each.get_text() for each in axes.get_legend().texts)
    assert named == ["accepted", "declared break", "epoch boundary"]


def test_very_many_arcs_lose_their_error_bars():
    ((drawn,),) = (axes.containers for axes in drift_figure(arcs(5000), SKY[:0]).axes)
    assert (drawn.has_yerr, drawn.lines[0].get_rasterized()) == (False, True)


def test_twelve_setups_are_drawn_and_thirteen_refused():
    assert len(drift_figure(arcs(12, setup=list("abcdefghijkl")), SKY).axes) == 12
    with pytest.raises(BadRequest, match="13 setups are too many"):
        drift_figure(arcs(13, setup=list("abcdefghijklm")), SKY)
