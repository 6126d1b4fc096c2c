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
from sqlalchemy import Connection, Row, Select, select, update

from ..errors import BadRequest
from ..reading.profile import is_shipped
from ..reading.setting_cards import SettingCards, Value, jitter, shown
from ..store import models as m
from ..store.listing import find_setups, setup_named
from ..store.write import new_row
from .parting import Arc, Setting, find_settings, grouped
from .selection import NoCalibration
from .timeline import Timeline
from .verdicts import move, rejudge_around

log = logging.getLogger("calarchive")
# Arcs on either side of a new one that are searched for settings.
WINDOW = 100


def one_setup(connection: Connection, pattern: str, as_of: datetime | None) -> str:
    found = find_setups(connection, pattern)
    names = [name for each, name in found.items() if Timeline(connection, each, as_of).in_use()]
    if len(names) > 1 and pattern not in names:
        raise BadRequest(f"{pattern!r} matches several setups: {', '.join(names)}")
    return pattern if pattern in names else (names or list(found.values()))[0]


def setup_for_science(connection: Connection, name: str, cards: SettingCards, as_of: datetime | None) -> str:
    """The setup that the header names, or the one of its settings that the frame's cards point to."""
    parent_id, name = parent[:2] if (parent := setup_named(connection, name)) else (None, name)
    setups = _settings(connection, parent_id, as_of) if parent_id else []
    fitting, names = setups, sorted({card for setup in setups for card in setup.cards or {}})
    for card in names:
        value = cards.values.get(card)
        having = [setup for setup in setups if _fits(value, (setup.cards or {}).get(card))]
        # A card with no telling name may differ between arcs and stars for reasons of its own.
        if having or (value is not None and any((setup.cards or {}).get(card, {}).get("named") for setup in setups)):
            fitting = [setup for setup in fitting if setup in having]
    if not names or len(fitting) == 1:
        return str(fitting[0].name) if names else name
    own = ", ".join(f"{card} = {shown(cards.values[card])}" if card in cards.values else f"no {card}" for card in names)
    cure = "name the right one with --setup" if fitting else "ingest an arc of its own, or name one with --setup"
    raise NoCalibration(f"it has {own}, and the arcs' settings are {', '.join(each.name for each in setups)}; {cure}")


def setup_for_arc(connection: Connection, parent_id: int, cards: SettingCards) -> int:
    """One that fits no known setting waits in the parent, for `review`."""
    for setup in _settings(connection, parent_id, None):
        if setup.cards and all(_fits(cards.values.get(card), rule) for card, rule in setup.cards.items()):
            return int(setup.id)
    return parent_id


def _settings(connection: Connection, parent_id: int, as_of: datetime | None) -> list[Row[Any]]:
    """Those in use, the ones with the most cards first."""
    family = Timeline(connection, parent_id).family
    rows = connection.execute(select(m.Setup).where(m.Setup.id.in_(family))).all() if len(family) > 1 else []
    used = [row for row in rows if Timeline(connection, row.id, as_of).in_use()]
    return sorted(used, key=lambda row: (-len(row.cards or {}), row.name))


def _fits(value: Value | None, rule: dict[str, Any] | None) -> bool:
    if value is None or rule is None:
        return value is None and rule is None
    if "text" in rule:
        return bool(value == rule["text"])
    return isinstance(value, float) and rule["low"] - rule["slack"] <= value <= rule["high"] + rule["slack"]


def review(connection: Connection, parent_id: int, times: Sequence[datetime], now: datetime) -> list[int]:
    """Look for settings around these times, and put every arc where it belongs. Gives the setups that changed."""
    timeline = Timeline(connection, parent_id)
    windows = [_window(timeline, time) for time in sorted(times)[::WINDOW]]
    if not windows[0] or any(is_shipped(row.profile) for row in windows[0]):
        return []
    found = [each for rows in windows for each in find_settings(_solved(rows))]
    if len(windows[0]) >= WINDOW:  # only part of the history was seen, so what the rest has shown still stands
        known = [each.cards or {} for each in _settings(connection, parent_id, None)]
        cards = {card: rule for each in known for card, rule in each.items()}
        strays = any(
            row.setup_id == parent_id and cards.keys() & _cards(row).values for rows in windows for row in rows
        )
        found = [each for each in found if not cards.keys() & each.names]
        if not (found or strays):
            return []
        found += [Setting((card,), rule.get("gap")) for card, rule in cards.items()]
    if not found and len(timeline.family) == 1:
        return []
    settings = sorted({each.names[0]: each for each in found}.values(), key=lambda each: each.names)
    return _part(connection, parent_id, connection.execute(_arcs(timeline)).all(), settings, now)


