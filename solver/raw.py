"""Trace, extract and solve a raw frame; then complete its orders from that solution, and extract and solve again."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .detector.amplifiers import Seams, unequal_amplifiers
from .detector.image import Image
from .detector.pedestal import level
from .extraction.rows import Rows, extract
from .model.result import Result, SolveError
from .model.traces import Cut, Traces
from .tracing.apertures import apertures, centred_on_slit
from .tracing.appearance import SPOTS, Appearance, stripes_of
from .tracing.orders import Orders, completed, guided, trace_orders
from .tracing.spots import Spots, find_crests, find_spots

# Even a refused solution numbers its rows rightly, if its matches stand this far above chance.
NUMBERED_SIGMA = 14.0
# A row that has moved by less than this is the same row.
SAME_ROW_PX = 0.7
# A flat is set aside if the arc's spots pile up this many times better on their own curves.
AS_WELL = 1.03
# Takes extracted flux.
Solver = Callable[[np.ndarray], Result]


@dataclass(frozen=True, eq=False)
class Extracted:
    """A raw frame's traces, the rows extracted along them, and the solver's result or refusal."""

    traces: Traces
    rows: Rows
    answer: Result | SolveError


def trace_flat(
    counts: Image, cut: Cut | None = None, seams: Seams | None = None, seen: tuple[Image, Appearance] | None = None
) -> Traces | None:
    """Return the order traces of a flat as it was read, with its amplifiers' gains; or None if it shows no orders.

    `seen` is the levelled flat and its appearance, if the caller has them.
    """
    frame = seen[0] if seen else level(counts, cut)
    if (looks := seen[1] if seen and seen[1].kind != SPOTS else stripes_of(frame)).axis is None:
        return None
    if amplifiers := unequal_amplifiers(frame, seams):
        frame = level(counts, frame.cut or False, amplifiers)
    turned = frame.along(looks.axis)
    crests = find_crests(turned, looks.size[0]).along(looks.axis)
    orders = trace_orders(crests, (len(frame.data), frame.data.shape[1]), looks.size, (looks.axis,))
    return replace(apertures(turned, orders, None), amplifiers=amplifiers) if orders else None


def shows_orders(frame: Image, looks: Appearance) -> bool:
    """Return whether a frame's spots lie on orders, as an arc's do. Cosmic rays and hot pixels do not."""
    shape = len(frame.data), frame.data.shape[1]
    return trace_orders(find_spots(frame, looks.size), shape, looks.size, (1, 2)) is not None


def solve_raw(frame: Image, looks: Appearance, flat: Traces | None, solver: Solver) -> Extracted | None:
    """Trace, extract and solve a raw arc. Return None if its spots lie on no orders.

    The traces of `flat` are tried first, and set aside if they do not lead to a solution. The solver's refusal is
    returned in `answer`, not raised.
    """
    spots, made = find_spots(frame, looks.size), None
    shape, axes = (len(frame.data), frame.data.shape[1]), (looks.axis,) if looks.axis else (1, 2)
    if flat and (led := guided(flat, spots, looks.size)) and _fits_as_well(led, spots, shape, looks):
        made = _on_orders(frame, led, looks, solver)
        if isinstance(made.answer, Result):
            return made
    orders = trace_orders(spots, shape, looks.size, axes)
    made = _on_orders(frame, orders, looks, solver) if orders else made
    if not looks.axis or (made and isinstance(made.answer, Result)):
        return made
    # Spots that are long one way may be binned fibres, and no images of a slit.
    orders = trace_orders(spots, shape, looks.size, (3 - looks.axis,))
    other = _on_orders(frame, orders, replace(looks, axis=None), solver) if orders else None
    return other if other and isinstance(other.answer, Result) else made


def _fits_as_well(led: Orders, spots: Spots, shape: tuple[int, int], looks: Appearance) -> bool:
    """Return whether a flat's curves fit an arc's spots about as well as the arc's own do. An old flat's may not."""
    if (piling := led.curves.piling(spots.along(led.axis))) * AS_WELL > 1:
        return True
    own = trace_orders(spots, shape, looks.size, (led.axis,))
    return own is None or own.curves.piling(own.spots) < AS_WELL * piling


def _on_orders(frame: Image, orders: Orders, looks: Appearance, solver: Solver) -> Extracted:
    """Extract and solve along these orders, and again if the solution shows that any is missing or misplaced."""
    frame, line_px = frame.along(orders.axis), looks.size[2 - orders.axis]
    orders = centred_on_slit(frame, orders, line_px) if looks.axis else orders
    first = _attempt(frame, orders, line_px, solver)
    result = first.answer if isinstance(first.answer, Result) else first.answer.attempt
    if result is None or (result.check("significance_sigma").value or 0) < NUMBERED_SIGMA:
        return first
    every = completed(orders, result.solution.as_presumed().orders * result.solution.calibrated)
    if len(every.heights) == len(orders.heights) and abs(every.heights - orders.heights).max() < SAME_ROW_PX:
        return _only_orders(first)
    second = _attempt(frame, every, line_px, solver)
    return _only_orders(first if isinstance(second.answer, SolveError) and isinstance(first.answer, Result) else second)


def _attempt(frame: Image, orders: Orders, line_px: float, solver: Solver) -> Extracted:
    """Extract and solve once, and keep any refusal as the answer."""
    traces = apertures(frame, orders, line_px)
    rows = extract(frame, traces)
    try:
        return Extracted(traces, rows, solver(rows.flux))
    except SolveError as refusal:
        return Extracted(traces, rows, refusal)


def _only_orders(made: Extracted) -> Extracted:
    """Drop the rows that are no order or lie beyond the calibrated ones, and any wavelengths off the chip."""
    if not isinstance(made.answer, Result):
        return made
    solution, on_chip = made.answer.solution, np.isfinite(made.traces.on_chip())
    ends = np.c_[on_chip.argmax(axis=1), on_chip.shape[1] - 1 - on_chip[:, ::-1].argmax(axis=1)]
    solution = solution.within(np.where(on_chip.any(axis=1, keepdims=True), ends, np.nan))
    given, keep = np.flatnonzero(solution.calibrated), np.flatnonzero(solution.as_presumed().orders > 0)
    keep = keep[(keep >= given[0]) & (keep <= given[-1])]
    place = np.full(solution.shape[0], -1)
    place[keep] = np.arange(len(keep))
    result = replace(made.answer, solution=solution).with_rows(place, len(keep))
    return Extracted(made.traces[keep], made.rows[keep], result)
