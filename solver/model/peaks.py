"""The emission lines measured on one channel."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

# A table says nothing of the line width; spectrographs are built to sample a line with about this many pixels.
TYPICAL_FWHM_PX = 3.0
FWHM_PER_SIGMA = 2.3548
_OF_ROWS = ("shape", "extent")


@dataclass(frozen=True, eq=False)
class Peaks:
    """The emission lines that were measured on a frame, before they are identified.

    Every array but `extent` has one entry per line. Rows and pixels count from 0. Index it with a boolean mask or an
    array of indices to select lines.
    """

    shape: tuple[int, int]
    """Rows and pixels of the spectra that they were measured on."""
    row: np.ndarray
    pixel: np.ndarray
    pixel_err: np.ndarray
    """The centroid's error from noise alone. Zero where it is not known."""
    shape_err: np.ndarray
    """How far a blend or saturation may have moved the centroid, in pixels. It repeats from frame to frame."""
    flux: np.ndarray
    """The line's total flux, in the frame's units."""
    fwhm_px: np.ndarray
    snr: np.ndarray
    """The line's signal-to-noise ratio."""
    extent: np.ndarray | None = None
    """For each row, its first and last pixel that is not padding; NaN for a row that is all padding."""

    @classmethod
    def from_table(
        cls,
        row: ArrayLike,
        pixel: ArrayLike,
        flux: ArrayLike | None = None,
        *,
        pixel_err: ArrayLike | None = None,
        shape: tuple[int, int] | None = None,
    ) -> Self:
        """Make peaks from a table of lines that another program measured.

        Args:
            row: The row index of each line, from 0, of shape (lines,). The other arrays have the same shape.
            pixel: The centroid of each line along its row, from 0.
            flux: The total flux of each line, in any unit. By default all are equal.
            pixel_err: The 1σ error of each centroid, in pixels. By default it is unknown.
            shape: The (rows, pixels) of the spectra. By default they end just past the last row and pixel.

        Returns:
            The peaks, with NaN for `fwhm_px` and infinity for `snr`.

        Raises:
            ValueError: If the arrays are empty, not 1-D, of unequal lengths or not finite; if a row is not a whole
                number; or if a line lies before the first row or pixel, or outside `shape`.
        """
        rows, pixels = np.asarray(row, float), np.asarray(pixel, float)
        fluxes = np.ones(pixels.shape) if flux is None else np.asarray(flux, float)
        errors = np.zeros(pixels.shape) if pixel_err is None else np.asarray(pixel_err, float)
        if rows.ndim != 1 or not rows.size or not rows.shape == pixels.shape == fluxes.shape == errors.shape:
            raise ValueError("row, pixel, flux and pixel_err must be 1-D, of one length, and not empty")
        if not np.isfinite([rows, pixels, fluxes, errors]).all():
            raise ValueError("row, pixel, flux and pixel_err must be finite")
        if (rows != np.round(rows)).any() or rows.min() < 0 or pixels.min() < -0.5:
            raise ValueError("rows must be whole numbers, and rows and pixels count from 0")
        shape = shape or (int(rows.max()) + 1, int(pixels.max()) + 2)
        if rows.max() >= shape[0] or pixels.max() > shape[1] - 0.5:
            raise ValueError(f"lines reach row {rows.max():.0f} and pixel {pixels.max():.1f}, outside shape {shape}")
        return cls(
            shape,
            rows.astype(int),
            pixels,
            abs(errors),
            np.zeros(rows.size),
            np.maximum(fluxes, 1e-9 * max(fluxes.max(), 1e-30)),
            np.full(rows.size, np.nan),
            np.full(rows.size, np.inf),
        )

    def __len__(self) -> int:
        return len(self.row)

    def __repr__(self) -> str:
        return f"<Peaks: {len(self)} in {len(np.unique(self.row))} of {self.shape[0]} rows, {self.shape[1]} pixels>"

    def __getitem__(self, index: np.ndarray) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self) if f.name not in _OF_ROWS})

    def mirrored(self, rows: bool, pixels: bool) -> Self:
        """Return the peaks as they would lie in a flipped array, sorted by row and then by pixel.

        Args:
            rows: Whether to reverse the rows.
            pixels: Whether to reverse the pixels. If both are false, the peaks are only sorted.
        """
        row, extent = self.shape[0] - 1 - self.row if rows else self.row, self.extent
        pixel = self.shape[1] - 1 - self.pixel if pixels else self.pixel
        if extent is not None:
            extent = (self.shape[1] - 1 - extent[:, ::-1] if pixels else extent)[:: -1 if rows else 1]
        return replace(self, row=row, pixel=pixel, extent=extent)[np.lexsort((pixel, row))]

    @property
    def typical_fwhm_px(self) -> float:
        """The median FWHM of the lines in pixels, or `TYPICAL_FWHM_PX` if none is known."""
        known = self.fwhm_px[np.isfinite(self.fwhm_px)]
        return float(np.median(known)) if known.size else TYPICAL_FWHM_PX
