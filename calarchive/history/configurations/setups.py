"""Keep the arcs of each setting in a setup of their own, and say which of those a frame belongs to.

A header names a setup. Where its arcs turn out to be of several settings, each becomes a child of it, known by `cards`:
for each, the `text` or the `low` and `high` readings, the `slack` beyond those, and whether it is `named`.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from ...errors import BadRequest, NoAnswer
from ...reading.headers.setting_cards import SettingCards, Value, jitter, shown
from ...reading.profiles.profile import is_shipped
from ...store.database import Transaction
from ...store.rows import REJECTED, SetupRow, SolutionRow
from ...store.setups import add_setup, all_setups, find_setups, set_cards, setup_named
from ...store.solutions.query import Extra
from ...store.solutions.timeline import Timeline
from ..epochs.verdicts import judge_around, move
from .keywords import Keyword, SolvedArc, find_keywords, grouped

log = logging.getLogger("calarchive")
# Arcs on either side of a new one that are searched for settings.
WINDOW = 100
_NEEDED = Extra.FINGERPRINT | Extra.CARDS


def one_setup(tx: Transaction, pattern: str, as_of: datetime | None) -> str:
    """Return the name of the one setup that a pattern means, preferring setups that have arcs.

    Raise BadRequest if several with arcs match and none has exactly that name.
    """
    found = find_setups(tx, pattern)
    names = [name for each, name in found.items() if Timeline(tx, each, as_of).has()]
    if len(names) > 1 and pattern not in names:
        raise BadRequest(f"{pattern!r} matches several setups: {', '.join(names)}")
    return pattern if pattern in names else (names or list(found.values()))[0]


def setup_for_science(tx: Transaction, name: str, cards: SettingCards, as_of: datetime | None) -> str:
    """Return the name of a science frame's setup: `name`, or the child of it that the frame's cards match.

    Raise NoAnswer if the setup has several settings, and the cards match none or more than one.
    """
    parent_id, name = (parent.id, parent.name) if (parent := setup_named(tx, name)) else (None, name)
    setups = _settings(tx, parent_id, as_of) if parent_id else []
    fitting, names = setups, sorted({card for setup in setups for card in setup.cards or {}})
    for card in names:
        value = cards.values.get(card)
        having = [setup for setup in setups if _fits(value, (setup.cards or {}).get(card))]
        # A card with no telling name may differ between arcs and stars for reasons of its own.
        if having or (value is not None and any((setup.cards or {}).get(card, {}).get("named") for setup in setups)):
            fitting = [setup for setup in fitting if setup in having]
    if not names or len(fitting) == 1:
        return fitting[0].name if names else name
    own = ", ".join(f"{card} = {shown(cards.values[card])}" if card in cards.values else f"no {card}" for card in names)
    cure = "name the right one with --setup" if fitting else "ingest an arc of its own, or name one with --setup"
    raise NoAnswer(f"it has {own}, and the arcs' settings are {', '.join(each.name for each in setups)}; {cure}")


def setup_for_arc(tx: Transaction, parent_id: int, cards: SettingCards) -> int:
    """Return the id of the child setup that an arc's cards match, or `parent_id` if they match none.

    An arc that fits no known setting waits in the parent, for `review`.
    """
    for setup in _settings(tx, parent_id, None):
        if setup.cards and all(_fits(cards.values.get(card), rule) for card, rule in setup.cards.items()):
            return setup.id
    return parent_id


def _settings(tx: Transaction, parent_id: int, as_of: datetime | None) -> list[SetupRow]:
    """Return those of a setup and its children that have arcs, the ones with the most cards first.

    The list is empty if the setup has no children.
    """
    family = [row for row in all_setups(tx).values() if parent_id in (row.id, row.parent_id)]
    used = [row for row in family if len(family) > 1 and Timeline(tx, row.id, as_of).has()]
    return sorted(used, key=lambda row: (-len(row.cards or {}), row.name))


def _fits(value: Value | None, rule: dict[str, Any] | None) -> bool:
    """Return whether a card's value satisfies a setup's rule for it. A missing value fits only a missing rule."""
    if value is None or rule is None:
        return value is None and rule is None
    if "text" in rule:
        return bool(value == rule["text"])
    return isinstance(value, float) and rule["low"] - rule["slack"] <= value <= rule["high"] + rule["slack"]


def review(tx: Transaction, parent_id: int, times: Sequence[datetime], now: datetime) -> None:
    """Look for instrument settings among the arcs around these times, and move each arc to its setting's setup."""
    timeline = Timeline(tx, parent_id)
    windows = [_window(timeline, time) for time in sorted(times)[::WINDOW]]
    if not windows[0] or any(is_shipped(row.profile) for row in windows[0]):
        return
    found = [each for rows in windows for each in find_keywords(_solved(rows))]
    # If only part of the history was seen, what the rest has shown still stands.
    if len(windows[0]) >= WINDOW and len(timeline.family) > 1:
        known = [each.cards or {} for each in _settings(tx, parent_id, None)]
        cards = {card: rule for each in known for card, rule in each.items()}
        strays = any(row.setup_id == parent_id and cards.keys() & row.cards.values for rows in windows for row in rows)
        found = [each for each in found if not cards.keys() & each.names]
        if not (found or strays):
            return
        found += [Keyword((card,), rule.get("gap")) for card, rule in cards.items()]
    if not found and len(timeline.family) == 1:
        return
    settings = sorted({each.names[0]: each for each in found}.values(), key=lambda each: each.names)
    rows = [row for each in timeline.family for row in Timeline(tx, each).rows(extra=Extra.CARDS)]
    _divide(tx, parent_id, rows, settings, now)


