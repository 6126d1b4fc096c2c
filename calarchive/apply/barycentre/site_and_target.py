"""The site and the target of a science frame: what the user says, what the archive remembers, and the header."""

from dataclasses import astuple, dataclass, replace
from math import asin, degrees

from ...reading.frame import Frame
from ...reading.headers.coordinates import Site, Target, airmass_in, sites_in
from ...reading.headers.objects import is_in_solar_system, object_name, star_key
from ...reading.headers.pointing import Pointing, pointing_in
from ...store.rows import NamedStar
from .correction import DAYLIGHT, TURN_DEG_S, Barycentre, NoCorrection, settled
from .remembered import Given, Said, given_site, given_targets, site_for, target_for

# An airmass card may be of any moment of the exposure, or just before it. Its altitude may be this far from theirs.
SAME_ALTITUDE_DEG = 10.0
# A pointing that is further than this from a remembered star may be of its neighbour. It is worth up to 50 m/s.
SAME_STAR_DEG = 0.1


@dataclass(frozen=True)
class Remembered:
    """The decisions on a frame's site and on its object's coordinates."""

    site: Said = None
    target: Said = None


@dataclass(frozen=True)
class Aim:
    """The coordinates that are taken for a frame's target."""

    targets: tuple[Target, ...]
    """The possible coordinates: none, one, or two if the right ascension may be in degrees or in hours."""
    origin: str
    """Where the coordinates came from, in words."""
    doubts: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_remembered: bool = False


@dataclass(frozen=True)
class Places:
    """A frame's site and target, and the barycentric correction that follows."""

    found: Barycentre | None
    """The barycentric correction, or None if it is not known."""
    aim: Aim
    star: NamedStar | None
    header_sites: list[Site]
    site: Site | None
    """The site, which may be known though the target is not."""
    target: Target | None
    """The target, which may be known though the site is not."""
    warnings: tuple[str, ...]
    doubts: tuple[str, ...]
    """Reasons to doubt the correction. They are warnings only for a user who asks for it."""
    why_unknown: str = ""
    """The reason why `found` is None."""


def find_places(frame: Frame, comments: dict[str, str], said: Remembered, site: Given, target: Given) -> Places:
    """Work out a frame's site, target and barycentric correction, with any warnings and doubts.

    `site` and `target` are what the user gave, `said` is what the archive remembers, and `comments` are those of the
    header's cards.
    """
    time, name, key = frame.identified(), object_name(frame.header), star_key(frame.header)
    in_header, pointing = sites_in(frame.header, comments), pointing_in(frame.header, comments, time)
    star = NamedStar(key, tuple(map(astuple, pointing.targets)), bool(target)) if key else None
    aim = _as_given(name, pointing, said.target, target) if target else _aim(name, pointing, said.target)
    warnings = list(aim.warnings)
    sites = [told] if (told := given_site(site) or site_for(said.site, in_header)) else in_header
    if told and site and in_header and not any(map(told.is_at, in_header)):
        own = f"{in_header[0].latitude_deg:.2f} {in_header[0].longitude_deg:.2f}"
        warnings.append(f"--site was used and is remembered, though its header has {own}")
    airmass, half_s = airmass_in(frame.header), (time - (frame.started_at or time)).total_seconds()
    is_near = is_in_solar_system(name)
    try:
        found = settled(time, sites, aim.targets, airmass, half_s)
    except NoCorrection as error:
        why = str(error)
        if is_near:
            why += f"; but {name} is in the solar system, where a star's correction does not hold"
        lone_site = sites[0] if len(sites) == 1 and not aim.targets else None
        lone_target = aim.targets[0] if len(aim.targets) == 1 and not sites else None
        return Places(None, aim, star, in_header, lone_site, lone_target, tuple(warnings), (), why)
    if found.sun_altitude_deg > DAYLIGHT and not is_near:
        warnings.append("the Sun was up at its time and site; if the clock was not in UTC, BERV and BJD_TDB are wrong")
    reasons = (*frame.time_doubts, *aim.doubts, *_doubts(found, airmass, half_s))
    doubts = [f"BERV and BJD_TDB are in doubt: {each}" for each in reasons]
    if is_near:
        doubts.append(
            f"{name} is in the solar system, but BERV and BJD_TDB are those of a star in its direction, and may be "
            "wrong for it by tens of km/s; take its velocity from an ephemeris, and leave out --barycentric"
        )
    return Places(found, aim, star, in_header, found.site, found.target, tuple(warnings), tuple(doubts))


def _as_given(name: str, pointing: Pointing, said: Said, given: Given) -> Aim:
    """Return the coordinates that the user gave, with warnings if they differ from the header's or earlier ones."""
    targets, warnings = given_targets(given), []
    if agreeing := [each for each in targets if any(map(each.is_at, pointing.targets))]:
        targets = agreeing
    elif pointing.targets:
        warnings.append("--target was used, though its header has other coordinates")
    if said and not any((earlier := Target(**said["target"])).is_at(each, SAME_STAR_DEG) for each in targets):
        warnings.append(
            f"--target is not the position that was given for {name} before, {earlier}; if this is another star, "
            f"give {name} its own --target again"
        )
    return Aim(tuple(targets), "given with --target", warnings=tuple(warnings))


def _aim(name: str, pointing: Pointing, said: Said) -> Aim:
    """Choose between the header's coordinates and those that are remembered for its object."""
    own = Aim(pointing.targets, f"from {pointing.cards}", pointing.doubts)
    if not said:
        return own
    earlier = Target(**said["target"])
    apart = min(map(earlier.apart_deg, pointing.targets), default=0.0)
    between = f"{pointing.cards} are {apart:.1f}° from the position that was given for {name}"
    if target_for(said, pointing.targets) is None:
        doubt = f"{between}; they were used, since the name may be left over from another star"
        return replace(own, doubts=(*own.doubts, doubt)) if apart > SAME_STAR_DEG else own
    # A header that is a little off in the same way as when the star was given, as by its equinox, is no news.
    seen = (Target(**each) for each in said["header"] if earlier.is_at(Target(**each)))
    is_usual = apart <= SAME_STAR_DEG or any(a.is_at(b, SAME_STAR_DEG) for a in seen for b in pointing.targets)
    doubts = () if is_usual else (f"{between}, which was used",)
    return Aim((earlier,), f"remembered for {name}, from an earlier --target", doubts, is_remembered=True)


def _doubts(found: Barycentre, airmass: float | None, half_s: float) -> list[str]:
    doubts = []
    if found.is_guess:
        side = "east" if found.site.longitude_deg > 0 else "west"
        doubts.append(f"the longitude was taken to be {side}, or the star would be low; --site settles it")
    if airmass and abs(degrees(asin(1 / airmass)) - found.altitude_deg) > max(SAME_ALTITUDE_DEG, TURN_DEG_S * half_s):
        doubts.append(
            f"its time, site and target put the star {found.altitude_deg:.0f}° high, but AIRMASS is {airmass:g}"
        )
    return doubts
