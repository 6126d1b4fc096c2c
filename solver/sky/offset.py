"""Combine the offsets of the sky's separate features into one offset for the frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..model.medium import C_M_S
from .stretch import Stretch

PIXELS, VELOCITY = "pixels", "velocity"
EMISSION = {"O I", "OH"}
# One model is surely the better if its χ² is lower by this much.
DECISIVE_CHI2 = 6.0
# A stretch this many σ off the others is dropped, so long as most of the weight stays.
OUTLIER_SIGMA = 5.0
# How much the velocity of a pixel varies over an échelle's frame, as an rms share.
DISPERSION_SPREAD = 0.08


@dataclass(frozen=True)
class SkyOffset:
    """The offset of the atmosphere's lines on a frame's wavelengths, as c·(λ seen / λ at rest − 1)."""

    offset_m_s: float
    error_m_s: float
    """The 1σ error of the offset, including that from the atmosphere and from the lines' rest wavelengths."""
    noise_m_s: float
    """The part of that error which differs from one frame to the next."""
    spread_m_s: float
    """How much the offset varies over the frame beyond what `corrected` takes out."""
    offset_px: float
    """The same offset as a movement toward higher pixels."""
    model: str
    """"pixels" if the spectrum has moved on the detector; "velocity" if the offset is the same everywhere."""
    stretches: tuple[Stretch, ...]
    """The separate measurements that were combined: one for each O₂ branch or emission line in each row."""

    def __repr__(self) -> str:
        offset = f"{self.offset_m_s:+.1f} ± {self.error_m_s:.1f} m/s ({self.offset_px:+.3f} px)"
        basis = f"{len(self.stretches)} stretches of {self.source}" if self.stretches else "no stretches"
        return f"<SkyOffset: {offset}, from {basis}>"

    @property
    def is_emission(self) -> bool:
        """True if the offset was measured on the sky's emission lines, and false if on the O₂ bands.

        The sky's own light fills the slit, so it cannot show where the star stood in it.
        """
        return self.stretches[0].feature in EMISSION

    @property
    def source(self) -> str:
        """The names of the sky features that were measured, such as "O2 A, B" or "OH emission"."""
        names = ", ".join(sorted({each.feature.replace("γ", "gamma") for each in self.stretches}))
        return f"{names} emission" if self.is_emission else f"O2 {names}"

    def corrected(self, wavelengths: ArrayLike) -> np.ndarray:
        """Return the wavelengths with the offset removed, as a velocity or as a shift in pixels according to `model`.

        Args:
            wavelengths: The wavelengths that the offset was measured on, in Å, of shape (rows, pixels) or (pixels,).

        Returns:
            A new array of the same shape and unit. NaN stays NaN.
        """
        rows = np.array(wavelengths, float)
        if self.model == VELOCITY:
            return rows / (1 + self.offset_m_s / C_M_S)
        for row in np.atleast_2d(rows):
            if len(known := np.flatnonzero(np.isfinite(row))) > 1:
                origin, step = known - self.offset_px, np.gradient(row[known], known)
                beyond = origin - np.clip(origin, known[0], known[-1])
                row[known] = np.interp(origin, known, row[known]) + beyond * step
        return rows


@dataclass(frozen=True, eq=False)
class _Fit:
    """A least-squares fit of one number, where each stretch's offset is a known multiple of that number."""

    value: float
    weights: np.ndarray
    """The weight of each stretch's offset in `value`."""
    chi2: float
    misses: np.ndarray

    @classmethod
    def of(cls, offsets: np.ndarray, multiples: np.ndarray, covariance: np.ndarray) -> "_Fit":
        """Fit offsets = value × `multiples` by generalised least squares."""
        inverse = np.linalg.inv(covariance)
        weights = inverse @ multiples / (multiples @ inverse @ multiples)
        misses = offsets - (value := float(weights @ offsets)) * multiples
        return cls(value, weights, float(misses @ inverse @ misses), misses)


