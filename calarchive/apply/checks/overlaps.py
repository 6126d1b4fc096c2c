"""Check a calibration by whether a star's lines coincide in neighbouring orders. It needs no line list or card.

That they do not coincide proves nothing, since a star may have no lines. So the frame is also tried mirrored, reversed,
slid, renumbered and resampled, and the calibration is contradicted only if one of those fits where it does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

# The significance, in σ, that confirms the calibration or one of its three mirror images, each tried at a few lags;
# that any other alternative needs, of which some 100,000 are tried; and the lead that it needs over the calibration.
CONFIRMS, CONTRADICTS, LEAD = 4.5, 6.5, 3.0
# No one overlap counts for more than this, since two cosmic rays can meet in one by chance.
MOST_SIGMA = 6.0
# Features are clipped at this many times their rms, for the same reason.
CLIP = 3.0
# The continuum is the mean over this many line widths. Stars that are broader than that count as having no lines.
CONTINUUM_FWHM = 40
# A spectrograph's drift moves the two ends of a row almost alike, so the lag stays within this many line widths.
DRIFT_FWHM = 0.5
# An overlap shorter than this many line widths has too few independent points for its significance to be known.
SHORTEST_FWHM = 12
# Lags are tried up to this share of a row; and slides along the rows at these shares, which the lags fill in between.
LONGEST_LAG = 0.04
SLIDES = tuple(sign * share for share in np.arange(0.02, 0.31, 0.02) for sign in (1, -1))
# Overlaps that the alternatives are tried on, which bounds the time.
MOST_PAIRS = 16


@dataclass(frozen=True)
class Finding:
    """How well a frame's lines coincide in its overlaps, and any alternative in which they coincide better."""

    sigma: float | None
    """The significance of the line matches with the calibration as it stands. None if its orders do not overlap."""
    rival: str | None = None
    """The alternative that fits better: "mirrored", "reversed", "mirrored and reversed", "displaced" or "resampled"."""
    rival_sigma: float = 0.0

    @property
    def confirms(self) -> bool:
        """True if the lines coincide significantly, and no alternative fits better."""
        return self.rival is None and (self.sigma or 0) >= CONFIRMS


@dataclass(frozen=True, eq=False)
class _Layout:
    """One guess at where the features lie: arrays of (rows, samples), with ln λ rising along each row."""

    features: np.ndarray
    position: np.ndarray
    orders: np.ndarray
    width: float
    """The FWHM of a line, in samples."""
    pairs: np.ndarray
    """The rows that overlap as the calibration has them. A rival that was given more could win by that alone."""


def examine_overlaps(flux: np.ndarray, wavelengths: np.ndarray, orders: np.ndarray, fwhm_px: float) -> Finding:
    """Measure how well the lines coincide in overlapping orders, and look for an alternative that fits better.

    `flux` and the `wavelengths` proposed for it have the shape (rows, pixels). `orders` is 0 for a row with no order.
    """
    if np.isfinite(wavelengths).sum() < 100:
        return Finding(None)
    rising = slice(None, None, 1 if np.nanmedian(np.diff(wavelengths[:, ::8], axis=1)) > 0 else -1)
    binning = max(int(fwhm_px / 2), 1)
    position = _binned(np.log(wavelengths[:, rising]), binning)
    features = _features(_binned(flux[:, rising], binning), fwhm_px / binning)
    layout = _Layout(features, position, orders, fwhm_px / binning, _neighbours(orders))
    overlapping = [_correlation(layout, red, blue, np.arange(1)) is not None for red, blue in layout.pairs]
    layout = replace(layout, pairs=layout.pairs[np.array(overlapping, bool)])
    lags, sigma = _significance(layout, len(orders))
    if sigma is None:
        return Finding(None)
    near = abs(lags) <= max(DRIFT_FWHM * layout.width, 1)
    own = float(sigma[:, near].max())
    needed = max(own + LEAD, 1.3 * own)
    if sigma.max() >= max(needed, CONTRADICTS):
        return Finding(own, "displaced", float(sigma.max()))
    # Resampling moves a row's ends least, so a resampled frame can half fit as it stands.
    for other in _even_grids(layout):
        if (sigma := _significance(other, len(orders))[1]) is not None and sigma.max() >= max(needed, CONTRADICTS):
            return Finding(own, "resampled", float(sigma.max()))
    if own > 2 * CONTRADICTS:
        return Finding(own)
    for name, other in _mirror_images(layout):
        if (sigma := _significance(other, len(orders))[1]) is not None:
            for best, least in ((sigma[:, near].max(), CONFIRMS), (sigma.max(), CONTRADICTS)):
                if best >= max(needed, least):
                    return Finding(own, name, float(best))
    for other in _slides(layout):
        if (sigma := _significance(other, MOST_PAIRS)[1]) is not None and sigma.max() >= max(needed, CONTRADICTS):
            return Finding(own, "displaced", float(sigma.max()))
    return Finding(own)


