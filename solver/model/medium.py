"""Convert between air and vacuum wavelengths.

The formula is that of Birch & Downs (1994), for dry air at 15 °C and 101325 Pa. It is good above 2000 Å.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

Medium = Literal["vacuum", "air"]
C_M_S = 299792458.0


def _refractive_index(vacuum: np.ndarray) -> np.ndarray:
    wavenumber2 = (1e4 / vacuum) ** 2
    return 1 + 8.34254e-5 + 2.406147e-2 / (130 - wavenumber2) + 1.5998e-4 / (38.9 - wavenumber2)


def _is_air(medium: str) -> bool:
    """Return True for "air" and False for "vacuum". Raise ValueError for any other medium."""
    if medium not in ("vacuum", "air"):
        raise ValueError(f"medium must be 'vacuum' or 'air', not {medium!r}")
    return medium == "air"


def from_vacuum(wavelength: ArrayLike, medium: Medium) -> np.ndarray:
    """Convert vacuum wavelengths in Å to `medium`."""
    vacuum = np.asarray(wavelength, float)
    return vacuum / _refractive_index(vacuum) if _is_air(medium) else vacuum


def to_vacuum(wavelength: ArrayLike, medium: Medium) -> np.ndarray:
    """Convert wavelengths in Å from `medium` to vacuum."""
    given = vacuum = np.asarray(wavelength, float)
    for _ in range(3 if _is_air(medium) else 0):
        vacuum = given * _refractive_index(vacuum)
    return vacuum


def vacuum_range(wavelength: np.ndarray) -> str:
    """Describe the range of some vacuum wavelengths in Å, leaving out any NaN."""
    known = wavelength[np.isfinite(wavelength)]
    return f"{known.min():.1f}-{known.max():.1f} Å in vacuum" if known.size else "no wavelengths"
