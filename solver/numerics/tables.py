"""Piecewise linear functions, stored as tables of two rows: positions and values. None is zero everywhere."""

import numpy as np


def looked_up(table: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    """Interpolate a table linearly at `places`. The end values hold beyond its ends, and None gives zeros."""
    return np.zeros(np.shape(places)) if table is None else np.interp(places, *table)


def added(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """Return the table of the sum of two tabulated functions, or None if both are None."""
    if first is None or second is None:
        return second if first is None else first
    places = np.union1d(first[0], second[0])
    return np.stack([places, looked_up(first, places) + looked_up(second, places)])
