"""Summarise the wavelength offsets that atmospheric lines have shown in a setup's science frames."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from ...store.database import Transaction
from ...store.sky import offsets_around, offsets_table
from ...store.solutions.listing import Filter
from ...store.solutions.timeline import Timeline
from ..variogram import SHORTEST_DAYS
from .expected import ONE_SIGMA
from .table import drift_table

if TYPE_CHECKING:
    import pandas as pd

# Offsets on either side of a frame that are consulted, and how many make a history that can be relied on.
WINDOW, LONG = 40, 5
# How far a star commonly lies off the slit's centre, as a share of a line's width.
WANDER_FWHM = 0.08


@dataclass(frozen=True)
class SkyHistory:
    """A summary of the offsets that atmospheric lines have shown in a setup's other science frames."""

    usual_m_s: float | None = None
    """How far other frames' wavelengths were off, beyond the errors of measuring that."""
    count: int = 0

    @property
    def is_long(self) -> bool:
        """True if there are enough frames (`LONG`) for the history to be relied on."""
        return self.count >= LONG


def sky_history(timeline: Timeline, time: datetime, own_sha256: str, age_hours: float, fwhm_m_s: float) -> SkyHistory:
    """Estimate the usual offset of a frame that is `age_hours` from its arc, from other frames' sky offsets."""
    if not (rows := offsets_around(timeline, time, WINDOW, own_sha256)):
        return SkyHistory()
    offsets, errors, noise, ages_hours = np.array(rows).T
    # What is beyond a star's wandering is drift, which is less the fresher the arc. One frame alone may be an accident.
    younger = np.sqrt(np.minimum(max(age_hours, SHORTEST_DAYS * 24) / np.maximum(ages_hours, SHORTEST_DAYS * 24), 1))
    largest = np.maximum(WANDER_FWHM * fwhm_m_s, abs(offsets) * younger * (len(rows) > 1))
    offsets = np.clip(offsets, -largest, largest)
    middle = np.median(offsets)
    scatter = max(np.quantile(abs(offsets - middle), ONE_SIGMA) ** 2 - np.median(noise) ** 2, 0)
    # The air's pressure and the lines' wavelengths put one error into all of them, which no number of frames lessens.
    shared = middle**2 * (abs(middle) > 2 * np.median(errors))
    return SkyHistory(float(np.sqrt(scatter + shared)), len(rows))


def sky_table(tx: Transaction, which: Filter, reference: int | None) -> pd.DataFrame:
    """Return a table of the offsets that atmospheric lines showed in the selected science frames.

    `drift_m_s` is on the arcs' scale: where the spectrograph, or the star in its slit, was during that frame.
    """
    table = offsets_table(tx, which)
    arcs = (
        drift_table(tx, replace(which, since=None, until=None, status=None), reference, False) if len(table) else None
    )
    drift = {} if arcs is None else dict(zip(arcs.id, arcs.drift_m_s, strict=True))
    first, second = (table.pop(name).map(drift).astype(float) for name in ("first", "second"))
    weight, fibre = table.pop("second_weight"), table.pop("fibre_m_s")
    table["drift_m_s"] = first + (weight * (second - first)).where(weight > 0, 0) + fibre - table.sky_m_s
    return table if arcs is None or reference is None else table[table.setup.isin(arcs.setup)].reset_index(drop=True)
