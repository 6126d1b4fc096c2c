"""Which order each row of a science frame is. A row's index alone does not say."""

import re

import numpy as np

from ..errors import NoAnswer
from ..reading.frame import Cards, Channel, Frame
from ..solver import Solution

# A header's rough wavelengths must place every row this close to a whole order number.
ORDER_TOLERANCE = 0.3


def science_orders(
    frame: Frame, channel: Channel, arc: Solution, first_order: int | None, other_numberings: bool
) -> np.ndarray:
    """For each of the channel's rows. `other_numberings` says that the setup's arcs of this size are not all alike."""
    shape, where = channel.array.shape, f"{frame.path}: " + (f"{channel.name}: " if channel.name else "")
    if shape[1] != arc.shape[1]:
        raise NoAnswer(f"{where}its rows have {shape[1]} pixels, but the arc's have {arc.shape[1]}")
    known = arc.orders[arc.orders > 0]
    told = _orders_from_header(frame.header, shape[0], channel.rows, arc)
    if first_order is not None:
        if (abs(np.diff(known)) != 1).any():
            raise NoAnswer(
                f"{where}the arc's rows are not consecutive orders, so --first-order cannot number the frame's"
            )
        given = first_order + (1 if arc.red_row_first else -1) * np.arange(len(channel.rows))
        if told is not None and (told != given).any():
            raise NoAnswer(f"{where}--first-order is {first_order}, but the header's wavelengths make it {told[0]}")
        told = given
    if told is not None and not np.isin(told, known).any():
        raise NoAnswer(f"{where}it holds orders {told[0]} to {told[-1]}, and the arc {known[0]} to {known[-1]}")
    if told is not None and not (shape[0] == arc.shape[0] and np.array_equal(told, arc.orders[channel.rows])):
        return told
    cure = "give the order number of its first row with --first-order"
    if shape[0] != arc.shape[0]:
        raise NoAnswer(
            f"{where}it has {shape[0]} rows and the arc {arc.shape[0]}, and its header does not number them; {cure}"
        )
    if told is None and other_numberings:
        raise NoAnswer(f"{where}this setup's arcs of {shape[0]} rows do not all start at the same order; {cure}")
    return arc.orders[channel.rows]


def wavelengths_for(solution: Solution, orders: np.ndarray) -> np.ndarray:
    """Of (len(orders), pixels), NaN for an order that the solution lacks. Repeats of an order are taken in turn."""
    every, unused = solution.wavelengths(), solution.orders.copy()
    wavelengths = np.full((len(orders), solution.shape[1]), np.nan)
    for row, order in enumerate(orders):
        if order > 0 and len(found := np.flatnonzero(unused == order)):
            wavelengths[row], unused[found[0]] = every[found[0]], 0
    return wavelengths


def _orders_from_header(cards: Cards, n_rows: int, rows: np.ndarray, arc: Solution) -> np.ndarray | None:
    """An earlier calibration in the header is used only for this: to tell one order from the next."""
    starts = _row_starts(cards, n_rows)
    if starts is None or not (starts[rows] > 1000).all():
        return None
    whole = np.flatnonzero(np.ptp(arc.pixel_range, axis=1) > 0.7 * arc.shape[1])
    if not len(whole):
        return None
    end, edge = (
        (arc.pixel_range[whole, 0], 0) if arc.wavelength_rises else (arc.pixel_range[whole, 1], arc.shape[1] - 1)
    )
    bluest = arc.wavelength(whole, end) + (edge - end) * arc.dispersion(whole, end)
    orders = np.median(arc.orders[whole] * bluest) / starts[rows]
    return np.rint(orders).astype(int) if (abs(orders - np.rint(orders)) < ORDER_TOLERANCE).all() else None


def _row_starts(cards: Cards, n_rows: int) -> np.ndarray | None:
    """The shortest wavelength of each row, from ESO's WSTART cards or IRAF's multispec ones."""
    try:
        if f"WSTART{n_rows}" in cards and f"WSTART{n_rows + 1}" not in cards:
            return np.array([float(cards[f"WSTART{row + 1}"]) for row in range(n_rows)])
        pieces = sorted(
            (name for name in cards if re.fullmatch(r"WAT2_?\d+", name)), key=lambda name: int(name[4:].strip("_"))
        )
        specs = re.findall(r'spec\d+\s*=\s*"([^"]*)"', "".join(str(cards[name]).ljust(68) for name in pieces))
        kind, first, step, count = np.array([spec.split()[2:6] for spec in specs], float).reshape(n_rows, 4).T
    except (KeyError, ValueError):
        return None
    start = np.minimum(first, first + step * (count - 1))
    return np.where(kind == 1, 10 ** np.minimum(start, 9), start) if (kind >= 0).all() else None
