"""Find the O₂ bands to the nearest pixel, by sliding all of them along the rows together."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.peaks import FWHM_PER_SIGMA
from .oxygen import Band
from .rows import Row, running_mean
from .template import Template

# The continuum is the mean over this many line widths on either side.
CONTINUUM_FWHM = 6
# A match that stands less far above the noise, or has less of the usual depth, is not worth a fit.
LEAST_SIGMA, LEAST_DEPTH = 4.0, 0.15
# A band is not there if it surely has less than this share of that depth.
LACKING = 0.4


def search(bands: Mapping[Band, Sequence[Row]], fwhm_px: float, reach_px: int) -> int | None:
    """Return the O₂ bands' shift toward higher pixels, or None if no shift within `reach_px` shows their lines."""
    matches, powers = np.zeros((2, len(bands), 2 * reach_px + 1))
    smoothing = round(CONTINUUM_FWHM * fwhm_px)
    for (band, rows), match, power in zip(bands.items(), matches, powers, strict=True):
        template = Template.of(band, 1.0, fwhm_px * rows[0].pixel_m_s / FWHM_PER_SIGMA)
        for row in rows:
            inside = (row.ln_wavelength > np.log(band.ends[0])) & (row.ln_wavelength < np.log(band.ends[1]))
            seen, known = _contrast(row.flux, smoothing)
            if (known & inside).sum() < 2:
                continue
            model = _contrast(template.at(row.ln_wavelength)[0], smoothing)[0] * inside
            # The lines themselves count as noise here, so that no one bright row outvotes the others.
            variance = np.mean(seen[known & inside] ** 2) + 1e-12
            match += np.correlate(np.pad(seen, reach_px), model) / variance
            power += np.correlate(np.pad(known * 1.0, reach_px), model**2) / variance
    match, power = matches.sum(axis=0), powers.sum(axis=0)
    sigma = match / np.sqrt(power + 1e-12)
    best = int(np.argmax(sigma))
    found = 0 < best < 2 * reach_px and sigma[best] > LEAST_SIGMA and match[best] > LEAST_DEPTH * power[best]
    # Dividing by the air leaves the cores of the A band's black lines. Then another band is plainly not there.
    near = slice(max(best - smoothing, 0), best + smoothing + 1)
    lacking = (matches + LEAST_SIGMA * np.sqrt(powers) < LACKING * powers)[:, near].all(axis=1).any()
    return best - reach_px if found and not lacking else None


def _contrast(flux: np.ndarray, smoothing: int) -> tuple[np.ndarray, np.ndarray]:
    """Return flux / continuum − 1, clipped to ±1 and 0 where it is unknown; and a mask of where it is known."""
    continuum = running_mean(flux, smoothing)
    continuum = running_mean(np.minimum(flux, 2 * abs(continuum)), smoothing)  # without emission lines and cosmic rays
    known = np.isfinite(flux) & (continuum > 0)
    return np.clip(np.where(known, flux, 1) / np.where(known, continuum, 1) - 1, -1, 1), known
