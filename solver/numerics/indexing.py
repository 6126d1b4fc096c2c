"""Look-ups in sorted or grouped arrays, without a loop."""

import numpy as np


def rank_within(group: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return the rank of each entry among those with the same `group`, with 0 for the largest `value`."""
    order = np.lexsort((-value, group))
    rank = np.empty(len(group), int)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def nearest(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the index of the closest of the sorted `positions` to each value. A tie goes to the lower index."""
    return np.searchsorted((positions[1:] + positions[:-1]) / 2, values)


def nearest_true(marked: np.ndarray) -> np.ndarray:
    """Return, for each entry of a 1-D boolean array, the index of the closest entry that is true."""
    where = np.flatnonzero(marked)
    return where[nearest(where, np.arange(len(marked)))]


def expand_ranges(start: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays, i and j, that list every pair with start[i] ≤ j < start[i] + count[i]."""
    owner = np.repeat(np.arange(len(start)), count)
    return owner, np.arange(len(owner)) + np.repeat(start - np.cumsum(count) + count, count)
