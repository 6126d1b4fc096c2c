"""The order traces and apertures of a raw frame, which are all that is needed to extract another frame alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander

from .regression import scaled_pixel

# First and last + 1 of the rows and of the columns that light can reach.
Box = tuple[int, int, int, int]
# An axis of the file's array, and the first and last + 1 of the lines along it that are cut out.
Cut = tuple[int, int, int]
CENTRE_TERMS, TILT_TERMS = 7, 3


@dataclass(frozen=True)
class Amplifier:
    """The part of a frame that one amplifier reads, and the factor that brings it to the first amplifier's gain.

    Its pixels are counted without any `Cut`.
    """

    top: int
    bottom: int
    left: int
    right: int
    factor: float


@dataclass(frozen=True, eq=False)
class Traces:
    """The centre, the aperture and the line tilt of each order on a raw frame.

    Coordinates are the raw file's pixels, from 0: x along the dispersion, and y across it.
    """

    axis: int
    """The FITS axis that x is: 1 or 2."""
    shape: tuple[int, int]
    """The shape of the frame, as (y, x)."""
    centre: np.ndarray
    """For each row, y as a Legendre series in the scaled x."""
    half_width: np.ndarray
    """The half width of each row's aperture, in pixels."""
    tilt: np.ndarray
    """For each row, dx/dy along a spectral line, as a Legendre series in the scaled x."""
    lit: Box
    """The frame less its overscan: the first and last + 1 in y, and then in x."""
    slit: bool = False
    """Whether the lines are images of a slit, in which a star may lie anywhere."""
    cut: Cut | None = None
    """An overscan between two amplifiers. The pixels are counted without it."""
    amplifiers: tuple[Amplifier, ...] = ()
    """The amplifiers whose gains a flat has shown to differ from what the header says."""

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(self, centre=self.centre[rows], half_width=self.half_width[rows], tilt=self.tilt[rows])

    @property
    def file_shape(self) -> tuple[int, int]:
        """The shape of the array in the raw file, including any overscan that `cut` removes."""
        high, wide = self.shape if self.axis == 1 else self.shape[::-1]
        axis, first, last = self.cut or (0, 0, 0)
        return (high, wide + last - first) if axis else (high + last - first, wide)

    @property
    def gap_px(self) -> float:
        """The usual distance between two orders. Fibres may lie closer."""
        return float(np.quantile(np.diff(self.centre[:, 0]), 0.75))

    def along_rows(self, series: np.ndarray) -> np.ndarray:
        """Evaluate each row's Legendre series, such as `centre` or `tilt`, at every x. The result is (rows, pixels)."""
        return series @ legvander(scaled_pixel(np.arange(self.shape[1]), self.shape[1]), series.shape[1] - 1).T

    def on_chip(self) -> np.ndarray:
        """Return the y of each trace at every x, as (rows, pixels), with NaN outside the lit part of the frame."""
        y, x = self.along_rows(self.centre), np.arange(self.shape[1])
        inside = (y > self.lit[0] - 0.5) & (y < self.lit[1] - 0.5) & (x >= self.lit[2]) & (x < self.lit[3])
        return np.where(inside, y, np.nan)

    def at(self, row: np.ndarray, pixel: np.ndarray) -> np.ndarray:
        """Return the y of the trace for each pair of a row and an x `pixel`. Both arrays are 1-D."""
        return (legvander(scaled_pixel(pixel, self.shape[1]), CENTRE_TERMS - 1) * self.centre[row]).sum(axis=1)