def _mirror_images(layout: _Layout) -> Iterator[tuple[str, _Layout]]:
    yield "mirrored", replace(layout, features=layout.features[:, ::-1])
    yield "reversed", replace(layout, features=layout.features[::-1])
    yield "mirrored and reversed", replace(layout, features=layout.features[::-1, ::-1])


def _even_grids(layout: _Layout) -> Iterator[_Layout]:
    """Yield the layout with each row resampled between its own ends: in equal steps of ln λ, then of λ."""
    samples = np.arange(layout.position.shape[1])
    curves = np.array([_fitted(row, samples) for row in layout.position])
    start, end = (curves @ np.vander([0.0, samples[-1]], 4).T).T[:, :, None]
    along = samples / samples[-1]
    yield replace(layout, position=start + along * (end - start))
    yield replace(layout, position=np.log(np.exp(start) + along * (np.exp(end) - np.exp(start))))


def _slides(layout: _Layout) -> Iterator[_Layout]:
    """Yield the layout with its wavelengths moved along the rows by each fraction in `SLIDES`."""
    samples = np.arange(layout.position.shape[1])
    curves = np.array([_fitted(row, samples) for row in layout.position])
    for slide in SLIDES:
        yield replace(layout, position=curves @ np.vander(samples + slide * len(samples), 4).T)


