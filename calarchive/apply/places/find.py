"""The site and the target of a science frame: what the user says, what the archive remembers, and the header."""

from dataclasses import asdict, astuple, dataclass
from datetime import datetime

from ...errors import BadRequest
from ...history.decisions import record
from ...reading.frame import Frame
from ...reading.headers.metadata import number
from ...reading.headers.places import Site, Target, site_at, sites_in, targets_at, targets_in
from ...store.database import Transaction
from ...store.decisions import site_decision
from ...store.rows import SITE
from .barycentre import DAYLIGHT, Barycentre, settled

Given = tuple[str | float, ...] | None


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


def remembered_site(tx: Transaction, setup: str, as_of: datetime | None) -> tuple[float, ...]:
    """As a product's recipe has it."""
    said = site_decision(tx, setup, as_of)
    return astuple(Site(**said["site"])) if said else ()


def find_places(
    tx: Transaction,
    frame: Frame,
    comments: dict[str, str],
    setup: str,
    site: Given,
    target: Given,
    as_of: datetime | None,
) -> Places:
    in_header, pointing = sites_in(frame.header, comments), targets_in(frame.header, comments)
    targets, warnings = given_targets(target), []
    if targets and pointing:
        agreeing = [each for each in targets if any(map(each.is_at, pointing))]
        warnings += [] if agreeing else ["--target was used, though its header has other coordinates"]
        targets = agreeing or targets
    sites = [told] if (told := given_site(site) or _remembered(tx, setup, in_header, as_of)) else in_header
    found = settled(frame.identified(), sites, targets or pointing, number(frame.header.get("AIRMASS")))
    if isinstance(found, Barycentre) and found.sun_altitude_deg > DAYLIGHT:
        warnings.append("the Sun was up at its time and site; if the clock was not in UTC, BERV and BJD_TDB are wrong")
    return Places(found, tuple(warnings), in_header, bool(targets or pointing))


def _remembered(tx: Transaction, setup: str, in_header: list[Site], as_of: datetime | None) -> Site | None:
    """Unless the header names a place that is neither it nor the one that it overruled: spectrographs travel."""
    if not (said := site_decision(tx, setup, as_of)):
        return None
    known = [Site(**each) for each in (said["site"], *said["header"])]
    return known[0] if not in_header or any(each.is_at(own) for each in known for own in in_header) else None


def remember_site(tx: Transaction, setup: str, setup_id: int, site: Site, places: Places, now: datetime) -> None:
    if _remembered(tx, setup, places.header_sites, None) != site:
        options = {"site": asdict(site), "header": list(map(asdict, places.header_sites))}
        record(tx, SITE, "given to apply", None, now, setup_id=setup_id, options=options)


def is_new_site(tx: Transaction, setup: str, given: Given) -> bool:
    return bool((site := given_site(given)) and astuple(site) != remembered_site(tx, setup, None))
