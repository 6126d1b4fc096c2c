"""Learn a setup's detector and brightness terms from many arcs together.

A detector does not change from night to night, so a setup's arcs together show its terms better than one can. This is
the idea of Excalibur (Zhao et al. 2021), here for any lamp.
"""

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander2d

from ...solver import Solution
from ...solver.model.medium import C_M_S
from ...solver.model.regression import MAX_PIXEL_DEGREE, scaled_pixel
from ...solver.numerics.linear import inverse
from ...solver.numerics.robust import regress, scatter, tail_weight
from ...solver.numerics.tables import looked_up
from ...solver.refinement.detector import Known, Lines, find_terms

# Each arc has a surface of its own, so the terms need not do what one of these degrees can.
DEGREES = (3, MAX_PIXEL_DEGREE)
Tables = tuple[np.ndarray | None, np.ndarray | None]


def own_terms_m_s(solution: Solution, lines: pd.DataFrame) -> np.ndarray:
    """Return what a solution's detector and brightness terms add to its smooth surface at each line, in m/s."""
    added = np.zeros(len(lines))
    for surface in solution.surfaces:
        terms = looked_up(surface.detector, lines.pixel.to_numpy()) + looked_up(surface.brightness, np.log(lines.flux))
        added += np.isin(lines.row, surface.rows) * terms
    return np.asarray(C_M_S * added / (lines.order * lines.wavelength))


def learn_terms(seen: pd.DataFrame, n_pixels: int) -> tuple[Tables, np.ndarray]:
    """Fit the detector and brightness terms to the matched lines of many arcs.

    `seen` has a row for each line in each arc, with `smooth_m_s`, its residual from the smooth surface, and
    `m_s_per_px`. Return the (detector, brightness) lookup tables of shifts in pixels, either of which may be None; and
    each row's residual in m/s once they are applied.
    """
    seen = seen.assign(miss=-seen.smooth_m_s / seen.m_s_per_px, error=abs(seen.error_m_s / seen.m_s_per_px))
    # A line's error in the list is the same every night, so each counts once, at its median.
    lines = seen.groupby(["order", "wavelength"])[["pixel", "flux", "miss", "error"]].median().reset_index()
    pixel, miss, error = (lines[name].to_numpy() for name in ("pixel", "miss", "error"))
    along = 2 * (lines.order - lines.order.min()) / max(np.ptp(lines.order), 1) - 1
    design = legvander2d(along.to_numpy(), scaled_pixel(pixel, n_pixels), DEGREES)
    miss = miss - design @ regress(design / error[:, None], miss / error)
    tables: Tables = None, None
    left, log_flux = miss, np.log(lines.flux.to_numpy())
    for _ in range(3):
        sigma = error * max(scatter(left / error), 1e-6)
        weight = tail_weight((left / sigma) ** 2) / sigma**2
        miss = miss - design @ np.linalg.lstsq(design * weight[:, None] ** 0.5, miss * weight**0.5)[0]
        precision = np.eye(design.shape[1]) * 1e-3
        leverage = weight * ((design @ inverse((design.T * weight) @ design + precision)) * design).sum(axis=1)
        terms = find_terms(Lines(pixel, log_flux, miss, weight, design, precision, leverage), n_pixels, Known())
        tables = (terms.detector, terms.brightness) if terms else (None, None)
        left = miss - looked_up(tables[0], pixel) - looked_up(tables[1], log_flux)
        left -= design @ regress(design / error[:, None], left / error)
    # The arcs' surfaces have taken up the terms' broad outline, and will give it back.
    shift = looked_up(tables[0], seen.pixel.to_numpy()) + looked_up(tables[1], np.log(seen.flux.to_numpy()))
    after = seen.smooth_m_s.to_numpy() + shift * seen.m_s_per_px.to_numpy()
    change = after - seen.residual_m_s.to_numpy()
    along = 2 * (seen.order - seen.order.min()) / max(np.ptp(seen.order), 1) - 1
    outline = legvander2d(along.to_numpy(), scaled_pixel(seen.pixel.to_numpy(), n_pixels), DEGREES)
    return tables, after - outline @ np.linalg.lstsq(outline.T @ outline, outline.T @ change)[0]
