"""Make FITS cards from any text, and edit headers without touching the rest of the file."""

import re
from collections.abc import Iterable
from typing import Any

from astropy.io import fits

CARD, BLOCK = 80, 2880


def ascii_text(text: str) -> str:
    """Return the text in printable ASCII, as FITS requires, with other characters escaped as in Python."""
    # A final & would announce a CONTINUE card that does not come.
    return re.sub(
        r"[^ -~]|&$", lambda found: rf"\x{ord(found[0]):02x}" if found[0] <= "\xff" else ascii(found[0])[1:-1], text
    )


def card(name: str, value: Any, comment: str = "") -> fits.Card:
    """Make a FITS card, with HIERARCH if the name needs it.

    The comment is dropped if it would not fit. None is written as an undefined value.
    """
    keyword = name if re.fullmatch(r"[A-Z0-9_-]{1,8}", name) else f"HIERARCH {name}"
    if value is None:  # readers find it under its name all the same, and fitsverify takes no offence
        image = f"HIERARCH {name} ="
        return fits.Card.fromstring(f"{image} / {comment}" if 0 < len(comment) <= CARD - len(image) - 3 else image)
    if isinstance(value, float):
        # astropy would round to 20 characters, which is too few for a polynomial's coefficients.
        image = f"{keyword:8}{'' if keyword == name else ' '}= {repr(float(value)).upper():>20}"
        return fits.Card.fromstring(f"{image} / {comment}" if 0 < len(comment) <= CARD - len(image) - 3 else image)
    value = ascii_text(value) if isinstance(value, str) else value
    room = CARD - len(fits.Card(keyword, value).image.rstrip()) - 3
    return fits.Card(keyword, value, comment if len(comment) <= min(room, 47) else "")


def edit_header(header: bytes, remove: str, add: Iterable[fits.Card]) -> bytes:
    """Return a header's bytes without the cards whose names fit the pattern `remove`, and with `add` appended.

    CHECKSUM is dropped too, and so is any card that `add` replaces. Malformed cards pass through.
    """
    add, kept, dropping = list(add), [], False
    replaced = {each.keyword.upper() for each in add}
    for start in range(0, len(header), CARD):
        image = header[start : start + CARD].decode("latin-1")
        name = (image[9:].partition("=")[0] if image.startswith("HIERARCH") else image[:8]).strip().upper()
        if name == "END":
            break
        if name != "CONTINUE":
            dropping = name in replaced or name == "CHECKSUM" or bool(name and re.fullmatch(remove, name))
        if not dropping:
            kept.append(image)
    text = "".join((*kept, *(each.image for each in add), "END"))
    return (text + " " * (-len(text) % BLOCK)).encode("latin-1")
