"""Calibrate a science frame: extract it, check it, and measure its drift and its zero point.

`best`, `wavelengths` and `apply` share all of it. It holds no transaction, and so keeps no other command waiting.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..masters.pixels import NO_COPY, StoredPixels
from ..options import Rules
from ..reading.fits.stated import stated_wavelengths
from ..reading.frame import Channel, Frame
from ..reading.headers.readout import unlike_readout
from ..solver.model.medium import C_M_S
from ..solver.numerics.robust import MAD_TO_SIGMA, quantile
from ..solver.sky.offset import SkyOffset
from ..store.blazes import BlazeRow
from ..store.database import Database
from ..store.rows import Camera, Inputs, Needs, NightFrameRow
from .checks.compare import compare
from .checks.result import CONTRADICTED, CONTRADICTS, DOUBTS, CheckResult, verdict
from .choice import CHOSEN, Choice, NoCalibration
from .gather import Gathered, Materials
from .inputs import with_darks
from .interpolation import interpolated
from .reference import DriftNotMeasured, drift_since_arcs, lamp_fibre, reference_channel
from .science import Science
from .zero_point import NOT_MEASURED, with_zero_point

# A raw frame with higher values was scaled, so the flats' gain is not its own.
MOST_COUNTS = 70_000


@dataclass(frozen=True, eq=False)
class Calibration:
    """The wavelengths chosen for one channel of a science frame, and what they were made from."""

    materials: Materials
    channel: Channel
    choice: Choice
    needs: Needs
    inputs: Inputs
    numbering: np.ndarray
    """The order numbers, even where they are only presumed."""
    wavelengths: np.ndarray
    """The vacuum wavelengths in Å, of shape (rows, pixels). Like `numbering`, they are for the channel's rows."""
    orders_withheld: bool
    dark: str | None = None
    """The file that was subtracted from a raw frame."""
    errors: Callable[[], np.ndarray] | None = None
    """A function that computes the wavelengths' 1σ errors in Å, since not every caller needs them."""
    sky: SkyOffset | None = None
    turn_m_s: float = 0.0
    """What a turn of the camera adds to the error."""
    no_blaze: str = "its file has none"
    """Why the channel's array has no blaze, if it has none."""
    blaze: BlazeRow | None = None
    """The blaze, if it was measured from flats."""
    lamp_rows: tuple[int, ...] = ()
    """The rows of a raw frame's reference fibre."""

    @property
    def orders(self) -> np.ndarray:
        """The order number of each row; all 0 if the arc's numbers are withheld."""
        return self.numbering * (not self.orders_withheld)

    def warned(self, *warnings: str) -> "Calibration":
        """Return a copy with the given warnings added to its choice."""
        return replace(self, choice=self.choice.warned(*warnings))


def calibrate(database: Database, science: Science, gathered: Gathered, rules: Rules) -> list[Calibration]:
    """Calibrate each channel. If any has no arc, or contradicts it, `NoCalibration` has the choices for the others.

    The database is asked only for the files of darks, biases and flats.
    """
    frame, failures, made = science.frame, [gathered.failure] if gathered.failure else [], []
    for each in gathered.materials:
        try:
            if each.channel.array.raw:
                checked = _from_raw(
                    StoredPixels(database, each.selection.lacking, each.channel.name), science, each, rules
                )
            else:
                checked = _checked(science, each.channel, each, rules)
            corrected = _with_zero_point(frame, _with_own_drift(frame, checked, rules), gathered.channels, rules)
            made.append(_with_caveats(corrected).warned(*science.warnings))
        except NoCalibration as refusal:
            failures.append(refusal)
    if failures:
        candidates = [candidate for each in failures for candidate in each.candidates]
        raise NoCalibration("; ".join(map(str, failures)), candidates, [each.choice for each in made])
    return made


