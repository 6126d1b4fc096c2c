"""Work out when a frame was taken, from all the cards of its header together.

An exposure, or a stack of them, is a stretch of time with a start, a length and a middle. Each card is a statement
about one of those, or about the end. They are sorted by the moment that they give, the stretch is laid through the
surest of them, and each of the others must then fit it. One that does not is a doubt.
"""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta

from ...times import iso, now
from ..frame import Cards
from .metadata import number
from .time_cards import (
    COUNT_CARDS,
    ELAPSED_CARDS,
    END,
    MIDDLE,
    OTHER_MIDDLES,
    START,
    USUAL,
    Clocks,
    Statement,
    TimeCards,
    seconds_in,
)

# Cards of one moment differ by this much, by rounding and the shutter's delay.
SAME_S = 5.0
# Two computers' clocks, or UTC and TAI, differ by this much.
OTHER_CLOCK_S = 75.0
# An end may be noted this long after the shutter closed, once the chip has been read and the file written.
READOUT_S = 300.0
# A card that does not say what it is may be heliocentric, or have been read from the telescope before the exposure.
VAGUE_S = 600.0
VAGUE_CARDS = ("JD", "MJD", "OBSJD")
BEGIN_CARDS = ("DATE-BEG", "MJD-BEG")
# No exposure is longer, and no stack whose middle could stand for it.
LONGEST_S = 86400.0
# A computer's clock may be in another zone than the telescope's, but no frame comes from later than this.
FUTURE = timedelta(days=1)
# A clock that was never set counts from 1970, or just before it in some zones.
UNSET_YEARS = (1969, 1970)


@dataclass(frozen=True)
class Timing:
    """The time of an exposure, in UTC."""

    middle: datetime | None
    exposure_s: float | None
    notes: tuple[str, ...] = ()
    doubt: str = ""
    """Why there is no time, if the header has one that cannot be trusted."""
    start: datetime | None = None
    end: datetime | None = None
    """`start` and `end` are None unless a card gives them."""
    doubts: tuple[str, ...] = ()
    """The notes that put the middle in doubt."""


@dataclass
class _Evidence:
    """A header's statements, by the moment that they give, and the surest first."""

    starts: list[Statement]
    middles: list[Statement]
    ends: list[Statement]
    named: list[Statement]
    """The times of all cards whose names stand for the start, whatever they prove to be."""
    lesser: list[Statement]
    """The middles from cards that neither a standard nor a profile names."""
    exposure_s: float | None
    """How long the shutter was open. In a stack that may be for one frame, or for all."""
    elapsed_s: float | None
    dark_s: float | None
    count: int
    """The number of frames in a stack, or 1."""
    written: Statement | None
    """When the file was written."""
    doubts: list[str] = field(default_factory=list)

    def disagrees(self, card: str, used: str) -> None:
        """Record the doubt that `card` disagrees with the card that was `used`."""
        self.doubts.append(f"{card} disagrees with {used}, which was used")


def read_timing(cards: Cards, comments: dict[str, str], where: TimeCards) -> Timing:
    """Return the time that a header gives, by the cards in `where`."""
    clocks = Clocks(cards, comments)
    said = _evidence(clocks, where)
    fractions = (number(cards.get(name)) for name in (*where.fraction, *where.target_fraction))
    fraction = next((each for each in fractions if each and 0.05 <= each <= 0.95), None)
    _drop_outvoted_middles(said)
    _drop_copies(said)
    length_s = _length_s(said)
    middle = _middle(said, length_s, fraction)
    if middle is None:
        return Timing(None, said.exposure_s, tuple(dict.fromkeys(clocks.notes)), next(iter(clocks.unread), ""))
    if middle > now() + FUTURE:
        return Timing(None, said.exposure_s, doubt=f"its date, {iso(middle)[:10]}, is in the future")
    if middle.year in UNSET_YEARS:
        cause = f"its date, {iso(middle)[:10]}, is that of a clock that was never set"
        return Timing(None, said.exposure_s, doubt=cause)
    _check_others(said, length_s or 0, middle)
    start = next((each.time for each in said.starts[:1] if each.time <= middle), None)
    end = next((each.time for each in said.ends[:1] if each.time >= middle), None)
    doubts = tuple(dict.fromkeys(said.doubts))
    return Timing(middle, said.exposure_s, (*dict.fromkeys(clocks.notes), *doubts), "", start, end, doubts)