def combine(stretches: Sequence[Stretch], rest_m_s: Mapping[str, float], air_m_s: float, fwhm_px: float) -> SkyOffset:
    """Combine the stretches' offsets into one, as a shift in pixels or as a velocity, and leave out outliers.

    `rest_m_s` gives the error that all lines of each feature share, and `air_m_s` the error that all features share.
    """
    offsets, errors, per_px = np.array([(s.offset_m_s, s.error_m_s, s.pixel_m_s) for s in stretches]).T
    features = np.array([each.feature for each in stretches])
    shared = (features[:, None] == features) * np.array([rest_m_s[each] for each in features]) ** 2
    pixel_m_s = float(np.average(per_px, weights=errors**-2.0))
    multiples = {VELOCITY: np.ones(len(offsets)), PIXELS: per_px / pixel_m_s}
    spreads = {name: _spread(offsets, each, shared + np.diag(errors**2)) for name, each in multiples.items()}
    covariance = shared + np.diag(errors**2 + min(spreads.values()) ** 2)
    fits = {name: _Fit.of(offsets, each, covariance) for name, each in multiples.items()}
    gain = fits[VELOCITY].chi2 - fits[PIXELS].chi2
    # Failing evidence, the size decides: no star lies further off the slit's centre than half a line's width.
    is_large = abs(fits[PIXELS].value / pixel_m_s) > fwhm_px / 2 or stretches[0].feature in EMISSION
    model = PIXELS if gain > DECISIVE_CHI2 or (gain > -DECISIVE_CHI2 and is_large) else VELOCITY
    noise = np.diag(errors**2 + spreads[model] ** 2)
    fit = _Fit.of(offsets, multiples[model], shared + noise)
    if len(offsets) > 3 and (
        rest := _less_an_outlier(stretches, offsets, multiples[model], shared + np.diag(errors**2))
    ):
        return combine(rest, rest_m_s, air_m_s, fwhm_px)
    doubt_m_s = DISPERSION_SPREAD * abs(fit.value) * (abs(gain) < DECISIVE_CHI2 and not is_large)
    return SkyOffset(
        offset_m_s=fit.value,
        error_m_s=float(np.sqrt(fit.weights @ (shared + noise) @ fit.weights + air_m_s**2)),
        noise_m_s=float(np.sqrt(fit.weights @ noise @ fit.weights)),
        spread_m_s=float(np.hypot(spreads[model], doubt_m_s)),
        offset_px=fit.value / pixel_m_s,
        model=model,
        stretches=tuple(stretches),
    )


def _spread(offsets: np.ndarray, multiples: np.ndarray, covariance: np.ndarray) -> float:
    """Return the extra scatter of each stretch, in m/s, that makes the reduced χ² 1 (Paule & Mandel 1982)."""
    variance, freedom = 0.0, len(offsets) - 1
    for _ in range(30 * bool(freedom)):
        total = covariance + variance * np.eye(len(offsets))
        if (fit := _Fit.of(offsets, multiples, total)).chi2 < 1.01 * freedom:
            break
        variance += (fit.chi2 - freedom) / (np.linalg.solve(total, fit.misses) ** 2).sum()
    return float(np.sqrt(variance))


def _less_an_outlier(
    stretches: Sequence[Stretch], offsets: np.ndarray, multiples: np.ndarray, covariance: np.ndarray
) -> list[Stretch]:
    """Return the stretches without the one that stands far from all the others, or an empty list if none does.

    A star's line may lie on such a stretch.
    """
    values = offsets / multiples
    worst = int(np.argmax(abs(values - np.median(values)) / np.sqrt(covariance.diagonal())))
    others = np.arange(len(offsets)) != worst
    about = (offsets[others], multiples[others])
    spread = _spread(*about, own := covariance[np.ix_(others, others)])
    fit = _Fit.of(*about, total := own + spread**2 * np.eye(len(own)))
    variance = covariance[worst, worst] + spread**2 + fit.weights @ total @ fit.weights
    is_far = abs(offsets[worst] - fit.value * multiples[worst]) > OUTLIER_SIGMA * np.sqrt(variance)
    return [each for each, kept in zip(stretches, others, strict=True) if kept] if is_far else []
