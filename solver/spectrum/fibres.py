"""Tell which of a frame's chips, slices and fibres hold the target's light."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .merging import Spectrum, merge
from .resampling import Order
from .smooth import local_mean

# Two groups of orders are side by side, as chips are, if they share under this part of their wavelengths.
SHARED = 0.5
# Otherwise they are of one target if their lines correlate this well, and one has this share of the other's counts.
ALIKE, BRIGHT_SHARE = 0.5, 0.2
# Lines are what differs from the mean over this many samples.
CONTINUUM_SAMPLES = 30.0
# The ratio of two fibres is smoothed over this share of an order, and is measured where it has this S/N.
RATIO_SHARE, RATIO_SNR = 0.1, 20.0


def of_the_target(groups: Sequence[Sequence[Order]], grid: np.ndarray) -> dict[int, int]:
    """Return the brightest group of orders, and those that extend it or that show its lines.

    Each is given by its index, with the index of the group whose level it takes.
    """
    if len(groups) == 1:
        return {0: 0}
    spectra = [merge(each, grid) for each in groups]
    counts = [float(np.nanmedian(np.concatenate([order.flux for order in each]))) for each in groups]
    taken: dict[int, int] = {}
    for index in np.argsort(counts)[::-1].tolist():
        own = np.isfinite(spectra[index].flux)
        rival = next((each for each in taken if np.isfinite(spectra[each].flux[own]).mean() > SHARED), None)
        if rival is None:
            taken[index] = index
        elif counts[index] > BRIGHT_SHARE * counts[rival] and _alike(spectra[index], spectra[rival]):
            taken[index] = taken[rival]
    return dict(sorted(taken.items()))


def at_level_of(orders: Sequence[Order], others: Sequence[Order], grid: np.ndarray) -> list[Order]:
    """Return the orders scaled to the others by one smooth ratio.

    The ratio carries on where either has no value, so a gap in one leaves no step.
    """
    own, other = (merge(each, grid) for each in (orders, others))
    both = np.isfinite(own.flux + other.flux)
    sigma = RATIO_SHARE * len(grid) / max(len(orders), 1)
    mine, theirs, noise = (
        local_mean(np.where(both, each, np.nan), sigma) for each in (own.flux, other.flux, own.error)
    )
    if not (sure := both & (np.minimum(mine, theirs) > RATIO_SNR * noise / np.sqrt(sigma))).any():
        return list(orders)
    scales = (np.interp(each.wavelengths, grid[sure], theirs[sure] / mine[sure]) for each in orders)
    return [replace(o, flux=o.flux * scale, error=o.error * scale) for o, scale in zip(orders, scales, strict=True)]


def _alike(first: Spectrum, second: Spectrum) -> bool:
    """Return whether two spectra show the same lines, by their correlation once the continuum is subtracted."""
    one, other = (
        local_mean((each.flux - local_mean(each.flux, CONTINUUM_SAMPLES)) / each.error, 1.5) for each in (first, second)
    )
    both = np.isfinite(one + other)
    return bool(np.corrcoef(one[both], other[both])[0, 1] > ALIKE)
