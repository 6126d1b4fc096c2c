"""Saturation at no one level, as where the full well varies over the chip or a dark was subtracted since.

From the fainter columns to the brightest, an order's crest rises in step with its flux. If it stops rising, it is full.
"""

import numpy as np

# The columns whose crest is over this share of the highest are compared, at these quantiles, if there are this many.
LIT_SHARE, QUANTILES, FEWEST = 0.25, (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.98), 500
# The crests are full if, over the last two steps, they rise by under the first share of the flux's rise. That began
# where they rose by under the second.
FULL, FILLING = 0.45, 0.8


def saturated_crests(crest: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Both are of (rows, pixels): the brightest pixel of each column, and the sum over it, less the background."""
    lit = (crest > LIT_SHARE * max(np.quantile(crest, 0.99), 0)) & (flux > 0)
    if lit.sum() < FEWEST:
        return np.zeros(crest.shape, bool)
    levels = np.quantile(crest[lit], QUANTILES)
    rise, fluxes_rise = np.diff(np.log(levels)), np.diff(np.log(np.quantile(flux[lit], QUANTILES)))
    if not (rise < FULL * fluxes_rise)[-2:].all():
        return np.zeros(crest.shape, bool)
    rising = np.flatnonzero(rise >= FILLING * fluxes_rise)
    return crest > (0.97 * levels[rising[-1] + 1] if len(rising) else 0.5 * levels[0])
