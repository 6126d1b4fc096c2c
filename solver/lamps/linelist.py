"""Laboratory wavelengths."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..model.medium import Medium, to_vacuum, vacuum_range

BUILT_IN = "built-in "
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
    detector: np.ndarray | None = None
    """For a learned list: pixels, and the shift in pixels to add to a line that is seen there."""
    brightness: np.ndarray | None = None
    """Likewise against ln of its flux."""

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
        """The built-in thorium-argon list, 3000 Å to 5.6 µm."""
        return from_data("ThAr", "thar", "thar_infrared")

    def __len__(self) -> int:
        return len(self.wavelength)

    def __repr__(self) -> str:
        return f"<LineList {self.name!r}: {len(self)} lines, {vacuum_range(self.wavelength)}>"

    @property
    def has_strengths(self) -> bool:
        return bool(np.ptp(self.strength) > 0)

    def gas_only(self) -> LineList | None:
        """What a hollow-cathode lamp still shows once its metal is spent. None if the list is not of such a lamp."""
        gas = is_gas(self.species)
        if not 50 <= gas.sum() < len(self) / 2:
            return None
        return self.where(gas, self.name)

    def where(self, keep: np.ndarray, name: str) -> LineList:
        columns = (self.wavelength, self.strength, self.uncertainty_m_s, self.species)
        wavelength, strength, error, species = (each[keep] for each in columns)
        return LineList(name, wavelength, strength, error, species, self.effective)

    @cached_property
    def sha256(self) -> str:
        """Of the numbers that the solver uses, so that the name and the file's spelling do not matter."""
        numbers = np.stack([self.wavelength.round(8), self.strength, self.uncertainty_m_s.round(6)])
        terms = b"".join(
            each.round(6).astype("<f8").tobytes() for each in (self.detector, self.brightness) if each is not None
        )
        return hashlib.sha256(numbers.astype("<f8").tobytes() + b"effective" * self.effective + terms).hexdigest()


@cache
def _table(name: str) -> np.ndarray:
    return np.loadtxt((files(__package__) / "data" / f"{name}.txt").read_text("utf-8").splitlines(), "f8,f8,f8,U8")


def from_data(lamp: str, *names: str) -> LineList:
    """One of the package's own tables, or several as one."""
    table = np.concatenate([_table(name) for name in names])
    wavelength, strength, error, species = (table[f"f{column}"] for column in range(4))
    return LineList.of(
        wavelength, medium="vacuum", strength=strength, uncertainty_m_s=error, species=species, name=BUILT_IN + lamp
    )


def merged(lists: list[LineList]) -> LineList:
    """As one. Each list rates on a scale of its own, so their strengths are brought to one median."""
    if len(lists) == 1:
        return lists[0]
    if any(each.effective for each in lists):
        raise ValueError("a learned list is of one setup's blends, and cannot be merged with another")
    names = ("wavelength", "uncertainty_m_s", "species")
    wavelength, error, species = (np.concatenate([getattr(each, name) for each in lists]) for name in names)
    strength = np.concatenate([100 * each.strength / np.median(each.strength) for each in lists])
    name = " + ".join(each.name.removeprefix(BUILT_IN) for each in lists)
    return LineList.of(
        wavelength, medium="vacuum", strength=strength, uncertainty_m_s=error, species=species, name=name
    )
