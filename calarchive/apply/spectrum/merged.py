"""One spectrum from a science frame's calibrated channels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NoAnswer
from ...solver.model.medium import C_M_S, Medium, from_vacuum
from ...solver.spectrum.continuum import continuum
from ...solver.spectrum.fibres import at_level_of, blaze_helps, is_level, of_the_target
from ...solver.spectrum.merging import Order, Spectrum, error_from_scatter, grid_for, is_usable, merge
from ...solver.tracing.fibres import fibre_of_rows

if TYPE_CHECKING:
    from ..calibrate import Calibration
    from ..writing import Writing

# The continuum may bend over this share of the wavelength, which is wider than a Balmer line. Without a blaze it must
# bend within an order, over this share of its length.
CONTINUUM_SHARE, UNBLAZED_SHARE = 0.025, 0.2
# Wavelengths that are lost for want of a blaze are warned of if they are over this share of all.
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
    number: int
    name: str
    orders: list[Order]


def merged_spectrum(made: Sequence[Calibration], how: Writing, berv_km_s: float) -> Merged:
    medium = how.wanted_medium or "vacuum"
    lit = [index for index, each in enumerate(made) if not each.channel.source] or range(len(made))
    fibres = [fibre for index in lit for fibre in _fibres(index, made[index], medium, berv_km_s) if fibre.orders]
    if how.fibre and not (fibres := [each for each in fibres if each.number == how.fibre]):
        raise NoAnswer(f"it has no fibre {how.fibre} with both wavelengths and flux")
    if not fibres:
        raise NoAnswer("no order has both wavelengths and flux, so there is nothing to merge")
    grid = grid_for([order for fibre in fibres for order in fibre.orders])
    taken = of_the_target([_bare(each.orders) for each in fibres], grid)
    channels = sorted({fibres[each].channel for each in taken})
    every = [order for each in taken for order in fibres[each].orders]
    has_blaze, blaze, warnings = _blaze_for(every, [made[each] for each in channels], grid)
    if left_out := [each for n, each in enumerate(fibres) if n not in taken]:
        option = "--fibre" if left_out[0].channel in channels else "--channel"
        warnings.append(
            f"{', '.join(each.name for each in left_out)}: left out of the merged spectrum, because it is fainter and "
            f"may not show the same target; {option} chooses another"
        )
    own = {n: list(filter(is_usable, fibres[n].orders)) if has_blaze else _bare(fibres[n].orders) for n in taken}
    orders = [
        order
        for n, like in taken.items()
        for order in (at_level_of(own[n], own[like], grid) if like != n and own[n] and own[like] else own[n])
    ]
    spectrum = _trimmed(merge(orders, grid, level=not has_blaze))
    if how.normalise:
        is_flat = has_blaze or blaze == ALREADY_DIVIDED
        length = np.median([np.nanmax(each.wavelengths) - np.nanmin(each.wavelengths) for each in orders])
        curve = continuum(spectrum, float(CONTINUUM_SHARE * np.median(grid) if is_flat else UNBLAZED_SHARE * length))
        if not np.isfinite(spectrum.flux / curve).any():
            raise NoAnswer("it shows no continuum to divide by; leave out --normalise")
        spectrum = replace(spectrum, flux=spectrum.flux / curve, error=spectrum.error / curve)
    given = all(made[each].channel.array.error is not None for each in channels)
    errors = "from the orders' errors" if given else "estimated from the scatter of the flux"
    return Merged(spectrum, channels, blaze, errors, tuple(warnings))


def _fibres(index: int, made: Calibration, medium: Medium, berv_km_s: float) -> list[_Fibre]:
    """Return a channel's rows by fibre. Where several rows hold one order, each is of another fibre or slice."""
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
    copies = fibre_of_rows(made.numbering)
    names = [
        f"{made.channel.name} fibre {copy + 1}".strip() if copies.any() else made.channel.name
        for copy in range(copies.max() + 1)
    ]
    usable = np.array([is_usable(replace(each, blaze=None)) for each in orders])
    usable[list(made.lamp_rows)] = False
    return [
        _Fibre(index, n + 1, name, [orders[row] for row in np.flatnonzero(usable & (copies == n))])
        for n, name in enumerate(names)
    ]


def _blaze_for(orders: list[Order], made: Sequence[Calibration], grid: np.ndarray) -> tuple[bool, str, list[str]]:
    """Whether to divide the orders by their blaze; where that came from; and any warnings."""
    lacking = next((each.no_blaze for each in made if each.channel.array.blaze is None), None)
    usable = [each for each in orders if is_usable(each)]
    is_raw = made[0].channel.array.extraction is not None
    lost = 0.0 if lacking else 1 - _covered(usable, grid) / _covered(_bare(orders), grid)
    if lost > 1 / 2:
        lacking = "its flats are too faint or saturated" if is_raw else "its own blaze is mostly empty"
    if not is_raw and (is_level(_bare(orders), grid) if lacking else not blaze_helps(usable, grid)):
        return False, ALREADY_DIVIDED, []
    if lacking is not None:
        said = f"the merged spectrum still has the blaze in it: {lacking}"
        return False, f"none, so the orders were merged by weight: {lacking}", [said]
    said = f"{lost:.0%} of the wavelengths are left out of the merged spectrum, as their blaze is not known"
    if is_raw and (holed := sum(map(_is_saturated, usable))):
        warnings = [f"{said}: the flats are saturated in {holed} of {len(orders)} orders; take shorter ones"]
    else:
        warnings = [said + "; take brighter flats" * is_raw] * (lost > MOST_LOST)
    return True, "from the flats" if is_raw else "the file's own", warnings


def _covered(orders: list[Order], grid: np.ndarray) -> int:
    return int(np.isfinite(merge(orders, grid, level=False).flux).sum())


def _is_saturated(order: Order) -> bool:
    """Does its blaze have a hole, at a height where it cannot have been too faint?"""
    assert order.blaze is not None
    known = np.flatnonzero(np.isfinite(order.blaze))
    before = known[:-1][np.diff(known) > 1]
    before = before[np.isfinite(order.wavelengths + order.flux)[before + 1]]
    return bool((order.blaze[before] > np.nanmedian(order.blaze)).any())


def _bare(orders: list[Order]) -> list[Order]:
    return [replace(each, blaze=None) for each in orders]


def _trimmed(spectrum: Spectrum) -> Spectrum:
    first, last = np.flatnonzero(np.isfinite(spectrum.flux))[[0, -1]]
    kept = slice(first, last + 1)
    return Spectrum(
        round(spectrum.start + first * spectrum.step, 8), spectrum.step, spectrum.flux[kept], spectrum.error[kept]
    )
