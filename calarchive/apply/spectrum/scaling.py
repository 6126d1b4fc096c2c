"""Put the orders of one fibre on one flux scale for merging, using a blaze that is checked against the star."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...solver.spectrum.arches import LEVEL, arch_depth, bent_to_the_star, shared_bends, under_one_envelope, with_arches
from ...solver.spectrum.resampling import Order

if TYPE_CHECKING:
    from ..calibrate import Calibration

# Wavelengths that are lost for want of a blaze are warned of if they are over the first share of all. Over the second
# share, the blaze is not used.
MOST_LOST, TOO_MUCH_LOST = 0.1, 0.5
# A bend that this many orders share is worth taking out if it is over the first depth, and is an arch over the second.
FEWEST_BENT, NOTABLE_BEND, ARCH = 3, 0.09, 0.35
UNCHECKED = (
    "it shows no continuum on which to check the blaze; if its pipeline has divided it by a flat, it is now wrong"
)
ALREADY_DIVIDED = "none, since the flux was divided by it already"


@dataclass(frozen=True, eq=False)
class Scaled:
    """Orders that agree where they overlap, once each is divided by its `blaze`."""

    orders: list[Order]
    blaze: str
    """Where the blaze came from, in words."""
    warnings: tuple[str, ...] = ()


def on_one_scale(orders: list[Order], made: Calibration, grid: np.ndarray, normalise: bool) -> Scaled:
    """Return the usable orders of one fibre, with what each is to be divided by.

    Orders that no blaze makes level are divided by their own arches if they are to be normalised. Otherwise they keep
    their arches, since those cannot be told from the broadest features of the star.
    """
    bare, usable = without_blaze(orders), [each for each in orders if each.is_usable]
    has_flats, depth = made.blaze is not None, arch_depth(bare)
    lacking = made.no_blaze if made.channel.array.blaze is None else None
    if not lacking and (lost := 1 - _covered(usable, grid) / _covered(bare, grid)) > TOO_MUCH_LOST:
        lacking = "its flats are too faint or saturated" if has_flats else "its own blaze is mostly empty"
    left = np.inf if lacking else arch_depth(usable)
    if depth < LEVEL and depth < left / 2 and made.channel.array.extraction is None:
        return _with_bends_seen(
            Scaled(bare, ALREADY_DIVIDED), normalise, ARCH, "its flux was divided by a blaze in the other orders only"
        )
    if not lacking and left > LEVEL:
        lacking = f"{'the blaze of its flats' if has_flats else 'its own blaze'} leaves arches {left:.0%} deep"
        bare = usable if left < depth else bare
    if not lacking:
        origin = "from the flats" if has_flats else "the file's own"
        bent, power = bent_to_the_star(usable)
        origin += f", to the power {power:.2f} that fits the star" if abs(power - 1) > 0.005 else ""
        warnings = _losses(usable, len(orders), lost, has_flats)
        warnings += (UNCHECKED,) if np.isnan(left) and has_flats and made.channel.array.extraction is None else ()
        cause = "the flats may be saturated there" if has_flats else "its own blaze does not fit there"
        return _with_bends_seen(Scaled(bent, origin, warnings), normalise, NOTABLE_BEND, cause)
    if normalise:
        said = f"the blaze was taken from the star's continuum, which may bend lines as wide as an order: {lacking}"
        return Scaled([e for e in with_arches(bare) if e.is_usable], f"from the star's continuum: {lacking}", (said,))
    said = f"the merged spectrum still has the blaze in it: {lacking}"
    return Scaled(under_one_envelope(bare), f"none, so the orders were merged by weight: {lacking}", (said,))


def _with_bends_seen(scaled: Scaled, normalise: bool, warned_depth: float, cause: str) -> Scaled:
    """Warn of orders that are left with a bend of over `warned_depth`. To normalise, take out any notable one."""
    depths = shared_bends(scaled.orders)
    if len(bent := np.flatnonzero(depths > warned_depth)) >= FEWEST_BENT:
        ends = np.concatenate([scaled.orders[each].wavelengths for each in bent])
        where = f"{len(bent)} orders from {np.nanmin(ends):.0f} to {np.nanmax(ends):.0f} Å"
        said = f"{where} keep a false bend of up to {depths.max():.0%} once the blaze is out: {cause}"
        scaled = replace(scaled, warnings=(*scaled.warnings, f"{said}; --normalise takes it out on the star"))
    if normalise and (depths > NOTABLE_BEND).sum() >= FEWEST_BENT:
        orders = [each for each in with_arches(scaled.orders) if each.is_usable]
        return replace(scaled, orders=orders, blaze=f"{scaled.blaze}; the rest from the star's continuum")
    return scaled


def without_blaze(orders: list[Order]) -> list[Order]:
    """Return copies of the orders with their blaze set to None. The flux is unchanged."""
    return [replace(each, blaze=None) for each in orders]


def _covered(orders: list[Order], grid: np.ndarray) -> int:
    """Return how many samples of the grid lie on a good pixel of any order."""
    is_covered = np.zeros(len(grid), bool)
    for each in orders:
        x = np.flatnonzero(np.isfinite(each.wavelengths))
        x = x[np.argsort(each.wavelengths[x])]
        place = slice(*np.searchsorted(grid, each.wavelengths[x[[0, -1]]]))
        is_covered[place] |= np.interp(grid[place], each.wavelengths[x], each.good[x]) > 0.5
    return int(is_covered.sum())


def _losses(usable: list[Order], count: int, lost: float, has_flats: bool) -> tuple[str, ...]:
    """Return a warning if much is lost for want of a blaze. `usable` are those of `count` orders that have one."""
    said = f"{lost:.0%} of the wavelengths are left out of the merged spectrum, as their blaze is not known"
    if has_flats and (holed := sum(map(_is_saturated, usable))):
        return (f"{said}: the flats are saturated in {holed} of {count} orders; take shorter ones",)
    if lost > MOST_LOST:
        return (f"{said}; take brighter flats" if has_flats else said,)
    return ()


def _is_saturated(order: Order) -> bool:
    """Return whether an order's blaze has a hole, at a height where it cannot have been too faint."""
    assert order.blaze is not None
    known = np.flatnonzero(np.isfinite(order.blaze))
    before = known[:-1][np.diff(known) > 1]
    before = before[np.isfinite(order.wavelengths + order.flux)[before + 1]]
    return bool((order.blaze[before] > np.nanmedian(order.blaze)).any())
