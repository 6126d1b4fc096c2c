"""Instrument profiles: TOML files that say how an instrument's files are laid out. See docs/instruments.md."""

from __future__ import annotations

import hashlib
import os
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any

from ...errors import FileError
from ..fits.file import Location
from ..fits.layout import Layout
from ..frame import Cards
from ..headers.metadata import HPA_PER_UNIT
from ..headers.time_cards import TimeCards
from ..tables.text import read_text

SHIPPED = Path(__file__).parent
ARRAYS = tuple(entry.name for entry in fields(Layout))
_CHANNEL_KEYS: dict[str, Any] = {
    **dict.fromkeys(ARRAYS, str | int),
    **dict.fromkeys(("name", "setting", "light", "temperature_c"), str),
    **dict.fromkeys(("when", "select"), dict),
    "rows": str,
}
_KEYS: dict[str, Any] = {
    **{key: kind for key, kind in _CHANNEL_KEYS.items() if key not in ("name", "when")},
    **dict.fromkeys(("instrument", "lamp", "lamp_id", "pressure", "pressure_unit"), str),
    **dict.fromkeys(("match", "time", "lights"), dict),
    "channel": list,
    "steps": list,
    "comb_ghz": list,
}


@dataclass(frozen=True)
class ChannelRule:
    """A profile's rule for one channel: when it applies, where its rows are, and templates for its details."""

    name: str
    layout: Layout | None
    """None leaves the arrays to be inferred."""
    when: dict[str, str]
    rows: slice
    select: dict[str, Any]
    setting: str
    light: str
    temperature_c: str


@dataclass(frozen=True)
class Profile:
    """An instrument profile: which files it matches, and how to read them."""

    name: str
    match: dict[str, str]
    instrument: str
    channels: tuple[ChannelRule, ...]
    time: TimeCards = field(default_factory=TimeCards)
    lights: dict[str, str] = field(default_factory=dict)
    pressure: str = ""
    hpa_per_unit: float = 1.0
    lamp_id: str = ""
    lamp: str = ""
    """A template for the name of the built-in lamp."""
    steps: tuple[float, ...] = ()
    comb_ghz: tuple[str, ...] = ()
    """Templates for a comb's repetition rate and offset."""
    text: str = ""
    """The TOML that it was read from."""
    from_archive: bool = field(default=False, compare=False)
    """True if it is tried only because archived arcs were read by it. It may then meet files it was not written for."""

    @property
    def sha256(self) -> str:
        """The SHA-256 hash of the profile's name and text."""
        return hashlib.sha256(f"{self.name}\n{self.text}".encode(errors="backslashreplace")).hexdigest()


def matches(conditions: dict[str, str], cards: Cards) -> bool:
    """Return whether each named card's whole value matches its pattern, ignoring case. A missing card is ""."""
    return all(
        re.fullmatch(pattern, text_of(cards.get(name.upper(), "")), re.I) for name, pattern in conditions.items()
    )


def text_of(value: object) -> str:
    """Return a card's value as text, written so that 580 and 580.0 name the same setup."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def fill(template: str, cards: Cards) -> str:
    """Return a template with the cards' values put in. Raise `KeyError` if a field has no value.

    A field is `{CARD}`, `{CARD|OTHER CARD|'default'}` or `{CARD:regex with one group}`.
    """

    def value(found: re.Match[str]) -> str:
        names, _, pattern = found[1].partition(":")
        for name in (name.strip() for name in names.split("|")):
            if name.startswith("'"):
                return name.strip("'")
            part = name.upper() in cards and re.search(pattern or "(.*)", text_of(cards[name.upper()]), re.I)
            if part:
                return part[part.lastindex or 0].strip()
        raise KeyError(names)

    return re.sub(r"\{([^{}]+)\}", value, template)


def load_profile(path: Path) -> Profile:
    """Read a profile from a TOML file, and name it after the file. Raise `FileError` if it is not valid."""
    try:
        return profile_from_text(path.stem, read_text(path))
    except (ValueError, TypeError, re.error) as error:
        raise FileError(f"{path}: not a valid profile: {error}") from error
    except RecursionError:
        raise FileError(f"{path}: not a valid profile: its brackets are nested too deeply") from None


def _checked(table: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Return a TOML table, after checking its keys, their types and its regular expressions."""
    if not isinstance(table, dict):
        raise ValueError(f"expected a table, not {table!r}")
    for key, value in table.items():
        if key not in keys:
            raise ValueError(f"unknown key {key!r}; the keys here are {', '.join(sorted(keys))}")
        if not isinstance(value, keys[key]):
            raise ValueError(f"{key} = {value!r} is of the wrong type")
        if key in ("match", "when", "lights"):
            for pattern in value.values():
                re.compile(pattern)
        for pattern in re.findall(r"\{[^{}:]+:([^{}]+)\}", value) if isinstance(value, str) else ():
            re.compile(pattern)
    return table


