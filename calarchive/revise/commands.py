"""The commands that record a decision, and call `rebuild` if solutions depend on it.

Nothing is deleted, so `--as-of` can replay earlier answers.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..errors import BadRequest, FileError
from ..history.configurations.profiles import OwnProfiles
from ..history.decisions import HINTS, hints_as_options, instructions, is_flagged, record
from ..history.epochs.verdicts import ACCEPTED_BY, judge_around, settle
from ..history.health.status import is_retired
from ..history.policy import check_limits, limits_in
from ..ingest.night import settle_night_frame
from ..ingest.options import light_options, light_said
from ..ingest.request import IngestRequest
from ..ingest.solve import Method
from ..ingest.sorting import sorted_as
from ..named import Named
from ..options import NIGHT_KINDS, ReadOptions, Rules
from ..store import pending
from ..store.attempts import clear_attempts
from ..store.clock import stamp
from ..store.database import Database, Transaction
from ..store.decisions import decisions_about
from ..store.frames import most_channels
from ..store.night import night_frame
from ..store.requests import Outcome, once, recall, remember
from ..store.rows import (
    ACCEPT,
    ACCEPTED,
    BREAK,
    FLAG,
    POLICY,
    REFILE,
    REJECTED,
    RESOLVE,
    RETIRE,
    UNBREAK,
    UNFLAG,
    UNRETIRE,
    WITHDRAW,
    NightFrameRow,
    SolutionRow,
)
from ..store.setups import find_setups
from ..store.solutions.query import Extra, last_solutions, solution_row, solution_rows
from ..store.solutions.timeline import Only, Timeline
from ..store.watches import touch_setup
from ..times import as_time, iso
from .mentions import calibration_file
from .night import decide, read_again, take_along
from .rebuild import rebuild, retire
from .rereading import Reading, try_reading

log = logging.getLogger("calarchive")
# What `--forget-hints` does for a comb or an etalon.
NO_LIGHT_OPTIONS = {"comb": None, "etalon": False, "overrule_light": False, "start": None, "start_sha256": None}


@dataclass(frozen=True)
class Decided:
    """The ids of the solutions, and the hashes of the darks, biases and flats, that a decision left or ended."""

    ids: list[int]
    night_frames: list[str]


def _found(tx: Transaction, named: Named) -> tuple[list[int], list[NightFrameRow]]:
    """Return the ids of the named solutions and of the named arcs' solutions, and the named darks, biases and flats."""
    ids, night = list(named.ids), {}
    for sha256 in (calibration_file(tx, each) for each in named.files):
        if (row := night_frame(tx, sha256)) and row.kind in NIGHT_KINDS:
            night[sha256] = row
        elif rows := last_solutions(tx, [sha256]).get(sha256):
            ids += [each.id for each in rows]
        else:
            raise BadRequest(f"{row.path if row else sha256}: it is not in use as an arc, a dark, a bias or a flat")
    return list(dict.fromkeys(ids)), list(night.values())


def _decide(database: Database, write: Callable[[Transaction], Outcome]) -> Outcome:
    """Record a decision, unless this same request has done so before. Return what `write` returned."""
    with database.writing() as tx:
        return once(tx, lambda: write(tx))


def set_flags(database: Database, named: Named, flag: bool, reason: str, by: str | None) -> Decided:
    """Flag frames; or if `flag` is false, clear their flags and accept those that are only suspect."""

    def write(tx: Transaction) -> Outcome:
        ids, night = _found(tx, named)
        rows, time = [_current(tx, each) for each in ids], stamp(tx)
        for row, kind in [(row, FLAG if flag else _how_to_unflag(tx, row)) for row in rows]:
            if kind == ACCEPT and solution_row(tx, row.id).status == ACCEPTED:
                continue  # clearing its neighbour has just cleared it too
            record(tx, kind, reason, by, **_about_channel(tx, row))
            settle(tx, row.id, time)
            pending.mark_dependents(tx, row.id)
            pending.note_change(tx, row.setup_id, row.observed_at, pending.LAMPS, pending.MODES)
        for each in night:
            decide(tx, each, FLAG if flag else UNFLAG, reason, by)
        return {"channels": [(row.sha256, row.channel_id) for row in rows], "night": [each.sha256 for each in night]}

    done = _decide(database, write)
    rebuild(database)
    with database.reading() as tx:
        files = last_solutions(tx, (sha256 for sha256, _ in done["channels"]))
    standing = [new.id for sha256, channel in done["channels"] for new in files[sha256] if new.channel_id == channel]
    return Decided(standing, done["night"])


