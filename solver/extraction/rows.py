"""Extract every order of an image. Arcs, flats and stars all go this way."""

from dataclasses import dataclass, replace

import numpy as np

from ..detector.gain import gain_from_orders
from ..detector.image import Image
from ..model.mask import REPAIRED, SPIKE
from ..model.traces import Traces
from .background import Background, between_orders
from .fit import OUTLIER_SIGMA, OrderFit
from .profile import STEPS, usual_shape
from .strips import Strip, cut_strip

# The fit reaches this far beyond the traces' apertures, where there is room. Its weights keep out the noise there.
WINGS_PX = 1.0
# The gain, and a star's profile along a slit, are measured on this many of the brightest rows.
BRIGHTEST = 8
# An outlier is strong if it added this many times the error to its column.
STRONG_SIGMA = 10.0
# A spike stands this share above the flux around it, and raises its neighbours by under this share of its height.
# A line of this width raises them by over twice that.
SPIKE_SHARE, SPIKE_SHARPNESS, LEAST_LINE_PX = 0.08, 0.3, 1.9


@dataclass(frozen=True, eq=False)
class Rows:
    """The extracted spectra of a frame's orders, as arrays of (rows, pixels).

    The flux and its error are in the frame's counts, and are NaN where a pixel cannot be trusted.
    """

    flux: np.ndarray
    error: np.ndarray
    mask: np.ndarray
    """Why each pixel is flagged, as the bits of `model.mask`."""
    struck_share: float = 0.0
    """The share of the columns from which a strong outlier was taken out."""

    def __getitem__(self, rows: np.ndarray) -> "Rows":
        return Rows(self.flux[rows], self.error[rows], self.mask[rows], self.struck_share)


def extract(
    image: Image, traces: Traces, shift_px: float = 0.0, line_px: float = 0.0, flats_gain: float | None = None
) -> Rows:
    """Return the spectrum of each trace. The image has the dispersion along its second axis.

    The apertures are moved across it by `shift_px`. Given `line_px`, the width of a line, whatever is far narrower is
    masked. `flats_gain` is the counts for an electron, if flats have measured that.
    """
    centre, tilt = traces.along_rows(traces.centre) + shift_px, traces.along_rows(traces.tilt)
    gaps = np.diff(traces.centre[:, 0])
    room = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) / 2
    reach = np.clip(room, traces.half_width, traces.half_width + WINGS_PX)
    background = between_orders(image, centre, reach)
    data = image.data.copy() if tilt.any() else image.data

    def strip_of(row: int) -> Strip:
        # A star off the middle of a slit has not moved the slit, so its lines still turn about the arc's trace.
        return cut_strip(image, centre[row], tilt[row], float(reach[row]), shift_px * traces.slit)

    def fit_of(row: int, strip: Strip, shape: np.ndarray) -> OrderFit:
        floor = np.maximum(background.variance[row], least)
        if image.has_variance:
            floor = floor + np.float32(gain) * image.variance.take(strip.index)
        # A fibre's speckles move light across the order. The frame's own gain includes them, and evens the weights.
        return OrderFit(strip, data, background.level[row], floor, gains[0] or gain, shape)

    brightest = {row: strip_of(row) for row in _brightest(image, centre, background)}
    gains = (_gain_on(image, brightest, background), flats_gain)
    measured = [each for each in gains if each is not None]
    # However quiet the chip, one electron is no outlier.
    gain, least = min(measured, default=1.0), np.float32(min(measured, default=0.0) ** 2)
    along_slit = None
    if traces.slit:  # a faint order cannot show where the star lies in the slit, but the bright ones can
        fits = [fit_of(row, s, usual_shape(s.across, traces.half_width[row])) for row, s in brightest.items()]
        along_slit = _shared_shape(fits)
    fitted = []
    for row, half_width in enumerate(traces.half_width):
        strip = brightest.pop(row, None) or strip_of(row)
        shape = np.interp(strip.across, *along_slit) if along_slit else usual_shape(strip.across, half_width)
        (fit := fit_of(row, strip, shape.astype(np.float32))).learn_profile(is_rough=along_slit is None)
        fit.learn_profile(is_rough=False)
        fitted.append(fit.finish(gain))
    flux, error, mask, removed = (
        np.array([getattr(e, name) for e in fitted]) for name in ("flux", "error", "mask", "removed")
    )
    rows = _blanked(Rows(flux.astype(float), error.astype(float), mask))
    if line_px >= LEAST_LINE_PX:  # a cosmic ray in the dark makes a spike downward
        is_spike = _is_narrow(rows.flux, rows.error) | _is_narrow(-rows.flux, rows.error)
        rows = _blanked(replace(rows, mask=np.where(is_spike, np.uint8(SPIKE), mask)))
    return replace(rows, struck_share=float(np.mean(removed > STRONG_SIGMA * rows.error)))


def _blanked(rows: Rows) -> Rows:
    """Return the rows with NaN for the flux and the error of each masked pixel, unless it is only `REPAIRED`."""
    is_lost = (rows.mask != 0) & (rows.mask != REPAIRED)
    return replace(rows, flux=np.where(is_lost, np.nan, rows.flux), error=np.where(is_lost, np.nan, rows.error))


def _brightest(image: Image, centre: np.ndarray, background: Background) -> list[int]:
    """Return the indices of the `BRIGHTEST` brightest rows."""
    x = np.arange(image.lit[2], image.lit[3], 8)
    y = np.clip(np.rint(centre[:, x]).astype(int), image.lit[0], image.lit[1] - 1)
    light = (image.data[y, x] - background.level[:, x]) * (abs(y - centre[:, x]) < 1) * (image.mask[y, x] == 0)
    return [int(each) for each in np.argsort(np.quantile(light, 0.7, axis=1))[-BRIGHTEST:]]


def _gain_on(image: Image, strips: dict[int, Strip], background: Background) -> float | None:
    """Estimate the gain in counts per photon from the strips of these rows, or return None if they are too faint."""
    sums = []
    for row, strip in strips.items():
        light = np.where(strip.mask, np.nan, (image.data.take(strip.index) - background.level[row]) * strip.aperture)
        sign = 1 - 2 * (strip.index // image.data.shape[1] & 1)
        floor = (strip.aperture**2).sum(axis=0) * background.variance[row]
        sums.append((light.sum(axis=0), (light * sign).sum(axis=0), floor))
    return gain_from_orders(*np.array(sums).swapaxes(0, 1))


def _shared_shape(fits: list[OrderFit]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean profile of these orders: distances from the trace, and its values there."""
    for each in fits * 3:  # each turn goes only as far from the slit's own shape as a faint star's light allows
        each.learn_profile(is_rough=True)
    across, profile = np.concatenate([[each.strip.across.ravel(), each.profile.ravel()] for each in fits], axis=1)
    steps, place = np.unique(np.rint(across * STEPS / 2), return_inverse=True)
    return 2 * steps / STEPS, np.bincount(place, profile) / np.bincount(place)


def _is_narrow(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return the columns that hold a cosmic ray along the profile. A real line also raises the columns beside it."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(flux, ((0, 0), (2, 2)), "edge"), 5, axis=1)
    beside, beyond = np.maximum(around[..., 1], around[..., 3]), (around[..., 0] + around[..., 4]) / 2
    height = flux - np.maximum(beside, np.maximum(around[..., 0], around[..., 4]))
    return (height > OUTLIER_SIGMA * error + SPIKE_SHARE * abs(beyond)) & (beside - beyond < SPIKE_SHARPNESS * height)
