"""Replace stale solutions. Nothing else supersedes one.

Solving is slow, so it is done outside the writers' lock. What it was planned on may have changed meanwhile; so a new
solution goes back on the work list, and `rebuild` ends only when it has found every entry there up to date.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

from ..errors import FileError
from ..history.decisions import OURSELVES, in_force, is_withdrawn, record
from ..history.drift.stored import store_shifts
from ..history.epochs.verdicts import judge_around, judge_dependents, settle
from ..ingest.filing import Solved, file_frame, last_to_need_the_file, part_of
from ..options import Settings
from ..outcome import WAITING, Outcome
from ..store import pending
from ..store.clock import stamp
from ..store.database import Database, Transaction
from ..store.files import kept_among
from ..store.frames import end_filing
from ..store.rows import REJECTED, RESOLVE, UNDO, Recipe, SolutionRow
from ..store.solutions.query import last_solutions, solution_row
from ..store.solutions.save import add_solution, set_recipe, supersede
from ..workers.dispatch import Workers
from .attempts import attempt
from .changes import mark_affected
from .recipes import Recipes, Stage, Stale
from .seeds import seed_for
from .solving import by_recipe, from_anchor, from_file, from_seed, from_store, settings_for
from .unsolved import try_again, worth_another_try

log = logging.getLogger("calarchive")
# No recipe depends on its own result, so a file settles in a few rounds. This many would be a bug, and must not hang.
MOST_ROUNDS = 100


@dataclass
class Rebuilt:
    """The failures of one run of `rebuild`."""

    failed_attempts: list[int] = field(default_factory=list)
    """Solutions that `resolve` asked for, and that were refused where the one before had passed."""
    unreadable: dict[str, FileError] = field(default_factory=dict)
    """The files that had to be read again and could not be, by their SHA-256."""
    set_aside: dict[str, FileError] = field(default_factory=dict)
    """The files on which the work failed, so that their solutions stay as they were."""


def rebuild(
    database: Database, progress: Callable[[str], None] | None = None, workers: Workers | None = None
) -> Rebuilt:
    """Replace every stale solution on the work list, update the stored drifts, and return what failed.

    `progress` is called with the SHA-256 of each file that has been solved again. `workers` measure the drift.
    """
    done, rounds, touched = Rebuilt(), Counter[str](), defaultdict[int, set[int]](set)
    noted: set[int] = set()
    # Another run, which was cut short, left these. Only it knew which of their solutions are new.
    left_over: set[int] = set()
    while True:
        with database.reading() as tx:
            entries = pending.entries(tx)
        unmeasured = [each for each in entries if each.what == pending.SHIFTS]
        left_over |= {each.setup_id for each in unmeasured} - noted
        if not (entries := [each for each in entries if each.what != pending.SHIFTS]):
            break
        if changes := [each for each in entries if each.what != pending.FILE]:
            with database.writing() as tx:
                mark_affected(tx, changes, stamp(tx))
                pending.clear(tx, changes)
                _note_shifts(tx, {each.setup_id for each in changes}, noted)
            continue
        _try_unsolved(database, [each.sha256 for each in entries if each.sha256 not in done.set_aside], done)
        with database.reading() as tx:
            recipes = Recipes(tx, done.unreadable)
            stale = recipes.stale(each.sha256 for each in entries)
        stale = [e for e in stale if rounds[e.wanted.file] < MOST_ROUNDS and e.wanted.file not in done.set_aside]
        for row in recipes.seen:
            touched[row.setup_id].add(row.id)
        stage = min((each.stage for each in stale), default=None)
        due = sorted((each for each in stale if each.stage == stage), key=lambda each: each.rows[0].observed_at)
        for each in due:
            _replace_stale(database, each, done)
            rounds[each.wanted.file] += 1
            if rounds[each.wanted.file] == MOST_ROUNDS:
                log.warning(
                    "%s: its solution does not settle, and is left as it is; please report this", each.rows[0].path
                )
            if progress:
                progress(each.wanted.file)
        unfinished = {each.wanted.file for each in stale}
        with database.writing() as tx:
            pending.clear(tx, (each for each in entries if each.sha256 not in unfinished))
            _note_shifts(tx, set(touched), noted)
    for setup_id in sorted(noted | left_over):
        store_shifts(database, setup_id, None if setup_id in left_over else touched[setup_id], workers or Workers())
    if unmeasured:
        with database.writing() as tx:
            pending.clear(tx, unmeasured)
    return done


def _try_unsolved(database: Database, sha256s: Sequence[str], done: Rebuilt) -> None:
    """Try again to solve the unsolved files among these whose flats or darks changed. Note failures in `done`."""
    with database.reading() as tx:
        rows = worth_another_try(tx, kept_among(tx, sha256s))
    for row in rows:
        if error := attempt(database, row.sha256, row.path, partial(try_again, database, row), reads_file=True):
            done.set_aside[row.sha256] = error
            log.warning("%s", error)


def _replace_stale(database: Database, stale: Stale, done: Rebuilt) -> None:
    """File or solve a stale frame again, and note any failure in `done`.

    If reading the file fails, the next round does what it can with the stored peaks.
    """
    first, is_filing = stale.rows[0], stale.stage == Stage.FILING
    reads_file = is_filing and stale.wanted.reading != first.recipe.reading
    work = partial(_file_again if is_filing else _solve_again, database, stale, done)
    if error := attempt(database, first.sha256, first.path, work, reads_file):
        (done.unreadable if reads_file else done.set_aside)[first.sha256] = error
        log.warning("%s", error)


def _note_shifts(tx: Transaction, setup_ids: set[int], noted: set[int]) -> None:
    """Put the drifts of these setups on the work list, unless they are in `noted`, and add them to `noted`."""
    for each in sorted(setup_ids - noted):
        pending.note_change(tx, each, stamp(tx), pending.SHIFTS)
    noted |= setup_ids


def retire(tx: Transaction, rows: Sequence[SolutionRow], time: datetime) -> None:
    """End a file's filing, supersede its solutions, and judge again or mark those that depended on them."""
    supersede(tx, [row.id for row in rows], time)
    end_filing(tx, rows[0].frame_id, time)
    for row in rows:
        judge_around(tx, row.setup_id, [row.observed_at], time)
        _after_replacing(tx, row, time)
        pending.note_change(tx, row.setup_id, row.observed_at, pending.LAMPS, pending.MODES, pending.MEMBERS)


