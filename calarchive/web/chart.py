"""Where the points of a drift chart go. The page draws it as SVG, so that each point can be a link."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

WIDTH, HEIGHT, LEFT, BOTTOM, MARGIN = 1000, 340, 76, 44, 14


@dataclass(frozen=True)
class Chart:
    points: list[Any]
    boundaries: list[float]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    x_note: str
    radius: float
    box: tuple[int, int, int, int] = (LEFT, MARGIN, WIDTH - MARGIN, HEIGHT - BOTTOM)
    size: tuple[int, int] = (WIDTH, HEIGHT)


def drift_chart(drift: pd.DataFrame) -> Chart | None:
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
        return np.interp(value, x_range, (LEFT, WIDTH - MARGIN)).round(1)

    def y(value: Any) -> Any:
        return np.interp(value, y_range, (HEIGHT - BOTTOM, MARGIN)).round(1)

    locator = AutoDateLocator(tz="UTC")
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
        list(x((days[1:] + days[:-1])[np.diff(drift.epoch) != 0] / 2)),
        list(zip(x(times), formatter.format_ticks(times), strict=True)),
        [(y(level), f"{level:g}") for level in levels],
        formatter.get_offset(),
        4 if len(drift) < 400 else 2,
    )


def _padded(low: float, high: float) -> tuple[float, float]:
    pad = max(0.04 * (high - low), 0.01) if high > low else 1.0
    return low - pad, high + pad
