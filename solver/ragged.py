"""Line up rows that were each stored from their own first pixel, and map the solution back to the stored pixels."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander

from .model.peaks import Peaks
from .model.regression import is_resampled, order_basis
from .model.result import Result
from .model.solution import Surface

# Rows are ragged if one end of them varies by over this share of their length, and the other by under a third as much.
RAGGED = 0.02


def slides(peaks: Peaks) -> np.ndarray | None:
    """Return what to add to each row's pixels to line up their ragged ends, or None if neither end is ragged."""
    if peaks.extent is None or np.isfinite(peaks.extent[:, 0]).sum() < 4:
        return None
    spread = np.ptp(np.nanquantile(peaks.extent, [0.1, 0.9], axis=0), axis=0)
    end = int(spread.argmax())
    if spread[end] < max(RAGGED * peaks.shape[1], 3 * spread[1 - end]):
        return None
    ends = peaks.extent[:, end]
    return np.nan_to_num((np.nanmax(ends) if end else np.nanmin(ends)) - ends)


def slid(peaks: Peaks, by: np.ndarray) -> Peaks:
    """Return the peaks with `by[row]` added to their pixels."""
    return replace(peaks, pixel=peaks.pixel + by[peaks.row], extent=None)


def slid_back(result: Result, peaks: Peaks, by: np.ndarray) -> Result:
    """Convert a result for `slid(peaks, by)` into one for the original `peaks`.

    A shifted polynomial is still a polynomial, so each row gets exact terms of its own.
    """
    solution, last = result.solution, peaks.shape[1] - 1
    ranges = [np.clip(solution.ranges(row) - shift, 0, last) for row, shift in enumerate(by)]
    surfaces = tuple(
        _slid_surface(each, solution.orders[each.rows], 2 * by[each.rows] / last) for each in solution.surfaces
    )
    solution = replace(solution, surfaces=surfaces).with_ranges([each[each[:, 1] > each[:, 0]] for each in ranges])
    lines = replace(result.lines, pixel=result.lines.pixel - by[result.lines.row])
    return replace(result, solution=solution, lines=lines, peaks=peaks)


def _slid_surface(surface: Surface, orders: np.ndarray, by: np.ndarray) -> Surface:
    """Return a surface whose value at u is this one's at u + `by`, which has an entry for each of its rows."""
    order_terms, terms = surface.coefficients.shape
    smooth = order_basis(orders, surface.order_domain, order_terms) @ surface.coefficients
    series = smooth if surface.row_terms is None else smooth + surface.row_terms
    u = np.cos(np.linspace(0, np.pi, terms))
    change = np.linalg.inv(legvander(u, terms - 1)) @ legvander(u + by[:, None], terms - 1)
    covariance = change @ surface.series_covariance(orders) @ change.transpose(0, 2, 1)
    extra, own = surface.extra_variance, (change @ series[..., None])[..., 0] - smooth
    if extra is not None:
        u = np.linspace(-1, 1, extra.shape[1])
        extra = np.array([np.interp(u + shift, u, row) for shift, row in zip(by, extra, strict=True)], extra.dtype)
    return replace(surface, row_terms=own, row_covariance=covariance, extra_variance=extra)


def unevenness(result: Result, by: np.ndarray | None = None) -> float:
    """Return the relative scatter over the rows of m·dλ/dx at the middle pixel.

    Only the true layout and order numbers keep it constant. With `by`, return what the rows would show if they were
    slid by that much and renumbered to make m·λ constant; or infinity if that changes no order number.
    """
    solution, rows = result.solution, np.unique(result.lines.row)
    middle = (solution.shape[1] - 1) / 2 - (0 if by is None else by[rows])
    every = replace(solution.across_gaps(), pixel_range=np.tile([-np.inf, np.inf], (solution.shape[0], 1)))
    orders = solution.orders[rows]
    if by is not None and len(rows) > 2:
        orders = orders - round(np.polyfit(1 / every.wavelength(rows, middle), orders, 1)[1])
        if np.array_equal(orders, solution.orders[rows]):
            return np.inf  # then the layout makes no difference
    dispersion = orders * every.dispersion(rows, middle)
    return float(np.std(dispersion / dispersion.mean()))


def is_plain(result: Result, by: np.ndarray) -> bool:
    """Return whether the rows fit as they are stored, so that sliding them by `by` need not be tried.

    Resampled rows always do, since their ends are not the detector's.
    """
    first, *others = result.solution.surfaces
    return is_resampled(first.coefficients[:1]) or (not others and unevenness(result) <= unevenness(result, by))


def numbered_differently(first: Result, second: Result) -> bool:
    """Return whether two results give different order numbers to any row that both calibrate."""
    one, other = first.solution, second.solution
    return bool((one.orders != other.orders)[one.calibrated & other.calibrated].any())
