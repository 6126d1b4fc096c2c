"""Subtract a raw science frame's dark, extract it as its arc was extracted, and report its flaws."""

from dataclasses import dataclass, replace

import numpy as np

from ...masters.subtraction import Subtraction
from ...reading.frame import Cards, Channel, Extraction, FluxArray, RawImage
from ...reading.headers.readout import readout, unlike_orientation
from ...solver.detector.darks import has_hot_pixels, less_dark
from ...solver.detector.defects import hot_pixel_density, with_bad_columns
from ...solver.detector.image import Image
from ...solver.detector.pedestal import level
from ...solver.extraction.rows import Rows, extract
from ...solver.model import mask
from ...solver.model.traces import Traces
from ...solver.tracing.appearance import SPOTS
from ...solver.tracing.offset import MOST_TURN, Movement, find_movement
from ..checks.geometry import CURE
from ..checks.result import AGREES, CONTRADICTS, DOUBTS, CheckResult
from ..reference import lamp_fibre

# Orders that have moved across by more than this have probably moved along as well, which only a new arc can show.
NOTABLE_PX = 1.5
# A turn of the camera moves the outer orders' lines. It is warned of beyond this many pixels.
NOTABLE_TURN_PX = 0.15
# Shares of the extracted pixels that are warned of: saturated; NaN for another flaw; and touched by a hot pixel, with
# no dark and after one. A few hot pixels flicker, and so outlast the right dark.
MOST_SATURATED, MOST_MASKED, MOST_HOT, MOST_HOT_LEFT = 0.002, 0.02, 0.001, 0.02
# Where over this share of the pixels had a strong cosmic ray, enough faint ones are missed to matter.
MOST_STRUCK = 0.012
# A hot pixel counts if it is over this many times the spectrum's error, and over this share of its flux.
HOT_SIGMA, HOT_SHARE = 3.0, 0.03
FLIPS = {"flipped across the orders": (0,), "mirrored along the orders": (1,), "turned by 180°": (0, 1)}
AS_WELL = 0.97
LAMP_LEFT_ON = "it shows many bright emission lines; if they are not the target's, a calibration lamp was left on"
SAME_PROGRAM = "save arcs and stars with the same program and settings"


@dataclass(frozen=True, eq=False)
class RawArc:
    """The properties of a raw arc that are needed to extract a science frame in the same way."""

    traces: Traces
    orders: np.ndarray
    cards: Cards
    line_px: float
    """The FWHM of the arc's lines."""
    gain: float | None
    """The gain in counts for each photon, measured from the arc's flats."""


@dataclass(frozen=True, eq=False)
class Extracted:
    """A raw frame's extracted channel, with the result of the check on its traces and any warnings."""

    channel: Channel
    evidence: CheckResult
    warnings: tuple[str, ...]
    turn_px: float
    """How far a turn of the camera has moved the lines, as an rms over the orders."""


def why_not_like_arc(raw: RawImage, traces: Traces | None) -> CheckResult | None:
    """Return a contradiction if the arc was not raw or has another size than this raw frame, or else None."""
    if traces is not None and traces.file_shape == raw.pixels.shape:
        return None
    sizes = [" x ".join(map(str, shape[::-1])) for shape in (raw.pixels.shape, traces.file_shape if traces else ())]
    detail = f"it is a raw frame of {sizes[0]} pixels, and the arc {f'of {sizes[1]}' if traces else 'was not raw'}"
    return CheckResult("geometry", CONTRADICTS, detail, CURE)


