"""Work out the target's position in the ICRS, from all the cards of a header that give one."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from ...times import JD_OF_MJD_ZERO, MJD_ZERO
from ..frame import Cards
from .coordinates import Target, targets_at

# The target's own coordinates, and those of the telescope's pointing.
OWN_CARDS = (
    *(("CAT-RA", "CAT-DEC"), ("TARGRA", "TARGDEC"), ("QRA", "QDEC"), ("OBJCTRA", "OBJCTDEC"), ("OBJRA", "OBJDEC")),
)
POINTING_CARDS = (("RA", "DEC"), ("TELRA", "TELDEC"), ("RA_DEG", "DEC_DEG"))
# The cards that name the reference system of each, and its equinox.
OWN_SYSTEM_CARDS = (("OBJRADEC",), ("CAT-EQUI", "OBJEQUIN", "TARGEQUI", "QEQUINOX"))
SYSTEM_CARDS = (("RADESYS", "RADECSYS"), ("EQUINOX", "EPOCH"))
# A target's own coordinates are of the pointing's equinox if they are this near it. Twenty years are 0.28°.
SAME_EQUINOX_DEG = 0.03
# A telescope points better than this, and an error of this size costs up to 100 m/s.
POINTING_ERROR_DEG = 0.2
ICRS, FK4, FK5, APPARENT = "ICRS", "FK4", "FK5", "GAPPT"
# By the FITS standard, an equinox before this year is of the FK4 unless RADESYS says otherwise.
FIRST_FK5_YEAR = 1984
_OF_DATE = re.compile(r"(?i)\b(gappt|app|apparent|j ?now|of date)\b")


@dataclass(frozen=True)
class Pointing:
    """The position that a header gives for its target, with any doubts about it."""

    targets: tuple[Target, ...] = ()
    """None, one, or two if the right ascension may be in degrees or in hours."""
    cards: str = ""
    """The names of the cards that were used."""
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class _System:
    """A reference system for coordinates, with any doubt of whether the header means it."""

    name: str
    equinox: float = 2000.0
    doubt: str = ""

    @property
    def is_j2000(self) -> bool:
        """True if the system is the ICRS or FK5 at equinox 2000, which need no conversion."""
        return self.name in (ICRS, FK5) and self.equinox == 2000


def pointing_in(cards: Cards, comments: dict[str, str], time: datetime) -> Pointing:
    """Return the target's position in the ICRS. `time` is needed for coordinates of the date.

    The target's own cards are often left over from the target before, so the telescope's pointing outranks them where
    the two disagree.
    """
    read = {pair: each for pair in (*OWN_CARDS, *POINTING_CARDS) if (each := _as_written(cards, comments, *pair))}
    if not read:
        return Pointing()
    pointed = next((pair for pair in POINTING_CARDS if pair in read), None)
    pointing = read[pointed] if pointed else []
    used = next(pair for pair in read if pair == pointed or _near(read[pair], pointing or read[pair]))
    targets, general = _near(read[used], pointing or read[used]), _stated(cards, comments, *SYSTEM_CARDS)
    system = _commented(comments, pointed, general) or general
    if used != pointed:
        is_alike = not pointing or any(a.is_at(b, SAME_EQUINOX_DEG) for a in targets for b in pointing)
        shared = system if is_alike or (system and system.name == FK4) else None
        system = _stated(cards, comments, *OWN_SYSTEM_CARDS) or _commented(comments, used, None) or shared
    system = system or _System(ICRS)
    doubts = [
        f"{' and '.join(pair)} are {min(a.apart_deg(b) for a in others for b in targets):.0f}° from "
        f"{' and '.join(used)}, which were used"
        for pair, others in read.items()
        if not _near(others, [*targets, *pointing])
    ]
    found = tuple(_in_icrs(each, system, time) for each in targets)
    if used != pointed and pointed:
        pointed_at = [
            _in_icrs(each, _commented(comments, pointed, general) or general or _System(ICRS), time)
            for each in pointing
        ]
        # The pointing may be of the date without saying so.
        pointed_at += [_in_icrs(each, _System(APPARENT), time) for each in pointing]
        if (apart := min(a.apart_deg(b) for a in found for b in pointed_at)) > POINTING_ERROR_DEG:
            doubts.append(f"{' and '.join(pointed)} are {apart:.1f}° from {' and '.join(used)}, which were used")
    return Pointing(found, " and ".join(used), tuple(filter(None, (*doubts, system.doubt))))


def _as_written(cards: Cards, comments: dict[str, str], ra: str, dec: str) -> list[Target]:
    """Return the positions that a pair of cards may mean, in the header's own reference system."""
    found = targets_at(cards.get(ra), cards.get(dec), f"{ra} {comments.get(ra, '')}")
    return [each for each in found if each.ra_deg or each.dec_deg]  # programs write 0, 0 if they have no mount to ask


