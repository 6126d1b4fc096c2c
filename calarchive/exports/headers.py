"""Express wavelengths as the header cards that other software reads."""

import io
from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from numpy.polynomial import Legendre, Polynomial

from ..errors import NoAnswer
from ..reading.fits.stated import multispec_entries
from ..reading.frame import Cards
from ..solver.model.medium import C_M_S
from ..solver.model.regression import MAX_PIXEL_DEGREE
from ..version import VERSION
from .cards import card

WAT_LENGTH = 68
E2DS_DEGREE = 3


@dataclass(frozen=True)
class HeaderEdit:
    """A change to a FITS header: a pattern for the cards to remove, the cards to add, and notes for the user."""

    remove: str
    add: list[fits.Card]
    notes: list[str]
    wave_file: bytes | None = None
    """The bytes of the wavelength file that an e2ds card names, to be written beside the product."""


def row_series(row: np.ndarray, degree: int) -> Legendre:
    """Fit a Legendre series to the finite wavelengths of one row. Its domain is the whole row, from pixel 0."""
    pixel = np.flatnonzero(np.isfinite(row))
    return Legendre.fit(pixel, row[pixel], degree, domain=[0, len(row) - 1])


def _gaps(wave: np.ndarray) -> list[str]:
    """Return a list with a note if some rows are calibrated only in part, or else an empty list."""
    partly = np.isnan(wave).any(axis=1) & np.isfinite(wave).any(axis=1)
    return [f"the cards extrapolate where WAVE is NaN, in {partly.sum()} rows"] if partly.any() else []


def multispec(
    wave: np.ndarray, orders: np.ndarray, medium: str, header: Cards | None = None, n_axes: int = 2
) -> HeaderEdit:
    """Return the header edit that writes wavelengths as IRAF's multispec cards, with a Legendre series for each row.

    `wave` is in Å in `medium`, of (rows, pixels). `header` is the image's own, whose apertures' limits are kept.
    """
    header = header or {}
    limits = [spec[7:9] for spec in multispec_entries(header)]
    specs, pixels, worst = [], wave.shape[1], 0.0
    for line, (row, order) in enumerate(zip(wave, orders, strict=True), 1):
        numbers: list[float] = [line, int(order), -1, 1.0, 1.0, pixels, 0.0, 0.0, 0.0]
        numbers[7:9] = limits[line - 1] if len(limits) == len(wave) and len(limits[line - 1]) == 2 else (0.0, 0.0)
        if np.isfinite(row).any():
            series = row_series(row, MAX_PIXEL_DEGREE)
            worst = max(worst, C_M_S * float(np.nanmax(abs(series(np.arange(pixels)) / row - 1))))
            first, last = series(np.array([0, pixels - 1])).tolist()
            numbers[2:5] = 2, first, (last - first) / (pixels - 1)
            numbers += [1.0, 0.0, 2, len(series.coef), 1.0, float(pixels), *map(float, series.coef.real)]
        specs.append(f'spec{line} = "{" ".join(map(repr, numbers))}"')
    text = " ".join(["wtype=multispec", *specs])
    pieces = enumerate((text[start : start + WAT_LENGTH] for start in range(0, len(text), WAT_LENGTH)), 1)
    fixed = {"WCSDIM": n_axes, "CTYPE1": "MULTISPE", "CTYPE2": "MULTISPE", "WAT0_001": "system=multispec"}
    fixed |= {"WAT1_001": "wtype=multispec label=Wavelength units=Angstroms"}
    fixed |= dict.fromkeys(("CDELT1", "CDELT2", "CD1_1", "CD2_2", "LTM1_1", "LTM2_2"), 1.0)
    fixed |= {"CTYPE3": "LINEAR", "CD3_3": 1.0, "LTM3_3": 1.0, "WAT3_001": "wtype=linear"} if n_axes > 2 else {}
    # IRAF's defaults, which the FITS standard wants written out.
    fixed |= {f"{name}{axis + 1}": 0.0 for name in ("CRPIX", "CRVAL") for axis in range(n_axes)}
    cards = [card(name, value) for name, value in fixed.items()]
    cards.append(card("WATMEDIU", medium, "medium of the WAT2 cards"))
    cards += [
        fits.Card.fromstring(f"WAT2{'_' if n < 1000 else ''}{n:03}= '{piece:{WAT_LENGTH}}'") for n, piece in pieces
    ]
    cards.append(card("WATMAX", round(worst, 2), "[m/s] the series' largest departure from WAVE"))
    notes = [f"the cards cannot hold the detector term, and are up to {worst:.0f} m/s off WAVE"] if worst > 1 else []
    if any(name.startswith("DOPCOR") for name in header):
        notes.append("its Doppler correction (DOPCOR) is dropped: the wavelengths are in the observer's frame")
    return HeaderEdit(r"WAT[0123]_?\d+|(CRVAL|CRPIX|LTV)[12]|APNUM\d+|DC-FLAG|DOPCOR\d*", cards, notes + _gaps(wave))


def e2ds(wave: np.ndarray, header: Cards, medium: str, wave_name: str = "wave.fits") -> HeaderEdit:
    """Return the header edit that writes wavelengths as e2ds cards, with a cubic polynomial for each row.

    `wave` is in Å in `medium`, of (rows, pixels). Readers open the file that the header names before they look at the
    cubics, so the edit includes that file, as `wave_name`. Raise `NoAnswer` if a row has no wavelengths.
    """
    lacking = np.flatnonzero(np.isnan(wave).all(axis=1))
    if len(lacking):
        raise NoAnswer(f"rows {lacking.tolist()} have no wavelengths, which e2ds cards cannot say")
    prefix = (
        next((p for p in ("TNG", "OHP") if any(name.startswith(f"{p} DRS") for name in header)), "ESO") + " DRS CAL TH"
    )
    cubics = [row_series(row, E2DS_DEGREE) for row in wave]
    miss = C_M_S * (np.array([cubic(np.arange(wave.shape[1])) for cubic in cubics]) / wave - 1)
    rms, worst = float(np.sqrt(np.nanmean(miss**2))), float(np.nanmax(abs(miss)))
    coefficients = np.concatenate([cubic.convert(kind=Polynomial).coef for cubic in cubics])
    cards = [card(f"{prefix} DEG LL", E2DS_DEGREE), card(f"{prefix} ORDER NBR", len(wave))]
    cards += [card(f"{prefix} COEFF LL{n}", float(value)) for n, value in enumerate(coefficients)]
    cards += [
        card("LLMEDIUM", medium, "medium of the COEFF LL cards"),
        card("LLRMS", round(rms, 2), "[m/s] rms of the cubics about WAVE"),
        card("LLMAX", round(worst, 2), "[m/s] their largest departure"),
    ]
    note = f"the cubics, in {medium}, follow the solution to {rms:.1f} m/s rms and {worst:.1f} m/s at worst"
    whole, stream = np.where(np.isnan(wave), [cubic(np.arange(wave.shape[1])) for cubic in cubics], wave), io.BytesIO()
    ours = [card("CALVER", VERSION), card("CALSET", "as in the product"), card("MEDIUM", medium)]
    fits.PrimaryHDU(whole, fits.Header(ours)).writeto(stream)
    cards.append(card(f"{prefix} FILE", wave_name))
    return HeaderEdit(rf"{prefix} COEFF LL\d+", cards, [note, *_gaps(wave)], stream.getvalue())
