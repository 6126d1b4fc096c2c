"""Solve stored frames again: on request, or from a neighbour's solution when the blind search has failed."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, select, update

from ..errors import BadRequest, FileError
from ..history.settings import review
from ..history.stored_shifts import store_shifts
from ..history.timeline import Timeline
from ..history.verdicts import settle
from ..options import ReadOptions, Settings
from ..outcome import Outcome
from ..reading.frame import MOSAIC
from ..store import models as m
from ..store.database import Database
from ..store.load import load_peaks, load_settings, load_solution, solution_row
from ..store.night import load_traces
from ..store.write import add_solution
from ..times import now
from .anchoring import anchor, solve_anchored
from .solve import ready_to_solve, solve_channel, solve_peaks, start_of

log = logging.getLogger("calarchive")

# A rejected frame further than this many rejected ones from a new good arc is not tried again because of it.
RETRY_REACH = 20


def follow_up(database: Database, solution_ids: Sequence[int]) -> None:
    """After solutions arrive or go: look for settings among them, retry the rejected ones among and beside them, and
    measure the drift of all."""
    new: dict[int, list[int]] = {}
    for setup_id in _review_settings(database, solution_ids):
        store_shifts(database, setup_id, None)
    rejected: set[int] = set()
    with database.reading() as connection:
        for row in (solution_row(connection, each) for each in solution_ids):
            new.setdefault(row.setup_id, []).append(row.id)
            rejected |= {row.id} if row.status == m.REJECTED else _rejected_beside(connection, row)
    for solution_id in sorted(rejected):
        with database.reading() as connection:
            old = solution_row(connection, solution_id)
            settings = load_settings(connection, old)
            seeded = _seeded(connection, old, settings) if old.superseded_at is None and not old.dense else None
        if seeded and (replacement := _supersede(database, old, seeded[0], settings, seeded[1])):
            new[old.setup_id].append(replacement)
            log.info("rejected solution %d is now %d, solved from solution %d", old.id, replacement, seeded[1])
    for setup_id, ids in new.items():
        with database.reading() as connection:
            times = [solution_row(connection, each).observed_at for each in ids]
        store_shifts(database, setup_id, ids + anchor(database, setup_id, times))


def _review_settings(database: Database, solution_ids: Sequence[int]) -> list[int]:
    times: dict[int, list[datetime]] = {}
    with database.reading() as connection:
        for row in (solution_row(connection, each) for each in solution_ids):
            times.setdefault(Timeline(connection, row.setup_id).parent_id, []).append(row.observed_at)
    changed = []
    for parent_id, own in times.items():
        with database.writing() as connection:
            changed += review(connection, parent_id, own, now())
    return changed


def _rejected_beside(connection: Connection, row: Row[Any]) -> set[int]:
    timeline, s = Timeline(connection, row.setup_id), m.Solution
    before, after = timeline.around(timeline.select().where(s.status == m.REJECTED), row.observed_at, RETRY_REACH)
    if not before and not after:
        return set()
    earlier, later = timeline.around(_seeds(timeline).where(s.id != row.id), row.observed_at, 1)
    near = [each for each in before if not earlier or each.observed_at >= earlier[0].observed_at]
    return {
        each.id for each in near + [each for each in after if not later or each.observed_at <= later[0].observed_at]
    }


def _seeds(timeline: Timeline) -> Any:
    """Only solutions that were found blind, so that nothing is ever carried forward from night to night."""
    return timeline.of_kind(False).accepted().where(m.Solution.seeded_from.is_(None))


def _seeded(connection: Connection, old: Row[Any], settings: Settings) -> tuple[Outcome, int] | None:
    timeline = Timeline(connection, old.setup_id)
    before, after = timeline.around(_seeds(timeline).where(m.Solution.channel_id != old.channel_id), old.observed_at, 1)
    seed = min(before + after, key=lambda row: abs(row.observed_at - old.observed_at), default=None)
    peaks, rows, n_rows = load_peaks(connection, old.channel_id)
    if seed is None or peaks is None:
        return None
    outcome = solve_peaks(peaks, rows, n_rows, settings, load_solution(connection, seed.id))
    return (outcome, seed.id) if outcome.solution else None


def _supersede(
    database: Database, old: Row[Any], outcome: Outcome, settings: Settings, seed_id: int | None
) -> int | None:
    """The new solution's id; None if another process replaced the old one meanwhile."""
    with database.writing() as connection:
        old = solution_row(connection, old.id)
        if old.superseded_at is not None:
            return None
        time = now()
        new_id = add_solution(connection, old.channel_id, outcome, settings, time, old.setup_id, seed_id)
        # A failed attempt goes on record, but does not take the place of a solution that passed.
        loser = old.id if outcome.solution or old.status == m.REJECTED else new_id
        connection.execute(update(m.Solution).where(m.Solution.id == loser).values(superseded_at=time))
        if outcome.solution:
            settle(connection, new_id, time)
    return new_id


