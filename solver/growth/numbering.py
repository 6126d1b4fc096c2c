"""Find the order numbers, and so m0: the paper's section 3.5.

Raising every m by one changes no wavelength, since the surface can bend to suit. What fixes m is the grating equation:
for the true numbers, m·λ down the middle of the detector is the same in every order, but for the slit's tilt.
"""

from dataclasses import replace

import numpy as np

from ..lines.by_row import PeaksByRow
from ..model.regression import is_resampled, pixel_basis
from ..start.seed import Seed
from .grow import RowGroup

# A given m0, or an earlier solution, settles a doubtful numbering, but does not overrule a clear one.
HINTED_ORDER_OFFSET = 0.75
# Silicon is opaque below this, in Å; and no immersion grating has a smaller m·λ, which its index multiplies by 3.4.
SILICON_FROM, LEAST_IMMERSED = 11000.0, 1.0e6
# m·λ bends across the orders as silicon's index does. Between these shares of that bend, the grating may be immersed.
IMMERSED_BEND = (0.4, 2.0)
# On a grism, whose orders are low, the few bluest rows ask for numbers this much higher than the few reddest do.
GRISM_ORDERS, END_ROWS, GRISM_BEND = 20, 3, 0.5
# Resampled rows were cut if this share of them have no padding. Their numbers may then be off by this much.
UNPADDED_SHARE, LOST_ENDS = 0.35, 2.0
# The detector's own ends move smoothly from row to row: the second difference of their middles, in u, is below this.
UNEVEN_ENDS = 0.02


def _silicon_index(wavelength: np.ndarray) -> np.ndarray:
    """Return the refractive index of silicon at wavelengths in Å, by Li (1980) for room temperature.

    Cooling lowers it by a factor that hardly varies with the wavelength.
    """
    micron2 = (wavelength / 1e4) ** 2
    return np.sqrt(11.6858 + 0.939816 / micron2 + 8.10461e-3 * 1.1071**2 / np.maximum(micron2 - 1.1071**2, 0.05))


def _centres(by_row: PeaksByRow, group: RowGroup) -> tuple[np.ndarray, np.ndarray]:
    """Return each member row's order number, and its wavelength in Å at the middle of the detector.

    Rows that were resampled to one step differ in length, and only their ends still say where the detector was.
    """
    orders, series = group.orders[group.member], group.fit.series[group.member]
    u = by_row.middle[:, None] * is_resampled(series)
    return orders, group.fit.value(pixel_basis(u))[group.member, 0] / orders


def _line(orders: np.ndarray, wavelength: np.ndarray) -> tuple[float, float]:
    """Fit (m + δ)·λ = K as a straight line of m against 1/λ. Return δ, and its error from the rows' scatter."""
    if len(np.unique(orders)) < 3:
        return (-float(np.polyfit(1 / wavelength, orders, 1)[1]) if np.ptp(orders) else 0.0), 1.0
    line = np.polyfit(1 / wavelength, orders, 1)
    misses = orders - np.polyval(line, 1 / wavelength)
    error = np.sqrt((misses**2).sum() / (len(orders) - 2) / len(orders)) * orders.mean() / orders.std()
    return -float(line[1]), float(error)


def order_offsets(by_row: PeaksByRow, group: RowGroup) -> list[tuple[float, float]]:
    """Return a list of (offset, error): what to add to the order numbers to make m·λ constant over the rows.

    The slit's tilt leaves an offset of up to 0.3 on real spectrographs. The list has one entry, or two if the grating
    may be immersed in silicon. Then the first is the one that makes m·λ/n constant.
    """
    orders, wavelength = _centres(by_row, group)
    in_air = _line(orders, wavelength)
    if wavelength.min() < SILICON_FROM or np.median(orders * wavelength) < LEAST_IMMERSED:
        return [in_air]
    in_silicon, x = wavelength / _silicon_index(wavelength), wavelength.mean() / wavelength - 1
    if len(np.unique(orders)) >= 4:
        seen, expected = (np.polyfit(x, m, 2)[0] for m in (orders, orders.mean() * in_silicon.mean() / in_silicon))
        if not IMMERSED_BEND[0] < seen / expected < IMMERSED_BEND[1]:
            return [in_air]
    return [_line(orders, in_silicon), in_air]


def numbering_doubt(by_row: PeaksByRow, group: RowGroup, wanted_offset: int, hinted: bool) -> float:
    """Return how far the order numbers may be off, in orders.

    If `hinted`, this is the distance from `wanted_offset` to the nearest offset that the lines allow. Otherwise it is
    the largest offset that they allow, with twice its error.
    """
    offsets = order_offsets(by_row, group)
    offsets += _as_grism(*_centres(by_row, group))
    if _ends_are_lost(by_row, group):
        return max(abs(offsets[0][0] - wanted_offset) - LOST_ENDS, 0) if hinted else LOST_ENDS
    if hinted:
        return min(abs(offset - wanted_offset) for offset, _ in offsets)
    return max(abs(offset) + 2 * error for offset, error in offsets)


def _ends_are_lost(by_row: PeaksByRow, group: RowGroup) -> bool:
    """Return whether the rows are resampled, with ends that no longer show where the detector was.

    Rows that were resampled to one step in λ differ in length. If many fill the array, they were cut, and no pixel of
    theirs is at one place on the detector. Nor is any if their ends are uneven.
    """
    orders, series = group.orders[group.member], group.fit.series[group.member]
    if np.ptp(orders) < 2 or not is_resampled(series):
        return False
    if np.median(abs(np.diff(by_row.middle, 2))) > UNEVEN_ENDS:
        return True
    if np.mean(by_row.middle[group.member] == 0) < UNPADDED_SHARE:
        return False
    # A row's length in λ falls as 1/m on the detector, and on an even grid in ln λ.
    return bool(np.polyfit(np.log(orders), np.log(abs(series[:, 1]) / orders), 1)[0] > -0.5)


def _as_grism(orders: np.ndarray, wavelength: np.ndarray) -> list[tuple[float, float]]:
    """Return [(offset, error)] from the reddest rows if the orders look like a grism's, and otherwise an empty list.

    A grism's m·λ follows its glass, whose index rises toward the blue. Then the reddest rows are the best guide.
    """
    if len(np.unique(orders)) < 2 * END_ROWS or orders.min() > GRISM_ORDERS:
        return []
    ends = np.unique(orders)[[END_ROWS - 1, -END_ROWS]]
    red, blue = (_line(orders[rows], wavelength[rows]) for rows in (orders <= ends[0], orders >= ends[1]))
    return [red] if blue[0] - red[0] > GRISM_BEND + 3 * np.hypot(red[1], blue[1]) else []


def merits(by_row: PeaksByRow, group: RowGroup, offsets: np.ndarray) -> np.ndarray:
    """Return the relative RMS of m·λ over the rows, with each of `offsets` added to the order numbers."""
    orders, wavelength = _centres(by_row, group)
    products = (orders + offsets[:, None]) * wavelength
    return products.std(axis=1) / abs(products.mean(axis=1))


def renumbered(group: RowGroup, offset: int) -> Seed:
    """Return a group as a seed, with `offset` added to its order numbers."""
    seed = group.seed()
    return replace(seed, orders=seed.orders + offset)
