"""Measure how wide each order is, and how its lines tilt."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import gaussian_filter1d

from ..detector.image import Image
from ..model.regression import scaled_pixel
from ..model.traces import TILT_TERMS, Traces
from ..numerics.robust import regress
from .orders import Orders, settled

# An aperture reaches past the half maximum by this share of the width, within these bounds in pixels.
WING, WING_PX = 0.3, (1.5, 2.5)
# Lines this many times higher than wide are images of a slit. A rounder image has no tilt to speak of.
SLIT_ASPECT = 1.6
# The steepest tilt that is searched, in pixels along for each pixel across; and the lines that it is measured on.
STEEPEST_TILT, MOST_LINES, LEAST_LINES = 0.6, 900, 25


def apertures(frame: Image, orders: Orders, line_px: float | None) -> Traces:
    """Return the traces of the orders, with the aperture and the line tilt of each measured on the frame.

    `frame` has the dispersion along its second axis. `line_px` is a line's extent along it, or None for a flat.
    """
    centre, shape = orders.curves.series(orders.heights), orders.curves.shape
    gaps = np.diff(orders.heights)
    room = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) / 2
    traces = Traces(orders.axis, shape, centre, room, np.zeros((len(centre), TILT_TERMS)), frame.lit, cut=frame.cut)
    row, miss = orders.nearest()
    chosen = np.flatnonzero(abs(miss) < 3 * orders.curves.tolerance)
    chosen = chosen[np.argsort(-np.minimum(orders.spots.snr[chosen], 200), kind="stable")[:MOST_LINES]]
    if len(chosen) < LEAST_LINES:
        return replace(traces, half_width=np.minimum(room, (0.5 + WING) * orders.width))
    row, x = row[chosen], orders.spots.x[chosen]
    cuts, across = _cutouts(frame, traces.at(row, x), x, int(min(room.max(), 2.5 * orders.width)) + 1, line_px or 1)
    width = _widths(cuts, across, row, room, orders.width, line_px is not None)
    half_width = np.maximum(np.minimum(width / 2 + np.clip(WING * width, *WING_PX), room), 1.0)
    if line_px is None:
        return replace(traces, half_width=half_width)
    inside = np.clip(half_width[row, None] + 0.5 - abs(across), 0, 1)
    tilt = _tilts(cuts * inside[..., None], across, scaled_pixel(x, shape[1]), row, len(centre), line_px)
    slit = np.median(width) > SLIT_ASPECT * max(line_px - np.median(abs(tilt[:, 0]) * width), 2)
    return replace(traces, half_width=half_width, tilt=tilt * slit, slit=bool(slit))


def centred_on_slit(frame: Image, orders: Orders, line_px: float) -> Orders:
    """Move each point to midway between the two ends of its line, and return the orders refitted to those points.

    The image of a slit has no clear peak across the order. `line_px` is a line's extent along the dispersion.
    """
    row, miss = orders.nearest()
    spots, gaps = orders.spots, np.diff(orders.heights)
    room = np.minimum(np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) / 2, orders.width)
    cuts, across = _cutouts(frame, spots.y - miss, spots.x, int(room.max()) + 1, 0.8 * line_px)
    inside = abs(across) <= room[row, None]
    profile = (cuts - cuts.min(axis=2, keepdims=True)).sum(axis=2) * inside
    top = np.median(profile[:, abs(across).mean(axis=0) < orders.width / 3 + 1], axis=1, keepdims=True)
    lit = np.clip((profile / np.maximum(top, 1e-30) - 0.2) / 0.6, 0, 1)
    middle = (lit * across).sum(axis=1) / np.maximum(lit.sum(axis=1), 1e-30)
    y = np.where(abs(miss) < 3 * orders.curves.tolerance, spots.y - miss + middle, spots.y)
    return settled(replace(orders, spots=replace(spots, y=y)))


def _cutouts(frame: Image, y: np.ndarray, x: np.ndarray, high: int, line_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a cutout around each (y, x), as (lines, across, along), and each cutout row's distance from its y."""
    rows = y.round().astype(int)[:, None] + np.arange(-high, high + 1)
    columns = x.round().astype(int)[:, None] + np.arange(-(wide := int(1.3 * line_px) + 2), wide + 1)
    inside = np.clip(rows, 0, len(frame.data) - 1)[:, :, None], np.clip(columns, 0, frame.data.shape[1] - 1)[:, None]
    return frame.data[inside], rows - y[:, None]


