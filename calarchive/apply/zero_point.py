"""Measure a science frame's zero point on telluric and sky lines, and give its wavelengths their error."""

from dataclasses import dataclass, replace
from datetime import datetime
from math import hypot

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
from .budget import Prior, error_terms, total_m_s
from .checks.result import AGREES, SHIFTS, SHIFTS_A_LITTLE, CheckResult, verdict
from .choice import Choice

NOT_MEASURED = "zero point not measured"
# An offset is real beyond the first of these many σ, and makes the frame "shifted" beyond the second.
REAL_SIGMA, SHIFTED_SIGMA = 2.0, 4.0
# A star wanders in a slit by up to this share of a line's width, which is no cause for a warning. With a comb or an
# etalon, any significant offset counts as a shift.
SHIFTED_FWHM = 0.2
# An error of this share of a line's width is large, and a history that gives one is warned of.
LARGE_FWHM = 0.1


@dataclass(frozen=True)
class History:
    """What the archive knows of a frame's arc, and of the frames and arcs around it."""

    arc: SolutionRow
    shape_m_s: float | None
    sky: SkyHistory


def load_history(
    tx: Transaction, arc: SolutionRow, choice: Choice, sha256: str, time: datetime, as_of: datetime | None
) -> History:
    """Load the setup's change of shape over the arc's age, and the sky offsets of other frames near in time."""
    timeline = Timeline(tx, arc.setup_id, as_of)
    shape = Stability(timeline.of(arc.light), time).shape_over(choice.age_hours / 24)
    return History(arc, shape, sky_history(timeline, time, sha256, choice.age_hours, _fwhm_px(arc) * arc.pixel_m_s))


def _fwhm_px(arc: SolutionRow) -> float:
    return float(np.clip(arc.fwhm_px or TYPICAL_FWHM_PX, 1, 50))


def with_zero_point(
    channel: Channel, wavelengths: np.ndarray, choice: Choice, history: History | None, rules: Rules, turn_m_s: float
) -> tuple[Choice, SkyOffset | None]:
    """Measure the offset of a channel's telluric or sky lines, and work out its wavelengths' expected error.

    Return the choice with both filled in, and the offset, or None if it was not measured. The wavelengths are not
    corrected here. A channel that a lamp lit has no history. `turn_m_s` is what a turn of the camera adds to the error.
    """
    if history is None:
        return replace(choice, zero_point=NOT_MEASURED), None
    arc, array = history.arc, channel.array
    fwhm_px, fwhm_m_s, sky = _fwhm_px(arc), _fwhm_px(arc) * arc.pixel_m_s, None
    if array.flux is not None:
        flux = array.flux if array.mask is None else np.where(array.mask, np.nan, array.flux)
        sky = measure_sky(wavelengths, flux[channel.rows], fwhm_px=fwhm_px)
    corrected, is_stabilised = rules.zero_point == "sky", arc.light.has_modes
    prior = Prior(choice.expected_error_m_s, history.shape_m_s, history.sky, 0 if is_stabilised else fwhm_m_s)
    # The fibre shows the drift since the arc, whose own zero point is known only as well as its lines give it.
    fibre = (
        None if choice.drift_m_s is None else (choice.drift_m_s, hypot(choice.drift_err_m_s or 0, arc.precision_m_s))
    )
    terms = error_terms(prior, fibre, sky, corrected, turn_m_s)
    choice = replace(choice, expected_error_m_s=total_m_s(terms), error_terms=terms)
    if sky is None:
        error = total_m_s(error_terms(prior, fibre, None)) or 0
        if error > LARGE_FWHM * fwhm_m_s:
            said = f"{NOT_MEASURED}, and by this setup's history it may be off by {error:.0f} m/s, {_age(choice)}"
            choice = choice.warned(said)
        return replace(choice, zero_point=NOT_MEASURED), None
    is_large = is_stabilised or abs(sky.offset_px) > SHIFTED_FWHM * fwhm_px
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
    if corrected and abs(sky.offset_m_s) < REAL_SIGMA * sky.error_m_s:
        cure = "unless the spectrograph drifts by more than that, leave out --zero-point sky"
        choice = choice.warned(f"the correction of {size} is within its own noise; {cure}")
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
