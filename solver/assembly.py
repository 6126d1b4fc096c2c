"""Put the refined sheets together as one solution and one table of lines."""

from dataclasses import dataclass, fields

import numpy as np

from .growth import Sheet, bracketed
from .ladder import Ladder
from .medium import C_M_S
from .peaks import Peaks
from .refine import Refined
from .regression import order_basis
from .result import MatchedLines
from .solution import Solution, Surface
from .support import Support


@dataclass(frozen=True, eq=False)
class Part:
    sheet: Sheet
    refined: Refined
    support: Support

    @property
    def rows(self) -> np.ndarray:
        return np.isfinite(self.support.pixel_range[:, 0])

    def covers(self, ladder: Ladder) -> np.ndarray:
        """Which of the ladder's peaks lie where this part gives wavelengths."""
        pixel, ends = (ladder.u + 1) / ladder.px, self.support.pixel_range
        return ladder.present & (pixel >= ends[:, :1] - 0.49) & (pixel <= ends[:, 1:] + 0.49)


def assemble(shape: tuple[int, int], parts: list[Part]) -> Solution:
    orders, pixel_range = np.zeros(shape[0], int), np.full((shape[0], 2), np.nan)
    for part in parts:
        orders[part.rows], pixel_range[part.rows] = part.sheet.orders[part.rows], part.support.pixel_range[part.rows]
    known = np.flatnonzero(orders)
    for part in parts:
        sheet, own = part.sheet, np.flatnonzero(part.rows)
        presumed = bracketed(part.rows, sheet.orders, sheet.direction, sheet.stride)
        # Past the last calibrated row the numbering runs on, up to a row whose peaks say that it is something else.
        for end, outermost, step in ((own[0], known[0], -sheet.stride), (own[-1], known[-1], sheet.stride)):
            if abs(end - outermost) < sheet.stride:
                beyond = np.arange(end + step, shape[0] if step > 0 else -1, step)
                presumed[beyond] = np.logical_and.accumulate(
                    ~part.support.contradicted[beyond] & (sheet.orders[beyond] > 1)
                )
        orders = np.where(presumed & (orders == 0), sheet.orders, orders)
    return Solution(shape, orders, pixel_range, tuple(_surface(part) for part in parts))


def _surface(part: Part) -> Surface:
    model, rows = part.refined.model, np.flatnonzero(part.rows)
    if not part.refined.row_sigma.any():
        return Surface(rows, model.order_domain, model.coefficients, model.covariance)
    smooth = order_basis(part.sheet.orders[rows], model.order_domain, len(model.coefficients)) @ model.coefficients
    own, covariance = model.series[rows] - smooth, model.series_covariance[rows]
    return Surface(rows, model.order_domain, model.coefficients, model.covariance, own, covariance)


def matched_lines(peaks: Peaks, ladder: Ladder, parts: list[Part]) -> MatchedLines:
    each = [_lines_of(peaks, ladder, part) for part in parts]
    joined = MatchedLines(*(np.concatenate([getattr(one, f.name) for one in each]) for f in fields(MatchedLines)))
    return joined[np.lexsort((joined.pixel, joined.row))]


def _lines_of(peaks: Peaks, ladder: Ladder, part: Part) -> MatchedLines:
    lines, keep = part.sheet.lines, part.refined.matched & part.covers(ladder)
    found, reference, seen = part.refined.found, part.sheet.matcher.reference, peaks[ladder.index[keep]]
    listed = reference.source[found.line[keep]]
    m_s_per_px = C_M_S * (found.per_px / found.target)[keep]
    return MatchedLines(
        row=seen.row,
        order=part.sheet.orders[seen.row],
        pixel=seen.pixel,
        pixel_err=seen.pixel_err,
        wavelength=lines.wavelength[listed],
        blend_m_s=C_M_S * (reference.position[found.line[keep]] - np.log(lines.wavelength[listed])),
        residual_m_s=-found.miss[keep] * m_s_per_px,
        error_m_s=np.sqrt((part.refined.variance + found.model_variance)[keep]) * m_s_per_px,
        flux=seen.flux,
        fwhm_px=seen.fwhm_px,
        snr=seen.snr,
        species=lines.species[listed],
        fitted=part.refined.fitted[keep],
    )
