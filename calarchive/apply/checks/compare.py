"""Map an arc's solution onto a science frame, and run the four checks on whether it belongs there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...options import ReadOptions
from ...reading.fits.stated import Stated, from_cards
from ...reading.frame import Cards, Channel, Frame
from ...reading.headers.setting_cards import SettingCards
from ...reading.headers.station import Station
from ...solver import Solution
from ...store.frames import station_of
from .geometry import CURE, compare_geometry, resampled_by_flag
from .overlaps import examine_overlaps
from .result import AGREES, CONFIRMS, CONTRADICTS, DOUBTS, SILENT, CheckResult
from .settings import Neighbour, compare_settings, compare_sites
from .wavelengths import OTHER_SETTING, compare_wavelengths, runs_backward

FIRST_ORDER = "give the order number of its first row with --first-order"
UNNUMBERED = (
    "its own order numbers cannot be used, since the arc's are withheld; give those with calarchive resolve --m0"
)
_CURES = {
    "mirrored": "if it is, give --mirrored",
    "reversed": "if they are, give --rows-reversed",
    "mirrored and reversed": "if so, give --mirrored --rows-reversed",
    "resampled": "calibrate the flux as it was extracted, before any resampling",
    "displaced": f"{OTHER_SETTING}, or if its rows are other orders, {FIRST_ORDER}",
}
_FLAGS = {"mirrored": "--mirrored", "reversed": "--rows-reversed"}
_RIVALS = {
    "mirrored": "it is mirrored along the rows",
    "reversed": "its rows are in reverse order",
    "mirrored and reversed": "it is mirrored and its rows are in reverse order",
    "resampled": "it was resampled to an even grid",
    "displaced": "it is slid along the rows, or they are other orders",
}


@dataclass(frozen=True, eq=False)
class ChosenArc:
    """What the archive holds of the chosen arc."""

    solution: Solution
    header: Cards
    cards: SettingCards | None
    """The arc's setting cards. None if a shipped profile has put every setting into the setup's name."""
    stated_orders: np.ndarray | None
    fwhm_px: float
    neighbours: Sequence[Neighbour]
    numbering_disputed: bool
    """Whether other arcs of about that time number the same count of rows differently."""
    orders_withheld: bool = False
    """Whether the arc's order numbers are withheld. If so, `solution` has presumed numbers, which cannot be compared
    with any from outside."""
    station: Station | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of the checks of one arc against one channel, with the wavelengths that the arc gives it."""

    evidence: tuple[CheckResult, ...]
    orders: np.ndarray | None = None
    """The order number of each of the channel's rows. None if the arc cannot be mapped onto the frame at all."""
    wavelengths: np.ndarray | None = None
    errors: Callable[[], np.ndarray] | None = None


