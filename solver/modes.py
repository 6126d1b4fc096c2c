"""The stages for a comb or an etalon, in order: number the lines from a start, then refine and judge as for a lamp."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from .growth.grow import ROW_SIGMA_PX, RowGroup
from .growth.matching import Matcher
from .judging import refusal
from .judging.attempt import Problem, judged, refined_parts
from .lamps.blending import at_resolution
from .lamps.modes import Cavity, Comb, as_list
from .lines.by_row import PeaksByRow, sort_into_rows
from .model.peaks import Peaks
from .model.regression import PRIOR_SIGMA, SHIFTED, Fit, Prior, fit, pixel_basis
from .model.result import Check, Result, SolveError
from .model.solution import Solution
from .numerics.robust import scatter, tail_weight
from .refinement.detector import Known
from .start.modes import CLOSER, LARGEST_PHASE, find_cavity, number_modes

# The error that a line is given until the errors are learned.
FIRST_ERROR_PX = 0.03
# How far from a whole number the start may put m0.
LARGEST_ORDER_OFFSET = 0.42


def solve_modes(
    peaks: Peaks,
    start: Solution | np.ndarray,
    source: Comb | Cavity | None,
    m0: int | None = None,
    steps: Sequence[float] = (),
) -> Result:
    """Find the wavelength solution of a comb or an etalon from rough wavelengths, or raise `SolveError`.

    `start` is a solution with the same rows as `peaks`, or an array of vacuum Å at each pixel or at each peak. If
    `source` is None, the source is an etalon whose cavity is yet to be measured. `m0` is used only if `start` is an
    array. `steps` is as for `solve`.
    """
    rough = start.wavelengths() if isinstance(start, Solution) else start
    rough = rough if rough.ndim == 1 else at_peaks(peaks, rough)
    if np.isfinite(rough).sum() < max(len(peaks) / 2, 50):
        raise SolveError("modes", "the start has no wavelengths at most of the lines", "give one of this setup", peaks)
    orders, sure = (
        (start.as_presumed().orders, not start.orders_withheld)
        if isinstance(start, Solution)
        else _orders_of(peaks, rough, m0)
    )
    known = np.isfinite(rough)
    modes, mode = source or find_cavity(peaks[known], rough[known]), np.full(len(peaks), np.nan)
    mode[known] = number_modes(peaks[known], rough[known], modes)
    by_row = sort_into_rows(peaks)
    mode = np.where(by_row.present, mode[by_row.index], np.nan)
    chips = [each.rows for each in start.surfaces] if isinstance(start, Solution) else [np.flatnonzero(orders)]
    members = [np.isin(np.arange(len(orders)), rows) & np.isfinite(mode).any(axis=1) for rows in chips]
    members = [each for each in members if each.any()]
    groups = [_group(by_row, orders, each, modes, mode) for each in members]
    problem = Problem(peaks, by_row, 1, None, None, Known(tuple(steps)))
    parts = refined_parts(problem, groups)
    if not parts:
        raise refusal.no_model(peaks, False)
    result = judged(problem, parts, numbered=True)
    slip = Check("row_slip_modes", _row_slip(result, modes), LARGEST_PHASE, False)
    cavity = (
        {"cavity": {name: list(values) for name, values in asdict(modes).items()}} if isinstance(modes, Cavity) else {}
    )
    result = replace(result, checks=(*result.checks, slip), diagnostics=result.diagnostics | cavity)
    if not slip.passed:
        raise SolveError("modes", f"a row stands {slip.value:.1f} modes off the others", CLOSER, peaks, result)
    if not all(check.passed for check in result.checks):
        raise refusal.failed_check(peaks, result, False)
    return result if sure else result.without_orders()


def at_peaks(peaks: Peaks, wavelengths: np.ndarray) -> np.ndarray:
    """Interpolate wavelengths of shape (rows, pixels) to each peak. A peak gets NaN where they are missing.

    Raise `SolveError` if their shape does not fit the frame.
    """
    if len(wavelengths) != peaks.shape[0] or wavelengths.shape[1] < peaks.shape[1] - 2:
        shapes = f"{wavelengths.shape} wavelengths, and the frame {peaks.shape}"
        raise SolveError("modes", f"the start has {shapes}", "give one of this setup", peaks)
    left = np.clip(peaks.pixel.astype(int), 0, wavelengths.shape[1] - 2)
    here, following = wavelengths[peaks.row, left], wavelengths[peaks.row, left + 1]
    return np.where((here > 0) & (following > 0), here + (peaks.pixel - left) * (following - here), np.nan)


def _orders_of(peaks: Peaks, rough: np.ndarray, m0: int | None) -> tuple[np.ndarray, bool]:
    """Return each row's order number from the peaks' rough wavelengths, and whether the numbers are sure.

    By the grating equation, 1/λ at the middle of the rows rises in equal steps, from zero at m = 0. A row with too few
    peaks gets 0.
    """
    known = peaks[np.isfinite(rough)]
    rows = np.flatnonzero(np.bincount(known.row) >= 10)
    u, inverse = known.pixel / peaks.shape[1] - 0.5, 1 / rough[np.isfinite(rough)]
    middle = np.array([np.polyfit(u[known.row == row], inverse[known.row == row], 3)[-1] for row in rows])
    gaps = np.diff(np.sort(middle))
    if len(rows) < 3:
        raise SolveError("modes", "the start has too few rows to tell their orders", "give a whole frame", peaks)
    count = np.r_[0, np.rint(gaps / np.median(gaps[gaps > gaps.max() / 8])).cumsum()][np.argsort(np.argsort(middle))]
    reddest = -np.polyfit(middle, count, 1)[1]
    if m0 is None and reddest < 1:
        raise SolveError("modes", f"the start's reddest row would be order {reddest:.1f}", "give m0", peaks)
    orders = np.zeros(peaks.shape[0], int)
    orders[rows] = count + (m0 or round(reddest))
    return orders, m0 is not None or abs(reddest - round(reddest)) <= LARGEST_ORDER_OFFSET


def _surface(by_row: PeaksByRow, orders: np.ndarray, member: np.ndarray, wavelength: np.ndarray) -> tuple[Prior, Fit]:
    """Fit m·λ robustly to the peaks' wavelengths in the `member` rows, and return the prior and the fit."""
    use, basis = np.isfinite(wavelength) & member[:, None], pixel_basis(by_row.u)
    target, mean = np.where(use, wavelength * orders[:, None], 0), np.zeros(PRIOR_SIGMA.shape)
    mean[0, 1::-1] = np.polyfit(by_row.u[use], target[use], 1)
    prior = Prior.around(mean, (orders[member].min() - 0.5, orders[member].max() + 0.5), resampled=True)
    per_px = abs(mean[0, 1]) * by_row.px
    weight = use / (FIRST_ERROR_PX * per_px) ** 2
    model = fit(prior, orders, basis, target, weight, ROW_SIGMA_PX * per_px * SHIFTED)
    miss = model.value(basis) - target
    robust = tail_weight((miss / max(scatter(miss[use]), 1e-9)) ** 2)
    return prior, fit(prior, orders, basis, target, weight * robust, ROW_SIGMA_PX * per_px * SHIFTED)


