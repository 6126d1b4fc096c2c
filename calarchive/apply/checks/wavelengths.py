"""Check a frame's own wavelengths: which order each row is, which way it runs, and whether it was resampled."""

from dataclasses import dataclass

import numpy as np

from ...reading.fits.stated import Stated
from ...solver import Solution
from ...solver.model.medium import C_M_S, from_vacuum
from .result import AGREES, CONFIRMS, CONTRADICTS, SILENT, CheckResult

# A file's wavelengths may be in air (83 km/s), barycentric (30), at a star's rest, or from an old solution. Further off
# than the first, or than this share of the step from order to order, they are of another setting.
GROSS_M_S, GROSS_ORDERS = 400e3, 0.3
# Within this they confirm the calibration.
CLOSE_M_S = 130e3
# The rms distance of a row from an even grid, in pixels: under the first it is one, and over the second it is not.
EVEN_PX, CURVED_PX = 0.15, 1.0
# With as many rows as the arc, an extraction may start this many orders away. Further, the cross-disperser has moved.
MOST_ORDERS_AWAY = 3
ANGSTROMS_PER_UNIT = np.array([1, 10, 1e4, 1e10])
OTHER_SETTING = "ingest an arc of the frame's own setting"


@dataclass(frozen=True, eq=False)
class Numbering:
    """The result of the wavelength check, with the order numbers that it found."""

    result: CheckResult
    orders: np.ndarray | None = None
    """The order number of each row; 0 where it is not known."""


def runs_backward(stated: Stated, arc: Solution) -> bool:
    """Return whether a frame's own wavelengths run along the rows in the opposite direction to the arc's."""
    ends = np.array(
        [row[np.isfinite(row)][[0, -1]] for row in stated.wavelengths if np.isfinite(row).any()] or [[0, 0]]
    )
    return stated.whole and bool(ends.any()) and bool(np.median(np.diff(ends)) > 0) != arc.wavelength_rises


def compare_wavelengths(stated: Stated, arc: Solution, pixels: np.ndarray, arc_grid: Stated | None) -> Numbering:
    """Compare the wavelengths that a frame states with the arc's, and find the order number of each row.

    `pixels` gives the arc's pixel for each of the frame's. `arc_grid` is what the arc's own header stated.
    """
    known = arc.orders[arc.calibrated]
    places = pixels if stated.whole else pixels[[0, -1]]
    columns = np.unique(np.linspace(0, len(places) - 1, 33).astype(int))
    arcs = _extended(arc, places[columns])
    arcs, own = (arcs, stated.wavelengths[:, columns]) if stated.whole else (arcs.min(1)[:, None], stated.wavelengths)
    if not np.isfinite(own).any():
        return Numbering(CheckResult("wavelengths", SILENT, f"{stated.origin} leave these rows out"))
    unit = ANGSTROMS_PER_UNIT[abs(np.log(ANGSTROMS_PER_UNIT * np.nanmedian(own) / np.median(arcs))).argmin()]
    fraction = _fractional_orders(unit * own, arcs, known)
    orders = np.rint(np.nan_to_num(fraction)).astype(int)
    off_m_s = C_M_S * (orders - fraction) / np.maximum(orders, 1)
    near = (abs(orders - fraction) < GROSS_ORDERS) & (abs(off_m_s) < GROSS_M_S)
    shared = np.isin(orders, known) & near

    def against(detail: str, cure: str = OTHER_SETTING) -> Numbering:
        return Numbering(CheckResult("wavelengths", CONTRADICTS, f"{stated.origin} {detail}", cure))

    # An even grid bends away from the arc's rows, so that is asked first.
    if stated.whole and (unlike := _unlike_grid(stated, unit, orders, arc, pixels, arc_grid)):
        return against(unlike, "calibrate the flux as it was extracted, before any resampling")
    if shared.sum() < min(np.isfinite(fraction).sum(), len(known)) / 2:
        spans = [f"{np.nanmin(each):.0f} to {np.nanmax(each):.0f} Å" for each in (unit * own, arcs)]
        return against(f"({spans[0]}) are not those of the arc's rows ({spans[1]})")
    away = (abs(np.median((orders - each)[near])) for each in (known, known[::-1]))
    if len(orders) == len(known) and min(away) > MOST_ORDERS_AWAY:
        return against(
            f"make its rows orders {orders[near].min()} to {orders.max()}, not {known.min()} to {known.max()}"
        )
    offset = float(np.median(off_m_s[shared]))
    says = CONFIRMS if stated.whole and abs(offset) < CLOSE_M_S else AGREES
    detail = f"{stated.origin} number its rows, and lie within {abs(offset) / 1000:.0f} km/s of the arc's"
    return Numbering(CheckResult("wavelengths", says, detail), _completed(orders * near))


