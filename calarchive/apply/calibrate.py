"""One pass over a science frame: select its inputs, extract it, check it, and measure its drift and its zero point.

`best`, `wavelengths` and `apply` share all of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..history.configurations.fibres import as_known, other_fibre
from ..ingest.night import flats_gain
from ..options import Rules
from ..reading.fits.stated import stated_wavelengths
from ..reading.frame import Channel, Frame
from ..solver.model.medium import C_M_S
from ..solver.sky.offset import SkyOffset
from ..store.blazes import BlazeRow
from ..store.database import Transaction
from ..store.frames import frame_row
from ..store.rows import Inputs, Needs
from ..store.solutions.query import Extra, solution_row
from .checks.compare import compare
from .checks.neighbours import load_arc
from .checks.result import CONTRADICTED, CONTRADICTS, DOUBTS, CheckResult, verdict
from .choice import Choice, NoCalibration
from .raw.companions import JoinedArcs
from .reference import drift_since_arcs, reference_channel
from .science import Science
from .select import Exposure, Selection, select, with_darks
from .zero_point import NOT_MEASURED, with_zero_point

# A raw frame with higher values was scaled, so the flats' gain is not its own.
MOST_COUNTS = 70_000


@dataclass(frozen=True, eq=False)
class Calibration:
    """One channel's."""

    channel: Channel
    choice: Choice
    needs: Needs
    inputs: Inputs
    numbering: np.ndarray
    """The order numbers, even where they are only presumed."""
    wavelengths: np.ndarray
    """Vacuum Å. Like `numbering`, for the channel's rows."""
    orders_withheld: bool
    dark: str | None = None
    """The file that was subtracted from a raw frame."""
    errors: Callable[[], np.ndarray] | None = None
    """Gives the wavelengths' own 1σ, which only a product needs."""
    sky: SkyOffset | None = None
    turn_m_s: float = 0.0
    """What a turn of the camera adds to the error."""
    no_blaze: str = "its file has none"
    """Why the channel's array has no blaze, if it has none."""
    blaze: BlazeRow | None = None
    """As it was measured from flats."""

    @property
    def orders(self) -> np.ndarray:
        return self.numbering * (not self.orders_withheld)


def calibrate(tx: Transaction, science: Science, rules: Rules) -> list[Calibration]:
    """If any channel has no calibration, or contradicts it, `NoCalibration` has the choices for the others."""
    frame = science.frame
    channels = [as_known(tx, frame, channel) for channel in science.channels()]
    needs = [science.needs(tx, channel, rules) for channel in channels]
    selections, failure = select(tx, Exposure(frame.sha256, frame.identified(), str(frame.path)), needs, rules)
    failures, made = [failure] if failure else [], []
    for channel, selection in zip(channels, selections, strict=True):
        try:
            if selection:
                checked = (_from_raw if channel.array.raw else _checked)(tx, science, channel, selection, rules)
                made.append(
                    _with_caveats(_with_zero_point(tx, frame, _with_own_drift(tx, frame, checked), channels, rules))
                )
        except NoCalibration as refusal:
            failures.append(refusal)
    if failures:
        candidates = [candidate for each in failures for candidate in each.candidates]
        raise NoCalibration("; ".join(map(str, failures)), candidates, [each.choice for each in made])
    return made


def _from_raw(tx: Transaction, science: Science, channel: Channel, selection: Selection, rules: Rules) -> Calibration:
    from .raw.extract import RawArc, extracted_like_arc, why_not_like_arc
    from .raw.subtraction import find_subtraction

    frame, raw, camera, choice = science.frame, channel.array.raw, selection.needs.camera, selection.choice
    assert raw is not None and camera is not None
    arcs, arc = JoinedArcs.load(tx, choice.id, selection.inputs.companions), solution_row(tx, choice.id, Extra.RECIPE)
    if unlike := why_not_like_arc(raw, arcs.traces if arcs else None):
        raise _refusal(frame, channel, replace(choice, evidence=(unlike,)), False)
    assert arcs is not None
    dark = find_subtraction(tx, raw, camera, selection.dark, arcs.traces)
    gain = flats_gain(tx, arc.recipe, camera) if np.fmax.reduce(raw.pixels, axis=None) < MOST_COUNTS else None
    like = RawArc(arcs.traces, frame_row(tx, arc.frame_id).header, arc.fwhm_px or 0.0, gain)
    found = extracted_like_arc(channel, raw, frame.header, like, dark)
    channel = replace(found.channel, array=replace(found.channel.array, stated_orders=arcs.orders))
    made = _checked(tx, science, channel, selection, rules, [found.evidence])
    wavelengths, own_errors = arcs.filled(made.wavelengths), made.errors
    assert own_errors is not None
    notes = (f"dark: {dark.described(camera)}", *arcs.gaps(wavelengths))
    fitted_at = dark.series_tried if dark.darks and not (dark.rescaled_by or dark.leaked) else None
    return replace(
        made,
        choice=replace(made.choice.warned(*found.warnings, *arcs.warnings()), notes=notes),
        inputs=with_darks(made.inputs, selection.dark, camera, fitted_at),
        wavelengths=wavelengths,
        errors=lambda: arcs.filled(np.where(np.isfinite(made.wavelengths), own_errors(), np.nan), errors=True),
        dark=dark.darks[0].path if dark.darks else None,
        turn_m_s=found.turn_px * arc.pixel_m_s,
    )


