"""Detect changes of lamp, and measure the offsets between lamps.

A change of lamp moves the lines a little, and the spectrograph not at all.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# The most that two lamps of one kind differ by: argon's lines move by tens of m/s with the pressure and the current.
LAMP_M_S = 100.0


def another_lamp(first: str | None, second: str | None) -> bool:
    """Return whether two lamps are known to differ. Each is given as "kind/name"; either part may be unknown."""
    parts = zip((first or "/").rpartition("/"), (second or "/").rpartition("/"), strict=True)
    return any(one and other and one != other for one, other in parts)


def lamp_offsets(arcs: pd.DataFrame, reference_lamp: str | None) -> dict[str, tuple[float, float]]:
    """Return each lamp's (offset from the reference lamp, error) in m/s, by the lamp's name.

    An offset is the median step in `drift_m_s` where one lamp follows another among the `arcs`, which are in order of
    time. A step too large for a lamp is the spectrograph's, and is ignored. A lamp with no usable step is left out.
    """
    lamp, step = arcs.lamp.to_numpy(), np.diff(arcs.drift_m_s.to_numpy())
    same = lamp[1:] == lamp[:-1]
    usual = float(np.sqrt(np.median(step[same] ** 2)) / 0.6745) if same.any() else LAMP_M_S / 2
    offsets = {reference_lamp or lamp[0]: (0.0, 0.0)}
    for _ in set(lamp):
        for name in (each for each in dict.fromkeys(lamp) if each not in offsets):
            links = [
                (offsets[other][0] + sign * change, offsets[other][1])
                for sign, own, others in ((1, lamp[1:], lamp[:-1]), (-1, lamp[:-1], lamp[1:]))
                for other, change in zip(others[own == name], step[own == name], strict=True)
                if other in offsets and abs(change) <= LAMP_M_S
            ]
            if links:
                value, inherited = np.median(links, axis=0)
                offsets[name] = float(value), float(np.hypot(inherited, usual / np.sqrt(len(links))))
    return offsets
