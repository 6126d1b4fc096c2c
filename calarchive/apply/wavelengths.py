"""One channel's calibration, as arrays."""

from dataclasses import dataclass

import numpy as np

from ..solver.model.medium import Medium
from .choice import Choice


@dataclass(frozen=True, eq=False, repr=False)
class Wavelengths:
    """The wavelength calibration of one channel, as arrays.

    All arrays but `orders` have the shape (rows, pixels). The wavelengths and their errors are NaN where there is no
    calibration.
    """

    choice: Choice
    """The solution that the wavelengths come from, and their expected error from drift."""
    medium: Medium
    orders: np.ndarray
    """The order number of each row, of shape (rows,). It is 0 where the order is not known."""
    wavelengths: np.ndarray
    """The wavelength of each pixel in Å, in `medium`."""
    errors: np.ndarray
    """The 1σ errors of the wavelengths in Å, from the arc's fit."""
    flux: np.ndarray | None = None
    """The science frame's flux, in the same rows. A raw frame is extracted. None if no frame was given."""
    flux_errors: np.ndarray | None = None
    """The 1σ errors of the flux, or None if the frame gives none."""
    mask: np.ndarray | None = None
    """The bad-pixel mask, or None if the frame gives none. For a raw frame it has the bits of a product's MASK.
    Otherwise it is true where the file marks a pixel as bad."""
    blaze: np.ndarray | None = None
    """The blaze function, or None if neither the frame nor its flats give one."""
    uid: str | None = None
    """The ID under which the use was recorded."""

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.wavelengths.shape))
        return f"<Wavelengths: {self.choice.setup}, {size} in {self.medium}, from solution {self.choice.id}>"