def _after_replacing(tx: Transaction, old: SolutionRow, time: datetime) -> None:
    """Judge again the solutions that depend on a replaced one, and put them on the work list."""
    judge_dependents(tx, [old.id], time)
    pending.mark_dependents(tx, old.id)


def _still_standing(tx: Transaction, stale: Stale) -> list[SolutionRow] | None:
    """Return the stale solutions' rows as they are now, or None if another process has replaced them.

    In either case the file goes back on the work list.
    """
    pending.mark_files(tx, [stale.wanted.file])
    current = {row.id: row for row in last_solutions(tx, [stale.wanted.file])[stale.wanted.file]}
    same = all(old.id in current and current[old.id].superseded_at == old.superseded_at for old in stale.rows)
    return [current[old.id] for old in stale.rows] if same else None


def _file_again(database: Database, stale: Stale, done: Rebuilt) -> None:
    """Solve and file all of a stale file's channels again, or retire the file if it was withdrawn.

    If a `resolve` would leave a channel rejected that had passed, it is undone and the old solutions stay.
    """
    first, decisions = stale.rows[0], stale.decisions
    if is_withdrawn(decisions):
        with database.writing() as tx:
            if rows := _still_standing(tx, stale):
                retire(tx, rows, stamp(tx))
                log.info("%s: it was withdrawn, and is now out of use", first.path)
        return
    read_again = stale.wanted.reading != first.recipe.reading
    with database.reading() as tx:
        try:
            frame, solved = from_file(tx, first, decisions) if read_again else from_store(tx, stale.rows, decisions)
        except FileError as error:
            if not read_again:
                raise
            done.unreadable[first.sha256] = error
            log.warning("%s; until then, its stored line positions are used instead", error)
            return
        pairs = ((old, new) for old in stale.rows for new in solved)
        failed = [(old, new._replace(outcome=bad)) for old, new in pairs if (bad := _spoiled(tx, stale, old, new))]
    raw = any(each.channel.array.traces for each in solved)
    read_after = last_to_need_the_file(decisions, raw) if read_again else first.recipe.read_after
    with database.writing() as tx:
        if not (rows := _still_standing(tx, stale)):
            return
        for old, new in failed:
            done.failed_attempts.append(_undo(tx, stale, old, new.outcome, new.settings, stale.wanted))
        if not failed:
            time = stamp(tx)
            if not rows[0].superseded_at:
                retire(tx, rows, time)
            new_ids = file_frame(tx, frame, solved, decisions, read_after, time)
            if stale.wanted.flat != first.recipe.flat and read_again:
                log.info("solution %d was replaced by solution %d, traced on another flat", first.id, new_ids[0])


