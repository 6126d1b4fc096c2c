"""Parse and format times. All are UTC inside the program, and the machine's time zone plays no part."""

import calendar
import math
import re
from datetime import UTC, date, datetime, timedelta

from .errors import BadRequest

MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
JD_OF_MJD_ZERO = 2400000.5
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"(\d{1,4})[-/. ](\d{1,2}|[a-z]{3})[-/. ](\d{1,4})(?:[t ]\s*(.+))?", re.IGNORECASE)
# Our MJDs have five digits, so none looks like a year. 2011.03 is no month, since it could be a decimal year.
_YEAR_OR_MONTH = re.compile(r"((?:19|20|21)[0-9]{2})(?:[-/](0?[1-9]|1[0-2]))?")
_HOURS_PER = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0}
_INSTANT = timedelta(microseconds=1)
_CLOCK = re.compile(
    r"(\d{1,2})[:h ](\d{1,2})(?:[:m ](\d{1,2})(?:[.:,](\d*))?s?)?\s*(?:z|utc?|([+-]\d\d):?(\d\d)?)?", re.I
)


def now() -> datetime:
    """Return the current time in UTC."""
    return datetime.now(UTC)


def iso(time: datetime) -> str:
    """Return a time in ISO 8601, in UTC to the millisecond, such as 2024-03-31T02:15:00.000Z."""
    return time.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="milliseconds") + "Z"


def from_julian(day: float) -> datetime | None:
    """Return the UTC time of an MJD or a JD, which are told apart by size; or None outside the years 1941 to 2132."""
    mjd = day - JD_OF_MJD_ZERO if day > JD_OF_MJD_ZERO else day
    return MJD_ZERO + timedelta(days=mjd) if 30000 < mjd < 100000 else None


def parse_clock(text: str) -> timedelta | None:
    """Parse a time of day, and return the time since midnight UTC; or None if the text is not one.

    A zone's offset is subtracted, so the result may be negative or longer than a day.
    """
    found = _CLOCK.fullmatch(text.strip())
    if not found:
        return None
    hours, minutes, seconds, fraction, zone_hours, zone_minutes = found.groups()
    if int(hours) > 24 or int(minutes) > 59 or int(seconds or 0) > 60:
        return None
    clock = timedelta(hours=int(hours), minutes=int(minutes), seconds=float(f"{seconds or 0}.{fraction or 0}"))
    if zone_hours:
        clock -= timedelta(hours=int(zone_hours), minutes=int(zone_hours[0] + (zone_minutes or "0")))
    return clock


def parse_date(text: str) -> tuple[datetime, timedelta | None] | None:
    """Parse a date, and return its midnight in UTC and the time of day, which is None if the text has none.

    Return None if the text is not a date, or is ambiguous.
    """
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?=$|[tT ])", r"\1-\2-\3", text.strip())
    found = _DATE.fullmatch(text)
    if not found:
        return None
    first, month, last, clock = found.groups()
    named = month.lower() in _MONTHS
    if len(first) == 4:
        year, day = int(first), int(last)
    elif len(last) == 2 and (named or (text[len(first)] == "/" and (int(last) > 31 or first == last))):
        # FITS's old DD/MM/YY, which the standard confines to the 1900s. After 1999 it could as well be YY/MM/DD.
        year, day = int(last) + (1900 if int(last) >= 60 else 2000), int(first)
    elif len(last) == 4 and (named or int(first) > 12 or first == month):
        year, day = int(last), int(first)
    else:
        return None
    try:
        midnight = datetime(year, _MONTHS.index(month.lower()) + 1 if named else int(month), day, tzinfo=UTC)
    except ValueError:
        return None
    time_of_day = parse_clock(clock) if clock else None
    return None if not 1900 < year < 2200 or (clock and time_of_day is None) else (midnight, time_of_day)


def looks_like_date(text: str) -> bool:
    """Return whether the text has the form of a date, even an invalid or ambiguous one."""
    return bool(_DATE.fullmatch(text.strip()))


def as_time(value: datetime | date | str, *, end_of_day: bool = False) -> datetime:
    """Return one end of a time range in UTC, from what `as_moment` takes, or a year or a month such as 2011-03.

    A year, a month or a bare date gives its first instant; or with `end_of_day` its last, to include all of it.
    """
    if period := _year_or_month(value):
        return period[1] - _INSTANT if end_of_day else period[0]
    return as_moment(value, end_of_day=end_of_day)


def as_moment(value: datetime | date | str, *, end_of_day: bool = False) -> datetime:
    """Return the UTC time of a datetime, or of text in ISO 8601, an MJD or a JD. Without a zone it is UTC.

    A bare date is its midnight, or with `end_of_day` its last instant. Anything else raises `BadRequest`. That includes
    a year or a month: any one moment of it would be a guess, and could choose an arc from months away.
    """
    if isinstance(value, datetime):
        return value.replace(tzinfo=UTC) if value.tzinfo is None else value.astimezone(UTC)
    text = str(value).strip()
    if period := _year_or_month(text):
        cause = f"{text!r} is a whole {'year' if text.isdigit() else 'month'}, and one moment is needed here"
        raise BadRequest(f"{cause}; write it as {period[0]:%Y-%m}-15T02:15:00 (UTC), or as an MJD")
    if re.fullmatch(r"\d+(\.\d*)?", text) and (time := from_julian(float(text))):
        return time
    parsed = parse_date(text) if re.match(r"\d{4}", text) else None
    if parsed is None and (days := _days_in_month(text)):
        raise BadRequest(f"{text!r} is not a time; that month has {days} days")
    if parsed is None:
        raise BadRequest(f"{text!r} is not a time; write it as 2024-03-31T02:15:00 (UTC), or as an MJD")
    if parsed[1] is None:
        return parsed[0] + (timedelta(days=1) - _INSTANT if end_of_day else timedelta())
    return parsed[0] + parsed[1]


def as_hours(text: str) -> float:
    """Return a length of time in hours, from text such as 12, 90m or 3d. The word "none" gives infinity."""
    plain = text.strip().lower()
    if plain == "none":
        return math.inf
    try:
        hours = float(plain[:-1]) * _HOURS_PER[plain[-1]] if plain[-1:] in _HOURS_PER else float(plain)
    except ValueError:
        hours = -1
    if not 0 <= hours < 1e9:
        raise BadRequest(f"{text!r} is not a length of time; write it as 12 (hours), 90m or 3d")
    return hours


def _year_or_month(value: datetime | date | str) -> tuple[datetime, datetime] | None:
    """Return the start of the year or month that the value names, and the start of the next; or else None."""
    found = _YEAR_OR_MONTH.fullmatch(str(value).strip())
    if not found:
        return None
    year, first, last = int(found[1]), int(found[2] or 1), int(found[2] or 12)
    return datetime(year, first, 1, tzinfo=UTC), datetime(year + last // 12, last % 12 + 1, 1, tzinfo=UTC)


def _days_in_month(text: str) -> int | None:
    """Return the length of the month that a date names, if its day lies beyond that."""
    found = re.match(r"([12]\d{3})[-/.](0?[1-9]|1[0-2])[-/.](\d\d)", text)
    days = calendar.monthrange(int(found[1]), int(found[2]))[1] if found else 0
    return days if found and int(found[3]) > days else None