def _evidence(clocks: Clocks, where: TimeCards) -> _Evidence:
    """Sort a header's times into starts, middles and ends, and read its exposure times.

    A profile that names its own cards is taken at its word; else a comment may overrule a card's name.
    """
    cards, is_usual = clocks.cards, (where.start, where.middle) == (USUAL.start, USUAL.middle)
    others = OTHER_MIDDLES if is_usual else ()
    groups = [clocks.dated(where.start, where.clock), *map(clocks.dated, (where.middle, others, where.end))]
    if any(each.time.year not in UNSET_YEARS for group in groups for each in group):
        groups = [[each for each in group if each.time.year not in UNSET_YEARS] for group in groups]
    named, middles, lesser, ends = groups
    exposure_s, elapsed_s, dark_s = (
        seconds_in(cards, clocks.comments, names)
        for names in (where.exposure, ELAPSED_CARDS if where.exposure == USUAL.exposure else (), ("DARKTIME",))
    )
    if first := next(iter(named + middles), None):
        lesser, ends = lesser + clocks.near(others, first.time), ends + clocks.near(where.end, first.time)
        middles, lesser, ends = (
            [each for each in group if not _is_only_a_date(each, first, exposure_s or 0)]
            for group in (middles, lesser, ends)
        )
        ends = [each for each in ends if not re.search(r"(?i)writ|creat|saved", each.comment)]
    moments = {each: each.moment if is_usual and not each.is_elsewhere else None for each in named}
    starts = [each for each in named if moments[each] in (START, None)]
    # FITS does not say which moment DATE-OBS is, but DATE-BEG is the start.
    begun = [each for each in starts if each.card in BEGIN_CARDS and starts[0].after_s(each) > SAME_S]
    # The surest card counts as what its comment says. The others are only checked, unless none is a start.
    moved = named[:1] if starts else named
    count = int(max(1, *(number(cards.get(name)) or 1 for name in COUNT_CARDS)))
    if count == 1 and exposure_s:  # Siril and others give a stack's whole exposure as LIVETIME
        count = max(round((number(cards.get("LIVETIME")) or 0) / exposure_s), 1)
    return _Evidence(
        list(dict.fromkeys(begun + starts)),
        [
            *(e for e in middles if not e.is_elsewhere or not named),
            *(each for each in moved if moments[each] == MIDDLE),
            *(e for e in lesser if not e.is_elsewhere),
        ],
        [*(each for each in moved if moments[each] == END), *ends],
        [*named, *(clocks.near(where.clock, named[0].time)[:1] if named else ())],
        lesser,
        exposure_s,
        elapsed_s or None,
        dark_s,
        count,
        next(iter(Clocks(cards, {}).dated(("DATE",))), None),
    )


def _is_only_a_date(said: Statement, first: Statement, exposure_s: float) -> bool:
    """Return whether a time is a midnight that the exposure does not reach. Programs write that for no value."""
    return said.time.time() == time() and not 0 <= said.after_s(first) <= exposure_s + READOUT_S


def _drop_outvoted_middles(said: _Evidence) -> None:
    """Drop any middle that lies outside an exposure on whose start, end and length the other cards agree."""
    if not (said.starts and said.ends and said.exposure_s):
        return
    start, span_s = said.starts[0], said.ends[0].after_s(said.starts[0])
    if said.exposure_s > 4 * SAME_S and -SAME_S <= span_s - said.exposure_s <= READOUT_S and said.count == 1:
        for each in (
            e for e in said.middles if not SAME_S < e.after_s(start) + e.rounding_s < span_s + 2 * e.rounding_s
        ):
            said.disagrees(each.card, start.card)
            said.middles = [other for other in said.middles if other != each]


