"""Store setups, and find them by name or by pattern."""

from collections.abc import Iterable
from difflib import get_close_matches
from fnmatch import fnmatchcase
from itertools import combinations
from typing import Any

from sqlalchemy import exists, select, update

from ..errors import NotFound
from .database import Transaction
from .rows import SetupRow
from .schema import models as m
from .statements import columns, new_row

# A message names no more setups than this.
MOST_NAMED = 12

_EVERY: Any = select(*columns(m.Setup, SetupRow)).order_by(m.Setup.id)


def all_setups(tx: Transaction) -> dict[int, SetupRow]:
    """Return every setup by its id, in order of id. An archive has few."""
    return {row.id: SetupRow(*row) for row in tx.execute(_EVERY)}


def add_setup(
    tx: Transaction, name: str, instrument: str, channel: str, setting: str, parent_id: int | None = None
) -> int:
    """Store a new setup, and return its id."""
    return new_row(tx, m.Setup, name=name, instrument=instrument, channel=channel, setting=setting, parent_id=parent_id)


def set_cards(tx: Transaction, setup_id: int, cards: dict[str, Any]) -> None:
    """Replace the header cards that are stored for a setup."""
    tx.execute(update(m.Setup).where(m.Setup.id == setup_id).values(cards=cards))


def setup_named(tx: Transaction, name: str) -> SetupRow | None:
    """Return the setup with this name, or None.

    The case of the instrument's name is ignored, since people and programs spell it in any case. An exact match is
    preferred.
    """
    alike = [
        row
        for row in all_setups(tx).values()
        if name.casefold() == row.name.casefold() and name[len(row.instrument) :] == row.name[len(row.instrument) :]
    ]
    return next((row for row in alike if row.name == name), alike[0] if alike else None)


def first_location(tx: Transaction, setup_id: int) -> str | None:
    """Return where in its file the flux was, for the first arc ever filed under a setup; or None if none was."""
    return tx.scalar(select(m.Channel.source).where(m.Channel.setup_id == setup_id).order_by(m.Channel.id).limit(1))


def find_setups(tx: Transaction, pattern: str | None) -> dict[int, str]:
    """Return the names of the setups that match a pattern, by id and in order of name. None matches all.

    The settings that were found in a matching setup are included. An exact name matches no other setup. Raise
    `NotFound` if nothing matches.
    """
    rows = sorted(all_setups(tx).values(), key=lambda row: row.name)
    if pattern is None:
        return {row.id: row.name for row in rows}
    if matched := names_matching((row.name for row in rows), pattern):
        found = {row.id for row in rows if row.name in matched}
        return {row.id: row.name for row in rows if row.id in found or row.parent_id in found}
    names = list(setups_in_use(tx).values())
    has = ", ".join(names[:MOST_NAMED]) or "none"
    if len(names) > MOST_NAMED:
        has += f" and {len(names) - MOST_NAMED} more"
    nearest = _nearest_name(pattern, names)
    advice = f"did you mean {nearest!r}? The" if nearest else "the"
    raise NotFound(f"no setup matches {pattern!r}; {advice} archive has {has}")


def names_matching(names: Iterable[str], pattern: str | None) -> set[str]:
    """Return the name that is the pattern; or else those that fit it as a wildcard; or else those that contain it."""
    every, wanted = set(names), (pattern or "").lower()
    tests = (
        lambda name: name == pattern,
        lambda name: fnmatchcase(name.lower(), wanted),
        lambda name: wanted in name.lower(),
    )
    return next((found for fits in tests if (found := set(filter(fits, every)))), set())


def _nearest_name(typed: str, names: list[str]) -> str | None:
    """Return the setup name, or the part of one, that is most like what was typed; or None if none is close.

    People type a part of a name, so UVSE is compared with UVES and with blue as well as with UVES/blue/390.
    """
    spellings = {}
    for parts in (name.split("/") for name in names):
        for start, end in combinations(range(len(parts) + 1), 2):
            spellings["/".join(parts[start:end]).lower()] = "/".join(parts[start:end])
    close = get_close_matches(typed.lower().strip("*"), spellings, n=1)
    return spellings[close[0]] if close else None


def setups_in_use(tx: Transaction, pattern: str | None = None) -> dict[int, str]:
    """Return the names of the matching setups that have a current solution, by id.

    That leaves out those whose frames have all been withdrawn, or divided among their settings.
    """
    standing = exists().where(m.Solution.setup_id == m.Setup.id, m.Solution.superseded_at.is_(None))
    used = set(tx.scalars(select(m.Setup.id).where(standing)))
    return {each: name for each, name in find_setups(tx, pattern).items() if each in used}
