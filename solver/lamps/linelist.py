"""Line lists: the laboratory wavelengths of a lamp, built in or given by the user."""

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
    """Return whether each species, such as "ArII", is a noble gas."""
    return np.isin(species.astype("U2"), NOBLE_GASES)


@dataclass(frozen=True, eq=False)
class LineList:
    """The laboratory lines of a lamp. Make one with `LineList.of` or `LineList.thar`.

    The arrays have one entry per line. The wavelengths are in vacuum Å, rising and without repeats.
    """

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
    """For a learned list: ln of a line's flux, and the shift in pixels to add to a line of that flux."""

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
        """Make a line list from wavelengths in any order. Of equal wavelengths, the first is kept.

        Args:
            wavelength: Wavelengths in Å, of shape (lines,). The other arrays must broadcast to that shape.
            medium: Whether `wavelength` is in "vacuum" or in "air".
            strength: Relative strengths, on any scale. They make the search surer and let it allow for blends. One that
                is not a finite positive number is given the 10th percentile of the others.
            uncertainty_m_s: The error of each wavelength, in m/s. One that is not a finite positive number is given the
                90th percentile of the others.
            species: The emitter of each line, such as "ThI" or "ArII".
            name: The name of the list.
            effective: True if the wavelengths are already those of the blends that one spectrograph sees.

        Returns:
            The list, sorted and converted to vacuum.

        Raises:
            ValueError: If the wavelengths are not a 1-D array of positive numbers with at least 10 different values, if
                another array does not fit their shape, or if `medium` is neither "vacuum" nor "air".
        """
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
        """Return the built-in thorium-argon list, which covers 3000 Å to 5.6 µm."""
        return from_data("ThAr", "thar", "thar_infrared")

    def __len__(self) -> int:
        return len(self.wavelength)

    def __repr__(self) -> str:
        return f"<LineList {self.name!r}: {len(self)} lines, {vacuum_range(self.wavelength)}>"

    @property
    def has_strengths(self) -> bool:
        """True if the lines' strengths are not all equal."""
        return bool(np.ptp(self.strength) > 0)

    def gas_only(self) -> LineList | None:
        """Return the list's noble-gas lines, which a hollow-cathode lamp still shows once its metal is spent.

        Returns:
            A list of those lines, or None if this is not the list of such a lamp. It is taken for one if at least 50 of
                its lines, but under half, are of a noble gas.
        """
        gas = is_gas(self.species)
        if not 50 <= gas.sum() < len(self) / 2:
            return None
        return self.where(gas, self.name)

    def where(self, keep: np.ndarray, name: str) -> LineList:
        """Return a list of the selected lines, without any `detector` or `brightness` table.

        Args:
            keep: A boolean mask of shape (lines,).
            name: The name of the new list.
        """
        columns = (self.wavelength, self.strength, self.uncertainty_m_s, self.species)
        wavelength, strength, error, species = (each[keep] for each in columns)
        return LineList(name, wavelength, strength, error, species, self.effective)

    @cached_property
    def sha256(self) -> str:
        """The SHA-256, in hex, of the numbers that the solver uses. The name and the file's format do not affect it."""
        numbers = np.stack([self.wavelength.round(8), self.strength, self.uncertainty_m_s.round(6)])
        terms = b"".join(
            each.round(6).astype("<f8").tobytes() for each in (self.detector, self.brightness) if each is not None
        )
        marker = b"effective" if self.effective else b""
        return hashlib.sha256(numbers.astype("<f8").tobytes() + marker + terms).hexdigest()


@cache
def _table(name: str) -> np.ndarray:
    """Read one of the package's line tables, whose columns are wavelength, strength, error and species."""
    return np.loadtxt((files(__package__) / "data" / f"{name}.txt").read_text("utf-8").splitlines(), "f8,f8,f8,U8")


def from_data(lamp: str, *names: str) -> LineList:
    """Return the built-in line list of `lamp`, joined from the package's data tables with these `names`."""
    table = np.concatenate([_table(name) for name in names])
    wavelength, strength, error, species = (table[f"f{column}"] for column in range(4))
    return LineList.of(
        wavelength, medium="vacuum", strength=strength, uncertainty_m_s=error, species=species, name=BUILT_IN + lamp
    )


def merged(lists: list[LineList]) -> LineList:
    """Merge line lists into one. Raise ValueError if there are several and one is a learned list.

    Each list has a scale of its own for the strengths, so these are brought to one median.
    """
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
