"""Parse places on the Earth and in the sky as headers spell them. An ambiguous value gives both readings."""

import re
from dataclasses import dataclass

import numpy as np

from ..frame import Cards
from .metadata import number

# Latitude, longitude and height; and whether a standard says that the longitude counts to the east.
SITE_CARDS = (
    ("OBSGEO-B", "OBSGEO-L", "OBSGEO-H", True),
    (r".*TEL\d? GEOLAT", r".*TEL\d? GEOLON", r".*TEL\d? GEOELEV", True),
    ("BSS_LAT", "BSS_LONG", "BSS_ELEV", True),
    ("(SITE|OBS|GEO)[-_]?LAT", "(SITE|OBS|GEO)[-_]?LONG?", "(SITE|OBS|GEO)[-_]?(ELEV|ALT)", False),
    ("LAT[-_]+OBS", "LONG?[-_]+OBS", "(ALT|ELEV?)[-_]+OBS", False),
    ("LATITUDE?", "LONGITUDE?", "HEIGHT|ELEVATIO|OBSELEV", False),
)
# Coordinates further apart than this are of two targets, or two sites.
SAME_DEG = 1.0
HEIGHTS_M = (-500, 6000)
HORIZON_AIRMASS = 38.0


@dataclass(frozen=True)
class Site:
    """An observatory's position on the Earth."""

    latitude_deg: float
    longitude_deg: float
    """Positive to the east, from −180 to 180."""
    height_m: float

    def is_at(self, other: "Site") -> bool:
        """Return whether the other site is within `SAME_DEG` degrees of this one."""
        return _apart_deg(self.longitude_deg, self.latitude_deg, other.longitude_deg, other.latitude_deg) < SAME_DEG


@dataclass(frozen=True)
class Target:
    """A position in the sky. It is in the ICRS once a header has been read."""

    ra_deg: float
    dec_deg: float

    def __str__(self) -> str:
        return f"{self.ra_deg:.4f}d {self.dec_deg:+.4f}"

    def apart_deg(self, other: "Target") -> float:
        """Return the angle between this position and the other, in degrees."""
        return _apart_deg(self.ra_deg, self.dec_deg, other.ra_deg, other.dec_deg)

    def is_at(self, other: "Target", within_deg: float = SAME_DEG) -> bool:
        """Return whether the other position is less than `within_deg` degrees from this one."""
        return self.apart_deg(other) < within_deg


def _apart_deg(*angles: float) -> float:
    lon, lat, other_lon, other_lat = np.radians(angles)
    cosine = np.sin(lat) * np.sin(other_lat) + np.cos(lat) * np.cos(other_lat) * np.cos(lon - other_lon)
    return float(np.degrees(np.arccos(min(cosine, 1))))


def angle(value: object) -> tuple[float, bool] | None:
    """Parse a decimal angle, or one of two or three sexagesimal parts. S and W make it negative.

    Return its value in the unit of its first part (degrees or hours), and whether it was sexagesimal; or None.
    """
    text = str(value).strip().replace("−", "-").upper()
    parts = re.findall(r"\d+(?:[.,]\d*)?", text)
    if (plain := number(value)) is not None:
        return plain, False
    if not 1 <= len(parts) <= 3 or re.search(r"[^\d\s.,:+\-HDMSNEW°'\"′″]", text):
        return None
    values = [float(each.replace(",", ".")) for each in parts]
    # An S after an M and the seconds is their unit.
    is_south = bool(re.search(r"^S|(?<!M)[^M]*S$", text)) and not re.search(r"M\s*[\d.,]+\s*S$", text)
    sign = -1 if "-" in text or "W" in text or is_south else 1
    if any(each > 60 for each in values[1:]):
        return None
    return sign * sum(each / 60**place for place, each in enumerate(values)), len(values) > 1


