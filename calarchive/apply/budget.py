"""Estimate `CALERR`: the rms of what is left in a frame's wavelengths, as they are written.

A frame is offset from its arc by the spectrograph's drift, and by the star's place in the slit. The history gives a
Gaussian prior for each. A reference fibre measures the drift, and the air's lines measure the sum. What is left is the
expected offset less any correction, the doubt in that, and a change of shape that grows with the drift.
"""

import math
from dataclasses import dataclass, field

from ..history.drift.sky import SkyHistory
from ..solver.sky.offset import SkyOffset

# A measurement that is over this many σ from what the prior allows shows that the prior was too narrow.
SURPRISE_SIGMA = 2.5
# Until the history shows otherwise, a drift and a star's distance from the slit's centre are each taken to be this
# share of a line's width. That only weighs a poor measurement: with none, the error is not known.
LIKELY_FWHM = 0.025
# A drift in pixels varies over the detector, as a velocity, by up to about this share.
MOST_SHAPE = 0.05


@dataclass(frozen=True)
class ErrorTerm:
    """One part of a calibration's expected error. The parts add in quadrature."""

    name: str
    m_s: float
    detail: str = ""


@dataclass(frozen=True)
class Prior:
    """What a setup's history says of a frame before the frame itself is looked at, in m/s."""

    drift: float | None = None
    """The rms change of the wavelengths since the arc; None if the history is too short to tell."""
    shape: float | None = None
    """The part of `drift` that is not a uniform shift."""
    sky: SkyHistory = field(default_factory=SkyHistory)
    fwhm: float = 0.0
    """The width of a line. It is 0 for a spectrograph that is fed so that a star's place does not matter."""


@dataclass(frozen=True)
class _Belief:
    """A Gaussian belief about an offset. Its variance is infinite if nothing is known."""

    mean: float
    variance: float

    @property
    def square(self) -> float:
        """The expected value of the offset's square."""
        return self.mean**2 + self.variance

    def after(self, value: float, error: float) -> "_Belief":
        """Return the belief once the offset has been measured."""
        if math.isinf(self.variance):
            return _Belief(value, error**2)
        miss, allowed = value - self.mean, self.variance + error**2
        variance = self.variance + max(miss**2 - SURPRISE_SIGMA**2 * allowed, 0)
        gain = variance / (variance + error**2) if variance else 0.0
        return _Belief(self.mean + gain * miss, gain * error**2)

    def less(self, correction: float) -> "_Belief":
        """Return the belief once a correction has been subtracted from the offset."""
        return _Belief(self.mean - correction, self.variance)


def error_terms(
    prior: Prior,
    fibre: tuple[float, float] | None,
    sky: SkyOffset | None,
    corrected: bool = False,
    turn_m_s: float = 0.0,
) -> tuple[ErrorTerm, ...]:
    """Return the terms of a frame's error; or none, if nothing is known of it.

    `fibre` is the drift that a reference fibre has shown and its error. It was taken out before `sky` was measured.
    `corrected` says that the sky's offset was taken out too, and `turn_m_s` is what a turn of the camera adds.
    """
    shape = min(prior.shape or 0, prior.drift or 0)
    before = math.inf if prior.drift is None else prior.drift**2 - shape**2
    drift, sources = _Belief(0.0, before), ["the history"] if prior.drift is not None else []
    moved = drift.square
    if fibre:
        drift, sources = drift.after(*fibre), [*sources, "the reference fibre"]
        moved, drift = drift.square, drift.less(fibre[0])
    # The other frames' offsets have their own drift in them.
    slit = max((prior.sky.usual_m_s or 0) ** 2 - (0 if math.isinf(drift.variance) else drift.square), 0)
    if sky:
        # A drift that was not taken out leaves the wavelengths too short by as much, and the air's lines with them.
        drift, sources = _Belief(-drift.mean, drift.variance), [*sources, f"the air's lines ({sky.source})"]
        if math.isinf(drift.variance) and prior.fwhm:
            drift = _Belief(0.0, max(LIKELY_FWHM * prior.fwhm, abs(sky.offset_m_s)) ** 2)
            sources.append(f"an assumed drift of {math.sqrt(drift.variance):.0f} m/s")
        if not sky.is_emission:  # which fills the slit, and so cannot show where the star stood
            drift, slit = _Belief(drift.mean, drift.variance + _off_centre(prior, slit)), 0.0
        drift = drift.after(sky.offset_m_s, sky.error_m_s)
        moved, drift = moved if fibre else drift.square, drift.less(sky.offset_m_s if corrected else 0.0)
    terms = [
        ErrorTerm("turn of the camera", turn_m_s),
        ErrorTerm("slit", math.sqrt(slit), "from other frames' air lines"),
    ]
    if math.isinf(drift.variance):
        return tuple(each for each in terms if each.m_s)
    by = f"by {' and '.join(sources)}"
    grown = shape * math.sqrt(moved / before) if before else shape
    shape = min(grown, max(shape, MOST_SHAPE * math.sqrt(moved) if fibre else 0))
    terms += [ErrorTerm("change of shape", shape, "by the history, for a drift of this size")]
    if sky:  # a poor measurement spreads by chance
        spread = math.sqrt(max(sky.spread_m_s**2 - sky.noise_m_s**2, 0))
        terms.append(ErrorTerm("spread", spread, "of the air's lines over the frame"))
    offset = ErrorTerm("offset", abs(drift.mean), f"that is probably left in the wavelengths, {by}")
    return ErrorTerm("drift", math.sqrt(drift.variance), f"that is not known, {by}"), *(
        e for e in (offset, *terms) if e.m_s
    )


def _off_centre(prior: Prior, variance: float) -> float:
    """Return the variance from the star's place in the slit, given what the other frames have shown."""
    if prior.sky.is_long:
        return variance
    return (prior.sky.count * variance + (LIKELY_FWHM * prior.fwhm) ** 2) / (prior.sky.count + 1)


def total_m_s(terms: tuple[ErrorTerm, ...]) -> float | None:
    """Return the terms' sum in quadrature, or None if there are none."""
    return math.hypot(*(each.m_s for each in terms)) if terms else None
