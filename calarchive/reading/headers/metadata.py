"""Read the light source, the lamp, the temperature and the pressure from a header."""

import math
import re

from ..frame import ARC, UNKNOWN, Cards

HPA_PER_UNIT = {"hpa": 1.0, "mbar": 1.0, "pa": 0.01, "kpa": 10.0, "psi": 68.94757, "torr": 1.333224, "mmhg": 1.333224}
# Cards that may name the very lamp, the most specific first; and what they hold when they name none.
LAMP_CARDS = re.compile(
    r"(CAL_?|ARC_?|COMP|THAR)?LAMP[-_]?(ID|SN|SER|NO|NUM)|(CAL|ARC|COMP)?_?LAMP(NAME|NAM|_NAM|POS)?"
)
_NO_LAMP = re.compile(r"on|off|in|out|none|true|false|yes|no|unknown|n/?a|home", re.IGNORECASE)
_LAMP_IN_LIGHT = re.compile(r"th_?ar_?\w+|(th|\bu)_(daily|gold)|\bune\w?\b", re.IGNORECASE)
# The spectrograph's own before the air's. The chip is cooled, so its temperature says nothing of the optics.
TEMPERATURE_CARDS = ("SPECTEMP", "BENCHTEM", "INSTTEMP", "AMBTEMP", "AOCAMBT", "AIRTEMP")
PRESSURE_CARDS = ("PRESSURE", "AOCBAROM", "AIRPRESS")
_OTHER_UNIT = re.compile(r"(?i)fahr|\bdeg\w*\s*F\b|[\[(]F[\])]|hg\b|torr")
CHIP_TEMPERATURE_CARDS = ("CCD-TEMP", "CCDTEMP", "CCD_TEMP", "TEMPCCD", "DETTEMP")
# A comb's repetition rate and offset, the surest pair first. KPF also has cards of the comb before it is filtered.
COMB_CARDS = (
    ("LFCFRREF", "LFCCEOFR"),
    (r"ESO INS\d? LAMP\d FREQ", r"ESO INS\d? LAMP\d FREQOFFS"),
    (r".*(LFC|COMB)\d?[ _-]?(F_?R(EP)?|REP\w*)", r".*(LFC|COMB)\d?[ _-]?(F_?0|F?CEO|OFF(SET)?|ANCHOR)"),
)
# Cards that say what lit a frame, and the words that they use. The first pattern to fit decides.
TYPE_CARDS, NAME_CARDS = ("IMAGETYP", "OBSTYPE", "IMTYPE", "E_IMTYPE", "EXPTYPE", "ESO DPR TYPE"), ("OBJECT", "OBJNAME")
LIGHT_CARDS = (*TYPE_CARDS, *NAME_CARDS)
LIGHTS = {
    "etalon": r"\b(etalon\w*|fp|fabry\w*)\b",
    "comb": r"\b(lfc\w*|comb)\b",
    ARC: r"\b(th[ -]?(ar|ne)\d?|th (daily|gold)|sky ?(cal|arc)\w*|neon|argon|krypton|xenon)\b"
    r"|\b(u[ -]?(ne|ar)[a-z\d]?|u (daily|gold)|uranium)\b"
    r"|\b(?!near\b|hear\b)(cu|fe|he|hg|ne|ar|kr|xe){2,}\b",
    "flat": r"\b(\w*flat\w*|tun(gsten)?|quartz|halogen|brdband\w*)\b",
    "bias": r"\b(bias|zero)\b",
}
# These words are weaker evidence, and count only where none of the above fit. "OBJECT" is many cameras' default.
VAGUE_LIGHTS = {
    ARC: r"\b(arcs?(lamp)?|comp(arison)?|wave(length|cal)?|lamp)\b",
    "science": r"\b(object|science|sci|star|target|sky|std)\b",
    "dark": r"\b(dark|none)\b",
}
# After another kind of frame, "comb" is short for "combined".
_COMBINED = re.compile(r"(flat|bias|zero|dark|arc|thar)s?[ -]comb\b")


def number(value: object) -> float | None:
    """Return a value as a finite float, or None if it is not one."""
    try:
        found = float(str(value))
    except ValueError:
        return None
    return found if math.isfinite(found) else None


