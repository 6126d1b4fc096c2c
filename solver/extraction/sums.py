"""Sum each order across its aperture, along its tilted lines, less scattered light, hot pixels and cosmic rays."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from ..model.mask import OFF_CHIP, REPAIRED, SATURATED, SPIKE
from ..model.traces import Traces
from ..numerics.robust import MAD_TO_SIGMA
from .crests import saturated_crests
from .gain import gain_from_orders
from .pedestal import Levelled

# Scattered light and the noise are medians between the orders over this many pixels.
STRETCH_PX = 48
# A pixel is replaced if it is off the order's profile by this many σ, and by this share of the profile's top. On a
# line's flank the profile leans, so a share of the change to the next column is allowed too.
OUTLIER_SIGMA, OUTLIER_SHARE, FLANK_SHARE, MOST_OUTLIERS = 5.0, 0.12, 0.8, 3
# An arc's spots differ more from the mean profile than a star's continuum does.
ARC_SHARE = 0.5
# A spike is strong if it adds this many times the error to its column.
STRONG_SIGMA = 10.0
# Sliding tilted lines upright spreads a spike of this many σ into the columns beside it.
SPREADS = 50.0
# A column is not repaired from less than this share of its light.
LEAST_KEPT = 0.3
# A spike stands this share above the flux around it, and raises its neighbours by under this share of its height.
# A line of this width raises them by over twice that.
SPIKE_SHARE, SPIKE_SHARPNESS, LEAST_LINE_PX = 0.08, 0.3, 1.9
# The profile is averaged over this many columns, in this many bins to a pixel.
PROFILE_PX, PROFILE_BINS = 256, 6
# No column counts for more in it than one of this S/N. Else a bloom would flatten it, and every line be cut to that.
PROFILE_SNR = 100.0


@dataclass(frozen=True, eq=False)
class Rows:
    """Arrays of (rows, pixels), in the frame's counts. They are NaN where a pixel cannot be trusted."""

    flux: np.ndarray
    error: np.ndarray
    mask: np.ndarray
    """Why, as in `model.mask`."""
    struck_share: float = 0.0
    """Of the columns, those from which a strong spike was taken out."""

    def __getitem__(self, rows: np.ndarray) -> "Rows":
        return Rows(self.flux[rows], self.error[rows], self.mask[rows], self.struck_share)


def extract(
    frame: Levelled,
    traces: Traces,
    shift_px: float = 0.0,
    arc: bool = False,
    line_px: float = 0.0,
    flats_gain: float | None = None,
) -> Rows:
    """`frame` has the dispersion along its second axis. The apertures are moved across it by `shift_px`. If the width
    of a line is given, whatever is far narrower is masked."""
    centre, tilt = traces.along_rows(traces.centre) + shift_px, traces.along_rows(traces.tilt)
    background, noise = _between_orders(frame, centre)
    # A star that lies off the middle of a slit has not moved the slit, so its lines still turn about the arc's trace.
    pivot_px = shift_px * traces.slit
    (flux, floor, split, kept, dark, crest, whole), flags = (
        np.zeros((7, *centre.shape)),
        np.zeros(centre.shape, np.uint8),
    )
    for row, half_width in enumerate(traces.half_width):
        strip, weight, flags[row], y, dark[row] = _strip(frame, centre[row], tilt[row], half_width, pivot_px)
        crest[row], whole[row] = strip.max(axis=0) - background[row], ((strip - background[row]) * weight).sum(axis=0)
        across, share = y - centre[row].astype(np.float32), ARC_SHARE if arc else OUTLIER_SHARE
        strip, kept[row] = _without_outliers(
            strip - background[row], across, weight, flags[row] > 0, noise[row], share, traces.slit and not arc
        )
        flux[row], split[row] = (strip * weight).sum(axis=0), (strip * weight * (1 - 2 * (y & 1))).sum(axis=0)
        floor[row] = (weight**2).sum(axis=0) * noise[row] ** 2
    if line_px:
        flags |= saturated_crests(crest * (flags <= SATURATED), flux) * np.uint8(SATURATED)
    flux[flags > 0] = np.nan
    gains = (gain_from_orders(np.where(kept < 1, np.nan, flux), split, floor), flats_gain)
    gain = min((each for each in gains if each is not None), default=1.0)
    error = np.sqrt((floor + gain * (np.maximum(flux, 0) + dark)) / np.maximum(kept, LEAST_KEPT))
    if line_px >= LEAST_LINE_PX:
        # A cosmic ray in the dark makes a spike downward, and may take the flux below zero.
        spikes = _spikes(flux, error) | _spikes(-flux, error)
        spikes |= maximum_filter1d(flux < -STRONG_SIGMA * error, 3)
        flags |= (spikes | (kept < LEAST_KEPT) & (flags == 0)) * np.uint8(SPIKE)
    flux[flags > 0] = error[flags > 0] = np.nan
    struck_share = float(np.mean(whole - flux > STRONG_SIGMA * error))
    return Rows(flux, error, flags | ((kept < 1) & (flags == 0)) * np.uint8(REPAIRED), struck_share)


