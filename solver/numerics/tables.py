"""Functions as tables: two rows, of places and of values, with straight lines between. None is zero throughout."""

import numpy as np


def looked_up(table: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    return np.zeros(np.shape(places)) if table is None else np.interp(places, *table)


def added(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    if first is None or second is None:
        return second if first is None else first
    places = np.union1d(first[0], second[0])
    return np.stack([places, looked_up(first, places) + looked_up(second, places)])
