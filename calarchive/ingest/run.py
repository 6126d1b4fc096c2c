"""Read, solve and store files, and judge the solutions. Each frame is one transaction, so it is safe to stop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ..errors import ContentNeeded, FileError
from ..history.decisions import Instructions, hints_as_options, in_force, instructions, record
from ..masters.arcs import masters_for
from ..masters.content import sound_content
from ..named import File
from ..options import USES
from ..outcome import is_waiting, numbering
from ..reading.frame import ARC
from ..store.attempts import clear_attempts
from ..store.clock import stamp
from ..store.database import Database, Transaction
from ..store.decisions import adopt_profile, decisions_about
from ..store.files import drop_file, keep_file, pack
from ..store.frames import add_path, latest_filing
from ..store.night import night_frame
from ..store.rows import ACCEPTED, INGEST, UNSOLVED, SolutionRow
from ..store.setups import all_setups
from ..store.solutions.query import solution_row
from ..workers.dispatch import Task, Workers
from .filing import Solved, file_frame, last_to_need_the_file, part_of
from .known_files import seen_again, seen_withdrawn
from .night import as_read, restore_file, settle_night_frame, use_of
from .options import corrected, light_options, reading_options
from .report import DEFERRED, FAILED, SKIPPED, STORED, FileReport
from .request import IngestRequest
from .solve import Method, with_profile_hints
from .sorting import as_sorted, record_sorting
from .task import NoArcYet, SolvedArc, Sorted, extract_and_solve, read, read_and_solve

# The options that only `refile` sets, and that no ingest undoes.
CORRECTIONS = ("instrument", "observed_at")


class Ingest:
    """One run of an ingest, which records facts and decisions in the archive.

    The caller then runs `rebuild`, for whatever those have made stale.
    """

    def __init__(self, database: Database, request: IngestRequest, workers: Workers) -> None:
        self.database, self.request, self.reading, self.workers = database, request, request.reading, workers
        self.method = Method.of(request.settings, request.is_one_file, request.start)
        with database.writing(create=True) as tx:
            for profile in request.profiles.every:
                adopt_profile(tx, profile)
            self.profiles = request.profiles.for_ingest(tx)

    def run(self, files: Iterable[File]) -> Iterator[FileReport]:
        """Ingest the files, and yield a report on each, in order.

        A raw arc is only stored and reported as `DEFERRED`, unless `request.raw_arcs` is set.
        """
        for (file, report), result in self.workers.run(map(self._task, files)):
            yield report or self._report(file, result)

    def _task(self, file: File) -> tuple[tuple[File, FileReport | None], Task]:
        """Return ((file, report), task), with either a final report or a task for a worker. The other is None."""
        try:
            file, is_kept = self._with_content(file)
            if report := self._if_known(file, is_kept):
                return (file, report), None
            with self.database.reading() as tx:
                reading = as_sorted(tx, file.sha256, self.reading)
            if not self.request.raw_arcs:
                return (file, None), partial(read_and_solve, file, reading, self.profiles, self.method)
            arc = read(file, reading, self.profiles, self.method)
            with self.database.reading() as tx:
                method = replace(self.method, masters=masters_for(tx, arc))
            return (file, None), partial(extract_and_solve, file, reading, self.profiles, method)
        except FileError as error:
            return (file, _failed(file, error)), None

    def _with_content(self, file: File) -> tuple[File, bool]:
        """Return the file with its content, and whether the archive has a sound copy of it."""
        with self.database.reading() as tx:
            kept = sound_content(tx, file.sha256)
        if file.content is None and kept is None:
            # A raw arc was kept by the first pass, but its twin in the same ingest may have proved to be of the sky.
            raise (FileError if self.request.raw_arcs else ContentNeeded)(f"{file.path}: the archive has no copy of it")
        return replace(file, content=file.content or kept), kept is not None

    def _if_known(self, file: File, is_kept: bool) -> FileReport | None:
        """Return the report on a known file that need not be read again, or else None.

        The archive's copy is mended if need be, and any `treat_as` is recorded.
        """
        assert file.content is not None
        if self.reading.treat_as:
            with self.database.writing() as tx:
                record_sorting(tx, file.sha256, self.reading.treat_as)
        with self.database.reading() as tx:
            filing, night = latest_filing(tx, file.sha256), night_frame(tx, file.sha256)
        if not (filing or night):
            return None
        packed = None if is_kept else pack(file.sha256, file.content)
        with self.database.writing() as tx:
            clear_attempts(tx, file.sha256)
            if packed:
                restore_file(tx, packed)
            is_night_frame = night is not None and night.kind in USES
            if filing and not is_night_frame and self.reading.treat_as in (None, ARC):
                return self._known(tx, file, mended=packed is not None)
            if not (night and is_night_frame and night.readout is not None) or self.request.tells_how_to_read:
                return None
            add_path(tx, file.sha256, file.place)
        said = f"{file.path}: already in the archive, as a {night.kind}; {use_of(night)}"
        return FileReport(file.path, SKIPPED, said + _mended(packed is not None), is_new=packed is not None)

    def _report(self, file: File, result: Any) -> FileReport:
        """Store what a worker returned for a file, and return the report on that file."""
        if isinstance(result, FileError):
            return _failed(file, result)
        if isinstance(result, Exception):
            return _failed(file, FileError(str(result)))
        if isinstance(result, FileReport) and not self.request.raw_arcs:
            return result
        with self.database.writing() as tx:
            if isinstance(result, Sorted) and not result.frame.channels[0].may_be_arc:
                return self._keep_night_frame(tx, result)
            if latest_filing(tx, file.sha256):  # another ingest was quicker
                return self._known(tx, file, mended=False)
            if isinstance(result, Sorted):
                keep_file(tx, result.packed)
                return FileReport(file.path, DEFERRED, "")
            if isinstance(result, NoArcYet):
                return self._keep_unsolved(tx, result)
            if isinstance(result, FileReport):
                if not night_frame(tx, file.sha256):
                    drop_file(tx, file.sha256)
                return result
            return self._store(tx, result)

    def _known(self, tx: Transaction, file: File, mended: bool) -> FileReport:
        """Handle an arc that is already filed or withdrawn, and return the report on it."""
        filing, given = latest_filing(tx, file.sha256), (self.reading, self.request.profiles.every, self.method)
        assert filing is not None
        report = (seen_withdrawn if filing.withdrawn_at else seen_again)(tx, filing, file, *given)
        return replace(report, message=report.message + _mended(mended), is_new=mended or report.outcome == STORED)

    def _keep_night_frame(self, tx: Transaction, found: Sorted) -> FileReport:
        """Store a bias, a dark or a flat, and return the report on it.

        A known file stays under its instrument and time, unless this ingest's options give it others.
        """
        frame, channel = found.frame, found.frame.channels[0]
        said = f"{frame.path}: taken for a {channel.light} ({channel.light_evidence}); "
        if channel.light == "flat" and not (found.facts["traces"] or found.facts.get("extracted")):
            return FileReport(frame.path, SKIPPED, said + "no orders can be traced on it, so it is not used")
        row, known = as_read(frame, channel.light, found.facts, self.reading.hdu), night_frame(tx, frame.sha256)
        if options := reading_options(tx, frame, self.reading, self.profiles):
            _record_ingest(tx, frame.sha256, options)
        elif known:
            row = row._replace(instrument=known.instrument, setup=known.setup, observed_at=known.observed_at)
        if not known:
            keep_file(tx, found.packed)
        add_path(tx, frame.sha256, frame.noted_path)
        settle_night_frame(tx, frame.sha256, row)
        row = night_frame(tx, frame.sha256) or row
        return FileReport(frame.path, SKIPPED, said + use_of(row), is_new=row != known)

    def _keep_unsolved(self, tx: Transaction, found: NoArcYet) -> FileReport:
        """Record a raw frame that was not solved, and return its report. A later flat may show it to be an arc."""
        frame = found.frame
        options = reading_options(tx, frame, self.reading, self.profiles) | hints_as_options(tx, self.method.settings)
        _record_ingest(tx, frame.sha256, options)
        add_path(tx, frame.sha256, frame.noted_path)
        row = as_read(frame, UNSOLVED, {}, self.reading.hdu)
        settle_night_frame(tx, frame.sha256, row._replace(tried_flats=list(found.flats)))
        return found.report

    def _store(self, tx: Transaction, arc: SolvedArc) -> FileReport:
        """Store a solved arc with its file and its options, and return the report on it."""
        if arc.packed:
            keep_file(tx, arc.packed)
        add_path(tx, arc.frame.sha256, arc.frame.noted_path)
        self._record_options(tx, arc)
        ids = file_arc(tx, arc, self.method)
        rows, setups = [solution_row(tx, each) for each in ids], all_setups(tx)
        said = "; ".join(f"{setups[row.setup_id].name} {_summary(row)}" for row in rows)
        return FileReport(arc.frame.path, STORED, f"{arc.frame.path}: {said}", arc.frame.notes, rows[0].frame_id, True)

    def _record_options(self, tx: Transaction, arc: SolvedArc) -> None:
        sha256 = arc.frame.sha256
        whole = reading_options(tx, arc.frame, self.reading, self.profiles) | hints_as_options(tx, self.method.settings)
        _record_ingest(tx, sha256, whole)
        for channel, outcome in arc.channels:
            if outcome.light.has_modes and (options := light_options(tx, self.method)):
                part = part_of(channel) if len(arc.channels) > 1 else None
                record(tx, INGEST, "given to ingest", None, sha256=sha256, part=part, options=options)


def file_arc(tx: Transaction, arc: SolvedArc, method: Method) -> list[int]:
    """Store an arc that has just been solved, under the decisions about it. Return the IDs of its solutions."""
    sha256 = arc.frame.sha256
    decisions = decisions_about(tx, [sha256])[sha256]
    frame, settings = corrected(arc.frame, instructions(decisions)), with_profile_hints(method.settings, arc.frame)
    if (unsolved := night_frame(tx, sha256)) and unsolved.kind == UNSOLVED:
        settle_night_frame(tx, sha256, unsolved._replace(kind=ARC, tried_flats=None))
    read_after = last_to_need_the_file(decisions, any(channel.array.traces for channel, _ in arc.channels))
    return file_frame(tx, frame, [Solved(*each, settings) for each in arc.channels], decisions, read_after, stamp(tx))


def _record_ingest(tx: Transaction, sha256: str, options: dict[str, Any]) -> None:
    """Record the options that a file with no solution was read by, in place of those of any earlier ingest."""
    earlier = {
        name: value for each in in_force(decisions_about(tx, [sha256])[sha256]) for name, value in each.options.items()
    }
    defaults = {name: value for name, value in asdict(Instructions()).items() if name in earlier.keys() - CORRECTIONS}
    if changed := {name: value for name, value in (defaults | options).items() if earlier.get(name) != value}:
        record(tx, INGEST, "given to ingest", None, sha256=sha256, options=changed)


def _failed(file: File, error: FileError) -> FileReport:
    said = str(error)
    return FileReport(file.path, FAILED, said if said.startswith(str(file.path)) else f"{file.path}: {said}")


def _mended(is_mended: bool) -> str:
    return "; the archive lacked a sound copy of it, and now has one" if is_mended else ""


def _summary(row: SolutionRow) -> str:
    if is_waiting(row.reason):
        return str(row.reason)
    if row.status != ACCEPTED:
        return f"{row.status}: {row.reason}"
    return f"accepted ({numbering(row.m0)}, {row.n_lines} lines, scatter {row.scatter_m_s:.0f} m/s)"
