"""What a list's own numbers show of its column, unit and medium."""

from dataclasses import dataclass

import numpy as np

from ...solver.lamps.linelist import LineList
from ...solver.model.medium import C_M_S, Medium, to_vacuum
from ...solver.numerics.indexing import nearest

ANGSTROMS_PER = {"angstrom": 1.0, "nm": 10.0, "um": 1e4}
MEDIA: tuple[Medium, Medium] = ("air", "vacuum")
# Air and vacuum differ by 2.7e-4. A tenth of that allows for rounding, and cannot confuse them.
SAME = 2.7e-5
# Air is opaque below this many Å, and its formula fails.
AIR_FROM = 2000


@dataclass(frozen=True, eq=False)
class Scale:
    unit: str
    medium: Medium
    in_vacuum: np.ndarray
    """For each row. Some lists in air change to vacuum beyond 2 µm."""


def scale_by_wavenumbers(wavelengths: np.ndarray, wavenumbers: np.ndarray) -> Scale | None:
    """None unless the second column is of the same lines, in cm⁻¹."""
    both = (wavelengths > 0) & (wavenumbers > 0)
    if both.sum() < max(5, 0.2 * len(both)):
        return None
    with np.errstate(all="ignore"):
        for unit, angstroms in ANGSTROMS_PER.items():
            given = wavelengths * angstroms
            vacuum, air = (abs(each * wavenumbers / 1e8 - 1) < SAME for each in (given, to_vacuum(given, "air")))
            if (vacuum | air).sum() > 0.9 * both.sum():
                return Scale(unit, "air" if air.sum() > 0.02 * both.sum() else "vacuum", vacuum)
    return None


def thar_lines_among(vacuum: np.ndarray) -> int:
    thar = LineList.thar()
    strong = thar.wavelength[thar.strength > 200]
    return int((abs(strong[nearest(strong, vacuum)] / vacuum - 1) < 700 / C_M_S).sum())


def far_more(found: int, by_chance: int, lines: int) -> bool:
    return bool(found > 2 * by_chance + 5 + 3 * np.sqrt(by_chance + 0.02 * lines))


def is_thar(angstroms: np.ndarray) -> bool:
    """In either medium. The same lines, moved by 15 km/s, show how many match by chance."""
    usable = angstroms[angstroms > AIR_FROM]
    return any(
        far_more(thar_lines_among(vacuum), thar_lines_among(vacuum * (1 + 5e-5)), len(vacuum))
        for vacuum in (to_vacuum(usable, medium) for medium in MEDIA)
    )
