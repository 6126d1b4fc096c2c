"""The site and the telescope that a header names. They tell twin spectrographs apart, which share all other cards."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, dataclass

from ..frame import Cards
from .coordinates import sites_in

SITE_NAMES = ("SITEID", "SITE", "SITENAME", "OBSERVAT", "OBS_SITE", "OBS-SITE", "OBSSITE", "BSS_SITE")
TELESCOPE_NAMES = ("TELESCOP", "TELID", "TELNAME")
# A site that was typed in again, or read from a GPS, stays within this many degrees.
SAME_SITE_DEG = 0.25
_PLACEHOLDER = re.compile(r"|unknown|undefined|unset|notset|none|na|null|default")
_COMMON_WORDS = re.compile(r"\b(the|obs|observato\w*|sternwarte|telescope)\b", re.I)


@dataclass(frozen=True)
class Station:
    """The site and the telescope at which a frame was taken. Only what two frames both state can tell them apart."""

    site: dict[str, str]
    telescope: dict[str, str]
    position: list[float] | None
    """The latitude and the size of the longitude, whose sign programs disagree on."""

    def is_elsewhere(self, other: Station) -> bool:
        """Return whether the other frame is from another site. Coordinates decide before names, which change."""
        if self.position and other.position:
            return max(abs(a - b) for a, b in zip(self.position, other.position, strict=True)) > SAME_SITE_DEG
        return _differ(self.site, other.site)

    def names_another_site(self, other: Station) -> bool:
        """Return whether the other frame is elsewhere by its site's name too. Coordinates alone may be defaults."""
        return self.is_elsewhere(other) and _differ(self.site, other.site)

    def is_other_telescope(self, other: Station) -> bool:
        """Return whether the other frame is from another telescope, or names its site in another way."""
        return _differ(self.telescope, other.telescope) or _differ(self.site, other.site)

    def as_text(self) -> str:
        """Return the station as JSON, with sorted keys."""
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_text(cls, text: str) -> Station:
        """Build a station from the JSON that `as_text` returns."""
        return cls(**json.loads(text))


def station_in(cards: Cards, names_the_spectrograph: bool) -> Station | None:
    """Return the site and the telescope that a header gives, or None if it gives neither.

    If a shipped profile `names_the_spectrograph`, any telescope may feed it, so the telescope is left out.
    """
    sites = sites_in(cards, {})
    position = [round(sites[0].latitude_deg, 1), round(abs(sites[0].longitude_deg), 1)] if sites else None
    site, telescope = _stated(cards, SITE_NAMES), {} if names_the_spectrograph else _stated(cards, TELESCOPE_NAMES)
    return Station(site, telescope, position) if site or telescope or position else None


def plain_name(value: object) -> str:
    """Return a name without its case and punctuation; "" for a placeholder."""
    text = re.sub(r"[\W_]", "", str(value)).casefold()
    return "" if _PLACEHOLDER.fullmatch(text) else text


def _stated(cards: Cards, names: tuple[str, ...]) -> dict[str, str]:
    return {name: text for name in names if (text := plain_name(_COMMON_WORDS.sub("", str(cards.get(name, "")))))}


def _differ(own: dict[str, str], other: dict[str, str]) -> bool:
    return any(own[name] != other[name] for name in own.keys() & other.keys())
