"""Guess, by their names and comments, which cards say how the spectrograph was set. It is only a first guess."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePath

from ..frame import Cards
from .metadata import UNKNOWN, classify_light, number
from .station import SITE_NAMES, TELESCOPE_NAMES, plain_name

Value = str | float

FIBRE, OPTICS, SITE, VAGUE = "fibre", "optics", "site", "vague"
# Words that must fit a whole name (the last words of a HIERARCH one), or stand in a comment.
_NAMES = {
    FIBRE: r"(.* )?(SCI|OBJ)?_?(FIB(ER|RE)?|TRACE|SLICE|ORDERLET|ORDLET|CHIP|ARM|CHANNEL)[-_ ]?(ID|NO|NUM|NAME?)?",
    OPTICS: r".*((?<![A-Z])(ECH(?!O)|GRAT|GRT|GRIS|XD(IS|AN|TI)|CROSSD|PRISM)|GRATING|ECHELLE|DISPERSER|DISPNAME).*"
    r"|.*(CE?NT?R?_?(WAV|WL|LAM)|WAVE?_?CE?N|LAM(BDA)?_?CE?N|WLEN|WAVELEN).*|C_?WL|CWAVE?|LAMBDAC|G_?(ANGLE?|TILT)|SETTING"
    r"|(ESO DET (WIN1 )?)?BIN[XY]|CCDBIN[12]",
    SITE: "|".join(SITE_NAMES),
    VAGUE: r".*(ANGL|TILT|ANG$).*|SETUP|CONFIG",
}
_COMMENTS = {
    FIBRE: r"(extracted |spectrograph |which )?(fib(er|re)|trace|slice|orderlet)( (id|name|number|label|extracted))?",
    OPTICS: r".*\b(grating|[eé]chelle (angle|tilt|position|setting)|cross[- ]?dispers\w*|disperser|prism|grism"
    r"|cent(ral|er|re) wave\w*)\b.*",
}
# What changes from one exposure to the next, or between any arc and any star, and moves no line.
_NEVER = re.compile(
    r"TEMP|TMP|PRES|HUMI|DATE|TIME|JD|^UT|LST|^ST$|^HA$|^RA$|^DEC$|AIRM|EXPO|OBJ(ECT|NAME)|OBSERVER|OBSTYPE|IMAGETYP|LAMP|FILE"
    r"|FRAME|CHECKSUM|DATASUM|PROG|PROP|(^| )TEL|DOME|^(?!.*(GRAT|ECH)).*ROT|PARAL?L?ANG|^POS_?ANG|^PA$|ADC"
    r"|GUID|MOON|SUN|WIND|TIP"
    r"|MIRR|HWP|POL|SLIT_?(ANG|PA)|^CAL|\b(DRS|QC|PRO)\b|VERS|ERR|RMS|VOLT|STAT|^WAT|^CRVAL|^CDELT|^CD\d|^WSTART|^WEND|^APNUM"
)
_NEVER_IN_COMMENT = re.compile(
    r"temperature|pressure|humidity|voltage|status|error|telescope|guid|lamp|file|efficiency"
)
# Two cards that no header has, made from what some pipelines put at the end of a product's kind or a file's name.
PRODUCT_FIBRE, NAME_ENDING = "FIBRE", "FILE ENDING"


# An instrument writes the same few hundred names and comments into every frame.
@lru_cache(20_000)
def _is_never(name: str) -> bool:
    """Return whether a card's name rules it out as a setting."""
    # One spectrograph may be fed by several telescopes, so only the solutions can show that this card is a setting.
    return name not in TELESCOPE_NAMES and bool(_NEVER.search(name))


@lru_cache(20_000)
def kind_by_name(name: str) -> str | None:
    """Return the kind of setting that a card's name suggests ("fibre", "optics", "site" or "vague"), or None."""
    if _is_never(name):
        return None
    return next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, name)), None)


