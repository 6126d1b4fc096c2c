"""Compare many solutions without loading them, by their fingerprints: ln λ at a few pixels of each order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...solver import Solution
from ...solver.model.medium import C_M_S

# Orders and pixels are packed into one key, as order * _ORDER_KEY + pixel.
_ORDER_KEY = 2**17
# Points less sure than this would make a stable setup look as if it changed shape.
MAX_ERROR_PX = 0.15


def fingerprint(solution: Solution) -> bytes:
    """Return a solution's fingerprint: ln λ at a few pixels of each order, less the uncertain points.

    The bytes are pairs of little-endian float64: a key that encodes the order and the pixel, and ln λ.
    """
    # A power of two, so that frames whose rows differ a little in length still share their points.
    step = 2 ** round(np.log2(solution.shape[1] / 8))
    solution, rows = solution.as_presumed(), np.flatnonzero(solution.calibrated)
    rows = rows[np.unique(solution.orders[rows], return_index=True)[1]][:, None]
    pixels = np.arange(step, solution.shape[1] - step // 2, step)
    error = solution.uncertainty(rows, pixels) / abs(solution.dispersion(rows, pixels))
    sure = error <= max(MAX_ERROR_PX, np.nanmedian(error))
    keys = solution.orders[rows] * _ORDER_KEY + pixels
    return np.stack([keys[sure], np.log(solution.wavelength(rows, pixels)[sure])], axis=1).astype("<f8").tobytes()


def fingerprint_of_shift(shift_m_s: float, group: int) -> bytes:
    """Return a fingerprint of one point, for a frame of which only a shift is known.

    It can be compared only with the others of its `group`.
    """
    return np.array([group, shift_m_s / C_M_S], "<f8").tobytes()


@dataclass(frozen=True, eq=False)
class Distances:
    """The differences in m/s between every two of n solutions, at the same pixels of the same orders.

    Each array has the shape (n, n), and is NaN where two solutions share no points.
    """

    shift: np.ndarray
    """The mean of c·Δλ/λ, for the second index less the first."""
    shape: np.ndarray
    """The RMS of c·Δλ/λ about that mean."""

    @property
    def total(self) -> np.ndarray:
        """The RMS of c·Δλ/λ in m/s: the shift and the change of shape, added in quadrature."""
        return np.hypot(self.shift, self.shape)


def distances(fingerprints: Sequence[bytes]) -> Distances:
    """Return the differences between every two of the solutions that have these fingerprints."""
    points = np.frombuffer(b"".join(fingerprints), "<f8").reshape(-1, 2)
    owner = np.repeat(np.arange(len(fingerprints)), [len(each) // 16 for each in fingerprints])
    keys, first, place = np.unique(points[:, 0], return_index=True, return_inverse=True)
    velocity, has = np.zeros((2, len(fingerprints), len(keys)))
    velocity[owner, place], has[owner, place] = (points[:, 1] - points[first, 1][place]) * C_M_S, 1
    shared = has @ has.T
    shared[shared == 0] = np.nan
    total, squares = has @ velocity.T, has @ (velocity**2).T
    shift = (total - total.T) / shared
    mean_square = (squares + squares.T - 2 * velocity @ velocity.T) / shared
    return Distances(shift, np.sqrt(np.maximum(mean_square - shift**2, 0)))