def _arcs(timeline: Timeline) -> Select[Any]:
    s, f = m.Solution, m.Frame
    own = (s.id, s.dense, s.setup_id, s.status, s.reason, s.observed_at, s.pixel_m_s, m.Detail.fingerprint)
    query: Any = select(*own, f.exposure_s, f.header, f.path, f.setting_cards, f.profile, f.sha256)
    query = query.select_from(s).join(f, s.frame_id == f.id).outerjoin(m.Detail)
    return query.where(s.setup_id.in_(timeline.family), s.superseded_at.is_(None))


def _window(timeline: Timeline, time: datetime) -> list[Row[Any]]:
    # Setup by setup, since only then does the query walk an index.
    sides = (
        timeline.around(_arcs(timeline).where(m.Solution.setup_id == each), time, WINDOW) for each in timeline.family
    )
    rows = sorted((row for before, after in sides for row in before + after), key=lambda r: abs(r.observed_at - time))
    return sorted(rows[: 2 * WINDOW], key=lambda row: (row.observed_at, row.sha256))


def _cards(row: Row[Any]) -> SettingCards:
    return SettingCards(row.header, row.path, row.setting_cards)


def _solved(rows: Sequence[Row[Any]]) -> list[Arc]:
    usable = (row for row in rows if row.status not in (m.REJECTED, m.FLAGGED) and not row.dense)
    return [Arc(row.observed_at, row.exposure_s, _cards(row), row.fingerprint, row.pixel_m_s) for row in usable]


def _part(
    connection: Connection, parent_id: int, rows: Sequence[Row[Any]], settings: list[Setting], now: datetime
) -> list[int]:
    cards = [_cards(row) for row in rows]
    groups = [grouped([each.values.get(setting.names[0]) for each in cards], setting.gap) for setting in settings]
    members, changed = defaultdict(list), defaultdict(list)
    for index in range(len(rows)):
        members[tuple(group[index] for group in groups)].append(index)
    taken: set[int] = set()
    for key in sorted(members):
        told = [setting for setting, group in zip(settings, key, strict=True) if group >= 0]
        setup_id = _child(connection, parent_id, told, [cards[i] for i in members[key]], taken) if told else parent_id
        taken.add(setup_id)
        for row in (rows[i] for i in members[key] if rows[i].setup_id != setup_id):
            move(connection, row, setup_id, now)
            changed[setup_id].append(row.observed_at)
            changed[row.setup_id].append(row.observed_at)
    for setup_id, times in changed.items():
        rejudge_around(connection, setup_id, times, now)
    if changed:
        names = connection.scalars(select(m.Setup.name).where(m.Setup.id.in_(taken)).order_by(m.Setup.name))
        log.info("by their cards and their solutions, these arcs are now in the setups %s", ", ".join(names))
    return list(changed)


def _child(
    connection: Connection, parent_id: int, settings: list[Setting], arcs: list[SettingCards], taken: set[int]
) -> int:
    """The setup for these arcs. One that they had before keeps its name."""
    rules = {card: rule for each in settings for card in each.names if (rule := _rule(card, each.gap, arcs))}
    parent = connection.execute(select(m.Setup).where(m.Setup.id == parent_id)).one()
    label = "/".join(f"{each.names[0]}={_label(rules[each.names[0]])}" for each in settings)
    children = select(m.Setup).where(m.Setup.parent_id == parent_id, m.Setup.id.not_in(taken)).order_by(m.Setup.id)
    for child in connection.execute(children).all():
        shared = child.cards.keys() & rules.keys()
        same = child.name.count("=") == (parent.name + label).count("=") and all(
            shared & set(s.names) for s in settings
        )
        alike = same and all(any(_fits(arc.values.get(card), child.cards[card]) for arc in arcs) for card in shared)
        if alike or child.name == f"{parent.name}/{label}":
            connection.execute(update(m.Setup).where(m.Setup.id == child.id).values(cards=rules))
            return int(child.id)
    name = f"{parent.name}/{label}"
    while connection.scalar(select(m.Setup.id).where(m.Setup.name == name)):
        name += "'"
    about = {
        "instrument": parent.instrument,
        "channel": parent.channel,
        "setting": f"{parent.setting}/{label}".lstrip("/"),
    }
    return new_row(connection, m.Setup, name=name, parent_id=parent_id, cards=rules, **about)


def _rule(card: str, gap: float | None, arcs: list[SettingCards]) -> dict[str, Any] | None:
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
    """For numbers, the roundest that the readings' own jitter allows."""
    if "text" in rule:
        return str(rule["text"])
    middle, reach = (rule["low"] + rule["high"]) / 2, min(rule["high"] - rule["low"], rule["slack"])
    return shown(next((float(v) + 0.0 for n in range(10) if abs((v := np.round(middle, n)) - middle) <= reach), middle))
