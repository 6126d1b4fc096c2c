"""Convert times to UTC from the time scale or the zone that a header names in TIMESYS."""

import re
import warnings
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

# Takes a clock's reading, labelled as if it were UTC, to the true UTC.
ToUtc = Callable[[datetime], datetime]

_UNIVERSAL = re.compile(r"(UTC?|UT1|GMT|Z)\b.*|")
# Seconds by which each scale is ahead of TAI. TDB keeps within 2 ms of TT.
_AHEAD_OF_TAI = {"TAI": 0.0, "IAT": 0.0, "GPS": -19.0} | dict.fromkeys(("TT", "TDT", "ET", "TDB"), 32.184)
# Hours east of Greenwich. Abbreviations that two places share, such as CST, EST, IST and PST, are left out.
_ZONES = {"HST": -10, "MST": -7, "PDT": -7, "MDT": -6, "CLT": -4, "CLST": -3, "WET": 0, "WEST": 1, "CET": 1}
_ZONES |= {
    "CEST": 2,
    "EET": 2,
    "SAST": 2,
    "EEST": 3,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_OFFSET = re.compile(r"(?:UTC?|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?")


def is_scale(name: str) -> bool:
    """Return whether a name is that of a time scale, such as UTC or TAI, as opposed to a zone. "" counts as UTC.

    Julian dates are kept in a scale, but nobody agrees on what they mean in a zone.
    """
    name = name.upper()
    return not _OFFSET.fullmatch(name) and bool(_UNIVERSAL.fullmatch(name) or _atomic(name) is not None)


def converter(name: str) -> ToUtc | None:
    """Return a function that converts times in the named scale or zone to UTC; None if the name is uncertain."""
    if offset := _OFFSET.fullmatch(name.upper()):
        east = int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return lambda time: time - east
    if _UNIVERSAL.fullmatch(name.upper()):
        return lambda time: time
    if (ahead := _atomic(name.upper())) is not None:
        return lambda time: _from_tai(time - timedelta(seconds=ahead))
    if name.upper() in _ZONES:
        return lambda time: time - timedelta(hours=_ZONES[name.upper()])
    try:
        zone = ZoneInfo(name) if "/" in name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zone = None
    return None if zone is None else lambda time: time.replace(tzinfo=zone).astimezone(UTC)


def _atomic(name: str) -> float | None:
    """Return the seconds by which an atomic time scale is ahead of TAI, or None for any other name."""
    return _AHEAD_OF_TAI.get(name.partition("(")[0].strip())  # as in TT(TAI)


def _from_tai(time: datetime) -> datetime:
    import erfa

    utc = time
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of years past its table, which then keeps the last leap second
        for _ in range(2):
            utc = time - timedelta(seconds=float(erfa.dat(utc.year, utc.month, utc.day, 0.0)))
    return utc
