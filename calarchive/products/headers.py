"""Wavelengths as the header cards that other software reads."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from numpy.polynomial import Legendre, Polynomial

from ..errors import NoAnswer
from ..reading.frame import Cards
from ..solver.model.medium import C_M_S
from ..solver.model.regression import MAX_PIXEL_DEGREE
from .cards import card

WAT_LENGTH = 68
E2DS_DEGREE = 3


@dataclass(frozen=True)
class HeaderEdit:
    remove: str
    add: list[fits.Card]
    notes: list[str]


def row_series(row: np.ndarray, degree: int) -> Legendre:
    """Over pixels counted from 0, scaled across the whole row."""
    pixel = np.flatnonzero(np.isfinite(row))
    return Legendre.fit(pixel, row[pixel], degree, domain=[0, len(row) - 1])


def _gaps(wave: np.ndarray) -> list[str]:
    partly = np.isnan(wave).any(axis=1) & np.isfinite(wave).any(axis=1)
    return [f"the cards extrapolate where WAVE is NaN, in {partly.sum()} rows"] if partly.any() else []


def multispec(wave: np.ndarray, orders: np.ndarray, medium: str) -> HeaderEdit:
    specs, pixels, worst = [], wave.shape[1], 0.0
    for line, (row, order) in enumerate(zip(wave, orders, strict=True), 1):
        numbers: list[float] = [line, int(order), -1, 1.0, 1.0, pixels, 0.0, 0.0, 0.0]
        if np.isfinite(row).any():
            series = row_series(row, MAX_PIXEL_DEGREE)
            worst = max(worst, C_M_S * float(np.nanmax(abs(series(np.arange(pixels)) / row - 1))))
            first, last = series(np.array([0, pixels - 1])).tolist()
            numbers[2:5] = 2, first, (last - first) / (pixels - 1)
            numbers += [1.0, 0.0, 2, len(series.coef), 1.0, float(pixels), *map(float, series.coef.real)]
        specs.append(f'spec{line} = "{" ".join(map(repr, numbers))}"')
    text = " ".join(["wtype=multispec", *specs])
    pieces = enumerate((text[start : start + WAT_LENGTH] for start in range(0, len(text), WAT_LENGTH)), 1)
    fixed = {"WCSDIM": 2, "CTYPE1": "MULTISPE", "CTYPE2": "MULTISPE", "WAT0_001": "system=multispec"}
    fixed |= {"WAT1_001": "wtype=multispec label=Wavelength units=Angstroms"}
    fixed |= dict.fromkeys(("CDELT1", "CDELT2", "CD1_1", "CD2_2", "LTM1_1", "LTM2_2"), 1.0)
    cards = [card(name, value) for name, value in fixed.items()] + [
        card("WATMEDIU", medium, "medium of the WAT2 cards")
    ]
    cards += [fits.Card.fromstring(f"WAT2{'_' * (n < 1000)}{n:03}= '{piece:{WAT_LENGTH}}'") for n, piece in pieces]
    cards.append(card("WATMAX", round(worst, 2), "[m/s] the series' largest departure from WAVE"))
    notes = [f"the cards cannot hold the detector term, and are up to {worst:.0f} m/s off WAVE"] * (worst > 1)
    return HeaderEdit(r"WAT[012]_?\d+|(CRVAL|CRPIX|LTV)[12]|APNUM\d+|DC-FLAG", cards, notes + _gaps(wave))


def e2ds(wave: np.ndarray, header: Cards, medium: str) -> HeaderEdit:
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
    return HeaderEdit(rf"{prefix} COEFF LL\d+", cards, [note, *_gaps(wave)])