def profile_from_text(name: str, text: str) -> Profile:
    """Parse a profile's TOML. Raise `ValueError`, `TypeError` or `re.error` if it is not valid."""
    table = _checked(tomllib.loads(text), _KEYS)
    if not table.get("match"):
        raise ValueError("it needs a [match] table, with the cards that its files are known by")
    if lost := [key for key, value in table["match"].items() if key in _KEYS and re.fullmatch(r"\{\D.*\}", value)]:
        raise ValueError(f"{lost[0]} stands in the [match] table, where it is taken for a card; move it above [match]")
    if len(table.get("comb_ghz", "..")) != 2:
        raise ValueError("comb_ghz is [repetition rate, offset]")
    unit = table.get("pressure_unit", "hPa")
    if unit.lower() not in HPA_PER_UNIT:
        raise ValueError(f"pressure_unit {unit!r} is not one of {', '.join(HPA_PER_UNIT)}")
    time = _checked(table.get("time", {}), {entry.name: str | list for entry in fields(TimeCards)})
    cards = {key: tuple(map(str.upper, [names] if isinstance(names, str) else names)) for key, names in time.items()}
    return Profile(
        name,
        table["match"],
        table.get("instrument", name),
        tuple(_channel(table | _checked(channel, _CHANNEL_KEYS)) for channel in table.get("channel") or [{}]),
        TimeCards(**cards),
        table.get("lights", {}),
        table.get("pressure", ""),
        HPA_PER_UNIT[unit.lower()],
        table.get("lamp_id", ""),
        table.get("lamp", ""),
        tuple(map(float, table.get("steps", ()))),
        tuple(map(str, table.get("comb_ghz", ()))),
        text,
    )


def _channel(table: dict[str, Any]) -> ChannelRule:
    arrays = {key: Location.parse(table[key]) for key in ARRAYS if key in table}
    if arrays and "flux" not in arrays:
        raise ValueError(f"{', '.join(arrays)} is given, but not flux")
    if not re.fullmatch(r"\d*:\d*(:[1-9]\d*)?", table.get("rows", ":")):
        raise ValueError(f"rows = {table['rows']!r} is not START:STOP or START:STOP:STEP")
    return ChannelRule(
        table.get("name", ""),
        Layout(**arrays) if arrays else None,
        table.get("when", {}),
        slice(*(int(part) if part else None for part in table.get("rows", ":").split(":"))),
        table.get("select", {}),
        *(table.get(key, "") for key in ("setting", "light", "temperature_c")),
    )


@cache
def shipped() -> tuple[Profile, ...]:
    """Return the profiles that come with calarchive, in order of name."""
    return tuple(load_profile(path) for path in sorted(SHIPPED.glob("*.toml")))


def own_profiles(given: Iterable[str | Path]) -> list[Profile]:
    """Load the profiles in the files and folders given, and then those in $CALARCHIVE_PROFILES."""
    return [*profiles_at(given), *host_profiles()]


def host_profiles() -> list[Profile]:
    """Load the profiles in the files and folders that $CALARCHIVE_PROFILES lists."""
    return profiles_at(os.environ.get("CALARCHIVE_PROFILES", "").split(os.pathsep))


def profiles_at(given: Iterable[str | Path]) -> list[Profile]:
    """Load the profiles in the given files, and in the .toml files of the given folders."""
    places = [Path(place) for place in given if place]
    return [load_profile(path) for at in places for path in (sorted(at.glob("*.toml")) if at.is_dir() else [at])]


def is_shipped(name: str | None) -> bool:
    """Return whether a name is that of a profile that comes with calarchive.

    A shipped profile puts every setting and fibre into the setup's name, so there is none left to notice.
    """
    return name in _shipped_names()


@cache
def _shipped_names() -> frozenset[str]:
    return frozenset(path.stem for path in SHIPPED.glob("*.toml"))