def _window(timeline: Timeline, time: datetime) -> list[SolutionRow]:
    """Return the 2 × `WINDOW` solutions of a setup's family that are nearest to a time, in order of time."""
    # Setup by setup, since only then does the query walk an index.
    sides = (Timeline(timeline.tx, each).around(time, WINDOW, extra=_NEEDED) for each in timeline.family)
    rows = sorted((row for before, after in sides for row in before + after), key=lambda r: abs(r.observed_at - time))
    return sorted(rows[: 2 * WINDOW], key=lambda row: (row.observed_at, row.sha256))


def _solved(rows: Sequence[SolutionRow]) -> list[SolvedArc]:
    """Return the arcs that can reveal a setting: lamps that were solved blind and not rejected.

    The others' solutions depend on the setup that they are put in. A flag does not take an arc out: a bad arc of
    another fibre still shows that there are two.
    """
    usable = (row for row in rows if row.status != REJECTED and not (row.seeded_from or row.light.has_modes))
    return [SolvedArc(row.observed_at, row.exposure_s, row.cards, row.fingerprint, row.pixel_m_s) for row in usable]


def _divide(
    tx: Transaction, parent_id: int, rows: Sequence[SolutionRow], settings: list[Keyword], now: datetime
) -> None:
    """Move each arc to the child setup for its values of these settings, and judge the affected arcs again."""
    cards = [row.cards for row in rows]
    groups = [grouped([each.values.get(setting.names[0]) for each in cards], setting.gap) for setting in settings]
    members, changed = defaultdict(list), defaultdict(list)
    for index in range(len(rows)):
        members[tuple(group[index] for group in groups)].append(index)
    taken: set[int] = set()
    for key in sorted(members):
        told = [setting for setting, group in zip(settings, key, strict=True) if group >= 0]
        setup_id = _child(tx, parent_id, told, [cards[i] for i in members[key]], taken) if told else parent_id
        taken.add(setup_id)
        for row in (rows[i] for i in members[key] if rows[i].setup_id != setup_id):
            move(tx, row, setup_id, now)
            changed[setup_id].append(row.observed_at)
            changed[row.setup_id].append(row.observed_at)
    for setup_id, times in changed.items():
        judge_around(tx, setup_id, times, now)
    if changed:
        names = sorted(each.name for each in all_setups(tx).values() if each.id in taken)
        log.info("by their cards and their solutions, these arcs are now in the setups %s", ", ".join(names))


def _child(tx: Transaction, parent_id: int, settings: list[Keyword], arcs: list[SettingCards], taken: set[int]) -> int:
    """Find or create the child setup for these arcs, store its rules for the cards, and return its id.

    A setup that the arcs had before keeps its name. Setups in `taken` are not used again.
    """
    rules = {card: rule for each in settings for card in each.names if (rule := _rule(card, each.gap, arcs))}
    setups = all_setups(tx)
    parent = setups[parent_id]
    label = "/".join(f"{each.names[0]}={_label(rules[each.names[0]])}" for each in settings)
    for child in (each for each in setups.values() if each.parent_id == parent_id and each.id not in taken):
        known = child.cards or {}
        shared = known.keys() & rules.keys()
        same = child.name.count("=") == (parent.name + label).count("=") and all(
            shared & set(s.names) for s in settings
        )
        alike = same and all(any(_fits(arc.values.get(card), known[card]) for arc in arcs) for card in shared)
        if alike or child.name == f"{parent.name}/{label}":
            set_cards(tx, child.id, rules)
            return child.id
    name = f"{parent.name}/{label}"
    while name in {each.name for each in setups.values()}:
        name += "'"
    setting = f"{parent.setting}/{label}".lstrip("/")
    set_cards(tx, setup_id := add_setup(tx, name, parent.instrument, parent.channel, setting, parent_id), rules)
    return setup_id


def _rule(card: str, gap: float | None, arcs: list[SettingCards]) -> dict[str, Any] | None:
    """Return the rule that describes a card's values in these arcs, or None if none of them has the card."""
    values = [arc.values[card] for arc in arcs if card in arc.values]
    numbers, named = [each for each in values if isinstance(each, float)], any(card in arc.kinds for arc in arcs)
    if not numbers:
        return {"text": values[0], "named": named} if values else None
    low, high = min(numbers), max(numbers)
    usual = max(jitter(max(abs(low), abs(high))), 2 * (high - low))
    return {
        "low": low,
        "high": high,
        "slack": usual if gap is None else min(usual, gap / 2),
        "gap": gap,
        "named": named,
    }


def _label(rule: dict[str, Any]) -> str:
    """Return a rule's value as text for a setup's name: for numbers, the roundest that their jitter allows."""
    if "text" in rule:
        return str(rule["text"])
    middle, reach = (rule["low"] + rule["high"]) / 2, min(rule["high"] - rule["low"], rule["slack"])
    return shown(next((float(v) + 0.0 for n in range(10) if abs((v := np.round(middle, n)) - middle) <= reach), middle))
