"""Choose the calibration for a time: the nearest accepted arc of the setup that is not across an epoch boundary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from ..errors import NoAnswer
from ..history.decisions import in_force
from ..history.drift.expected import Stability
from ..history.policy import check_limits, with_policy
from ..options import OLD_HOURS, Rules
from ..reading.headers.station import Station
from ..store.attempts import set_aside
from ..store.database import Transaction
from ..store.decisions import decisions_about
from ..store.rows import ACCEPTED, SUSPECT, SolutionRow
from ..store.setups import find_setups, setups_in_use
from ..store.solutions.query import Extra, solution_row
from ..store.solutions.timeline import ONLY_ACCEPTED, Only, Timeline
from ..times import iso
from .budget import ErrorTerm, Prior, error_terms
from .checks.result import NOT_CHECKED, CheckResult
from .stations import Strangers, own_telescope_comes_first

# Candidates on either side that an explanation lists.
EXPLAINED = 5
# A fit's error over the detector is about this many times that of its mean: the root of its number of terms.
SHAPE = 6.0
# With no history, a spectrograph is taken to drift by this many m/s in a day, as a random walk.
UNKNOWN_DRIFT = 20.0
# An etalon whose nearest frame is further than this from its lamp gets a warning.
ANCHOR_HOURS = 12.0
BY_POLICY = "the setup's policy"
CHOSEN = "chosen"


@dataclass(frozen=True)
class FailedRule:
    """The rule that keeps an arc from being used for a frame."""

    reason: str
    is_epoch_boundary: bool = False


@dataclass(frozen=True)
class Candidate:
    """An arc's solution that was considered for a frame, with the reason why it was or was not chosen."""

    id: int
    file: str
    observed_at: datetime
    status: str
    age_hours: float
    """The time between the arc and the frame."""
    verdict: str
    """Why the arc was not chosen, in words; or "chosen"."""


@dataclass(frozen=True, kw_only=True)
class Choice:
    """The calibration chosen for one channel: its solution, its expected error, and the results of the checks."""

    science: str | None = None
    """The science frame's path. None if the calibration was asked for by setup and time."""
    id: int
    """The ID of the chosen solution."""
    file: str
    """The path of its arc."""
    setup: str
    observed_at: datetime
    """The time of the arc's mid-exposure."""
    age_hours: float
    """The time between the mid-exposures of the arc and the frame. It is never negative."""
    expected_error_m_s: float | None
    """The expected RMS error of the wavelengths. None if the setup has too little history to tell."""
    second_id: int | None = None
    """The ID of the solution on the other side of the frame in time, if two are interpolated."""
    second_file: str | None = None
    second_weight: float = 0.0
    """The weight of the second solution in the interpolation. The first has the rest of 1."""
    warnings: tuple[str, ...] = ()
    source: str | None = None
    """The arc's light source."""
    drift_m_s: float | None = None
    """The drift since the arc, measured in the science frame's reference fibre. `apply` corrects for it."""
    drift_err_m_s: float | None = None
    fit: str = NOT_CHECKED
    """The result of checking the calibration against the science frame: "confirmed", "shifted" or "not checked";
    or if forced, "contradicted"."""
    sky_m_s: float | None = None
    """The offset of the telluric or sky emission lines in the science frame, before any correction by them."""
    sky_err_m_s: float | None = None
    zero_point: str | None = None
    """Which lines gave `sky_m_s` and whether it was corrected for, in words; or "zero point not measured"."""
    notes: tuple[str, ...] = ()
    """Remarks that are not warnings: a raw frame's dark, any flats that were left out, and any gaps."""
    snr: float | None = None
    """The science frame's S/N in one pixel near the middle of an order, as the median over its orders."""
    error_terms: tuple[ErrorTerm, ...] = field(default=(), repr=False)
    """The parts of `expected_error_m_s`, which add in quadrature."""
    evidence: tuple[CheckResult, ...] = field(default=(), repr=False)
    """The result of each check behind `fit`."""
    candidates: tuple[Candidate, ...] = field(default=(), repr=False)
    """The arcs around the frame's time, nearest first, each with the reason why it was or was not chosen."""

    def warned(self, *warnings: str) -> Choice:
        """Return a copy of this choice with the given warnings added after its own."""
        return replace(self, warnings=(*self.warnings, *warnings))


