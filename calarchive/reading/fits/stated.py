"""Read the wavelengths that a file states for itself. They may be rough or old, and never solve a lamp's arc."""

import re
from dataclasses import dataclass, replace
from os.path import commonprefix

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from ..frame import Cards, FluxArray
from ..headers.metadata import number
from .file import WAVELENGTH_NAMES, FitsFile, Location
from .layout import arrays_in


@dataclass(frozen=True, eq=False)
class Stated:
    """The wavelengths that a file states, in its own unit, medium and frame of rest, which may be unknown."""

    origin: str
    """Where the wavelengths are in the file, in words."""
    wavelengths: np.ndarray
    """Shape (rows, pixels), with NaN for gaps; or (rows, 1), if only the shortest of each row is known."""
    unit: str = ""
    """As the file spells it, if it does."""
    is_multispec: bool = False
    """True if the wavelengths come from IRAF's multispec cards."""

    @property
    def whole(self) -> bool:
        """True if there is a wavelength for each pixel, and not only one for each row."""
        return self.wavelengths.shape[1] > 1


def stated_wavelengths(file: FitsFile, array: FluxArray) -> Stated | None:
    """Return the wavelengths that a file states for a flux array, in an array or in cards; or None.

    Those that calarchive wrote are left out: an earlier answer cannot confirm the next.
    """
    flux = Location.parse(array.location)
    own = file.cards_of(0) | file.cards_of(flux.hdu)
    return _from_array(file, flux, array) or from_cards(own, array.shape) or _row_starts(file.cards, array.shape[0])


def from_cards(cards: Cards, shape: tuple[int, int]) -> Stated | None:
    """Return the wavelengths that IRAF multispec or e2ds cards give for a shape of (rows, pixels), or None."""
    for origin, read in (("multispec cards", _multispec), ("e2ds cards", _e2ds)):
        try:
            with np.errstate(all="ignore"):
                values = read(cards, shape)
        except (LookupError, ValueError):
            continue
        if values is not None and (stated := _if_plausible(f"its {origin}", values)):
            return replace(stated, is_multispec=read is _multispec)
    return None


def _if_plausible(origin: str, values: np.ndarray) -> Stated | None:
    """Return the values as wavelengths, with NaN in implausible rows; or None if too few rows are plausible.

    An order spans under half of its wavelength, which pixel numbers and placeholders do not.
    """
    values = np.where(np.isfinite(values) & (values > 0), values, np.nan)
    level = np.diff(values, axis=1) == 0  # whatever number stands for "none"
    values[np.pad(level, ((0, 0), (0, 1))) | np.pad(level, ((0, 0), (1, 0)))] = np.nan
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    real = (high > low) & (high < 1.6 * low) & ((np.diff(values, axis=1) == 1).mean(axis=1) < 0.5)
    return Stated(origin, np.where(real[:, None], values, np.nan)) if real.sum() > 0.3 * len(real) else None


def _from_array(file: FitsFile, flux: Location, array: FluxArray) -> Stated | None:
    """Return the wavelengths in the array of the file that best goes with the flux, or None."""
    named = arrays_in(file)
    ours = {at for at in named if "CALVER" in file.cards_of(at.hdu) and "FLUXHDU" in file.cards_of(at.hdu)}
    places = [at for at in named if at != flux and at not in ours]
    # By name, the likest to the flux's first, as SKYWAVE goes with SKYFLUX; then any with no name of its own.
    partner = re.sub("FLUX", "WAVE", named.get(flux, ""))
    wanted = sorted(
        (at for at in places if re.fullmatch(WAVELENGTH_NAMES, named[at])),
        key=lambda at: (-_shared(named[at], partner), at.hdu != flux.hdu, -_shared(named[at][::-1], partner[::-1])),
    )
    for at in _stacks_beside(file, flux) + wanted + [at for at in places if not named[at] or named[at].isdecimal()]:
        values = np.asarray(file.array(at), float)
        values = values.T if array.transposed else values
        if values.shape == array.shape and (stated := _if_plausible(f"its wavelengths in HDU {at}", values)):
            with np.errstate(invalid="ignore"):
                step = np.diff(stated.wavelengths, axis=1)
            if min((step > 0).sum(), (step < 0).sum()) < 0.01 * np.isfinite(step).sum():
                return replace(stated, unit=file.unit(at))
    return None