def _extended(arc: Solution, pixels: np.ndarray) -> np.ndarray:
    """Return rough wavelengths of the calibrated rows at these pixels, extrapolated where the solution has none."""
    rows = np.flatnonzero(arc.calibrated)
    inside = np.linspace(arc.pixel_range[rows, 0], arc.pixel_range[rows, 1], 12, axis=1)
    pairs = zip(inside / arc.shape[1], arc.across_gaps().wavelength(rows[:, None], inside), strict=True)
    return np.array([np.polyval(np.polyfit(x, y, 2 + (np.ptp(x) > 0.7)), pixels / arc.shape[1]) for x, y in pairs])


def _fractional_orders(own: np.ndarray, arcs: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return a fractional order number for each row of `own`, or NaN for a row with no wavelengths.

    It follows from the arc's nearest row by the grating equation: m·λ is constant.
    """
    fraction = np.full(len(own), np.nan)
    for row in np.flatnonzero(np.isfinite(own).any(axis=1)):
        use = np.isfinite(own[row])
        ratio = np.median(arcs[:, use] / own[row, use], axis=1)
        nearest = abs(ratio - 1).argmin()
        fraction[row] = orders[nearest] * ratio[nearest]
    return fraction


def _completed(orders: np.ndarray) -> np.ndarray:
    """Fill in the unknown (zero) order numbers, if the known ones fit one run of consecutive orders."""
    index, told = np.arange(len(orders)), orders > 0
    for step in (1, -1) if told.sum() > 1 else ():
        if np.ptp((orders - step * index)[told]) == 0:
            return np.maximum(orders[told][0] + step * (index - index[told][0]), 0)
    return orders


def _unevenness_px(wavelengths: np.ndarray) -> float:
    """Return the median over rows of the RMS distance from the nearer of a linear and a logarithmic grid."""
    misses = []
    for row in wavelengths[:: len(wavelengths) // 8 + 1]:
        if len(x := np.flatnonzero(np.isfinite(row))[::4]) > 8:
            lines = [(values, np.polyfit(x, values, 1)) for values in (row[x], np.log(row[x]))]
            misses.append(min(np.std(values - np.polyval(line, x)) / abs(line[0]) for values, line in lines))
    return float(np.median(misses)) if misses else np.nan


def _unlike_grid(
    stated: Stated, unit: float, orders: np.ndarray, arc: Solution, pixels: np.ndarray, arc_grid: Stated | None
) -> str | None:
    """Return a message if only one of the frame and the arc was resampled, or each to another grid; else None."""
    arcs = arc.wavelength(np.arange(arc.shape[0])[:, None], pixels)
    own_px, arc_px = _unevenness_px(stated.wavelengths), _unevenness_px(arcs[arc.calibrated])
    if own_px < EVEN_PX and arc_px > CURVED_PX:
        return "are an even grid, so its flux was resampled, and the arc's was not"
    if own_px > CURVED_PX and arc_px < EVEN_PX:
        return "are those of the detector's pixels, but the arc was resampled to an even grid"
    if not (own_px < EVEN_PX and arc_px < EVEN_PX):
        return None
    # Both were resampled. The arc's own header gives its grid exactly; its solution, to about a pixel.
    row, arc_row = np.nonzero((orders[:, None] == arc.orders) & arc.calibrated)
    grids, within_px = [from_vacuum(arcs, medium) for medium in ("vacuum", "air")], 1.0
    if arc_grid and arc_grid.wavelengths.shape == arcs.shape and np.array_equal(pixels, np.arange(len(pixels))):
        grids, within_px = [unit * arc_grid.wavelengths], 0.02
    own = unit * stated.wavelengths[row]
    misses = [abs((own - grid[arc_row]) / np.gradient(own, axis=1)) for grid in grids]
    if any(np.isfinite(each).any() and np.nanquantile(each, 0.9) < within_px for each in misses):
        return None
    return "are an even grid, and the arc was resampled to another"
