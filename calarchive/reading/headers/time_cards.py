"""Read what each card of a header says about the start, the middle, the end or the length of an exposure."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from ...times import from_julian, looks_like_date, parse_clock, parse_date
from ..frame import Cards
from .metadata import number
from .timescales import converter, is_scale

START, MIDDLE, END = "start", "middle", "end"
DAY = timedelta(days=1)
# Seconds in the unit that an exposure card's comment may name, as "[ms]" or "in minutes".
_SECONDS_PER = {r"ms|msecs?|milli-?sec\w*": 1e-3, r"min|minutes?": 60.0}
# FITS gives XPOSURE and TELAPSE in the unit that TIMEUNIT names.
_TIME_UNITS = {"ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}
# The words by which a comment says which moment its card gives. The first of them in it decides.
_MOMENT_WORDS = {
    START: r"\b(start|begin|open)",
    MIDDLE: r"\b(mid(dle|point|time|exposure)?|average|cent(re|er)|(?<!greenwich )mean"
    r"|central(?! (euro|standard|daylight|summer|time)))\b",
    END: r"\b((?<!front )(?<!back )end|stop|clos(e|ed|ing))\b",
}


@dataclass(frozen=True)
class TimeCards:
    """The names of the cards that may give an exposure's times, in the order in which they are tried.

    `DATE` is never among them: it is when the file was written.
    """

    middle: tuple[str, ...] = ("DATE-AVG", "DATE-MID", "MJD-AVG", "MJD-MID")
    start: tuple[str, ...] = (
        *("DATE-OBS", "DATE-BEG", "MJD-OBS", "DATE_OBS", "DATEOBS", "UTSHUT", "UTDATE", "UT-DATE", "UT_DATE"),
        *("MJD_OBS", "MJD-BEG", "MJD", "JD-OBS", "JD", "OBSJD", "EXPSTART"),
    )
    end: tuple[str, ...] = (
        *("DATE-END", "MJD-END", "DATE_END", "MJDEND", "JD-END", "EXPEND"),
        *("TIME-END", "TIMEEND", "UTEND", "UT-END", "UTCEND"),
    )
    clock: tuple[str, ...] = ("TIME-OBS", "UTSTART", "UT-START", "UTC-OBS", "UTOPEN", "UT-TIME", "UT", "UTC", "UTIME")
    exposure: tuple[str, ...] = ("EXPTIME", "EXPOSURE", "XPOSURE", "ELAPTIME", "E_EXPTIME", "ITIME")
    fraction: tuple[str, ...] = ()
    """Where in the exposure its flux-weighted middle lies, from 0 to 1."""
    target_fraction: tuple[str, ...] = ()
    """Like `fraction`, but from an exposure meter that gives only noise when a lamp is on."""


USUAL = TimeCards()
# The cards below are read only where a profile does not name its own. These middles are in no standard.
OTHER_MIDDLES = (
    *("MIDPOINT", "JDMIDDLE", "JD-MID", "JD_MID", "JDMID", "JD-AVG", "MJDMID", "MJD_MID"),
    *("UTMIDDLE", "UT-MID", "UTMID", "MP-MID"),
)
ELAPSED_CARDS = ("ELAPSED", "TELAPSE", "ELAPTIME")
COUNT_CARDS = ("NCOMBINE", "SNAPSHOT", "STACKCNT")


@dataclass(frozen=True)
class Statement:
    """One card's time, in UTC."""

    card: str
    time: datetime
    comment: str = ""
    rounding_s: float = 0.0
    """The time that one unit of the card's last digit stands for."""

    @property
    def moment(self) -> str | None:
        """The moment of the exposure that its comment names, if any."""
        found = {name: re.search(words, self.comment, re.I) for name, words in _MOMENT_WORDS.items()}
        return min(((each.start(), name) for name, each in found.items() if each), default=(0, None))[1]

    @property
    def is_elsewhere(self) -> bool:
        """True if the card's comment calls the time heliocentric or barycentric, which is up to 8.3 minutes off."""
        return bool(re.search(r"(?i)helio|bary|\b[hb]jd", self.comment))

    def after_s(self, other: "Statement") -> float:
        """Return the seconds by which this time is later than the other."""
        return (self.time - other.time).total_seconds()


def seconds_in(cards: Cards, comments: dict[str, str], names: tuple[str, ...]) -> float | None:
    """Return the length of time that the first of these cards gives, in seconds. A zero yields to any other."""
    zero = None
    for name in names:
        comment = comments.get(name, "").lower()
        units = (s for unit, s in _SECONDS_PER.items() if re.search(rf"(?:^|[\[(]|\bin )({unit})(?:[\])]|$)", comment))
        usual = _TIME_UNITS.get(str(cards.get("TIMEUNIT")).lower(), 1.0) if name in ("XPOSURE", "TELAPSE") else 1.0
        if (value := number(cards.get(name))) is not None and 0 <= (seconds := value * next(units, usual)) <= 1e6:
            if seconds:
                return seconds
            zero = seconds
    return zero