def chip_temperature_c(cards: Cards) -> float | None:
    """Return the detector's temperature in °C from the usual cards, or None."""
    readings = (cards.get(name) for name in CHIP_TEMPERATURE_CARDS)
    return next((float(each) for each in readings if isinstance(each, float | int)), None)


def conditions(cards: Cards, comments: dict[str, str]) -> tuple[float | None, float | None]:
    """Return the spectrograph's or the air's temperature in °C, and the pressure in hPa, from the usual cards.

    Each is None if no card gives a plausible value. A card in another unit is passed over.
    """

    def first(names: tuple[str, ...], low: float, high: float) -> float | None:
        readings = (number(cards.get(name)) for name in names if not _OTHER_UNIT.search(comments.get(name, "")))
        return next((each for each in readings if each is not None and low < each < high), None)

    return first(TEMPERATURE_CARDS, -60, 50), first(PRESSURE_CARDS, 500, 1100)


def classify_light(text: str, rules: dict[str, str] | None = None) -> str:
    """Return the kind of light that a header's text names, such as "arc", "flat" or "science"; else "unknown".

    `rules`, from a profile, map kinds to patterns. They are tried first, on the whole text as it is.
    """
    for light, pattern in (rules or {}).items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return light
    words = _COMBINED.sub(r"\1", text.lower().replace("_", " "))
    known = (*LIGHTS.items(), *VAGUE_LIGHTS.items())
    return next((light for light, pattern in known if re.search(pattern, words)), UNKNOWN)


def stated_light(cards: Cards) -> tuple[str, bool]:
    """Return the kind of light that a header states, and whether only the object's name says so.

    That matters because a star may be called "FP Boo". A specific image type outranks the name, which is often left
    over from the frame before.
    """
    types, names = (
        " ; ".join(str(cards[each]) for each in group if each in cards) for group in (TYPE_CARDS, NAME_CARDS)
    )
    by_type, by_both = classify_light(types), classify_light(f"{types} ; {names}")
    if by_type in ("flat", "bias", "etalon", "comb") or (by_type == "dark" and "dark" in types.lower()):
        return by_type, False
    return by_both, by_type in (UNKNOWN, "science") and by_both not in (UNKNOWN, "science")


def target_named(cards: Cards) -> str | None:
    """Return the object's name, or None if there is none or the header calls the frame a calibration."""
    name = next((str(cards[each]).strip() for each in NAME_CARDS if each in cards), "")
    light, by_name = stated_light(cards)
    is_a_name = any(classify_light(word) in (UNKNOWN, "science") for word in re.findall(r"[a-z]{2,}", name.lower()))
    is_a_target = light in (UNKNOWN, "science") or (by_name and is_a_name and light in ("etalon", ARC))
    return name if name and is_a_target else None


def comb_in(cards: Cards) -> tuple[float, float] | None:
    """Return a comb's repetition rate and offset in GHz, or None if the header lacks either.

    The cards may be in any of Hz, MHz, GHz and THz. The offset may be given as the frequency of any line.
    """
    for patterns in COMB_CARDS:
        rates, offsets = (
            [value for name in filter(re.compile(each).fullmatch, cards) if (value := number(cards[name])) is not None]
            for each in patterns
        )
        if (rate := next(filter(None, rates), None)) and offsets:
            offset, per_ghz = next(filter(None, offsets), 0.0), 1e9 if rate > 1e8 else 1e3 if rate > 1e3 else 1.0
            is_terahertz = 100 < offset < 1000 and per_ghz != 1e3
            return rate / per_ghz, offset * 1e3 if is_terahertz else offset / per_ghz
    return None


def lamp_named(cards: Cards) -> str | None:
    """Return the header's name or serial number for the individual lamp, or None.

    Two lamps of one kind differ by up to tens of m/s, so the archive must know when one replaced the other.
    """
    names = sorted((name for name in cards if LAMP_CARDS.fullmatch(name)), key=lambda name: (len(name), name))
    said = [str(cards[name]) for name in names if not _NO_LAMP.fullmatch(str(cards[name]))]
    # Where no card is for the lamp alone, one for the light may tell two lamps apart.
    lights = (str(cards.get(name, "")) for name in ("ESO DPR TYPE", "TNG DPR TYPE", "SCI-OBJ", "CAL-OBJ"))
    said = said or [found[0] for text in lights if (found := _LAMP_IN_LIGHT.search(text))][:1]
    return " ".join(dict.fromkeys(said)) or None