def _near(targets: list[Target], others: list[Target]) -> list[Target]:
    return [each for each in targets if any(map(each.is_at, others))]


def _stated(
    cards: Cards, comments: dict[str, str], systems: tuple[str, ...], equinoxes: tuple[str, ...]
) -> _System | None:
    """Return the system that these cards state, with the defaults of the FITS standard; or None."""
    card, name = next(
        ((each, text) for each in systems if (text := str(cards.get(each, "")).strip().upper())), ("", "")
    )
    dated, said = next(((each, own) for each in equinoxes if (own := _spelled(str(cards.get(each))))), ("", None))
    if _OF_DATE.search(name):
        return _System(APPARENT)
    if name == ICRS:
        is_odd = said and not said.is_j2000 and dated != "EPOCH"
        return _System(ICRS, doubt=f"{dated} was not used, since {card} is ICRS" if is_odd else "")
    if name.startswith((FK4, FK5)) and not (said and said.name == APPARENT):
        said = _System(name[:3], said.equinox if said else 1950.0 if name.startswith(FK4) else 2000.0)
    elif name and said and not _spelled(name) and not name.startswith((FK4, FK5)):
        said = replace(said, doubt=f"{card} = {name} is not known, and was taken for equatorial")
    elif name and not said:
        said = _spelled(name) or _System(ICRS, doubt=f"{card} = {name} is not known, and was taken for ICRS")
    # EPOCH is the old name of EQUINOX, but some programs mean the date by it.
    if (
        said
        and not said.is_j2000
        and dated == "EPOCH"
        and not re.search(r"(?i)equinox|coord|ra\b", comments.get(dated, ""))
        and (said.equinox % 25 or re.search(r"(?i)\bobs", comments.get(dated, "")))
    ):
        return replace(said, doubt="EPOCH was taken for the equinox, but may be only the date")
    return said


def _commented(comments: dict[str, str], pair: tuple[str, str] | None, stated: _System | None) -> _System | None:
    """Return the system that the coordinates' own comments name, as in "RA (J2000)" or "Epoch : JNOW"; or None."""
    text = " ".join(comments.get(each, "") for each in pair or ())
    # A bare year may be any number, unless it is one of the two usual equinoxes.
    found = _OF_DATE.search(text) or re.search(r"\b([JB](19|20)\d\d(\.\d*)?|1950|2000)\b", text)
    if not (found and (own := _spelled(found[0]))):
        return None
    if stated and (own.name, own.equinox) != (stated.name, stated.equinox) and not (own.is_j2000 and stated.is_j2000):
        return replace(own, doubt=f"its coordinates were taken as {found[0]}, by their comment; other cards disagree")
    return own


def _spelled(text: str) -> _System | None:
    """Return the system that an equinox stands for, such as 2000.0, B1950 or JNOW; or None."""
    if _OF_DATE.search(text):
        return _System(APPARENT)
    if not (found := re.search(r"\b([JB]?)((?:18|19|20)\d\d(\.\d*)?)", text)):
        return None
    year = float(found[2])
    return _System(FK4 if found[1] == "B" or (not found[1] and year < FIRST_FK5_YEAR) else FK5, year)


def _in_icrs(target: Target, system: _System, time: datetime) -> Target:
    """Convert a position from the given system to the ICRS, to about an arcsecond."""
    if system.is_j2000:
        return target
    import erfa

    ra, dec = target.ra_deg * erfa.DD2R, target.dec_deg * erfa.DD2R
    if system.name == APPARENT:
        date = JD_OF_MJD_ZERO, (time - MJD_ZERO) / timedelta(days=1)
        ra, dec, _ = erfa.atic13(ra + erfa.eo06a(*date), dec, *date)
    else:
        direction = erfa.pmat06(*erfa.epj2jd(system.equinox)).T @ erfa.s2c(ra, dec)
        if system.name == FK4:
            ra, dec = erfa.fk45z(*erfa.c2s(erfa.pmat06(*erfa.epj2jd(1950.0)) @ direction), 1950.0)
        else:
            ra, dec = erfa.c2s(direction)
    return Target(float(erfa.anp(ra) / erfa.DD2R), float(dec / erfa.DD2R))
