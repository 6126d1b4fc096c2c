"""The built-in lamps, by name."""

import re
from functools import cache

import numpy as np

from .linelist import BUILT_IN, LineList, from_data

THAR, OH = "ThAr", "OH"
# What a discharge lamp may hold, alone or mixed; and the cathodes that have too many lines to be in every mixture.
MIXABLE, CATHODES = ("He", "Ne", "Ar", "Kr", "Xe", "Hg", "Cu"), {"U": "uranium", "Fe": "iron"}
ELEMENTS, MIXED = (*CATHODES, *MIXABLE), "".join(MIXABLE)
# The order in which a frame is tried. The mixture finds most discharge lamps; the commonest others come after it.
TRIED = (THAR, OH, MIXED, "NeAr", "UNe", "FeAr", "Ne")
# The two parts of the ThAr list, in Å. They share more than the few rows of a start can hold.
FAR_START, NEAR_END = 15000, 18000
_ELEMENT = "|".join(ELEMENTS)


def lamp_name(text: str) -> str:
    """Return the standard name of a built-in lamp from any spelling, such as "thar", "Hg+Ne", "CuAr" or "U-Ne".

    Raise ValueError if there is no such lamp.
    """
    plain = re.sub(r"[\s,+/_-]", "", text).lower()
    if named := {"thar": THAR, "oh": OH, "sky": OH, "ohsky": OH}.get(plain):
        return named
    if not re.fullmatch(f"({_ELEMENT})+", plain, re.I):
        raise ValueError(f"no built-in lamp {text!r}; there are {THAR}, {OH}, and any mix of {', '.join(ELEMENTS)}")
    parts = re.findall(_ELEMENT, plain, re.I)
    return "".join(each for each in ELEMENTS if each.lower() in parts)


def elements_of(lamp: str) -> list[str]:
    """Return the symbols of the `ELEMENTS` in a lamp's standard name, such as ["Ne", "Ar"] for "NeAr"."""
    return re.findall(_ELEMENT, lamp)


@cache
def built_in(lamp: str) -> LineList:
    """Return the built-in line list of a lamp, in any spelling. Raise ValueError if there is no such lamp."""
    lamp = lamp_name(lamp)
    if lamp in (THAR, OH):
        return LineList.thar() if lamp == THAR else from_data(OH, "oh")
    tables = [table for element, table in CATHODES.items() if element in elements_of(lamp)]
    every = from_data(lamp, "gases", *tables)
    return every.where(np.isin(every.species.astype("U2"), elements_of(lamp)), BUILT_IN + lamp)


def for_starting(lines: LineList) -> tuple[LineList, LineList | None]:
    """Return the part of a line list that the search tries first, and the part that it tries last, or None.

    Only the built-in ThAr list is split. Its second part is the far infrared, which few arcs need.
    """
    return _thar_in_two() if lines.name == BUILT_IN + THAR and lines is LineList.thar() else (lines, None)


def up_to(lines: LineList, reddest: float) -> LineList:
    """Return the line list without its far infrared, if a frame that ends at `reddest` Å cannot use that.

    Only the built-in ThAr list is cut. The lines keep their indices.
    """
    return for_starting(lines)[0] if reddest < FAR_START else lines


@cache
def _thar_in_two() -> tuple[LineList, LineList]:
    """Return the ThAr list's lines below `NEAR_END`, and its lines above `FAR_START`."""
    lines = LineList.thar()
    return lines.where(lines.wavelength < NEAR_END, lines.name), lines.where(lines.wavelength > FAR_START, lines.name)


def in_order(first: str | None) -> tuple[str, ...]:
    """Return the names of the lamps to try, in order. They begin with `first`, if a header names a lamp."""
    return TRIED if first is None else tuple(dict.fromkeys((lamp_name(first), *TRIED)))


def source_of(lines: LineList) -> str:
    """Return the lamp's name for a built-in line list, and the list's own name for any other."""
    return lines.name.removeprefix(BUILT_IN)


def is_discharge(lines: LineList) -> bool:
    """Return whether a line list is the built-in one of a discharge lamp, and not of a hollow cathode or the sky."""
    return lines.name.startswith(BUILT_IN) and source_of(lines) != OH and not has_metal(lines)


def has_metal(lines: LineList) -> bool:
    """Return whether a line list is that of a hollow-cathode lamp.

    A built-in list is known by its name, however few of its lines are the metal's.
    """
    return lines.name == BUILT_IN + THAR or bool(cathode_of(lines)) or lines.gas_only() is not None


def cathode_of(lines: LineList) -> str:
    """Return the symbol of a built-in list's cathode if it is one of `CATHODES`, and otherwise ""."""
    return next((each for each in CATHODES if lines.name.startswith(BUILT_IN + each)), "")
