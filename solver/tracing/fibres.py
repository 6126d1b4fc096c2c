"""Tell the fibres of a frame apart, and which of them holds a lamp."""

import numpy as np

# A lamp's brightest pixels, at this quantile, stand this many times over both its median and its noise.
LINES_QUANTILE, CONTRAST = 0.995, 10.0


def fibre_of_rows(orders: np.ndarray) -> np.ndarray:
    """Return which of its order's rows each row is, from 0. An order at the edge may lack some, so they go by place."""
    known = np.flatnonzero(orders)
    numbers, first, counts = np.unique(orders[known], return_index=True, return_counts=True)
    if not len(numbers) or (stride := int(np.median(counts))) < 2:
        return np.zeros(len(orders), int)
    whole = known[first[counts >= stride]]
    row = np.arange(len(orders))
    return np.asarray((row - whole[abs(row[:, None] - whole).argmin(axis=1)]) % stride)


def shows_only_lines(flux: np.ndarray, error: np.ndarray) -> bool:
    """Return whether these rows hold bright lines and no continuum to speak of, as a lamp's do."""
    if not (known := np.isfinite(flux + error)).any():
        return False
    middle, top = np.quantile(flux[known], [0.5, LINES_QUANTILE])
    return bool(top > CONTRAST * max(middle, np.median(error[known])))
