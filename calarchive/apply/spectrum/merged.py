"""One spectrum from a science frame's calibrated channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NoAnswer
from ...solver.model.medium import C_M_S, Medium, from_vacuum
from ...solver.spectrum.continuum import continuum
from ...solver.spectrum.fibres import blaze_helps, is_level, of_the_target
from ...solver.spectrum.merging import Order, Spectrum, error_from_scatter, grid_for, is_usable, merge

if TYPE_CHECKING:
    from ..calibrate import Calibration

# The continuum may bend over this share of the wavelength, which is wider than a Balmer line. Without a blaze it must
# bend within an order, over this share of its length.
CONTINUUM_SHARE, UNBLAZED_SHARE = 0.025, 0.2
# Orders that have no blaze are warned of if they are over this share of all.
MOST_LOST = 0.1
ALREADY_DIVIDED = "none, since the flux was divided by it already"


@dataclass(frozen=True, eq=False)
class Merged:
    spectrum: Spectrum
    channels: list[int]
    """Which of the calibrations are in it."""
    blaze: str
    errors: str
    """In words, where each of these came from."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Fibre:
    channel: int
    name: str
    orders: list[Order]


def merged_spectrum(made: Sequence[Calibration], medium: Medium, berv_km_s: float, normalise: bool) -> Merged:
    lit = [index for index, each in enumerate(made) if not each.channel.source] or range(len(made))
    fibres = [fibre for index in lit for fibre in _fibres(index, made[index], medium, berv_km_s) if fibre.orders]
    if not fibres:
        raise NoAnswer("no order has both wavelengths and flux, so there is nothing to merge")
    grid = grid_for([order for fibre in fibres for order in fibre.orders])
    taken, overlapping = of_the_target([[replace(o, blaze=None) for o in each.orders] for each in fibres], grid)
    left_out, fibres = [each.name for n, each in enumerate(fibres) if n not in taken], [fibres[each] for each in taken]
    channels = sorted({each.channel for each in fibres})
    orders, blaze, warnings = _by_blaze([o for each in fibres for o in each.orders], [made[n] for n in channels], grid)
    if left_out:
        warnings.append(
            f"{', '.join(left_out)}: left out of the merged spectrum, as fainter and not plainly the same light"
        )
    has_blaze = orders[0].blaze is not None
    spectrum = _trimmed(merge(orders, grid, level=overlapping or not has_blaze))
    if normalise:
        is_flat = has_blaze or blaze == ALREADY_DIVIDED
        length = np.median([np.nanmax(each.wavelengths) - np.nanmin(each.wavelengths) for each in orders])
        curve = continuum(spectrum, float(CONTINUUM_SHARE * np.median(grid) if is_flat else UNBLAZED_SHARE * length))
        spectrum = replace(spectrum, flux=spectrum.flux / curve, error=spectrum.error / curve)
    given = all(made[each].channel.array.error is not None for each in channels)
    errors = "from the orders' errors" if given else "estimated from the scatter of the flux"
    return Merged(spectrum, channels, blaze, errors, tuple(warnings))


def _fibres(index: int, made: Calibration, medium: Medium, berv_km_s: float) -> list[_Fibre]:
    """Where several rows hold one order, each is of another fibre or slice."""
    array, rows = made.channel.array, made.channel.rows
    assert array.flux is not None
    flux = array.flux[rows].astype(float)
    flux[~np.isfinite(flux) | (array.mask[rows] if array.mask is not None else False)] = np.nan
    # Pipelines write zeros where they have no value, but a single one may be a count.
    flux[(flux == 0) & ((np.roll(flux, 1, axis=1) == 0) | (np.roll(flux, -1, axis=1) == 0))] = np.nan
    error = np.array(list(map(error_from_scatter, flux))) if array.error is None else array.error[rows]
    wavelengths = from_vacuum(made.wavelengths * (1 + 1e3 * berv_km_s / C_M_S), medium)
    blaze = [None] * len(rows) if array.blaze is None else array.blaze[rows]
    orders = [Order(*each) for each in zip(wavelengths, flux, error, blaze, strict=True)]
    copies = _copies(made.numbering)
    names = [
        f"{made.channel.name} fibre {copy + 1}".strip() if copies.any() else made.channel.name
        for copy in range(copies.max() + 1)
    ]
    usable = np.array([is_usable(replace(each, blaze=None)) for each in orders])
    return [
        _Fibre(index, name, [orders[row] for row in np.flatnonzero(usable & (copies == n))])
        for n, name in enumerate(names)
    ]


def _copies(orders: np.ndarray) -> np.ndarray:
    """For each row, which of its order's rows it is. An order at the edge may lack some, so they go by their place."""
    known = np.flatnonzero(orders)
    numbers, first, counts = np.unique(orders[known], return_index=True, return_counts=True)
    if not len(numbers) or (stride := int(np.median(counts))) < 2:
        return np.zeros(len(orders), int)
    whole = known[first[counts >= stride]]
    row = np.arange(len(orders))
    return np.asarray((row - whole[abs(row[:, None] - whole).argmin(axis=1)]) % stride)


def _by_blaze(orders: list[Order], made: Sequence[Calibration], grid: np.ndarray) -> tuple[list[Order], str, list[str]]:
    """The orders to merge, with their blaze or all without; where that came from; and any warnings."""
    lacking = next((each.no_blaze for each in made if each.channel.array.blaze is None), None)
    usable = [each for each in orders if is_usable(each)]
    is_raw = made[0].channel.array.extraction is not None
    if lacking is None and len(usable) < len(orders) / 2:
        lacking = "its flats are too faint or saturated" if is_raw else "its own blaze is mostly empty"
    if not is_raw and (is_level(_bare(orders), grid) if lacking else not blaze_helps(usable, grid)):
        return _bare(orders), ALREADY_DIVIDED, []
    if lacking is not None:
        said = f"the merged spectrum still has the blaze in it: {lacking}"
        return _bare(orders), f"none, so the orders were merged by weight: {lacking}", [said]
    lost = (
        f"{len(orders) - len(usable)} of {len(orders)} orders are left out of the merged spectrum, for want of a blaze"
    )
    warnings = [f"{lost}; take brighter flats"] * (len(usable) < (1 - MOST_LOST) * len(orders))
    return usable, "from the flats" if is_raw else "the file's own", warnings


def _bare(orders: list[Order]) -> list[Order]:
    return [replace(each, blaze=None) for each in orders]


def _trimmed(spectrum: Spectrum) -> Spectrum:
    first, last = np.flatnonzero(np.isfinite(spectrum.flux))[[0, -1]]
    kept = slice(first, last + 1)
    return Spectrum(
        round(spectrum.start + first * spectrum.step, 8), spectrum.step, spectrum.flux[kept], spectrum.error[kept]
    )