def _how_to_unflag(tx: Transaction, row: SolutionRow) -> str:
    """Return UNFLAG for a flagged solution, or ACCEPT for a suspect one. Raise BadRequest for any other."""
    if is_flagged(decisions_about(tx, [row.sha256])[row.sha256], row.part):
        return UNFLAG
    if row.status == REJECTED:
        raise BadRequest(f"solution {row.id} failed its own checks and is never used; resolve can try it again")
    if row.status == ACCEPTED:
        raise BadRequest(f"solution {row.id} is accepted already")
    return ACCEPT


def declare_break(database: Database, setup: str, at: datetime, undo: bool, reason: str, by: str | None) -> list[str]:
    """Declare an epoch boundary in the setups that match, or take one back. Return their names."""

    def write(tx: Transaction) -> Outcome:
        setups, time = find_setups(tx, setup), stamp(tx)
        for timeline in (Timeline(tx, each) for each in setups):
            if undo and at not in timeline.breaks and timeline.has():
                declared = ", ".join(map(iso, timeline.breaks)) or "none"
                raise BadRequest(f"no break was declared at {iso(at)}; there are: {declared}")
        for each in setups:
            record(tx, UNBREAK if undo else BREAK, reason, by, setup_id=each, break_at=at)
            touch_setup(tx, each, at)
        for each in setups:
            judge_around(tx, each, [at], time)
            pending.note_change(tx, each, at, pending.LAMPS, pending.MODES)
        return {"setups": list(setups.values())}

    done = _decide(database, write)
    rebuild(database)
    return list(done["setups"])


def retire_setups(database: Database, setup: str, undo: bool, reason: str, by: str | None) -> list[str]:
    """Retire the setups that match, or bring them back. Return their names. No result depends on this."""
    if not setup.strip():
        raise BadRequest("name the setup to retire; '*' is all of them")

    def write(tx: Transaction) -> Outcome:
        setups, time = find_setups(tx, setup), stamp(tx)
        if undo and not (setups := {n: name for n, name in setups.items() if is_retired(Timeline(tx, n), time)}):
            raise BadRequest(f"no setup that matches {setup!r} is retired")
        for each in setups:
            # A camera's clock may be ahead, and an arc that is stored already is no sign of new use.
            since = max([time, *(row.observed_at for row in Timeline(tx, each).rows(Only(since=time)))])
            options = None if undo else {"since": since.isoformat()}
            record(tx, UNRETIRE if undo else RETIRE, reason, by, setup_id=each, options=options)
        return {"setups": list(setups.values())}

    return list(_decide(database, write)["setups"])


def set_policy(database: Database, setup: str, rules: Rules, reason: str, by: str | None) -> list[str]:
    """Set some of the limits of the setups that match. Return their names."""
    if not setup.strip():
        raise BadRequest("name the setup that the policy is for; '*' is all of them")
    if not (limits := limits_in(rules)):
        raise BadRequest("a policy needs a limit: give --max-age, --before or --interpolate")
    check_limits(rules)

    def write(tx: Transaction) -> Outcome:
        setups = find_setups(tx, setup)
        for each in setups:
            record(tx, POLICY, reason, by, setup_id=each, options=limits)
            touch_setup(tx, each)
        return {"setups": list(setups.values())}

    return list(_decide(database, write)["setups"])


def withdraw(database: Database, named: Named, reason: str, by: str | None) -> Decided:
    """Take frames out of use, with all their channels. The ids are of all the solutions that were current."""

    def write(tx: Transaction) -> Outcome:
        ids, night = _found(tx, named)
        files = _files(tx, ids)
        for rows in files:
            if rows[0].superseded_at:
                raise BadRequest(f"{rows[0].path} was withdrawn already")
            record(tx, WITHDRAW, reason, by, sha256=rows[0].sha256)
            retire(tx, rows, stamp(tx))
        for each in night:
            decide(tx, each, WITHDRAW, reason, by)
        return {"ids": [row.id for rows in files for row in rows], "night": [each.sha256 for each in night]}

    done = _decide(database, write)
    rebuild(database)
    return Decided(done["ids"], done["night"])