def _from_raw(stored: StoredPixels, science: Science, materials: Materials, rules: Rules) -> Calibration:
    """Subtract a raw frame's dark, extract it along its arc's traces, and return its checked calibration."""
    from ..masters.subtraction import find_subtraction
    from .raw.extract import RawArc, extracted_like_arc, why_not_like_arc

    channel, selection, arcs, arc = materials.channel, materials.selection, materials.joined, materials.arc
    frame, raw, camera, choice = science.frame, channel.array.raw, selection.needs.camera, selection.choice
    assert raw is not None and camera is not None
    if unlike := why_not_like_arc(raw, arcs.traces if arcs else None):
        raise _refusal(frame, channel, replace(choice, evidence=(unlike,)), False)
    assert arcs is not None
    dark = find_subtraction(stored, raw, camera, selection.dark, arcs.traces)
    gain = _flats_gain(stored, selection.flats, camera) if raw.seams or raw.counts.data.max() < MOST_COUNTS else None
    like = RawArc(arcs.traces, arcs.orders, materials.record.header, arc.fwhm_px or 0.0, gain)
    found = extracted_like_arc(channel, raw, frame.header, like, dark)
    channel = replace(found.channel, array=replace(found.channel.array, stated_orders=arcs.orders))
    made = _checked(science, channel, materials, rules, [found.evidence])
    wavelengths, own_errors = arcs.filled(made.wavelengths), made.errors
    assert own_errors is not None
    notes = (f"dark: {dark.described(camera)}", *arcs.gaps(wavelengths))
    fitted_at = dark.series_tried if dark.darks and not (dark.rescaled_by or dark.leaked) else None
    inputs = with_darks(selection, fitted_at)
    rows = (row for series in (*selection.dark.darks, selection.dark.biases, selection.flats) for row in series)
    lacking = [
        f"it was made without the {row.kind} {row.path}: {NO_COPY}" for row in rows if row.sha256 in inputs.lacking
    ]
    on_chip = (f"{channel.name}: {each}" if channel.name else each for each in found.warnings)
    return replace(
        made,
        choice=replace(made.choice.warned(*on_chip, *arcs.warnings(), *lacking[:1]), notes=notes),
        inputs=inputs,
        wavelengths=wavelengths,
        errors=lambda: arcs.filled(np.where(np.isfinite(made.wavelengths), own_errors(), np.nan), errors=True),
        dark=dark.darks[0].path if dark.darks else None,
        turn_m_s=found.turn_px * arc.pixel_m_s,
    )


def _flats_gain(stored: StoredPixels, flats: Sequence[NightFrameRow], camera: Camera) -> float | None:
    """Return the counts for each photon, from two of an arc's flats, if they were read as that camera's frame was."""
    from ..solver.detector.gain import gain_from_flats

    if len(flats) < 2 or any(unlike_readout(row.readout or {}, camera.readout or {}) for row in flats[:2]):
        return None
    # Other values than a converter's were scaled, by who knows what.
    pair = [raw for row in flats[:2] if (raw := stored.of(row)) and (raw.pixels.dtype.kind in "iu" or raw.seams)]
    if len(pair) < 2 or pair[0].pixels.shape != pair[1].pixels.shape:
        return None
    return gain_from_flats(*(raw.counts.data if raw.seams else raw.pixels for raw in pair))


def _checked(
    science: Science, channel: Channel, materials: Materials, rules: Rules, traced: Sequence[CheckResult] = ()
) -> Calibration:
    """Map the chosen arcs' wavelengths onto a channel, run the checks, and return the calibration.

    Raise `NoCalibration` if they cannot be mapped, or if a check contradicts them and the rules do not force them.
    `traced` has the results of the checks on a raw frame's traces.
    """
    frame, reading, selection, arcs = science.frame, science.request.reading, materials.selection, materials.arcs
    stated = stated_wavelengths(science.file, channel.array) if science.file and not traced else None
    first, *others = (compare(frame, channel, stated, arc, reading, overlaps=arc is arcs[0]) for arc in arcs)
    objections = [each for other in others for each in other.evidence if each.says == CONTRADICTS]
    evidence = tuple(dict.fromkeys((*traced, *first.evidence, *objections)))
    if science.request.setup is not None:  # the user has spoken for the cards
        evidence = tuple(
            replace(e, says=DOUBTS) if (e.witness, e.says) == ("settings", CONTRADICTS) else e for e in evidence
        )
    choice = replace(selection.choice, fit=verdict(evidence), evidence=evidence)
    laid = [each.wavelengths for each in (first, *others) if each.wavelengths is not None]
    possible = len(laid) == 1 + len(others)
    if first.orders is None or not possible or (choice.fit == CONTRADICTED and not rules.force):
        raise _refusal(frame, channel, choice, possible)
    wavelengths = interpolated(laid[0], laid[-1], choice.second_weight) if others else laid[0]
    warnings = [f"used by force, though {each.detail}" for each in evidence if each.says == CONTRADICTS]
    warnings += [each.detail for each in evidence if each.says == DOUBTS]
    if science.request.setup is None and (hdu := materials.other_fibre):
        own = channel.array.location
        warnings.append(f"the arcs were read from HDU {hdu}; if {own} is another fibre, ingest them with --hdu {own}")
    about = (materials, channel, choice.warned(*warnings), selection.needs, selection.inputs)

    def errors() -> np.ndarray:
        own = [each.errors() for each in (first, *others) if each.errors]
        return np.where(np.isfinite(laid[0]), own[0], own[-1])

    return Calibration(*about, first.orders, wavelengths, arcs[0].orders_withheld, errors=errors)


