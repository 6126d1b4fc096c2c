"""Lines that a solution puts at the same wavelength in neighbouring orders. No line list is involved."""

from dataclasses import dataclass

import numpy as np

from ..numerics.indexing import nearest

# Keeps the orders apart when they are laid end to end in ln λ.
_ORDER_OFFSET = 10.0


@dataclass(frozen=True, eq=False)
class Twins:
    """One entry for each peak whose wavelength lies within the other order's peaks."""

    peak: np.ndarray
    other: np.ndarray
    """The closest peak in the other order."""
    miss: np.ndarray
    """ln λ of that peak, less its own."""
    density: np.ndarray
    """The other order's peaks per unit of ln λ."""


def find_twins(order: np.ndarray, position: np.ndarray, other_order: np.ndarray, other: np.ndarray, step: int) -> Twins:
    """Look for each peak, at ln λ = `position`, among the `other` peaks of the order `step` away."""
    keys = other_order * _ORDER_OFFSET + np.clip(other - 6, 0.1, 9)
    by_key = np.argsort(keys)
    keys = keys[by_key]
    base = (order + step) * _ORDER_OFFSET
    first, last = np.searchsorted(keys, base), np.searchsorted(keys, base + _ORDER_OFFSET) - 1
    peak = np.flatnonzero(last - first >= 3)
    wanted = (base + position - 6)[peak]
    low, high = keys[first[peak]], keys[last[peak]]
    inside = (wanted > low - 2e-5) & (wanted < high + 2e-5)
    density = (last - first)[peak] / np.maximum(high - low, 1e-6)
    closest = nearest(keys, wanted[inside])
    return Twins(peak[inside], by_key[closest], keys[closest] - wanted[inside], density[inside])
