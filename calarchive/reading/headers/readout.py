"""Read from a header how the detector was read out, and what has been subtracted since."""

import re
from typing import Any

from ..frame import Cards
from .metadata import number

# A dark or a bias serves only a frame that has the same values in whichever of these both have.
READOUT = re.compile(
    r"E?GAIN(RAW)?|CCDGAIN|ISOSPEED|OFFSET|BLKLEVEL|[XY]ORGSUBF|CCDSEC|READOUTM|READMODE|RDMODE|READRATE|ROWORDER|FLIPSTAT"
    r"|ESO DET (READ (SPEED|MODE|CLOCK)|WIN1 STR[XY])"
)
# A measured gain is not the same to the last digit.
SAME_GAIN = 0.03
TURNED = ("ROWORDER", "FLIPSTAT")
SUBTRACTED = {"bias": ("ZEROCOR", "BIASCOR", "SUBBIAS", "BIASSUB"), "dark": ("DARKCOR", "SUBDARK", "DARKSUB")}
_NOT_DONE = re.compile(r"|n|no|none|not\b.*|n/a|f|false|0|off|omit\w*|perform|skip\w*", re.IGNORECASE)


def readout(cards: Cards) -> dict[str, Any]:
    """Return the header's readout cards, such as the gain and the mode, with two more entries.

    `subtracted` lists which of "bias" and "dark" have been subtracted. `master` is True for a combined frame.
    """
    kind, done = str(cards.get("IMAGETYP", "")).lower(), str(cards.get("CALSTAT", "")).upper()
    done = done if re.fullmatch("[BDFM ]+", done) else ""
    subtracted = [
        name
        for name, flags in SUBTRACTED.items()
        if name[0].upper() in done or any(not _NOT_DONE.fullmatch(str(cards.get(each, "")).strip()) for each in flags)
    ]
    is_master = (
        "master" in kind or "M" in done or any((number(cards.get(n)) or 0) > 1 for n in ("NCOMBINE", "STACKCNT"))
    )
    own = {name: value for name, value in cards.items() if READOUT.fullmatch(name)}
    return own | {"subtracted": subtracted, "master": is_master}


def unlike_readout(own: dict[str, Any], other: dict[str, Any]) -> str | None:
    """Describe the first readout card in which two results of `readout` differ, or return None if none does."""
    for name in sorted(filter(READOUT.fullmatch, own.keys() & other.keys())):
        first, second = number(own[name]), number(other[name])
        if first is None or second is None:
            same = str(own[name]).strip().lower() == str(other[name]).strip().lower()
        else:
            same = abs(first - second) <= SAME_GAIN * abs(first) * ("GAIN" in name and not first.is_integer())
        if not same:
            return f"{name} is {own[name]}, and the frame's {other[name]}"
    return None


def unlike_orientation(cards: Cards, arc_cards: Cards) -> list[str]:
    """Return the names of the cards which show that a frame is flipped relative to its arc.

    MaxIm DL leaves FLIPSTAT blank unless it flipped the frame.
    """
    said = [
        {"FLIPSTAT": "none"} | {n: str(each[n]).strip().lower() or "none" for n in TURNED if n in each}
        for each in (cards, arc_cards)
    ]
    return [name for name in TURNED if name in said[0] and name in said[1] and said[0][name] != said[1][name]]