def _fitted(position: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the coefficients of a cubic fit to a row's ln λ, or NaN if too little of the row is calibrated.

    Unlike the solution, the cubic can be followed past the detector's edge.
    """
    known = np.flatnonzero(np.isfinite(position))[::8]
    return np.polyfit(samples[known], position[known], 3) if len(known) > len(samples) / 24 else np.full(4, np.nan)


def _binned(values: np.ndarray, factor: int) -> np.ndarray:
    return values[:, : values.shape[1] // factor * factor].reshape(len(values), -1, factor).mean(axis=2)


def _running_mean(values: np.ndarray, width: float) -> np.ndarray:
    reach = max(int(width / 2), 1)
    sums = np.pad(values, ((0, 0), (reach + 1, reach)), mode="edge").cumsum(axis=1)
    return (sums[:, 2 * reach + 1 :] - sums[:, : -2 * reach - 1]) / (2 * reach + 1)


def _features(flux: np.ndarray, width: float) -> np.ndarray:
    """Return the flux less its continuum, smoothed to a line's width and weighted by how well a line would show."""
    good = np.isfinite(flux) & (flux != 0)
    span = CONTINUUM_FWHM * width

    def local(values: np.ndarray, length: float) -> np.ndarray:
        return _running_mean(values * good, length) / np.maximum(_running_mean(good * 1.0, length), 1e-3)

    flux = np.where(good, flux, 0)
    continuum = local(flux, span)
    continuum += local(flux - continuum, span)  # which takes in the blaze's curvature
    rest = (flux - continuum) * good
    rms = np.maximum(1.25 * local(abs(rest), 2 * span), 1e-30)
    rms = np.maximum(1.25 * local(np.minimum(abs(rest), CLIP * rms), 2 * span), 1e-30)
    scaled = np.clip(rest / rms, -2 * CLIP, CLIP)
    if len(scaled) >= 8:  # a bad column is in every row, and in no star
        scaled = (scaled - _running_mean(np.median(scaled, axis=0)[None], 2)) * good
    smooth = _running_mean(_running_mean(scaled, 2), width) if width >= 3 else _running_mean(scaled, 2)
    noise = local(abs(np.diff(np.clip(rest, -CLIP * rms, CLIP * rms), axis=1, prepend=0)), 2 * span)
    quality = abs(continuum) / np.maximum(noise, 1e-30) * good
    quality = np.minimum(quality / max(np.median(quality[good]), 1e-30), 1) if good.any() else quality
    smooth /= max(float(smooth[good].std()), 1e-30) if good.any() else 1
    # Absorption lines are sparse and one-sided, and noise is neither.
    smooth -= np.minimum(smooth, 0) ** 2
    return (smooth - local(smooth, span)) * np.sqrt(quality)


def _significance(layout: _Layout, most_pairs: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the lags in samples, and the significance in σ of the overlaps' combined correlation at each.

    The significance has the shape (3, lags), for a lag that varies with the order m as 1, 1/m and 1/m². It is None with
    fewer than two overlaps. A slide along the rows, or a wrong dispersion, gives about the same lag in pixels in every
    overlap. A wrong order number gives one that falls as 1/m.
    """
    reach = int(LONGEST_LAG * layout.position.shape[1]) + 2
    lags = np.arange(-reach, reach + 1)
    pairs = layout.pairs
    pairs = pairs[np.unique(np.linspace(0, len(pairs) - 1, min(most_pairs, len(pairs))).round().astype(int))]
    found = [(layout.orders[a], *each) for a, b in pairs if (each := _correlation(layout, a, b, lags))]
    if len(found) < 2:
        return lags, None
    orders, weights, curves = map(np.array, zip(*found, strict=True))
    stretches = (np.median(orders) / orders) ** np.arange(3)[:, None]
    aligned = [[np.interp(lags * s, lags, c, 0, 0) for s, c in zip(each, curves, strict=True)] for each in stretches]
    return lags, weights @ np.array(aligned) / np.linalg.norm(weights)


def _neighbours(orders: np.ndarray) -> np.ndarray:
    """Return pairs of row indices, of shape (pairs, 2): each row, and the nearest row that holds the next order."""
    distance = abs(np.subtract.outer(*2 * [np.arange(len(orders))])) + 1e6 * (orders != orders[:, None] + 1)
    rows = np.flatnonzero((orders > 0) & (distance.min(axis=1) < 1e6))
    return np.stack([rows, distance[rows].argmin(axis=1)], axis=1)


def _correlation(layout: _Layout, red: int, blue: int, lags: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return a weight for the overlap of two rows, and their correlation in σ at each lag, by Bartlett's formula.

    Return None if the overlap is too short or has no signal.
    """
    known = [np.isfinite(layout.position[row]) for row in (red, blue)]
    if not (known[0].any() and known[1].any()):
        return None
    position = [layout.position[row, each] for row, each in zip((red, blue), known, strict=True)]
    step = (position[0][-1] - position[0][0] + position[1][-1] - position[1][0]) / (known[0].sum() + known[1].sum())
    low, high = max(each[0] for each in position), min(each[-1] for each in position)
    if not step > 0 or not high - low > SHORTEST_FWHM * layout.width * step:
        return None
    grid = np.arange(low, high, step)
    size = 1 << int(len(grid) + lags[-1]).bit_length()
    a, b = (
        np.fft.rfft(np.interp(grid, each, layout.features[row, use]), size)
        for row, use, each in zip((red, blue), known, position, strict=True)
    )
    cross, own_a, own_b = np.fft.irfft([a * b.conj(), abs(a) ** 2, abs(b) ** 2], size)
    memory = min(int(CONTINUUM_FWHM * layout.width), len(grid) // 4)
    variance = (2 * own_a[:memory] @ own_b[:memory] - own_a[0] * own_b[0]) / len(grid)
    if not variance > 0:
        return None
    # Fewer points overlap at a longer lag.
    points = np.maximum(1 - abs(lags) / len(grid), 0.3)
    variance = max(variance, own_a[0] * own_b[0] / len(grid))
    return variance**0.25, MOST_SIGMA * np.tanh(cross[lags] / np.sqrt(variance * points) / MOST_SIGMA)
