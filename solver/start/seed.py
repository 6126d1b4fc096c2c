"""A rough solution for a few rows, from which the whole one grows."""

from dataclasses import dataclass

import numpy as np

ANCHOR_U = np.array([-0.85, -0.4, 0.0, 0.4, 0.85])


@dataclass(frozen=True, eq=False)
class Seed:
    rows: np.ndarray
    orders: np.ndarray
    wavelength: np.ndarray
    """At `ANCHOR_U` in each of the rows."""
    error_px: float
    direction: int
    """+1 if the order number rises with the row, else −1."""
