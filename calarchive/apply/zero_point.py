"""A science frame's own zero point, from the air's lines; and the error that its wavelengths then have."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ..history.drift.expected import Stability
from ..history.drift.sky import SkyHistory, sky_history
from ..options import Rules
from ..reading.frame import Channel
from ..solver.model.peaks import TYPICAL_FWHM_PX
from ..solver.sky.offset import PIXELS, SkyOffset
from ..solver.sky.zero_point import measure_sky
from ..store.database import Transaction
from ..store.rows import SolutionRow
from ..store.solutions.timeline import Timeline
from .checks.result import AGREES, SHIFTS, SHIFTS_A_LITTLE, CheckResult, verdict
from .choice import Choice

NOT_MEASURED = "zero point not measured"
# An offset is real beyond the first of these many σ, and makes the frame "shifted" beyond the second.
REAL_SIGMA, SHIFTED_SIGMA = 2.0, 4.0
# A star wanders in a slit by up to this share of a line's width, which is no cause for a warning. Where a comb or an
# etalon is used, any offset is.
SHIFTED_FWHM = 0.2
# An error of this share of a line's width is large. A measurement with such an error says little, and a history that
# gives one is warned of.
LARGE_FWHM = 0.1


@dataclass(frozen=True)
class Expected:
    """What the setup's history says of a frame's error before its own lines are looked at, in m/s."""

    drift: float | None = None
    shape: float | None = None
    """The part of the drift that is no shift of everything, and so is left after any correction."""
    sky: SkyHistory = field(default_factory=SkyHistory)
    is_stabilised: bool = False

    @property
    def total(self) -> float | None:
        """The earlier offsets have the drift of their own nights in them, so the two are not added."""
        return max((each for each in (self.drift, self.sky.usual_m_s) if each is not None), default=None)


def stated_error(sky: SkyOffset | None, expected: Expected, corrected: bool, fwhm_m_s: float) -> float | None:
    """`CALERR`: the rms over the detector, in m/s."""
    if sky is None:
        return expected.total
    # The sky's emission does not show where the star stood in the slit; earlier frames' O₂ lines may.
    unseen = (expected.sky.usual_m_s or 0) * sky.is_emission
    left = float(np.linalg.norm([sky.error_m_s, sky.spread_m_s, expected.shape or 0, unseen]))
    if corrected:
        return left
    measured = float(np.hypot(sky.offset_m_s, left))
    # A measurement that finds nothing must not hide that the spectrograph is known to be better than it can tell.
    history_knows_better = expected.sky.is_long or expected.is_stabilised or sky.error_m_s > LARGE_FWHM * fwhm_m_s
    if abs(sky.offset_m_s) < REAL_SIGMA * sky.error_m_s and history_knows_better and expected.drift is not None:
        return min(measured, expected.total or 0)
    return measured


@dataclass(frozen=True)
class History:
    """What the archive knows of a frame's arc, and of the frames and arcs around it."""

    arc: SolutionRow
    shape_m_s: float | None
    sky: SkyHistory


def load_history(
    tx: Transaction, arc: SolutionRow, choice: Choice, sha256: str, time: datetime, as_of: datetime | None
) -> History:
    timeline = Timeline(tx, arc.setup_id, as_of)
    shape = Stability(timeline.of(arc.light), time).shape_over(choice.age_hours / 24)
    return History(arc, shape, sky_history(timeline, time, sha256, choice.age_hours, _fwhm_px(arc) * arc.pixel_m_s))


def _fwhm_px(arc: SolutionRow) -> float:
    return float(np.clip(arc.fwhm_px or TYPICAL_FWHM_PX, 1, 50))


def with_zero_point(
    channel: Channel, wavelengths: np.ndarray, choice: Choice, history: History | None, rules: Rules
) -> tuple[Choice, SkyOffset | None]:
    """Return `choice` with what the air's lines say of these wavelengths. A channel that a lamp lit has no history."""
    if history is None:
        return replace(choice, zero_point=NOT_MEASURED), None
    arc, array = history.arc, channel.array
    fwhm_px, fwhm_m_s, sky = _fwhm_px(arc), _fwhm_px(arc) * arc.pixel_m_s, None
    if array.flux is not None:
        flux = array.flux if array.mask is None else np.where(array.mask, np.nan, array.flux)
        sky = measure_sky(wavelengths, flux[channel.rows], fwhm_px=fwhm_px)
    expected = Expected(choice.expected_error_m_s, history.shape_m_s if sky else None, history.sky, arc.light.has_modes)
    corrected = rules.zero_point == "sky"
    choice = replace(choice, expected_error_m_s=stated_error(sky, expected, corrected, fwhm_m_s))
    if sky is None:
        error = choice.expected_error_m_s or 0
        said = f"{NOT_MEASURED}, and by this setup's history it may be off by {error:.0f} m/s, {_age(choice)}"
        return replace(choice, zero_point=NOT_MEASURED).warned(*[said] * (error > LARGE_FWHM * fwhm_m_s)), None
    is_large = expected.is_stabilised or abs(sky.offset_px) > SHIFTED_FWHM * fwhm_px
    is_clear = abs(sky.offset_m_s) > SHIFTED_SIGMA * sky.error_m_s
    is_shifted = is_large and is_clear
    size = f"{sky.offset_m_s:+.0f} ± {sky.error_m_s:.0f} m/s ({abs(sky.offset_px):.2f} px)"
    detail = f"the air's lines ({sky.source}) lie {size} from rest"
    evidence = (
        *choice.evidence,
        CheckResult("sky", SHIFTS if is_shifted else SHIFTS_A_LITTLE if is_clear else AGREES, detail),
    )
    state = f"{'corrected by' if corrected else 'measured on'} {sky.source}"
    choice = replace(choice, sky_m_s=sky.offset_m_s, sky_err_m_s=sky.error_m_s, zero_point=state)
    choice = replace(choice, evidence=evidence, fit=verdict(evidence))
    if is_shifted and not corrected:
        choice = choice.warned(f"{detail}; {_likely_cause(sky, choice, fwhm_px)}; --zero-point sky takes that out")
    if not is_shifted and sky.spread_m_s > SHIFTED_FWHM * fwhm_m_s:
        apart = f"the air's lines lie {sky.spread_m_s:.0f} m/s apart from one order to another"
        choice = choice.warned(f"{apart}; the spectrum's scale has changed since the arc, so take a new one")
    return choice, sky


def _age(choice: Choice) -> str:
    return f"{choice.age_hours:.1f} h from the arc"


def _likely_cause(sky: SkyOffset, choice: Choice, fwhm_px: float) -> str:
    moved = f"the spectrograph has probably moved, {_age(choice)}"
    could_be_the_star = sky.model != PIXELS and abs(sky.offset_px) < fwhm_px / 2
    return f"{moved}, or the star was off the slit's centre" if could_be_the_star else moved
