"""Guess which built-in lamp a header names. That only decides which is tried first, so a wrong guess costs time."""

import re

from ..frame import Cards
from .metadata import LIGHT_CARDS

# Other cards that say what lit a fibre.
FIBRE_CARDS = ("TNG DPR TYPE", "SCI-OBJ", "CAL-OBJ", "DPRTYPE", "OBJECTS")
_GAS = "he|ne|ar|kr|xe"
# The first pattern to fit decides. One with no name of its own spells it.
KINDS = (
    (r"th ?(ar|daily|gold)\w*|thorium|hctwo", "ThAr"),
    (r"u (daily|gold)|uranium|hcone", "UNe"),
    (r"sky ?(cal|arc)\w*|oh", "OH"),
    (r"neon", "Ne"),
    (rf"(?!(near|hear)\b)(u|fe|cu|hg|{_GAS})( ?(cu|hg|{_GAS}))+", None),
)


def kind_of_lamp(cards: Cards, lamp: str | None) -> str | None:
    """Return the kind of lamp that a header names, such as "ThAr", or None.

    `lamp` is what the header's cards for the lamp itself say.
    """
    said = [lamp or "", *(str(cards.get(name, "")) for name in (*FIBRE_CARDS, *LIGHT_CARDS))]
    words = " | ".join(re.sub(r"[^a-z]+", " ", each.lower()) for each in said)
    for pattern, name in KINDS:
        if found := re.search(rf"\b(?:{pattern})\b", words):
            return name or found[0].replace(" ", "")
    return None
