"""Make one spectrum from a science frame's calibrated channels, and say what it lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import NoAnswer
from ...solver.model.medium import C_M_S, Medium, from_vacuum
from ...solver.spectrum.continuum import continuum
from ...solver.spectrum.fibres import at_level_of, of_the_target
from ...solver.spectrum.merging import Spectrum, merge
from ...solver.spectrum.resampling import Order, error_from_scatter, grid_for, without_padding
from ...solver.tracing.fibres import fibre_of_rows
from .scaling import on_one_scale, without_blaze

if TYPE_CHECKING:
    from ..calibrate import Calibration
    from ..writing import Writing

# A gap is named if it is wider than this many samples. Narrower ones, as from a bad column, are counted.
NAMED_GAP = 12
# Overlapping orders are warned of if their levels usually differ by over the first share, at that many places or more.
# A place where they differ by over the second share is named.
USUAL_MISMATCH, FEWEST_PLACES, LOCAL_MISMATCH = 0.08, 5, 0.2
# A spectrum is not normalised unless this share of it has a continuum, and gets a warning unless the second share has.
SOME_CONTINUUM, MOST_CONTINUUM = 0.25, 0.9
NO_CONTINUUM = "it shows no continuum to divide by; leave out --normalise"


@dataclass(frozen=True, eq=False)
class Merged:
    """A merged spectrum, and what its header and the user are to be told of it."""

    spectrum: Spectrum
    channels: list[int]
    """The indices of the calibrations that were merged."""
    blaze: str
    """Where the blaze came from, in words."""
    errors: str
    """Where the flux errors came from, in words."""
    mismatch: float | None
    """The share by which the levels of overlapping orders usually differed, if any could be compared."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Fibre:
    channel: int
    number: int
    name: str
    orders: list[Order]


def merged_spectrum(made: Sequence[Calibration], how: Writing, berv_km_s: float) -> Merged:
    """Merge the channels and fibres that show the target. Raise `NoAnswer` if there is nothing to merge."""
    medium = how.wanted_medium or "vacuum"
    lit = [index for index, each in enumerate(made) if not each.channel.source] or range(len(made))
    fibres = [fibre for index in lit for fibre in _fibres(index, made[index], medium, berv_km_s) if fibre.orders]
    if how.fibre and not (fibres := [each for each in fibres if each.number == how.fibre]):
        raise NoAnswer(f"it has no fibre {how.fibre} with both wavelengths and flux")
    if not fibres:
        raise NoAnswer("no order has both wavelengths and flux, so there is nothing to merge")
    grid = grid_for([order for fibre in fibres for order in fibre.orders])
    taken = of_the_target([without_blaze(each.orders) for each in fibres], grid)
    channels = sorted({fibres[each].channel for each in taken})
    scaled = {n: on_one_scale(fibres[n].orders, made[fibres[n].channel], grid, how.normalise) for n in taken}
    warnings = list(dict.fromkeys(warning for each in scaled.values() for warning in each.warnings))
    if left_out := [each for n, each in enumerate(fibres) if n not in taken]:
        option = "--fibre" if left_out[0].channel in channels else "--channel"
        warnings.append(
            f"{', '.join(each.name for each in left_out)}: left out of the merged spectrum, because it is fainter and "
            f"may not show the same target; {option} chooses another"
        )
    orders = []
    for n, like in taken.items():
        own, others = scaled[n].orders, scaled[like].orders
        orders += at_level_of(own, others, grid) if like != n and own and others else own
    spectrum = merge(orders, grid)
    if how.normalise:
        every = merge(without_blaze([order for n in taken for order in fibres[n].orders]), grid)
        spectrum, lacking = _normalised(spectrum, int(np.isfinite(every.flux).sum()))
        warnings += lacking
    spectrum = _trimmed(spectrum)
    mismatch = float(np.median(spectrum.mismatch[:, 1])) if len(spectrum.mismatch) >= FEWEST_PLACES else None
    if mismatch and mismatch > USUAL_MISMATCH:
        warnings.append(
            f"its orders differ by {mismatch:.0%} where they overlap, so the merged spectrum ripples by about as much; "
            "the blaze does not fit it, or its background is wrong"
        )
    given = all(made[each].channel.array.error is not None for each in channels)
    errors = "from the orders' errors" if given else "estimated from the scatter of the flux"
    blaze = "; ".join(dict.fromkeys(each.blaze for each in scaled.values()))
    return Merged(spectrum, channels, blaze, errors, mismatch, tuple(warnings), _notes(spectrum))


