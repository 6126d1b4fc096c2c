"""Join raw arcs that were taken together (companions).

Each traces and solves other faint orders, so a star gets all the orders that they cover.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from ...history.policy import with_policy
from ...options import Rules
from ...solver import Solution
from ...solver.model.traces import Traces
from ...store.database import Transaction
from ...store.frames import load_traces
from ...store.rows import ACCEPTED, SolutionRow
from ...store.solutions.load import load_solution
from ...store.solutions.query import solution_row
from ...store.solutions.timeline import Only, Timeline
from ..checks.compare import laid

TOGETHER, MOST = timedelta(minutes=10), 4
# Two arcs can be joined if their wavelengths agree to this many pixels where both have them. One's wavelengths hold on
# the other's trace only where the two are this near.
SAME_WAVELENGTH_PX, SAME_TRACE_PX = 0.1, 1.0
# An order lacks wavelengths if it does for over this share of its length.
PARTIAL = 0.05


def companions_of(tx: Transaction, arc: SolutionRow, frame_at: datetime, rules: Rules) -> tuple[int, ...]:
    """Return the IDs of the arcs that were taken together with `arc` and are allowed for a frame, nearest first."""
    timeline, time = Timeline(tx, arc.setup_id, rules.replayed_at), arc.observed_at
    until = min(time + TOGETHER, frame_at) if with_policy(timeline, rules).before else time + TOGETHER
    before, after = timeline.around(time, MOST + 1, Only((ACCEPTED,), since=time - TOGETHER, until=until))
    others = [
        row for row in before + after if row.id != arc.id and timeline.epoch(row.observed_at) == timeline.epoch(time)
    ]
    return tuple(row.id for row in sorted(others, key=lambda row: abs(row.observed_at - time))[:MOST])


@dataclass(frozen=True, eq=False)
class JoinedArcs:
    """The traces and order numbers of a raw arc, with any further orders from the arcs that were taken with it."""

    traces: Traces
    orders: np.ndarray
    others: Sequence[tuple[Solution, Traces]] = ()

    @classmethod
    def load(cls, tx: Transaction, solution_id: int, companions: Sequence[int]) -> "JoinedArcs | None":
        """Load an arc's traces, and add the orders of the companions that agree. Return None if the arc is not raw."""
        solution, traces = _loaded(tx, solution_id)
        if traces is None:
            return None
        joined = cls(traces, solution.orders)
        for other, its in (_loaded(tx, each) for each in companions):
            if its is not None and _can_be_joined(solution, traces, other, its):
                joined = joined._with(other, its)
        return joined

    def _with(self, other: Solution, its: Traces) -> "JoinedArcs":
        """Return these arcs with one more joined, and with its calibrated orders that they lacked."""
        is_new = ~np.isin(other.orders, self.orders) & other.calibrated
        own, new = self.traces, its[is_new]
        joined = replace(
            own,
            centre=np.r_[own.centre, new.centre],
            half_width=np.r_[own.half_width, new.half_width],
            tilt=np.r_[own.tilt, new.tilt],
        )
        orders, rising = np.r_[self.orders, other.orders[is_new]], np.argsort(joined.centre[:, 0])
        return JoinedArcs(joined[rising], orders[rising], (*self.others, (other, its)))

    def filled(self, values: np.ndarray, errors: bool = False) -> np.ndarray:
        """Return the chosen arc's wavelengths, of shape (rows, pixels), with NaNs filled from the other arcs.

        If `errors` is true, the values and the result are the wavelengths' errors.
        """
        for other, its in self.others:
            own = (
                np.where(np.isfinite(other.wavelengths()), other.uncertainties(), np.nan)
                if errors
                else other.wavelengths()
            )
            near = abs(laid(other, self.orders, its.on_chip()) - self.traces.on_chip()) < SAME_TRACE_PX
            own = np.where(near, laid(other, self.orders, own), np.nan)
            # They are put on one scale, so that no drift between the arcs makes a step.
            values = np.where(np.isfinite(values), values, own if errors else own * np.nanmedian(values / own))
        return values

    def gaps(self, wavelengths: np.ndarray) -> list[str]:
        """Return a note on any gaps that partly calibrated orders leave in the spectrum."""
        on_chip, known = np.isfinite(self.traces.on_chip()), np.isfinite(wavelengths)
        partial = (on_chip & ~known).sum(axis=1) > PARTIAL * on_chip.sum(axis=1)
        rows = sorted(np.flatnonzero(known.any(axis=1)), key=lambda row: np.nanmin(wavelengths[row]))
        ends = [
            (np.nanmax(wavelengths[a]), np.nanmin(wavelengths[b]))
            for a, b in pairwise(rows)
            if partial[a] or partial[b]
        ]
        listed = ", ".join(f"{low:.0f} to {high:.0f}" for low, high in ends if high > low + 1)
        if not listed:
            return []
        return [f"gaps: the arcs have too few lines at some orders' ends, so there is nothing from {listed} Å"]

    def warnings(self) -> list[str]:
        """Return a warning if some orders have more rows than others, and so were traced twice.

        Fibres give every order the same number of rows. A star in a long slit beside the sky's lines does not.
        """
        counts = np.unique(self.orders[self.orders > 0], return_counts=True)[1]
        inner = counts[1:-1]
        if len(inner) and inner.min() != inner.max():
            rows = f"its arc has {counts.sum()} rows for {len(counts)} orders"
            return [f"{rows}, so some are traced twice; see calarchive plot"]
        return []


def _loaded(tx: Transaction, solution_id: int) -> tuple[Solution, Traces | None]:
    return load_solution(tx, solution_id).as_presumed(), load_traces(tx, solution_row(tx, solution_id).channel_id)


def _can_be_joined(solution: Solution, traces: Traces, other: Solution, its: Traces) -> bool:
    """Return whether two arcs can be joined. They cannot if several fibres give an order several rows."""
    if (traces.axis, traces.shape, traces.cut) != (its.axis, its.shape, its.cut):
        return False
    if any(len(set(each.orders)) < len(each.orders) for each in (solution, other)):
        return False
    own = solution.wavelengths()
    apart = abs(laid(other, solution.orders, other.wavelengths()) - own) / abs(np.gradient(own, axis=1))
    across = abs(laid(other, solution.orders, its.on_chip()) - traces.on_chip())
    shared = np.isfinite(apart + across)
    return bool(
        shared.any() and np.median(apart[shared]) < SAME_WAVELENGTH_PX and np.median(across[shared]) < SAME_TRACE_PX / 2
    )
