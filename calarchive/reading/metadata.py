"""What a header says of the light, the lamp and the conditions."""

import math
import re

from .frame import ARC, UNKNOWN, Cards

HPA_PER_UNIT = {"hpa": 1.0, "mbar": 1.0, "pa": 0.01, "kpa": 10.0, "psi": 68.94757, "torr": 1.333224, "mmhg": 1.333224}
# Cards that may name the very lamp, the most specific first; and what they hold when they name none.
LAMP_CARDS = re.compile(
    r"(CAL_?|ARC_?|COMP|THAR)?LAMP[-_]?(ID|SN|SER|NO|NUM)|(CAL|ARC|COMP)?_?LAMP(NAME|NAM|_NAM|POS)?"
)
_NO_LAMP = re.compile(r"on|off|in|out|none|true|false|yes|no|unknown|n/?a|home", re.IGNORECASE)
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


def number(value: object) -> float | None:
    try:
        found = float(str(value))
    except ValueError:
        return None
    return found if math.isfinite(found) else None


def classify_light(text: str, rules: dict[str, str] | None = None) -> str:
    """`rules`, from a profile, take the text as it is and come first."""
    for light, pattern in (rules or {}).items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return light
    words = text.lower().replace("_", " ")
    known = (*LIGHTS.items(), *VAGUE_LIGHTS.items())
    return next((light for light, pattern in known if re.search(pattern, words)), UNKNOWN)


def lamp_named(cards: Cards) -> str | None:
    """Two lamps of one kind differ by up to tens of m/s, so the archive must know when one replaced the other."""
    names = sorted((name for name in cards if LAMP_CARDS.fullmatch(name)), key=lambda name: (len(name), name))
    said = [str(cards[name]) for name in names if not _NO_LAMP.fullmatch(str(cards[name]))]
    # Where no card is for the lamp alone, one for the light may tell two lamps apart.
    lights = (str(cards.get(name, "")) for name in ("ESO DPR TYPE", "TNG DPR TYPE", "SCI-OBJ", "CAL-OBJ"))
    said = said or [found[0] for text in lights if (found := re.search(r"(?i)th_?ar_?\w+|th_(daily|gold)", text))][:1]
    return " ".join(dict.fromkeys(said)) or None
