"""Find twins: peaks that a solution puts at the same wavelength in neighbouring orders. No line list is used."""

from dataclasses import dataclass

import numpy as np

from ..numerics.indexing import nearest

# Keeps the orders apart when they are laid end to end in ln λ.
_ORDER_OFFSET = 10.0


@dataclass(frozen=True, eq=False)
class Twins:
    """Possible twins, with an entry for each peak whose wavelength is within the range of the other order's peaks."""

    peak: np.ndarray
    other: np.ndarray
    """The index of the closest peak in the other order."""
    miss: np.ndarray
    """ln λ of the closest peak in the other order, minus that of this peak."""
    density: np.ndarray
    """The other order's peaks per unit of ln λ."""


def find_twins(order: np.ndarray, position: np.ndarray, other_order: np.ndarray, other: np.ndarray, step: int) -> Twins:
    """Return the closest of the `other` peaks to each peak, in the order whose number is `step` higher.

    `position` and `other` are ln λ, and `order` and `other_order` are their order numbers. A peak outside the range of
    that order's peaks is left out.
    """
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
