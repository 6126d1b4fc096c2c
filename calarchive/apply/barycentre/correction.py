"""The barycentric correction and time of an exposure, by astropy. Nothing is downloaded."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product

import numpy as np

from ...reading.headers.coordinates import Site, Target

# In degrees of altitude. A reading of the header is impossible below the first, and unlikely below the second or in
# daylight: then any likely one is taken instead.
HORIZON, LOW, DAYLIGHT = -2.0, 18.0, 0.0
# Readings whose corrections differ by less than this need not be told apart.
SAME_KM_S = 0.02
# An airmass card tells readings apart if it agrees with just one, to this share.
SAME_AIRMASS = 0.15
# No star rises or sets faster.
TURN_DEG_S = 15 / 3600
GIVE = {"site": "--site LAT LON HEIGHT", "target": "--target RA DEC"}


class NoCorrection(Exception):
    """The barycentric correction cannot be computed. The message says why, and what to give."""


@dataclass(frozen=True)
class Barycentre:
    """The barycentric correction and time of an exposure, with the site and the target that they are for."""

    site: Site
    target: Target
    berv_km_s: float
    """The correction to add to a measured velocity: λ at the barycentre is λ · (1 + BERV / c)."""
    bjd_tdb: float
    altitude_deg: float
    sun_altitude_deg: float
    is_guess: bool = False
    """Whether the longitude's other sign was possible too, though the star would then be low."""


@contextmanager
def _offline() -> Iterator[None]:
    """Keep astropy from downloading or reading Earth orientation tables, within the context.

    Polar motion and UT1 - UTC change the correction by under 0.1 m/s, so they are taken as zero.
    """
    from astropy import units
    from astropy.utils import iers

    still = {"UT1_UTC": [0, 0] * units.s, "PM_x": [0, 0] * units.arcsec, "PM_y": [0, 0] * units.arcsec}
    table = iers.IERS({"MJD": [0, 1e6] * units.day, **still})
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False), iers.earth_orientation_table.set(table):
        warnings.simplefilter("ignore")  # that the list of leap seconds is old
        yield


def barycentre(time: datetime, site: Site, target: Target) -> Barycentre:
    """Compute the barycentric correction, the BJD and the altitudes of the target and the Sun, at a UTC time."""
    import erfa
    from astropy import coordinates, units
    from astropy.time import Time

    with _offline():
        place = coordinates.EarthLocation.from_geodetic(site.longitude_deg, site.latitude_deg, site.height_m)
        moment = Time(time, scale="utc", location=place)
        star = coordinates.SkyCoord(target.ra_deg, target.dec_deg, unit="deg")
        berv = star.radial_velocity_correction(obstime=moment).to_value(units.km / units.s)
        bjd = (moment.tdb + moment.light_travel_time(star)).jd
        sun, sidereal = coordinates.get_sun(moment), erfa.era00(moment.jd, 0) + np.radians(site.longitude_deg)
        star_up, sun_up = (
            np.degrees(erfa.hd2ae(sidereal - each.ra.rad, each.dec.rad, np.radians(site.latitude_deg))[1])
            for each in (star, sun)
        )
    return Barycentre(site, target, float(berv), float(bjd), float(star_up), float(sun_up))


def _has_airmass(altitude_deg: float, airmass: float, half_s: float) -> bool:
    """Return whether a target at this altitude could have about that airmass within `half_s` seconds."""
    low, high = np.sin(np.radians(np.minimum(altitude_deg + TURN_DEG_S * half_s * np.array([-1, 1]), 90)))
    return bool(airmass * low < 1 + SAME_AIRMASS and airmass * high > 1 - SAME_AIRMASS)


def settled(
    time: datetime, sites: Sequence[Site], targets: Sequence[Target], airmass: float | None, half_s: float = 0.0
) -> Barycentre:
    """Return the barycentric correction for the most plausible of the possible sites and targets.

    They are judged by the altitudes of the target and the Sun, and by the airmass, which may be of a moment up to
    `half_s` seconds from `time`. Raise `NoCorrection` if there is no site or no target, if the target is below the
    horizon, or if the choice stays ambiguous.
    """
    if lacking := [name for name, given in (("site", sites), ("target", targets)) if not given]:
        raise NoCorrection(
            f"its header gives no {' and no '.join(lacking)}; give {' '.join(GIVE[each] for each in lacking)}"
        )
    readings = [barycentre(time, *each) for each in product(sites, targets)]
    if not (left := [each for each in readings if each.altitude_deg > HORIZON]):
        below = f"the target would be {-max(each.altitude_deg for each in readings):.0f}° below the horizon"
        raise NoCorrection(
            f"{below}, so its time, site or target is wrong; times must be UTC, and longitudes count to the east"
        )
    for is_likely in (
        lambda each: airmass is not None and _has_airmass(each.altitude_deg, airmass, half_s),
        lambda each: each.sun_altitude_deg < DAYLIGHT,
    ):
        left = list(filter(is_likely, left)) or left
    if max(abs(each.berv_km_s - left[0].berv_km_s) for each in left) < SAME_KM_S:
        return left[0]
    if len({each.target for each in left}) > 1:  # a wrong guess here would cost tens of km/s
        ra = min(each.ra_deg for each in targets)
        raise NoCorrection(
            f"its right ascension, {ra:g}, may be in hours or in degrees; give {GIVE['target']}, as {ra:g}h or {ra:g}d"
        )
    if len(high := [each for each in left if each.altitude_deg > LOW]) == 1:
        return replace(high[0], is_guess=True)
    raise NoCorrection(
        f"its longitude, {sites[0].longitude_deg:.2f}°, may count to the east or to the west; give {GIVE['site']}"
    )
