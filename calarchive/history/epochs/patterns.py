"""Judge an etalon frame by where its lines lie, before it has wavelengths.

Its wavelengths, and so its verdict, depend on which frame the cavity is measured on. That choice therefore cannot go by
the verdicts. It goes by this, which applies the same rules to the lines' pixels.
"""

from collections.abc import Sequence

import numpy as np

from ...solver.lamps.pattern import pattern_shift_px
from ...store.rows import SolutionRow
from ...store.solutions.fingerprint import fingerprint_of_shift
from ...store.solutions.timeline import Timeline
from .comparison import DOUBT_REACH, Entry, Exposures

# The rules are in m/s, so a pixel is given this nominal size.
PIXEL_M_S = 1000.0


def is_like_its_neighbours(frame: SolutionRow, rows: Sequence[SolutionRow], timeline: Timeline) -> bool:
    """Return whether an etalon frame's line positions agree with those of its neighbours in time.

    `rows` are in order of time, include the frame, and were loaded with their patterns. A frame with no pattern is not
    doubted.
    """
    rows = [row for row in rows if row.pattern is not None and np.isfinite(row.pattern["phase"]).any()]
    ids = [row.id for row in rows]
    if frame.id not in ids:
        return True
    first = max(ids.index(frame.id) - DOUBT_REACH, 0)
    entries, shift_px, group, last = [], 0.0, 0, None
    for row in rows[first : ids.index(frame.id) + DOUBT_REACH + 1]:
        assert row.pattern is not None
        step_px = 0.0 if last is None else pattern_shift_px(last, row.pattern)
        # Lines that cannot be compared with the frame's before begin a group of their own.
        shift_px, group, last = (*((0.0, group + 1) if np.isnan(step_px) else (shift_px + step_px, group)), row.pattern)
        entries.append(_entry(row, row.pattern, fingerprint_of_shift(shift_px * PIXEL_M_S, group), timeline))
    return not Exposures(entries).judge(ids.index(frame.id) - first).doubt


def _entry(row: SolutionRow, pattern: np.ndarray, fingerprint: bytes, timeline: Timeline) -> Entry:
    """Make an entry for judging an etalon frame from its line pattern, with a nominal pixel size."""
    measured = pattern[np.isfinite(pattern["phase"])]
    scatter_m_s = float(np.median(measured["error_px"])) * PIXEL_M_S
    n_lines = int(measured["lines_in_row"].sum() / pattern.shape[1]) + 1
    return Entry(
        id=row.id,
        observed_at=row.observed_at,
        stretch=timeline.stretch(row.observed_at),
        fingerprint=fingerprint,
        m0=0,
        n_rows=0,
        red_row_first=True,
        wavelength_rises=True,
        n_lines=n_lines,
        scatter_m_s=scatter_m_s,
        precision_m_s=scatter_m_s / n_lines**0.5,
        pixel_m_s=PIXEL_M_S,
        exposure_s=row.exposure_s,
    )