def resolve(
    database: Database,
    solution_ids: Sequence[int],
    settings: Settings,
    reading: ReadOptions | None,
    report: Callable[[int, FileError | None], None],
) -> list[int]:
    """The new solutions' ids. With `reading`, the lines are measured again from the files."""
    with database.reading() as connection:
        olds = [solution_row(connection, each) for each in dict.fromkeys(solution_ids)]
    if stale := [old.id for old in olds if old.superseded_at is not None]:
        raise BadRequest(f"solution {stale[0]} was superseded already; calarchive list shows the current ones")
    new_ids: list[int | None] = []
    for old in olds:
        if old.dense and settings.start_from is None:
            new_ids.append(solve_anchored(database, old.id, (old.anchor_id, old.cavity_from)))
            report(old.id, None)
            continue
        try:
            with database.reading() as connection:
                own = replace(settings, lines=settings.lines or load_settings(connection, old).lines)
                outcome, seed_id = (
                    _solve_again(connection, old, own, reading or (ReadOptions() if old.dense else None)),
                    None,
                )
                if not (outcome.solution or old.dense) and (seeded := _seeded(connection, old, own)):
                    outcome, seed_id = seeded
        except FileError as error:
            report(old.id, error)
            continue
        new_ids.append(_supersede(database, old, outcome, own, seed_id))
        report(old.id, None)
    done = [each for each in new_ids if each]
    follow_up(database, done)
    return done


def _solve_again(connection: Connection, old: Row[Any], settings: Settings, reading: ReadOptions | None) -> Outcome:
    peaks, rows, n_rows = load_peaks(connection, old.channel_id)
    if reading is None:
        return Outcome(None, old.reason, None) if peaks is None else solve_peaks(peaks, rows, n_rows, settings)
    from ..reading.content import read_content
    from ..reading.read import read_frame

    stored = select(m.Frame.path, m.Frame.sha256, m.Frame.profile, m.Channel.source).join(m.Channel)
    path, sha256, profile, source = connection.execute(stored.where(m.Channel.id == old.channel_id)).one()
    frame = read_frame(path, reading if profile or source == MOSAIC else replace(reading, hdu=source))
    if frame.sha256 != sha256:
        raise FileError(f"{path}: its content is not what was ingested")
    if (raw := frame.channels[0].array.raw) and (traces := load_traces(connection, old.id)):
        from .raw_science import extracted_along

        channel = extracted_along(frame.channels[0], raw.levelled.along(traces.axis), traces, arc=True)
        return solve_channel(replace(channel, array=replace(channel.array, error=None)), settings)
    frame = ready_to_solve(frame, read_content(frame.path), settings, start_of(settings))
    for channel in frame.channels:
        if channel.array.source == source and channel.rows.tolist() == rows.tolist():
            return solve_channel(channel, settings, settings.comb or frame.comb_ghz)
    raise FileError(f"{path}: it no longer reads as it did; give the profile that it was ingested with")
