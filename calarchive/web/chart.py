"""Where the points of a drift chart go. The page draws it as SVG, so that each point can be a link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from ..times import iso

# A chart is drawn twice, so that its labels have their true size both on a desk and in a hand.
WIDTHS = {"wide": 1000, "narrow": 360}
HEIGHT, LEFT, BOTTOM, MARGIN = 340, 62, 44, 14
# About how wide a band is that zooms in when it is clicked, and a label of time.
BAND_PX, LABEL_PX = 70, 62


@dataclass(frozen=True)
class Chart:
    points: list[Any]
    boundaries: list[float]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    x_note: str
    radius: float
    box: tuple[int, int, int, int]
    size: tuple[int, int]
    bands: list[tuple[float, float, str, str]]
    """Left, width, and the times of the first and the last point in it."""
    sources: list[str]


def drift_chart(drift: pd.DataFrame, width: int) -> Chart | None:
    drift = drift.dropna(subset="drift_m_s")
    if drift.empty:
        return None
    days, values, errors = (
        date2num(drift.observed_at.dt.tz_localize(None).to_numpy()),
        drift.drift_m_s,
        drift.drift_err_m_s,
    )
    x_range, y_range = _padded(days.min(), days.max()), _padded((values - errors).min(), (values + errors).max())

    def x(value: Any) -> Any:
        return np.interp(value, x_range, (LEFT, width - MARGIN)).round(1)

    def y(value: Any) -> Any:
        return np.interp(value, y_range, (HEIGHT - BOTTOM, MARGIN)).round(1)

    locator = AutoDateLocator(tz="UTC", minticks=2, maxticks=max(width // LABEL_PX, 5))
    formatter = ConciseDateFormatter(locator, tz="UTC")
    times = [
        each
        for each in locator.tick_values(*pd.to_datetime(x_range, unit="D", utc=True))
        if x_range[0] <= each <= x_range[1]
    ]
    levels = [each for each in MaxNLocator(6).tick_values(*y_range) if y_range[0] <= each <= y_range[1]]
    points = drift.assign(x=x(days), y=y(values), low=y(values - errors), high=y(values + errors))
    return Chart(
        list(points.sort_values("status", kind="stable").itertuples()),  # the accepted first, so the others lie on top
        list(
            x(
                (days[1:] + days[:-1])[
                    (np.diff(drift.epoch) != 0) & (drift.source.to_numpy()[1:] == drift.source.to_numpy()[:-1])
                ]
                / 2
            )
        ),
        list(zip(x(times), formatter.format_ticks(times), strict=True)),
        [(y(level), f"{level:g}") for level in levels],
        formatter.get_offset(),
        4 if len(drift) < 400 else 2,
        (LEFT, MARGIN, width - MARGIN, HEIGHT - BOTTOM),
        (width, HEIGHT),
        _bands(points, width),
        sorted(drift.source.dropna().unique()),
    )


def _bands(points: pd.DataFrame, width: int) -> list[tuple[float, float, str, str]]:
    """Each zooms to its own points, so a clump of nights fills the chart at one click."""
    edges, second = np.linspace(LEFT, width - MARGIN, width // BAND_PX + 1), pd.Timedelta(seconds=1)
    groups = points.observed_at.groupby(np.searchsorted(edges, points.x) - 1)
    return [
        (round(edges[n], 1), round(edges[1] - edges[0], 1), iso(times.min())[:19], iso(times.max() + second)[:19])
        for n, times in groups
        if 1 < len(times) < len(points)
    ]


def _padded(low: float, high: float) -> tuple[float, float]:
    pad = max(0.04 * (high - low), 0.01) if high > low else 1.0
    return low - pad, high + pad
