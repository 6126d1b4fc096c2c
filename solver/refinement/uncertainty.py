"""What a solution's error is beyond its covariance, which knows only the terms that were kept."""

import numpy as np

from ..model.regression import Fit, pixel_basis
from ..numerics.tables import looked_up

# The error is kept at this many evenly spaced pixels of each row.
PLACES = 65


def extra_variance(model: Fit, flexible: Fit, of_terms: np.ndarray | None, n_pixels: int) -> np.ndarray:
    """Of m·λ, for (rows, places). The terms that were dropped are not known to be zero: `flexible` has them free."""
    basis = pixel_basis(np.linspace(-1, 1, PLACES))[None]
    dropped = (
        np.maximum(flexible.variance(basis) - model.variance(basis), 0)
        + (flexible.value(basis) - model.value(basis)) ** 2
    )
    return (dropped + looked_up(of_terms, np.linspace(0, n_pixels - 1, PLACES))).astype(np.float32)