def extracted_like_arc(channel: Channel, raw: RawImage, cards: Cards, arc: RawArc, dark: Subtraction) -> Extracted:
    """Subtract the dark from a raw frame, and extract it along the arc's traces, moved to fit its orders.

    The result also has the check on the traces, and warnings of saturation, hot pixels and other flaws.
    """
    traces = arc.traces
    frame = as_traced(less_dark(raw.counts, dark.image, dark.noise_share) if dark.image else raw.counts, traces)
    movement = find_movement(frame, traces)
    moved = movement.applied_to(traces) if movement else traces
    shift_px = movement.shift_px if movement else 0.0
    frame = with_bad_columns(frame, traces.gap_px)
    # A dark that had to be scaled hints that the gain was changed, and then the flats' may not be the frame's.
    rows = extract(frame, moved, shift_px, line_px=arc.line_px, flats_gain=None if dark.rescaled_by else arc.gain)
    how = Extraction(moved, shift_px=shift_px, flags=rows.mask)
    array = FluxArray(channel.array.location, rows.flux.shape, rows.flux, rows.error, extraction=how)
    turn_px = abs(movement.turn_rad) * float(np.std(traces.centre[:, 0])) if movement else 0.0
    evidence = _check_orientation(cards, arc.cards, movement, traces) or _check_traces(
        movement, turn_px, raw, frame, traces
    )
    extracted = replace(channel, array=array, rows=np.arange(len(traces)))
    if lamp := lamp_fibre(extracted, arc.orders):  # its lines may well be saturated
        rows = rows[np.setdiff1d(extracted.rows, lamp.rows)]
    warnings = _warnings(rows, dark)
    if raw.looks.kind == SPOTS and not (channel.source or lamp):
        warnings.append(LAMP_LEFT_ON)
    warnings += _hot_pixels_left(frame, moved, rows, dark, cards) or _rays(rows)
    return Extracted(extracted, evidence, tuple(warnings), turn_px)


def as_traced(counts: Image, traces: Traces) -> Image:
    """Return a raw image with one gain and pedestal throughout, and its axes turned as for the arc of these traces."""
    return replace(level(counts, traces.cut or False, traces.amplifiers).along(traces.axis), lit=traces.lit)


def _warnings(rows: Rows, dark: Subtraction) -> list[str]:
    if not np.isfinite(rows.flux).any():
        return ["none of its spectrum can be used; see the image MASK"]
    on_chip, warnings = rows.mask[(rows.mask & mask.OFF_CHIP) == 0], []
    if (share := np.mean(on_chip & mask.SATURATED > 0)) > MOST_SATURATED:
        warnings.append(f"{share:.1%} of its spectrum is saturated, and is NaN; expose it for less time")
    if (share := np.mean(on_chip & mask.BAD_DARK > 0)) > MOST_SATURATED:
        cause = f"the dark {dark.darks[0].path} is saturated or has no values there"
        warnings.append(f"{share:.1%} of its spectrum is NaN, because {cause}; ingest another dark")
    if (share := np.mean(on_chip & (mask.BAD_COLUMN | mask.NO_VALUE | mask.SPIKE) > 0)) > MOST_MASKED:
        warnings.append(f"{share:.0%} of its spectrum is NaN for flaws of the frame; see the image MASK")
    if dark.leaked:
        leak = f"light has leaked into the dark {dark.darks[0].path}, {dark.leaked:.1%} of the star's"
        warnings.append(f"{leak}, so the flux is too low by that much; ingest another dark")
    return warnings


def _hot_pixels_left(frame: Image, traces: Traces, rows: Rows, dark: Subtraction, cards: Cards) -> list[str]:
    """Return a warning if hot pixels touch too much of the spectrum, whatever the header says was subtracted."""
    if not np.isfinite(rows.flux).any():
        return []
    matters = max(HOT_SIGMA * np.nanmedian(rows.error), HOT_SHARE * np.nanmedian(rows.flux))
    share = min(hot_pixel_density(frame, matters) * 2 * float(np.median(traces.half_width)), 1)
    touched = f"hot pixels touch {share:.1%} of its spectrum"
    if dark.darks:
        said = f"{touched}, even after subtracting the dark {dark.darks[0].path}; ingest one that matches"
    elif "dark" in readout(cards)["subtracted"]:
        said = f"{touched}, though its header says that a dark was subtracted; use the frame as the camera wrote it"
    else:
        cause = f" ({dark.objection})" if dark.objection else ""
        return [f"{touched}, and no dark was subtracted{cause}; ingest one that matches"] if share > MOST_HOT else []
    untried = share > MOST_HOT and dark.image is not None and not has_hot_pixels(dark.image)
    return [said] if share > MOST_HOT_LEFT or untried else []


