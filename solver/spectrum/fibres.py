"""Which of a frame's chips, slices and fibres hold the target's light."""

from collections.abc import Sequence

import numpy as np

from .merging import Order, Spectrum, merge
from .smooth import local_mean

# Two groups of orders are side by side, as chips are, if they share under this part of their wavelengths.
SHARED = 0.5
# Otherwise they are of one target if their lines correlate this well, and one has this share of the other's counts.
ALIKE, BRIGHT_SHARE = 0.5, 0.2
# Lines are what differs from the mean over this many samples.
CONTINUUM_SAMPLES = 30.0
# Orders are level if half their difference is under this share of their mean; over this share of all the wavelengths.
LEVEL, LEAST_OVERLAP = 0.02, 0.1


def of_the_target(groups: Sequence[Sequence[Order]], grid: np.ndarray) -> tuple[list[int], bool]:
    """The brightest, with those that extend it or that show its lines; and whether any of them overlap."""
    if len(groups) == 1:
        return [0], False
    spectra = [merge(each, grid, level=True) for each in groups]
    counts = [float(np.nanmedian(np.concatenate([order.flux for order in each]))) for each in groups]
    taken: list[int] = []
    overlapping = False
    for index in np.argsort(counts)[::-1].tolist():
        own = np.isfinite(spectra[index].flux)
        rivals = [each for each in taken if np.isfinite(spectra[each].flux[own]).mean() > SHARED]
        if not rivals or (
            counts[index] > BRIGHT_SHARE * counts[rivals[0]] and _alike(spectra[index], spectra[rivals[0]])
        ):
            taken.append(index)
            overlapping |= bool(rivals)
    return sorted(taken), overlapping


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
