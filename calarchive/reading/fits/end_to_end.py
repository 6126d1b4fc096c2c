"""Find the orders of a table that has them end to end, with one pixel to each of its rows."""

from dataclasses import dataclass

import numpy as np

# Such a table has at least this many orders, and most have at least this many pixels.
FEWEST_ORDERS, FEWEST_PIXELS = 3, 200
# A new order begins where the wavelength turns back, or moves on by this many of the usual steps. Within an order, a
# step differs from the one before it by under this share; the steps of a list of lines do by more.
JUMP_STEPS, EVEN_STEPS = 20, 0.2
# Orders that abut are told apart by their dispersion, which changes by this share within this many pixels.
NEW_DISPERSION, NEAR_PX = 0.05, 9
MOST_PIXELS = 65536


@dataclass(frozen=True, eq=False)
class Places:
    """The order and the pixel of each row of a table, both counted from 0."""

    order: np.ndarray
    pixel: np.ndarray
    may_be_trimmed: bool
    """True if the orders differ in length, and nothing says at which pixel each begins."""


def places(starts: np.ndarray, count: int, pixels: np.ndarray | None, wavelengths: np.ndarray | None) -> Places:
    """Return where `count` rows belong. Dropped rows show in a column of pixels, or else of wavelengths."""
    order = np.searchsorted(starts, np.arange(count), "right") - 1
    inside = np.diff(order) == 0
    if pixels is not None and np.all((pixels == np.rint(pixels)) & (pixels >= 0) & (pixels < MOST_PIXELS)):
        steps = np.diff(pixels.astype(int))
        # A running index does not start again with each order.
        if np.all(steps[inside] * steps[0] > 0) and np.median(steps[~inside] * steps[0]) < 0:
            return Places(order, pixels.astype(int), False)
    advance = np.ones(count - 1)
    if wavelengths is not None and np.isfinite(steps := np.diff(wavelengths.astype(float))).all():
        usual = _usual_steps(steps)
        ratio = np.divide(steps, usual, out=np.ones(len(steps)), where=usual != 0)
        is_even = np.median(abs(ratio - 1)) < EVEN_STEPS / 4 and np.quantile(abs(ratio - 1), 0.9) < EVEN_STEPS
        advance = np.where(inside & is_even & (ratio > 1.5) & (ratio < FEWEST_PIXELS), np.rint(ratio), 1)
    total = np.r_[0, np.cumsum(advance)].astype(int)
    pixel = total - total[starts][order]
    return Places(order, pixel, bool(np.ptp(np.maximum.reduceat(pixel, starts))))


def _usual_steps(steps: np.ndarray) -> np.ndarray:
    """Return the running median of the steps, over `NEAR_PX` pixels."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, NEAR_PX // 2, "reflect"), NEAR_PX)
    return np.asarray(np.median(windows, axis=1))


def starts_by_wavelength(wavelengths: np.ndarray) -> np.ndarray | None:
    """Return the first row of each order, from a column of wavelengths; or None if it shows no such orders."""
    steps = np.diff(wavelengths.astype(float))
    if not np.isfinite(steps).all() or not (usual := np.median(steps)):
        return None
    if np.median(abs(np.diff(steps))) > EVEN_STEPS * abs(usual):
        return None
    near = abs(_usual_steps(steps))
    before, after = np.roll(near, NEAR_PX), np.roll(near, -NEAR_PX)
    abuts = (abs(after - before) > NEW_DISPERSION * near) & (abs(abs(steps) - near) > near / 2)
    is_even = np.quantile(abs(abs(steps) - near), 0.99) < NEW_DISPERSION * abs(usual)
    starts = _if_orders((steps / usual < 0) | (steps / usual > JUMP_STEPS) | (abuts & is_even))
    return starts if starts is not None and np.diff(starts, append=len(wavelengths)).min() > NEAR_PX else None


def starts_by_number(orders: np.ndarray) -> np.ndarray | None:
    """Return the first row of each order, from a column of order numbers; or None if it shows no such orders."""
    return _if_orders(orders[1:] != orders[:-1])


def starts_by_padding(flux: np.ndarray) -> np.ndarray | None:
    """Return the first row of each order, if all are of one length and padded at an end; else None.

    The padding is NaN, or the value that the column begins or ends with.
    """
    is_padding = _is_padding(flux)
    for count in (n for n in range(len(flux) // FEWEST_PIXELS, FEWEST_ORDERS - 1, -1) if len(flux) % n == 0):
        rows = is_padding.reshape(count, -1)
        if (rows[:, :2].all() or rows[:, -2:].all()) and rows.mean() < 0.5:
            return np.arange(count) * rows.shape[1]
    return None


def _is_padding(values: np.ndarray) -> np.ndarray:
    ends = [end[0] for end in (values[:2], values[-2:]) if end[0] == end[1]]
    return np.asarray(np.isnan(values) | np.isin(values, ends))


def _if_orders(is_last: np.ndarray) -> np.ndarray | None:
    """Return the first row of each run that `is_last` ends, or None if the runs are too few or short for orders."""
    starts = np.r_[0, np.flatnonzero(is_last) + 1]
    lengths = np.diff(starts, append=len(is_last) + 1)
    return starts if len(starts) >= FEWEST_ORDERS and np.median(lengths) >= FEWEST_PIXELS else None


def as_rows(column: np.ndarray, where: Places) -> np.ndarray:
    """Return a column as an array of (orders, pixels), with NaN for the pixels that it lacks and for any padding."""
    rows = np.full((where.order[-1] + 1, where.pixel.max() + 1), np.nan)
    rows[where.order, where.pixel] = column
    if column.dtype.kind == "f" and (np.diff(column) != 0).mean() > 0.5:  # a column of order numbers has no padding
        is_padding = np.isnan(rows) | np.isin(
            rows, column[_is_padding(column)][[0, -1]] if _is_padding(column).any() else ()
        )
        rows[np.logical_and.accumulate(is_padding, 1) | np.logical_and.accumulate(is_padding[:, ::-1], 1)[:, ::-1]] = (
            np.nan
        )
    return rows
