"""Infer a line list's column, unit and medium from its own numbers."""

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
    """The unit and the medium of a column of wavelengths."""

    unit: str
    medium: Medium
    in_vacuum: np.ndarray
    """True for each row that is in vacuum. Some lists in air change to vacuum beyond 2 µm."""


def scale_by_wavenumbers(wavelengths: np.ndarray, wavenumbers: np.ndarray) -> Scale | None:
    """Return the wavelengths' unit and medium, or None unless the wavenumbers are of the same lines, in cm⁻¹."""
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
    """Count the wavelengths (vacuum Å) that lie within 700 m/s of a strong ThAr line."""
    thar = LineList.thar()
    strong = thar.wavelength[thar.strength > 200]
    return int((abs(strong[nearest(strong, vacuum)] / vacuum - 1) < 700 / C_M_S).sum())


def far_more(found: int, by_chance: int, lines: int) -> bool:
    """Return whether `found` matches among so many `lines` are significantly more than those `by_chance`."""
    return bool(found > 2 * by_chance + 5 + 3 * np.sqrt(by_chance + 0.02 * lines))


def is_thar(angstroms: np.ndarray) -> bool:
    """Return whether many of the wavelengths are known ThAr lines, in either air or vacuum.

    The same lines, moved by 15 km/s, show how many match by chance.
    """
    usable = angstroms[angstroms > AIR_FROM]
    return any(
        far_more(thar_lines_among(vacuum), thar_lines_among(vacuum * (1 + 5e-5)), len(vacuum))
        for vacuum in (to_vacuum(usable, medium) for medium in MEDIA)
    )
