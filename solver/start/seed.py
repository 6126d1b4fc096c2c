"""A rough solution for a few rows, from which the whole one grows."""

from dataclasses import dataclass

import numpy as np

ANCHOR_U = np.array([-0.85, -0.4, 0.0, 0.4, 0.85])


@dataclass(frozen=True, eq=False)
class Seed:
    """Rough wavelengths and order numbers for a few rows, from which the whole solution grows."""

    rows: np.ndarray
    orders: np.ndarray
    wavelength: np.ndarray
    """Vacuum Å at `ANCHOR_U` in each of the rows, of shape (rows, anchors)."""
    error_px: float
    direction: int
    """+1 if the order number rises with the row, else −1."""