def with_blaze(tx: Transaction, made: Calibration) -> Calibration:
    """A raw frame's comes from the flats of its arc. Only a product needs it."""
    from ..solver.spectrum.blaze import without_colour
    from .raw.blaze import blaze_for

    array, arc = made.channel.array, made.choice.id
    if array.extraction is None or (arcs := JoinedArcs.load(tx, arc, made.inputs.companions)) is None:
        return made
    if isinstance(found := blaze_for(tx, solution_row(tx, arc, Extra.RECIPE), arcs.traces, made.wavelengths), str):
        return replace(made, no_blaze=found)
    array = replace(array, blaze=without_colour(found.counts, made.wavelengths, made.numbering))
    return replace(made, channel=replace(made.channel, array=array), blaze=found)


def _checked(
    tx: Transaction,
    science: Science,
    channel: Channel,
    selection: Selection,
    rules: Rules,
    traced: Sequence[CheckResult] = (),
) -> Calibration:
    frame, reading, choice = science.frame, science.request.reading, selection.choice
    stated = stated_wavelengths(science.file, channel.array) if science.file and not traced else None
    arcs = [load_arc(tx, each, rules.replayed_at) for each in filter(None, (choice.id, choice.second_id))]
    first, *others = (compare(frame, channel, stated, arc, reading, overlaps=arc is arcs[0]) for arc in arcs)
    objections = [each for other in others for each in other.evidence if each.says == CONTRADICTS]
    evidence = tuple(dict.fromkeys((*traced, *first.evidence, *objections)))
    if science.request.setup is not None:  # the user has spoken for the cards
        evidence = tuple(
            replace(e, says=DOUBTS) if (e.witness, e.says) == ("settings", CONTRADICTS) else e for e in evidence
        )
    choice = replace(choice, fit=verdict(evidence), evidence=evidence)
    laid = [each.wavelengths for each in (first, *others) if each.wavelengths is not None]
    possible = len(laid) == 1 + len(others)
    if first.orders is None or not possible or (choice.fit == CONTRADICTED and not rules.force):
        raise _refusal(frame, channel, choice, possible)
    wavelengths = laid[0] + choice.second_weight * (laid[-1] - laid[0])
    warnings = [f"used by force, though {each.detail}" for each in evidence if each.says == CONTRADICTS]
    warnings += [each.detail for each in evidence if each.says == DOUBTS]
    if science.request.setup is None and (source := other_fibre(tx, frame, channel)):
        own = channel.array.source
        warnings.append(
            f"the arcs were read from HDU {source}; if {own} is another fibre, ingest them with --hdu {own}"
        )
    about = (channel, choice.warned(*warnings), selection.needs, selection.inputs)
    return Calibration(*about, first.orders, wavelengths, arcs[0].orders_withheld, errors=first.errors)


def _with_own_drift(tx: Transaction, frame: Frame, made: Calibration) -> Calibration:
    if not made.needs.reference_setup or (fibre := reference_channel(frame, made.channel)) is None:
        return made
    if isinstance(found := drift_since_arcs(tx, fibre, made.inputs, made.choice.second_weight), str):
        return replace(made, choice=made.choice.warned(f"the drift in {fibre.name} was not used: {found}"))
    choice = replace(made.choice, drift_m_s=found[0], drift_err_m_s=found[1])
    return replace(made, choice=choice, wavelengths=made.wavelengths * (1 + found[0] / C_M_S))


def _with_zero_point(
    tx: Transaction, frame: Frame, made: Calibration, channels: list[Channel], rules: Rules
) -> Calibration:
    choice, sky = with_zero_point(
        tx, made.channel, made.wavelengths, made.choice, frame.sha256, frame.identified(), rules
    )
    # A lamp in one fibre is no reason to refuse the star in another.
    if rules.zero_point == "arc" or (made.channel.source and not all(each.source for each in channels)):
        return replace(made, choice=choice, sky=sky)
    if sky is None:
        where = f"{frame.path}: " + (f"{made.channel.name}: " if made.channel.name else "")
        cure = "leave out --zero-point sky" + ", or name the other channels with --channel" * (len(channels) > 1)
        raise NoCalibration(f"{where}{NOT_MEASURED}: it shows no O2 band or sky emission that can be trusted; {cure}")
    return replace(made, choice=choice, sky=sky, wavelengths=sky.corrected(made.wavelengths))


def _with_caveats(made: Calibration) -> Calibration:
    choice = made.choice
    if len(lacking := made.channel.rows[np.isnan(made.wavelengths).all(axis=1)]):
        choice = choice.warned(f"WAVE is NaN in rows {lacking.tolist()}: the arc does not calibrate them")
    if made.turn_m_s:
        choice = replace(choice, expected_error_m_s=float(np.hypot(choice.expected_error_m_s or 0, made.turn_m_s)))
    return replace(made, choice=choice)


def _refusal(frame: Frame, channel: Channel, choice: Choice, can_be_forced: bool) -> NoCalibration:
    against = [each for each in choice.evidence if each.says == CONTRADICTS]
    where = f"{frame.path}: " + (f"{channel.name}: " if channel.name else "")
    cure = against[0].cure + "; --force uses the arc all the same" * can_be_forced
    message = f"{where}solution {choice.id} is contradicted: {'; '.join(each.detail for each in against)}; {cure}"
    said = f"contradicted by the frame's {against[0].witness}"
    return NoCalibration(message, [replace(c, verdict=said) if c.verdict == "chosen" else c for c in choice.candidates])
