"""One channel's calibration, as arrays."""

from dataclasses import dataclass

import numpy as np

from ..solver.model.medium import Medium
from .choice import Choice


@dataclass(frozen=True, eq=False, repr=False)
class Wavelengths:
    """The wavelengths of one channel. Arrays are of (rows, pixels), and NaN where there is no calibration."""

    choice: Choice
    """Where they come from, and their expected error from drift."""
    medium: Medium
    orders: np.ndarray
    wavelengths: np.ndarray
    errors: np.ndarray
    """1σ in Å, from the arc's fit."""
    flux: np.ndarray | None = None
    """A science frame's, in the same rows. A raw one is extracted."""
    flux_errors: np.ndarray | None = None
    mask: np.ndarray | None = None
    """For a raw frame, the bits of a product's MASK. Otherwise it is true where the file marks a pixel as bad."""
    blaze: np.ndarray | None = None
    """These three are None where the frame and its flats give none."""
    uid: str | None = None
    """The ID under which the use was recorded."""

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.wavelengths.shape))
        return f"<Wavelengths: {self.choice.setup}, {size} in {self.medium}, from solution {self.choice.id}>"
