"""Find the orders of a table that has them end to end, with one pixel to each of its rows."""

import numpy as np

# Such a table has at least this many orders, and each has at least this many pixels.
FEWEST_ORDERS, FEWEST_PIXELS = 3, 200
# A new order begins where the wavelength turns back, or moves on by this many of the usual steps. Within an order, a
# step differs from the one before it by under this share; the steps of a list of lines do by more.
JUMP_STEPS, EVEN_STEPS = 20, 0.2


def starts_by_wavelength(wavelengths: np.ndarray) -> np.ndarray | None:
    """Return the first row of each order, from a column of wavelengths; or None if it shows no such orders."""
    steps = np.diff(wavelengths.astype(float))
    if not np.isfinite(steps).all() or not (usual := np.median(steps)):
        return None
    if np.median(abs(np.diff(steps))) > EVEN_STEPS * abs(usual):
        return None
    return _if_orders((steps / usual < 0) | (steps / usual > JUMP_STEPS))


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
    starts = np.r_[0, np.flatnonzero(is_last) + 1]
    lengths = np.diff(starts, append=len(is_last) + 1)
    return starts if len(starts) >= FEWEST_ORDERS and lengths.min() >= FEWEST_PIXELS else None


def as_rows(column: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return a column as an array of (orders, pixels). Short orders end in NaN, as does any padding."""
    orders = np.split(column.astype(float), starts[1:])
    longest = max(map(len, orders))
    rows = np.array([np.pad(each, (0, longest - len(each)), constant_values=np.nan) for each in orders])
    if column.dtype.kind == "f" and (np.diff(column) != 0).mean() > 0.5:  # a column of order numbers has no padding
        is_padding = np.isnan(rows) | np.isin(
            rows, column[_is_padding(column)][[0, -1]] if _is_padding(column).any() else ()
        )
        rows[np.logical_and.accumulate(is_padding, 1) | np.logical_and.accumulate(is_padding[:, ::-1], 1)[:, ::-1]] = (
            np.nan
        )
    return rows