def refile(
    database: Database,
    named: Named,
    reading: ReadOptions,
    profiles: OwnProfiles,
    from_files: bool,
    reason: str,
    by: str | None,
) -> Decided:
    """File frames again, all or none, and return their new solutions and the darks, biases and flats among them.

    A time or an instrument in `reading` overrules the header's.
    """
    from_files = from_files or bool(reading.profiles) or reading.hdu is not None
    decided = _record_refiling(database, named, reading, profiles, from_files, reason, by)
    setup_before: dict[str, int] = dict(decided["arcs"])
    done = rebuild(database)
    failed = done.set_aside | (done.unreadable if from_files else {})
    if errors := [failed[each] for each in setup_before if each in failed]:
        raise errors[0]
    new_ids = current_ids(database, list(setup_before))
    with database.reading() as tx:
        for row in solution_rows(tx, new_ids).values():
            if row.setup_id != setup_before[row.sha256] and (row.reason or "").startswith(ACCEPTED_BY):
                log.warning(
                    "solution %d is unlike its new neighbours, and is %s; flag it if that no longer holds",
                    row.id,
                    row.reason,
                )
    return Decided(new_ids, decided["night"])


def _record_refiling(
    database: Database,
    named: Named,
    reading: ReadOptions,
    profiles: OwnProfiles,
    from_files: bool,
    reason: str,
    by: str | None,
) -> Outcome:
    """Check that the frames can be refiled as asked, and record the decisions.

    The result has "arcs", a list of (hash, old setup id), and "night", the hashes of the darks, biases and flats.
    """
    instrument = " ".join((reading.instrument or "").split())
    corrections = {"instrument": instrument} if instrument else {}
    corrections |= {} if reading.observed_at is None else {"observed_at": as_time(reading.observed_at).isoformat()}
    with database.reading() as tx:
        if earlier := recall(tx):
            return earlier
        ids, night = _found(tx, named)
        firsts = [rows[0] for rows in _files(tx, ids)]
        if reading.observed_at is not None and len(firsts) + len(night) > 1:
            raise BadRequest("--observed-at is the time of one frame, but several were named; re-file them one by one")
        for row in (each for each in firsts if sorted_as(tx, each.sha256) in NIGHT_KINDS):
            raise BadRequest(f"{row.path} was ingested as a {sorted_as(tx, row.sha256)}; ingest it with --as arc")
        readings = [
            try_reading(tx, row, reading, profiles, {}, must_match=True) if from_files else None for row in firsts
        ]
        facts = [read_again(tx, row, reading, profiles) if from_files else (None, None) for row in night]

    def write(tx: Transaction) -> Outcome:
        for row, how in zip(firsts, readings, strict=True):
            record(tx, REFILE, reason, by, sha256=row.sha256, options=(how.stored(tx) if how else {}) | corrections)
            clear_attempts(tx, row.sha256)
            pending.mark_files(tx, [row.sha256])
        for frame, (read, profile) in zip(night, facts, strict=True):
            record(tx, REFILE, reason, by, sha256=frame.sha256, options=Reading({}, profile).stored(tx) | corrections)
            settle_night_frame(tx, frame.sha256, read)
        if instrument:
            take_along(tx, firsts, {each.sha256 for each in night}, instrument, reason, by)
        return {"arcs": [(row.sha256, row.setup_id) for row in firsts], "night": [each.sha256 for each in night]}

    return _decide(database, write)


def resolve(
    database: Database,
    solution_ids: Sequence[int],
    request: IngestRequest,
    from_files: bool,
    forget_hints: bool,
    progress: Callable[[int], None],
) -> tuple[list[int], list[str]]:
    """Solve frames again. Return the new solutions' ids, and why any file could not be read.

    With `from_files`, the lines are measured again.
    """
    decided = _record_resolving(database, solution_ids, request, from_files, forget_hints)
    with database.reading() as tx:
        olds = {each: solution_row(tx, each, Extra.CHANNEL) for each in solution_ids}
    asked = [(olds[each], is_read_again) for each, is_read_again in decided["asked"]]
    waiting = {old.id: old.sha256 for old in olds.values()}

    def report(sha256: str | None) -> None:
        for each in [each for each, own in waiting.items() if sha256 in (own, None)]:
            del waiting[each]
            progress(each)

    done = rebuild(database, report)
    report(None)
    errors = [str(done.unreadable[old.sha256]) for old, is_read in asked if is_read and old.sha256 in done.unreadable]
    errors += [str(done.set_aside[old.sha256]) for old, _ in asked if old.sha256 in done.set_aside]
    if errors or done.failed_attempts:  # only this run knows of them
        decided |= {"errors": decided["errors"] + errors, "failed": decided["failed"] + done.failed_attempts}
        with database.writing() as tx:
            remember(tx, decided)
    with database.reading() as tx:
        files = last_solutions(tx, (old.sha256 for old, _ in asked))
    new = {
        row.id
        for old, is_read in asked
        for row in files[old.sha256]
        if is_read or old.raw or row.channel_id == old.channel_id
    }
    return sorted((new - set(solution_ids)) | set(decided["failed"])), list(decided["errors"])


