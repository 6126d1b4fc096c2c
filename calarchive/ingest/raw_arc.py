"""Extract and solve a raw arc. No database is involved."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..masters.prepared import Masters
from ..outcome import Outcome
from ..reading.frame import ARC, DOUBTFUL, Channel, Extraction, FluxArray, RawImage
from ..solver import Result, SolveError
from ..solver.detector.darks import less_dark
from ..solver.detector.image import Image
from ..solver.detector.pedestal import level
from ..solver.model.traces import Traces
from ..solver.raw import solve_raw
from ..solver.tracing import appearance as seen
from ..solver.tracing.spots import binned

NO_ORDERS = "its spots lie on no échelle orders; it seems to be a picture of the sky, or an arc with too few lines"
NO_LIGHT = "it shows no lines; the lamp did not light, or the shutter did not open"
CONTINUUM = "less its dark, it shows orders of continuum"
ONE_FIBRE = "its lines are in only some of the flat's fibres, so it may be a faint star beside a reference lamp"
# The flat has more fibres if it has this many times the rows, over the same part of the chip.
MORE_ROWS = 1.3
# The longer side of a stored picture, at most.
PREVIEW_PX = 700


def solve_raw_channel(
    channel: Channel, raw: RawImage, masters: Masters, solver: Callable[[np.ndarray], Result]
) -> tuple[Channel, Outcome]:
    """Extract and solve one chip of a raw arc, and return the extracted channel and the outcome.

    The dark and the flat's traces in `masters` are used, if there are any. `solver` solves a flux of (rows, pixels).
    """
    flat, dark = masters.traces.get(channel.name), masters.subtractions.get(channel.name)
    counts = less_dark(raw.counts, dark.image, dark.noise_share) if dark and dark.image else raw.counts
    # An overscan in the middle, and the amplifiers' gains, show far better on a flat.
    cut, amplifiers = raw.cut or (flat.cut if flat else None), flat.amplifiers if flat else ()
    is_as_read = counts is raw.counts and cut == raw.cut and not amplifiers
    image = raw.levelled if is_as_read else level(counts, cut, amplifiers)
    looks = raw.looks if is_as_read else seen.appearance(image)
    if looks.kind in (seen.DARK, seen.BIAS):
        return _unextracted(channel, Extraction(None), NO_LIGHT)
    if looks.kind in (seen.STAR, seen.FLAT) and channel.light != ARC:
        return _unextracted(channel, Extraction(None), CONTINUUM)
    made = solve_raw(image, looks, flat, solver)
    how = Extraction(None, _preview(image), next(iter(masters.flats), None), masters.flats[1:], darks=masters.darks)
    if made is None:
        return _unextracted(channel, how, NO_ORDERS)
    if channel.light == DOUBTFUL and flat and _lights_only_some_fibres(made.traces, flat):
        return _unextracted(channel, how, ONE_FIBRE)
    how = replace(how, traces=replace(made.traces, amplifiers=amplifiers), flags=made.rows.mask)
    flux, answer = made.rows.flux, made.answer
    array = FluxArray(raw.location, (len(flux), flux.shape[1]), flux, made.rows.error, extraction=how)
    if isinstance(answer, SolveError):
        outcome = Outcome(answer.attempt, str(answer), answer.peaks)
    else:
        outcome = Outcome(answer, None, answer.peaks)
    return replace(channel, array=array, rows=np.arange(len(flux))), outcome


def _lights_only_some_fibres(arc: Traces, flat: Traces) -> bool:
    """Return whether the flat has clearly more traces than the arc, over the same part of the chip."""
    own, flats = arc.centre[:, 0], flat.centre[:, 0]
    among = ((flats > own[0]) & (flats < own[-1])).sum()
    return bool(arc.axis == flat.axis and among > MORE_ROWS * len(own))


def _unextracted(channel: Channel, how: Extraction, cause: str) -> tuple[Channel, Outcome]:
    """Return the channel without its raw image, and an outcome that refuses it for this cause."""
    return replace(channel, array=replace(channel.array, raw=None, extraction=how)), Outcome(None, cause, None)


def _preview(image: Image) -> np.ndarray:
    """Return a small 8-bit picture of the image, binned and with an arcsinh stretch."""
    step = -(-max(image.data.shape) // PREVIEW_PX)
    small = binned(image.data, step, step)
    low, middle, high = np.quantile(small[::2, ::2], [0.05, 0.5, 0.998])
    soft = max(2 * (middle - low), 1e-3 * (high - low), 1e-30)
    scaled = np.arcsinh((small - low) / soft) / np.arcsinh((high - low) / soft + 1)
    return (255 * np.clip(scaled, 0, 1)).astype(np.uint8)
