"""What a header says of the time, the light and the conditions."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from ..times import from_julian, parse_clock, parse_date
from .frame import ARC, UNKNOWN, Cards

HPA_PER_UNIT = {"hpa": 1.0, "mbar": 1.0, "pa": 0.01, "kpa": 10.0, "psi": 68.94757, "torr": 1.333224, "mmhg": 1.333224}
# Cards that say what lit a frame, and the words that they use. The first pattern to fit decides.
LIGHT_CARDS = ("IMAGETYP", "OBSTYPE", "IMTYPE", "E_IMTYPE", "EXPTYPE", "ESO DPR TYPE", "OBJECT", "OBJNAME")
LIGHTS = {
    "etalon": r"\b(etalon\w*|fp|fabry\w*)\b",
    "comb": r"\b(lfc\w*|comb)\b",
    "another lamp": r"\b(une|uar|thne|cuar|fear|henear|u (daily|gold))",
    ARC: r"\b(th[ -]?ar\d?|th (daily|gold))\b",
    "flat": r"\b(\w*flat\w*|tun(gsten)?|quartz|halogen|brdband\w*)\b",
    "bias": r"\b(bias|zero)\b",
}
# These words are weaker evidence, and count only where none of the above fit. "OBJECT" is many cameras' default.
VAGUE_LIGHTS = {
    ARC: r"\b(arcs?(lamp)?|comp(arison)?|wave(length|cal)?|lamp)\b",
    "science": r"\b(object|science|sci|star|target|sky|std)\b",
    "dark": r"\b(dark|none)\b",
}


@dataclass(frozen=True)
class TimeCards:
    """Where to look, in order. `DATE` is never among them: it is when the file was written."""

    middle: tuple[str, ...] = ("DATE-AVG", "DATE-MID", "MJD-AVG", "MJD-MID")
    start: tuple[str, ...] = (
        *("DATE-OBS", "DATE-BEG", "MJD-OBS", "DATE_OBS", "DATEOBS", "UTSHUT"),
        *("MJD_OBS", "MJD-BEG", "MJD", "JD-OBS", "JD", "OBSJD"),
    )
    clock: tuple[str, ...] = ("TIME-OBS", "UTSTART", "UT-START", "UTC-OBS", "UTOPEN", "UT", "UTC", "UTIME")
    exposure: tuple[str, ...] = ("EXPTIME", "EXPOSURE", "ELAPTIME", "E_EXPTIME", "ITIME")
    fraction: tuple[str, ...] = ()
    """Where in the exposure its flux-weighted middle lies, from 0 to 1."""


@dataclass(frozen=True)
class Timing:
    middle: datetime | None
    exposure_s: float | None
    notes: tuple[str, ...] = ()


def number(value: object) -> float | None:
    try:
        found = float(str(value))
    except ValueError:
        return None
    return found if math.isfinite(found) else None


def _first_number(cards: Cards, names: tuple[str, ...], low: float, high: float) -> float | None:
    values = (number(cards.get(name)) for name in names)
    return next((value for value in values if value is not None and low <= value <= high), None)


def read_timing(cards: Cards, where: TimeCards) -> Timing:
    exposure = _first_number(cards, where.exposure, 0, 1e6)
    for name in where.middle:
        if time := _time_in(cards, name, ()):
            return Timing(time, exposure)
    starts = {name: time for name in where.start if (time := _time_in(cards, name, where.clock))}
    if not starts:
        return Timing(None, exposure)
    name, start = next(iter(starts.items()))
    notes = [] if exposure is not None else [f"no exposure time, so {name} stands for mid-exposure"]
    # Cards differ by the exposure when one is its start and another its middle, and by minutes if heliocentric.
    slack = timedelta(seconds=(exposure or 0) + 600)
    notes += [f"{other} disagrees with {name}, which was used" for other, t in starts.items() if abs(t - start) > slack]
    fraction = _first_number(cards, where.fraction, 0.05, 0.95) or 0.5
    return Timing(start + timedelta(seconds=fraction * (exposure or 0)), exposure, tuple(notes))


def _time_in(cards: Cards, name: str, clocks: tuple[str, ...]) -> datetime | None:
    day = number(cards.get(name))
    if day is not None:
        # A whole MJD, or a JD ending in .5, is a date with no time.
        return from_julian(day) if day % 0.5 else None
    parsed = parse_date(str(cards.get(name, "")))
    if parsed is None:
        return None
    for clock in (parsed[1], *(_clock(cards.get(card)) for card in clocks)):
        if clock is not None:
            return parsed[0] + clock
    return None


def _clock(value: object) -> timedelta | None:
    amount = number(value)
    if amount is None:
        return parse_clock(str(value))
    # Decimal hours, or ESO's seconds since midnight.
    return timedelta(hours=amount) if 0 <= amount < 24 else timedelta(seconds=amount) if 0 < amount < 86400 else None


def classify_light(text: str, rules: dict[str, str] | None = None) -> str:
    """`rules`, from a profile, take the text as it is and come first."""
    for light, pattern in (rules or {}).items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return light
    words = text.lower().replace("_", " ")
    known = (*LIGHTS.items(), *VAGUE_LIGHTS.items())
    return next((light for light, pattern in known if re.search(pattern, words)), UNKNOWN)