def _drop_copies(said: _Evidence) -> None:
    """Drop the starts and ends that only repeat the time of another moment, keeping the better-labelled card."""
    if (said.exposure_s or 0) <= 4 * SAME_S:  # its moments cannot be told apart
        return
    for later in (*said.middles[:1], *(each for each in said.ends[:1] if each in said.named)):
        copies = [each for each in said.starts if abs(each.after_s(later)) <= SAME_S]
        for each in (each for each in copies if each.moment == START or each.card in BEGIN_CARDS):
            said.disagrees(each.card, later.card)
        said.starts = [each for each in said.starts if each not in copies]
        if later in said.named:  # only a card that is plainly the start can then give it
            said.starts = [each for each in said.starts if each.card not in VAGUE_CARDS and each.time < later.time]
    said.ends = [end for end in said.ends if not any(abs(end.after_s(each)) <= 1 for each in said.starts[:1])]


def _length_s(said: _Evidence) -> float | None:
    """Return the time from the start to the end. An end that does not fit is dropped from the evidence."""
    if said.elapsed_s and said.count == 1 and said.elapsed_s < (said.exposure_s or math.inf) - SAME_S:
        # It was cut short, and the exposure card has what was asked for; unless an end shows otherwise.
        span_s = said.ends[0].after_s(said.starts[0]) if said.starts and said.ends else None
        if said.exposure_s and (span_s is None or abs(span_s - said.elapsed_s) > READOUT_S):
            said.doubts.append(f"its elapsed time, {said.elapsed_s:g} s, is less than its exposure time")
        if span_s is None or span_s < (said.exposure_s or math.inf) - SAME_S:
            said.exposure_s = said.elapsed_s
    exposure_s, start, end = said.exposure_s, next(iter(said.starts), None), next(iter(said.ends), None)
    card, span_s, same_s = "the elapsed time", said.elapsed_s, SAME_S
    if start and end:
        card, span_s, same_s = end.card, end.after_s(start), SAME_S + end.rounding_s + start.rounding_s
        if not -same_s <= span_s < (LONGEST_S if said.count == 1 else math.inf):
            said.disagrees(card, start.card)
            said.ends, span_s = [], None
    if exposure_s is None:
        return span_s
    if said.count > 1:
        return _stack_s(said, exposure_s, span_s if span_s and span_s > exposure_s - same_s else None)
    if span_s is None or -same_s <= span_s - exposure_s <= READOUT_S:
        return exposure_s
    between = f"{card} gives {span_s:.0f} s for an exposure of {exposure_s:g} s"
    if span_s < exposure_s and (said.dark_s or 0) < exposure_s:
        said.doubts.append(f"{between}, so it was taken to be cut short")
        return span_s
    is_measured = (start and start.card in BEGIN_CARDS) or abs((said.elapsed_s or 0) - span_s) <= READOUT_S
    if span_s > exposure_s and (is_measured or _is_centred(said, span_s)):
        if not said.middles:
            said.doubts.append(f"{between}, so it was taken to be a stack or to have paused")
        return span_s
    if span_s < exposure_s:  # the chip did count for so long, so this is a sum with the cards of its first frame
        said.middles = [each for each in said.middles if each not in said.lesser]
    if span_s < exposure_s or not _is_when_written(said):
        said.doubts.append(f"{between}, and was not used")
    said.ends = []
    return exposure_s