class NoCalibration(NoAnswer):
    """The error raised when a channel has no allowed arc, or the science frame rules its calibration out.

    Attributes:
        candidates: The arcs that were considered, each with the rule that it failed.
        found: The choices for the channels that do have a calibration.
    """

    def __init__(self, message: str, candidates: Sequence[Candidate] = (), found: Sequence[Choice] = ()) -> None:
        super().__init__(message)
        self.candidates, self.found = tuple(candidates), tuple(found)


class _Search:
    """A search for the arcs that the rules allow, for one setup and time."""

    def __init__(self, timeline: Timeline, setup: str, time: datetime, rules: Rules, strangers: Strangers) -> None:
        """Find the epoch that `time` lies in, and the stations whose arcs may not be used.

        `timeline` holds one kind of light source: lamps, or combs and etalons. A jump that either kind saw is a
        boundary for both.
        """
        self.timeline, self.setup, self.time, self.strangers = timeline, setup, time, strangers
        self.asked, self.rules = rules, with_policy(timeline, rules)
        self.every = timeline.of(None)
        self.passed_over = ""
        """Why the other kind of light source was not chosen."""
        self.barred = strangers.barred_sites(timeline)
        """The stations whose arcs are not used."""
        before, after = timeline.around(time, 1, Only((ACCEPTED,), not_from=self.barred))
        # Nobody knows where in a gap its jump happened, so a frame in that gap may belong to either epoch.
        jumped = before and after and after[0].observed_at in timeline.jumps and before[0].observed_at < time
        self.gap = (before[0], after[0]) if jumped else None
        # The other kind's jump is the same one, if this kind has a boundary between the same two arcs.
        jumps = timeline.jumps + [at for at in self.every.jumps if not timeline.saw_jump_at(at)]
        own_site = (
            at for at in jumps if not self.barred or self.every.has(Only(since=at, until=at, not_from=self.barred))
        )
        boundaries = [*timeline.breaks, *own_site]
        self.start = max((at for at in boundaries if at <= time), default=None)
        later = (at for at in boundaries if at > time and not (jumped and at == after[0].observed_at))
        self.end = min(later, default=None)
        ends = (before[0].observed_at, after[0].observed_at) if before and after else None
        self.bracketed = ends is not None and not any(ends[0] < at <= ends[1] for at in timeline.breaks)
        if strangers.other_telescopes:
            self._prefer_own_telescope()

    @property
    def allowed(self) -> Only:
        """The filter for accepted arcs of the frame's epoch that are not from a barred station."""
        return Only((ACCEPTED,), since=self.start, before=self.end, not_from=self.barred)

    def _prefer_own_telescope(self) -> None:
        """Bar the arcs of other telescopes, unless the frame's own has no allowed arc or only a worse one."""
        nearest, sites, others = self.sides([]), self.barred, self.strangers.other_telescopes
        self.barred += others
        if not (own := self.sides([])):
            self.barred = sites
        elif own[0].id != nearest[0].id:
            comes_first = own_telescope_comes_first(self.timeline, self.time, own[0], nearest[0], others)
            self.barred = self.barred if comes_first else sites

    def age_hours(self, row: SolutionRow) -> float:
        return float(abs((row.observed_at - self.time).total_seconds()) / 3600)

    def failed_rule(self, row: SolutionRow) -> FailedRule | None:
        """Return the first rule that an arc fails, or None if it is allowed."""
        if row.status != ACCEPTED:
            return FailedRule(f"{row.status}: {row.reason}")
        crossed = self.start if self.start and row.observed_at < self.start else None
        if crossed := crossed or (self.end if self.end and row.observed_at >= self.end else None):
            return FailedRule(f"across the epoch boundary of {iso(crossed)}", is_epoch_boundary=True)
        if row.station in self.barred:
            return FailedRule(f"from another {'site' if row.station in self.strangers.other_sites else 'telescope'}")
        if self.rules.before and row.observed_at > self.time:
            return FailedRule(f"taken after the frame ({'--before' if self.asked.before else BY_POLICY})")
        if self.rules.max_age_hours is not None and self.age_hours(row) > self.rules.max_age_hours:
            set_by = BY_POLICY if self.asked.max_age_hours is None else "--max-age"
            return FailedRule(f"further away than {self.rules.max_age_hours:g} h ({set_by})")
        return None

    def sides(self, together: Sequence[_Search]) -> list[SolutionRow]:
        """Return the nearest allowed arc before and after the frame, if any, the nearer first.

        Only arcs that also serve the channels of the `together` searches count.
        """
        siblings = tuple((other.timeline, other.allowed) for other in together)
        before, after = self.timeline.around(self.time, 1, replace(self.allowed, siblings=siblings))
        allowed = [row for row in before + after if not self.failed_rule(row)]
        return sorted(allowed, key=lambda row: (self.age_hours(row), row.observed_at))

    def candidates(self, chosen: Sequence[SolutionRow]) -> tuple[Candidate, ...]:
        """Return the arcs around the frame's time, nearest first, each with why it was or was not chosen."""
        before, after = self.every.around(self.time, EXPLAINED)
        accepted = self.timeline.around(self.time, 1, ONLY_ACCEPTED)
        rows = {row.id: row for row in (*chosen, *before, *after, *accepted[0], *accepted[1])}
        listed = []
        for row in sorted(rows.values(), key=lambda row: (self.age_hours(row), row.observed_at, row.id)):
            if row.id in [each.id for each in chosen]:
                verdict = CHOSEN
            elif failed := self.failed_rule(row):
                verdict = failed.reason
            elif self.passed_over and not row.light.is_judged_with(chosen[0].light):
                verdict = self.passed_over
            else:
                lead = self.age_hours(row) - self.age_hours(chosen[0])
                nearer = "lacks another channel of the frame" if lead else "lost the tie"
                verdict = "further away" if lead > 0 else nearer
            listed.append(Candidate(row.id, row.path, row.observed_at, row.status, self.age_hours(row), verdict))
        return tuple(listed)

    def choice(self, sides: list[SolutionRow], may_interpolate: bool, warnings: list[str], explain: bool) -> Choice:
        """Return the choice of the nearer of the `sides`, or of both if they are to be interpolated.

        Its expected error, warnings and candidates are filled in only if `explain` is true.
        """
        best, chosen, weight = sides[0], sides[:1], 0.0
        if self.rules.interpolate and may_interpolate and self.age_hours(best):
            chosen, weight = sides, self.age_hours(best) / (self.age_hours(best) + self.age_hours(sides[1]))
        elif self.rules.interpolate and self.age_hours(best):
            warnings.append("not interpolated: no allowed arc of the same epoch lies on the other side")
        found = Choice(
            id=best.id,
            file=best.path,
            setup=self.setup,
            observed_at=best.observed_at,
            age_hours=self.age_hours(best),
            expected_error_m_s=None,
            second_id=chosen[1].id if weight else None,
            second_file=chosen[1].path if weight else None,
            second_weight=weight,
            source=best.source,
        )
        return self._explained(found, chosen, warnings) if explain else found

    def _explained(self, choice: Choice, chosen: list[SolutionRow], warnings: list[str]) -> Choice:
        """Return the choice with its expected error, its warnings and its candidates filled in."""
        best, weight, stability = chosen[0], choice.second_weight, Stability(self.timeline, self.time)
        if self.gap:
            start, end = (iso(row.observed_at) for row in self.gap)
            size = stability.shift(self.gap[0].id, self.gap[1].id)
            size_said = "" if math.isnan(size) else f" by {size:+.0f} m/s in the mean wavelength"
            warnings.append(f"the setup jumped{size_said} between {start} and {end}, around this frame")
        weights = dict(zip((row.id for row in chosen), (1 - weight, weight), strict=False))
        error = stability.expected(weights, self.bracketed)
        error = None if self.gap and math.isnan(size) else error
        if self.age_hours(best) > OLD_HOURS:
            warnings.append(f"the arc is {self.age_hours(best) / 24:.1f} days from the frame")
        warnings += self._cavity_warnings(best) + self._unfinished(best)
        candidates = self.candidates(chosen)
        doubters = [c for c in candidates if c.status == SUSPECT and c.age_hours <= self.age_hours(best)]
        warnings += [f"the nearer solution {c.id} disagrees; it is {c.verdict}" for c in doubters[:1]]
        warnings += self._telescope_warnings(chosen, candidates)
        choice = replace(choice, error_terms=error_terms(Prior(error), None, None))
        return replace(choice, expected_error_m_s=error, warnings=tuple(warnings), candidates=candidates)

    def _telescope_warnings(self, chosen: list[SolutionRow], candidates: Sequence[Candidate]) -> list[str]:
        if any(row.station in self.strangers.other_telescopes for row in chosen):
            return ["the arc's header names another telescope or site; it serves only if that is the same spectrograph"]
        if self._may_be_a_twins(chosen[0], candidates):
            return ["the setup has arcs from several sites, and nothing says which the frame is from"]
        nearer = (each for each in candidates if each.age_hours < self.age_hours(chosen[0]) - OLD_HOURS)
        passed = [
            each
            for each in nearer
            if solution_row(self.timeline.tx, each.id).station in self.strangers.other_telescopes
        ]
        return [
            f"the nearer solution {each.id} was passed over, since it is from another telescope" for each in passed[:1]
        ]

    def _may_be_a_twins(self, arc: SolutionRow, candidates: Sequence[Candidate]) -> bool:
        """Return whether a candidate is from another site than the arc, and the frame does not rule it out."""
        tx = self.timeline.tx
        away = Strangers.to(tx, Station.from_text(arc.station)).other_sites if arc.station else ()
        rivals = set(away) - {*self.strangers.other_sites, *self.strangers.other_telescopes}
        return bool(rivals) and any(solution_row(tx, each.id).station in rivals for each in candidates)

    def _unfinished(self, arc: SolutionRow) -> list[str]:
        """Return a warning for each decision on an arc that has not been carried out yet.

        A command that only reads cannot finish another's rebuild.
        """
        tx = self.timeline.tx
        if self.timeline.as_of or not (decisions := decisions_about(tx, [arc.sha256])[arc.sha256]):
            return []
        row = solution_row(tx, arc.id, Extra.RECIPE | Extra.CHANNEL)
        waiting = (each for each in in_force(decisions, row.part) if each.id not in row.recipe.decisions)
        cure = "ingest its file again" if arc.sha256 in set_aside(tx) else "calarchive redo finishes it"
        return [f"a {each.kind} of this arc has not been carried out yet; {cure}" for each in waiting]

    def _cavity_warnings(self, arc: SolutionRow) -> list[str]:
        """Return warnings if an etalon was measured against a lamp far away in time, or has jumped since."""
        if not (arc.anchor_id and arc.light.has_cavity):
            return []
        lamp, reference = (solution_row(self.timeline.tx, each) for each in (arc.anchor_id, arc.cavity_from or arc.id))
        warnings = []
        if (hours := abs((lamp.observed_at - reference.observed_at).total_seconds()) / 3600) > ANCHOR_HOURS:
            warnings.append(
                f"the etalon's scale is from a lamp {hours:.0f} h away, so any drift in that time is an error in the "
                "wavelengths; take the lamp and the etalon together"
            )
        first, last = sorted((arc.observed_at, reference.observed_at))
        if jump := next((at for at in self.timeline.jumps if first < at <= last), None):
            cause = "only a lamp can tell whether the spectrograph moved or the etalon"
            warnings.append(f"the etalon's lines jumped at {iso(jump)}, since it was measured against a lamp; {cause}")
        return warnings