def site_at(latitude: object, longitude: object, height: object) -> Site | None:
    """Parse a latitude, an east longitude and a height in metres; return None unless they are a place on the Earth."""
    lat, lon, height_m = angle(latitude), angle(longitude), number(height)
    if not (lat and lon) or abs(lat[0]) > 90 or abs(lon[0]) > 360 or height_m is None:
        return None
    return Site(lat[0], (lon[0] + 180) % 360 - 180, height_m) if HEIGHTS_M[0] < height_m < HEIGHTS_M[1] else None


def sites_in(cards: Cards, comments: dict[str, str]) -> list[Site]:
    """Return the sites that a header may mean: none, one, or two if the longitude's sign is in doubt.

    Of two, the one that counts the longitude to the east is first.
    """
    for *patterns, counts_east in SITE_CARDS:
        lat, lon, height = (next((name for name in cards if re.fullmatch(str(each), name)), "") for each in patterns)
        # A height matters little, and a card of that name may be the telescope's altitude.
        site = site_at(cards.get(lat), cards.get(lon), cards.get(height)) or site_at(cards.get(lat), cards.get(lon), 0)
        if site and (site.latitude_deg or site.longitude_deg):  # programs write 0, 0 for a site that was never set
            west = Site(site.latitude_deg, -site.longitude_deg, site.height_m)
            side = "east" if counts_east or re.search("[EWew]", re.sub(r"(?i)e[+-]\d", "", str(cards[lon]))) else None
            if not side and (side := _positive_side(comments.get(lon, ""))) == "west" and (number(cards[lon]) or 0) < 0:
                side = None  # "-17.9 / degrees west" is written for a site in the west, too
            return {"east": [site], "west": [west]}.get(side or "", [site, west])
    xyz = [number(cards.get(f"OBSGEO-{axis}")) for axis in "XYZ"]
    if None not in xyz and 6.3e6 < np.linalg.norm(np.array(xyz, float)) < 6.4e6:
        import erfa

        longitude, latitude, height_m = erfa.gc2gd(1, xyz)
        return [Site(float(np.degrees(latitude)), float(np.degrees(longitude)), float(height_m))]
    return []


def _positive_side(comment: str) -> str:
    """Return "east" or "west" for the side on which a comment says that longitude is positive, or "".

    It may say "degrees west", "+ = East", "East is positive" or "negative to the west".
    """
    sides = {"east" if each[0] == "e" else "west" for each in re.findall(r"\b(east|west|e|w)\b", comment.lower())}
    if len(sides) != 1:
        return ""
    (side,) = sides
    return {"east": "west", "west": "east"}[side] if re.search(r"(?i)neg|minus|(?<!\w)-\s*(=|[ew])", comment) else side


def targets_at(ra: object, dec: object, unit: str = "") -> list[Target]:
    """Return the positions that two values may mean.

    There are two if a right ascension of up to 24 may be in degrees or in hours. `unit` may say which.
    """
    across, up = angle(re.sub(r"(?i)deg$", "d", str(ra).strip())), angle(dec)
    if not (across and up) or not (0 <= across[0] <= 360 and abs(up[0]) <= 90):
        return []
    in_degrees = across[0] > 24 or re.search(r"(?i)\d\s*[d°]", str(ra))
    in_hours = across[1] or re.search(r"(?i)\d\s*h", str(ra))
    if not (in_degrees or in_hours):
        in_degrees, in_hours = re.search(r"(?i)deg", unit), re.search(r"(?i)\b(hours?|hrs?|h)\b", unit)
    factors = [1] if in_degrees else [15] if in_hours else [1, 15]
    return [Target(factor * across[0], up[0]) for factor in factors]


def airmass_in(cards: Cards) -> float | None:
    """Return the header's airmass, or None. Programs that do not know it write 0, 1, or a number such as 99."""
    airmass = number(cards.get("AIRMASS"))
    return airmass if airmass and 1 < airmass < HORIZON_AIRMASS else None
