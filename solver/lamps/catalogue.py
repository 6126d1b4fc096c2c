"""The built-in lamps, by name."""

import re
from functools import cache

import numpy as np

from .linelist import BUILT_IN, LineList, from_data

THAR, OH = "ThAr", "OH"
# What a discharge lamp may hold, alone or mixed.
ELEMENTS = ("He", "Ne", "Ar", "Kr", "Xe", "Hg", "Cu")
MIXED = "".join(ELEMENTS)
# The order in which a frame is tried. The mixture finds most discharge lamps; the commonest pure ones come after it.
TRIED = (THAR, OH, MIXED, "Ar", "Ne")


def lamp_name(text: str) -> str:
    """From any spelling, such as "thar", "Hg+Ne" or "CuAr"."""
    plain = re.sub(r"[\s,+/_-]", "", text).lower()
    if named := {"thar": THAR, "oh": OH, "sky": OH, "ohsky": OH}.get(plain):
        return named
    parts = re.findall("..?", plain)
    if not parts or not set(parts) <= {each.lower() for each in ELEMENTS}:
        raise ValueError(f"no built-in lamp {text!r}; there are {THAR}, {OH}, and any mix of {', '.join(ELEMENTS)}")
    return "".join(each for each in ELEMENTS if each.lower() in parts)


@cache
def built_in(lamp: str) -> LineList:
    lamp = lamp_name(lamp)
    if lamp in (THAR, OH):
        return LineList.thar() if lamp == THAR else from_data(OH, "oh")
    if lamp == MIXED:
        return from_data(MIXED, "gases")
    every = built_in(MIXED)
    return every.where(np.isin(every.species.astype("U2"), re.findall("..", lamp)), BUILT_IN + lamp)


def source_of(lines: LineList) -> str:
    """The lamp's name if the list is built in, else the list's."""
    return lines.name.removeprefix(BUILT_IN)


def is_discharge(lines: LineList) -> bool:
    return lines.name.startswith(BUILT_IN) and source_of(lines) not in (THAR, OH)
