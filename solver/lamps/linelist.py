"""Laboratory wavelengths."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..model.medium import Medium, to_vacuum

NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe")


def is_gas(species: np.ndarray) -> np.ndarray:
    return np.isin(species.astype("U2"), NOBLE_GASES)


@dataclass(frozen=True, eq=False)
class LineList:
    """Vacuum wavelengths in Å, rising and without repeats. Make one with `LineList.of` or `LineList.thar`."""

    name: str
    wavelength: np.ndarray
    strength: np.ndarray
    """Relative, on any scale. All ones if the list has none."""
    uncertainty_m_s: np.ndarray
    """Zero where it is not known."""
    species: np.ndarray
    effective: bool = False
    """True if the wavelengths are already those of the blends that one spectrograph sees."""

    @classmethod
    def of(
        cls,
        wavelength: ArrayLike,
        *,
        medium: Medium,
        strength: ArrayLike | None = None,
        uncertainty_m_s: ArrayLike | None = None,
        species: ArrayLike | None = None,
        name: str = "unnamed",
        effective: bool = False,
    ) -> Self:
        """A list from wavelengths in Å, in any order. Strengths make the search surer and let it allow for blends."""
        given = np.asarray(wavelength, float)
        if given.ndim != 1 or not (np.isfinite(given) & (given > 0)).all():
            raise ValueError("wavelengths must be a 1-D array of positive numbers")
        vacuum, first = np.unique(to_vacuum(given, medium), return_index=True)
        if len(vacuum) < 10:
            raise ValueError(f"a line list needs at least 10 different wavelengths, not {len(vacuum)}")

        def column(values: ArrayLike | None, default: float | str) -> np.ndarray:
            return np.broadcast_to(np.asarray(default if values is None else values, type(default)), given.shape)[first]

        def with_gaps_filled(values: np.ndarray, quantile: float, default: float) -> np.ndarray:
            known = np.isfinite(values) & (values > 0)
            return np.where(known, values, np.quantile(values[known], quantile) if known.any() else default)

        strengths = with_gaps_filled(column(strength, 1.0), 0.1, 1.0)
        errors = with_gaps_filled(column(uncertainty_m_s, 0.0), 0.9, 0.0)
        return cls(name, vacuum, strengths, errors, column(species, ""), effective)

    @staticmethod
    @cache
    def thar() -> LineList:
        """The built-in thorium-argon list, 3000 to 10993 Å."""
        with (files(__package__) / "data" / "thar.txt").open(encoding="utf-8") as text:
            table = np.loadtxt(text, dtype="f8,f8,f8,U8")
        wavelength, strength, error, species = (table[f"f{column}"] for column in range(4))
        return LineList.of(
            wavelength, medium="vacuum", strength=strength, uncertainty_m_s=error, species=species, name="built-in ThAr"
        )

    def __len__(self) -> int:
        return len(self.wavelength)

    @property
    def has_strengths(self) -> bool:
        return bool(np.ptp(self.strength) > 0)

    def gas_only(self) -> LineList | None:
        """What a hollow-cathode lamp still shows once its metal is spent. None if the list is not of such a lamp."""
        gas = is_gas(self.species)
        if not 50 <= gas.sum() < len(self) / 2:
            return None
        return LineList(
            self.name,
            self.wavelength[gas],
            self.strength[gas],
            self.uncertainty_m_s[gas],
            self.species[gas],
            self.effective,
        )

    @cached_property
    def sha256(self) -> str:
        """Of the numbers that the solver uses, so that the name and the file's spelling do not matter."""
        numbers = np.stack([self.wavelength.round(8), self.strength, self.uncertainty_m_s.round(6)])
        return hashlib.sha256(numbers.astype("<f8").tobytes() + b"effective" * self.effective).hexdigest()
