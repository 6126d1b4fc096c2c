"""Combs and etalons as sources of wavelengths: their lines are precise, but anonymous until they are numbered."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legval, legvander

from ..model.medium import C_M_S
from ..model.peaks import Peaks
from ..numerics.robust import regress
from .linelist import LineList

COMB, ETALON = "comb", "etalon"
# GHz times Å.
GHZ_ANGSTROM = C_M_S * 10
# A cavity's length varies with the wavelength through its coatings. It takes up to this degree, with one for every
# two rows, or it could stand in for the spectrograph.
CAVITY_DEGREE = 20
# Lines are a comb's or an etalon's if there are this many to a row, and one gap is within this of the next.
LEAST_PER_ROW, EVEN = 25, 0.06
# The degree, in the pixel, of the errors that a start is allowed in all its rows alike.
SHARED_DEGREE = 4


@dataclass(frozen=True)
class Comb:
    """A laser frequency comb, whose line N has the frequency offset + N × repetition."""

    repetition_ghz: float
    offset_ghz: float

    def mode(self, wavelength: np.ndarray) -> np.ndarray:
        """Return the fractional mode number at each vacuum wavelength in Å."""
        return (GHZ_ANGSTROM / wavelength - self.offset_ghz) / self.repetition_ghz

    def wavelength(self, mode: np.ndarray) -> np.ndarray:
        """Return the vacuum wavelength in Å of each mode number."""
        return GHZ_ANGSTROM / (self.offset_ghz + mode * self.repetition_ghz)


@dataclass(frozen=True)
class Cavity:
    """A model of an etalon: N·λ in Å, twice the cavity's length, as a Legendre series in the mode number N.

    `modes` holds the lowest and the highest N, which are scaled to ±1.
    """

    modes: tuple[float, float]
    series: tuple[float, ...]

    @classmethod
    def through(cls, mode: np.ndarray, wavelength: np.ndarray, u: np.ndarray, rows: int) -> Self:
        """Fit a cavity to lines with these mode numbers and vacuum wavelengths in Å, which lie in `rows` rows.

        `u` is each line's place along its row, from −1 to 1. A trend in `u` that all rows share is an error of the
        starting solution, and is kept out of the cavity.
        """
        ends, every = (float(mode.min()), float(mode.max())), slice(None, None, len(mode) // 6000 + 1)
        basis, length = legvander(np.interp(mode, ends, (-1, 1)), min(CAVITY_DEGREE, rows // 2)), mode * wavelength
        shared = legvander(u, SHARED_DEGREE)[:, 1:]
        design = np.c_[basis, shared - shared.mean(axis=0)]
        series = regress(design[every], (length - length.mean())[every])[: basis.shape[1]]
        return cls(ends, (float(series[0] + length.mean()), *series[1:].tolist()))

    def _length(self, mode: np.ndarray) -> np.ndarray:
        return legval(np.interp(mode, self.modes, (-1, 1)), self.series)

    def mode(self, wavelength: np.ndarray) -> np.ndarray:
        """Return the fractional mode number at each vacuum wavelength in Å."""
        mode = self.series[0] / wavelength
        for _ in range(4):
            mode = self._length(mode) / wavelength
        return mode

    def wavelength(self, mode: np.ndarray) -> np.ndarray:
        """Return the vacuum wavelength in Å of each mode number."""
        return self._length(mode) / mode

    def change_m_s(self, since: "Cavity") -> float:
        """Return the median shift of the lines to the red, in m/s, from the nearest lines of the cavity `since`."""
        wavelength = self.wavelength(np.linspace(*self.modes, 200).round())
        return float(C_M_S * np.median(np.log(wavelength / since.wavelength(since.mode(wavelength).round()))))


def as_list(source: Comb | Cavity, first: float, last: float) -> LineList:
    """Return the line list of a comb or an etalon from mode `first` to mode `last`, with three more at each end."""
    wavelength = source.wavelength(np.arange(last + 3, first - 4, -1))
    ones, name = np.ones(len(wavelength)), COMB if isinstance(source, Comb) else ETALON
    return LineList(name, wavelength, ones, 0 * ones, np.full(len(ones), ""), effective=True)


def are_evenly_spaced(peaks: Peaks) -> bool:
    """Return whether the peaks are as many and as evenly spaced along their rows as a comb's or an etalon's."""
    peaks = peaks.mirrored(False, False)
    gaps = np.diff(peaks.pixel)
    inner = (peaks.row[2:] == peaks.row[:-2]) & (gaps[:-1] > 0)
    if inner.sum() < LEAST_PER_ROW * max(len(np.unique(peaks.row)), 2):
        return False
    return bool(np.mean(abs(gaps[1:][inner] / gaps[:-1][inner] - 1) < EVEN) > 0.4)