def _record_resolving(
    database: Database, solution_ids: Sequence[int], request: IngestRequest, from_files: bool, forget_hints: bool
) -> Outcome:
    """Record the decisions to solve these solutions again.

    The result has "asked", a list of (solution id, whether its file is read again); "errors", the messages for files
    that cannot be read; and "failed", an empty list for the ids of failed attempts.
    """
    settings, reading = request.settings, request.reading if from_files else None
    light = light_said(method := Method.of(settings, len(set(solution_ids)) == 1, request.start))
    asked, errors = [], []
    with database.reading() as tx:
        if earlier := recall(tx):
            return earlier
        olds = [solution_row(tx, each, Extra.CHANNEL) for each in dict.fromkeys(solution_ids)]
        if stale := [old.id for old in olds if old.superseded_at is not None]:
            raise BadRequest(f"solution {stale[0]} was superseded already; calarchive list shows the current ones")
        for old in olds:
            said = instructions(decisions_about(tx, [old.sha256])[old.sha256], old.part)
            own = NO_LIGHT_OPTIONS if forget_hints and (said.comb or said.etalon or said.start) else {}
            own = own | (light if old.light.has_modes or reading else {})
            try:
                about = (old, request.reading, request.profiles, own)
                how = try_reading(tx, *about, must_match=False) if reading or own else None
                asked.append((old, own, how))
            except FileError as error:
                errors.append(str(error))

    def write(tx: Transaction) -> Outcome:
        hints = (dict.fromkeys(HINTS) if forget_hints else {}) | hints_as_options(tx, settings)
        if any("start" in own for _, own, _ in asked):
            light_options(tx, method)
        for old, own, how in asked:
            clear_attempts(tx, old.sha256)
            options = hints | own | (how.stored(tx) if how else {})
            record(tx, RESOLVE, "given to resolve", None, options=options, **_about_channel(tx, old))
            pending.mark_files(tx, [old.sha256])
        return {"asked": [(old.id, bool(how)) for old, _, how in asked], "errors": errors, "failed": []}

    return _decide(database, write)


def current_ids(database: Database, sha256s: Sequence[str]) -> list[int]:
    """Return the ids of these files' current solutions."""
    with database.reading() as tx:
        files = last_solutions(tx, sha256s, Extra.NONE)
    return [row.id for rows in files.values() for row in rows if row.superseded_at is None]


def _current(tx: Transaction, solution_id: int) -> SolutionRow:
    """Return a solution's row. Raise BadRequest if it was superseded, withdrawn or refiled."""
    row = solution_row(tx, solution_id, Extra.CHANNEL)
    if row.superseded_at is None:
        return row
    standing = [each for each in last_solutions(tx, [row.sha256])[row.sha256] if each.superseded_at is None]
    if successor := next((each for each in standing if len(standing) == 1 or each.part.overlaps(row.part)), None):
        raise BadRequest(f"solution {solution_id} was superseded by {successor.id}; name that one")
    raise BadRequest(f"the frame of solution {solution_id} was withdrawn or re-filed; list shows the current ones")


def _about_channel(tx: Transaction, row: SolutionRow) -> dict[str, Any]:
    """Return the fields that say which channel a decision is about.

    If the file has never had another channel, it is about the whole file, so that no new flat or profile can lose it.
    """
    several = most_channels(tx, row.sha256) > 1
    about = {"sha256": row.sha256, "setup_id": row.setup_id, "channel_id": row.channel_id}
    return about | {"part": row.part if several else None}


def _files(tx: Transaction, solution_ids: Sequence[int]) -> list[list[SolutionRow]]:
    """Return the last solutions of each file that these solutions belong to, as a list for each file.

    Raise BadRequest if a file was refiled after the named solution was made.
    """
    named = [solution_row(tx, each) for each in solution_ids]
    files = last_solutions(tx, (row.sha256 for row in named))
    for row in named:
        if row.frame_id != files[row.sha256][0].frame_id:
            raise BadRequest(f"{row.path} was re-filed since; name its latest solution, which list shows")
    return [files[each] for each in dict.fromkeys(row.sha256 for row in named)]
