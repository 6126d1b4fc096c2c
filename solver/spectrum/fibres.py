"""Which of a frame's chips, slices and fibres hold the target's light."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .merging import Order, Spectrum, merge
from .smooth import local_mean

# Two groups of orders are side by side, as chips are, if they share under this part of their wavelengths.
SHARED = 0.5
# Otherwise they are of one target if their lines correlate this well, and one has this share of the other's counts.
ALIKE, BRIGHT_SHARE = 0.5, 0.2
# Lines are what differs from the mean over this many samples.
CONTINUUM_SAMPLES = 30.0
# The ratio of two fibres is smoothed over this share of an order, and is measured where it has this S/N.
RATIO_SHARE, RATIO_SNR = 0.1, 20.0
# Orders are level if half their difference is under this share of their mean; over this share of all the wavelengths.
LEVEL, LEAST_OVERLAP = 0.02, 0.1


def of_the_target(groups: Sequence[Sequence[Order]], grid: np.ndarray) -> dict[int, int]:
    """The brightest, with those that extend it or that show its lines. With each, the one whose level it takes."""
    if len(groups) == 1:
        return {0: 0}
    spectra = [merge(each, grid, level=True) for each in groups]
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
    """Scaled by one smooth ratio, which carries on where either has no value. So a gap in one leaves no step."""
    own, other = (merge(each, grid, level=each[0].blaze is None) for each in (orders, others))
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
    one, other = (
        local_mean((each.flux - local_mean(each.flux, CONTINUUM_SAMPLES)) / each.error, 1.5) for each in (first, second)
    )
    both = np.isfinite(one + other)
    return bool(np.corrcoef(one[both], other[both])[0, 1] > ALIKE)


def blaze_helps(orders: Sequence[Order], grid: np.ndarray) -> bool:
    """Do overlapping orders agree no worse once divided by it? If the flux was divided already, they do not."""
    bare = [Order(each.wavelengths, each.flux, each.error) for each in orders]
    return not _disagreement(bare, grid) < _disagreement(orders, grid) / 2


def is_level(orders: Sequence[Order], grid: np.ndarray) -> bool:
    """Do overlapping orders agree as they are? Then a pipeline has taken the blaze out."""
    return _disagreement(orders, grid) < LEVEL


def _disagreement(orders: Sequence[Order], grid: np.ndarray) -> float:
    by_wavelength = sorted(orders, key=lambda each: np.nanmin(each.wavelengths))
    if len(orders) < 2:
        return np.nan
    even, odd = (merge(by_wavelength[start::2], grid, level=False).flux for start in (0, 1))
    ratio = local_mean(even - odd, CONTINUUM_SAMPLES) / local_mean(even + odd, CONTINUUM_SAMPLES)
    both = np.isfinite(even + odd + ratio)
    # In a narrow overlap the two blazes cross, and so agree.
    return float(np.median(abs(ratio[both]))) if both.mean() > LEAST_OVERLAP else np.nan
