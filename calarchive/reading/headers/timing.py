"""When a frame was taken, from its header."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from ...times import from_julian, iso, looks_like_date, now, parse_clock, parse_date
from ..frame import Cards
from .metadata import number
from .timescales import converter, is_scale

# Seconds in the unit that an exposure card's comment may name, as "[ms]" or "in minutes".
_SECONDS_PER = {r"ms|msecs?|milli-?sec\w*": 1e-3, r"min|minutes?": 60.0}
# Cards differ by the exposure when one is its start and another its middle, and by this much more if heliocentric.
SLACK = timedelta(minutes=10)
# A computer's clock may be in another zone than the telescope's, but no frame comes from later than this.
FUTURE = timedelta(days=1)
# A clock that was never set counts from 1970, or just before it in some zones.
UNSET_YEARS = (1969, 1970)
# FITS gives XPOSURE in the unit that TIMEUNIT names.
_TIME_UNITS = {"ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}
# How the notes end that put the time in doubt.
STANDS_IN, DISAGREES = "stands for mid-exposure", "which was used"


@dataclass(frozen=True)
class TimeCards:
    """Where to look, in order. `DATE` is never among them: it is when the file was written."""

    middle: tuple[str, ...] = ("DATE-AVG", "DATE-MID", "MJD-AVG", "MJD-MID")
    start: tuple[str, ...] = (
        *("DATE-OBS", "DATE-BEG", "MJD-OBS", "DATE_OBS", "DATEOBS", "UTSHUT", "UTDATE", "UT-DATE", "UT_DATE"),
        *("MJD_OBS", "MJD-BEG", "MJD", "JD-OBS", "JD", "OBSJD"),
    )
    end: tuple[str, ...] = ("DATE-END", "MJD-END")
    clock: tuple[str, ...] = ("TIME-OBS", "UTSTART", "UT-START", "UTC-OBS", "UTOPEN", "UT-TIME", "UT", "UTC", "UTIME")
    exposure: tuple[str, ...] = ("EXPTIME", "EXPOSURE", "XPOSURE", "ELAPTIME", "E_EXPTIME", "ITIME")
    fraction: tuple[str, ...] = ()
    """Where in the exposure its flux-weighted middle lies, from 0 to 1."""


@dataclass(frozen=True)
class Timing:
    middle: datetime | None
    exposure_s: float | None
    notes: tuple[str, ...] = ()
    doubt: str = ""
    """Why there is no time, if the header has one that cannot be trusted."""


def read_timing(cards: Cards, comments: dict[str, str], where: TimeCards) -> Timing:
    exposure = _exposure_s(cards, comments, where.exposure)
    header = _Times(cards, timedelta(seconds=exposure or 0) + SLACK)
    middle = _middle(header, where, exposure)
    if middle and middle > now() + FUTURE:
        return Timing(None, exposure, doubt=f"its date, {iso(middle)[:10]}, is in the future")
    if middle and middle.year in UNSET_YEARS:
        return Timing(None, exposure, doubt=f"its date, {iso(middle)[:10]}, is that of a clock that was never set")
    return Timing(middle, exposure, tuple(dict.fromkeys(header.notes)), "" if middle else next(iter(header.doubts), ""))


def _middle(header: "_Times", where: TimeCards, exposure_s: float | None) -> datetime | None:
    if middles := header.each(where.middle):
        return next(iter(middles.values()))
    starts, end = header.each(where.start, where.clock), next(iter(header.each(where.end).values()), None)
    fractions = (number(header.cards.get(name)) for name in where.fraction)
    fraction = next((each for each in fractions if each and 0.05 <= each <= 0.95), 0.5)
    if not starts:
        header.notes += [f"no exposure time, so its end {STANDS_IN}"] * (bool(end) and exposure_s is None)
        return end and end - timedelta(seconds=(1 - fraction) * (exposure_s or 0))
    name, start = next(iter(starts.items()))
    if exposure_s is None and end and timedelta() <= end - start < timedelta(days=1):
        return start + fraction * (end - start)
    header.notes += [f"no exposure time, so {name} {STANDS_IN}"] * (exposure_s is None)
    others = [other for other, time in starts.items() if abs(time - start) > header.slack]
    header.notes += [f"{other} disagrees with {name}, {DISAGREES}" for other in others]
    return start + timedelta(seconds=fraction * (exposure_s or 0))


def _exposure_s(cards: Cards, comments: dict[str, str], names: tuple[str, ...]) -> float | None:
    for name in names:
        comment = comments.get(name, "").lower()
        units = (s for unit, s in _SECONDS_PER.items() if re.search(rf"(?:^|[\[(]|\bin )({unit})(?:[\])]|$)", comment))
        usual = _TIME_UNITS.get(str(cards.get("TIMEUNIT")).lower(), 1.0) if name == "XPOSURE" else 1.0
        if (value := number(cards.get(name))) is not None and 0 <= (seconds := value * next(units, usual)) <= 1e6:
            return seconds
    return None


@dataclass
class _Times:
    """A header's times in UTC. A card named for UT is in UT, and the others are in whatever TIMESYS says."""

    cards: Cards
    slack: timedelta
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def system(self) -> str:
        return str(self.cards.get("TIMESYS", "")).strip()

    def each(self, names: tuple[str, ...], clocks: tuple[str, ...] = ()) -> dict[str, datetime]:
        return {name: time for name in names if name in self.cards and (time := self._read(name, clocks))}

    def _read(self, name: str, clocks: tuple[str, ...]) -> datetime | None:
        text = str(self.cards[name])
        if parsed := parse_date(text):
            return self._on_day(name, *parsed, clocks)
        if (day := number(text)) is None:
            self.doubts += [f"{name} = {text} is ambiguous or no date"] * looks_like_date(text)
            return None
        # A whole MJD, or a JD ending in .5, is a date with no time.
        time = from_julian(day) if day % 0.5 else None
        return time and (self._in_utc(name, time) if is_scale(self.system) else self._uncertain())

    def _on_day(self, name: str, day: datetime, own: timedelta | None, clocks: tuple[str, ...]) -> datetime | None:
        found = {card: clock for card in clocks if (clock := _clock(self.cards.get(card))) is not None}
        if not own and found:  # software that knows only the date writes midnight
            card = next((card for card in found if _in_ut(card) == _in_ut(name)), next(iter(found)))
            time = self._in_utc(card, day + found[card])
            if is_scale(self.system) or _in_ut(card) == _in_ut(name):
                return time
            # The date is in one zone and the clock in another. That is safe only where both are on the same day.
            start = self._in_utc(name, day)
            return time if time and start and timedelta() <= time - start < timedelta(days=1) else self._uncertain()
        if own is None:
            return None
        zoned = re.search(r":\d\d(\.\d*)?\s*(z|utc?|[+-]\d\d:?\d*)$", str(self.cards[name]), re.IGNORECASE)
        time = day + own if zoned else self._in_utc(name, day + own)
        for card, clock in list(found.items())[:1] if time else ():
            if time and (other := self._in_utc(card, day + clock)):
                apart = (other - time) % timedelta(days=1)
                if min(apart, timedelta(days=1) - apart) > self.slack:
                    self.notes.append(f"{card} disagrees with {name}, {DISAGREES}")
        return time

    def _in_utc(self, name: str, time: datetime) -> datetime | None:
        if _in_ut(name):
            return time
        to_utc = converter(self.system)
        if to_utc is None:
            return self._uncertain()
        self.notes += [f"converted its times from {self.system} to UTC"] * (to_utc(time) != time)
        return to_utc(time)

    def _uncertain(self) -> datetime | None:
        self.doubts.append(f"TIMESYS = {self.system} leaves its time in UTC uncertain")
        return None


def _in_ut(name: str) -> bool:
    return name.startswith("UT")


def _clock(value: object) -> timedelta | None:
    amount = number(value)
    if amount is None:
        return parse_clock(str(value))
    # Decimal hours, or ESO's seconds since midnight.
    return timedelta(hours=amount) if 0 <= amount < 24 else timedelta(seconds=amount) if 0 < amount < 86400 else None