def compare(
    frame: Frame, channel: Channel, stated: Stated | None, arc: ChosenArc, told: ReadOptions, overlaps: bool
) -> Comparison:
    """Map an arc's solution onto a channel's rows, and check its wavelengths, geometry, settings and overlaps.

    `stated` is the frame's own wavelengths, if it has any. The overlaps are checked only if `overlaps` is true.
    """
    array, solution = channel.array, arc.solution
    stated = stated and replace(stated, wavelengths=stated.wavelengths[channel.rows])
    shape = array.shape if array.traces is None else solution.shape  # a raw frame's rows are the arc's by making
    turned = array.transposed or (array.traces is not None and array.traces.axis == 2)
    geometry = compare_geometry(frame.header, shape, arc.header, solution.shape, turned)
    evidence, pixels = [geometry.result], geometry.pixels
    if pixels is None and array.shape[1] != solution.shape[1]:
        detail = f"its rows have {array.shape[1]} pixels, but the arc's have {solution.shape[1]}"
        return Comparison((CheckResult("geometry", CONTRADICTS, detail, CURE),))
    pixels = np.arange(array.shape[1]) if pixels is None else pixels
    if pixels[0] < pixels[-1] and (told.mirrored or (stated and runs_backward(stated, solution))):
        pixels = pixels[::-1]
    if not (stated and stated.whole) and resampled_by_flag(frame.header) and not resampled_by_flag(arc.header):
        detail = "DC-FLAG says that its flux was resampled, and the arc's was not"
        evidence = [CheckResult("geometry", CONTRADICTS, detail, _CURES["resampled"])]

    numbering, own_orders = _own_numbering(channel, stated, arc, pixels)
    orders = _orders(channel, own_orders, geometry.rows, arc, told)
    if isinstance(orders, CheckResult):
        return Comparison((numbering, *evidence, orders) if numbering.says == CONTRADICTS else (orders, *evidence))
    wavelengths = laid(solution, orders, solution.wavelength(np.arange(solution.shape[0])[:, None], pixels))
    evidence = [numbering, *evidence, _settings(frame, arc)]
    if overlaps and array.flux is not None:
        flux = array.flux if array.mask is None else np.where(array.mask, np.nan, array.flux)
        evidence.append(_overlaps(flux[channel.rows], wavelengths, orders, arc.fwhm_px, told))
    nearest = np.clip(np.rint(pixels).astype(int), 0, solution.shape[1] - 1)
    return Comparison(
        tuple(evidence), orders, wavelengths, lambda: laid(solution, orders, solution.uncertainties()[:, nearest])
    )


def _own_numbering(
    channel: Channel, stated: Stated | None, arc: ChosenArc, pixels: np.ndarray
) -> tuple[CheckResult, np.ndarray | None]:
    """Return the wavelength check's result, and the order of each row if the file itself tells it.

    The orders come from the file's wavelengths, or else from its order numbers.
    """
    solution = arc.solution
    if stated:
        found = compare_wavelengths(stated, solution, pixels, from_cards(arc.header, solution.shape))
        if found.result.says != SILENT:
            return found.result, found.orders
    numbers = channel.array.stated_orders
    if channel.array.traces is not None:
        return CheckResult("wavelengths", SILENT, "it is a raw frame"), numbers
    if numbers is None or numbers.min() <= 1:  # which only count the rows
        return CheckResult("wavelengths", SILENT, "it states no wavelengths or order numbers"), None
    if arc.orders_withheld and arc.stated_orders is None:
        return CheckResult("wavelengths", DOUBTS, UNNUMBERED), None
    numbers = numbers[channel.rows]
    if arc.stated_orders is not None:  # a pipeline's numbers need not be the physical ones, but it keeps to them
        numbers = numbers + round(np.median((solution.orders - arc.stated_orders)[solution.calibrated]))
    known = solution.orders[solution.orders > 0]
    if np.isin(numbers, known).sum() < min(len(numbers), len(known)) / 2:
        detail = f"it holds orders {numbers[0]} to {numbers[-1]}, and the arc {known[0]} to {known[-1]}"
        return CheckResult("wavelengths", CONTRADICTS, detail, OTHER_SETTING), None
    return CheckResult("wavelengths", AGREES, "its own order numbers number its rows"), numbers


