"""The noise of a detector."""

import numpy as np

READ_NOISE = 4.0


def detect(photons: np.ndarray, seed: int) -> np.ndarray:
    """Return the expected photons with Poisson noise and read noise added."""
    noise = np.random.default_rng(seed)
    return noise.poisson(photons) + noise.normal(0, READ_NOISE, photons.shape)
