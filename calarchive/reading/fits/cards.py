"""Parse a header's cards into plain values. The usual ones are read here, several times faster than by astropy."""

import math
import re
from collections.abc import Iterable, Iterator

from astropy.io import fits

Value = str | float | int | bool
Card = tuple[str, Value, str]
"""The name in upper case and without HIERARCH; the value, which is "" if there is none; and the comment."""

_STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|TFIELDS|T(TYPE|FORM|UNIT|DIM)\d+|COMMENT|HISTORY|END|CONTINUE|"
)
# A card that keeps every rule. A string has no quote within it, and is none of those that `_value` mends, nor one
# with ": ", which astropy may take for a record.
_USUAL = re.compile(
    r"(?:HIERARCH (?P<long>[A-Z0-9_-]+(?: [A-Z0-9_-]+)*) *=|(?=.{8}= )(?!WAT|HIERARCH)(?P<short>[A-Z0-9_-]+) *= ) *"
    r"(?:'(?P<text>(?:(?!: )[ -&(-~])*)'|(?P<whole>[+-]?\d+)|(?P<real>[+-]?\d*\.?\d+(?:E[+-]?\d\d?)?|[+-]?\d+\.)"
    r"|(?P<truth>[TF])) *(?:/(?P<comment>[ -~]*))?",
    re.ASCII,
)


def cards_in(header: bytes) -> Iterator[Card]:
    """Yield (name, value, comment) for each card in a header's bytes, less comments and the data's layout."""
    text = header.decode("ascii", "replace").replace("\ufffd", "?")
    images: list[str] = []
    for image in (text[start : start + 80] for start in range(0, len(text), 80)):
        if image.startswith("END") and not re.match(r"[A-Z0-9_-]", image[3:]):
            break
        images.append(images.pop() + image if images and image.startswith("CONTINUE") else image)
    for image in images:
        if image[:8].rstrip() in ("COMMENT", "HISTORY", ""):
            continue
        if len(image) > 80 or not (found := _USUAL.fullmatch(image)):
            yield from cards_by_astropy([fits.Card.fromstring(image)])
        elif not _STRUCTURAL.fullmatch(name := found["long"] or found["short"]):
            yield name, _usual_value(found), (found["comment"] or "").strip()


def _usual_value(found: re.Match[str]) -> Value:
    if found["text"] is not None:
        return found["text"].strip()
    return int(found["whole"]) if found["whole"] else float(found["real"]) if found["real"] else found["truth"] == "T"


def cards_by_astropy(cards: Iterable[fits.Card]) -> Iterator[Card]:
    """Yield (name, value, comment) for each of astropy's cards, less comments and the data's layout."""
    for card in cards:
        if not _STRUCTURAL.fullmatch(name := " ".join(_text(card.keyword).upper().split())):
            yield name, (value := _value(card)), "" if value == "" else str(card.comment)


def _text(value: object) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", str(value))


def _value(card: fits.Card) -> str | float | int | bool:
    try:
        value = card.value
    except fits.VerifyError:
        card.verify("silentfix+ignore")
        value = card.value
    if isinstance(value, bool | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if not isinstance(value, str):
        return ""
    if card.keyword.startswith("WAT"):  # pieces of one long string, whose blanks count
        return _text(value)
    # A card whose "=" is misplaced comes whole, as if it were a comment.
    misplaced = re.fullmatch(r"\s*(?:=\s*)+'(.*?)'\s*(/.*)?", value)
    return _text(misplaced[1] if misplaced else value).strip()