def _requests(stale: Stale, old: SolutionRow) -> list[int]:
    """Return the ids of the `resolve` decisions that a solution does not yet reflect; none if it is rejected."""
    asked = (each.id for each in in_force(stale.decisions, old.part) if each.kind == RESOLVE)
    return [each for each in asked if each not in old.recipe.decisions and old.status != REJECTED]


def _spoiled(tx: Transaction, stale: Stale, old: SolutionRow, new: Solved) -> Outcome | None:
    """Return the failed outcome if a `resolve` would leave this channel rejected though it had passed; else None."""
    channel, outcome, settings = new
    if outcome.solution or not (_requests(stale, old) and old.part.overlaps(part_of(channel))):
        return None
    if outcome.refusal == WAITING:
        if old.anchor_id is None:  # its own start was given up
            return None
        outcome = from_anchor(tx, old.anchor_id, old.cavity_from, outcome, channel.rows, channel.array.shape, settings)
        return None if outcome.solution else outcome
    seed = None if outcome.light.has_modes else seed_for(tx, old)
    seeded = from_seed(tx, seed, outcome.peaks, channel.rows.tolist(), channel.array.shape[0], settings)
    return None if _heeds(seeded, settings) else outcome


def _heeds(outcome: Outcome | None, settings: Settings) -> bool:
    """Return whether an outcome has a solution, with the m0 of the settings if they give one.

    A solution from a seed has the seed's order numbers, which may not be those that were asked for.
    """
    return bool(outcome and outcome.solution and settings.m0 in (None, outcome.solution.m0))


def _undo(tx: Transaction, stale: Stale, old: SolutionRow, outcome: Outcome, settings: Settings, recipe: Recipe) -> int:
    """Store a failed attempt as a superseded solution, undo the `resolve` that asked for it, and return its id.

    The solution that passed stays, and so do the hints that it had.
    """
    time, asked = stamp(tx), _requests(stale, old)
    recipe = replace(recipe, decisions=tuple(each.id for each in in_force(stale.decisions, old.part)))
    failed = add_solution(tx, old.channel_id, old.setup_id, outcome, settings, recipe, time)
    supersede(tx, [failed], time)
    for each in asked:
        about = {"sha256": old.sha256, "options": {"undoes": each}}
        record(tx, UNDO, f"solution {failed} was rejected, so {old.id} stays", OURSELVES, **about)
    return failed


def _solve_again(database: Database, stale: Stale, done: Rebuilt) -> None:
    """Solve one stale channel again from its stored peaks, and store the result.

    If a `resolve` fails on a solution that had passed, and its anchor is the same, the old solution stays.
    """
    (old,) = stale.rows
    with database.reading() as tx:
        settings = settings_for(tx, old, stale.decisions)
        outcome, recipe = by_recipe(tx, old, stale.wanted, settings)
    if (
        outcome
        and outcome.solution
        and outcome.result
        and outcome.result.seeded
        and _requests(stale, old)
        and not _heeds(outcome, settings)
    ):
        outcome = Outcome(None, f"its lines give m0 {outcome.solution.m0}, and not {settings.m0}", outcome.peaks)
    with database.writing() as tx:
        if not (rows := _still_standing(tx, stale)):
            return
        if outcome is None:
            set_recipe(tx, old.id, recipe)
        elif not outcome.solution and _requests(stale, old) and recipe.anchor == old.recipe.anchor:
            done.failed_attempts.append(_undo(tx, stale, rows[0], outcome, settings, recipe))
        else:
            _replace(tx, rows[0], outcome, settings, recipe)


def _replace(tx: Transaction, old: SolutionRow, outcome: Outcome, settings: Settings, recipe: Recipe) -> None:
    """Store an outcome as the successor of `old`, update the verdicts, and mark what depends on it."""
    time = stamp(tx)
    new_id = add_solution(tx, old.channel_id, old.setup_id, outcome, settings, recipe, time)
    supersede(tx, [old.id], time)
    if outcome.solution:
        settle(tx, new_id, time)
    elif old.status != REJECTED:
        judge_around(tx, old.setup_id, [old.observed_at], time)
    _after_replacing(tx, old, time)
    if not old.light.has_modes:
        pending.note_change(tx, old.setup_id, old.observed_at, pending.LAMPS, pending.MEMBERS)
        if outcome.solution and outcome.result and outcome.result.seeded and old.status == REJECTED:
            log.info("rejected solution %d is now %d, solved from solution %d", old.id, new_id, recipe.seed)
    elif old.light.has_cavity and recipe.anchor and not recipe.cavity:  # the lamp's other frames may now use its cavity
        pending.note_change(tx, old.setup_id, solution_row(tx, recipe.anchor).observed_at, pending.LAMPS)