def _orders(
    channel: Channel, own: np.ndarray | None, arc_rows: np.ndarray | None, arc: ChosenArc, told: ReadOptions
) -> np.ndarray | CheckResult:
    """Return the order number of each of the channel's rows, or a contradicting result if they cannot be told.

    A row's index alone does not give its order.
    """
    solution, n_rows = arc.solution, channel.array.shape[0]
    known = solution.orders[solution.orders > 0]

    def unknown(detail: str, cure: str = FIRST_ORDER) -> CheckResult:
        return CheckResult("wavelengths", CONTRADICTS, detail, cure)

    if told.first_order is not None:
        if arc.orders_withheld:
            return unknown("the arc's order numbers are not known", "give the arc's with calarchive resolve --m0")
        if (abs(np.diff(known)) != 1).any():
            return unknown(
                "the arc's rows are not consecutive orders, so --first-order cannot number the frame's", CURE
            )
        step = 1 if solution.red_row_first != told.rows_reversed else -1
        given = told.first_order + step * np.arange(len(channel.rows))
        if own is not None and ((own != given) & (own > 0)).any():
            return unknown(
                f"--first-order is {given[0]}, but the header's wavelengths make it {own[0]}", "leave it out"
            )
        if not np.isin(given, known).any():
            return unknown(f"it holds orders {given[0]} to {given[-1]}, and the arc {known[0]} to {known[-1]}")
        return np.maximum(given, 0)
    if own is not None:
        alike = n_rows == solution.shape[0] and ((own == solution.orders[channel.rows]) | (own == 0)).all()
        return solution.orders[channel.rows] if alike else own
    if arc_rows is not None:
        inside = (arc_rows >= 0) & (arc_rows < solution.shape[0])
        return (solution.orders.take(arc_rows, mode="clip") * inside)[channel.rows]
    if n_rows != solution.shape[0]:
        return unknown(f"it has {n_rows} rows and the arc {solution.shape[0]}, and its header does not number them")
    if arc.numbering_disputed:
        return unknown(f"this setup's arcs of {n_rows} rows do not all start at the same order")
    return solution.orders[channel.rows][:: -1 if told.rows_reversed else 1]


def laid(solution: Solution, orders: np.ndarray, every: np.ndarray) -> np.ndarray:
    """Rearrange `every`, which has a row for each row of the solution, to have a row for each of `orders`.

    An order that the solution lacks gets NaN. Where several rows have one order, they are taken in turn.
    """
    unused = solution.orders.copy()
    wavelengths, known = np.full((len(orders), every.shape[1]), np.nan), orders[orders > 0]
    turn = 0 if len(known) < 2 or (known[0] <= known[-1]) == solution.red_row_first else -1
    for row, order in enumerate(orders):
        if order > 0 and len(found := np.flatnonzero(unused == order)):
            wavelengths[row], unused[found[turn]] = every[found[turn]], 0
    return wavelengths


def _settings(frame: Frame, arc: ChosenArc) -> CheckResult:
    """Check the frame's setting cards and site against the arc's, and return the result that matters more."""
    sites, cards = compare_sites(station_of(frame), arc.station), _cards(frame, arc)
    return sites if sites and cards.says != CONTRADICTS else cards


def _cards(frame: Frame, arc: ChosenArc) -> CheckResult:
    """Check the frame's setting cards against the arc's."""
    if arc.cards is None:
        return CheckResult("settings", AGREES, "its profile gives it the arc's setup")
    return compare_settings(SettingCards(frame.header, frame.path, frame.setting_cards), arc.cards, arc.neighbours)


def _overlaps(
    flux: np.ndarray, wavelengths: np.ndarray, orders: np.ndarray, fwhm_px: float, told: ReadOptions
) -> CheckResult:
    """Check whether the frame's lines coincide in neighbouring orders with these wavelengths."""
    found = examine_overlaps(flux, wavelengths, orders, fwhm_px)
    if found.sigma is None:
        return CheckResult("overlaps", SILENT, "its orders do not overlap")
    if found.rival:
        given = {"mirrored": told.mirrored, "reversed": told.rows_reversed}
        flags = [flag for word, flag in _FLAGS.items() if word in found.rival and given[word]]
        cure = f"leave out {' '.join(flags)}" if flags else _CURES[found.rival]
        detail = f"its lines coincide in neighbouring orders at {found.rival_sigma:.1f} σ if {_RIVALS[found.rival]}"
        return CheckResult("overlaps", CONTRADICTS, f"{detail}, and at {found.sigma:.1f} σ as it is", cure)
    if found.confirms:
        return CheckResult("overlaps", CONFIRMS, f"its lines coincide in neighbouring orders at {found.sigma:.1f} σ")
    return CheckResult("overlaps", SILENT, f"too few lines show in its overlaps ({found.sigma:.1f} σ)")
