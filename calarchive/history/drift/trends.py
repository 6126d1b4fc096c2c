"""Fit the drift against the temperature and the pressure."""

import numpy as np
import pandas as pd

from ...store.rows import ACCEPTED

SENSORS = ("temperature_c", "pressure_hpa")


def trends(drift: pd.DataFrame) -> pd.DataFrame:
    """Fit the drift of the accepted solutions against the sensors, and return a row for each setup and sensor.

    `drift` is a table from `drift_table`. The sensors are fitted together, with a constant for each epoch. A setup with
    too few readings has no rows.
    """
    rows = []
    for setup, table in drift[(drift.status == ACCEPTED) & drift.drift_m_s.notna()].groupby("setup"):
        sensors = [name for name in SENSORS if table[name].nunique() > 2 and table[name].notna().mean() > 0.5]
        table = table.dropna(subset=sensors)
        values = table[[*sensors, "drift_m_s"]]
        values = (values - values.groupby(table.epoch).transform("mean")).to_numpy()
        design, drifts = values[:, :-1], values[:, -1]
        freedom = len(table) - table.epoch.nunique() - len(sensors)
        if not sensors or freedom < 2 or np.linalg.matrix_rank(design) < len(sensors):
            continue
        slopes = np.linalg.lstsq(design, drifts)[0]
        left = np.sqrt(((drifts - design @ slopes) ** 2).sum() / freedom)
        errors = left * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
        spread = np.sqrt((drifts**2).sum() / (freedom + len(sensors)))
        chances = _p_values(slopes, errors, freedom)
        rows += [(setup, *fit, len(table), spread, left) for fit in zip(sensors, slopes, errors, chances, strict=True)]
    names = [
        "setup",
        "sensor",
        "slope_m_s_per_unit",
        "slope_err_m_s_per_unit",
        "p_value",
        "n_solutions",
        "rms_m_s",
        "rms_left_m_s",
    ]
    return pd.DataFrame(rows, columns=names)


def _p_values(slopes: np.ndarray, errors: np.ndarray, freedom: int) -> np.ndarray:
    """Return each slope's two-sided p-value, by Student's t with `freedom` degrees of freedom.

    From a handful of arcs, a slope of several times its error is common by chance.
    """
    from scipy.special import stdtr

    return 2 * stdtr(freedom, -abs(slopes) / np.maximum(errors, 1e-30))