def _spikes(flux: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Cosmic rays that lay along the order's profile. A real line, however narrow, also raises the pixels beside it."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(flux, ((0, 0), (2, 2)), "edge"), 5, axis=1)
    beside, beyond = np.maximum(around[..., 1], around[..., 3]), (around[..., 0] + around[..., 4]) / 2
    height = flux - np.maximum(beside, np.maximum(around[..., 0], around[..., 4]))
    return (height > OUTLIER_SIGMA * error + SPIKE_SHARE * abs(beyond)) & (beside - beyond < SPIKE_SHARPNESS * height)


def _strip(
    frame: Levelled, centre: np.ndarray, tilt: np.ndarray, half_width: float, pivot_px: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """An order's pixels as (across, along), slid so that its lines stand upright; their weights; why a column
    cannot be used; each pixel's y; and each column's share of `Levelled.hot`."""
    top, bottom, left, right = frame.lit
    reach = int(np.ceil(half_width))
    y = np.rint(centre).astype(np.int32) + np.arange(-reach, reach + 1, dtype=np.int32)[:, None]
    across = y.astype(np.float32) - centre.astype(np.float32)
    weight = np.clip(np.float32(half_width + 0.5) - abs(across), 0, 1)
    slide = tilt.astype(np.float32) * (across + np.float32(pivot_px))
    whole = np.floor(slide)
    x = np.arange(len(centre), dtype=np.int32) + whole.astype(np.int32)
    off_chip = (y < top) | (y >= bottom) | (x < left) | (x >= right - 1)
    index = np.clip(y, top, bottom - 1) * len(centre) + np.clip(x, left, right - 2)
    first, bad = frame.image.take(index), frame.bad.take(index) | frame.bad.take(index + 1)
    why = (frame.flags.take(index) | frame.flags.take(index + 1) * (slide != whole)) * (bad & (weight > 0))
    strip = first + (slide - whole) * (frame.image.take(index + 1) - first)
    # Charge that is about to bloom already leaks into the next pixel.
    full = (frame.flags.take(index) | frame.flags.take(index + 1)) * (bad & (weight > 0)) & SATURATED
    flags = np.bitwise_or.reduce(why, axis=0) | maximum_filter1d(full.max(axis=0), 3)
    flags |= (off_chip & (weight > 0.5)).any(axis=0) * np.uint8(OFF_CHIP)
    hot = 0 if frame.hot is None else frame.hot.take(index + (slide - whole > 0.5))
    return strip, weight, flags, y, (hot * weight**2).sum(axis=0)


def _between_orders(frame: Levelled, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scattered light under each order, and the noise of a pixel there."""
    top, bottom, left, right = frame.lit
    gaps = np.r_[[1.5 * centre[0] - centre[1] / 2], (centre[1:] + centre[:-1]) / 2, [1.5 * centre[-1] - centre[-2] / 2]]
    count = max((right - left) // STRETCH_PX, 1)
    x = np.linspace(left, right - 2, count * STRETCH_PX).astype(int)
    y = np.clip(np.rint(gaps[:, x]).astype(int), top, bottom - 1)
    seen = frame.image[y, x].reshape(len(gaps), count, -1)
    change = abs(frame.image[y, x + 1].reshape(seen.shape) - seen)
    level, noise = np.median(seen, axis=2), MAD_TO_SIGMA * np.median(change, axis=2) / np.sqrt(2)
    # Between two fibres of one order there is still their own light, so the lower gap on either side counts.
    level = minimum_filter1d(level, 2, axis=0)[1:]
    noise = uniform_filter1d((noise[1:] + noise[:-1]) / 2, 3, axis=1)
    noise = np.maximum(noise, max(0.3 * np.median(noise), 1e-6 * abs(level).max(), 1e-20))
    middles, every = x.reshape(count, -1).mean(axis=1), np.arange(centre.shape[1])
    level, noise = (np.array([np.interp(every, middles, row) for row in each], np.float32) for each in (level, noise))
    return level, noise


def _without_outliers(
    strip: np.ndarray,
    across: np.ndarray,
    weight: np.ndarray,
    bad: np.ndarray,
    noise: np.ndarray,
    share: float,
    is_slid: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Pixels that are far off the order's profile are replaced by it, the worst of a column first (Horne 1986). Also
    gives the share of each column's light that was in the pixels that are kept."""
    kept = np.ones(strip.shape[1])
    if len(strip) < 5:
        return strip, kept
    total = np.maximum((strip * weight).sum(axis=0), 0)
    place = ((across + len(strip) / 2) * PROFILE_BINS).astype(np.intp)
    place += np.arange(len(total)) // PROFILE_PX * (len(strip) + 1) * PROFILE_BINS
    # The profile comes from the columns that no spike dominates. A dark's cosmic ray makes a negative one, and one
    # at the aperture's edge barely shows in the total.
    calm = median_filter(total, 3)
    possible = (strip.min(axis=0) > -OUTLIER_SIGMA * noise) & (strip.max(axis=0) < total + OUTLIER_SIGMA * noise)
    vote = np.minimum(calm / (total + noise), 1) ** 4 * possible
    vote = vote * ~bad / (1 + total / (PROFILE_SNR * noise))
    light, norm = (
        np.bincount(place.ravel(), np.broadcast_to(each * vote, strip.shape).ravel()) for each in (strip, total)
    )
    light, norm = (uniform_filter1d(each, 3) for each in (light, norm))
    profile = np.clip(light / np.maximum(norm, 1e-30), 0, 1).astype(np.float32)[place] * (weight > 0)
    top, change = profile.max(axis=0), abs(np.gradient(calm))
    limit = OUTLIER_SIGMA * np.sqrt(noise**2 + calm * top) + (share * calm + FLANK_SHARE * change) * top
    column = np.flatnonzero((abs(strip - total * profile) * (weight > 0) > 0.6 * limit).any(axis=0))
    own, shape, good = strip[:, column], profile[:, column], weight[:, column] > 0
    each = np.arange(len(column))
    model = total[column] * shape
    for _ in range(MOST_OUTLIERS):
        worst = (abs(own - model) * good).argmax(axis=0)
        rest = good.copy()
        rest[worst, each] = False
        model = shape * (own * shape * rest).sum(axis=0) / np.maximum((shape**2 * rest).sum(axis=0), 1e-4)
        allowed = np.maximum(limit[column], 2 * share * model.max(axis=0))
        good = np.where(abs(own - model)[worst, each] > allowed, rest, good)
    if is_slid:
        rejected = np.zeros(strip.shape, bool)
        rejected[:, column] = ~good & (weight[:, column] > 0)
        rejected |= maximum_filter1d(rejected & (abs(strip) > total * profile + SPREADS * noise), 3)
        column = np.flatnonzero(rejected.any(axis=0))
        own, shape, good = strip[:, column], profile[:, column], (~rejected & (weight > 0))[:, column]
    model = shape * (own * shape * good).sum(axis=0) / np.maximum((shape**2 * good).sum(axis=0), 1e-4)
    strip[:, column] = np.where(good, own, model)
    share_kept = np.minimum((shape * good).sum(axis=0) / np.maximum(shape.sum(axis=0), 1e-4), 0.999)
    kept[column] = np.where((good == (weight[:, column] > 0)).all(axis=0), 1, share_kept)
    return strip, kept
