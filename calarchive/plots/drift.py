"""Draw drift and other figures over time, with the epochs, the arcs that are not accepted and the sky's offsets."""

from datetime import datetime
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..errors import BadRequest
from ..history.health.table import FIGURES, jumps_in
from .style import BLUE, GREY, ORANGE, RED, blank, label, literal

MARKS = {"accepted": ("o", BLUE), "suspect": ("^", ORANGE), "flagged": ("X", RED)}
SOURCE_MARKS = (("o", BLUE), ("s", "#009E73"), ("D", "#CC79A7"), ("v", "black"))
SKY = "#56B4E9"
SENSORS = {name: FIGURES[name] for name in ("temperature_c", "pressure_hpa")}
MAX_SETUPS = 12
# From this many arcs on, the points are small; and from this many, they have no error bars.
MANY, MOST_BARS = 500, 5000


def drift_figure(drift: pd.DataFrame, sky: pd.DataFrame) -> Figure:
    """Draw each setup's drift, temperature and pressure, from the tables of `Archive.drift` and `sky_offsets`."""
    return _figure(drift, sky, SENSORS)


def health_figure(health: pd.DataFrame, sky: pd.DataFrame) -> Figure:
    """Draw each setup's drift and quality figures, from the tables of `Archive.health` and `sky_offsets`."""
    return _figure(health, sky, FIGURES)


def _figure(arcs: pd.DataFrame, sky: pd.DataFrame, labels: dict[str, str]) -> Figure:
    """Draw a drift panel for each setup, and below it a panel for each column in `labels` that has values."""
    groups = list(arcs.groupby("setup"))
    if len(groups) > MAX_SETUPS:
        raise BadRequest(f"{len(groups)} setups are too many for one plot; choose up to {MAX_SETUPS} with --setup")
    known = [{name: said for name, said in labels.items() if table[name].notna().any()} for _, table in groups]
    heights = [3 + 1.2 * len(each) for each in known] or [3]
    figure = Figure((10, sum(heights)), layout="constrained")
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if not groups:
        blank(panels[0].subplots(), "no solutions")
    for panel, (setup, table), own in zip(panels, groups, known, strict=False):
        column = panel.subplots(1 + len(own), sharex=True, squeeze=False, height_ratios=[2.6] + [1] * len(own))[:, 0]
        for axes, name in zip(column, ["drift_m_s", *own], strict=True):
            _arcs(axes, table, name)
            _boundaries(axes, table, arcs.attrs.get("breaks", {}).get(setup, []))
            axes.ticklabel_format(axis="y", useOffset=False)
            label(axes, "", "", own.get(name, ""))
        _beside_the_drift(column[0], table, sky[sky.setup == setup].dropna(subset="drift_m_s"))
        label(column[0], "", "drift, c·Δλ/λ [m/s]", literal(str(setup)))
        locator = AutoDateLocator(tz="UTC")
        column[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz="UTC"))
        column[-1].set_xlabel("mid-exposure [UTC]")
    return figure


def _arcs(axes: Axes, table: pd.DataFrame, name: str) -> None:
    """Plot the column `name` against time, with markers by status and by light source."""
    many = len(table) >= MANY
    for status, (marker, colour) in MARKS.items():
        for number, (source, own) in enumerate(table[table.status == status].groupby("source")):
            apart = status == "accepted" and table.source.nunique() > 1
            axes.errorbar(
                own.observed_at,
                own[name].astype(float),
                own.drift_err_m_s if name == "drift_m_s" and len(own) < MOST_BARS else None,
                fmt=SOURCE_MARKS[number % 4][0] if apart else marker,
                color=SOURCE_MARKS[number % 4][1] if apart else colour,
                ms=7 if status != "accepted" else 1.5 if many else 4,
                lw=0.8,
                label=literal(str(source)) if apart else "_" if number else status,
                rasterized=len(own) >= MOST_BARS,
            )


def _boundaries(axes: Axes, table: pd.DataFrame, breaks: list[datetime]) -> None:
    """Draw a vertical line at each epoch boundary and at each declared break."""
    time: Any  # matplotlib takes a datetime, though its types do not say so
    for number, time in enumerate(jumps_in(table, breaks)):
        axes.axvline(time, color=GREY, ls="--", lw=1, label="_" if number else "epoch boundary")
    shown = (each for each in breaks if table.observed_at.min() <= each <= table.observed_at.max())
    for number, time in enumerate(shown):
        axes.axvline(time, color="black", lw=1, label="_" if number else "declared break")


def _beside_the_drift(axes: Axes, table: pd.DataFrame, sky: pd.DataFrame) -> None:
    """Add the sky's offsets, the etalon's cavity changes, the rejected arcs and the legend to a drift panel."""
    if len(sky):
        axes.errorbar(sky.observed_at, sky.drift_m_s, sky.sky_err_m_s, fmt="*", color=SKY, ms=7, lw=0.8, label="sky")
    if "cavity_m_s" in table and table.cavity_m_s.nunique() > 1:
        axes.plot(*table[["observed_at", "cavity_m_s"]].dropna().T.to_numpy(), color=GREY, lw=1, label="cavity")
    if len(times := table.observed_at[table.status == "rejected"]):
        axes.plot(times, [0.04] * len(times), "x", color=RED, transform=axes.get_xaxis_transform(), label="rejected")
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
