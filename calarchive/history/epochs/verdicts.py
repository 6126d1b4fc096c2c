"""Keep the stored statuses in step with the history and with people's decisions.

A verdict is worked out again in the same transaction as any change to its inputs, and is recorded only if it is new.
"""

from collections.abc import Sequence
from datetime import datetime

from ...light import ETALON
from ...store import pending
from ...store.database import Transaction
from ...store.decisions import decisions_about
from ...store.rows import ACCEPT, ACCEPTED, FLAG, FLAGGED, REJECTED, SUSPECT, DecisionRow, SolutionRow, Verdict
from ...store.solutions.query import Extra, resting_on, solution_row, solution_rows
from ...store.solutions.save import add_verdict, reopen
from ...store.solutions.timeline import Only, Timeline
from ..decisions import status_decision
from .comparison import REACH, Entry, Exposures, Judgement

ACCEPTED_BY = "accepted by"
JUDGED = Only((ACCEPTED, SUSPECT))


def settle(tx: Transaction, solution_id: int, now: datetime) -> None:
    """Work out and store a solution's verdict, and then judge its neighbours and its dependents again.

    A new solution gets its first verdict, and an old one the verdict that a decision calls for.
    """
    row = solution_row(tx, solution_id, Extra.CHANNEL)
    decision = status_decision(decisions_about(tx, [row.sha256])[row.sha256], row.part)
    if row.status != REJECTED and decision and decision.kind == FLAG:
        verdict = Verdict(FLAGGED, f"{decision.made_by}: {decision.reason}")
        add_verdict(tx, row.id, row.setup_id, verdict, {"decision": decision.id}, now)
    elif row.status == FLAGGED:
        reopen(tx, row.id)
    _judge(Timeline(tx, row.setup_id, light=row.light), row.observed_at, now, always=row.id)
    judge_dependents(tx, [row.id], now)


def judge_around(tx: Transaction, setup_id: int, times: Sequence[datetime], now: datetime) -> None:
    """Judge every solution that changes at these times could affect."""
    for timeline in Timeline(tx, setup_id).kinds():
        _judge_each(timeline, times, now)


def judge_dependents(tx: Transaction, solution_ids: Sequence[int], now: datetime) -> None:
    """Judge again the comb and etalon solutions that were made from these solutions, which have changed."""
    rows = resting_on(tx, solution_ids)
    for setup_id in sorted({row.setup_id for row in rows}):
        times = [row.observed_at for row in rows if row.setup_id == setup_id]
        _judge_each(Timeline(tx, setup_id, light=ETALON), times, now)


def move(tx: Transaction, row: SolutionRow, setup_id: int, now: datetime) -> None:
    """Move a solution to the setup of another setting, and mark what that may make stale.

    The move is stored as a verdict, so that earlier answers can still be replayed.
    """
    add_verdict(tx, row.id, setup_id, Verdict(row.status, row.reason), {"moved_from": row.setup_id}, now)
    pending.mark_files(tx, [row.sha256])
    pending.mark_dependents(tx, row.id)
    for each in (row.setup_id, setup_id):
        pending.note_change(tx, each, row.observed_at, pending.LAMPS, pending.MODES)


def _judge_each(timeline: Timeline, times: Sequence[datetime], now: datetime) -> None:
    done_until = None
    for time in sorted(set(times)):
        if done_until is None or time >= done_until:
            done_until = _judge(timeline, time, now, onward=REACH if len(times) > 1 else 0)


def _judge(
    timeline: Timeline, time: datetime, now: datetime, always: int | None = None, onward: int = 0
) -> datetime | None:
    """Judge the solutions that a change at `time` could affect, and `onward` more after them.

    Only changed verdicts are stored, and that of the solution `always`. Return the time before which other changes have
    been dealt with too, or None.
    """
    tx, reach = timeline.tx, REACH + 1 + len(timeline.rows(Only(since=time, until=time)))
    before, after = timeline.around(time, reach + onward + REACH + 1, JUDGED, Extra.FINGERPRINT | Extra.CHANNEL)
    rows = before + after
    if not rows:
        return None
    series = Exposures([Entry.of(row, timeline.stretch(row.observed_at)) for row in rows])
    places = range(max(len(before) - reach, 0), min(len(before) + reach + onward, len(rows)))
    decisions = decisions_about(tx, (rows[place].sha256 for place in places))
    bases = solution_rows(tx, (each for place in places for each in _rests_on(rows[place])))
    turned = []
    for place in places:
        row = rows[place]
        decision = status_decision(decisions[row.sha256], row.part)
        unfounded = _unfounded(timeline, row, [bases[each] for each in _rests_on(row)])
        verdict = Verdict(SUSPECT, unfounded) if unfounded else _verdict(series.judge(place), decision)
        if row.id == always or verdict != (row.status, row.reason, row.starts_epoch):
            recipe = {
                "neighbours": [each.id for each in rows[max(place - REACH, 0) : place + REACH + 1] if each is not row],
                "decision": decision and decision.id,
                "rests_on": _rests_on(row),
                "breaks": [each.isoformat() for each in timeline.breaks],
            }
            add_verdict(tx, row.id, row.setup_id, verdict, recipe, now)
            if verdict.status != row.status:
                turned.append(row.id)
            if not row.light.has_modes and (verdict.status, verdict.starts_epoch) != (row.status, row.starts_epoch):
                pending.note_change(tx, row.setup_id, row.observed_at, pending.LAMPS)
    judge_dependents(tx, turned, now)
    return after[min(onward, len(after)) - 1].observed_at if onward and after else None


def _verdict(judgement: Judgement, decision: DecisionRow | None) -> Verdict:
    if not judgement.doubt:
        return Verdict(ACCEPTED, judgement.jump and f"starts an epoch: {judgement.jump}", bool(judgement.jump))
    if decision and decision.kind == ACCEPT:
        return Verdict(ACCEPTED, f"{ACCEPTED_BY} {decision.made_by}: {decision.reason}")
    return Verdict(SUSPECT, judgement.doubt)


def _rests_on(row: SolutionRow) -> list[int]:
    """Return the ids of a solution's anchor and of the solution whose cavity it uses, where it has them."""
    return [each for each in (row.anchor_id, row.cavity_from) if each]


def _unfounded(timeline: Timeline, row: SolutionRow, bases: Sequence[SolutionRow]) -> str | None:
    """Return why a comb's or an etalon's anchor or reference can no longer be used, or None if they can.

    Such a solution is suspect until `rebuild` replaces it.
    """
    for base in bases:
        if not base.is_usable or base.setup_id != row.setup_id:
            return f"it rests on solution {base.id}, which is no longer accepted"
        if timeline.stretch(base.observed_at) != timeline.stretch(row.observed_at):
            return f"it rests on solution {base.id}, which is across a break"
    return None