def _normalised(spectrum: Spectrum, covered: int) -> tuple[Spectrum, list[str]]:
    """Return a spectrum over its continuum, and any warning. The orders had a flux at `covered` samples."""
    curve = continuum(spectrum)
    share = np.isfinite(spectrum.flux / curve).sum() / covered
    if share < SOME_CONTINUUM:
        raise NoAnswer(NO_CONTINUUM)
    lost = np.sum(np.isfinite(spectrum.flux) & np.isnan(curve)) / covered
    warnings = [f"{lost:.0%} of the normalised spectrum is NaN, since it shows no continuum there"]
    spectrum = replace(spectrum, flux=spectrum.flux / curve, error=spectrum.error / curve)
    return spectrum, warnings if 1 - lost < MOST_CONTINUUM else []


def _notes(spectrum: Spectrum) -> tuple[str, ...]:
    """Return notes on the spectrum's range and its gaps, and on the places where its orders disagree."""
    wavelengths, gaps = spectrum.wavelengths, spectrum.gaps(NAMED_GAP * spectrum.step)
    listed = [f"{low:.1f} to {high:.1f} Å" for low, high in gaps]
    if narrow := len(spectrum.gaps()) - len(gaps):
        listed.append(f"{narrow} of under {(NAMED_GAP + 1) * spectrum.step:.2g} Å")
    notes = [f"merged from {wavelengths[0]:.1f} to {wavelengths[-1]:.1f} Å, with no gaps"]
    if listed:
        notes = [f"{notes[0].removesuffix('no gaps')}these gaps: {', '.join(listed)}"]
    at, mismatch = spectrum.mismatch.T
    is_far = mismatch > LOCAL_MISMATCH
    if len(places := at[is_far & ~np.r_[False, is_far][:-1]]):
        listed = [f"{each:.0f}" for each in places]
        notes.append(f"overlapping orders differ by over {LOCAL_MISMATCH:.0%} near {', '.join(listed)} Å")
    return tuple(notes)


def _fibres(index: int, made: Calibration, medium: Medium, berv_km_s: float) -> list[_Fibre]:
    """Return a channel's rows by fibre. Where several rows hold one order, each is of another fibre or slice."""
    array, rows = made.channel.array, made.channel.rows
    assert array.flux is not None
    flux = without_padding(array.flux[rows].astype(float))
    if array.mask is not None:
        flux[array.mask[rows]] = np.nan
    error = np.array(list(map(error_from_scatter, flux))) if array.error is None else array.error[rows]
    wavelengths = from_vacuum(made.wavelengths * (1 + 1e3 * berv_km_s / C_M_S), medium)
    blaze = [None] * len(rows) if array.blaze is None else array.blaze[rows]
    orders = [Order(*each) for each in zip(wavelengths, flux, error, blaze, strict=True)]
    copies = fibre_of_rows(made.numbering)
    names = [
        f"{made.channel.name} fibre {copy + 1}".strip() if copies.any() else made.channel.name
        for copy in range(copies.max() + 1)
    ]
    usable = np.array([each.is_usable for each in without_blaze(orders)])
    usable[list(made.lamp_rows)] = False
    return [
        _Fibre(index, n + 1, name, [orders[row] for row in np.flatnonzero(usable & (copies == n))])
        for n, name in enumerate(names)
    ]


def _trimmed(spectrum: Spectrum) -> Spectrum:
    """Return the spectrum without the NaN samples at its two ends."""
    first, last = np.flatnonzero(np.isfinite(spectrum.flux))[[0, -1]]
    kept, start = slice(first, last + 1), round(spectrum.start + first * spectrum.step, 8)
    return replace(spectrum, start=start, flux=spectrum.flux[kept], error=spectrum.error[kept])
