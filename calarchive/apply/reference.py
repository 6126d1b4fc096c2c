"""Measure a science exposure's drift since its arc, from the lamp, etalon or comb in its reference fibre."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from ..history.drift.shift import Reference, Seen
from ..ingest.solve import measure
from ..light import ETALON, SOURCES
from ..reading.frame import ARC, Channel, Frame
from ..solver import Peaks, SolveError
from ..solver.numerics.indexing import nearest
from ..store.database import Transaction
from ..store.rows import ACCEPTED, Inputs, Needs
from ..store.setups import setup_named
from ..store.solutions.query import solution_row
from ..store.solutions.timeline import Only, Timeline

# The second fibre's own arc must be this near in time to the science fibre's, or what lay between is not measured.
SAME_TIME = timedelta(hours=1)
# A line is known again within this many pixels, and this share of the way to the next. Over half of them must be.
REACH_PX, REACH_SHARE = 1.5, 0.3
# The reference fibre's frame from the time of each arc that is used; None where it has none.
ReferenceArcs = list[Reference | None]


class DriftNotMeasured(Exception):
    """The reference fibre gives no drift. The message says why."""


def reference_channel(frame: Frame, channel: Channel) -> Channel | None:
    """Return the frame's channel that is the reference fibre for a science channel, or None if there is none.

    It is one with a calibration light source, and on the same chip if the names tell: they then share the part before
    or after a hyphen.
    """
    lit = [each for each in frame.channels if each.source and each.array.flux is not None]
    if channel.source or not lit:
        return None
    return max(lit, key=lambda each: len(set(each.name.split("-")) & set(channel.name.split("-"))))


def lamp_fibre(channel: Channel, orders: np.ndarray) -> Channel | None:
    """Return the fibre of an extracted raw frame that holds a lamp while another does not, as a channel of its own."""
    from ..solver.tracing.fibres import fibre_of_rows, shows_only_lines

    array, fibres = channel.array, fibre_of_rows(orders)
    assert array.flux is not None and array.error is not None
    rows = [np.flatnonzero(fibres == each) for each in range(fibres.max() + 1)]
    lamps = [n for n, own in enumerate(rows) if len(rows) > 1 and shows_only_lines(array.flux[own], array.error[own])]
    if channel.source or len(lamps) in (0, len(rows)):
        return None
    # The sky's fibre shows only lines too, but fainter ones.
    flux = array.flux
    brightest = max(lamps, key=lambda each: np.nansum(flux[rows[each]]))
    return replace(channel, name=f"{channel.name} fibre {brightest + 1}".strip(), rows=rows[brightest], light=ARC)


def reference_solution(tx: Transaction, needs: Needs, solution_id: int | None, as_of: datetime | None) -> int | None:
    """Return the ID of the reference fibre's accepted solution that is nearest in time to `solution_id`.

    Return None if there is none within `SAME_TIME`, or if the channel has no reference fibre.
    """
    if not (solution_id and needs.reference_light and (setup := setup_named(tx, needs.reference_setup or ""))):
        return None
    light, time = SOURCES[needs.reference_light], solution_row(tx, solution_id).observed_at
    only = Only((ACCEPTED,), ETALON.name if light.has_cavity else None, time - SAME_TIME, time + SAME_TIME)
    before, after = Timeline(tx, setup.id, as_of, light).around(time, 1, only)
    return min(before + after, key=lambda row: abs(row.observed_at - time)).id if before or after else None


def load_references(tx: Transaction, inputs: Inputs) -> ReferenceArcs:
    """Load the reference fibre's lines for each arc of the inputs. An entry is None if that arc has none."""
    ids = [inputs.reference, inputs.second_reference][: 2 if inputs.second else 1]
    return [Reference.load(tx, each) if each else None for each in ids]


def drift_since_arcs(fibre: Channel, references: ReferenceArcs, second_weight: float) -> tuple[float, float]:
    """Return the reference fibre's drift since the arcs and its error, both in m/s.

    With two arcs, the drifts are weighted as their wavelengths are. Raise `DriftNotMeasured` if an arc has no reference
    frame, or its lines are not found again.
    """
    try:
        peaks = measure(fibre, fibre.has_modes)
    except SolveError:
        peaks = None
    drift = error = 0.0
    for reference, share in zip(references, (1 - second_weight, second_weight), strict=False):
        if reference is None or peaks is None or len(peaks) < 2:
            raise DriftNotMeasured(f"there is no {fibre.light} frame of that fibre from the time of the arc")
        seen = _known_again(reference.seen, replace(peaks, row=fibre.rows[peaks.row]))
        expected = min(np.isin(reference.seen.row, fibre.rows).sum(), len(peaks))
        shift = reference.shift(seen) if 2 * len(seen.key) > expected else None
        if shift is None or shift.drift_m_s is None:
            raise DriftNotMeasured("its lines are not where they were at the arc")
        drift, error = drift + share * shift.drift_m_s, error + share * (shift.drift_err_m_s or 0)
    return drift, error


def _known_again(then: Seen, peaks: Peaks) -> Seen:
    """Return the earlier lines that have a peak at about the same pixel, with those peaks' measurements."""
    was, now = (each.row * 2.0 * peaks.shape[1] + each.pixel for each in (then, peaks))
    by_place = np.argsort(now)
    found = by_place[nearest(now[by_place], was)]
    same = abs(now[found] - was) < min(REACH_PX, REACH_SHARE * float(np.median(np.diff(now[by_place]))))
    kept = {name: value[same] for name, value in vars(then).items() if isinstance(value, np.ndarray)}
    kept |= {name: getattr(peaks, name)[found[same]] for name in ("pixel", "pixel_err", "flux", "fwhm_px")}
    return Seen(then.exposure_s, then.wavelength_rises, **kept)
