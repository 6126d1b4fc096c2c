"""Extract and solve a raw arc, and trace a raw flat. No database is involved."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..outcome import Outcome
from ..reading.frame import Channel, Extraction, FluxArray, RawImage
from ..solver import Result, SolveError
from ..solver.extraction.appearance import BIAS, DARK
from ..solver.extraction.spots import binned
from ..solver.model.traces import Traces
from ..solver.raw import solve_raw

NO_ORDERS = "its spots lie on no échelle orders; it seems to be a picture of the sky, or an arc with too few lines"
NO_LIGHT = "it shows no lines; the lamp did not light, or the shutter did not open"
# The longer side of a stored picture, at most.
PREVIEW_PX = 700


@dataclass(frozen=True, eq=False)
class Flat:
    sha256: str
    traces: Traces
    others: tuple[str, ...] = ()
    """The flats that it was combined with."""


def solve_raw_channel(
    channel: Channel, raw: RawImage, flat: Flat | None, solver: Callable[[np.ndarray], Result]
) -> tuple[Channel, Outcome]:
    """The channel comes back extracted."""
    if raw.looks.kind in (DARK, BIAS):
        return _unextracted(channel, Extraction(None), NO_LIGHT)
    if flat and flat.traces.cut and not raw.cut:  # an overscan in the middle shows far better on a flat
        raw = replace(raw, cut=flat.traces.cut)
    made = solve_raw(raw.levelled, raw.looks, flat.traces if flat else None, solver)
    how = Extraction(made.traces if made else None, _preview(raw), *((flat.sha256, flat.others) if flat else ()))
    if made is None:
        return _unextracted(channel, how, NO_ORDERS)
    how = replace(how, flags=made.rows.mask)
    flux, answer = made.rows.flux, made.answer
    array = FluxArray(raw.source, (len(flux), flux.shape[1]), flux, made.rows.error, extraction=how)
    if isinstance(answer, SolveError):
        outcome = Outcome(answer.attempt, str(answer), answer.peaks)
    else:
        outcome = Outcome(answer, None, answer.peaks)
    return replace(channel, array=array, rows=np.arange(len(flux))), outcome


def _unextracted(channel: Channel, how: Extraction, cause: str) -> tuple[Channel, Outcome]:
    return replace(channel, array=replace(channel.array, raw=None, extraction=how)), Outcome(None, cause, None)


def _preview(raw: RawImage) -> np.ndarray:
    step = -(-max(raw.pixels.shape) // PREVIEW_PX)
    small = binned(raw.levelled.image, step, step)
    low, middle, high = np.quantile(small[::2, ::2], [0.05, 0.5, 0.998])
    soft = max(2 * (middle - low), 1e-3 * (high - low), 1e-30)
    return (255 * np.clip(np.arcsinh((small - low) / soft) / np.arcsinh((high - low) / soft + 1), 0, 1)).astype(
        np.uint8
    )