@dataclass
class Clocks:
    """A reader of a header's times, which converts them to UTC.

    A card named for UT is in UT, and the others are in whatever TIMESYS says.
    """

    cards: Cards
    comments: dict[str, str]
    notes: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """Why a card gave no time."""

    @property
    def system(self) -> str:
        """The time scale or zone that TIMESYS names, or ""."""
        return str(self.cards.get("TIMESYS", "")).strip()

    def dated(self, names: tuple[str, ...], clocks: tuple[str, ...] = ()) -> list[Statement]:
        """Return the time of each named card that gives a date. A bare date takes its time of day from `clocks`."""
        return [found for name in names if name in self.cards and (found := self._read(name, clocks))]

    def near(self, names: tuple[str, ...], other: datetime) -> list[Statement]:
        """Return the time of each named card that gives a time of day, on the day that is nearest to `other`."""
        midnight, found = other.replace(hour=0, minute=0, second=0, microsecond=0), []
        for name in names:
            # Only the start is ever written as a plain number of hours or seconds that can be told for what it is.
            clock = (_clock if name in USUAL.clock else parse_clock)(str(self.cards.get(name)))
            if clock is not None and (time := self._in_utc(name, midnight + clock)):
                found.append(Statement(name, time - round((time - other) / DAY) * DAY, self.comments.get(name, "")))
        return found

    def _read(self, name: str, clocks: tuple[str, ...]) -> Statement | None:
        text, comment = str(self.cards[name]), self.comments.get(name, "")
        if parsed := parse_date(text):
            return self._on_day(name, *parsed, clocks)
        if (day := number(text)) is None:
            if looks_like_date(text):
                self.unread.append(f"{name} = {text} is ambiguous or no date")
            return None
        # A whole MJD, or a JD ending in .5, is a date with no time.
        time = from_julian(day) if day % 0.5 else None
        time = time and (self._in_utc(name, time) if is_scale(self.system) else self._uncertain())
        # A last digit of 0 is lost when the card is read, so fewer than four do not show that it is so coarse.
        return Statement(name, time, comment, 86400 / 10 ** max(len(text.partition(".")[2]), 4)) if time else None

    def _on_day(self, name: str, day: datetime, own: timedelta | None, clocks: tuple[str, ...]) -> Statement | None:
        """Return the time of a date card, with its `own` time of day or else that of a card in `clocks`."""
        found = {card: clock for card in clocks if (clock := _clock(self.cards.get(card))) is not None}
        if not own and found:  # software that knows only the date writes midnight
            card = next((card for card in found if _in_ut(card) == _in_ut(name)), next(iter(found)))
            time = self._in_utc(card, day + found[card])
            if not is_scale(self.system) and _in_ut(card) != _in_ut(name):
                # The date is in one zone and the clock in another. That is safe only where both are on the same day.
                start = self._in_utc(name, day)
                time = time if time and start and timedelta() <= time - start < DAY else self._uncertain()
            return Statement(name, time, self.comments.get(card, "")) if time else None
        if own is None:
            return None
        zoned = re.search(r":\d\d(\.\d*)?\s*(z|utc?|[+-]\d\d:?\d*)$", str(self.cards[name]), re.IGNORECASE)
        time = day + own if zoned else self._in_utc(name, day + own)
        return Statement(name, time, self.comments.get(name, "")) if time else None

    def _in_utc(self, name: str, time: datetime) -> datetime | None:
        if _in_ut(name):
            return time
        to_utc = converter(self.system)
        if to_utc is None:
            return self._uncertain()
        if to_utc(time) != time:
            self.notes.append(f"converted its times from {self.system} to UTC")
        return to_utc(time)

    def _uncertain(self) -> datetime | None:
        """Note that TIMESYS leaves a time uncertain, and return None."""
        self.unread.append(f"TIMESYS = {self.system} leaves its time in UTC uncertain")
        return None


def _in_ut(name: str) -> bool:
    return name.startswith("UT")


def _clock(value: object) -> timedelta | None:
    amount = number(value)
    if amount is None:
        return parse_clock(str(value))
    # Decimal hours, or ESO's seconds since midnight.
    return timedelta(hours=amount) if 0 <= amount < 24 else timedelta(seconds=amount) if 0 < amount < 86400 else None