def likely_settings(cards: Cards, comments: dict[str, str]) -> tuple[str, ...]:
    """Return "kind:name" for each card whose comment shows a kind of setting that its name does not.

    The kind is "none" if the name suggests a setting and the comment tells against that.
    """
    return tuple(f"{kind}:{name}" for name in cards if (kind := _kind_by_comment(name, comments.get(name, ""))))


@lru_cache(20_000)
def _kind_by_comment(name: str, comment: str) -> str | None:
    comment, by_name = re.sub(r"\[.*?\]", "", comment).strip().lower(), kind_by_name(name)
    if by_name == SITE or name in TELESCOPE_NAMES:
        return None
    if _NEVER_IN_COMMENT.search(comment):
        return by_name and "none"
    if by_name not in (None, VAGUE) or _is_never(name):
        return None
    return next((kind for kind, pattern in _COMMENTS.items() if re.fullmatch(pattern, comment)), None)


class SettingCards:
    """The cards of one frame that could be a setting, with the `kinds` of those that look like one."""

    def __init__(self, cards: Cards, path: str | PurePath, by_comment: tuple[str, ...] | list[str] | None) -> None:
        self.values = {name: _value(value) for name, value in cards.items() if not _is_never(name)}
        if fibre := re.search(r"_([A-C])$", str(cards.get("ESO PRO CATG", ""))):
            self.values.setdefault(PRODUCT_FIBRE, fibre[1])
        if ending := re.fullmatch(r"[^.].*[_-]([A-Za-z])(\.[a-zA-Z]+)+", PurePath(path).name):
            self.values[NAME_ENDING] = ending[1].upper()
        told = {name: kind for kind, _, name in (each.partition(":") for each in by_comment or ())}
        kinds = {name: told.get(name) or kind_by_name(name) for name in self.values}
        self.kinds = {name: kind for name, kind in kinds.items() if kind and _fits(kind, self.values[name])}


def _value(value: object) -> Value:
    """Normalise a card's value, so that 580 and "580.0" are one value, and so are "a" and "A"."""
    amount = None if isinstance(value, bool) else number(value)
    return " ".join(str(value).upper().split()) if amount is None else amount


def _fits(kind: str, value: Value) -> bool:
    """Return whether a value is plausible for a setting of this kind.

    A card named for the fibre may say what lit it, or where it stood, and not which one it is.
    """
    if kind == SITE:
        return bool(plain_name(value))
    if kind != FIBRE:
        return kind != "none"
    if isinstance(value, float):
        return value.is_integer()
    return value in ("SKY", "SCI", "SCIENCE", "OBJECT") or (classify_light(value) == UNKNOWN and not _is_switch(value))


def _is_switch(value: str) -> bool:
    return value in ("ON", "OFF", "IN", "OUT", "TRUE", "FALSE", "OPEN", "CLOSED")


def jitter(value: float) -> float:
    """Return how far an encoder's reading may wander at one setting.

    That is 0.003 to 0.01 for an angle, and 1 part in 2000 for larger values.
    """
    return max(0.003, min(0.01, 0.005 * abs(value)), 5e-4 * abs(value))


def differ(first: Value, second: Value) -> bool:
    """Return whether two values of a card are different settings. Numbers must differ by more than their jitter."""
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) > jitter(max(abs(first), abs(second)))
    return first != second


def varies_harmlessly(value: Value, arcs_value: Value, others: Sequence[Value]) -> bool:
    """Return whether a card's value differs from an arc's by about as much as the `others` do, or less.

    The `others` are the values of arcs whose solutions agree with that arc's.
    """
    if isinstance(value, float) and isinstance(arcs_value, float):
        spread = max((abs(each - arcs_value) for each in others if isinstance(each, float)), default=0)
        return abs(value - arcs_value) <= 4 * spread
    return value in others or len({arcs_value, *others}) > 2


def shown(value: Value) -> str:
    """Return a card's value as text, with a number to at most 10 significant digits."""
    return f"{value:.10g}" if isinstance(value, float) else value
