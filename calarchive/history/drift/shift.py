"""Measure the shift between two frames from the lines that they share. Line list errors and blends cancel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...solver import Result, Solution
from ...solver.model.medium import C_M_S
from ...solver.model.regression import scaled_pixel
from ...solver.model.traces import Traces
from ...solver.numerics.indexing import nearest
from ...solver.numerics.robust import learn_errors, regress, scatter, tail_slope, tail_weight
from ...store.database import Transaction
from ...store.frames import load_traces
from ...store.rows import Shift
from ...store.solutions.lines import load_columns
from ...store.solutions.load import load_solution
from ...store.solutions.query import solution_row

# Two lists may give one line this differently, in ln λ: 600 m/s.
SAME_LINE = 2e-6
MIN_SHARED, BRIGHT_LINES = 10, 30
# Frames within this of each other in ln flux are equally bright. If not, lines may move as such a power of their flux.
SAME_BRIGHTNESS, POWERS = 0.1, (0.5, 0.35, 0.42, 0.6, 0.75, 1.0)
# Frames that share under this part of their lines are of different lamps, whose lists agree to about this many m/s.
LEAST_SHARE, LISTS_M_S = 0.1, 30.0
_NEEDED = ["wavelength", "row", "order", "pixel", "pixel_err", "flux", "fwhm_px", "error_m_s", "blend_m_s"]
# A shift that is the same all over the detector passes this in one frame of a hundred.
UNIFORM_CHI2 = 15.0


@dataclass(frozen=True, eq=False)
class Seen:
    """The matched lines of one frame, as arrays of shape (lines,) that are sorted by `key`.

    The key combines a line's order, fibre and ln λ, so that it identifies the line in any frame.
    """

    exposure_s: float | None
    wavelength_rises: bool
    key: np.ndarray
    row: np.ndarray
    order: np.ndarray
    pixel: np.ndarray
    pixel_err: np.ndarray
    flux: np.ndarray
    fwhm_px: np.ndarray
    true_wavelength: np.ndarray
    """Each line's listed wavelength, shifted by the lines that are blended with it."""
    error_m_s: np.ndarray
    across: np.ndarray
    """Each line's position across the dispersion in pixels, on a raw frame; else NaN."""

    @property
    def trace(self) -> np.ndarray:
        """A number for each line's order and fibre, which is the same in every frame whatever its row."""
        return (self.key // 20).astype(int)


def load_seen(tx: Transaction, solution_id: int) -> Seen:
    """Load a stored solution's matched lines, ready for measuring a shift."""
    return read_seen(tx, solution_id)()


def read_seen(tx: Transaction, solution_id: int) -> Callable[[], Seen]:
    """Read a solution's lines from the database, and return a task that makes a `Seen` of them in any worker."""
    row = solution_row(tx, solution_id)
    columns = load_columns(tx, solution_id, _NEEDED)
    return partial(_keyed, columns, row.exposure_s, bool(row.wavelength_rises), load_traces(tx, row.channel_id))


def seen_in(result: Result, exposure_s: float | None, traces: Traces | None = None) -> Seen:
    """Return the matched lines of a solver's result, ready for measuring a shift."""
    columns = [getattr(result.as_presumed().lines, name) for name in _NEEDED]
    return _keyed(columns, exposure_s, result.solution.wavelength_rises, traces)


def _keyed(columns: list[np.ndarray], exposure_s: float | None, wavelength_rises: bool, traces: Traces | None) -> Seen:
    """Make a `Seen` from the columns named in `_NEEDED`, giving each line its key and sorting by it."""
    wavelength, row, order = columns[:3]
    # Where an order has several rows, as with two fibres, the n-th of one frame goes with the n-th of the other.
    rows, first = np.unique(row, return_index=True)
    copy = np.array([(order[first[:place]] == order[index]).sum() for place, index in enumerate(first)], int)
    key = (order * 8 + copy[np.searchsorted(rows, row)]) * 20 + np.log(wavelength)
    by_key, across = np.argsort(key), traces.at(row, columns[3]) if traces else np.full(len(row), np.nan)
    return Seen(
        exposure_s,
        wavelength_rises,
        *(values[by_key] for values in (key, *columns[1:7], wavelength * (1 + columns[8] / C_M_S), columns[7], across)),
    )


class Reference:
    """A frame to measure others against."""

    def __init__(self, seen: Seen, solution: Solution) -> None:
        self.seen, self.solution = seen, solution.as_presumed()
        self.m_s_per_px = C_M_S * solution.dispersion(seen.row, seen.pixel) / solution.wavelength(seen.row, seen.pixel)
        self.half_row_px = (solution.shape[1] - 1) / 2
        terms = self._terms(seen.order, seen.pixel)
        # The shift varies over the detector. With the other terms centred so, the constant is its average, weighted
        # toward the middle of the rows as the blaze weights a star's light.
        self.centre = np.r_[0, np.average(terms[:, 1:], axis=0, weights=np.maximum(1 - terms[:, 3], 1e-9))]
        self.design = terms - self.centre
        self.central_m_s_per_px = float(np.linalg.lstsq(self.design, self.m_s_per_px)[0][0])

    def _terms(self, order: np.ndarray, pixel: np.ndarray) -> np.ndarray:
        """Return the six terms of a quadratic in scaled pixel and order at each line, as (lines, 6)."""
        own = self.seen.order
        along, u = (
            (order - (own.min() + own.max()) / 2) / max(np.ptp(own) / 2, 1),
            scaled_pixel(pixel, self.solution.shape[1]),
        )
        return np.stack([np.ones(len(u)), u, along, u * u, u * along, along * along], axis=1)

    @classmethod
    def load(cls, tx: Transaction, solution_id: int) -> "Reference":
        """Load a stored solution and its lines as a reference."""
        return cls(load_seen(tx, solution_id), load_solution(tx, solution_id))

    def shared(self, other: Seen) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Match another frame's lines to the reference's, and return four arrays of shape (shared lines,).

        They are the indices in the reference, the indices in `other`, each line's shift in m/s, and its variance from
        noise in (m/s)². Frames whose wavelengths run in opposite directions share no lines.
        """
        mine = (
            np.arange(len(other.key)) if np.array_equal(self.seen.key, other.key) else nearest(self.seen.key, other.key)
        )
        theirs = np.flatnonzero(abs(self.seen.key[mine] - other.key) < SAME_LINE)
        if other.wavelength_rises != self.seen.wavelength_rises:
            theirs = theirs[:0]
        mine = mine[theirs]
        velocity = (self.seen.pixel[mine] - other.pixel[theirs]) * self.m_s_per_px[mine]
        variance = (self.seen.pixel_err[mine] ** 2 + other.pixel_err[theirs] ** 2) * self.m_s_per_px[mine] ** 2
        return mine, theirs, velocity, variance

    def shares_enough(self, other: Seen, n_shared: int) -> bool:
        """Tell whether the frames share so many lines that they are of one kind of lamp."""
        return n_shared >= max(MIN_SHARED, LEAST_SHARE * min(len(other.key), len(self.seen.key)))

    def shift(self, other: Seen) -> Shift:
        """Measure another frame's drift from the reference, and the changes in its lines' width and brightness.

        If they share too few lines, the other frame's lines are measured against the reference's solution instead.
        """
        mine, theirs, velocity, variance = self.shared(other)
        if not self.shares_enough(other, len(mine)):
            return self._through_wavelengths(other, len(mine))
        design = self.design[mine, : 6 if len(mine) >= 6 * MIN_SHARED else 3]
        dimming = self.dimming(design, velocity, variance, self.seen.flux[mine], other.flux[theirs])
        terms, covariance = fit_velocities(np.c_[design, dimming], velocity, variance)
        shape = slice(1, design.shape[1])
        slope, rest = terms[1], terms[shape]
        # Terms that are only noise would add to the constant's.
        if rest @ np.linalg.pinv(covariance[shape, shape]) @ rest < UNIFORM_CHI2:
            terms, covariance = fit_velocities(np.c_[design[:, :1], dimming], velocity, variance)
        drift, error = terms[0], float(np.sqrt(covariance[0, 0]))
        width = np.median(other.fwhm_px[theirs] / self.seen.fwhm_px[mine])
        return Shift(
            len(mine),
            float(drift) + 0.0,
            error,
            float(-drift / self.central_m_s_per_px) + 0.0,
            float(1e6 * slope / (self.central_m_s_per_px * self.half_row_px)) + 0.0,
            float(width) if np.isfinite(width) else None,
            float(np.median(other.flux[theirs] / self.seen.flux[mine]) * self._exposure_over(other)),
            float(across) if np.isfinite(across := np.median(other.across[theirs] - self.seen.across[mine])) else None,
        )

    def dimming(
        self, design: np.ndarray, velocity: np.ndarray, variance: np.ndarray, flux: np.ndarray, other: np.ndarray
    ) -> np.ndarray:
        """Return a design column for the movement of the lines with their change in brightness.

        Its shape is (lines, 1), or (lines, 0) if no such effect is seen. `flux` and `other` are the shared lines'
        fluxes in the reference and in the other frame.
        """
        if len(flux) < 10 * MIN_SHARED or abs(np.log(np.median(other / flux))) < SAME_BRIGHTNESS:
            return design[:, :0]
        usual = np.median(flux)
        weight = 1 / np.sqrt(variance + scatter(velocity) ** 2 / 100)
        trials = [((other / usual) ** -power - (flux / usual) ** -power)[:, None] for power in POWERS]
        fits = [(np.c_[design, each] * weight[:, None], velocity * weight) for each in trials]
        misses = [y - a @ regress(a, y) for a, y in fits]
        best = trials[int(np.argmin([np.log1p((each / scatter(misses[0])) ** 2 / 4).sum() for each in misses]))]
        terms, covariance = fit_velocities(np.c_[design, best], velocity, variance)
        seen = terms[-1] ** 2 > 9 * covariance[-1, -1] or any(
            each.brightness is not None for each in self.solution.surfaces
        )
        return best if seen else design[:, :0]

    def _through_wavelengths(self, other: Seen, n_shared: int) -> Shift:
        """Measure another lamp's lines against this frame's solution. The two lists' errors do not cancel."""
        own = self.solution
        rows = np.flatnonzero(own.calibrated)
        row = rows[abs(own.orders[rows] - other.order[:, None]).argmin(axis=1)]
        wavelength = np.where(own.orders[row] == other.order, own.wavelength(row, other.pixel), np.nan)
        use = np.isfinite(wavelength) & (other.wavelength_rises == self.seen.wavelength_rises)
        if use.sum() < MIN_SHARED:
            return Shift(n_shared)
        design = (self._terms(other.order, other.pixel) - self.centre)[use, : 3 if use.sum() >= 3 * MIN_SHARED else 1]
        terms, covariance = fit_velocities(
            design, C_M_S * np.log(other.true_wavelength / wavelength)[use], other.error_m_s[use] ** 2
        )
        error = np.sqrt(covariance[0, 0] + 1 / (self.seen.error_m_s**-2.0).sum() + LISTS_M_S**2)
        pixels, brightness = float(-terms[0] / self.central_m_s_per_px), _bright_level(other) / _bright_level(self.seen)
        brightness *= self._exposure_over(other)
        return Shift(n_shared, float(terms[0]), float(error), pixels, brightness_ratio=brightness)

    def _exposure_over(self, other: Seen) -> float:
        """Return the reference's exposure time divided by the other frame's, or 1 if either is unknown."""
        return self.seen.exposure_s / other.exposure_s if self.seen.exposure_s and other.exposure_s else 1.0

    def shift_by_order(self, other: Seen) -> dict[int, Shift]:
        """Return another frame's shift in each order that has shared lines, by order number.

        An order with too few shared lines has only their count.
        """
        mine, _, velocity, variance = self.shared(other)
        shifts = {}
        for order in np.unique(self.seen.order[mine]):
            own = self.seen.order[mine] == order
            shifts[int(order)] = Shift(int(own.sum()))
            if own.sum() >= MIN_SHARED / 2:
                design = self.design[mine[own], : 1 + (own.sum() >= MIN_SHARED)]
                (drift, *_), covariance = fit_velocities(design, velocity[own], variance[own])
                error = float(np.sqrt(covariance[0, 0]))
                shifts[int(order)] = Shift(
                    int(own.sum()), float(drift), error, float(-drift / self.central_m_s_per_px) + 0.0
                )
        return shifts


def _bright_level(seen: Seen) -> float:
    """Return the median flux of a frame's `BRIGHT_LINES` brightest lines.

    Any exposure of the lamp shows those lines, and few saturate them.
    """
    return float(np.median(np.sort(seen.flux)[-BRIGHT_LINES:]))


def fit_velocities(design: np.ndarray, velocity: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a linear model to the lines' velocities robustly, and return its coefficients and their covariance.

    `design` is (lines, terms), `velocity` is in m/s and `variance` in (m/s)². The covariance comes from the residuals,
    not from the weights.
    """
    if not velocity.any():
        return np.zeros(design.shape[1]), np.zeros((design.shape[1], design.shape[1]))
    miss = velocity - np.median(velocity)
    causes, scales = (
        np.stack([variance, np.ones(len(miss))]),
        np.array([1.0, 1e-12 + (0.01 if variance.all() else 1) * scatter(miss) ** 2]),
    )
    for _ in range(5):
        total = scales @ causes
        weight = tail_weight(miss**2 / total) / total
        coefficients = np.linalg.lstsq((design.T * weight) @ design, (design.T * weight) @ velocity)[0]
        miss = velocity - design @ coefficients
        scales = learn_errors(scales, causes, miss, 0.0, least_floor=1e-4)
    chi2 = miss**2 / total
    bread = np.linalg.pinv((design.T * tail_slope(chi2) / total) @ design)
    # The fit takes up a line's miss in step with its leverage: all of it, for one that outshines the rest. That share
    # is put back at its expected size.
    leverage = weight * np.einsum("ij,jk,ik->i", design, np.linalg.pinv((design.T * weight) @ design), design)
    pulls = (weight * miss) ** 2 + leverage * weight**2 * total
    return coefficients, bread @ ((design.T * pulls) @ design) @ bread