def _shared(first: str, second: str) -> int:
    """Return how many letters two names begin with alike."""
    return len(commonprefix([first, second]))  # noqa: RUF071 - no paths


def _stacks_beside(file: FitsFile, flux: Location) -> list[Location]:
    """Return the stacks of wavelength columns whose names differ from the flux's only by their last word.

    For example, *_01_WL goes with *_01_SPEC.
    """
    words = {name.rpartition("_")[2] for name in file.columns(flux.hdu)} if flux.is_stack else set()
    stem = str(flux.column).rpartition("_")[0]
    places = (Location(flux.hdu, f"{stem}_{word}") for word in sorted(words) if re.fullmatch(WAVELENGTH_NAMES, word))
    return [at for at in places if file.array(at) is not None]


def _multispec(cards: Cards, shape: tuple[int, int]) -> np.ndarray | None:
    """Return the wavelengths of (rows, pixels) that IRAF multispec cards give, or None.

    IRAF's functions are of the physical pixel, from 1. The Doppler factor is left out, as an arc has none.
    """
    if "WATMEDIU" in cards:
        return None
    specs = multispec_entries(cards)
    if len(specs) != shape[0]:
        return None
    physical = (np.arange(shape[1]) + 1 - (number(cards.get("LTV1")) or 0)) / (number(cards.get("LTM1_1")) or 1)
    rows = [_dispersion_function(spec, physical) for spec in specs]
    return np.array(rows[:: -1 if (number(cards.get("LTM2_2")) or 1) < 0 else 1])


def multispec_entries(cards: Cards) -> list[list[float]]:
    """Return the numbers of each row's specN entry in the WAT2 cards, or [] if any cannot be read."""
    pieces = sorted((name for name in cards if re.fullmatch(r"WAT2_?\d+", name)), key=lambda n: int(n[4:].strip("_")))
    specs = re.findall(r'spec\d+\s*=\s*"([^"]*)"', "".join(str(cards[name]).ljust(68) for name in pieces))
    try:
        return [[float(each) for each in spec.split()] for spec in specs]
    except ValueError:
        return []


def _dispersion_function(spec: list[float], pixel: np.ndarray) -> np.ndarray:
    kind, first, step = spec[2:5]
    if kind in (0, 1):
        linear = first + step * (pixel - 1)
        # Some writers give a logarithmic grid's start and step in Å.
        return linear if kind == 0 else 10**linear if first < 20 else first * np.exp(step / first * (pixel - 1))
    if kind != 2:
        return np.full(len(pixel), np.nan)
    total, rest = np.zeros(len(pixel)), spec[9:]
    while rest:
        weight, offset, form, terms, low, high = rest[:6]
        if form not in (1, 2):  # splines and tables, of which the two ends are enough to number the rows
            ends = np.r_[0, len(pixel) - 1]
            return np.where(np.isin(np.arange(len(pixel)), ends), first + step * (pixel - 1), np.nan)
        series = chebyshev.chebval if form == 1 else legendre.legval
        total += weight * (offset + series((2 * pixel - low - high) / (high - low), rest[6 : 6 + int(terms)]))
        rest = rest[6 + int(terms) :]
    return total


def _e2ds(cards: Cards, shape: tuple[int, int]) -> np.ndarray | None:
    """Return the wavelengths of (rows, pixels) from the polynomials in an e2ds header, or None."""
    prefix = next((name.removesuffix("DEG LL") for name in cards if name.endswith("DRS CAL TH DEG LL")), None)
    if prefix is None or "LLMEDIUM" in cards:
        return None
    terms = min(int(cards[f"{prefix}DEG LL"]) + 1, 20)
    if f"{prefix}COEFF LL{shape[0] * terms}" in cards:  # they are of a frame with more rows
        return None
    coefficients = np.array([float(cards[f"{prefix}COEFF LL{n}"]) for n in range(shape[0] * terms)])
    return np.asarray(polynomial.polyval(np.arange(shape[1], dtype=float), coefficients.reshape(-1, terms).T))


def _row_starts(cards: Cards, n_rows: int) -> Stated | None:
    """Return the shortest wavelength of each row from the WSTART cards, or None."""
    starts = np.array([number(cards.get(f"WSTART{row + 1}")) or np.nan for row in range(n_rows)])
    if f"WSTART{n_rows + 1}" in cards or not (starts > 0).all():
        return None
    return Stated("its WSTART cards", starts[:, None])
