"""The order numbers, and so m0: the paper's section 3.5.

Raising every m by one changes no wavelength, since the surface can bend to suit. What fixes m is the grating equation:
for the true numbers, m·λ down the middle of the detector is the same in every order, but for the slit's tilt.
"""

from dataclasses import replace

import numpy as np

from ..model.regression import pixel_basis
from ..start.seed import Seed
from .grow import RowGroup

# A given m0, or an earlier solution, settles a doubtful numbering, but does not overrule a clear one.
HINTED_ORDER_OFFSET = 0.75


def _centres(group: RowGroup) -> tuple[np.ndarray, np.ndarray]:
    orders = group.orders[group.member]
    return orders, group.fit.value(pixel_basis(np.zeros((1, 1))))[group.member, 0] / orders


def order_offset(group: RowGroup) -> float:
    """What to add to the group's order numbers to make m·λ level. Tilt leaves up to 0.3 on real spectrographs."""
    orders, wavelength = _centres(group)
    if len(np.unique(orders)) < 2:
        return 0.0
    # (m + δ)·λ = K is a straight line of m against 1/λ.
    return -float(np.polyfit(1 / wavelength, orders, 1)[1])


def numbering_doubt(group: RowGroup, wanted_offset: int, hinted: bool) -> float:
    """How far the lines put the numbering from the one wanted; with no hint, at the far end of the error bar."""
    return abs(order_offset(group) - wanted_offset) + (0 if hinted else 2 * _order_offset_err(group))


def _order_offset_err(group: RowGroup) -> float:
    """What the rows' own shifts leave in doubt of `order_offset`."""
    orders, wavelength = _centres(group)
    if len(np.unique(orders)) < 3:
        return 1.0
    misses = orders - np.polyval(np.polyfit(1 / wavelength, orders, 1), 1 / wavelength)
    return float(np.sqrt((misses**2).sum() / (len(orders) - 2) / len(orders)) * orders.mean() / orders.std())


def merits(group: RowGroup, offsets: np.ndarray) -> np.ndarray:
    """For each change to the order numbers, the relative rms of m·λ over the rows."""
    orders, wavelength = _centres(group)
    products = (orders + offsets[:, None]) * wavelength
    return products.std(axis=1) / abs(products.mean(axis=1))


def renumbered(group: RowGroup, offset: int) -> Seed:
    seed = group.seed()
    return replace(seed, orders=seed.orders + offset)