def _widths(
    cuts: np.ndarray, across: np.ndarray, row: np.ndarray, room: np.ndarray, usual: float, lines: bool
) -> np.ndarray:
    """Return each order's FWHM across the dispersion, in pixels, fitted as a smooth function of the row."""
    floor = np.sort(cuts, axis=2)[:, :, 1:2] if lines else cuts.min(axis=1, keepdims=True)
    profile = (cuts - floor).sum(axis=2) * (abs(across) < room[row, None] + 0.5)
    top = np.maximum(np.where(abs(across) < max(usual / 3, 1), profile, 0).max(axis=1, keepdims=True), 1e-30)
    width = np.clip((profile / top - 0.25) * 2, 0, 1).sum(axis=1)
    place = legvander(np.linspace(-1, 1, len(room)), min(3, len(room) // 5))
    smooth = place @ regress(place[row], np.log(np.maximum(width, 1)))
    return np.exp(np.clip(smooth, smooth[row].min(), smooth[row].max()))


def _tilts(
    cuts: np.ndarray, across: np.ndarray, u: np.ndarray, row: np.ndarray, rows: int, line_px: float
) -> np.ndarray:
    """Return each row's line tilt dx/dy, as a Legendre series in the scaled pixel `u`, of shape (rows, 3).

    A line's tilt is the one along which its light sums to the sharpest peak. A smooth surface is fitted through those.
    """
    high = max(cuts.shape[1] // 9, 1)  # nine bands across are enough
    keep = cuts.shape[1] // high * high
    cuts = cuts[:, :keep].reshape(len(cuts), -1, high, cuts.shape[2]).mean(axis=2)
    across = across[:, :keep].reshape(len(cuts), -1, high).mean(axis=2)
    cuts = gaussian_filter1d(cuts - cuts.min(axis=2, keepdims=True), 0.6, axis=2)
    along = np.arange(cuts.shape[2]) - cuts.shape[2] // 2
    window = np.exp(-((along / (0.9 * line_px + 1)) ** 4))
    spectrum, wave = np.fft.rfft(cuts * window), 2 * np.pi * np.fft.rfftfreq(len(along))
    trials = np.linspace(-STEEPEST_TILT, STEEPEST_TILT, 17)
    turn = np.exp(1j * (trials[1] - trials[0]) * across[..., None] * wave).astype(np.complex64)
    spectrum, sharpness = (spectrum * np.exp(1j * trials[0] * across[..., None] * wave)).astype(np.complex64), []
    for _ in trials:
        sharpness.append(abs(spectrum.sum(axis=1)) ** 2 @ wave)
        spectrum *= turn
    curve, line = np.log(np.array(sharpness) + 1e-30), np.arange(len(cuts))
    best = np.clip(curve.argmax(axis=0), 1, len(trials) - 2)
    before, top, after = (curve[best + step, line] for step in (-1, 0, 1))
    tilt = trials[best] + (trials[1] - trials[0]) * np.clip(
        (after - before) / np.maximum(2 * (2 * top - before - after), 1e-12), -1, 1
    )
    v, basis = np.clip(np.linspace(-1, 1, rows), *np.linspace(-1, 1, rows)[[row.min(), row.max()]]), legvander(u, 2)
    terms = regress(np.c_[basis, v[row], v[row] * u, v[row] ** 2][:, : 6 if len(u) > 8 * LEAST_LINES else 2], tilt)
    terms = np.pad(terms, (0, 6 - len(terms)))
    return np.c_[terms[0] + terms[3] * v + terms[5] * v**2, terms[1] + terms[4] * v, np.full(rows, terms[2])]
