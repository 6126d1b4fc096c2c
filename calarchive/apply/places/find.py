"""The site and the target of a science frame: what the user says, what the archive remembers, and the header."""

from dataclasses import asdict, astuple, dataclass
from datetime import datetime
from math import asin, degrees
from typing import Any

from ... import caller
from ...errors import BadRequest
from ...history.decisions import record
from ...reading.frame import Frame
from ...reading.headers.metadata import number
from ...reading.headers.places import Site, Target, site_at, sites_in, targets_at, targets_in
from ...reading.headers.timing import DISAGREES, STANDS_IN
from ...store.database import Transaction
from ...store.decisions import site_decision
from ...store.rows import SITE
from ...store.setups import all_setups
from ...store.watches import touch_setup
from .barycentre import DAYLIGHT, Barycentre, settled

Given = tuple[str | float, ...] | None
# The options of the decision on an instrument's site, if there is one.
Said = dict[str, Any] | None
# An airmass card is of the exposure's start, so the altitude that it gives may differ by this much.
SAME_ALTITUDE_DEG = 10.0


def given_site(values: Given) -> Site | None:
    if values is not None and (len(values) != 3 or not site_at(*values)):
        raise BadRequest("a site is its latitude and its longitude to the east in degrees, and its height in metres")
    return site_at(*values) if values else None


def given_targets(values: Given) -> list[Target]:
    if values is not None and (len(values) != 2 or not targets_at(values[0], values[1])):
        raise BadRequest("a target is its J2000 coordinates, such as 22:57:27.98 +20:46:07.8, or 344.367d 20.769")
    return targets_at(values[0], values[1]) if values else []


@dataclass(frozen=True)
class Places:
    found: Barycentre | str
    """Or why it is not known."""
    warnings: tuple[str, ...]
    header_sites: list[Site]
    has_target: bool
    site: Site | None
    """It may be known though the target is not."""
    doubts: tuple[str, ...]
    """Of the correction, for those who ask for it."""


def remembered_site(tx: Transaction, setup: str, as_of: datetime | None) -> tuple[float, ...]:
    """Return the site that is remembered for a setup, in the form that a product's recipe holds."""
    return site_in(site_decision(tx, setup, as_of))


def site_in(said: Said) -> tuple[float, ...]:
    return astuple(Site(**said["site"])) if said else ()


def find_places(frame: Frame, comments: dict[str, str], said: Said, site: Given, target: Given) -> Places:
    in_header, pointing = sites_in(frame.header, comments), targets_in(frame.header, comments)
    targets, warnings = given_targets(target), []
    if targets and pointing:
        agreeing = [each for each in targets if any(map(each.is_at, pointing))]
        warnings += [] if agreeing else ["--target was used, though its header has other coordinates"]
        targets = agreeing or targets
    sites = [told] if (told := given_site(site) or _remembered(said, in_header)) else in_header
    if told and site and in_header and not any(map(told.is_at, in_header)):
        own = f"{in_header[0].latitude_deg:.2f} {in_header[0].longitude_deg:.2f}"
        warnings.append(f"--site was used and is remembered, though its header has {own}")
    airmass = number(frame.header.get("AIRMASS"))
    found = settled(frame.identified(), sites, targets or pointing, airmass)
    if isinstance(found, Barycentre) and found.sun_altitude_deg > DAYLIGHT:
        warnings.append("the Sun was up at its time and site; if the clock was not in UTC, BERV and BJD_TDB are wrong")
    if isinstance(found, Barycentre):
        return Places(found, tuple(warnings), in_header, True, found.site, _doubts(frame, found, airmass))
    has_target = bool(targets or pointing)
    alone = sites[0] if len(sites) == 1 and not has_target else None
    return Places(found, tuple(warnings), in_header, has_target, alone, ())


def _doubts(frame: Frame, found: Barycentre, airmass: float | None) -> tuple[str, ...]:
    doubts = [each for each in frame.notes if each.endswith((STANDS_IN, DISAGREES))]
    if found.is_guess:
        side = "east" if found.site.longitude_deg > 0 else "west"
        doubts.append(f"the longitude was taken to be {side}, or the star would be low; --site settles it")
    # Programs that do not know the airmass write 0 or 1.
    if airmass and airmass > 1 and abs(degrees(asin(1 / airmass)) - found.altitude_deg) > SAME_ALTITUDE_DEG:
        doubts.append(
            f"its time, site and target put the star {found.altitude_deg:.0f}° high, but AIRMASS is {airmass:g}"
        )
    return tuple(f"BERV and BJD_TDB are in doubt: {each}" for each in doubts)


def _remembered(said: Said, in_header: list[Site]) -> Site | None:
    """Unless the header names a place that is neither it nor the one that it overruled: spectrographs travel."""
    if not said:
        return None
    known = [Site(**each) for each in (said["site"], *said["header"])]
    return known[0] if not in_header or any(each.is_at(own) for each in known for own in in_header) else None


def remember_site(tx: Transaction, setup: str, setup_id: int, site: Site, places: Places) -> None:
    if _remembered(site_decision(tx, setup, None), places.header_sites) != site:
        options = {"site": asdict(site), "header": list(map(asdict, places.header_sites))}
        record(tx, SITE, "given to apply", None, setup_id=setup_id, options=options)
        setups = all_setups(tx)
        for each in (row for row in setups.values() if row.instrument == setups[setup_id].instrument):
            touch_setup(tx, each.id)


def is_new_site(tx: Transaction, setup: str, given: Given) -> bool:
    """Return whether a site was given that the archive would remember in place of the one that it has."""
    site = given_site(given) if caller.current().may(caller.ADMIN) else None
    return bool(site and astuple(site) != remembered_site(tx, setup, None))