def _stack_s(said: _Evidence, exposure_s: float, span_s: float | None) -> float:
    """Return the length of a stack. Many programs keep the first frame's cards, or add up only the exposure."""
    stack = f"it is a stack of {said.count} frames"
    # A middle that is half an exposure after the start may be that of the first frame, too.
    after_s = said.middles[0].after_s(said.starts[0]) if said.middles and said.starts else math.inf
    if said.starts and (not said.middles or abs(after_s - exposure_s / 2) <= SAME_S):
        if span_s is None:
            said.doubts.append(f"{stack}, and no card says when the last one ended")
        elif span_s < min(exposure_s + READOUT_S, said.count * exposure_s - SAME_S):
            said.doubts.append(f"{stack}, and its end may be that of the first")
        elif said.middles:
            said.doubts.append(f"{stack}, and {said.middles[0].card} may be the middle of the first")
        elif span_s > said.count * (exposure_s + READOUT_S):
            said.doubts.append(f"{stack} with long gaps, so its middle may not be halfway")
    if said.starts and span_s is None:
        said.ends = []
    return span_s or exposure_s


def _is_centred(said: _Evidence, span_s: float) -> bool:
    """Return whether a stated middle lies in the central half of a stretch from the start."""
    return bool(said.middles and said.starts) and abs(said.middles[0].after_s(said.starts[0]) / span_s - 0.5) < 0.25


def _is_when_written(said: _Evidence) -> bool:
    """Return whether the stated end is the time at which the file was written."""
    return bool(said.written and said.ends and abs(said.ends[0].after_s(said.written)) <= 1)


def _middle(said: _Evidence, length_s: float | None, fraction: float | None) -> datetime | None:
    """Return the middle that a card states; or else the one that follows from the length."""
    share = (fraction or 0.5) if said.starts else (fraction or 0.5) - 1
    edge = next(iter(said.starts + said.ends), None)
    follows = edge.time + timedelta(seconds=share * (length_s or 0)) if edge else None
    if not said.middles:
        if edge and length_s is None:
            said.doubts.append(
                f"no exposure time, so {edge.card if said.starts else 'its end'} stands for mid-exposure"
            )
        if edge and not said.starts and said.count > 1:
            said.doubts.append(f"it is a stack of {said.count} frames, and no card says when the first one began")
        return follows
    stated = said.middles[0]
    for other in said.middles[1:]:  # one may be weighted by the flux, and the other not
        if abs(other.after_s(stated)) > (length_s or 0) / 4 + SAME_S + other.rounding_s + stated.rounding_s:
            said.disagrees(other.card, stated.card)
    longest_s = length_s if length_s is not None and said.count == 1 else LONGEST_S
    for start in said.starts[:1]:
        if not -SAME_S - stated.rounding_s <= stated.after_s(start) <= longest_s + OTHER_CLOCK_S:
            said.disagrees(start.card, stated.card)
    if follows is None or length_s is None or stated not in said.lesser:
        return stated.time
    # Most such cards were only worked out from the start and the length, and then rounded.
    return (
        follows
        if fraction or abs((stated.time - follows).total_seconds()) <= max(stated.rounding_s, 1)
        else stated.time
    )


def _check_others(said: _Evidence, length_s: float, middle: datetime) -> None:
    """Record a doubt for each other card, for the start or some moment of the exposure, that does not fit it."""
    used = next(iter(said.starts + said.middles + said.ends))
    start = said.starts[0].time if said.starts else middle - timedelta(seconds=length_s / 2)
    last_s = max(length_s, 2 * (middle - start).total_seconds())
    for each in (each for each in said.named if each not in (used, *said.middles[:1])):
        is_vague = each.is_elsewhere or each.card in USUAL.clock or (each.card in VAGUE_CARDS and not each.moment)
        slack_s = (VAGUE_S if is_vague else OTHER_CLOCK_S) + each.rounding_s
        latest_s = 0 if each.moment == START and not is_vague and said.starts else last_s
        if not -slack_s <= (each.time - start).total_seconds() <= latest_s + slack_s:
            said.disagrees(each.card, used.card)