def _surest(timeline: Timeline, setup: str, time: datetime, rules: Rules, strangers: Strangers) -> _Search:
    """Return the search, of the lamps or of the combs and etalons, whose best arc has the smaller expected error.

    The error comes from the arc's fit and from its age.
    """
    searches = [_Search(kind, setup, time, rules, strangers) for kind in timeline.kinds()]
    nearest = [(search, sides[0]) for search in searches if (sides := search.sides([]))] if len(searches) > 1 else []
    if len(nearest) < 2:
        return nearest[0][0] if nearest else searches[0]
    histories = [Stability(search.timeline, time) for search in searches[::-1]]
    errors = []
    for search, arc in nearest:
        days = search.age_hours(arc) / 24
        drift = next((error for each in histories if (error := each.over(days)) is not None), UNKNOWN_DRIFT * days**0.5)
        errors.append(math.hypot(drift, SHAPE * arc.precision_m_s))
    better = int(errors[1] <= errors[0])
    search, arc = nearest[better]
    search.passed_over = (
        f"less sure: about {errors[1 - better]:.1f} m/s, against {errors[better]:.1f} from the {arc.source}"
    )
    return search


def rule_against(
    tx: Transaction, arc: SolutionRow, time: datetime, rules: Rules, station: Station | None
) -> FailedRule | None:
    """Return the rule that keeps an arc from serving a frame of that time, if any does."""
    timeline = Timeline(tx, arc.setup_id, rules.replayed_at, arc.light)
    return _Search(timeline, "", time, rules, Strangers.to(tx, station)).failed_rule(arc)


