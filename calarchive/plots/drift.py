"""Drift over time, with the epochs, the frames that are not accepted, the sky's offsets and the telemetry."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, FigureBase

from ..errors import BadRequest
from .style import BLUE, GREY, ORANGE, RED, blank, label, literal

MARKS = {"accepted": ("o", BLUE), "suspect": ("^", ORANGE), "flagged": ("X", RED)}
SOURCE_MARKS = (("o", BLUE), ("s", "#009E73"), ("D", "#CC79A7"), ("v", "black"))
SKY = "#56B4E9"
SENSORS = {"temperature_c": "temp. [°C]", "pressure_hpa": "pressure [hPa]"}
MAX_SETUPS = 12


def drift_figure(drift: pd.DataFrame, sky: pd.DataFrame) -> Figure:
    groups = list(drift.groupby("setup"))
    if len(groups) > MAX_SETUPS:
        raise BadRequest(f"{len(groups)} setups are too many for one plot; choose up to {MAX_SETUPS} with --setup")
    heights = [3 + 1.1 * len(_sensors(table)) for _, table in groups] or [3]
    figure = Figure((10, sum(heights)), layout="constrained")
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if not groups:
        blank(panels[0].subplots(), "no solutions")
    for panel, (setup, table) in zip(panels, groups, strict=False):
        _setup(panel, str(setup), table, sky[sky.setup == setup].dropna(subset="drift_m_s"))
    return figure


def _sensors(table: pd.DataFrame) -> list[str]:
    return [name for name in SENSORS if name in table and table[name].notna().any()]


def _setup(panel: FigureBase, setup: str, table: pd.DataFrame, sky: pd.DataFrame) -> None:
    sensors, time, size = _sensors(table), table.observed_at, 4 if len(table) < 500 else 1.5
    column: list[Axes] = list(
        panel.subplots(1 + len(sensors), sharex=True, squeeze=False, height_ratios=[2.6] + [1] * len(sensors))[:, 0]
    )
    for status, (marker, colour) in MARKS.items():
        for number, (source, own) in enumerate(table[table.status == status].groupby("source")):
            apart = status == "accepted" and table.source.nunique() > 1
            shown = size if status == "accepted" else 7
            column[0].errorbar(
                own.observed_at,
                own.drift_m_s,
                own.drift_err_m_s,
                fmt=SOURCE_MARKS[number % 4][0] if apart else marker,
                color=SOURCE_MARKS[number % 4][1] if apart else colour,
                ms=shown,
                lw=0.8,
                label=literal(str(source)) if apart else "_" if number else status,
            )
    if len(sky):
        column[0].errorbar(
            sky.observed_at, sky.drift_m_s, sky.sky_err_m_s, fmt="*", color=SKY, ms=size + 3, lw=0.8, label="sky"
        )
    if "cavity_m_s" in table and table.cavity_m_s.nunique() > 1:
        column[0].plot(*table[["observed_at", "cavity_m_s"]].dropna().T.to_numpy(), color=GREY, lw=1, label="cavity")
    most = table[table.source == table.source.mode()[0]]
    for number, index in enumerate(most.index[1:][most.epoch.diff().iloc[1:] != 0]):
        middle = time[index] - most.observed_at.diff()[index] / 2
        for axes in column:
            axes.axvline(middle, color=GREY, ls="--", lw=1, label="_" if number else "epoch boundary")
    column[0].legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
    label(column[0], "", "drift, c·Δλ/λ [m/s]", literal(setup))
    for axes, name in zip(column[1:], sensors, strict=True):
        axes.plot(time, table[name], "o", color="0.3", ms=size * 0.8)
        label(axes, "", SENSORS[name])
    locator = AutoDateLocator(tz="UTC")
    column[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz="UTC"))
    column[-1].set_xlabel("mid-exposure [UTC]")
