"""The sites and the targets that were given to `apply`: when they are recorded, and which frames they then serve."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from datetime import datetime
from typing import Any

from ... import caller
from ...errors import BadRequest
from ...history.decisions import record
from ...reading.headers.coordinates import Site, Target, site_at, targets_at
from ...store.database import Transaction
from ...store.decisions import site_decision, target_decision
from ...store.rows import SITE, TARGET, NamedStar, Needs
from ...store.setups import all_setups
from ...store.watches import TARGETS, touch, touch_setup

Given = tuple[str | float, ...] | None
# The options of the decision on an instrument's site, or on a star's coordinates, if there is one.
Said = dict[str, Any] | None
# Positions this near give the same correction to 1 m/s.
SAME_POSITION_DEG = 0.002


def given_site(values: Given) -> Site | None:
    """Parse the site that the user gave, if any. Raise `BadRequest` if it is not valid."""
    if values is not None and (len(values) != 3 or not site_at(*values)):
        raise BadRequest("a site is its latitude and its longitude to the east in degrees, and its height in metres")
    return site_at(*values) if values else None


def given_targets(values: Given) -> list[Target]:
    """Parse the coordinates that the user gave, if any. Raise `BadRequest` if they are not valid.

    There are two results if the right ascension may be in hours or in degrees.
    """
    if values is not None and (len(values) != 2 or not targets_at(values[0], values[1])):
        raise BadRequest("a target is its J2000 coordinates, such as 22:57:27.98 +20:46:07.8, or 344.367d 20.769")
    return targets_at(values[0], values[1]) if values else []


def remembered_site(tx: Transaction, setup: str, as_of: datetime | None) -> tuple[float, ...]:
    """Return the site that is remembered for a setup, in the form that a product's recipe holds."""
    return site_in(site_decision(tx, setup, as_of))


def site_in(said: Said) -> tuple[float, ...]:
    """Return the latitude, longitude and height in a site decision, or an empty tuple if there is no decision."""
    return astuple(Site(**said["site"])) if said else ()


def site_for(said: Said, in_header: Sequence[Site]) -> Site | None:
    """Return the remembered site, unless the header names one that is neither it nor the one that it overruled."""
    if not said:
        return None
    known = [Site(**each) for each in (said["site"], *said["header"])]
    return known[0] if not in_header or any(each.is_at(own) for each in known for own in in_header) else None


def remember_site(tx: Transaction, setup: str, setup_id: int, site: Site, in_header: Sequence[Site]) -> None:
    """Record a site for a setup's instrument, with the header's sites that it overrules, unless it is known.

    The instrument's products are then due to be checked again.
    """
    if site_for(site_decision(tx, setup, None), in_header) != site:
        options = {"site": asdict(site), "header": list(map(asdict, in_header))}
        record(tx, SITE, "given to apply", None, setup_id=setup_id, options=options)
        setups = all_setups(tx)
        for each in (row for row in setups.values() if row.instrument == setups[setup_id].instrument):
            touch_setup(tx, each.id)


def remembered_target(tx: Transaction, star: NamedStar | None, as_of: datetime | None) -> tuple[float, ...]:
    """Return the remembered coordinates that serve a frame, in the form that a product's recipe holds."""
    if star is None or star.is_given:
        return ()
    target = target_for(target_decision(tx, star.key, as_of), _header_of(star))
    return astuple(target) if target else ()


def target_for(said: Said, in_header: Sequence[Target]) -> Target | None:
    """Return the coordinates that are remembered for a frame's object, or None if its header's own should be used.

    The name may be left over from the star before. So the header must have no coordinates, or those of about the same
    place, or those that were overruled.
    """
    if not said:
        return None
    known = [Target(**each) for each in (said["target"], *said["header"])]
    if len(in_header) == 1 and known[0].is_at(in_header[0], SAME_POSITION_DEG):
        return None
    return known[0] if not in_header or any(each.is_at(own) for each in known for own in in_header) else None


def remember_target(tx: Transaction, star: NamedStar, target: Target) -> None:
    """Record a star's coordinates, and the header's that they overrule, unless that is known already."""
    said, in_header = target_decision(tx, star.key, None), _header_of(star)
    overruled = []
    if said and Target(**said["target"]) == target:
        overruled = [Target(**each) for each in said["header"]]
        if not in_header or any(each.is_at(own) for each in (target, *overruled) for own in in_header):
            return
    options = {"object": star.key, "target": asdict(target), "header": list(map(asdict, (*overruled, *in_header)))}
    record(tx, TARGET, "given to apply", None, options=options)
    touch(tx, TARGETS, star.key, None)


def _header_of(star: NamedStar) -> list[Target]:
    return [Target(*each) for each in star.positions]


def is_news(tx: Transaction, needs: Needs, site: Given, target: Given) -> bool:
    """Return whether a site or a target was given that the archive would remember in place of the one that it has."""
    if not caller.current().may(caller.ADMIN):
        return False
    if (told := given_site(site)) and astuple(told) != remembered_site(tx, needs.setup, None):
        return True
    if not (target and needs.star):
        return False
    said = target_decision(tx, needs.star.key, None)
    return not said or Target(**said["target"]) not in given_targets(target)
