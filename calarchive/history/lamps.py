"""A change of lamp moves the lines a little, and the spectrograph not at all."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# The most that two lamps of one kind differ by: argon's lines move by tens of m/s with the pressure and the current.
LAMP_M_S = 100.0


def another_lamp(first: str | None, second: str | None) -> bool:
    """Each is as "kind/name", where either part may be unknown."""
    parts = zip((first or "/").rpartition("/"), (second or "/").rpartition("/"), strict=True)
    return any(one and other and one != other for one, other in parts)


def lamp_offsets(arcs: pd.DataFrame, reference_lamp: str | None) -> dict[str, tuple[float, float]]:
    """Each lamp's offset from the reference's, and its error, in m/s: the median step in `drift_m_s` where one follows
    another among the `arcs`, which are in order of time. A step too large for a lamp is the spectrograph's."""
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
