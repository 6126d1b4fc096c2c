"""The rows of a frame that hold some range of wavelengths."""

from dataclasses import dataclass

import numpy as np

from ..model.medium import C_M_S

FEWEST_PIXELS = 16


@dataclass(frozen=True, eq=False)
class Row:
    """The pixels of one row that have wavelengths."""

    number: int
    pixel: np.ndarray
    ln_wavelength: np.ndarray
    step: np.ndarray
    """d ln λ / d pixel."""
    curvature: float
    """The mean change of `step` from one pixel to the next."""
    flux: np.ndarray
    """NaN where it is not known."""

    @property
    def pixel_m_s(self) -> float:
        """The velocity width of a pixel at the middle of the row, in m/s. It is always positive."""
        return float(abs(self.step[len(self.step) // 2]) * C_M_S)

    def step_over(self, shift_px: float) -> np.ndarray:
        """Return the mean d ln λ / d pixel between each pixel and where its light would fall without the shift."""
        return self.step - shift_px / 2 * self.curvature

    def seen(self, shift_px: float) -> np.ndarray:
        """Return the ln λ of the light in each pixel, if the spectrum has moved by `shift_px` toward higher pixels."""
        return self.ln_wavelength - shift_px * self.step_over(shift_px)

    def within(self, low: float, high: float, shift_px: float = 0.0) -> np.ndarray:
        """Return the indices of the pixels that have a flux and, after the shift, see light from `low` to `high` Å."""
        seen = self.seen(shift_px)
        return np.flatnonzero((seen > np.log(low)) & (seen < np.log(high)) & np.isfinite(self.flux))


class Rows:
    """A frame's wavelengths and flux, both (rows, pixels), from which the parts around a sky feature are cut."""

    def __init__(self, wavelengths: np.ndarray, flux: np.ndarray) -> None:
        self.wavelengths, self.flux = wavelengths, flux
        self.low, self.high = np.fmin.reduce(wavelengths, axis=1), np.fmax.reduce(wavelengths, axis=1)

    def holding(self, low: float, high: float, margin_px: int) -> list[Row]:
        """Return the part of each row that lies from `low` to `high` Å, with `margin_px` more pixels on each side.

        A row with too few usable pixels there is left out.
        """
        found = []
        for number in np.flatnonzero((self.low < high) & (self.high > low)):
            inside = np.flatnonzero((self.wavelengths[number] > low) & (self.wavelengths[number] < high))
            if len(inside) >= FEWEST_PIXELS:
                found += self._cut(int(number), inside[0] - margin_px, inside[-1] + margin_px)
        return found

    def around(self, wavelength: float, margin_px: int) -> list[Row]:
        """Return the part of each row within `margin_px` of a wavelength in Å, if enough of its pixels are usable."""
        found = []
        for number in np.flatnonzero((self.low < wavelength) & (self.high > wavelength)):
            nearest = int(np.nanargmin(abs(self.wavelengths[number] - wavelength)))
            found += self._cut(int(number), nearest - margin_px, nearest + margin_px)
        return found

    def _cut(self, number: int, first: int, last: int) -> list[Row]:
        """Return pixels `first` to `last` of a row as a list of one `Row`.

        The list is empty if too few of those pixels are known, or if their wavelengths are not monotonic.
        """
        pixel = np.arange(max(first, 0), min(last + 1, self.flux.shape[1]))
        pixel = pixel[self.wavelengths[number, pixel] > 0]
        if len(pixel) < FEWEST_PIXELS:
            return []
        ln_wavelength, flux = np.log(self.wavelengths[number, pixel]), self.flux[number, pixel].astype(float)
        # Pipelines pad with zeros. One zero alone may be the core of a line.
        padding = (flux == 0) & (np.convolve(flux == 0, np.ones(3), "same") > 1)
        flux[padding | ~np.isfinite(flux)] = np.nan
        step, centred = np.gradient(ln_wavelength, pixel), pixel - pixel.mean()
        row = Row(number, pixel, ln_wavelength, step, float(centred @ step / (centred @ centred)), flux)
        return [row] if np.isfinite(flux).sum() >= FEWEST_PIXELS and ((step > 0).all() or (step < 0).all()) else []


def running_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean of each value and the `reach` on either side, leaving out NaN. It is 0 where all are NaN."""
    known, index = np.isfinite(values), np.arange(len(values))
    first, last = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(values))
    total, count = (np.concatenate([[0], np.cumsum(each)]) for each in (np.where(known, values, 0), known))
    return (total[last] - total[first]) / np.maximum(count[last] - count[first], 1)
