"""Put the refined groups together as one solution and one table of lines."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.polynomial.legendre import legfit, legval

from ..growth.grow import RowGroup, bracketed
from ..lines.by_row import PeaksByRow
from ..model.medium import C_M_S
from ..model.peaks import Peaks
from ..model.regression import order_basis, scaled_pixel
from ..model.result import MatchedLines
from ..model.solution import Solution, Surface
from ..numerics.tables import looked_up
from ..refinement.refine import Refined
from .support import Support


@dataclass(frozen=True, eq=False)
class Part:
    """One surface of a solution: a group of rows, its refined fit, and the pixels where that holds."""

    group: RowGroup
    refined: Refined
    support: Support

    @property
    def rows(self) -> np.ndarray:
        """A mask of the rows to which this part gives wavelengths."""
        return np.isfinite(self.support.pixel_range[:, 0])

    def covers(self, by_row: PeaksByRow) -> np.ndarray:
        """Return a mask of shape (rows, peaks) of the peaks that lie where this part gives wavelengths."""
        pixel, inside = (by_row.u + 1) / by_row.px, np.zeros(by_row.u.shape, bool)
        for row, ranges in enumerate(self.support.ranges):
            for first, last in ranges:
                inside[row] |= (pixel[row] >= first - 0.49) & (pixel[row] <= last + 0.49)
        return by_row.present & inside


def assemble(shape: tuple[int, int], parts: list[Part]) -> Solution:
    """Join the parts into one solution, for a frame of shape (rows, pixels).

    A row without wavelengths still gets an order number, if that follows from the calibrated rows.
    """
    orders, ranges = np.zeros(shape[0], int), [np.zeros((0, 2))] * shape[0]
    for part in parts:
        for row in np.flatnonzero(part.rows):
            orders[row], ranges[row] = part.group.orders[row], part.support.ranges[row]
    known = np.flatnonzero(orders)
    for part in parts:
        group, own = part.group, np.flatnonzero(part.rows)
        presumed = bracketed(part.rows, group.orders, group.direction, group.stride)
        # Past the last calibrated row the numbering runs on, up to a row whose peaks say that it is something else.
        for end, outermost, step in ((own[0], known[0], -group.stride), (own[-1], known[-1], group.stride)):
            if abs(end - outermost) < group.stride:
                beyond = np.arange(end + step, shape[0] if step > 0 else -1, step)
                presumed[beyond] = np.logical_and.accumulate(
                    ~part.support.contradicted[beyond] & (group.orders[beyond] > 1)
                )
        orders = np.where(presumed & (orders == 0), group.orders, orders)
    return Solution(shape, orders, np.zeros(0), tuple(_surface(part, shape[1]) for part in parts)).with_ranges(ranges)


def _surface(part: Part, n_pixels: int) -> Surface:
    refined, rows = part.refined, np.flatnonzero(part.rows)
    model, own, covariance = refined.model, None, None
    if refined.row_sigma.any():
        smooth = order_basis(part.group.orders[rows], model.order_domain, len(model.coefficients)) @ model.coefficients
        own, covariance = model.series[rows] - smooth, model.series_covariance[rows]
    coefficients, detector = model.coefficients.copy(), refined.detector
    if detector is not None:
        # Whatever of it a polynomial can do goes into the surface, which by itself is then the best smooth one.
        first, last = np.median(part.support.pixel_range[rows], axis=0)
        pixel = np.arange(first, last + 1)
        outline = legfit(scaled_pixel(pixel, n_pixels), looked_up(detector, pixel), coefficients.shape[1] - 1)
        places = np.union1d(detector[0], np.linspace(-0.5, n_pixels - 0.5, 129))
        detector = np.stack([places, looked_up(detector, places) - legval(scaled_pixel(places, n_pixels), outline)])
        coefficients[0] += outline
    terms = (detector, refined.brightness, refined.extra_variance[rows])
    return Surface(rows, model.order_domain, coefficients, model.covariance, own, covariance, *terms)


def matched_lines(peaks: Peaks, by_row: PeaksByRow, parts: list[Part]) -> MatchedLines:
    """Return the matched lines of all parts that lie in the calibrated area, in order of row and pixel."""
    each = [_lines_of(peaks, by_row, part) for part in parts]
    joined = MatchedLines(*(np.concatenate([getattr(one, f.name) for one in each]) for f in fields(MatchedLines)))
    return joined[np.lexsort((joined.pixel, joined.row))]


def _lines_of(peaks: Peaks, by_row: PeaksByRow, part: Part) -> MatchedLines:
    lines, keep = part.group.lines, part.refined.matched & part.covers(by_row)
    found, blended, seen = part.refined.found, part.group.matcher.blended, peaks[by_row.index[keep]]
    listed = blended.listed[found.line[keep]]
    m_s_per_px = C_M_S * (found.per_px / found.target)[keep]
    return MatchedLines(
        row=seen.row,
        order=part.group.orders[seen.row],
        pixel=seen.pixel,
        pixel_err=seen.pixel_err,
        wavelength=lines.wavelength[listed],
        blend_m_s=C_M_S * (blended.position[found.line[keep]] - np.log(lines.wavelength[listed])),
        residual_m_s=-found.miss[keep] * m_s_per_px,
        error_m_s=np.sqrt((part.refined.variance + found.model_variance)[keep]) * m_s_per_px,
        flux=seen.flux,
        fwhm_px=seen.fwhm_px,
        snr=seen.snr,
        species=lines.species[listed],
        fitted=part.refined.fitted[keep],
    )