def _rays(rows: Rows) -> list[str]:
    """Return a warning if cosmic rays struck too much of the spectrum."""
    said = f"cosmic rays struck {rows.struck_share:.1%} of its spectrum; they were repaired, but some faint ones remain"
    return [said] if rows.struck_share > MOST_STRUCK else []


def _check_orientation(cards: Cards, arc_cards: Cards, movement: Movement | None, traces: Traces) -> CheckResult | None:
    """Return a contradiction if the header cards say that the frame is flipped against the arc, or else None.

    A mirror along the dispersion may leave the orders where they were, so there the cards have to decide. A flip across
    the orders is ignored if they were found where the arc's are.
    """
    for name in unlike_orientation(cards, arc_cards):
        if (
            name == "ROWORDER"
            and traces.axis == 1
            and movement
            and abs(movement.shift_px) < NOTABLE_PX
            and not movement.turn_rad
        ):
            continue  # two programs may label the same order of rows differently
        values = [each.get(name) or "blank" for each in (cards, arc_cards)]
        detail = f"{name} is {values[0]}, and the arc's {values[1]}: one of the two is flipped"
        return CheckResult("traces", CONTRADICTS, detail, SAME_PROGRAM)
    return None


def _flip(frame: Image, traces: Traces, movement: Movement, room: float) -> str | None:
    """Return the name of a flip after which the frame fits the traces with no shift or turn, or None.

    A flipped frame can pass for one that has moved and turned. `room` is how far a star may move in the slit, in
    pixels.
    """
    for name, axes in FLIPS.items():
        other = find_movement(replace(frame, data=np.flip(frame.data, axes)), traces)
        unmoved = other and not other.turn_rad and abs(other.shift_px) < NOTABLE_PX + room
        if other and unmoved and other.strength > AS_WELL * movement.strength:
            return name
    return None


def _check_traces(
    movement: Movement | None, turn_px: float, raw: RawImage, frame: Image, traces: Traces
) -> CheckResult:
    moved = "ingest an arc that was taken with the orders where this frame has them"
    if movement is None:
        if raw.looks.axis is not None:
            return CheckResult(
                "traces", CONTRADICTS, "its orders do not follow the arc's traces; it may be flipped or turned", moved
            )
        return CheckResult("traces", DOUBTS, "no orders show on it, so it was extracted where the arc's are")
    shift, gap = movement.shift_px, traces.gap_px
    detail = f"its orders lie {shift:+.2f} px from the arc's"
    room = float(np.median(traces.half_width)) * traces.slit  # for a star within the slit
    if (movement.turn_rad or abs(shift) > NOTABLE_PX + room) and (flip := _flip(frame, traces, movement, room)):
        return CheckResult("traces", CONTRADICTS, f"its orders follow the arc's traces if it is {flip}", SAME_PROGRAM)
    if abs(shift) > max(gap / 2, room):
        return CheckResult("traces", CONTRADICTS, f"{detail}, which is over half the way to the next", moved)
    if abs(movement.turn_rad) > MOST_TURN:
        return CheckResult("traces", CONTRADICTS, "the camera has turned too far to be followed", moved)
    if turn_px > NOTABLE_TURN_PX:
        turned = f"the camera has turned by {np.degrees(movement.turn_rad):+.2f}° since the arc"
        return CheckResult("traces", DOUBTS, f"{turned}, which moves the lines by {turn_px:.1f} px rms; take a new arc")
    if abs(shift) > NOTABLE_PX + room:
        return CheckResult("traces", DOUBTS, f"{detail}; they may have moved as far along the dispersion")
    return CheckResult("traces", AGREES, detail)