def _group(
    by_row: PeaksByRow, orders: np.ndarray, member: np.ndarray, modes: Comb | Cavity, mode: np.ndarray
) -> RowGroup:
    """Return the `member` rows as a group that is ready to refine, given each peak's mode number."""
    prior, model = _surface(by_row, orders, member, modes.wavelength(mode))
    reach = np.nanmax(np.nanmax(mode[member], axis=1) - np.nanmin(mode[member], axis=1)) // 2
    lines, rows = as_list(modes, np.nanmin(mode) - reach, np.nanmax(mode) + reach), np.flatnonzero(member)
    matcher = Matcher.of(at_resolution(lines, 0.0), 2 * abs(prior.mean[0, 1]) / prior.mean[0, 0])
    direction, stride = (
        1 if orders[rows[-1]] >= orders[rows[0]] else -1,
        int(np.median(np.diff(rows))) if len(rows) > 1 else 1,
    )
    evidence = float(np.isfinite(mode[member]).sum())
    return RowGroup(
        member,
        np.maximum(orders, 1),
        direction,
        stride,
        lines,
        prior,
        model,
        matcher,
        FIRST_ERROR_PX,
        ROW_SIGMA_PX,
        evidence,
    )


def _row_slip(result: Result, modes: Comb | Cavity) -> float:
    """Return the furthest that any row stands off its smooth surface, in modes."""
    solution, lines = result.solution.across_gaps(), result.lines
    smooth = replace(solution, surfaces=tuple(replace(each, row_terms=None) for each in solution.surfaces))
    apart = modes.mode(solution.wavelength(lines.row, lines.pixel)) - modes.mode(
        smooth.wavelength(lines.row, lines.pixel)
    )
    slips = [abs(np.bincount(lines.row, np.nan_to_num(apart)) / np.maximum(np.bincount(lines.row), 1)).max()]
    # A surface can bend to take in an outermost row, but not without a kink.
    for surface in solution.surfaces:
        orders, wavelength = solution.orders[surface.rows], solution.wavelength(surface.rows, solution.shape[1] / 2)
        even = (
            np.convolve(abs(np.diff(orders)) == 1, np.ones(3), "valid") == 3 if len(orders) > 3 else np.zeros(0, bool)
        )
        kink = np.diff(orders * wavelength, 3) * (modes.mode(wavelength) / orders / wavelength)[1:-2] / 2
        slips.append(np.nanmax(abs(kink[even]), initial=0))
    return float(max(slips))