def _with_own_drift(frame: Frame, made: Calibration, rules: Rules) -> Calibration:
    """Return the calibration corrected for the drift in the frame's reference fibre, if that can be used.

    It also notes which rows of a raw frame are that fibre's. A drift that cannot be measured gives a warning.
    """
    fibre = reference_channel(frame, made.channel) if made.needs.reference_setup else None
    if made.channel.array.extraction and (fibre := lamp_fibre(made.channel, made.numbering)):
        made = replace(made, lamp_rows=tuple(fibre.rows.tolist()))
    if fibre is None or not rules.simultaneous:
        return made
    try:
        drift_m_s, error_m_s = drift_since_arcs(fibre, made.materials.references, made.choice.second_weight)
    except DriftNotMeasured as reason:
        return replace(made, choice=made.choice.warned(f"the drift in {fibre.name} was not used: {reason}"))
    choice = replace(made.choice, drift_m_s=drift_m_s, drift_err_m_s=error_m_s)
    return replace(made, choice=choice, wavelengths=made.wavelengths * (1 + drift_m_s / C_M_S))


def _with_zero_point(frame: Frame, made: Calibration, channels: list[Channel], rules: Rules) -> Calibration:
    """Return the calibration with the offset of its telluric or sky lines, corrected if the rules ask for it.

    Raise `NoCalibration` if they ask for it and no offset can be measured.
    """
    of_target = made.wavelengths.copy()
    of_target[list(made.lamp_rows)] = np.nan
    choice, sky = with_zero_point(made.channel, of_target, made.choice, made.materials.history, rules, made.turn_m_s)
    # A lamp in one fibre is no reason to refuse the star in another.
    if rules.zero_point == "arc" or (made.channel.source and not all(each.source for each in channels)):
        return replace(made, choice=choice, sky=sky)
    if sky is None:
        where = f"{frame.path}: " + (f"{made.channel.name}: " if made.channel.name else "")
        cure = "leave out --zero-point sky"
        if len(channels) > 1:
            cure += ", or name the other channels with --channel"
        raise NoCalibration(f"{where}{NOT_MEASURED}: it shows no O2 band or sky emission that can be trusted; {cure}")
    return replace(made, choice=choice, sky=sky, wavelengths=sky.corrected(made.wavelengths))


def _with_caveats(made: Calibration) -> Calibration:
    """Return the calibration with its S/N, and with a warning of any rows that have no wavelengths."""
    choice = made.choice
    if len(lacking := made.channel.rows[np.isnan(made.wavelengths).all(axis=1)]):
        choice = choice.warned(f"WAVE is NaN in rows {lacking.tolist()}: the arc does not calibrate them")
    return replace(made, choice=replace(choice, snr=_snr(made)))


def _snr(made: Calibration) -> float | None:
    """Return the S/N of a pixel in the middle half of an order, as the median over the orders."""
    array, rows = made.channel.array, np.delete(made.channel.rows, list(made.lamp_rows))
    if array.flux is None or made.channel.source:
        return None
    middle = slice(array.shape[1] // 4, 3 * array.shape[1] // 4)
    flux = array.flux[rows, middle].astype(float)
    flux[~np.isfinite(flux) | (flux == 0)] = np.nan
    if array.error is None:
        noise = MAD_TO_SIGMA / np.sqrt(6) * quantile(abs(2 * flux[:, 2:-2] - flux[:, :-4] - flux[:, 4:]))
    else:
        noise = quantile(array.error[rows, middle].astype(float))
    snr = float(quantile(quantile(flux) / np.where(noise > 0, noise, np.nan)))
    return round(snr, 1) if np.isfinite(snr) else None


def _refusal(frame: Frame, channel: Channel, choice: Choice, can_be_forced: bool) -> NoCalibration:
    """Return the error that says which checks contradict a choice, and what to do about it."""
    against = [each for each in choice.evidence if each.says == CONTRADICTS]
    where = f"{frame.path}: " + (f"{channel.name}: " if channel.name else "")
    cure = f"{against[0].cure}; --force uses the arc all the same" if can_be_forced else against[0].cure
    message = f"{where}solution {choice.id} is contradicted: {'; '.join(each.detail for each in against)}; {cure}"
    said = f"contradicted by the frame's {against[0].witness}"
    return NoCalibration(message, [replace(c, verdict=said) if c.verdict == CHOSEN else c for c in choice.candidates])
