"""Find the header keywords that identify an instrument configuration, such as a grating angle.

A keyword does if the arcs' solutions move when it changes, and stay when it does not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from ...reading.headers.setting_cards import FIBRE, OPTICS, SITE, VAGUE, SettingCards, Value, differ
from ...store.solutions.fingerprint import distances
from ..exposures import simultaneous

# How far the solutions must move when a card changes, in pixels. Fibres can lie very close, and are still not one.
FIBRES_PX, NAMED_PX, NAMED_ALONE_PX = 0.03, 0.3, {OPTICS: 1.0, SITE: 1.0, VAGUE: 3.0}
# A card with no telling name needs more: that the solutions move and come back with it, by the first of these if
# within hours and else by the second; or that they move further than a knock or a service would take them.
AT_ONCE_PX, RETURNING_PX, FAR_PX, AT_ONCE_HOURS = 0.05, 1.0, 20.0, 2.0
# And how many times further than they move while it stays the same.
NAMED_CONTRAST, UNNAMED_CONTRAST = 5.0, 8.0
# Readings fall into groups by themselves if the gaps between groups are this many times those within.
GAP_RATIO = 10.0
MOST_CARDS = 4


@dataclass(frozen=True, eq=False)
class SolvedArc:
    """An arc's header cards and the fingerprint of its solution, as the search for keywords needs them."""

    observed_at: datetime
    exposure_s: float | None
    cards: SettingCards
    fingerprint: bytes
    pixel_m_s: float


@dataclass(frozen=True)
class Keyword:
    """One setting of the instrument, such as the fibre, and the header cards that record it."""

    names: tuple[str, ...]
    """The header cards that record the setting. There are several if nothing yet shows which of them is the cause."""
    gap: float | None
    """Numbers further apart than this are different settings. None leaves it to the usual jitter."""


def find_keywords(arcs: Sequence[SolvedArc]) -> list[Keyword]:
    """Return the header keywords that divide the arcs into instrument configurations.

    `arcs` are in order of time. Each setting is looked for among the arcs that the earlier settings leave together.
    """
    names = sorted({name for arc in arcs for name in arc.cards.values})
    columns = {name: [arc.cards.values.get(name) for arc in arcs] for name in names}
    columns = {name: values for name, values in columns.items() if len(set(values) - {None}) > 1}
    if not columns:
        return []
    apart_px = distances([arc.fingerprint for arc in arcs]).total / np.median([arc.pixel_m_s for arc in arcs])
    apart_px, cell, found = np.nan_to_num(apart_px, nan=1e9), np.zeros(len(arcs), int), []
    for _ in range(MOST_CARDS):
        passing = []
        for name, values in columns.items():
            kind = next((arc.cards.kinds[name] for arc in arcs if name in arc.cards.kinds), None)
            tries = ((gap, grouped(values, gap)) for gap in _gaps_to_try(values, kind))
            if first := next((each for each in tries if _separates(arcs, apart_px, cell, each[1], kind)), None):
                passing.append(((FIBRE, OPTICS, SITE, VAGUE, None).index(kind), name, *first))
        if not passing:
            break
        rank, name, gap, groups = min(passing, key=lambda each: each[:2])
        alike = [other for r, other, _, g in passing if r == rank and _same_groups(g, groups)]
        found.append(Keyword(tuple(alike), gap))
        cell = np.unique(cell * (len(arcs) + 1) + groups + 1, return_inverse=True)[1]
    return found


def grouped(values: Sequence[Value | None], gap: float | None) -> np.ndarray:
    """Return a group number for each card value: the same for values of one setting, and −1 for None.

    Neighbouring numbers are of different settings if they are more than `gap` apart; with no `gap`, more than the usual
    jitter.
    """
    numbers = sorted({value for value in values if isinstance(value, float)})
    breaks = [differ(a, b) if gap is None else b - a > gap for a, b in pairwise(numbers)]
    group: dict[Value | None, int] = dict(zip(numbers, np.cumsum([0, *breaks]).tolist(), strict=False))
    words = sorted({value for value in values if isinstance(value, str)})
    group |= {word: len(numbers) + place for place, word in enumerate(words)}
    return np.array([group.get(value, -1) for value in values])


def _gaps_to_try(values: Sequence[Value | None], kind: str | None) -> Iterator[float | None]:
    """Yield the gaps with which to try grouping a card's values. None stands for the usual jitter."""
    numbers = np.array([value for value in values if isinstance(value, float)])
    if kind is None and len(numbers) > 2 and (np.diff(numbers) > 0).all():  # a counter or a clock
        return
    yield None
    gaps = np.sort(np.diff(np.sort(numbers)))
    wider = np.flatnonzero(gaps[1:] > GAP_RATIO * gaps[:-1])
    # Without a name, readings that never repeat fall into groups by chance too often.
    if len(wider) and (kind or not gaps[wider[-1]]):
        yield float(gaps[wider[-1] + 1] / 2)


def _separates(
    arcs: Sequence[SolvedArc], apart_px: np.ndarray, cell: np.ndarray, groups: np.ndarray, kind: str | None
) -> bool:
    """Return whether the solutions move clearly more when a card changes than when it stays the same.

    `apart_px` (arcs, arcs) has the distances between solutions. `groups` has each arc's group by this card, and `cell`
    its group by the keywords found so far. Only arcs of one cell are compared.
    """
    changes, stays, hours = [], [], []
    for each in np.unique(cell):
        members = np.flatnonzero((cell == each) & (groups >= 0)).tolist()
        for a, b in pairwise(members):
            if groups[a] != groups[b]:
                changes.append(apart_px[a, b])
                hours.append((arcs[b].observed_at - arcs[a].observed_at).total_seconds() / 3600)
        by_group = sorted(members, key=groups.__getitem__)
        same = ((a, b) for a, b in pairwise(by_group) if groups[a] == groups[b])
        stays += [(groups[a], apart_px[a, b]) for a, b in same if not simultaneous(arcs[a], arcs[b])]
    if not changes:
        return False
    moved, usual = np.median(changes), np.median([step for _, step in stays]) if stays else None
    if kind == FIBRE:
        return bool(moved > FIBRES_PX)
    n_groups = len(set(groups[groups >= 0]))
    returns = len(changes) - (n_groups - 1)
    # Twins' arcs take turns. A site that is left for good is that of one spectrograph which was moved.
    if kind and (kind != SITE or returns > 0):
        return bool(moved > (NAMED_ALONE_PX[kind] if usual is None else max(NAMED_CONTRAST * usual, NAMED_PX)))
    if usual is None or len({group for group, _ in stays}) < max(2, n_groups / 2) or moved < UNNAMED_CONTRAST * usual:
        return False
    at_once = returns >= 1 and np.median(hours) < AT_ONCE_HOURS
    return bool(moved > (AT_ONCE_PX if at_once else RETURNING_PX if returns >= 2 else FAR_PX))


def _same_groups(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two arrays of group numbers divide the arcs in the same way."""
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))
