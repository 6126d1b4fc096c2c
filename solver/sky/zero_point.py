"""Measure the sky's offset: search for the O₂ bands, fit each, fall back on the sky's emission, and combine."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.medium import C_M_S
from ..model.peaks import TYPICAL_FWHM_PX
from . import emission
from .fitting import fit_band
from .offset import SkyOffset, combine
from .oxygen import BANDS
from .rows import Rows
from .search import search
from .stretch import Stretch

# The search reaches this many pixels each way, or as many as this velocity takes if that is more. A band's lines
# repeat every 150 km/s or so, and the true match must be within reach to outdo those false ones.
REACH_PX, REACH_M_S = 25, 400e3
# How surely the lines must be there: in a stretch for it to count, and in all of them together. More is asked of a
# shift of over a line's width, since a star's own lines have so many more chances to mimic one.
STRETCH_SIGMA, NEAR_SIGMA, FAR_SIGMA = 3.0, 9.0, 16.0
# The air's pressure shifts its lines by some tens of m/s, and the wind by 10.
AIR_M_S = 60.0


def measure_sky(wavelengths: ArrayLike, flux: ArrayLike, *, fwhm_px: float = TYPICAL_FWHM_PX) -> SkyOffset | None:
    """Measure how far the atmosphere's lines lie from their rest wavelengths in a calibrated science frame.

    The telluric O₂ bands are used if they are found, and otherwise the night sky's O I or OH emission lines.

    Args:
        wavelengths: Vacuum wavelengths in Å, in the observatory's frame, with NaN where they are not known. The shape
            is (rows, pixels), or (pixels,) for one row.
        flux: The flux in any unit, of the same shape, with NaN where it is not known.
        fwhm_px: The FWHM of an arc's lines, in pixels.

    Returns:
        The offset, or None unless the lines are surely there.

    Raises:
        ValueError: If the arrays differ in shape or have more than two axes, or if `fwhm_px` is not from 0.5 to 50.
    """
    wavelengths, flux = np.atleast_2d(np.asarray(wavelengths, float)), np.atleast_2d(np.asarray(flux))
    if wavelengths.shape != flux.shape or wavelengths.ndim != 2:
        raise ValueError(
            f"the wavelengths are {wavelengths.shape} and the flux {flux.shape}; give (rows, pixels) of each"
        )
    if not 0.5 <= fwhm_px <= 50:
        raise ValueError(f"the lines' width must be from 0.5 to 50 pixels, not {fwhm_px}")
    if not flux.size:
        return None
    rows = Rows(wavelengths, flux)
    if stretches := _oxygen(rows, fwhm_px):
        return combine(stretches, {band.name: band.error_m_s for band in BANDS}, AIR_M_S, fwhm_px)
    if stretches := emission.measure_emission(rows, fwhm_px):
        return combine(stretches, emission.ERROR_M_S, 0.0, fwhm_px)
    return None


def _oxygen(rows: Rows, fwhm_px: float) -> list[Stretch]:
    """Return the offset of each O₂ branch in each row, or an empty list unless the bands are surely there."""
    covered = [row for band in BANDS for row in rows.holding(*band.ends, 0)]
    if not covered:
        return []
    reach_px = max(REACH_PX, int(REACH_M_S / covered[0].pixel_m_s))
    bands = {band: held for band in BANDS if (held := rows.holding(*band.ends, reach_px))}
    if (shift_px := search(bands, fwhm_px, reach_px)) is None:
        return []
    found = [each for band, held in bands.items() for each in fit_band(band, held, shift_px, fwhm_px)]
    found = [each for each in found if each.sigma > STRETCH_SIGMA]
    # Where two rows hold one branch, the same lines of the star may mimic it in both.
    branches = (ends for band in BANDS for ends in band.branches)
    best = [
        max((each.sigma for each in found if low < each.wavelength * (1 - each.offset_m_s / C_M_S) < high), default=0)
        for low, high in branches
    ]
    return found if np.linalg.norm(best) > (NEAR_SIGMA if abs(shift_px) <= fwhm_px else FAR_SIGMA) else []
