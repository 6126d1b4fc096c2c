"""Linear algebra on small matrices, where numpy's general routines spend most of their time on overhead."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Return the inverse of a covariance or precision matrix, even if its diagonal spans many powers of ten."""
    root = np.sqrt(matrix.diagonal())
    scale = root[:, None] * root
    scaled = matrix / scale
    scaled.flat[:: len(matrix) + 1] += 1e-13
    lower, failed = dpotrf(scaled.T, lower=True)
    if failed or not len(matrix):  # rounding has left it not quite positive
        return np.linalg.inv(scaled) / scale
    half = dtrtri(lower, lower=True, overwrite_c=True)[0]
    return np.asarray(half.T @ half / scale)


def solve_each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve many small positive definite linear systems, which are stacked along the last axis.

    `matrices` is (n, n, systems). `vectors` and the result are (n, ..., systems).
    """
    left, right, size = matrices.copy(), vectors.copy(), len(matrices)
    for pivot in range(size):
        for below in range(pivot + 1, size):
            factor = left[pivot, below] / left[pivot, pivot]
            left[below, below:] -= factor * left[pivot, below:]
            right[below] -= factor * right[pivot]
    for pivot in reversed(range(size)):
        for after in range(pivot + 1, size):
            right[pivot] -= left[pivot, after] * right[after]
        right[pivot] /= left[pivot, pivot]
    return right