def choose(
    tx: Transaction,
    setups: Sequence[str],
    time: datetime,
    rules: Rules,
    science: str | None = None,
    station: Station | None = None,
    explain: bool = True,
) -> list[Choice]:
    """Return one choice for each setup, all from one arc if any allowed arc has them all.

    Raise `NoCalibration` if any setup has no allowed arc. `science` is the frame's name, and `station` is where it was
    taken. Without `explain`, the choices have no expected error, warnings or candidates.
    """
    check_limits(rules)
    as_of, strangers = rules.replayed_at, Strangers.to(tx, station)
    ids = {name: setup_id for setup_id, name in find_setups(tx, None).items()}
    problems = [
        f"the archive has no setup {name} (it has {', '.join(setups_in_use(tx).values()) or 'none'})"
        for name in setups
        if name not in ids
    ]
    searches = [_surest(Timeline(tx, ids[name], as_of), name, time, rules, strangers) for name in setups if name in ids]
    alone = {search: search.sides([]) for search in searches}
    served = [search for search in searches if alone[search]]
    sides, warnings = alone, []
    if len(served) > 1:
        sides = {search: search.sides([other for other in served if other is not search]) for search in served}
        if not all(sides.values()):
            sides, warnings = alone, ["no allowed arc has every channel, so the channels' relative drift is unknown"]
    may_interpolate = [len(sides[search]) == 2 and not search.gap for search in served]
    found = [
        search.choice(sides[search], may if warnings else all(may_interpolate), list(warnings), explain)
        for search, may in zip(served, may_interpolate, strict=True)
    ]
    found = [replace(each, science=science) for each in found]
    refused = {search.setup: search.candidates([]) for search in searches if not alone[search]}
    problems += [
        f"no calibration of {setup} fits {iso(time)}" + ("" if candidates else "; the archive had no arcs of it")
        for setup, candidates in refused.items()
    ]
    if problems:
        message = (f"{science}: " if science else "") + "; ".join(problems)
        raise NoCalibration(message, [candidate for each in refused.values() for candidate in each], found)
    return found
